"""Each kind of deal, and the product it resolves to."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from lmmcli.errors import Invalid, under
from lmmcli.files.schemas import fields as f
from lmmcli.files.schemas import terms as t
from lmmcli.files.schemas.coupons import AnyCoupon, Rates, column, own_fixings
from lmmcli.market.schedule import ByDate
from lmmcli.products import caps, coupons, fx, indexes, notes, swaps
from lmmcli.products.base import FxOptionTerms, Product, expired
from lmmcli.products.legs import Schedule

Side = Annotated[Literal["payer", "receiver"], f.Words]
Option = Annotated[Literal["call", "put"], f.Words]


class _Strip(t.Notional):
    strike: t.Strike

    def on(self, index: indexes.Index, schedule: Schedule, sign: float, payout: ByDate | None = None) -> Product:
        notional = f.by_date(self.notional)
        strike = t.resolved_strike(self.strike, lambda: caps.par_strike(schedule, notional, index))
        return t.with_strike(caps.cap(schedule, notional, index, strike, sign, payout), strike)


class Cap(_Strip):
    type: Annotated[Literal["cap", "floor"], f.Words]
    in_arrears: f.Flag = False

    def build(self, markets: t.Markets) -> Product:
        schedule = self.schedule(markets)
        return self.on(schedule.index(self.in_arrears), schedule, 1.0 if self.type == "cap" else -1.0)


class DigitalCap(_Strip):
    type: Annotated[Literal["digital_cap", "digital_floor"], f.Words]
    payout: Rates
    """The rate a year paid for a period that fixes beyond the strike."""

    def build(self, markets: t.Markets) -> Product:
        schedule = self.schedule(markets)
        return self.on(schedule.index(), schedule, 1.0 if self.type == "digital_cap" else -1.0, f.by_date(self.payout))


class CmsCap(_Strip):
    type: Annotated[Literal["cms_cap", "cms_floor"], f.Words]
    swap_tenor: f.Length
    fixings: f.ByTime[f.Rate] | None = None

    def build(self, markets: t.Markets) -> Product:
        schedule = self.schedule(markets)
        index = indexes.swap_rate(
            schedule.market, schedule.live, [(1.0, self.swap_tenor)], own_fixings(schedule, self.fixings)
        )
        return self.on(index, schedule, 1.0 if self.type == "cms_cap" else -1.0)


class CmsSpreadOption(_Strip):
    """A strip of options on the long swap rate less the short one."""

    type: Annotated[Literal["cms_spread_option"], f.Words]
    option: Option = "call"
    long_tenor: f.Length
    short_tenor: f.Length
    fixings: f.ByTime[f.Rate] | None = None

    def build(self, markets: t.Markets) -> Product:
        schedule, tenors = self.schedule(markets), [(1.0, self.long_tenor), (-1.0, self.short_tenor)]
        index = indexes.swap_rate(schedule.market, schedule.live, tenors, own_fixings(schedule, self.fixings))
        return self.on(index, schedule, 1.0 if self.option == "call" else -1.0)


class QuantoCap(t.Notional):
    """On the foreign index, paid in domestic money on a domestic notional."""

    type: Annotated[Literal["quanto_cap", "quanto_floor"], f.Words]
    strike: Rates

    def build(self, markets: t.Markets) -> Product:
        foreign = markets.need_foreign()
        own = Schedule.of(foreign, *self.span(markets), foreign.dates.index_leg(self.leg()))
        index, schedule = indexes.IndexRate.of(foreign, own.live, foreign=True), replace(own, market=markets.domestic)
        return caps.cap(
            schedule,
            f.by_date(self.notional),
            index,
            f.by_date(self.strike),
            1.0 if self.type == "quanto_cap" else -1.0,
        )


class RatchetCap(t.Notional):
    """Each strike is the fixing before (for a sticky cap, the capped rate before) plus the spread."""

    type: Annotated[Literal["ratchet_cap", "sticky_cap"], f.Words]
    spread: f.Rate
    strike: f.Rate | None = None
    """Of the first caplet; by default it is set from the period before the start."""

    def build(self, markets: t.Markets) -> Product:
        schedule, sticky = self.schedule(markets), self.type == "sticky_cap"
        if not len(schedule.live):
            return expired()
        first = 0 if sticky else len(schedule.whole) - len(schedule.live)  # a ratchet remembers one period only
        points = [*schedule.whole.unadjusted_start.tolist(), float(schedule.whole.unadjusted_end[-1])]
        if not first and self.strike is None:
            if schedule.leg.frequency is None:
                raise Invalid("with no frequency there is no period before the start; give the first strike", "strike")
            points.insert(0, schedule.market.clock.add(points[0], schedule.leg.frequency * -1))
        index = indexes.IndexRate.of(
            schedule.market, schedule.market.dates.periods(points[max(first - 1, 0) :], schedule.leg)
        )
        return caps.strip(
            schedule,
            f.by_date(self.notional),
            coupons.RatchetCaplets(index, self.spread, sticky, None if first else self.strike),
        )


class FlexiCap(t.Notional):
    """Only the first `max_exercises` caplets that end in the money are paid."""

    type: Annotated[Literal["flexi_cap"], f.Words]
    strike: Rates
    max_exercises: Annotated[f.Whole, f.within(1, f.INFINITY)]

    def build(self, markets: t.Markets) -> Product:
        schedule = self.schedule(markets).past_too
        coupon = coupons.FlexiCaplets(schedule.index(), column(schedule, self.strike, "strike"), self.max_exercises)
        return caps.strip(schedule, f.by_date(self.notional), coupon)


class RatchetFloater(t.Notional):
    """Receives the index plus a spread, and pays a coupon that follows it up, in limited steps, but never down."""

    type: Annotated[Literal["ratchet_floater"], f.Words]
    floating_spread: f.Rate = 0.0
    coupon_spread: f.Rate = 0.0
    max_step: Annotated[f.Rate, f.within(0, f.INFINITY)]
    """Of the notional, for each period."""

    def build(self, markets: t.Markets) -> Product:
        schedule = self.schedule(markets).past_too
        terms = (schedule.whole.accrual[:, None], self.floating_spread, self.coupon_spread, self.max_step)
        return caps.strip(schedule, f.by_date(self.notional), coupons.RatchetFloater(schedule.index(), *terms), "net")


class Future(t.Span):
    """Priced as its quote; or, with a notional and a traded price, as the margin still to be received."""

    type: Annotated[Literal["future"], f.Words]
    notional: f.Positive | None = None
    traded_price: Annotated[f.Number, f.within(50, 150)] | None = None

    def build(self, markets: t.Markets) -> Product:
        market, (start, end) = markets.domestic, self.span(markets)
        if (self.notional is None) != (self.traded_price is None) or self.frequency:
            raise Invalid("give both `notional` and `traded_price`, or neither; and no frequency")
        market.dates.lay_out(start, end, self.leg())
        schedule = Schedule(market, self.leg(), market.dates.periods([start, end], self.leg()))
        return caps.future(
            schedule, (self.notional, self.traded_price) if self.notional and self.traded_price else None
        )


class _Swap(t.Notional):
    """`frequency` and `day_count` are the fixed leg's."""

    side: Side
    """A payer pays the strike or the coupon, and receives the index."""
    spread: Rates = 0.0
    """Over the index."""
    fixed_leg: t.LegBlock | None = None
    floating_leg: t.LegBlock | None = None

    def swap(self, markets: t.Markets, start: float, end: float, strike: ByDate) -> swaps.Swap:
        market, both = markets.domestic, t.LegBlock.model_construct(stub=self.stub, payment_lag=self.payment_lag)
        legs = (
            market.dates.fixed_leg((self.fixed_leg or self).leg(self)),
            market.dates.floating_leg((self.floating_leg or both).leg(both)),
        )
        fixed, floating = (Schedule.of(market, start, end, leg, markets.foreign) for leg in legs)
        sign = 1.0 if self.side == "payer" else -1.0
        return swaps.Swap(
            fixed,
            floating,
            f.by_date(self.notional),
            lambda own: own.fixed(strike, "strike"),
            sign,
            f.by_date(self.spread),
        )

    def struck(self, markets: t.Markets, start: float, end: float, given: Any) -> tuple[swaps.Swap, ByDate]:
        strike = t.resolved_strike(given, lambda: self.swap(markets, start, end, 0.0).par_rate())
        return self.swap(markets, start, end, strike), strike


class Swap(_Swap):
    type: Annotated[Literal["swap", "cancellable_swap"], f.Words]
    strike: t.Strike | None = None
    coupon: AnyCoupon | None = None
    """In place of a strike."""
    in_arrears: f.Flag = False
    """Of the floating leg."""
    exercise: t.ExerciseBlock | None = None
    """When a cancellable swap can be ended."""
    cancelled_by: Annotated[Literal["holder", "counterparty"], f.Words] = "holder"

    def build(self, markets: t.Markets) -> Product:
        if (self.strike is None) == (self.coupon is None):
            raise Invalid("give either `strike` or `coupon`")
        if (self.type == "swap") != (self.exercise is None):
            raise Invalid("`exercise` and `type: cancellable_swap` go together; give both or neither")
        swap, strike = self.struck(markets, *self.span(markets), 0.0 if self.strike is None else self.strike)
        maker = swap.make_coupon if self.coupon is None else t.coupon_maker(self.coupon, self.notional)
        swap = replace(swap, make_coupon=maker, in_arrears=self.in_arrears)
        if self.exercise is None:
            product = swaps.plain_swap(swap)
        else:
            with under("exercise"):
                exercise = self.exercise.build()
            product = swaps.cancellable(swap, exercise, 1.0 if self.cancelled_by == "holder" else -1.0)
        return product if self.coupon else t.with_strike(product, strike)


class Swaption(_Swap):
    type: Annotated[Literal["swaption"], f.Words]
    strike: t.Strike
    notice: t.Notice | None = None
    """From expiry to `start`; by default the spot lag."""
    fee: t.Fee = 0.0
    settlement: Annotated[Literal["physical", "cash", "collateralized_cash"], f.Words] = "physical"
    """`cash` discounts at the swap rate itself (par yield); collateralized cash is worth the same as physical."""

    def build(self, markets: t.Markets) -> Product:
        swap, strike = self.struck(markets, *self.span(markets), self.strike)
        return t.with_strike(
            swaps.european(swap, t.exercise_terms(self.notice, self.fee), self.settlement == "cash"), strike
        )


class BermudanSwaption(_Swap):
    """Co-terminal from `start` to `end`; or, with `tenor` and no start, a new swap of that length at each exercise."""

    type: Annotated[Literal["bermudan_swaption"], f.Words]
    strike: t.Strike
    exercise: t.ExerciseBlock

    def build(self, markets: t.Markets) -> Product:
        clock, tenor = markets.domestic.clock, self.tenor
        with under("exercise"):
            exercise = self.exercise.build()
        if self.start is not None or self.end is not None or tenor is None:
            swap, strike = self.struck(markets, *self.span(markets), self.strike)
            return t.with_strike(swaps.bermudan(swap, exercise), strike)
        with under("exercise"):
            points = exercise.points(clock, None, True)
        _, strike = self.struck(markets, points[0], clock.add(points[0], tenor), self.strike)
        product = swaps.fixed_tenor_bermudan(
            lambda start: self.swap(markets, start, clock.add(start, tenor), strike), points, exercise
        )
        return t.with_strike(product, strike)


class _Note(t.Notional):
    coupon: AnyCoupon
    credit_spread: f.Rate = 0.0
    """The issuer's, continuously compounded, over the discount curve."""

    def note(self, markets: t.Markets) -> notes.Note:
        maker = t.coupon_maker(self.coupon, self.notional)
        return notes.Note(self.schedule(markets), f.by_date(self.notional), maker, self.credit_spread)


class Note(_Note):
    type: Annotated[Literal["note", "callable_note", "puttable_note"], f.Words]
    redemption: f.Share = 1.0
    call: t.CallBlock | None = None
    put: t.CallBlock | None = None

    def build(self, markets: t.Markets) -> Product:
        note, key = (
            replace(self.note(markets), redemption=self.redemption),
            {"callable_note": "call", "puttable_note": "put"}.get(self.type),
        )
        if [name for name in ("call", "put") if getattr(self, name)] != [key] * bool(key):
            raise Invalid(
                "a callable_note needs `call`, a puttable_note `put`, and a note neither; change `type` or the key"
            )
        if key is None:
            return notes.plain_note(note)
        block = getattr(self, key)
        with under(key):
            exercise = block.build()
        return notes.redeemable(note, exercise, f.by_date(block.price), -1.0 if self.call else 1.0, key)


class TargetRedemptionNote(_Note):
    """Redeems at par with the coupon that takes the sum of its coupons to the target, which is cut to fit."""

    type: Annotated[Literal["target_redemption_note"], f.Words]
    notional: f.Positive
    target: Annotated[f.Share, f.within(0, f.INFINITY, "(]")]
    guaranteed: f.Flag = False
    """Whether any shortfall is paid at the end."""

    def build(self, markets: t.Markets) -> Product:
        return notes.target_redemption(self.note(markets), self.target, self.guaranteed)


def _fx_strike(text: str, context: Any) -> float | None:
    return None if f.word(text) in ("atm", "atmf") else f.number(text, context)


class _Exchange(t.Deal):
    notional: f.Positive
    """In the foreign currency."""
    strike: Annotated[float | None, f.Parsed(_fx_strike)]
    """Domestic units for one foreign unit, or `atm` for the forward."""
    expiry: f.Time
    delivery: f.Time | None = None
    """By default, the expiry."""

    def exchange(self, markets: t.Markets, sign: float, optional: bool) -> Product:
        foreign, home = markets.need_foreign(), markets.domestic
        day = home.clock.adjust(markets.point(self.expiry, "expiry"))
        expiry, delivery = home.clock.times(
            [day, day if self.delivery is None else home.clock.adjust(markets.point(self.delivery, "delivery"))]
        )
        if delivery < expiry:
            raise Invalid("this is before the expiry; move it later", "delivery")
        forward = markets.spot * foreign.curves.discount.discount(delivery) / home.curves.discount.discount(delivery)
        strike = float(forward if self.strike is None else self.strike)
        if strike <= 0:
            raise Invalid("an exchange rate is positive; give one, or `atm`", "strike")
        return fx.exchange(
            FxOptionTerms(expiry, delivery, strike, self.notional, sign), home.clock.label(day), optional
        )


class FxForward(_Exchange):
    type: Annotated[Literal["fx_forward"], f.Words]
    side: Annotated[Literal["buy", "sell"], f.Words]
    """The foreign currency."""

    def build(self, markets: t.Markets) -> Product:
        return self.exchange(markets, 1.0 if self.side == "buy" else -1.0, optional=False)


class FxOption(_Exchange):
    type: Annotated[Literal["fx_option"], f.Words]
    option: Option
    """On the foreign currency."""

    def build(self, markets: t.Markets) -> Product:
        return self.exchange(markets, 1.0 if self.option == "call" else -1.0, optional=True)


class CurrencyLeg(t.LegBlock):
    notional: f.Stepped[f.Positive]
    """In the leg's own currency."""
    rate: Rates | None = None
    """Fixed; without it the leg pays its currency's index plus `spread`."""
    spread: Rates = 0.0


class CrossCurrencySwap(t.Span):
    type: Annotated[Literal["cross_currency_swap"], f.Words]
    side: Side
    """A payer pays the domestic leg and receives the foreign one."""
    domestic_leg: CurrencyLeg
    foreign_leg: CurrencyLeg
    exchange: Annotated[Literal["both", "final", "none"], f.Words] = "both"
    """When notionals change hands."""

    def build(self, markets: t.Markets) -> Product:
        sign, legs = 1.0 if self.side == "payer" else -1.0, []
        for name, market, block in (
            ("domestic_leg", markets.domestic, self.domestic_leg),
            ("foreign_leg", markets.need_foreign(), self.foreign_leg),
        ):
            if block.rate is not None and block.spread:
                raise Invalid("a fixed leg has no spread; add it to the rate", name, "spread")
            leg = (market.dates.index_leg if block.rate is None else market.dates.fixed_leg)(block.leg(self))
            rate, foreign = None if block.rate is None else f.by_date(block.rate), name == "foreign_leg"
            schedule = Schedule.of(market, *self.span(markets), leg)
            legs.append(
                fx.CurrencyLeg(
                    schedule,
                    f.by_date(block.notional),
                    rate,
                    f.by_date(block.spread),
                    sign if foreign else -sign,
                    foreign,
                )
            )
        return fx.cross_currency_swap(legs[0], legs[1], self.exchange == "both", self.exchange != "none")


AnyDeal: Any = f.one_of(
    *(Cap, Swap, Swaption, BermudanSwaption, Note, TargetRedemptionNote, DigitalCap, CmsCap, CmsSpreadOption),
    *(RatchetCap, FlexiCap, RatchetFloater, Future, FxForward, FxOption, CrossCurrencySwap, QuantoCap),
)
