"""The versions on which a result's digits depend: lmm's own, Python's, and those of the numerical libraries."""

import hashlib
import platform
import sys
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from lmmcli.errors import LmmError, Message
from lmmcli.version import __version__

NUMERICAL = ("llvmlite", "numba", "numpy", "QuantLib", "scipy")


@cache
def library_versions() -> str:
    """The libraries' versions in a line, such as `python 3.13.1, llvmlite 0.44.0, ...`."""
    versions = {"python": platform.python_version()} | {name: import_module(name).__version__ for name in NUMERICAL}
    return ", ".join(f"{name} {version}" for name, version in versions.items())


@cache
def build() -> str:
    """The version, a digest of the source, and the Python that runs it: equal digits need equal code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]} on Python {sys.version_info.major}.{sys.version_info.minor}"


def compare_versions(versions: Mapping[str, Any], address: str) -> list[Message]:
    """Refuse another Python, which our bytecode could crash. Give a warning for each library of another version.

    `versions` is what Dask's `Client.get_versions` gives.
    """
    ours = versions["client"]["packages"]
    workers = {f"the worker {name}": found["packages"] for name, found in sorted(versions["workers"].items())}
    scheduler = {f"the scheduler at {address}": versions["scheduler"]["packages"]}
    for name, theirs in (scheduler | workers).items():
        if _python(theirs) != _python(ours):
            raise LmmError(
                f"{name} runs Python {_python(theirs)}, but this is {_python(ours)}; run the cluster on the same"
            )
    warnings: dict[str, str] = {}
    for name, theirs in workers.items():
        for library, version in ours.items():
            if library != "python" and theirs.get(library) not in (version, None) and version is not None:
                unlike = f"{name} has {library} {theirs[library]}, but this is {version}"
                warnings.setdefault(library, f"{unlike}; install the same one on every worker")
    return [Message("worker-versions-differ", text) for text in warnings.values()]


def _python(packages: Mapping[str, str]) -> str:
    """A Python's version without its patch, such as 3.13. Patches share their bytecode."""
    return ".".join(packages["python"].split(".")[:2])
