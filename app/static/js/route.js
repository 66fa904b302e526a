// The view lives in the URL's fragment, which a browser never sends, so names stay out of logs.

export const here = () => new URLSearchParams(location.hash.slice(1));

/** A query string with no empty values. An array repeats its name. */
export function encode(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) =>
    [value].flat().map((each) => [name, each]),
  );
  return String(new URLSearchParams(pairs.filter(([, value]) => value || value === 0)));
}

export const linkTo = (values) => `#${encode(values)}`;

/** A link to this view with some parameters changed. */
export function linkWith(changes) {
  const place = here();
  const kept = Object.fromEntries([...place.keys()].map((name) => [name, place.getAll(name)]));
  return linkTo({ ...kept, ...changes });
}

/** `replace` is for changes, such as keystrokes, that Back should not step through. */
export function go(link, { replace = false } = {}) {
  if (replace) location.replace(link);
  else location.assign(link);
}

export const pick = (place, ...names) =>
  Object.fromEntries(names.map((name) => [name, place.get(name)]));
