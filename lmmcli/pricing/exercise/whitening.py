"""Regressors made uncorrelated and of one size, for the exercise rule's regression and for the exposure's."""

from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Real


class Standardised(NamedTuple):
    """A sample of regressors, as x = scale * (regressors - centre)."""

    centre: Floats  # [regressor]
    centred: Floats  # [regressor, path]
    scale: Floats  # [regressor] zero for one that is the same on every path
    covariance: Floats  # [regressor, regressor] of x


def standardised(sample: Floats, *, deviations: Real, rounding: float, least: float) -> Standardised:
    """Scale a sample, [regressor, path], to these deviations.

    A regressor is taken for a constant unless its own deviation is above rounding * |its mean| + least.
    """
    centre = sample.mean(axis=1)
    centred = sample - centre[:, None]
    covariance = centred @ centred.T / sample.shape[1]
    spread = np.sqrt(covariance.diagonal())
    is_random = spread > rounding * np.abs(centre) + least
    scale = np.where(is_random, deviations / np.maximum(spread, least), 0.0)
    return Standardised(centre, centred, scale, covariance * scale * scale[:, None])


def whitened(covariance: Floats, floor: float) -> tuple[Floats, Floats]:
    """The variance along each principal axis; and the axes, [axis, regressor], each over sqrt(variance + floor)."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 0.0)
    return variances, (axes / np.sqrt(variances + floor)).T
