"""Greeks, and books of seasoned SOFR deals."""

from functools import partial

from harness import Bench, price, table, timed


def greeks(bench: Bench) -> None:
    """The peer here is bumping: a price for each bucket, timed on one and multiplied."""
    market, _, years = bench.sofr
    bermudan = {
        "type": "bermudan_swaption",
        "side": "receiver",
        "notional": 1e4,
        "strike": "atm",
        "start": "1Y",
        "end": f"{years}Y",
        "exercise": {"every": "1Y"},
    }
    cases = {
        "Benchmark": bench.bermudan(),
        "Benchmark, every forward and vol": bench.bermudan(buckets=True),
        f"SOFR, {years} years, fit included": bench.write("long.yaml", {"market": str(market), "deals": [bermudan]}),
    }
    cases["10 years, on the same quotes with no `model` block"] = bench.write(
        "long_default.yaml", {"market": str(bench.sofr_without_model), "deals": [bermudan | {"end": "10Y"}]}
    )
    price(cases["Benchmark"], greeks=True, paths=256, training_paths=256)
    rows = []
    for name, path in cases.items():
        repeats = 3 if name.startswith("Benchmark") else 1
        plain = timed(partial(price, path, threads=2), repeats)[0]
        risk, row = timed(partial(price, path, threads=2, greeks=True), repeats)
        buckets = len(row["greeks"]["delta"]) + sum(vega["value"] != 0 for vega in row["greeks"]["vega"])
        times = [f"{plain:.2f} s", f"{risk:.2f} s", f"{risk / plain - 1:.1f}", f"{buckets * plain:.0f} s"]
        rows.append([name, str(buckets), *times])
    columns = ["Bermudan", "Buckets", "Price", "With `--greeks`", "Extra, in prices", "One bump each"]
    table("Greeks, on two threads", columns, rows)


def book(bench: Bench) -> None:
    count = 1000
    bench.compile_kernels()
    peer = bench.quantlib(40, 3).seconds
    seconds, memory = bench.price_book(count, "--greeks")
    row = [
        f"{count:,}",
        f"{seconds:.0f} s",
        f"{memory:,.0f} MB",
        f"{1e3 * seconds / count:.0f} ms",
        f"{seconds / peer:.0f}",
    ]
    table(
        "A book with `--greeks`",
        ["Deals", "Whole process", "Peak memory of a process", "Per deal", "In QuantLib prices"],
        [row],
    )
