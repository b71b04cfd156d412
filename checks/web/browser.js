// Opens pages in the system's Chromium, and fails a test whose page throws or reaches outside.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after } from "node:test";

import { chromium } from "playwright-core";

import { PATIENCE_MS } from "./programs.js";

export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
  args: ["--disable-gpu", "--disable-quic"],
});
after(() => browser.close());

export async function open(test, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options });
  page.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("dialog", (dialog) => faults.push(`a script ran: ${dialog.message()}`) && dialog.dismiss());
  page.on(
    "console",
    (message) => /net::ERR_|status of 401/.test(message.text()) || faults.push(message.text()),
  );
  page.on("request", (request) => request.url().startsWith(url.split("#")[0]) || faults.push(request.url()));
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  await page.waitForSelector("#figures div");
  return page;
}

/** With plain spaces and minus signs. */
export async function texts(page, selector) {
  const all = await page.locator(selector).allTextContents();
  return all.map((text) => text.replaceAll("\u00a0", " ").replaceAll("−", "-"));
}

/** The middle of each node within the map, by id. */
export function places(page) {
  return page.evaluate(() => {
    const middle = ({ x, y, width, height }) => ({ x: x + width / 2, y: y + height / 2 });
    const nodes = [...document.querySelectorAll("#map .node")];
    return Object.fromEntries(nodes.map((node) => [node.dataset.id, middle(node.getBBox())]));
  });
}

export function distance(a, b) {
  return Math.hypot(a.x - b.x, a.y - b.y);
}
