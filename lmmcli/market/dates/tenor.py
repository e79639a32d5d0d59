"""Lengths of time as a desk writes them: 3M, 10Y, 2W, 10D."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Tenor:
    """Whole months or whole days; 1Y equals 12M and 1W equals 7D."""

    months: int = 0
    days: int = 0

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365

    def __mul__(self, count: int) -> "Tenor":
        return Tenor(self.months * count, self.days * count)

    def __str__(self) -> str:
        if self.days:
            return f"{self.months}M{self.days}D" if self.months else f"{self.days}D"
        return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"


When = date | Tenor | float
"""A time as a file gives it: a date, a tenor from spot, or a number of years."""
