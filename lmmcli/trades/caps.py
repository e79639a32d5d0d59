"""Caps of every kind, and the ratchet floater."""

from typing import Annotated, Literal

from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing import fields as f
from lmmcli.products import caps
from lmmcli.products.product import Product, expired
from lmmcli.products.rates import coupon_terms, coupons, indexes
from lmmcli.products.rates.floating import floating_rate
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import CallPut
from lmmcli.trades import terms as t
from lmmcli.trades.coupons import Rates, column
from lmmcli.trades.legs import FIXING_KEYS, INDEX_KEYS, leg_keys, refuse


class _Strip(t.DealWithNotional):
    strike: t.Strike

    def on(self, index: indexes.Index, schedule: Schedule, sign: CallPut, payout: ByDate | None = None) -> Product:
        notional = f.by_date(self.notional)
        strike = t.resolved_strike(self.strike, lambda: caps.par_strike(schedule, notional, index))
        return t.with_strike(caps.cap(schedule, notional, index, strike=strike, sign=sign, payout=payout), strike)


class Cap(_Strip):
    type: Annotated[Literal["cap", "floor"], f.Words] = "cap"
    in_arrears: f.Flag = False

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        return self.on(
            floating_rate(schedule, self.in_arrears), schedule, CallPut.CALL if self.type == "cap" else CallPut.PUT
        )


class Collar(t.DealWithNotional):
    """Long a cap and short a floor."""

    type: Annotated[Literal["collar"], f.Words] = "collar"
    cap: t.Strike
    floor: t.Strike
    in_arrears: f.Flag = False

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        notional = f.by_date(self.notional)
        index = floating_rate(schedule, self.in_arrears)
        cap, floor = (
            t.resolved_strike(strike, lambda: caps.par_strike(schedule, notional, index))
            for strike in (self.cap, self.floor)
        )
        return caps.collar(schedule, notional, index, cap_strike=cap, floor_strike=floor)


class DigitalCap(_Strip):
    type: Annotated[Literal["digital_cap", "digital_floor"], f.Words] = "digital_cap"
    payout: Rates
    """The rate a year paid for a period that fixes beyond the strike."""

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        return self.on(
            floating_rate(schedule),
            schedule,
            CallPut.CALL if self.type == "digital_cap" else CallPut.PUT,
            f.by_date(self.payout),
        )


class _CmsStrip(_Strip):
    fixings: f.ByTime[f.Rate] | None = None
    """The swap rate, or the difference of two, on past fixing dates."""
    in_arrears: f.Flag = False

    def swap_rate(self, schedule: Schedule, tenors: list[tuple[float, Tenor]]) -> indexes.SwapRates:
        refuse(leg_keys(self), INDEX_KEYS - FIXING_KEYS, "a swap rate is that of the market's own swap; leave this out")
        return indexes.swap_rate(schedule, tenors, self.in_arrears)


class CmsCap(_CmsStrip):
    type: Annotated[Literal["cms_cap", "cms_floor"], f.Words] = "cms_cap"
    swap_tenor: f.Length

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        index = self.swap_rate(schedule, [(1.0, self.swap_tenor)])
        return self.on(index, schedule, CallPut.CALL if self.type == "cms_cap" else CallPut.PUT)


class CmsSpreadOption(_CmsStrip):
    """A strip of options on the long swap rate less the short one."""

    type: Annotated[Literal["cms_spread_option"], f.Words] = "cms_spread_option"
    option: t.CallOrPut = "call"
    long_tenor: f.Length
    short_tenor: f.Length

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        tenors = [(1.0, self.long_tenor), (-1.0, self.short_tenor)]
        index = self.swap_rate(schedule, tenors)
        return self.on(index, schedule, CallPut.CALL if self.option == "call" else CallPut.PUT)


class RatchetCap(t.DealWithNotional):
    """Each strike is the fixing before (for a sticky cap, the capped rate before) plus the spread."""

    type: Annotated[Literal["ratchet_cap", "sticky_cap"], f.Words] = "ratchet_cap"
    spread: f.Rate
    strike: f.Rate | None = None
    """The first caplet's strike; by default it is set from the period before the start."""

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver)
        if not len(schedule.live):
            return expired()
        sticky = self.type == "sticky_cap"
        coupon = coupon_terms.ratchet_caplets(schedule, self.spread, sticky=sticky, first_strike=self.strike)
        return caps.strip(schedule, f.by_date(self.notional), coupon)


class FlexiCap(t.DealWithNotional):
    """Only the first `max_exercises` caplets that end in the money are paid."""

    type: Annotated[Literal["flexi_cap"], f.Words] = "flexi_cap"
    strike: Rates
    max_exercises: Annotated[f.Whole, f.within(1, f.INFINITY)]

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver).past_too
        if not len(schedule.live):
            return expired()
        coupon = coupons.FlexiCaplets(
            floating_rate(schedule), column(schedule, self.strike, "strike"), self.max_exercises
        )
        return caps.strip(schedule, f.by_date(self.notional), coupon)


class RatchetFloater(t.DealWithNotional):
    """Receives the index plus a spread, and pays a coupon that follows it up, in limited steps, but never down."""

    type: Annotated[Literal["ratchet_floater"], f.Words] = "ratchet_floater"
    floating_spread: f.Rate = 0.0
    coupon_spread: f.Rate = 0.0
    max_step: Annotated[f.Rate, f.within(0, f.INFINITY)]
    """The most that the coupon may rise in one period, as a share of the notional."""

    def product(self, resolver: t.Resolver) -> Product:
        schedule = self.schedule(resolver).past_too
        if not len(schedule.live):
            return expired()
        schedule.check_accrues()
        coupon = coupons.RatchetCoupon(
            floating_rate(schedule),
            accruals=schedule.whole.accrual[:, None],
            floating_spread=self.floating_spread,
            coupon_spread=self.coupon_spread,
            max_step=self.max_step,
        )
        return caps.strip(schedule, f.by_date(self.notional), coupon, "net")
