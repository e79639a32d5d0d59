"""The model's grid, and the accrual periods of a leg."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from lmmcli import limits
from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.dates.conventions import Conventions, same_index
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.rolls import ActActIcma, DayCount, Rolling
from lmmcli.market.dates.tenor import Tenor, When

_TOO_MANY = f"this makes more than {limits.RATES} rates; use a longer tenor or an earlier end"

GRACE = 14 / 365
"""How far payment lags and holidays may carry a date past the end of a grid or a curve."""

ByDate = float | Mapping[When, float]
"""One value, or values that each hold from their date on."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The model's forward rates: rate i runs from times[i] to times[i + 1], and times[0] is today."""

    times: Floats  # [rate + 1]
    accruals: Floats  # [rate]
    overnight: bool = False

    @property
    def size(self) -> int:
        return len(self.accruals)

    @property
    def first_random(self) -> int:
        """A term rate fixes as its period starts, so the first is known today. An overnight rate is not."""
        return 0 if self.overnight else 1

    def period_of(self, times: Floats) -> Ints:
        """The period that holds each time, which is `size` from the grid's end on."""
        return np.searchsorted(self.times, times + SAME, side="right") - 1

    def overlap(self, until: Floats) -> Floats:
        """The time that each period has before each of `until`, as [until, period]."""
        return np.clip(until[:, None] - self.times[:-1], 0.0, np.diff(self.times))


@dataclass(frozen=True, eq=False)
class Periods:
    """Accrual periods. Arrays are [period]: the first six hold points, the others times or year fractions.

    An overnight rate is known as its period ends, so that is its `fixing`.
    """

    unadjusted_start: Floats
    unadjusted_end: Floats
    start_date: Floats
    end_date: Floats
    pay_date: Floats
    fixing_date: Floats
    start: Floats
    end: Floats
    pay: Floats
    fixing: Floats
    accrual: Floats
    index_accrual: Floats

    @staticmethod
    def joined(parts: Sequence["Periods"]) -> "Periods":
        return Periods(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: slice | Bools | Ints) -> "Periods":
        return Periods(*(column[which] for column in vars(self).values()))

    @property
    def unpaid(self) -> Bools:
        """Which periods are still to be paid. A flow due today counts as paid."""
        return self.pay > 0


@dataclass(frozen=True, eq=False)
class Dates:
    """A market's clock and grid: all that is needed to lay out a deal, and nothing that moves with prices."""

    clock: Clock
    grid_dates: tuple[float, ...]  # unadjusted, from the first after today
    grid_tenor: Tenor | None
    other_indexes: tuple[Conventions, ...] = ()  # of the currency, besides the one that the model moves

    @cached_property
    def grid_points(self) -> list[float]:
        return [self.clock.today, *map(self.clock.adjust, self.grid_dates)]

    @cached_property
    def grid(self) -> Grid:
        accruals = np.array([self.clock.accrual(start, end) for start, end in pairwise(self.grid_points)])
        return Grid(self.clock.times(self.grid_points), accruals, self.clock.conventions.rate == "overnight")

    @cached_property
    def grid_periods(self) -> Periods:
        """The grid's periods as traded: the first starts on the spot date."""
        start = self.clock.spot if self.clock.spot < self.grid_points[1] else self.clock.today
        return self.periods([start, *self.grid_dates], Leg())

    def rate_label(self, rate: int) -> str:
        return " to ".join(map(self.clock.label, self.grid_points[rate : rate + 2]))

    def for_index(self, clock: Clock) -> "Dates":
        """The same grid, on the clock of another index."""
        return Dates(clock, tuple(self.grid_points[1:]), self.grid_tenor)

    def index_of(self, leg: Leg) -> Conventions:
        """The conventions of the index that a leg names, or else the market's."""
        if leg.index is None:
            return self.clock.conventions
        indexes = [self.clock.conventions, *self.other_indexes]
        for index in indexes:
            if index.name and same_index(index.name, leg.index):
                return index
        prefix = self.clock.conventions.currency or ""  # either name may have it, as SEK-STIBOR-3M does
        for index in indexes:
            if index.name and (
                same_index(prefix + index.name, leg.index) or same_index(index.name, prefix + leg.index)
            ):
                return index
        names = ", ".join(index.name for index in indexes if index.name)
        remedy = f"use {names}, or add it" if names else "give it as the market's `index`, or add it"
        message = f"the market has no curve for {leg.index}; {remedy} to the market's `index_curves`"
        raise Invalid(message, "index", code="beyond-market")

    def index_leg(self, leg: Leg) -> Leg:
        """The leg of a cap or a note: one period per tenor of the index."""
        return self._with_defaults(leg, None, None)

    def fixed_leg(self, leg: Leg) -> Leg:
        terms = self.clock.conventions
        return self._with_defaults(leg, terms.fixed_frequency, terms.fixed_day_count)

    def floating_leg(self, leg: Leg) -> Leg:
        terms = self.index_of(leg)
        return self._with_defaults(leg, terms.floating_frequency, terms.floating_day_count)

    def _with_defaults(self, leg: Leg, frequency: Tenor | None, day_count: str | None) -> Leg:
        frequency = leg.frequency or self._listed_frequency(leg) or frequency
        frequency = frequency or self.index_of(leg).index_tenor or self.grid_tenor
        return replace(leg, frequency=frequency, day_count=leg.day_count or day_count)

    def _listed_frequency(self, leg: Leg) -> Tenor | None:
        """The length that listed periods have, but for the first and the last, if they have one."""
        if leg.dates is None:
            return None
        points = self._listed(leg)
        tenor = self.index_of(leg).index_tenor
        if tenor and tenor.days and isinstance(self.clock, DatedClock):  # such an index's legs run in weeks
            weeks = np.round(np.diff(points) / 7).astype(int).tolist()
            if len(set(regular := weeks[1:-1] or weeks)) == 1 and regular[0] and not 7 * regular[0] % tenor.days:
                return Tenor(days=7 * regular[0])
        lengths = [self.clock.years(start, end) for start, end in pairwise(points)]
        usual = {round(12 * length) for length in lengths[1:-1] or lengths}
        return Tenor(usual.pop()) if len(usual) == 1 and 0 not in usual else None

    def accrual_clock(self, leg: Leg) -> Clock:
        """The clock that adjusts a leg's periods."""
        if not leg.has_own_business_days and leg.roll is None:
            return self.clock
        terms = self.clock.conventions
        unadjusted = leg.accrual_dates == "unadjusted"
        terms = replace(
            terms,
            calendar=leg.calendar or terms.calendar,
            business_day="unadjusted" if unadjusted else leg.business_day or terms.business_day,
            end_of_month=terms.end_of_month if leg.roll is None else leg.roll == "end_of_month",
        )
        plain_month_ends = unadjusted or leg.business_day == "unadjusted"
        return replace(self.clock.under(terms), plain_month_ends=plain_month_ends, own_rules=leg.end_rules)

    def payment_clock(self, leg: Leg) -> Clock:
        calendar = leg.payment_calendar or leg.calendar
        rule = leg.payment_business_day or leg.business_day
        if calendar is None and rule is None:
            return self.clock
        terms = self.clock.conventions
        return self.clock.under(
            replace(terms, calendar=calendar or terms.calendar, business_day=rule or terms.business_day)
        )

    def index_clock(self, leg: Leg) -> Clock:
        """A clock with the index's own conventions, on the days on which it is published."""
        index = self.index_of(leg)
        clock = self.clock if index is self.clock.conventions else self.clock.under(index)
        return clock.on_fixing_days()

    def fixing_clock(self, leg: Leg) -> Clock:
        """The index's clock, on the leg's own `fixing_calendar` if it has one."""
        return self.index_clock(leg).on_fixing_days(leg.fixing_calendar)

    def reset_days(self, leg: Leg, points: Sequence[float] | Floats) -> list[float]:
        """The days from which fixing lags count back, for the unadjusted points of a leg that `has_own_resets`."""
        terms = self.clock.conventions
        clock = self.clock.on_calendar(leg.reset_calendar or leg.calendar)
        return [
            clock.adjust(point, leg.reset_business_day or leg.business_day or terms.business_day) for point in points
        ]

    def fixing_days(self, leg: Leg, starts: Sequence[float] | Floats, holiday_rule: str = "preceding") -> list[float]:
        """When a term rate is set for periods that start on these days. With no lag, a holiday moves by the rule."""
        clock = self.fixing_clock(leg)
        lag = clock.conventions.spot_lag if leg.fixing_lag is None else leg.fixing_lag
        if lag == 0 and leg.has_own_fixing_days:
            return [clock.adjust(day, holiday_rule) for day in starts]
        return [clock.add_days(day, -lag) for day in starts]

    def tenor_after(self, start: float, tenor: Tenor, leg: Leg) -> float:
        """The unadjusted end of a leg: on its roll day, if it starts on one."""
        clock = self.accrual_clock(leg)
        if leg.roll is not None and isinstance(clock, DatedClock) and not tenor.days:
            rolling = Rolling(clock, tenor, leg.roll)
            if (nominal := rolling.nominal(start)) is not None:
                return rolling.moved(nominal, 1)
        return clock.add(start, tenor)

    def lay_out(self, start: float, end: float, leg: Leg) -> Periods:
        leg = replace(leg, span=(start, end))
        return self.periods(self.points(start, end, leg), leg)

    def points(self, start: float, end: float, leg: Leg) -> list[float]:
        """A leg's unadjusted dates; the grid's own where neither the leg nor the market has a frequency."""
        if not isinstance(self.clock, DatedClock):
            for key in leg.calendar_terms:
                if key == "averaging" and self.index_of(leg).rate == "term":
                    continue
                raise Invalid(
                    "a market in plain years has no calendar; give a valuation_date, or leave this out",
                    key,
                    code="not-supported",
                )
        self.check_order(start, end, leg)
        clock = self.accrual_clock(leg)
        first = clock.adjust(start)
        last = clock.adjust(end)
        if leg.dates is not None:
            points = self._listed(leg)
            if abs(clock.adjust(points[0]) - first) > SAME or abs(clock.adjust(points[-1]) - last) > SAME:
                span = f"{clock.label(start)} to {clock.label(end)}"
                raise Invalid(f"these must run from the start to the end, {span}; list both of those too", "dates")
            return points
        if leg.frequency is None:
            if leg.has_own_dates:
                message = "this market's grid has no tenor for the regular periods; give one"
                raise Invalid(message, "frequency", code="missing-key")
            inner = [point for point in self.grid_dates if first + SAME < clock.adjust(point) < last - SAME]
            return [start, *inner, end]
        if leg.roll is not None and leg.frequency.days:
            raise Invalid(f"periods of {leg.frequency} do not end on one day of the month; leave this out", "roll")
        rolling = Rolling(clock, leg.frequency, leg.roll)
        if leg.first_regular is None and leg.last_regular is None:
            return rolling.dates(start, end, leg.stub)
        with at_key("first_regular"):
            first_regular = None if leg.first_regular is None else clock.point(leg.first_regular)
        with at_key("last_regular"):
            last_regular = None if leg.last_regular is None else clock.point(leg.last_regular)
        return rolling.with_stubs(start, end, leg.stub, first_regular=first_regular, last_regular=last_regular)

    def check_order(self, start: float, end: float, leg: Leg) -> None:
        clock = self.accrual_clock(leg)
        first = clock.adjust(start)
        last = clock.adjust(end)
        if last <= first + SAME:
            raise Invalid(f"it ends on {clock.label(last)}, not after its start on {clock.label(first)}", "end")

    def _listed(self, leg: Leg) -> list[float]:
        with at_key("dates"):
            points = [self.clock.point(when) for when in leg.dates or ()]
            days = list(map(self.accrual_clock(leg).adjust, points))
            if len(days) < 2 or np.any(np.diff(days) <= SAME):
                raise Invalid("list the start and each period's end, on different days and earliest first")
            return points

    def rolling(self, leg: Leg, points: Sequence[float], step: Tenor) -> Rolling:
        """Steps on the day of the month on which a leg with these points rolls."""
        clock = self.accrual_clock(leg)
        if leg.roll is None or step.days:
            return Rolling.of_points(clock, step, points)
        return Rolling(clock, step, leg.roll)

    def day_count(self, leg: Leg, points: Sequence[float]) -> DayCount:
        """The day count of a leg with these unadjusted points."""
        name = leg.day_count or (self.index_of(leg).day_count if leg.index else None)
        if isinstance(self.clock, DatedClock):
            kind = quantlib.day_count_name(name or self.clock.conventions.day_count)
            if kind == "30E/360-ISDA":
                maturity = self.accrual_clock(leg).adjust((leg.span or points)[-1])
                return partial(quantlib.thirty_e_isda, maturity=maturity)
            if kind == "ACT/ACT-ICMA":
                if leg.frequency is None or leg.frequency.days:
                    raise Invalid(f"{name} counts in regular periods of whole months; give their length", "frequency")
                is_front = leg.stub.endswith("front") and leg.first_regular is None
                return ActActIcma.of(self.rolling(leg, points, leg.frequency), points, lone_stub_is_front=is_front)
        return partial(self.accrual_clock(leg).accrual, day_count=name)

    def periods(self, points: Sequence[float], leg: Leg) -> Periods:
        """The periods between successive unadjusted points."""
        return self.spans(points[:-1], points[1:], leg, self.day_count(leg, points))

    def spans(
        self, starts: Sequence[float], ends: Sequence[float], leg: Leg, day_count: DayCount | None = None
    ) -> Periods:
        """Periods that need not follow each other. Without a day count they accrue as the index does."""
        clock = self.accrual_clock(leg)
        index_clock = self.index_clock(leg)
        index = index_clock.conventions
        start_dates = [clock.adjust(point) for point in starts]
        end_dates = [clock.adjust(point) for point in ends]
        paying = self.payment_clock(leg)
        lag = index.payment_lag if leg.payment_lag is None else leg.payment_lag
        pay_dates = [paying.add_days(day, lag) if lag else paying.adjust(day) for day in end_dates]
        resets = self.reset_days(leg, starts) if leg.has_own_resets else start_dates
        fixing_dates = end_dates if index.rate == "overnight" else self.fixing_days(leg, resets)
        return Periods(
            unadjusted_start=np.array(starts, dtype=float),
            unadjusted_end=np.array(ends, dtype=float),
            start_date=np.array(start_dates, dtype=float),
            end_date=np.array(end_dates, dtype=float),
            pay_date=np.array(pay_dates, dtype=float),
            fixing_date=np.array(fixing_dates, dtype=float),
            start=clock.times(start_dates),
            end=clock.times(end_dates),
            pay=clock.times(pay_dates),
            fixing=clock.times(fixing_dates),
            accrual=np.array(list(map(day_count or index_clock.accrual, start_dates, end_dates)), dtype=float),
            index_accrual=np.array(list(map(index_clock.index_accrual, start_dates, end_dates)), dtype=float),
        )

    def values_on(self, values: ByDate, points: Floats, clock: Clock | None = None) -> Floats:
        """The value that holds on each of some points, which were adjusted by this clock or else the market's."""
        if isinstance(values, float | int):
            return np.full(len(points), float(values))
        clock = clock or self.clock
        given = [clock.point(when) for when in values]
        if any(later <= earlier for earlier, later in pairwise(given)):
            raise Invalid("its dates are out of order or repeated; list each once, earliest first")
        starts = [min(point, clock.adjust(point)) for point in given]
        place = np.searchsorted(starts, points + SAME, side="right") - 1
        if len(place) and place.min() < 0:
            needed = clock.label(points.min())
            raise Invalid(f"its first date is {clock.label(given[0])}, but a value is needed from {needed}; add one")
        return np.array(list(values.values()))[place]


def regular_grid(clock: Clock, tenor: Tenor, end: When) -> Dates:
    """A grid in steps of `tenor` from the spot date, with any stub at the end."""
    last = clock.point(end)
    if clock.adjust(last) <= clock.spot + SAME:
        raise Invalid("the grid must end after the spot date; move this later")
    if clock.time(last) / tenor.years > 2 * limits.RATES:
        raise Invalid(_TOO_MANY, code="past-limit")
    return _checked(clock, clock.schedule(clock.spot, last, tenor, "short_back")[1:], tenor)


def listed_grid(clock: Clock, times: Sequence[When]) -> Dates:
    """A grid on the times given. Today starts every grid, whether it is listed or not."""
    points = [clock.point(when) for when in times[: 2 * limits.RATES]]
    if abs(points[0] - clock.today) < SAME:
        del points[0]
    return _checked(clock, points, tenor=None)


def _checked(clock: Clock, points: list[float], tenor: Tenor | None) -> Dates:
    if len(points) > limits.RATES:
        raise Invalid(_TOO_MANY, code="past-limit")
    for start, end in pairwise([clock.today, *map(clock.adjust, points)]):
        if end - start <= SAME:
            raise Invalid(f"{clock.label(end)} is not after {clock.label(start)}; list each once, in order")
    if len(points) < 2:
        raise Invalid("the grid needs at least two periods; extend it")
    dates = Dates(clock, tuple(points), tenor)
    if np.any(dates.grid.accruals <= 0):
        raise Invalid("a period accrues nothing under this day count; move its dates apart")
    return dates
