// Stream search, a page at a time, beside the chosen stream.

import { streamNames } from "../api.js";
import { h } from "../dom.js";
import { go, linkWith, pick } from "../route.js";
import { field } from "../ui/fields.js";
import { load } from "../ui/states.js";
import { streamPanel } from "./stream.js";

const PAGE = 15;

export function streamsView(collection) {
  const oninput = () =>
    go(linkWith({ view: "streams", prefix: search.value, cursor: null }), { replace: true });
  const search = h("input", {
    type: "search",
    placeholder: "Starts with…",
    autocapitalize: "off",
    oninput,
  });
  const list = h("div.stack");
  const panel = streamPanel(collection);
  // Cursors only lead forward, so the way back is remembered.
  const before = new Map();

  function show(place, signal) {
    const { prefix, cursor, stream } = pick(place, "prefix", "cursor", "stream");
    if (search.value !== (prefix ?? "")) search.value = prefix ?? "";
    load(list, signal, async () => {
      const { names, next } = await streamNames(
        collection,
        { prefix, cursor, limit: PAGE },
        signal,
      );
      const shown = stream ?? names[0];
      panel.show(shown, place, signal);
      if (!names.length)
        return h("p.muted", `No stream starts with “${prefix ?? ""}”. Case matters.`);
      if (next) before.set(next, cursor);
      const item = (name) =>
        h(
          "li",
          h(
            "a",
            {
              href: linkWith({ stream: name }),
              "aria-current": name === shown && "true",
              "data-focus": `stream ${name}`,
            },
            h("bdi", name),
          ),
        );
      const turn = (text, to) =>
        h("a.button.small", { href: linkWith({ cursor: to }), "data-focus": text }, text);
      return [
        h("ul.names", names.map(item)),
        (cursor || next) &&
          h(
            "nav.spread",
            { "aria-label": "Pages" },
            cursor
              ? turn(before.has(cursor) ? "Previous" : "First", before.get(cursor))
              : h("span"),
            next && turn("Next", next),
          ),
      ];
    });
  }

  const finder = h(
    "section.card.stack",
    { "aria-label": "Streams" },
    field("Search streams", search),
    list,
  );
  return { node: h("div.sidebar", finder, panel.node), show };
}
