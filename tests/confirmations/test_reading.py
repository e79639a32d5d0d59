"""Nothing in an XML file is passed over, nothing outside it is read, and every command takes one."""

import re

import pytest
import yaml

import lmmcli
from lmmcli import InputError, limits
from lmmcli.files.books import Book
from tests.cli.running import FEW, lmm
from tests.confirmations import fpml_samples as f
from tests.confirmations import ore_samples as o
from tests.confirmations.markets import market

ON = market("2025-02-10", "EUR", "EURIBOR-6M", vol="20%", years=7)
FEE = f.parties("us") | {"feeAmount": 500, "feePaymentDate": f.offset(2, "exercise")}
NOTICE = {"manualExercise": {"exerciseNotice": {"partyReference": f.href("them"), "businessCenter": "GBLO"}}}
FPML = f.confirmation(
    f.swaption(
        f.european("2026-03-12", exerciseFee=FEE),
        underlying=f.swap(f.fixed(then={"2028-03-16": 5e5}), f.floating(rate={"spreadSchedule": f.steps(0.00123)})),
        premium=f.payment("us", 1234.567, "2025-03-03"),
        exerciseProcedure=NOTICE,
    )
)
LEGS = [o.fixed([0.025, 0.0275]), o.floating(Gearings={"Gearing": 1.125}, Floors={"Floor": 0.02})]
ORE = o.portfolio(
    o.trade("1e3: no", "CallableSwap", OptionData=o.option("Bermudan", "2027-03-12", "2028-03-14"), LegData=LEGS)
)
BOTH = pytest.mark.parametrize("text", [FPML, ORE], ids=["fpml", "ore"])
TAG = re.compile(r"<(/?)(\w+)[^>]*>")


def entries(desk, text):
    return Book.read([desk.write("trade.xml", text)], {"party": "us"}).entries


def places(text):
    """Each tag within the trade, but for those within ORE's free-form fields."""
    trade = re.search(r"<[Tt]rade[ >].*(?=</[Tt]rade>)", text, re.DOTALL)
    free = re.search(r"<AdditionalFields>.*(?=</AdditionalFields>)|$", text, re.DOTALL)
    return [tag for tag in TAG.finditer(text, *trade.span()) if not free.start() <= tag.start() < free.end()]


@BOTH
def test_an_unknown_element_is_named_wherever_it_stands(desk, text):
    assert not entries(desk, text)[0].error
    for tag in places(text):
        (entry,) = entries(desk, f"{text[: tag.end()]}<knockOut>0.05</knockOut>{text[tag.end() :]}")
        line = text.count("\n", 0, tag.end()) + 1
        assert f"trade.xml:{line}: knockOut: " in str(entry.error), tag


@BOTH
def test_an_unknown_attribute_is_named_wherever_it_stands(desk, text):
    for tag in places(text):
        if not tag[1]:
            (entry,) = entries(desk, f'{text[: tag.end() - 1]} unit="bp"{text[tag.end() - 1 :]}')
            assert f"{tag[2]}.@unit: " in str(entry.error), tag


@BOTH
@pytest.mark.parametrize("junk", ["", "nan", "-0"])
def test_a_bad_value_fails_its_trade_and_never_the_run(desk, text, junk):
    for value in re.finditer(r"(?<=>)[^<>\n]+(?=</)", text):
        (entry,) = entries(desk, text[: value.start()] + junk + text[value.end() :])
        assert entry.deal or all(problem.line for problem in entry.error.problems)


def test_a_term_given_twice_or_stray_text_is_an_error(desk):
    twice = ORE.replace("<Payer>", "<Payer>false</Payer><Payer>", 1)
    assert "Payer: this is given twice" in str(entries(desk, twice)[0].error)
    assert "Rates: the text '0.04'" in str(entries(desk, ORE.replace("<Rates>", "<Rates>0.04"))[0].error)


def test_an_event_beside_the_trades_fails_them(desk):
    (entry,) = entries(desk, f.confirmation(f.swap(), termination={"changeInNotionalAmount": 1}))
    assert "termination: " in str(entry.error)


@BOTH
def test_converting_and_then_pricing_gives_the_digits_of_pricing_directly(desk, text):
    path, on = desk.write("trade.xml", text), desk.write("market.yaml", ON)
    converted = lmm("convert", path, "--party", "us")
    assert (converted.code, converted.err) == (0, "")
    rows = [
        lmm("price", deals, "--market", on, "--party", "us", "--format", "json", "--detail", *FEW).json["results"][0]
        for deals in (path, desk.write("deals.yaml", converted.out))
    ]
    assert rows[0]["std_error"] > 0 and rows[0] | {"file": ""} == rows[1] | {"file": ""}


def test_convert_keeps_warnings_and_failures_as_comments(desk):
    broken = f.swap(earlyTerminationProvision="")
    desk.write("in/a.xml", f.confirmation(broken, {"fxOption": ""}))
    desk.write("in/b.xml", f.confirmation(f.swap()))
    ran = lmm("convert", desk.folder / "in", "--party", "us", "-o", desk.folder / "deals.yaml")
    text = (desk.folder / "deals.yaml").read_text("utf-8")
    assert ran.code == 4 and "fxOption" in ran.err and "[term-left-out]" in ran.err
    assert re.search(r"^# T2 is left out: .*fxOption", text, re.MULTILINE) and "[term-left-out]\n" in text
    assert [deal["id"] for deal in yaml.safe_load(text)["deals"]] == ["T1", "T1 (b)"]
    assert lmm("convert", desk.folder / "in", "--party", "us", "-o", desk.folder / "in/a.xml").code == 2


def test_every_command_takes_xml(desk):
    path, on = desk.write("trade.xml", f.confirmation(f.swap())), desk.write("market.yaml", ON)
    ours = ("--party", "us")
    assert lmm("validate", path, "--market", on, *ours).out.endswith("1 deal\n")
    assert lmm("events", path, "--market", on, *ours).code == 0
    assert lmm("simulate", on, "--deals", path, *ours, "--paths", 64, "--threads", 1).code == 0
    (netting_set,) = lmmcli.exposure(path, market=ON, party="us", paths=256, threads=1)["netting_sets"]
    assert netting_set["status"] == "ok" and netting_set["counterparty"] == "LEI-2"


def test_a_folder_gives_its_trades_and_warns_of_other_xml(desk):
    desk.write("book/portfolio.xml", ORE)
    desk.write("book/curves.xml", "<CurveConfiguration/>")
    book = Book.read([desk.folder / "book"], {})
    assert [entry.id for entry in book.entries] == ["1e3: no"]
    assert [warning.code for warning in book.warnings] == ["file-not-priced"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_however_it_was_saved(desk, encoding):
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + ORE.replace("BANK", "Société").replace("\n", "\r\n")
    (desk.folder / "trade.xml").write_bytes(text.encode(encoding))
    (entry,) = Book.read([desk.folder / "trade.xml"], {}).entries
    assert entry.deal and entry.tags["counterparty"] == "Société"


def test_a_namespace_may_have_a_prefix(desk):
    prefixed = re.sub(r"<(/?)", r"<\1p:", FPML).replace("xmlns", "xmlns:p")
    assert entries(desk, prefixed)[0].deal == entries(desk, FPML)[0].deal is not None


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        (
            '<!DOCTYPE Portfolio [<!ENTITY a SYSTEM "market.yaml">]><Portfolio>&a;</Portfolio>',
            "unreadable-file",
            "DOCTYPE",
        ),
        ("<Portfolio>&a;</Portfolio>", "unreadable-file", "well-formed"),
        (ORE[:400], "unreadable-file", "well-formed"),
        ("", "unreadable-file", "well-formed"),
        ("<Portfolio>" + "<a>" * 5000, "past-limit", "nested deeper"),
        ("<Portfolio>" + "<a/>" * limits.YAML_NODES, "past-limit", "elements"),
        ("<Portfolio/>", "bad-usage", "no Trade"),
        ("<html/>", "bad-usage", "neither"),
        ('<FpML xmlns="http://www.fpml.org/2009/FpML-4-7"/>', "not-supported", "FpML 5"),
        (FPML.replace('href="resets"', 'href="other.xml#resets"'), "bad-value", "of this file"),
    ],
    ids=lambda value: value[:20],
)
def test_unsafe_and_broken_files_are_refused(desk, text, code, said):
    with pytest.raises(InputError, match=said) as raised:
        lmmcli.price(desk.write("trade.xml", text), market=ON, party="us")
    assert raised.value.problems[0].code == code


def test_dates_that_are_relative_in_a_circle_are_refused(desk):
    circle = {"effectiveDate": None, "relativeEffectiveDate": {"@id": "start"} | f.offset(2, "start")}
    assert "circle" in str(entries(desk, f.confirmation(f.swap(f.fixed(periods=circle))))[0].error)
