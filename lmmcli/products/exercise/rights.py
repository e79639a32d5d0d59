"""The two ways to put an exercise right on a deal: where it is a sum of bonds, and where it is anything.

The second also says what an exercise rule is shown, and settles the interest of a period that an exercise cuts short.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows
from lmmcli.market.dates.clock import SAME
from lmmcli.products.closed_form_terms import LinearTerms, SwaptionTerms
from lmmcli.products.exercise.dates import ExerciseDates
from lmmcli.products.legs import MakeCoupon, Paid, Picked, unpaid_rates
from lmmcli.products.payoff import ForwardSwaps, Observation, PathQuantity, PathView
from lmmcli.products.product import CashFlows, ExerciseRight, Product
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Owner, Side


def curve_regressors(times: Floats, effective: Floats, end: float, near: bool) -> list[PathQuantity]:
    """Bonds that show the curve up to the deal's end: halfway, at the end, and perhaps near by."""
    maturities = [(effective + end) / 2, np.full(len(times), end)]
    if near:
        maturities.insert(0, np.append(effective[1:], end))
    return [Observation(BondSums.single(times, maturity)) for maturity in maturities]


def coupon_regressors(coupon: Coupon | Fixed, times: Floats) -> list[PathQuantity]:
    """What foretells its index; and its latest rate, where later ones depend on that or where it is set in advance,
    and so may be known and yet at stake.
    """
    if isinstance(coupon, Fixed):
        return []
    upcoming = np.minimum(_count_known(coupon, times), len(coupon.times) - 1)
    regressors = coupon.regressors(upcoming.tolist(), times)
    if coupon.remembers or not coupon.builds_up:
        return [*regressors, Latest(coupon, times)]
    return regressors


def _count_known(coupon: Coupon, times: Floats) -> Ints:
    return np.searchsorted(coupon.times, times + SAME, side="right")


@dataclass(frozen=True, eq=False)
class Latest:
    """The last rate known at each time, or zero where none is yet."""

    coupon: Coupon
    times: Floats

    def values(self, view: PathView) -> Floats:
        rows = _count_known(self.coupon, self.times) - 1
        rates: Floats = self.coupon.values(view)[np.maximum(rows, 0)] * (rows >= 0)[:, None]
        return rates


def with_linear_option(
    underlying: Sequence[tuple[Sequence[str], BondSums]],
    exercise_dates: ExerciseDates,
    gains: Sequence[BondTerms],
    swaps: ForwardSwaps,
    *,
    owner: Owner,
    side: Side,
    tenors: Floats,
) -> Product:
    """A deal that is labelled sums of bonds today, plus the owner's right to take one of `gains`, sums of bonds too."""
    flows = [CashFlows.of_bonds(labels, bonds) for labels, bonds in underlying]
    underlying_bonds = [bonds for _, bonds in underlying]
    count = len(exercise_dates)
    if not count:
        return Product(flows, closed_form=LinearTerms(underlying_bonds))

    times = exercise_dates.times
    effective = exercise_dates.effective
    end = max(float(gain.pay.max()) for gain in gains)
    gain_now = BondSums.sums(times, gains)
    gain_next = BondSums.sums(times, [*gains[1:], fixed_flows(0.0, times[-1])])
    to_holder = gain_now if owner is Owner.HOLDER else BondSums.sums(times, [gain * -1.0 for gain in gains])
    flows.append(CashFlows.of_bonds(exercise_dates.named("exercise"), to_holder))

    underlying_rows = sum(len(bonds.times) for bonds in underlying_bonds)
    exercise_right = ExerciseRight(
        times=times,
        labels=exercise_dates.labels,
        effective=effective,
        lives=np.append(effective, end) if underlying else np.append(times, times[-1]),
        owner=owner,
        flows_received=np.hstack([np.ones((count + 1, underlying_rows)), np.eye(count + 1, count)]),
        swaps=swaps,
        regressors=[
            Observation(gain_now),
            Observation(gain_next),
            *curve_regressors(times, effective, end, near=False),
        ],
        gains=(gain_now, gain_next),
    )
    options = SwaptionTerms(
        swaps=swaps, gains=gain_now, tenors=tenors, sign=side, owner=owner, underlying=underlying_bonds
    )
    return Product(flows, exercise_right, options)


@dataclass(frozen=True, eq=False)
class Settlement:
    """Flows that are paid only on an exercise."""

    flows: CashFlows
    on_exercise: Ints  # [row] the number of the exercise date that brings it

    @staticmethod
    def on_each(exercise_dates: ExerciseDates, amounts: Floats) -> "Settlement":
        """An amount to the holder, paid as each exercise takes effect."""
        bonds = BondSums.single(exercise_dates.times, exercise_dates.effective, amounts)
        return Settlement(CashFlows.of_bonds(exercise_dates.named("exercise"), bonds), np.arange(len(exercise_dates)))


def with_general_option(
    underlying: Sequence[CashFlows],
    exercise_dates: ExerciseDates,
    *,
    earned: Bools,
    settlements: Sequence[Settlement],
    swaps: ForwardSwaps,
    owner: Owner,
    coupons: Sequence[Coupon | Fixed],
) -> Product:
    """Any deal, plus the owner's right to end it.

    `earned` is [date, row]: the rows of `underlying` that an exercise leaves to be paid. The exercise rule is shown
    what foretells the `coupons`.
    """
    count = len(exercise_dates)
    times = exercise_dates.times
    effective = exercise_dates.effective
    end = float(swaps.annuity_terms[-1].pay.max())
    kept = np.vstack([earned, np.ones(earned.shape[1])])
    settled = [np.eye(count + 1, count)[:, settlement.on_exercise] for settlement in settlements]
    regressors = curve_regressors(times, effective, end, near=True)
    for coupon in coupons:
        regressors += coupon_regressors(coupon, times)
    exercise_right = ExerciseRight(
        times=times,
        labels=exercise_dates.labels,
        effective=effective,
        lives=np.append(effective, end),
        owner=owner,
        flows_received=np.hstack([kept, *settled]),
        swaps=swaps,
        regressors=regressors,
    )
    return Product([*underlying, *(settlement.flows for settlement in settlements)], exercise_right)


@dataclass(frozen=True, eq=False)
class PartPeriods:
    """The period that each of some exercises cuts short. Arrays are [such exercise]."""

    schedule: Schedule
    exercises: Ints  # its number among the open exercise dates
    running: Ints  # the unpaid period that it falls in
    days: Floats  # up to which interest is earned
    sizes: Floats  # what the holder gets for a rate of one
    pay: Floats  # the time at which that is paid

    def settlement(
        self, coupon: Coupon | Fixed, make_coupon: MakeCoupon, exercise_dates: ExerciseDates, name: str
    ) -> Settlement:
        """The coupon's rate so far, on each part."""
        decisions = exercise_dates.times[self.exercises]
        labels = [f"{name} {exercise_dates.labels[date]}" for date in self.exercises]
        if isinstance(coupon, Fixed):
            bonds = BondSums.single(decisions, self.pay, self.sizes * coupon.rates[self.running, 0])
            return Settlement(CashFlows.of_bonds(labels, bonds), self.exercises)
        rates = self._rates(coupon, make_coupon)
        bonds = BondSums.single(np.maximum(decisions, rates.times), self.pay, self.sizes)
        return Settlement(CashFlows(labels, Paid(rates, bonds), self.pay), self.exercises)

    def _rates(self, coupon: Coupon, make_coupon: MakeCoupon) -> PathQuantity:
        schedule = self.schedule
        rates: PathQuantity
        if coupon.builds_up and not coupon.remembers:
            rates = make_coupon(schedule.cut(schedule.live[self.running], self.days))
        else:
            rates = Picked(unpaid_rates(coupon, schedule), self.running)
        check_known_by(schedule, rates.times, self.days, self.pay)
        return rates


def check_known_by(schedule: Schedule, known: Floats, days: Floats, pay: Floats) -> None:
    """Refuse interest up to `days` that is paid at the times `pay`, if its rate is `known` only later."""
    # An overnight rate runs on to its next business day, which may be after the last day of interest.
    index_clock = schedule.market.dates.index_clock(schedule.leg)
    known_by = index_clock.times([index_clock.adjust(day, "following") for day in days])
    unknown = known > np.maximum(known_by, pay) + SAME
    if np.any(unknown):
        day = schedule.clock.label(days[unknown][0])
        raise Invalid(
            f"the coupon running on {day} is not known by then, so has no accrued interest; use coupon dates",
            code="not-supported",
        )
