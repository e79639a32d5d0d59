"""The libraries on which a result's digits depend."""

import platform
from functools import cache
from importlib import import_module

NUMERICAL = ("llvmlite", "numba", "numpy", "QuantLib", "scipy")


@cache
def library_versions() -> str:
    """Such as `python 3.13.1, llvmlite 0.44.0, ...`."""
    versions = {"python": platform.python_version()} | {name: import_module(name).__version__ for name in NUMERICAL}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
