"""How a run's time falls with its cores. Each is a whole process, with start-up, calibration and JSON."""

import hashlib
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from typing import Any, NamedTuple

from exposure import PATHS as EXPOSURE_PATHS
from exposure import credit_file, in_sets
from harness import Bench, process, table

from lmmcli.runtime.cluster import connect
from lmmcli.runtime.runner import usable_cpus

BOOK_PATHS = 16_384
SERVER = 16
ROUNDS = 3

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
    cpu: float  # the seconds of the command and its workers
    worker_megabytes: float  # the peak of the largest
    digest: str  # of the output

    @property
    def unshared(self) -> float:
        """Of a run on two cores, the seconds for which one was idle."""
        return 2 * self.seconds - self.cpu


def run(bench: Bench, arguments: list[Any], cores: int) -> Run:
    output = bench.folder / "cores.json"
    line = [sys.executable, "-c", COMMAND, *map(str, [*arguments, "--threads", cores, "--output", output])]
    start = time.perf_counter()
    printed = subprocess.run(line, check=True, capture_output=True, text=True).stdout
    seconds = time.perf_counter() - start
    own, workers, peak = map(float, printed.split()[-3:])
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    with output.open("rb") as file:
        return Run(seconds, own + workers, megabytes, hashlib.file_digest(file, "sha256").hexdigest())


@contextmanager
def stored_fit(bench: Bench) -> Iterator[None]:
    """While this lasts the market has its parameter file, as after a night's `lmm calibrate`."""
    before = set(bench.folder.iterdir())
    process("calibrate", bench.sofr[0])
    (parameter_file,) = set(bench.folder.iterdir()) - before
    yield
    parameter_file.unlink()


def prices(bench: Bench, count: int, *flags: Any, paths: int = BOOK_PATHS) -> list[Any]:
    return ["price", bench.book(count), "--paths", paths, *flags]


def exposure(bench: Bench, count: int) -> list[Any]:
    return ["exposure", in_sets(bench, count), "--credit", credit_file(bench), "--paths", EXPOSURE_PATHS]


def by_cores(bench: Bench, title: str, works: dict[str, list[Any]], counts: list[int]) -> list[dict[int, Run]]:
    """Each work's quickest run on each number of cores. They take turns, as a shared machine's speed drifts."""
    found, rows = [], []
    for work, arguments in works.items():
        rounds = [[run(bench, arguments, count) for count in counts] for _ in range(ROUNDS)]
        found.append(best := dict(zip(counts, map(min, *rounds), strict=True)))
        peer = [bench.quantlib(40, 3).seconds for _ in range(ROUNDS)]
        times = [_beside(each, best[1]) for each in best.values()]
        shares = [f"{best[2].unshared / best[1].seconds:.1%}", f"{best[2].seconds / median(peer):.1f}"]
        rows.append([work, *times, *shares, _are_same(*(each for runs in rounds for each in runs))])
    table(title, ["Work", *map(str, counts), "Not shared out", "QuantLib prices, on 2", "Same bytes"], rows)
    return found


def cores(bench: Bench) -> None:
    """It uses up to 16. On two it leaves out the 10,000 deals, which `large_book` times."""
    most = min(usable_cpus(), SERVER)
    if most < 2:
        print("\nThe section `cores` needs two cores.")
        return
    bench.compile_kernels()
    for warm_up in (prices(bench, 3, "--greeks", paths=256), exposure(bench, 3)):
        run(bench, warm_up, 1)

    counts = sorted({1, 2, min(4, most), most})
    books = {
        "200 deals": prices(bench, 200),
        "The same with `--greeks`": prices(bench, 200, "--greeks"),
        "Their exposure": exposure(bench, 200),
    }
    others = {
        "200 deals on 262,144 paths": prices(bench, 200, paths=2**18),
        "The benchmark on 16M paths": ["price", bench.bermudan(), "--paths", 2**24],
    }
    *_, on_many_paths, _ = by_cores(bench, "Seconds by cores, and speed over one", books | others, counts)
    with stored_fit(bench):
        by_cores(bench, "The same, with the market's parameter file", books, counts)
    _on_dask(bench, others["200 deals on 262,144 paths"], on_many_paths[1])

    _with_greeks(bench, 2000, 2)
    if most > 2:
        large_book(bench)


def large_book(bench: Bench) -> None:
    bench.compile_kernels()
    _with_greeks(bench, 10_000, min(usable_cpus(), SERVER))


def _with_greeks(bench: Bench, count: int, cores: int) -> None:
    found = run(bench, prices(bench, count, "--greeks"), cores)
    unshared = f"{found.unshared / found.cpu:.1%}" if cores == 2 else ""
    row = [f"{found.seconds:.0f} s", f"{found.worker_megabytes:,.0f} MB", unshared]
    table(f"{count:,} deals with `--greeks`, on {cores} cores", ["Time", "A worker's memory", "Not shared out"], [row])


def _on_dask(bench: Bench, arguments: list[Any], alone: Run) -> None:
    def quickest(scheduler: str) -> Run:
        return min(run(bench, [*arguments, "--scheduler", scheduler], 2) for _ in range(ROUNDS))

    runs = {"Started for the run, by `--scheduler local`": quickest("local")}
    with connect("local", 2) as cluster:
        runs["Already running"] = quickest(cluster.client.scheduler.address)
    rows = [[name, _beside(each, alone), _are_same(each, alone)] for name, each in runs.items()]
    table("200 deals on 262,144 paths, on two Dask workers", ["Cluster", "Over one thread", "Same bytes"], rows)


def _beside(many: Run, one: Run) -> str:
    return f"{many.seconds:.1f} s" + ("" if many is one else f", {one.seconds / many.seconds:.2f}x")


def _are_same(*runs: Run) -> str:
    return "Yes" if len({each.digest for each in runs}) == 1 else "NO"
