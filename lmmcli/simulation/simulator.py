"""One currency's model on its curves, as the arrays that the kernels read (docs/mathematics.md#dynamics)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import assert_never

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.clock import SAME
from lmmcli.market.curve import Curves
from lmmcli.market.observables import Observable, SimulationState
from lmmcli.market.schedule import Grid
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.local_volatility import Cev, Lognormal, Mixture
from lmmcli.simulation.clock import ARCHIVED_ROWS, ClockShocks, variance_times
from lmmcli.simulation.compiling import compile_plan
from lmmcli.simulation.kernels.evolve_single import LARGEST_SHIFT
from lmmcli.simulation.kernels.layout import (
    CLOCK,
    CLOCK_SURPRISE,
    FRONT,
    GROUP,
    LEAST_GROWTH,
    NEVER,
    SURPRISE,
    VARIANCE_ROWS,
    VOLATILITY,
    Dynamics,
    LocalVol,
)
from lmmcli.simulation.late_start import SharedIncrements, not_before
from lmmcli.simulation.plan import SimulationPlan
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.timeline import distinct, main_times


@dataclass(frozen=True, eq=False)
class Simulator:
    """The `PathSimulator` of one currency."""

    factor_loadings: FactorLoadings
    curves: Curves
    settings: SimulationSettings

    deals_share_paths = True

    @property
    def has_variance(self) -> bool:
        return self.factor_loadings.stochastic_volatility is not None

    @property
    def has_smile(self) -> bool:
        """Whether it has a signed skew or a stochastic variance, and so runs on `kernels/evolve_smile.py`."""
        return self.factor_loadings.has_smile

    @property
    def variance_rows(self) -> int:
        return VARIANCE_ROWS if self.has_smile else 0

    @property
    def header(self) -> int:
        """Rows of a state before ROLLED."""
        return self.padded + self.variance_rows

    @property
    def currencies(self) -> tuple["Simulator"]:
        return (self,)

    @property
    def grid(self) -> Grid:
        return self.factor_loadings.grid

    @property
    def factors(self) -> int:
        return self.factor_loadings.factors

    @property
    def padded(self) -> int:
        """The factors, rounded up to whole groups."""
        return -(-self.factors // GROUP) * GROUP

    @cached_property
    def levels(self) -> Floats:
        """[rate]: today's rates plus shifts. A zero is held just above, where it stays, so that it has a logarithm."""
        levels = self.curves.index.forwards(self.grid) + self.factor_loadings.shifts
        return np.where(np.abs(levels) < 1e-14, 1e-100, levels)

    @cached_property
    def dynamics(self) -> Dynamics:
        model = self.factor_loadings
        settings = self.settings
        bases = 1 - self.grid.accruals * model.shifts
        if model.skews is not None:  # a skew can take a base through zero, and the adjoint divides by it
            bases = np.where(np.abs(bases) < 1e-10, 1e-10, bases)
        return Dynamics(
            loadings=np.pad(model.loadings, ((0, 0), (0, 0), (0, self.padded - self.factors))),
            variances=model.vols**2,
            accruals=self.grid.accruals,
            bases=bases,
            corrector=0.0 if settings.scheme == "log_euler" else 1.0 - settings.theta,
            iterative=settings.scheme == "iterative_predictor_corrector",
            terminal=settings.measure == "terminal",
            overnight=self.grid.overnight,
        )

    @cached_property
    def steps_in_single(self) -> bool:
        """Whether single precision is asked for, and `kernels/evolve_single.py` has this model and scheme."""
        if self.settings.precision == "double" or self.local is not None or self.dynamics.iterative:
            return False
        if self.has_smile and self.grid.overnight:
            return False
        return self.factors <= GROUP and bool(np.abs(self.factor_loadings.shifts).max() <= LARGEST_SHIFT)

    @cached_property
    def lowest(self) -> Floats:
        """[rate]: where a model with a smile holds rate plus shift, so that discount factors stay positive."""
        return np.asarray((LEAST_GROWTH - self.dynamics.bases) / self.grid.accruals)

    @cached_property
    def local(self) -> LocalVol | None:
        """The local volatility in the kernel's terms; None where rate plus shift is lognormal."""
        match self.factor_loadings.local_volatility:
            case Lognormal():
                return None
            case Cev(exponent=exponent):
                return self._local_vol(exponent=float(exponent), weight=0.0, multiples=(1.0, 1.0))
            case Mixture() as mixture:
                return self._local_vol(exponent=1.0, weight=float(mixture.weight), multiples=mixture.multiples)
            case unknown:
                assert_never(unknown)

    def _local_vol(self, *, exponent: float, weight: float, multiples: tuple[float, float]) -> LocalVol:
        variances = self.factor_loadings.vols**2 * np.diff(self.grid.times)[:, None]
        return LocalVol(
            levels=self.levels,
            accrued=np.cumsum(variances, axis=0) - variances,
            times=self.grid.times,
            exponent=exponent,
            weight=weight,
            multiples=multiples,
        )

    @cached_property
    def substeps(self) -> int:
        usual_period = float(np.median(np.diff(self.grid.times)))
        return self.settings.steps_per_period(self.factor_loadings.local_volatility, usual_period)

    @cached_property
    def times(self) -> Floats:
        return main_times(self.grid.times, self.substeps)

    @cached_property
    def variance_times(self) -> Floats:
        return variance_times(self.grid.times, self.substeps)

    def compile(self, requests: Sequence[Request], start: float = 0.0, main: Floats | None = None) -> SimulationPlan:
        """`main` replaces the main chain's times, which must include the grid's."""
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
        return now, replace(later, draws=SharedIncrements.of(now.draws, later.draws))

    def stop_for(self, horizon: float) -> int:
        """One past the last rate that bonds up to `horizon` need."""
        if self.dynamics.terminal:
            return self.grid.size
        return min(int(np.searchsorted(self.grid.times, horizon - SAME)), self.grid.size)

    def unspoilt_until(self, rates: Floats) -> Floats:
        """The longest bond that does not depend on each of these rates. In the terminal measure, every bond does."""
        if self.dynamics.terminal:
            return np.where(rates < NEVER, 0.0, NEVER)
        return np.interp(rates, np.arange(self.grid.size + 1), self.grid.times, right=NEVER)

    def snapshot(self, time: float, horizon: float = np.inf) -> SimulationState:
        front = int(self.grid.period_of(np.array([time]))[0])
        rows = self.padded + np.arange(self.variance_rows + FRONT + max(self.stop_for(horizon) - front, 0))
        return SimulationState(np.full(len(rows), time), rows.astype(float))

    def rows_of_currency(self, snapshot: SimulationState, currency: int) -> Bools:
        return snapshot.rows >= self.header

    def state_regressors(self, times: Floats) -> list[Observable]:
        return [self._state_row(VOLATILITY, times)] if self.has_variance else []

    def clock_shocks(self, times: Floats) -> ClockShocks | None:
        if self.factor_loadings.stochastic_volatility is None:
            return None
        return ClockShocks(
            model=self.factor_loadings.stochastic_volatility,
            clock=self._state_row(CLOCK, times),
            surprise=self._state_row(SURPRISE, times),
            clock_surprise=self._state_row(CLOCK_SURPRISE, times),
        )

    def archived_series(self, times: Floats) -> dict[str, Observable]:
        if not self.has_variance:
            return {}
        return {name: self._state_row(row, times) for name, row in ARCHIVED_ROWS.items()}

    def _state_row(self, row: int, times: Floats) -> SimulationState:
        return SimulationState(times, np.full(len(times), float(self.header + row)))

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        return orthonormal(self.curve_moves(start, end, horizon))

    def curve_moves(self, start: float, end: float, horizon: float) -> Floats:
        """[3, factor]: how the level, the near end and the far end of the curve move between two times."""
        model = self.factor_loadings
        times = self.grid.times
        stop = max(self.stop_for(horizon), 1)
        time_spent = np.minimum(times[1:], end) - np.maximum(times[:-1], start)
        steps = np.flatnonzero(time_spent > SAME)
        if not len(steps):
            return np.zeros((3, self.factors))
        rate_moves = np.einsum("k,kif,i->if", time_spent[steps], model.loadings[steps, :stop], self.levels[:stop])
        rate_moves[:, model.widths[steps[-1]] :] = 0.0

        # Each rate counts for the part of its period that is still to come, up to the horizon.
        period_starts = np.maximum(times[:stop], min(end, (start + horizon) / 2))
        lengths = np.maximum(np.minimum(times[1 : stop + 1], horizon) - period_starts, 0.0)
        distance = np.maximum(times[:stop] - end, 0.0) / max(horizon - end, SAME)  # from 0 to 1
        return np.asarray(np.array([lengths, lengths * (1 - distance), lengths * distance**2]) @ rate_moves)


def orthonormal(vectors: Floats) -> Floats:
    """Gram-Schmidt on the rows, leaving zeros for one that adds no direction."""
    basis = np.zeros_like(vectors)
    for index, vector in enumerate(vectors):
        rest = vector - (basis @ vector) @ basis
        square = rest @ rest
        if square > 1e-12 * (vector @ vector):
            basis[index] = rest / square**0.5
    return basis
