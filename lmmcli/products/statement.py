"""A leg's periods as a confirmation lists them, so that a user can hold the one against the other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import Periods
from lmmcli.products.payoff import ForwardPath, ObservableCollector, PathView
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.rates.phases import Phased
from lmmcli.products.schedule import Schedule
from lmmcli.results.prices import PeriodRow


@dataclass(frozen=True, eq=False)
class LegStatement:
    """What a leg was made of, from which its rows are worked out only when they are asked for."""

    name: str
    periods: Periods
    coupon: Coupon | Fixed
    notionals: Floats  # [period] negative where the holder pays
    index_clock: Clock
    curves: Curves

    @staticmethod
    def of(name: str, schedule: Schedule, coupon: Coupon | Fixed, notionals: Floats) -> "LegStatement":
        index_clock = schedule.market.dates.fixing_clock(schedule.leg)
        return LegStatement(
            name=name,
            periods=schedule.live,
            coupon=coupon,
            notionals=notionals,
            index_clock=index_clock,
            curves=schedule.market.curves,
        )

    def by_phase(self, schedule: Schedule) -> list["LegStatement"]:
        """A statement for each coupon of a leg that has several, so that each is of one kind."""
        if not isinstance(self.coupon, Phased) or not schedule.phases:
            return [self]
        parts = [part for part in schedule.by_phase() if len(part.live)]
        return [
            LegStatement.of(self.name, part, phase.coupon, self.notionals[phase.rows])
            for part, phase in zip(parts, self.coupon.phases, strict=True)
        ]

    def rows(self, position: float = 1.0) -> list[PeriodRow]:
        """A row for each unpaid period. `position` is -1 for the other party's view."""
        periods = self.periods
        coupon = self.coupon
        if not len(periods):
            return []
        first_fixings = last_fixings = index_rates = np.full(len(periods), np.nan)
        known = (self._unpaid(coupon.times) <= 0) | isinstance(coupon, Fixed)
        if isinstance(coupon, Coupon):
            set_from = coupon.fixings(self.index_clock)
            first_fixings, last_fixings = map(self._unpaid, (set_from.first_days, set_from.last_days))
            known &= self._unpaid(set_from.has_fixed.astype(float)) != 0
            index_rates = self._at_forwards(coupon.index_rates, known)
        rates = self._at_forwards(coupon.values, known)
        amounts = position * self.notionals * periods.accrual * rates + 0.0
        label = self.index_clock.label
        return [
            PeriodRow(
                leg=self.name,
                first_fixing_date=None if np.isnan(first_fixings[row]) else label(first_fixings[row]),
                fixing_date=None if np.isnan(last_fixings[row]) else label(last_fixings[row]),
                accrual_start=label(periods.start_date[row]),
                accrual_end=label(periods.end_date[row]),
                payment_date=label(periods.pay_date[row]),
                accrual=float(periods.accrual[row]),
                notional=abs(float(self.notionals[row])),
                index_rate=_number(index_rates[row]),
                rate=_number(rates[row]),
                known=bool(known[row]),
                amount=_number(amounts[row]),
            )
            for row in range(len(periods))
        ]

    def _unpaid(self, column: Floats) -> Floats:
        """A column's unpaid rows. A coupon that remembers has paid ones too, and a snowball's index lacks the first."""
        count = len(self.periods)
        return np.append(np.full(count, np.nan), column)[-count:]

    def _at_forwards(self, values: Callable[[PathView], Floats], known: Bools) -> Floats:
        """Rates at today's forwards. An exchange rate has none on one currency's curves, so shows only fixings."""
        if isinstance(self.coupon, Coupon) and not self.coupon.has_forwards:
            return np.where(known, self._unpaid(values(ObservableCollector())[:, 0]), np.nan)
        return self._unpaid(values(ForwardPath(self.curves))[:, 0])


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
