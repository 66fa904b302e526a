// Keys as bars that grow either way from zero, each with a whisker over its bounds.

import { h } from "../dom.js";

/**
 * A row is `{key, value, lower, upper, cells}`, with null bounds where none are known. `cells` are
 * the table cells that follow the bar, under `headings`.
 */
export function barTable(rows, label, headings) {
  const ends = rows.flatMap(({ value, lower, upper }) => [value, lower ?? value, upper ?? value]);
  const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const place = (value) => (value - low) / (high - low || 1);
  const across = (tag, from, to) =>
    h(tag, { style: { "--from": place(Math.min(from, to)), "--to": place(Math.max(from, to)) } });
  const line = ({ key, value, lower, upper, cells }) =>
    h(
      "tr",
      h("th", { scope: "row", title: key }, h("bdi", key)),
      h(
        "td.track",
        { style: { "--zero": place(0) } },
        h(
          "div",
          across(value < 0 ? "i.down" : "i.up", 0, value),
          lower < upper && across("i.whisker", lower, upper),
        ),
      ),
      cells,
    );
  const head = h("tr", h("th", "Key"), h("td"), headings);
  return h(
    "div.scroll",
    h("table.bars", { "aria-label": label }, h("thead", head), h("tbody", rows.map(line))),
  );
}
