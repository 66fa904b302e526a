// What a collection can answer, what its numbers mean, and what to call them.

/** Only the service knows which queries each kind of sketch serves, so the page asks nothing else. */
export const answers = (collection, query) => collection.queries.includes(query);

/**
 * `of(answer)` is the interval to show, and `scale(d)` does the same for a bare estimate. Above
 * alpha 1 that is the root; up to 1 it is the sum itself. Either way it is the one that is a metric.
 */
export function measureOf(collection) {
  const { alpha } = collection;
  const rooted = alpha > 1;
  const words = WORDS[alpha] ?? wordsFor(alpha);
  const entropy = alpha === 1 ? "Entropy" : `Rényi entropy of order ${alpha}`;
  return {
    ...words,
    kind: answers(collection, "entropy") ? entropy : words.kind,
    entropy: `${entropy}${alpha === 1 ? "" : ","} in nats`,
    rooted,
    of: (answer) => intervalOf(answer, rooted ? answer.root : answer),
    scale: (d) => (d === null ? Infinity : rooted ? d ** (1 / alpha) : d),
  };
}

/** One of an answer's intervals, with whether the answer is exact. */
export const intervalOf = (answer, { estimate, lower, upper } = answer) => ({
  estimate,
  lower,
  upper,
  exact: answer.exact === true || answer.estimator === "exact",
});

// Alphas whose measures have everyday names.
const WORDS = { 0: { kind: "Distinct keys", norm: "Non-zero keys", distance: "Differing keys" } };

function wordsFor(alpha) {
  const kind = `L${alpha}`;
  if (alpha < 1) return { kind, norm: `Σ|x|^${alpha}`, distance: `Σ|a − b|^${alpha}` };
  return { kind, norm: `${kind} norm`, distance: `${kind} distance` };
}
