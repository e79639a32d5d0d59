"""`tables`, against the workbook that is read back and the results that it is made from."""

import json

import openpyxl
import pytest

import lmmcli
from lmmcli.report.commands import tables
from tests.cli.running import BERMUDAN, CAP, QUOTED, lmm, small_book

pandas = pytest.importorskip("pandas")

FEW = {"paths": 64, "threads": 1}
FLAGS = ("--paths=64", "--training-paths=256", "--threads=1", "--detail")
DATED = QUOTED | {"valuation_date": "2024-03-19"}
DEALS = (
    CAP | {"id": "=1+1", "book": "00123", "netting_set": "A"},
    BERMUDAN | {"book": "<b>", "netting_set": "A"},
    CAP | {"id": "late", "end": 30},
)


def frames(result):
    return {name: pandas.DataFrame(records) for name, records in tables(result).items()}


@pytest.mark.parametrize(
    ("command", "sheets"),
    [
        (
            ("price", "--greeks", "--group-by=book"),
            {"Prices", "Totals", "Groups", "Total risk", "Risk by group", "Risk by deal", "Periods", "Exercise"},
        ),
        (("exposure",), {"Netting sets", "Profiles", "Deals", "Deal profiles", "Runs", "Inputs"}),
    ],
)
def test_they_are_the_workbooks_sheets(desk, command, sheets):
    command = (*command, small_book(desk, *DEALS, market=DATED), *FLAGS)
    lmm(*command, "-o", desk.folder / "out.xlsx")
    rows = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(desk.folder / "out.xlsx")}
    workbook = {name: pandas.DataFrame(body, columns=header, dtype=object) for name, (header, *body) in rows.items()}
    ours = frames(lmm(*command, "--format=json").json)
    assert list(ours) == list(workbook) and sheets <= set(ours)
    for name, frame in ours.items():
        assert list(frame) == list(workbook[name])
        for column in frame:
            expected = [pytest.approx(x, rel=1e-14) if isinstance(x, float) else x for x in map(cell, frame[column])]
            assert list(map(cell, workbook[name][column])) == expected


def cell(value):
    if pandas.isna(value):
        return None
    return value.date().isoformat() if hasattr(value, "date") else value


def test_figures_are_numbers_and_a_users_text_is_as_it_was_written(desk):
    awkward = "=a\x1b\n<b>"
    result = lmmcli.price(small_book(desk, CAP, DEALS[2]), **FEW)
    result["results"][0]["id"] = awkward
    priced, failed = tables(result)["Prices"]
    assert (priced["id"], priced["price"], priced["error"]) == (awkward, result["results"][0]["price"], None)
    assert (failed["price"], failed["error"]) == (None, result["results"][1]["error"])
    assert list(priced) == list(failed) and frames(result)["Prices"]["price"].dtype == float


def test_a_fit_has_its_quotes_its_errors_and_its_curves(desk):
    result = desk.calibrate(QUOTED)
    found = frames(result)
    assert list(found["Fit"]["model_vol"]) == [quote["model_vol"] for quote in result["fit"]]
    assert found["Fit errors"]["quotes"].sum() == len(result["fit"])
    assert list(found["Curves"]["zero_rate"]) == [pillar["zero_rate"] for pillar in result["curves"][0]["pillars"]]
    assert list(found["Runs"]["fingerprint"]) == [result["fingerprint"]]
    assert tables(json.loads(json.dumps(result))) == tables(result)


def test_a_simulation_has_its_discount_factors(desk):
    result = lmmcli.simulate(desk.write("market.yaml", QUOTED), **FEW)
    assert tables(result)["Discount factors"] == result["martingale"]
    assert tables(json.loads(json.dumps(result))) == tables(result)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ("prices.json", "of type str"),
        ([{"price": 1.0}], "of type list"),
        ({"format": 1, "results": []}, "no known `command`.*earlier release"),
        ({"command": ["price"]}, "no known `command`"),
        ({"command": "price"}, "lacks 'results'"),
    ],
)
def test_what_is_no_result_is_refused(value, reason):
    with pytest.raises(lmmcli.InputError, match=reason):
        tables(value)


def test_warnings_and_errors_have_their_codes(desk):
    book = small_book(desk, CAP, DEALS[2])
    result = lmmcli.price(book, **FEW)
    warning = {"level": "warning", "code": "few-factors", "text": "one factor"}
    result["messages"] = [warning]
    result["results"][0]["messages"] = [warning, warning | {"code": "quotes-missed"}]
    found = tables(result)
    assert found["Messages"][0] == {"kind": "warning", "message": "one factor", "code": "few-factors"}
    assert [row["codes"] for row in found["Prices"]] == ["few-factors; quotes-missed", "beyond-market"]
    assert tables(lmmcli.exposure(book, **FEW))["Deals"][1]["codes"] == "beyond-market"
    for command in ("price", "exposure"):
        header, *_, failed = lmm(command, book, *FLAGS, "--format=csv").out.splitlines()
        assert header.endswith(",codes") and failed.endswith(",beyond-market")
