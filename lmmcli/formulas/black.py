"""Black's and Bachelier's undiscounted option prices, and their inverses.

`deviation` is volatility times the root of time. `sign` is +1 for a call or payer, -1 for a put or receiver.
"""

import math

import numpy as np
from scipy.special import ndtr

from lmmcli.arrays import Floats, Real

_TINY = 1e-100
_SMALLEST = 1e-300


def density(x: Real) -> Floats:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * np.square(np.clip(x, -40, 40))) / math.sqrt(2 * math.pi))


def black(forward: Real, strike: Real, deviation: Real, sign: Real = 1.0) -> Floats:
    """F N(d1) - K N(d2). A strike at or below zero is always in the money."""
    spread = np.maximum(deviation, _TINY)
    d1 = np.log(np.maximum(forward, _TINY) / np.maximum(strike, _TINY)) / spread + spread / 2
    value = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - spread)))
    intrinsic = np.maximum(sign * (np.asarray(forward) - strike), 0.0)
    positive = (np.asarray(strike) > 0) & (np.asarray(forward) > 0)
    return np.asarray(np.where(positive, np.maximum(value, intrinsic), intrinsic))


def bachelier(forward: Real, strike: Real, deviation: Real, sign: Real = 1.0) -> Floats:
    """(F - K) N(d) + s n(d)."""
    moneyness = sign * (np.asarray(forward) - strike)
    d = moneyness / np.maximum(deviation, _TINY)
    return np.asarray(moneyness * ndtr(d) + deviation * density(d))


def option_price(forward: Real, strike: Real, deviation: Real, shift: Real | None, sign: Real = 1.0) -> Floats:
    """Shifted Black, or Bachelier where `shift` is None."""
    if shift is None:
        return bachelier(forward, strike, deviation, sign)
    return black(forward + shift, strike + shift, deviation, sign)


def option_vega(forward: Real, strike: Real, deviation: Real, shift: Real | None) -> Floats:
    """The derivative of `option_price` by the deviation."""
    spread = np.maximum(deviation, _TINY)
    if shift is None:
        return density((forward - strike) / spread)
    ratio = np.maximum(forward + shift, _TINY) / np.maximum(strike + shift, _TINY)
    return np.asarray((forward + shift) * density(np.log(ratio) / spread + spread / 2))


def implied_deviation(price: Real, forward: Real, strike: Real, shift: Real | None, sign: Real = 1.0) -> Floats:
    """The deviation that gives `price`; NaN where none does. Newton's method on its logarithm, inside a bracket."""
    intrinsic = np.maximum(sign * (np.asarray(forward) - strike), 0.0)
    target = np.asarray(price - intrinsic)
    outside = np.where(np.asarray(forward) > strike, -1.0, 1.0)  # the option that is all time value
    ceiling = np.inf if shift is None else np.minimum(forward, strike) + shift
    solvable = (target > 0) & (target < ceiling)
    target = np.where(solvable, target, 1e-3)
    scale = 1.0 if shift is None else np.maximum(forward + shift, _TINY)
    guess = (math.sqrt(2 * math.pi) * target + np.abs(np.asarray(forward) - strike) / 2) / scale
    low, high = np.zeros_like(guess), np.full_like(guess, np.inf)
    for _ in range(200):
        value = np.maximum(option_price(forward, strike, guess, shift, outside), _SMALLEST)
        miss = np.where(solvable, np.log(value) - np.log(target), 0.0)
        low, high = np.where(miss < 0, guess, low), np.where(miss > 0, guess, high)
        slope = option_vega(forward, strike, guess, shift) / value
        newton = guess - miss / np.where(value > _SMALLEST, np.maximum(slope, _TINY), _TINY)
        top = np.minimum(high, 4 * guess)
        step = np.where((newton >= low) & (newton <= top), newton, (low + top) / 2) - guess
        guess = guess + step
        if np.all(np.abs(step) <= 1e-11 * guess):
            break
    worthless = np.abs(price - intrinsic) <= 1e-15 * np.abs(intrinsic)
    return np.where(solvable, guess, np.where(worthless, 0.0, np.nan))


def convert_deviation(deviation: Real, forward: Real, strike: Real, source: Real | None, target: Real | None) -> Floats:
    """Restate a deviation under another shift (None for normal), exactly, through the option's price."""
    if source is not None and target is not None and np.all(source == target):
        return np.asarray(deviation, dtype=float)
    outside = np.where(np.asarray(forward) > strike, -1.0, 1.0)
    return implied_deviation(
        option_price(forward, strike, deviation, source, outside), forward, strike, target, outside
    )
