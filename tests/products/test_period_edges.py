"""What happens at the edges of a period: its resets, a step dated just inside it, and the last one's yield."""

from datetime import date, timedelta
from itertools import pairwise
from math import prod

import pytest

from tests.market.markets import dated, plain

BOND = {"type": "note", "convention": "bond", "notional": 100, "day_count": "30/360", "settlement_lag": 1}
BOND |= {"coupon": {"type": "fixed", "rate": 0.05}, "market_price": 100}


@pytest.mark.parametrize(
    ("start", "first_reset", "end"),
    [
        (date(2025, 5, 13), date(2025, 5, 13), date(2025, 8, 13)),
        (date(2025, 5, 31), date(2025, 5, 30), date(2025, 8, 29)),  # a Saturday, from which the period starts on Friday
        (date(2025, 6, 3), date(2025, 6, 3), date(2025, 8, 13)),  # a stub
    ],
)
def test_weekly_resets_run_from_the_periods_start(desk, start, first_reset, end):
    today = end - timedelta(1)
    fixings = {today - timedelta(back): 0.01 + 0.0001 * back for back in range(100)}
    quarterly = {"frequency": "3M", "day_count": "ACT/365F"}
    conventions = {"day_count": "ACT/365F", "tenor": "1W", "fixed_leg": quarterly, "floating_leg": quarterly}
    market = dated(today, None, "1Y", conventions=conventions, fixings=fixings)
    swap = {"type": "swap", "side": "payer", "notional": 1, "strike": 0, "start": start, "end": end}
    (row,) = desk.price(market, swap | {"compounding": "compound"}, detail=True)
    resets = [first_reset + timedelta(days) for days in range(0, (end - first_reset).days, 7)]
    growth = prod(1 + fixings[day] * (later - day).days / 365 for day, later in pairwise([*resets, end]))
    assert row["periods"][-1]["amount"] == pytest.approx(growth - 1, rel=1e-12)


@pytest.mark.parametrize(("frequency", "coupon", "accrued_days"), [("1Y", 5.0, 272), ("6M", 2.5, 92)])
def test_a_yield_in_the_last_period_is_simple_interest(desk, frequency, coupon, accrued_days):
    """As Excel's YIELD has it. From 17 June to 15 September is 88 days."""
    bond = BOND | {"start": date(2020, 9, 15), "end": date(2025, 9, 15), "frequency": frequency}
    (row,) = desk.price(dated("2025-06-16"), bond)
    simple = ((100 + coupon) / (100 + 5 * accrued_days / 360) - 1) * 360 / 88
    assert row["yield_to_maturity"] == pytest.approx(simple, abs=1e-12)


def test_a_yield_to_a_call_at_the_next_coupon_is_simple_interest(desk):
    bond = BOND | {"type": "callable_note", "start": date(2020, 9, 15), "end": date(2027, 9, 15), "frequency": "1Y"}
    bond |= {"call": {"dates": [date(2025, 9, 15)]}, "market_price": 100.3}
    (row,) = desk.price(dated("2025-06-16"), bond, paths=256, training_paths=256)
    assert row["yield_to_worst"] == pytest.approx((105 / (100.3 + 5 * 272 / 360) - 1) * 360 / 88, abs=1e-12)


@pytest.mark.parametrize(
    ("step", "second_rate", "warns"),
    [("2002-06-28", 0.05, False), ("2002-06-30", 0.05, False), ("2002-07-02", 0.04, True), ("2002-12-31", 0.04, False)],
)
def test_a_step_dated_just_inside_a_period_warns(desk, step, second_rate, warns):
    """The period starts on Friday 28 June, to which the month's last day is adjusted too."""
    note = {"type": "note", "notional": 100, "start": "2001-06-30", "end": "2003-06-30", "frequency": "1Y"}
    note |= {"coupon": {"type": "fixed", "rate": {"2001-06-29": 0.04, step: 0.05}}}
    (row,) = desk.price(dated("2001-06-01", "EURIBOR-6M"), note, detail=True)
    assert row["periods"][1]["rate"] == second_rate
    assert [step in warning and "2002-06-28" in warning for warning in row["warnings"]] == [True] * warns


def test_a_late_step_in_a_notional_warns_in_plain_years_too(desk):
    swap = {"type": "swap", "side": "payer", "notional": {0: 100, 2.01: 50}, "strike": 0.04, "start": 0, "end": 4}
    (row,) = desk.price(plain(), swap)
    assert len(row["warnings"]) == 1 and "`notional` on 2.01" in row["warnings"][0]
