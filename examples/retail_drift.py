"""How much a country's product mix changes from month to month, in the UCI Online Retail data.

    python examples/retail_drift.py online-retail.csv.gz --country France

Each month's quantities are divided by their total, so the l_1 distance is 0 for the same mix at any
volume, and about 2 for months with no product in common.
"""

import argparse
import subprocess
import sys
from datetime import date, timedelta
from itertools import pairwise

from sketchcore.client import Client
from sketchcore.errors import NotApplicableError

FIELDS = "--stream-field Country --key-field StockCode --delta-field Quantity"
TIME = "--time-field InvoiceDate"


def month_starts(first: date, last: date) -> list[date]:
    """From the month of `first` to the month after that of `last`."""
    starts = [date(first.year, first.month, 1)]
    while starts[-1] <= last:
        starts.append((starts[-1] + timedelta(days=31)).replace(day=1))
    return starts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file")
    parser.add_argument("--country", default="France")
    parser.add_argument("--collection", default="retail")
    parser.add_argument("--url", help="by default SKETCHCORE_URL, or http://127.0.0.1:8000")
    given = parser.parse_args()

    with Client(given.url) as client:
        client.create(given.collection, alpha=1, k=1024, decimals=0, bucket="1d")
        # This is `sketchcore ingest`. With --resume, running the example twice adds nothing.
        command = [sys.executable, "-m", "app", "ingest", given.collection, given.file, "--resume"]
        command += [*FIELDS.split(), *TIME.split(), *(["--url", given.url] if given.url else [])]
        if code := subprocess.run(command).returncode:
            sys.exit(code)

        days = client.history(given.collection, given.country).points
        months = pairwise(month_starts(days[0].time.date(), days[-1].time.date()))
        print(f"\nDrift of the product mix in {given.country}, with its 95% interval")
        for (before, start), (_, stop) in pairwise(months):
            try:
                drift = client.distance(
                    given.collection,
                    given.country,
                    given.country,
                    a_start=before,
                    a_stop=start,
                    b_start=start,
                    b_stop=stop,
                    normalize=True,
                )
                answer = f"{drift.estimate:.3f}  ({drift.lower:.3f} to {drift.upper:.3f})"
            except NotApplicableError:
                answer = "no sales in one of the months"
            print(f"{before:%Y-%m} to {start:%Y-%m}  {answer}")


if __name__ == "__main__":
    main()
