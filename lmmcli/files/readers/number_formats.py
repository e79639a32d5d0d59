"""A workbook's number, read as its format shows it."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from lmmcli.files.readers.records import Typed
from lmmcli.files.readers.values import MULTIPLIERS
from lmmcli.files.readers.words import words_of

# Text that is only shown: in quotes, after a backslash, or as a locale's currency. The rest is padding and colours.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|([$€£¥])|[_*].|\[[^\]]*\]')
_OBEYED = ("unit", "scale", "time_unit", "currency")


class _Format(NamedTuple):
    is_percent: bool  # whether it multiplies the value by 100
    power: int  # of ten, by which it divides the value
    said: dict[str, str]
    unknown: str  # what it shows that is not understood


def as_shown(value: float, number_format: str) -> Typed:
    """0.045 under `0.0%` and 4.5 under `0.0"%"` are both 4.5%; 10 under `"$"0.0"MM"` is ten million dollars."""
    form = _format(number_format)
    digits = repr(value).removesuffix(".0")
    shown = f"{Decimal(digits).scaleb(2 * form.is_percent - form.power):f}"
    # M is months or millions, as the cell's key will tell.
    suffix = form.said.get("scale") or form.said.get("time_unit", "")[:1]
    if form.is_percent:
        cell = Typed(shown + "%")
    elif suffix and MULTIPLIERS.get(suffix) != form.power:
        cell = Typed(shown + suffix.upper())
    else:
        cell = Typed(digits)
        cell.unit = form.said.get("unit")
        cell.scaled = shown if form.power else None
    cell.currency = form.said.get("currency")
    if form.unknown:
        cell.doubt = f"{digits} is read without the '{form.unknown}' that its number format shows; change the format"
    return cell


@lru_cache(maxsize=256)
def _format(number_format: str) -> _Format:
    for_positives = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]
    code = _LITERAL.sub("", for_positives)
    text = " ".join(
        "".join(part or "" for match in _LITERAL.finditer(side) for part in match.groups())
        for side in re.split(r'[0#?]+(?=(?:[^"]*"[^"]*")*[^"]*$)(?![^\[]*\])', for_positives)
    ).strip()
    words = words_of(f"in {text}")
    said = dict(words.said)
    commas = re.search(r"[0#?](,+)(?![0#?,])", code)  # each divides what is shown by a thousand
    is_understood = not words.unknown and set(said) <= set(_OBEYED) and "‰" not in text
    return _Format("%" in code, 3 * len(commas[1]) if commas else 0, said, "" if is_understood else text)
