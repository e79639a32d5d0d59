"""What a plain price does without, so that it starts quickly."""

import subprocess
import sys

from tests.support import ROOT

HEAVY = (
    *("scipy.optimize", "scipy.linalg", "scipy.stats", "scipy.integrate", "scipy.interpolate"),
    *("matplotlib", "distributed", "openpyxl", "lark", "lmmcli.counterparty.kernels", "lmmcli.pricing.bdt.tree"),
    "lmmcli.simulation.kernels.adjoint",
    "numba.np.linalg",  # of what Numba needs only to compile
)
SCRIPT = """
import atexit, sys
from lmmcli.cli.main import run
atexit.register(lambda: print(*sys.modules))
run()
"""


def test_a_warm_price_imports_no_heavy_optional_part():
    command = [sys.executable, "-c", SCRIPT, "price", "configs/benchmark.yaml", "--paths=256", "--training-paths=256"]
    for _ in range(2):  # the first may compile
        printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    modules = set(printed.splitlines()[-1].split())
    assert "lmmcli.simulation.kernels.evolve_single" in modules
    unavoidable = [sys.executable, "-c", "import sys, scipy.special; print(*sys.modules)"]  # SciPy 1.18's needs linalg
    modules -= set(subprocess.run(unavoidable, capture_output=True, text=True, check=True).stdout.split())
    assert not modules.intersection(HEAVY)
