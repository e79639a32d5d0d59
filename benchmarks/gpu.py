"""The benchmark Bermudan on a GPU, beside all of this machine's cores."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import Bench, price, process, table, timed

from lmmcli import InputError
from lmmcli.pricing import valuer
from lmmcli.pricing.gpu.card import Card, Kernels, the_card
from lmmcli.pricing.gpu.paths import BUNDLE
from lmmcli.runtime.runner import usable_cpus
from lmmcli.simulation.kernels.layout import NODE

DEVICES = ("gpu", "cpu")
PATHS, MANY_PATHS = 2**20, 2**24
ROUNDS = 3
PEAK_THREADS = 2**24

SINGLES_A_STEP, DOUBLES_A_STEP, DOUBLES_A_BOND = 60, 2, 13
"""Operations in `evolve`, with three factors, from its machine code. A multiply-add is two."""

CHAINS, TURNS = 8, 1024
_MULTIPLY_ADDS = f"""
#define KERNEL extern "C" __global__ void
KERNEL spin(double* out) {{
  Real x[{CHAINS}], total = 0;
  const long long own = blockIdx.x * (long long)blockDim.x + threadIdx.x;
  for (int k = 0; k < {CHAINS}; k++) x[k] = (Real)(own + k);
#pragma unroll 32
  for (int turn = 0; turn < {TURNS}; turn++)
    for (int k = 0; k < {CHAINS}; k++) x[k] = x[k] * (Real)0.999 + (Real)0.001;
  for (int k = 0; k < {CHAINS}; k++) total += x[k];
  out[own] = total;
}}
"""


def gpu(bench: Bench) -> None:
    try:
        card = the_card()
    except InputError as error:
        print(f"\n### GPU\n\nThere is no GPU here, so nothing was measured: {error.problems[0].message}")
        return
    plain, smile = bench.bermudan(), bench.bermudan(variance=True)
    for path in (plain, smile):  # so that no timing includes compiling
        for device in DEVICES:
            price(path, device=device, bounds=True, paths=256, training_paths=256, outer_paths=16)
    _targets(card, plain, smile)
    _kernels(card, plain)


@contextmanager
def _timing(owner: Any, name: str) -> Iterator[list[float]]:
    """The seconds of each call of a function. Every stage ends by copying its sums back, so it has then finished."""
    seconds: list[float] = []
    original = getattr(owner, name)

    def call(*arguments: Any, **options: Any) -> Any:
        taken, result = timed(partial(original, *arguments, **options))
        seconds.append(taken)
        return result

    with patch.object(owner, name, call):
        yield seconds


def _stage(owner: Any, name: str, path: Path, **options: Any) -> float:
    with _timing(owner, name) as seconds:
        for _ in range(ROUNDS):
            price(path, **options)
    return min(seconds)


def _targets(card: Card, plain: Path, smile: Path) -> None:
    def whole(path: Path, device: str) -> float:
        return min(process("price", path, "--paths", MANY_PATHS, "--device", device)[0] for _ in range(ROUNDS))

    def row(name: str, target: str, on_gpu: float, on_cpu: float) -> list[str]:
        return [name, target, f"{on_gpu:.3f} s", f"{on_cpu:.3f} s", f"{on_cpu / on_gpu:.1f}x"]

    pricing = [_stage(valuer, "value", plain, paths=PATHS, device=device) for device in DEVICES]
    bound = [_stage(valuer.Valuer, "duality_gap", plain, bounds=True, device=device) for device in DEVICES]
    wholes = [whole(plain, device) for device in DEVICES]
    rows = [
        row(f"The pricing of {PATHS:,} paths", "0.030 s", *pricing),
        row(f"The whole command at {MANY_PATHS:,} paths", "2.5 s", *wholes),
        row("The same with a stochastic variance", f"{2 * wholes[0]:.1f} s", *(whole(smile, each) for each in DEVICES)),
        row("The dual bound's stage", "0.4 s", *bound),
    ]
    for name, path in (("Price", plain), ("Price with a stochastic variance", smile)):
        ours, theirs = (price(path, paths=PATHS, device=device) for device in DEVICES)
        apart = abs(ours["price"] - theirs["price"]) / theirs["std_error"]
        shown = (f"{each['price']:.3f} ± {each['std_error']:.3f}" for each in (ours, theirs))
        rows.append([name, "Within 0.1 standard errors", *shown, f"{apart:.3f} standard errors"])
    table(f"GPU: {card.name}", ["Benchmark", "Target", "GPU", f"{usable_cpus()} cores", "Against the cores"], rows)


@dataclass
class _Work:
    seconds: float = 0.0
    bytes: int = 0  # of its arguments, each counted once
    singles: int = 0
    doubles: int = 0


def _kernels(card: Card, path: Path) -> None:
    """Each launch is waited for here, so the stage takes longer than it does above."""
    finish = card.cupy.cuda.Device(0).synchronize
    launch = Kernels.launch
    works: dict[str, _Work] = defaultdict(_Work)

    def measured(kernels: Kernels, name: str, columns: int, *arguments: Any, rows: int = 1) -> None:
        finish()
        start = time.perf_counter()
        launch(kernels, name, columns, *arguments, rows=rows)
        finish()
        work = works[name]
        work.seconds += time.perf_counter() - start
        work.bytes += sum(getattr(argument, "nbytes", 0) for argument in arguments)
        if name == "evolve":
            nodes, entries = card.down(arguments[0]).view(NODE), len(arguments[7])
            steps = int((nodes["stop"] - nodes["front"])[1:].sum())
            work.singles += columns * SINGLES_A_STEP * steps
            work.doubles += columns * (DOUBLES_A_STEP * steps + DOUBLES_A_BOND * int(nodes["bonds"].sum()))
            work.doubles += columns * 2 * BUNDLE * entries

    with patch.object(Kernels, "launch", measured), _timing(valuer.Valuer, "value_prepared") as whole:
        price(path, paths=PATHS, device="gpu")
    bandwidth, singles, doubles = _peaks(card)
    rows = [
        [
            f"`{name}`",
            f"{1e3 * work.seconds:.2f}",
            f"{work.bytes / bandwidth / work.seconds:.0%}",
            f"{(work.singles / singles + work.doubles / doubles) / work.seconds:.0%}" if work.doubles else "",
        ]
        for name, work in sorted(works.items(), key=lambda item: -item[1].seconds)
    ]
    rest = sum(whole) - sum(work.seconds for work in works.values())
    rows.append(["Payoffs in CuPy's own kernels, and the host", f"{1e3 * rest:.2f}", "", ""])
    peaks = (
        f"{bandwidth / 1e9:,.0f} GB/s, and {singles / 1e9:,.0f} and {doubles / 1e9:,.0f} GFLOPS in single and double"
    )
    title = f"Kernels in training and pricing {PATHS:,} paths, as shares of a measured {peaks}"
    table(title, ["Kernel", "ms", "Bandwidth", "Arithmetic"], rows)


def _peaks(card: Card) -> tuple[float, float, float]:
    """Bytes a second in a plain copy; and operations a second in single and in double precision."""

    def seconds(call: Any) -> float:
        return timed(lambda: (call(), card.cupy.cuda.Device(0).synchronize()), repeats=5)[0]

    def arithmetic(real: str) -> float:
        kernels = Kernels(card.cupy.RawModule(code=f"typedef {real} Real;{_MULTIPLY_ADDS}"))
        return 2 * CHAINS * TURNS * PEAK_THREADS / seconds(partial(kernels.launch, "spin", PEAK_THREADS, array))

    with card.working():
        array = card.cupy.zeros(8 * PEAK_THREADS, np.float64)
        return 2 * array.nbytes / seconds(array.copy), arithmetic("float"), arithmetic("double")
