"""Rates that have already been set."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME, Clock, DatedClock


@dataclass(frozen=True, eq=False)
class Fixings:
    """An index's fixings, by point. They set coupons and never touch a curve."""

    clock: Clock
    rates: Mapping[float, float]
    where: str = "the market's `fixings`"
    agreed: Mapping[float, float] = field(default_factory=dict)  # a deal's own, which come first and may lie ahead

    def known(self, point: float) -> float | None:
        """The fixing on a point. Today's is used if given, and a missing earlier one is an error."""
        if self.agreed and round(point, 6) in self.agreed:
            return self.agreed[round(point, 6)]
        if point > self.clock.today + SAME:
            return None
        rate = self.rates.get(round(point, 6))
        if rate is None and point < self.clock.today - SAME:
            message = f"the fixing of {self.clock.label(point)} is missing; add it to {self.where}"
            raise Invalid(message, code="missing-fixing")
        return rate

    def compounded(self, start: float, end: float) -> tuple[float, float]:
        """What one unit has grown to overnight from `start`, and the point (at most `end`) up to which it is known."""
        clock = self.clock
        growth = 1.0
        day = start
        while day < end - SAME:
            rate = self.known(clock.adjust(day, "preceding"))
            if rate is None:
                break
            if isinstance(clock, DatedClock):
                following = clock.add_days(day, 1)
            else:  # with no calendar, a fixing holds until the next one, or until today
                following = min(
                    (point for point in (*self.rates, *self.agreed) if point > day + SAME), default=clock.today
                )
            if following <= day + SAME:
                break
            growth *= 1 + rate * clock.accrual(day, min(following, end))
            day = min(following, end)
        return growth, day
