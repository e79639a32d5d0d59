"""A value as a function of the regressors on one date, by least squares.

With the index u and the other directions z of `coordinates`, the fit is

    V + control = sum over knots k of hat_k(u) * (a_k + b_k . z + c_k . shocks),

which is continuous, bends freely along u, and is linear past the outer knots. The shocks are the Brownian increments to
the next date. Their mean is zero, so the control is no part of V, and it is taken from earlier dates' targets.

Two things would drown in the noise of the flows, and are fitted to the next date's fit instead: the control, whose
errors would otherwise compound from date to date; and on the first few dates, when paths have hardly spread, V itself.

A value is a mean of what may be received, so the fit is held between the least and the most that any path receives.
Last, its mean in today's money is set to the paths' own.

A fit has noise of its own. Each replicate of the training paths shows how far the fit would stray on those paths alone.
The pricing paths of the same number carry that beside their values, so that standard errors count it.

See docs/mathematics.md#exposure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.fitting.coordinates import Coordinates
from lmmcli.counterparty.fitting.kernels import (
    FitTable,
    Places,
    blended,
    level_equations,
    located,
    normal_equations,
    size_of,
    solved,
)
from lmmcli.simulation.blocks import REPLICATES

FEW_PATHS = 64
"""A fit on fewer paths than this is only their mean."""

EARLY = 0.2
"""The years within which V takes its shape from the next date's fit."""

OF_VALUE, OF_CONTROL = range(2)
"""The two targets of the least squares."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Training paths on one date. The last axis is the path."""

    time: float
    regressors: Floats  # [regressor, path]
    importance: Floats  # [regressor] from zero to one
    shocks: Floats  # [shock, path]
    realised: Floats  # what each goes on to receive, in the date's money
    targets: Floats  # that, less the controls of later dates
    smoothed: Floats  # that, less the residuals of the next date: in effect its fit, and what is fixed meanwhile
    deflators: Floats
    replicates: Ints


class ValueFit(NamedTuple):
    """A fitted value: V = v + pull (v - lowest) (highest - v).

    Here v is the knots' planes, blended and held in those bounds. The planes have the whitening folded in.
    """

    coordinates: Coordinates
    planes: Floats  # [knot, regressor + 1] the value at each knot: its slopes, then its constant
    bounds: tuple[float, float]
    pull: float
    strays: Floats  # [replicate, knot]

    @staticmethod
    def constant(value: float, regressors: int) -> "ValueFit":
        planes = _flat(value, regressors)
        return ValueFit(Coordinates.none(regressors), planes, (value, value), 0.0, np.zeros((REPLICATES, 2)))


class Fitted(NamedTuple):
    fit: ValueFit
    controls: Floats  # [path] up to the next date
    residuals: Floats  # [path] what neither the fit's shape nor the control explains of the targets


class _LeastSquares(NamedTuple):
    planes: Floats
    values: Floats  # [path]
    controls: Floats  # [path]


def fit_value(sample: Sample, gain_leads: bool) -> Fitted:
    """Fit one date's value. `gain_leads` says that the first regressor is an option's gain."""
    count, paths = sample.regressors.shape
    zeros = np.zeros(paths)
    if not np.isfinite(sample.targets.sum() + sample.regressors.sum()):
        return Fitted(ValueFit.constant(np.nan, count), zeros, zeros)  # so that the deal fails, alone
    lowest, highest = (float(sample.realised.min()), float(sample.realised.max())) if paths else (0.0, 0.0)
    if lowest == highest:
        return Fitted(ValueFit.constant(lowest, count), zeros, zeros)

    shape = sample.smoothed if sample.time < EARLY else sample.targets
    if paths < FEW_PATHS:
        coordinates = Coordinates.none(count)
    else:
        coordinates = Coordinates.of(sample.regressors, sample.importance, shape, gain_leads)
    spans, shares = located(coordinates.direction @ sample.regressors, coordinates.knots)
    if paths < FEW_PATHS:
        mean = float(sample.targets.mean())
        fit = _LeastSquares(_flat(mean, count), np.full(paths, mean), zeros)
    else:
        fit = _least_squares(sample, np.array([shape, sample.smoothed]), coordinates, spans, shares)
    values = fit.values.clip(lowest, highest)
    residuals = sample.targets - fit.controls - values
    pull = _pull_to_true_mean((values - lowest) * (highest - values), residuals, sample, highest - lowest)
    strays = _strays(sample, shape - fit.controls - values, residuals, (spans, shares), len(coordinates.knots))
    return Fitted(ValueFit(coordinates, fit.planes, (lowest, highest), pull, strays), fit.controls, residuals)


def _flat(value: float, regressors: int) -> Floats:
    planes = np.zeros((2, regressors + 1))
    planes[:, -1] = value
    return planes


def _least_squares(
    sample: Sample, targets: Floats, coordinates: Coordinates, spans: Places, shares: Floats
) -> _LeastSquares:
    knots = len(coordinates.knots)
    whitener = coordinates.whitener
    offsets = whitener @ coordinates.centre
    paths = len(sample.targets)

    # The features are one, z and the shocks.
    of_z = slice(1, 1 + len(whitener))
    of_shocks = slice(of_z.stop, of_z.stop + len(sample.shocks))
    halves = (slice(0, paths // 2), slice(paths // 2, paths))
    features_by_half = []
    equations_by_half = []
    for half in halves:
        features = np.empty((of_shocks.stop, half.stop - half.start))
        features[0] = 1.0
        np.matmul(whitener, sample.regressors[:, half], out=features[of_z])
        features[of_z] -= offsets[:, None]
        features[of_shocks] = sample.shocks[:, half]
        features_by_half.append(features)
        its_targets = np.ascontiguousarray(targets[:, half])
        equations_by_half.append(normal_equations(spans[half], shares[half], features, its_targets, knots))
    by_knot = solved(equations_by_half[0] + equations_by_half[1], OF_VALUE)
    planes = np.empty((knots, len(sample.regressors) + 1))
    planes[:, :-1] = by_knot[:, of_z] @ whitener
    planes[:, -1] = by_knot[:, 0] - by_knot[:, of_z] @ offsets
    values = blended(size_of(sample.regressors), spans, shares, sample.regressors, planes)

    # Each half of the paths takes its control from the other's fit. From its own, the mean would not quite be zero.
    controls = np.empty(paths)
    for half, features, others in zip(halves, features_by_half, equations_by_half[::-1], strict=True):
        amounts = np.zeros((knots, len(sample.shocks) + 1))
        amounts[:, :-1] = solved(others, OF_CONTROL)[:, of_shocks]
        controls[half] = blended(size_of(sample.shocks), spans[half], shares[half], features[of_shocks], amounts)
    return _LeastSquares(planes, values, controls)


def _pull_to_true_mean(room: Floats, residuals: Floats, sample: Sample, width: float) -> float:
    """Values move by the pull times their `room`, which is nothing at a bound. No pull takes one past a bound."""
    total_room = float(room @ sample.deflators)
    if total_room <= 0:
        return 0.0
    return min(max(float(residuals @ sample.deflators) / total_room, -1 / width), 1 / width)


def _strays(sample: Sample, of_shape: Floats, residuals: Floats, places: tuple[Places, Floats], knots: int) -> Floats:
    """How far each knot's level would stray on each replicate alone, as [replicate, knot].

    The residuals of the shape move each knot's level, and the rest of them only the mean.
    """
    weights = sample.deflators / sample.deflators.sum()
    square, sums = level_equations(*places, weights, of_shape, sample.replicates, knots)
    ridge = np.diag(1e-9 * (1 + square.diagonal()))  # a knot may have no paths, or one that outweighs all others
    levels = np.linalg.solve(square + ridge, sums).T
    means = np.bincount(sample.replicates, weights * (residuals - of_shape), REPLICATES)
    strays = REPLICATES * (levels + means[:, None])
    return np.asarray(strays - strays.mean(axis=0))


def fit_table(fits: Sequence[ValueFit], dates: Ints) -> FitTable:
    """A deal's fits, and the date of each, as the arrays that one kernel reads."""
    counts = np.array([len(fit.coordinates.knots) for fit in fits])
    knots = np.zeros((len(fits), counts.max()))
    planes = np.zeros((len(fits), counts.max(), fits[0].planes.shape[1]))
    strays = np.zeros((len(fits), REPLICATES, counts.max()))
    for place, (fit, count) in enumerate(zip(fits, counts, strict=True)):
        knots[place, :count] = fit.coordinates.knots
        planes[place, :count] = fit.planes
        strays[place, :, :count] = fit.strays
    return FitTable(
        dates=np.ascontiguousarray(dates),
        knot_counts=counts,
        directions=np.array([fit.coordinates.direction for fit in fits]),
        knots=knots,
        planes=planes,
        bounds=np.array([fit.bounds for fit in fits]),
        pulls=np.array([fit.pull for fit in fits]),
        strays=strays,
    )
