"""What the checks of magnitudes share."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lmmcli.errors import Key, Message
from lmmcli.market.market import Market
from lmmcli.parsing.readings import Reading


def unit_doubt(text: str, key: Key) -> Message:
    return Message("doubtful-unit", text, key=key)


@dataclass(frozen=True)
class CurveLevel:
    """Where a market's forward rates lie."""

    first: float
    median: float
    lowest: float
    largest: float  # in size

    @staticmethod
    @lru_cache(maxsize=16)  # each deal of a book asks for it
    def of(market: Market) -> "CurveLevel":
        forwards = market.curves.index.forwards(market.grid)
        return CurveLevel(
            first=float(forwards[0]),
            median=float(np.median(forwards)),
            lowest=float(forwards.min()),
            largest=float(np.abs(forwards).max()),
        )

    @property
    def far_above(self) -> float:
        """A rate that nobody would strike at: 12% beside a curve at 4%, 8.6% beside 0.6%, and 4.5% beside zero."""
        at_ordinary_rates = max(3 * self.largest, self.largest + 0.08)
        at_low_rates = max(15 * self.largest, 0.045)
        return min(at_ordinary_rates, at_low_rates)


def percent(value: float) -> str:
    return f"{float(f'{100 * value:.3g}'):g}%"


def in_bp(value: float) -> str:
    return f"{float(f'{1e4 * value:.3g}'):g} bp"


def bare_doubt(reading: Reading, largest: float) -> Message | None:
    """The warning for a bare number that has no company, and is seldom as large as `largest`."""
    if reading.unit_source != "none" or abs(reading.value) < largest:
        return None
    read_as = percent(reading.value)
    remedy = f"write {reading.text}% if that is meant, or else {read_as}"
    return unit_doubt(f"{reading.text} is read as {read_as}; {remedy}", reading.key)


def look_like_months(counts: list[float]) -> bool:
    """Whether times run like 3, 6, 9, 12, or like days. A list of years has its 5, 7 or 10, and ends by 100."""
    long = {count for count in counts if count > 12}
    reaches_a_year = 12 in counts or (3 in counts and bool(long))
    are_quarters = 6 in counts and reaches_a_year and not any(count % 3 for count in counts if count > 5)
    are_halves = len(long) > 1 and not any(count % 6 for count in long) and (12 in counts or len(long) > 2)
    return not any(count % 1 for count in counts) and (are_quarters or are_halves or max(long, default=0) > 100)


def tenor_doubt(reading: Reading) -> Message | None:
    """A bare number is years, but a frequency of 4 usually means quarterly, and one of 3 or 6 may mean months."""
    count = reading.written
    is_a_step = "frequency" in reading.name or "every" in reading.name or reading.key[0] in ("grid", "conventions")
    if not is_a_step or count <= 1 or count % 1:
        return None
    meanings = [f"{12 / count:g}M for {count:g} times a year"] if 12 % count == 0 else []
    meanings.append(f"{count:g}M for months")
    message = f"{reading.text} is read as every {count:g} years; write {', '.join(meanings)}, or {count:g}Y"
    return Message("doubtful-years", message, key=reading.key)
