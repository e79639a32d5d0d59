"""The formula that a quoted vol belongs to: Bachelier's, or Black's at some shift.

`deviation` is volatility times the root of time. `sign` is +1 for a call or payer, -1 for a put or receiver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lmmcli.arrays import Bools, Floats, Real
from lmmcli.formulas.black import TINY, bachelier, bachelier_vega, black, black_vega, out_of_the_money

_SMALLEST_PRICE = 1e-300


@dataclass(frozen=True, eq=False)
class VolConvention:
    """Normal vols, or Black vols of rate plus shift."""

    type: Literal["normal", "black"]
    shift: Real = 0.0  # one, or one for each option; zero for normal vols

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VolConvention) and self.type == other.type and np.array_equal(self.shift, other.shift)

    def __hash__(self) -> int:
        return hash((self.type, tuple(np.ravel(self.shift).tolist())))

    @property
    def is_normal(self) -> bool:
        return self.type == "normal"

    @property
    def lowest_rate(self) -> Real:
        """The bound that the formula's rate stays above."""
        return -math.inf if self.is_normal else -self.shift

    def level(self, forward: Real) -> Real:
        """What a vol is multiplied by to give a normal vol, to first order."""
        return 1.0 if self.is_normal else forward + self.shift

    def price(self, forward: Real, strike: Real, deviation: Real, sign: Real = 1.0) -> Floats:
        """The option's undiscounted price."""
        if self.is_normal:
            return bachelier(forward, strike, deviation, sign)
        return black(forward + self.shift, strike + self.shift, deviation, sign)

    def vega(self, forward: Real, strike: Real, deviation: Real) -> Floats:
        """The derivative of `price` by the deviation."""
        if self.is_normal:
            return bachelier_vega(forward, strike, deviation)
        return black_vega(forward + self.shift, strike + self.shift, deviation)

    def implied_deviation(self, price: Real, forward: Real, strike: Real, sign: Real = 1.0) -> Floats:
        """The deviation that gives `price`; NaN where none does."""
        intrinsic = np.maximum(sign * (np.asarray(forward) - strike), 0.0)
        time_value = np.asarray(price - intrinsic)
        most_time_value = np.minimum(forward, strike) - self.lowest_rate
        solvable = (time_value > 0) & (time_value < most_time_value)
        deviation = self._solve(np.where(solvable, time_value, 1e-3), forward, strike, solvable)
        is_worthless = np.abs(price - intrinsic) <= 1e-15 * np.abs(intrinsic)
        return np.where(solvable, deviation, np.where(is_worthless, 0.0, np.nan))

    def _solve(self, time_value: Floats, forward: Real, strike: Real, solvable: Bools) -> Floats:
        sign = out_of_the_money(forward, strike)
        level = np.maximum(self.level(forward), TINY)
        guess = (math.sqrt(2 * math.pi) * time_value + np.abs(np.asarray(forward) - strike) / 2) / level

        def price_and_vega(deviation: Floats) -> tuple[Floats, Floats]:
            return self.price(forward, strike, deviation, sign), self.vega(forward, strike, deviation)

        return implied_vol(price_and_vega, time_value, solvable, guess, most_growth=4.0)

    def restated(self, deviation: Real, forward: Real, strike: Real, target: "VolConvention") -> Floats:
        """The deviation that gives the same price under another convention."""
        if self.type == target.type and np.all(self.shift == target.shift):
            return np.asarray(deviation, dtype=float)
        sign = out_of_the_money(forward, strike)
        return target.implied_deviation(self.price(forward, strike, deviation, sign), forward, strike, sign)


NORMAL = VolConvention("normal")
BLACK = VolConvention("black")


def shifted_black(shift: Real) -> VolConvention:
    return VolConvention("black", shift)


def implied_vol(
    price_and_vega: Callable[[Floats], tuple[Floats, Floats]],
    time_value: Floats,
    solvable: Bools,
    guess: Floats,
    *,
    ceiling: float = math.inf,
    most_growth: float = math.inf,
) -> Floats:
    """The vols, or deviations, at which options out of the money are worth `time_value`. Others keep their `guess`.

    This is Newton's method on the logarithm of the price, which is nearly linear in the tails. It bisects where a step
    would leave the bracket, which ends at `ceiling`, or would multiply the vol by over `most_growth`. Give one of them.
    """
    wanted = np.log(np.where(solvable, time_value, 1.0))
    vol = guess
    low = np.zeros_like(vol)
    high = np.full_like(vol, ceiling)
    for _ in range(200):
        price, vega = price_and_vega(vol)
        has_time_value = price > _SMALLEST_PRICE  # or it has underflowed, and Newton's step means nothing
        price = np.maximum(price, _SMALLEST_PRICE)
        miss = np.where(solvable, np.log(price) - wanted, 0.0)
        low = np.where(miss < 0, vol, low)
        high = np.where(miss > 0, vol, high)
        newton = vol - miss / np.maximum(vega / np.maximum(price, TINY * vega), TINY)
        top = np.minimum(high, most_growth * vol)
        is_inside = has_time_value & (newton >= low) & (newton <= top)
        step = np.where(solvable, np.where(is_inside, newton, (low + top) / 2) - vol, 0.0)
        vol = vol + step
        if np.all(np.abs(step) <= 1e-11 * vol):
            break
    return np.asarray(vol)
