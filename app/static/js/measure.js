// What a collection's numbers mean, and what to call them.

/**
 * `of(answer)` is the interval to show, and `scale(d)` does the same for a bare estimate. Above
 * alpha 1 that is the root; up to 1 it is the sum itself. Either way it is the one that is a metric.
 */
export function measureOf({ alpha, projection }) {
  const rooted = alpha > 1;
  return {
    ...wordsFor(alpha, projection),
    isEntropy: projection === "skewed",
    canNormalize: alpha > 0 && projection !== "skewed",
    rooted,
    of: (answer) => (rooted ? answer.root : answer),
    scale: (d) => (d === null ? Infinity : rooted ? d ** (1 / alpha) : d),
  };
}

function wordsFor(alpha, projection) {
  if (projection === "skewed") return { kind: "Entropy", norm: "Entropy in nats" };
  if (alpha === 0)
    return { kind: "Distinct keys", norm: "Non-zero keys", distance: "Differing keys" };
  const name = `L${alpha}`;
  if (alpha < 1) {
    return { kind: name, norm: `Σ|x|^${alpha}`, distance: `Σ|a − b|^${alpha}` };
  }
  const kind = projection === "sparse" ? `Sparse ${name}` : name;
  return { kind, norm: `${name} norm`, distance: `${name} distance` };
}
