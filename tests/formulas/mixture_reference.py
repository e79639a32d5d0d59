"""The mixture's local volatility in NumPy, which the kernel's is held to."""

import math

import numpy as np
from scipy.special import expit, logit

from lmmcli.arrays import Floats, Real

_TINY = 1e-50


def mixture_local_vol(
    rate: Real, forward: Real, vols: tuple[float, float], weight: float, shift: Real, time: float
) -> Floats:
    """The displaced volatility at `rate` and `time` under which the rate has the mixture's density:

    vol^2 = sum_k weight_k density_k vol_k^2 / sum_k weight_k density_k.
    """
    move = np.log(np.maximum(rate + shift, _TINY) / (forward + shift))
    root_time = math.sqrt(max(time, _TINY))
    first, second = (_log_density(move, max(vol, _TINY) * root_time) for vol in vols)
    share = expit(logit(weight) + (first - second))  # logarithms, as both densities underflow in the tails
    return np.asarray(np.sqrt(share * vols[0] ** 2 + (1 - share) * vols[1] ** 2))


def _log_density(move: Floats, deviation: float) -> Floats:
    """The logarithm of the density of a martingale's log move, less a constant."""
    return -0.5 * (move / deviation + deviation / 2) ** 2 - math.log(deviation)
