"""Notes: plain, callable, puttable or with a target."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from lmmcli.errors import Invalid, Key, at_key
from lmmcli.market.dates.clock import DatedClock
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import quoted, split_unit
from lmmcli.products.bonds import notes
from lmmcli.products.bonds import settlement as bond_settlement
from lmmcli.products.bonds.credit import issuer_spread, moving_with
from lmmcli.products.bonds.redeemable import as_redeemed, open_redemptions, redeemable
from lmmcli.products.bonds.target import target_redemption
from lmmcli.products.exercise_record import ExerciseRecord
from lmmcli.products.formula.ending import with_ending
from lmmcli.products.product import Product
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Owner
from lmmcli.trades import terms as t
from lmmcli.trades.coupons import CouponTerms, is_fixed, is_on_index
from lmmcli.trades.endings import MayEnd, coupons_by_key
from lmmcli.trades.exercise import CallBlock, Price
from lmmcli.trades.legs import FIXING_KEYS, INDEX_KEYS, LEG_KEYS, Days, LegKeys, leg_keys
from lmmcli.trades.phases import Coupons, LegByDate, coupons_maker, every_coupon


def _percent(text: str, _: Any) -> float:
    """98.5, 98.5% and 98-16 are the same price, which is returned as a share."""
    if ticks := re.fullmatch(r"([1-9][0-9]{1,2})-([0-2][0-9]|3[01])(\+?)", text.strip()):  # 32nds, and half of one
        return (int(ticks[1]) + (int(ticks[2]) + len(ticks[3]) / 2) / 32) / 100
    number, unit = split_unit(text)
    if unit == "bp" or not 0 < number < 1000:
        raise Invalid(f"{quoted(text)} is no price in percent of the notional; give one such as 98.5")
    if unit is None and number <= 3:
        raise Invalid(f"{quoted(text)} is in percent here; write {100 * number:g}, or {number:g}% if that is meant")
    return number / 100


def _spread_or_name(text: str, context: f.Context) -> float | str:
    """A name starts with a letter, or has a word in it. A number that is not finite is refused as any rate is."""
    is_name = re.match(r"\s*[^\W\d]|.*[^\W\d]{4}", text) and f.word(text).lstrip("+_") not in ("nan", "inf", "infinity")
    return text.strip() if is_name else f.rate(text, context)


Spread = Annotated[
    Annotated[float | str, f.Parsed(_spread_or_name), f.ONE] | Annotated[f.ByTime[f.Rate], f.MAPPING],
    f.shapes("a spread, a mapping from date to spread, or the name of one of the market's `credit_curves`"),
]


class AnyNote(t.DealWithNotional):
    coupon: Coupons
    credit_spread: Spread = 0.0
    """The issuer's, continuously compounded, over the discount curve: one, by date, or a name in `credit_curves`."""
    convention: Annotated[Literal["bond", "swap"], f.Words] | None = None
    """`bond` is unadjusted accrual, and payment on the following business day with no lag. `swap` is the market's."""
    settlement_lag: Days | None = None
    """Business days from today to the date of its clean price, accrued interest and yields."""
    market_price: Annotated[float, f.Parsed(_percent)] | None = None  # given in percent, and held as a share
    """The clean price, in percent of the notional outstanding. It gives the OAS and the yields."""

    @property
    def unquoted(self) -> Self:
        """The note with no market price and no premium, for the same settlement date."""
        return self.replace(market_price=None, premium=None, settlement_lag=self.settlement_lag or 0)

    @property
    def is_quoted(self) -> bool:
        return self.settlement_lag is not None or self.market_price is not None

    @property
    def _coupons_keys(self) -> LegKeys:
        return leg_keys(self)

    def note(self, resolver: t.Resolver) -> notes.ResolvedNote:
        leg = LegByDate(
            resolver,
            shared=self._defaults(resolver),
            own=self._coupons_keys,
            coupon=self.coupon,
            with_defaults=lambda leg, _: resolver.domestic.dates.index_leg(leg),
        )
        schedule = leg.schedule(*self.span(resolver, leg.first)).while_outstanding(f.by_date(self.notional))
        if len(schedule.live):
            self._warn_of_conventions(schedule)
        return notes.ResolvedNote(
            schedule=schedule,
            notional=f.by_date(self.notional),
            make_coupon=coupons_maker(self.coupon, self.notional),
            credit_spread=issuer_spread(self.credit_spread, schedule),
            settlement=bond_settlement.settlement_day(schedule, self.settlement_lag or 0) if self.is_quoted else None,
        )

    def resolve(self, markets: t.Markets, record: ExerciseRecord | None = None) -> Product:
        product = super().resolve(markets, record)
        is_named = isinstance(self.credit_spread, str)
        return moving_with(product, markets.domestic, str(self.credit_spread)) if is_named else product

    def _defaults(self, resolver: t.Resolver) -> LegKeys:
        if self.convention != "bond" or not isinstance(resolver.domestic.clock, DatedClock):
            return {}
        return {"accrual_dates": "unadjusted", "business_day": "following", "payment_lag": 0}

    def _warn_of_conventions(self, schedule: Schedule) -> None:
        leg = schedule.leg
        index = schedule.market.dates.index_of(leg)
        if self.convention is None and leg.payment_lag is None and index.payment_lag:
            schedule.warn(
                "note-terms-assumed",
                f"this note takes the swap market's payment lag of {index.payment_lag} and its adjusted accrual "
                "dates, as few bonds do; give `convention: bond`, or `convention: swap` to confirm",
            )
        has_fixed_rate = any(map(is_fixed, every_coupon(self.coupon)))
        if self.convention == "bond" and has_fixed_rate and isinstance(schedule.clock, DatedClock):
            if self.day_count is None:
                schedule.warn(
                    "note-terms-assumed",
                    f"this bond takes the index's day count, {index.day_count}; give its own `day_count`",
                )
            if self.frequency is None and self.dates is None and leg.frequency:
                schedule.warn(
                    "note-terms-assumed",
                    f"this bond pays every {leg.frequency}, as the index does; give its own `frequency`",
                )


class Note(AnyNote, MayEnd):
    type: Annotated[Literal["note", "callable_note", "puttable_note"], f.Words] = "note"
    redemption: Price = 1.0
    call: CallBlock | None = None
    put: CallBlock | None = None

    @model_validator(mode="before")
    @classmethod
    def _typed_by_its_right(cls, block: Any) -> Any:
        """A program need not give the `type`, but to `replace` a right it must."""
        if isinstance(block, dict) and (block.get("call") or block.get("put")):
            return {"type": "callable_note" if block.get("call") else "puttable_note"} | block
        return block

    @property
    def judged_coupons(self) -> dict[Key, CouponTerms]:
        return coupons_by_key(self.coupon)

    @property
    def _coupons_keys(self) -> LegKeys:
        """What the note says of an index may be for `ends_when` alone."""
        coupons = every_coupon(self.coupon)
        if not self.ends_on_the_index or any(map(is_on_index, coupons)):
            return leg_keys(self)
        return leg_keys(self, LEG_KEYS - (INDEX_KEYS if all(map(is_fixed, coupons)) else INDEX_KEYS - FIXING_KEYS))

    def product(self, resolver: t.Resolver) -> Product:
        has_call = self.call is not None
        has_put = self.put is not None
        if has_call != (self.type == "callable_note") or has_put != (self.type == "puttable_note"):
            raise Invalid(
                "a callable_note needs `call`, a puttable_note `put`, and a note neither; change `type` or the key"
            )
        note = replace(self.note(resolver), redemption=self.redemption)
        own = self._coupons_keys
        index_keys = {key: value for key, value in leg_keys(self).items() if key not in own}
        ending = self.ending(note.schedule, note.make_coupon, own, index_keys) if len(note.schedule.live) else None
        if ending:
            ended = replace(note, redemption=1.0, schedule=ending.cut(note.schedule))
            note = replace(note, make_coupon=ending.surviving(note.make_coupon), ending=ending)
        block = self.call or self.put
        calls = None
        if block is None:
            product = notes.plain_note(note)
        else:
            with at_key("call" if has_call else "put"):
                exercise = block.resolve(resolver)
            product = redeemable(note, exercise, Owner.COUNTERPARTY if has_call else Owner.HOLDER)
            if resolver.record.exercised is not None:
                note = as_redeemed(note, exercise, Owner.COUNTERPARTY if has_call else Owner.HOLDER)
            elif has_call and self.market_price is not None:
                calls = open_redemptions(replace(note, credit_spread=0.0), exercise, Owner.COUNTERPARTY)
        if ending and resolver.record.exercised is None and ending.leaves_no_choice(product):
            note, product, calls = ended, notes.plain_note(ended), None
        elif ending:
            product = with_ending(product, ending)
        if not self.is_quoted:
            return product
        return bond_settlement.quoted(
            product, note, market_price=self.market_price, fx_spot=resolver.spot, has_yield=True, calls=calls
        )


class TargetRedemptionNote(AnyNote):
    """Redeems at par with the coupon that takes the sum of its coupons to the target, which is cut to fit."""

    type: Annotated[Literal["target_redemption_note"], f.Words] = "target_redemption_note"
    notional: f.Positive
    target: Annotated[f.Share, f.within(0, f.INFINITY, "(]")]
    guaranteed: f.Flag = False
    """Whether any shortfall is paid at the end."""

    def product(self, resolver: t.Resolver) -> Product:
        note = self.note(resolver)
        product = target_redemption(note, self.target, self.guaranteed)
        if not self.is_quoted:
            return product
        return bond_settlement.quoted(
            product, note, market_price=self.market_price, fx_spot=resolver.spot, has_yield=False, calls=None
        )
