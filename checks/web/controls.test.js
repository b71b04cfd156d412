// A mote's values and controls, on the page of a real daemon. Mote a is a door, and b a switch.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { open, texts } from "./browser.js";
import { FAIRLINK, eventually, folder, freeAddress, getJson, start } from "./programs.js";

test("the page shows values to all, and controls to those who give the token", async (t) => {
  const [network, key, token, port, state] = ["site.csv", "key", "token", "radio", "state"].map((name) =>
    join(folder, name),
  );
  writeFileSync(network, "src,dst,gain_db\nsink,a,-65\nsink,b,-65\n");
  execFileSync(FAIRLINK, ["keygen", key], { stdio: "pipe" });
  execFileSync(FAIRLINK, ["token", token], { stdio: "pipe" });
  const [address, shared] = [await freeAddress(), ["--port", port, "--key-file", key]];
  const stops = [
    start(FAIRLINK, "run", "--listen", address, "--state-dir", state, "--token-file", token, ...shared),
    start(
      FAIRLINK,
      "emulate",
      network,
      ..."--sink sink --symmetric --profile mixed --speed 50".split(" "),
      ...shared,
    ),
  ];
  await eventually(async () =>
    assert.equal((await getJson(`http://${address}/api/motes/b`)).values.switch, false),
  );
  const page = await open(t, `http://${address}/#mote=b`);
  t.after(() => Promise.all(stops.map((stop) => stop())));
  const shows = (selector, pattern) =>
    eventually(async () => assert.match((await texts(page, selector)).join("\n"), pattern));
  const press = (name) => page.getByRole("button", { name, exact: true }).click();

  await shows("#motes td:nth-child(3)", /door (on|off) · \d\.\d{3} V/);
  assert.deepEqual(await texts(page, "#sensors button"), ["Unlock the controls"]);

  await page.getByLabel("Token").fill("wrong");
  await press("Unlock the controls");
  await press("switch on");
  await shows("#sensors", /Unlock the controlsThe token is wrong/);

  await page.goto(`http://${address}/#mote=b&token=${readFileSync(token, "utf8").trim()}`);
  await press("switch on");
  assert.equal(page.url(), `http://${address}/#mote=b`);
  await page.getByLabel("level").fill("40");
  await page.keyboard.press("Enter");
  await shows(".commands", /^confirmed set level = 40.*confirmed set switch = true/);
  await shows(".values td:nth-child(2)", /^on\n40 %\n/);

  await press("Lock the controls");
  await page.reload();
  await shows("#sensors button", /^Unlock the controls$/);
});
