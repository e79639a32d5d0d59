"""How a run's time falls with its cores. Each is a whole process, with start-up, calibration and JSON."""

import hashlib
import subprocess
import sys
import time
from typing import Any, NamedTuple

from exposure import PATHS as EXPOSURE_PATHS
from exposure import credit_file, in_sets
from harness import Bench, table

from lmmcli.runtime.runner import usable_cpus

BOOK_PATHS = 16_384
SERVER = 16

COMMAND = """
import atexit, resource
from lmmcli.cli.main import run

@atexit.register
def report():
    own, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(own.ru_utime + own.ru_stime, workers.ru_utime + workers.ru_stime, workers.ru_maxrss)

run()
"""


class Run(NamedTuple):
    seconds: float
    own_cpu: float  # of the command's own process: all that is not shared out, even where workers are busy meanwhile
    workers_cpu: float
    worker_megabytes: float  # the peak of the largest
    digest: str  # of the output


def run(bench: Bench, arguments: list[Any], cores: int) -> Run:
    output = bench.folder / "cores.json"
    line = [sys.executable, "-c", COMMAND, *map(str, [*arguments, "--threads", cores, "--output", output])]
    start = time.perf_counter()
    printed = subprocess.run(line, check=True, capture_output=True, text=True).stdout
    seconds = time.perf_counter() - start
    own, workers, peak = map(float, printed.split()[-3:])
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    with output.open("rb") as file:
        return Run(seconds, own, workers, megabytes, hashlib.file_digest(file, "sha256").hexdigest())


def cores(bench: Bench) -> None:
    """The rows for 16 cores are left out on a machine with fewer."""
    most = min(usable_cpus(), SERVER)
    if most < 2:
        print("\nThe section `cores` needs two cores.")
        return

    def prices(count: int, *flags: Any, paths: int = BOOK_PATHS) -> list[Any]:
        return ["price", bench.book(count), "--paths", paths, *flags]

    def exposure(count: int) -> list[Any]:
        return ["exposure", in_sets(bench, count), "--credit", credit_file(bench), "--paths", EXPOSURE_PATHS]

    bench.compile_kernels()
    for warm_up in (prices(3, "--greeks", paths=256), exposure(3)):
        run(bench, warm_up, 1)

    works = {
        "200 deals": prices(200),
        "The same with `--greeks`": prices(200, "--greeks"),
        "Their exposure": exposure(200),
    }
    if most > 2:
        works["The benchmark at 16M paths"] = ["price", bench.bermudan(), "--paths", 2**24]
    counts = sorted({1, 2, min(4, most), most})
    peer_seconds = [bench.quantlib(40, 3).seconds]
    runs = {}
    for work, arguments in works.items():
        runs[work] = {count: run(bench, arguments, count) for count in counts}
        peer_seconds.append(bench.quantlib(40, 3).seconds)
    table(
        "Seconds by cores, and speed over one",
        ["Work", *map(str, counts), "Same bytes"],
        [
            [work, *(_beside(each, by_cores[1]) for each in by_cores.values()), _are_same(*by_cores.values())]
            for work, by_cores in runs.items()
        ],
    )

    plain, greeks, exposures, *one_deal = runs.values()
    peer = sorted(peer_seconds)[len(peer_seconds) // 2]
    large = run(bench, prices(2000, "--greeks"), most)
    on_many_paths = prices(200, paths=2**18)
    alone, on_dask = run(bench, on_many_paths, 1), run(bench, [*on_many_paths, "--scheduler", "local"], 2)
    rows = [
        ["Two cores over one: 200 deals with Greeks", f"{greeks[1].seconds / greeks[2].seconds:.2f}x", "1.8x"],
        ["The same for their exposure", f"{exposures[1].seconds / exposures[2].seconds:.2f}x", "1.8x"],
        [
            "The CPU time of that Greeks run that is not shared out",
            f"{greeks[2].own_cpu / greeks[1].own_cpu:.1%}",
            "8%",
        ],
        ["The same at 2,000 deals", f"{large.own_cpu / (large.own_cpu + large.workers_cpu):.1%}", "2%"],
        [f"2,000 deals with Greeks on {most} cores", _with_memory(large), "1 GB a worker"],
        ["200 deals on two cores, in QuantLib prices", f"{plain[2].seconds / peer:.2f}", "1.5"],
        ["The same with `--greeks`", f"{greeks[2].seconds / peer:.1f}", "6"],
        ["Two Dask workers over one thread, on 262,144 paths", f"{alone.seconds / on_dask.seconds:.2f}x", "1.7x"],
        ["Their bytes are the same", _are_same(alone, on_dask), "Yes"],
    ]
    if most == SERVER:
        targets = zip(works, (plain, greeks, exposures, *one_deal), ("3 s", "8 s", "5 s", "6 s"), strict=True)
        rows += [[f"On 16 cores: {work}", _beside(by[most], by[1]), target] for work, by, target in targets]
        largest = run(bench, prices(10_000, "--greeks"), most)
        rows.append(["On 16 cores: 10,000 deals with Greeks", _with_memory(largest), "200 s, 1 GB a worker"])
    table("Against the targets", ["Work", "Measured", "Target"], rows)


def _beside(many: Run, one: Run) -> str:
    return f"{many.seconds:.1f} s" + ("" if many is one else f", {one.seconds / many.seconds:.2f}x")


def _with_memory(found: Run) -> str:
    return f"{found.seconds:.0f} s, {found.worker_megabytes:,.0f} MB a worker"


def _are_same(*runs: Run) -> str:
    return "Yes" if len({each.digest for each in runs}) == 1 else "NO"
