"""The kinds of value that files and trades hold. Every scalar is read as text, so YAML's own guesses never apply."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from lmmcli import limits
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.clock import Stamp as Stamp
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor, When
from lmmcli.market.fixings import Fixings
from lmmcli.parsing.amounts import plain_amount
from lmmcli.parsing.base import Context as Context
from lmmcli.parsing.base import Parsed as Parsed
from lmmcli.parsing.base import Schema as Schema
from lmmcli.parsing.base import choice
from lmmcli.parsing.base import one_of as one_of
from lmmcli.parsing.base import word as word
from lmmcli.parsing.faults import Faults as Faults
from lmmcli.parsing.faults import validated as validated
from lmmcli.parsing.readings import Kind, Reading, UnitSource, noted
from lmmcli.parsing.spelling import InColumnsUnit
from lmmcli.parsing.values import parse_date, parse_number, parse_tenor, parse_when, quoted, split_unit, tidied

T = TypeVar("T")
INFINITY = float("inf")
PER_UNIT = {"percent": 100.0, "bp": 10_000.0, "decimal": 1.0}


@dataclass(frozen=True)
class Quantity:
    """A kind of number that may be written as a decimal, in percent or in bp."""

    name: str  # in messages
    usual_unit: str
    largest_bare: float  # a number beyond this needs a unit
    takes_block_unit: bool = True
    kind: Kind = "other"  # how its size is judged

    def parse(self, text: str, context: Context) -> float:
        number, unit = split_unit(text)
        unit_source: UnitSource = "own" if unit and not isinstance(text, InColumnsUnit) else "company"
        if unit is None and self.takes_block_unit:
            unit = context.get("unit")
        if unit is None:
            unit_source = "none"
        if unit is None and abs(number) > self.largest_bare and not context.get("trusted"):
            raise Invalid(f"{quoted(text)} as {self.name} would be {number:.0%}; {self._remedy(number, context)}")
        value = number / PER_UNIT.get(unit or "decimal", 1.0)
        if abs(value) > 100:
            raise Invalid(f"{quoted(text)} is too large for {self.name}; check its unit")
        reading = Reading(self.kind, number, value, unit, unit_source, is_signed=text.lstrip().startswith("+"))
        return noted(value, reading, context)

    def _remedy(self, number: float, context: Context) -> str:
        suffix = "%" if self.usual_unit == "percent" else self.usual_unit
        remedy = f"write {number:g}{suffix} or {number / PER_UNIT[self.usual_unit]:g}"
        if self.takes_block_unit and "unit" in context:
            remedy += f", or give the block `unit: {self.usual_unit}`"
        return remedy


_RATE = Quantity("a rate", "percent", largest_bare=0.999, kind="rate")
_OWN_RATE = Quantity("a rate", "percent", largest_bare=0.999, takes_block_unit=False, kind="rate")
_MOVE = Quantity("a shift", "bp", largest_bare=0.05, takes_block_unit=False)
_SHARE = Quantity("a share", "percent", largest_bare=3.0, takes_block_unit=False)
_BLACK_VOL = Quantity("a volatility", "percent", largest_bare=3.0, kind="black_vol")
_NORMAL_VOL = Quantity("a normal vol", "bp", largest_bare=0.05, kind="normal_vol")
_PREMIUM = Quantity("a premium", "bp", largest_bare=1.0, kind="black_vol")
_LOADING = Quantity("a volatility", "percent", largest_bare=10.0)
_CORRELATION = Quantity("a correlation", "percent", largest_bare=INFINITY, takes_block_unit=False)


def rate(text: str, context: Context) -> float:
    return _RATE.parse(text, context)


def _signed_vol(text: str, context: Context) -> float:
    if (kind := context.get("vol_type")) != "normal":
        return (_PREMIUM if kind == "premium" else _BLACK_VOL).parse(text, context)
    vol = _NORMAL_VOL.parse(text, context)
    if vol > 0.1:
        raise Invalid(f"{quoted(text)} is a normal vol of {vol * 1e4:,.0f} bp; check `unit`, or use `type: black`")
    return vol


def _vol(text: str, context: Context) -> float:
    vol = _signed_vol(text, context)
    if vol < 0:
        raise Invalid(f"{quoted(text)} is negative; a volatility is zero or more")
    return vol


def whole(text: str, _: Any) -> int:
    number = int(text) if re.fullmatch(r"[0-9]{1,30}", text) else parse_number(text)
    if number != int(number):
        raise Invalid(f"{quoted(text)} is not a whole number; give one")
    return int(number)


def business_days(text: str, context: Context) -> int:
    """A count of business days, of which 2, 2D, 2BD and T+2 are the same."""
    written = re.fullmatch(r"T ?\+ ?([0-9]+)|([0-9]+) ?B?D", text.strip(), re.IGNORECASE)
    return whole(written[1] or written[2] if written else text, context)


def number(text: str, _: Any) -> float:
    value = parse_number(text)
    if abs(value) > 1e18:
        raise Invalid(f"{quoted(text)} is too large; keep numbers below 1e18")
    return value


def amount(text: str, context: Context) -> float:
    """Money, such as 250k or EUR 5 mio."""
    digits, currency = plain_amount(text)
    value = number(digits, context)
    return noted(value, Reading("amount", value, value, unit=currency or None), context)


def _length(text: str, context: Context) -> Tenor:
    """A tenor, or a number of years."""
    try:
        months = 12 * parse_number(text)
    except Invalid:
        tenor = parse_tenor(text)
    else:
        if abs(months - round(months)) > 1e-3 or abs(months) > 12 * limits.YEARS:
            fault = f"{quoted(text)} years is no whole number of months up to {limits.YEARS} years"
            raise Invalid(f"{fault}; give a tenor such as 3M")
        tenor = noted(Tenor(round(months)), Reading("years", months / 12, months / 12), context)
    if tenor.years <= 0:
        raise Invalid(f"{quoted(text)} is no length of time; give a tenor such as 3M")
    return tenor


def _flag(text: str, _: Any) -> bool:
    answers = {
        **dict.fromkeys(("true", "yes", "y", "on", "1"), True),
        **dict.fromkeys(("false", "no", "n", "off", "0"), False),
    }
    if word(text) not in answers:
        raise Invalid(f"{quoted(text)} is neither true nor false; give one of them")
    return answers[word(text)]


def _named(check: Callable[[str], Any]) -> Parsed:
    """A name that is kept as text, once `check` has accepted it."""

    def parse(text: str, _: Any) -> str:
        check(text)
        return text

    return Parsed(parse, json_types=("string",))


def within(low: float, high: float, ends: str = "[]") -> AfterValidator:
    """A check of range. `ends` says, as brackets do, whether each end is allowed."""
    low_is_open = ends[0] == "("
    high_is_open = ends[1] == ")"
    allowed = f"more than {low:,}" if low_is_open else f"at least {low:,}"
    if high != INFINITY:
        allowed += f" and less than {high:,}" if high_is_open else f" and at most {high:,}"

    def check(value: float) -> float:
        if not low <= value <= high or (value == low and low_is_open) or (value == high and high_is_open):
            raise Invalid(f"{value:,} is out of range; give {allowed}")
        return value

    return AfterValidator(check)


def _when(text: str, context: Context) -> When:
    return parse_when(text, context.get("date_order"), context.get("naming", "key"))


def _day(text: str, context: Context) -> date:
    return parse_date(text, context.get("date_order"), context.get("naming", "key"))


def _no_repeats(values: dict[Stamp, Any]) -> dict[Stamp, Any]:
    first_stamps: dict[When, Stamp] = {}
    for stamp in values:
        first = first_stamps.setdefault(stamp.when, stamp)
        if first is not stamp:
            raise Invalid(f"{stamp} repeats {first}; keep one", stamp.text)
    return values


def check_distinct(values: Sequence[object], key: str) -> None:
    if len(set(values)) < len(values):
        raise Invalid("one of these is repeated; give each once", key)


def _shape(value: Any) -> str:
    if isinstance(value, dict | Schema):
        return "<mapping>"
    return "<list>" if isinstance(value, list | tuple | range | np.ndarray) else "<one>"


def shapes(wanted: str) -> Discriminator:
    """Chooses among members tagged ONE, LIST and MAPPING, so that an error is about the one that was meant."""
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=f"give {wanted}")


ONE = Tag("<one>")
LIST = Tag("<list>")
MAPPING = Tag("<mapping>")
Words = BeforeValidator(choice)

Text = Annotated[str, Parsed(lambda text, _: text.strip())]
Name = Annotated[str, Parsed(lambda text, _: tidied(text))]
Number = Annotated[float, Parsed(number)]
Positive = Annotated[Number, within(0, INFINITY, "(]")]
NotNegative = Annotated[Number, within(0, INFINITY)]
Amount = Annotated[float, Parsed(amount), within(0, INFINITY)]
Whole = Annotated[int, Parsed(whole)]
Flag = Annotated[bool, Parsed(_flag, json_types=("boolean", "string"))]
Rate = Annotated[float, Parsed(rate)]
RateOrGap = Annotated[float | None, Parsed(rate, gaps=True)]
NumberOrGap = Annotated[float | None, Parsed(number, gaps=True)]
OwnRate = Annotated[float, Parsed(_OWN_RATE.parse)]  # a block's `unit` does not apply
Move = Annotated[float, Parsed(_MOVE.parse)]
Share = Annotated[float, Parsed(_SHARE.parse)]
Vol = Annotated[float, Parsed(_vol)]
VolOrGap = Annotated[float | None, Parsed(_vol, gaps=True)]
VolOrSpread = Annotated[float | None, Parsed(_signed_vol, gaps=True)]
Loading = Annotated[float, Parsed(_LOADING.parse)]
Correlation = Annotated[float, Parsed(_CORRELATION.parse), within(-1, 1)]
Length = Annotated[Tenor, Parsed(_length)]
Time = Annotated[When, Parsed(_when)]
Day = Annotated[date, Parsed(_day, json_types=("string",))]
TimeKey = Annotated[Stamp, Parsed(lambda text, context: Stamp(_when(text, context), text))]
Calendar = Annotated[str, _named(quantlib.calendar)]
DayCount = Annotated[str, _named(quantlib.day_counter)]
BusinessDays = Annotated[int, Parsed(business_days)]
Lag = Annotated[BusinessDays, within(0, 10)]
Unit = Annotated[Literal["percent", "bp", "decimal"], Words]
DateOrder = Annotated[Literal["dmy", "mdy"], Words]

Some = Annotated[list[T], Field(min_length=1)]
ByTime = Annotated[dict[TimeKey, T], Field(min_length=1), AfterValidator(_no_repeats)]
OneOrList = Annotated[Annotated[T, ONE] | Annotated[Some[T], LIST], shapes("one value or a list")]
Stepped = Annotated[
    Annotated[T, ONE] | Annotated[ByTime[T], MAPPING], shapes("one value, or a mapping from date to value")
]
ListOrByTime = Annotated[
    Annotated[Some[T], LIST] | Annotated[ByTime[T], MAPPING], shapes("a list, or a mapping by date")
]


def by_date(value: float | Mapping[Stamp, float]) -> ByDate:
    """One value as it is, or a mapping keyed by the times alone."""
    if isinstance(value, Mapping):
        return {stamp.when: step for stamp, step in value.items()}
    return value


def numbers(value: float | list[float]) -> tuple[float, ...]:
    return tuple(value) if isinstance(value, list) else (value,)


def build_fixings(clock: Clock, given: dict[Stamp, Any], where: str = "the market's `fixings`") -> Fixings:
    """Fixings by day, without the gaps. `where` is what a message says to add a missing one to."""
    rates: dict[float, float] = {}
    for stamp, rate in given.items():
        with at_key(stamp.text):
            point = round(clock.today if stamp.when == 0 else clock.point(stamp.when), 6)
            if point in rates:
                raise Invalid(f"{stamp} is given twice; keep one")
            if rate is not None:
                rates[point] = rate
    return Fixings(clock, rates, where)
