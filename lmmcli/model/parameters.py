"""A model with every parameter known, and the factor loadings that it ends as."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.formulas.vol_convention import NORMAL, VolConvention, shifted_black
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.correlation import Correlation, Exponential
from lmmcli.model.dynamics import Dynamics, Shifted
from lmmcli.model.factors import Reduction, covariance_loadings, triangular_loadings, unit_loadings
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.volatility import (
    Constant,
    GivenLoadings,
    Numbers,
    Piecewise,
    Volatility,
    by_rate,
    is_random,
    shape_within_steps,
)

StubRule = Literal["stochastic", "frozen"]


@dataclass(frozen=True)
class LmmParameters:
    """The LIBOR market model of one currency. In its own forward measure, grid rate i follows

        df_i = (f_i + shift_i) scale_i vol_i(t) u_i(t) . dW,

    where the unit vectors u_i come from the correlation, reduced to `factors`. Other `dynamics` than `Shifted` put
    something else in the place of f_i + shift_i. See docs/mathematics.md#dynamics.
    """

    volatility: Volatility
    correlation: Correlation | None = None  # None with explicit loadings or one factor
    factors: int | None = None  # None is full rank
    reduction: Reduction = "spectral"
    dynamics: Dynamics = field(default_factory=Shifted)
    scales: Numbers | None = None
    mixing: tuple[Numbers, ...] | None = None  # M, over the random rates: rate i gets sum_j M_ij loading_j
    stub: StubRule = "stochastic"

    def convention(self, grid: Grid) -> VolConvention:
        """The convention of the model's own vols."""
        return NORMAL if self.dynamics.has_normal_vols else shifted_black(self.shifts(grid))

    def shifts(self, grid: Grid) -> Floats:
        """Each rate's shift, [rate], in a model without a skew."""
        given = self.dynamics.shift
        if len(given) not in (1, grid.size):
            raise Invalid(f"{len(given)} shifts for {grid.size} grid periods; give one, or one each", "model", "shift")
        shifts = np.broadcast_to(given, grid.size).astype(float)
        if np.any(shifts * grid.accruals >= 1):
            limit = 1 / grid.accruals.max()
            raise Invalid(
                f"this shift lets discount factors turn negative; keep it below {limit:.0%}", "model", "shift"
            )
        return shifts

    def vols(self, grid: Grid) -> Floats:
        """The vols, [step, rate], before any mixing."""
        with at_key("volatility"):
            vols = self.volatility.vols(grid)
            return vols if self.scales is None else vols * by_rate(self.scales, grid, "scales")

    def rescaled(self, multiples: Floats) -> "LmmParameters":
        """The same model with each random rate's vol multiplied."""
        if isinstance(self.volatility, Constant):
            return replace(self, volatility=Constant(tuple((self.volatility.value * multiples).tolist())))
        return replace(self, scales=tuple(((self.scales or 1.0) * multiples).tolist()))

    def reduces_covariance(self, grid: Grid) -> bool:
        """Whether the level of the vols moves the directions of the loadings."""
        frozen = isinstance(self.volatility, GivenLoadings) or self.correlation is None
        return self.reduction == "per_step" and not frozen and not self.is_full_rank(grid)

    def is_full_rank(self, grid: Grid) -> bool:
        return self._rank(grid) == grid.size - grid.first_random

    def directions(self, grid: Grid, any_factors: bool = False) -> Floats:
        """Loadings of unit length, [step, rate, factor]. `any_factors` is for where only their products matter."""
        form = self.volatility
        if isinstance(form, GivenLoadings):
            with at_key("volatility"):
                return np.asarray(form.loadings(grid) / np.maximum(form.vols(grid), 1e-300)[:, :, None])
        rank = self._rank(grid)
        if rank < 1 or (rank == 1 and self.correlation is None):
            return np.ones((grid.size, grid.size, 1))
        _check_size(grid, rank)
        correlation = self.correlation or Exponential(0.0)
        shape = shape_within_steps(form)
        if not self.reduces_covariance(grid):
            is_full_rank = self.is_full_rank(grid)
            if is_full_rank and any_factors:
                return triangular_loadings(grid, correlation, shape)
            return unit_loadings(grid, correlation, shape if is_full_rank else None, rank, self.reduction)
        if shape and isinstance(form, Piecewise):  # the reference stands for the vols, so that a fit cannot turn them
            return covariance_loadings(grid, correlation, form=shape, scales=None, factors=rank)
        return covariance_loadings(grid, correlation, form=form, scales=self.scales, factors=rank)

    def _rank(self, grid: Grid) -> int:
        return min(self.factors or grid.size, grid.size - grid.first_random)

    def loadings(self, grid: Grid, any_factors: bool = False) -> Floats:
        """Each vol times its direction, [step, rate, factor]."""
        with at_key("model"):
            loadings = self.vols(grid)[:, :, None] * self.directions(grid, any_factors)
            if self.mixing is not None:
                _mix(loadings, self.mixing, grid)
        if not grid.overnight and self.stub == "stochastic" and grid.size > 1:
            # A fixed rate's stub moves as its neighbour does. The last has none, and keeps its last vol.
            steps = np.arange(grid.size - 1)
            loadings[steps, steps] = loadings[steps, steps + 1]
            loadings[-1, -1, 0] = np.linalg.norm(loadings[-2, -1])
        return loadings

    def factor_loadings(self, grid: Grid, curves: Curves | None = None) -> FactorLoadings:
        """The model as it is simulated. A skew is measured from today's forwards, so it needs the curves."""
        loadings = self.loadings(grid)
        if self.dynamics.skew is None:
            return FactorLoadings(grid, loadings, self.shifts(grid), self.dynamics)
        assert curves is not None
        skews = self.dynamics.skew.by_rate(grid)
        loadings *= skews[:, None]
        return FactorLoadings(grid, loadings, 1 / skews - curves.index.forwards(grid), self.dynamics)


def _mix(loadings: Floats, mixing: tuple[Numbers, ...], grid: Grid) -> None:
    count = grid.size - grid.first_random
    if len(mixing) != count or any(len(row) != count for row in mixing):
        raise Invalid(f"give {count} rows of {count}: one for each random rate", "mixing")
    loadings[:, grid.first_random :] = np.array(mixing) @ loadings[:, grid.first_random :]
    loadings *= is_random(grid)[:, :, None]


def _check_size(grid: Grid, factors: int) -> None:
    loadings = grid.size**2 * factors
    if loadings > limits.LOADINGS:
        raise Invalid(
            f"{grid.size} rates with {factors} factors need {8 * loadings / 2**30:.1f} GiB for each copy of their "
            "loadings; give fewer `factors`, such as 10, or a coarser grid",
            "factors",
            code="past-limit",
        )
