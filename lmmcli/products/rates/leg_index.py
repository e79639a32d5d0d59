"""The index of a floating leg: its conventions, its fixings, and the days over which a rate runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME, Clock, DatedClock
from lmmcli.market.dates.conventions import Conventions
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import Fixings
from lmmcli.products.rates.indexes import IndexRate, known_rates
from lmmcli.products.rates.resets import Projection, Resets, StubRate
from lmmcli.products.schedule import Schedule


@dataclass(frozen=True, eq=False)
class LegIndex:
    """The index that a leg is set from, with the deal's own fixings in front of the market's."""

    schedule: Schedule

    @cached_property
    def conventions(self) -> Conventions:
        return self.schedule.market.dates.index_of(self.schedule.leg)

    @property
    def is_overnight(self) -> bool:
        return self.conventions.rate == "overnight"

    @property
    def curve(self) -> str | None:
        """The index's name among the market's other indexes; None for the one that the model moves."""
        return None if self.conventions is self.schedule.market.clock.conventions else self.conventions.name

    @property
    def name(self) -> str:
        return self.conventions.name or "the index"

    @property
    def tenor(self) -> Tenor | None:
        return self.conventions.index_tenor or self.schedule.market.dates.grid_tenor

    @cached_property
    def clock(self) -> Clock:
        """The clock with the index's day count, on the days on which it is published."""
        leg = self.schedule.leg
        dates = self.schedule.market.dates
        return dates.fixing_clock(leg) if self.is_overnight else dates.index_clock(leg)

    @cached_property
    def fixings(self) -> Fixings:
        market = self.schedule.market
        published = market.fixings if self.curve is None else market.other_fixings[self.curve]
        if self.schedule.leg.fixings is None and published.clock is self.clock:
            return published
        agreed = self.clock.simple_rates(self.schedule.own_fixings().rates)
        if self.is_overnight and max(agreed, default=-np.inf) > self.clock.today + SAME:
            day = self.clock.label(max(agreed))
            raise Invalid(f"an overnight rate has not fixed on {day} yet; remove that date", "fixings")
        return replace(published, clock=self.clock, agreed=agreed)

    def deposits(self, periods: Periods, tenor: Tenor | None = None) -> Periods:
        """The days over which a term rate runs: from a spot lag after its fixing, for a tenor or up to the next one's.

        On the market's own terms, those are the periods themselves.
        """
        leg = self.schedule.leg
        if not leg.has_own_fixing_days and tenor is None:
            return periods
        starts = [self._value_date(day) for day in periods.fixing_date]
        if tenor is None:
            dates = self.schedule.market.dates
            next_resets = dates.reset_days(leg, periods.unadjusted_end) if leg.has_own_resets else periods.end_date
            next_fixings = dates.fixing_days(leg, next_resets, holiday_rule="following")
            ends = [self._value_date(day) for day in next_fixings]
        else:
            settling = self.clock.under(self.conventions)
            ends = [settling.adjust(settling.add(start, tenor)) for start in starts]
        ends = [max(end, self.clock.add_days(start, 1)) for start, end in zip(starts, ends, strict=True)]
        return self.over(periods, starts, ends)

    def _value_date(self, fixing: float) -> float:
        return self.clock.adjust(self.clock.add_days(fixing, self.conventions.spot_lag), "following")

    def over(self, periods: Periods, starts: Sequence[float], ends: Sequence[float]) -> Periods:
        """The periods, with the index running between other days."""
        return replace(
            periods,
            start_date=np.array(starts, dtype=float),
            end_date=np.array(ends, dtype=float),
            start=self.clock.times(starts),
            end=self.clock.times(ends),
            index_accrual=np.array(list(map(self.clock.index_accrual, starts, ends))),
        )

    def known(self, deposits: Periods, stubs: Mapping[int, StubRate]) -> Floats:
        """Each deposit's fixing, or NaN where it is still to come. `stubs` has the rows that other indexes set."""
        known = np.empty(len(deposits))
        is_own = ~np.isin(np.arange(len(deposits)), list(stubs))
        known[is_own] = known_rates(self.fixings, deposits.fixing_date[is_own])
        known[list(stubs)] = [stub.fixed for stub in stubs.values()]
        return known

    def set_once(self, deposits: Periods, stubs: Mapping[int, StubRate]) -> IndexRate:
        """A rate for each deposit, set on its fixing date."""
        foreign = self.schedule.is_foreign
        if self.curve is None and not stubs:
            return IndexRate.from_fixings(self.fixings, deposits, compounded=False, foreign=foreign)
        known = self.known(deposits, stubs)
        projections = []
        for row in range(len(deposits)):
            one = slice(row, row + 1)
            resets = Resets(
                index=self.curve,
                known=known[one],
                starts=deposits.start[one],
                ends=deposits.end[one],
                index_accruals=deposits.index_accrual[one],
                weights=deposits.index_accrual[one],
                composites={0: stubs[row]} if row in stubs else {},
            )
            projections.append(Projection(resets, deposits.start[row], deposits.end[row], deposits.index_accrual[row]))
        return IndexRate.projected(deposits, projections, compounded=False, foreign=foreign)

    def published(self, points: Sequence[float], tenor: Tenor | None) -> IndexRate:
        """The index as it is published for deposits from these unadjusted points: overnight, or for one tenor."""
        schedule = self.schedule
        dates = schedule.market.dates
        if self.clock.is_published_compounded:
            message = f"{self.name} is published as compounded over a year, and no coupon can watch it so"
            raise Invalid(message, code="not-supported")
        if self.is_overnight:
            days = [self.clock.adjust(point, "preceding") for point in points]
            next_days = [self.clock.add_days(day, 1) for day in days]
            deposits = self.over(dates.spans(days, next_days, schedule.leg), days, next_days)
            deposits = replace(deposits, fixing_date=deposits.start_date, fixing=deposits.start)
        elif tenor is None:
            raise Invalid("this market's grid has no tenor for the rate to run over; give one", "frequency")
        else:
            ends = [schedule.clock.add(point, tenor) for point in points]
            deposits = self.deposits(dates.spans(points, ends, schedule.leg))
        return replace(self.set_once(deposits, {}), pays_at_its_end=False)

    def on_business_days(self, periods: Periods) -> bool:
        """Whether every period starts and ends on a day on which the index is published."""
        leg = self.schedule.leg
        terms = self.schedule.market.clock.conventions
        has_the_markets_days = self.clock.conventions.calendar == terms.calendar and not leg.has_own_fixing_days
        by_adjustment = has_the_markets_days and terms.business_day != "unadjusted"
        if by_adjustment or not isinstance(self.clock, DatedClock):
            return True
        return all(self.clock.adjust(day, "following") == day for day in (*periods.start_date, *periods.end_date))
