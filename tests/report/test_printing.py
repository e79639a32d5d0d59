import csv
import io
import re

import pytest

from lmmcli.report.notation import decimals, number, vol
from tests.cli.running import BERMUDAN, CAP, FEW, lmm, small_book

IDS = ["[bold]a[/bold]", "[/]", ":smile:", "=1+1", "-2+3", "@SUM(A1)", 'a,"b"', "Zürich 東京"]


def read_csv(ran):
    return list(csv.DictReader(io.StringIO(ran.out)))


def test_an_id_stays_text(desk):
    book = small_book(desk, *(CAP | {"id": name} for name in [*IDS, "a\x1b[2Jb"]))
    table = lmm("price", book, *FEW, "--detail").out
    assert all(f"\n{name} " in table and f"Cash flows of {name}\n" in table for name in IDS) and "\x1b" not in table
    assert [row["id"] for row in lmm("price", book, *FEW, "--format", "json").json["results"]][:-1] == IDS
    quoted = [*IDS[:3], "'=1+1", "'-2+3", "'@SUM(A1)", *IDS[6:], "a?[2Jb"]
    assert [row["id"] for row in read_csv(lmm("price", book, *FEW, "--format", "csv"))] == quoted


def test_csv_has_the_figures_of_the_json_and_a_line_for_each_deal(desk):
    book = small_book(desk, BERMUDAN | {"position": "short"}, {"type": "cap", "strike": 5})
    command = ("price", book, *FEW, "--bounds", "--outer-paths", 16, "--format")
    (deal, failed), ran = lmm(*command, "json").json["results"], lmm(*command, "csv")
    row, bad = read_csv(ran)
    assert len(ran.out.splitlines()) == 3
    assert [float(row[key]) for key in ("price", "std_error")] == [deal["price"], deal["std_error"]]
    assert float(row["lower"]) == deal["bounds"]["lower"] <= float(row["upper"]) == deal["price"] < 0
    assert (row["seed"], row["paths"], row["error"]) == ("1", "64", "")
    assert (bad["status"], bad["price"], bad["error"].split(" | ")) == ("error", "", failed["error"].splitlines())


def test_csv_has_a_row_for_each_bucket_and_flow(desk):
    rows = read_csv(lmm("price", small_book(desk, CAP), *FEW, "--greeks", "--detail", "--format", "csv"))
    kinds = ["delta", "hedge_vega", "vega", "correlation", "gamma", "theta", "flow", "period"]
    assert list(dict.fromkeys(row["kind"] for row in rows)) == kinds
    flows = [float(row["value"]) for row in rows if row["kind"] == "flow"]
    assert len(flows) == 4 and sum(flows) == pytest.approx(float(rows[0]["price"]))


def test_long_ids_fold_and_large_figures_stay_whole(desk):
    large = {"notional": 5e10, "id": "RATES-EXOTICS-LDN-2025-000123456-CALLABLE-RECEIVER-TRANCHE-B"}
    moves = desk.write("moves.yaml", {"scenarios": [{"name": "a steeper curve " * 4, "curve": "10bp"}]})
    command = ("price", small_book(desk, BERMUDAN | large, CAP), *FEW, "--bounds", "--outer-paths", 16, "--bdt")
    command += ("--greeks", "--detail", "--scenarios", moves)
    table, deal = lmm(*command).out, lmm(*command, "--format", "json").json["results"][0]
    assert max(map(len, table.splitlines())) <= 80 and "…" not in table and " \n" not in table
    for value in (deal["price"], deal["bdt_price"], deal["bounds"]["upper"], deal["scenarios"][0]["pnl"]):
        assert f"{value:,.0f}" in table


def test_a_total_says_what_it_leaves_out_and_equal_ids_are_told_apart(desk):
    books = small_book(desk, CAP, {"id": "bad"}), small_book(desk, CAP, name="more.yaml")
    table = lmm("price", *books, *FEW).out
    assert "cap (deals.yaml)" in table and "cap (more.yaml)" in table and re.search(r"bad +failed", table)
    assert "totals leave out 1 of 3 rows" in " ".join(table.split())


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [(411.6234, 0.153, "411.62"), (1234567.8, 6200, "1,234,568"), (0.00123456, 1.2e-6, "0.0012346"), (-1e-9, 1, "0.0")],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, error, shown):
    assert number(value, decimals(value, error)) == shown


def test_vols_are_shown_in_their_own_unit():
    assert [vol(0.2, "black"), vol(0.0085, "normal"), vol(None, None)] == ["20.00%", "85.00bp", "-"]
