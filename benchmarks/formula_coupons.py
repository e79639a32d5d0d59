"""What a formula costs beside its named coupon, and a callable on a spread: `python benchmarks/formula_coupons.py`.

The callable is priced on the SOFR snapshot's cube, and is left out if that is not beside the checkout.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from harness import SNAPSHOT, Bench, cpu_timed, price, table
from smile_fit import cube

import lmmcli

MOST_RATIO = 1.3
MOST_GAP = 0.001
OUTER_PATHS = 256

MARKET = {
    "grid": {"tenor": "3M", "end": 20},
    "curve": {"forwards": "4%"},
    "model": {
        "volatility": {"type": "constant", "value": "100bp"},
        "skew": 0,
        "factors": 3,
        "correlation": {"type": "exponential", "beta": 0.05},
    },
}
NOTE = {"type": "note", "notional": 10_000, "start": 0, "end": 10}
CALLED = {"type": "callable_note", "call": {"first": 1, "every": "1Y"}}


def paying(kind: str, **terms: Any) -> dict[str, Any]:
    return {"coupon": {"type": kind, **terms}}


def formula(rate: str, **terms: Any) -> dict[str, Any]:
    return paying("formula", rate=rate, **terms)


SNOWBALL = paying("snowball", initial="4%", spread="4%"), formula("max(previous + 4% - index, 0)", initial="4%")
RANGE = (
    paying("range_accrual", rate="6%", low="2%", high="5%", observe_every="1M"),
    formula("6% * share(index >= 2% and index <= 5%)", observe_every="1M"),
)
PAIRS = {
    "Capped floater": (paying("floating", spread="1%", cap="6%"), formula("min(index + 1%, 6%)")),
    "Steepener": (
        paying("cms_spread", long_tenor="10Y", short_tenor="2Y", gearing=4, cap="8%"),
        formula("min(max(4 * (cms(10Y) - cms(2Y)), 0), 8%)"),
    ),
    "Range accrual": RANGE,
    "Snowball": SNOWBALL,
    "Callable range accrual": tuple(CALLED | each for each in RANGE),
    "Callable snowball": tuple(CALLED | each for each in SNOWBALL),
    "Target redemption note": (
        {"type": "target_redemption_note", "target": "20%"} | paying("inverse_floater", rate="11%", gearing=2),
        formula("min(max(11% - 2 * index, 0), (20% - paid) / accrual)") | {"ends_when": "paid + rate * accrual >= 20%"},
    ),
}

SPREAD_RANGE = {
    "type": "callable_note",
    "convention": "bond",
    "notional": 10_000,
    "start": 0,
    "tenor": "15Y",
    "frequency": "3M",
    "day_count": "30/360",
    "coupon": {0: {"type": "fixed", "rate": "7%"}, "1Y": formula("7.5% * share(cms(30Y) > cms(2Y))")["coupon"]},
    "call": {"first": "1Y"},
}


def against_named(bench: Bench) -> float:
    """The worst ratio of processor times. The two take turns, and each counts its best run."""
    market = str(bench.write("market.yaml", MARKET))
    rows = []
    worst = 0.0
    for name, pair in PAIRS.items():
        paths = [
            bench.write(f"{side}.yaml", {"market": market, "deals": [NOTE | terms]}) for side, terms in enumerate(pair)
        ]
        row = [name]
        for greeks in (None, "delta,vega"):
            run = partial(price, threads=1, only_greeks=greeks)
            turns = [[cpu_timed(partial(run, path))[0] for path in paths] for _ in range(3)]
            named, written = map(min, zip(*turns, strict=True))
            worst = max(worst, written / named)
            row += [f"{named:.2f} s", f"{written / named:.2f}"]
        rows.append(row)
    table("A formula beside its named coupon", ["Deal", "Named", "Ratio", "With delta and vega", "Ratio"], rows)
    return worst


def spread_range_accrual(bench: Bench) -> float:
    """The duality gap, as a share of the notional."""
    model = {"factors": 4, "correlation": {"beta": 0.03}, "stochastic_volatility": {}}
    market = bench.write("cube.yaml", cube() | {"grid": {"tenor": "6M", "end": "46Y"}, "model": model})
    fit_seconds, _ = cpu_timed(partial(lmmcli.calibrate, market, threads=1))
    path = bench.write("spread.yaml", {"market": str(market), "deals": [SPREAD_RANGE]})
    run = partial(price, path, threads=1)
    run(paths=256, training_paths=256)  # loads the kernels
    seconds, _ = cpu_timed(run)
    with_bounds, row = cpu_timed(partial(run, bounds=True, outer_paths=OUTER_PATHS))
    bounds = row["bounds"]
    figures = [f"{row['price']:.1f} ± {row['std_error']:.1f}", f"{bounds['gap']:.1f} ± {bounds['gap_std_error']:.1f}"]
    table(
        "A 15-year callable range accrual on the 30Y-2Y spread",
        ["Price, bp", "Gap, bp", "Fit", "Price", "With bounds"],
        [[*figures, f"{fit_seconds:.0f} s", f"{seconds:.1f} s", f"{with_bounds:.0f} s"]],
    )
    return float(bounds["gap"] / 10_000)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        ratio = against_named(bench)
        gap = spread_range_accrual(bench) if SNAPSHOT.is_dir() else 0.0
    return int(ratio > MOST_RATIO or gap > MOST_GAP)


if __name__ == "__main__":
    sys.exit(main())
