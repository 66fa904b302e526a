// One stream: its norm or entropy with the interval, and its nearest neighbours.

import { collectionPath, get } from "../api.js";
import { intervalTable } from "../charts/intervals.js";
import { fill, h } from "../dom.js";
import { exact, number, range } from "../format.js";
import { measureOf } from "../measure.js";
import { linkTo, linkWith, pick } from "../route.js";
import { normalizeBox, rangeFields, toolbar } from "../ui/fields.js";
import { load, note } from "../ui/states.js";

const NEIGHBORS = 10;

const figure = (label, value, detail) =>
  h("div.figure", h("dt", label), h("dd", h("strong", value), h("span.muted", detail)));
const estimated = (label, interval) =>
  figure(label, number(interval.estimate), `95% interval ${range(interval)}`);

export function streamPanel(collection) {
  const measure = measureOf(collection);
  const title = h("h2");
  const controls = toolbar(rangeFields(collection), normalizeBox(measure));
  const [figures, nearest] = [h("div.stack"), h("div.stack")];
  const node = h(
    "section.card.stack",
    { "aria-label": "Chosen stream", hidden: true },
    h("div.heading", title, controls.node),
    figures,
    nearest,
  );

  function show(stream, place, signal) {
    node.hidden = !stream;
    if (!stream) return;
    const options = pick(place, "from", "to", "normalize");
    const ask = (route, more) =>
      get(collectionPath(collection.name, route), { stream, ...options, ...more }, signal);
    controls.show(options);
    fill(title, h("bdi", stream));
    load(figures, signal, async () => {
      if (measure.isEntropy) return entropyFigures(await ask("/entropy"), measure);
      // A normalized norm says little, so only the neighbours follow that option.
      const norm = await ask("/norm", { normalize: null }).catch((error) => {
        if (!signal.aborted) fill(nearest);
        throw error;
      });
      load(nearest, signal, async () => {
        const { neighbors } = await ask("/neighbors", { limit: NEIGHBORS });
        return neighborList(collection, measure, stream, neighbors, options);
      });
      return normFigures(norm, measure);
    });
  }

  return { node, show };
}

function normFigures(norm, measure) {
  // Past 15 digits, JSON's numbers lose some on their way into a browser.
  const total = exact(norm.total);
  const isExact = total.replace(/\D/g, "").length <= 15;
  return [
    h(
      "dl.figures",
      estimated(measure.norm, measure.of(norm)),
      measure.rooted && estimated(`Σ|x|^${norm.alpha}`, norm),
      figure(
        "Total",
        isExact ? total : number(norm.total),
        `The ${isExact ? "exact " : ""}sum of its deltas`,
      ),
    ),
    norm.note && note(norm.note),
  ];
}

function entropyFigures(entropy, measure) {
  const [estimate, lower, upper] = [entropy.estimate, entropy.lower, entropy.upper].map(Math.exp);
  return [
    h(
      "dl.figures",
      estimated(measure.norm, entropy),
      estimated("Effective keys", { estimate, lower, upper }),
    ),
    h(
      "p.muted",
      "A stream spread evenly over its effective number of keys would have the same entropy. An entropy collection has no distances, so it has no neighbours.",
    ),
  ];
}

function neighborList(collection, measure, stream, neighbors, options) {
  const heading = h("h3", "Nearest neighbours");
  if (!neighbors.length)
    return [heading, h("p.muted", "There is no other stream to compare with.")];
  const rows = neighbors.map((each) => ({
    name: each.stream,
    href: linkWith({ stream: each.stream }),
    interval: measure.of(each),
  }));
  const link = (text, values) =>
    h("a.button", { href: linkTo({ collection: collection.name, ...values, ...options }) }, text);
  return [
    heading,
    intervalTable(rows, measure.distance),
    h(
      "div.row",
      link("Heat map of these", {
        view: "heatmap",
        stream: [stream, ...rows.map((row) => row.name)],
      }),
      collection.window && link("Drift of this stream", { view: "drift", a: stream }),
    ),
  ];
}
