"""Value at risk beside the book's Greeks, and a solve beside a price. Times are the processor's, on one core.

usage: python benchmarks/daily.py [DEALS [PATHS]]      by default 200 deals on 16,384 paths
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Bench, cpu_timed, table

import lmmcli

DAYS = 250
PILLARS = (0.25, 1, 2, 3, 5, 7, 10, 15, 20, 30)


def history(bench: Bench, days: int = DAYS) -> Path:
    """A folder of made-up SOFR markets. Rates move about 6 bp a day and vols 1 bp, with fat tails."""
    path, today, _ = bench.sofr
    market = lmmcli.calibrate(path, output=bench.folder / "fitted.yaml")["stored"]["market"]
    swaptions = market["volatilities"]["swaptions"]
    vols = np.array([[np.nan if vol is None else float(vol) for vol in row] for row in swaptions["vols"].values()])
    rates = np.full(len(PILLARS), 0.04)
    shapes = np.array(
        [np.ones(len(PILLARS)), np.linspace(-0.4, 0.4, len(PILLARS)), 0.2 * np.sin(np.arange(len(PILLARS)))]
    )
    random = np.random.default_rng(1)
    (bench.folder / "history").mkdir(exist_ok=True)
    for day in np.busday_offset([today], np.arange(-days, 1)).tolist():
        rates += 5e-4 * random.standard_t(5, 3) @ shapes
        vols += 0.7 * random.standard_t(5) + 0.4 * random.standard_normal((len(vols), 1))
        rows = [[None if np.isnan(vol) else round(vol, 2) for vol in row] for row in vols.tolist()]
        that_day = {
            "valuation_date": day,
            "curve": {
                "zero_rates": {f"{12 * time:.0f}M": rate for time, rate in zip(PILLARS, rates.tolist(), strict=True)}
            },
            "volatilities": {"swaptions": swaptions | {"vols": dict(zip(swaptions["vols"], rows, strict=True))}},
        }
        bench.write(f"history/{day}.yaml", {key: market[key] for key in ("index", "grid", "model")} | that_day)
    return bench.folder / "history"


def value_at_risk(bench: Bench, deals: int = 200, paths: int = 16_384) -> None:
    scenarios = {"history": str(history(bench))}
    price = partial(lmmcli.price, bench.book(deals), paths=paths, threads=1)
    lmmcli.price(bench.book(5), greeks=True, paths=256, training_paths=256, threads=1)  # loads the kernels
    greeks, _ = cpu_timed(partial(price, greeks=True))
    runs = {
        "The tail": cpu_timed(partial(price, scenarios=scenarios)),
        "Every day": cpu_timed(partial(price, scenarios=scenarios | {"reprice": "all"})),
    }
    full = runs["Every day"][1]["totals"][0]
    rows = []
    for name, (seconds, result) in runs.items():
        (total,) = result["totals"]
        losses = [
            f"{total[key]:,.0f} ({total[key] / full[key] - 1:+.2%})" for key in ("value_at_risk", "expected_shortfall")
        ]
        off = f"{(total['estimate_error'] or 0) / full['value_at_risk']:.1%}"
        rows.append([name, str(len(total["worst_days"])), f"{seconds:.1f} s", f"{seconds / greeks:.1f}", *losses, off])
    columns = ["Repriced", "Days", "Time", f"In `--greeks` ({greeks:.1f} s)", "VaR", "Shortfall", "Estimates off by"]
    table(f"Value at risk of {deals} deals on {DAYS} days, {paths:,} paths", columns, rows)


def solving(bench: Bench) -> None:
    """The market is given fitted, so that a price is the deal's own work."""
    market = lmmcli.calibrate(bench.sofr[0], output=bench.folder / "fitted.yaml")
    terms = {"notional": 1e7, "start": 0, "end": "10Y"}
    note = {"type": "callable_note", "convention": "swap", "call": {"first": "2Y"}, **terms}
    bermudan = {"type": "bermudan_swaption", "side": "payer", "strike": "3%", **terms, "start": "1Y"}
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "A callable note's par coupon": (note | {"coupon": {"type": "fixed", "rate": "3%"}}, {"for": "coupon.rate"}),
        "A Bermudan's strike": (bermudan, {"for": "strike", "price": "2%"}),
        "A Bermudan's fee": (bermudan, {"for": "exercise.fee", "price": "4%"}),
        "A cap's strike": ({"type": "cap", "strike": "atm", **terms, "start": "1Y"}, {"for": "strike", "price": "1%"}),
        "A swap's rate": ({"type": "swap", "side": "payer", "strike": "1%", **terms}, {"for": "strike"}),
    }

    def seconds(deal: dict[str, Any]) -> float:
        return min(cpu_timed(partial(lmmcli.price, [deal], market=market, threads=1))[0] for _ in range(2))

    rows = []
    for name, (deal, solve) in cases.items():
        plain, solved = seconds(deal), seconds(deal | {"solve": solve})
        rows.append([name, f"{plain:.2f} s", f"{solved:.2f} s", f"{solved / plain:.1f}"])
    table("Solving, on 65,536 paths", ["For", "Price", "Solved and priced", "In prices"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        value_at_risk(Bench(Path(folder)), *map(int, sys.argv[1:]))
        solving(Bench(Path(folder)))
