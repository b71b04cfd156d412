// Starts the programs under test on loopback, and waits for what they should come to.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const FAIRLINK = resolve(process.env.FAIRLINK ?? "target/release/fairlink");
/** Longer than anything takes on a busy machine. */
export const PATIENCE_MS = 180_000;

export const folder = mkdtempSync(join(tmpdir(), "fairlink-check-"));
const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

/** Returns a function that stops the program. Its output is shown if it ends by itself. */
export function start(program, ...args) {
  const child = spawn(program, args, { env: { ...process.env, TMPDIR: folder } });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  running.add(child);
  const ended = once(child, "close").then(([status]) => {
    if (running.delete(child)) throw new Error(`${program} ${args[0]} ended with ${status}:\n${output}`);
  });
  return () => {
    running.delete(child);
    child.kill();
    return ended;
  };
}

export async function freeAddress() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return `127.0.0.1:${port}`;
}

/** Tries `attempt` until it does not throw, and returns its result. */
export async function eventually(attempt) {
  for (const began = performance.now(); ; await sleep(250)) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() - began > PATIENCE_MS) throw error;
    }
  }
}

export async function getJson(url) {
  return (await fetch(url)).json();
}
