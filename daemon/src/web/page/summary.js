// The top of the page, which says whether all is well, and the list of plan changes.

import { byId, html, show } from "./dom.js";
import { NONE, counted, duration, figure, percent, sentence, whole } from "./format.js";
import { LOW_BATTERY_DAYS, band, conditionOf, deliveryOf, routeOf, weakestOf } from "./model.js";

/** @typedef {[level: "bad" | "warn", text: string | false | null]} Notice */

/** @param {Status} status @returns {Notice[]} */
function noticesOf(status) {
  const { gateway, outlet, radio_connected } = status;
  /** @type {Notice[]} */
  const faults = status.not_ready.map((reason) => [reason.startsWith("no plan") ? "warn" : "bad", reason]);
  /** @type {Notice[]} */
  const warnings = gateway.warnings.map((text) => ["warn", text]);
  const waiting = counted(outlet.spool_readings, "reading");
  return [
    ...faults,
    ...warnings,
    ["warn", !radio_connected && status.motes.length > 0 && "what follows is as the radio last reported it"],
    [
      "bad",
      !status.period_fits &&
        "the slotframe does not fit into the period, so readings are late: lengthen network.period, add channels or aggregate",
    ],
    [
      "warn",
      radio_connected &&
        status.plan_epoch > 0 &&
        status.motes_late > 0 &&
        !status.behind &&
        `${counted(status.backlog_readings, "reading")} of ${counted(status.motes_late, "mote")} overdue`,
    ],
    [
      "warn",
      status.nodes_over_cap.length > 0 &&
        `these send over network.max_power_dbm; provision them again: ${status.nodes_over_cap.join(", ")}`,
    ],
    ["bad", gateway.state_write_error && `the state cannot be saved: ${gateway.state_write_error}`],
    ["warn", gateway.config_error && `the old config is still in force: ${gateway.config_error}`],
    [
      "warn",
      outlet.mqtt_connected === false &&
        `the MQTT broker is not connected${outlet.mqtt_error ? ` (${outlet.mqtt_error})` : ""}; the spool holds ${waiting}`,
    ],
  ];
}

/** @param {Model | undefined} model @param {boolean} isAway @returns {[level: string, text: string]} */
function verdictOf(model, isAway) {
  if (isAway) return ["bad", "Daemon away"];
  if (!model?.status) return ["idle", model ? "Saved plan" : "Connecting"];
  if (!model.status.radio_connected) return ["bad", "Radio away"];
  if (model.status.plan_epoch === 0) return ["warn", "Forming"];
  if (noticesOf(model.status).some(([level, text]) => text && level === "bad")) return ["bad", "Fault"];
  const troubled = model.motes.filter((mote) => ["bad", "warn"].includes(conditionOf(mote).level)).length;
  return troubled ? ["warn", `${counted(troubled, "mote")} to check`] : ["good", "Running"];
}

/**
 * @param {Model | undefined} model
 * @param {string} title
 * @param {string} [trouble] why the daemon seems away
 */
export function showHeadline(model, title, trouble) {
  const [level, verdict] = verdictOf(model, Boolean(trouble));
  const status = model?.status;
  const subject = status ? `A reading every ${status.period_s} s` : title;
  document.title = `${title || verdict} · fairlink`;
  show(
    byId("headline"),
    html("span", { class: `pill ${level}` }, verdict),
    html("span", { class: "hint" }, subject),
  );
  /** @type {Notice[]} */
  const notices = trouble ? [["bad", trouble]] : status ? noticesOf(status) : [];
  show(
    byId("notices"),
    notices.map(([level, text]) => text && html("p", { class: level }, sentence(text))),
  );
  document.body.classList.toggle("stale", Boolean(trouble) || status?.radio_connected === false);
}

/** @param {string} name @param {string} value @param {string} note @param {string | false} [level] */
function tile(name, value, note, level) {
  return html(
    "div",
    { class: level },
    html("dt", {}, name),
    html("dd", {}, html("strong", {}, value), html("small", {}, note)),
  );
}

/** @param {Model} model */
function slotframeTile({ scene: { plan }, status }) {
  const bound = plan.lower_bound === plan.slots ? "optimal for its routes" : `bound ${plan.lower_bound}`;
  const note = status
    ? `${Math.ceil((100 * plan.slots) / status.period_slots)}% of a period · ${bound}`
    : bound;
  return tile(
    "Slotframe",
    plan.slots ? counted(plan.slots, "slot") : NONE,
    plan.slots ? note : "",
    status?.period_fits === false && "bad",
  );
}

/** @param {Model} model */
function sinrTile({ cells, scene }) {
  const weakest = weakestOf(cells);
  const level = weakest && { failing: "bad", thin: "warn", fair: "", ample: "" }[band(weakest.margin)];
  const value = weakest?.sinr_db === null ? "no signal" : figure(weakest?.sinr_db, "dB");
  return tile("Lowest SINR", value, `threshold ${figure(scene.threshold_db, "dB")}`, level);
}

/** @param {Model} model @param {Status} status */
function liveTiles(model, status) {
  const motes = status.motes.filter((mote) => !mote.revoked);
  const lost = motes.filter((mote) => mote.state === "lost").length;
  const missing = motes.reduce((sum, mote) => sum + mote.readings_missing, 0);
  const gaps = missing ? `${whole(missing)} missing · ${percent(deliveryOf(motes))}` : "no gaps";
  const joining = motes.length - lost - status.motes_joined;
  const absences = [lost && `${lost} lost`, joining > 0 && `${joining} joining`].filter(Boolean).join(" · ");
  const rated = motes.filter((mote) => mote.state === "joined" && mote.battery_days != null);
  const first = rated.toSorted((a, b) => (a.battery_days ?? 0) - (b.battery_days ?? 0)).at(0);
  const label = first && (first.name || `mote ${model.members.get(first.id)?.label}`);
  const [days, { rollout, changes }] = [first?.battery_days ?? Infinity, status];
  const hasOnlyMains = motes.length > 0 && motes.every((mote) => mote.mains);
  const age = changes.length ? `for ${duration(changes[0].age_s)}` : "";
  return [
    tile("Motes joined", `${status.motes_joined}/${motes.length}`, absences, lost > 0 && "bad"),
    tile("Readings", whole(status.readings_delivered), status.readings_delivered ? gaps : ""),
    sinrTile(model),
    slotframeTile(model),
    tile(
      "Plan",
      status.plan_epoch ? String(status.plan_epoch) : NONE,
      rollout ? `${rollout.epoch} is rolling out` : age,
    ),
    label
      ? tile("Lowest battery", duration(days * 86400), label, days < LOW_BATTERY_DAYS && "warn")
      : tile("Lowest battery", NONE, hasOnlyMains ? "all are on mains" : "no estimate yet"),
  ];
}

/** @param {Model} model */
function savedTiles(model) {
  const { motes, cells, boxes, scene, sink } = model;
  const hops = motes.filter((mote) => mote.weakest).map((mote) => routeOf(mote).length - 1);
  const [leftOut, mean] = [scene.plan.unreachable.length, hops.reduce((a, b) => a + b, 0) / hops.length];
  const longest = counted(
    hops.reduce((a, b) => Math.max(a, b), 0),
    "hop",
  );
  return [
    tile("Senders", whole(hops.length), leftOut ? `${leftOut} unreachable` : "", leftOut > 0 && "bad"),
    sinrTile(model),
    slotframeTile(model),
    tile("Cells", whole(cells.length), `${figure(cells.length / boxes.size)} senders at a time on a channel`),
    sink && tile("Longest route", longest, `${figure(mean)} on average`),
  ];
}

/** @param {Model} model @param {Status} status */
function changesOf({ members }, { rollout, changes }) {
  const withLabels = (/** @type {string} */ cause) =>
    cause.replace(/[\da-f]{2}(-[\da-f]{2}){7}/g, (eui) => members.get(eui)?.label ?? eui);
  const entry = (
    /** @type {number} */ epoch,
    /** @type {string} */ cause,
    /** @type {string[]} */ ...facts
  ) =>
    html(
      "li",
      {},
      html("b", {}, String(epoch)),
      html("span", {}, sentence(cause), html("small", {}, facts.join(" · "))),
    );
  const waiting = rollout?.waiting_for
    ? `waiting for ${counted(rollout.waiting_for, "node")}`
    : "waiting for its slot";
  return [
    rollout && entry(rollout.epoch, `rolling out, ${waiting}`, `began ${duration(rollout.age_s)} ago`),
    changes.map((it) =>
      entry(
        it.epoch,
        withLabels(it.cause),
        `${duration(it.age_s)} ago`,
        counted(it.slots, "slot"),
        `${counted(it.motes_changed, "node")} changed`,
      ),
    ),
    !rollout && changes.length === 0 && html("li", { class: "hint" }, "No plan yet."),
  ];
}

/** @param {Model} model */
export function showSummary(model) {
  const { status } = model;
  show(byId("figures"), status ? liveTiles(model, status) : savedTiles(model));
  byId("history").hidden = byId("links").hidden = !status;
  if (!status) return;
  show(byId("changes"), changesOf(model, status));
  show(byId("version"), `fairlink ${status.version} on ${status.gateway.port}`);
}
