// Gives each member a place on the map, and keeps it there for as long as possible.

import { embed } from "./embed.js";
import { subtreeOf } from "./model.js";

const STORED_PLACES = `fairlink places ${location.pathname}`;

/** @param {Point[]} points @returns {Point} */
function centreOf(points) {
  const sum = points.reduce((sum, [x, y]) => [sum[0] + x, sum[1] + y], [0, 0]);
  return [sum[0] / points.length, sum[1] / points.length];
}

/**
 * Turns, mirrors and shifts `fresh` to lie as near to `old` as it can.
 * @param {Places} fresh
 * @param {Places} old
 * @returns {Places}
 */
function aligned(fresh, old) {
  const pairs = [...fresh].flatMap(([id, point]) => {
    const before = old.get(id);
    return before ? [[point, before]] : [];
  });
  // A turn that suits only a few early motes would leave the grown network lying askew.
  if (pairs.length < Math.max(3, 0.8 * fresh.size)) return fresh;
  const [from, to] = [0, 1].map((side) => centreOf(pairs.map((pair) => pair[side])));
  const [plain, mirrored] = [1, -1].map((flip) => {
    let [cos, sin] = [0, 0];
    for (const [a, b] of pairs) {
      const [ax, ay, bx, by] = [a[0] - from[0], flip * (a[1] - from[1]), b[0] - to[0], b[1] - to[1]];
      [cos, sin] = [cos + ax * bx + ay * by, sin + ax * by - ay * bx];
    }
    const fit = Math.hypot(cos, sin);
    return fit ? { flip, fit, cos: cos / fit, sin: sin / fit } : { flip, fit, cos: 1, sin: 0 };
  });
  const { flip, cos, sin } = mirrored.fit > plain.fit ? mirrored : plain;
  const moved = new Map();
  for (const [id, point] of fresh) {
    const [x, y] = [point[0] - from[0], flip * (point[1] - from[1])];
    moved.set(id, [to[0] + cos * x - sin * y, to[1] + sin * x + cos * y]);
  }
  return moved;
}

/** @returns {Places} */
function recallPlaces() {
  try {
    /** @type {[string, Point][]} */
    const stored = JSON.parse(localStorage.getItem(STORED_PLACES) ?? "[]");
    return new Map(stored.filter(([, point]) => point.length === 2 && point.every(Number.isFinite)));
  } catch {
    return new Map();
  }
}

/** @param {Places} places */
function storePlaces(places) {
  try {
    localStorage.setItem(STORED_PLACES, JSON.stringify([...places]));
  } catch {
    // Without storage, the next visit may show the map turned.
  }
}

/** @type {Places | undefined} */
let settled;

/**
 * Places by gain. Nothing moves until a node without a place gets gains; then all are laid out again, and turned
 * to match the last map, also that of an earlier visit. A lost mote has no gains, and stays where it was.
 * @param {Model} model
 */
export function placesByGain({ scene, status, members }) {
  const nodes = [...new Set(scene.near.flatMap(([a, b]) => [a, b]))].sort((a, b) => a - b);
  if (!settled || nodes.some((node) => !settled?.has(scene.ids[node]))) {
    const index = new Map(nodes.map((node, index) => [node, index]));
    const points = embed(
      nodes.length,
      scene.near.map(([a, b, db]) => [index.get(a) ?? 0, index.get(b) ?? 0, db]),
    );
    /** @type {Places} */
    const old = settled ?? (status ? recallPlaces() : new Map());
    const fresh = aligned(new Map(nodes.map((node, index) => [scene.ids[node], points[index]])), old);
    settled = new Map([...[...old].filter(([id]) => members.has(id)), ...fresh]);
    if (status && fresh.size) storePlaces(settled);
  }
  return settled;
}

/**
 * Places on rings around the sink, each subtree in a sector as wide as it has leaves.
 * @param {Model} model
 */
export function placesByHops({ sink }) {
  /** @type {Places} */
  const places = new Map();
  if (!sink) return places;
  const order = [sink, ...subtreeOf(sink)];
  /** @type {Map<Member, number>} */
  const leaves = new Map();
  for (const member of order.toReversed()) {
    leaves.set(member, member.children.reduce((sum, child) => sum + (leaves.get(child) ?? 0), 0) || 1);
  }
  const sectors = new Map([[sink, { start: 0, hops: 0 }]]);
  for (const [member, { start, hops }] of sectors) {
    const angle = (2 * Math.PI * (start + (leaves.get(member) ?? 1) / 2)) / (leaves.get(sink) ?? 1);
    // A wide first ring leaves room for the sink's many children.
    const radius = hops && hops + 1;
    places.set(member.id, [radius * Math.sin(angle), -radius * Math.cos(angle)]);
    let next = start;
    for (const child of member.children) {
      sectors.set(child, { start: next, hops: hops + 1 });
      next += leaves.get(child) ?? 1;
    }
  }
  return places;
}
