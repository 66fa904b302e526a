// Keeps the screen in step with the URL.
//
// A view is a function that returns `{node, title, show(place, signal)}`. It is built once, then
// shown again for each change of its parameters, so that its controls keep their focus.

import { collectionPath, get } from "./api.js";
import { h } from "./dom.js";
import { watchKey } from "./key.js";
import { here } from "./route.js";
import { failure } from "./ui/states.js";
import { collectionView } from "./views/collection.js";
import { collectionsView } from "./views/collections.js";
import { createView } from "./views/create.js";

const main = document.querySelector("main");
let current = null;
let leaving = new AbortController();

/** A link that names a stream, or a page of them, needs no view. */
const viewIn = (place) =>
  place.get("view") ?? (["stream", "cursor"].some((name) => place.has(name)) ? "streams" : null);

async function build(place, signal) {
  const name = place.get("collection");
  if (name) return collectionView(await get(collectionPath(name), {}, signal), viewIn(place));
  return place.get("view") === "new" ? createView() : collectionsView();
}

function failedView(error) {
  const back = h("a", { href: "#" }, "All collections");
  const heading = h("h1", { tabindex: -1 }, "This collection cannot be shown");
  return { title: "Error", node: h("div.stack", heading, failure(error, render), back) };
}

async function render() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const place = here();
  const id = JSON.stringify([place.get("collection"), viewIn(place)]);
  if (current?.id !== id) {
    const view = await build(place, signal).then((built) => ({ ...built, id }), failedView);
    if (signal.aborted) return;
    main.replaceChildren(view.node);
    document.title = `${view.title} · Sketchcore`;
    if (current) (main.querySelector("[aria-current=page]") ?? main.querySelector("h1")).focus();
    current = view;
  }
  current.show?.(place, signal);
}

addEventListener("hashchange", render);
// A file dropped beside its target would otherwise replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}
watchKey(document.querySelector("#forget-key"));
render();
