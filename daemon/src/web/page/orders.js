// Sends commands, and keeps the token for as long as the tab is open.

import { urlOf } from "./feed.js";

const TOKEN_KEY = "fairlink-token";
const ORDER_PATIENCE_MS = 30000;

/** Stands in where the browser allows no storage. */
let heldToken = "";
/** Why the last command was not taken. */
export const orderTrouble = { eui: "", text: "" };

export function tokenOf() {
  try {
    return heldToken || (sessionStorage.getItem(TOKEN_KEY) ?? "");
  } catch {
    return heldToken;
  }
}

/** @param {string} token an empty one locks the controls */
export function keepToken(token) {
  heldToken = token;
  try {
    sessionStorage.setItem(TOKEN_KEY, token);
  } catch {
    // It then lasts until the page is loaded again.
  }
}

/** The demo prints an address that ends in its token. A browser sends that part to no server. */
export function takeTokenFromAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const token = fields.get("token");
  if (!token) return;
  keepToken(token);
  fields.delete("token");
  history.replaceState(null, "", `#${fields}`);
}

/** @param {string} eui @param {string} verb @param {string} body */
export async function sendOrder(eui, verb, body) {
  Object.assign(orderTrouble, { eui, text: "" });
  try {
    const response = await fetch(urlOf(`api/motes/${eui}/${verb}`), {
      method: "POST",
      headers: { Authorization: `Bearer ${tokenOf()}`, "Content-Type": "application/json" },
      body,
      signal: AbortSignal.timeout(ORDER_PATIENCE_MS),
    });
    if (response.status === 401) keepToken("");
    if (!response.ok) orderTrouble.text = (await response.text()).trim();
  } catch {
    orderTrouble.text = "the daemon did not answer, so the command may or may not be on its way";
  }
}
