// Distances among chosen streams.

import { collectionPath, get, request } from "../api.js";
import { heatmap } from "../charts/heatmap.js";
import { fill, h } from "../dom.js";
import { number, range } from "../format.js";
import { measureOf } from "../measure.js";
import { linkTo, pick } from "../route.js";
import { chooser } from "../ui/chooser.js";
import { normalizeBox, rangeFields, toolbar } from "../ui/fields.js";
import { empty, load } from "../ui/states.js";

export function heatmapView(collection) {
  const measure = measureOf(collection);
  const streams = chooser(collection);
  const controls = toolbar(rangeFields(collection), normalizeBox(measure));
  const region = h("div");

  function show(place, signal) {
    const query = pick(place, "from", "to", "normalize");
    controls.show(query);
    load(region, signal, async () => {
      const names = await streams.resolve(place, signal);
      if (names.length < 2)
        return empty(
          "Choose two streams or more",
          "Add them by name, or several at once by the start of their names.",
        );
      const path = collectionPath(collection.name, "/pairwise");
      const matrix = await request("POST", path, { query, json: { streams: names }, signal });
      return figure(collection, measure, matrix, query);
    });
  }

  return {
    node: h("section.card.stack", h("div.options", streams.node, controls.node), region),
    show,
  };
}

function figure(collection, measure, matrix, query) {
  const pointed = h("div.pair");
  const picked = h("div.pair", { role: "status" });
  let latest = new AbortController();
  const link = (stream) =>
    h("a", { href: linkTo({ collection: collection.name, stream, ...query }) }, h("bdi", stream));
  let pickedPair = [];
  const onPoint = (a, b, value) => {
    pointed.hidden = a === pickedPair[0] && b === pickedPair[1];
    fill(pointed, h("p", h("bdi", a), " and ", h("bdi", b)), h("strong", number(value)));
  };
  const onPick = (a, b) => {
    pickedPair = [a, b];
    pointed.hidden = true;
    latest.abort();
    const { signal } = (latest = new AbortController());
    load(picked, signal, async () => {
      const answer = await get(
        collectionPath(collection.name, "/distance"),
        { a, b, ...query },
        signal,
      );
      const interval = measure.of(answer);
      return [
        h("p", link(a), " and ", link(b)),
        h("strong", number(interval.estimate)),
        h("p.muted", `95% interval ${range(interval)}`),
        answer.note && h("small", answer.note),
      ];
    });
  };
  const { node, legend } = heatmap({
    names: matrix.streams,
    distances: matrix.distances.map((row) => row.map(measure.scale)),
    label: query.normalize ? `${measure.distance} of shares` : measure.distance,
    onPoint,
    onPick,
  });
  const help = h(
    "p.muted",
    "Streams are ordered by clustering, so like ones form blocks on the diagonal. Point at a cell, or use the arrow keys, for its value. Click or press Enter for its interval.",
  );
  return h("div.with-aside", node, h("aside.stack", legend, help, picked, pointed));
}
