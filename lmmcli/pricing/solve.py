"""The value of a term at which a product has a given price: a par coupon, a strike, a note's option-adjusted spread.

Each trial lays the product out again, trains its exercise rule again, and values it on the same paths. The search runs
first on a few of the paths, so that two or three trials on all of them end it. The answer's standard error is the
price's, over the slope of the price in the term.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.pricing.closed_forms import black_value
from lmmcli.pricing.deal_figures import premium_values
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.product import BondQuote, Product
from lmmcli.simulation.estimates import check_finite

CLOSE_ENOUGH = 0.2
"""A miss of this many standard errors counts as none. A rule that is trained again moves a price by about as much."""

ROUGH_SHARE = 16
"""The first search takes one path in this many, but no fewer than the least below."""

LEAST_PATHS = 1024
LEAST_TRAINING_PATHS = 2048

MOST_STEPS = 16
"""The search for a bracket takes no more than this in each direction."""


class Measured(NamedTuple):
    """A number and its standard error."""

    value: float
    std_error: float


class Range(NamedTuple):
    """Where a term is searched."""

    start: float
    step: float  # a change that moves a price clear of its noise
    lowest: float
    highest: float


class OutOfRange(Invalid):
    """No value that is searched gives the target."""

    def __init__(self, values: list[float], excesses: list[float]) -> None:
        super().__init__("no value that was tried gives the target")
        self.values = min(values), max(values)
        self.excesses = min(excesses), max(excesses)  # of the prices that were reached, over the target


class NoSlope(Invalid):
    """The price meets the target where it does not move with the term, which is then not determined."""


def solve(
    product_at: Callable[[float], Product],
    excess: Callable[[Product, Measured], Measured],
    valuer: Valuer,
    searched: Range,
) -> Measured:
    """The x at which `product_at(x)` has the target price. `excess` takes today's value, and gives what is over."""
    valuer = valuer.with_method(detail=False, boundary=False)

    def search_on(paths: Valuer) -> Search:
        def excess_at(value: float) -> Measured:
            product = product_at(value)
            return excess(product, _value_today(product, paths))

        return Search(excess_at, searched)

    start, slope = searched.start, None
    rough = _on_fewer_paths(valuer)
    if rough is not None:
        with suppress(OutOfRange, NoSlope):  # which all the paths must confirm
            first, slope = search_on(rough).root(start, None)
            if not first.std_error and isinstance(product_at(first.value).closed_form, LinearTerms):
                return first
            start = first.value
    return search_on(valuer).root(start, slope)[0]


def option_adjusted_spread(note_at: Callable[[float], Product], quote: BondQuote, valuer: Valuer) -> Measured:
    """The credit spread at which the model gives a note its market price. `quote` is at the note's own spread."""
    searched = Range(quote.credit_spread, step=10e-4, lowest=-0.5, highest=2.0)

    def excess(note: Product, today: Measured) -> Measured:
        own = note.bond_quote
        assert own is not None and quote.market_price is not None
        clean = own.clean_price(today.value)
        return Measured(
            clean / own.outstanding - quote.market_price, today.std_error / (own.discount * own.outstanding)
        )

    try:
        return solve(note_at, excess, valuer, searched)
    except OutOfRange:
        raise Invalid(
            f"no spread from {searched.lowest:.0%} to {searched.highest:.0%} gives `market_price`; check it"
        ) from None
    except NoSlope:
        raise Invalid(
            "the price does not move with the spread there, as the note is all but sure to be redeemed"
        ) from None


def _on_fewer_paths(valuer: Valuer) -> Valuer | None:
    paths = max(valuer.settings.paths // ROUGH_SHARE, LEAST_PATHS)
    if 2 * paths > valuer.settings.paths:
        return None
    training = valuer.method.training_paths
    return valuer.moved(valuer.calibrated, replace(valuer.settings, paths=paths)).with_method(
        target_error=None, training_paths=min(training, max(training // ROUGH_SHARE, LEAST_TRAINING_PATHS))
    )


def _value_today(product: Product, valuer: Valuer) -> Measured:
    """A linear product is valued on the curves alone, which is exact."""
    if isinstance(product.closed_form, LinearTerms):
        price = black_value(product.closed_form, valuer.calibrated).price
        assert price is not None
        return Measured(price + float(premium_values(product, valuer.calibrated).sum()), 0.0)
    (valuation,) = valuer.value([product])
    check_finite(valuation.price)
    return Measured(float(valuation.price.value), float(valuation.price.error))


@dataclass(frozen=True)
class Search:
    """The price's excess over its target, at each value that is tried. None is valued twice."""

    excess_at: Callable[[float], Measured]
    searched: Range
    trials: dict[float, Measured] = field(default_factory=dict)

    def root(self, start: float, slope: float | None) -> tuple[Measured, float]:
        """The answer, and the slope there. A slope that is given, from a search on fewer paths, is trusted."""
        from scipy.optimize import brentq

        low, high = self.bracket(start, slope or self.slope(start))
        value = low if low == high else float(brentq(self.miss, low, high, xtol=1e-9 * self.searched.step))
        excess, std_error = self.excess(value)
        slope = slope or self.slope(value)
        change_in_a_step = abs(slope) * self.searched.step
        if change_in_a_step <= max(1e-9 * max(abs(trial.value) for trial in self.trials.values()), 1e-3 * std_error):
            raise NoSlope("the price does not move with it where it meets the target")
        if abs(excess) > max(2 * std_error, 1e-6 * change_in_a_step):
            raise Invalid(f"the price jumps across the target at {value:.6g}")
        return Measured(value - excess / slope, std_error / abs(slope)), slope

    def excess(self, value: float) -> Measured:
        if value not in self.trials:
            self.trials[value] = self.excess_at(value)
        return self.trials[value]

    def miss(self, value: float) -> float:
        excess, std_error = self.excess(value)
        return 0.0 if abs(excess) <= CLOSE_ENOUGH * std_error + 1e-13 else excess

    def can_try(self, value: float) -> bool:
        """Whether the deal can have this value, and a price with it."""
        with suppress(Invalid):
            return math.isfinite(self.excess(value).value)
        return False

    def bracket(self, start: float, slope: float) -> tuple[float, float]:
        """Two values that hold the root. It is sought the way that `slope` points, and then the other way."""
        if not self.miss(start):
            return start, start
        step = -self.miss(start) / slope if slope else 10 * self.searched.step
        most = 100 * self.searched.step  # where the price is nearly flat, its slope points far beyond the root
        step = float(np.clip(step, -most, most))
        for first_step in (step, -math.copysign(10 * self.searched.step, step)):
            if found := self._walk(start, first_step):
                return found
        raise OutOfRange(list(self.trials), [trial.value for trial in self.trials.values()])

    def _walk(self, value: float, step: float) -> tuple[float, float] | None:
        """Steps one way until the miss changes sign. Each is by the last secant, and aims a little beyond."""
        for _ in range(MOST_STEPS):
            following = float(np.clip(value + step, self.searched.lowest, self.searched.highest))
            if following == value:
                break
            if not self.can_try(following):
                step = (following - value) / 2
                continue
            if not self.miss(following):
                return following, following
            if self.miss(following) * self.miss(value) < 0:
                return min(value, following), max(value, following)
            closed = 1 - self.miss(following) / self.miss(value)  # the share of the miss that this step made up
            step = (following - value) * (min(1.1 * (1 - closed) / closed, 10.0) if closed > 0 else 10.0)
            value = following
        return None

    def slope(self, value: float) -> float:
        """The secant to the nearest trial that is far enough to be clear of the noise, or else to a new one."""
        step = self.searched.step
        own = self.excess(value).value
        near = [other for other in self.trials if step / 4 <= abs(other - value) <= 2 * step]
        other = min(near, key=lambda other: abs(other - value), default=value + step)
        if not self.can_try(other):
            other = value - step
        return (self.excess(other).value - own) / (other - value)
