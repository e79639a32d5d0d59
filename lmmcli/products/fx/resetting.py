"""A notional that resets: for each period it is the other leg's, at the exchange rate then."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import at_key
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.fixings import Fixings
from lmmcli.market.fx import forward_rate
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.payoff import BondPayoff, Observation, PathQuantity, PathView, SizedBonds, in_bonds
from lmmcli.products.schedule import Schedule

FX_SPOT_LAG = 2
"""Business days from an exchange rate's fixing to the start of the period that it sets."""


@dataclass(frozen=True, eq=False)
class ResetNotionals:
    """known + size * X for a domestic leg, and known + size / X for a foreign one. Arrays are [period].

    X is the exchange rate on the fixing day, for delivery as the period starts: Q(t) Pf(t, start) / Pd(t, start).
    """

    known: Floats  # zero where the rate is still to fix
    sizes: Floats  # the other leg's notionals there, and zero elsewhere
    foreign_unit: Converted
    domestic_unit: BondSums
    is_foreign: bool
    at_forwards: Floats  # the notionals, if today's forward exchange rates come true

    @property
    def times(self) -> Floats:
        return self.domestic_unit.times

    def values(self, view: PathView) -> Floats:
        rates = self.foreign_unit.values(view) / view(self.domestic_unit)
        sizes = self.sizes[:, None]
        return self.known[:, None] + (sizes / rates if self.is_foreign else sizes * rates)


@dataclass(frozen=True, eq=False, kw_only=True)
class FxResets:
    """The terms of a leg's resets."""

    other: Schedule  # of the leg whose notional is set
    other_notional: ByDate
    first_notional: float | None  # agreed for the first period, which then has no reset
    fixings: Fixings  # domestic units for one foreign unit
    clock: Clock  # of the days on which the rate fixes
    lag: int
    spot: float

    def notionals(self, schedule: Schedule, first: int) -> ResetNotionals:
        """Each period's notional. The periods before `first` are over, so they are given none and need no fixing."""
        periods = schedule.whole
        known = np.zeros(len(periods))
        sizes = np.zeros(len(periods))
        fixing_times = np.zeros(len(periods))
        for row in range(first, len(periods)):
            if row == 0 and self.first_notional is not None:
                known[row] = self.first_notional
                continue
            other_start = self.other.clock.adjust(periods.unadjusted_start[row])
            (size,) = self.other.values_on(self.other_notional, "notional", np.array([other_start]))
            day = self.clock.add_days(periods.start_date[row], -self.lag)
            with at_key("fx_fixings"):
                rate = self.fixings.known(day)
            if rate is None:
                sizes[row] = size
                fixing_times[row] = self.clock.time(day)
            else:
                known[row] = size / rate if schedule.is_foreign else size * rate
        delivery = np.where(sizes > 0, periods.start, 0.0)
        domestic, foreign = (self.other, schedule) if schedule.is_foreign else (schedule, self.other)
        forwards = forward_rate(self.spot, domestic.market.curves, foreign.market.curves, delivery)
        return ResetNotionals(
            known=known,
            sizes=sizes,
            foreign_unit=Converted.of(Observation(BondSums.single(fixing_times, delivery, foreign=True))),
            domestic_unit=BondSums.single(fixing_times, delivery),
            is_foreign=schedule.is_foreign,
            at_forwards=known + (sizes / forwards if schedule.is_foreign else sizes * forwards),
        )


@dataclass(frozen=True, eq=False)
class OnNotionals(BondPayoff):
    """Flows or rates for a notional of one, times notionals. Each is known once both are."""

    per_unit: PathQuantity
    notionals: PathQuantity

    @property
    def times(self) -> Floats:
        return np.maximum(self.per_unit.times, self.notionals.times)

    def values(self, view: PathView) -> Floats:
        return self.per_unit.values(view) * self.notionals.values(view)

    def in_bonds(self) -> SizedBonds | None:
        if (unit := in_bonds(self.per_unit)) is None:
            return None
        return SizedBonds(unit.bonds, replace(self, per_unit=unit.sizes) if unit.sizes else self.notionals)
