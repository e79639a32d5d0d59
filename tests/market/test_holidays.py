"""Business centres against their published holidays, and a market's changes to them."""

from dataclasses import replace
from datetime import date, timedelta

import pytest
import QuantLib as ql

import lmmcli
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.conventions import PRESETS
from lmmcli.market.dates.holidays import ALIASES, COMPLETE_THROUGH, CORRECTIONS, easter, orthodox_easter
from tests.market.markets import dated, plain, read, refusal
from tests.products.test_fx import joined

# A year's holidays from Monday to Friday, worked out from the rules of each centre's law or central bank.
PUBLISHED = [
    ("USNY", 2026, "01-01 01-19 02-16 05-25 06-19 09-07 10-12 11-11 11-26 12-25"),
    ("USNY", 2027, "01-01 01-18 02-15 05-31 07-05 09-06 10-11 11-11 11-25"),
    ("SOFR", 2026, "01-01 01-19 02-16 04-03 05-25 06-19 07-03 09-07 10-12 11-11 11-26 12-25"),
    ("EUTA", 2026, "01-01 04-03 04-06 05-01 12-25"),
    ("GBLO", 2027, "01-01 03-26 03-29 05-03 05-31 08-30 12-27 12-28"),
    ("CHZU", 2026, "01-01 01-02 04-03 04-06 05-01 05-14 05-25 12-25"),
    ("FRPA", 2026, "01-01 04-06 05-01 05-08 05-14 05-25 07-14 11-11 12-25"),
    ("FRPA", 2029, "01-01 04-02 05-01 05-08 05-10 05-21 08-15 11-01 12-25"),
    ("France-Settlement", 2027, "01-01 03-29 05-06 05-17 07-14 11-01 11-11"),
    ("DEFR", 2026, "01-01 04-03 04-06 05-01 05-14 05-25 06-04 12-24 12-25 12-31"),
    ("PLWA", 2024, "01-01 04-01 05-01 05-03 05-30 08-15 11-01 11-11 12-25 12-26"),
    ("PLWA", 2025, "01-01 01-06 04-21 05-01 06-19 08-15 11-11 12-24 12-25 12-26"),
    ("ROBU", 2026, "01-01 01-02 01-06 01-07 04-10 04-13 05-01 06-01 11-30 12-01 12-25"),
    ("SKBR", 2027, "01-01 01-06 03-26 03-29 07-05 09-15 11-01 12-24"),
]
NOTE = {"type": "note", "notional": 100, "frequency": "1Y", "payment_lag": 0, "coupon": {"type": "fixed", "rate": 0.04}}


def is_open(name, day):
    return quantlib.adjust(quantlib.serial(day), name, "following") == quantlib.serial(day)


def paid_on(desk, market, end, **terms):
    """The day on which a note that ends on a date is repaid, and its warnings."""
    (row,) = desk.price(market, NOTE | {"start": date(2025, 7, 1), "end": end} | terms, detail=True)
    return row["periods"][-1]["payment_date"], row["warnings"]


@pytest.mark.parametrize(("name", "year", "published"), PUBLISHED)
def test_a_centre_closes_on_its_published_holidays(name, year, published):
    days = (date(year, 1, 1) + timedelta(count) for count in range(366))
    weekdays = [day for day in days if day.year == year and day.isoweekday() <= 5]
    assert [f"{day:%m-%d}" for day in weekdays if not is_open(name, day)] == published.split()


def test_a_correction_never_opens_a_weekend():
    assert not is_open("FRPA", date(2026, 5, 10))


def test_easter_is_that_of_quantlibs_tables():
    london, kyiv = ql.UnitedKingdom(), ql.Ukraine()
    for year in range(1950, 2199):
        assert london.isHoliday(ql.Date.from_date(easter(year) - timedelta(2)))
        assert kyiv.isHoliday(ql.Date.from_date(orthodox_easter(year) + timedelta(50)))


def test_the_tables_name_calendars_that_exist():
    assert set(CORRECTIONS) <= set(ALIASES)
    assert [quantlib.centre(name) for name in ALIASES] == list(ALIASES)
    assert all(quantlib.centre(country).startswith(country) for country in COMPLETE_THROUGH)


@pytest.mark.parametrize("name", ["CNBE", "HKHK", "IDJA", "KRSE", "PHMA", "SGSI", "TWTA"])
def test_the_lunar_new_year_of_2026_is_known(name):
    assert not is_open(name, date(2026, 2, 17))


def test_usd_libor_pays_on_the_friday_before_a_saturdays_holiday(desk):
    assert paid_on(desk, dated("2025-06-16", "USD-LIBOR-3M"), date(2026, 7, 3)) == ("2026-07-03", [])


def test_a_deal_past_a_calendars_data_warns_until_the_market_completes_it(desk):
    market = dated("2025-06-16")
    assert paid_on(desk, market, date(2026, 10, 1), calendar="CNBE") == ("2026-10-08", [])
    _, (warning,) = paid_on(desk, market, date(2027, 10, 1), payment_calendar="GBLO+CNBE")
    assert "past 2026" in warning and "CNBE" in warning
    golden_week = [date(2027, 10, day) for day in range(1, 8)]
    market["holidays"] = {"Beijing": {"add": golden_week, "complete_through": 2027}}
    assert paid_on(desk, market, date(2027, 10, 1), payment_calendar="GBLO+CNBE") == ("2027-10-08", [])
    assert "past 2027" in paid_on(desk, market, date(2028, 1, 5), calendar="CNBE")[1][0]
    assert "differs from the published" in paid_on(desk, market, date(2026, 1, 5), calendar="ARBA")[1][0]


def test_a_markets_holidays_are_its_own(desk):
    market = dated("2025-06-16", "ESTR")
    changed = market | {
        "holidays": {"EUTA": {"add": date(2026, 3, 10), "remove": [date(2026, 5, 1), date(2026, 3, 7)]}}
    }
    for end, day, usual_day in [
        (date(2026, 3, 10), "2026-03-11", "2026-03-10"),
        (date(2026, 5, 1), "2026-05-01", "2026-05-04"),
        (date(2026, 3, 7), "2026-03-07", "2026-03-09"),
    ]:
        assert paid_on(desk, changed, end)[0] == day
        assert paid_on(desk, market, end)[0] == usual_day
    assert not ql.TARGET().addedHolidays() and not ql.TARGET().removedHolidays()
    assert ql.France().isHoliday(ql.Date(25, 12, 2026)) and not ql.France().addedHolidays()


def test_curves_and_other_indexes_keep_the_markets_holidays(desk):
    quotes = [{"tenor": tenor, "rate": rate} for tenor, rate in (("1Y", 0.02), ("2Y", 0.022), ("3Y", 0.025))]
    market = dated("2025-06-16", "EURIBOR-6M", curve={"quotes": quotes}, index_curves={"ESTR": {"quotes": quotes}})
    market["holidays"] = {"TARGET": {"add": [date(2025, 6, 17), date(2027, 6, 21)]}}
    swap = {"type": "swap", "side": "payer", "notional": 1, "strike": "atm", "start": 0, "tenor": "2Y"}
    (row,) = desk.price(market, swap, detail=True)
    assert (row["periods"][0]["accrual_start"], row["periods"][-1]["accrual_end"]) == ("2025-06-19", "2027-06-22")
    assert row["strike"] == pytest.approx(0.022, abs=1e-11)
    other = read(desk, market).market.other_fixings["ESTR"].clock
    assert other.label(other.spot) == "2025-06-19"


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (plain(holidays={"US": {"add": ["2026-01-05"]}}), "valuation_date"),
        (dated(holidays={"Mars": {"add": ["2026-01-05"]}}), "no known calendar"),
        (dated(holidays={"US+UK": {"add": ["2026-01-05"]}}), "one calendar"),
        (dated(holidays={"US": {"add": ["2026-01-05"], "remove": ["2026-01-05"]}}), "added too"),
        (dated(holidays={"US": {"add": ["2026-01-05"]}, "USNY": {"add": ["2026-01-06"]}}), "twice"),
        (dated(holidays={"US": {"add": ["1901-01-05"]}}), "1903"),
    ],
)
def test_bad_holidays_are_refused(desk, market, message):
    problem = refusal(desk, market)
    assert problem.key[0] == "holidays" and message in problem.message


@pytest.mark.parametrize(
    ("conventions", "leg"),
    [
        ({}, {"fixing_calendar": "USGS"}),
        ({}, {"fixing_calendar": "USGS", "lookback": 0, "calendar": "USNY"}),
        ({"calendar": "USGS"}, {}),
        ({"calendar": "USNY"}, {}),
        ({"calendar": "USNY", "fixing_calendar": "USGS"}, {}),
    ],
)
def test_sofr_is_not_asked_for_on_good_friday(desk, conventions, leg):
    """The bond market opened on 7 April 2023, but Thursday's rate held for four days."""
    rates = {date(2023, 4, 5): 0.0481, date(2023, 4, 6): 0.0482, date(2023, 4, 10): 0.0483}
    future = {"instrument": "future", "start": date(2023, 4, 5), "end": date(2023, 7, 5), "price": 95.1}
    curve = {"quotes": [future, {"tenor": "3Y", "rate": 0.04}]}
    market = dated("2023-04-11", fixings=rates, conventions=conventions, curve=curve)
    note = NOTE | {
        "start": date(2023, 4, 5),
        "end": date(2023, 4, 11),
        "payment_lag": 2,
        "coupon": {"type": "floating"},
    }
    (row,) = desk.price(market, note | leg, detail=True)
    growth = (1 + 0.0481 / 360) * (1 + 4 * 0.0482 / 360) * (1 + 0.0483 / 360)
    assert row["periods"][0]["amount"] == pytest.approx(100 * (growth - 1), rel=1e-10)


def test_each_currencys_holidays_hold_in_both(desk):
    euro = dated("2025-07-01", "EURIBOR-3M", holidays={"TARGET": {"add": date(2026, 3, 10)}})
    dollar = dated("2025-07-01", holidays={"SOFR": {"add": date(2026, 3, 11)}})
    swap = {"type": "cross_currency_swap", "side": "payer", "start": date(2025, 9, 10), "end": date(2026, 3, 10)}
    swap |= {"domestic_leg": {"notional": 120}, "foreign_leg": {"notional": 100}}
    (row,) = desk.price(joined(desk, dollar, euro, vol=0.0), swap, detail=True, paths=32)
    assert [period["accrual_end"] for period in row["periods"]] == ["2025-12-10", "2026-03-12"] * 2


def test_an_archive_from_a_calendar_with_other_holidays_warns(desk, monkeypatch):
    market = desk.write("market.yaml", dated("2025-07-01", "USD-LIBOR-3M", "2Y"))  # 3 July 2026 is on its grid
    with monkeypatch.context() as patched:
        earlier = replace(PRESETS["USD-LIBOR-3M"], calendar="UnitedStates-Settlement+UK")
        patched.setitem(PRESETS, "USD-LIBOR-3M", earlier)
        lmmcli.simulate(market, output=desk.folder / "earlier.npz", paths=32, threads=1)
    lmmcli.simulate(market, output=desk.folder / "now.npz", paths=32, threads=1)
    cap = {"type": "cap", "notional": 1, "strike": 0.03, "start": 0, "tenor": "6M"}
    book = desk.write("deals.yaml", {"market": "market.yaml", "deals": [cap]})
    for name, warns in (("earlier.npz", True), ("now.npz", False)):
        result = lmmcli.price(book, archive=desk.folder / name, threads=1)
        assert result["results"][0]["status"] == "ok"
        assert any("other holidays" in warning for warning in result["warnings"]) == warns
