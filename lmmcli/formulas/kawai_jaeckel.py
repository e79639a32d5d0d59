"""Kawai and Jaeckel's FX option formula in the cross-currency model, with the numbers of Jaeckel's slides.

`covariance` is that of the logarithms of the displaced FX rate, the domestic rates and the foreign rates, in this
order, integrated up to the expiry. The option's price is shifted Black at `fx_deviation`, which is

    F / x * sqrt(v1 (1 + slope (F - K) + curvature (F - K)^2 + level)),    x = F + FX shift,

where v1 is the forward exchange rate's variance with its elasticities frozen at today's rates.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Real

_NO_VARIANCE = 1e-30
_RELIABLE_VOL_ERROR = 1e-3


@dataclass(frozen=True)
class RateStrip:
    """One currency's rates from today to the expiry."""

    forwards: Floats
    shifts: Floats
    accruals: Floats

    @property
    def w(self) -> Floats:
        """The derivative of ln(1 + f tau) by ln(f + s): (171)."""
        return (self.forwards + self.shifts) * self.accruals / (1 + self.forwards * self.accruals)

    @property
    def y(self) -> Floats:
        """The derivative of w by ln(f + s): (171)."""
        return self.w * (1 - self.w)


def fx_deviation(
    spot: float,
    forward: float,
    strike: Real,
    fx_shift: float,
    domestic: RateStrip,
    foreign: RateStrip,
    covariance: Floats,
    *,
    log_moneyness: bool = True,
) -> Floats:
    """The displaced volatility times the root of the expiry (168); NaN where the expansion gives no variance.

    `log_moneyness` expands in ln(x / kappa) in place of F - K. That is of the same order and much better in the
    wings, and it gives NaN for a strike at or below minus the shift.
    """
    u = _elasticities(spot, forward, fx_shift, domestic, foreign)
    v1 = float(u @ covariance @ u)
    if v1 < _NO_VARIANCE:
        return np.zeros(np.shape(strike))
    c1, c2, c3, c4 = _coefficients(forward, u, domestic, foreign, covariance / v1)
    x = forward + fx_shift
    slope = 1 / x - 2 * c1
    curvature = c2 + 11 / (12 * x**2) - 2 * c1 / x
    level = (c3 + 1 / (12 * x**2) + 2 * c4) * forward**2 * v1
    if log_moneyness:
        distance = _log_distance(forward, strike, fx_shift)
        curvature -= slope / (2 * x)
    else:
        distance = forward - np.asarray(strike)
    bracket = 1 + slope * distance + curvature * distance**2 + level
    return np.asarray(forward / x * np.sqrt(v1 * np.where(bracket > 0, bracket, np.nan)))


def is_reliable(
    spot: float,
    forward: float,
    strike: Real,
    fx_shift: float,
    domestic: RateStrip,
    foreign: RateStrip,
    covariance: Floats,
) -> Bools:
    """Whether `fx_deviation` in log-moneyness should be within about 10 bp of Black volatility of the model.

    A rule of thumb, with constants fitted to simulations of 1 to 10 years and up to 1.5 standard deviations.
    """
    u = _elasticities(spot, forward, fx_shift, domestic, foreign)
    v1 = float(u @ covariance @ u)
    if v1 < _NO_VARIANCE:
        return np.full(np.shape(strike), True)
    moneyness = np.abs(_log_distance(forward, strike, fx_shift)) / forward

    wings = _omitted(u, v1, domestic, covariance) * (1 + 2.5 * moneyness**2 / v1)

    # With an FX shift, gamma moves with the rates. The expansion ignores that, which tilts the smile.
    fx_share = u[0] * (covariance[0] @ u) / v1
    tilt = abs(fx_shift / (forward + fx_shift) * fx_share * (1 - fx_share)) * moneyness / 4

    exists = np.isfinite(fx_deviation(spot, forward, strike, fx_shift, domestic, foreign, covariance))
    expiry = domestic.accruals.sum()
    return np.asarray(exists & ((wings + tilt) * math.sqrt(v1) <= _RELIABLE_VOL_ERROR * math.sqrt(expiry)))


def doubt_at_the_money(
    forward: float, fx_shift: float, domestic: RateStrip, foreign: RateStrip, covariance: Floats
) -> float:
    """A rule of thumb for the error of the price at the money, as a share of it, from simulations of up to 30 years.

    With an FX shift, gamma moves with the rates, which the expansion ignores.
    """
    u = _elasticities(forward, forward, fx_shift, domestic, foreign)
    v1 = float(u @ covariance @ u)
    if v1 < _NO_VARIANCE:
        return 0.0
    of_rates = float(u[1:] @ covariance[1:, 1:] @ u[1:])
    with_rates = abs(float(u[0] * covariance[0, 1:] @ u[1:]))
    return _omitted(u, v1, domestic, covariance) + abs(fx_shift / (forward + fx_shift)) * (of_rates + with_rates) / 8


def _omitted(u: Floats, v1: float, domestic: RateStrip, covariance: Floats) -> float:
    """Terms beyond the expansion: each bond's share of v1 times the square of its rates' mean variance, over 60."""
    omitted = 0.0
    for rates in _blocks(domestic):
        w = np.abs(u[rates])
        block = covariance[rates, rates]
        if w.any():
            omitted += float(w @ block @ w / v1 * np.average(np.diag(block), weights=w) ** 2)
    return omitted / 60


def _blocks(domestic: RateStrip) -> tuple[slice, slice]:
    """Where the domestic and the foreign rates lie in the covariance."""
    split = 1 + len(domestic.forwards)
    return slice(1, split), slice(split, None)


def _elasticities(spot: float, forward: float, fx_shift: float, domestic: RateStrip, foreign: RateStrip) -> Floats:
    """The forward exchange rate's elasticities u = (gamma, w domestic, -w foreign), so that v1 = u'Cu: (170)-(173).

    gamma = 1 + FX shift / exchange rate, averaged over the spot and the forward.
    """
    gamma = 1 + fx_shift * (1 / forward + 1 / spot) / 2
    return np.concatenate([[gamma], domestic.w, -foreign.w])


def _log_distance(forward: float, strike: Real, fx_shift: float) -> Floats:
    """The distance x ln(x / kappa), which is F - K to first order."""
    x = forward + fx_shift
    kappa = np.asarray(strike) + fx_shift
    return np.asarray(x * np.log(x / np.where(kappa > 0, kappa, np.nan)))


def _coefficients(
    forward: float, u: Floats, domestic: RateStrip, foreign: RateStrip, c: Floats
) -> tuple[float, float, float, float]:
    """The coefficients c1 to c4 of (183)-(192) in matrix form, for a covariance `c` scaled to v1 = 1.

    The printed (186) has the wrong sign on its first term, and the printed (192) lacks squares and factors of two.
    """
    home, abroad = _blocks(domestic)
    gamma = u[0]
    y = np.concatenate([[-gamma * (gamma - 1)], domestic.y, -foreign.y])
    # Each logarithm's covariance with the forward exchange rate's. The slides' v4, then their v2: (178), (174), (175).
    p = c @ u
    # Drifts in the measure of the domestic bond to the expiry. The slides' v5, then their v3: (179), (176), (177).
    drift = -c[:, home] @ domestic.w
    drift[home] += np.tril(c[home, home]) @ domestic.w
    drift[abroad] += np.tril(c[abroad, abroad]) @ foreign.w - gamma * c[abroad, 0]
    a = np.outer(u, u) + np.diag(y)
    ap = a @ p
    ac = a @ c

    c1 = p @ ap / (2 * forward)
    c4 = y @ (p * drift) / (2 * forward**2)
    g1 = 1 / (6 * forward**2)
    g2 = (y @ p**2 - y[0] * p[0] * gamma * c[0, 0]) / (2 * forward**2)
    g3 = (3 * y @ p**2 + y @ p**3 - 2 * gamma * y[0] * p[0] ** 3) / (6 * forward**2)
    d1 = ap @ c @ ap / forward**2
    d2 = np.sum(ac * ac.T) / (2 * forward**2)
    c2 = -5 * c1**2 + 2 * g1 + 2 * g3 + d1
    c3 = 3 * c1**2 - 2 * g1 + 2 * g2 - 2 * g3 - d1 + d2
    return float(c1), float(c2), float(c3), float(c4)
