"""Paths as the arrays of an archive, and the times and blocks in which they are recorded."""

from collections.abc import Sequence

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.leg import Leg
from lmmcli.market.market import Market
from lmmcli.market.observables import BrownianIncrement, Observable
from lmmcli.model.loadings import FactorLoadings
from lmmcli.simulation.archives.replay import Arrays
from lmmcli.simulation.blocks import BLOCK, TILE, Block, Stream, blocks
from lmmcli.simulation.kernels.layout import ACCRUING, FRONT
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.observed import PREFIXES
from lmmcli.simulation.protocols import PathSimulator
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.timeline import distinct

BLOCK_BYTES = 2**25


def currencies(source: PathSimulator) -> list[tuple[str, DiscreteModel]]:
    """Each currency, with the prefix of its arrays' names."""
    return list(zip(PREFIXES, source.currencies, strict=False))


def shapes(source: PathSimulator, times: int) -> dict[str, tuple[int, ...]]:
    """The shape of each array, for one path."""
    by_name: dict[str, tuple[int, ...]] = {}
    for prefix, currency in currencies(source):
        by_name[f"{prefix}forwards"] = (times, currency.grid.size)
        by_name[f"{prefix}stub"] = (times,)
    by_name["numeraire"] = (times,)
    by_name["brownian"] = (times, source.factors)
    for name in source.archived_series(np.empty(0)):
        by_name[name] = (times,)
    return by_name


class Recorder:
    """A function that simulates a block of paths into an archive's arrays."""

    def __init__(self, source: PathSimulator, times: Floats) -> None:
        self.source = source
        self.times = times
        self.snapshots = [source.snapshot(time) for time in times.tolist()]
        self.deflator = Deflator.of(source.currencies[0], times)
        self.cash = BondSums.single(times, times)
        self.motions = BrownianIncrement(
            times=np.repeat(times, source.factors),
            since=np.zeros(len(times) * source.factors),
            weights=np.tile(np.eye(source.factors), (len(times), 1)),
        )
        self.series = source.archived_series(times)
        request = [*self.snapshots, self.deflator.observable, self.cash, self.motions, *self.series.values()]
        self.plan = source.compile([request])

    def __call__(self, block: Block) -> tuple[Arrays, int]:
        """The block's arrays, and how many of its paths exploded."""
        observed = self.plan.run([block])

        def view(observable: Observable) -> Floats:
            return observed.values[self.plan.where[0][observable]]

        arrays = {
            "numeraire": 1 / (self.deflator.values(view) * view(self.cash)).T,
            "brownian": view(self.motions).T.reshape(block.count, len(self.times), -1),
        }
        for index, (prefix, currency) in enumerate(currencies(self.source)):
            states = [view(snapshot)[self.source.rows_of_currency(snapshot, index)] for snapshot in self.snapshots]
            forwards, stubs = _forwards_and_stubs(currency.factor_loadings, self.times, states)
            arrays[f"{prefix}forwards"] = forwards
            arrays[f"{prefix}stub"] = stubs
        for name, observable in self.series.items():
            arrays[name] = view(observable).T
        return arrays, observed.exploded


def _forwards_and_stubs(model: FactorLoadings, times: Floats, states: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The forwards [path, time, rate] and stubs [path, time], from the states. An ended rate keeps its last value."""
    grid = model.grid
    paths = states[0].shape[1]
    forwards = np.empty((paths, len(times), grid.size))
    stubs = np.empty((paths, len(times)))
    curve = np.empty((grid.size, paths))
    for index, (front, state) in enumerate(zip(grid.period_of(times), states, strict=True)):
        curve[front:] = state[FRONT:] - model.shifts[front:, None]
        if index > 0:
            is_inside = times[index] > grid.times[front] + SAME
            accruing = front if is_inside else front - 1  # the running period, or the one that has just ended
            curve[accruing] = state[ACCRUING] - model.shifts[accruing]
        forwards[:, index] = curve.T
        stubs[:, index] = state[FRONT] - model.shifts[front] if front < grid.size else curve[-1]
    return forwards, stubs


def recording_times(market: Market, simulator: PathSimulator, deal_times: Sequence[Floats]) -> Floats:
    """The grid's dates and their fixing dates, so that any deal on the grid can be priced; and the deals' own."""
    clock = market.clock
    starts = market.dates.grid_periods.start_date
    fixing_days = market.dates.fixing_days(Leg(), starts)
    expiries = [clock.add_days(day, -clock.conventions.spot_lag) for day in starts]
    grid_times = [currency.factor_loadings.grid.times for currency in simulator.currencies]
    times = np.concatenate([*grid_times, clock.times([*fixing_days, *expiries]), *deal_times])
    return distinct(np.clip(times, 0.0, simulator.times[-1]))


def recording_blocks(paths: int, tile_bytes: int) -> list[Block]:
    """Blocks of whole tiles, no larger than `BLOCK_BYTES` unless one tile is."""
    tiles = int(np.clip(BLOCK_BYTES // tile_bytes, 1, BLOCK // TILE))
    return blocks(Stream.PRICING, paths, tiles * TILE)


def grid_arrays(simulator: PathSimulator) -> dict[str, Floats]:
    """Each currency's grid, by its names in an archive."""
    grids = {prefix: currency.factor_loadings.grid for prefix, currency in currencies(simulator)}
    times = {f"{prefix}grid": grid.times for prefix, grid in grids.items()}
    return times | {f"{prefix}accruals": grid.accruals for prefix, grid in grids.items()}
