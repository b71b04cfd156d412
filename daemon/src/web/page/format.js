// Figures as a person reads them.

/** Stands for a figure that is not known. */
export const NONE = "–";

/** Orders "2" before "10". */
export const byText = new Intl.Collator("en", { numeric: true }).compare;

/** @param {number | null | undefined} value @param {string} unit */
export function figure(value, unit = "", decimals = 1) {
  if (value == null || !Number.isFinite(value)) return NONE;
  const digits = Math.abs(value).toFixed(decimals);
  return `${value < 0 && Number(digits) ? "−" : ""}${digits}${unit && `\u00a0${unit}`}`;
}

/** @param {number} count */
export function whole(count) {
  return count.toLocaleString("en");
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * Rounds down, so that only a perfect score shows as 100%.
 * @param {number | undefined} share
 */
export function percent(share, decimals = 2) {
  if (share == null) return NONE;
  const scale = 10 ** decimals;
  return share >= 1 ? "100%" : `${(Math.floor(share * 100 * scale + 1e-9) / scale).toFixed(decimals)}%`;
}

/** @param {number | null | undefined} seconds */
export function duration(seconds) {
  if (seconds == null) return NONE;
  const days = seconds / 86400;
  if (days >= 365) return figure(days / 365.25, "years");
  if (days >= 2) return figure(days, "days", 0);
  if (seconds >= 7200) return figure(seconds / 3600, "h", 0);
  return seconds >= 120 ? figure(seconds / 60, "min", 0) : figure(seconds, "s", 0);
}

/** @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}
