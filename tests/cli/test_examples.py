import json
import shutil
import subprocess
import sys

import openpyxl
import pytest

from tests.cli.running import FEW, environment, lmm
from tests.support import NOT_DEALS, ROOT

BOOKS = sorted(
    path.name
    for path in (ROOT / "configs").iterdir()
    if path.suffix in (".yaml", ".csv") and path.stem not in NOT_DEALS
)


@pytest.mark.parametrize("name", BOOKS)
def test_every_example_prices_and_fits_80_columns(desk, name):
    ran = lmm("price", desk.examples() / "configs" / name, *FEW, "--detail")
    assert ran.code == 0 and "/../" not in ran.err
    assert max(map(len, ran.out.splitlines())) <= 80 and "…" not in ran.out and "nan" not in ran.out.split()


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_the_nightly_script(desk):
    folder, out = desk.examples(), desk.folder / "last night"
    desk.write("bin/lmm", f'#!/bin/sh\nexec "{sys.executable}" -m lmmcli "$@"\n').chmod(0o755)
    env = environment()
    env["PATH"] = f"{folder / 'bin'}:{env['PATH']}"

    def night():
        command = ["sh", folder / "configs/nightly.sh", out, *map(str, FEW)]
        code = subprocess.run(command, env=env, capture_output=True).returncode
        return code, {path.name: path.read_bytes() for path in out.iterdir()}

    with (folder / "configs/book_2025-09-16.yaml").open("a") as book:
        book.write("  - {id: bad, type: swap, side: payer, notional: 1e6, strike: 3%, start: 2025-02-30, end: 2Y}\n")
    code, files = night()
    assert code == 4
    assert set(files) == {"fit.csv", "events.csv", "prices.json", "value_at_risk.json", "pnl.xlsx", "exposure.csv"}
    prices = json.loads(files["prices.json"])
    assert [row["status"] for row in prices["results"]] == ["ok"] * 5 + ["error"]
    assert all(total["greeks"]["delta"] and len(total["scenarios"]) == 4 for total in prices["totals"])
    assert b"value_at_risk" in files["value_at_risk.json"]
    pnl = dict(zip(*openpyxl.load_workbook(out / "pnl.xlsx")["Totals"].values, strict=True))
    assert (pnl["cash"], pnl["end"]) == pytest.approx((-205_000, prices["totals"][0]["price"]))
    (folder / "market_data/days/2025-09-16.yaml").write_text("")
    assert night() == (2, files)
