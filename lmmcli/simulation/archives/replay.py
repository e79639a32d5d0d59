"""An archive's paths, in place of simulated ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import Observable
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.observed import Observed, StoredBlock, first_stored
from lmmcli.simulation.protocols import PathSimulator, ReplayableGenerator, Request
from lmmcli.simulation.settings import SimulationSettings

Arrays = dict[str, Floats]
"""An archive's arrays by name, each [path, time, ...]."""


class MissingDate(Exception):
    """A deal needs a time that the archive does not have."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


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
        places = first_stored(self.times, wanted)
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
        return Observed(self.plan.replay(stored), stored.held(self.stored_paths.source.currencies))
