// Chooses a set of streams, kept in the URL as `stream=a&stream=b`.

import { streamNames } from "../api.js";
import { fill, h } from "../dom.js";
import { whole } from "../format.js";
import { go, linkWith, pick } from "../route.js";
import { largestStreams } from "../totals.js";
import { load } from "./states.js";
import { streamField } from "./stream-input.js";

// Past this, a heat map's labels no longer fit beside its cells.
const MOST = 80;
const BY_DEFAULT = 30;
// Up to this many streams, totals are read even when the URL names the streams to show.
const CHEAP_TOTALS = 1000;

export function chooser(collection) {
  let chosen = [];
  const summary = h("summary", "Streams");
  const chips = h("ul.chips");
  const status = h("div", { role: "status" });
  const { node: box, input } = streamField(collection, "Name, or the start of several", {});
  const choose = (names) => go(linkWith({ stream: names, cleared: !names.length }));

  async function add() {
    const prefix = input.value;
    const { names, next } = await streamNames(collection, { prefix, limit: MOST });
    if (!names.length) return h("p.muted", `No stream starts with “${prefix}”.`);
    const wanted = names[0] === prefix ? [prefix] : names;
    const all = [...new Set([...chosen, ...wanted])];
    input.value = "";
    choose(all.slice(0, MOST));
    const cut = all.length > MOST || (next && wanted === names);
    return cut && h("p.muted", `At most ${MOST} streams are shown at once.`);
  }

  const onsubmit = (event) => {
    event.preventDefault();
    load(status, null, add);
  };
  const clear = h("button", { type: "button", onclick: () => choose([]) }, "Clear");
  const form = h("form.toolbar", { onsubmit }, box, h("button", "Add"), clear);
  const node = h("details.chooser", summary, h("div.stack", form, status, chips));

  const chip = (name) => {
    const onclick = () => {
      input.focus({ preventScroll: true });
      choose(chosen.filter((other) => other !== name));
    };
    return h("li", h("button", { onclick, "aria-label": `Remove ${name}` }, h("bdi", name), " ×"));
  };

  /** `{names, totals}`: the streams that the URL names, or else the largest in its range. */
  async function resolve(place, signal) {
    const named = [...new Set(place.getAll("stream"))].slice(0, MOST);
    const byDefault = !named.length && !place.has("cleared");
    const largest =
      (byDefault || collection.streams <= CHEAP_TOTALS) &&
      (await largestStreams(collection, pick(place, "from", "to"), signal));
    chosen = byDefault ? largest.names.slice(0, BY_DEFAULT) : named;
    const which = byDefault && chosen.length < collection.streams ? "the largest " : "";
    const among =
      byDefault && largest.partial
        ? `the first ${whole(largest.names.length)} by name`
        : whole(collection.streams);
    fill(summary, `Choose streams: ${which}${whole(chosen.length)} of ${among}`);
    fill(chips, chosen.map(chip));
    if (chosen.length < 2) node.open = true;
    return { names: chosen, totals: largest ? chosen.map((name) => largest.totals.get(name)) : [] };
  }

  return { node, resolve };
}
