"""The option-adjusted spread: the credit spread at which the model gives a note its market price.

Each trial spread lays the note out again, trains its exercise rule again, and values it on the same paths. The spread's
standard error is the price's, over the slope of the price in the spread.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.products.bond_quote import BondQuote
from lmmcli.products.product import Product

LOWEST = -0.5
HIGHEST = 2.0
"""The spreads that are searched."""

CLOSE_ENOUGH = 0.2
"""Standard errors of the price. A rule that is trained again moves it by about that much, so there is no exact root."""

BP = 1e-4


@dataclass(frozen=True)
class Oas:
    spread: float
    std_error: float


@dataclass(frozen=True)
class Trial:
    """A note at one spread. Both figures are shares of its notional."""

    excess: float  # its clean price, less the market's
    std_error: float

    @staticmethod
    def of(quote: BondQuote, market_price: float, value: float, std_error: float) -> "Trial":
        excess = quote.clean_price(value) / quote.outstanding - market_price
        return Trial(excess, std_error / (quote.discount * quote.outstanding))

    @property
    def is_close(self) -> bool:
        return abs(self.excess) <= CLOSE_ENOUGH * self.std_error + 1e-13


@dataclass
class OasSearch:
    """The search for one note's spread. It values no spread twice."""

    quote: BondQuote  # at the deal's own credit spread
    at_spread: Callable[[float], Product]
    value: Callable[[Product], tuple[float, float]]  # today's, with its standard error
    trials: dict[float, Trial] = field(default_factory=dict)

    def solve(self) -> Oas:
        """Raises `Invalid` if no spread gives the market's price."""
        from scipy.optimize import brentq

        low, high = self._bracket()
        spread = low if low == high else float(brentq(self._miss, low, high, xtol=1e-12))
        trial = self._trial(spread)
        slope = self._slope(spread)
        if slope > -1e-6:
            raise Invalid("the price does not move with the spread there, as the note is all but sure to be redeemed")
        return Oas(spread - trial.excess / slope, trial.std_error / -slope)

    def _trial(self, spread: float) -> Trial:
        if spread not in self.trials:
            product = self.at_spread(spread)
            assert product.bond_quote is not None and self.quote.market_price is not None
            self.trials[spread] = Trial.of(product.bond_quote, self.quote.market_price, *self.value(product))
        return self.trials[spread]

    def _miss(self, spread: float) -> float:
        trial = self._trial(spread)
        return 0.0 if trial.is_close else trial.excess

    def _bracket(self) -> tuple[float, float]:
        """Step as if the note's duration were its whole life, which falls short; then by secants, aiming beyond."""
        spread = self.quote.credit_spread
        step = self._miss(spread) / self.quote.years_left
        while self._miss(spread):
            following = float(np.clip(spread + step, LOWEST, HIGHEST))
            if following == spread:
                raise Invalid(f"no spread from {LOWEST:.0%} to {HIGHEST:.0%} gives `market_price`; check it")
            if self._miss(following) * self._miss(spread) < 0:
                return min(spread, following), max(spread, following)
            closed = 1 - self._miss(following) / self._miss(spread)  # the share of the miss that this step made up
            step *= min(1.1 * (1 - closed) / closed, 10.0) if closed > 0 else 10.0
            spread = following
        return spread, spread

    def _slope(self, spread: float) -> float:
        """To the nearest trial that is far enough to be clear of the noise, or else to a new one."""
        near = [other for other in self.trials if BP / 2 <= abs(other - spread) <= 10 * BP]
        other = min(near, key=lambda other: abs(other - spread), default=spread + BP)
        return (self._trial(other).excess - self._trial(spread).excess) / (other - spread)
