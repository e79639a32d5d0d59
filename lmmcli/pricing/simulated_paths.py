"""What a product observes of a simulation: its observables, currencies and horizon, and its view of the paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.schedule import GRACE, Grid
from lmmcli.market.observables import DiscountedUnit, ExchangeRate, Observable
from lmmcli.products.payoff import ObservableCollector
from lmmcli.products.product import Product


@dataclass(frozen=True, eq=False)
class SimulatedPaths:
    """One deal's view of a block's output."""

    values: Floats  # [row, path]
    where: Mapping[Observable, slice]

    def __call__(self, observable: Observable) -> Floats:
        return self.values[self.where[observable]]

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)


def observables_of(product: Product) -> ObservableCollector:
    """What a product observes, found by a dry run of its regressors and its payoff."""
    collector = ObservableCollector()
    if product.exercise_right:
        for regressor in product.exercise_right.regressors:
            regressor.values(collector)
    product.values(collector)
    return collector


def needs_two_currencies(product: Product) -> bool:
    return any(_is_foreign(observable) for observable in observables_of(product).observables)


def _is_foreign(observable: Observable) -> bool:
    if isinstance(observable, BondSums | DiscountedUnit):
        return observable.foreign
    return isinstance(observable, ExchangeRate)


def check_horizon(observables: Sequence[Observable], grids: Sequence[Grid]) -> float:
    """The last maturity that a deal depends on, which the grids (the domestic, then any foreign one) must cover."""
    last_observed = max(float(observable.times.max(initial=0.0)) for observable in observables)
    horizon = last_observed
    for grid, is_foreign in zip(grids, (False, True), strict=False):
        needed = last_observed
        for observable in observables:
            if isinstance(observable, BondSums) and observable.foreign == is_foreign:
                needed = max(needed, float(observable.maturities.max(initial=0.0)))
        if needed > grid.times[-1] + GRACE:
            name = "foreign grid" if is_foreign else "grid"
            raise Invalid(
                f"the deal needs rates up to {needed:.2f} years, but the {name} ends at "
                f"{grid.times[-1]:.2f}; extend grid.end in the market file",
                code="beyond-market",
            )
        horizon = max(horizon, needed)
    return horizon
