// The list of collections.

import { get } from "../api.js";
import { h } from "../dom.js";
import { linkTo } from "../route.js";
import { empty, load } from "../ui/states.js";
import { specFacts } from "./spec.js";

export function collectionsView() {
  const region = h("div");
  const create = (text) => h("a.button.primary", { href: linkTo({ view: "new" }) }, text);
  const heading = h(
    "div.heading",
    h("h1", { tabindex: -1 }, "Collections"),
    create("New collection"),
  );
  const show = (_place, signal) =>
    load(region, signal, async () => {
      const { collections } = await get("v1/collections", {}, signal);
      if (collections.length) return h("ul.cards", collections.map(card));
      return empty(
        "No collections yet",
        "A collection holds streams that can be compared with each other. Each stream is kept as a sketch of a fixed size, however many keys it has.",
        create("Create the first"),
      );
    });
  return { title: "Collections", node: h("div.stack", heading, region), show };
}

function card(collection) {
  const link = h("a", { href: linkTo({ collection: collection.name }) }, collection.name);
  return h("li.card.stack", h("h2", link), specFacts(collection));
}
