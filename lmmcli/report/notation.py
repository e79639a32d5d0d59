"""How figures and a user's text are written, in every kind of report."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

NOTHING = "-"


class VolUnit(NamedTuple):
    """The unit in which a difference of vols is shown."""

    scale: float
    name: str


def vol_unit(vol_type: str | None) -> VolUnit:
    return VolUnit(1e4, "bp") if vol_type == "normal" else VolUnit(100.0, "vol points")


def text(value: object) -> str:
    """A user's text with no control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", str(value))


def printable(value: object) -> str:
    """A user's text without what XML or UTF-8 cannot hold, and with no control characters."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "?", text(value))


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def decimals(value: float | None, error: float | None = None) -> int:
    """The decimals that give two figures of the standard error, and no more than about eight of the value."""
    size = math.floor(math.log10(abs(value))) if value else 0
    most = max(min(7 - size, 8), 0)
    if error:
        return min(max(1 - math.floor(math.log10(error)), 0), most)
    return min(most, 2 if size > 0 else 6)


def shared_decimals(values: Iterable[float | None], figures: int) -> int:
    """The decimals of numbers that are read side by side, which give the largest this many figures."""
    size = largest(values)
    return min(max(figures - 1 - math.floor(math.log10(size)), 0), 8) if size else 0


def largest(values: Iterable[float | None]) -> float:
    """The largest absolute value, or zero if there is none."""
    return max((abs(value) for value in values if value is not None), default=0.0)


def number(value: float | None, places: int, sign: bool = False) -> str:
    if value is None:
        return NOTHING
    rounded = round(value, places) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:+,.{places}f}" if sign else f"{rounded:,.{places}f}"


def rough(value: float) -> str:
    """A number to two figures."""
    return number(value, shared_decimals([value], 2))


def vol(value: float | None, vol_type: str | None, sign: bool = False) -> str:
    if value is None:
        return NOTHING
    return number(vol_unit(vol_type).scale * value, 2, sign) + ("bp" if vol_type == "normal" else "%")


def rate(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.4%}"


def spread(value: float | None) -> str:
    return NOTHING if value is None else f"{number(1e4 * value, 2)}bp"
