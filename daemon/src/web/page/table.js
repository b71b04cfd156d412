// The table of motes, which can be sorted and filtered.

import { byId, chooser, html, rove, show } from "./dom.js";
import { NONE, byText, counted, duration, figure, percent, whole } from "./format.js";
import { band, conditionOf, deliveryOf, routeOf, subtreeOf } from "./model.js";
import { valuesLine } from "./sensors.js";

/** More rows than this would make the page slow. Sorting and filtering still cover all. */
const MOST_ROWS = 1024;
const LEVELS = ["bad", "warn", "idle", "good"];

/**
 * @typedef {object} Column
 * @property {string} name
 * @property {string} [about]
 * @property {(mote: Member) => string | number | null | undefined} value what it is sorted by
 * @property {(value: number, mote: Member) => Content} [text] for a value that is known
 * @property {boolean} [isText]
 * @property {boolean} [isLive]
 */

/** @param {Member} mote */
export function conditionPill(mote) {
  const { word, level } = conditionOf(mote);
  return html("span", { class: `pill ${level}` }, word);
}

/** @param {Cell} cell */
export function sinrMark(cell) {
  return html(
    "span",
    { class: `mark ${band(cell.margin)}` },
    cell.sinr_db == null ? "no signal" : figure(cell.sinr_db, "dB"),
  );
}

/** @type {Column[]} */
const COLUMNS = [
  { name: "Mote", isText: true, value: (mote) => mote.label },
  {
    name: "State",
    isText: true,
    value: (mote) => LEVELS.indexOf(conditionOf(mote).level),
    text: (_, mote) => conditionPill(mote),
  },
  {
    name: "Values",
    about: "The latest of each field",
    isText: true,
    isLive: true,
    value: ({ live }) => live && valuesLine(live),
  },
  {
    name: "SINR",
    about: "The lowest predicted SINR of its cells",
    value: (mote) => mote.weakest?.margin,
    text: (_, { weakest }) => weakest && sinrMark(weakest),
  },
  {
    name: "Power",
    about: "In its first cell",
    value: (mote) => mote.cells.at(0)?.power_dbm,
    text: (dbm) => figure(dbm, "dBm"),
  },
  {
    name: "Delivery",
    about: "Its readings that arrived, up to the latest that did",
    isLive: true,
    value: ({ live }) => live && deliveryOf([live]),
    text: (share) => percent(share),
  },
  {
    name: "Battery life",
    about: "At its present current",
    isLive: true,
    value: ({ live }) => (live?.mains ? Number.MAX_VALUE : live?.battery_days),
    text: (days, { live }) => (live?.mains ? "mains" : duration(days * 86400)),
  },
  {
    name: "Current",
    about: "Its mean current, without what it draws asleep",
    isLive: true,
    value: ({ live }) => live?.current_ua,
    text: (ua) => figure(ua, "µA", 0),
  },
  {
    name: "Acked",
    about: "Frames in its cells that were acknowledged",
    isLive: true,
    value: ({ live }) => (live?.frames_sent ? live.frames_acked / live.frames_sent : null),
    text: (share) => percent(share, 1),
  },
  {
    name: "Heard",
    about: "In network time",
    isLive: true,
    value: ({ live }) => live?.silent_s,
    text: (seconds) => `${duration(seconds)} ago`,
  },
  { name: "Hops", value: (mote) => mote.parent && routeOf(mote).length - 1, text: whole },
  {
    name: "Relays for",
    about: "Motes whose readings pass through it",
    value: (mote) => subtreeOf(mote).length,
    text: whole,
  },
  { name: "Parent", isText: true, value: (mote) => mote.parent?.label },
];

const sorting = { column: COLUMNS[1], way: 1 };
const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));
const troubledBox = /** @type {HTMLInputElement} */ (byId("troubled"));

/**
 * Sorts by this column, or the other way if it already does.
 * @param {string} name
 */
export function sortBy(name) {
  const column = COLUMNS.find((it) => it.name === name) ?? sorting.column;
  [sorting.way, sorting.column] = [column === sorting.column ? -sorting.way : 1, column];
}

/**
 * Unknown values come last either way.
 * @param {Member[]} motes
 */
function sorted(motes) {
  const keyed = motes.map((mote) => ({ mote, key: sorting.column.value(mote) }));
  keyed.sort(({ key: a }, { key: b }) => {
    if (a == null || b == null) return Number(a == null) - Number(b == null);
    return (
      sorting.way *
      (typeof a === "string" ? byText(a, String(b)) : Number(a > Number(b)) - Number(a < Number(b)))
    );
  });
  return keyed.map(({ mote }) => mote);
}

/** @param {Member} mote */
function isWanted(mote) {
  const wanted = filterBox.value.trim().toLowerCase();
  const matches = [mote.id, mote.label].some((text) => text.toLowerCase().includes(wanted));
  // Short filters would match the digits of nearly any EUI.
  const hasEui = wanted.length >= 4 && mote.live?.eui.includes(wanted.replaceAll(":", "-"));
  return (matches || hasEui) && (!troubledBox.checked || LEVELS.indexOf(conditionOf(mote).level) < 2);
}

/** @param {Column} column */
function columnHeading(column) {
  const order = column === sorting.column && (sorting.way > 0 ? "ascending" : "descending");
  const button = html("button", { "data-sort": column.name, title: column.about }, column.name);
  return html("th", { scope: "col", class: column.isText && "text", "aria-sort": order }, button);
}

/** @param {Column} column @param {Member} mote */
function tableCell(column, mote) {
  const value = column.value(mote);
  const content = value == null ? NONE : (column.text?.(Number(value), mote) ?? String(value));
  return html("td", { class: column.isText && "text" }, content);
}

/** @param {Model} model @param {Focus} focus */
export function showTable(model, focus) {
  const columns = COLUMNS.filter((column) => model.status || !column.isLive);
  const motes = sorted(model.motes.filter(isWanted)).slice(0, MOST_ROWS);
  const tabStop = motes.find((mote) => mote === focus.member) ?? motes[0];
  const row = (/** @type {Member} */ mote) => {
    const id = mote.label !== mote.id && html("small", {}, ` ${mote.id}`);
    const state = { tabindex: mote === tabStop ? 0 : -1, "aria-pressed": String(mote === focus.member) };
    const name = html(
      "th",
      { scope: "row", class: "text" },
      chooser({ mote: mote.id }, state, mote.label, id),
    );
    return html(
      "tr",
      { class: `${mote === focus.member ? "chosen" : ""} ${mote.live?.state ?? ""}` },
      name,
      columns.slice(1).map((it) => tableCell(it, mote)),
    );
  };
  show(
    byId("motes"),
    html("thead", {}, html("tr", {}, columns.map(columnHeading))),
    html("tbody", {}, motes.map(row)),
  );
  const all = counted(model.motes.length, "mote");
  show(byId("count"), motes.length === model.motes.length ? all : `${whole(motes.length)} of ${all}`);
}

rove(byId("motes"), (key, buttons, at) => ({ ArrowUp: buttons[at - 1], ArrowDown: buttons[at + 1] })[key]);
