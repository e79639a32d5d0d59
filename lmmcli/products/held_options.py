"""The plain options inside a coupon, which it lists so that its price can be held to the market's quotes.

A coupon's rate is a function of its index. Where its slope changes it holds a call or a put, and where it jumps, a
digital. Its slope at the forward counts too, as a swap rate's convexity is itself a strip of options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats, Ints, Real
from lmmcli.products.indexes import Index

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
    amounts: (
        Floats  # as the index rises through the strike: the rise in the coupon's slope, or in its rate; or the slope
    )

    @staticmethod
    def by_period(name: str, shape: Shape, index: Index, strikes: Floats, amounts: Real) -> "HeldOptions":
        """One on each row of the index, paid in the same row of the coupon, from columns."""
        rows = np.arange(len(strikes))
        return HeldOptions(name, shape, index, rows, rows, strikes[:, 0], (amounts + np.zeros_like(strikes))[:, 0])

    @staticmethod
    def on_sums(
        name: str, shape: Shape, index: Index, *, forwards: Floats, excess: Floats, weights: Floats, amounts: Real
    ) -> "HeldOptions":
        """Options on sums of fixings, one for each of the index's rows, which is the last in its sum.

        Sum i is excess[i] + sum_j weights[i, j] (L_j - forward_j), and is struck at zero. It stands as an option on
        g L_i, which has the sum's variance if the fixings are one random walk, and so is as far from the money:

            g^2 = sum_jk w_j w_k min(t_j, t_k) / t_i,    strike = forward_i - excess_i / g.
        """
        times = np.maximum.accumulate(np.maximum(index.times, 0.0))
        to_come = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]  # [sum, j]: the weight of the step up to fixing j
        gearings = np.sqrt(to_come**2 @ np.diff(times, prepend=0.0) / np.where(times > 0, times, np.inf))
        directions = np.where(np.diag(weights) == 0, np.sign(weights.sum(axis=1)), np.sign(np.diag(weights)))
        strikes = forwards - directions * excess / np.where(gearings > 0, gearings, np.nan)
        rows = np.arange(len(times))
        return HeldOptions(
            name, shape, index, rows, rows, strikes, amounts * (gearings if shape == "kink" else directions)
        )
