"""When an option on a swap can be exercised, which periods that enters or cancels, and for what fee."""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME
from lmmcli.products.exercise.dates import ExerciseDates, ExerciseTerms
from lmmcli.products.schedule import Schedule
from lmmcli.products.swaps.swap import ResolvedSwap


def swap_exercise_dates(swap: ResolvedSwap, exercise: ExerciseTerms, from_start: bool) -> ExerciseDates:
    """The open exercises, where one inside a period takes effect as the next period starts."""
    clock = swap.lead.schedule.clock
    exercises: set[tuple[float, float]] = set()
    boundaries = [_boundaries(leg.schedule) for leg in swap.legs]
    for point in exercise.points(clock, swap.lead.schedule, from_start):
        day = clock.adjust(point)
        entry = _entry(swap, boundaries, point)
        if entry is not None:
            usual_notice = clock.conventions.spot_lag if entry < day + SAME else 0
            exercises.add((exercise.decision(clock, min(day, entry), usual_notice), entry))
        elif exercise.dates is not None:
            raise Invalid(f"no period of the swap starts on or after {clock.label(day)}; remove that date", "dates")
    if not exercises:
        raise Invalid("no period of the swap starts on or after these dates; move `first` earlier")
    decisions, entries = zip(*sorted(exercises), strict=True)
    return ExerciseDates.of(clock, decisions, entries, record=exercise.record)


def _boundaries(schedule: Schedule) -> tuple[Floats, Floats]:
    """A leg's start and the end of each period: unadjusted, and adjusted."""
    periods = schedule.whole
    return np.array(schedule.points), np.append(periods.start_date, periods.end_date[-1])


def _entry(swap: ResolvedSwap, legs: list[tuple[Floats, Floats]], point: float) -> float | None:
    """The first day, from an unadjusted point on, on which no leg is inside a period; None if the swap ends first.

    Legs may adjust one date to different days. The earliest is then the entry, so that it is in no period of any.
    """
    clock = swap.lead.schedule.clock
    day = clock.adjust(point)
    running: list[tuple[float, float]] = []  # the next boundary of each leg that has begun: adjusted, and not
    waiting: list[tuple[float, float]] = []  # and the start of each that has not
    for points, days in legs:
        ahead = np.flatnonzero((days > day - SAME) | (points > point - SAME))
        if len(ahead) and ahead[0] > 0:
            running.append((days[ahead[0]], points[ahead[0]]))
        elif len(ahead):
            waiting.append((days[0], points[0]))
    if not running and not waiting:
        return None
    latest, unadjusted = max(running) if running else min(waiting)

    entry = latest
    for points, days in legs:
        matched = days[(np.abs(days - latest) < SAME) | (np.abs(points - unadjusted) < SAME)]
        entry = min(entry, matched.min(initial=entry))
        if not len(matched) and days[0] < latest < days[-1]:
            if latest > swap.lead.schedule.whole.start_date[-1] + SAME:
                return None
            raise Invalid(
                f"an exercise on {clock.label(day)} would take effect on {clock.label(latest)}, when only one leg "
                "starts a period; list `dates` on which both do, or give the legs the same `stub` and frequencies that "
                "divide",
                code="not-supported",
            )
    return float(entry) if entry < swap.lead.schedule.whole.start_date[-1] + SAME else None


def swap_fees(swap: ResolvedSwap, exercise: ExerciseTerms, entries: Floats, *key: str) -> Floats:
    """The fee for an exercise on each of these days. `key` is where the file gives it."""
    schedule = swap.lead.schedule
    starts = schedule.whole.start_date
    days = starts[np.minimum(np.searchsorted(starts, entries - SAME), len(starts) - 1)]  # as the lead leg has them
    notionals = schedule.values_on(swap.lead.notional, "notional", days)
    with at_key(*key):
        return exercise.fees(schedule, days, notionals)
