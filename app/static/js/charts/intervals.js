// A table of estimates, each drawn as a point inside its interval on a shared axis.

import { h } from "../dom.js";
import { number, range } from "../format.js";

/** A row is `{name, href, interval}`, or has `problem` in place of the interval. */
export function intervalTable(rows, heading) {
  const high = Math.max(0, ...rows.map((row) => row.interval?.upper ?? 0)) || 1;
  const bar = ({ estimate, lower, upper }) =>
    h("div.interval", {
      style: { "--lower": lower / high, "--estimate": estimate / high, "--upper": upper / high },
    });
  const line = ({ name, href, interval, problem }) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("a", { href }, h("bdi", name))),
      interval
        ? [
            h("td.number", number(interval.estimate)),
            h("td.number.muted", range(interval)),
            h("td.wide-only.fill", { "aria-hidden": "true" }, bar(interval)),
          ]
        : h("td.muted", { colspan: 3 }, problem),
    );
  const head = h(
    "tr",
    h("th", "Stream"),
    h("th.number", heading),
    h("th.number", "95% interval"),
    h("td.wide-only", { "aria-hidden": "true" }),
  );
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows.map(line))));
}
