"""Flows that are linear in rates, and so are worth their bonds on today's curves in any model.

Such a flow can be observed today instead of when it is set. It is then the same on every path, and so are its
derivatives. See docs/mathematics.md#linear-flows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.bonds import BondSums
from lmmcli.products.fx.exchange import Converted, Exchange
from lmmcli.products.legs import Paid
from lmmcli.products.payoff import Observation, PathQuantity, PathView
from lmmcli.products.product import Product

LONGEST_LAG = 15.5 / 365
"""Between the end of a rate's period and its payment. The curves leave out the convexity of a lag, as the swaps that
they are built from do: about variance * lag of the rate. A coupon with a longer lag is simulated."""


@dataclass(frozen=True, eq=False)
class KnownFlows:
    """The linear rows of a product that has no exercise right."""

    rows: Ints
    parts: Sequence[PathQuantity | None]  # each of the product's `flows` as observed today; None if it is not linear

    @staticmethod
    def of(product: Product) -> "KnownFlows | None":
        """None where there are none to simulate. A callable's linear underlying is observed today as it is."""
        if product.exercise_right:
            return None
        parts = [_today(part.worth) for part in product.flows]
        is_known = np.repeat([part is not None for part in parts], [len(part.worth.times) for part in product.flows])
        rows = np.flatnonzero(is_known)
        return KnownFlows(rows, parts) if np.any(product.times[rows] > 0) else None

    @property
    def is_whole_deal(self) -> bool:
        return all(part is not None for part in self.parts)

    def values(self, view: PathView) -> Floats:
        """[known row, path], in today's money."""
        return np.concatenate([part.values(view) for part in self.parts if part is not None])


def _today(worth: PathQuantity) -> PathQuantity | None:
    """Anything that is not known to be linear is left to the simulation."""
    match worth:
        case Observation(observable=BondSums() as bonds, optional=False):
            return Observation(_observed_today(bonds))
        case Paid(as_bonds=BondSums() as bonds) if _longest_lag(bonds) < LONGEST_LAG:
            return Observation(bonds)
        case Converted():
            foreign = _today(worth.foreign)
            return None if foreign is None else Converted.of(foreign)
        case Exchange(optional=False):
            converted = _today(worth.foreign)
            assert isinstance(converted, Converted)
            return replace(worth, foreign=converted, domestic=_observed_today(worth.domestic))
        case _:
            return None


def _observed_today(bonds: BondSums) -> BondSums:
    return replace(bonds, times=np.zeros(len(bonds.times)))


def _longest_lag(bonds: BondSums) -> float:
    terms = bonds.terms
    is_floating = terms.start < terms.end
    return float(np.abs(terms.pay - terms.end)[is_floating].max(initial=0.0))
