"""The cost of `lmm explain`, beside that of the book's Greeks and eight prices. Every step but `fx` has work to do.

usage: python benchmarks/explain.py [DEALS]      200 by default

Times are the processor's seconds on one thread. Each market has its parameter file, as it would in a nightly job.
"""

import csv
import datetime
import sys
import tempfile
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import yaml
from harness import ROOT, Bench, cpu_timed, table

import lmmcli

OPTIONS: dict[str, Any] = {"paths": 16_384, "threads": 1}


def moved_table(name: str, move: float) -> list[dict[str, Any]]:
    """An example's table, with this added to each number."""
    with (ROOT / "market_data" / name).open() as file:
        rows = list(csv.DictReader(file))
    return [
        {
            key: cell if key in ("instrument", "tenor", "expiry") or not cell else float(cell) + move
            for key, cell in row.items()
        }
        for row in rows
    ]


class TwoDays(Bench):
    """The example SOFR market, and a day later: rates are 6 bp higher, vols 1 bp, and the correlation is another."""

    @cached_property
    def sofr(self) -> tuple[Path, datetime.date, int]:
        return self.day(0), datetime.date(2025, 6, 16), 20

    def day(self, days: int) -> Path:
        market = yaml.safe_load((ROOT / "market_data" / "sofr.yaml").read_text())
        market["valuation_date"] += datetime.timedelta(days)
        market["fixings"] = {market["valuation_date"] - datetime.timedelta(back): 0.05 for back in range(400, 0, -1)}
        market["curve"]["file"] = moved_table("sofr_quotes.csv", 0.06 * days)
        market["volatilities"]["swaptions"]["file"] = moved_table("sofr_swaptions.csv", days)
        market["model"]["correlation"]["beta"] += 0.002 * days
        path = self.folder / f"day_{days}.params.yaml"
        lmmcli.calibrate(market, output=path, threads=1)
        return path


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = TwoDays(Path(folder))
        first, second = bench.sofr[0], bench.day(1)
        lmmcli.price(bench.book(3), greeks=True, paths=256, training_paths=256, threads=1)  # so that none compiles
        book = bench.book(count)
        price, _ = cpu_timed(partial(lmmcli.price, book, **OPTIONS))
        greeks, _ = cpu_timed(partial(lmmcli.price, book, greeks=True, **OPTIONS))
        explain, result = cpu_timed(partial(lmmcli.explain, book, from_market=first, to_market=second, **OPTIONS))
    assert result["totals"][0]["deals"] == count
    times = [f"{seconds:.1f} s" for seconds in (price, greeks, explain)]
    row = [f"{count:,}", *times, f"{(explain - greeks) / price:.1f}", f"{explain / (greeks + 8 * price):.2f}"]
    columns = ["Deals", "Price", "With `--greeks`", "Explain", "Extra, in prices", "Share of Greeks and eight prices"]
    table("Explaining a book", columns, [row])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
