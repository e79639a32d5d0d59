"""The rate at which a product has a given price, such as a note's option-adjusted spread.

Each trial lays the product out again, trains its exercise rule again, and values it on the same paths. The answer's
standard error is the price's, over the slope of the price in the term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.pricing.closed_forms import black_value
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.product import BondQuote, Product
from lmmcli.simulation.estimates import check_finite

LOWEST = -0.5
HIGHEST = 2.0
"""The search keeps to rates between these two."""

CLOSE_ENOUGH = 0.2
"""A miss of this many standard errors counts as none. A rule that is trained again moves a price by about as much."""

BP = 1e-4


class Measured(NamedTuple):
    """A number and its standard error."""

    value: float
    std_error: float


class OutOfRange(Invalid):
    """No rate that is searched gives the target."""


class NoSlope(Invalid):
    """The price meets the target where it does not move with the rate, which is then not determined."""


def solve(
    product_at: Callable[[float], Product],
    target: float,
    valuer: Valuer,
    *,
    start: float,
    slope: float,
    quoted: Callable[[Product, Measured], Measured] = lambda product, price: price,
) -> Measured:
    """The rate x at which the price of `product_at(x)` is `target`.

    `slope` is a guess at d price / d x, of the right sign and better too steep than too flat. `quoted` turns today's
    value into the kind of price that the target is.
    """
    from scipy.optimize import brentq

    valuer = valuer.with_method(detail=False, boundary=False)

    def excess_at(rate: float) -> Measured:
        product = product_at(rate)
        price = quoted(product, _value_today(product, valuer))
        return Measured(price.value - target, price.std_error)

    search = _Search(excess_at, trials={})
    low, high = search.bracket(start, slope)
    rate = low if low == high else float(brentq(search.miss, low, high, xtol=1e-12))
    excess = search.excess(rate)
    found_slope = search.slope(rate)
    if np.sign(slope) * found_slope < 1e-6:
        raise NoSlope("the price does not move with the rate where it meets the target")
    return Measured(rate - excess.value / found_slope, excess.std_error / abs(found_slope))


def option_adjusted_spread(note_at: Callable[[float], Product], quote: BondQuote, valuer: Valuer) -> Measured:
    """The credit spread at which the model gives a note its market price. `quote` is at the note's own spread."""
    assert quote.market_price is not None
    slope = -quote.years_left  # as if its duration were its whole life
    try:
        return solve(note_at, quote.market_price, valuer, start=quote.credit_spread, slope=slope, quoted=clean_share)
    except OutOfRange:
        raise Invalid(f"no spread from {LOWEST:.0%} to {HIGHEST:.0%} gives `market_price`; check it") from None
    except NoSlope:
        raise Invalid(
            "the price does not move with the spread there, as the note is all but sure to be redeemed"
        ) from None


def clean_share(note: Product, today: Measured) -> Measured:
    """A note's clean price on its settlement date, as a share of its notional."""
    quote = note.bond_quote
    assert quote is not None
    return Measured(
        quote.clean_price(today.value) / quote.outstanding, today.std_error / (quote.discount * quote.outstanding)
    )


def _value_today(product: Product, valuer: Valuer) -> Measured:
    """A linear product is valued on the curves alone, which is exact."""
    if isinstance(product.closed_form, LinearTerms):
        price = black_value(product.closed_form, valuer.calibrated).price
        assert price is not None
        return Measured(price, 0.0)
    (valuation,) = valuer.value([product])
    check_finite(valuation.price)
    return Measured(float(valuation.price.value), float(valuation.price.error))


@dataclass(frozen=True)
class _Search:
    """The price's excess over its target, at each rate that is tried. No rate is valued twice."""

    excess_at: Callable[[float], Measured]
    trials: dict[float, Measured]

    def excess(self, rate: float) -> Measured:
        if rate not in self.trials:
            self.trials[rate] = self.excess_at(rate)
        return self.trials[rate]

    def miss(self, rate: float) -> float:
        excess, std_error = self.excess(rate)
        return 0.0 if abs(excess) <= CLOSE_ENOUGH * std_error + 1e-13 else excess

    def bracket(self, rate: float, slope: float) -> tuple[float, float]:
        """Two rates that hold the root. The first step is by `slope`, and later ones by secants, aiming beyond."""
        step = -self.miss(rate) / slope
        while self.miss(rate):
            following = float(np.clip(rate + step, LOWEST, HIGHEST))
            if following == rate:
                raise OutOfRange(f"no rate from {LOWEST:.0%} to {HIGHEST:.0%} gives the target")
            if self.miss(following) * self.miss(rate) < 0:
                return min(rate, following), max(rate, following)
            closed = 1 - self.miss(following) / self.miss(rate)  # the share of the miss that this step made up
            step *= min(1.1 * (1 - closed) / closed, 10.0) if closed > 0 else 10.0
            rate = following
        return rate, rate

    def slope(self, rate: float) -> float:
        """The secant to the nearest trial that is far enough to be clear of the noise, or else to a new one."""
        near = [other for other in self.trials if BP / 2 <= abs(other - rate) <= 10 * BP]
        other = min(near, key=lambda other: abs(other - rate), default=rate + BP)
        return (self.excess(other).value - self.excess(rate).value) / (other - rate)
