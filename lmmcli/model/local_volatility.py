"""How a rate's volatility depends on its level, and the option price that follows.

The model's vols are always those of rate plus shift at today's level; `deviation` is their root total variance.
`level` and `strike` include the shift, and prices are undiscounted. See docs/mathematics.md#local-volatility.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.formulas.black import black, mixture_price, out_of_the_money
from lmmcli.formulas.cev import cev_call, cev_put
from lmmcli.formulas.vol_convention import VolConvention, shifted_black


@dataclass(frozen=True)
class Lognormal:
    """The vol of rate plus shift does not depend on the rate."""

    def price(self, level: Real, strike: Real, deviation: Real, sign: Real) -> Floats:
        return black(level, strike, deviation, sign)


@dataclass(frozen=True)
class Cev:
    """The vol is multiplied by (level / today's level)^(exponent - 1)."""

    exponent: float

    def price(self, level: Real, strike: Real, deviation: Real, sign: Real) -> Floats:
        terms = (level, strike, deviation * np.power(level, 1 - self.exponent), self.exponent, 1.0)
        return np.where(np.asarray(sign) > 0, cev_call(*terms), cev_put(*terms))


@dataclass(frozen=True)
class Mixture:
    """The local vol of a mixture of two lognormal densities with vols in `ratio`; the first has `weight`."""

    weight: float
    ratio: float

    @property
    def multiples(self) -> tuple[float, float]:
        """Each density's vol over the model's, which is their root mean square."""
        second = 1 / math.sqrt(self.weight * self.ratio**2 + 1 - self.weight)
        return self.ratio * second, second

    def price(self, level: Real, strike: Real, deviation: Real, sign: Real) -> Floats:
        first, second = self.multiples
        return mixture_price(level, strike, (first * deviation, second * deviation), self.weight, 0.0, sign)


LocalVolatility = Lognormal | Cev | Mixture


def to_quoted(
    local_volatility: LocalVolatility,
    deviation: Floats,
    *,
    forward: Floats,
    strike: Floats,
    shift: Real,
    quoted: VolConvention,
) -> Floats:
    """The model's deviation as one of the quotes' type."""
    if isinstance(local_volatility, Lognormal):
        return shifted_black(shift).restated(deviation, forward, strike, quoted)
    sign = out_of_the_money(forward, strike)
    return quoted.implied_deviation(
        local_volatility.price(forward + shift, strike + shift, deviation, sign), forward, strike, sign
    )


def from_quoted(
    local_volatility: LocalVolatility,
    deviation: Floats,
    *,
    forward: Floats,
    strike: Floats,
    shift: Real,
    quoted: VolConvention,
) -> Floats:
    """The model's deviation that gives a quote's price; NaN where none does."""
    guess = quoted.restated(deviation, forward, strike, shifted_black(shift))
    if isinstance(local_volatility, Lognormal) or not np.all(np.isfinite(guess)):
        return guess
    sign = out_of_the_money(forward, strike)
    target = quoted.price(forward, strike, deviation, sign)
    # Newton's method on the logarithm of the deviation. `implied_vol` needs a vega, which these prices lack, and its
    # other steps would move the last digits of every fit.
    for _ in range(50):
        price = local_volatility.price(forward + shift, strike + shift, guess, sign)
        above = local_volatility.price(forward + shift, strike + shift, guess * (1 + 1e-6), sign)
        step = np.clip(1e-6 * (target - price) / np.maximum(above - price, 1e-300), -0.5, 0.5)
        guess = guess * np.exp(step)
        if np.all(np.abs(step) < 1e-10):
            break
    return np.where(np.abs(step) < 1e-7, guess, np.nan)
