"""Cross-currency swaps."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from lmmcli.errors import Invalid, at_key
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import Clock, DatedClock
from lmmcli.market.dates.schedule import ByDate
from lmmcli.parsing import fields as f
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.fx import cross_currency
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.fx.resetting import FX_SPOT_LAG, FxResets
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows, Product
from lmmcli.products.rates.coupons import Fixed
from lmmcli.products.schedule import Schedule, need_foreign
from lmmcli.products.signs import Direction
from lmmcli.trades import terms as t
from lmmcli.trades.coupons import FloatingTerms, Rates, coupon_keys
from lmmcli.trades.legs import INDEX_KEYS, LEG_KEYS, Days, LegKeys, Notionals, leg_keys, leg_of, refuse

_PAIRS = {"domestic": "foreign", "domestic_leg": "foreign_leg", "payer": "receiver"}
_OTHER = _PAIRS | {second: first for first, second in _PAIRS.items()}


class CurrencyLeg(FloatingTerms, t.Dated):
    currency: f.Text | None = None
    """If it is the other market's, the two legs change places, and `side` and `resetting` with them."""
    notional: Notionals | None = None
    """In the leg's own currency. Of a resetting leg it is the first period's, which is otherwise reset too."""
    rate: Rates | None = None
    """Fixed; without it the leg pays `gearing` times its currency's index, plus `spread`."""
    payments: f.ByTime[f.Number] | None = None
    """Other amounts in the leg's currency, by the day on which the holder receives them; negative if paid."""

    def set_notional(self) -> ByDate:
        if self.notional is None:
            raise Invalid("this key is missing; add it", "notional", code="missing-key")
        return f.by_date(self.notional)

    def paying(
        self, schedule: Schedule, notional: ByDate | FxResets, direction: Direction
    ) -> cross_currency.ResolvedCurrencyLeg:
        with at_key("foreign_leg" if schedule.is_foreign else "domestic_leg"):
            coupon = self.build(schedule) if self.rate is None else Fixed.of(schedule, f.by_date(self.rate), "rate")
        return cross_currency.ResolvedCurrencyLeg(schedule, notional, coupon, direction)


class CrossCurrencySwap(t.DealWithPeriods):
    """Unless it gives a `calendar`, both legs keep the holidays of both markets."""

    type: Annotated[Literal["cross_currency_swap"], f.Words] = "cross_currency_swap"
    side: t.PayerOrReceiver
    """A payer pays the domestic leg and receives the foreign one."""
    domestic_leg: CurrencyLeg = CurrencyLeg.model_construct()
    foreign_leg: CurrencyLeg = CurrencyLeg.model_construct()
    exchange: Annotated[Literal["both", "final", "none"], f.Words] = "both"
    """When notionals change hands."""
    principal_lag: Days = 0
    """Business days from the start, or from a period's end, to each exchange of principals."""
    resetting: Annotated[Literal["domestic", "foreign"], f.Words] | None = None
    """The leg whose notional is set for each period to the other's, at the exchange rate then."""
    fx_fixings: f.ByTime[f.Positive] | None = None
    """The exchange rates of past resets, by fixing date."""

    def product(self, resolver: t.Resolver) -> Product:
        deal = self._turned() if self._is_reversed(resolver) else self
        try:
            return deal._with_payments(deal._swap(resolver), resolver)
        except Invalid as error:
            if deal is not self and error.key:
                error.key = (_OTHER.get(str(error.key[0]), error.key[0]), *error.key[1:])
            raise

    def _is_reversed(self, resolver: t.Resolver) -> bool:
        """Whether the legs' own currencies are the market's the other way round."""
        markets = [market.clock.conventions.currency for market in (resolver.domestic, need_foreign(resolver.foreign))]
        legs = [leg.currency and leg.currency.upper() for leg in (self.domestic_leg, self.foreign_leg)]
        for is_reversed, order in ((False, markets), (True, markets[::-1])):
            if all(own is None or own == currency for own, currency in zip(legs, order, strict=True)):
                return is_reversed
        named, had = (" and ".join(code or "none" for code in codes) for codes in (legs, markets))
        raise Invalid(f"the legs' currencies are {named}, but the markets' are {had}; give each market its `currency`")

    def _turned(self) -> "CrossCurrencySwap":
        legs = {"domestic_leg": self.foreign_leg, "foreign_leg": self.domestic_leg}
        return self.model_copy(update=legs | {"side": _OTHER[self.side], "resetting": _OTHER.get(self.resetting or "")})

    def _with_payments(self, product: Product, resolver: t.Resolver) -> Product:
        for is_foreign, block in enumerate((self.domestic_leg, self.foreign_leg)):
            for when, amount in (block.payments or {}).items():
                time = resolver.domestic.clock.time(resolver.point(when.when, "payments"))
                if time > resolver.domestic.paid_through:
                    bond = BondSums.single(np.zeros(1), time, amount, foreign=bool(is_foreign))
                    worth = Converted.of(Observation(bond)) if is_foreign else Observation(bond)
                    form = product.closed_form
                    product = replace(
                        product,
                        flows=[*product.flows, CashFlows([f"payment {when}"], worth, bond.last_payments)],
                        closed_form=LinearTerms([*form.bonds, bond]) if isinstance(form, LinearTerms) else None,
                    )
        return product

    def _swap(self, resolver: t.Resolver) -> Product:
        refuse(leg_keys(self), frozenset({"index", "fixings"}), "each currency has its own; give this on a leg")
        if self.fx_fixings is not None and self.resetting is None:
            raise Invalid("these are for a leg that resets; give `resetting`, or leave them out", "fx_fixings")
        domestic = self._schedule(resolver, foreign=False)
        foreign = self._schedule(resolver, foreign=True)
        if self._lags_coupons_alone():
            resolver.warn(
                "principal-lag-assumed",
                "`payment_lag` delays the coupons and not the principals; give `principal_lag` too, or 0 to confirm it",
            )
        clock = self._principal_clock(domestic, foreign)
        direction = Direction.PAY if self.side == "payer" else Direction.RECEIVE
        return cross_currency.cross_currency_swap(
            self.domestic_leg.paying(domestic, self._notional(resolver, domestic, foreign, clock), direction),
            self.foreign_leg.paying(foreign, self._notional(resolver, foreign, domestic, clock), direction.opposite),
            cross_currency.PrincipalTerms(
                clock=clock, lag=self.principal_lag, initial=self.exchange == "both", later=self.exchange != "none"
            ),
        )

    def _lags_coupons_alone(self) -> bool:
        """Whether it names a lag of its own, and does not say if that is meant for the principals too."""
        if self.exchange == "none" or "principal_lag" in self.model_fields_set:
            return False
        return any(block.payment_lag for block in (self, self.domestic_leg, self.foreign_leg))

    def _block(self, foreign: bool) -> tuple[CurrencyLeg, str]:
        """A leg's block, and its key."""
        return (self.foreign_leg, "foreign_leg") if foreign else (self.domestic_leg, "domestic_leg")

    def _resets(self, foreign: bool) -> bool:
        return self.resetting == ("foreign" if foreign else "domestic")

    def _schedule(self, resolver: t.Resolver, foreign: bool) -> Schedule:
        dates = (need_foreign(resolver.foreign) if foreign else resolver.domestic).dates
        joint = _joint_calendar(resolver)
        block, key = self._block(foreign)
        with at_key(key):
            if block.rate is None:
                leg = dates.index_leg(leg_of(joint, leg_keys(self), leg_keys(block)))
            elif block.spread:
                raise Invalid("a fixed leg has no spread; add it to the rate", "spread")
            else:
                for term in sorted(block.model_fields_set & {"gearing", "floor", "cap", "in_arrears"}):
                    raise Invalid("this is for a floating leg; leave it or `rate` out", term)
                coupon_keys(None, around=leg_keys(block))
                leg = dates.fixed_leg(leg_of(joint, leg_keys(self, LEG_KEYS - INDEX_KEYS), leg_keys(block)))
        schedule = resolver.schedule(*block.span(resolver, leg, default=self), leg, foreign)
        set_block, set_key = self._block(not foreign) if self._resets(foreign) else (block, key)
        with at_key(set_key):
            return schedule.while_outstanding(set_block.set_notional())

    def _principal_clock(self, domestic: Schedule, foreign: Schedule) -> Clock:
        """Principals move on days on which both legs can pay."""
        clock = domestic.payment_clock
        calendars = dict.fromkeys([clock.conventions.calendar, foreign.payment_clock.conventions.calendar])
        return clock.under(replace(clock.conventions, calendar="+".join(calendars)))

    def _notional(self, resolver: t.Resolver, schedule: Schedule, other: Schedule, clock: Clock) -> ByDate | FxResets:
        block, key = self._block(schedule.is_foreign)
        if not self._resets(schedule.is_foreign):
            return block.set_notional()
        if isinstance(block.notional, dict):
            raise Invalid("this leg resets; give one amount for its first period, or none", key, "notional")
        with at_key("fx_fixings"):
            fixings = f.build_fixings(clock, self.fx_fixings or {}, "this deal's `fx_fixings`")
        return FxResets(
            other=other,
            other_notional=self._block(other.is_foreign)[0].set_notional(),
            first_notional=block.notional,
            fixings=fixings.before((1.0, resolver.domestic.exchange_rates_fixed)),
            clock=clock,
            lag=FX_SPOT_LAG if isinstance(clock, DatedClock) else 0,
            spot=resolver.spot,
        )


def _joint_calendar(resolver: t.Resolver) -> LegKeys:
    home, abroad = (market.clock.conventions.calendar for market in (resolver.domestic, need_foreign(resolver.foreign)))
    return {} if home == abroad else {"calendar": f"{home}+{abroad}"}
