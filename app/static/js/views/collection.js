// The frame around every view of one collection: its spec, its tabs and its deletion.

import { collectionPath, get, request } from "../api.js";
import { fill, h } from "../dom.js";
import { counted } from "../format.js";
import { answers } from "../measure.js";
import { go, linkTo } from "../route.js";
import { ask } from "../ui/dialog.js";
import { field } from "../ui/fields.js";
import { failure, noStreams } from "../ui/states.js";
import { changesView } from "./changes.js";
import { driftView } from "./drift.js";
import { entropiesView } from "./entropies.js";
import { heatmapView } from "./heatmap.js";
import { specFacts } from "./spec.js";
import { streamsView } from "./streams.js";
import { uploadView } from "./upload.js";

// A tab is shown if the collection answers any of its `needs`. The first one shown is the default.
const TABS = [
  { view: "changes", text: "What changed", build: changesView, needs: ["drift"] },
  { view: "streams", text: "Streams", build: streamsView },
  { view: "heatmap", text: "Heat map", build: heatmapView, needs: ["pairwise"] },
  { view: "compare", text: "Compare", build: entropiesView, needs: ["entropy"] },
  // With no window this tab says how to get one.
  { view: "drift", text: "Drift", build: driftView, needs: ["history", "distance"] },
  { view: "upload", text: "Add data", build: uploadView },
];

export function collectionView(collection, wanted) {
  const { name } = collection;
  const tabs = TABS.filter(
    ({ needs }) => needs?.some((query) => answers(collection, query)) ?? true,
  );
  const tab = tabs.find(({ view }) => view === wanted) ?? tabs[0];
  const spec = h("div.spec", specFacts(collection));
  const problem = h("div");
  const report = (error) => fill(problem, failure(error));
  const refresh = () =>
    get(collectionPath(name)).then(
      (fresh) => fill(spec, specFacts(Object.assign(collection, fresh))),
      () => {},
    );
  const usable = collection.streams || tab.view === "upload";
  const inner = usable ? tab.build(collection, refresh) : { node: noStreams(collection) };
  const link = (each) =>
    h(
      "a",
      {
        href: linkTo({ collection: name, view: each.view }),
        "aria-current": each === tab && "page",
      },
      each.text,
    );
  const onclick = () => remove(collection).catch(report);
  const node = h(
    "div.stack",
    h("div.heading", h("h1", name), spec, h("button.quiet", { onclick }, "Delete…")),
    problem,
    h("nav.tabs", { "aria-label": "Views" }, tabs.map(link)),
    inner.node,
  );
  return { title: `${tab.text} · ${name}`, node, show: inner.show };
}

async function remove({ name, streams }) {
  const pattern = name.replaceAll(".", "\\.");
  const input = h("input", {
    required: true,
    pattern,
    title: name,
    autocomplete: "off",
    autocapitalize: "off",
  });
  const content = [
    h("p", `This deletes ${counted(streams, "stream")} and cannot be undone.`),
    field("Type the collection's name", input),
  ];
  if (!(await ask(`Delete ${name}?`, content, "Delete collection", { danger: true }))) return;
  await request("DELETE", collectionPath(name));
  go("#", { replace: true });
}
