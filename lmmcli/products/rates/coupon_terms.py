"""Coupons from their terms, for those that take more than reading a value off for each period."""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.rates.coupons import Fixed, Geared, RatchetCaplets
from lmmcli.products.rates.floating import floating_rate
from lmmcli.products.rates.indexes import Index
from lmmcli.products.schedule import Schedule


def floor_and_cap(schedule: Schedule, floor: ByDate | None, cap: ByDate | None) -> tuple[Floats | None, Floats | None]:
    floors = schedule.bound(floor, "floor")
    caps = schedule.bound(cap, "cap")
    if floors is not None and caps is not None and np.any(floors > caps):
        raise Invalid("the cap is below the floor; swap them, or give `floor: null`", "cap")
    return floors, caps


def zero_coupon(schedule: Schedule, rate: ByDate, is_annual: bool) -> Fixed:
    """Nothing is paid, and each period multiplies what is owed by 1 + accrual * rate, or by (1 + rate) ^ accrual."""
    rates = schedule.past_too.by_period(rate, "rate")
    if is_annual and np.any(rates <= -1):
        raise Invalid("a rate that compounds each year is above -100%; check its unit", "rate")
    growth = (1 + rates) ** schedule.whole.accrual if is_annual else 1 + schedule.whole.accrual * rates
    return replace(Fixed.of(schedule, 0.0, "rate"), deferred=np.cumprod(growth) - 1)


def power_reverse_dual(
    schedule: Schedule,
    exchange_rates: Index,
    *,
    foreign_rate: ByDate,
    domestic_rate: ByDate,
    initial_fx: float,
    floor: ByDate | None,
    cap: ByDate | None,
) -> Geared:
    """foreign_rate * exchange rate / initial_fx - domestic_rate."""
    gearing = schedule.column(foreign_rate, "foreign_rate") / initial_fx
    spread = -schedule.column(domestic_rate, "domestic_rate")
    return Geared(exchange_rates, gearing, spread, *floor_and_cap(schedule, floor, cap))


def ratchet_caplets(schedule: Schedule, spread: float, *, sticky: bool, first_strike: float | None) -> RatchetCaplets:
    """A ratchet or a sticky cap's caplets. Without a first strike, the index starts a period early, to set one."""
    points = schedule.points
    paid = len(schedule.whole) - len(schedule.live)
    if paid and not sticky:  # a ratchet remembers one period only
        points = points[paid - 1 :]
        first_strike = None
    elif first_strike is None:
        if schedule.leg.frequency is None:
            raise Invalid("with no frequency there is no period before the start; give the first strike", "strike")
        points.insert(0, schedule.clock.add(points[0], schedule.leg.frequency * -1))
    index = floating_rate(schedule.on_points(points).past_too)
    return RatchetCaplets(index, spread=spread, sticky=sticky, first_strike=first_strike)
