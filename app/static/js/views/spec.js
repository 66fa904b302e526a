// A collection's spec in a few words.

import { bytes, percent, whole } from "../format.js";
import { measureOf } from "../measure.js";
import { facts } from "../ui/fields.js";

export function specFacts(collection) {
  const { streams, k, window, sparsity, keep_keys: keys, relative_error: error } = collection;
  return facts([
    ["Streams", whole(streams)],
    ["Measure", measureOf(collection).kind],
    sparsity > 1 && ["Sparsity", `1 in ${whole(sparsity)}`],
    ["k", whole(k)],
    error && ["Standard error", percent(error)],
    ["Sketch", bytes(collection.bytes_per_sketch)],
    keys && ["Keys kept", whole(keys)],
    window && [
      "Buckets",
      [window.bucket, window.timezone, window.retention && `kept ${window.retention}`]
        .filter(Boolean)
        .join(", "),
    ],
  ]);
}
