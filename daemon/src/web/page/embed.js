// Finds points in the plane whose distances suit the gains, since motes do not know where they are.
//
// A gain gives a length by the log-distance model, and far pairs get the shortest path through near ones. A few
// pivots stand for all far nodes, so the work grows with the nodes and not with the pairs. Nothing is random.

const PIVOTS = 48;
/** The loss that makes a link ten times as long. It is more than in the open, to damp the effect of walls. */
const DB_PER_DECADE = 60;

/** @typedef {[node: number, length: number][][]} Graph */

/**
 * Dijkstra's method without a heap: a node is queued again when it improves.
 * @param {Graph} graph
 * @param {number} from
 */
function distancesFrom(graph, from) {
  const distances = new Float64Array(graph.length).fill(Infinity);
  distances[from] = 0;
  const queue = new Set([from]);
  for (const node of queue) {
    queue.delete(node);
    for (const [next, length] of graph[node]) {
      if (distances[node] + length >= distances[next]) continue;
      distances[next] = distances[node] + length;
      queue.add(next);
    }
  }
  return distances;
}

/** @param {Float64Array} values */
function indexOfLargest(values) {
  return values.reduce((best, value, index) => (value > values[best] ? index : best), 0);
}

/**
 * Lengths are scaled so that the median is 1. Islands are tied to the rest.
 * @param {number} size
 * @param {Scene["near"]} gains
 */
function graphOf(size, gains) {
  const median = gains.map((gain) => gain[2]).sort((a, b) => a - b)[gains.length >> 1];
  /** @type {Graph} */
  const graph = Array.from({ length: size }, () => []);
  const tie = (/** @type {number} */ a, /** @type {number} */ b, /** @type {number} */ length) => {
    graph[a].push([b, length]);
    graph[b].push([a, length]);
  };
  for (const [a, b, db] of gains)
    tie(a, b, Math.min(4, Math.max(0.25, 10 ** ((median - db) / DB_PER_DECADE))));
  const reached = distancesFrom(graph, 0);
  const shore = indexOfLargest(reached.map((distance) => (distance < Infinity ? distance : -1)));
  for (let node = reached.indexOf(Infinity); node >= 0; node = reached.indexOf(Infinity)) {
    distancesFrom(graph, node).forEach(
      (distance, other) => (reached[other] = Math.min(reached[other], distance)),
    );
    tie(shore, node, 3);
  }
  return graph;
}

/**
 * Each pivot is the node farthest from those before it.
 * @param {Graph} graph
 */
function pivotsOf(graph) {
  const nearest = distancesFrom(graph, 0).map((distance) => distance + 1e9);
  return Array.from({ length: Math.min(PIVOTS, graph.length) }, () => {
    const node = indexOfLargest(nearest);
    const distances = distancesFrom(graph, node);
    distances.forEach((distance, other) => (nearest[other] = Math.min(nearest[other], distance)));
    return { node, distances };
  });
}

/** @param {number[]} a @param {number[]} b */
function dot(a, b) {
  return a.reduce((sum, value, index) => sum + value * b[index], 0);
}

/**
 * Classical scaling on the pivots' columns, which leaves no folds to get stuck in.
 * @param {Float64Array[]} columns
 */
function roughPoints(columns) {
  const centred = (/** @type {number[]} */ values) => {
    const mean = values.reduce((a, b) => a + b) / values.length;
    return values.map((value) => value - mean);
  };
  const squares = columns.map((column) => centred(Array.from(column, (distance) => distance ** 2)));
  const rows = squares[0].map((_, node) => centred(squares.map((column) => column[node])));
  const across = squares.map((_, pivot) => rows.map((row) => row[pivot]));
  const gram = across.map((a) => across.map((b) => dot(a, b)));
  const mainAxis = (/** @type {number[]} */ besides) => {
    let axis = gram.map((_, index) => Math.sin(1 + index * index));
    for (let round = 0; round < 100; round++) {
      const next = gram.map((row) => dot(row, axis));
      const along = dot(next, besides);
      const rest = next.map((value, index) => value - along * besides[index]);
      const length = Math.hypot(...rest) || 1;
      axis = rest.map((value) => value / length);
    }
    return axis;
  };
  const first = mainAxis(gram.map(() => 0));
  const second = mainAxis(first);
  const reach = columns[0][indexOfLargest(columns[0])] / 2;
  const scale = reach / rows.reduce((most, row) => Math.max(most, Math.abs(dot(row, first))), 1e-9);
  // The small offsets part nodes that have the same distances.
  return rows.map(
    (row, node) =>
      /** @type {Point} */ ([
        scale * dot(row, first) + Math.cos(node) / 99,
        scale * dot(row, second) + Math.sin(node) / 99,
      ]),
  );
}

/**
 * One round of stress majorisation: each node moves to where its terms want it.
 * @param {Point[]} points
 * @param {Graph} terms
 */
function relax(points, terms) {
  points.forEach((point, node) => {
    let [x, y, total] = [0, 0, 0];
    for (const [other, length] of terms[node]) {
      const [dx, dy] = [point[0] - points[other][0], point[1] - points[other][1]];
      const [stretch, weight] = [length / (Math.sqrt(dx * dx + dy * dy) || 1), 1 / (length * length)];
      x += weight * (points[other][0] + dx * stretch);
      y += weight * (points[other][1] + dy * stretch);
      total += weight;
    }
    [point[0], point[1]] = [x / total, y / total];
  });
}

/**
 * Pushes apart the points that are closer than `gap`.
 * @param {Point[]} points
 * @param {number} gap
 */
function spread(points, gap) {
  const order = points.toSorted((a, b) => a[0] - b[0]);
  order.forEach((a, index) => {
    for (let next = index + 1; next < order.length && order[next][0] - a[0] < gap; next++) {
      const b = order[next];
      const [dx, dy] = [b[0] - a[0] || 1e-6, b[1] - a[1]];
      const push = (gap / Math.sqrt(dx * dx + dy * dy) - 1) / 2;
      if (push > 0)
        [a[0], a[1], b[0], b[1]] = [a[0] - dx * push, a[1] - dy * push, b[0] + dx * push, b[1] + dy * push];
    }
  });
}

/**
 * A point for each of `size` nodes, all of which have a gain.
 * @param {number} size
 * @param {Scene["near"]} gains
 */
export function embed(size, gains) {
  if (size === 0) return [];
  const graph = graphOf(size, gains);
  const pivots = pivotsOf(graph);
  const points = roughPoints(pivots.map((pivot) => pivot.distances));
  /** @type {Graph} */
  const terms = graph.map((edges, node) =>
    edges.concat(
      pivots.filter((pivot) => pivot.node !== node).map((pivot) => [pivot.node, pivot.distances[node]]),
    ),
  );
  const rounds = Math.max(10, Math.min(150, Math.round(60000 / size)));
  for (let round = 0; round < rounds; round++) relax(points, terms);
  const variance = (/** @type {0 | 1} */ axis) =>
    points.reduce((sum, point) => sum + point[axis] ** 2, 0) / size -
    (points.reduce((sum, point) => sum + point[axis], 0) / size) ** 2;
  // Evenly spread over a rectangle with these variances, each node would have a square with this side.
  const side = Math.sqrt((12 * Math.sqrt(variance(0) * variance(1))) / size);
  for (let round = 0; round < rounds / 2; round++) spread(points, 0.65 * side);
  return points;
}
