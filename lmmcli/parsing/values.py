"""Numbers, tenors and dates from text, as people write them. What can be read in two ways is refused."""

import calendar
import math
import re
import unicodedata
from dataclasses import is_dataclass
from datetime import date
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from pathlib import PurePath
from typing import Literal

import numpy as np

from lmmcli import limits
from lmmcli.errors import Invalid
from lmmcli.market.dates.tenor import Tenor, When

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
Naming = Literal["key", "flag", "argument"]
"""Where a user says how a table is to be read: in a block of a file, on the command line, or in a call."""

MULTIPLIERS = {
    **dict.fromkeys(("k", "thousand", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "mil", "million", "millions"), 6),
    **dict.fromkeys(("b", "bn", "bln", "billion", "billions"), 9),
}
"""The power of ten that each word after an amount stands for."""

CURRENCY_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY"),
}
CURRENCY_CODES = {
    *(code for codes in CURRENCY_SIGNS.values() for code in codes),
    *("CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "ZAR", "BRL", "INR", "KRW", "ILS", "TRY", "CNH"),
}

_LONGEST = 100
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2010": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u200b": ""})
_GAP = re.compile(r"|-{1,3}|null|none|n\.a\.|#?n/?a|#n/a .*|<na>|#nv")
_FAILED_LOOKUP = re.compile(r"#n/?a( .*)?|#nv")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]|#+$")

_UNIT = re.compile(r"(.*?) ?(?:(%|percent|pct)|bps?)(\)?)")
_MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_NUMBERS = {
    name: re.compile(
        rf"(?=[{mark}]?\d)(?P<whole>\d+(?:_\d+)*|[1-9]\d{{0,2}}(?P<gap>(?![{mark}])[., '])\d{{3}}(?:(?P=gap)\d{{3}})*|)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>e[+-]?\d+)?",
        re.ASCII,
    )
    for name, mark in _MARKS.items()
}

_TENOR_PART = re.compile(
    r"(\d+(?:[.,]\d\d?)?)[ -]?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?|ys?)?) ?"
)
_TENOR_WORDS = {
    **dict.fromkeys(("annual", "annually", "yearly"), Tenor(months=12)),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly"), Tenor(months=6)),
    "quarterly": Tenor(months=3),
    "monthly": Tenor(months=1),
    "weekly": Tenor(days=7),
    **dict.fromkeys(("daily", "on", "o/n", "overnight"), Tenor(days=1)),
}

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}
_MIDNIGHT = re.compile(r"[t ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am) ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?$")
_PLAIN_DATES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})([-/.])(?P<m>\d\d?)\2(?P<d>\d\d?)",
        r"(?P<y>(?:19|2[0-2])\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9})[-/ ](?P<d>\d\d?)",
        r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]{3,9})[.,]?[-/ ]?(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})\.?[-/ ]?(?P<d>\d\d?)(?:st|nd|rd|th)?(?:, ?|[-/ ])(?P<y>\d{4}|\d\d)",
    )
]
# With hyphens the year needs four digits, since 24-03-19 may as well start with it.
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|(?<!-)\d\d)", re.ASCII)
_SERIAL = "it may be a spreadsheet's serial date: format the cell as a date, or write it like 2024-03-19"


class Typed(str):
    """A number or a date that a workbook or a program holds as such. It is no evidence on how text is spelled."""

    unit: str | None = None  # that its format writes after it without scaling it: 4.5 under `0.0"%"`
    currency: str | None = None  # that its format shows
    scaled: str | None = None  # the number shown, where its format divides it: 10 for 10000000 under `0,,`
    doubt: str | None = None  # of a format that is not understood
    fault: str | None = None  # of a formula whose result the workbook does not hold


def as_text(value: object) -> str | None:
    """A Python value as a file would write it, to the last digit; or None if it is not one value.

    So one parser reads both, with the same checks. NaN, infinity, a time of day and a bool for a number all become
    text that it refuses.
    """
    match value:
        case str():
            return value
        case Enum():
            return value.name.lower()
        case bool() | np.bool_():
            return "true" if value else "false"
        case np.timedelta64():  # NumPy counts it among the integers
            return None
        case float() | Fraction():
            return Typed(float(value))
        case int() | Decimal() | np.number():
            return Typed(value)
        case date() | np.datetime64():
            return Typed(_MIDNIGHT.sub("", str(value).replace("T", " ")))
    return str(value) if isinstance(value, PurePath) or is_dataclass(value) else None  # such as a `Tenor`


def quoted(text: str) -> str:
    """A value as a message shows it."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def option_text(naming: Naming, key: str, value: str = "") -> str:
    """An option as its user would write it."""
    if naming == "flag":
        return f"--{key.replace('_', '-')} {value}".strip()
    if not value:
        return f"`{key}`"
    return f'`{key}="{value}"`' if naming == "argument" else f"`{key}: {value}`"


def tidied(name: str) -> str:
    """Names that look alike must be equal, or a netting set or a total would split."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def may_be_in(named: str, currency: str) -> bool:
    """Whether a code or a sign can stand for this currency."""
    return currency in CURRENCY_SIGNS.get(named, [named])


def _clean(text: str) -> str:
    """The text in lower case, with plain signs, digits and spaces. One too long to be a value is cut and marked."""
    text = text.strip()
    if len(text) > _LONGEST:
        text = text[:_LONGEST] + "?"
    if not text.isascii():
        # Superscripts and fractions are left alone: folding them would turn ten to the sixth into 106.
        folded = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
        text = "".join(folded).translate(_TYPOGRAPHY)
    return " ".join(text.lower().split())


def is_gap(text: str) -> bool:
    """Whether the text says that there is no value. NaN does not: it is the trace of a failed calculation."""
    return _GAP.fullmatch(_clean(text)) is not None


def is_failed_lookup(text: str) -> bool:
    """Whether a spreadsheet or a terminal wrote the text for a value that it could not find or work out."""
    return _FAILED_LOOKUP.fullmatch(_clean(text)) is not None or (text[1:2].isalpha() and is_spreadsheet_error(text))


def is_spreadsheet_error(text: str) -> bool:
    """Whether the text is such as #REF!, or the #### of a column that was too narrow."""
    return _SPREADSHEET_ERROR.match(text) is not None


def number_readings(text: str) -> tuple[dict[DecimalMark, str], str | None]:
    """The number in plain notation under each decimal mark that can read it, and its unit."""
    body, unit = _without_unit(_clean(text))
    sign, body = _without_sign(body)
    readings: dict[DecimalMark, str] = {}
    for mark, pattern in _NUMBERS.items():
        match = pattern.fullmatch(body.strip())
        if not match:
            continue
        whole, separator, fraction, exponent = match.groups("")
        # Nobody groups thousands before an exponent, or in a percentage with no decimals: 4,125% is 4.125%.
        if separator in (".", ",") and (exponent or (unit == "percent" and not fraction)):
            continue
        digits = whole.replace(separator or "_", "") or "0"
        if fraction:
            digits += f".{fraction}"
        readings[mark] = sign + digits + exponent
    return readings, unit


def _without_unit(text: str) -> tuple[str, str | None]:
    match = _UNIT.fullmatch(text)
    if not match:
        return text, None
    number, percent, closing_bracket = match.groups()
    return number + closing_bracket, "percent" if percent else "bp"


def _without_sign(text: str) -> tuple[str, str]:
    """The sign, "-" or "", and the rest. Accountants write a negative number in brackets, or with the minus last."""
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1]
    if text.startswith("-"):
        return "-", text[1:]
    if text.startswith("+"):
        return "", text[1:]
    if text.endswith("-"):
        return "-", text[:-1]
    return "", text


def split_unit(text: str) -> tuple[float, str | None]:
    """The number as written, and "percent", "bp" or None. A lone point is a decimal point."""
    readings, unit = number_readings(text)
    if not readings:
        word = _clean(text).lstrip("+-.")
        if word == "nan":
            raise Invalid(f"{quoted(text)} is NaN, not a number; give a finite number")
        if word in ("inf", "infinity", "\u221e"):
            raise Invalid(f"{quoted(text)} is infinity; give a finite number")
        raise Invalid(f"{quoted(text)} is not a number; write it like 0.045, 1000000 or 1e6")
    if len(set(readings.values())) > 1 and "," in _clean(text):
        raise Invalid(
            f"{quoted(text)} can mean {readings['point']} or {readings['comma']}; write the one you mean",
            code="ambiguous-value",
        )
    number = float(readings.get("point") or readings["comma"])
    if math.isinf(number):
        raise Invalid(f"{quoted(text)} is too large: it overflows to infinity; check the exponent")
    return number, unit


def parse_number(text: str) -> float:
    """A finite number with no unit."""
    number, unit = split_unit(text)
    if unit:
        raise Invalid(f"{quoted(text)} has a unit, which does not apply here; give a plain number")
    return number


def looks_like_tenor(text: str) -> bool:
    """Whether the text has the form of a tenor, usable or not."""
    body = _clean(text)
    return re.sub("[-_ ]", "", body) in _TENOR_WORDS or (body != "" and not _TENOR_PART.sub("", body))


def parse_tenor(text: str) -> Tenor:
    """A length of time such as 3M, 1Y6M, 1.5Y, 2 weeks or quarterly."""
    if not looks_like_tenor(text):
        raise Invalid(f"{quoted(text)} is not a tenor; write it like 10D, 2W, 3M or 5Y")
    body = _clean(text)
    if word := _TENOR_WORDS.get(re.sub("[-_ ]", "", body)):
        return word
    parts = _TENOR_PART.findall(body)
    counts = {unit[0]: Fraction(count.replace(",", ".")) for count, unit in parts}
    if len(counts) < len(parts):
        raise Invalid(f"{quoted(text)} repeats a unit; write one tenor, like 18M or 1Y6M")
    months = 12 * counts.get("y", 0) + counts.get("m", 0)
    days = 7 * counts.get("w", 0) + counts.get("d", 0)
    if months % 1 or days % 1:
        raise Invalid(f"{quoted(text)} is not a whole number of months or days; write it like 18M or 45D")
    tenor = Tenor(int(months), int(days))
    if tenor.years > limits.YEARS:
        raise Invalid(
            f"{quoted(text)} is longer than the limit of {limits.YEARS} years; check the number and unit",
            code="past-limit",
        )
    return tenor


def date_readings(text: str) -> dict[DateOrder | None, tuple[int, int, int]]:
    """Year, month and day, possible or not: under each order, or under None if the form leaves no choice."""
    body = _MIDNIGHT.sub("", _clean(text))
    if match := _YEAR_LAST.fullmatch(body):
        first = int(match[1])
        second = int(match[3])
        year = _year(match[4])
        return {"dmy": (year, second, first), "mdy": (year, first, second)}
    for pattern in _PLAIN_DATES:
        match = pattern.fullmatch(body)
        if match and (match["m"].isdigit() or match["m"] in _MONTH_NUMBERS):
            month = int(_MONTH_NUMBERS.get(match["m"], match["m"]))
            return {None: (_year(match["y"]), month, int(match["d"]))}
    return {}


def _year(digits: str) -> int:
    """Two digits mean 1990 to 2089, since deals run far ahead and fixings not far back."""
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (2000 if year < 90 else 1900)


def parse_date(text: str, order: DateOrder | None = None, naming: Naming = "key") -> date:
    """A calendar date. `order` settles 03/04/2025; with points, 03.04.2025, the day is first unless it says not."""
    readings = date_readings(text)
    if not readings:
        if re.fullmatch(r"\d{5}(\.0*)?", text.strip()):
            raise Invalid(f"{quoted(text)} is not a date; {_SERIAL}")
        extra = ", with no time of day" if ":" in text else ""
        raise Invalid(f"{quoted(text)} is not a date; write it like 2024-03-19{extra}")
    if None in readings:
        return _date(text, *readings[None])
    if order:
        return _date(text, *readings[order], note=f" (read in the order {order})")
    day_first = readings["dmy"]
    month_first = readings["mdy"]
    if day_first[1] > 12:
        return _date(text, *month_first)
    if month_first[1] > 12 or day_first == month_first or "." in text[:3]:
        return _date(text, *day_first)
    raise Invalid(
        f"{quoted(text)} can mean {_date(text, *day_first)} or {_date(text, *month_first)}; "
        f"write the one you mean, or set {option_text(naming, 'date_order', 'dmy')} or "
        f"{option_text(naming, 'date_order', 'mdy')}",
        code="ambiguous-value",
    )


def _date(text: str, year: int, month: int, day: int, note: str = "") -> date:
    if not 1900 < year < 2300:
        fault = "the year must be from 1901 to 2299"
    elif not 1 <= month <= 12:
        fault = f"there is no month {month}"
    elif not 1 <= day <= calendar.monthrange(year, month)[1]:
        fault = f"{_MONTHS.split()[month - 1].title()} {year} has no day {day}"
    else:
        return date(year, month, day)
    raise Invalid(f"{quoted(text)} is an impossible date{note}: {fault}; correct it")


def parse_when(text: str, order: DateOrder | None = None, naming: Naming = "key") -> When:
    """A date, a tenor or a number of years."""
    if looks_like_tenor(text):
        return parse_tenor(text)
    if date_readings(text) or ":" in text:
        return parse_date(text, order, naming)
    if not number_readings(text)[0] and _clean(text).lstrip("+-.") not in ("nan", "inf", "infinity"):
        raise Invalid(f"{quoted(text)} is not a time; write a date (2024-03-19), a tenor (18M) or years (1.5)")
    years = parse_number(text)
    if abs(years) > limits.YEARS:
        raise Invalid(f"{quoted(text)} is beyond the limit of {limits.YEARS} years; {_SERIAL}", code="past-limit")
    return years
