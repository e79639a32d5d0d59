"""Other platforms, by mocks of what they do differently; and libraries that are not as lmm needs them."""

import errno
import io
import json
import os
import platform
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numba
import pytest
import scipy

from lmmcli.cli.main import execute
from lmmcli.cli.streams import READER_GONE, write_out
from tests.cli.running import CAP, FEW, environment, finish, lmm, small_book, start


def python(script, *arguments, **variables):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment(**variables), timeout=120)


@pytest.fixture
def open_in_excel(desk, monkeypatch):
    """A function that makes a file which, as on Windows, nothing can replace."""
    replace, held = os.replace, set()

    def unless_held(source, target):
        if Path(target) in held:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def hold(name):
        held.add(desk.write(name, "earlier"))
        return desk.folder / name

    monkeypatch.setattr(os, "replace", unless_held)
    return hold


def test_an_output_that_is_open_elsewhere_is_kept_beside_it(desk, open_in_excel):
    book, output = small_book(desk, CAP), open_in_excel("prices.csv")
    ran = lmm("price", book, *FEW, "--output", output)
    (kept,) = desk.folder.glob("prices.unsaved-*.csv")
    assert ran.code == 1 and f"the new one is {kept}" in ran.err and output.read_text() == "earlier"
    assert kept.read_bytes().decode() == lmm("price", book, *FEW, "--format", "csv").out
    assert not list(desk.folder.glob(".*.tmp"))


def test_a_report_that_is_open_elsewhere_does_not_cost_the_prices(desk, open_in_excel):
    pytest.importorskip("matplotlib")
    ran = lmm("price", small_book(desk, CAP), *FEW, "--report", open_in_excel("page.html"))
    assert ran.code == 1 and ran.out.startswith("Prices") and list(desk.folder.glob("page.unsaved-*.html"))


def test_ctrl_c_on_windows_is_no_failed_calibration():
    script = """
import os, signal, sys
from lmmcli.cli.process import run_as_process

def interrupted():
    sys.platform = "win32"
    signal.raise_signal = lambda _: os._exit(3)  # as Windows does with a signal that has no handler
    try:
        signal.getsignal(signal.SIGINT)(signal.SIGINT, None)
    except SystemExit as stop:
        return stop.code

signal.signal(signal.SIGINT, signal.SIG_DFL)
run_as_process(interrupted)
"""
    assert python(script).returncode == 130


class Screen(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize("is_old", [False, True])
def test_an_old_windows_console_gets_no_escape_codes(desk, monkeypatch, is_old):
    monkeypatch.setattr(os, "environ", environment(TERM="xterm"))
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: is_old)
    screen = Screen(io.BytesIO(), "utf-8")
    with redirect_stdout(screen):
        assert execute(["price", str(small_book(desk, CAP)), *map(str, FEW), "--quiet"]) == 0
    shown = screen.buffer.getvalue()
    assert b"Prices" in shown and (b"\x1b" in shown) != is_old


def test_a_closed_pipe_on_windows_is_quiet(monkeypatch):
    class Closed(io.BytesIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "platform", "win32")
    with redirect_stdout(io.TextIOWrapper(Closed(), "utf-8")), pytest.raises(SystemExit) as stop:
        write_out("text")
    assert stop.value.code == READER_GONE


def test_accelerate_is_held_to_one_thread_before_numpy_loads():
    script = """
import os, sys
from lmmcli.cli.main import run_as_process
run_as_process(lambda: print(os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules))
"""
    assert python(script, VECLIB_MAXIMUM_THREADS=8).stdout == "1 False\n"


def test_numba_disable_jit_is_refused_by_name(desk):
    book, env = small_book(desk, CAP), environment(NUMBA_DISABLE_JIT=1)
    ran = finish(start("price", book, env=env))
    assert (ran.code, ran.out) == (2, "") and ran.err.startswith("error: NUMBA_DISABLE_JIT: ")
    assert finish(start("validate", book, env=env)).code == 0


@pytest.mark.parametrize(
    ("removal", "named"),
    [
        ("del numba.core.codegen.CPUCodeLibrary._optimize_final_module", "JITCodeLibrary._optimize_final_module"),
        ("del numba.core.compiler.CompileResult._rebuild", "CompileResult._rebuild"),
        ("del numba.core.codegen.get_host_cpu_features", "get_host_cpu_features"),
    ],
)
def test_a_private_name_that_numba_lacks_is_named(desk, removal, named):
    script = f"import numba\n{removal}\nfrom lmmcli.cli.main import run\nrun()"
    ran = python(script, "price", small_book(desk, CAP))
    assert ran.returncode == 1 and named in ran.stderr and ran.stderr.count("\n") == 1 and "install" in ran.stderr


@pytest.mark.parametrize("command", ["price", "exposure"])
def test_a_run_records_its_libraries(desk, command):
    (run,) = json.loads(lmm(command, small_book(desk, CAP), *FEW, "--format", "json").out)["runs"]
    recorded = dict(library.split() for library in run["libraries"].split(", "))
    assert recorded.keys() == {"python", "llvmlite", "numba", "numpy", "QuantLib", "scipy"}
    assert [recorded["python"], recorded["numba"], recorded["scipy"]] == [
        platform.python_version(),
        numba.__version__,
        scipy.__version__,
    ]
