// What became of a file: its receipt, or how far it got.

import { h } from "../dom.js";
import { counted, sentence, whole } from "../format.js";
import { answers } from "../measure.js";
import { linkTo } from "../route.js";
import { facts } from "../ui/fields.js";
import { note } from "../ui/states.js";

/** `respell` puts a message's advice in the page's words. */
export function receiptOf(collection, { receipt, parts }, respell) {
  const list = (title, lines) =>
    lines.length > 0 &&
    note(
      h("strong", title),
      h(
        "ul",
        lines.map((line) => h("li", sentence(respell(line)))),
      ),
    );
  return h(
    "section.stack",
    { "aria-label": "Receipt" },
    h("h2", `${counted(receipt.applied, "event")} stored`),
    facts([
      ["Streams", `${parts > 1 ? "at least " : ""}${whole(receipt.streams)}`],
      ["Skipped rows", whole(receipt.skipped)],
      ["Rounded deltas", whole(receipt.rounded)],
      parts > 1 && ["Parts", whole(parts)],
    ]),
    list("Why rows were skipped", receipt.causes),
    list("Worth checking", receipt.warnings),
    h(
      "div",
      h(
        "a.button.primary",
        { href: linkTo({ collection: collection.name }) },
        answers(collection, "drift") ? "See what changed" : "See the streams",
      ),
    ),
  );
}

export function storedSoFar({ parts, lines, receipt, inDoubt }) {
  const stored = parts
    ? `The file is stored up to line ${whole(lines)}: ${counted(receipt.applied, "event")}.`
    : !inDoubt && "Nothing was stored.";
  const doubt =
    inDoubt &&
    `${parts ? "The next part" : "What was sent"} was not confirmed, and may be stored: resume while the service still remembers it, for a day by default.`;
  const resume = (parts || inDoubt) && "Resume sends the rest and counts nothing twice.";
  const edit = parts && !inDoubt && "If you edit the file instead, take out the stored rows first.";
  return h("p", [stored, doubt, resume, edit].filter(Boolean).join(" "));
}
