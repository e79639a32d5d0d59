"""Coupons from their terms, for those that take more than reading a value off for each period."""

from dataclasses import replace

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.coupons import Fixed, Geared, RangeAccrual, RatchetCaplets, Snowball
from lmmcli.products.rates.floating import floating_rate, published_rate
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


def range_accrual(
    schedule: Schedule, rate: ByDate, *, low: ByDate | None, high: ByDate | None, observe_every: Tenor
) -> RangeAccrual:
    with at_key("observe_every"):
        days, period_of, shares = _observations(schedule, observe_every)
    lows = None if low is None else schedule.column(low, "low")[period_of]
    highs = None if high is None else schedule.column(high, "high")[period_of]
    if lows is not None and highs is not None and np.any(lows > highs):
        raise Invalid("this is below `low`; swap them", "high")
    index = published_rate(schedule, days)
    return RangeAccrual(index, rates=schedule.column(rate, "rate"), shares=shares, low=lows, high=highs)


def _observations(schedule: Schedule, every: Tenor) -> tuple[list[float], list[int], Floats]:
    """Each observation's day and period, and the share of each period for which it holds, [period, observation]."""
    clock = schedule.clock
    periods = schedule.periods
    days: list[float] = []
    period_of: list[int] = []
    sizes: list[float] = []
    for row, (start, end) in enumerate(zip(periods.start_date, periods.end_date, strict=True)):
        points = clock.schedule(start, end, every, "short_back")
        if len(days) + len(points) > limits.PERIODS:
            raise Invalid(
                f"this makes more than {limits.PERIODS:,} observations; observe less often", code="past-limit"
            )
        observed = [start, *map(clock.adjust, points[1:-1])]
        days += observed
        period_of += [row] * len(observed)
        sizes += (np.diff([*observed, end]) / (end - start)).tolist()
    shares = np.zeros((len(periods), len(days)))
    shares[period_of, np.arange(len(days))] = sizes
    return days, period_of, shares


def snowball(
    schedule: Schedule,
    *,
    initial: float,
    gearing: ByDate,
    spread: ByDate,
    floor: ByDate | None,
    cap: ByDate | None,
    in_arrears: bool,
) -> Snowball:
    later = replace(schedule.past_too, whole=schedule.whole[1:])
    gearings = later.column(gearing, "gearing")
    spreads = later.column(spread, "spread")
    floors, caps = floor_and_cap(later, floor, cap)
    return Snowball(
        floating_rate(later, in_arrears),
        initial=initial,
        gearing=gearings,
        spread=spreads,
        floor=np.full_like(spreads, -np.inf) if floors is None else floors,
        cap=np.full_like(spreads, np.inf) if caps is None else caps,
    )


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
