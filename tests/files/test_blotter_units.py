"""The units that a blotter states in its number formats, its titles and a row of their own."""

from datetime import date

import pytest

from lmmcli.files.books import Book
from tests.files.samples import entries_of, inputs_of, said, workbook
from tests.market.markets import plain

HEADER = ["id", "type", "side", "notional", "strike", "start", "tenor"]


@pytest.mark.parametrize(
    ("name", "value", "number_format"),
    [
        *(("Notional", 10, shown) for shown in ('"$"0.0"MM"', "\\$0.0\\M", '0" mln"', '0" million"', '[$$-409]0"m"')),
        ("Notional", 10_000, '#,##0"k"'),
        ("Notional", 10, '0",000,000"'),
        ("Notional", 10_000, '0.0,"MM"'),
        ("Notional", 1e7, '[>=1000000]0.0,,"M";0'),
        ("Notional", 1e7, '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)'),
        ("Notional (MM)", 1e7, "#,##0,,"),
        ("Notional ($mm)", 10, "0.0"),
        ("Notional (USD 000s)", 10_000, "General"),
        ("Notional in millions", 10, '0"MM"'),
    ],
)
def test_an_amount_is_read_as_its_sheet_shows_it(desk, name, value, number_format):
    deals = [[name if key == "notional" else key for key in HEADER], ["a", "swap", "payer", value, 0.03, 0, 18]]
    (entry,) = entries_of(desk, workbook(desk, {"Deals": deals}, formats=[("D2", number_format), ("G2", '0" mo"')]))
    assert (entry.error, entry.warnings_on(inputs_of(desk, plain(currency="USD")).markets)) == (None, [])
    assert (entry.deal.notional, entry.deal.tenor.months) == (1e7, 18)


@pytest.mark.parametrize(
    ("title", "words"),
    [
        *((title, "speaks of K") for title in ("Notional in 000s", "Notional ($000)", "# amounts in thousands")),
        ("All amounts in $m", "speaks of MM"),
        ("Rates in %", "speaks of percent"),
        ("Terms in months", "speaks of months"),
        ("Amounts in EUR", "the deal is in EUR"),
        ("Book B at month end: amounts in USD", None),
    ],
)
def test_a_blotters_title_is_held_to_its_columns(desk, title, words):
    book = Book.read([desk.write("book.csv", f"{title}\n{','.join(HEADER)}\na,swap,payer,10,0.05,0,3\n")], {}, ())
    warnings = [*book.warnings, *book.entries[0].warnings_on(inputs_of(desk, plain(currency="USD")).markets)]
    assert [words in warning.message for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize(("shown", "words"), [('0" lakh"', "'lakh'"), ("[$€-407]#,##0", "the deal is in €")])
def test_a_format_that_is_not_obeyed_is_named(desk, shown, words):
    deals = [HEADER, ["a", "swap", "payer", 10, 0.03, 0, "2Y"]]
    (entry,) = entries_of(desk, workbook(desk, {"Deals": deals}, formats=[("D2", shown)]))
    assert words in said(entry.warnings_on(inputs_of(desk, plain(currency="USD")).markets))


@pytest.mark.parametrize("units", [",,,MM,%,dd/mm/yyyy,months", "text,text,pay/rec,USD m,% p.a.,DD/MM/YYYY,M"])
def test_a_row_of_units_is_no_deal(desk, units):
    (entry,) = entries_of(desk, f"{','.join(HEADER)}\n{units}\na,swap,payer,10,3,03/04/2025,18\n")
    deal = entry.deal
    assert (deal.notional, deal.strike, deal.start, deal.tenor.months) == (1e7, 0.03, date(2025, 4, 3), 18)
