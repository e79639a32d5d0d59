"""A curve's inputs, from the forwards, zero rates or discount factors that a market gives, and its turns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.curves import curve
from lmmcli.market.curves.curve import Compounding, CurveInputs, Interpolation
from lmmcli.market.dates.clock import SAME, Clock, Stamp, pillar_times
from lmmcli.market.dates.schedule import Dates

PillarValues = Mapping[Stamp, float | None]
"""A value by time, with None for a gap."""

_SAME_START = 1e-4
"""Years by which a forward's key may differ from its period's start, since times are typed rounded."""


def from_forwards(dates: Dates, forwards: float | list[float] | dict[Stamp, float]) -> CurveInputs:
    """One simple forward for all the grid's periods, or one for each: listed, or keyed by its start."""
    grid = dates.grid
    if not isinstance(forwards, list | dict):
        return curve.from_forwards(grid, np.array([forwards]), ["flat"])
    if len(forwards) != grid.size:
        raise Invalid(f"{len(forwards)} forwards for {grid.size} grid periods; give one for each period from today")
    if isinstance(forwards, dict):
        _check_starts(dates, list(forwards))
        forwards = list(forwards.values())
    labels = [f"forward {dates.clock.label(start)}" for start in dates.grid_points[:-1]]
    return curve.from_forwards(grid, np.array(forwards), labels)


def _check_starts(dates: Dates, stamps: list[Stamp]) -> None:
    """Each key is its period's start. The first may be any day from today to spot."""
    clock = dates.clock
    for period, time in enumerate(pillar_times(clock, stamps)):
        if period == 0 and time <= clock.time(clock.spot) + SAME:
            continue
        if abs(time - dates.grid.times[period]) > _SAME_START:
            start = clock.label(dates.grid_points[period])
            message = f"period {period + 1} of the grid starts on {start}; key each forward by its start"
            raise Invalid(message, stamps[period].text)


def from_zero_rates(
    dates: Dates, zero_rates: float | PillarValues | None, compounding: Compounding, interpolation: Interpolation
) -> CurveInputs:
    """One zero rate for all times, or one by pillar."""
    if not isinstance(zero_rates, Mapping):
        # A flat rate is not flat in the forward under simple compounding, so it takes a pillar on each grid date.
        return curve.from_zero_rates(dates.grid.times[1:], np.array([zero_rates]), ["flat"], compounding, interpolation)
    times, rates, labels = _without_gaps(dates.clock, zero_rates)
    first = _first_after_today(times)
    return curve.from_zero_rates(times[first:], rates[first:], labels[first:], compounding, interpolation)


def from_discount_factors(clock: Clock, discount_factors: PillarValues, interpolation: Interpolation) -> CurveInputs:
    """Discount factors are held as continuous zero rates, z(T) = -ln P(0, T) / T, so that a bump moves a rate."""
    times, factors, labels = _without_gaps(clock, discount_factors)
    first = _first_after_today(times)
    for time, factor, label in zip(times, factors, labels, strict=True):
        if factor <= 0 or abs(np.log(factor)) > time + 1e-9:  # a zero rate beyond 100%
            message = f"{factor:g} is no discount factor for this date (today's is 1); check it, and valuation_date"
            raise Invalid(message, label)
    zero_rates = -np.log(factors)[first:] / times[first:]
    return curve.from_zero_rates(times[first:], zero_rates, labels[first:], "continuous", interpolation)


def _without_gaps(clock: Clock, pillars: PillarValues) -> tuple[Floats, Floats, list[str]]:
    """The time, value and label of each pillar that has a value."""
    values = {stamp: value for stamp, value in pillars.items() if value is not None}
    return pillar_times(clock, values), np.array(list(values.values())), [stamp.text for stamp in values]


def _first_after_today(times: Floats) -> int:
    later = np.flatnonzero(times > 0)
    if not len(later):
        raise Invalid("there is no pillar after the valuation date; add some")
    return int(later[0])


def with_turns(inputs: CurveInputs, clock: Clock, spreads: Mapping[Stamp, float]) -> CurveInputs:
    """Each spread is added to the rate from its day to the next business day. What is past is in the fixings."""
    labels, rates = list(inputs.labels), list(inputs.rates)
    if len(labels) < len(inputs.times):  # one flat rate: beside a turn, each of its pillars is an input
        labels = [f"flat {clock.label_of_time(time)}" for time in inputs.times]
        rates *= len(labels)
    turns = []
    for stamp, spread in spreads.items():
        with at_key(stamp.text):
            day = clock.point(stamp.when)
            if clock.adjust(day, "following") != day:
                business_day = clock.label(clock.adjust(day, "preceding"))
                raise Invalid(f"this is no business day; give the day whose rate covers it, {business_day}")
        start, end = max(day, clock.today), clock.add_days(day, 1)
        if end > start:
            turns.append((clock.time(start), clock.time(end), clock.index_accrual(start, end)))
            labels.append(f"turn {clock.label(day)}")
            rates.append(spread)
    times = np.append(inputs.times, [start for start, _, _ in turns])
    return replace(inputs, labels=tuple(labels), rates=np.array(rates), times=times, turns=tuple(turns))
