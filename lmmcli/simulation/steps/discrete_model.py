"""One currency's model on its curves, as the arrays that the kernels read (docs/mathematics.md#dynamics)."""

from dataclasses import dataclass
from functools import cached_property
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.observables import SimulationState
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.local_volatility import Cev, Lognormal, Mixture
from lmmcli.simulation.kernels.evolve_single import LARGEST_SHIFT
from lmmcli.simulation.kernels.layout import (
    FRONT,
    GROUP,
    NEVER,
    LocalVol,
    ModelArrays,
)
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.steps.tiles import Tile, tile_class
from lmmcli.simulation.steps.timeline import main_times


@dataclass(frozen=True, eq=False)
class DiscreteModel:
    """One currency's model, cut into the steps that the settings ask for."""

    factor_loadings: FactorLoadings
    curves: Curves
    settings: SimulationSettings

    @cached_property
    def tile_class(self) -> type[Tile]:
        return tile_class(self.factor_loadings.dynamics)

    @property
    def has_variance(self) -> bool:
        return self.factor_loadings.dynamics.variance is not None

    @property
    def header(self) -> int:
        """The number of a state's rows before ROLLED: the Brownian motions, and then the model's own state."""
        return self.padded + len(self.tile_class.own_state)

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
        """Today's rates plus shifts. A zero is held just above, where it stays, so that it has a logarithm."""
        levels = self.curves.index.forwards(self.grid) + self.factor_loadings.shifts
        return np.where(np.abs(levels) < 1e-14, 1e-100, levels)

    @cached_property
    def arrays(self) -> ModelArrays:
        model = self.factor_loadings
        settings = self.settings
        bases = 1 - self.grid.accruals * model.shifts
        if model.skews is not None:  # a skew can take a base through zero, and the adjoint divides by it
            bases = np.where(np.abs(bases) < 1e-10, 1e-10, bases)
        return ModelArrays(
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
        if self.settings.precision == "double" or self.arrays.iterative:
            return False
        if not self.tile_class.has_single_kernel(self.grid.overnight):
            return False
        return self.factors <= GROUP and bool(np.abs(self.factor_loadings.shifts).max() <= LARGEST_SHIFT)

    @cached_property
    def local(self) -> LocalVol | None:
        """The local volatility in the kernel's terms; None where rate plus shift is lognormal."""
        match self.factor_loadings.dynamics.local_volatility:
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
        return self.settings.steps_per_period(self.factor_loadings.dynamics.local_volatility, usual_period)

    @cached_property
    def times(self) -> Floats:
        return main_times(self.grid.times, self.substeps)

    def stop_for(self, horizon: float) -> int:
        """One past the last rate that bonds up to `horizon` need."""
        if self.arrays.terminal:
            return self.grid.size
        return min(int(np.searchsorted(self.grid.times, horizon - SAME)), self.grid.size)

    def unspoilt_until(self, rates: Floats) -> Floats:
        """The longest bond that does not depend on each of these rates. In the terminal measure, every bond does."""
        if self.arrays.terminal:
            return np.where(rates < NEVER, 0.0, NEVER)
        return np.interp(rates, np.arange(self.grid.size + 1), self.grid.times, right=NEVER)

    def snapshot(self, time: float, horizon: float = np.inf) -> SimulationState:
        front = int(self.grid.period_of(np.array([time]))[0])
        rows = np.arange(self.padded, self.header + FRONT + max(self.stop_for(horizon) - front, 0))
        return SimulationState(np.full(len(rows), time), rows.astype(float))

    def curve_moves(self, start: float, end: float, horizon: float) -> Floats:
        """How the level, the near end and the far end of the curve move between two times, as [3, factor]."""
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
