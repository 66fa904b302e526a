// The entropies of chosen streams, side by side.

import { collectionPath, get } from "../api.js";
import { intervalTable } from "../charts/intervals.js";
import { h } from "../dom.js";
import { sentence } from "../format.js";
import { intervalOf, measureOf } from "../measure.js";
import { linkTo, pick } from "../route.js";
import { chooser } from "../ui/chooser.js";
import { notesOf } from "../ui/estimates.js";
import { rangeFields, toolbar } from "../ui/fields.js";
import { empty, load } from "../ui/states.js";

export function entropiesView(collection) {
  const streams = chooser(collection);
  const controls = toolbar(rangeFields(collection));
  const region = h("div.stack");

  async function row(stream, query, signal) {
    const known = { name: stream, href: linkTo({ collection: collection.name, stream, ...query }) };
    try {
      const path = collectionPath(collection.name, "/entropy");
      const answer = await get(path, { stream, ...query }, signal);
      return { ...known, interval: intervalOf(answer), note: answer.note };
    } catch (error) {
      // One stream with no entropy should not hide the others.
      if (!["not_applicable", "stream_not_found"].includes(error.code)) throw error;
      return { ...known, problem: sentence(error.message) };
    }
  }

  function show(place, signal) {
    const query = pick(place, "from", "to");
    controls.show(query);
    load(region, signal, async () => {
      const { names } = await streams.resolve(place, signal);
      if (!names.length)
        return empty(
          "Choose some streams",
          "Add them by name, or several at once by the start of their names.",
        );
      const rows = await Promise.all(names.map((name) => row(name, query, signal)));
      const height = ({ interval }) => interval?.estimate ?? -1;
      rows.sort((a, b) => height(b) - height(a));
      return [intervalTable(rows, measureOf(collection).entropy), notesOf(rows)];
    });
  }

  return {
    node: h("section.card.stack", h("div.options", streams.node, controls.node), region),
    show,
  };
}
