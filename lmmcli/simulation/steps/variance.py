"""A stochastic variance outside the kernels: when it steps, and the shocks that are its controls."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from lmmcli.arrays import Floats
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import Observable, SimulationState
from lmmcli.model.smile import StochasticVolatility
from lmmcli.simulation.steps.timeline import main_times

STEPS_A_YEAR = 16
"""The variance's steps from the first year on. Before it there are 1 / sqrt(t) times as many, for short options."""


def variance_times(grid_times: Floats, substeps: int) -> Floats:
    """The main chain's times, with each step cut into shorter ones for the variance.

    Those are equal in u, where du = dt / sqrt(min(t, 1)): u is 2 sqrt(t) in the first year, and t + 1 after it.
    Their number goes by each period's length in whole months, so that it is the same on every valuation date.
    """
    starts = np.round(12 * grid_times[:-1]) / 12
    lengths = np.maximum(np.round(12 * np.diff(grid_times)), 0.5) / 12
    nominal = starts[:, None] + lengths[:, None] * np.arange(substeps + 1) / substeps
    counts = np.maximum(np.ceil(STEPS_A_YEAR * np.diff(_u(nominal)).ravel() - 0.3), 1).astype(int)
    main = main_times(grid_times, substeps)
    main_u = _u(main)
    times = [main[:1]]
    for step, count in enumerate(counts.tolist()):
        u = np.linspace(main_u[step], main_u[step + 1], count + 1)[1:-1]
        times += [np.where(u < 2, u**2 / 4, u - 1), main[step + 1 : step + 2]]
    return np.concatenate(times)


def _u(times: Floats) -> Floats:
    return np.where(times < 1, 2 * np.sqrt(times), times + 1)


@dataclass(frozen=True, eq=False)
class VarianceShocks:
    """What the variance does over each stretch between some times. The states are the kernel's, at those times."""

    model: StochasticVolatility
    integral: SimulationState
    surprise: SimulationState
    integral_surprise: SimulationState

    def values(self, view: Callable[[Observable], Floats]) -> Floats:
        """The mean of z; then z at the end, and its integral, each less its expected value: [stretch, 3, path].

        The last two have a mean of exactly zero given the start, and are scaled to a deviation of about one.
        See docs/mathematics.md#the-controls.
        """
        kappa = self.model.mean_reversion
        lengths = np.maximum(np.diff(self.integral.times), SAME)[:, None]
        # A stretch shorter than one of the variance's steps may still hold all of that step's surprise.
        spans = np.maximum(lengths, 1 / STEPS_A_YEAR)
        level_deviations = max(self.model.vol_of_variance, 1e-3) * np.sqrt(spans * exprel(-2 * kappa * spans))
        integral_deviations = level_deviations * spans * exprel(-kappa * spans)

        integral = view(self.integral)
        surprise = view(self.surprise)
        integral_surprise = view(self.integral_surprise)
        shocks = np.empty((len(lengths), 3, integral.shape[1]), like=integral)  # which may be on a GPU
        speeds, in_level, in_integral = shocks.transpose(1, 0, 2)  # filled in place, as this is done for every block

        np.subtract(integral[1:], integral[:-1], out=speeds)
        speeds *= 1 / lengths

        np.multiply(surprise[:-1], -np.exp(-kappa * lengths), out=in_level)
        in_level += surprise[1:]
        in_level *= 1 / level_deviations

        np.multiply(surprise[:-1], -lengths * exprel(-kappa * lengths), out=in_integral)
        in_integral += integral_surprise[1:]
        in_integral -= integral_surprise[:-1]
        in_integral *= 1 / integral_deviations
        return shocks
