"""A coupon on a notional: the flows of caps, and of the legs of swaps and notes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid, under
from lmmcli.market.bonds import Bonds
from lmmcli.market.clock import SAME
from lmmcli.market.market import Market
from lmmcli.market.schedule import ByDate, Leg, Periods
from lmmcli.market.tenor import Tenor
from lmmcli.products.base import Flows, Observation, Quantity, Seen
from lmmcli.products.coupons import Coupon, Fixed
from lmmcli.products.indexes import IndexRate, rates_set_on


@dataclass(frozen=True, eq=False)
class Schedule:
    """A leg's periods in a market: what a coupon is built on."""

    market: Market
    leg: Leg
    whole: Periods
    foreign: Market | None = None
    with_past: bool = False

    @staticmethod
    def of(market: Market, start: float, end: float, leg: Leg, foreign: Market | None = None) -> "Schedule":
        return Schedule(market, leg, market.dates.lay_out(start, end, leg), foreign)

    @property
    def periods(self) -> Periods:
        return self.whole if self.with_past else self.live

    @cached_property
    def live(self) -> Periods:
        return self.whole[self.whole.unpaid]

    @property
    def past_too(self) -> "Schedule":
        return replace(self, with_past=True)

    @property
    def tenor(self) -> Tenor | None:
        return self.market.dates.index_leg(Leg()).frequency or self.leg.frequency

    def by_period(self, values: ByDate, key: str, periods: Periods | None = None) -> Floats:
        with under(key):
            return self.market.dates.values_on(values, (self.periods if periods is None else periods).start_date)

    def column(self, values: ByDate, key: str) -> Floats:
        return self.by_period(values, key)[:, None]

    def bound(self, values: ByDate | None, key: str) -> Floats | None:
        return None if values is None else self.column(values, key)

    def fixed(self, rates: ByDate, key: str) -> Fixed:
        """Seen when a floating rate would be, so that a swap is a cap less a floor path by path."""
        return Fixed(self.column(rates, key), np.maximum(self.periods.fixing, 0.0))

    def need_foreign(self) -> None:
        if self.foreign is None:
            raise Invalid(
                "this needs a market with two currencies; give one that has `domestic`, `foreign` and `fx`", "type"
            )

    def index(self, in_arrears: bool = False) -> IndexRate:
        if not in_arrears:
            return IndexRate.of(self.market, self.periods)
        if self.market.grid.overnight:
            raise Invalid("an overnight rate is already compounded in arrears; leave this out", "in_arrears")
        return rates_set_on(self.market, self.periods.unadjusted_end.tolist(), self.leg.frequency)

    def labels(self, name: str) -> list[str]:
        return [f"{name} {self.market.clock.label(day)}" for day in self.live.pay_date]


MakeCoupon = Callable[[Schedule], Coupon | Fixed]


@dataclass(frozen=True, eq=False)
class Picked:
    """Some rows of a quantity."""

    source: Quantity
    rows: Ints | slice

    @property
    def times(self) -> Floats:
        return self.source.times[self.rows]

    def values(self, seen: Seen) -> Floats:
        return self.source.values(seen)[self.rows]


@dataclass(frozen=True, eq=False)
class Paid:
    """Rates times the bonds that pay them."""

    rates: Quantity
    bonds: Bonds

    @property
    def times(self) -> Floats:
        return self.bonds.times

    def values(self, seen: Seen) -> Floats:
        return self.rates.values(seen) * seen(self.bonds)


def unpaid_rates(coupon: Quantity, schedule: Schedule) -> Quantity:
    paid = len(coupon.times) - len(schedule.live)
    return Picked(coupon, slice(paid, None)) if paid else coupon


def coupon_flows(coupon: Quantity, schedule: Schedule, notionals: Floats, name: str, late: bool = False) -> Flows:
    """Each unpaid coupon, seen when its rate is known; or at its period's end if `late`, so after any exercise."""
    rates, periods = unpaid_rates(coupon, schedule), schedule.live
    times = np.maximum(rates.times, np.maximum(periods.end, 0.0) if late else 0.0)
    return Flows(schedule.labels(name), Paid(rates, Bonds.single(times, periods.pay, notionals * periods.accrual)))


def curve_drivers(times: Floats, effective: Floats, end: float, near: bool) -> list[Quantity]:
    """Bonds that show an exercise rule the curve up to the deal's end: halfway, at the end, and perhaps near by."""
    maturities = [(effective + end) / 2, np.full(len(times), end)]
    if near:
        maturities.insert(0, np.append(effective[1:], end))
    return [Observation(Bonds.single(times, maturity)) for maturity in maturities]


def coupon_drivers(coupon: Coupon | Fixed, times: Floats) -> list[Quantity]:
    """What an exercise rule must see of a coupon: its index, and its state where it has one (Jäckel, XII)."""
    if isinstance(coupon, Fixed):
        return []
    known = np.searchsorted(coupon.times, times + SAME, side="right")
    rows: Sequence[int] = np.minimum(known, len(coupon.times) - 1).tolist()
    if not coupon.remembers:
        return coupon.drivers(rows, times)
    return [*coupon.drivers(rows, times), Latest(coupon, known - 1, times)]


@dataclass(frozen=True, eq=False)
class Latest:
    """The last rate known at each time, or zero where none is yet."""

    coupon: Coupon
    rows: Ints
    times: Floats

    def values(self, seen: Seen) -> Floats:
        return np.asarray(self.coupon.values(seen)[np.maximum(self.rows, 0)] * (self.rows >= 0)[:, None])
