// An estimate with its interval, or an exact value marked as exact, and the notes on an answer.

import { h } from "../dom.js";
import { amount, number, range, whole } from "../format.js";
import { linkWith } from "../route.js";
import { note } from "./states.js";

// From this ratio of totals up, distances say more about volume than about the mix of keys.
const WIDE_RATIO = 10;

export const exactMark = () =>
  h("span.exact", { title: "Worked out from complete key lists, not estimated." }, "exact");

export const valueOf = ({ estimate, exact }) => (exact ? amount : number)(estimate);

/** `lead` goes before the bounds, where no heading says what they are. */
export const boundsOf = (interval, lead = "95% interval ", write = number) =>
  interval.exact ? exactMark() : h("span.muted", lead + range(interval, write));

/** The notes of some answers, each only once. */
export function notesOf(...all) {
  const texts = [...new Set(all.flat().map((answer) => answer?.note))].filter(Boolean);
  // An answer's own note may repeat those of its parts.
  const distinct = texts.filter(
    (text) => !texts.some((other) => other !== text && other.includes(text)),
  );
  return (
    distinct.length > 0 &&
    note(
      { role: "note" },
      distinct.map((text) => h("p", text)),
    )
  );
}

/** Offers to normalize a view of streams with these totals, if they differ widely. */
export function suggestNormalizing(collection, query, totals) {
  const known = totals.filter((total) => total > 0);
  const ratio = Math.max(...known) / Math.min(...known);
  if (!collection.normalizes || query.normalize || !(ratio >= WIDE_RATIO)) return null;
  return h(
    "p.hint",
    `The largest of these streams has ${whole(ratio)} times the volume of the smallest, so the distances mostly show size. `,
    h("a", { href: linkWith({ normalize: "true" }) }, "Compare their mix of keys instead"),
  );
}
