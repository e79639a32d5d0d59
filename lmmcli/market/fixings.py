"""Rates that have already been set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.dates.tenor import Tenor

Series = str | Tenor | None
"""What fixes: None for the market's own index, another index's name, a swap rate's tenor, or `FX`."""

FX = "fx"


@dataclass(frozen=True, eq=False)
class Fixings:
    """An index's fixings, by point. They set coupons and never touch a curve."""

    clock: Clock
    rates: Mapping[float, float]
    where: str = "the market's `fixings`"
    agreed: Mapping[float, float] = field(default_factory=dict)  # a deal's own, which come first and may lie ahead
    series: Series = None
    published: Sequence[tuple[float, "Fixings"]] = ()  # a day that `rates` lack has the weighted sum of these
    stand_in: Callable[[Series, float], float] | None = None  # for a past day that is missing
    asked: dict[tuple[Series, float], float | None] | None = None  # gathers each day that is read, for a diary

    @property
    def reads_ahead(self) -> bool:
        """Whether `known` should be asked of days after today too."""
        return bool(self.agreed) or self.asked is not None

    def known(self, point: float) -> float | None:
        """The fixing on a point. Today's is used if given, and a missing earlier one is an error."""
        rate = self._given(round(point, 6))
        if rate is None and point < self.clock.today - SAME:
            lacking = [part.where for _, part in self.published if part._given(round(point, 6)) is None]
            where = f"{self.where}, or to {' and '.join(lacking)}" if lacking else self.where
            message = f"the fixing of {self.clock.label(point)} is missing; add it to {where}"
            raise Invalid(message, code="missing-fixing")
        return rate

    def _given(self, day: float) -> float | None:
        rate = self.agreed.get(day, self.rates.get(day) if day <= self.clock.today + SAME else None)
        if rate is None and self.published:
            parts = [(weight, part._given(day)) for weight, part in self.published]
            terms = [weight * part for weight, part in parts if part is not None]
            return sum(terms) if len(terms) == len(parts) else None
        if rate is None and self.stand_in and day < self.clock.today - SAME:
            rate = self.stand_in(self.series, day)
        if self.asked is not None:
            self.asked[self.series, day] = rate
        return rate

    def before(self, *published: tuple[float, "Fixings"]) -> "Fixings":
        """A deal's own fixings, in front of a weighted sum of the market's."""
        (_, first), *others = published
        return replace(self, published=published, series="spread" if others else first.series, asked=first.asked)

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
