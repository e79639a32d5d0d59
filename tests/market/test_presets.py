"""The presets and the calendars' names, against QuantLib's indexes and calendars."""

from datetime import date, timedelta

import pytest
import QuantLib as ql

from lmmcli.errors import Invalid
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.conventions import PRESETS
from lmmcli.market.dates.holidays import ALIASES
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor
from tests.market.markets import dated, read

OVERNIGHT = {
    "SOFR": ql.Sofr,
    "FED-FUNDS": ql.FedFunds,
    "ESTR": ql.Estr,
    "SONIA": ql.Sonia,
    "TONA": ql.Tonar,
    "SARON": ql.Saron,
}
DAYS = [quantlib.serial(date(2022, 1, 1) + timedelta(days)) for days in range(730)]


def peer(name):
    if name in OVERNIGHT:
        return OVERNIGHT[name]()
    family, _, tenor = name.rpartition("-")
    if family == "EURIBOR":
        return ql.Euribor(ql.Period(tenor))
    new_york = ql.UnitedStates(ql.UnitedStates.FederalReserve)  # its own USDLibor closes on some banking days
    return ql.Libor(family, ql.Period(tenor), 2, ql.USDCurrency(), new_york, ql.Actual360())


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_quantlibs_index(name):
    index = peer(name)
    terms = PRESETS[name]
    clock = DatedClock(terms, DAYS[0])
    dates = Dates(clock, (), None)
    assert (terms.currency, quantlib.day_counter(terms.day_count)) == (index.currency().code(), index.dayCounter())
    for day in DAYS:
        peer_day = ql.Date(int(day))
        is_fixing_day = dates.index_clock(Leg()).adjust(day, "following") == day
        assert is_fixing_day == index.isValidFixingDate(peer_day)
        if name in OVERNIGHT or not is_fixing_day:
            continue
        start = clock.spot_after(day)
        assert start == index.valueDate(peer_day).serialNumber()
        assert dates.fixing_days(Leg(), [start]) == [
            index.fixingCalendar().advance(ql.Date(int(start)), -2, ql.Days).serialNumber()
        ]
        assert (
            clock.adjust(clock.add(start, terms.index_tenor)) == index.maturityDate(ql.Date(int(start))).serialNumber()
        )


def test_a_calendar_given_over_a_preset_is_that_of_its_fixings_too(desk):
    dates = read(desk, dated(index="USD-LIBOR-3M", conventions={"calendar": "US"})).market.dates
    (fixing,) = dates.fixing_days(Leg(), [quantlib.serial(date(2019, 10, 15))])
    assert quantlib.to_date(fixing) == date(2019, 10, 10)  # Columbus Day is a holiday in New York alone


def test_a_usd_libor_curve_reprices_its_quotes_before_a_new_york_holiday(desk):
    quotes = [
        {"instrument": "swap", "tenor": tenor, "rate": rate}
        for tenor, rate in (("1Y", 0.02), ("2Y", 0.022), ("5Y", 0.025))
    ]
    market = dated("2019-10-11", "USD-LIBOR-3M", "5Y") | {"curve": {"quotes": quotes}}
    swap = {"type": "swap", "side": "payer", "notional": 1, "strike": "atm", "start": 0, "tenor": "2Y"}
    (row,) = desk.price(
        market | {"model": {"volatility": {"type": "constant", "value": 0}, "factors": 1}}, swap, paths=32, detail=True
    )
    assert (row["periods"][0]["accrual_start"], row["strike"]) == ("2019-10-15", pytest.approx(0.022, abs=1e-11))


def test_every_calendar_of_quantlib_has_a_name_and_no_alias_has_two_meanings():
    for name in quantlib.calendars():
        assert quantlib.calendar(name).name()
    aliases = [alias.lower() for names in ALIASES.values() for alias in names.split()]
    assert len(set(aliases)) == len(aliases)
    assert quantlib.calendar("jpto") == ql.Japan()
    assert quantlib.calendar("Germany Eurex") == ql.Germany(ql.Germany.Eurex)
    with pytest.raises(Invalid, match="did you mean Poland"):
        quantlib.calendar("Polland")


@pytest.mark.parametrize("today", [date(2025, 6, 12), date(2024, 2, 29), date(2025, 4, 17), date(2025, 5, 30)])
def test_a_quoted_swaption_expires_its_tenor_after_today(desk, today):
    tenors = ["1M", "6M", "1Y", "2Y"]
    swaptions = {"type": "normal", "unit": "bp", "tenors": ["1Y"], "vols": {tenor: [80] for tenor in tenors}}
    market = read(desk, dated(today, "EURIBOR-6M", "4Y", volatilities={"swaptions": swaptions})).market
    quotes = market.quotes.swaptions
    for tenor, time, start in zip(tenors, quotes.times, quotes.starts, strict=True):
        expiry = ql.TARGET().advance(ql.Date.from_date(today), ql.Period(tenor), ql.ModifiedFollowing)
        assert time == pytest.approx((expiry.to_date() - today).days / 365)
        assert market.clock.adjust(start) == ql.Euribor6M().valueDate(expiry).serialNumber()
    assert market.clock.expiry(Tenor(12)) == market.clock.expiry(1.0)
