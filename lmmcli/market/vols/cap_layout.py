"""Caplet and cap vols, laid out on a market's dates. A fault carries the key that a market file has for it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from lmmcli.errors import Invalid, at_key
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.dates.clock import SAME, Stamp, pillar_times
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import Dates, Periods
from lmmcli.market.dates.tenor import When
from lmmcli.market.vols.quotes import CapletQuotes, CapQuotes, QuoteName

T = TypeVar("T")
ALL_GAPS = "these are all gaps; give at least one vol"


def time_label(when: When) -> str:
    return f"{when:g}" if isinstance(when, float) else str(when)


def by_column(columns: Sequence[T], row: Sequence[float | None], *key: str) -> dict[T, float]:
    """A row's vols under their columns' headings, without the gaps."""
    if len(row) != len(columns):
        raise Invalid(f"{len(row)} vols for {len(columns)} columns; give one for each, with null for a gap", *key)
    return {column: vol for column, vol in zip(columns, row, strict=True) if vol is not None}


def caplet_quotes(
    dates: Dates,
    convention: VolConvention,
    given: list[float | None] | Mapping[Stamp, float | None],
    weights: Sequence[float] | None,
) -> CapletQuotes:
    """At-the-money vols: one for each rate of the grid that is still random, or by a caplet's start."""
    with at_key("vols"):
        if isinstance(given, list):
            vols = given
            periods = _still_random(dates.grid_periods, with_first=dates.grid.overnight)
            if len(vols) != len(periods):
                remedy = "give one for each, or key them by date"
                raise Invalid(f"{len(vols)} vols for {len(periods)} random rates; {remedy}")
            times = periods.start
            starts = [dates.clock.label(day) for day in periods.start_date]
        else:
            vols = list(given.values())
            periods = _caplet_periods(dates, end=0.0, with_first=dates.grid.overnight)
            times = pillar_times(dates.clock, given)
            starts = [time_label(stamp.when) for stamp in given]
        quoted = [place for place, vol in enumerate(vols) if vol is not None]
        if not quoted:
            raise Invalid(ALL_GAPS)
    if weights and len(weights) != len(vols):
        raise Invalid(f"{len(weights)} weights for {len(vols)} vols; give one for each", "weights")
    return CapletQuotes(
        convention=convention,
        names=tuple(QuoteName("caplet", starts[place]) for place in quoted),
        vols=np.array([vols[place] for place in quoted]),
        weights=np.array(weights or [1.0] * len(vols))[quoted],
        times=times[quoted],
        periods=periods,
    )


class _Cap(NamedTuple):
    maturity: When
    time: float
    strike: float | None  # None at the money
    vol: float

    @property
    def name(self) -> QuoteName:
        strike = "" if self.strike is None else f"{100 * self.strike:g}%"
        return QuoteName("cap", time_label(self.maturity), strike=strike)


def cap_quotes(
    dates: Dates,
    convention: VolConvention,
    rows: Mapping[Stamp, Sequence[float | None]],
    *,
    strikes: Sequence[float] | None,
    weights: Mapping[When, float],
    with_first_caplet: bool,
    constant: bool,
) -> CapQuotes:
    """Flat vols by maturity, then by strike. Without `strikes`, each row is one vol at the money."""
    clock = dates.clock
    columns: Sequence[float | None] = strikes or [None]
    caps = []
    with at_key("vols"):
        pillar_times(clock, rows)
        ends = [clock.point(stamp.when) for stamp in rows]
        periods = _caplet_periods(dates, end=ends[-1], with_first=with_first_caplet)
        for (stamp, row), end in zip(rows.items(), ends, strict=True):
            time = clock.time(clock.adjust(end))
            if np.abs(periods.end - time).min(initial=1.0) > SAME:
                message = f"no caplet ends at {stamp}; give a maturity on the index's schedule from spot"
                raise Invalid(message, stamp.text)
            for strike, vol in by_column(columns, row, stamp.text).items():
                caps.append(_Cap(maturity=stamp.when, time=time, strike=strike, vol=vol))
        if not caps:
            raise Invalid(ALL_GAPS)
    maturities = {stamp.when for stamp in rows}
    for maturity in weights:
        if maturity not in maturities:
            raise Invalid(f"{maturity} is no quoted maturity; remove it", "weights")
    return CapQuotes(
        convention=convention,
        names=tuple(cap.name for cap in caps),
        vols=np.array([cap.vol for cap in caps]),
        weights=np.array([weights.get(cap.maturity, 1.0) for cap in caps]),
        times=np.array([cap.time for cap in caps]),
        strikes=np.array([cap.strike for cap in caps]) if strikes else None,
        periods=periods,
        constant=constant,
    )


def _caplet_periods(dates: Dates, *, end: float, with_first: bool) -> Periods:
    """The index's periods from spot, up to `end` or the grid's end, whichever is later."""
    tenor = dates.index_leg(Leg()).frequency
    if tenor is None:
        periods = dates.grid_periods
    else:
        periods = dates.lay_out(dates.clock.spot, max(end, dates.grid_dates[-1]), Leg(tenor, stub="short_back"))
    return _still_random(periods, with_first=with_first)


def _still_random(periods: Periods, *, with_first: bool) -> Periods:
    is_random = periods.fixing > 0
    if not with_first:
        is_random[:1] = False
    return periods[is_random]
