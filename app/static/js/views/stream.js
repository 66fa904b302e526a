// One stream: its size or entropy, its heaviest keys, and its nearest neighbours.

import { collectionPath, get } from "../api.js";
import { fill, h } from "../dom.js";
import { exact, number } from "../format.js";
import { answers, intervalOf, measureOf } from "../measure.js";
import { pick } from "../route.js";
import { boundsOf, notesOf, valueOf } from "../ui/estimates.js";
import { rangeFields, toolbar } from "../ui/fields.js";
import { load } from "../ui/states.js";
import { heaviestKeys } from "./keys.js";
import { neighborsPanel } from "./neighbors.js";

const figure = (label, value, detail) =>
  h("div.figure", h("dt", label), h("dd", h("strong", value), detail));
const estimated = (label, interval) => figure(label, valueOf(interval), boundsOf(interval));

export function streamPanel(collection) {
  const measure = measureOf(collection);
  const title = h("h2");
  const controls = toolbar(rangeFields(collection));
  const figures = h("div.stack");
  const keys = h("section.stack.tight", { "aria-label": "Heaviest keys" });
  const nearest = answers(collection, "neighbors") && neighborsPanel(collection);
  const rest = h("div.stack.parts", { hidden: true }, nearest.node, keys);
  const node = h(
    "section.card.stack",
    { "aria-label": "Chosen stream", hidden: true },
    h("div.heading", title, controls.node),
    figures,
    rest,
  );

  function show(stream, place, signal) {
    node.hidden = !stream;
    if (!stream) return;
    const query = { stream, ...pick(place, "from", "to") };
    const ask = (name) =>
      answers(collection, name) && get(collectionPath(collection.name, `/${name}`), query, signal);
    controls.show(query);
    fill(title, h("bdi", stream));
    load(figures, signal, async () => {
      const [norm, entropy] = await Promise.all(["norm", "entropy"].map(ask)).catch((error) => {
        // A missing stream or a bad range would otherwise be reported by every part.
        if (!signal.aborted) rest.hidden = true;
        throw error;
      });
      rest.hidden = false;
      nearest.show?.(stream, place, signal);
      load(keys, signal, async () => [
        h("h3", "Heaviest keys"),
        await heaviestKeys(collection, query, signal),
      ]);
      return [
        h(
          "dl.figures",
          entropy && entropyFigures(entropy, measure),
          norm && normFigures(norm, measure),
        ),
        entropy &&
          h(
            "p.muted",
            "A stream spread evenly over its effective number of keys would have the same entropy. This kind of collection has no distances, so it has no neighbours.",
          ),
        notesOf(norm, entropy),
      ];
    });
  }

  return { node, show };
}

function normFigures(norm, measure) {
  // Past 15 digits, JSON's numbers lose some on their way into a browser.
  const total = exact(norm.total);
  const isExact = total.replace(/\D/g, "").length <= 15;
  return [
    estimated(measure.norm, measure.of(norm)),
    measure.rooted && estimated(`Σ|x|^${norm.alpha}`, intervalOf(norm)),
    figure(
      "Total",
      isExact ? total : number(norm.total),
      h("span.muted", `The ${isExact ? "exact " : ""}sum of its deltas`),
    ),
  ];
}

function entropyFigures(entropy, measure) {
  const [estimate, lower, upper] = [entropy.estimate, entropy.lower, entropy.upper].map(Math.exp);
  return [
    estimated(measure.entropy, intervalOf(entropy)),
    entropy.tsallis &&
      estimated(`Tsallis entropy of order ${entropy.alpha}`, intervalOf(entropy, entropy.tsallis)),
    estimated("Effective keys", intervalOf(entropy, { estimate, lower, upper })),
  ];
}
