"""Undiscounted options on df = sigma f^beta dW, absorbed at zero."""

import numpy as np
from scipy.special import chndtr, exprel, gammainc

from lmmcli.arrays import Floats, Real
from lmmcli.formulas.black import black

# Beyond this non-centrality c the chi-squared series are slow, and an expansion in 1/c is as accurate.
_LARGE = 1e7


def cev_call(forward: Real, strike: Real, sigma: Real, beta: float, expiry: Real) -> Floats:
    """The call, E[(f - K)+]. For beta > 1 the rate loses mean, so this is less than put + f - K."""
    return _option(forward, strike, sigma, beta, expiry, 1.0)


def cev_put(forward: Real, strike: Real, sigma: Real, beta: float, expiry: Real) -> Floats:
    """The put, E[(K - f)+]."""
    return _option(forward, strike, sigma, beta, expiry, -1.0)


def _option(forward: Real, strike: Real, sigma: Real, beta: float, expiry: Real, sign: float) -> Floats:
    f, k, scale = np.broadcast_arrays(forward, strike, sigma * np.sqrt(expiry))
    power = 1 - beta
    deviation = scale * np.where(f > 0, f, 1.0) ** -power
    exact = (f > 0) & ((power * deviation) ** 2 > 1 / _LARGE)
    value = black(f, k, _black_deviation(f, k, deviation, power), sign)
    if exact.any():
        value[exact] = _chi_squared(f[exact], k[exact], deviation[exact], power, sign)
    return value


def _log_strike(forward: Floats, strike: Floats) -> Floats:
    """The log-strike ln(K / f), and zero where that does not exist."""
    exists = (forward > 0) & (strike > 0)
    return np.log(np.where(exists, strike, 1.0)) - np.log(np.where(exists, forward, 1.0))


def _black_deviation(forward: Floats, strike: Floats, deviation: Floats, power: float) -> Floats:
    """The Black deviation s (1 + (p s)^2 / 24), where s = deviation * p k / (exp(p k) - 1).

    p is the power 1 - beta, and k = ln(K / f).
    """
    leading = deviation / exprel(np.clip(power * _log_strike(forward, strike), -50, 50))
    return np.asarray(leading * (1 + (power * leading) ** 2 / 24))


def _chi_squared(forward: Floats, strike: Floats, deviation: Floats, power: float, sign: float) -> Floats:
    """The exact price: put = K (1 - X(c; b, a)) - f X(a; b + 2, c), where X(x; degrees, non-centrality) is chi-squared.

    Here b = 1 / |power|, c = (b / deviation)^2 and a = c (K / f)^(2 power). For beta > 1 the two X change places, and
    the rate loses mean, so the call is put + E[f] - K: Jäckel's slides print f for E[f].
    """
    b = 1 / abs(power)
    c = (b / deviation) ** 2
    far = 4 * (c + b) + 1e4  # where both distribution functions have reached 0 or 1
    a = c * np.exp(np.minimum(2 * power * _log_strike(forward, strike), np.log(far / c)))
    if power > 0:
        mean = forward
        put = strike * (1 - chndtr(c, b, a)) - forward * chndtr(a, 2 + b, c)
    else:
        mean = forward * gammainc(b / 2, c / 2)
        put = strike * (1 - chndtr(a, 2 + b, c)) - forward * chndtr(c, b, a)
    put = np.where(strike > 0, put, 0.0)
    return np.maximum(put + mean - strike if sign > 0 else put, 0.0)
