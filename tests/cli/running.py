"""Runs `lmm`, in this process or in one of its own."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from lmmcli.cli.main import execute
from tests.support import ROOT

FEW = ("--paths", 64, "--training-paths", 64, "--threads", 1)
CAP = {"id": "cap", "type": "cap", "notional": 10_000, "strike": "4%", "start": 1, "end": 3}
BERMUDAN = CAP | {"id": "bermudan", "type": "bermudan_swaption", "side": "payer", "exercise": {"every": "6M"}}
QUOTED = {
    "grid": {"tenor": "6M", "end": 3},
    "curve": {"forwards": "4%"},
    "volatilities": {"caplets": {"type": "black", "vols": ["20%", "21%", "22%", "21%", "20%"]}},
    "model": {"volatility": {"type": "constant"}, "correlation": {"type": "exponential", "beta": 0.1}, "factors": 2},
}


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def lmm(*arguments, encoding="utf-8"):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = execute([str(each) for each in arguments])
    out.flush()
    assert "a fault in lmm" not in err.getvalue()
    return Ran(code, out.buffer.getvalue().decode(encoding), err.getvalue())


def environment(**more):
    unwanted = ("LMM_TRACEBACK", "NO_COLOR", "FORCE_COLOR", "COLUMNS", "TTY_COMPATIBLE", "TTY_INTERACTIVE")
    kept = {key: value for key, value in os.environ.items() if key not in unwanted}
    return kept | {"PYTHONPATH": str(ROOT)} | {key: str(value) for key, value in more.items()}


def start(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-m", "lmmcli", *map(str, arguments)], env=env or environment(), **options)


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return Ran(process.returncode, out, err)


def small_book(desk, *deals, market=QUOTED, name="deals.yaml", **head):
    desk.write("market.yaml", market)
    return desk.write(name, {"market": "market.yaml", **head, "deals": list(deals or (CAP, BERMUDAN))})
