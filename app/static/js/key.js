// The API key: asked for when the service wants one, and kept until the tab closes.

import { h } from "./dom.js";
import { ask } from "./ui/dialog.js";
import { field } from "./ui/fields.js";

// Two services under different prefixes of one origin must not be sent each other's key.
const ITEM = `sketchcore.key ${new URL(".", location).pathname}`;
let key = null;
let asking = null;
let forget = null;

export const storedKey = () => key;

export function watchKey(button) {
  forget = button;
  forget.addEventListener("click", () => {
    keep(null);
    location.reload();
  });
  keep(withStorage((storage) => storage.getItem(ITEM)));
}

/** Resolves to whether a key was given. Requests that fail together share one prompt. */
export function askForKey(reason) {
  asking ??= prompt(reason).finally(() => (asking = null));
  return asking;
}

async function prompt(reason) {
  const input = h("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    pattern: "[ -~]+",
    title: "A key is printable ASCII.",
  });
  const hint = "The value of SKETCHCORE_API_KEY. It is kept until this tab closes.";
  const given = await ask("API key", [h("p", reason), field("Key", input, hint)], "Use key");
  if (given) keep(input.value.trim());
  return given;
}

function keep(value) {
  key = value;
  forget.hidden = !key;
  withStorage((storage) => (key ? storage.setItem(ITEM, key) : storage.removeItem(ITEM)));
}

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // The browser forbids storage, so the key lasts until the next load.
  }
}
