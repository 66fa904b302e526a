// The form for a new collection.

import { collectionPath, request } from "../api.js";
import { fill, h } from "../dom.js";
import { go, linkTo } from "../route.js";
import { durationInput, field, select, showField } from "../ui/fields.js";
import { failure } from "../ui/states.js";
import { planner } from "./planner.js";

const KINDS = {
  l1: { text: "L1: sum of absolute differences", spec: { alpha: 1 } },
  l2: { text: "L2: Euclidean distance", spec: { alpha: 2 } },
  other: { text: "Another α", spec: {} },
  distinct: { text: "Distinct keys (α = 0)", spec: { alpha: 0 } },
  sparse: { text: "L2 with a sparse projection", spec: { alpha: 2, projection: "sparse" } },
  entropy: { text: "Entropy (skewed projection)", spec: { alpha: 1, projection: "skewed" } },
};

const numberInput = (name, value, min, max, step = 1) =>
  h("input", { type: "number", name, value, min, max, step, required: true });

export function createView() {
  const problem = h("div");
  const form = h(
    "form.card.stack",
    fields(),
    problem,
    h("div", h("button.primary", "Create collection")),
  );
  const controls = form.elements;
  const plan = planner((k) => {
    controls.k.value = k;
    update();
  });

  function update() {
    showField(controls.alpha, controls.kind.value === "other");
    showField(controls.sparsity, controls.kind.value === "sparse");
    showField(controls.retention, controls.bucket.value !== "");
    plan.show(specIn(form));
  }

  form.addEventListener("input", update);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const name = controls.collection.value;
    try {
      await request("PUT", collectionPath(name), { json: specIn(form) });
      go(linkTo({ collection: name, view: "upload" }));
    } catch (error) {
      fill(problem, failure(error));
    }
  });
  const node = h(
    "div.stack",
    h("h1", { tabindex: -1 }, "New collection"),
    h("div.halves", form, plan.node),
  );
  return { title: "New collection", node, show: update };
}

function fields() {
  const name = h("input", {
    name: "collection",
    required: true,
    pattern: "[A-Za-z0-9][A-Za-z0-9_.\\-]{0,63}",
    autocomplete: "off",
    autocapitalize: "off",
  });
  const kinds = Object.entries(KINDS).map(([kind, { text }]) => [kind, text]);
  return [
    field("Name", name, "Letters, digits, dots, hyphens and underscores."),
    field(
      "Measure",
      select("kind", kinds),
      "Neither this nor k can change once the collection exists.",
    ),
    field(
      "α",
      numberInput("alpha", 1.5, 0.05, 2, "any"),
      "A lower α gives large values less weight.",
    ),
    field(
      "Sparsity",
      numberInput("sparsity", 3, 1, 2 ** 20),
      "One entry in this many is not zero.",
    ),
    field(
      "k",
      numberInput("k", 256, 8, 16_384),
      "Entries in a sketch. Four times as many halve the error.",
    ),
    field(
      "Time bucket",
      durationInput("bucket", { placeholder: "none" }),
      "Such as 1h or 1d. Drift and time ranges need one.",
    ),
    field(
      "Retention",
      durationInput("retention", { placeholder: "for ever" }),
      "Counted back from now. Older events are skipped.",
    ),
    h(
      "details",
      h("summary", "Seed and precision"),
      h(
        "div.columns",
        field(
          "Seed",
          numberInput("seed", 0, 0, Number.MAX_SAFE_INTEGER),
          "Only sketches with one seed merge.",
        ),
        field("Decimals", numberInput("decimals", 6, 0, 18), "Deltas are rounded to these."),
      ),
    ),
  ];
}

function specIn(form) {
  const {
    collection: _,
    kind,
    bucket,
    retention,
    ...numbers
  } = Object.fromEntries(new FormData(form));
  return {
    ...Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, Number(value)])),
    ...KINDS[kind].spec,
    window: bucket ? { bucket, retention: retention || null } : null,
  };
}
