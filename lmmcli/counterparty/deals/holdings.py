"""A product's rows of cash flows, as the bonds that each becomes once its size is known."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.pricing.simulated_paths import needs_two_currencies
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.payoff import PathQuantity, PathView, SizedBonds, in_bonds
from lmmcli.products.payoff import Taken as Taken  # FORWARD
from lmmcli.products.product import CashFlows, Product

Holding = SizedBonds  # FORWARD


@dataclass(frozen=True, eq=False)
class CashPaid:
    """The cash that rows pay: their worth, over that of a unit paid with them."""

    worth: PathQuantity
    units: BondSums

    @property
    def times(self) -> Floats:
        return self.worth.times

    def values(self, view: PathView) -> Floats:
        return self.worth.values(view) / view(self.units)


def holdings_of(product: Product) -> list[SizedBonds]:
    """The bonds that each part of a product's flows becomes."""
    return [_holding(part) for part in product.flows]


def check_is_money(product: Product) -> None:
    if isinstance(product.closed_form, FutureTerms) and product.closed_form.quoted:
        message = "a future's quote is no amount of money; give the position and its traded price"
        raise Invalid(message, code="not-supported")


def _holding(part: CashFlows) -> SizedBonds:
    """The payoff's own bonds; or cash, if it names none, or if the rows are settled before those bonds pay."""
    sized = in_bonds(part.worth)
    if sized and all(np.all(bonds.last_payments <= part.payment_times + SAME) for bonds in sized.bonds):
        return sized
    if needs_two_currencies(Product([part])):
        message = f"exposure cannot tell which currency pays `{part.labels[0]}`; leave this deal out"
        raise Invalid(message, code="not-supported")
    units = BondSums.single(part.worth.times, part.payment_times)
    return SizedBonds((units,), CashPaid(part.worth, units))
