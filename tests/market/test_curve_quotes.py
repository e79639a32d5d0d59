"""The dates that a curve's quotes run between, on any valuation date. Rates are checked by plain arithmetic."""

from datetime import date, timedelta

import numpy as np
import pytest

from lmmcli.market.curves import quantlib_curve
from tests.market.markets import dated, read, refusal

LONG = {"instrument": "swap", "tenor": "3Y", "rate": 0.04}


def market(today, index, *quotes, **keys):
    return dated(today, index, curve={"quotes": [*quotes, LONG]}, **keys)


def quote(instrument, tenor, rate=0.03):
    return {"instrument": instrument, "tenor": tenor, "rate": rate}


def future(start, end):
    return {"instrument": "future", "start": str(start), "end": str(end), "price": 95.7}


def days_between(first, last):
    return (date.fromisoformat(str(last)) - date.fromisoformat(str(first))).days


def growth(curve, today, start, end):
    opening, closing = curve.discount(np.array([days_between(today, start), days_between(today, end)]) / 365)
    return opening / closing


def forward(curve, today, start, end):
    return (growth(curve, today, start, end) - 1) * 360 / days_between(start, end)


@pytest.mark.parametrize("instrument", ["deposit", "ois"])
@pytest.mark.parametrize("index", ["EURIBOR-3M", "ESTR"])
@pytest.mark.parametrize(
    ("today", "tenor", "start", "end"),
    [
        ("2025-06-16", "30D", "2025-06-18", "2025-07-18"),
        ("2025-06-16", "360D", "2025-06-18", "2026-06-15"),
        ("2025-06-26", "10D", "2025-06-30", "2025-07-10"),  # from a month's end
        ("2025-06-26", "90D", "2025-06-30", "2025-09-29"),
        ("2025-06-14", "2W", "2025-06-18", "2025-07-02"),  # on a Saturday
        ("2025-04-18", "1M", "2025-04-24", "2025-05-26"),  # on Good Friday
    ],
)
def test_days_are_calendar_days(desk, instrument, index, today, tenor, start, end):
    curve = read(desk, market(today, index, quote(instrument, tenor))).market.curves.index
    assert forward(curve, today, start, end) == pytest.approx(0.03, abs=1e-10)


@pytest.mark.parametrize(
    ("today", "instrument", "tenor", "start", "end", "warned"),
    [
        ("2025-06-20", "deposit", "ON", "2025-06-20", "2025-06-23", False),
        ("2025-06-21", "deposit", "1D", "2025-06-23", "2025-06-24", False),
        ("2025-06-16", "deposit", "2D", "2025-06-18", "2025-06-20", False),
        ("2025-06-18", "deposit", "2D", "2025-06-20", "2025-06-24", True),
        ("2025-05-28", "ois", "1D", "2025-05-30", "2025-06-02", False),  # modified following would leave no days
    ],
)
def test_under_a_week_days_are_business_days(desk, today, instrument, tenor, start, end, warned):
    built = read(desk, market(today, "EURIBOR-3M", quote(instrument, tenor))).market
    assert forward(built.curves.index, today, start, end) == pytest.approx(0.03, abs=1e-9)
    assert ["business days" in str(warning) for warning in built.warnings] == [True] * warned
    assert [warning.code for warning in built.warnings] == ["doubtful-deposit-days"] * warned


@pytest.mark.parametrize(
    ("today", "start", "days_at_fridays_fixing", "next_open"),
    [
        ("2025-05-31", "2025-06-01", 1, "2025-06-02"),
        ("2025-05-31", "2025-05-31", 2, "2025-06-02"),
        ("2025-06-01", "2025-05-30", 3, "2025-06-02"),
        ("2025-05-31", "2025-06-02", 0, "2025-06-02"),
        ("2025-05-26", "2025-05-24", 3, "2025-05-27"),  # Memorial Day
    ],
)
def test_fridays_fixing_covers_a_futures_weekend(desk, today, start, days_at_fridays_fixing, next_open):
    fixings = {"2025-05-23": 0.08, "2025-05-30": 0.08}
    compounded = future(start, "2025-07-01") | {"averaging": "compound"}
    curve = read(desk, market(today, "SOFR", compounded, fixings=fixings)).market.curves.index
    total = (1 + 0.08 * days_at_fridays_fixing / 360) * growth(curve, today, next_open, "2025-07-01")
    assert (total - 1) * 360 / days_between(start, "2025-07-01") == pytest.approx(0.043, abs=1e-10)


@pytest.mark.parametrize("today", [date(2025, 4, 17) + timedelta(days) for days in range(6)])
def test_a_term_future_needs_no_fixing_over_easter(desk, today):
    curve = read(desk, market(today, "EURIBOR-3M", future(today, "2025-07-21"))).market.curves.index
    assert forward(curve, today, today, "2025-07-21") == pytest.approx(0.043, abs=1e-10)


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("2025-06-01", "2025-07-01", "needs the fixing of 2025-05-30"),
        ("2025-05-01", "2025-06-01", "fixed in full"),
        ("2025-04-01", "2025-05-01", "ended on 2025-05-01"),
    ],
)
def test_a_future_that_cannot_be_used_is_named(desk, start, end, words):
    assert words in refusal(desk, market("2025-05-31", "SOFR", future(start, end))).message


@pytest.mark.parametrize(
    ("instrument", "conventions"), [("deposit", {"day_count": "30/360", "spot_lag": 0}), ("swap", {"spot_lag": 0})]
)
def test_a_quote_that_accrues_nothing_is_refused(desk, instrument, conventions):
    refused = market("2025-07-30", "EURIBOR-3M", quote(instrument, "1D"), conventions=conventions)
    assert "accrues nothing" in refusal(desk, refused).message


@pytest.mark.parametrize(
    "missed", [quote("deposit", "3M"), quote("ois", "6M"), quote("swap", "1Y"), future("2025-06-18", "2025-09-17")]
)
def test_a_curve_that_misses_a_quote_is_refused(desk, monkeypatch, missed):
    bootstrap = quantlib_curve.bootstrap

    def ignoring_the_first_quote(today, conventions, quotes, *rest):
        return bootstrap(today, conventions, quotes[1:], *rest)

    monkeypatch.setattr(quantlib_curve, "bootstrap", ignoring_the_first_quote)
    message = refusal(desk, market("2025-06-16", "EURIBOR-3M", missed)).message
    assert f"no curve reprices {missed['instrument']}" in message and "bp" in message


def test_a_deposit_that_can_be_read_in_two_ways_warns_the_user(desk):
    (warning,) = desk.calibrate(market("2025-06-18", "EURIBOR-3M", quote("deposit", "2D")))["warnings"]
    assert "deposit 2D is read in business days, to 2025-06-24" in warning
