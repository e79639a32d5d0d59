"""The kernel cache, on a small package of kernels that each test runs in processes of its own."""

import json
import os
import platform
import subprocess
import sys

import pytest

from tests.cli.running import BERMUDAN, FEW, environment, finish, small_book, start

SOURCES = {
    "constants.py": "from typing import NamedTuple\nSCALE = 2.0\nUNUSED = 1\n"
    "class Pair(NamedTuple):\n    first: float\n    second: float\n",
    "parts.py": "from lmmcli.simulation.kernels.compiled import helper\nfrom constants import SCALE\n"
    "@helper\ndef scaled(x):\n    return SCALE * x + 1.0\n",
    "kernels.py": "from lmmcli.simulation.kernels.compiled import kernel\nimport parts\n"
    "@kernel\ndef run(pair):\n    return parts.scaled(pair.first)\n",
    "main.py": "from constants import Pair\nfrom kernels import run\n"
    "print([run(Pair(first=10.0, second=20.0)), len(run.stats.cache_misses)])\n",
}
COMPILED, LOADED = 1, 0


class Package:
    def __init__(self, desk):
        self.folder = desk.folder
        for name, source in SOURCES.items():
            desk.write(name, source)

    def run(self, before=""):
        """The kernel's result, and whether it was compiled."""
        env = environment(NUMBA_CACHE_DIR=self.folder / "cache", TMPDIR=self.folder, PYTHONDONTWRITEBYTECODE=1)
        command = [sys.executable, "-c", f"{before}\nimport main"]
        ran = subprocess.run(command, env=env, cwd=self.folder, capture_output=True, text=True)
        assert (ran.returncode, ran.stderr) == (0, "")
        return json.loads(ran.stdout)

    def edit(self, name, old, new):
        path = self.folder / name
        path.write_text(path.read_text().replace(old, new))

    def files(self):
        return list(self.folder.rglob("*.kernel*"))


@pytest.fixture
def package(desk):
    return Package(desk)


def test_a_change_to_anything_compiled_recompiles_and_replaces_the_old_file(package):
    assert package.run() == [21, COMPILED]
    package.edit("parts.py", "+ 1.0", "+ 2.0")
    assert package.run() == [22, COMPILED]
    package.edit("constants.py", "SCALE = 2.0", "SCALE = 3.0")
    assert package.run() == [32, COMPILED]
    assert len(package.files()) == 1
    package.edit("constants.py", "first: float\n    second: float", "second: float\n    first: float")
    assert package.run() == [32, COMPILED]


def test_other_changes_do_not(package):
    package.run()
    package.edit("constants.py", "UNUSED = 1", "UNUSED = 2")
    package.edit("kernels.py", "@kernel", "# A comment\ndef other(): pass\n@kernel")
    assert package.run() == [21, LOADED]


def test_a_damaged_file_is_rebuilt_and_a_long_unused_one_removed(package):
    package.run()
    (path,) = package.files()
    whole = path.read_bytes()
    renamed = path.with_name("kernels.renamed.kernel")
    renamed.touch()
    os.utime(renamed, (0, 0))
    for damaged in (b"", whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]):
        path.write_bytes(damaged)
        assert package.run() == [21, COMPILED]
    assert package.run() == [21, LOADED] and package.files() == [path]


def test_a_full_disk_only_costs_the_time_to_compile(package):
    pytest.importorskip("resource")
    small_files_only = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert package.run(small_files_only) == [21, COMPILED]
    assert package.files() == []


def has_avx2():
    from llvmlite.binding import get_host_cpu_features

    return platform.machine() in ("x86_64", "AMD64") and get_host_cpu_features().get("avx2")


def test_fresh_and_cached_kernels_give_the_same_digits(desk):
    """Compiled for AVX2 without AVX-512, where a helper's two copies add up in different orders."""
    cpu = {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "-sse4a"} if has_avx2() else {}
    env = environment(NUMBA_CACHE_DIR=desk.folder / "cache", **cpu)
    command = ("price", small_book(desk, BERMUDAN), *FEW, "--greeks", "--format", "json")
    fresh, cached = (finish(start(*command, env=env)) for _ in range(2))
    assert "compiling kernels" in fresh.err and "compiling kernels" not in cached.err
    assert fresh.code == 0 and fresh.out == cached.out
