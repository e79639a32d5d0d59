"""A leg's periods in a market: what a coupon is built on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.codes import Code
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.market.dates.clock import SAME, Clock, DatedClock, doubt_over_holidays
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.quantlib import to_date
from lmmcli.market.dates.rolls import DayCount
from lmmcli.market.dates.schedule import ByDate, Periods
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.market.fixings import Fixings
from lmmcli.market.market import Market
from lmmcli.products.payoff import PathQuantity


def need_foreign(foreign: Market | None) -> Market:
    if foreign is None:
        raise Invalid(
            "this needs a market with two currencies; give one that has `domestic`, `foreign` and `fx`", "type"
        )
    return foreign


def multiple(long: Tenor | None, short: Tenor | None) -> int:
    """How many times one whole number of months, or of days, goes into another; or zero."""
    if not long or not short:
        return 0
    count = round(long.years / short.years)
    return count if short * count == long else 0


@dataclass(frozen=True, eq=False)
class Schedule:
    """A leg's terms and its periods. A coupon has a row for each of `periods`, and is paid for each of `live`."""

    market: Market  # of the leg's own currency
    leg: Leg
    laid_out: Sequence[float]  # the unadjusted dates of the whole leg, which its day count and its roll day follow
    whole: Periods  # paid or not
    foreign: Market | None = None  # the deal's second currency, if its market has one
    is_foreign: bool = False  # whether that is the leg's own
    with_past: bool = False
    is_cut: bool = False  # whether `whole` is parts of periods, for their accrued interest
    entered_on: float | None = None  # the periods that start before this day are no part of the deal
    warnings: list[Message] = field(default_factory=list)  # the deal's, which its legs share
    phases: tuple["Schedule", ...] = ()  # where its terms change by date; `leg` then has those that hold today
    # Where this is a later part of a leg: the rates of all the periods before it, paid or not, and those periods.
    earlier: Callable[[], tuple[PathQuantity, Periods]] | None = None

    def on_points(self, points: Sequence[float]) -> "Schedule":
        """The same leg on other unadjusted dates."""
        return replace(self, laid_out=points, whole=self.market.dates.periods(points, self.leg))

    def _phase_of(self, days: Floats | float) -> Ints:
        return np.searchsorted([phase.whole.start_date[0] for phase in self.phases[1:]], np.add(days, SAME))

    def on_day(self, day: float) -> "Schedule":
        """The phase that holds a day; or the whole leg, if it has none."""
        return self.phases[self._phase_of(day)] if self.phases else self

    def by_phase(self) -> list["Schedule"]:
        """These periods as a leg for each phase, which may have none of them."""
        places = self._phase_of(self.whole.start_date)
        return [
            replace(self, leg=phase.leg, laid_out=phase.laid_out, whole=self.whole[places == place], phases=())
            for place, phase in enumerate(self.phases)
        ]

    def spans(self, starts: Sequence[float], ends: Sequence[float]) -> Periods:
        """Other periods on the leg's terms, between unadjusted dates."""
        if not self.phases or not starts:
            return self.market.dates.spans(starts, ends, self.leg, self.day_count)
        each = zip(starts, ends, strict=True)
        return Periods.joined([self.on_day(self.clock.adjust(start)).spans([start], [end]) for start, end in each])

    @property
    def has_legs_ends(self) -> tuple[bool, bool]:
        """Whether it starts with its leg, and whether it ends with it, as a phase may not."""
        start, end = map(self.clock.adjust, self.leg.span or (self.laid_out[0], self.laid_out[-1]))
        return self.clock.adjust(self.laid_out[0]) < start + SAME, self.clock.adjust(self.laid_out[-1]) > end - SAME

    @cached_property
    def clock(self) -> Clock:
        """The clock that adjusts a date as the leg's periods are adjusted, and counts the leg's business days."""
        return self.market.dates.accrual_clock(self.leg)

    @cached_property
    def payment_clock(self) -> Clock:
        return self.market.dates.payment_clock(self.leg)

    @cached_property
    def day_count(self) -> DayCount:
        if self.phases:
            return self._in_its_phase
        return self.market.dates.day_count(self.leg, self.laid_out)

    def _in_its_phase(self, start: float, end: float) -> float:
        return self.on_day(start).day_count(start, end)

    @property
    def periods(self) -> Periods:
        return self.whole if self.with_past else self.live

    @cached_property
    def live(self) -> Periods:
        to_pay = self.whole.pay > self.market.paid_through
        if self.entered_on is not None:
            to_pay = to_pay & (self.whole.start_date > self.entered_on - SAME)
        return self.whole if to_pay.all() else self.whole[to_pay]

    @property
    def past_too(self) -> "Schedule":
        return replace(self, with_past=True)

    @property
    def points(self) -> list[float]:
        """The unadjusted dates from start to end."""
        return [*self.whole.unadjusted_start.tolist(), float(self.whole.unadjusted_end[-1])]

    @property
    def opens_with_stub(self) -> bool:
        frequency = self.leg.frequency
        if frequency is None:
            return False
        return not self.market.dates.rolling(self.leg, self.laid_out, frequency).is_regular(*self.points[:2])

    def warn(self, code: Code, text: str) -> None:
        if (message := Message(code, text)) not in self.warnings:
            self.warnings.append(message)

    def check_calendars(self) -> None:
        """Warn of each calendar that may lack some holidays before the leg's last payment."""
        if not isinstance(self.clock, DatedClock) or not len(self.live):
            return
        fixing_clock = self.market.dates.fixing_clock(self.leg)
        calendars = "+".join(clock.conventions.calendar for clock in (self.clock, self.payment_clock, fixing_clock))
        for name in dict.fromkeys(calendars.split("+")):
            if doubt := doubt_over_holidays(name, self.clock.conventions.holidays, self.live.pay_date[-1]):
                self.warn(doubt.code, doubt.message)

    def lies_on(self, points: Sequence[float]) -> bool:
        """Whether every period starts on one of these unadjusted points."""
        days = np.array([self.clock.adjust(point) for point in points])
        return bool(np.all(np.abs(self.whole.start_date[:, None] - days).min(axis=1) < SAME))

    def in_step_with(self, other: "Schedule") -> "Schedule":
        """The leg on the other's dates, if it has a stub and pays less often; the other may roll on another day."""
        stride = multiple(self.leg.frequency, other.leg.frequency)
        stub = self.leg.stub
        if self.phases or other.phases or stride < 2 or stub != other.leg.stub or stub.endswith("back"):
            return self
        if self.leg.has_own_dates or other.leg.has_own_dates or self.clock != other.clock or self.lies_on(other.points):
            return self
        start, *later = other.points
        points = later[::-stride][::-1]
        if stub == "long_front" and len(later) % stride and len(points) > 1:
            del points[0]
        return self.on_points([start, *points])

    def while_outstanding(self, notional: ByDate) -> "Schedule":
        """The leg without its last periods, if the notional has run down to zero by then."""
        if not isinstance(notional, Mapping) or all(notional.values()):
            return self
        outstanding = np.flatnonzero(self.by_period(notional, "notional", self.live))
        count = len(self.whole) - len(self.live) + int(outstanding.max(initial=-1)) + 1
        if not count:
            raise Invalid("this is zero in every period; give an amount", "notional")
        return replace(self, whole=self.whole[:count])

    def accrued(self, periods: Periods, days: Floats) -> Floats:
        """The accrual from the start of each of these periods to its day."""
        return np.array(list(map(self.day_count, periods.start_date, np.minimum(days, periods.end_date))))

    def cut(self, periods: Periods, days: Floats | float) -> "Schedule":
        """These periods, each accruing only until its day."""
        ends = np.minimum(periods.end_date, days)
        index_clock = self.market.dates.index_clock(self.leg)
        cut = replace(
            periods,
            end_date=ends,
            end=self.clock.times(ends),
            accrual=self.accrued(periods, ends),
            index_accrual=np.array(list(map(index_clock.index_accrual, periods.start_date, ends))),
        )
        return replace(self, whole=cut, is_cut=True)

    def check_accrues(self) -> None:
        """Refuse a period that accrues nothing, as one day may under 30/360, where an amount must give a rate."""
        for start in self.whole.start_date[self.whole.accrual <= 0]:
            day = self.clock.label(start)
            raise Invalid(f"the period from {day} accrues nothing; use another day count, or other dates", "day_count")

    def meant(self, when: When) -> When:
        """The leg's own date in the month that a tenor names, where a roll day or a short month sets them apart."""
        clock = self.market.clock
        if isinstance(when, date) or not isinstance(clock, DatedClock) or (isinstance(when, Tenor) and when.days):
            return when
        named = to_date(clock.point(when))
        days = map(to_date, self.points)
        if self.leg.roll == "imm":
            return next((day for day in days if abs((day - named).days) <= 6), when)
        if named.day < 28:
            return when
        return next((day for day in days if day.day >= 28 and abs((day - named).days) <= 3), when)

    def values_on(self, values: ByDate, key: str, days: Floats) -> Floats:
        if not isinstance(values, Mapping):
            return np.full(len(days), float(values))
        with at_key(key):
            meant = {self.meant(when): value for when, value in values.items()}
            if len(meant) < len(values):
                raise Invalid("two of its dates are the same day; keep one")
            return self.market.dates.values_on(meant, self._counted_from(days), self.clock)

    def _counted_from(self, days: Floats) -> Floats:
        """The days on which steps are looked up. Between unadjusted dates, a step may be dated by its payment."""
        if self.leg.accrual_dates != "unadjusted":
            return days
        return np.array([max(day, self.payment_clock.adjust(day)) for day in days])

    def by_period(self, values: ByDate, key: str, periods: Periods | None = None) -> Floats:
        """The value that holds as each period starts."""
        periods = self.periods if periods is None else periods
        at_starts = self.values_on(values, key, periods.start_date)
        if isinstance(values, Mapping) and not self.is_cut:
            self._remark_on_late_steps(values, key, periods, at_starts)
        return at_starts

    def _remark_on_late_steps(
        self, values: Mapping[When, float], key: str, periods: Periods, at_starts: Floats
    ) -> None:
        """A step that is dated a few days into a period was most likely meant for it, and yet misses it."""
        a_week = 7 if isinstance(self.clock, DatedClock) else 7 / 365
        starts = self._counted_from(periods.start_date)
        reach = np.minimum(a_week, (periods.end_date - periods.start_date) / 3)
        for when, value in values.items():
            point = self.clock.point(self.meant(when))
            late_by = min(point, self.clock.adjust(point)) - starts
            for row in np.flatnonzero((late_by > SAME) & (late_by < reach + SAME) & (at_starts != value)):
                start = self.clock.label(periods.start_date[row])
                self.warn(
                    "step-inside-period",
                    f"the step in `{key}` on {self.clock.label(point)} is just after the period from {start} begins, "
                    f"so that period keeps the value before; date it {start}, or at the period's end",
                )
                return

    def column(self, values: ByDate, key: str) -> Floats:
        """The value that holds as each period starts, as [period, 1]."""
        return self.by_period(values, key)[:, None]

    def bound(self, values: ByDate | None, key: str) -> Floats | None:
        return None if values is None else self.column(values, key)

    def own_fixings(self) -> Fixings:
        """The deal's own fixings of whatever this leg's coupon is set from."""
        clock = self.market.clock
        rates: dict[float, float] = {}
        with at_key("fixings"):
            for when, rate in (self.leg.fixings or {}).items():
                day = round(clock.today if when == 0 else clock.point(when), 6)
                if day in rates:
                    raise Invalid(f"{when} is given twice; keep one")
                rates[day] = rate
        return Fixings(clock, rates, "this deal's own `fixings`")

    def labels(self, name: str) -> list[str]:
        return [f"{name} {self.clock.label(day)}" for day in self.live.pay_date]
