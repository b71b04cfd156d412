// The page of a real daemon, as its radio and then the daemon itself come and go.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { distance, open, places, texts } from "./browser.js";
import { FAIRLINK, eventually, folder, freeAddress, getJson, start } from "./programs.js";

const NAME = '<img src=x onerror="alert(1)"> \\';
const LINKS = ["sink,<script>", "<script>,b", "b,c", "sink,d", "d,e", "e,b"];

test("the page follows the daemon", async (t) => {
  const [network, config, key, port, state] = ["site.csv", "site.toml", "key", "radio", "state"].map((name) =>
    join(folder, name),
  );
  writeFileSync(network, `src,dst,gain_db\n${LINKS.map((link) => `${link},-68\n`).join("")}`);
  writeFileSync(config, `[motes.c]\nname = '${NAME}'\n`);
  execFileSync(FAIRLINK, ["keygen", key], { stdio: "pipe" });
  const [address, shared] = [await freeAddress(), ["--port", port, "--key-file", key]];
  const startDaemon = () =>
    start(FAIRLINK, "run", "--config", config, "--listen", address, "--state-dir", state, ...shared);
  let stopDaemon = startDaemon();
  let stopRadio = () => {};
  t.after(() => Promise.all([stopDaemon(), stopRadio()]));
  await eventually(() => getJson(`http://${address}/api/status`));
  const page = await open(t, `http://${address}/`);
  const shows = (selector, pattern) =>
    eventually(async () => assert.match((await texts(page, selector)).join("\n"), pattern));
  const verdicts = () =>
    Promise.all(["healthz", "readyz"].map(async (path) => (await fetch(`http://${address}/${path}`)).status));

  await t.test("with no radio it says why", async () => {
    await shows("#headline .pill", /^Radio away$/);
    await shows("#notices", /The serial port is closed: .*radio/);
    assert.deepEqual(await verdicts(), [200, 503]);
    assert.doesNotMatch(await page.innerText("body"), /NaN|undefined|null/);
  });

  await t.test("motes appear with their names as text, and plans with their causes", async () => {
    stopRadio = start(
      FAIRLINK,
      "emulate",
      network,
      "--sink",
      "sink",
      "--symmetric",
      "--speed",
      "50",
      ...shared,
    );
    await shows("#motes .pill", /^(good\n){4}good$/);
    await shows("#motes td:nth-child(6)", /^([\d.]+%\n?){5}$/);
    await shows("#changes", /Motes joined/);
    assert.deepEqual((await texts(page, "#motes tbody th")).sort(), [`${NAME} c`, "<script>", "b", "d", "e"]);
    assert.equal(await page.locator("#map .link[data-from]").count(), 5);
    assert.equal(await page.locator("body :is(script, img)").count(), 0);
    assert.deepEqual(await verdicts(), [200, 200]);
  });

  await t.test(
    "refreshes keep the places, the selection and the focus, and a reload keeps the map's bearing",
    async () => {
      // The first map may have been drawn before all gains were in.
      await page.reload();
      await page.locator("#motes").getByRole("button", { name: "<script>", exact: true }).click();
      await shows("#detail", /^<script> → sink.*Signal.*Noise.*Why it sends at/);
      const readings = async () => (await texts(page, "#figures strong"))[1];
      const [before, count] = [await places(page), await readings()];
      await eventually(async () => assert.notEqual(await readings(), count));
      assert.deepEqual(await places(page), before);
      assert.deepEqual(await texts(page, ":focus"), ["<script>"]);
      await page.reload();
      await shows("#detail h2", /^<script> → sink$/);
      for (const [id, place] of Object.entries(await places(page))) {
        const nearest = Object.keys(before).sort(
          (a, b) => distance(before[a], place) - distance(before[b], place),
        );
        assert.equal(nearest[0], id);
      }
    },
  );

  await t.test("the last known network stays when the radio goes, and when the daemon does", async () => {
    await stopRadio();
    await shows("#notices", /as the radio last reported it/);
    assert.deepEqual(await verdicts(), [200, 503]);
    await stopDaemon();
    await shows("#headline .pill", /^Daemon away$/);
    assert.equal(await page.locator("#motes tbody tr").count(), 5);
    stopDaemon = startDaemon();
    await shows("#headline .pill", /^Radio away$/);
    assert.equal(await page.locator("#map .link[data-from]").count(), 5);
  });
});
