"""Strips of options on a rate."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.closed_form_terms import CapletTerms, CollarTerms
from lmmcli.products.formula.named import digital
from lmmcli.products.legs import cms_terms, coupon_flows
from lmmcli.products.payoff import ForwardPath, PathQuantity, PathView
from lmmcli.products.product import Product, expired
from lmmcli.products.rates.coupons import Coupon, Geared, IndexCoupon
from lmmcli.products.rates.held_options import HeldOptions
from lmmcli.products.rates.indexes import Index, IndexRate
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import CallPut
from lmmcli.products.statement import LegStatement


@dataclass(frozen=True, eq=False)
class Optionlets(Geared):
    """The index less the strike, or the reverse, floored at zero."""

    def options(self, forwards: PathView) -> list[HeldOptions]:
        name = "caplets" if self.gearing == CallPut.CALL else "floorlets"
        return [replace(held, name=name) for held in super().options(forwards)]


@dataclass(frozen=True, eq=False)
class Collared(IndexCoupon):
    """A caplet less a floorlet."""

    cap: Floats
    floor: Floats

    def values(self, view: PathView) -> Floats:
        rate = self.index.values(view)
        return np.maximum(rate - self.cap, 0.0) - np.maximum(self.floor - rate, 0.0)

    def options(self, forwards: PathView) -> list[HeldOptions]:
        return [
            HeldOptions.by_period("caplets", "kink", self.index, self.cap, 1.0),
            HeldOptions.by_period("floorlets", "kink", self.index, self.floor, -1.0),
        ]


def strip(schedule: Schedule, notional: ByDate, coupon: Coupon, name: str = "caplet") -> Product:
    """A deal that is one leg of coupons."""
    if not len(schedule.live):
        return expired()
    notionals = schedule.by_period(notional, "notional", schedule.live)
    statement = LegStatement.of(name, schedule, coupon, notionals)
    return Product([coupon_flows(coupon, schedule, notionals, name)], legs=[statement])


def par_strike(schedule: Schedule, notional: ByDate, index: PathQuantity) -> float:
    """The strike at which the cap and the floor would be worth the same if forward rates came true."""
    curves = schedule.market.curves
    live = schedule.live
    weights = schedule.by_period(notional, "notional") * live.accrual * curves.discount.discount(live.pay)
    if weights.sum() <= 0:
        raise Invalid("nothing is left of this deal to be at the money; give a rate", "strike")
    forwards = index.values(ForwardPath(curves))[:, 0]
    return float(weights @ forwards / weights.sum())


def cap(
    schedule: Schedule, notional: ByDate, index: Index, *, strike: ByDate, sign: CallPut, payout: ByDate | None = None
) -> Product:
    """A cap or floor on any index; with a payout, a strip of digitals that each pay that rate."""
    strikes = schedule.column(strike, "strike")
    payouts = schedule.bound(payout, "payout")
    coupon: Coupon
    if payout is None:
        coupon = Optionlets(index, gearing=sign.value, spread=-sign * strikes, floor=0.0 * strikes)
    else:
        coupon = digital(schedule, index, strike, sign, payout)
    product = strip(schedule, notional, coupon, "caplet" if sign is CallPut.CALL else "floorlet")
    live = schedule.live
    if not len(live):
        return product
    if not isinstance(index, IndexRate):
        return replace(product, closed_form=cms_terms(product.flows))
    if index.opening.foreign or not index.is_linear or LegIndex(schedule).curve is not None:
        return product  # the market's caplets are on its own index, paid at the end of the rate's own period
    caplets = CapletTerms(
        index=index,
        periods=live,
        known=np.asarray(index.times <= 0, dtype=float),
        sizes=schedule.by_period(notional, "notional"),
        strikes=strikes[:, 0],
        sign=sign,
        payouts=None if payouts is None else payouts[:, 0],
    )
    return replace(product, closed_form=caplets)


def collar(schedule: Schedule, notional: ByDate, index: Index, *, cap_strike: ByDate, floor_strike: ByDate) -> Product:
    """A cap that is bought, and a floor that is sold."""
    coupon = Collared(index, cap=schedule.column(cap_strike, "cap"), floor=schedule.column(floor_strike, "floor"))
    if np.any(coupon.floor > coupon.cap):
        raise Invalid("the cap is below the floor; swap them", "cap")
    product = strip(schedule, notional, coupon, "collar")
    bought = cap(schedule, notional, index, strike=cap_strike, sign=CallPut.CALL).closed_form
    sold = cap(schedule, notional, index, strike=floor_strike, sign=CallPut.PUT).closed_form
    if isinstance(bought, CapletTerms) and isinstance(sold, CapletTerms):
        return replace(product, closed_form=CollarTerms(bought, sold))
    return product
