"""Payments that join several overnight or averaged rates, against their sums day by day."""

from datetime import date, timedelta
from itertools import pairwise
from math import exp

import numpy as np
import pytest
import QuantLib as ql

from lmmcli import InputError
from tests.confirmations.markets import market, priced

TARGET = ql.TARGET()
MONTHS = [date(2025, 3, 17), date(2025, 4, 17), date(2025, 5, 19), date(2025, 6, 17)]
SPREAD = 0.02
LEG = {"side": "receive", "start": MONTHS[0], "end": MONTHS[-1], "calendar": "TARGET", "payment_lag": 0}
LEG |= {"frequency": "3M", "calculation_frequency": "1M", "coupon": {"type": "floating", "spread": SPREAD}}


def business_days(start, end):
    days = (start + timedelta(count) for count in range((end - start).days))
    return [day for day in days if TARGET.isBusinessDay(ql.Date.from_date(day))]


def fixing(day):
    return 0.03 + 0.004 * (day.toordinal() % 11)


def seen_on(today, index):
    fixings = {day: fixing(day) for day in business_days(date(2025, 3, 1), today)}
    return market(today, "EUR", index, years=2, fixings=fixings) if fixings else market(today, "EUR", index, years=2)


def forward(start, end):
    return (exp(0.03 * (end - start).days / 365) - 1) * 360 / (end - start).days


def joined(rates, compounding):
    interest = 0.0
    for rate, (start, end) in zip(rates, pairwise(MONTHS), strict=True):
        accrual = (end - start).days / 360
        earns = {"compound": rate + SPREAD, "flat": rate, "none": 0.0}[compounding]
        interest += accrual * (rate + SPREAD + interest * earns)
    return 1e6 * interest


def one_leg(on, leg):
    return priced({"deals": [{"type": "swap", "notional": 1e6, "legs": [leg]}]}, on)[0]


def assert_pays(row, amount, today):
    assert row["periods"][0]["amount"] == pytest.approx(amount, abs=1e-6)
    assert row["price"] == pytest.approx(amount * exp(-0.03 * (MONTHS[-1] - today).days / 365), abs=1e-4)


@pytest.mark.parametrize("today", [date(2025, 2, 10), date(2025, 5, 6)])
@pytest.mark.parametrize(("compounding", "first_rate"), [("compound", None), ("flat", 0.09), ("none", None)])
def test_overnight_rates(today, compounding, first_rate):
    rates = []
    for start, end in pairwise(MONTHS):
        growth = 1.0
        for day, after in pairwise([*business_days(start, end), end]):
            growth *= 1 + (fixing(day) if day < today else forward(day, after)) * (after - day).days / 360
        rates.append((growth - 1) * 360 / (end - start).days)
    rates[0] = first_rate or rates[0]
    row = one_leg(seen_on(today, "ESTR"), LEG | {"compounding": compounding, "first_rate": first_rate})
    assert_pays(row, joined(rates, compounding), today)


@pytest.mark.parametrize("today", [date(2025, 2, 10), date(2025, 5, 6)])
@pytest.mark.parametrize("averaging", ["simple", "unweighted"])
def test_daily_resets_of_a_term_rate_with_a_lockout(today, averaging):
    def set_on(day):
        start = TARGET.advance(ql.Date.from_date(day), 2, ql.Days)
        end = TARGET.advance(start, 1, ql.Months, ql.ModifiedFollowing, True)
        return fixing(day) if day < today else forward(start.to_date(), end.to_date())

    rates = []
    for start, end in pairwise(MONTHS):
        days = business_days(start, end)
        weights = [(after - day).days for day, after in pairwise([*days, end])] if averaging == "simple" else None
        rates.append(np.average([set_on(min(day, days[-3])) for day in days], weights=weights))
    terms = {"compounding": "flat", "averaging": averaging, "reset_frequency": "1D", "lockout": 2, "fixing_lag": 0}
    assert_pays(one_leg(seen_on(today, "EURIBOR-1M"), LEG | terms), joined(rates, "flat"), today)


@pytest.mark.parametrize(
    ("index", "terms", "advice"),
    [
        ("ESTR", {}, "compounding: say how"),
        ("ESTR", {"compounding": "flat", "calculation_frequency": "3M"}, "give a shorter length"),
        ("ESTR", {"compounding": "flat", "spread_compounded": True}, "leave this out"),
        ("EURIBOR-1M", {"compounding": "flat"}, "give `reset_frequency`"),
        ("EURIBOR-1M", {"calculation_frequency": None, "first_rate": "3%"}, "in `fixings`"),
    ],
)
def test_terms_that_do_not_go_together(index, terms, advice):
    with pytest.raises(InputError, match=advice):
        one_leg(seen_on(date(2025, 2, 10), index), LEG | terms)
