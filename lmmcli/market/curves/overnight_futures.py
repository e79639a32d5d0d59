"""Futures on an overnight rate: over one calendar month they average it, and otherwise they compound it."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Message
from lmmcli.market.curves.curve import Curve
from lmmcli.market.dates.clock import Clock, DatedClock
from lmmcli.market.dates.conventions import Averaging
from lmmcli.market.dates.quantlib import to_date
from lmmcli.market.fixings import Fixings


def usual_averaging(clock: Clock, start: float, end: float) -> Averaging:
    return "simple" if _is_calendar_month(clock, start, end) else "compound"


def _is_calendar_month(clock: Clock, start: float, end: float) -> bool:
    return isinstance(clock, DatedClock) and to_date(start).day == to_date(end).day == 1 and 0 < end - start <= 31


def doubt_over_averaging(clock: Clock, start: float, end: float) -> Message | None:
    """The warning, if any, for a future between these days that does not give its `averaging`."""
    if _is_calendar_month(clock, start, end):
        return Message(
            "doubtful-averaging",
            "a future over one calendar month is read as the average of its overnight rates, as exchanges list it; "
            "give `averaging: simple` to confirm, or `averaging: compound`",
        )
    if _is_calendar_month(clock, start, end + 1):
        return Message(
            "doubtful-averaging",
            "a future that ends on its month's last day leaves that day out, and is compounded; for an exchange's "
            "one-month future, end on the first of the next month, or else give `averaging`",
        )
    return None


@dataclass(frozen=True, eq=False)
class DailyRates:
    """The overnight rates of a future's period. Arrays are [rate].

    A period that starts on a holiday takes the rate of the business day before, and a rate counts only for those of
    its days that lie in the period.
    """

    known: Floats  # NaN where it is read off the curve
    times: Floats  # [rate + 1] of the business days
    accruals: Floats  # from each of those to the next
    weights: Floats  # the part of that in the period

    @staticmethod
    def of(fixings: Fixings, start: float, end: float, *, first_open_day: float) -> "DailyRates":
        clock = fixings.clock
        days = [clock.adjust(start, "preceding")]
        while days[-1] < end:
            days.append(clock.add_days(days[-1], 1))
        edges = [start, *days[1:-1], end]
        return DailyRates(
            known=np.array([fixings.known(day) if day < first_open_day else np.nan for day in days[:-1]]),
            times=np.maximum(clock.times(days), 0.0),
            accruals=np.array(list(map(clock.index_accrual, days, days[1:]))),
            weights=np.array(list(map(clock.index_accrual, edges, edges[1:]))),
        )

    def rate(self, curve: Curve) -> float:
        """The period's average rate: sum of w r / sum of w."""
        discounts = curve.discount(self.times)
        forwards = (discounts[:-1] / discounts[1:] - 1) / self.accruals
        interest = self.weights * np.where(np.isnan(self.known), forwards, self.known)
        return float(interest.sum() / self.weights.sum())
