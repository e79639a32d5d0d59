"""What valuation asks of a simulation, in one currency or two."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.observables import Observable, SimulationState
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.observed import Observed, StoredBlock
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.variance import VarianceShocks

Request = Sequence[Observable]
"""The observables of one deal."""


class PathGenerator(Protocol):
    """Gives the observables of some deals on any block of paths."""

    @property
    def where(self) -> list[dict[Observable, slice]]:
        """The rows of each observable of each deal."""

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        """Simulate the blocks side by side. Paths that start later start from `roots`, [row of a snapshot, path]."""


class ReplayableGenerator(PathGenerator, Protocol):
    """A generator that can also read its observables off an archive's paths."""

    def replay(self, stored: StoredBlock) -> Floats:
        """The observables on these paths, [row, path]."""


class PathSource(Protocol):
    """Where pricing paths come from: a simulator, or an archive."""

    @property
    def settings(self) -> SimulationSettings: ...

    @property
    def deals_share_paths(self) -> bool:
        """Whether a deal's paths stay the same when it is compiled with other deals."""

    def compile(self, requests: Sequence[Request]) -> PathGenerator: ...


class PathSimulator(PathSource, Protocol):
    """A model on its market, with the settings that fix every path."""

    @property
    def currencies(self) -> Sequence[DiscreteModel]:
        """The rates of each currency, the domestic first."""

    @property
    def factors(self) -> int:
        """How many independent Brownian motions drive the paths."""

    @property
    def times(self) -> Floats:
        """The times that every path steps through, from today to the last that the model reaches."""

    def compile(self, requests: Sequence[Request], start: float = 0.0) -> ReplayableGenerator:
        """A plan for paths that begin at `start`."""

    def now_and_later(
        self, requests: Sequence[Request], start: float, decisions: Floats
    ) -> tuple[PathGenerator, PathGenerator]:
        """Plans on the same random numbers from today and from `start`: see `plans/late_start.py`."""

    def snapshot(self, time: float, horizon: float = np.inf) -> SimulationState:
        """The state from which paths that start at `time` can reach bonds up to `horizon`."""

    def rows_of_currency(self, snapshot: SimulationState, currency: int) -> Bools:
        """Which rows of a snapshot hold one currency's rates."""

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        """The orthonormal mixes of the factors (or zeros) that move a deal most between two times, [3, factor]."""

    def state_regressors(self, times: Floats) -> list[Observable]:
        """What the model knows at these times that the curves do not show. An exercise rule regresses on it too."""

    def variance_shocks(self, times: Floats) -> VarianceShocks | None:
        """What a stochastic variance does between these times, for the controls."""

    def archived_series(self, times: Floats) -> dict[str, Observable]:
        """What an archive must hold besides the rates, the numeraire and the motions, by the name of its array."""
