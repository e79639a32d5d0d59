"""Swaps: a strike or a coupon against the index, or any legs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from lmmcli.errors import Invalid, Key, at_key
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import ByDate
from lmmcli.parsing import fields as f
from lmmcli.products.formula.ending import Ending, with_ending
from lmmcli.products.legs import MakeCoupon
from lmmcli.products.product import Product
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Direction, Owner, Side
from lmmcli.products.swaps import swap as swaps
from lmmcli.products.swaps import swaptions
from lmmcli.products.swaps.swap_leg import SwapLeg
from lmmcli.trades import terms as t
from lmmcli.trades.coupons import CouponTerms, FixedCoupon, FloatingCoupon, Rates, is_fixed, is_on_index
from lmmcli.trades.endings import MayEnd, coupons_by_key
from lmmcli.trades.exercise import ExerciseBlock
from lmmcli.trades.legs import INDEX_KEYS, LEG_KEYS, LegBlock, LegKeys, Notionals, leg_keys, refuse
from lmmcli.trades.phases import Coupons, CouponsByDate, LegByDate, coupons_maker, every_coupon

_AGAINST_INDEX = frozenset({"side", "strike", "coupon", "spread", "in_arrears", "fixed_leg", "floating_leg"})
_THE_INDEX = FloatingCoupon.model_construct()


def _coupon_leg(
    resolver: t.Resolver, deal: t.DealWithPeriods, block: LegKeys, coupon: CouponsByDate | None
) -> LegByDate:
    """What a swap says of an index is for its legs on one. A coupon that is not fixed has a floating leg's defaults."""
    dates = resolver.domestic.dates

    def with_defaults(leg: Leg, coupon: CouponTerms | None) -> Leg:
        return dates.fixed_leg(leg) if is_fixed(coupon) else dates.floating_leg(leg)

    return LegByDate(resolver, shared=leg_keys(deal), own=block, coupon=coupon, with_defaults=with_defaults)


def _index_leg(resolver: t.Resolver, deal: t.DealWithPeriods, block: LegKeys) -> LegByDate:
    """The floating leg of a swap with a `side`, whose own `frequency` and `day_count` are the other leg's."""
    leg = _coupon_leg(resolver, deal, block, _THE_INDEX)
    return replace(leg, shared=leg_keys(deal, LEG_KEYS - {"frequency", "day_count"}))


class SwapTerms(t.DealWithPeriods):
    """`frequency` and `day_count` are the fixed leg's. The other terms of a leg that are given here are both legs'."""

    spread: Rates = 0.0
    """Over the index."""
    fixed_leg: LegBlock | None = None
    floating_leg: LegBlock | None = None

    def schedules(
        self, resolver: t.Resolver, start: float | None = None, coupon: CouponsByDate | None = None
    ) -> tuple[Schedule, Schedule]:
        """The fixed or coupon leg's schedule and the floating leg's; from the deal's own start, unless one is given."""
        fixed = _coupon_leg(resolver, self, leg_keys(self.fixed_leg), coupon)
        floating = _index_leg(resolver, self, leg_keys(self.floating_leg))
        with _put_to(self.fixed_leg, "fixed_leg"):
            lead = fixed.first
        with _put_to(self.floating_leg, "floating_leg"):
            if floating.first.dates and not lead.dates:
                lead = floating.first
        span = self.span(resolver, lead) if start is None else (start, self.end_after(start, resolver, lead))
        with _put_to(self.fixed_leg, "fixed_leg"):
            fixed_schedule = fixed.schedule(*span)
        with _put_to(self.floating_leg, "floating_leg"):
            return fixed_schedule, floating.schedule(*span)

    def against_index(
        self, schedules: tuple[Schedule, Schedule], notional: float | Mapping[f.Stamp, float], side: str
    ) -> swaps.ResolvedSwap:
        """The swap of a strike of zero for the index plus the spread."""
        return swaps.ResolvedSwap.against_index(
            *schedules, notional=f.by_date(notional), side=Side[side.upper()], index=self.index_plus_spread()
        )

    def index_plus_spread(self, in_arrears: bool = False) -> MakeCoupon:
        make = swaps.index_plus(f.by_date(self.spread), in_arrears)

        def located(schedule: Schedule) -> Coupon | Fixed:
            with _put_to(self.floating_leg, "floating_leg"):
                return make(schedule)

        return located


@contextmanager
def _put_to(block: LegBlock | None, key: str) -> Iterator[None]:
    """A fault in a term is put to the leg's own block, if that gives the term."""
    try:
        yield
    except Invalid as error:
        if error.key and error.key[0] in leg_keys(block):
            error.key = (key, *error.key)
        raise


def struck(swap: swaps.ResolvedSwap, given: Any) -> tuple[swaps.ResolvedSwap, ByDate]:
    """The swap at a strike, which may be given from the money; and that strike."""
    strike = t.resolved_strike(given, swap.par_rate)
    return swap.paying(swaps.fixed_at(strike)), strike


class SwapLegBlock(t.Dated):
    """One of a swap's `legs`. What it leaves out is the swap's."""

    side: Annotated[Literal["pay", "receive"], f.Words]
    coupon: Coupons
    notional: Notionals | None = None

    def build(self, resolver: t.Resolver, swap: "AnySwap", place: int) -> SwapLeg:
        notional = self.notional or swap.notional
        if notional is None:
            raise Invalid(
                "this key is missing; add it here, or on the swap for all its legs", "notional", code="missing-key"
            )
        leg = _coupon_leg(resolver, swap, leg_keys(self), self.coupon)
        schedule = leg.schedule(*self.span(resolver, leg.first, default=swap))
        return SwapLeg(
            name=f"leg {place + 1}",
            schedule=schedule.while_outstanding(f.by_date(notional)),
            notional=f.by_date(notional),
            make_coupon=coupons_maker(self.coupon, notional),
            direction=Direction[self.side.upper()],
            key=("legs", place),
        )


class AnySwap(SwapTerms):
    """The terms of a swap, or of the one that an option enters."""

    notional: Notionals | None = None
    side: t.PayerOrReceiver | None = None
    """A payer pays the strike or the coupon, and receives the index."""
    strike: t.Strike | None = None
    coupon: Coupons | None = None
    """In place of a strike. One that is not fixed takes its default conventions from the market's floating leg."""
    in_arrears: f.Flag = False
    """Whether the floating leg fixes in arrears."""
    legs: Annotated[list[SwapLegBlock], Field(min_length=1, max_length=20)] | None = None
    """In place of `side` and a strike or a coupon: any legs, each with its own side, coupon and terms."""

    def swap(self, resolver: t.Resolver, start: float | None = None) -> tuple[swaps.ResolvedSwap, ByDate | None]:
        """The swap, and its strike if it has one; from the deal's own start, unless one is given."""
        if self.legs is None:
            return self._of_two_legs(resolver, start)
        dated = self if start is None else self.model_copy(update={"start": resolver.domestic.clock.when(start)})
        return dated._of_legs(resolver, self.legs), None

    @property
    def has_start(self) -> bool:
        return any(block.start is not None or block.dates for block in (self, *(self.legs or ())))

    def _of_two_legs(self, resolver: t.Resolver, start: float | None) -> tuple[swaps.ResolvedSwap, ByDate | None]:
        if self.side is None or self.notional is None:
            raise Invalid(
                "this key is missing; add it", "side" if self.side is None else "notional", code="missing-key"
            )
        if self.strike is None and self.coupon is None:
            raise Invalid("this key is missing; give either `strike` or `coupon`", "strike", code="missing-key")
        if self.strike is not None and self.coupon is not None:
            raise Invalid("give either `strike` or `coupon`")
        swap = self.against_index(self.schedules(resolver, start, self.coupon), self.notional, self.side)
        strike = None
        if self.coupon is None:
            swap, strike = struck(swap, self.strike)
        else:
            name = "fixed" if all(map(is_fixed, every_coupon(self.coupon))) else "coupon"
            swap = swap.paying(coupons_maker(self.coupon, self.notional), name)
        if self.in_arrears:
            in_arrears = replace(swap.floating, make_coupon=self.index_plus_spread(in_arrears=True))
            swap = swaps.ResolvedSwap([swap.lead, in_arrears])
        return swap, strike

    def _of_legs(self, resolver: t.Resolver, blocks: list[SwapLegBlock]) -> swaps.ResolvedSwap:
        given = {key: value for key, value in self.keys_given().items() if key in self.model_fields_set}
        refuse(given, _AGAINST_INDEX, "with `legs`, each leg has its own side, coupon and terms; leave this out")
        if not any(is_on_index(coupon) for block in blocks for coupon in every_coupon(block.coupon)):
            refuse(leg_keys(self), INDEX_KEYS, "no leg is set from an index; give this on its leg, or leave it out")
        legs = []
        for place, block in enumerate(blocks):
            with at_key("legs", place):
                legs.append(block.build(resolver, self, place))
        return swaps.ResolvedSwap.of_legs(legs, is_held=isinstance(self, Swap))


class Swap(AnySwap, MayEnd):
    type: Annotated[Literal["swap", "cancellable_swap"], f.Words] = "swap"
    exercise: ExerciseBlock | None = None
    """When a cancellable swap can be ended."""
    cancelled_by: Annotated[Literal["holder", "counterparty"], f.Words] = "holder"

    @model_validator(mode="before")
    @classmethod
    def _typed_by_its_right(cls, block: Any) -> Any:
        """A program need not give the `type`."""
        return {"type": "cancellable_swap"} | block if isinstance(block, dict) and block.get("exercise") else block

    def product(self, resolver: t.Resolver) -> Product:
        if (self.type == "swap") != (self.exercise is None):
            raise Invalid("`exercise` and `type: cancellable_swap` go together; give both or neither")
        if self.exercise is None and "cancelled_by" in self.model_fields_set:
            raise Invalid("this is for `type: cancellable_swap`; change the type, or leave it out", "cancelled_by")
        swap, strike = self.swap(resolver)
        if ending := self._ending(swap):
            ended = replace(swap, legs=[replace(leg, schedule=ending.cut(leg.schedule)) for leg in swap.legs])
            swap = replace(
                swap, legs=[replace(leg, make_coupon=ending.surviving(leg.make_coupon)) for leg in swap.legs]
            )
        if self.exercise is None:
            product = swaps.plain_swap(swap)
        else:
            with at_key("exercise"):
                exercise = self.exercise.resolve(resolver)
            product = swaptions.cancellable(swap, exercise, Owner[self.cancelled_by.upper()])
        if ending and resolver.record.exercised is None and ending.leaves_no_choice(product):
            product = swaps.plain_swap(swaps.ResolvedSwap([leg for leg in ended.legs if len(leg.schedule.live)]))
        elif ending:
            product = with_ending(product, ending)
        return t.with_strike(product, strike)

    @property
    def _judged_place(self) -> int:
        """`ends_when` is judged on the first leg whose coupon is neither fixed nor floating, or else on the first."""
        for place, block in enumerate(self.legs or ()):
            if not all(isinstance(each, FixedCoupon | FloatingCoupon) for each in every_coupon(block.coupon)):
                return place
        return 0

    @property
    def judged_coupons(self) -> dict[Key, CouponTerms]:
        if self.legs is None:
            return coupons_by_key(self.coupon)
        return coupons_by_key(self.legs[self._judged_place].coupon, "legs", self._judged_place)

    def _ending(self, swap: swaps.ResolvedSwap) -> Ending | None:
        """Where the judged leg is on no index, the condition's `index` is that of the first leg that is."""
        if self.ends_when is None or not any(len(leg.schedule.live) for leg in swap.legs):
            return None
        block: LegBlock | None = self.fixed_leg
        of_index = leg_keys(self.floating_leg)
        if self.legs:
            block = self.legs[self._judged_place]
            on_index = [
                {**leg_keys(leg), **leg_keys(coupon)}
                for leg in (block, *self.legs)
                for coupon in every_coupon(leg.coupon)
                if is_on_index(coupon)
            ]
            of_index = on_index[0] if on_index else {}
        elif any(map(is_on_index, every_coupon(self.coupon))):
            of_index = {}
        leg = swap.legs[self._judged_place]

        def make_coupon(schedule: Schedule) -> Coupon | Fixed:
            return replace(leg, schedule=schedule).coupon

        return self.ending(leg.schedule, make_coupon, leg_keys(block), {**leg_keys(self), **of_index})
