"""A product's rows of cash flows, as the bonds that each becomes once its size is known."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.bonds import BondSums
from lmmcli.pricing.requirements import needs_two_currencies
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.fx.exchange import Converted, Exchange
from lmmcli.products.fx.resetting import OnNotionals
from lmmcli.products.legs import Paid
from lmmcli.products.payoff import Observation, PathQuantity, PathView
from lmmcli.products.product import CashFlows, Product


@dataclass(frozen=True, eq=False)
class Holding:
    """Some rows of a product. From when its size is known, a row is that multiple of its bonds."""

    bonds: tuple[BondSums, ...]  # one for each currency, with a sum for each row
    sizes: PathQuantity | None = None  # None where each is one

    @property
    def known(self) -> Floats:
        """[row] When each size is known."""
        return np.zeros(len(self.bonds[0].times)) if self.sizes is None else self.sizes.times


@dataclass(frozen=True, eq=False)
class Taken:
    """One where a European option is exercised, else zero."""

    payoff: PathQuantity

    @property
    def times(self) -> Floats:
        return self.payoff.times

    def values(self, view: PathView) -> Floats:
        return view.indicator(self.payoff.values(view))


@dataclass(frozen=True, eq=False)
class Amounts:
    """The cash that rows pay: their worth, over that of a unit paid with them."""

    worth: PathQuantity
    units: BondSums

    @property
    def times(self) -> Floats:
        return self.worth.times

    def values(self, view: PathView) -> Floats:
        return self.worth.values(view) / view(self.units)


@dataclass(frozen=True, eq=False)
class _RatesOnNotionals:
    """Known once both are."""

    rates: PathQuantity
    notionals: PathQuantity

    @property
    def times(self) -> Floats:
        return np.maximum(self.rates.times, self.notionals.times)

    def values(self, view: PathView) -> Floats:
        return self.rates.values(view) * self.notionals.values(view)


def holdings_of(product: Product) -> list[Holding]:
    """One for each part of its flows."""
    return [_holding(part) for part in product.flows]


def check_is_money(product: Product) -> None:
    if isinstance(product.closed_form, FutureTerms) and product.closed_form.quoted:
        raise Invalid("a future's quote is no amount of money; give the position and its traded price")


def _holding(part: CashFlows, foreign: bool = False) -> Holding:
    worth = part.worth
    if (bonds := part.delivered) is not None:
        is_option = isinstance(worth, Observation) and worth.optional
        return Holding((bonds,), Taken(worth) if is_option else None)
    if isinstance(worth, Paid):
        return Holding((worth.bonds,), worth.rates)
    if isinstance(worth, OnNotionals) and isinstance(worth.flows, Paid):
        return Holding((worth.flows.bonds,), _RatesOnNotionals(worth.flows.rates, worth.notionals))
    if isinstance(worth, Converted):
        return _holding(replace(part, worth=worth.foreign), foreign=True)
    if isinstance(worth, Exchange):
        bought = _holding(replace(part, worth=worth.foreign))
        return Holding((*bought.bonds, worth.domestic), Taken(worth) if worth.optional else None)
    if not foreign and needs_two_currencies(Product([part])):
        raise Invalid(
            f"exposure cannot tell which currency pays `{part.labels[0]}`; leave this deal out", code="not-supported"
        )
    units = BondSums.single(worth.times, part.payment_times, foreign=foreign)
    return Holding((units,), Amounts(worth, units))
