from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmcli.errors import Invalid
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.values import is_gap, parse_date, parse_number, parse_tenor, parse_when, split_unit

repeatable = settings(derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    ("number", "spellings"),
    [
        (1e6, ["1e6", "1E+06", "1_000_000", "1,000,000", "1 000 000", "1\xa0000\u202f000", "1'000'000", "1.000.000"]),
        (1000000.5, ["1.000.000,5", "1,000,000.5", "1 000 000,500"]),
        (0.045, ["0.045", ".045", "0,045", " +0.045 ", "4,5e-2"]),
        (-4.5, ["-4,5", "\u22124.5", "(4.5)", "4.5-"]),
        (10, ["010", "10.", "10.000", "\uff11\uff10"]),
    ],
)
def test_numbers(number, spellings):
    assert [parse_number(text) for text in spellings] == [number] * len(spellings)


@pytest.mark.parametrize("text", ["", ".", "-", "--1", "(-1)", "1,00,0", "1 2", "1.2.3", "0x10", "10\u2076", "9" * 999])
def test_not_numbers(text):
    with pytest.raises(Invalid, match="not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("text", "number", "unit"),
    [
        ("4.5", 4.5, None),
        ("4.5%", 4.5, "percent"),
        ("4,125 %", 4.125, "percent"),
        ("(0.5%)", -0.5, "percent"),
        ("450bp", 450, "bp"),
        ("450 BPS", 450, "bp"),
    ],
)
def test_units(text, number, unit):
    assert split_unit(text) == (number, unit)


@pytest.mark.parametrize(
    ("tenor", "spellings"),
    [
        (Tenor(months=12), ["1Y", "1Yr", "12m", "1 year", "Annual"]),
        (Tenor(months=6), ["6Mo", "6 months", "semiannual", "Semi-Annual", "0,5y"]),
        (Tenor(months=18), ["1Y6M", "1y 6m", "1.5Y"]),
        (Tenor(days=14), ["2W", "14D", "2 weeks"]),
        (Tenor(days=1), ["ON", "o/n", "daily"]),
    ],
)
def test_tenors(tenor, spellings):
    assert {parse_tenor(text) for text in spellings} == {tenor}


def test_dates():
    spellings = [
        *("2024-03-19", "2024-03-19T00:00:00Z", "2024-03-19 00:00", "2024/03/19", "20240319", "19-Mar-2024", "19MAR24"),
        *("March 19, 2024", "19th March 2024", "19.03.2024", "19/03/2024", "3/19/24", "3/19/2024 12:00:00 AM"),
    ]
    assert {parse_date(text) for text in spellings} == {date(2024, 3, 19)}


def test_date_order():
    assert parse_date("03/04/2025", "dmy") == parse_date("03.04.2025") == date(2025, 4, 3)
    assert parse_date("03/04/2025", "mdy") == parse_date("2025-03-04", "dmy") == date(2025, 3, 4)
    assert parse_date("04/04/2025") == date(2025, 4, 4)
    with pytest.raises(Invalid, match="no month 19"):
        parse_date("19/03/2024", "mdy")


def test_when():
    assert [parse_when(text) for text in ("20240319", "18M", "1,5")] == [date(2024, 3, 19), Tenor(months=18), 1.5]


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_number, "1,000", r"1000 or 1\.000"),
        (parse_number, "NaN", "is NaN"),
        (parse_number, "-.inf", "is infinity"),
        (parse_number, "1e999", "overflows"),
        (parse_number, "4.5%", "has a unit"),
        (parse_tenor, "5", "not a tenor"),
        (parse_tenor, "-1Y", "not a tenor"),
        (parse_tenor, "1,000D", "not a tenor"),
        (parse_tenor, "1Y5Y", "repeats a unit"),
        (parse_tenor, "0.3Y", "whole number"),
        (parse_tenor, "201Y", "200 years"),
        (parse_date, "03/04/2025", "2025-04-03 or 2025-03-04.*date_order: dmy"),
        (parse_date, "2023-02-29", "February 2023 has no day 29"),
        (parse_date, "0001-01-01", "the year must"),
        (parse_date, "24-03-19", "not a date"),
        (parse_date, "2024-03-19 10:00", "no time of day"),
        (parse_when, "45370", "serial date"),
        (parse_when, "20240230", "impossible date"),
        (parse_when, "nan", "is NaN"),
        (parse_when, "soon", "not a time"),
    ],
)
def test_refusals_name_the_cause(parse, text, message):
    with pytest.raises(Invalid, match=message):
        parse(text)


def test_gaps():
    assert all(map(is_gap, ["", " ", "#N/A", "n/a", "NA", "NULL", "-", "#N/A N/A"]))
    assert not any(map(is_gap, ["nan", "0", "#DIV/0!", "name"]))


@repeatable
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back(number):
    assert parse_number(repr(number)) == number


@repeatable
@given(st.dates(date(1990, 1, 1), date(2089, 12, 31)), st.sampled_from(["%Y%m%d", "%d/%m/%y", "%d%b%y", "%B %d, %Y"]))
def test_every_date_reads_back(day, form):
    assert parse_when(day.strftime(form), "dmy") == day


@repeatable
@given(st.text("0123456789.,-/ e%YMD()_'", max_size=12) | st.text())
def test_any_text_is_read_or_refused(text):
    for parse in (split_unit, parse_tenor, parse_date, parse_when):
        with suppress(Invalid):
            parse(text)
