"""The factor loadings that every form of the model ends as, and that are simulated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.formulas.vol_convention import NORMAL, VolConvention, shifted_black
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class FactorLoadings:
    """The loadings[step, rate, factor] of log(rate + shift), per root year and constant within each grid period.

    loadings[k, k] drives rate k inside its own period: it moves the stub, and an overnight rate as it fades.

    With a skew, shift_i = 1 / beta_i - f_i(0) and the loadings are beta_i a_i. Where beta is negative, so are the
    loadings and rate plus shift.
    """

    grid: Grid
    loadings: Floats
    shifts: Floats  # [rate]
    dynamics: Dynamics

    @cached_property
    def skews(self) -> Floats | None:
        """Each rate's beta, [rate], which is never zero; or None where the model has a shift instead."""
        return None if self.dynamics.skew is None else self.dynamics.skew.by_rate(self.grid)

    @property
    def convention(self) -> VolConvention:
        """The convention of the model's own vols."""
        return NORMAL if self.dynamics.has_normal_vols else shifted_black(self.shifts)

    @cached_property
    def normal_loadings(self) -> Floats:
        """The loadings a of a model with a skew, as normal vols."""
        assert self.skews is not None
        return self.loadings / self.skews[:, None]

    @property
    def model_loadings(self) -> Floats:
        """The loadings in the model's `convention`."""
        return self.loadings if self.skews is None else self.normal_loadings

    @property
    def model_vols(self) -> Floats:
        """The vols in the model's `convention`."""
        return self.vols if self.skews is None else self.vols / np.abs(self.skews)

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[2])

    @cached_property
    def vols(self) -> Floats:
        """The length of each loading, [step, rate]."""
        return np.asarray(np.sqrt(np.einsum("kif,kif->ki", self.loadings, self.loadings)))

    @cached_property
    def widths(self) -> Ints:
        """How many factors are in use from each step on."""
        used = np.any(self.loadings != 0, axis=1) * np.arange(1, self.factors + 1)
        return np.asarray(np.maximum.accumulate(np.maximum(used.max(axis=1), 1)[::-1])[::-1])

    def aligned_with(self, other: "FactorLoadings") -> "FactorLoadings":
        """The same covariances, with each step's factors rotated nearest the other's, so that both share draws."""
        if self.factors != other.factors or self.loadings is other.loadings:
            return self
        loadings = self.loadings.copy()
        for width in np.unique(self.widths):
            steps = self.widths == width
            overlap = self.model_loadings[steps][:, :, :width].transpose(0, 2, 1)
            left, _, right = np.linalg.svd(overlap @ other.model_loadings[steps][:, :, :width])
            loadings[steps, :, :width] = loadings[steps][:, :, :width] @ (left @ right)
        return replace(self, loadings=loadings)
