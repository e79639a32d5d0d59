"""Swaption vols, and quotes on pairs of swap rates, laid out on a market's dates."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.dates.clock import Clock, Stamp, pillar_times
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.market.vols.cap_layout import time_label
from lmmcli.market.vols.quotes import QuoteKind, QuoteName, SwapPairs, SwaptionQuotes


class CubePoint(NamedTuple):
    """A swaption as a table of quotes names it."""

    expiry: When  # a tenor from today; or a date, which is the swap's start
    tenor: Tenor
    offset: float = 0.0  # strike less forward

    @property
    def name(self) -> QuoteName:
        strike = f"{1e4 * self.offset:+g}bp" if self.offset else ""
        return QuoteName("swaption", time_label(self.expiry), str(self.tenor), strike)


VolCube = dict[CubePoint, float]
Weights = Mapping[tuple[When, Tenor | None], float]
"""Quotes' weights by expiry and tenor, or with None for every tenor of an expiry."""


def smile_on_matrix(matrix: VolCube, expiry: Stamp, tenor: Tenor, smile: Mapping[float, float]) -> VolCube:
    """One smile, given as vols by offset, moved onto the matrix: vol(K) = smile(K) - smile(ATM) + matrix."""
    at_the_money = CubePoint(expiry.when, tenor)
    level = matrix.get(at_the_money, smile.get(0.0))
    if level is None:
        raise Invalid(f"the smile at {expiry} x {tenor} has no at-the-money vol; add one")
    if min(smile.values()) < 0:
        raise Invalid(f"the smile at {expiry} x {tenor} has a negative vol; check it, or give `quoted_as: spreads`")
    smiles_level = smile.get(0.0, level)
    moved = {CubePoint(expiry.when, tenor, offset): vol - smiles_level + level for offset, vol in smile.items()}
    if min(moved.values()) < 0:
        raise Invalid(f"moved to the matrix's vol, the smile at {expiry} x {tenor} turns negative; check both")
    return moved | {at_the_money: level}


def spreads_on_matrix(matrix: VolCube, expiry: Stamp, tenor: Tenor, spreads: Mapping[float, float]) -> VolCube:
    """One smile, given as spreads by offset: vol(K) = spread(K) + matrix. At the money it may hold the whole vol."""
    at_the_money = CubePoint(expiry.when, tenor)
    level = matrix.get(at_the_money, spreads.get(0.0) or None)
    if level is None:
        raise Invalid(f"the spreads at {expiry} x {tenor} have no at-the-money vol to go on; add one")
    vols = {CubePoint(expiry.when, tenor, offset): spread + level for offset, spread in spreads.items()}
    vols[at_the_money] = level
    if min(vols.values()) < 0:
        raise Invalid(f"a spread at {expiry} x {tenor} takes the vol below zero; check it and its unit")
    return vols


def swaption_quotes(clock: Clock, convention: VolConvention, cube: VolCube, weights: Weights) -> SwaptionQuotes:
    starts = []
    ends = []
    times = []
    for point in cube:
        time, start = _expiry_and_start(clock, point.expiry)
        if time <= 0:
            raise Invalid(f"the swaptions at {time_label(point.expiry)} have expired; remove them", "vols")
        starts.append(start)
        ends.append(clock.add(start, point.tenor))
        times.append(time)
    _check_are_quoted(weights, cube)
    return SwaptionQuotes(
        convention=convention,
        names=tuple(point.name for point in cube),
        vols=np.array(list(cube.values())),
        weights=np.array([_weight(weights, point) for point in cube]),
        times=np.array(times),
        starts=np.array(starts, dtype=float),
        ends=np.array(ends, dtype=float),
        tenors=np.array([clock.years(start, end) for start, end in zip(starts, ends, strict=True)]),
        offsets=np.array([point.offset for point in cube]),
    )


def _expiry_and_start(clock: Clock, when: When) -> tuple[float, float]:
    """The time at which a quoted option expires, and the point at which its swap starts, a spot lag later."""
    if isinstance(when, date):
        start = clock.point(when)
        return clock.time(clock.add_days(clock.adjust(start), -clock.conventions.spot_lag)), start
    expiry = clock.expiry(when)
    start = clock.spot_after(expiry)
    from_spot = clock.point(when)  # where this is the same day, the swap keeps the spot date's roll, as the grid does
    return clock.time(expiry), from_spot if clock.adjust(from_spot) == start else start


def _weight(weights: Weights, point: CubePoint) -> float:
    of_expiry = weights.get((point.expiry, None), 1.0)
    return weights.get((point.expiry, point.tenor), of_expiry)


def _check_are_quoted(weights: Weights, cube: VolCube) -> None:
    quoted = {(point.expiry, tenor) for point in cube for tenor in (point.tenor, None)}
    for expiry, tenor in weights:
        if (expiry, tenor) not in quoted:
            name = f"{expiry}x{tenor}" if tenor else str(expiry)
            raise Invalid(f"{name} is not quoted; remove it", "weights")


def pair_quotes(
    clock: Clock, kind: QuoteKind, pairs: Sequence[tuple[Tenor, Tenor]], rows: Mapping[Stamp, Sequence[float | None]]
) -> tuple[tuple[QuoteName, ...], Floats, SwapPairs]:
    """The name, value and swaps of each cell that is no gap. Each pair is a long tenor and a short one."""
    pillar_times(clock, rows)
    names = []
    cells = []
    for expiry, row in rows.items():
        if len(row) != len(pairs):
            message = f"{len(row)} values for {len(pairs)} pairs; give one for each, with null for a gap"
            raise Invalid(message, expiry.text)
        time, start = _expiry_and_start(clock, expiry.when)
        if time <= 0:
            raise Invalid(f"the rates at {expiry} have been set; give a later expiry, such as 1M", expiry.text)
        for (long, short), value in zip(pairs, row, strict=True):
            if value is not None:
                names.append(QuoteName(kind, expiry.text, f"{long}-{short}"))
                cells.append((value, time, start, clock.add(start, long), clock.add(start, short)))
    if not cells:
        raise Invalid("these are all gaps; give at least one value")
    values, times, starts, long_ends, short_ends = np.array(cells, dtype=float).T
    return tuple(names), values, SwapPairs(times=times, starts=starts, long_ends=long_ends, short_ends=short_ends)
