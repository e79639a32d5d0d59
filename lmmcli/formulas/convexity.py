"""Convexity corrections: of a futures rate by a series, and of a swap rate paid on one date by replication."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel, factorial

from lmmcli.arrays import Floats, Real


def futures_rate(forwards: Floats, shifts: Floats, accruals: Floats, covariances: Floats, order: int = 8) -> float:
    """The expected fixing, in the spot measure, of the last rate j of those given (Jäckel and Kawai).

        E[f_j] = f_j + (f_j + s_j) (exp(beta epsilon) - 1) / beta,    beta = f_j / (f_j + s_j),
        epsilon = sum_{k>=1} A_k / k! + 3/2 sum_{k>=2} A_1^k / k!,
        A_k = sum_l (f_l + s_l) tau_l (C_l / (1 + f_l tau_l))^k.

    C_l = `covariances[l]` is the integral of sigma_j sigma_l rho_jl up to the fixing of rate l.
    """
    displaced = forwards + shifts
    scaled = covariances / (1 + forwards * accruals)
    k = np.arange(1, order + 1)
    sums = scaled ** k[:, None] @ (displaced * accruals)
    epsilon = np.sum(sums / factorial(k)) + 1.5 * np.sum(sums[0] ** k[1:] / factorial(k[1:]))
    beta = forwards[-1] / displaced[-1]
    return float(forwards[-1] + displaced[-1] * epsilon * exprel(beta * epsilon))


FURTHEST_RATE = 1.0
"""The integrals end at rates of plus and minus this. Lognormal vols would weigh rates far beyond any quote."""


@dataclass(frozen=True, eq=False)
class Replication:
    """Swap rates that are each paid on one date, from the swaptions at every strike (Hagan's linear swap rate model).

    The payment's bond over the swap's annuity is taken as linear in the swap rate S, at the relative slope a. Then with
    V(K) the undiscounted swaption that is out of the money, s = 1 for a payer and -1 for a receiver, and F the forward,

        CMS option(K) = (1 + a (K - F)) V(K) + 2 a s * integral of V(k) dk, from K away from the money,
        CMS rate = F + 2 a * integral of V(k) dk over all strikes.

    Each array is by fixing. See docs/mathematics.md#replication.
    """

    swaptions: Callable[[Floats], Floats]  # V[..., fixing, strike], from strikes[fixing, strike]
    forwards: Floats
    slopes: Floats  # a
    widths: Floats  # about each rate's standard deviation, which spaces the strikes
    nodes: tuple[Floats, Floats]  # Gauss-Legendre's points and weights on [-1, 1]

    def _wing(self, strikes: Floats, sides: Real) -> Floats:
        """The integral of V from each strike, upwards where its side is 1, with k = K + side * width * sinh(u)."""
        points, weights = self.nodes
        widths = np.maximum(self.widths, 1e-10)
        reach = np.arcsinh(np.maximum(FURTHEST_RATE - sides * strikes, 0.0) / widths)[:, None]
        u = reach * (points + 1) / 2
        prices = self.swaptions(strikes[:, None] + (sides * widths)[:, None] * np.sinh(u))
        return np.asarray((prices * np.cosh(u) * reach) @ weights * widths / 2)

    @cached_property
    def convexities(self) -> Floats:
        """The CMS rate less the forward."""
        return 2 * self.slopes * (self._wing(self.forwards, 1.0) + self._wing(self.forwards, -1.0))

    def out_of_the_money(self, strikes: Floats) -> Floats:
        """The CMS caplet where the strike is at or above the forward, and otherwise the floorlet."""
        sides = np.where(strikes < self.forwards, -1.0, 1.0)
        at_strike = self.swaptions(strikes[:, None])[..., 0]
        weighted = (1 + self.slopes * (strikes - self.forwards)) * at_strike
        return np.asarray(weighted + 2 * self.slopes * sides * self._wing(strikes, sides))
