// Keeps asking the daemon while the page can be seen. The daemon answers from memory, so the radio carries nothing more.

const POLL_MS = 2000;
const PATIENCE_MS = 15000;
/**
 * The scene is larger than the status, so it is fetched only when that shows a change, or after this long.
 */
const SCENE_MS = 30000;

let endPause = () => {};

/** Ends the wait for the next status. */
export function askSoon() {
  endPause();
}

/** @param {string} path */
export function urlOf(path) {
  // An address that holds a proxy's user name and password cannot be fetched, so those are left out.
  return new URL(path, location.origin + location.pathname);
}

/** @param {string} path */
async function fetchJson(path) {
  const response = await fetch(urlOf(path), { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`HTTP status ${response.status}`);
  return response.json();
}

/** @returns {Promise<void>} */
async function pause() {
  await new Promise((resolve) => setTimeout((endPause = () => resolve(null)), POLL_MS));
  while (document.hidden)
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
}

/**
 * Never ends.
 * @param {(scene: Scene, status: Status) => void} answered
 * @param {(trouble: string) => void} failed
 */
export async function follow(answered, failed) {
  /** @type {{scene: Scene, signature: string, fetched: number} | undefined} */
  let held;
  /** @type {{version: string, time: Date} | undefined} */
  let last;
  for (; ; await pause()) {
    /** @type {Status} */
    let status;
    try {
      status = await fetchJson("api/status");
      const signature = JSON.stringify([
        status.plan_epoch,
        status.motes.map((it) => [it.id, it.state, it.sinr_db, it.unplanned]),
      ]);
      if (signature !== held?.signature || performance.now() - held.fetched > SCENE_MS) {
        held = { scene: await fetchJson("page/scene.json"), signature, fetched: performance.now() };
      }
    } catch {
      const shown = last ? ` What follows is from ${last.time.toLocaleString()}.` : "";
      failed(`The daemon does not answer; still trying.${shown}`);
      continue;
    }
    // After an upgrade, this script may not understand the new scene.
    if (last && last.version !== status.version) location.reload();
    last = { version: status.version, time: new Date() };
    answered(held.scene, status);
  }
}
