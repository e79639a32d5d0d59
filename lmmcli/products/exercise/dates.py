"""When a right can be used: on listed or regular dates, or in an American window."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.clock import SAME, Clock
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.products.exercise_record import EVERY_DATE, Decision, ExerciseRecord
from lmmcli.products.schedule import Schedule, multiple

SAMPLES = 120
"""About how many days are taken from a longer window. docs/exercise.md measures what that costs."""


@dataclass(frozen=True)
class Window:
    """The business days from `first` to `last`, on any of which an exercise may take effect."""

    clock: Clock
    first: float
    last: float

    def still_open(self, opens: float, decision: Callable[[float], float]) -> "Window":
        """The days from `opens` on whose decision has not passed; or the last day alone, if all have."""
        clock = self.clock
        day = clock.adjust(max(self.first, opens, clock.today), "following")
        while day < self.last and clock.time(decision(day)) < 0:
            day = clock.add_days(day, 1)
        return Window(clock, min(day, self.last), self.last)

    def nearest(self, point: float) -> float:
        return min(max(self.clock.adjust(point, "following"), self.first), self.last)

    def decided_between(self, start: float, end: float, decision: Callable[[float], float]) -> list[float]:
        """The days whose decision falls from `start` to `end`, and the one on either side of those."""
        days = [self.nearest(self.clock.add_days(start, -1))]
        while days[-1] < self.last and decision(days[-1]) < end + SAME:
            days.append(self.nearest(self.clock.add_days(days[-1], 1)))
        earlier = sum(decision(day) < start - SAME for day in days)
        return days[max(earlier - 1, 0) :]

    def sampled(self, step: Tenor | None, landmarks: Sequence[float]) -> list[float]:
        """The window's ends, the `landmarks` between them, and a day each `step`, which by default gives `SAMPLES`."""
        clock = self.clock
        years = clock.time(self.last) - clock.time(self.first)
        step = step or Tenor(days=max(math.ceil(365 * years / SAMPLES - SAME), 1))
        count = math.ceil(years / step.years)
        if count > limits.PERIODS:
            raise Invalid(
                f"a step of {step} makes more than {limits.PERIODS:,} dates; use a longer one",
                "every",
                code="past-limit",
            )
        regular = [clock.add(self.first, step * k) for k in range(1, count + 1)]
        days = [clock.adjust(day, "following") for day in (self.first, *regular, self.last, *landmarks)]
        distinct = {round(day, 6): day for day in days if self.first - SAME < day < self.last + SAME}
        return sorted(distinct.values())


Into = Literal["next_period", "broken_period"]
"""When an exercise inside a period takes effect: as the next one starts, or on its own date."""


@dataclass(frozen=True)
class ExerciseTerms:
    """The dates on which an exercise takes effect; the decision falls `notice` (business days, or a tenor) before."""

    every: Tenor | None = None
    first: When | None = None
    last: When | None = None
    dates: Sequence[When] | None = None
    notice: int | Tenor | None = None
    fee: ByDate = 0.0
    fee_share: float = 0.0  # of the notional
    price: ByDate = 1.0  # of a note's call or put, as a share of the notional
    into: Into = "next_period"
    american: bool = False  # any business day from `first` to `last`; `every` is then how often that is sampled
    opens: float = -np.inf  # a window's days before this one are of no use
    record: ExerciseRecord = field(default_factory=ExerciseRecord)
    settlement: Literal["physical", "cash", "collateralized_cash"] = "physical"  # of an option to enter a swap
    settlement_amount: float | None = None  # the cash that was agreed, to the holder

    def points(self, clock: Clock, schedule: Schedule | None, from_start: bool, usual_notice: int = 0) -> list[float]:
        """The unadjusted dates, in order. Unless `from_start`, the deal's own start is one only if it is asked for."""

        def point_of(when: When, key: str) -> float:
            with at_key(key):
                return clock.point(schedule.meant(when) if schedule else when)

        if self.dates is not None:
            points = [point_of(when, "dates") for when in self.dates]
            if np.any(np.diff([clock.adjust(point) for point in points]) <= SAME):
                raise Invalid("these are out of order, or two fall on one day; list each once, earliest first", "dates")
            return points
        first = None if self.first is None else point_of(self.first, "first")
        last = None if self.last is None else point_of(self.last, "last")
        if self.american:
            return self._in_window(_window(clock, schedule, first, last), schedule, from_start, usual_notice)
        if schedule is not None:
            points = self._in_schedule(clock, schedule, first)
            if first is None and not from_start:
                points = points[1:]
        elif first is None or last is None or self.every is None:
            raise Invalid("with no start and end, give `dates`, or all of `first`, `last` and `every`")
        else:
            points = _rolled(clock, first, last, self.every)
        if last is not None:
            points = [point for point in points if clock.adjust(point) <= clock.adjust(last) + SAME]
        if not points:
            raise Invalid("this leaves no exercise date; check `first`, `last` and `every` against the deal's dates")
        return points

    def _in_window(self, window: Window, schedule: Schedule | None, enters: bool, usual_notice: int) -> list[float]:
        """The days that stand for a window. Of several that take effect together, the last knows the most."""
        clock = window.clock
        starts = [] if schedule is None else schedule.points[:-1]
        if schedule is not None and self.into == "next_period":
            days = {clock.adjust(start, "following"): start for start in starts}
            inside = [start for day, start in days.items() if window.first - SAME < day < window.last + SAME]
            is_last_taken = any(abs(day - window.last) < SAME for day in days)
            return inside if is_last_taken else [*inside, window.last]
        if enters and starts:
            start = clock.adjust(clock.adjust(starts[0]), "following")
            window = Window(clock, max(window.first, min(start, window.last)), window.last)
        record = self.record
        booked = {window.nearest(day) for day in (record.lapsed, record.exercised) if day not in (None, EVERY_DATE)}
        if record.exercised is not None:
            return sorted(booked)

        def decided(day: float) -> float:
            return self.decision(clock, day, usual_notice)

        shown = window.decided_between(*(record.diary or (clock.today, clock.today)), decided)
        record.note_window(clock, [Decision(decided(day), day, day) for day in shown])
        window = window.still_open(max([self.opens, *(clock.add_days(day, 1) for day in booked)]), decided)
        return sorted(
            {*booked, *window.sampled(self.every, [*map(clock.adjust, starts), *self._steps(clock, schedule)])}
        )

    def _steps(self, clock: Clock, schedule: Schedule | None) -> list[float]:
        """The business days on either side of each change in the price or the fee."""
        days = []
        for values in (self.price, self.fee):
            for when in values if isinstance(values, Mapping) else ():
                point = clock.point(schedule.meant(when) if schedule else when)
                day = clock.adjust(min(point, clock.adjust(point)), "following")
                days += [clock.add_days(day, -1), day]
        return days

    def _in_schedule(self, clock: Clock, schedule: Schedule, first: float | None) -> list[float]:
        """The regular dates, taken from the schedule where they fit it, so that no month end puts them a day late."""
        *starts, end = schedule.points
        frequency = schedule.leg.frequency
        stride = 1  # how many of `starts` there are to an exercise date
        if periods_apart := multiple(self.every, frequency):
            if first is None and schedule.opens_with_stub:  # count back from the end, as the leg does
                from_the_end = starts[1:][-periods_apart::-periods_apart]
                starts = [starts[0], *reversed(from_the_end)]
            else:
                stride = periods_apart
        elif self.every and multiple(frequency, self.every):
            starts = _subdivided(clock, schedule, self.every)
        elif self.every:
            starts = _rolled(clock, starts[0], end, self.every)
        if first is not None:
            places = [k for k, point in enumerate(starts) if abs(clock.adjust(point) - clock.adjust(first)) < SAME]
            if places:
                starts = starts[places[0] :]
            elif step := self.every or frequency:
                starts = _rolled(clock, first, end, step)
                stride = 1
            else:
                raise Invalid("this is no period's start; give `every` too", "first")
        return [point for point in starts[::stride] if clock.adjust(point) < clock.adjust(end) - SAME]

    def decision(self, clock: Clock, day: float, usual_notice: int) -> float:
        """The day on which an exercise that takes effect on `day` is decided."""
        notice = usual_notice if self.notice is None else self.notice
        if isinstance(notice, Tenor):
            return clock.adjust(clock.add(day, notice * -1), "preceding")
        return clock.add_days(day, -notice)

    def fees(self, schedule: Schedule, days: Floats, notionals: Floats) -> Floats:
        return schedule.values_on(self.fee, "fee", days) + self.fee_share * notionals


def _window(clock: Clock, schedule: Schedule | None, first: float | None, last: float | None) -> Window:
    """The window: by default from the deal's start, and at most to the business day before its end."""
    if schedule is not None:
        before_end = clock.add_days(schedule.whole.end_date[-1], -1)
        first = schedule.whole.start_date[0] if first is None else first
        last = before_end if last is None or clock.adjust(last) > before_end else last
    if first is None or last is None:
        raise Invalid("with no start and end, give both `first` and `last`")
    first = clock.adjust(clock.adjust(first), "following")
    last = clock.adjust(clock.adjust(last), "preceding")
    window = Window(clock, first, last)
    if window.last < window.first - SAME:
        raise Invalid("this leaves no business day; check `first` and `last` against the deal's dates")
    return window


def _subdivided(clock: Clock, schedule: Schedule, every: Tenor) -> list[float]:
    """Each period's start, and the dates between them."""
    points = schedule.points
    finer = clock.schedule(points[0], points[-1], every, schedule.leg.stub)[:-1]
    if schedule.lies_on(finer):
        return finer
    return [
        clock.add(start, every * k)
        for start, end in pairwise(points)
        for k in range(max(round(clock.years(start, end) / every.years), 1))
    ]


def _rolled(clock: Clock, first: float, last: float, every: Tenor) -> list[float]:
    if last < first:
        return []
    count = len(clock.schedule(first, last, every, "short_back")) if last > first else 1
    points = (clock.add(first, every * k) for k in range(count))
    return list({clock.adjust(point): point for point in points}.values())


@dataclass(frozen=True, eq=False)
class ExerciseDates:
    """The exercises still open, or the one that was made. A decision that falls today is taken on today's curve."""

    places: Ints  # among all the deal's dates
    decided: Floats  # the days of the decisions
    dates: Floats  # on which each takes effect
    paid: Floats  # the days on which money moves: `dates`, unless they are no payment days
    clock: Clock
    is_taken: bool

    @staticmethod
    def of(
        clock: Clock,
        decisions: Sequence[float],
        days: Sequence[float],
        payment_days: Sequence[float] | None = None,
        *,
        record: ExerciseRecord,
    ) -> "ExerciseDates":
        every_date = np.array([decisions, days, days if payment_days is None else payment_days], dtype=float)
        places = record.places(clock, [Decision(*each) for each in every_date.T.tolist()])
        decided, dates, paid = every_date[:, places]
        is_taken = record.exercised is not None
        return ExerciseDates(np.array(places, dtype=np.int64), decided, dates, paid, clock, is_taken)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, which: Bools) -> "ExerciseDates":
        return replace(
            self, places=self.places[which], decided=self.decided[which], dates=self.dates[which], paid=self.paid[which]
        )

    @cached_property
    def times(self) -> Floats:
        """Of the decisions. One that has been made is known today."""
        return np.maximum(self.clock.times(self.decided), 0.0)

    @cached_property
    def effective(self) -> Floats:
        """The times at which money moves."""
        return self.clock.times(self.paid)

    @cached_property
    def labels(self) -> list[str]:
        return [self.clock.label(day) for day in self.decided]

    def named(self, name: str) -> list[str]:
        return [f"{name} {label}" for label in self.labels]
