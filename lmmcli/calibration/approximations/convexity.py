"""What freezing a swap rate's elasticities leaves out of its at-the-money option's price, to the next order.

The swap is worth U = sum_j n_j exp(-X_j) of the bond that matures first, where X_j = sum_{i<j} ln(1 + tau_i f_i), less
today's. Let rate i be driven by u_i, scaled so that its term of X is u + gamma u^2 / 2 + gamma (gamma - 1) u^3 / 6.
With g, H and T the first three derivatives of U by u, C the covariance of u up to the expiry, p = C g and V = g'p,
Edgeworth's series gives the price as sqrt(V / 2 pi) (1 + c):

    c = (integral of d.dp + tr(HCHC) / 4) / V - (p'HCHp / 2 + T(p, p, p) / 6) / V^2 + 3 (p'Hp)^2 / (8 V^3).

d is how g has moved on average by then, as the drifts depend on the rates: d_l = -gamma_l sum_{i>=l} g_i C_il.
One displaced lognormal rate of skew beta has c = -beta^2 V / 24, which Black's formula already holds. The rest of c is
the swap's `convexity`. See docs/mathematics.md#the-swaps-convexity.
"""

from typing import assert_never

import numpy as np
from scipy.special import erf

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.local_volatility import Cev, LocalVolatility, Lognormal, Mixture

_STRONGEST = -0.5
"""The convexity at which an option has 92% of all that any vol could give it. No target asks for more."""


def convexities(rates: Elasticities, factor_loadings: FactorLoadings, skews: Floats | None = None) -> Floats:
    """Each swap's convexity, c + beta^2 V / 24. `skews` is each rate's beta, where that is not its shift's."""
    if not rates.has_convexity:
        return np.zeros(len(rates.forwards))
    grid = rates.grid
    exponent = _exponent(factor_loadings.dynamics.local_volatility)
    forwards = rates.curves.index.forwards(grid)
    bond_slopes = grid.accruals * (forwards + factor_loadings.shifts) / (1 + grid.accruals * forwards)
    gammas = exponent * _inverse(bond_slopes) - 1
    variances, corrections = _expansion(rates, factor_loadings.loadings, bond_slopes, gammas)
    if skews is None:
        skews = exponent * _inverse(rates.forwards + rates.shifts)
    return corrections + skews**2 * variances / 24


def multiples(convexities: Floats) -> Floats:
    """What a frozen deviation is multiplied by. It is 1 + convexity to first order.

    For a negative one it is Black's price over Bachelier's, at the deviation that has it. That is exact for a swap
    of normal rates struck at zero, which is an option on one lognormal bond.
    """
    x = np.sqrt(np.maximum(-3 * convexities, 1e-30))
    return np.where(convexities < 0, np.sqrt(np.pi) / 2 * erf(x) / x, 1 + convexities)


def frozen_deviations(wanted: Floats, convexity_per_variance: Floats) -> Floats:
    """The deviations s with s * multiples(convexity_per_variance * s^2) = wanted, by Newton's method."""
    largest = np.sqrt(_STRONGEST / np.minimum(convexity_per_variance, -1e-100))
    deviations = np.minimum(wanted, largest)
    for _ in range(8):
        convexity = convexity_per_variance * deviations**2
        slopes = np.where(convexity < 0, np.exp(3 * np.minimum(convexity, 0.0)), 1 + 3 * convexity)
        deviations = np.minimum(deviations + (wanted - deviations * multiples(convexity)) / slopes, largest)
    return deviations


def _exponent(form: LocalVolatility) -> float:
    """The power of its level that a rate's normal vol goes as, near the forward."""
    match form:
        case Cev():
            return form.exponent
        case Lognormal() | Mixture():
            return 1.0
        case _:
            assert_never(form)


def _inverse(values: Floats) -> Floats:
    """A rate whose level is zero cannot move, so any number will do for it."""
    return 1 / np.where(np.abs(values) > 1e-14, values, np.inf)


def _expansion(rates: Elasticities, loadings: Floats, bond_slopes: Floats, gammas: Floats) -> tuple[Floats, Floats]:
    """Each swap's V and c. All the swaps go through the steps together, and each is finished at its expiry."""
    lives = np.count_nonzero(rates.spans, axis=1)
    order = np.argsort(-lives, kind="stable")  # those that are still alive in a step are then the first few
    lives = lives[order]
    spans = rates.spans[order]
    size = int(np.flatnonzero(rates.numerators.any(axis=0)).max(initial=0))  # the grid rates that count
    amounts = rates.numerators[order, 1 : size + 1]  # n, of the bond at the end of each
    slopes = -np.cumsum(amounts[:, ::-1], axis=1)[:, ::-1]  # g
    gammas = gammas[:size]

    covariance = np.zeros((size, size))  # C, up to the start of the step
    p = np.zeros(amounts.shape)
    d = np.zeros(amounts.shape)
    drifts = np.zeros(amounts.shape)  # the integral of d dp, by grid rate
    variances = np.zeros(len(lives))
    corrections = np.zeros(len(lives))
    for step in range(min(int(lives.max(initial=0)), size)):
        live = slice(step, size)
        alive = (slice(np.count_nonzero(lives > step)), live)
        moves = loadings[step, live] * bond_slopes[live, None]
        by_year = moves @ moves.T
        timed_slopes = spans[alive[0], step, None] * slopes[alive]
        p_change = timed_slopes @ by_year
        d_change = -gammas[live] * (timed_slopes @ np.tril(by_year))
        drifts[alive] += (d[alive] + d_change / 2) * p_change
        p[alive] += p_change
        d[alive] += d_change

        for span in np.unique(spans[lives == step + 1, step]):
            swaps = np.flatnonzero((lives == step + 1) & (spans[:, step] == span))
            variances[order[swaps]], corrections[order[swaps]] = _at_expiry(
                amounts=amounts[swaps, live],
                slopes=slopes[swaps, live],
                p=p[swaps, live],
                drifts=drifts[swaps, live].sum(axis=1),
                covariance=covariance[live, live] + span * by_year,
                gammas=gammas[live],
            )
        covariance[live, live] += (rates.grid.times[step + 1] - rates.grid.times[step]) * by_year
    return variances, corrections


def _at_expiry(
    *, amounts: Floats, slopes: Floats, p: Floats, drifts: Floats, covariance: Floats, gammas: Floats
) -> tuple[Floats, Floats]:
    """The V and c of each of some swaps with one expiry. H_il = -g_max(i,l), plus gamma_i g_i where i = l."""
    diagonal = gammas * slopes
    bond_with_rate = np.cumsum(covariance, axis=0)
    bond_with_bond = np.cumsum(bond_with_rate, axis=1)
    trace = (
        _dot(amounts @ bond_with_bond**2, amounts)
        + 2 * _dot(amounts @ bond_with_rate**2, diagonal)
        + _dot(diagonal @ covariance**2, diagonal)
    )
    first = np.cumsum(p, axis=1)  # the derivatives of X along p
    second = np.cumsum(gammas * p**2, axis=1)
    third = np.cumsum(gammas * (gammas - 1) * p**2 * p, axis=1)
    hp = np.cumsum((amounts * first)[:, ::-1], axis=1)[:, ::-1] + diagonal * p
    tppp = _dot(amounts, first * (3 * second - first**2) - third)

    variances = np.maximum(_dot(slopes, p), 0.0)
    per_variance = 1 / np.where(variances > 1e-30, variances, np.inf)
    corrections = (
        (drifts + trace / 4) * per_variance
        - (_dot(hp @ covariance, hp) / 2 + tppp / 6) * per_variance**2
        + 3 / 8 * _dot(p, hp) ** 2 * per_variance**3
    )
    return variances, corrections


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("si,si->s", one, other))
