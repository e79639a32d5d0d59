"""An exercise that takes effect on its own date, inside a period: a swap starts with short coupons, or ends with them.

Each leg adjusts the exercise's unadjusted date, its `point`, as it does its own dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME
from lmmcli.products.exercise.dates import ExerciseDates, ExerciseTerms
from lmmcli.products.exercise.rights import PartPeriods, Settlement
from lmmcli.products.swaps.swap import ResolvedSwap
from lmmcli.products.swaps.swap_leg import SwapLeg


@dataclass(frozen=True, eq=False)
class BrokenExercises:
    """The open exercises of an option on a swap. One before the swap's start takes effect as it starts."""

    swap: ResolvedSwap
    dates: ExerciseDates
    points: Sequence[float]  # [date]

    @staticmethod
    def of(swap: ResolvedSwap, exercise: ExerciseTerms, from_start: bool) -> "BrokenExercises":
        schedule = swap.lead.schedule
        clock = schedule.clock
        start = min(leg.schedule.points[0] for leg in swap.legs)
        end = schedule.points[-1]
        spot_lag = clock.conventions.spot_lag
        leg_clocks = [leg.schedule.clock for leg in swap.legs]
        points = []
        decisions = []
        entries = []
        for point in exercise.points(clock, schedule, from_start, usual_notice=spot_lag):
            if any(leg_clock.adjust(point) > leg_clock.adjust(end) - SAME for leg_clock in leg_clocks):
                if exercise.dates is None:
                    continue
                raise Invalid(f"nothing is left of the swap on {clock.label(point)}; remove that date", "dates")
            day = min(leg_clock.adjust(point) for leg_clock in leg_clocks)
            is_early = day < swap.start - SAME
            points.append(start if is_early else point)
            entries.append(swap.start if is_early else day)
            decisions.append(exercise.decision(clock, day, 0 if is_early else spot_lag))
        dates = ExerciseDates.of(clock, decisions, entries, record=exercise.record)
        return BrokenExercises(swap, dates, [points[place] for place in dates.places])

    def entered(self) -> list[ResolvedSwap]:
        """What is left of the swap at each date, with a short first period on each leg that is inside one."""
        return [replace(self.swap, legs=[_rest_of(leg, point) for leg in self.swap.legs]) for point in self.points]

    def cuts_a_period(self) -> bool:
        return any(len(self._part_periods(leg).exercises) for leg in self.swap.legs)

    def earned(self) -> Bools:
        """Which coupons a cancellation leaves to be paid in full, as [date, row of the swap's flows]."""
        return np.hstack([leg.schedule.live.end_date < self._days(leg)[:, None] + SAME for leg in self.swap.legs])

    def short_last_coupons(self) -> list[Settlement]:
        """What a cancellation pays for the period that it cuts short, after the leg's own payment lag."""
        settlements = []
        for leg in self.swap.legs:
            if leg.rolled_up:
                raise Invalid(
                    "a zero-coupon leg can be cancelled only as a period ends; leave this out",
                    "into",
                    code="not-supported",
                )
            parts = self._part_periods(leg)
            if len(parts.exercises):
                settlements.append(parts.settlement(leg.coupon, leg.make_coupon, self.dates, f"{leg.name} accrued"))
        return settlements

    def _days(self, leg: SwapLeg) -> Floats:
        return np.array([leg.schedule.clock.adjust(point) for point in self.points])

    def _part_periods(self, leg: SwapLeg) -> PartPeriods:
        schedule = leg.schedule
        live = schedule.live
        days = self._days(leg)
        is_inside = (live.start_date < days[:, None] - SAME) & (live.end_date > days[:, None] + SAME)
        exercises, running = np.nonzero(is_inside)
        starts = live.unadjusted_start[running].tolist()
        parts = schedule.spans(starts, days[exercises].tolist())
        return PartPeriods(
            schedule=schedule,
            exercises=exercises,
            running=running,
            days=parts.end_date,
            sizes=leg.direction * leg.notionals[running] * parts.accrual,
            pay=np.maximum(parts.pay, self.dates.times[exercises]),
        )


def _rest_of(leg: SwapLeg, point: float) -> SwapLeg:
    schedule = leg.schedule
    day = schedule.clock.adjust(point)
    rest = schedule.whole[schedule.whole.end_date > day + SAME]
    if len(rest) and rest.start_date[0] < day - SAME:
        starts = [point, *rest.unadjusted_start[1:].tolist()]
        rest = schedule.spans(starts, rest.unadjusted_end.tolist())
    return replace(leg, schedule=replace(schedule, whole=rest))
