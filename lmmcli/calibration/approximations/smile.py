"""Options on swap rates and caplet rates in a model with a skew or a stochastic variance.

With w = dS/df and H its Hessian, both frozen today, S is taken as one displaced Heston rate. Its normal vol is
|a_S|, where a_S = sum_i w_i a_i, and with c_i = a_i . a_S in each step k its skew is

    beta_S = sum_k span_k (sum_i w_i beta_i c_i C_i + c'HC) / sum_k span_k (w . c) (w . C),
    C_i(t) = integral to t of c_i(s) (1 + Var z(s) exp(-kappa (t - s))) ds,    at the middle of step k.

That is exact for a caplet on a grid rate. See docs/mathematics.md#the-smile-formula.
"""

from dataclasses import dataclass
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats, Ints, Real
from lmmcli.calibration.approximations.convexity import convexities, multiples
from lmmcli.calibration.approximations.swap_rates import GAUSS_NODES, Elasticities
from lmmcli.formulas.displaced_heston import DisplacedHeston, log_distances
from lmmcli.model.dynamics import Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.smile import StochasticVolatility

_NO_VARIANCE = StochasticVolatility(0.0, 0.0)
_ACCRUAL_PARTS = 8
_MAGNUS = 0.5 + np.array([[1.0, -1.0], [-1.0, 1.0]]) / np.sqrt(3)
"""The map from a coefficient's values at Gauss's two nodes to a constant for each half, right to the fourth order."""


@dataclass(frozen=True, eq=False)
class SmileRates:
    """What the formula needs of some rates: each one's normal variance through time, and what makes its skew."""

    lengths: Floats  # [rate, segment], as in `DisplacedHeston`
    variances: Floats  # [rate, segment]
    skew_weights: Floats  # [rate, grid rate]: beta_S = skew_weights @ beta + curvatures
    curvatures: Floats  # [rate]

    @staticmethod
    def of(rates: Elasticities, factor_loadings: FactorLoadings) -> "SmileRates":
        grid = rates.grid
        grid_forwards = rates.curves.index.forwards(grid)
        grid_levels = np.ones(grid.size) * factor_loadings.convention.level(grid_forwards)
        loadings = factor_loadings.model_loadings * grid_levels[:, None]
        levels = np.ones(len(rates.forwards)) * rates.convention.level(rates.forwards)
        slopes = rates.loads * levels[rates.owners, None] / np.where(grid_levels == 0, np.inf, grid_levels)
        bond_slopes = grid.accruals / (1 + grid.accruals * grid_forwards)
        variance = factor_loadings.dynamics.variance or _NO_VARIANCE
        firsts = np.searchsorted(rates.owners, np.arange(len(levels) + 1))
        segments = []
        skew_weights = np.zeros((len(levels), grid.size))
        curvatures = np.zeros(len(levels))
        for owner in range(len(levels)):
            pieces = slice(firsts[owner], firsts[owner + 1])
            bonds = np.flatnonzero((rates.numerators[owner] != 0) | (rates.denominators[owner] != 0))
            used = slice(bonds.min(initial=grid.size), bonds.max(initial=0))  # the grid rates between its bonds
            steps = int(np.flatnonzero(rates.spans[pieces].any(axis=0)).max(initial=-1)) + 1
            rate = _OneRate(slopes[pieces, used], rates.spans[pieces, :steps], loadings[:steps, used])
            segments.append(rate.segments())
            skew_weights[owner, used], curvatures[owner] = rate.skew_terms(
                variance,
                numerators=rates.numerators[owner, 1:][used],
                denominators=rates.denominators[owner, 1:][used],
                bond_slopes=bond_slopes[used],
            )
        padded = np.zeros((2, len(levels), max((part.shape[1] for part in segments), default=0)))
        for owner, part in enumerate(segments):
            padded[:, owner, : part.shape[1]] = part
        return SmileRates(padded[0], padded[1], skew_weights, curvatures)

    def coarsened(self, count: int) -> "SmileRates":
        """The rates with their segments merged into at most `count`, which is quicker and nearly the same."""
        sizes = np.maximum(np.count_nonzero(self.lengths, axis=1), count)
        rows, columns = np.nonzero(self.lengths)
        merged = np.zeros((2, len(sizes), count))
        for total, values in zip(merged, (self.lengths, self.variances), strict=True):
            np.add.at(total, (rows, columns * count // sizes[rows]), values[rows, columns])
        return SmileRates(merged[0], merged[1], self.skew_weights, self.curvatures)

    def heston(
        self, grid_skews: Floats, variance: StochasticVolatility | None, rate_of: Ints, offsets: Floats
    ) -> DisplacedHeston:
        """The displaced Heston rates, ready for options at about these strikes less forwards, and at the money."""
        variance = variance or _NO_VARIANCE
        skews = self.skew_weights @ grid_skews + self.curvatures
        furthest = np.zeros(len(skews))
        np.maximum.at(furthest, rate_of, log_distances(skews[rate_of], offsets))
        return DisplacedHeston(
            skews=skews,
            lengths=self.lengths,
            variances=self.variances,
            furthest=np.minimum(furthest, 100 * np.sqrt(self.variances.sum(axis=1))),
            mean_reversion=variance.mean_reversion,
            vol_of_variance=variance.vol_of_variance,
        )


@dataclass(frozen=True, eq=False)
class _OneRate:
    """One rate, over the steps up to its fixing and the grid rates that it is made of."""

    slopes: Floats  # [piece, grid rate]: w
    spans: Floats  # [piece, step]
    loadings: Floats  # [step, grid rate, factor]: a

    def segments(self) -> Floats:
        """The segments' lengths and variances in order of time, [2, segment]."""
        moves = self.slopes @ self.loadings  # [step, piece, factor]
        before = np.flatnonzero(self.spans[0])
        lengths = [self.spans[0, before]]
        squares = [np.sum(moves[before, 0] ** 2, axis=1)]
        accruing = len(self.spans) // 2
        for piece in range(1, accruing + 1):
            step = int(self.spans[piece].argmax())
            lengths.append(np.full(2 * _ACCRUAL_PARTS, self.spans[piece, step] / _ACCRUAL_PARTS))
            squares.append(_while_accruing(moves[step, piece], moves[step, piece + accruing]))
        return np.array([np.concatenate(lengths), np.concatenate(lengths) * np.concatenate(squares)])

    def skew_terms(
        self, variance: StochasticVolatility, *, numerators: Floats, denominators: Floats, bond_slopes: Floats
    ) -> tuple[Floats, float]:
        """The weight of each grid rate's beta in beta_S, and the Hessian's part.

        `numerators` and `denominators` are of the bond at the end of each grid rate, and `bond_slopes` is
        g = tau / (1 + tau f). A move x of the rates lowers the logarithm of bond j by X_j = sum_{i<=j} g_i x_i.
        """
        slopes = self.slopes[0]
        moves = np.einsum("pk,kpf->kf", self.spans, self.slopes @ self.loadings)
        c = np.einsum("kif,kf->ki", self.loadings, moves)  # times the step's span
        so_far = _memory(self.spans.sum(axis=0), variance) @ c  # C
        total = float((c @ slopes) @ (so_far @ slopes))
        if total <= 0:
            return np.zeros(len(slopes)), 0.0
        x = np.cumsum(bond_slopes * c, axis=1)
        y = np.cumsum(bond_slopes * so_far, axis=1)
        bends = (x * y + np.cumsum(bond_slopes**2 * c * so_far, axis=1)) @ numerators
        hessian = bends - (x @ numerators) * (y @ denominators) - (y @ numerators) * (x @ denominators)
        return slopes * np.sum(c * so_far, axis=0) / total, float(hessian.sum()) / total


def _memory(spans: Floats, variance: StochasticVolatility) -> Floats:
    """E[z(s) z(t)] between the middles of two steps, [step, earlier step], and half of that within a step."""
    middles = np.cumsum(spans) - spans / 2
    gaps = np.maximum(middles[:, None] - middles, 0.0)
    products = 1 + variance.variance_of_z(middles) * np.exp(-variance.mean_reversion * gaps)
    return np.asarray(products * (np.tri(len(spans)) - np.eye(len(spans)) / 2))


def _while_accruing(late_move: Floats, early_move: Floats) -> Floats:
    """The rate's |a_S|^2 in each segment of a period that accrues, from a_S at its two nodes. a_S is linear there."""
    elapsed = (np.arange(_ACCRUAL_PARTS)[:, None] + GAUSS_NODES) / _ACCRUAL_PARTS  # [part, node]
    shares = (elapsed - GAUSS_NODES[0]) / (GAUSS_NODES[1] - GAUSS_NODES[0])
    squares = np.sum((early_move + shares[:, :, None] * (late_move - early_move)) ** 2, axis=2)
    return np.asarray(np.maximum(squares @ _MAGNUS, 0.0).ravel())


def grid_skews(rates: Elasticities, factor_loadings: FactorLoadings) -> Floats:
    """Each grid rate's beta, whether the model has a skew or a shift."""
    if factor_loadings.skews is not None:
        return factor_loadings.skews
    levels = rates.curves.index.forwards(rates.grid) + factor_loadings.shifts
    return np.asarray(1 / np.where(levels > 0, levels, np.inf))


def frozen_heston(
    rates: Elasticities, factor_loadings: FactorLoadings, rate_of: Ints, offsets: Floats
) -> DisplacedHeston:
    smile_rates = SmileRates.of(rates, factor_loadings)
    return smile_rates.heston(grid_skews(rates, factor_loadings), factor_loadings.dynamics.variance, rate_of, offsets)


def smile_convexities(rates: Elasticities, factor_loadings: FactorLoadings, frozen: DisplacedHeston) -> Floats:
    """Each rate's convexity. Given the integrated variance I, the price goes as sqrt(I), and its correction as I^1.5.

    If I has a gamma distribution with a mean of one, the ratio of their means is (1 + E[I^2]) / 2.
    """
    convexity = convexities(rates, factor_loadings, frozen.skews)
    variance = factor_loadings.dynamics.variance
    if variance is None or not rates.has_convexity:
        return convexity
    spans, row_of = np.unique(rates.spans, axis=0, return_inverse=True)
    mean_squares = np.array([2 * row @ _memory(row, variance) @ row / max(row.sum() ** 2, 1e-30) for row in spans])
    return np.asarray(convexity * (1 + mean_squares[row_of.ravel()]) / 2)


def heston_of(rates: Elasticities, factor_loadings: FactorLoadings, rate_of: Ints, offsets: Floats) -> DisplacedHeston:
    frozen = frozen_heston(rates, factor_loadings, rate_of, offsets)
    return frozen.scaled(multiples(smile_convexities(rates, factor_loadings, frozen)))


def model_deviations(rates: Elasticities, factor_loadings: FactorLoadings) -> Floats:
    """The deviation at which to price each rate's options, in a model with no smile."""
    return rates.of_loadings(factor_loadings) * multiples(convexities(rates, factor_loadings))


def model_prices(
    rates: Elasticities, factor_loadings: FactorLoadings, strikes: Floats, sign: Real, rate_of: Ints | None = None
) -> Floats:
    """Options' undiscounted prices in any model. They are on the rates `rate_of`, or else one is on each rate."""
    rate_of = np.arange(len(rates.forwards)) if rate_of is None else rate_of
    forwards = rates.forwards[rate_of]
    intrinsic = np.maximum(sign * (forwards - strikes), 0.0)
    match factor_loadings.dynamics:
        case Skewed() | WithVariance():
            offsets = strikes - forwards
            return intrinsic + heston_of(rates, factor_loadings, rate_of, offsets).time_values(rate_of, offsets)
        case Shifted() | WithLocalVol() as dynamics:
            deviations = model_deviations(rates, factor_loadings)[rate_of]
            shifts = rates.shifts[rate_of]
            levels = np.where(deviations > 0, forwards + shifts, 1.0)
            prices = dynamics.local_volatility.price(levels, strikes + shifts, deviations, sign)
            return np.where(deviations > 0, prices, intrinsic)
        case unknown:
            assert_never(unknown)
