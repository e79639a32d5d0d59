"""Measure lmm beside QuantLib's C++ market model, and print the tables of docs/performance.md.

usage: python benchmarks/run.py [SECTION...]      with no section: summary; with `all`: every one
"""

import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from books import book, greeks
from cores import cores, large_book
from gpu import gpu
from harness import Bench, processor
from lock import lock
from one_deal import calibration, equal_error, precision, scaling, speed, startup, variance
from summary import summary

import lmmcli
from lmmcli.runtime.runner import usable_cpus

SECTIONS: dict[str, Callable[[Bench], None]] = {
    section.__name__: section
    for section in (
        *(summary, speed, equal_error, variance, precision, scaling, startup, calibration),
        *(greeks, cores, lock, book, large_book, gpu),
    )
}


def main(names: list[str]) -> None:
    names = list(SECTIONS) if names == ["all"] else names or ["summary"]
    if set(names) - set(SECTIONS):
        sys.exit(f"{__doc__}sections: {', '.join(SECTIONS)}")
    print(f"lmm {lmmcli.__version__}, Python {platform.python_version()}, {usable_cpus()} CPUs of {processor()}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for name in names:
            SECTIONS[name](bench)


if __name__ == "__main__":
    main(sys.argv[1:])
