// A modal question. The browser's own dialog holds the focus and gives it back.

import { h, newId } from "../dom.js";

/** Resolves to true once the form inside is valid and submitted, and to false if dismissed. */
export function ask(title, content, verb, { danger = false } = {}) {
  const id = newId();
  const onsubmit = (event) => {
    event.preventDefault();
    dialog.close("yes");
  };
  const buttons = h(
    "div.row.end",
    h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    h(danger ? "button.danger" : "button.primary", verb),
  );
  const form = h("form.stack", { onsubmit }, h("h2", { id }, title), content, buttons);
  const dialog = h("dialog", { "aria-labelledby": id }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
