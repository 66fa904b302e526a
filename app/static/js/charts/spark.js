// A stream's recent distances as small columns, with the latest picked out.

import { svg } from "../dom.js";

// In the units of the view box: the height, and the least that shows a value of 0 as present.
const [HEIGHT, LEAST] = [20, 1];

/** A null value is a gap. */
export function sparkline(values, label) {
  const high = Math.max(0, ...values) || 1;
  const column = (value, at) => {
    const height = Math.max(LEAST, (HEIGHT * value) / high);
    return value !== null && svg("rect", { x: at + 0.12, y: HEIGHT - height, width: 0.76, height });
  };
  const frame = { viewBox: `0 0 ${values.length} ${HEIGHT}`, preserveAspectRatio: "none" };
  return svg("svg.spark", { ...frame, role: "img", "aria-label": label }, values.map(column));
}
