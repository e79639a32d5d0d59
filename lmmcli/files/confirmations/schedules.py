"""A leg's dates with no market at hand: as its keys lay them out, and the fewest keys that give a list of them."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low
from typing import Any

from lmmcli.errors import Invalid
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.conventions import BusinessDay, Conventions
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.quantlib import serial, to_date
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor

Keys = dict[str, Any]
"""The keys of a deal or of a block in it, with real values."""

NO_HOLIDAYS = "none"
A_WEEK = timedelta(7)


@dataclass(frozen=True)
class Adjustment:
    """A rule that moves a date off the holidays of a calendar."""

    rule: BusinessDay = "unadjusted"
    calendar: str = NO_HOLIDAYS

    def __call__(self, day: date) -> date:
        return to_date(quantlib.adjust(serial(day), self.calendar, self.rule))

    def add_days(self, day: date, count: int) -> date:
        """Move by business days."""
        return to_date(quantlib.add_business_days(serial(day), count, self.calendar, frozenset())) if count else day


def add_tenor(day: date, tenor: Tenor) -> date:
    return to_date(quantlib.add_tenor(serial(day), tenor, NO_HOLIDAYS, frozenset(), False))


@dataclass(frozen=True)
class Layout:
    """A leg's start and the end of each period, and each period's payment."""

    points: list[date]  # unadjusted
    days: list[date]
    payments: list[date]
    accruals: list[float]

    @staticmethod
    def of(keys: Keys) -> "Layout":
        start, *_, end = keys.get("dates") or (keys["start"], keys["end"])
        leg = Leg(**{key: value for key, value in keys.items() if key not in ("start", "end")})
        dates = Dates(DatedClock(Conventions(), today=serial(start)), (), None)
        periods = dates.lay_out(serial(start), serial(end), leg)
        return Layout(
            points=[start, *map(to_date, periods.unadjusted_end)],
            days=[to_date(periods.start_date[0]), *map(to_date, periods.end_date)],
            payments=list(map(to_date, periods.pay_date)),
            accruals=periods.accrual.tolist(),
        )

    def __len__(self) -> int:
        return len(self.payments)

    def place_of(self, day: date) -> int | None:
        """Which of the dates this is, adjusted or not."""
        place = self._first_date_from(day)
        return place if place <= len(self) and day in (self.points[place], self.days[place]) else None

    def first_from(self, day: date) -> int:
        """The first period that starts on or after a day, adjusted or not; or the number of periods."""
        return min(self._first_date_from(day), len(self))

    def _first_date_from(self, day: date) -> int:
        return min(bisect_left(self.points, day), bisect_left(self.days, day))


def schedule_keys(points: Sequence[date], terms: Keys) -> Keys:
    """A start, an end and a rule for stubs, if that gives these dates under the other `terms`; or else their list."""
    listed = {"dates": list(points)} | terms
    days = Layout.of(listed).days
    for stubs in _stub_rules(points):
        keys = {"start": points[0], "end": points[-1]} | terms | stubs
        try:
            if Layout.of(keys).days == days:
                return keys
        except Invalid:
            continue
    return listed


def _stub_rules(points: Sequence[date]) -> Iterator[Keys]:
    for stub in ("short_front", "short_back", "long_front", "long_back"):
        yield {"stub": stub}
    if len(points) > 2:
        yield {"first_regular": points[1], "last_regular": points[-2]}


def usual_length(points: Sequence[date], reset: Tenor | None = None) -> Tenor:
    """A frequency for periods that have none: their middle length, or the whole number of resets that covers it."""
    days = median_low([(end - start).days for start, end in pairwise(points)])
    if reset and reset.days:
        return reset * max(math.ceil(days / reset.days), 1)
    months = round(days / 30.4375)
    if reset:
        return reset * max(math.ceil(months / reset.months), 1)
    return Tenor(months) if months else Tenor(days=max(days, 1))
