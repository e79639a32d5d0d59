"""An archive's paths, in place of simulated ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.clock import SAME
from lmmcli.market.observables import Observable
from lmmcli.model.loadings import FactorLoadings
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.held import HeldPaths
from lmmcli.simulation.kernels.layout import ACCRUING, CEILING, FLOOR, FRONT, LEAST_GROWTH, NEVER, ROLLED
from lmmcli.simulation.protocols import Observed, PathSimulator, ReplayableGenerator, Request
from lmmcli.simulation.settings import SimulationSettings

Arrays = dict[str, Floats]
"""An archive's arrays by name, each [path, time, ...]."""

PREFIXES = ("", "foreign_")
"""Of the names of each currency's arrays."""


class MissingDate(Exception):
    """A deal needs a time that the archive does not have."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


def _places(stored_times: Floats, times: Floats | float) -> Ints:
    """Of the first stored time that is not before each of `times`, or else of the last."""
    return np.asarray(np.minimum(np.searchsorted(stored_times, times - SAME), len(stored_times) - 1))


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """One block of an archive's paths."""

    times: Floats
    arrays: Arrays

    @property
    def paths(self) -> int:
        return len(self.arrays["numeraire"])

    def at(self, name: str, times: Floats | float) -> Floats:
        """One array at some times, with the paths as its last axis."""
        return np.moveaxis(self.arrays[name][:, _places(self.times, times)], 0, -1)

    def rates_state(self, model: FactorLoadings, currency: int, time: float) -> Floats:
        """[row, path]: the kernel's state from ROLLED on, as `layout.py` describes it."""
        grid = model.grid
        front = int(grid.period_of(np.array([time]))[0])
        curve = self.at(f"{PREFIXES[currency]}forwards", time)
        state = np.ones((FRONT + max(grid.size - front, 1), self.paths))
        state[ROLLED] = np.maximum(np.prod(1 / (1 + grid.accruals[:front, None] * curve[:front]), axis=0), FLOOR)
        if front < grid.size:
            state[FRONT:] = curve[front:] + model.shifts[front:, None]
            state[ACCRUING] = curve[front] + model.shifts[front]
            state[FRONT] = self.at(f"{PREFIXES[currency]}stub", time) + model.shifts[front]
        return state

    def held(self, source: PathSimulator) -> HeldPaths:
        """The paths that have a rate at a bound."""
        held = np.full((2, self.paths), NEVER)
        for prefix, currency in zip(PREFIXES, source.currencies, strict=False):
            forwards = self.arrays[f"{prefix}forwards"]
            at_bound = forwards > 0.99 * CEILING  # [path, time, rate]
            if currency.has_smile:
                at_bound |= forwards < (1.001 * LEAST_GROWTH - 1) / currency.grid.accruals
            times = np.where(at_bound.any(axis=2), self.times, NEVER).min(axis=1)
            rates = np.where(at_bound.any(axis=1), np.arange(currency.grid.size), NEVER).min(axis=1)
            held = np.minimum(held, [times, currency.unspoilt_until(rates)])
        return HeldPaths.among(held)


@dataclass(frozen=True, eq=False)
class StoredPaths:
    """Stored paths in place of the pricing paths of `source`."""

    source: PathSimulator
    times: Floats
    read: Callable[[Block], Arrays]

    @property
    def settings(self) -> SimulationSettings:
        return self.source.settings

    @property
    def deals_share_paths(self) -> bool:
        return self.source.deals_share_paths

    def places(self, times: Floats) -> Ints:
        """Where the archive has these times. Raises `MissingDate` for the first that it lacks."""
        wanted = np.minimum(times, self.source.times[-1])
        places = _places(self.times, wanted)
        missing = wanted[np.abs(self.times[places] - wanted) > SAME]
        if len(missing):
            raise MissingDate(float(missing[0]))
        return places

    def compile(self, requests: Sequence[Request]) -> "StoredPathsPlan":
        return StoredPathsPlan(self, self.source.compile(requests))


@dataclass(frozen=True, eq=False)
class StoredPathsPlan:
    """A plan that reads its paths rather than simulates them."""

    stored_paths: StoredPaths
    plan: ReplayableGenerator

    @property
    def where(self) -> list[dict[Observable, slice]]:
        return self.plan.where

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        (block,) = blocks
        stored = StoredBlock(self.stored_paths.times, self.stored_paths.read(block))
        return Observed(self.plan.replay(stored), stored.held(self.stored_paths.source))
