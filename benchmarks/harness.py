"""Timing, the peer, and the files that the benchmarks price."""

import compileall
import datetime
import os
import platform
import random
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import yaml

import lmmcli

ROOT = Path(__file__).resolve().parents[1]
SNAPSHOT = Path(os.environ.get("LMM_MARKETS", ROOT.parent / "shared" / "markets")) / "usd-sofr-2024-03-19"
PATHS, TRAINING_PATHS = 65_536, 16_384
VARIANCE = {"mean_reversion": 1.0, "vol_of_variance": 2.0}

T = TypeVar("T")


def timed(call: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The best of some runs, as the others only add the machine's noise."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        runs.append(time.perf_counter() - start)
    return min(runs), result


def cpu_timed(call: Callable[[], T]) -> tuple[float, T]:
    """The processor's seconds, in this process and in those that it waited for."""

    def used() -> float:
        times = os.times()
        return time.process_time() + times.children_user + times.children_system

    start = used()
    result = call()
    return used() - start, result


def processor() -> str:
    """Its name, and the widest of its vector instructions."""
    info = Path("/proc/cpuinfo")
    lines = [line.partition(":") for line in info.read_text().splitlines()] if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in lines}
    name = fields.get("model name") or platform.processor() or platform.machine()
    vectors = [flag for flag in ("avx512f", "avx2") if flag in fields.get("flags", "").split()]
    return f"{name} ({vectors[0]})" if vectors else name


def price(path: Path, **options: Any) -> dict[str, Any]:
    """The first deal's result, in this process."""
    return dict(lmmcli.price(path, **options)["results"][0])


def process(*arguments: Any, **environment: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a whole `lmm` process."""
    return command(sys.executable, "-m", "lmmcli", *arguments, **environment)


def command(*arguments: Any, **environment: str) -> tuple[float, float]:
    """The same of any program."""
    # A child's peak memory starts from its parent's, so a small process stands in between.
    script = (
        "import resource, subprocess, sys, time; t = time.perf_counter(); subprocess.run(sys.argv[1:], check=True, "
    )
    script += (
        "capture_output=True); print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", script, *map(str, arguments)]
    seconds, peak = subprocess.check_output(line, env=os.environ | environment, text=True).split()
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in (columns, ["---"] * len(columns), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


@dataclass(frozen=True)
class PeerRun:
    """One price by QuantLib. The price and its standard error are in basis points."""

    price: float
    std_error: float
    seconds: float


@dataclass(frozen=True)
class Bench:
    folder: Path

    def write(self, name: str, content: Any) -> Path:
        path = self.folder / name
        path.write_text(content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False))
        return path

    @cached_property
    def _peer(self) -> Path:
        source, program = Path(__file__).with_name("quantlib_bermudan.cpp"), self.folder / "quantlib_bermudan"
        if subprocess.run(["g++", "-O3", "-std=c++17", source, "-o", program, "-lQuantLib"]).returncode:
            sys.exit("The peer needs g++ and QuantLib's headers: on Debian, install g++ and libquantlib0-dev.")
        return program

    def quantlib(self, rates: int, factors: int, variance: bool = False) -> PeerRun:
        arguments: list[float] = [rates, factors, PATHS, TRAINING_PATHS]
        if variance:
            arguments += [VARIANCE["mean_reversion"], VARIANCE["vol_of_variance"]]
        printed = subprocess.check_output([self._peer, *map(str, arguments)])
        price, std_error, seconds = map(float, printed.split())
        return PeerRun(price, std_error, seconds)

    def bermudan(self, rates: int = 40, factors: int = 3, buckets: bool = False, variance: bool = False) -> Path:
        """configs/benchmark.yaml at any size; with `buckets`, each forward and each vol is an input of its own."""
        market = yaml.safe_load((ROOT / "market_data" / "flat.yaml").read_text())
        deals = yaml.safe_load((ROOT / "configs" / "benchmark.yaml").read_text())
        market["grid"]["end"] = deals["deals"][0]["end"] = (rates + 1) / 4
        market["model"]["factors"] = factors
        if buckets:
            market["curve"]["forwards"] = [0.04] * (rates + 1)
            market["model"]["volatility"]["value"] = [0.2] * rates
        if variance:
            market["model"]["stochastic_volatility"] = VARIANCE
        name = f"{rates}_{factors}_{buckets}_{variance}.yaml"
        return self.write(name, deals | {"market": str(self.write(f"market_{name}", market))})

    @cached_property
    def sofr(self) -> tuple[Path, datetime.date, int]:
        """A SOFR market, its date and its years: the real snapshot if it is beside the checkout, else the example."""
        market, folder = yaml.safe_load((ROOT / "market_data" / "sofr.yaml").read_text()), ROOT / "market_data"
        files, years = (folder / "sofr_quotes.csv", folder / "sofr_swaptions.csv"), 20
        if SNAPSHOT.is_dir():
            files, years = (SNAPSHOT / "discount_sofr.csv", SNAPSHOT / "swaption_atm_normal_bp.csv"), 30
            market |= {"valuation_date": datetime.date(2024, 3, 19), "calibration": {"method": "global"}}
            market["model"] |= {"shift": "10%", "correlation": {"type": "exponential", "beta": 0.03}}
        today = market["valuation_date"]
        market["grid"]["end"], market["curve"]["file"] = f"{years}Y", str(files[0])
        market["volatilities"]["swaptions"]["file"] = str(files[1])
        market["fixings"] = {today - datetime.timedelta(days): 0.05 for days in range(400, 0, -1)}  # made up
        return self.write("sofr.yaml", market), today, years

    @cached_property
    def sofr_without_model(self) -> Path:
        """The same quotes, with the model and its calibration left to the defaults."""
        market = yaml.safe_load(self.sofr[0].read_text())
        return self.write("sofr_default.yaml", {key: market[key] for key in market.keys() - {"model", "calibration"}})

    def book(self, count: int) -> Path:
        """Seasoned SOFR deals with random dates and 2 years or more to run: half swaps, 30% caps and 20% Bermudans."""
        market, today, years = self.sofr
        pick = random.Random(1)
        lines = ["id,market,type,side,notional,strike,start,end,exercise.every,exercise.notice"]
        for number in range(count):
            start = today - datetime.timedelta(pick.randrange(30, 1800))
            start = start.replace(day=min(start.day, 28))
            end = start.replace(year=today.year + pick.randrange(3, years))
            side = pick.choice(["payer", "receiver"])
            terms = f"1e7,{pick.uniform(2.5, 5):.2f}%,{start},{end}"
            if number % 10 < 2:
                lines.append(f"d{number},{market},bermudan_swaption,{side},{terms},1Y,10D")
            elif number % 10 < 5:
                lines.append(f"d{number},{market},cap,,{terms},,")
            else:
                lines.append(f"d{number},{market},swap,{side},{terms},,")
        return self.write(f"book_{count}.csv", "\n".join(lines))

    def price_book(self, count: int, *flags: str, threads: int = 2, paths: int = 16_384) -> tuple[float, float]:
        """The seconds and peak megabytes of a whole process, which also calibrates and writes JSON."""
        output = self.folder / "book.json"
        return process("price", self.book(count), *flags, "--paths", paths, "--threads", threads, "--output", output)

    def compile_kernels(self) -> None:
        """So that no timing includes it. Installing a package compiles its Python too, as a checkout may not have."""
        compileall.compile_dir(ROOT / "lmmcli", quiet=1)
        few = ("--paths", 256, "--training-paths", 256, "--outer-paths", 16)
        process("price", self.bermudan(), "--greeks", "--bounds", *few)
