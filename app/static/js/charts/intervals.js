// A table of estimates, each drawn as a point inside its interval on a shared axis.

import { h } from "../dom.js";
import { boundsOf, valueOf } from "../ui/estimates.js";
import { load } from "../ui/states.js";

/**
 * A row is `{name, href, interval}`, or has `problem` in place of the interval. If it has `open`,
 * its value is a button that unfolds what that function resolves to.
 */
export function intervalTable(rows, heading) {
  const intervals = rows.flatMap((row) => row.interval ?? []);
  const low = Math.min(0, ...intervals.map(({ lower }) => lower));
  const span = Math.max(0, ...intervals.map(({ upper }) => upper)) - low || 1;
  const bar = ({ estimate, lower, upper }) => {
    const [from, at, to] = [lower, estimate, upper].map((value) => (value - low) / span);
    return h("div.interval", { style: { "--lower": from, "--estimate": at, "--upper": to } });
  };
  const line = ({ name, href, interval, problem, open }) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("a", { href }, h("bdi", name))),
      interval
        ? [
            h("td.number", open ? unfolder(valueOf(interval), name, open) : valueOf(interval)),
            h("td.number.muted", boundsOf(interval, "")),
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

function unfolder(text, name, open) {
  const region = h("div.stack.tight");
  const row = h("tr.unfolded", h("td", { colspan: 4 }, region));
  const onclick = () => {
    button.setAttribute("aria-expanded", !row.isConnected);
    if (row.isConnected) return row.remove();
    button.closest("tr").after(row);
    load(region, null, open);
  };
  const label = `${text}: the keys behind the distance to ${name}`;
  const button = h(
    "button.unfold",
    { onclick, "aria-expanded": "false", "aria-label": label, title: "Show the keys behind this" },
    text,
  );
  return button;
}
