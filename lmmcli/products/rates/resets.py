"""A coupon that is made of several rates, or is on another index: exact on today's curves, and how it moves from there.

The model moves one growth over the part of the coupon that is still to fix, G = P(start) / P(end). The coupon's rate is

    known + slope * (c G - 1), or known + slope * log(c G) if its rates are averaged,

where the correction c is the same on every path, and is set so that today's curves give the exact rate, reset by reset.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, assert_never

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.curve import Curves

Reinvestment = Literal["rate_and_spread", "rate", "none"]
"""What the interest of earlier resets earns over later ones."""


def reinvestment_rates(rates: Floats, spread: Floats | float, reinvestment: Reinvestment) -> Floats:
    match reinvestment:
        case "rate_and_spread":
            return rates + spread
        case "rate":
            return rates
        case "none":
            return 0.0 * rates
        case _:
            assert_never(reinvestment)


@dataclass(frozen=True, eq=False)
class StubRate:
    """A weighted mean of some indexes' rates, each over its own tenor. Arrays are [index]."""

    indexes: Sequence[str | None]  # as `Curves.of_index` names them
    shares: Floats
    known: Floats  # NaN where the rate is still to fix
    starts: Floats
    ends: Floats
    index_accruals: Floats

    @property
    def fixed(self) -> float:
        """The rate, or NaN if any part of it is still to fix."""
        return float(self.shares @ self.known)

    def rate(self, curves: Curves) -> float:
        rates = self.known.copy()
        for row in np.flatnonzero(np.isnan(rates)).tolist():
            start, end = curves.of_index(self.indexes[row]).discount(np.array([self.starts[row], self.ends[row]]))
            rates[row] = (start / end - 1) / self.index_accruals[row]
        return float(self.shares @ rates)


@dataclass(frozen=True, eq=False)
class Resets:
    """The rates of one coupon. Arrays are [reset].

    Each adds to the interest so far: interest * weight * reinvestment rate + weight * (rate + spread).
    """

    index: str | None  # as `Curves.of_index` names it
    known: Floats  # NaN where the rate is still to fix
    starts: Floats  # the times over which each rate runs
    ends: Floats
    index_accruals: Floats  # and that span in the index's day count
    weights: Floats  # the accrual for which it counts
    spread: float = 0.0
    reinvestment: Reinvestment = "rate_and_spread"
    # By its place, each rate that is no single forward: a stub on other indexes, or a calculation period's own resets.
    composites: Mapping[int, "StubRate | Resets"] = field(default_factory=dict)

    def rate(self, curves: Curves) -> float:
        """The coupon's rate, if today's forwards come true."""
        starts, ends = curves.of_index(self.index).discount(np.array([self.starts, self.ends]))
        forwards = (starts / ends - 1) / self.index_accruals
        for place, composite in self.composites.items():
            forwards[place] = composite.rate(curves)
        return self.rate_with(forwards)

    def rate_with(self, to_come: Floats | float) -> float:
        rates = np.where(np.isnan(self.known), to_come, self.known)
        growth = 1 + self.weights * reinvestment_rates(rates, self.spread, self.reinvestment)
        growth_after = np.append(np.cumprod(growth[:0:-1])[::-1], 1.0)
        return float((self.weights * (rates + self.spread)) @ growth_after / self.weights.sum())


@dataclass(frozen=True, eq=False)
class Projection:
    """A coupon's resets as one growth of the model's, from the time `start` to `end`."""

    resets: Resets
    start: float
    end: float
    index_accrual: float

    @property
    def is_average(self) -> bool:
        return self.resets.reinvestment == "none"

    @cached_property
    def known(self) -> float:
        """The coupon's rate if all that are still to fix were zero."""
        return self.resets.rate_with(0.0)

    @cached_property
    def slope(self) -> float:
        """The rates to come count for their weights, and earn on what the known ones have grown to."""
        resets = self.resets
        to_come = resets.weights[np.isnan(resets.known)].sum()
        grown = 1.0 if self.is_average else 1 + self.known * resets.weights.sum()
        return float(grown * to_come / (self.index_accrual * resets.weights.sum())) if to_come else 0.0

    def interest_to_come(self, curves: Curves) -> float:
        """c G - 1 today, or log(c G) for an average."""
        return (self.resets.rate(curves) - self.known) / self.slope

    def without_growth(self, curves: Curves) -> float:
        """1 / G today."""
        start, end = curves.index.discount(np.array([self.start, self.end]))
        return float(end / start)

    def correction(self, curves: Curves) -> float:
        interest = self.interest_to_come(curves)
        growth = np.exp(interest) if self.is_average else 1 + interest
        return float(growth * self.without_growth(curves))
