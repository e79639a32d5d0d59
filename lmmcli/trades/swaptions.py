"""Swaptions, European and Bermudan."""

from typing import Annotated, Literal

from pydantic import Field

from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME
from lmmcli.parsing import fields as f
from lmmcli.products.product import Product, collateralized_cash
from lmmcli.products.swaps import swap as swaps
from lmmcli.products.swaps import swaptions
from lmmcli.trades import terms as t
from lmmcli.trades.exercise import ExerciseBlock, Fee, Notice, exercise_terms
from lmmcli.trades.swaps import VanillaTerms, struck

Settlement = Annotated[Literal["physical", "cash", "collateralized_cash"], f.Words]


class Swaption(VanillaTerms):
    """A European option to enter a swap."""

    type: Annotated[Literal["swaption"], f.Words] = "swaption"
    expiry: f.Time | None = None
    """In place of `start`: a date, or a tenor from today. The swap starts a spot lag later."""
    notice: Notice | None = None
    """From expiry to `start`; by default the spot lag."""
    fee: Fee = 0.0
    settlement: Settlement = "physical"
    """`cash` discounts at the swap rate itself (par yield); collateralized cash is worth the same as physical."""

    def product(self, resolver: t.Resolver) -> Product:
        expiry_day = None
        start = None
        if self.expiry is not None:
            if self.notice is not None:
                raise Invalid("`expiry` says when the decision falls; leave this out", "notice")
            clock = resolver.domestic.clock.on_calendar(self.calendar)
            with at_key("expiry"):
                expiry_day = clock.expiry(self.expiry)
                if self.start is None and self.dates is None:
                    start = clock.spot_after(expiry_day)
        swap, strike = struck(self.swap(resolver, start), self.strike)
        if expiry_day is not None and expiry_day > swap.start + SAME:
            raise Invalid("this is after the swap's start; move it earlier, or leave `start` out", "expiry")
        exercise = exercise_terms(self.notice, self.fee, resolver)
        product = swaptions.european(swap, exercise, cash=self.settlement == "cash", expiry_day=expiry_day)
        if self.settlement == "collateralized_cash":
            product = collateralized_cash(product)
        return t.with_strike(product, strike)


class BermudanSwaption(VanillaTerms):
    """Co-terminal from `start` to `end`; or, with `tenor` and no start, a new swap of that length at each exercise."""

    type: Annotated[Literal["bermudan_swaption"], f.Words] = "bermudan_swaption"
    exercise: ExerciseBlock = Field(default_factory=ExerciseBlock)
    """By default, the start of each period."""
    settlement: Settlement = "physical"
    """The choices are those of a swaption."""

    def product(self, resolver: t.Resolver) -> Product:
        option = self._option(resolver)
        return collateralized_cash(option) if self.settlement == "collateralized_cash" else option

    def _option(self, resolver: t.Resolver) -> Product:
        with at_key("exercise"):
            exercise = self.exercise.resolve(resolver)
        cash = self.settlement == "cash"
        if self.start is not None or self.end is not None or self.tenor is None or self.dates:
            swap, strike = struck(self.swap(resolver), self.strike)
            return t.with_strike(swaptions.bermudan(swap, exercise, cash), strike)
        clock = resolver.domestic.dates.accrual_clock(self.leg())
        with at_key("exercise"):
            points = exercise.points(clock, None, from_start=True, usual_notice=clock.conventions.spot_lag)
        _, strike = struck(self.swap(resolver, points[0]), self.strike)
        product = swaptions.fixed_tenor_bermudan(
            lambda start: self.swap(resolver, start).paying(swaps.fixed_at(strike)), points, exercise, cash
        )
        return t.with_strike(product, strike)
