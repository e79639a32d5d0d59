"""`lmm exposure`: its inputs, its failures and its outputs."""

import csv
import io
import json
import re
import tracemalloc

import openpyxl
import pytest

import lmmcli
from tests.cli.running import FEW, lmm
from tests.counterparty.books import ANNUAL, BERMUDAN, SWAP, book, exposure, in_set
from tests.support import ROOT, flat_market

PARTY = {"recovery": "40%", "hazard_rate": "1%"}
EXAMPLES = ["convexity.yaml", "fx.yaml", "hull.yaml", "rate_options.yaml", "structured.yaml", "vanillas.yaml"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_deals_are_worth_their_prices_today(desk, name):
    path = desk.examples() / "configs" / name
    settings = {"paths": 256, "training_paths": 1024, "threads": 1}
    credit = desk.write("credit.yaml", {"dates": {"every": "17M"}})
    sets = lmmcli.exposure(path, credit=credit, **settings)["netting_sets"]
    deals = {deal["id"]: deal for row in sets for deal in row["deals"]}
    for price in lmmcli.price(path, **settings | {"paths": 1024})["results"]:
        deal = deals[price["id"]]
        if "quote is no amount of money" not in deal.get("error", ""):
            allowed = 4 * (deal["value_std_error"] + price["std_error"]) + 1e-9 * abs(price["price"])
            assert deal["value"] == pytest.approx(price["price"], abs=allowed)


def test_the_example_in_every_format(desk):
    configs = desk.examples() / "configs"
    command = ("exposure", configs / "netting.yaml", "--credit", configs / "credit.yaml", *FEW)
    table = lmm(*command, "--detail", "--report", desk.folder / "report.html")
    assert table.code == 0 and "values fitted on 64 paths are noisy" in table.err
    assert max(map(len, table.out.splitlines())) <= 80 and "Profile of fund" in table.out
    assert (desk.folder / "report.html").read_text("utf-8").count("<figure") == 4

    printed = lmm(*command, "--format", "json")
    assert printed.out == json.dumps(printed.json, indent=1) + "\n"
    sets = printed.json["netting_sets"]
    rows = list(csv.DictReader(io.StringIO(lmm(*command, "--format", "csv").out)))
    expected = [(row["id"], date["date"], date["epe"], row["cva"]) for row in sets for date in row["profile"]]
    assert [(row["netting_set"], row["date"], float(row["epe"]), float(row["cva"])) for row in rows] == expected
    assert lmm(*command, "-o", desk.folder / "out.xlsx").code == 0
    workbook = openpyxl.load_workbook(desk.folder / "out.xlsx")
    assert workbook["Profiles"].max_row == 1 + len(expected) and workbook["Deals"].max_row == 6

    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "exposure.md").read_text("utf-8")))
    fields = {*sets[0], *sets[0]["profile"][0], *sets[0]["deals"][0]}
    assert {field.removesuffix("_std_error") for field in fields} - named == set()
    assert lmm(*command, "-o", configs / "credit.yaml").code == 2


def test_a_table_names_its_sets_and_counterparties(desk):
    market = desk.write("market.yaml", ANNUAL)
    lines = ["id,Netting Set,Counterparty,type,side,notional,strike,start,end"]
    lines += [
        f"{row},swap,{side},10000,4%,1,5"
        for row, side in (("a,X,A", "payer"), ("b,X,A", "receiver"), ("c,,B", "payer"))
    ]
    credit = desk.write("credit.yaml", {"dates": {"every": "3M"}, "counterparties": {"A": PARTY}})
    table = desk.write("book.csv", "\n".join(lines))
    netted, alone = lmmcli.exposure(table, market=market, credit=credit, paths=64, threads=1)["netting_sets"]
    assert (netted["id"], netted["counterparty"], netted["dva"]) == ("X", "A", None)
    assert netted["cva"] < 1e-12 < netted["deals"][0]["cva"] and len(netted["profile"]) == 21
    assert alone["id"] == "c" and alone["cva"] is None and "add B to" in alone["warnings"][0]


def test_a_set_with_a_failed_deal_has_no_total(desk):
    deals = in_set("a", good=SWAP, late=SWAP | {"end": 9}) | in_set("b", other=SWAP)
    deals |= in_set("c", here=SWAP, there=SWAP | {"market": str(desk.write("other.yaml", flat_market(vol=0.3)))})
    path, credit = book(desk, deals)
    ran = lmm("exposure", path, "--credit", credit, *FEW, "--format", "json")
    failed, sound, apart = ran.json["netting_sets"]
    assert ran.code == 4 and "netting set a: it has no total, since late failed" in ran.err
    assert "profile" not in failed and failed["deals"][0]["profile"] == sound["profile"]
    assert apart["status"] == "error" and "cannot be netted with here" in apart["deals"][1]["error"]
    for form in ("table", "csv"):
        assert "failed" in lmm("exposure", path, *FEW, "--format", form, "--detail").out


def test_a_set_that_ends_before_the_first_date_warns(desk):
    sets = exposure(desk, {"short": SWAP | {"end": 2}, "long": SWAP}, dates=[3])
    assert "no date falls between today and its last payment" in sets["short"]["warnings"][0]
    assert sets["long"]["warnings"] == []


def test_threads_do_not_change_a_digit(desk):
    deals = in_set("a", swap=SWAP, option=BERMUDAN)
    terms = {"a": {"collateral": {"threshold": 50, "minimum_transfer": 10, "margin_period": "10D"}}}
    one, three = (exposure(desk, deals, options={"threads": threads}, netting_sets=terms) for threads in (1, 3))
    assert one == three


def test_memory_does_not_grow_with_paths(desk):
    deals = {f"swap {place}": SWAP for place in range(8)}
    peaks = []
    for paths in (64, 16_384, 65_536):  # the first loads the kernels
        tracemalloc.start()
        exposure(desk, deals, options={"paths": paths})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < 8 * len(deals) * 7 * 65_536 / 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantile: 95", "quantile: '95' as a share would be 9500%; write 95%"),
        ("quantile: 100%", "quantile: 1.0 is out of range"),
        ("quantile: 95%\ncounterparty: {}", "counterparty: unknown key; did you mean `counterparties`?"),
        ("dates: [2Y, 1Y]", "dates[1]: 1 is not after the date before it"),
        ("dates: 3M", "dates: give {every: 3M}, or a list"),
        ("own: {hazard_rate: 1%}", "own.recovery: this key is missing"),
        ("own: {recovery: 100%, hazard_rate: 1%}", "own.recovery: 1.0 is out of range"),
        ("own: {recovery: 40%}", "own: give either `hazard_rate` or `cds_spreads`"),
        ("own: {recovery: 40%, hazard_rate: -1%}", "own.hazard_rate: -0.01 is out of range"),
        ("own: {recovery: 40%, cds_spreads: {5Y: 120}}", "own.cds_spreads.5Y: '120' as a credit spread would be"),
        ("own: {recovery: 40%, cds_spreads: {1Y: 900bp, 2Y: 9bp}}", "own.cds_spreads.2Y: this is so far below"),
        ("netting_sets: {a: {counterparty: B}}", "netting_sets.a.counterparty: 'B' is not in `counterparties`"),
        ("netting_sets: {a: {collateral: }}", "netting_sets.a.collateral: this is empty"),
        ("netting_sets: {a: {collateral: {threshold: -1}}}", "netting_sets.a.collateral.threshold: -1.0 is out of"),
        ("netting_sets: {a: {collateral: {margin_period: 10}}}", "collateral.margin_period: '10' is unclear"),
    ],
)
def test_a_bad_credit_file_is_refused_with_its_line(desk, text, message):
    path, _ = book(desk, {"a": SWAP})
    credit = desk.write("credit.yaml", text)
    for ran in (lmm("exposure", path, "--credit", credit, *FEW), lmm("validate", credit)):
        assert ran.code == 2 and message in ran.err and f"credit.yaml:{text.count(chr(10)) + 1}:" in ran.err


def test_validate_and_schema_know_credit_files(desk):
    assert "the credit of 3 names, and 3 netting sets" in lmm("validate", ROOT / "configs" / "credit.yaml").out
    assert "netting_sets" in lmm("schema", "credit").json["properties"]
    path, credit = book(desk, {"a": SWAP}, netting_sets={"A": {}})
    assert "no deal is in A" in lmm("exposure", path, "--credit", credit, *FEW).err
    assert "not a credit file" in lmm("exposure", path, "--credit", path).err
