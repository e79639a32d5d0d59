"""What valuation asks of a simulation, in one currency or two."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.observables import Observable, SimulationState
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.clock import ClockShocks
from lmmcli.simulation.held import HeldPaths
from lmmcli.simulation.settings import SimulationSettings

if TYPE_CHECKING:
    from lmmcli.simulation.replay import StoredBlock
    from lmmcli.simulation.simulator import Simulator

Request = Sequence[Observable]
"""The observables of one deal."""


class Observed(NamedTuple):
    """What a plan saw on some paths."""

    values: Floats  # [row, path]
    held: HeldPaths

    @property
    def exploded(self) -> int:
        """The number of paths on which any rate reached a bound."""
        return len(self.held.times)


class PathGenerator(Protocol):
    """Gives the observables of some deals on any block of paths."""

    @property
    def where(self) -> list[dict[Observable, slice]]:
        """For each deal, the rows of each of its observables."""

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        """The blocks side by side. Paths that do not start today start from `roots`, [row of a snapshot, path]."""


class ReplayableGenerator(PathGenerator, Protocol):
    """One that can also read its observables off an archive's paths."""

    def replay(self, stored: "StoredBlock") -> Floats:
        """[row, path]."""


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
    def currencies(self) -> Sequence["Simulator"]:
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
        """Plans on the same random numbers from today and from `start`: see `late_start.py`."""

    def snapshot(self, time: float, horizon: float = np.inf) -> SimulationState:
        """The state from which paths that start at `time` can reach bonds up to `horizon`."""

    def rows_of_currency(self, snapshot: SimulationState, currency: int) -> Bools:
        """[row]: the part of a snapshot that holds one currency's rates."""

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        """[3, factor]: orthonormal mixes of the factors (or zeros) that move a deal most between two times."""

    def state_regressors(self, times: Floats) -> list[Observable]:
        """What the model knows at these times that the curves do not show. An exercise rule regresses on it too."""

    def clock_shocks(self, times: Floats) -> ClockShocks | None:
        """For the controls between these times, where the motions run on a random clock."""

    def archived_series(self, times: Floats) -> dict[str, Observable]:
        """What an archive must hold besides the rates, the numeraire and the motions, by the name of its array."""
