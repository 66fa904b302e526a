"""Online Retail through HTTP: the distances between its countries, against the exact ones."""

import argparse
from pathlib import Path

import httpx
import numpy as np
from scipy import stats

from benchmarks.datasets import online_retail
from benchmarks.service import running_service

SEEDS = range(20)
FIELDS = {"stream_field": "Country", "key_field": "StockCode", "delta_field": "Quantity"}


def main(data: Path) -> None:
    totals = online_retail(data).pivot_table(
        "Quantity", "Country", "StockCode", "sum", fill_value=0
    )
    names, vectors = list(totals.index), totals.to_numpy(float)
    pairs = list(zip(*np.triu_indices(len(names), 1), strict=True))
    body = (data / "online-retail.csv.gz").read_bytes()
    print(f"{len(names)} countries, {len(pairs)} pairs, {len(SEEDS)} seeds, k = 256\n")
    print(
        "| alpha | Mean of estimate / exact | RMS error | Expected | Coverage | Rank correlation |"
    )
    print("|---|---|---|---|---|---|")
    with running_service() as service, httpx.Client(base_url=service.url, timeout=120) as http:
        for alpha in (0.5, 1, 1.5, 2):
            exact = np.array([np.sum(np.abs(vectors[a] - vectors[b]) ** alpha) for a, b in pairs])
            runs = []
            for seed in SEEDS:
                path = f"/v1/collections/retail-{alpha}-{seed}"
                expected = http.put(path, json={"alpha": alpha, "seed": seed}).json()[
                    "relative_error"
                ]
                http.post(f"{path}/updates", params=FIELDS, content=body).raise_for_status()
                queries = ({"a": names[a], "b": names[b]} for a, b in pairs)
                answers = [http.get(f"{path}/distance", params=query).json() for query in queries]
                runs.append([[a[end] for a in answers] for end in ("lower", "estimate", "upper")])
            lower, estimate, upper = np.moveaxis(np.array(runs) / exact, 1, 0)
            means, covered = estimate.mean(1), ((lower <= 1) & (upper >= 1)).mean(1)
            ranks = np.mean([stats.spearmanr(run * exact, exact).statistic for run in estimate])
            print(
                f"| {alpha} | {means.mean():.3f} ± {stats.sem(means):.3f} "
                f"| {np.sqrt(np.mean((estimate - 1) ** 2)):.1%} | {expected:.1%} "
                f"| {covered.mean():.1%} ± {stats.sem(covered):.1%} | {ranks:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    main(parser.parse_args().data)
