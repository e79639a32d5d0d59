"""Tags and groups, in every format."""

import csv
import io

import openpyxl
import pytest

import lmmcli
from lmmcli.report.formats import xlsx
from tests.cli.running import QUOTED, lmm

BLOTTER = """Trade ID,Book,Sales Region,Label,type,notional,strike,start,end,position
00123,Flow,EMEA,=1+1,cap,10000,4%,1,3,long
1E5,Exotics,US,#N/A x,floor,20000,4%,1,3,long
3-4,Flow,US,,cap,4000,4%,1,3,short
4,,US,,cap,1000,5%,1,2,long
5,Flow,US,,cap,1000,5%,1,30,long
6,Lost,US,,cap,1000,5%,1,30,long
"""
FLAGS = ("--tags", "Sales Region,label", "--group-by", "Book", "--paths=256", "--threads=1", "--greeks")


@pytest.fixture
def command(desk):
    moves = desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    blotter = desk.write("deals.csv", BLOTTER)
    return ("price", blotter, "--market", desk.write("market.yaml", QUOTED), "--scenarios", moves, *FLAGS)


def delta(figures):
    return figures["greeks"]["totals"][0]["value"]


def test_a_groups_figures_are_the_sums_of_its_deals(command):
    result = lmm(*command, "--format=json").json
    long = result["results"][0]
    assert long["tags"] == {"book": "Flow", "sales_region": "EMEA", "label": "=1+1"}
    groups = {group["tags"]["book"]: group for group in result["groups"]}
    assert list(groups) == ["", "Exotics", "Flow", "Lost"]
    flow = groups["Flow"]
    assert (flow["deals"], flow["failed"]) == (2, 1)
    # The short cap is 0.4 of the long one on the same paths, so even the error nets.
    expected = [long["price"], long["std_error"], delta(long), long["scenarios"][0]["pnl"]]
    figures = [flow["price"], flow["std_error"], delta(flow), flow["scenarios"][0]["pnl"]]
    assert figures == pytest.approx([0.6 * value for value in expected])
    assert (groups["Lost"]["price"], groups["Lost"]["deals"], groups["Lost"]["failed"]) == (None, 0, 1)
    assert sum(group["price"] or 0 for group in groups.values()) == pytest.approx(result["totals"][0]["price"])


def test_python_takes_names_as_text_or_as_a_list(desk):
    options = {"market": desk.write("market.yaml", QUOTED), "paths": 64, "threads": 1, "tags": "label"}
    blotter = desk.write("deals.csv", BLOTTER)
    result = lmmcli.price(blotter, group_by=["Sales Region", "type"], **options)
    assert result == lmmcli.price(blotter, group_by="sales_region, type", **options)
    names = [tuple(group["tags"].values()) for group in result["groups"]]
    assert names == [("EMEA", "cap"), ("US", "cap"), ("US", "floor")]
    with pytest.raises(lmmcli.InputError, match="`dsek` is not a tag of any deal; use one of book, sales_region"):
        lmmcli.price(blotter, group_by="sales_region,dsek", **options)


def test_tables_csv_and_html_have_the_groups(desk, command):
    printed = lmm(*command, "--report", desk.folder / "page.html").out
    page = (desk.folder / "page.html").read_text("utf-8")
    for title in ("Prices by book", "Risk by book", "Scenarios by book", "Hedge vega of book Flow"):
        assert title in printed and title in page
    assert "<td>00123</td><td>Flow</td><td>EMEA</td><td>=1+1</td>" in page
    result = lmm(*command, "--format=json").json
    rows = list(csv.DictReader(io.StringIO(lmm(*command, "--format=csv").out)))
    assert (rows[0]["sales_region"], rows[0]["tags.label"], rows[0]["kind"]) == ("EMEA", "'=1+1", "delta")
    totals = [row for row in rows if row["status"] == "total" and row["book"] == "Flow"]
    flow = result["groups"][2]
    assert {float(row["price"]) for row in totals} == {flow["price"]}
    assert sum(float(row["value"]) for row in totals if row["kind"] == "delta") == pytest.approx(delta(flow))


def test_a_workbook_keeps_text_as_text_and_figures_as_numbers(desk, command):
    path = desk.folder / "out.XLSX"
    assert lmm(*command, "-o", path)[:2] == (4, "")
    result = lmm(*command, "--format=json").json
    workbook = openpyxl.load_workbook(io.BytesIO(path.read_bytes()))

    def records(name):
        header, *rows = workbook[name].values
        return [dict(zip(header, row, strict=True)) for row in rows]

    prices = records("Prices")
    assert [row["id"] for row in prices] == ["00123", "1E5", "3-4", "4", "5", "6"]
    assert prices[0]["tags.label"] == "=1+1" and "grid.end" in prices[4]["error"]
    assert {cell.data_type for sheet in workbook for row in sheet for cell in row} <= {"s", "n", "b", "d"}
    assert [row["price"] for row in prices] == pytest.approx([row.get("price") for row in result["results"]])
    assert [row["price"] for row in records("Groups")] == pytest.approx([group["price"] for group in result["groups"]])
    deltas = [row["value"] for row in records("Risk by group") if (row["book"], row["kind"]) == ("Flow", "delta")]
    assert sum(deltas) == pytest.approx(delta(result["groups"][2]))


def test_a_nightly_workbook_in_the_folder_of_deals_is_replaced_by_the_same_bytes(desk):
    desk.write("book/deals.csv", BLOTTER.rsplit("5,Flow")[0])
    path = desk.folder / "book" / "prices.xlsx"
    command = ("price", path.parent, "--market", desk.write("market.yaml", QUOTED), *FLAGS, "-o", path)
    assert lmm(*command).code == 0
    first = path.read_bytes()
    again = lmm(*command)
    assert again.code == 0 and "passed over" in again.err and path.read_bytes() == first


def test_a_table_too_long_for_a_sheet_goes_on_in_another(monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_ROWS", 2)
    written = xlsx.as_xlsx({"Runs": [{"seed": seed} for seed in (1, "a\x00", 2**64 - 1)]})
    sheets = {sheet.title: [row[0] for row in sheet.values] for sheet in openpyxl.load_workbook(io.BytesIO(written))}
    assert sheets == {"Runs": ["seed", 1, "a?"], "Runs 2": ["seed", "18446744073709551615"]}
