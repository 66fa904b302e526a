// Numbers, sizes and times as people read them. Times are UTC, as buckets are.

const style = (options) => new Intl.NumberFormat("en-US", options).format;
const rounded = style({ maximumSignificantDigits: 4 });
const compact = style({ notation: "compact", maximumSignificantDigits: 3 });
const scientific = style({ notation: "scientific", maximumSignificantDigits: 3 });
const extreme = (x) => x !== 0 && (Math.abs(x) < 1e-4 || Math.abs(x) >= 1e12);

export const whole = style({ maximumFractionDigits: 0 });
export const exact = style({ maximumFractionDigits: 18 });
export const percent = style({ style: "percent", maximumSignificantDigits: 2 });
export const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;

/** JSON has no infinity, so a value past the range of a float arrives as null. */
export function number(x, usual = rounded) {
  if (!Number.isFinite(x)) return "∞";
  return extreme(x) ? scientific(x).replace("E", "e") : usual(x);
}

export const brief = (x) => number(x, compact);
export const range = ({ lower, upper }) => `${number(lower)} to ${number(upper)}`;

export function bytes(size) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, size)) / 3));
  return `${Number((size / 1000 ** power).toPrecision(3))} ${units[power]}`;
}

export const DAY = 86_400_000;
const UNITS = { s: 1000, m: 60_000, h: 3_600_000, d: DAY, w: 7 * DAY };
export const DURATION_PATTERN = "[0-9]+[smhdw]";
export const milliseconds = (duration) => parseInt(duration, 10) * UNITS[duration.at(-1)];

/** A time, to the precision that steps of this length need. */
export function moment(time, step) {
  const length = step % DAY === 0 ? 10 : step % UNITS.m === 0 ? 16 : 19;
  return new Date(time).toISOString().slice(0, length).replace("T", " ");
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/([^.?])$/, "$1.");
