"""The dates on which exposure is measured, and how close together they must be for a CVA to have converged.

CVA gives each step the exposure at its end. So it misses an exposure that falls within the step, as one does on every
payment, and its error is about one step's share of the time for which the exposure lasts.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.simulation.steps.timeline import distinct

DateTerms = Tenor | Sequence[When]
"""A step from today, or the dates themselves. It is empty where none are given."""

MarginPeriod = Tenor | int
"""A length of time, or a number of business days."""

STEPS_IN_A_LIFE = 96
"""The fewest steps in a netting set's life, where the dates are ours to choose."""

MOST_PIECES = 128
"""The most pieces of a quarter, which is then cut into days."""

FIRST_QUARTER = 8
"""The fewest pieces of the first quarter, so that a short deal in a long set is seen."""

FEW_DAYS = 4.5 / 365
"""A step to the next business day is as short as one can be."""

REFINED_ABOVE = 0.03
REFINED_TO = 0.015
"""Where the spacing puts over REFINED_ABOVE of an adjustment at stake, dates are added to leave REFINED_TO."""

MOST_CUTS = 16

EARLIEST_FALL = 0.75
"""The least share of a step that passes before its exposure is taken to fall.

Exposure over a margin period falls at fixings, and those often lie on the dates.
"""


@dataclass(frozen=True, eq=False)
class ExposureDates:
    """Today, and then each date of a profile."""

    clock: Clock
    points: Sequence[float]
    times: Floats

    @staticmethod
    def of(terms: DateTerms, clock: Clock, last_payment: float) -> "ExposureDates":
        """The dates that a credit file asks for. Steps go on until nothing is left to pay."""
        points = _stepped(terms, clock, last_payment) if isinstance(terms, Tenor) else _listed(terms, clock)
        return ExposureDates(clock, points, clock.times(points))

    def cut(self, pieces: Ints, until: float) -> "ExposureDates":
        """These dates with each step cut into its number of pieces, up to a date at or after `until`."""
        steps = zip(pairwise(self.points), pieces.tolist(), strict=True)
        added = [point for (start, end), count in steps for point in _between(self.clock, start, end, count)]
        points = distinct(np.append(self.points, added))
        times = self.clock.times(points.tolist())
        is_kept = np.isin(points, self.points) | (np.arange(len(times)) <= np.searchsorted(times, until - SAME))
        return ExposureDates(self.clock, points[is_kept].tolist(), times[is_kept])

    @property
    def labels(self) -> list[str]:
        return [self.clock.label(point) for point in self.points]

    def count_before(self, time: float) -> int:
        """How many dates lie before a time. Today always counts."""
        return max(int(np.searchsorted(self.times, time - SAME)), 1)

    def after(self, period: MarginPeriod) -> Floats:
        """When a margin period that starts on each date ends. Today's exposure is known, so it has none."""
        clock = self.clock
        move = clock.add_days if isinstance(period, int) else clock.add
        return np.append(0.0, clock.times(move(point, period) for point in self.points[1:]))  # type: ignore[arg-type]


def _between(clock: Clock, start: float, end: float, pieces: int) -> list[float]:
    """Points that cut a step evenly. With dates they are business days, unless a weekend is longer than a piece."""
    points: list[float] = np.linspace(start, end, pieces + 1)[1:-1].tolist()
    if not isinstance(clock, DatedClock):
        return points
    days = [float(round(point)) for point in points]
    return [clock.adjust(day, "following") for day in days] if end - start > 2 * pieces else days


def _stepped(step: Tenor, clock: Clock, last_payment: float) -> list[float]:
    if last_payment / step.years > limits.EXPOSURE_DATES:
        message = f"a step of {step} makes more than {limits.EXPOSURE_DATES:,} dates; use a longer one"
        raise Invalid(message, "every", code="past-limit")
    points = [clock.today]
    steps = 0
    while clock.time(points[-1]) < last_payment - SAME:
        steps += 1
        point = clock.expiry(step * steps)
        if point > points[-1]:  # days of one weekend are moved to the same Monday
            points.append(point)
    return points


def _listed(whens: Sequence[When], clock: Clock) -> list[float]:
    """A tenor counts from today, to a business day. A date is taken as it is."""
    points = []
    for place, when in enumerate(whens):
        with at_key(place):
            points.append(clock.expiry(when) if isinstance(when, Tenor | float) else clock.point(when))
        if points[-1] < clock.today - SAME:
            raise Invalid(f"{clock.label(points[-1])} is before today; remove it", place)
    for place, (earlier, later) in enumerate(pairwise(points), 1):
        if later < earlier + SAME:
            raise Invalid(f"{clock.label(later)} is not after the date before it; list each once, in order", place)
    return [clock.today, *(point for point in points if point > clock.today + SAME)]


def pieces_of_a_quarter(life: float) -> int:
    """Into how many pieces a quarter is cut: a power of two, so that sets of like length share their dates."""
    if life <= 0:
        return 1
    return min(1 << max(math.ceil(math.log2(STEPS_IN_A_LIFE / 4 / life)), 0), MOST_PIECES)


def closer_dates(quarterly: ExposureDates, pieces: int, life: float) -> ExposureDates:
    """The quarterly dates, with each quarter of a life cut into so many pieces."""
    counts = np.full(len(quarterly.times) - 1, pieces)
    counts[:1] = max(pieces, FIRST_QUARTER)
    return quarterly.cut(counts, until=life)


class Misses(NamedTuple):
    """What the spacing of the dates may do to one adjustment."""

    counted: float  # the adjustment itself
    missed: Floats  # [step] where the exposure falls for good within it
    added: float  # as a rise counts from the start of its step

    @staticmethod
    def of(times: Floats, exposure: Floats, losses: Floats, payments: Floats) -> "Misses":
        """A fall is taken to come with the step's last payment, unless that is early in it."""
        lengths = np.diff(times)
        paid_by = np.append(0.0, np.sort(payments))
        last_payments = paid_by[np.searchsorted(paid_by, times[1:] + SAME) - 1]
        before_fall = np.maximum((last_payments - times[:-1]) / lengths, EARLIEST_FALL)
        falls = -np.diff(np.maximum.accumulate(exposure[::-1])[::-1])
        rises = np.diff(np.maximum.accumulate(exposure))
        weights = losses[1:] * (lengths > FEW_DAYS)
        return Misses(float(exposure @ losses), falls * before_fall * weights, float(rises @ weights / 2))

    @property
    def at_stake(self) -> float:
        return max(float(self.missed.sum()), self.added)


def cuts_needed(steps: int, adjustments: Iterable[Misses]) -> Ints:
    """The number of pieces into which each step should be cut, to suit all of these adjustments.

    A step that misses m in one piece misses m / n in n. The fewest pieces in all have n in proportion to sqrt(m). No
    step is left longer than a later one, in which case a rise would be overstated.
    """
    cuts = np.ones(steps)
    for counted, missed, _ in adjustments:
        whole = counted + missed.sum()
        if missed.sum() > REFINED_ABOVE * whole:
            cuts = np.maximum(cuts, np.sqrt(missed) * np.sqrt(missed).sum() / (REFINED_TO * whole))
    cuts = np.maximum.accumulate(cuts[::-1])[::-1]
    return np.minimum(np.ceil(cuts), MOST_CUTS).astype(np.int64)
