// The page that `fairlink plan --html` writes.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { PHONE, distance, open, places, texts } from "./browser.js";
import { FAIRLINK, eventually, folder } from "./programs.js";

function file(name, rows) {
  const quoted = (field) => (typeof field === "string" ? `"${field.replaceAll('"', '""')}"` : field);
  writeFileSync(join(folder, name), rows.map((row) => `${row.map(quoted)}\n`).join(""));
  return join(folder, name);
}

function save(name, rows, ...flags) {
  const [network, page] = [file(name, rows), join(folder, `${name}.html`)];
  const json = execFileSync(FAIRLINK, ["plan", network, "--json", "--html", page, ...flags], {
    stdio: "pipe",
  });
  return { url: pathToFileURL(page).href, plan: JSON.parse(json) };
}

const HEADER = ["src", "dst", "gain_db"];
const bothWays = ([a, b, db]) => [
  [a, b, db],
  [b, a, db],
];
const ODD = ["<script>", "</script><img src=x onerror=alert(1)>", "__proto__", '"$&" <!-- files -->'];

// A star whose arms fall into each band at the CC2420's 0 dBm, over noise of -100 dBm and a threshold of 12 dB.
const star = save(
  "<b>star.csv",
  [HEADER, ...[-60, -84, -87, -99].flatMap((db, arm) => bothWays(["hub", ODD[arm], db]))],
  ...["--sink", "hub", "--radio", "cc2420", "--min-sinr-db", "12"],
);

// 348 nodes with EUIs as ids, on a grid of 29 by 12.
const eui = (node) => `02-00-00-00-00-00-0${node >> 8}-${(node & 255).toString(16).padStart(2, "0")}`;
const spot = (node) => ({ x: 8 * (node % 29), y: 8 * Math.floor(node / 29) });
const NODES = [...Array(348).keys()];
const gridRows = NODES.flatMap((a) =>
  NODES.map((b) => [eui(a), eui(b), -40 - 33 * Math.log10(distance(spot(a), spot(b)))]),
).filter(([a, b, db]) => a !== b && db > -95);
const grid = save(
  "grid.csv",
  [HEADER, ...gridRows],
  ...["--sink", eui(159), "--channels", "15,20,25,26", "--scheduler", "paper", "--retries", "1"],
);

test("ids and file names stay text", async (t) => {
  const page = await open(t, star.url);
  assert.deepEqual((await texts(page, "#motes tbody th")).sort(), ODD.toSorted());
  assert.equal(await page.title(), "<b>star.csv · fairlink");
  for (const id of ODD) {
    await page.locator("#motes").getByRole("button", { name: id, exact: true }).click();
    await page.reload();
    await page.waitForSelector("#detail.open");
    assert.ok((await texts(page, "#detail h2"))[0].startsWith(id));
  }
  assert.equal(await page.locator("body :is(script, img), #headline b").count(), 0);
  assert.match((await texts(page, "#detail p"))[0], /no cells: none of its links meets the thresholds/);
});

test("routes are coloured by their margin, in light and dark", async (t) => {
  const page = await open(t, star.url);
  const strokes = () =>
    page.$$eval("#map .link", (links) =>
      links.map((it) => [it.dataset.from, it.classList[1], getComputedStyle(it).stroke]),
    );
  const light = await strokes();
  assert.deepEqual(
    light.map(([from, band]) => [from, band]),
    [
      [ODD[0], "ample"],
      [ODD[1], "fair"],
      [ODD[2], "thin"],
    ],
  );
  await page.emulateMedia({ colorScheme: "dark" });
  assert.equal(new Set([...light, ...(await strokes())].map((link) => link[2])).size, 6);
});

test("a link is explained by its interferers and by what limits its power", async (t) => {
  // a sends at full power over a weak link. c is held back, since b hears it too.
  const gains = [
    ["a", "b", -88],
    ["c", "d", -80],
    ["c", "b", -92],
    ["a", "d", -110],
  ];
  const schedule = file("slots.csv", [
    ["slot", "from", "to"],
    [0, "a", "b"],
    [0, "c", "d"],
  ]);
  const flags = ["--schedule", schedule, "--radio", "cc2420", "--acks", "off", "--max-sinr-db", "30"];
  const page = await open(t, save("pairs.csv", [HEADER, ...gains], ...flags).url);
  const { a, b } = await places(page);
  await page.click("#map", { position: { x: (3 * a.x + b.x) / 4, y: (3 * a.y + b.y) / 4 } });
  assert.deepEqual(await texts(page, "#detail h2"), ["a → b"]);
  // With c at -10 dBm the SINRs are 9.88 and 9.59 dB. At -7 dBm that of a would fall to 8.46 dB.
  assert.deepEqual(await texts(page, ".levels tr"), ["Signal-88.0 dBm", "c-102.0 dBm", "Noise-100.0 dBm"]);
  assert.match((await texts(page, ".limit"))[0], /^The radio can send no stronger/);
  assert.equal(await page.locator("#map .interference").count(), 1);
  await page.click(".levels button");
  assert.match((await texts(page, ".limit"))[0], /^More power would harm .*: a → b/);
});

test("the map of 348 nodes follows their true places, with none on top of another", async (t) => {
  const drawn = await places(await open(t, grid.url));
  const pairs = NODES.flatMap((a) =>
    NODES.slice(a + 1).map((b) => [distance(spot(a), spot(b)), distance(drawn[eui(a)], drawn[eui(b)])]),
  );
  const mean = (value) => pairs.reduce((sum, pair) => sum + value(pair), 0) / pairs.length;
  const covariance = (i, j) => mean((it) => it[i] * it[j]) - mean((it) => it[i]) * mean((it) => it[j]);
  assert.ok(covariance(0, 1) / Math.sqrt(covariance(0, 0) * covariance(1, 1)) > 0.95);
  assert.ok(pairs.every(([, pixels]) => pixels > 8));
});

test("the schedule holds every cell in its slot and channel", async (t) => {
  const page = await open(t, grid.url);
  const boxes = await page.$$eval("#schedule td button", (buttons) =>
    buttons.map((button) => {
      const [cell, row, table] = ["td", "tr", "table"].map((tag) => button.closest(tag));
      return [
        `${table.rows[0].cells[cell.cellIndex].textContent} ${row.cells[0].textContent}`,
        Number(button.textContent.split("×")[1] ?? 1),
      ];
    }),
  );
  const expected = {};
  for (const { slot, channel } of grid.plan.cells)
    expected[`${slot} ch ${channel}`] = (expected[`${slot} ch ${channel}`] ?? 0) + 1;
  assert.deepEqual(Object.fromEntries(boxes), expected);
  const crowded = boxes.findIndex(([, senders]) => senders > 1);
  await page.locator("#schedule td button").nth(crowded).click();
  assert.equal(await page.locator("#detail .links button").count(), boxes[crowded][1]);
});

test("the table sorts both ways and filters", async (t) => {
  const page = await open(t, grid.url);
  const powers = async () => (await texts(page, "#motes td:nth-child(4)")).map(parseFloat);
  const firstCells = new Map(grid.plan.cells.toReversed().map((cell) => [cell.from, cell.power_dbm]));
  const rising = [...firstCells.values()].sort((a, b) => a - b);
  assert.ok(rising.length === 347 && rising[0] < rising[346]);
  await page.click("[data-sort=Power]");
  assert.deepEqual(await powers(), rising);
  await page.click("[data-sort=Power]");
  assert.deepEqual(await powers(), rising.toReversed());
  await page.fill("#filter", "01-2C");
  assert.deepEqual(await texts(page, "#motes tbody th, #count"), ["1 of 347 motes", `…01-2c ${eui(300)}`]);
});

test("the keyboard walks the map, the schedule and the table, each as one tab stop", async (t) => {
  const page = await open(t, star.url);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
    return (await texts(page, "#detail h2"))[0];
  };
  await page.focus("#map");
  assert.equal(await press("ArrowDown"), "hub (sink)");
  const child = await press("ArrowDown");
  assert.notEqual(await press("ArrowRight"), child);
  assert.equal(await press("ArrowLeft"), child);
  assert.equal(await press("Escape"), "1 mote in trouble");
  await page.focus("#schedule [tabindex='0']");
  assert.equal(await press("ArrowRight"), `${star.plan.cells[1].from} → hub`);
  await page.focus("[data-sort=Parent]");
  const rows = await texts(page, "#motes tbody th");
  assert.equal(await press("Tab", "End"), `${rows[3]} → hub`);
  assert.equal(await press("ArrowUp"), `${rows[2]} → hub`);
  assert.equal(await page.locator(":is(#motes, #schedule) [tabindex='0']").count(), 2);
});

test("on a phone nothing sticks out, the map zooms, and a tap brings the explanation into view", async (t) => {
  const page = await open(t, grid.url, PHONE);
  const span = async () => distance(...Object.values(await places(page)).slice(0, 2));
  const before = await span();
  await page.tap("[data-zoom='+']");
  await eventually(async () => assert.ok((await span()) > 1.5 * before));
  await page.locator("#motes tbody th button").first().tap();
  const { y } = await page.locator("#detail h2").boundingBox();
  assert.ok(y > 0 && y < PHONE.viewport.height);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.viewport.width);
});

test("a plan in which nobody reaches the sink still shows why", async (t) => {
  const page = await open(t, save("apart.csv", [HEADER, ["a", "b", -60]], "--sink", "b").url);
  assert.deepEqual(await texts(page, "#motes .pill"), ["unreachable"]);
  assert.doesNotMatch(await page.innerText("body"), /NaN|undefined|null/);
});
