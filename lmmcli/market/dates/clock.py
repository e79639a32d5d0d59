"""Arithmetic on points in time, with a calendar or without.

A point is a float either way: a serial day number in a dated market, years from today in a plain one.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from typing import Self

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.conventions import Amendments, BusinessDay, Conventions, Stub, same_index
from lmmcli.market.dates.holidays import COMPLETE_THROUGH, LAST_YEAR, NO_YEAR
from lmmcli.market.dates.tenor import Tenor, When

SAME = 1e-9
"""Points or times closer than this differ only by rounding."""


@dataclass(frozen=True)
class Clock:
    """A clock in plain years: it has no holidays, and every day count is the difference of two times."""

    conventions: Conventions
    today: float = 0.0
    market_spot: float | None = None  # on a leg's own clock, as a deal's tenors count from the market's spot date
    plain_month_ends: bool = False  # a month ends on its last day, and not on its last business day
    own_rules: tuple[tuple[float, BusinessDay], ...] = ()  # of a leg's first or last date, if it is adjusted apart

    @cached_property
    def spot(self) -> float:
        return self.spot_after(self.today) if self.market_spot is None else self.market_spot

    def spot_after(self, day: float) -> float:
        """When a trade of that day starts. A term rate's lag is counted in the days on which it fixes."""
        counting = self.on_calendar(self.conventions.fixing_calendar) if self.conventions.rate == "term" else self
        lagged = counting.add_days(counting.adjust(day, "following"), self.conventions.spot_lag)
        return self.adjust(lagged, "following")

    def under(self, conventions: Conventions) -> Self:
        """The same today and spot date, with other conventions."""
        return replace(self, conventions=conventions, market_spot=self.spot)

    def on_calendar(self, calendar: str | None) -> Self:
        return self if calendar is None else replace(self, conventions=replace(self.conventions, calendar=calendar))

    def on_fixing_days(self, calendar: str | None = None) -> Self:
        """This clock on the days on which the index is published: by a leg's `fixing_calendar`, or by the index's."""
        terms = self.conventions
        days = publication_days(terms, calendar or terms.fixing_calendar or terms.calendar)
        return self if days == terms.calendar else self.on_calendar(days)

    def expiry(self, when: When) -> float:
        """The day on which an option expires, a tenor being counted from today."""
        return self.today + when.years if isinstance(when, Tenor) else self.point(when)

    def point(self, when: When) -> float:
        """The unadjusted point that a file means."""
        if isinstance(when, date):
            raise Invalid(f"{when} is a date, but the market is in plain years; give it a valuation_date, or use years")
        return self.add(self.spot, when) if isinstance(when, Tenor) else when

    def when(self, point: float) -> When:
        """How a file gives a point."""
        return point

    def pillar_time(self, when: When) -> float:
        """The time of a curve's or a quote's pillar: a number is a time as it stands, and a date is not adjusted."""
        if isinstance(when, Tenor):
            return self.time(self.adjust(self.point(when)))
        return self.time(self.point(when)) if isinstance(when, date) else when

    def add(self, point: float, tenor: Tenor) -> float:
        return point + tenor.years

    def add_days(self, point: float, count: int) -> float:
        """Move by business days."""
        return point + count / 365

    def adjust(self, point: float, rule: str | None = None) -> float:
        return point

    def time(self, point: float) -> float:
        """A point's time in years from today, as volatilities measure it."""
        return 0.0 if abs(point) < SAME else point

    def times(self, points: Iterable[float]) -> Floats:
        return np.array([self.time(point) for point in points])

    def accrual(self, start: float, end: float, day_count: str | None = None) -> float:
        if day_count and quantlib.day_count_name(day_count) in ("ACT/360", "ACT/364", "BUS/252"):
            message = f"{day_count} needs dates; give the market a valuation_date, or leave day_count out"
            raise Invalid(message, code="not-supported")
        return end - start

    def index_accrual(self, start: float, end: float) -> float:
        """What the index's growth is divided by. Under 30/360 a day may count for nothing, and yet it has a rate."""
        return self.accrual(start, end) or self.time(end) - self.time(start)

    @property
    def is_published_compounded(self) -> bool:
        """Whether it is an overnight rate such as Brazil's CDI, of which a day earns (1 + rate) ^ (1 / 252) - 1."""
        return self.conventions.rate == "overnight" and quantlib.day_count_name(self.conventions.day_count) == "BUS/252"

    def simple_rates(self, fixings: Mapping[float, float]) -> Mapping[float, float]:
        """The index's fixings as rates that earn rate * accrual."""
        if not self.is_published_compounded:
            return fixings
        if min(fixings.values(), default=0.0) <= -1:
            raise Invalid("a rate that compounds each year is above -100%; check its unit")
        return {day: 252 * ((1 + rate) ** (1 / 252) - 1) for day, rate in fixings.items()}

    def years(self, start: float, end: float) -> float:
        """A swap's length, as its tenor would read."""
        return round(end - start, 9)

    def label(self, point: float) -> str:
        return f"{point:.6g}"

    def label_of_time(self, time: float) -> str:
        return self.label(time)

    def schedule(self, start: float, end: float, step: Tenor, stub: Stub = "short_front") -> list[float]:
        """Unadjusted points from start to end. Only where the steps do not fit is there a stub."""
        if step.years <= 0 or (self.time(end) - self.time(start)) / step.years > limits.PERIODS:
            message = f"a step of {step} makes more than {limits.PERIODS:,} dates; use a longer one"
            raise Invalid(message, code="past-limit")
        fits = any(abs(self.adjust(point) - self.adjust(end)) < SAME for point in self.steps_near(start, end, step))
        points = self._roll(start, end, step, forward=fits or stub.endswith("back"))
        # A date that adjustment would merge with its neighbour makes no period.
        inner = {self.adjust(point): point for point in points[1:-1]}
        first = self.adjust(start)
        last = self.adjust(end)
        points = [start, *(point for day, point in inner.items() if first < day < last), end]
        if not fits and len(points) > 2 and stub.startswith("long"):
            del points[1 if stub == "long_front" else -2]
        return points

    def steps_near(self, origin: float, target: float, step: Tenor) -> Iterator[float]:
        """The unadjusted points near `target` that are whole steps from `origin`, which may lie on either side."""
        steps = round(abs(self.time(target) - self.time(origin)) / step.years)
        direction = 1 if target > origin else -1
        for count in (steps, steps - 1, steps + 1):
            if count > 0:
                yield self.add(origin, step * (direction * count))

    def _roll(self, start: float, end: float, step: Tenor, forward: bool) -> list[float]:
        offsets = [k * step.years for k in range(1, math.ceil((end - start - SAME) / step.years))]
        return [start, *sorted(start + offset if forward else end - offset for offset in offsets), end]


def _as_tenor(length: Tenor | float) -> Tenor:
    if isinstance(length, Tenor):
        return length
    if abs(12 * length - round(12 * length)) > 1e-3:
        raise Invalid(f"{length:g} years is no whole number of months, so it names no date; give a date or a tenor")
    return Tenor(round(12 * length))


@dataclass(frozen=True)
class DatedClock(Clock):
    """A clock of calendar dates, with the market's holidays and day counts."""

    def point(self, when: When) -> float:
        if isinstance(when, date):
            return quantlib.serial(when)
        return self.add(self.spot, _as_tenor(when))

    def when(self, point: float) -> When:
        return quantlib.to_date(point)

    def expiry(self, when: When) -> float:
        if isinstance(when, date):
            return self.adjust(self.point(when))
        tenor = _as_tenor(when)
        day = quantlib.add_tenor(
            self.today, tenor, self.conventions.calendar, self.conventions.holidays, end_of_month=False
        )
        return self.adjust(day) if tenor.months else self.adjust(day, "following")

    @property
    def _month_end_calendar(self) -> str:
        return "none" if self.plain_month_ends else self.conventions.calendar

    def add(self, point: float, tenor: Tenor) -> float:
        terms = self.conventions
        return quantlib.add_tenor(point, tenor, self._month_end_calendar, terms.holidays, terms.end_of_month)

    def add_days(self, point: float, count: int) -> float:
        terms = self.conventions
        return quantlib.add_business_days(point, count, terms.calendar, terms.holidays) if count else point

    def adjust(self, point: float, rule: str | None = None) -> float:
        terms = self.conventions
        if self.own_rules:
            rule = rule or dict(self.own_rules).get(point)
        return quantlib.adjust(point, terms.calendar, rule or terms.business_day, terms.holidays)

    def times(self, points: Iterable[float]) -> Floats:
        day_count = self.conventions.time_day_count
        return np.array([quantlib.year_fraction(self.today, point, day_count) for point in points])

    def time(self, point: float) -> float:
        return quantlib.year_fraction(self.today, point, self.conventions.time_day_count)

    def accrual(self, start: float, end: float, day_count: str | None = None) -> float:
        terms = self.conventions
        if quantlib.day_count_name(day_count or terms.day_count) == "BUS/252":
            return quantlib.business_days(start, end, terms.calendar, terms.holidays) / 252
        return quantlib.year_fraction(start, end, day_count or terms.day_count)

    def years(self, start: float, end: float) -> float:
        return round((end - start) / 30.4375) / 12 or (end - start) / 365

    def label(self, point: float) -> str:
        return quantlib.to_date(point).isoformat()

    def label_of_time(self, time: float) -> str:
        day = bisect_left(range(int(367 * time) + 2), time - SAME, key=lambda days: self.time(self.today + days))
        return self.label(self.today + day)

    def _roll(self, start: float, end: float, step: Tenor, forward: bool) -> list[float]:
        terms = self.conventions
        return quantlib.roll(start, end, step, self._month_end_calendar, terms.holidays, terms.end_of_month, forward)


@dataclass(frozen=True)
class Stamp:
    """A time that is a mapping's key, with its text for labels and messages."""

    when: When
    text: str

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__


def pillar_times(clock: Clock, stamps: Iterable[Stamp]) -> Floats:
    """Each pillar's time in years from today. The pillars must be in order, and none may be past."""
    times: list[float] = []
    previous = None
    for stamp in stamps:
        with at_key(stamp.text):
            time = clock.pillar_time(stamp.when)
            if time < 0:
                raise Invalid(f"{stamp} is before the valuation date; remove it")
            if times and time <= times[-1] + SAME:
                raise Invalid(f"{stamp} is not after {previous}; list each pillar once, earliest first")
        times.append(time)
        previous = stamp
    return np.array(times)


def publication_days(index: Conventions, calendar: str) -> str:
    """The calendar on which an index fixes, where a file names this one.

    SOFR is not published on Good Friday, though New York's banks always open then, and its bond market sometimes does.
    The bond market's calendar serves only such repo rates, whatever their name.
    """
    return _overnight_days(index.name or "", calendar) if index.rate == "overnight" else calendar


@cache
def _overnight_days(index_name: str, calendar: str) -> str:
    centres = set(map(quantlib.centre, calendar.split("+")))
    if quantlib.centre("SOFR") in centres:
        return calendar
    is_sofr = same_index(index_name, "SOFR") and quantlib.centre("USNY") in centres
    return f"{calendar}+SOFR" if is_sofr or quantlib.centre("USGS") in centres else calendar


def doubt_over_holidays(name: str, amendments: Amendments, last_day: float) -> Message | None:
    """The warning, if any, that one calendar may not have all its holidays up to a day."""
    centre = quantlib.centre(name)
    known_through = COMPLETE_THROUGH.get(centre.partition("-")[0], LAST_YEAR)
    for amendment in amendments:
        if amendment.centre == centre and amendment.complete_through:
            known_through = amendment.complete_through
    if known_through == NO_YEAR:
        cause = f"the calendar {name} differs from the published holidays"
    elif quantlib.to_date(last_day).year > known_through:
        cause = f"the deal runs past {known_through}, the last year whose holidays {name} has in full"
    else:
        return None
    remedy = "list the holidays in the market's `holidays`, with `complete_through`"
    return Message("incomplete-holidays", f"{cause}, so its dates may be a few days out; {remedy}")
