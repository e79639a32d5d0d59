"""Coupons: a rate a year for each of their periods. A new kind is one class here and its terms in `trades`.

Parameters are columns, [period, 1]. A coupon that remembers its past has a row for every period since the start.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.payoff import PathQuantity, PathView
from lmmcli.products.rates.held_options import FixingSums, HeldOptions
from lmmcli.products.rates.indexes import ExchangeRates, FloatingRate, Index
from lmmcli.products.schedule import Schedule


def jump(view: PathView, excess: Floats, known: Bools) -> Floats:
    """A step to one where `excess` is above zero by more than rounding. Greeks smooth it, unless it is `known`."""
    return view.indicator((excess - 1e-12) * np.where(known, 1e12, 1.0))


class SetFrom(NamedTuple):
    """The fixings that each rate is made of. Arrays are [period], and a day is NaN where there is none."""

    first_days: Floats
    last_days: Floats
    has_fixed: Bools


class Coupon(ABC):
    """Rates that depend on the path."""

    @property
    @abstractmethod
    def indexes(self) -> Sequence[Index]:
        """All that it observes. Their rows need not be its periods."""

    @property
    @abstractmethod
    def times(self) -> Floats:
        """When each rate is known."""

    @abstractmethod
    def values(self, view: PathView) -> Floats:
        """The rates, as [period, path]."""

    @abstractmethod
    def fixings(self, clock: Clock) -> SetFrom:
        """What each rate is set from, given the index's own clock."""

    @abstractmethod
    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        """What foretells these rows at these earlier times, beyond the level and slope of the domestic curve."""

    @property
    def remembers(self) -> bool:
        """Whether a rate depends on earlier ones. An exercise rule then sees the latest."""
        return False

    @property
    def needs_whole_past(self) -> bool:
        """Whether it must have a row for each period that has been paid."""
        return self.remembers

    @property
    def builds_up(self) -> bool:
        """Whether a rate is earned day by day, so that part of a period has a rate of its own."""
        return False

    @property
    def has_forwards(self) -> bool:
        """Whether its own currency's curves forecast it, as they do not an exchange rate."""
        return not any(isinstance(index, ExchangeRates) for index in self.indexes)

    def index_rates(self, view: PathView) -> Floats:
        """The one rate that each period's is set from, as [period, path]; or NaN."""
        return np.full((len(self.times), 1), np.nan)

    def memory(self, view: PathView) -> list[Floats]:
        """All that later rates depend on, once each is known. Each entry is [period, path]."""
        return [self.values(view)] if self.remembers else []

    def built_up(self, times: Floats) -> list[PathQuantity]:
        """What the running period's observations have come to by each time, where it has any."""
        return []

    def options(self, forwards: PathView) -> list[HeldOptions]:
        """The plain options that it holds, as seen from the one path on which the forwards come true."""
        return []


@dataclass(frozen=True, eq=False)
class IndexCoupon(Coupon):
    """A coupon set from one index, which has a row for each period."""

    index: Index

    @property
    def indexes(self) -> Sequence[Index]:
        return [self.index]

    @property
    def builds_up(self) -> bool:
        return isinstance(self.index, FloatingRate) and self.index.builds_up

    @property
    def fixed_already(self) -> Bools:
        """Which of the index's rows are known today, as a column."""
        return np.asarray(self.index.times <= 0)[:, None]

    @property
    def times(self) -> Floats:
        return self.index.times

    def fixings(self, clock: Clock) -> SetFrom:
        return SetFrom(*self.index.fixing_days(clock), self.index.has_fixed)

    def index_rates(self, view: PathView) -> Floats:
        return self.index.values(view)

    def regressors(self, rows: Sequence[int], times: Floats) -> list[PathQuantity]:
        return self.index.regressors(rows, times)


@dataclass(frozen=True, eq=False)
class Fixed:
    """Known rates. `deferred` is the interest rolled up, for each unit of notional, by each period's end."""

    rates: Floats
    times: Floats
    deferred: Floats | None = None

    remembers = False
    builds_up = False

    @staticmethod
    def of(schedule: Schedule, rates: ByDate, key: str) -> "Fixed":
        """Fixed rates, observed when a floating rate would be, so that a swap is a cap less a floor path by path."""
        return Fixed(schedule.column(rates, key), np.maximum(schedule.periods.fixing, 0.0))

    def values(self, view: PathView) -> Floats:
        return self.rates


def _limited(rates: Floats, floor: Floats | None, cap: Floats | None) -> Floats:
    if floor is not None:
        rates = np.maximum(rates, floor)
    if cap is not None:
        rates = np.minimum(rates, cap)
    return rates


@dataclass(frozen=True, eq=False)
class Geared(IndexCoupon):
    """gearing * index + spread, between a floor and a cap: floaters, inverse floaters, CMS, caplets and PRDCs."""

    gearing: Floats | float
    spread: Floats
    floor: Floats | None = None
    cap: Floats | None = None

    def values(self, view: PathView) -> Floats:
        return _limited(self.gearing * self.index.values(view) + self.spread, self.floor, self.cap)

    def options(self, forwards: PathView) -> list[HeldOptions]:
        levels = self.index.values(forwards)
        gearing = np.where(self.gearing == 0, np.nan, self.gearing)
        is_free = np.ones(levels.shape, dtype=bool)
        options = []
        for name, limit, side in (("floor", self.floor, 1.0), ("cap", self.cap, -1.0)):
            if limit is not None:
                strikes = (limit - self.spread) / gearing
                options.append(HeldOptions.by_period(name, "kink", self.index, strikes, side * np.abs(self.gearing)))
                is_free &= (levels > strikes) == (side * gearing > 0)  # on a strike, the slope is that below it
        return [*options, HeldOptions.by_period("rate", "slope", self.index, levels, self.gearing * is_free)]


@dataclass(frozen=True, eq=False)
class RatchetCoupon(IndexCoupon):
    """The index plus a spread, less an amount that never falls and rises by at most `max_step`:

    paid[i] = min(max(accrual[i] * (index[i] + coupon_spread), paid[i - 1]), paid[i - 1] + max_step).
    """

    accruals: Floats
    floating_spread: float
    coupon_spread: float
    max_step: float

    remembers = True

    def values(self, view: PathView) -> Floats:
        index = self.index.values(view)
        net: Floats = index + self.floating_spread - self._paid(index) / self.accruals
        return net

    def memory(self, view: PathView) -> list[Floats]:
        return [self._paid(self.index.values(view))]

    def options(self, forwards: PathView) -> list[HeldOptions]:
        """Each limit is an option on the fixing less the earlier one that the last amount paid was set from."""
        levels = self.index.values(forwards)
        accruals = self.accruals[:, 0]
        wanted = (self.accruals * (levels + self.coupon_spread))[:, 0]
        paid = self._paid(levels)[:, 0]
        rises = (wanted - np.append(np.nan, paid[:-1])) / accruals
        sums = FixingSums.differences(self.index, levels[:, 0], sets_strike=wanted == paid, sizes=accruals)
        return [
            sums.options("ratchet", "kink", rises, -1.0),
            sums.options("largest step", "kink", rises - self.max_step / accruals, 1.0),
        ]

    def _paid(self, index: Floats) -> Floats:
        wanted = self.accruals * (index + self.coupon_spread)
        paid = [wanted[0]]
        for row in range(1, len(self.accruals)):
            paid.append(np.minimum(np.maximum(wanted[row], paid[-1]), paid[-1] + self.max_step))
        return np.stack(paid)


@dataclass(frozen=True, eq=False)
class RatchetCaplets(IndexCoupon):
    """Caplets struck at the fixing before plus a spread; if `sticky`, at the capped rate before plus the spread."""

    spread: float
    sticky: bool
    first_strike: float | None  # without it, the index has a row more: the period before the first

    remembers = True

    @property
    def needs_whole_past(self) -> bool:
        return self.sticky

    @property
    def _first_row(self) -> int:
        return 1 if self.first_strike is None else 0

    @property
    def times(self) -> Floats:
        return self.index.times[self._first_row :]

    def values(self, view: PathView) -> Floats:
        index = self.index.values(view)
        payoffs = []
        strike = index[0] + self.spread if self.first_strike is None else self.first_strike
        for row in range(self._first_row, len(self.index.times)):
            payoffs.append(np.maximum(index[row] - strike, 0.0))
            strike = (np.minimum(index[row], strike) if self.sticky else index[row]) + self.spread
        return np.stack(payoffs)

    def memory(self, view: PathView) -> list[Floats]:
        """The next strike, less the spread. A capped rate is the fixing less the caplet's payoff."""
        fixings = self.index.values(view)[self._first_row :]
        return [fixings - self.values(view) if self.sticky else fixings]

    def options(self, forwards: PathView) -> list[HeldOptions]:
        """Each caplet is an option on its fixing less the earlier one that its strike was set from."""
        levels = self.index.values(forwards)[:, 0]
        carried = np.append(levels[: self._first_row], self.memory(forwards)[0][:, 0])
        first_strike = np.nan if self.first_strike is None else self.first_strike
        excess = levels - np.append(first_strike, carried[:-1] + self.spread)
        sums = FixingSums.differences(self.index, levels, np.isclose(carried, levels), sizes=np.ones(len(levels)))
        held = sums.options("caplets", "kink", excess, 1.0)
        return [replace(held, periods=np.maximum(held.periods - self._first_row, 0))]


@dataclass(frozen=True, eq=False)
class FlexiCaplets(IndexCoupon):
    """Only the first `limit` caplets that end in the money are paid."""

    strikes: Floats
    limit: int

    remembers = True

    def values(self, view: PathView) -> Floats:
        excess = self.index.values(view) - self.strikes
        in_the_money = jump(view, excess, self.fixed_already)
        limit = min(self.limit, len(self.strikes))
        # used[k] is one where k caplets have been paid; it is a share where the steps are smoothed.
        used = np.eye(limit, 1)
        use_one_more = np.eye(limit, k=-1) - np.eye(limit)
        payoffs = []
        for row in range(len(self.strikes)):
            any_left = (np.ones((1, limit)) @ used)[0]
            payoffs.append(np.maximum(excess[row], 0.0) * any_left)
            used = used + use_one_more @ used * in_the_money[row]
        return np.stack(payoffs)

    def memory(self, view: PathView) -> list[Floats]:
        """How many caplets may still be paid."""
        in_the_money = jump(view, self.index.values(view) - self.strikes, self.fixed_already)
        return [np.maximum(self.limit - np.cumsum(in_the_money, axis=0), 0.0)]

    def options(self, forwards: PathView) -> list[HeldOptions]:
        """The caplets that may still be paid are spread evenly over those that are still to fix."""
        is_open = ~self.fixed_already
        used = np.count_nonzero((self.index.values(forwards) > self.strikes) & self.fixed_already)
        share = np.clip((self.limit - used) / max(int(is_open.sum()), 1), 0.0, 1.0)
        return [HeldOptions.by_period("caplets", "kink", self.index, self.strikes, share)]
