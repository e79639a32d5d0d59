"""The elementary functions of `compiled.py` in single precision, of which a vector register holds twice as many.

Numba widens a single to a double on meeting a plain Python number, so every constant here is a `Single`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmcli.simulation.kernels.compiled import inlined
from lmmcli.simulation.kernels.lanes import Lanes, low_bits_as_exponent

Single = np.float32
Singles = NDArray[Single]

HALF = Single(0.5)
ONE = Single(1.0)
TWO = Single(2.0)
MODEST = np.log(2.0) / 2
_LOG_TWO = Single(np.log(2.0))
_PER_LOG_TWO = Single(1 / np.log(2.0))
_ROUNDER = Single(1.5 * 2**23 + 127)  # a sum with it has the nearest whole number, as an exponent, in its low bits


def _series(*coefficients: float) -> tuple[Single, ...]:
    return tuple(Single(coefficient) for coefficient in coefficients)


# From the constant term up. Those that are not Taylor series are minimax fits of the relative error.
_EXPM1 = _series(1.0, 0.499999981, 0.166665064, 0.0416671372, 0.00836904741, 0.00138887562)
_SMALL_EXPM1 = _series(1.0, 1 / 2, 1 / 6, 1 / 24)
_LOG = _series(2.0, 2 / 3, 2 / 5, 2 / 7)
_CENTRE = _series(
    2.12331357, 0.348802659, -5.90817057e-3, -1.77300919e-3, 3.09150036e-4, -6.21833644e-6, -4.99055474e-6,
    4.86137852e-7, 4.0355989e-8,
)  # fmt: skip
_TAIL = _series(
    4.71708758, 1.42462647, 4.66979692e-3, -2.8505143e-3, 1.40982889e-3, -1.09682463e-3, 8.00065572e-4, -2.38772531e-4
)


@inlined
def _polynomial(coefficients: tuple[Single, ...], x: Any) -> Any:
    total = coefficients[-1] * x + coefficients[-2]
    for power in range(len(coefficients) - 3, -1, -1):
        total = total * x + coefficients[power]
    return total


@inlined
def modest_expm1(x: Lanes) -> Lanes:
    """exp(x) - 1 for x inside +-MODEST."""
    return x * _polynomial(_EXPM1, x)


@inlined
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1 for x inside +-80. Its error is relative to the result, however small that is."""
    rounded = x * _PER_LOG_TWO + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LOG_TWO
    power_of_two = low_bits_as_exponent(rounded)
    return power_of_two * modest_expm1(rest) + (power_of_two - ONE)


@inlined
def small_expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, to within 1e-7 for x inside +-0.1."""
    return x * _polynomial(_SMALL_EXPM1, x)


@inlined
def _log(x: Any) -> Any:
    bits = Single(x).view(np.int32)
    power = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # so that the rest lies between the roots of a half and of two
    rest = np.int32(bits - (power << 23)).view(Single)
    s = (rest - ONE) / (rest + ONE)
    return Single(power) * _LOG_TWO + s * _polynomial(_LOG, s * s)


@inlined
def normal_of_bits(bits: Any) -> Any:
    """The normal quantile of u = (bits + 1/2) / 2^32, to within 1e-6 of itself or 2e-7. It is exactly odd about 1/2.

    The quantile over 2 u - 1 is smooth in w = -log(4 u (1 - u)), and far out in the root of w.
    """
    is_upper = np.int32(bits) < 0
    from_end = np.int32(bits ^ (np.int32(bits) >> 31))
    both_tails = (Single(from_end) + HALF) * Single(2.0**-31)
    w = -_log(both_tails * (TWO - both_tails))
    central = _polynomial(_CENTRE, w - Single(2.5))
    far = _polynomial(_TAIL, np.sqrt(abs(w)) - Single(3.5))
    size = (ONE - both_tails) * (central if w < Single(5.0) else far)
    return size if is_upper else -size
