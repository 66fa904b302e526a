// Average-linkage clustering, which orders a heat map so that like streams sit together.

/**
 * Returns `{order, tree}`. A node of the tree is `{leaves, height, children}`, and a leaf has no
 * children. The search is cubic, which is nothing at the size of a heat map.
 */
export function cluster(distances) {
  let nodes = distances.map((_, leaf) => ({ leaves: [leaf], height: 0, children: [] }));
  while (nodes.length > 1) {
    const { a, b, height } = closestPair(nodes, distances);
    const joined = { leaves: join(a.leaves, b.leaves, distances), height, children: [a, b] };
    nodes = nodes.filter((node) => node !== b).map((node) => (node === a ? joined : node));
  }
  return { order: nodes[0].leaves, tree: nodes[0] };
}

function closestPair(nodes, distances) {
  let best = null;
  nodes.forEach((a, at) => {
    for (const b of nodes.slice(at + 1)) {
      let sum = 0;
      for (const i of a.leaves) for (const j of b.leaves) sum += distances[i][j];
      const height = sum / (a.leaves.length * b.leaves.length);
      if (!best || height < best.height) best = { a, b, height };
    }
  });
  return best;
}

/** Either side may be turned round without breaking up a cluster, so the nearest ends meet. */
function join(a, b, distances) {
  const ways = [a, a.toReversed()].flatMap((left) =>
    [b, b.toReversed()].map((right) => [left, right]),
  );
  const gap = ([left, right]) => distances[left.at(-1)][right[0]];
  return ways.reduce((best, way) => (gap(way) < gap(best) ? way : best)).flat();
}
