// A mote's values, and for those who give the token, its controls and their outcomes.

import { html } from "./dom.js";
import { askSoon } from "./feed.js";
import { NONE, duration, figure, sentence } from "./format.js";
import { keepToken, orderTrouble, sendOrder, tokenOf } from "./orders.js";

const COMMANDS_SHOWN = 3;
const COMMAND_LEVELS = { pending: "idle", confirmed: "good", refused: "bad", expired: "warn" };
/** @type {Record<string, string>} */
const QUESTIONS = { restart: "Restart this mote?", forget: "Forget this mote and its entities?" };

/** @param {Field} field @param {Values} values */
function valueText({ name, unit, scale }, values) {
  // A field may be called "constructor".
  const value = Object.hasOwn(values, name) ? values[name] : undefined;
  if (typeof value === "boolean") return value ? "on" : "off";
  return figure(value, unit, scale.toFixed(9).replace(/0*$/, "").split(".")[1]?.length ?? 0);
}

/**
 * All on one line. A unit says enough about a number.
 * @param {MoteJson} mote
 */
export function valuesLine({ fields, values, value }) {
  if (fields.length === 0) return value == null ? null : figure(value, "", 0);
  const known = fields.filter(({ name }) => Object.hasOwn(values, name));
  return known.map((it) => `${it.unit ? "" : `${it.name} `}${valueText(it, values)}`).join(" · ") || null;
}

/** @param {string} verb @param {string} text @param {object} [body] @param {string} [label] */
function orderButton(verb, text, body, label) {
  const data = { "data-verb": verb, "data-body": body && JSON.stringify(body) };
  return html("button", { class: "control", "aria-label": label, ...data }, text);
}

/** @param {string} verb @param {string} key @param {string} label @param {Attributes} limits */
function numberForm(verb, key, label, limits) {
  const input = html("input", { type: "number", step: "any", "aria-label": label, ...limits });
  return html(
    "form",
    { "data-verb": verb, "data-name": key },
    input,
    html("button", { class: "control" }, "Set"),
  );
}

/** @param {Field} field */
function fieldControl({ name, boolean, min, max }) {
  if (!boolean) return numberForm("set", name, name, { min, max, required: "" });
  return [
    orderButton("set", "On", { [name]: true }, `${name} on`),
    orderButton("set", "Off", { [name]: false }, `${name} off`),
  ];
}

/** @param {MoteJson} mote @param {boolean} mayCommand */
function valuesTable(mote, mayCommand) {
  const row = (/** @type {Content[]} */ ...cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html("td", {}, cell)),
    );
  const period = { min: 0.1, placeholder: "seconds", title: "Leave it empty for the config's period" };
  return html(
    "table",
    { class: "values" },
    mote.fields.map((it) =>
      row(
        html("bdi", {}, it.name),
        valueText(it, mote.values),
        mayCommand && it.settable && fieldControl(it),
      ),
    ),
    mote.fields.length === 0 && row("value", valuesLine(mote) ?? NONE, null),
    row(
      "Period",
      `${mote.period_s} s`,
      mayCommand && numberForm("period", "period_s", "Period in seconds", period),
    ),
  );
}

/** @param {MoteJson} mote */
function moteButtons(mote) {
  return html(
    "div",
    { class: "controls" },
    mote.takes_commands && [
      orderButton("read", "Read now"),
      orderButton("identify", "Identify"),
      orderButton("restart", "Restart"),
    ],
    mote.state !== "joined" && orderButton("forget", "Forget"),
    orderButton("lock", "Lock", undefined, "Lock the controls"),
  );
}

function tokenForm() {
  const input = { type: "password", placeholder: "Token", "aria-label": "Token", autocomplete: "off" };
  return html(
    "form",
    { class: "controls", "data-verb": "unlock" },
    html("input", { ...input, required: "", pattern: "\\s*[!-~]+\\s*" }),
    html("button", { class: "control" }, "Unlock the controls"),
  );
}

/** @param {Command} command */
function commandLine({ action, values, state, reason, age_s }) {
  const settings = Object.entries(values ?? {}).map(([name, value]) => ` ${name} = ${value}`);
  const pill = html("span", { class: `pill ${COMMAND_LEVELS[state]}` }, state);
  const note = html("small", {}, ` ${duration(age_s)} ago${reason ? `: ${reason}` : ""}`);
  return html("li", {}, pill, ` ${action}${settings.join(",")}`, note);
}

/** @param {Status} status @param {MoteJson} mote */
export function sensorsOf(status, mote) {
  // Inside another page's frame, a click could be steered onto a control.
  const isOffered = status.gateway.takes_commands && !mote.revoked && window.top === window;
  const isUnlocked = isOffered && Boolean(tokenOf());
  const commands = status.commands.filter((it) => it.mote === mote.id).slice(-COMMANDS_SHOWN);
  const age = mote.values_age_s != null && html("small", {}, ` from ${duration(mote.values_age_s)} ago`);
  const trouble = orderTrouble.eui === mote.eui && orderTrouble.text;
  return html(
    "div",
    { id: "sensors", "data-eui": mote.eui },
    html("h3", {}, "Values", age),
    valuesTable(mote, isUnlocked && mote.takes_commands),
    isUnlocked ? moteButtons(mote) : isOffered && tokenForm(),
    html("p", { class: "trouble", role: "alert" }, trouble && sentence(trouble)),
    html("ul", { class: "commands" }, commands.reverse().map(commandLine)),
  );
}

/**
 * Acts on a pressed button or a submitted form.
 * @param {HTMLElement} control
 */
export async function operate(control) {
  const { verb = "", body = "", name } = control.dataset;
  const eui = control.closest("#sensors")?.getAttribute("data-eui") ?? "";
  const typed = control.querySelector("input")?.value.trim() ?? "";
  if (control instanceof HTMLFormElement) control.reset();
  orderTrouble.text = "";
  if (verb === "lock" || verb === "unlock") return keepToken(typed);
  if (verb in QUESTIONS && !confirm(QUESTIONS[verb])) return;
  await sendOrder(eui, verb, name == null ? body : JSON.stringify({ [name]: typed ? Number(typed) : null }));
  askSoon();
}
