"""Swaptions, European and Bermudan."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator
from pydantic_core import PydanticKnownError

from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import ByDate
from lmmcli.parsing import fields as f
from lmmcli.products.exercise.dates import ExerciseTerms
from lmmcli.products.product import Product, collateralized_cash
from lmmcli.products.swaps import exercised, swaptions
from lmmcli.products.swaps.swap import CashAnnuity, ResolvedSwap
from lmmcli.trades import terms as t
from lmmcli.trades.exercise import ExerciseBlock, Fee, Notice, exercise_terms
from lmmcli.trades.legs import BY_DATE_KEYS, LEG_KEYS, leg_keys, leg_of
from lmmcli.trades.swaps import AnySwap

Settlement = Annotated[Literal["physical", "cash", "collateralized_cash"], f.Words]


def _settled(option: Product, settlement: str) -> Product:
    if settlement != "collateralized_cash":
        return option
    if option.exercise_right and option.exercise_right.gains is None:
        message = "only a model gives the cash that these coupons are worth; use `physical`, which has the same price"
        raise Invalid(message, "settlement", code="not-supported")
    return collateralized_cash(option)


_MISSING = object()


class _OnSwap(AnySwap):
    settlement: Settlement = "physical"
    """`cash` discounts at the swap rate itself (par yield); collateralized cash is worth the same as physical."""
    settlement_amount: f.Number | None = None
    """Once it is `exercised` for cash: the amount agreed, to the holder and before any fee."""
    cash_annuity: Annotated[CashAnnuity, f.Words] | None = None
    """How `cash` counts a period: in whole `months` (the default), or in the fixed leg's `day_count`."""

    def swap(self, resolver: t.Resolver, start: float | None = None) -> tuple[ResolvedSwap, ByDate | None]:
        if self.cash_annuity and self.settlement != "cash":
            raise Invalid("this is for `settlement: cash`; leave it out", "cash_annuity")
        swap, strike = super().swap(resolver, start)
        return replace(swap, cash_annuity=self.cash_annuity), strike

    def _settling(self, exercise: ExerciseTerms) -> ExerciseTerms:
        if self.settlement_amount is not None and (self.settlement == "physical" or self.exercised is None):
            raise Invalid("this is for a deal that was `exercised` for cash; leave it out", "settlement_amount")
        return replace(exercise, settlement=self.settlement, settlement_amount=self.settlement_amount)

    @model_validator(mode="before")
    @classmethod
    def _mark_what_is_missing(cls, block: Any) -> Any:
        """Without `legs` these keys are needed, and each is then reported with the deal's other faults."""
        if not isinstance(block, dict):
            return block
        given = {f.word(key) for key, value in block.items() if value is not None}
        needed = (
            () if "legs" in given else ("notional", "side") if "coupon" in given else ("notional", "side", "strike")
        )
        missing = [key for key in needed if key not in given]
        return {key: value for key, value in block.items() if f.word(key) not in missing} | dict.fromkeys(
            missing, _MISSING
        )

    @field_validator("notional", "side", "strike", mode="before")
    @classmethod
    def _refuse_what_is_missing(cls, value: Any) -> Any:
        if value is _MISSING:
            raise PydanticKnownError("missing")
        return value


class Swaption(_OnSwap):
    """A European option to enter a swap."""

    type: Annotated[Literal["swaption"], f.Words] = "swaption"
    side: Annotated[Literal["payer", "receiver", "straddle"], f.Words] | None = None  # type: ignore[assignment]
    """A straddle is the payer's option and the receiver's."""
    expiry: f.Time | None = None
    """In place of `start`: a date, or a tenor from today. The swap starts a spot lag later."""
    notice: Notice | None = None
    """From expiry to `start`; by default the spot lag."""
    fee: Fee = 0.0

    def product(self, resolver: t.Resolver) -> Product:
        if self.side != "straddle":
            return self._option(resolver)
        payer, receiver = (self.model_copy(update={"side": side})._option(resolver) for side in ("payer", "receiver"))
        if resolver.record.exercised is None:
            return swaptions.straddle(payer, receiver)
        if self.settlement == "physical" and not resolver.record.is_supposed:
            raise Invalid("an exercised straddle is the swap that was entered; give `payer` or `receiver`", "side")
        return exercised.side_in_the_money(payer, receiver, resolver.domestic.curves)

    def _option(self, resolver: t.Resolver) -> Product:
        expiry_day = None
        start = None
        if self.expiry is not None:
            if self.notice is not None:
                raise Invalid("`expiry` says when the decision falls; leave this out", "notice")
            clock = resolver.domestic.clock.on_calendar(self.calendar)
            with at_key("expiry"):
                expiry_day = clock.expiry(self.expiry)
                if not self.has_start:
                    start = clock.spot_after(expiry_day)
        swap, strike = self.swap(resolver, start)
        if expiry_day is not None and expiry_day > swap.start + SAME:
            raise Invalid("this is after the swap's start; move it earlier, or leave `start` out", "expiry")
        exercise = self._settling(exercise_terms(self.notice, self.fee, resolver))
        product = swaptions.european(swap, exercise, cash=self.settlement == "cash", expiry_day=expiry_day)
        return t.with_strike(_settled(product, self.settlement), strike)


class BermudanSwaption(_OnSwap):
    """Co-terminal from `start` to `end`; or, with `tenor` and no start, a new swap of that length at each exercise."""

    type: Annotated[Literal["bermudan_swaption"], f.Words] = "bermudan_swaption"
    exercise: ExerciseBlock = Field(default_factory=ExerciseBlock)
    """By default, the start of each period."""

    def product(self, resolver: t.Resolver) -> Product:
        return _settled(self._option(resolver), self.settlement)

    def _option(self, resolver: t.Resolver) -> Product:
        with at_key("exercise"):
            exercise = self.exercise.resolve(resolver)
        exercise = self._settling(exercise)
        cash = self.settlement == "cash"
        if self.has_start or self.end is not None or self.tenor is None:
            swap, strike = self.swap(resolver)
            return t.with_strike(swaptions.bermudan(swap, exercise, cash), strike)
        clock = resolver.domestic.dates.accrual_clock(leg_of(leg_keys(self, LEG_KEYS - {*BY_DATE_KEYS})))
        with at_key("exercise"):
            points = exercise.points(clock, None, from_start=True, usual_notice=clock.conventions.spot_lag)
        _, strike = self.swap(resolver, points[0])
        struck = self.model_copy(update={"strike": strike}) if isinstance(strike, float) else self
        product = swaptions.fixed_tenor_bermudan(lambda start: struck.swap(resolver, start)[0], points, exercise, cash)
        return t.with_strike(product, strike)
