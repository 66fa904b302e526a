// Chooses a set of streams, kept in the URL as `stream=a&stream=b`.

import { streamNames } from "../api.js";
import { fill, h } from "../dom.js";
import { whole } from "../format.js";
import { go, linkWith } from "../route.js";
import { load } from "./states.js";
import { streamField } from "./stream-input.js";

// Past this, a heat map's labels no longer fit beside its cells.
const MOST = 80;
const BY_DEFAULT = 40;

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

  /** The streams that the URL names, or else the first few. */
  async function resolve(place, signal) {
    chosen = [...new Set(place.getAll("stream"))].slice(0, MOST);
    if (!chosen.length && !place.has("cleared")) {
      chosen = (await streamNames(collection, { limit: BY_DEFAULT }, signal)).names;
    }
    fill(summary, `Choose streams: ${whole(chosen.length)} of ${whole(collection.streams)}`);
    fill(chips, chosen.map(chip));
    if (chosen.length < 2) node.open = true;
    return chosen;
  }

  return { node, resolve };
}
