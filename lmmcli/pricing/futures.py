"""A futures rate in the model: its forward, and the convexity of settling every day."""

from dataclasses import dataclass
from functools import partial
from typing import assert_never

import numpy as np

from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.errors import Invalid
from lmmcli.formulas.convexity import futures_rate
from lmmcli.market.dates.clock import SAME
from lmmcli.model.dynamics import Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.rates.indexes import IndexRate


@dataclass(frozen=True)
class FuturesRate:
    forward: float
    rate: float
    has_converged: bool  # whether the series' terms past the second add under 10 bp


def model_futures_rate(form: FutureTerms, calibrated: CalibratedModel) -> FuturesRate:
    """The rate by the series of `futures_rate`. The future's own rate stands in for the grid's from its start on.

    A stochastic variance has a mean of one, and so changes only the terms past the first. That is left out.
    """
    assert isinstance(form.index, IndexRate)
    market = calibrated.market
    grid = market.grid
    factor_loadings = calibrated.factor_loadings
    match factor_loadings.dynamics:
        case Shifted() | Skewed() | WithVariance():
            pass
        case WithLocalVol():
            raise Invalid("the convexity formula is for displaced lognormal rates", code="not-supported")
        case unknown:
            assert_never(unknown)
    rate = swap_rates.of_index(form.index, grid, market.curves, factor_loadings.convention)
    forward = float(rate.forwards[0])
    moves = rate.moves(factor_loadings.model_loadings)
    shifts = rate.shifts
    if factor_loadings.skews is not None:  # as a displaced rate, with the skew of the grid rate that it starts in
        skew = factor_loadings.skews[np.clip(grid.period_of(form.periods.start), 0, grid.size - 1)]
        moves = moves * skew
        shifts = 1 / skew - forward
    shares = grid.overlap(np.maximum(form.periods.start, 0.0))[0] / np.diff(grid.times)
    earlier = np.flatnonzero(shares > SAME)
    # [step, grid rate]: how much of each rate's vol is left. An overnight rate keeps half, on average, as it accrues.
    unfixed = np.triu(np.ones((grid.size, grid.size)), 1) + (0.5 if grid.overnight else 0.0) * np.eye(grid.size)
    covariances = np.einsum("kpf,pk,kif,ki->i", moves, rate.spans, factor_loadings.loadings, unfixed, optimize=True)
    series = partial(
        futures_rate,
        forwards=np.append(market.curves.index.forwards(grid)[earlier], forward),
        shifts=np.append(factor_loadings.shifts[earlier], shifts),
        accruals=np.append((grid.accruals * shares)[earlier], form.periods.index_accrual),
        covariances=np.append(covariances[earlier], float(rate.variances(moves)[0])),
    )
    summed = series(order=8)
    has_converged = abs(summed - series(order=2)) <= 10e-4
    if form.index.is_average and form.index.slope[0]:
        variance = float((forward + shifts[0]) ** 2 * np.expm1(rate.variances(moves)[0]))
        summed = forward + _convexity_of_average(form.index, forward, summed - forward, variance)
    return FuturesRate(forward, summed, has_converged=has_converged)


def _convexity_of_average(index: IndexRate, forward: float, convexity: float, variance: float) -> float:
    """An average rate's convexity, from the convexity and the variance of slope * G, with G the growth:

    E[log G] = log G0 + E[G - G0] / G0 - Var[G] / (2 G0^2).
    """
    slope = float(index.slope[0])
    growth = float(np.exp((forward - index.known[0]) / slope))
    return convexity / growth - variance / (2 * slope * growth**2)
