// The measures that the form for a new collection offers.
//
// `spec` is what each one fixes. `alpha` is `[default, least, most, hint]` where it may be chosen.
// `rule(spec)` describes the error of a kind that the service's planner does not cover, and
// `rung(plan, spec)` picks the k of a plan where that is not the usual one.

import { percent, whole } from "../format.js";

const ANY_ALPHA = [0.05, 2, "A lower α gives large values less weight."];

export const KINDS = {
  l1: { text: "L1: sum of absolute differences", spec: { alpha: 1 } },
  l2: { text: "L2: Euclidean distance", spec: { alpha: 2 } },
  other: { text: "Another α", alpha: [1.5, ...ANY_ALPHA] },
  distinct: {
    text: "Distinct keys (α = 0)",
    spec: { alpha: 0 },
    rule: ({ k }) =>
      `With k = ${whole(k)}, a count has a standard error of up to about ${percent(1.5 / Math.sqrt(k))}.`,
  },
  sparse: {
    text: "Sparse projection: fast at a large k",
    spec: { projection: "sparse" },
    alpha: [2, ...ANY_ALPHA],
    sparsity: true,
    rung: (plan, { alpha }) => (alpha === 2 ? plan.k_arithmetic_mean : plan.k),
    caveat: "A sparse projection does worse than this where a few keys dominate a stream.",
  },
  entropy: {
    text: "Entropy (skewed projection)",
    spec: { projection: "skewed" },
    alpha: [
      1,
      0.5,
      1.5,
      "1 gives Shannon entropy. Any other gives the Rényi and Tsallis entropies and the moment of that order. No count may be negative.",
    ],
    rule: ({ k, alpha }) =>
      `With k = ${whole(k)}, an entropy ${alpha === 1 ? "" : "of an order near 1 "}has a standard error of about ${Math.sqrt(3 / k).toPrecision(2)} nats.`,
  },
};
