// What a region shows in place of an answer: that it is loading, is empty, or has failed.

import { ApiError, collectionPath } from "../api.js";
import { fill, h } from "../dom.js";
import { sentence } from "../format.js";
import { linkTo } from "../route.js";

export const empty = (title, text, action) => h("div.empty", h("h3", title), h("p", text), action);

export const note = (...content) => h("div.notice", ...content);

export function failure(error, retry) {
  if (!(error instanceof ApiError) && error.name !== "AbortError") console.error(error);
  const locked = error.status === 401;
  // Asking again cannot mend what the service has judged to be wrong.
  const mayPass = ![400, 404, 409, 413, 422].includes(error.status);
  return h(
    "div.notice.error",
    { role: "alert" },
    h("p", locked ? "This service needs an API key." : sentence(error.message)),
    retry &&
      mayPass &&
      h("button", { type: "button", onclick: retry }, locked ? "Enter key" : "Try again"),
  );
}

export function noStreams(collection) {
  const href = linkTo({ collection: collection.name, view: "upload" });
  return empty(
    "No streams yet",
    `A stream appears with its first event. Add a file, or POST events to ${new URL(collectionPath(collection.name, "/updates"), location)}`,
    h("a.button.primary", { href }, "Add a file"),
  );
}

/** Fills `region` with what `make` resolves to. The old content stays, dimmed, until then. */
export async function load(region, signal, make) {
  region.setAttribute("aria-busy", "true");
  if (!region.firstChild) fill(region, h("p.muted", "Loading…"));
  const content = await make().catch((error) => failure(error, () => load(region, signal, make)));
  if (signal?.aborted) return;
  const hadFocus = region.contains(document.activeElement);
  const name = document.activeElement.dataset.focus;
  fill(region, content).removeAttribute("aria-busy");
  if (hadFocus) refocus(region, name);
}

/** A keyboard user stays on the control with the same `data-focus`, or else in the region. */
function refocus(region, name) {
  const twin = [...region.querySelectorAll("[data-focus]")].find((e) => e.dataset.focus === name);
  region.tabIndex = -1;
  (twin ?? region).focus({ preventScroll: true });
}
