"""When a right can be used, and the wrapper that makes any linear deal callable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, under
from lmmcli.market.bonds import Bonds, Terms, fixed_flows
from lmmcli.market.clock import SAME, Clock
from lmmcli.market.schedule import ByDate, Dates
from lmmcli.market.tenor import Tenor, When
from lmmcli.products.base import Europeans, Flows, Linear, Observation, Product, Rights, Swaps
from lmmcli.products.legs import Schedule, curve_drivers


@dataclass(frozen=True)
class Exercise:
    """The dates on which an exercise takes effect; the decision falls `notice` (business days, or a tenor) before."""

    every: Tenor | None = None
    first: When | None = None
    last: When | None = None
    dates: Sequence[When] | None = None
    notice: int | Tenor | None = None
    fee: ByDate = 0.0
    fee_share: float = 0.0  # of the notional

    def points(self, clock: Clock, schedule: Schedule | None, from_start: bool) -> list[float]:
        """Unadjusted, in order."""
        if self.dates is not None:
            with under("dates"):
                points = [clock.point(when) for when in self.dates]
            if np.any(np.diff([clock.adjust(point) for point in points]) <= SAME):
                raise Invalid("these are out of order, or two fall on one day; list each once, earliest first", "dates")
            return points
        with under("first"):
            first = None if self.first is None else clock.point(self.first)
        with under("last"):
            last = None if self.last is None else clock.point(self.last)
        if schedule is None:
            if first is None or last is None or self.every is None:
                raise Invalid("with no start and end, give `dates`, or all of `first`, `last` and `every`")
            points = _rolled(clock, first, last, self.every)
        else:
            points = self._in_schedule(clock, schedule, first)[int(first is None and not from_start) :]
        points = [point for point in points if last is None or clock.adjust(point) <= clock.adjust(last) + SAME]
        if not points:
            raise Invalid("this leaves no exercise date; check `first`, `last` and `every` against the deal's dates")
        return points

    def _in_schedule(self, clock: Clock, schedule: Schedule, first: float | None) -> list[float]:
        """Where the dates fit the schedule they are taken from it, so that a month end cannot put them a day late."""
        starts, end = schedule.whole.unadjusted_start.tolist(), float(schedule.whole.unadjusted_end[-1])
        frequency, every, stride = schedule.leg.frequency, self.every, 1
        if every and frequency and every.months and frequency.months and every.months % frequency.months == 0:
            stride = every.months // frequency.months
        elif every and frequency and every.months and frequency.months % every.months == 0:
            starts = clock.schedule(starts[0], end, every, schedule.leg.stub)[:-1]
        elif every:
            starts = _rolled(clock, starts[0], end, every)
        if first is not None:
            places = [k for k, point in enumerate(starts) if abs(clock.adjust(point) - clock.adjust(first)) < SAME]
            if places:
                starts = starts[places[0] :]
            elif step := every or frequency:
                starts, stride = _rolled(clock, first, end, step), 1
            else:
                raise Invalid("this is no period's start; give `every` too", "first")
        return [point for point in starts[::stride] if clock.adjust(point) < clock.adjust(end) - SAME]

    def decision(self, clock: Clock, day: float, usual: int) -> float:
        notice = usual if self.notice is None else self.notice
        if isinstance(notice, Tenor):
            return clock.adjust(clock.add(day, notice * -1), "preceding")
        return clock.add_days(day, -notice)

    def fees(self, dates: Dates, days: Floats, notionals: Floats) -> Floats:
        with under("fee"):
            return dates.values_on(self.fee, days) + self.fee_share * notionals


def _rolled(clock: Clock, first: float, last: float, every: Tenor) -> list[float]:
    if last < first:
        return []
    count = len(clock.schedule(first, last, every, "short_back")) if last > first else 1
    points = (clock.add(first, every * k) for k in range(count))
    return list({clock.adjust(point): point for point in points}.values())


@dataclass(frozen=True, eq=False)
class Chances:
    """The exercises still open. One whose decision falls today is, and is decided on today's curve."""

    decision_dates: Floats
    dates: Floats  # on which each takes effect
    times: Floats
    effective: Floats
    labels: list[str]

    @staticmethod
    def of(clock: Clock, decisions: Sequence[float], days: Sequence[float]) -> "Chances":
        still = clock.times(decisions) >= 0
        decided, dates = np.array(decisions, dtype=float)[still], np.array(days, dtype=float)[still]
        return Chances(decided, dates, clock.times(decided), clock.times(dates), [clock.label(day) for day in decided])

    def __len__(self) -> int:
        return len(self.times)


def with_linear_option(
    underlying: Sequence[tuple[Sequence[str], Bonds]],
    chances: Chances,
    gains: Sequence[Terms],
    swaps: Swaps,
    *,
    owner: float,
    sign: float,
    tenors: Floats,
) -> Product:
    """A deal that is a sum of bonds today, plus the owner's right to take one of `gains`, each a sum of bonds too."""
    flows = [Flows(labels, Observation(bonds)) for labels, bonds in underlying]
    bonds, count = [bonds for _, bonds in underlying], len(chances)
    if not count:
        return Product(flows, closed_form=Linear(bonds))
    times, end = chances.times, max(float(terms.pay.max()) for terms in gains)
    now, later = Bonds.sums(times, gains), Bonds.sums(times, [*gains[1:], fixed_flows(0.0, times[-1])])
    received = now if owner > 0 else Bonds.sums(times, [terms * owner for terms in gains])
    flows.append(Flows([f"exercise {label}" for label in chances.labels], Observation(received)))
    kept = np.hstack([np.ones((count + 1, sum(len(part.times) for part in bonds))), np.eye(count + 1, count)])
    lives = np.append(chances.effective, end) if underlying else np.append(times, times[-1])
    drivers = [Observation(now), Observation(later), *curve_drivers(times, chances.effective, end, near=False)]
    rights = Rights(times, chances.labels, chances.effective, lives, owner, kept, swaps, drivers, (now, later))
    return Product(flows, rights, Europeans(swaps, now, tenors, sign, owner, bonds))
