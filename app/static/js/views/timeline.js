// A stream's history as a chart, above the keys behind the chosen point.

import { collectionPath, get } from "../api.js";
import { inWords, isMultiple, iso } from "../calendar.js";
import { bandChart } from "../charts/band.js";
import { h } from "../dom.js";
import { counted } from "../format.js";
import { answers, measureOf } from "../measure.js";
import { Periods } from "../periods.js";
import { notesOf } from "../ui/estimates.js";
import { empty, load, note } from "../ui/states.js";
import { explanation, heaviestKeys } from "./keys.js";

/**
 * `query` is that of `history`. `at` is the time of the point to start on, by default the last.
 * `few` is how many keys to show at first.
 */
export async function timeline(collection, query, { signal, at, few }) {
  const [measure, calendar] = [measureOf(collection), new Periods(collection)];
  // With no zone at all, weeks would start on Thursday, as 1970 did.
  const timezone = isMultiple("1d", calendar.bucket) && calendar.zone;
  const path = collectionPath(collection.name, "/history");
  const history = await get(path, { ...query, timezone }, signal);
  const steps = stepsOf(history, measure);
  const gaps = steps.filter((step) => step.gap).length;
  if (gaps === steps.length) {
    const why = gaps ? steps[0].gap : "No step lies in this range";
    return [
      empty("Nothing to draw", `${why}. Try another range, step or comparison.`),
      notesOf(history),
    ];
  }
  const keys = h("section.stack.tight", { "aria-label": "Keys behind the point" });
  let latest = new AbortController();
  function onPick(step) {
    latest.abort();
    latest = new AbortController();
    const either = AbortSignal.any([signal, latest.signal]);
    load(keys, either, () =>
      keysAt(collection, calendar, query, history.step, step, { signal: either, few, at }),
    );
  }
  const wanted = steps.findIndex((step) => step.time === at);
  const start = wanted < 0 ? steps.findLastIndex((step) => !step.gap) : wanted;
  const label = titleOf(query, measure);
  const caption = [
    `A point for each ${inWords(history.step).replace(/^an? /, "")}${answers(collection, "keys") ? "; click one for its keys" : ""}.`,
    steps.some((step) => !step.gap && !step.exact) && "Band: 95% interval.",
    gaps &&
      `Gaps: ${counted(gaps, "step")} with ${history.undefined.length ? "a total of 0 to normalize by" : "no events"}.`,
  ];
  return [
    h(
      "figure",
      bandChart(steps, { calendar, step: history.step, label, start, onPick }),
      h("figcaption", h("small", caption.filter(Boolean).join(" "))),
    ),
    notesOf(history),
    keys,
  ];
}

export function titleOf({ a, b, lag, normalize, cumulative }, measure) {
  const shares = normalize ? ", normalized" : "";
  if (!b && !lag)
    return `${measure.norm} of ${a}${cumulative ? ", all events so far" : ""}${shares}`;
  return `${measure.distance} between ${a} and ${b ?? "itself"}${lag ? ` ${inWords(lag)} earlier` : ""}${shares}`;
}

/** Every step in order, as `{time, end}` with an interval, or with the reason for its `gap`. */
function stepsOf(history, measure) {
  const steps = [
    ...history.points.map((point) => ({
      ...(point.empty ? { gap: "No events" } : measure.of(point)),
      time: point.time,
    })),
    ...history.undefined.map((time) => ({ time, gap: "A total of 0 cannot be normalized" })),
  ]
    .map((step) => ({ ...step, time: Date.parse(step.time) }))
    .sort((one, other) => one.time - other.time);
  return steps.map((step, at) => ({ ...step, end: steps[at + 1]?.time ?? Date.parse(history.to) }));
}

async function keysAt(
  collection,
  calendar,
  { a, b, lag, normalize, cumulative },
  duration,
  step,
  options,
) {
  const during = calendar.span(step.time, step.end);
  const heading = (...text) => h("h3", text);
  if (step.gap) return [heading(during), h("p.muted", `${step.gap}.`)];
  const [from, to] = [!cumulative && iso(step.time), iso(step.end)];
  if (!b && !lag) {
    return [
      heading(`Heaviest keys, ${cumulative ? "at the end of " : ""}${during}`),
      await heaviestKeys(collection, { stream: a, from, to }, options.signal),
    ];
  }
  if (!lag) {
    return [
      heading("Keys that differ, ", during),
      await explanation(collection, { a, b, from, to, normalize }, [a, b], {
        ...options,
        withDistance: false,
      }),
    ];
  }
  // The earlier side goes first, so that a rise is positive.
  const start = calendar.shift(step.time, lag, -1);
  const end = calendar.shift(start, duration, 1);
  // In the ranking, the period's own heading has said so already.
  const shortfall =
    !b && step.time !== options.at && calendar.shortfall([step.time, step.end], [start, end]);
  const query = {
    a: b ?? a,
    a_from: iso(start),
    a_to: iso(end),
    b: a,
    b_from: from,
    b_to: to,
    normalize,
  };
  return [
    heading(
      "Keys that changed ",
      h("span.muted", `${during} against ${calendar.span(start, end)}`),
    ),
    shortfall && note({ role: "note" }, shortfall),
    await explanation(collection, query, b ? [b, a] : ["Before", "After"], {
      ...options,
      withDistance: false,
    }),
  ];
}
