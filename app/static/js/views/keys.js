// The keys behind a distance, and the heaviest keys of a stream.

import { collectionPath, get } from "../api.js";
import { barTable } from "../charts/bars.js";
import { fill, h } from "../dom.js";
import { amount, percent, range, signed } from "../format.js";
import { answers, measureOf } from "../measure.js";
import { linkTo } from "../route.js";
import { boundsOf, exactMark, notesOf, valueOf } from "../ui/estimates.js";
import { load } from "../ui/states.js";

// How many keys are shown at first, and once more are asked for.
const [FEW, MANY] = [10, 50];

/**
 * The distance that `query` names, and the keys behind it. `sides` are the headings of its a and b.
 * `withDistance` is false where the distance is shown already.
 */
export async function explanation(
  collection,
  query,
  sides,
  { signal, few = FEW, withDistance = true },
) {
  const measure = measureOf(collection);
  const ask = (route, more) =>
    get(collectionPath(collection.name, route), { ...query, ...more }, signal);
  const headline = (distance) => {
    const interval = withDistance && distance && measure.of(distance);
    return (
      interval &&
      h(
        "p.readout",
        h("span", `${measure.distance} `),
        h("strong", valueOf(interval)),
        " ",
        boundsOf(interval),
      )
    );
  };
  if (!answers(collection, "explain")) {
    const distance = await ask("/distance");
    return [headline(distance), notesOf(distance), noKeyLists("which keys lie behind a distance")];
  }
  const [plain, change] = query.normalize ? [share, (x) => signed(x, share)] : [amount, signed];
  const row = (each) => ({
    ...each,
    value: each.change,
    cells: [
      bounded(each.change, each, change),
      [each.a, each.b].map((value) => h("td.number.muted.wide-only", plain(value))),
      h("td.number.muted.wide-only", each.share === null ? "" : percent(each.share)),
    ],
  });
  return growing(few, signal, async (limit) => {
    const found = await ask("/explain", { limit });
    const headings = [
      h("th.number", query.a === query.b ? "Change" : "Difference"),
      sides.map((side) => h("th.number.wide-only.side", { title: side }, h("bdi", side))),
      h("th.number.wide-only", { title: "The key's part of the whole distance." }, "Share"),
    ];
    const content = [
      headline(found.distance),
      found.keys.length
        ? barTable(found.keys.map(row), "Keys that differ", headings)
        : h("p.muted", "No listed key differs."),
      notesOf(found, found.distance),
    ];
    return [content, found, guarantee(found, "differ by", plain)];
  });
}

/** The heaviest keys of the stream and range that `query` names. */
export async function heaviestKeys(collection, query, signal) {
  if (!answers(collection, "keys"))
    return noKeyLists("a stream's heaviest keys, or those behind a distance");
  return growing(FEW, signal, async (limit) => {
    const found = await get(collectionPath(collection.name, "/keys"), { ...query, limit }, signal);
    const rows = found.keys.map((each) => ({ ...each, cells: bounded(each.value, each, amount) }));
    const content = [
      rows.length
        ? barTable(rows, "Heaviest keys", h("th.number", "Value"))
        : h("p.muted", "No key is listed here."),
      notesOf(found),
    ];
    return [content, found, guarantee(found, "have a size of", amount)];
  });
}

/** What `make(limit)` gives as `[content, answer, footnote]`, with a button that asks for more. */
async function growing(few, signal, make) {
  const region = h("div.stack.tight");
  async function upTo(limit) {
    const [content, found, footnote] = await make(limit);
    const onclick = () => load(region, signal, () => upTo(limit === few ? MANY : few));
    const toggle = h(
      "button.small.quiet",
      { onclick, "data-focus": "more keys" },
      limit === few ? "More keys" : "Fewer keys",
    );
    return [content, h("div.footnote", footnote, found.keys.length >= few && toggle)];
  }
  return fill(region, await upTo(few));
}

const share = (value) => `${amount(Number((100 * value).toPrecision(3)))}%`;

function bounded(value, { lower, upper }, write) {
  const bounds =
    lower === null ? "no bound" : write(lower) !== write(upper) && range({ lower, upper }, write);
  return h("td.number", write(value), bounds && h("small.bounds", ` ${bounds}`));
}

function guarantee({ complete, unlisted }, verb, write) {
  if (complete) return h("small", exactMark(), " No key was ever dropped from the lists.");
  if (unlisted === null) return h("small", "No bounds are known.");
  return h("small", `Bounds always hold. Unlisted keys ${verb} ${write(unlisted)} at most.`);
}

function noKeyLists(what) {
  return h(
    "p.hint",
    `This collection keeps no keys' names, so it cannot show ${what}. `,
    h("a", { href: linkTo({ view: "new" }) }, "Create a collection"),
    " with “Keep key lists” ticked, and add the events to that.",
  );
}
