"""The futures convexity correction of Jaeckel and Kawai. Equation numbers are Jaeckel's."""

import numpy as np
from scipy.special import exprel, factorial

from lmmcli.arrays import Floats


def futures_rate(forwards: Floats, shifts: Floats, accruals: Floats, covariances: Floats, order: int = 8) -> float:
    """(45)-(48): the expected fixing, in the spot measure, of the last rate j of those given.

    `covariances[l]` is the integral of sigma_j sigma_l rho_jl up to the fixing of rate l.
    """
    displaced = forwards + shifts
    scaled = covariances / (1 + forwards * accruals)
    k = np.arange(1, order + 1)
    sums = scaled ** k[:, None] @ (displaced * accruals)
    epsilon = np.sum(sums / factorial(k)) + 1.5 * np.sum(sums[0] ** k[1:] / factorial(k[1:]))
    beta = forwards[-1] / displaced[-1]
    # (45) rearranged as f + (f + s) (exp(beta epsilon) - 1) / beta, which is smooth through beta = 0.
    return float(forwards[-1] + displaced[-1] * epsilon * exprel(beta * epsilon))
