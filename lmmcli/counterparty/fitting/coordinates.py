"""The regressors of one date, reduced to one index u and the directions z that are left beside it."""

import math
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.fitting.kernels import explained_in_bins
from lmmcli.counterparty.fitting.knots import knots_of
from lmmcli.pricing.exercise.whitening import standardised, whitened

SAMPLE = 2048
"""The number of paths that choose the index."""

FAINT = 1e-4
"""The least variance, among the standardised regressors, of a direction that is used."""

DAMPING = 1e-3
"""This is added to each variance, so that a faint direction stays small and the ridge holds its slope down.

A move over a margin period need not be faint in that direction, and would turn a huge slope into noise.
"""

STRONG = 0.02
"""This is added to each variance for the index, which must follow strong directions: a faint one is not monotone."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """u = direction . regressors, with a deviation of one; and z = whitener . (regressors - centre)."""

    direction: Floats  # [regressor]
    knots: Floats  # of u
    whitener: Floats  # [z, regressor]
    centre: Floats  # [regressor]

    @staticmethod
    def none(regressors: int) -> "Coordinates":
        """The coordinates of a constant."""
        return Coordinates(np.zeros(regressors), np.array([0.0, 1.0]), np.empty((0, regressors)), np.zeros(regressors))

    @staticmethod
    def of(regressors: Floats, importance: Floats, targets: Floats, gain_leads: bool) -> "Coordinates":
        """If `gain_leads`, the first regressor is an option's gain: it is the index, with a knot at the money.

        Each regressor is scaled to a deviation of its `importance`.
        """
        count = len(regressors)
        sample = regressors[:, :SAMPLE]
        centre, centred, scale, correlation = standardised(sample, deviations=importance, rounding=1e-6, least=1e-30)
        if not scale.any():
            return Coordinates.none(count)

        gain_leads = gain_leads and scale[0] > 0
        identity = np.eye(count)
        weights = identity[0] if gain_leads else _index_weights(centred, scale, correlation, targets[:SAMPLE])
        direction = weights * scale
        knots = knots_of(direction @ regressors, targets, at_the_money=gain_leads)

        # What the index leaves of each regressor, whitened. One direction is then empty, and is dropped.
        leftover = identity - (correlation @ weights)[:, None] * weights
        variances, axes = whitened(leftover @ correlation @ leftover.T, DAMPING)
        whitener = axes[variances > FAINT] @ leftover * scale
        return Coordinates(direction, knots, whitener, centre)


def _index_weights(centred: Floats, scale: Floats, correlation: Floats, targets: Floats) -> Floats:
    """The linear fit's direction; or the regressors' leading one, if that explains more, as it does of a hump.

    The weights are on the regressors times `scale`, and give the index a deviation of one.
    """
    targets = targets - targets.sum() / len(targets)
    variances, axes = np.linalg.eigh(correlation)
    leading: Floats = axes[:, -1] / math.sqrt(variances[-1])
    slopes = (scale * (centred @ targets)) @ axes / (variances + STRONG)  # along each axis
    variance = slopes**2 @ variances
    if not variance > 0:
        return leading
    linear: Floats = axes @ slopes / math.sqrt(variance)
    return max(linear, leading, key=lambda weights: explained_in_bins((weights * scale) @ centred, targets))
