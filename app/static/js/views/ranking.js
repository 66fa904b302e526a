// The rows of a `drift` answer.

import { sparkline } from "../charts/spark.js";
import { h } from "../dom.js";
import { brief, number, whole } from "../format.js";
import { measureOf } from "../measure.js";
import { linkWith } from "../route.js";
import { boundsOf, valueOf } from "../ui/estimates.js";

// The surprise from which a change is marked as unusual. See docs/drift.md for its false alarms.
const UNUSUAL = 6;
const SURPRISE =
  "How far this change lies above the stream's usual one, in robust standard deviations.";

export function rankingTable(collection, streams, chosen) {
  const measure = measureOf(collection);
  const row = (each) => {
    const { stream, surprise, usual } = each;
    const interval = measure.of(each);
    const past = each.history.map((d) => (d === null ? null : measure.scale(d)));
    const usually =
      usual === null ? "Too little history" : `Usually ${number(measure.scale(usual))}`;
    const link = {
      href: linkWith({ a: stream }),
      "aria-current": stream === chosen && "true",
      "data-focus": `stream ${stream}`,
    };
    return h(
      stream === chosen ? "tr.chosen" : "tr",
      h("th", { scope: "row" }, h("a", link, h("bdi", stream))),
      h("td.wide-only", sparkline([...past, interval.estimate], usually)),
      h("td.number", valueOf(interval), h("small.bounds", " ", boundsOf(interval, "", brief))),
      h(
        "td.number",
        surprise === null
          ? h("small", { title: "Too little history" }, "unknown")
          : h(
              surprise >= UNUSUAL ? "span.unusual" : "span",
              Math.abs(surprise) < 100 ? surprise.toFixed(1) : brief(surprise),
            ),
      ),
      h("td.number", brief(each.total), h("small.bounds", ` was ${brief(each.total_before)}`)),
    );
  };
  const head = h(
    "tr",
    h("th", "Stream"),
    h("th.wide-only", { title: "The same comparison in earlier periods." }, "History"),
    h("th.number", { title: `${measure.distance}, with its 95% interval.` }, "Change"),
    h("th.number", { title: SURPRISE }, "Surprise"),
    h("th.number", { title: "The exact sum of the deltas." }, "Volume"),
  );
  return h("div.scroll", h("table.ranking", h("thead", head), h("tbody", streams.map(row))));
}

/** What the table's less obvious figures mean. */
export const legendOf = (streams) => [
  `Surprise sets a change against the stream's own history, and from ${UNUSUAL} it is unusual.`,
  streams.some(({ estimator }) => estimator !== "exact") &&
    " The 95% intervals are widened to allow for the ranking.",
];

/** The streams with events in only one of the two periods. */
export function comingsAndGoings(found) {
  const line = (title, names, count) =>
    count > 0 &&
    h(
      "p.aside",
      h("strong", `${title} `),
      names.map((name, at) => [
        at > 0 && ", ",
        h("a", { href: linkWith({ a: name }) }, h("bdi", name)),
      ]),
      count > names.length && ` and ${whole(count - names.length)} more`,
    );
  return [
    line("Appeared", found.appeared, found.appeared_count),
    line("Vanished", found.vanished, found.vanished_count),
  ];
}
