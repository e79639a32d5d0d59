"""The named coupons that are formulas. Their trees are built here, so that pricing one needs no parser."""

from dataclasses import replace

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import ByDate
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.formula.building import laid_out
from lmmcli.products.formula.tree import INDEX, Node, Settings
from lmmcli.products.rates.coupon_terms import floor_and_cap
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.rates.indexes import Index
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.phases import Phased
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import CallPut

_INDEX = Node("observed", value=INDEX)


def digital(schedule: Schedule, index: Index, strike: ByDate, sign: CallPut, payout: ByDate) -> Coupon:
    """if(index > strike, payout, 0) for a call, and the reverse for a put."""
    sides = (_INDEX, Node.number(strike, "strike"))[:: int(sign)]
    tree = Node.of("*", Node.number(payout, "payout"), Node.of(">", *sides))
    return laid_out(tree, schedule, Settings(index=index))


def range_accrual(
    schedule: Schedule, rate: ByDate, *, low: ByDate | None, high: ByDate | None, observe_every: Tenor
) -> Coupon:
    """rate * share(index >= low and index <= high)."""
    bounds = []
    if low is not None:
        bounds.append(Node.of(">=", _INDEX, Node.number(low, "low")))
    if high is not None:
        bounds.append(Node.of(">=", Node.number(high, "high"), _INDEX))
    if not bounds:
        raise Invalid("give `low`, `high` or both")
    if low is not None and high is not None and np.any(schedule.column(low, "low") > schedule.column(high, "high")):
        raise Invalid("this is below `low`; swap them", "high")
    is_inside = bounds[0] if len(bounds) == 1 else Node.of("and", *bounds)
    tree = Node.of("*", Node.number(rate, "rate"), Node.of("share", is_inside))
    return laid_out(tree, schedule, Settings(observe_every=observe_every, fixings={INDEX: schedule.leg.fixings}))


def snowball(
    schedule: Schedule,
    *,
    initial: float,
    gearing: ByDate,
    spread: ByDate,
    floor: ByDate | None,
    cap: ByDate | None,
    in_arrears: bool,
) -> Coupon | Fixed:
    """`initial` in the first period, and then min(max(previous + (spread - gearing * index), floor), cap)."""
    if len(schedule.whole) == 1:
        return Fixed.of(schedule, initial, "initial")
    later = replace(schedule.past_too, whole=schedule.whole[1:], earlier=None)
    floor_and_cap(later, floor, cap)
    if in_arrears and LegIndex(later).is_overnight:
        raise Invalid("an overnight rate is already compounded in arrears; leave this out", "in_arrears")
    change = Node.of("-", Node.number(spread, "spread"), Node.of("*", Node.number(gearing, "gearing"), _INDEX))
    tree = Node.of("+", Node("previous"), change)
    if floor is not None:
        tree = Node.of("max", tree, Node.number(floor, "floor"))
    if cap is not None:
        tree = Node.of("min", tree, Node.number(cap, "cap"))
    rest = laid_out(tree, later, Settings(in_arrears, initial=initial, fixings={INDEX: schedule.leg.fixings}))
    return Phased([Fixed(np.full((1, 1), initial), np.zeros(1)), rest], [1, len(later.whole)])
