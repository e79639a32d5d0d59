"""A forward rate agreement: one period's rate less a strike, discounted at that rate and paid as the period starts."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows
from lmmcli.market.curves.curve import Curves
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.legs import Paid
from lmmcli.products.payoff import ForwardPath, PathView
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.coupons import IndexCoupon
from lmmcli.products.rates.indexes import FloatingRate
from lmmcli.products.schedule import Schedule
from lmmcli.products.statement import LegStatement


@dataclass(frozen=True, eq=False)
class Discounted(IndexCoupon):
    """(index - strike) / (1 + accrual * index), for one period."""

    strike: float
    accrual: float

    def values(self, view: PathView) -> Floats:
        rate = self.index.values(view)
        return (rate - self.strike) / (1.0 + self.accrual * rate)


@dataclass(frozen=True, eq=False)
class _Discount:
    """1 / (1 + accrual * index), which moves as the index curve's P(end) / P(start) does."""

    coupon: Discounted
    start: float
    end: float

    def correction(self, curves: Curves) -> float:
        """What makes that ratio exact today, for a rate of another index, other days or another day count."""
        rate = self.coupon.index.values(ForwardPath(curves)).item()
        start, end = curves.index.discount(np.array([self.start, self.end]))
        return float(start / end / (1 + self.coupon.accrual * rate))


def paid_at_start(schedule: Schedule) -> Schedule:
    """The one period, paid on its first day or its own `payment_lag` later."""
    clock = schedule.payment_clock
    lag = schedule.leg.payment_lag
    start = float(schedule.whole.start_date[0])
    day = clock.add_days(start, lag) if lag else clock.adjust(start)
    return replace(schedule, whole=replace(schedule.whole, pay_date=np.array([day]), pay=clock.times([day])))


def fra(schedule: Schedule, index: FloatingRate, *, notional: float, strike: float) -> Product:
    """A positive notional receives the index. The amount is linear in bonds:

    accrual * (index - strike) / (1 + accrual * index) = 1 - (1 + accrual * strike) / (1 + accrual * index).
    """
    period = schedule.live
    if not len(period):
        return expired()
    accrual = float(period.accrual[0])
    coupon = Discounted(index, strike=strike, accrual=accrual)
    if index.has_fixed[0]:
        rate = coupon.values(ForwardPath(schedule.market.curves)).item()
        terms = fixed_flows(notional * accrual * rate, period.pay)
    else:
        discount = _Discount(coupon, float(period.start[0]), float(period.end[0]))
        repaid = np.array([notional * (1 + accrual * strike)])
        loan = BondTerms(repaid, period.pay, start=period.end, end=period.start).corrected([discount.correction])
        terms = fixed_flows(notional, period.pay) - loan
    today = BondSums.sums(np.zeros(1), [terms])
    settlement = Paid(coupon, BondSums.single(coupon.times, period.pay, notional * accrual), today)
    return Product(
        [CashFlows(schedule.labels("settlement"), settlement, period.pay)],
        closed_form=LinearTerms([today]),
        legs=[LegStatement.of("settlement", schedule, coupon, np.array([notional]))],
    )
