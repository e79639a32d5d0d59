"""The paths of one currency, as valuation asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import Observable, SimulationState
from lmmcli.simulation.kernels.layout import (
    INTEGRAL,
    INTEGRAL_SURPRISE,
    SURPRISE,
)
from lmmcli.simulation.plans.compiling import compile_plan
from lmmcli.simulation.plans.late_start import not_before, sharing_increments
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.timeline import distinct
from lmmcli.simulation.steps.variance import VarianceShocks


@dataclass(frozen=True, eq=False)
class Simulator(DiscreteModel):
    """The `PathSimulator` of one currency."""

    deals_share_paths = True

    @property
    def currencies(self) -> tuple["Simulator"]:
        return (self,)

    def compile(self, requests: Sequence[Request], start: float = 0.0, main: Floats | None = None) -> SimulationPlan:
        """A plan for paths that begin at `start`. `main` replaces `times`, and must include the grid's."""
        return compile_plan(self, requests, start, self.times if main is None else main)

    def now_and_later(
        self, requests: Sequence[Request], start: float, decisions: Floats
    ) -> tuple[SimulationPlan, SimulationPlan]:
        decisions = decisions[decisions > start + SAME]
        times = self.times
        if len(decisions) and decisions[0] < times[times > start + SAME][0]:
            times = distinct(np.append(times, decisions[0]))
        now = self.compile(requests, main=times)
        later = self.compile([not_before(request, start) for request in requests], start, main=times)
        if not len(decisions):
            return now, later
        return now, replace(later, draws=sharing_increments(now.draws, later.draws))

    def rows_of_currency(self, snapshot: SimulationState, currency: int) -> Bools:
        return snapshot.rows >= self.header

    def state_regressors(self, times: Floats) -> list[Observable]:
        return [self._state_row(row, times) for row in self.tile_class.regressor_rows]

    def variance_shocks(self, times: Floats) -> VarianceShocks | None:
        if (variance := self.factor_loadings.dynamics.variance) is None:
            return None
        rows = (self._state_row(row, times) for row in (INTEGRAL, SURPRISE, INTEGRAL_SURPRISE))
        return VarianceShocks(variance, *rows)

    def archived_series(self, times: Floats) -> dict[str, Observable]:
        return {name: self._state_row(row, times) for name, row in self.tile_class.archived_rows.items()}

    def _state_row(self, row: int, times: Floats) -> SimulationState:
        return SimulationState(times, np.full(len(times), float(self.header + row)))

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        return orthonormal(self.curve_moves(start, end, horizon))


def orthonormal(vectors: Floats) -> Floats:
    """Gram-Schmidt on the rows, leaving zeros for one that adds no direction."""
    basis = np.zeros_like(vectors)
    for index, vector in enumerate(vectors):
        rest = vector - (basis @ vector) @ basis
        square = rest @ rest
        if square > 1e-12 * (vector @ vector):
            basis[index] = rest / square**0.5
    return basis
