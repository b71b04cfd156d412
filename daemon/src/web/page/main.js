// Ties the parts together: holds the model and the selection, and draws again when either changes.

import { byId, show } from "./dom.js";
import { showExplanation } from "./explain.js";
import { follow } from "./feed.js";
import { NetworkMap } from "./map.js";
import { buildModel, focusOn } from "./model.js";
import { takeTokenFromAddress } from "./orders.js";
import { showSchedule } from "./schedule.js";
import { operate } from "./sensors.js";
import { showHeadline, showSummary } from "./summary.js";
import { showTable, sortBy } from "./table.js";

/** @type {Model | undefined} */
let shownModel;
const networkMap = new NetworkMap(byId("map"), (choice) => {
  choose(choice);
  // On a phone the explanation covers the lower half of the screen.
  if (getComputedStyle(byId("detail")).position === "fixed")
    byId("map").scrollIntoView({ behavior: "smooth" });
});

/**
 * The selection lives in the address, so that it can be shared and alerts can link to it.
 * @returns {Choice}
 */
function choiceInAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  return { mote: fields.get("mote") ?? undefined, box: fields.get("cell") ?? undefined };
}

function drawAll() {
  if (!shownModel) return;
  const focus = focusOn(shownModel, choiceInAddress());
  showSummary(shownModel);
  showExplanation(shownModel, focus);
  showSchedule(shownModel, focus);
  showTable(shownModel, focus);
  networkMap.show(shownModel, focus);
}

/** @param {Choice} choice */
function choose({ mote, box }) {
  const fields = new URLSearchParams({ ...(mote != null && { mote }), ...(box != null && { cell: box }) });
  const [panel, wasInPanel] = [byId("detail"), byId("detail").contains(document.activeElement)];
  history.replaceState(null, "", `#${fields}`);
  // What was typed for one mote must not be sent to the next.
  for (const form of panel.querySelectorAll("form")) form.reset();
  drawAll();
  panel.scrollTop = 0;
  // The button that was pressed may be gone, and the keyboard would start again from the top of the page.
  if (wasInPanel && !panel.contains(document.activeElement))
    panel.querySelector("button")?.focus({ preventScroll: true });
  show(byId("spoken"), panel.querySelector("h2")?.textContent);
}

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof Element)) return;
  // A click anywhere in a mote's row selects it.
  const button = target.closest("button") ?? target.closest("#motes tbody tr")?.querySelector("button");
  const { key, sort, layout, zoom, verb } = button?.dataset ?? {};
  if (key) choose(JSON.parse(key));
  if (verb && button) operate(button).then(drawAll);
  if (zoom) networkMap.zoom(zoom);
  if (sort) sortBy(sort);
  if (layout) {
    networkMap.layout = layout;
    networkMap.zoom("0");
    for (const other of document.querySelectorAll("[data-layout]"))
      other.setAttribute("aria-pressed", String(other === button));
  }
  if (sort || layout) drawAll();
});
document.addEventListener(
  "keydown",
  ({ key, target }) => key === "Escape" && target !== byId("filter") && choose({}),
);
document.addEventListener("submit", (event) => {
  event.preventDefault();
  if (event.target instanceof HTMLFormElement) operate(event.target).then(drawAll);
});
document.addEventListener("input", drawAll);
addEventListener("hashchange", () => {
  takeTokenFromAddress();
  drawAll();
});
addEventListener("resize", drawAll);

const savedPlan = document.getElementById("saved")?.textContent;
if (savedPlan) {
  /** @type {{title: string, scene: Scene}} */
  const { title, scene } = JSON.parse(savedPlan);
  shownModel = buildModel(scene);
  showHeadline(shownModel, title);
  drawAll();
} else {
  takeTokenFromAddress();
  showHeadline(undefined, "");
  follow(
    (scene, status) => {
      shownModel = buildModel(scene, status);
      showHeadline(shownModel, "");
      drawAll();
    },
    (trouble) => showHeadline(shownModel, "", trouble),
  );
}
