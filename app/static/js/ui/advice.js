// The service's advice, such as "say quoting=none", respelt as the page's own controls.

// The user's own text is always in quotes, and is left alone. See sketchcore/formats/advice.py.
const QUOTED = String.raw`(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")`;
const OPTION = String.raw`(?<![\w/=.-])([a-z_]+)=(${QUOTED}|(?:[^\s,;)]*[^\s,;).:])?)`;
const WRONG_VALUE = String.raw`^([a-z_]+)(?= must be )`;
const CURL_HINT = " and send it as binary (curl --data-binary)";

/** Like `text.replace(pattern, change)`, but never inside quotes. `pattern` has a group. */
export const replaceUnquoted = (text, pattern, change) =>
  text.replace(new RegExp(String.raw`(?<!\w)${QUOTED}|${pattern}`, "g"), (all, first, ...rest) =>
    first === undefined ? all : change(all, first, ...rest),
  );

/** `{text, named}`: a message in the words of a form's `controls`, and the controls that it names. */
export function respell(message, controls) {
  const named = [];
  const spell = (all, name, value) => {
    const control = controls.namedItem(name);
    if (!control) return all;
    named.push(control);
    const label = control.labels[0].textContent;
    if (!value || control.type === "checkbox") return `“${label}”`;
    const bare = value.replace(/^(['"])(.*)\1$/, "$2");
    const choice = [...(control.options ?? [])].find(
      (option) => option.value === bare || option.dataset.alias === bare,
    );
    return `“${label}: ${choice?.text ?? bare}”`;
  };
  const text = replaceUnquoted(message.replace(CURL_HINT, ""), OPTION, spell);
  return { text: replaceUnquoted(text, WRONG_VALUE, (all, name) => spell(all, name)), named };
}
