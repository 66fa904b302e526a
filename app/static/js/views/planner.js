// What k buys in error, and what it costs in bytes.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { bytes, percent, whole } from "../format.js";
import { field, select } from "../ui/fields.js";
import { load } from "../ui/states.js";

const ERRORS = [0.5, 0.3, 0.2, 0.15, 0.1, 0.05, 0.03];
const CONFIDENCES = [
  ["0.95", "95%"],
  ["0.9", "90%"],
  ["0.99", "99%"],
];
// Plans take a moment, so none is asked for while a number is still being typed.
const PAUSE_MS = 200;

export function planner(choose) {
  const confidence = select("confidence", CONFIDENCES);
  const streams = h("input", { type: "number", min: 2, step: 1, placeholder: "2" });
  const controls = h(
    "div.columns",
    { oninput: () => show(spec, kind) },
    field("Confidence", confidence),
    field("Streams", streams, "To hold for all their pairs at once."),
  );
  const region = h("div.stack");
  let [spec, kind] = [null, null];
  let timer = null;
  let latest = new AbortController();
  let cached = {};

  async function plans(signal) {
    const query = { alpha: spec.alpha, confidence: confidence.value, streams: streams.value };
    const id = JSON.stringify(query);
    if (cached.id !== id) {
      const asked = ERRORS.map((epsilon) => get("v1/plan", { ...query, epsilon }, signal));
      cached = { id, plans: await Promise.all(asked) };
    }
    return cached.plans;
  }

  /** `chosen` is one of the form's `KINDS`. */
  function show(given, chosen) {
    [spec, kind] = [given, chosen];
    clearTimeout(timer);
    latest.abort();
    const { signal } = (latest = new AbortController());
    const rule = spec.k > 0 ? kind.rule?.(spec) : "Give k to see what it buys.";
    controls.hidden = Boolean(rule);
    if (rule) fill(region, h("p.lead", rule)).removeAttribute("aria-busy");
    else
      timer = setTimeout(load, PAUSE_MS, region, signal, async () =>
        ladder(spec, kind, await plans(signal), choose),
      );
  }

  return {
    node: h(
      "section.card.stack",
      { "aria-label": "Planner" },
      h("h2", "What k buys"),
      controls,
      region,
    ),
    show,
  };
}

function ladder(spec, kind, plans, choose) {
  const entryBytes = plans[0].bytes_per_stream / (plans[0].k + 1);
  const size = (k) => bytes(entryBytes * (k + 1));
  const rungs = plans.map((plan) => ({ ...plan, k: kind.rung?.(plan, spec) ?? plan.k }));
  // Error falls as the square root of k, so the nearest rung places any other k.
  const gap = (rung) => Math.abs(Math.log(rung.k / spec.k));
  const nearest = rungs.reduce((best, rung) => (gap(rung) < gap(best) ? rung : best));
  const error = nearest.epsilon * Math.sqrt(nearest.k / spec.k);
  const action = ({ k, max_k: most, epsilon }) =>
    k > most
      ? h("span.muted", "too large")
      : h(
          "button.small",
          { onclick: () => choose(k), "aria-label": `Use k = ${k}`, "data-focus": epsilon },
          "Use",
        );
  const row = (rung) =>
    h(
      rung.k === spec.k ? "tr.chosen" : "tr",
      h("th", { scope: "row" }, `±${percent(rung.epsilon)}`),
      h("td.number", whole(rung.k)),
      h("td.number", size(rung.k)),
      h("td.wide-only.fill", h("div.bar", { style: { "--share": rung.k / rungs.at(-1).k } })),
      h("td.number", action(rung)),
    );
  const head = h(
    "tr",
    h("th", "Error"),
    h("th.number", "k"),
    h("th.number", "Sketch"),
    h("td.wide-only"),
    h("td"),
  );
  return [
    h(
      "p.lead",
      `With k = ${whole(spec.k)}, estimates are within `,
      h("strong", `${nearest.k === spec.k ? "" : "about "}±${percent(error)}`),
      ` with ${percent(nearest.confidence)} confidence. A stream takes `,
      h("strong", size(spec.k)),
      spec.window ? " for each bucket." : ".",
    ),
    h("table", h("thead", head), h("tbody", rungs.map(row))),
    spec.alpha > 1 &&
      h(
        "small",
        `The errors are of Σ|x|^${spec.alpha}. Those of its root are about ${spec.alpha} times smaller.`,
      ),
    kind.caveat && h("small", kind.caveat),
    spec.keep_keys > 0 &&
      h(
        "small",
        "Key lists come on top of this. While a stream has no more keys than are kept, its answers are exact.",
      ),
  ];
}
