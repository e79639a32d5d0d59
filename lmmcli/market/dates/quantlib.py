"""QuantLib's calendars, day counts, schedules and Sobol numbers. Dates are serial day numbers."""

import difflib
import re
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from lmmcli.errors import Invalid
from lmmcli.market.dates.conventions import Amendments, Roll
from lmmcli.market.dates.holidays import ALIASES, CORRECTIONS
from lmmcli.market.dates.tenor import Tenor

_EPOCH = date(1899, 12, 30)
_remembered = lru_cache(maxsize=1 << 16)  # a book asks about the same dates again and again

_DAY_COUNTS: dict[str, Callable[[], Any]] = {
    "ACT/360 A360": ql.Actual360,
    "ACT/365F ACT/365 ACT/365Fixed A365 A365F A365Fixed": ql.Actual365Fixed,
    "ACT/ACT ACT/ACT-ISDA AA": lambda: ql.ActualActual(ql.ActualActual.ISDA),
    "30/360 30/360-Bond 30/360-BondBasis BondBasis 30A/360 30/360-ISDA 360/360": lambda: ql.Thirty360(
        ql.Thirty360.BondBasis
    ),
    "30U/360 30/360-US": lambda: ql.Thirty360(ql.Thirty360.USA),
    "30E/360 30/360-European 30/360E EurobondBasis 30/360-ICMA": lambda: ql.Thirty360(ql.Thirty360.European),
    "30E/360-ISDA 30/360-German": lambda: ql.Thirty360(ql.Thirty360.ISDA),
    "ACT/ACT-ICMA ACT/ACT-ISMA ACT/ACT-Bond": lambda: ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT-AFB": lambda: ql.ActualActual(ql.ActualActual.AFB),
    "NL/365 ACT/365NL": lambda: ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    "ACT/364": ql.Actual364,
    "ACT/365.25": ql.Actual36525,
    "BUS/252 Business/252 BD/252 DU/252": ql.Business252,
    "SIMPLE": ql.SimpleDayCounter,
    "1/1": ql.OneDayCounter,
}
ADJUSTMENTS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}


def _squashed(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).replace("actual", "act")


@cache
def calendars() -> dict[str, Callable[[], Any]]:
    """What makes each calendar of the installed QuantLib, by each of its names."""
    makers: dict[str, Callable[[], Any]] = {}
    for kind in ql.Calendar.__subclasses__():
        if kind in (ql.JointCalendar, ql.BespokeCalendar) or kind.__module__ != ql.Calendar.__module__:
            continue
        makers[kind.__name__] = kind
        for market, code in vars(kind).items():
            if isinstance(code, int) and not market.startswith("_"):
                makers[f"{kind.__name__}-{market}"] = partial(kind, code)
    for name, aliases in ALIASES.items():
        makers |= dict.fromkeys(aliases.split(), makers[name])
    return makers


def amended_by_host() -> list[str]:
    """The calendars whose holidays the calling program has changed. They hold here, but in no other process."""
    made = (make() for make in calendars().values())
    return sorted({each.name() for each in made if each.addedHolidays() or each.removedHolidays()})


@cache
def centre(name: str) -> str:
    """One name for all the spellings of a calendar: its key in ALIASES, if it has one."""
    spellings = {_squashed(known): known for known in calendars()}
    if _squashed(name) not in spellings:
        near = difflib.get_close_matches(_squashed(name), spellings, 1, cutoff=0.8)
        guess = f"did you mean {spellings[near[0]]}? Otherwise " if near else ""
        raise Invalid(
            f"'{name}' is no known calendar; {guess}use a name such as US, SOFR, TARGET, UK, JP, GBLO, Poland, "
            "Germany-Eurex, weekends or none, and join several with +"
        )
    makers = calendars()
    meant = makers[spellings[_squashed(name)]]()
    return next(known for known in (*ALIASES, *makers) if makers[known]() == meant)


@lru_cache(maxsize=256)
def calendar(name: str, amendments: Amendments = frozenset()) -> Any:
    """A holiday calendar, with our corrections and then a market's. `US+UK` has the holidays of both."""
    first, _, others = name.partition("+")
    holidays = _corrected(centre(first))
    for amendment in amendments:
        if amendment.centre == centre(first):
            holidays = _changed(holidays, closed=amendment.added, opened=amendment.removed)
    return ql.JointCalendar(holidays, calendar(others, amendments)) if others else holidays


@cache
def _corrected(name: str) -> Any:
    holidays = calendars()[name]()
    if name not in CORRECTIONS:
        return holidays
    closed = [serial(day) for rule in CORRECTIONS[name].closed for day in rule()]
    opened = [serial(day) for rule in CORRECTIONS[name].opened for day in rule() if day.isoweekday() <= 5]
    return _changed(holidays, closed=closed, opened=opened)


def _changed(holidays: Any, *, closed: Iterable[float], opened: Iterable[float]) -> Any:
    """A copy with other holidays. QuantLib's calendars share theirs with the whole process, but for a joint one."""
    copy = ql.JointCalendar(holidays, ql.NullCalendar())
    for day in opened:
        copy.removeHoliday(ql.Date(int(day)))
    for day in closed:
        copy.addHoliday(ql.Date(int(day)))
    return copy


@cache
def _day_count_spellings(name: str) -> str:
    for spellings in _DAY_COUNTS:
        if _squashed(name) in map(_squashed, spellings.split()):
            return spellings
    known = ", ".join(spellings.split()[0] for spellings in _DAY_COUNTS)
    raise Invalid(f"'{name}' is no known day count; use one of {known}")


@cache
def day_count_name(name: str) -> str:
    """One name for all the spellings of a day count."""
    return _day_count_spellings(name).split()[0]


@cache
def day_counter(name: str) -> Any:
    return _DAY_COUNTS[_day_count_spellings(name)]()


def serial(day: date) -> float:
    return float((day - _EPOCH).days)


def to_date(day: float) -> date:
    return _EPOCH + timedelta(days=day)


def ql_date(day: float) -> Any:
    if not 1000 < day < 109_000:
        raise Invalid("this date is outside the calendars' range; use the years 1903 to 2197", code="beyond-market")
    return ql.Date(int(day))


def ql_period(tenor: Tenor) -> Any:
    if tenor.months and tenor.days:
        raise Invalid(f"{tenor} mixes months and days; use one of them")
    return ql.Period(tenor.months, ql.Months) if tenor.months else ql.Period(tenor.days, ql.Days)


@_remembered
def adjust(day: float, holidays: str, rule: str, amendments: Amendments = frozenset()) -> float:
    return float(calendar(holidays, amendments).adjust(ql_date(day), ADJUSTMENTS[rule]).serialNumber())


@_remembered
def add_business_days(day: float, count: int, holidays: str, amendments: Amendments) -> float:
    ql_date(day + 2 * count)
    return float(calendar(holidays, amendments).advance(ql_date(day), count, ql.Days).serialNumber())


@_remembered
def add_tenor(day: float, tenor: Tenor, holidays: str, amendments: Amendments, end_of_month: bool) -> float:
    """The unadjusted date one tenor later."""
    ql_date(day + 366 * tenor.years)
    moved = ql_date(day) + ql.Period(tenor.months, ql.Months)
    if end_of_month and tenor.months and calendar(holidays, amendments).isEndOfMonth(ql_date(day)):
        moved = ql.Date.endOfMonth(moved)
    return float(moved.serialNumber() + tenor.days)


@_remembered
def year_fraction(start: float, end: float, day_count: str) -> float:
    if day_count_name(day_count) == "ACT/ACT-ICMA":
        message = f"{day_count} counts in a leg's coupon periods; give it on a deal, and use another here"
        raise Invalid(message, code="not-supported")
    return float(day_counter(day_count).yearFraction(ql_date(start), ql_date(end)))


@_remembered
def business_days(start: float, end: float, holidays: str, amendments: Amendments) -> int:
    """How many there are from the start up to, but not including, the end.

    QuantLib's BUS/252 keeps its counts by a calendar's name, and so would miss a market's own holidays.
    """
    return int(calendar(holidays, amendments).businessDaysBetween(ql_date(start), ql_date(end)))


def thirty_e_isda(start: float, end: float, maturity: float) -> float:
    """30E/360 ISDA, in which February's last day counts as the 30th unless it is the maturity."""
    return float(ql.Thirty360(ql.Thirty360.ISDA, ql_date(maturity)).yearFraction(ql_date(start), ql_date(end)))


@_remembered
def roll_day(day: float, months: int, roll: Roll) -> float:
    """The roll's day in the month that is so many after a day's. A short month gives its last."""
    ql_date(day + 31 * months)
    month_end = ql.Date.endOfMonth(ql_date(day) + ql.Period(months, ql.Months))
    if roll == "imm":
        return float(ql.Date.nthWeekday(3, ql.Wednesday, month_end.month(), month_end.year()).serialNumber())
    days_short = 0 if roll == "end_of_month" else max(month_end.dayOfMonth() - roll, 0)
    return float(month_end.serialNumber() - days_short)


def roll(
    start: float, end: float, step: Tenor, holidays: str, amendments: Amendments, end_of_month: bool, forward: bool
) -> list[float]:
    """The unadjusted dates from start to end, rolled forward from the one or backward from the other."""
    ql_date(start - 366 * step.years)  # QuantLib looks a step past either end
    ql_date(end + 366 * step.years)
    rule = ql.DateGeneration.Forward if forward else ql.DateGeneration.Backward
    month_ends = end_of_month and bool(step.months)
    dates = ql.Schedule(
        ql_date(start),
        ql_date(end),
        ql_period(step),
        calendar(holidays, amendments),
        ql.Unadjusted,
        ql.Unadjusted,
        rule,
        month_ends,
    )
    return [start, *(float(day.serialNumber()) for day in dates.dates()[1:-1]), end]


@cache
def sobol_directions(dimensions: int) -> NDArray[np.uint32]:
    """Joe and Kuo's direction integers, [dimension, bit]. Point 2^(b+1) - 1 in Gray order is direction b alone."""
    columns = []
    generator = ql.SobolRsg(dimensions, 1, ql.SobolRsg.JoeKuoD6)
    generator.nextInt32Sequence()  # from here on, a draw after skipTo(n) is point n + 2
    columns.append([1 << 31] * dimensions)
    for bit in range(1, 30):
        generator.skipTo(2 ** (bit + 1) - 3)
        columns.append(list(generator.nextInt32Sequence()))
    return np.ascontiguousarray(np.array(columns, dtype=np.uint32).T)
