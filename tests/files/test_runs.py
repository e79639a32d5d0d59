"""Folders, netting sets, credit files and scenarios, and what `validate` and `calibrate` show of their inputs."""

import io
import math
import zipfile
from datetime import datetime

import openpyxl
import pytest

from lmmcli import limits
from lmmcli.errors import InputError
from lmmcli.files.books import Book
from lmmcli.files.credit_files import CreditSource
from lmmcli.files.readers.yaml_documents import read_yaml
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.netting_sets import doubtful_names, netting_sets_of
from lmmcli.pipeline.scenarios.reading import ScenarioSet
from lmmcli.report.formats.xlsx import as_xlsx
from tests.cli.running import FEW, lmm
from tests.files.samples import entries_of, read_table, said, table, workbook
from tests.market.markets import dated

HEADER = "Trade ID,Counterparty,Netting Set,Product,Pay/Rec,Notional,Strike (%),Start,End\n"
BANK = {"recovery": "40%", "cds_spreads": "100bp"}
QUOTES = "Term,Bid,Ask\n1Y,3.80,3.81\n2Y,3.70,3.71\n3Y,3.72,3.66\n"


def swap(name, netting_set="X", party="A"):
    return f"{name},{party},{netting_set},IRS,Pay,1e7,3.5,0,2Y\n"


def sets_of(desk, text, credit=None, tags=()):
    source = CreditSource.read(desk.write("credit.yaml", credit)) if credit else CreditSource()
    entries = entries_of(desk, text, tags=tags)
    deals = [BookDeal(entry, place, error=entry.error, currency="USD") for place, entry in enumerate(entries)]
    netting_sets = netting_sets_of(deals, source)
    return {each.id: each for each in netting_sets}, "\n".join(map(str, doubtful_names(netting_sets, source)))


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_lists_in_every_row_do_not_decide_the_delimiter(desk, delimiter):
    text = "id,type,side,notional,strike,start,end\n" + "{},swap,payer,0 = 3 | 1 = 2 | 2 = 1,3%,0,5Y\n" * 3
    entries = entries_of(desk, text.format(*"abc").replace(",", delimiter))
    assert [list(entry.deal.notional.values()) for entry in entries] == [[3, 2, 1]] * 3


def test_a_line_inside_a_quoted_cell_is_no_comment(desk):
    path = desk.write("table.csv", 'name,note\na,"first\n# second"\n# a "comment\nb,c\n')
    assert read_table(path).rows == [["a", "first\n# second"], ["b", "c"]]


def test_json_and_yaml_as_other_programs_write_them(desk):
    assert read_yaml(desk.write("a.json", '{"id": "\\ud83d\\ude00"}')).data == {"id": "\U0001f600"}
    assert read_yaml(desk.write("a.yaml", "{a: Null, b: NULL, c: 'Null'}")).data == {"a": None, "b": None, "c": "Null"}


def test_a_strict_workbook_with_a_line_break_in_a_heading(desk):
    edits = [
        (b"http://schemas.openxmlformats.org/spreadsheetml/2006/", b"http://purl.oclc.org/ooxml/spreadsheetml/"),
        (b"http://schemas.openxmlformats.org/officeDocument/2006/", b"http://purl.oclc.org/ooxml/officeDocument/"),
        (b"Zero Rate", b"Zero_x000D_\nRate"),
    ]
    path = workbook(desk, {"Curve": [["Tenor", "Zero Rate"], ["1Y", 0.04]]}, edits=edits)
    assert b"purl.oclc.org" in zipfile.ZipFile(path).read("xl/workbook.xml")
    read = read_table(path)
    assert (read.header, read.rows) == (["tenor", "zero_rate"], [["1Y", "0.04"]])


def test_too_many_rows_are_refused_before_any_is_read(desk, monkeypatch):
    monkeypatch.setattr(limits, "DEALS", 2)
    (entry,) = entries_of(desk, HEADER + swap("a") + swap("b") + "c,not even,a deal\n")
    assert "more than 2 rows" in str(entry.error)
    (entry,) = entries_of(desk, "deals:\n- {id: a}\n- {id: b}\n- {never closed\n", "deals.yaml")
    assert "more than 2 deals" in str(entry.error)


def test_each_file_in_a_folder_is_priced_or_known_or_named(desk):
    market = desk.write("market.yaml", dated(end="2Y", curve=table(desk, "Term,Mid\n1Y,4\n2Y,4\n", "curve.csv")))
    desk.write("book.csv", HEADER + swap("a"))
    desk.write("nightly.sh", "#!/bin/sh\n")
    for name in ("book.txt", "book.xls", "unknown.csv"):
        desk.write(name, "a,b\n1,2\n")
    for command, output in (("exposure", "e.xlsx"), ("exposure", "e.csv"), ("price", "p.xlsx"), ("price", "p.txt")):
        assert lmm(command, desk.folder, "--market", market, *FEW, "-o", desk.folder / output).code == 0
    result = lmm("price", desk.folder, "--market", market, *FEW, "--format=json").json
    assert [row["id"] for row in result["results"]] == ["a"]
    named = [warning.partition(": this file is not priced")[0] for warning in result["warnings"]]
    assert named == [str(desk.folder / name) for name in ("book.txt", "book.xls", "unknown.csv")]
    header, row = openpyxl.load_workbook(desk.folder / "p.xlsx")["Runs"].values
    assert row[header.index("valuation_date")] == datetime(2024, 3, 19)


def test_text_that_looks_like_a_workbooks_own_markup_stays_text():
    written = as_xlsx({"Prices": [{"id": "<r><t>a</t></r>"}, {"id": "{=A1}"}]})
    assert list(openpyxl.load_workbook(io.BytesIO(written)).active.values) == [
        ("id",),
        ("<r><t>a</t></r>",),
        ("{=A1}",),
    ]


def test_a_deal_in_two_files_is_named(desk):
    desk.write("a.csv", HEADER + swap("one") + swap("two"))
    desk.write("b.csv", HEADER + swap("one") + swap("two").replace("3.5", "3.6") + swap("three"))
    warnings = [said(entry.warnings) for entry in Book.read([desk.folder], {}).entries]
    assert [bool(warning) for warning in warnings] == [False, False, True, True, False]
    assert "a.csv has this same deal" in warnings[2] and "a.csv has a deal with this id" in warnings[3]


@pytest.mark.parametrize("nothing", ["N/A", "-", "none", "Not netted", "#N/A"])
def test_a_word_for_no_set_nets_nothing(desk, nothing):
    assert list(sets_of(desk, HEADER + swap("a", nothing) + swap("b", nothing))[0]) == ["a", "b"]


def test_a_word_that_may_be_a_sets_name_is_one_with_a_warning(desk):
    (netting_set,) = sets_of(desk, HEADER + swap("a", "NA") + swap("b", "NA"))[0].values()
    assert "'NA' is read as a set's name" in str(netting_set.warnings[0])


@pytest.mark.parametrize("name", ["Netting Set ID", "NettingSetId", "Netting Agreement"])
def test_the_sets_column_has_other_names(desk, name):
    assert list(sets_of(desk, HEADER.replace("Netting Set", name) + swap("a") + swap("b"))[0]) == ["X"]


def test_a_tag_that_may_be_meant_to_net_is_named(desk):
    assert (
        "not netted by the tag `csa`"
        in sets_of(desk, HEADER.replace("Netting Set", "CSA") + swap("a"), tags=["csa"])[1]
    )


def test_a_failed_row_that_may_be_a_sets_own_leaves_it_no_total(desk):
    sets, _ = sets_of(desk, HEADER + swap("a") + swap("b", party="A, N.A.") + swap("c", "Y"))
    assert "the deal b failed" in str(sets["X"].errors[0])
    assert (sets["Y"].errors, sets["Y"].warnings) == ([], [])
    sets, _ = sets_of(desk, HEADER + swap("a") + "b,A\n")
    assert "may lack some deals" in str(sets["X"].warnings[0])


@pytest.mark.parametrize(
    ("credit", "words"),
    [
        ({"counterparties": {"A": BANK, "B": BANK | {"recovery": 40}}}, "counterparties.B.recovery"),
        ({"counterparties": {"A": BANK, "B": {}}, "netting_sets": {"Y": {"counterparty": "B"}}}, "B.recovery"),
        ({"netting_sets": {"Y": {"collateral": {"threshold": "lots"}}}}, "Y.collateral.threshold"),
        ({"netting_sets": {"Y": {"collateral": {"threshold": "EUR 250k"}}}}, "valued in USD"),
        ("counterparties:\n  B:\n    recovery: #N/A\n    hazard_rate: 1%\n", "failed lookup"),
    ],
)
def test_a_faulty_entry_fails_only_its_sets(desk, credit, words):
    sets, _ = sets_of(desk, HEADER + swap("a") + swap("b", "Y", "B"), credit)
    assert not sets["X"].errors and words in str(sets["Y"].errors[0])
    with pytest.raises(InputError, match=words):
        sets_of(desk, HEADER + swap("b", "Y", "B"), credit)


def test_a_credit_files_amounts_are_spelt_as_a_deals(desk):
    credit = {"netting_sets": {"X": {"collateral": {"threshold": "250k", "minimum_transfer": "$0.1MM"}}}}
    collateral = sets_of(desk, HEADER + swap("a"), credit)[0]["X"].agreement.collateral
    assert (collateral.threshold, collateral.minimum_transfer) == (250_000, 100_000)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"cds_spreads": 0.25}, "cds_spreads: 0.25 is read as 25%"),
        ({"cds_spreads": "0.012bp"}, "out of the ordinary"),
        ({"cds_spreads": {"1Y": "1.2bp", "5Y": "130bp"}}, "check each one's unit"),
        ({"cds_spreads": {6: "90bp", 12: "1%", 60: "130bp"}}, "write 60M or 60Y"),
        ({"cds_spreads": {1: "90bp", 3: "1%", 5: "130bp"}}, None),
        ({"recovery": "0.4%"}, "recovery: 0.4%"),
        ({"cds_spreads": "25%"}, None),
        ({"cds_spreads": 0.012, "recovery": 0}, None),
    ],
)
def test_a_credit_files_number_that_is_out_of_place(desk, terms, words):
    warnings = CreditSource.read(desk.write("credit.yaml", {"counterparties": {"A": BANK | terms}})).warnings
    assert [words in str(warning) for warning in warnings] == ([True] if words else [])
    assert len(CreditSource.read(desk.write("own.yaml", {"own": BANK | terms})).warnings) == len(warnings)


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        ({"vol_scale": "+10%"}, "write 110%"),
        ({"vol_scale": 0.1}, "write 110%"),
        ({"curve": {"2Y": "25%", "5Y": "30%"}}, "out of the ordinary"),
        ({"curve": {24: "1bp", 60: "2bp", 120: "3bp"}}, "write 120M or 120Y"),
        ({"fx_spot": "110%"}, "out of the ordinary"),
        ({"curve": {"2Y": 0}, "vol_scale": "100%"}, "moves nothing"),
        ({"vol_scale": "90%", "curve": "+200bp", "normal_vol": "-20bp"}, None),
    ],
)
def test_a_scenario_that_is_in_doubt(desk, moves, words):
    warnings = ScenarioSet.read(desk.write("s.yaml", {"scenarios": [{"name": "a", **moves}]})).warnings
    assert [words in warning.message for warning in warnings] == ([True] if words else [])


def test_a_scenario_of_what_the_market_lacks_and_an_expired_deal_are_named(desk):
    scenarios = [{"name": "a", "fx_spot": "1%"}, {"name": "b", "fx_spot": "1%", "curve": "1bp"}]
    book = desk.write("book.csv", HEADER + swap("live") + swap("old").replace("0,2Y", "2020-01-06,2022-01-06"))
    flags = (
        "--market",
        desk.write("market.yaml", dated()),
        "--scenarios",
        desk.write("s.yaml", {"scenarios": scenarios}),
    )
    result = lmm("price", book, *flags, *FEW, "--format=json").json
    assert result["warnings"] == ["scenario a moves nothing, as no market here answers to fx_spot"]
    assert ["it has expired" in " ".join(row["warnings"]) for row in result["results"]] == [False, True]


@pytest.mark.parametrize(("command", "rows"), [("price", "results"), ("exposure", "netting_sets")])
def test_strict_market_fails_the_deals_of_a_market_that_warns(desk, command, rows):
    desk.write("good.yaml", dated())
    desk.write("bad.yaml", dated(curve=table(desk, QUOTES)))
    book = desk.write("book.csv", f"Market,{HEADER}good.yaml,{swap('a')}bad.yaml,{swap('b', 'Y')}")
    assert lmm(command, book, *FEW).code == 0
    ran = lmm(command, book, *FEW, "--strict-market", "--format=json")
    assert (ran.code, [row["status"] for row in ran.json[rows]]) == (4, ["ok", "error"])
    assert "b fails under --strict-market" in ran.err


def test_validate_shows_a_table_as_it_was_understood(desk):
    text = "End of day\nTerm,Unit,Zero Rate,Compounding,Source\n18,MO,4.1,Annual,A\n3,YR,3.9,Annual,B\n"
    market = desk.write("market.yaml", dated(curve=table(desk, text, unit="percent")))
    header = HEADER.replace("Strike", "Fixed Rate")
    book = desk.write("book.csv", header + swap("a").replace("1e7", "10MM") + "Total,,,,,1e7,,,\n")
    shown = " ".join(lmm("validate", "--show", book, "--market", market).out.split())
    for words in ("3 18M 4.1% 4 3Y 3.9%", "compounding: annual", "Left out: `source` (describes); line 1 (a title"):
        assert words in shown
    assert "payer 10000000 0 2Y 3.5%" in shown and "`fixed_rate_pct` as strike" in shown
    assert "Left out: line 3 (totals)" in shown


def test_calibrate_shows_each_curve_at_its_pillars(desk):
    market = dated(curve={"zero_rates": {1: "3%", 4: "4%"}}, discount_curve={"zero_rates": "2%"})
    curve, flat = desk.calibrate(market)["curves"]
    figures = {"time": 4, "input": 0.04, "discount_factor": math.exp(-0.16), "zero_rate": 0.04, "forward": 0.13 / 3}
    assert {name: curve["pillars"][1][name] for name in figures} == pytest.approx(figures)
    assert [pillar["forward"] for pillar in flat["pillars"]] == pytest.approx([0.02])
    shown = " ".join(lmm("calibrate", desk.folder / "market.yaml").out.split())
    assert "4 4.00 4.0000% 0.852144 4.0000% 4.3333%" in shown and "Discount curve" in shown
