"""Swaptions that expire too close together for a grid to tell apart.

A vol is constant within a grid period, so each period can meet one row of expiries. A second row differs from the first
only in how its swaps overlap the grid's rates, and a fit that chases it makes the vols alternate from rate to rate.
"""

from collections.abc import Sequence

import numpy as np

from lmmcli.arrays import Bools
from lmmcli.calibration.quotes.targets import CalibrationTargets, QuotedOptions
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.vols.quotes import QuoteName


def crowded(options: QuotedOptions | CalibrationTargets | None) -> list[QuoteName]:
    """The options that give way to a row nearer a grid date, which spans their tenors."""
    if options is None:
        return []
    grid = options.elasticities.grid
    tenors = options.ends - options.starts
    counted = options.weights > 0
    expiries = np.unique(options.times[counted]).tolist()
    holders: dict[int, Bools] = {}  # for each grid date, the row that is fitted there
    gives_way = np.zeros(len(tenors), dtype=bool)
    for expiry in sorted(expiries, key=lambda expiry: np.abs(grid.times[1:] - expiry).min()):
        row = counted & (options.times == expiry)
        dates = dates_near(grid, expiry)
        if free := [date for date in dates if date not in holders]:
            holders[free[0]] = row
            continue
        spanned = tenors[holders[dates[0]]]
        period = grid.times[dates[0]] - grid.times[dates[0] - 1]
        gives_way |= row & (tenors > spanned.min() - period) & (tenors < spanned.max() + period)
    return [options.names[q] for q in np.flatnonzero(gives_way).tolist()]


def dates_near(grid: Grid, expiry: float) -> list[int]:
    """The grid dates after today that an expiry can stand for: the nearest, then the other if it is well inside."""
    after = min(max(int(grid.times.searchsorted(expiry)), 1), grid.size)
    if after == 1:
        return [1]
    share = (expiry - grid.times[after - 1]) / (grid.times[after] - grid.times[after - 1])
    dates = [after - 1, after] if share < 0.5 else [after, after - 1]
    return dates if 0.25 < share < 0.75 else dates[:1]


def uncrowded(swaptions: CalibrationTargets) -> CalibrationTargets:
    return without(swaptions, crowded(swaptions))


def without(targets: CalibrationTargets, names: Sequence[QuoteName]) -> CalibrationTargets:
    left_out = set(names)
    return targets.pick(np.flatnonzero([name not in left_out for name in targets.names])) if left_out else targets
