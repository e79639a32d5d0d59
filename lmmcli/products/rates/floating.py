"""A leg's floating rate and coupon, from its terms."""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.coupons import Geared
from lmmcli.products.rates.indexes import FloatingRate, IndexRate
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.overnight import day_by_day, overnight_rate
from lmmcli.products.rates.parts import Parts, cut_into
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
    if leg.calculation_frequency:
        compounds_spread = leg.compounding in ("compound", "flat")
    elif index.is_overnight:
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
    if step := index.schedule.leg.calculation_frequency:
        return _by_calculation_period(index, step, spreads, in_arrears)
    _check_terms(index, in_arrears)
    if index.is_overnight:
        return overnight_rate(index, spreads)
    return term_rate(index, spreads, in_arrears=in_arrears, is_plain=is_plain)


def _by_calculation_period(index: LegIndex, step: Tenor, spreads: Floats | None, in_arrears: bool) -> FloatingRate:
    """Each calculation period has the rate that it would have as a period of its own, and `compounding` joins them."""
    schedule = index.schedule
    leg = schedule.leg
    _check_calculation_periods(index, step)
    periods, firsts = cut_into(schedule, step)
    own_terms = replace(leg, frequency=step, calculation_frequency=None, compounding=None)
    inner = replace(schedule, leg=own_terms, whole=periods, with_past=True)
    if schedule.is_cut:
        inner = inner.cut(periods, np.repeat(schedule.periods.end_date, np.diff(firsts)))
    each = LegIndex(inner)
    _check_terms(each, in_arrears)
    rate = day_by_day(each, None) if index.is_overnight else term_rate(each, None, in_arrears=in_arrears, is_plain=True)
    if not len(periods):
        return rate
    whole = rate if isinstance(rate, IndexRate) else rate.as_one
    starts = np.array([projection.start for projection in whole.projections])
    ends = np.array([projection.end for projection in whole.projections])
    parts = Parts(
        rate=rate,
        firsts=firsts,
        accruals=periods.accrual,
        known=np.where(whole.has_fixed, whole.known, np.nan),
        deposits=periods,
        spanned=replace(periods, start=starts, end=ends),
        composites={row: projection.resets for row, projection in enumerate(whole.projections)},
        is_linear=rate.is_linear,
    )
    return parts.joined(index, spreads, leg.compounding)


def _check_calculation_periods(index: LegIndex, step: Tenor) -> None:
    leg = index.schedule.leg
    if not index.is_overnight and not leg.is_average:
        message = "this is for an overnight or an averaged rate; for a term rate's resets, give `reset_frequency`"
        raise Invalid(message, "calculation_frequency")
    if leg.frequency and step.years >= leg.frequency.years:
        raise Invalid(f"the leg pays every {leg.frequency}; give a shorter length, or none", "calculation_frequency")
    if leg.compounding is None:
        raise Invalid("say how the calculation periods of one payment are joined", "compounding", code="missing-key")
    if leg.spread_compounded:
        message = "across calculation periods, `compounding` says how a spread is compounded; leave this out"
        raise Invalid(message, "spread_compounded", code="not-supported")


def _check_terms(index: LegIndex, in_arrears: bool) -> None:
    leg = index.schedule.leg
    if not index.is_overnight:
        if leg.first_rate is not None:
            raise Invalid(f"{index.name} is a term rate; give its agreed rate in `fixings`", "first_rate")
        of_averages = ("averaging", "lockout") if leg.is_average else ()
        for key in (key for key in leg.overnight_terms if key not in of_averages):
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
