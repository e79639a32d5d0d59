"""The interest that is settled when an exercise ends a leg between two of its dates."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.bonds import BondSums
from lmmcli.market.clock import SAME
from lmmcli.products.exercise.dates import ExerciseDates
from lmmcli.products.exercise.rights import Settlement
from lmmcli.products.legs import MakeCoupon, Paid, Picked, unpaid_rates
from lmmcli.products.payoff import PathQuantity
from lmmcli.products.product import CashFlows
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.schedule import Schedule


@dataclass(frozen=True, eq=False)
class PartPeriods:
    """The period that each of some exercises cuts short. Arrays are [such exercise]."""

    schedule: Schedule
    exercises: Ints  # its number among the open exercise dates
    running: Ints  # the unpaid period that it falls in
    days: Floats  # up to which interest is earned
    sizes: Floats  # what the holder gets for a rate of one
    pay: Floats  # the time at which that is paid

    def settlement(
        self, coupon: Coupon | Fixed, make_coupon: MakeCoupon, exercise_dates: ExerciseDates, name: str
    ) -> Settlement:
        """The coupon's rate so far, on each part."""
        decisions = exercise_dates.times[self.exercises]
        labels = [f"{name} {exercise_dates.labels[date]}" for date in self.exercises]
        if isinstance(coupon, Fixed):
            bonds = BondSums.single(decisions, self.pay, self.sizes * coupon.rates[self.running, 0])
            return Settlement(CashFlows.of_bonds(labels, bonds), self.exercises)
        rates = self._rates(coupon, make_coupon)
        bonds = BondSums.single(np.maximum(decisions, rates.times), self.pay, self.sizes)
        return Settlement(CashFlows(labels, Paid(rates, bonds), self.pay), self.exercises)

    def _rates(self, coupon: Coupon, make_coupon: MakeCoupon) -> PathQuantity:
        schedule = self.schedule
        rates: PathQuantity
        if coupon.builds_up and not coupon.remembers:
            rates = make_coupon(schedule.cut(schedule.live[self.running], self.days))
        else:
            rates = Picked(unpaid_rates(coupon, schedule), self.running)
        # An overnight rate runs on to its next business day, which may be after the last day of interest.
        index_clock = schedule.market.dates.index_clock(schedule.leg)
        known_by = index_clock.times([index_clock.adjust(day, "following") for day in self.days])
        unknown = rates.times > np.maximum(known_by, self.pay) + SAME
        if np.any(unknown):
            day = schedule.clock.label(self.days[unknown][0])
            raise Invalid(
                f"the coupon running on {day} is not known by then, so has no accrued interest; use coupon dates",
                code="not-supported",
            )
        return rates
