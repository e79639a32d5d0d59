"""A curve's inputs, from the forwards, zero rates, discount factors or dated instruments that a market gives."""

from collections.abc import Mapping

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves import curve
from lmmcli.market.curves.curve import Compounding, CurveInputs, Interpolation
from lmmcli.market.dates.clock import SAME, Clock, Stamp, pillar_times
from lmmcli.market.dates.conventions import Instrument, ParQuote
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor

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


def usual_instrument(dates: Dates, tenor: Tenor, *, only_discounts: bool) -> Instrument:
    """What a quote by tenor alone is: an OIS for an overnight or a discount curve, else a deposit and then swaps."""
    if tenor == Tenor(days=1):
        return "deposit"
    if only_discounts or dates.grid.overnight:
        return "ois"
    index_tenor = dates.index_leg(Leg()).frequency
    if index_tenor and tenor.years <= index_tenor.years:
        return "deposit"
    if tenor.years >= 1:
        return "swap"
    message = f"on a term index, a quote at {tenor} could be a deposit, a FRA or a swap; say which"
    raise Invalid(message, "instrument", code="ambiguous-value")


def futures_rate(price: float) -> float:
    """A future is quoted as 100 (1 - rate)."""
    return 1 - price / 100


def quoted_by_dates(clock: Clock, instrument: Instrument, rate: float, *, start: float, end: float) -> ParQuote:
    """A deposit, FRA or future between two days."""
    if end <= start:
        raise Invalid("it ends before it starts; check its dates", "end")
    return ParQuote(instrument=instrument, label=f"{instrument} {clock.label(start)}", rate=rate, start=start, end=end)
