"""Measure `lmm exposure` in CPU time on one thread, and print the table of docs/performance.md.

usage: python benchmarks/exposure.py [DEALS]      the size of the book; by default 1000
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import Bench, cpu_timed, process, table

import lmmcli

PATHS = 8192
SETS = 20


def swap_and_bermudan(bench: Bench) -> list[str]:
    """A 20-year swap and a Bermudan into its last ten years, on 81 dates, beside one QuantLib benchmark price."""
    model = {
        "volatility": {"type": "constant", "value": "20%"},
        "correlation": {"type": "exponential", "beta": 0.05},
        "factors": 3,
    }
    market = {"grid": {"tenor": "6M", "end": 20}, "curve": {"forwards": "4%"}, "model": model}
    terms = {"netting_set": "all", "notional": 10_000, "strike": "4%", "end": 20}
    deals = [
        terms | {"id": "swap", "type": "swap", "side": "receiver", "start": 0},
        terms
        | {"id": "option", "type": "bermudan_swaption", "side": "payer", "start": 10, "exercise": {"every": "1Y"}},
    ]
    path = bench.write("pair.yaml", {"market": str(bench.write("twenty.yaml", market)), "deals": deals})
    run = partial(lmmcli.exposure, path, paths=PATHS, threads=1)
    (netted,) = run()["netting_sets"]  # this loads the kernels
    assert netted["status"] == "ok" and len(netted["profile"]) == 81
    ours = min(cpu_timed(run)[0] for _ in range(3))
    bench.quantlib(4, 3)  # builds the peer
    theirs, _ = cpu_timed(partial(bench.quantlib, 40, 3))
    name = f"A 20-year swap and a Bermudan, {len(netted['profile'])} dates"
    return [name, f"{ours:.2f} s", f"QuantLib's price, {theirs:.2f} s", f"{ours / theirs:.2f}", "", "1"]


def in_sets(bench: Bench, count: int) -> Path:
    """The benchmarks' book, with every type of deal in each set."""
    header, *rows = bench.book(count).read_text().splitlines()
    rows = [f"{row},set {place // 10 % SETS}" for place, row in enumerate(rows)]
    return bench.write(f"sets_{count}.csv", "\n".join([f"{header},netting_set", *rows]))


def credit_file(bench: Bench) -> Path:
    """Half the sets are collateralised."""
    party = {"recovery": "40%", "hazard_rate": "1%"}
    collateral = {"collateral": {"minimum_transfer": 100_000, "margin_period": "10D"}}
    sets = {f"set {place}": {"counterparty": "A"} | (collateral if place % 2 else {}) for place in range(SETS)}
    terms = {"dates": {"every": "3M"}, "own": party, "counterparties": {"A": party}, "netting_sets": sets}
    return bench.write("credit.yaml", terms)


def book(bench: Bench, count: int) -> list[str]:
    """Whole processes, on a parameter file and the same paths."""
    lmmcli.calibrate(bench.sofr[0], threads=1)
    path = in_sets(bench, count)
    credit = credit_file(bench)
    output = bench.folder / "out.json"
    flags = ("--paths", PATHS, "--threads", 1, "-o", output)
    process("price", in_sets(bench, 10), *flags)  # these two compile the kernels
    process("exposure", in_sets(bench, 20), "--credit", credit, *flags)

    pricing, _ = cpu_timed(partial(process, "price", path, *flags))
    ours, (_, megabytes) = cpu_timed(partial(process, "exposure", path, "--credit", credit, *flags))
    netting_sets = json.loads(output.read_text())["netting_sets"]
    name = f"{count:,} deals in {len(netting_sets)} sets, {len(netting_sets[0]['profile']) - 1} dates after today"
    ratio = f"{ours / pricing:.1f}"
    return [name, f"{ours:.0f} s", f"Its prices, {pricing:.0f} s", ratio, f"{megabytes:,.0f} MB", "4, in 2 GB"]


def main(count: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        rows = [swap_and_bermudan(bench), book(bench, count)]
    table("Exposure", ["Run", "Exposure", "Beside", "Ratio", "Peak memory", "At most"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
