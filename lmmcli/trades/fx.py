"""Deals in two currencies."""

from datetime import date
from typing import Annotated, Any, Literal

from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.tenor import When
from lmmcli.parsing import fields as f
from lmmcli.products.closed_form_terms import FxOptionTerms
from lmmcli.products.exercise_record import Decision
from lmmcli.products.fx import exchange as fx
from lmmcli.products.product import Product, expired
from lmmcli.products.schedule import need_foreign
from lmmcli.products.signs import CallPut
from lmmcli.trades import terms as t
from lmmcli.trades.coupons import Rates


def _fx_strike(text: str, context: Any) -> float | None:
    return None if f.word(text) in ("atm", "atmf") else f.number(text, context)


def _day(resolver: t.Resolver, when: When, key: str) -> float:
    """A tenor ends on the day on which the market's outright of that tenor does."""
    market = resolver.domestic
    if market.fx_clock is None or isinstance(when, date):
        return market.clock.adjust(resolver.point(when, key))
    with at_key(key):
        return market.fx_clock.adjust(market.fx_clock.point(when))


class _Exchange(t.Deal):
    notional: f.Positive
    """In the foreign currency."""
    strike: Annotated[float | None, f.Parsed(_fx_strike)]
    """Domestic units for one foreign unit, or `atm` for the forward."""
    expiry: f.Time
    delivery: f.Time | None = None
    """By default, the expiry."""

    def exchange(self, resolver: t.Resolver, sign: CallPut, optional: bool) -> Product:
        foreign = need_foreign(resolver.foreign)
        clock = resolver.domestic.clock
        expiry_day = _day(resolver, self.expiry, "expiry")
        delivery_day = expiry_day if self.delivery is None else _day(resolver, self.delivery, "delivery")
        expiry, delivery = clock.times([expiry_day, delivery_day])
        if delivery < expiry:
            raise Invalid("this is before the expiry; move it later", "delivery")
        strike = fx.fx_strike(self.strike, resolver.spot, resolver.domestic, foreign, delivery=delivery)
        terms = FxOptionTerms(expiry=expiry, delivery=delivery, strike=strike, notional=self.notional, sign=sign)
        if optional and not resolver.record.places(clock, [Decision(expiry_day, delivery_day, delivery_day)]):
            return expired()
        optional = optional and resolver.record.exercised is None
        return fx.exchange(terms, clock.label(expiry_day), optional, resolver.domestic.paid_through)


class FxForward(_Exchange):
    type: Annotated[Literal["fx_forward"], f.Words] = "fx_forward"
    side: Annotated[Literal["buy", "sell"], f.Words]
    """The foreign currency."""

    def product(self, resolver: t.Resolver) -> Product:
        return self.exchange(resolver, CallPut.CALL if self.side == "buy" else CallPut.PUT, optional=False)


class FxOption(_Exchange):
    type: Annotated[Literal["fx_option"], f.Words] = "fx_option"
    option: t.CallOrPut
    """On the foreign currency."""

    def product(self, resolver: t.Resolver) -> Product:
        return self.exchange(resolver, CallPut.CALL if self.option == "call" else CallPut.PUT, optional=True)


class QuantoCap(t.DealWithNotional):
    """On the foreign index, paid in domestic money on a domestic notional."""

    type: Annotated[Literal["quanto_cap", "quanto_floor"], f.Words] = "quanto_cap"
    strike: Rates

    def product(self, resolver: t.Resolver) -> Product:
        foreign = need_foreign(resolver.foreign)
        leg = foreign.dates.index_leg(self.leg())
        schedule = resolver.schedule(*self.span(resolver, leg), leg, foreign=True)
        return fx.quanto_cap(
            schedule.while_outstanding(f.by_date(self.notional)),
            notional=f.by_date(self.notional),
            strike=f.by_date(self.strike),
            sign=CallPut.CALL if self.type == "quanto_cap" else CallPut.PUT,
        )
