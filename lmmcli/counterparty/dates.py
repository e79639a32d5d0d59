"""The dates on which exposure is measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid, at_key
from lmmcli.market.clock import SAME, Clock, DatedClock
from lmmcli.market.tenor import Tenor, When
from lmmcli.simulation.timeline import distinct

DateTerms = Tenor | Sequence[When]
"""A step from today, or the dates themselves. It is empty where none are given."""

MarginPeriod = Tenor | int
"""A length of time, or a number of business days."""


@dataclass(frozen=True, eq=False)
class ExposureDates:
    """Today, and then each date of a profile."""

    clock: Clock
    points: Sequence[float]
    times: Floats

    @staticmethod
    def of(terms: DateTerms, clock: Clock, last_payment: float) -> "ExposureDates":
        """Steps go on until nothing is left to pay."""
        points = _stepped(terms, clock, last_payment) if isinstance(terms, Tenor) else _listed(terms, clock)
        return ExposureDates(clock, points, clock.times(points))

    def cut(self, pieces: Ints, until: float) -> "ExposureDates":
        """With each step cut into its number of pieces, up to a date at or after `until`."""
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
        """Today always counts."""
        return max(int(np.searchsorted(self.times, time - SAME)), 1)

    def after(self, period: MarginPeriod) -> Floats:
        """[date] When a margin period that starts on each date ends. Today's exposure is known, so it has none."""
        clock = self.clock
        move = clock.add_days if isinstance(period, int) else clock.add
        return np.append(0.0, clock.times(move(point, period) for point in self.points[1:]))  # type: ignore[arg-type]


def _between(clock: Clock, start: float, end: float, pieces: int) -> list[float]:
    """Evenly spaced. In a dated market they are business days, unless a weekend would be longer than a piece."""
    points: list[float] = np.linspace(start, end, pieces + 1)[1:-1].tolist()
    if not isinstance(clock, DatedClock):
        return points
    days = [float(round(point)) for point in points]
    return [clock.adjust(day, "following") for day in days] if end - start > 2 * pieces else days


def _stepped(step: Tenor, clock: Clock, last_payment: float) -> list[float]:
    if last_payment / step.years > limits.EXPOSURE_DATES:
        raise Invalid(f"a step of {step} makes more than {limits.EXPOSURE_DATES:,} dates; use a longer one", "every")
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
