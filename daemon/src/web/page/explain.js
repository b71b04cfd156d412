// The panel that explains the selection: a link, the sink, or a slot and channel.

import { byId, chooser, html, show, svg } from "./dom.js";
import { counted, duration, figure, percent, sentence, whole } from "./format.js";
import { band, boxOf, conditionOf, deliveryOf, routeOf, subtreeOf } from "./model.js";
import { sensorsOf } from "./sensors.js";
import { conditionPill, sinrMark } from "./table.js";

/** @type {Record<Why["limit"], string>} */
const LIMITS = {
  "top-level": "The radio can send no stronger, or may not on this channel.",
  "lowest-level": "It needs no more, and the radio can send no weaker.",
  "min-rssi": "It needs no more, and with less it would arrive under the minimum RSSI.",
  "max-sinr": "It has reached the maximum SINR, beyond which more power gains nothing.",
  fairness: "More power would harm a link that is no better off: ",
  rule: "The power rule sets it, or it was kept so that fewer motes had to change.",
};
const WEAKEST_SHOWN = 8;

/** @param {Model} model @param {string} id */
function labelOf(model, id) {
  return model.members.get(id)?.label ?? id;
}

/** @param {Model} model @param {Cell} cell */
function linkName(model, cell) {
  return [html("bdi", {}, labelOf(model, cell.from)), " → ", html("bdi", {}, labelOf(model, cell.to))];
}

/** @param {Model} model @param {Cell} cell */
function linkButton(model, cell) {
  return chooser({ mote: cell.from, box: boxOf(cell) }, { class: "text-link" }, linkName(model, cell));
}

/** @param {string} name @param {string[]} headings @param {Element[]} rows */
function list(name, headings, rows) {
  return html(
    "table",
    { class: name },
    html(
      "tr",
      {},
      headings.map((it) => html("th", { scope: "col" }, it)),
    ),
    rows,
  );
}

/** @param {Content[]} cells @param {Attributes} attributes */
function listRow(cells, attributes = {}) {
  return html(
    "tr",
    attributes,
    cells.map((cell) => html("td", {}, cell)),
  );
}

/**
 * The weakest first.
 * @param {Model} model
 * @param {Cell[]} cells
 */
function linkList(model, cells, most = 200) {
  const shown = cells.toSorted((a, b) => a.margin - b.margin).slice(0, most);
  const rows = shown.map((cell) =>
    listRow([linkButton(model, cell), figure(cell.power_dbm, "dBm"), sinrMark(cell)]),
  );
  return list("links", ["Link", "Power", "SINR"], rows);
}

/** @param {Content} title @param {Content} [pill] */
function panelTitle(title, pill) {
  return html(
    "div",
    { class: "bar" },
    html("h2", {}, title),
    pill,
    chooser({}, { class: "close", "aria-label": "Clear the selection" }, "×"),
  );
}

/** @param {Model} model */
function overview(model) {
  const weakest = model.motes.flatMap((mote) => mote.weakest ?? []);
  const down = model.motes.filter((mote) => conditionOf(mote).level === "bad");
  const downRows = down
    .slice(0, WEAKEST_SHOWN)
    .map((mote) =>
      listRow([chooser({ mote: mote.id }, { class: "text-link" }, mote.label), conditionPill(mote)]),
    );
  return [
    down.length > 0 && [
      html("h2", {}, `${counted(down.length, "mote")} in trouble`),
      list("down", ["Mote", "State"], downRows),
    ],
    html("h2", {}, "Weakest links"),
    weakest.length
      ? linkList(model, weakest, WEAKEST_SHOWN)
      : html("p", { class: "hint" }, "No link has cells yet."),
    weakest.length > 0 &&
      html(
        "p",
        { class: "hint" },
        "Select a link, a mote or a box of the schedule to see what interferes with it and what limits its power.",
      ),
  ];
}

/**
 * Signal, interferers and noise as bars on one scale.
 * @param {Model} model
 * @param {Cell} cell
 * @param {Why} why
 */
function levels(model, cell, why) {
  const floor = Math.min(why.noise_dbm, ...why.interferers.map(([, dbm]) => dbm)) - 5;
  const top = Math.max(cell.rssi_dbm ?? floor, why.noise_dbm, ...why.interferers.map(([, dbm]) => dbm));
  const level = (
    /** @type {string} */ kind,
    /** @type {Content} */ name,
    /** @type {number | null} */ dbm,
  ) => {
    const width = `${Math.max(0, (100 * ((dbm ?? floor) - floor)) / (top - floor)).toFixed(0)}%`;
    return listRow(
      [
        name,
        svg("svg", { "aria-hidden": "true" }, svg("rect", { width, height: "100%", rx: 2 })),
        figure(dbm, "dBm"),
      ],
      { class: kind },
    );
  };
  const interferers = why.interferers.map(([index, dbm, measured]) => {
    const other = model.cells[index];
    const name = chooser(
      { mote: other.from, box: boxOf(other) },
      { class: "text-link" },
      labelOf(model, other.from),
    );
    return level(
      measured ? "interferer" : "interferer assumed",
      [name, !measured && html("small", {}, " unheard")],
      dbm,
    );
  });
  const others = (model.boxes.get(boxOf(cell))?.length ?? 1) - 1;
  const company = others
    ? `${counted(others, "other sender")} in this slot and channel${others > interferers.length ? "; these are the strongest" : ""}.`
    : "Nobody else sends in this slot and channel.";
  const assumed =
    why.interferers.some(([, , measured]) => !measured) &&
    " An unheard sender counts as just under the RSSI floor.";
  return [
    html(
      "h3",
      {},
      "What ",
      html("bdi", {}, labelOf(model, cell.to)),
      ` hears in slot ${cell.slot} on channel ${cell.channel}`,
    ),
    html(
      "table",
      { class: "levels" },
      level(band(cell.margin), "Signal", cell.rssi_dbm),
      interferers,
      level("noise", "Noise", why.noise_dbm),
    ),
    html("p", { class: "hint" }, company, assumed),
  ];
}

/** @param {Model} model @param {Cell} cell */
function reasons(model, cell) {
  const { why } = cell;
  if (!why || cell.rssi_dbm == null)
    return html("p", { class: "hint" }, "The gateway has no present gains for this link.");
  const side = `${figure(Math.abs(cell.margin), "dB")} ${cell.margin < -0.001 ? "under" : "above"} the threshold`;
  const wanted = why.wanted_db > 0 && `, where the planner aims for at least ${figure(why.wanted_db, "dB")}`;
  const acks =
    cell.ack_power_dbm != null &&
    ` Acknowledgements return at ${figure(cell.ack_power_dbm, "dBm")}, with an SINR of ${figure(cell.ack_sinr_db, "dB")}.`;
  return [
    levels(model, cell, why),
    html("h3", {}, `Why it sends at ${figure(cell.power_dbm, "dBm")}`),
    html(
      "p",
      { class: "limit" },
      LIMITS[why.limit],
      why.rival != null && [linkButton(model, model.cells[why.rival]), "."],
      cell.headroom > 0 && ` After a loss it may go up by ${counted(cell.headroom, "level")} on its own.`,
    ),
    html("p", { class: "hint" }, `Its SINR is ${side}`, wanted, ".", acks),
  ];
}

/** @param {Member} member */
function moteFacts(member) {
  const { live } = member;
  const route = routeOf(member).map((hop, index) => [
    index > 0 && " → ",
    chooser({ mote: hop.id }, { class: "text-link" }, html("bdi", {}, hop.label)),
  ]);
  /** @type {[string, Content][]} */
  const facts = [
    ["Route", member.parent && route],
    ["Relays for", member.children.length > 0 && counted(subtreeOf(member).length, "mote")],
    ["Role", live?.leaf && "a leaf, which never relays"],
    [
      "Readings",
      live &&
        `${whole(live.readings_delivered)} delivered, ${whole(live.readings_missing)} missing (${percent(deliveryOf([live]))})`,
    ],
    ["Supply", live?.mains && "mains"],
    [
      "Battery",
      live &&
        !live.mains &&
        `${percent(live.battery_left, 0)} left${live.battery_days == null ? "" : `, for ${duration(live.battery_days * 86400)}`}`,
    ],
    [
      "Radio",
      live &&
        `${figure(live.energy_j, "J", 2)} used${live.current_ua == null ? "" : `, drawing ${figure(live.current_ua, "µA", 0)}`}`,
    ],
    ["Overdue", live && live.backlog_readings > 0 && counted(live.backlog_readings, "reading")],
    [
      "Fetching",
      live && live.readings_to_fetch > 0 && `${counted(live.readings_to_fetch, "reading")} from its store`,
    ],
    ["Heard", live && `${duration(live.silent_s)} ago`],
    ["Id", member.label !== member.id && member.id !== live?.eui && member.id],
    ["EUI", live?.eui],
    ["Firmware", live && (live.firmware ?? "not stated")],
    [
      "Last reset",
      live?.health && `${live.health.reset_cause}, ${duration(live.health.uptime_s)} before its last report`,
    ],
    ["Missed deadlines", live?.health && whole(live.health.missed_deadlines)],
    ["Supply", live?.health?.supply_v != null && `${live.health.supply_v.toFixed(2)} V`],
  ];
  return html(
    "dl",
    { class: "facts" },
    facts.map(([name, value]) => value && [html("dt", {}, name), html("dd", {}, value)]),
  );
}

/** @param {Model} model @param {Member} member @param {Cell | undefined} cell */
function explainMote(model, member, cell) {
  const rows = member.cells.map((it) => {
    const state = { class: "text-link", "aria-pressed": String(it === cell) };
    const name = chooser({ mote: member.id, box: boxOf(it) }, state, `Slot ${it.slot}, ch ${it.channel}`);
    return listRow([name, figure(it.power_dbm, "dBm"), sinrMark(it)], { class: it === cell && "chosen" });
  });
  return [
    panelTitle(cell ? linkName(model, cell) : member.label, conditionPill(member)),
    model.status && member.live && sensorsOf(model.status, member.live),
    cell
      ? reasons(model, cell)
      : member.leftOut && html("p", {}, sentence(`it has no cells: ${member.leftOut}`)),
    cell && list("cells", ["Cell", "Power", "SINR"], rows),
    moteFacts(member),
  ];
}

/** @param {Model} model @param {Member} sink */
function explainSink(model, sink) {
  const direct = sink.children.flatMap((child) => child.weakest ?? []);
  return [
    panelTitle(`${sink.label} (sink)`),
    html(
      "p",
      {},
      `${counted(subtreeOf(sink).length, "mote")} behind it, ${whole(sink.children.length)} at one hop.`,
    ),
    direct.length > 0 && linkList(model, direct),
  ];
}

/** @param {Model} model @param {Focus} focus */
export function showExplanation(model, { member, cell, box, cells }) {
  const panel = byId("detail");
  panel.classList.toggle("open", Boolean(member ?? box));
  if (member)
    return show(
      panel,
      member === model.sink && !cell ? explainSink(model, member) : explainMote(model, member, cell),
    );
  if (!box) return show(panel, overview(model));
  const title = panelTitle(`Slot ${cells[0].slot}, channel ${cells[0].channel}`);
  return show(
    panel,
    title,
    html("p", {}, `${counted(cells.length, "sender")} at once.`),
    linkList(model, cells),
  );
}
