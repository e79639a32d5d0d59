"""The numeraire, which turns a value on a path into today's money."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.observables import DiscountedUnit, Observable
from lmmcli.simulation.steps.discrete_model import DiscreteModel


@dataclass(frozen=True, eq=False)
class Deflator:
    """What turns a value observed at each of some times into today's money: its unit over the numeraire.

    See docs/mathematics.md#measures.
    """

    observable: DiscountedUnit | BondSums
    first_row: int = 0  # of the observable, which may begin with other times

    @staticmethod
    def of(model: DiscreteModel, times: Floats, observed: Iterable[Observable] = ()) -> "Deflator":
        """The deflator of these times. It shares any bank account that an overnight coupon has `observed`."""
        if model.settings.measure == "spot":
            for unit in (unit for unit in observed if isinstance(unit, DiscountedUnit) and not unit.foreign):
                first_row = len(unit.times) - len(times)
                if first_row >= 0 and np.array_equal(unit.times[first_row:], times):
                    return Deflator(unit, first_row)
            return Deflator(DiscountedUnit(times))
        return Deflator(BondSums.single(times, model.grid.times[-1], basis="today"))

    def values(self, view: Callable[[Observable], Floats]) -> Floats:
        """Today's money for one unit, [time, path]."""
        if isinstance(self.observable, BondSums):
            return 1.0 / view(self.observable)
        return view(self.observable)[self.first_row :] if self.first_row else view(self.observable)
