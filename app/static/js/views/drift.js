// A stream over time: against its own past, against another stream, or by its norm.

import { collectionPath, get, streamNames } from "../api.js";
import { bandChart } from "../charts/band.js";
import { h } from "../dom.js";
import { counted, milliseconds } from "../format.js";
import { measureOf } from "../measure.js";
import { linkTo, pick } from "../route.js";
import {
  durationInput,
  field,
  normalizeBox,
  rangeFields,
  select,
  showField,
  toolbar,
} from "../ui/fields.js";
import { empty, load } from "../ui/states.js";
import { streamField } from "../ui/stream-input.js";

const MODES = [
  ["", "Its own past"],
  ["other", "Other stream"],
  ["norm", "Zero (norm)"],
];

export function driftView(collection) {
  if (!collection.window) return { node: noWindow() };
  const { bucket } = collection.window;
  const measure = measureOf(collection);
  const a = streamField(collection, "Stream", { name: "a" });
  const b = streamField(collection, "Other", { name: "b" });
  const lag = durationInput("lag");
  const controls = toolbar(
    a.node,
    field("Compare with", select("mode", MODES)),
    b.node,
    field("Step", durationInput("step", { placeholder: bucket })),
    field("Lag", lag),
    rangeFields(collection),
    normalizeBox(measure),
  );
  const region = h("div.stack");

  function show(place, signal) {
    const values = pick(place, "a", "b", "mode", "step", "lag", "from", "to", "normalize");
    const { mode, ...query } = values;
    controls.show(values);
    showField(b.input, mode === "other");
    showField(lag, mode !== "norm");
    lag.placeholder = mode ? "none" : (query.step ?? bucket);
    if (mode !== "other") query.b = null;
    query.lag = mode === "norm" ? null : (query.lag ?? (mode ? null : lag.placeholder));
    load(region, signal, async () => {
      if (!query.a)
        a.input.value = query.a = (await streamNames(collection, { limit: 1 }, signal)).names[0];
      if (mode === "other" && !query.b)
        return empty(
          "Name the other stream",
          "The chart shows the distance between the two in each step.",
        );
      return figure(
        await get(collectionPath(collection.name, "/history"), query, signal),
        query,
        measure,
      );
    });
  }

  return { node: h("section.card.stack", controls.node, region), show };
}

function noWindow() {
  return empty(
    "This collection does not keep time",
    "Drift needs a collection with a time bucket. Create one, and add the events to it with their times.",
    h("a.button", { href: linkTo({ view: "new" }) }, "New collection"),
  );
}

function figure(history, query, measure) {
  const points = history.points.map((point) => ({
    ...measure.of(point),
    time: Date.parse(point.time),
  }));
  const gaps = history.undefined.length;
  const left = gaps > 0 && `${counted(gaps, "step")} left out: a total of 0 cannot be normalized.`;
  if (!points.length) {
    return empty(
      "Nothing to draw",
      left || "No step lies in this range. Widen it, or shorten the step or the lag.",
    );
  }
  const title = titleOf(query, measure);
  return [
    h("h2", title),
    bandChart(points, milliseconds(history.step), title),
    h(
      "small",
      `Each point sums the ${history.step} that starts at its time, in UTC. The band is the 95% interval. `,
      left,
    ),
  ];
}

function titleOf({ a, b, lag, normalize }, measure) {
  const shares = normalize ? ", normalized" : "";
  if (!b && !lag) return `${measure.norm} of ${a}${shares}`;
  return `${measure.distance} between ${a} and ${b ?? "itself"}${lag ? ` ${lag} earlier` : ""}${shares}`;
}
