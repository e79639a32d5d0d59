"""A term rate over each period: set once, or reset several times and compounded."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.rates.indexes import CompoundedRate, FloatingRate, IndexRate
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.rates.parts import Parts, cut_into
from lmmcli.products.rates.stubs import A_WEEK, stub_rates
from lmmcli.products.schedule import multiple


def resets_in_a_period(index: LegIndex, is_plain: bool) -> bool:
    """Whether a leg that pays less often than its index resets takes every reset.

    It does if it names its index or how resets join, or if its periods are whole months and its coupon `is_plain`:
    the index with no option on it. Otherwise each period has one rate, of its own length.
    """
    leg = index.schedule.leg
    if leg.reset_frequency:
        return leg.frequency is None or leg.frequency.years > leg.reset_frequency.years
    if leg.compounding and index.tenor is None:
        raise Invalid(
            "this market does not say how often its index resets; give it `conventions.tenor`",
            "compounding",
            code="missing-key",
        )
    if leg.frequency is None or index.tenor is None or leg.frequency.years <= index.tenor.years:
        return False
    if leg.compounding or leg.index or leg.is_average:
        return True
    return is_plain and not leg.frequency.days and multiple(leg.frequency, index.conventions.index_tenor) > 1


def term_rate(index: LegIndex, spreads: Floats | None, *, in_arrears: bool, is_plain: bool) -> FloatingRate:
    """The term rate over each period. `spreads`, one for each period, are compounded with the resets."""
    schedule = index.schedule
    leg = schedule.leg
    periods = schedule.periods
    _check_resets(index, in_arrears)
    rate: FloatingRate
    if in_arrears:
        is_named = leg.index or leg.reset_frequency
        rate = index.published(periods.unadjusted_end.tolist(), index.tenor if is_named else leg.frequency)
    elif not len(periods):
        return index.set_once(periods, {})
    elif (step := leg.reset_frequency or index.tenor) and resets_in_a_period(index, is_plain):
        rate = _compounded(index, *_as_averaged(index, *cut_into(schedule, step)), spreads=spreads, step=step)
    elif _own_tenor(index, leg.frequency):
        rate = _compounded(index, periods, np.arange(len(periods) + 1), spreads=None, step=leg.frequency)
    else:
        rate = index.set_once(index.deposits(periods), stub_rates(index, periods, leg.frequency))
    _remark_on(index, rate)
    return rate


def _check_resets(index: LegIndex, in_arrears: bool) -> None:
    leg = index.schedule.leg
    if leg.is_average and leg.compounding not in (None, "none"):
        raise Invalid("an average compounds nothing; leave this out", "compounding")
    if leg.is_average and not leg.reset_frequency and not resets_in_a_period(index, is_plain=True):
        message = f"{index.name} is a term rate that is set once in each period; give `reset_frequency` too"
        raise Invalid(message, "averaging")
    if not in_arrears:
        return
    has_several = (leg.is_average or leg.reset_frequency) and resets_in_a_period(index, is_plain=True)
    if leg.compounding or has_several:
        key = "compounding" if leg.compounding else "averaging" if leg.is_average else "reset_frequency"
        message = "resets that are compounded or averaged are set in advance; leave this or `in_arrears` out"
        raise Invalid(message, key, code="not-supported")
    if leg.stub_index:
        message = "a stub on other indexes is set in advance; leave this or `in_arrears` out"
        raise Invalid(message, "stub_index", code="not-supported")


def _own_tenor(index: LegIndex, step: Tenor | None) -> Tenor | None:
    """The index's tenor, where each rate runs for that and not just up to the next reset, which is `step` later."""
    leg = index.schedule.leg
    if leg.reset_frequency:
        tenor = index.conventions.index_tenor
        return None if tenor == step else tenor
    return index.tenor if leg.index and index.tenor and step and step.years < index.tenor.years else None


def _compounded(
    index: LegIndex, resets: Periods, firsts: Ints, *, spreads: Floats | None, step: Tenor | None
) -> CompoundedRate:
    """Period i is made of resets firsts[i] to firsts[i + 1]. Regular ones are `step` apart."""
    tenor = _own_tenor(index, step)
    stubs = stub_rates(index, resets, step)
    deposits = index.deposits(resets, tenor)
    parts = Parts(
        rate=index.set_once(deposits, stubs),
        firsts=firsts,
        accruals=resets.accrual,
        known=index.known(deposits, stubs),
        deposits=deposits,
        spanned=index.deposits(resets) if tenor else deposits,
        composites=stubs,
        is_linear=tenor is None,
    )
    return parts.joined(index, spreads, "none" if index.schedule.leg.is_average else index.schedule.leg.compounding)


def _as_averaged(index: LegIndex, resets: Periods, firsts: Ints) -> tuple[Periods, Ints]:
    """The resets that count in an average, each with its weight as its accrual.

    Unweighted, each counts once. The last `lockout` of a period give their weights to the one before them.
    """
    schedule = index.schedule
    leg = schedule.leg
    if leg.averaging != "unweighted" and not leg.lockout:
        return resets, firsts
    is_counted = resets.end_date > resets.start_date  # a holiday has no reset of its own
    weights = resets.index_accrual[is_counted].mean() * is_counted if leg.averaging == "unweighted" else resets.accrual
    weights = weights.copy()
    for first, stop in pairwise(firsts):
        rows = first + np.flatnonzero(is_counted[first:stop])
        if leg.lockout and not schedule.is_cut:
            if leg.lockout >= len(rows):
                day = schedule.clock.label(resets.start_date[first])
                raise Invalid(f"the period from {day} has only {len(rows)} resets; lock out fewer", "lockout")
            locked = rows[-leg.lockout :]
            weights[rows[-leg.lockout - 1]] += weights[locked].sum()
            is_counted[locked] = False
    return replace(resets, accrual=weights)[is_counted], np.append(0, np.cumsum(is_counted))[firsts]


def _remark_on(index: LegIndex, rate: FloatingRate) -> None:
    """Warn where the rate that is paid may not be the one that was agreed."""
    schedule = index.schedule
    leg = schedule.leg
    if schedule.is_cut:  # the whole leg has had its remarks
        return
    resets = rate.resets if isinstance(rate, CompoundedRate) else rate
    assert isinstance(resets, IndexRate)
    _remark_on_unused_fixings(index, resets.periods)
    tenor = index.conventions.index_tenor
    if tenor is None or leg.frequency is None:
        return
    is_as_meant = leg.index or leg.reset_frequency or leg.frequency in (tenor, index.conventions.floating_frequency)
    if not is_as_meant and isinstance(rate, IndexRate):
        schedule.warn(
            "no-tenor-basis",
            f"a leg resets every {leg.frequency} but {index.name} is a {tenor} rate, so it is priced on that curve and "
            "those fixings, with no basis; name its `index`, with a curve in the market's `index_curves`",
        )
        return
    is_joined_as_meant = leg.compounding or leg.is_average
    if not is_joined_as_meant and leg.reset_frequency and resets_in_a_period(index, is_plain=True):
        schedule.warn(
            "compounding-assumed",
            f"a leg pays every {leg.frequency} and resets every {leg.reset_frequency}, so its resets are compounded "
            "and any spread is added after; give `compounding` to confirm, or `averaging: simple`",
        )
    elif not is_joined_as_meant and not is_as_meant:
        schedule.warn(
            "compounding-assumed",
            f"a leg pays every {leg.frequency} and {index.name} resets every {tenor}, so its resets are compounded "
            f"and any spread is added after; give `compounding` to confirm, or name the {leg.frequency} `index`",
        )
    _remark_on_stubs(index, resets, tenor)


def _remark_on_unused_fixings(index: LegIndex, deposits: Periods) -> None:
    """Warn of a deal's own fixing that sets no rate, unless it is of a paid period or of another phase."""
    clock = index.clock
    if not index.fixings.agreed or not len(deposits):
        return
    used = {round(day, 6) for day in deposits.fixing_date}
    is_first, is_last = index.schedule.has_legs_ends
    has_paid = len(index.schedule.periods) < len(index.schedule.whole)
    since = clock.time(min(used)) - A_WEEK if has_paid or not is_first else -np.inf
    until = np.inf if is_last else clock.time(max(used)) + A_WEEK
    for day in index.fixings.agreed:
        if day not in used and since < clock.time(day) < until:
            nearest = deposits.fixing_date[np.abs(deposits.fixing_date - day).argmin()]
            index.schedule.warn(
                "fixing-unused",
                f"the deal's own fixing of {clock.label(day)} is not used, as no rate of its leg is set that day; "
                f"the nearest is set on {clock.label(nearest)}",
            )
            return


def _remark_on_stubs(index: LegIndex, rate: IndexRate, tenor: Tenor) -> None:
    """Warn of a period that takes the index's fixing, though it is over a week longer or shorter than its tenor."""
    clock = index.clock
    deposits = rate.periods
    for row in np.flatnonzero(deposits.fixing <= 0).tolist():
        if rate.projections and rate.projections[row].resets.composites:
            continue
        day = deposits.fixing_date[row]
        start = deposits.start_date[row]
        end = deposits.end_date[row]
        is_stub = abs(clock.time(clock.add(start, tenor)) - clock.time(end)) > A_WEEK
        if is_stub and round(day, 6) not in index.fixings.agreed and index.fixings.known(day) is not None:
            index.schedule.warn(
                "stub-fixing-assumed",
                f"the stub from {clock.label(start)} to {clock.label(end)} takes the {tenor} fixing of "
                f"{clock.label(day)}; give the rate agreed for it in the leg's own `fixings`",
            )
