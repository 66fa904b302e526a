// A collection's spec in a few words.

import { bytes, percent, whole } from "../format.js";
import { measureOf } from "../measure.js";
import { facts } from "../ui/fields.js";

export function specFacts(collection) {
  const { streams, k, window, projection, sparsity, relative_error: error } = collection;
  return facts([
    ["Streams", whole(streams)],
    ["Measure", measureOf(collection).kind],
    projection === "sparse" && ["Sparsity", `1 in ${whole(sparsity)}`],
    ["k", whole(k)],
    error && ["Standard error", percent(error)],
    ["Sketch", bytes(collection.bytes_per_sketch)],
    window && [
      "Buckets",
      window.retention ? `${window.bucket}, kept ${window.retention}` : window.bucket,
    ],
  ]);
}
