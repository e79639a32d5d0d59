"""The formats, groups, errors and exit codes of `lmm explain`."""

import csv
import io
import json
from functools import partial

import openpyxl
import pytest

import lmmcli
from tests.cli.running import FEW, lmm
from tests.explain.test_steps import MONDAY, SWAP, SWAPTION, TUESDAY, ZERO, market, two_currencies
from tests.pipeline.test_sharing import same_on_workers  # noqa: F401

BOOK = [SWAP | {"book": "linear"}, ZERO | {"book": "linear"}, SWAPTION | {"id": "=<b>&", "book": "options"}]


@pytest.fixture
def run(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    desk.write("monday.yaml", market(MONDAY))
    desk.write("tuesday.yaml", market(TUESDAY, 0.041))
    desk.write("deals.yaml", {"deals": BOOK})
    return lambda *flags: lmm("explain", "deals.yaml", "--from", "monday.yaml", "--to", "tuesday.yaml", *FEW, *flags)


def test_every_format_has_the_same_figures(desk, run):
    flags = ("--group-by", "book,type")
    result = run(*flags, "--format", "json").json
    (total,) = result["totals"]
    assert [group["deals"] for group in result["groups"]] == [1, 1, 1]
    for rows in (result["results"], result["groups"]):
        for field in ("start", "pnl", "unexplained"):
            assert sum(row[field] for row in rows) == pytest.approx(total[field])

    lines = list(csv.DictReader(io.StringIO(run(*flags, "--format", "csv").out)))
    assert [line["status"] for line in lines] == ["ok"] * 3 + ["total"] * 3
    assert [(line["book"], line["type"]) for line in lines[3:5]] == [("linear", "payment"), ("linear", "swap")]
    assert [float(line["curves"]) for line in lines[:3]] == [row["steps"][2]["value"] for row in result["results"]]
    assert lines[2]["id"] == "'=<b>&"

    assert f"{total['pnl']:,.0f}" in run(*flags).out
    assert run(*flags, "-o", "pnl.xlsx", "--report", "pnl.html").code == 0
    workbook = openpyxl.load_workbook(desk.folder / "pnl.xlsx")
    assert workbook.sheetnames == list(lmmcli.tables(json.loads(json.dumps(result))))
    assert dict(zip(*workbook["Totals"].values, strict=True))["pnl"] == pytest.approx(total["pnl"])
    page = (desk.folder / "pnl.html").read_text("utf-8")
    assert "The book, by full repricing" in page and "<b>" not in page


def test_a_deal_that_fails_on_either_day_fails_alone(desk, run):
    desk.write("before.yaml", {"deals": [SWAP | {"start": "2025-06-02"}, ZERO]})
    ran = run("--before", "before.yaml", "--format", "json")
    assert ran.code == 4 and [row["status"] for row in ran.json["results"]] == ["error", "ok", "ok"]
    assert "before.yaml" in ran.err and "on 2025-06-16, the fixing" in ran.err
    assert (ran.json["totals"][0]["deals"], ran.json["totals"][0]["failed"]) == (2, 1)


def test_an_unreadable_earlier_book_does_not_make_every_deal_new(run):
    ran = run("--before", "absent.yaml")
    assert (ran.code, ran.out) == (2, "") and "absent.yaml" in ran.err


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (market("2025-06-13"), "swap them"),
        (market(TUESDAY, index="ESTR"), "a market of ESTR"),
        (market(None, index=None), "in plain years"),
        (market(TUESDAY, "much"), "tuesday.yaml"),
    ],
)
def test_markets_that_do_not_go_together(desk, run, second, said):
    desk.write("tuesday.yaml", second)
    ran = run()
    assert ran.code == 2 and said in ran.err


def test_a_failed_calibration(desk, run):
    quotes = {"swaptions": {"type": "normal", "tenors": ["1Y", "2Y"], "vols": {"1Y": ["100bp", "20bp"]}}}
    fit = {"volatilities": quotes, "model": {"factors": 1}, "calibration": {"tolerance": "0.01bp"}}
    desk.write("monday.yaml", market(MONDAY, **fit))
    assert run().code == 3


def test_strict(desk, run):
    desk.write("deals.yaml", {"deals": [SWAP | {"start": "1Y"}, ZERO]})
    assert [run(*flags).code for flags in ((), ["--strict"], ["--strict", "--allow", "rolling-terms"])] == [0, 4, 0]
    desk.write("monday.yaml", market(MONDAY, {"1Y": 0.04, "2Y": None, "5Y": 0.04}))
    assert run("--strict-market").code == 4


def test_set_replaces_a_key_of_both_markets(run):
    rows = run("--set", "curve.zero_rates=3%", "--format", "json").json["results"]
    assert [row["steps"][2]["value"] for row in rows] == [0, 0, 0]


def test_no_output_replaces_an_input(run):
    assert run("-o", "monday.yaml").code == 2


def test_workers_give_the_digits_of_one_thread(same_on_workers):  # noqa: F811
    option = {"id": "fx", "type": "fx_option", "option": "call", "notional": 1e6, "strike": 1.1, "expiry": ZERO["date"]}
    first, second = two_currencies(MONDAY, 1.10, 0.02, "8%"), two_currencies(TUESDAY, 1.11, 0.021, "8.1%")
    books = {"deals": [*BOOK, option], "before": [option | {"notional": 2e6}, *BOOK[1:], SWAPTION]}
    result = same_on_workers(partial(lmmcli.explain, **books, from_market=first, to_market=second, paths=64))
    assert result["totals"][0]["deals"] == 5
