// Labelled controls, and forms whose values live in the URL.

import { DURATION_PATTERN, isMultiple } from "../calendar.js";
import { h, newId } from "../dom.js";
import { go, linkWith } from "../route.js";

// The list that belongs to an input, which `field` places beside it.
const suggestions = new WeakMap();

/** Offers some `[value, text]` choices for an input, which still takes any other value. */
export function suggesting(input, choices) {
  const list = h("datalist", { id: newId() }, options(choices));
  input.setAttribute("list", list.id);
  suggestions.set(input, list);
  return input;
}

export function field(label, control, hint) {
  control.id = newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h(
    "div.field",
    h("label", { for: control.id }, label),
    control,
    suggestions.get(control),
    help,
  );
}

/** A hidden field is also disabled, so that it is neither validated nor submitted. */
export function showField(control, shown) {
  control.closest(".field").hidden = control.disabled = !shown;
}

/** A choice is `[value, text]`, and may add another spelling that the service uses for the value. */
export const options = (choices) =>
  choices.map(([value, text, alias]) => h("option", { value, "data-alias": alias }, text));
export const select = (name, pairs) => h("select", { name }, options(pairs));

export const checkbox = (name, label, title) =>
  h("label.check", { title }, h("input", { type: "checkbox", name, value: "true" }), label);

export const durationInput = (name, attributes) =>
  h("input.short", {
    name,
    pattern: DURATION_PATTERN,
    title: "A whole number and s, m, h, d, w, mo or y, such as 15m or 3mo.",
    autocapitalize: "off",
    ...attributes,
  });

export const zoneInput = (placeholder) =>
  suggesting(
    h("input", { name: "timezone", placeholder, autocomplete: "off", autocapitalize: "off" }),
    Intl.supportedValuesOf("timeZone").map((zone) => [zone]),
  );

export const normalizeBox = (collection) =>
  collection.normalizes &&
  checkbox("normalize", "Normalize", "Divide each stream by its total: compare mix, not volume.");

export function rangeFields({ window }) {
  if (!window) return [];
  const type = isMultiple(window.bucket, "1d") ? "date" : "datetime-local";
  const min = type === "date" ? "1000-01-01" : "1000-01-01T00:00";
  return [
    field(`From (${window.timezone ?? "UTC"})`, h("input", { type, min, name: "from" })),
    field("Before", h("input", { type, min, name: "to" })),
  ];
}

/** A row of controls, each the URL parameter of its name. `show(values)` sets them. */
export function toolbar(...fields) {
  const named = () => [...node.elements].filter((control) => control.name);
  const apply = (event) => {
    event.preventDefault();
    if (!node.reportValidity()) return;
    const data = new FormData(node);
    go(linkWith(Object.fromEntries(named().map(({ name }) => [name, data.get(name)]))));
  };
  // A date changes with each digit of its year, and is below its minimum until the fourth.
  const onchange = (event) =>
    event.target.name && !event.target.validity.rangeUnderflow && apply(event);
  const node = h("form.toolbar", { onchange, onsubmit: apply }, fields);
  const show = (values) => {
    for (const control of named()) {
      const value = values[control.name] ?? "";
      if (control.type === "checkbox") control.checked = value === "true";
      else if (control.value !== value) control.value = value;
    }
  };
  return { node, show };
}

export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter(Boolean).map(([term, value]) => h("div", h("dt", term), h("dd", value))),
  );
