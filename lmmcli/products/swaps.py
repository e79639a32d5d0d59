"""Swaps, with any coupon against the index, and the options to enter or cancel them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, under
from lmmcli.market.bonds import Bonds, Terms, fixed_flows, floating_flows
from lmmcli.market.clock import SAME
from lmmcli.market.schedule import ByDate
from lmmcli.products.base import Europeans, Flows, Linear, Observation, Product, Rights, Seen, Swaps, expired
from lmmcli.products.coupons import Coupon, Fixed, Geared
from lmmcli.products.exercise import Chances, Exercise, with_linear_option
from lmmcli.products.legs import MakeCoupon, Schedule, coupon_drivers, coupon_flows, curve_drivers


@dataclass(frozen=True, eq=False)
class _Dated:
    """Terms, each with the start date of its period."""

    terms: Terms
    starts: Floats

    def since(self, day: float) -> Terms:
        return self.terms[self.starts > day - SAME]


@dataclass(frozen=True, eq=False)
class Swap:
    """A payer (sign 1) pays the coupon and receives the index plus the spread."""

    fixed: Schedule
    floating: Schedule
    notional: ByDate
    make_coupon: MakeCoupon
    sign: float
    spread: ByDate = 0.0
    in_arrears: bool = False

    @cached_property
    def coupon(self) -> Coupon | Fixed:
        return self.make_coupon(self.fixed)

    @cached_property
    def fixed_notionals(self) -> Floats:
        return self.fixed.by_period(self.notional, "notional")

    @cached_property
    def floating_notionals(self) -> Floats:
        return self.floating.by_period(self.notional, "notional")

    @cached_property
    def spreads(self) -> Floats:
        return self.floating.by_period(self.spread, "spread")

    @property
    def is_linear(self) -> bool:
        return isinstance(self.coupon, Fixed) and not self.in_arrears

    @cached_property
    def entries(self) -> Floats:
        """The dates on which both legs start a period."""
        starts, others = self.fixed.whole.start_date, self.floating.whole.start_date
        return np.asarray(starts[np.abs(starts[:, None] - others).min(axis=1) < SAME])

    def owed(self, day: float) -> float:
        """The interest that a zero-coupon leg has rolled up by a period's start, or by the end."""
        deferred = self.coupon.deferred if isinstance(self.coupon, Fixed) else None
        if deferred is None or not (done := int(np.searchsorted(self.fixed.whole.end_date, day + SAME))):
            return 0.0
        return float(self.fixed_notionals[-1] * deferred[done - 1])

    @cached_property
    def _legs(self) -> tuple[_Dated, _Dated]:
        fixed, floating = self.fixed.live, self.floating.live
        annuity = _Dated(fixed_flows(self.fixed_notionals * fixed.accrual, fixed.pay), fixed.start_date)
        return _Dated(floating_flows(self.floating_notionals, floating), np.tile(floating.start_date, 2)), annuity

    @cached_property
    def _worth(self) -> _Dated:
        assert isinstance(self.coupon, Fixed)
        (floating, annuity), live = self._legs, self.floating.live
        coupons = replace(annuity.terms, amount=annuity.terms.amount * self.coupon.rates[:, 0])
        spreads = fixed_flows(self.floating_notionals * live.accrual * self.spreads, live.pay)
        terms, starts = (
            floating.terms - coupons + spreads,
            np.concatenate([floating.starts, annuity.starts, live.start_date]),
        )
        paying = np.append(np.ones(len(starts) - len(live), dtype=bool), self.spreads != 0)
        return _Dated(terms[paying] * self.sign, starts[paying])

    def legs_from(self, entry: float) -> tuple[Terms, Terms]:
        """The floating leg and the annuity of the periods from `entry` on."""
        return self._legs[0].since(entry), self._legs[1].since(entry)

    def worth_from(self, entry: float) -> Terms:
        """To the holder, of the periods from `entry` on. The coupon must be fixed."""
        worth = self._worth.since(entry)
        if self.owed(np.inf):
            owed = self.sign * np.array([self.owed(entry), -self.owed(np.inf)])
            worth += fixed_flows(owed, np.array([self.fixed.market.clock.time(entry), self.fixed.live.pay[-1]]))
        return worth

    def swaps(self, times: Floats, entries: Sequence[float]) -> Swaps:
        legs = [self.legs_from(entry) for entry in entries]
        return Swaps(times, [leg[0] for leg in legs], [leg[1] for leg in legs])

    def par_rate(self) -> float:
        """The fixed rate at which what is left of the swap is worth nothing."""
        curves, live = self.fixed.market.curves, self.fixed.live
        annuity = float(self.fixed_notionals * live.accrual @ curves.discount.discount(live.pay))
        if annuity <= 0:
            raise Invalid("nothing is left of this swap to be at the money; give a rate", "strike")
        return float(self._floating_today(1.0).today(curves).sum() / annuity)

    def _floating_today(self, sign: float) -> Bonds:
        return self.floating.index().today(sign * self.floating_notionals * self.floating.live.accrual, self.spreads)

    def rolled_up(self, time: float) -> list[tuple[list[str], Bonds]]:
        """A zero-coupon leg's one payment, as seen at a time."""
        live = self.fixed.live
        if not len(live) or not self.owed(np.inf):
            return []
        bond = Bonds.single(np.array([time]), live.pay[-1], -self.sign * self.owed(np.inf))
        return [(self.fixed.labels("rolled-up interest")[-1:], bond)]

    def today(self) -> list[tuple[list[str], Bonds]]:
        assert isinstance(self.coupon, Fixed)
        live = self.fixed.live
        amounts = -self.sign * self.fixed_notionals * live.accrual * self.coupon.rates[:, 0]
        fixed = (self.fixed.labels("fixed"), Bonds.single(np.zeros(len(live)), live.pay, amounts))
        return [fixed, (self.floating.labels("floating"), self._floating_today(self.sign)), *self.rolled_up(0.0)]

    def flows(self, late: bool = False) -> list[Flows]:
        index = Geared(self.floating.index(self.in_arrears), 1.0, self.spreads[:, None])
        name = "fixed" if isinstance(self.coupon, Fixed) else "coupon"
        end = max(float(self.fixed.whole.end[-1]), 0.0)
        return [
            coupon_flows(self.coupon, self.fixed, -self.sign * self.fixed_notionals, name, late),
            coupon_flows(index, self.floating, self.sign * self.floating_notionals, "floating", late),
            *(Flows(labels, Observation(bond)) for labels, bond in self.rolled_up(end)),
        ]

    def chances(self, exercise: Exercise, from_start: bool) -> Chances:
        """An exercise inside a period takes effect as the next one starts."""
        clock = self.fixed.market.clock
        decisions, days = [], []
        for point in exercise.points(clock, self.fixed, from_start):
            day = clock.adjust(point)
            entries = self.entries[self.entries > day - SAME]
            if len(entries):
                usual = clock.conventions.spot_lag if entries[0] < day + SAME else 0
                decisions.append(exercise.decision(clock, day, usual))
                days.append(float(entries[0]))
            elif exercise.dates is not None:
                raise Invalid(f"no period of the swap starts on or after {clock.label(day)}; remove that date", "dates")
        if not days:
            raise Invalid("no period of the swap starts on or after these dates; move `first` earlier")
        return Chances.of(clock, decisions, days)

    def fees(self, exercise: Exercise, entries: Floats) -> Floats:
        dates = self.fixed.market.dates
        return exercise.fees(dates, entries, dates.values_on(self.notional, entries))

    def tenors(self, entries: Floats) -> Floats:
        return np.array([self.fixed.market.clock.years(day, self.fixed.whole.end_date[-1]) for day in entries])


def plain_swap(swap: Swap) -> Product:
    if not len(swap.fixed.live) and not len(swap.floating.live):
        return expired()
    return Product(swap.flows(), closed_form=Linear([bonds for _, bonds in swap.today()]) if swap.is_linear else None)


@dataclass(frozen=True, eq=False)
class ParYieldAnnuity:
    """A cash-settled swaption's annuity: the fixed leg discounted at the swap rate itself, paid as the swap starts."""

    swaps: Swaps
    settlement: Bonds
    lengths: Floats
    notionals: Floats

    @property
    def times(self) -> Floats:
        return self.swaps.times

    def values(self, seen: Seen) -> Floats:
        rate = self.swaps.values(seen)
        annuity = 0.0 * rate
        for length, notional in zip(self.lengths[::-1], self.notionals[::-1], strict=True):
            annuity = (annuity + length * notional) / (1.0 + length * rate)
        return annuity * seen(self.settlement)


@dataclass(frozen=True, eq=False)
class CashSettled:
    gains: Bonds
    annuity: ParYieldAnnuity

    @property
    def times(self) -> Floats:
        return self.gains.times

    def values(self, seen: Seen) -> Floats:
        return np.maximum(seen(self.gains) / seen(self.annuity.swaps.annuity), 0.0) * self.annuity.values(seen)


def european(swap: Swap, exercise: Exercise, cash: bool) -> Product:
    clock, periods = swap.fixed.market.clock, swap.fixed.whole
    entry = float(periods.start_date[0])
    chance = Chances.of(clock, [exercise.decision(clock, entry, clock.conventions.spot_lag)], [entry])
    if not len(chance):
        return expired()
    fee = fixed_flows(swap.fees(exercise, chance.dates), chance.effective)
    swaps, gains = swap.swaps(chance.times, [entry]), Bonds.sums(chance.times, [swap.worth_from(entry) - fee])
    form = Europeans(swaps, gains, swap.tenors(chance.dates), swap.sign)
    labels = [f"exercise {chance.labels[0]}"]
    if not cash:
        return Product([Flows(labels, Observation(gains, optional=True))], closed_form=form)
    if fee.amount.any():
        raise Invalid("a fee on a cash-settled swaption is not supported; settle physically, or leave it out", "fee")
    spans = zip(periods.start_date, periods.end_date, strict=True)
    lengths = np.array([clock.years(*span) for span in spans])
    annuity = ParYieldAnnuity(swaps, Bonds.single(chance.times, chance.effective), lengths, swap.fixed_notionals)
    return Product([Flows(labels, CashSettled(gains, annuity))], closed_form=replace(form, cash_annuity=annuity))


def bermudan(swap: Swap, exercise: Exercise) -> Product:
    """The right to enter what is left of one swap."""
    with under("exercise"):
        chances = swap.chances(exercise, from_start=True)
    return _option_to_enter([swap] * len(chances), chances, exercise)


def fixed_tenor_bermudan(swap_from: Callable[[float], Swap], points: Sequence[float], exercise: Exercise) -> Product:
    """The right to start a new swap on one of the unadjusted `points`."""
    swaps = [swap_from(point) for point in points]
    clock, days = swaps[0].fixed.market.clock, [float(swap.entries[0]) for swap in swaps]
    chances = Chances.of(clock, [exercise.decision(clock, day, clock.conventions.spot_lag) for day in days], days)
    return _option_to_enter(swaps[len(swaps) - len(chances) :], chances, exercise)


def _option_to_enter(swaps: Sequence[Swap], chances: Chances, exercise: Exercise) -> Product:
    if not len(chances):
        return expired()
    pairs = list(zip(swaps, chances.dates, strict=True))
    with under("exercise"):
        paid = fixed_flows(-swaps[0].fees(exercise, chances.dates), chances.effective)
    gains = [swap.worth_from(day) + paid[j : j + 1] for j, (swap, day) in enumerate(pairs)]
    legs = [swap.legs_from(day) for swap, day in pairs]
    market_swaps = Swaps(chances.times, [leg[0] for leg in legs], [leg[1] for leg in legs])
    tenors = np.concatenate([swap.tenors(np.array([day])) for swap, day in pairs])
    return with_linear_option([], chances, gains, market_swaps, owner=1.0, sign=swaps[0].sign, tenors=tenors)


def cancellable(swap: Swap, exercise: Exercise, owner: float) -> Product:
    with under("exercise"):
        chances = swap.chances(exercise, from_start=False)
        fees = swap.fees(exercise, chances.dates)
    if not len(chances):
        return plain_swap(swap)
    times, days, effective = chances.times, chances.dates, chances.effective
    swaps = swap.swaps(times, days.tolist())
    if swap.is_linear:
        gains = [swap.worth_from(day) * -owner - fixed_flows(fees[j], effective[j]) for j, day in enumerate(days)]
        sign, tenors = -owner * swap.sign, swap.tenors(days)
        return with_linear_option(swap.today(), chances, gains, swaps, owner=owner, sign=sign, tenors=tenors)
    flows = swap.flows(late=True)
    ends = np.concatenate([swap.fixed.live.end_date, swap.floating.live.end_date, [np.inf] * (len(flows) - 2)])
    kept = np.hstack([ends < np.append(days, np.inf)[:, None] + SAME, np.eye(len(days) + 1, len(days))])
    kept[-1, : len(ends)] = 1.0
    due = -owner * fees - swap.sign * np.array([swap.owed(day) for day in days])
    flows.append(
        Flows([f"exercise {label}" for label in chances.labels], Observation(Bonds.single(times, effective, due)))
    )
    end = float(swap.fixed.live.pay[-1])
    drivers = [*curve_drivers(times, effective, end, near=True), *coupon_drivers(swap.coupon, times)]
    return Product(
        flows, Rights(times, chances.labels, effective, np.append(effective, end), owner, kept, swaps, drivers)
    )
