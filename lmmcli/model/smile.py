"""What gives the model a smile: a skew for each rate, and a stochastic variance that all rates share.

In its own forward measure, with a_i(t) its loadings as normal vols, grid rate i follows

    df_i = (1 + beta_i (f_i - f_i(0))) sqrt(z) a_i(t) . dW,
    dz = kappa (1 - z) dt + epsilon sqrt(z) dZ,    z(0) = 1,    Z independent of W.

A shift is the skew beta_i = 1 / (f_i(0) + shift_i). See docs/smile.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from lmmcli.arrays import Floats
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.volatility import Numbers

LEAST_SKEW = 1e-3
"""A smaller beta is raised to this size, so that its shift is finite. A vol 200 bp out moves by 1e-5 of itself."""


@dataclass(frozen=True)
class Skew:
    """The skew beta, by the time at which a rate starts: linear between `starts`, and flat outside them."""

    starts: Numbers
    values: Numbers

    def by_rate(self, grid: Grid) -> Floats:
        """Each grid rate's beta, kept away from zero."""
        skews = np.interp(grid.times[:-1], self.starts, self.values)
        return np.where(skews < 0, np.minimum(skews, -LEAST_SKEW), np.maximum(skews, LEAST_SKEW))

    def moved(self, change: float) -> "Skew":
        return Skew(self.starts, tuple(value + change for value in self.values))


@dataclass(frozen=True)
class StochasticVolatility:
    """The variance z, which multiplies every rate's."""

    mean_reversion: float  # kappa
    vol_of_variance: float  # epsilon

    def variance_of_z(self, times: Floats) -> Floats:
        """The variance of z at these times: epsilon^2 (1 - exp(-2 kappa t)) / (2 kappa)."""
        return np.asarray(self.vol_of_variance**2 * times * exprel(-2 * self.mean_reversion * times))

    def second_moment_ends(self, log_vols: Floats) -> Floats:
        """The time from which a rate has no second moment, if beta times its normal vol is constant at `log_vols`.

        That moment is E exp(log_vol^2 integral of z dt). Its Riccati equation has a pole only where
        D^2 = 2 (epsilon log_vol)^2 - kappa^2 is positive, and then at (pi + 2 arctan(kappa / D)) / D.
        """
        squares = 2 * (self.vol_of_variance * log_vols) ** 2 - self.mean_reversion**2
        roots = np.sqrt(np.where(squares > 0, squares, 1.0))
        return np.where(squares > 0, (np.pi + 2 * np.arctan(self.mean_reversion / roots)) / roots, np.inf)
