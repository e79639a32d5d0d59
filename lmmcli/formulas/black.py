"""Black's and Bachelier's undiscounted option prices, and their vegas.

`deviation` is volatility times the root of time. `sign` is +1 for a call or payer, -1 for a put or receiver.
"""

import math

import numpy as np
from scipy.special import ndtr

from lmmcli.arrays import Floats, Real

TINY = 1e-100


def density(x: Real) -> Floats:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * np.square(np.clip(x, -40, 40))) / math.sqrt(2 * math.pi))


def black(forward: Real, strike: Real, deviation: Real, sign: Real = 1.0) -> Floats:
    """Black's price, F N(d1) - K N(d2). A strike at or below zero is always in the money."""
    spread = np.maximum(deviation, TINY)
    d1 = np.log(np.maximum(forward, TINY) / np.maximum(strike, TINY)) / spread + spread / 2
    value = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - spread)))
    intrinsic = np.maximum(sign * (np.asarray(forward) - strike), 0.0)
    positive = (np.asarray(strike) > 0) & (np.asarray(forward) > 0)
    return np.asarray(np.where(positive, np.maximum(value, intrinsic), intrinsic))


def mixture_price(
    forward: Real, strike: Real, deviations: tuple[Real, Real], weight: float, shift: Real, sign: Real = 1.0
) -> Floats:
    """The weighted sum of two shifted Black prices. `weight` is that of the first."""
    first, second = (black(forward + shift, strike + shift, deviation, sign) for deviation in deviations)
    return weight * first + (1 - weight) * second


def bachelier(forward: Real, strike: Real, deviation: Real, sign: Real = 1.0) -> Floats:
    """Bachelier's price, (F - K) N(d) + s n(d)."""
    moneyness = sign * (np.asarray(forward) - strike)
    d = moneyness / np.maximum(deviation, TINY)
    return np.asarray(moneyness * ndtr(d) + deviation * density(d))


def black_vega(forward: Real, strike: Real, deviation: Real) -> Floats:
    """The derivative of `black` by the deviation, F n(d1)."""
    spread = np.maximum(deviation, TINY)
    ratio = np.maximum(forward, TINY) / np.maximum(strike, TINY)
    return np.asarray(forward * density(np.log(ratio) / spread + spread / 2))


def bachelier_vega(forward: Real, strike: Real, deviation: Real) -> Floats:
    """The derivative of `bachelier` by the deviation, n(d)."""
    return density((forward - strike) / np.maximum(deviation, TINY))


def out_of_the_money(forward: Real, strike: Real) -> Floats:
    """The sign of the option that is all time value."""
    return np.where(np.asarray(forward) > strike, -1.0, 1.0)
