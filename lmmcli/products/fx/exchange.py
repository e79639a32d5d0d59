"""Foreign values in domestic money; FX forwards and options; and quanto caps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.fx import forward_rate
from lmmcli.market.market import Market
from lmmcli.market.observables import ExchangeRate
from lmmcli.products.caps import cap
from lmmcli.products.closed_form_terms import FxOptionTerms, LinearTerms
from lmmcli.products.payoff import BondPayoff, Observation, PathQuantity, PathView, SizedBonds, Taken, in_bonds
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.floating import floating_rate
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import CallPut


@dataclass(frozen=True, eq=False)
class Converted(BondPayoff):
    """Foreign values at the exchange rate of their own times. The cash turns one currency's unit into the other's."""

    foreign: PathQuantity
    rate: ExchangeRate
    domestic_cash: BondSums
    foreign_cash: BondSums

    @staticmethod
    def of(foreign: PathQuantity) -> "Converted":
        times = foreign.times
        return Converted(
            foreign=foreign,
            rate=ExchangeRate(times),
            domestic_cash=BondSums.single(times, times),
            foreign_cash=BondSums.single(times, times, foreign=True),
        )

    @property
    def times(self) -> Floats:
        return self.foreign.times

    def values(self, view: PathView) -> Floats:
        return self.foreign.values(view) * view(self.rate) * (view(self.domestic_cash) / view(self.foreign_cash))

    def in_bonds(self) -> SizedBonds | None:
        return in_bonds(self.foreign)


@dataclass(frozen=True, eq=False)
class Exchange(BondPayoff):
    """One currency for the other; if optional, only where that is worth while."""

    foreign: BondSums
    domestic: BondSums
    optional: bool

    @property
    def times(self) -> Floats:
        return self.domestic.times

    @cached_property
    def _converted(self) -> Converted:
        return Converted.of(Observation(self.foreign))

    def values(self, view: PathView) -> Floats:
        worth = self._converted.values(view) + view(self.domestic)
        return np.maximum(worth, 0.0) if self.optional else worth

    def in_bonds(self) -> SizedBonds:
        bonds = (self.foreign, self.domestic)
        return SizedBonds(bonds, Taken(self)) if self.optional else SizedBonds(bonds, linear=bonds)


def fx_strike(strike: float | None, spot: float, domestic: Market, foreign: Market, *, delivery: float) -> float:
    """The strike as given, or else the forward."""
    if strike is None:
        strike = float(forward_rate(spot, domestic.curves, foreign.curves, delivery))
    if strike <= 0:
        raise Invalid("an exchange rate is positive; give one, or `atm`", "strike")
    return strike


def exchange(terms: FxOptionTerms, label: str, optional: bool, paid_through: float = 0.0) -> Product:
    """A forward or an option that buys (as a call does) or sells the foreign notional at the strike."""
    if not optional and terms.delivery <= paid_through:
        return expired()
    times = np.array([max(terms.expiry, 0.0)])
    bought = terms.sign * terms.notional
    foreign = BondSums.single(times, terms.delivery, bought, foreign=True)
    domestic = BondSums.single(times, terms.delivery, -bought * terms.strike)
    worth = Exchange(foreign, domestic, optional)
    return Product(
        [CashFlows([f"exchange {label}"], worth, domestic.last_payments)],
        closed_form=terms if optional else LinearTerms([foreign, domestic]),
        facts={"strike": terms.strike},
    )


def quanto_cap(foreign_schedule: Schedule, *, notional: ByDate, strike: ByDate, sign: CallPut) -> Product:
    """Options on the foreign index, on its own dates, paid in domestic money."""
    index = floating_rate(foreign_schedule)
    return cap(replace(foreign_schedule, is_foreign=False), notional, index, strike=strike, sign=sign)
