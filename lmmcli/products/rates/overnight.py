"""An overnight rate over each period: compounded or averaged, with a lookback, an observation shift or a lockout."""

from bisect import bisect_left

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import Clock
from lmmcli.products.rates.indexes import IndexRate, known_rates
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.resets import Projection, Resets


def overnight_rate(index: LegIndex, spreads: Floats | None) -> IndexRate:
    """The overnight rate over each period. `spreads`, one for each period, are compounded with it."""
    schedule = index.schedule
    leg = schedule.leg
    periods = schedule.periods
    if leg.spread_compounded and leg.is_average:
        raise Invalid("an average compounds nothing; leave this out", "spread_compounded")
    if not leg.overnight_terms and index.curve is None and index.on_business_days(periods):
        return IndexRate.from_fixings(index.fixings, periods, compounded=True, foreign=schedule.is_foreign)
    return day_by_day(index, spreads)


def day_by_day(index: LegIndex, spreads: Floats | None) -> IndexRate:
    """The same, with each day's rate in its `projections`."""
    schedule = index.schedule
    leg = schedule.leg
    periods = schedule.periods
    if leg.observation_shift and not leg.lookback:
        raise Invalid("this shifts the period by the days of `lookback`; give those too", "observation_shift")
    projections = []
    first_days = []
    last_days = []
    for row in range(len(periods)):
        full_end = schedule.clock.adjust(periods.unadjusted_end[row])
        days, next_days, weights = _observations(index, periods.start_date[row], full_end, until=periods.end_date[row])
        is_first = schedule.has_legs_ends[0] and periods.unadjusted_start[row] == schedule.laid_out[0]
        agreed = leg.first_rate if is_first else None
        if agreed is not None:
            days, next_days, weights = days[:1], next_days[-1:], weights.sum(keepdims=True)
        resets = Resets(
            index=index.curve,
            known=known_rates(index.fixings, days) if agreed is None else np.array([agreed]),
            starts=index.clock.times(days),
            ends=index.clock.times(next_days),
            index_accruals=np.array(list(map(index.clock.index_accrual, days, next_days))),
            weights=np.full(len(days), weights.mean()) if leg.averaging == "unweighted" else weights,
            spread=0.0 if spreads is None else float(spreads[row]),
            reinvestment="none" if leg.is_average else "rate_and_spread",
        )
        first_open = int(np.argmax(np.isnan(resets.known)))
        accrual_to_come = index.clock.index_accrual(days[first_open], next_days[-1])
        projections.append(Projection(resets, resets.starts[first_open], resets.ends[-1], accrual_to_come))
        first_days.append(days[0])
        last_days.append(next_days[-1])
    observed = index.over(periods, first_days, last_days)
    return IndexRate.projected(observed, projections, compounded=True, foreign=schedule.is_foreign)


def _observations(index: LegIndex, start: float, end: float, until: float) -> tuple[list[float], list[float], Floats]:
    """The two days of the rate that each business day of a period takes, up to `until`, and that day's weight.

    A lookback takes each rate from so many business days before. An observation shift takes the weights from there too.
    A lockout gives the last days the rate of the day before them.
    """
    clock = index.clock
    leg = index.schedule.leg
    business_days = _business_days(clock, start, end)
    observed = [clock.add_days(day, -leg.lookback) for day in business_days]
    count = len(business_days) - 1
    if leg.lockout >= count:
        span = f"{clock.label(start)} to {clock.label(end)}"
        raise Invalid(f"the period from {span} has only {count} business days; lock out fewer", "lockout")
    accruing = bisect_left(business_days, until)
    edges = observed[: accruing + 1] if leg.observation_shift else [start, *business_days[1:accruing], until]
    weights = np.array(list(map(clock.index_accrual, edges, edges[1:])))
    places = [min(place, count - 1 - leg.lockout) for place in range(accruing)]
    return [observed[place] for place in places], [observed[place + 1] for place in places], weights


def _business_days(clock: Clock, start: float, end: float) -> list[float]:
    """The business days from the last on or before the start, to the first on or after the end."""
    days = [clock.adjust(start, "preceding")]
    while days[-1] < end:
        days.append(clock.add_days(days[-1], 1))
    return days
