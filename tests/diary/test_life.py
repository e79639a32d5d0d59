"""No mark jumps at a fixing, a payment or a booked exercise.

Forward rates come true, so each day's mark, with the cash since the day before, is that day's with interest.
"""

from datetime import date, timedelta

import numpy as np
import pytest

from lmmcli.trades.diary.events import events_between
from lmmcli.trades.diary.flows import Forwards, as_booked_on, cash_paid
from tests.diary import steady
from tests.diary.steady import CALL, DISCOUNT, INSIDE, growth, markets_on, trade

DAYS = sorted(
    [
        date(2025, 5, 30),
        *(CALL + timedelta(days) for days in (-13, -4, -1, 0, 1, 6)),
        *(INSIDE + timedelta(days) for days in (-4, 0, 3)),
        date(2025, 12, 16),
        date(2026, 1, 5),
        date(2026, 6, 30),
    ]
)
ON_EURIBOR = steady.ONE_CURRENCY | steady.TERM_RATES_ONLY
# Without a `stub_index` its stub would take the six-month fixing, and warn of that.
ON_EURIBOR["broken bermudan"] = ON_EURIBOR["broken bermudan"] | {
    "floating_leg": {"stub_index": {"front": "EURIBOR-6M"}}
}
ON_SOFR = {name: deal for name, deal in steady.ONE_CURRENCY.items() if name != "called inside snowball"}  # refused
CASES = [
    *(("EURIBOR-6M", name, deal) for name, deal in ON_EURIBOR.items()),
    *(("SOFR", name, deal) for name, deal in ON_SOFR.items()),
    *(("fx", name, deal) for name, deal in steady.TWO_CURRENCIES.items()),
]


def mark(deal, markets, exercise):
    """While its right is open, the value of the flows that the pricer gives to the exercise that will be made."""
    product = deal.resolve(markets)
    values = product.values(Forwards(markets))
    right = product.exercise_right
    if right is None or exercise is None:
        values = values if right is None else right.outcomes(values)[-1]
        return float(values.sum())
    clock = markets.domestic.clock
    return float(right.outcomes(values)[np.abs(right.effective - clock.time(clock.point(exercise))).argmin(), 0])


@pytest.mark.parametrize(("world", "keys"), [pytest.param(w, deal, id=f"{w} {name}") for w, name, deal in CASES])
def test_a_mark_and_its_cash_only_earn_interest(world, keys):
    deal = trade(keys)
    before = last_mark = None
    paid = 0.0
    for last_day, today in zip([None, *DAYS], DAYS, strict=False):
        markets = markets_on(world, today)
        now = markets.domestic.clock.today
        booked = as_booked_on(deal, markets)
        value = mark(booked, markets, keys.get("exercised"))
        if last_day:
            days = (today - last_day).days
            flows = cash_paid(booked, markets, now - days, before)
            paid += sum(flow.amount for flow in flows)
            cash = sum(
                flow.amount * growth(steady.FOREIGN, now - flow.day) * markets.spot
                if flow.is_foreign
                else flow.amount * growth(DISCOUNT, now - flow.day)
                for flow in flows
            )
            assert all(flow.is_known for flow in flows) or "collateralized_cash" in keys.values() or "spread" in keys
            assert value + cash == pytest.approx(last_mark * growth(DISCOUNT, days), abs=5), today
        before, last_mark = booked, value
    diary = events_between(deal, markets, now - (today - DAYS[0]).days + 1, now)
    assert sum(event.amount or 0.0 for event in diary) == pytest.approx(paid, abs=1)
    assert paid != 0
