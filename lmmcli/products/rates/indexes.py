"""The rates that coupons are set from, a row for each coupon. What has already fixed comes from the fixings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints, Real
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows, floating_flows
from lmmcli.market.dates.clock import SAME, Clock
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import Dates, Periods
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import Fixings
from lmmcli.market.market import Market
from lmmcli.market.observables import DiscountedUnit, ExchangeRate
from lmmcli.products.payoff import ForwardSwaps, Observation, PathQuantity, PathView
from lmmcli.products.rates.resets import Projection, Reinvestment, reinvestment_rates
from lmmcli.products.schedule import Schedule


class Index(PathQuantity, Protocol):
    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """What foretells these rows at these earlier times, beyond the level and slope of the domestic curve."""

    def fixing_days(self, clock: Clock) -> tuple[Floats, Floats]:
        """The days of the first and the last fixing that each rate is made of, given the index's own clock."""

    @property
    def has_fixed(self) -> Bools:
        """Whether all the fixings of each rate are given. Today's, if it is not, is forecast."""


@dataclass(frozen=True, eq=False)
class IndexRate:
    """An index over each of `periods`: known + slope * (growth - 1), the growth being still to come.

    A term rate's growth is a ratio of bonds at its fixing; an overnight rate's is that of the bank account.
    Where there are `projections`, the growth carries their corrections, and an average takes its logarithm.
    """

    periods: Periods  # the days over which the index runs, with the leg's payments
    known: Floats
    slope: Floats
    opening: BondSums
    closing: BondSums
    compounded: bool = False  # an overnight rate
    projections: Sequence[Projection] = ()
    pays_at_its_end: bool = True  # and not as it starts, as a rate set in arrears does

    @staticmethod
    def of(market: Market, periods: Periods) -> "IndexRate":
        """The market's own index, with the market's fixings."""
        return IndexRate.from_fixings(market.fixings, periods, compounded=market.grid.overnight)

    @staticmethod
    def from_fixings(fixings: Fixings, periods: Periods, *, compounded: bool, foreign: bool = False) -> "IndexRate":
        """The index that the model moves: compounded day by day over each period, or else set once."""
        known = np.zeros(len(periods))
        slope = 1 / periods.index_accrual
        start = periods.start.copy()
        if compounded:
            for row in np.flatnonzero(periods.start <= 0):
                growth, until = fixings.compounded(periods.start_date[row], periods.end_date[row])
                known[row] = (growth - 1) * slope[row]
                start[row] = fixings.clock.time(until)
                slope[row] *= growth if start[row] < periods.end[row] else 0.0
        else:
            for row in np.flatnonzero((periods.fixing <= 0) | fixings.reads_ahead):
                if (fixing := fixings.known(periods.fixing_date[row])) is not None:
                    known[row] = fixing
                    slope[row] = 0.0
        return IndexRate._growing(periods, known, slope, (start, periods.end), compounded=compounded, foreign=foreign)

    @staticmethod
    def projected(
        periods: Periods, projections: Sequence[Projection], *, compounded: bool, foreign: bool
    ) -> "IndexRate":
        known = np.array([projection.known for projection in projections])
        slope = np.array([projection.slope for projection in projections])
        start = np.array([projection.start for projection in projections])
        end = np.array([projection.end for projection in projections])
        index = IndexRate._growing(periods, known, slope, (start, end), compounded=compounded, foreign=foreign)
        corrections = [projection.correction if projection.slope else None for projection in projections]
        opening = replace(index.opening, terms=index.opening.terms.corrected(corrections))
        return replace(index, opening=opening, projections=projections)

    @staticmethod
    def _growing(
        periods: Periods, known: Floats, slope: Floats, span: tuple[Floats, Floats], *, compounded: bool, foreign: bool
    ) -> "IndexRate":
        """The rate that grows over `span`. A row with no slope has fixed in full, and is observed today."""
        start, end = (np.where(slope > 0, times, 0.0) for times in span)
        set_at = np.where(slope > 0, np.maximum(periods.fixing, 0.0), 0.0)
        return IndexRate(
            periods=periods,
            known=known,
            slope=slope,
            opening=BondSums.single(start if compounded else set_at, start, basis="index", foreign=foreign),
            closing=BondSums.single(end if compounded else set_at, end, basis="index", foreign=foreign),
            compounded=compounded,
        )

    @property
    def times(self) -> Floats:
        return self.closing.times

    @property
    def builds_up(self) -> bool:
        """Whether part of a period has a rate of its own."""
        return self.compounded

    @property
    def has_fixed(self) -> Bools:
        return np.asarray(self.slope == 0)

    @property
    def is_average(self) -> bool:
        return bool(self.projections) and self.projections[0].is_average

    @property
    def is_linear(self) -> bool:
        """Whether a coupon on it is worth its forward value in any model, so that `today` is exact."""
        return self.pays_at_its_end and not self.is_average

    def values(self, view: PathView) -> Floats:
        if self.compounded:
            bonds, units = self._edges
            discounts = view(bonds) * view(units)  # one over the bank account
            count = len(self.known)
            growth = discounts[:count] / discounts[len(bonds.times) - count :]
        else:
            growth = view(self.opening) / view(self.closing)
        interest = np.log(growth) if self.is_average else growth - 1.0
        return self.known[:, None] + self.slope[:, None] * interest

    @cached_property
    def _edges(self) -> tuple[BondSums, DiscountedUnit]:
        """Each opening, then each closing; or just the last, where every period closes as the next one opens."""
        opening, closing = self.opening, self.closing
        are_joined = opening.terms.corrections is None and np.array_equal(opening.times[1:], closing.times[:-1])
        closings = slice(-1, None) if are_joined else slice(None)
        times = np.append(opening.times, closing.times[closings])
        bonds = replace(opening, times=times, row=np.arange(len(times)), terms=opening.terms + closing.terms[closings])
        return bonds, DiscountedUnit(times, opening.foreign)

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """A foreign rate's own curve: to the end of the row's period, and of the last."""
        if not self.opening.foreign:
            return []
        ends = (self.periods.end[list(rows)], self.periods.end[-1])
        return [Observation(BondSums.single(times, np.maximum(end, times), foreign=True)) for end in ends]

    def fixing_days(self, clock: Clock) -> tuple[Floats, Floats]:
        periods = self.periods
        if not self.builds_up:
            return periods.fixing_date, periods.fixing_date
        first = [clock.adjust(day, "preceding") for day in periods.start_date]
        return np.array(first), np.array([clock.add_days(day, -1) for day in periods.end_date])

    def today(self, sizes: Floats, spreads: Real, gearing: Real = 1.0) -> BondSums:
        """Coupons of sizes * (gearing * rate + spread) as bonds today, a row for each, without any convexity."""
        pay = self.periods.pay
        amounts = sizes * gearing * self.slope
        growing = BondTerms(
            amounts, pay, self.opening.terms.pay, self.closing.terms.pay, self.opening.terms.corrections
        )
        rest = fixed_flows(sizes * (gearing * (self.known - self.slope) + spreads), pay)
        if self.is_average:  # log(c G) is taken for its value today, plus G / (G today) - 1
            growing = growing.corrected(
                [coupon.without_growth if coupon.slope else None for coupon in self.projections]
            )
            averages = [coupon.interest_to_come if coupon.slope else None for coupon in self.projections]
            rest += fixed_flows(amounts, pay).corrected(averages)
        terms = growing + rest
        rows = np.arange(len(terms.amount)) % max(len(pay), 1)
        return BondSums(np.zeros(len(pay)), rows, terms, foreign=self.opening.foreign)


@dataclass(frozen=True, eq=False)
class CompoundedRate:
    """A rate that resets several times in a period. Each reset is simulated, and joined as `Resets` joins them."""

    resets: "FloatingRate"  # a row for each reset, or each calculation period, of each period
    rows: Ints  # [place in the period, period] a period with fewer resets repeats its last, with no weight
    weights: Floats  # [place in the period, period, 1]
    spreads: Floats  # [period, 1] where the spread is part of the rate
    reinvestment: Reinvestment
    as_one: IndexRate  # each period as a single growth, for sums of bonds
    is_linear: bool

    builds_up = True

    @property
    def times(self) -> Floats:
        return np.asarray(self.resets.times[self.rows].max(axis=0, initial=0.0))

    def values(self, view: PathView) -> Floats:
        every_rate = self.resets.values(view)
        interest = np.zeros_like(self.spreads)
        for rows, weights in zip(self.rows, self.weights, strict=True):
            rates = every_rate[rows]
            reinvested = interest * weights * reinvestment_rates(rates, self.spreads, self.reinvestment)
            interest = interest + reinvested + weights * (rates + self.spreads)
        coupon_rates: Floats = interest / self.weights.sum(axis=0)
        return coupon_rates

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        return self.as_one.regressors(rows, times)

    def fixing_days(self, clock: Clock) -> tuple[Floats, Floats]:
        first, last = self.resets.fixing_days(clock)
        return first[self.rows[0]], last[self.rows[-1]]

    @property
    def has_fixed(self) -> Bools:
        return self.as_one.has_fixed

    def today(self, sizes: Floats, spreads: Real, gearing: Real = 1.0) -> BondSums:
        return self.as_one.today(sizes, spreads, gearing)


FloatingRate = IndexRate | CompoundedRate


def market_swap(dates: Dates, start: float, end: float) -> tuple[BondTerms, BondTerms]:
    """The floating leg and the annuity of the market's standard swap, for a notional of one."""
    fixed = dates.lay_out(start, end, dates.fixed_leg(Leg()))
    floating = dates.lay_out(start, end, dates.floating_leg(Leg()))
    return floating_flows(1.0, floating), fixed_flows(fixed.accrual, fixed.pay)


@dataclass(frozen=True, eq=False)
class Published:
    """An index with its own fixings: a weighted sum of simulated quantities, except where it is known."""

    times: Floats
    known: Floats  # NaN where the row is simulated
    parts: Sequence[tuple[float, PathQuantity]]
    days: Floats  # on which each is set

    def fixing_days(self, clock: Clock) -> tuple[Floats, Floats]:
        return self.days, self.days

    @property
    def has_fixed(self) -> Bools:
        return ~np.isnan(self.known)

    def values(self, view: PathView) -> Floats:
        open_rows = np.isnan(self.known)[:, None]
        total = np.nan_to_num(self.known)[:, None]
        for weight, part in self.parts:
            total = total + weight * open_rows * part.values(view)
        return total


@dataclass(frozen=True, eq=False)
class SwapRates(Published):
    parts: Sequence[tuple[float, ForwardSwaps]]
    tenors: tuple[float, ...]  # of each part, in years

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """The rates as forwards. One that has been set by then has no forward, and shows as zero."""
        to_come = self.times[list(rows)] > times + SAME
        parts = []
        for weight, swaps in self.parts:
            legs = [(swaps.floating_terms[row], swaps.annuity_terms[row]) for row in rows]
            parts.append(
                (weight, _swaps(times, [swap if wanted else None for swap, wanted in zip(legs, to_come, strict=True)]))
            )
        return [Published(times, np.where(to_come, np.nan, 0.0), parts, self.days[list(rows)])]


@dataclass(frozen=True, eq=False)
class ExchangeRates(Published):
    horizon: float

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        return [Observation(ExchangeRate(times)), Observation(BondSums.single(times, self.horizon, foreign=True))]


def _swaps(times: Floats, legs: Sequence[tuple[BondTerms, BondTerms] | None]) -> ForwardSwaps:
    """The swaps on these legs. A row with no legs is a placeholder, whose rate is one."""
    filled = [swap or (fixed_flows(1.0, time), fixed_flows(1.0, time)) for swap, time in zip(legs, times, strict=True)]
    return ForwardSwaps.of(times, filled)


def known_rates(fixings: Fixings, points: Floats | Sequence[float]) -> Floats:
    """The fixing of each day, or NaN where it is still to come."""
    return np.array([np.nan if (rate := fixings.known(point)) is None else rate for point in points])


def _set_before(market: Market, leg: Leg, days: Floats) -> Floats:
    """The fixing day for each day: a spot lag before it, unless the leg has a lag or a calendar of its own."""
    clock = market.clock.on_calendar(leg.fixing_calendar)
    lag = clock.conventions.spot_lag if leg.fixing_lag is None else leg.fixing_lag
    if lag == 0 and leg.has_own_fixing_days:
        return np.array([clock.adjust(day, "preceding") for day in days])
    return np.array([clock.add_days(day, -lag) for day in days])


def swap_rate(schedule: Schedule, tenors: Sequence[tuple[float, Tenor]], in_arrears: bool = False) -> SwapRates:
    """A constant-maturity swap rate, or a weighted sum of several, set before each period's start or its end."""
    periods = schedule.periods
    if in_arrears:
        return swap_rate_from(schedule, tenors, periods.unadjusted_end, periods.end_date)
    return swap_rate_from(schedule, tenors, periods.unadjusted_start, periods.start_date)


def swap_rate_from(
    schedule: Schedule, tenors: Sequence[tuple[float, Tenor]], starts: Floats, start_dates: Floats
) -> SwapRates:
    """The rate of swaps from these unadjusted points, each set a spot lag before its adjusted one."""
    market = schedule.market
    clock = market.clock
    days = _set_before(market, schedule.leg, start_dates)
    published = [(weight, market.swap_rates_fixed(tenor)) for weight, tenor in tenors]
    known = known_rates(schedule.own_fixings().before(*published), days)
    times = np.maximum(clock.times(days), 0.0)
    if schedule.leg.has_own_fixing_days:
        starts = np.array([clock.adjust(clock.add_days(day, clock.conventions.spot_lag), "following") for day in days])
    parts = []
    for weight, tenor in tenors:
        legs = [
            market_swap(market.dates, start, clock.add(start, tenor)) if np.isnan(rate) else None
            for start, rate in zip(starts, known, strict=True)
        ]
        parts.append((weight, _swaps(times, legs)))
    return SwapRates(times=times, known=known, parts=parts, days=days, tenors=tuple(tenor.years for _, tenor in tenors))


def exchange_rate(schedule: Schedule) -> ExchangeRates:
    """The exchange rate a spot lag before each period's end."""
    return exchange_rate_before(schedule, schedule.periods.end_date)


def exchange_rate_before(schedule: Schedule, value_dates: Floats) -> ExchangeRates:
    days = _set_before(schedule.market, schedule.leg, value_dates)
    times = np.maximum(schedule.clock.times(days), 0.0)
    return ExchangeRates(
        times=times,
        known=known_rates(schedule.own_fixings().before((1.0, schedule.market.exchange_rates_fixed)), days),
        parts=[(1.0, Observation(ExchangeRate(times)))],
        days=days,
        horizon=float(schedule.periods.end.max(initial=0.0)),
    )


def spread_of(one: SwapRates, other: SwapRates) -> SwapRates:
    """The longer of two swap rates less the shorter. A row is known once either is."""
    long, short = (one, other) if one.tenors > other.tenors else (other, one)
    known = np.where(long.has_fixed | short.has_fixed, np.nan_to_num(long.known - short.known), np.nan)
    parts = [*long.parts, *((-weight, swaps) for weight, swaps in short.parts)]
    return replace(long, known=known, parts=parts, tenors=long.tenors + short.tenors)
