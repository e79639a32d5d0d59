"""Deals that pay once: a FRA, and a lone payment."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.conventions import BusinessDay
from lmmcli.market.market import Market
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import may_be_in
from lmmcli.products.caps import par_strike
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.fra import fra, paid_at_start
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.floating import floating_rate
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Side
from lmmcli.trades import terms as t
from lmmcli.trades.legs import leg_keys, paying_leg, refuse

_OF_SEVERAL_RATES = frozenset(
    {"frequency", "stub", "first_regular", "last_regular", "dates"}
    | {"reset_frequency", "calculation_frequency", "compounding", "averaging"}
)


class Fra(t.DealWithPeriods):
    """The index less the strike over one period, discounted at the index and paid as the period starts."""

    type: Annotated[Literal["fra"], f.Words] = "fra"
    side: t.PayerOrReceiver
    """A payer, or buyer, pays the strike."""
    notional: f.Positive
    strike: t.OneStrike

    def product(self, resolver: t.Resolver) -> Product:
        refuse(leg_keys(self), _OF_SEVERAL_RATES, "a FRA has one rate, from its `start` to its `end`; leave this out")
        schedule = paid_at_start(self.one_period(resolver))
        index = floating_rate(schedule)
        strike = t.resolved_strike(self.strike, lambda: par_strike(schedule, self.notional, index))
        assert isinstance(strike, float)
        product = fra(schedule, index, notional=Side[self.side.upper()] * self.notional, strike=strike)
        return t.with_strike(product, strike)

    def one_period(self, resolver: t.Resolver) -> Schedule:
        """A named index fixes once, however long the period is."""
        dates = resolver.domestic.dates
        leg = self.leg()
        if dates.index_of(leg).rate == "overnight":
            raise Invalid("a FRA is paid as it starts, when an overnight rate is not known; name a term rate", "index")
        start, end = self.span(resolver, leg)
        dates.check_order(start, end, leg)
        leg = dates.index_leg(replace(leg, dates=[dates.clock.when(start), dates.clock.when(end)]))
        if leg.index:
            leg = replace(leg, reset_frequency=leg.frequency)
        if isinstance(leg.stub_index, list):
            leg = replace(leg, stub_index={"front": leg.stub_index})
        return resolver.schedule(start, end, leg)


class Payment(t.Deal):
    """An amount on a date."""

    type: Annotated[Literal["payment"], f.Words] = "payment"
    amount: f.Number
    """Received by the holder; negative if paid."""
    date: f.Time
    currency: f.Text | None = None
    """Either of the market's; by default the domestic one."""
    calendar: f.Calendar | None = None
    business_day: Annotated[BusinessDay, f.Words] | None = None
    """By default, `following`."""

    def product(self, resolver: t.Resolver) -> Product:
        market = self._market(resolver)
        clock = market.dates.payment_clock(paying_leg(self))
        day = clock.adjust(resolver.point(self.date, "date"))
        if clock.time(day) <= market.paid_through:
            return expired()
        bond = BondSums.single(np.zeros(1), clock.time(day), self.amount, foreign=market is resolver.foreign)
        worth = Converted.of(Observation(bond)) if bond.foreign else Observation(bond)
        flows = CashFlows([f"payment {clock.label(day)}"], worth, bond.last_payments)
        return Product([flows], closed_form=LinearTerms([bond]))

    def _market(self, resolver: t.Resolver) -> Market:
        if self.currency is None or resolver.foreign is None:
            return resolver.domestic
        markets = [
            market
            for market in (resolver.domestic, resolver.foreign)
            if may_be_in(self.currency.upper(), market.clock.conventions.currency or "")
        ]
        if len(markets) != 1:
            message = f"{self.currency} must name one of the two markets; give each its `currency`, and use that code"
            raise Invalid(message, "currency")
        return markets[0]
