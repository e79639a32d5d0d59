"""What has built up so far of a coupon that is earned day by day. The curve on a date does not show it."""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.held_bonds import Growth
from lmmcli.market.bonds import BondSums
from lmmcli.market.clock import SAME
from lmmcli.market.observables import DiscountedUnit
from lmmcli.products.coupons import Coupon, RangeAccrual
from lmmcli.products.indexes import IndexRate
from lmmcli.products.legs import is_linear
from lmmcli.products.product import Product

BuiltUp = Growth | RangeAccrual
"""Its `values` are [date, path]."""


def built_up(product: Product, times: Floats) -> list[BuiltUp]:
    """Of each leg that is regressed, and that is part of the way through a period on any of these dates."""
    quantities: list[BuiltUp | None] = []
    for leg in product.legs:
        coupon = leg.coupon
        if isinstance(coupon, RangeAccrual):
            quantities.append(_days_in_range(coupon, times))
        elif isinstance(coupon, Coupon) and not is_linear(coupon) and isinstance(coupon.index, IndexRate):
            quantities.append(_overnight_growth(coupon.index, times))
    return [quantity for quantity in quantities if quantity is not None]


def _overnight_growth(index: IndexRate, times: Floats) -> Growth | None:
    """The bank account's, from the start of the running period to each date; one where none is running."""
    starts = index.opening.times
    is_running = (starts < times[:, None] - SAME) & (index.closing.times > times[:, None] + SAME)  # [date, period]
    if not index.compounded or not is_running.any():
        return None
    since = np.where(is_running.any(axis=1), starts[is_running.argmax(axis=1)], times)
    foreign = index.opening.foreign
    return Growth(
        opening=BondSums.single(since, since, basis="today", foreign=foreign),
        closing=BondSums.single(times, times, basis="today", foreign=foreign),
        units=(DiscountedUnit(since, foreign), DiscountedUnit(times, foreign)),
    )


def _days_in_range(coupon: RangeAccrual, times: Floats) -> RangeAccrual | None:
    """One, less the share of the running period that has been seen to lie outside the range by each date."""
    is_open = coupon.times > times[:, None] + SAME  # [date, period]
    is_seen = coupon.index.times < times[:, None] + SAME  # [date, observation]
    shares = (is_open @ coupon.shares) * is_seen
    return replace(coupon, rates=np.ones((len(times), 1)), shares=shares) if shares[1:].any() else None
