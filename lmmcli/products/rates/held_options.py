"""The plain options inside a coupon, which it lists so that its price can be held to the market's quotes.

A coupon's rate is a function of its index. Where its slope changes it holds a call or a put, and where it jumps, a
digital. Its slope at the forward counts too, as a swap rate's convexity is itself a strip of options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints, Real
from lmmcli.products.rates.indexes import Index

Shape = Literal["kink", "jump", "slope"]


@dataclass(frozen=True, eq=False)
class HeldOptions:
    """Options of one shape on a coupon's index. Arrays are [option]; one whose strike is not finite is none."""

    name: str  # such as floor, for a warning
    shape: Shape
    index: Index
    fixings: Ints  # the index's row
    periods: Ints  # the coupon's row
    strikes: Floats  # for a slope, the forward
    amounts: Floats  # the rise in the coupon's slope, or in its rate, as the index passes the strike; or the slope

    @staticmethod
    def by_period(name: str, shape: Shape, index: Index, strikes: Floats, amounts: Real) -> "HeldOptions":
        """An option on each row of the index, paid in the same row of the coupon. The arguments are columns."""
        rows = np.arange(len(strikes))
        return HeldOptions(name, shape, index, rows, rows, strikes[:, 0], (amounts + np.zeros_like(strikes))[:, 0])


@dataclass(frozen=True, eq=False)
class FixingSums:
    """A weighted sum of each of an index's fixings and earlier ones. Arrays are [row].

    An option on sum i stands as one on g L_i. If the fixings are one random walk, that has the sum's variance, and is
    as far from the money:

        g^2 t_i = sum_jk w_j w_k min(t_j, t_k),    strike = forward_i - (the sum at the forwards, less its strike) / g.
    """

    index: Index
    forwards: Floats
    gearings: Floats  # g, with the sign of the weights; zero where the sum is known

    @staticmethod
    def running(index: Index, forwards: Floats, weights: Floats) -> "FixingSums":
        """The sum of the weighted fixings so far."""
        ones = np.ones(len(weights))
        each = np.column_stack([weights, ones, 0 * ones])
        return FixingSums(index, forwards, gearings_of_sums(index.times, each, each, ones))

    @staticmethod
    def differences(index: Index, forwards: Floats, sets_strike: Bools, sizes: Floats) -> "FixingSums":
        """Each fixing, less the last before it that `sets_strike`, if any does, times the ratio of their sizes."""
        times = np.maximum(index.times, 0.0)
        earlier = np.append(-1, np.maximum.accumulate(np.where(sets_strike, np.arange(len(times)), -1))[:-1])
        weights = np.where(earlier < 0, 0.0, sizes[earlier] / sizes)
        return FixingSums(index, forwards, _gearings(times + weights * (weights - 2) * times[earlier], times))

    def options(self, name: str, shape: Shape, excess: Floats, amounts: Real) -> HeldOptions:
        """What stands for options of these `amounts` on the sums. `excess` is each at the forwards, less its strike."""
        rows = np.arange(len(self.forwards))
        strikes = self.forwards - excess / np.where(self.gearings == 0, np.nan, self.gearings)
        sizes = np.abs(self.gearings) if shape == "kink" else np.sign(self.gearings)
        return HeldOptions(name, shape, self.index, rows, rows, strikes, amounts * sizes)


def gearings_of_sums(times: Floats, weights: Floats, coupon: Floats, accruals: Floats) -> Floats:
    """`FixingSums.gearings` for sums of z = (the fixing, the rate before, the coupons paid).

    `weights` and `coupon` are [row, 3]: those of the sum, and those of the rate, which is itself such a sum.
    """
    times = np.maximum(times, 0.0)
    variances, totals = np.zeros((2, len(times)))
    covariance = np.zeros((3, 3))  # of z. A later fixing has the same covariance with the past as this one.
    for row, time in enumerate(times.tolist()):
        covariance[0, 0] = time
        variances[row] = weights[row] @ covariance @ weights[row]
        totals[row] = weights[row] @ covariance[0]
        to_next = np.array([[1.0, 0.0, 0.0], coupon[row], accruals[row] * coupon[row] + [0.0, 0.0, 1.0]])
        covariance = to_next @ covariance @ to_next.T
    return np.asarray(np.sign(totals) * _gearings(variances, times))


def _gearings(variances: Floats, times: Floats) -> Floats:
    return np.sqrt(np.maximum(variances, 0.0) / np.where(times > 0, times, np.inf))
