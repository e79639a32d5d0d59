"""A leg's floating rate and coupon, from its terms."""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.products.rates.coupons import Geared
from lmmcli.products.rates.indexes import FloatingRate, IndexRate
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.overnight import overnight_rate
from lmmcli.products.rates.term_rates import resets_in_a_period, term_rate
from lmmcli.products.schedule import Schedule


def floating_rate(schedule: Schedule, in_arrears: bool = False) -> FloatingRate:
    """The leg's index over each of its periods, for a coupon that has no spread to compound."""
    if schedule.leg.spread_compounded:
        raise Invalid("this coupon has no spread over the index to compound; leave this out", "spread_compounded")
    return _rate(LegIndex(schedule), None, in_arrears=in_arrears, is_plain=False)


def floating_coupon(
    schedule: Schedule,
    spread: Floats,
    *,
    gearing: Floats | float = 1.0,
    floor: Floats | None = None,
    cap: Floats | None = None,
    in_arrears: bool = False,
) -> Geared:
    """gearing * index + spread, each [period, 1]. The spread is part of the rate where the leg compounds it."""
    leg = schedule.leg
    index = LegIndex(schedule)
    is_plain = floor is None and cap is None
    if index.is_overnight:
        compounds_spread = leg.spread_compounded
    else:
        compounds_spread = leg.compounding in ("compound", "flat") and resets_in_a_period(index, is_plain)
    if not compounds_spread or not spread.any():
        return Geared(_rate(index, None, in_arrears=in_arrears, is_plain=is_plain), gearing, spread, floor, cap)
    if np.any(np.asarray(gearing) != 1):
        raise Invalid(
            "a geared rate whose spread is compounded is not modelled; add the spread after",
            "gearing",
            code="not-supported",
        )
    rate = _rate(index, spread[:, 0], in_arrears=in_arrears, is_plain=is_plain)
    return Geared(rate, 1.0, np.zeros_like(spread), floor, cap)


def published_rate(schedule: Schedule, days: list[float]) -> IndexRate:
    """The index as it is published on some days, for a coupon that watches it."""
    leg = schedule.leg
    for key in (*leg.overnight_terms, *leg.term_rate_terms):
        raise Invalid("this coupon watches the index as it is published; leave this out", key)
    index = LegIndex(schedule)
    _check_terms(index, in_arrears=False)
    return index.published(days, index.tenor or leg.frequency)


def _rate(index: LegIndex, spreads: Floats | None, *, in_arrears: bool, is_plain: bool) -> FloatingRate:
    _check_terms(index, in_arrears)
    if index.is_overnight:
        return overnight_rate(index, spreads)
    return term_rate(index, spreads, in_arrears=in_arrears, is_plain=is_plain)


def _check_terms(index: LegIndex, in_arrears: bool) -> None:
    leg = index.schedule.leg
    if not index.is_overnight:
        for key in (key for key in leg.overnight_terms if key != "averaging"):
            raise Invalid(
                f"this is for an overnight rate, and {index.name} is a term rate; see `fixing_lag` and `compounding`",
                key,
            )
    elif in_arrears:
        raise Invalid("an overnight rate is already compounded in arrears; leave this out", "in_arrears")
    elif keys := leg.term_rate_terms:
        raise Invalid("this is for a term rate; an overnight rate takes `averaging` and `spread_compounded`", keys[0])
    elif leg.fixing_lag:
        raise Invalid("this is for a term rate; an overnight rate takes `lookback`", "fixing_lag")
