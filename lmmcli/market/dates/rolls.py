"""The unadjusted dates of a leg, with its regular periods and its stubs; and the day count that measures by them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.dates.conventions import Roll, Stub
from lmmcli.market.dates.tenor import Tenor

DayCount = Callable[[float, float], float]
"""The year fraction from one day of a leg to a later one."""


@dataclass(frozen=True)
class Rolling:
    """Regular periods of one length. They end on the `roll` day; without one, on the day of the date they count from.

    Two points are taken for the same date if the clock adjusts them to the same day.
    """

    clock: Clock
    step: Tenor
    roll: Roll | None = None

    @staticmethod
    def of_points(clock: Clock, step: Tenor, points: Sequence[float]) -> "Rolling":
        """Periods on the roll day that suits most of a schedule's points. Its ends count less: they may be stubs'."""
        if not isinstance(clock, DatedClock) or step.days:
            return Rolling(clock, step)
        rolls: list[Roll] = ["end_of_month"] if clock.conventions.end_of_month else []
        rolls += [*dict.fromkeys(quantlib.to_date(point).day for point in reversed(points)), "imm"]

        def suits(rolling: Rolling) -> tuple[int, int]:
            adjusted = [rolling.nominal(point) is not None for point in points]
            exact = sum(rolling.moved(point, 0) == point for point in points)
            return sum(adjusted) + sum(adjusted[1:-1]), exact

        return max((Rolling(clock, step, roll) for roll in rolls), key=suits)

    def moved(self, point: float, steps: int) -> float:
        if self.roll is None:
            return self.clock.add(point, self.step * steps)
        return quantlib.roll_day(point, self.step.months * steps, self.roll)

    def nominal(self, point: float) -> float | None:
        """The roll day that a point stands for, if any."""
        if self.roll is None:
            return point
        near = (quantlib.roll_day(point, months, self.roll) for months in (0, -1, 1))
        return next((day for day in near if self._same(day, point)), None)

    def is_regular(self, start: float, end: float) -> bool:
        first = self.nominal(start)
        return first is not None and self._same(self.moved(first, 1), end)

    def dates(self, start: float, end: float, stub: Stub) -> list[float]:
        """The dates from start to end. Where whole periods fit, there is no stub and its rule changes nothing."""
        if self.roll is not None:
            return self._on_roll_days(start, end, stub)
        if stub != "short_front" and self._fits_backward(start, end, exactly=stub.endswith("back")):
            stub = "short_front"
        return self.clock.schedule(start, end, self.step, stub)

    def with_stubs(
        self, start: float, end: float, stub: Stub, *, first_regular: float | None, last_regular: float | None
    ) -> list[float]:
        """The regular periods run from `first_regular` to `last_regular`. `stub` rules at an end that has neither."""
        clock = self.clock
        first = start if first_regular is None else first_regular
        last = end if last_regular is None else last_regular
        for key, point in (("first_regular", first), ("last_regular", last)):
            if not clock.adjust(start) - SAME < clock.adjust(point) < clock.adjust(end) + SAME:
                raise Invalid(f"{clock.label(point)} is not between the start and the end; move it", key)
        for key, given in (("first_regular", first_regular), ("last_regular", last_regular)):
            if given is not None and self.nominal(given) is None:
                raise Invalid(f"{clock.label(given)} is not on the day that `roll` gives; change one of them", key)
        if clock.adjust(last) < clock.adjust(first) - SAME:
            raise Invalid("this is before `first_regular`; swap them", "last_regular")

        if last_regular is None and first_regular is not None and stub != "long_back":
            stub = "short_back"
        elif first_regular is None and last_regular is not None and stub != "long_front":
            stub = "short_front"
        points = [first] if self._same(first, last) else self.dates(first, last, stub)
        if first_regular is not None and last_regular is not None and not self._fits(points):
            raise Invalid(
                f"periods of {self.step} do not lead from `first_regular` to this date; check both, or give `roll`",
                "last_regular",
            )
        inner = [point for point in points if not self._same(point, start) and not self._same(point, end)]
        return [start, *inner, end]

    def _same(self, point: float, other: float) -> bool:
        return abs(self.clock.adjust(point) - self.clock.adjust(other)) < SAME

    def _fits(self, points: Sequence[float]) -> bool:
        """Whether whole periods lead from the first point to the last."""
        steps = len(points) - 1
        first = self.nominal(points[0]) or points[0]
        last = self.nominal(points[-1]) or points[-1]
        return self._same(self.moved(first, steps), last) or self._same(self.moved(last, -steps), first)

    def _fits_backward(self, start: float, end: float, exactly: bool) -> bool:
        """Whether whole periods lead back from the end, as from 31 August to 28 February, though none lead on."""
        points = self.clock.steps_near(end, start, self.step)
        return any(abs(point - start) < SAME if exactly else self._same(point, start) for point in points)

    def _on_roll_days(self, start: float, end: float, stub: Stub) -> list[float]:
        """The months are counted from the end that is on a roll day; if both or neither are, away from the stub."""
        clock = self.clock
        count = int((end - start) / (28 * self.step.months)) + 2
        if count > limits.PERIODS:
            message = f"a step of {self.step} makes more than {limits.PERIODS:,} dates; use a longer one"
            raise Invalid(message, code="past-limit")
        first = self.nominal(start)
        last = self.nominal(end)
        backward = stub.endswith("front") if (first is None) == (last is None) else first is None
        origin = (last or end) if backward else (first or start)
        inner = []
        for steps in range(count):
            day = self.moved(origin, -steps if backward else steps)
            if clock.adjust(start) < clock.adjust(day) < clock.adjust(end):
                inner.append(day)
            elif steps:
                break
        points = [start, *sorted(inner), end]
        if stub == "long_front" and inner and not self.is_regular(*points[:2]):
            del points[1]
        if stub == "long_back" and inner and not self.is_regular(*points[-2:]):
            del points[-2]
        return points


@dataclass(frozen=True, eq=False)
class ActActIcma:
    """Each regular period counts for its nominal length, such as half a year, spread evenly over its days.

    A stub is measured in the regular periods that the schedule would have had there. Arrays are [piece], a piece being
    the part of a period that lies in one such reference period.
    """

    starts: Floats
    ends: Floats
    years_a_day: Floats

    @staticmethod
    def of(rolling: Rolling, points: Sequence[float], lone_stub_is_front: bool) -> "ActActIcma":
        """The day count of a leg whose unadjusted dates are `points`."""
        adjust = rolling.clock.adjust
        pieces = []
        for row, (start, end) in enumerate(pairwise(points)):
            backward = lone_stub_is_front if len(points) == 2 else row < len(points) - 2
            references = map(adjust, _reference_dates(rolling, start, end, backward))
            for opens, closes in pairwise(references):
                pieces.append(
                    (max(opens, adjust(start)), min(closes, adjust(end)), rolling.step.years / (closes - opens))
                )
        return ActActIcma(*np.array(pieces).T)

    def __call__(self, start: float, end: float) -> float:
        days = np.maximum(np.minimum(self.ends, end) - np.maximum(self.starts, start), 0.0)
        return float(days @ self.years_a_day)


def _reference_dates(rolling: Rolling, start: float, end: float, backward: bool) -> list[float]:
    """The regular dates that cover a period, counted back from its end or on from its start."""
    if rolling.is_regular(start, end):
        return [start, end]
    origin = end if backward else start
    nominal = rolling.nominal(origin)
    if nominal is None:  # a listed date that is off the leg's roll day
        rolling = Rolling(rolling.clock, rolling.step)
        nominal = origin
    adjust = rolling.clock.adjust
    dates = [origin]
    while adjust(min(dates)) > adjust(start) or adjust(max(dates)) < adjust(end):
        dates.append(rolling.moved(nominal, -len(dates) if backward else len(dates)))
    return sorted(dates)
