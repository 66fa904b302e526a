// A text box that suggests stream names.

import { streamNames } from "../api.js";
import { fill, h, newId } from "../dom.js";
import { field } from "./fields.js";

const SUGGESTIONS = 50;

export function streamField(collection, label, attributes) {
  const list = h("datalist", { id: newId() });
  const input = h("input", {
    list: list.id,
    autocomplete: "off",
    autocapitalize: "off",
    ...attributes,
  });
  let latest = new AbortController();
  const suggest = () => {
    latest.abort();
    latest = new AbortController();
    streamNames(collection, { prefix: input.value, limit: SUGGESTIONS }, latest.signal).then(
      ({ names }) =>
        fill(
          list,
          names.map((value) => h("option", { value })),
        ),
      () => {}, // The box works without suggestions, and the view reports a failing service.
    );
  };
  input.addEventListener("input", suggest);
  input.addEventListener("focus", suggest, { once: true });
  const node = field(label, input);
  node.append(list);
  return { node, input };
}
