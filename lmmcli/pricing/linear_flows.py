"""Flows that are linear in rates, and so are worth their bonds on today's curves in any model.

Such a flow can be observed today instead of when it is set. It is then the same on every path, and so are its
derivatives. See docs/mathematics.md#linear-flows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curves.bonds import BondSums
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.payoff import Observation, PathQuantity, PathView, in_bonds
from lmmcli.products.product import Product


@dataclass(frozen=True, eq=False)
class LinearFlows:
    """The linear rows of a product that has no exercise right."""

    rows: Ints
    parts: Sequence[
        Sequence[PathQuantity]
    ]  # each of the product's `flows` today, by currency; none if it is not linear

    @staticmethod
    def of(product: Product) -> "LinearFlows | None":
        """The linear rows, if any would be simulated. A callable's linear underlying is observed today as it is."""
        if product.exercise_right:
            return None
        sized = [in_bonds(part.worth) for part in product.flows]
        parts = [list(map(_observed_today, each.linear)) if each and each.linear else [] for each in sized]
        is_linear = np.repeat(list(map(bool, parts)), [len(part.worth.times) for part in product.flows])
        rows = np.flatnonzero(is_linear)
        return LinearFlows(rows, parts) if np.any(product.times[rows] > 0) else None

    @property
    def is_whole_deal(self) -> bool:
        return all(self.parts)

    def values(self, view: PathView) -> Floats:
        """The linear rows in today's money, as [row, path]."""
        return np.concatenate([reduce(add, (bonds.values(view) for bonds in part)) for part in self.parts if part])


def _observed_today(bonds: BondSums) -> PathQuantity:
    today = Observation(replace(bonds, times=np.zeros(len(bonds.times))))
    return Converted.of(today) if bonds.foreign else today
