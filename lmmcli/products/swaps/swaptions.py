"""The options to enter a swap or to cancel one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.curves.bonds import BondSums, fixed_flows
from lmmcli.products.closed_form_terms import StrangleTerms, SwaptionTerms
from lmmcli.products.exercise.dates import ExerciseDates, ExerciseTerms
from lmmcli.products.exercise.rights import Settlement, with_general_option, with_linear_option
from lmmcli.products.legs import plain_index
from lmmcli.products.payoff import ForwardSwaps, Observation
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.signs import Owner
from lmmcli.products.swaps import exercised
from lmmcli.products.swaps.broken_periods import BrokenExercises
from lmmcli.products.swaps.cash_settlement import CashSettled, ParYieldAnnuity
from lmmcli.products.swaps.swap import ResolvedSwap, plain_swap
from lmmcli.products.swaps.swap_exercise import swap_exercise_dates, swap_fees


def european(swap: ResolvedSwap, exercise: ExerciseTerms, cash: bool, expiry_day: float | None = None) -> Product:
    """The right to enter the whole of a swap; or if `cash`, to be paid its worth at the par yield."""
    clock = swap.lead.schedule.clock
    entry = swap.start
    if expiry_day is None:
        expiry_day = exercise.decision(clock, entry, clock.conventions.spot_lag)
    expiry = ExerciseDates.of(clock, [expiry_day], [entry], record=exercise.record)
    if expiry.is_taken:
        return exercised.entered(swap, expiry, exercise)
    if not len(expiry):
        return expired()
    _check_settlement(swap, cash)
    if not swap.is_entered_as_bonds:
        return _option_on_coupons(swap, expiry, swap_fees(swap, exercise, expiry.dates))
    _remark_on_convexity(swap)
    fee = float(swap_fees(swap, exercise, expiry.dates)[0])
    worth = swap.worth_from(entry)
    gains = BondSums.sums(expiry.times, [worth - fixed_flows(fee, expiry.effective)])
    swaps = swap.swaps(expiry.times, [entry])
    labels = expiry.named("exercise")
    option = SwaptionTerms(swaps=swaps, gains=gains, tenors=swap.tenors(expiry.dates), sign=swap.side)
    if not cash:
        flows = CashFlows(labels, Observation(gains, optional=True), gains.last_payments)
        return Product([flows], closed_form=option if swap.is_vanilla else None, legs=swap.statements())
    annuity = ParYieldAnnuity.of([swap], expiry, swaps)
    payoff = CashSettled(BondSums.sums(expiry.times, [worth]), annuity, fees=np.array([[fee]]), optional=True)
    flows = CashFlows(labels, payoff, expiry.effective)
    return Product([flows], closed_form=replace(option, cash_annuity=annuity), legs=swap.statements())


def straddle(payer: Product, receiver: Product) -> Product:
    """Both Europeans on one swap. Its statement is the payer's."""
    if not len(payer.times):
        return payer
    form = payer.closed_form
    other = receiver.closed_form
    if not isinstance(form, SwaptionTerms) or not isinstance(other, SwaptionTerms):
        message = "a straddle is on a fixed rate against the index; write any other as two swaptions"
        raise Invalid(message, "side", code="not-supported")
    flows = [
        replace(part, labels=[f"{side} {label}" for label in part.labels])
        for side, option in (("payer", payer), ("receiver", receiver))
        for part in option.flows
    ]
    fees = -float((form.gains.terms.amount + other.gains.terms.amount).sum())  # the two swaps cancel
    if fees < 0:
        raise Invalid("a fee that is received would have both sides exercised; give it as a `premium`", "fee")
    terms = StrangleTerms(form, other) if fees else replace(form, is_straddle=True)
    return replace(payer, flows=flows, closed_form=terms)


def _check_settlement(swap: ResolvedSwap, cash: bool) -> None:
    if cash and not (swap.is_vanilla and swap.is_entered_as_bonds):
        message = "the par yield is that of a fixed rate against the index, set in advance; use `physical`"
        raise Invalid(message, "settlement", code="not-supported")


def _remark_on_convexity(swap: ResolvedSwap) -> None:
    if not swap.is_linear:
        swap.lead.schedule.warn(
            "convexity-left-out",
            "on exercise the floating leg is valued at its forward rates, without the convexity of a rate that is "
            "averaged, added up or paid early; that is about variance * period / 2 of the rate, or 0.6 bp for "
            "quarterly periods five years after the exercise at a normal vol of 100 bp",
        )


def bermudan(swap: ResolvedSwap, exercise: ExerciseTerms, cash: bool) -> Product:
    """The right to enter what is left of one swap; or if `cash`, to be paid its worth at the par yield."""
    if exercise.into == "broken_period":
        with at_key("exercise"):
            exercises = BrokenExercises.of(swap, exercise, from_start=True)
        return _option_to_enter(exercises.entered(), exercises.dates, exercise, cash)
    with at_key("exercise"):
        exercise_dates = swap_exercise_dates(swap, exercise, from_start=True)
    if len(exercise_dates) and not exercise_dates.is_taken:
        swap = swap.entered_on(exercise_dates.dates.min())
        if not swap.is_entered_as_bonds and not cash:
            return _option_on_coupons(swap, exercise_dates, swap_fees(swap, exercise, exercise_dates.dates, "exercise"))
    return _option_to_enter([swap] * len(exercise_dates), exercise_dates, exercise, cash)


def fixed_tenor_bermudan(
    swap_from: Callable[[float], ResolvedSwap], points: Sequence[float], exercise: ExerciseTerms, cash: bool
) -> Product:
    """The right to start a new swap on one of the unadjusted `points`."""
    swaps = [swap_from(point) for point in points]
    clock = swaps[0].lead.schedule.clock
    entries = [swap.start for swap in swaps]
    decisions = [exercise.decision(clock, entry, clock.conventions.spot_lag) for entry in entries]
    exercise_dates = ExerciseDates.of(clock, decisions, entries, record=exercise.record)
    return _option_to_enter([swaps[place] for place in exercise_dates.places], exercise_dates, exercise, cash)


def _option_to_enter(
    swaps: Sequence[ResolvedSwap], exercise_dates: ExerciseDates, exercise: ExerciseTerms, cash: bool
) -> Product:
    """The right to enter, on each date, that date's swap among `swaps`."""
    if exercise_dates.is_taken:
        return exercised.entered(swaps[0], exercise_dates, exercise)
    if not len(exercise_dates):
        return expired()
    _check_settlement(swaps[0], cash)
    if not swaps[0].is_entered_as_bonds:
        raise Invalid(
            "these coupons can be entered only as a period of one swap starts; give `start` and `end`, and no `into`",
            "exercise",
            code="not-supported",
        )
    _remark_on_convexity(swaps[0])
    entries = list(zip(swaps, exercise_dates.dates, strict=True))
    fees = _entry_fees(swaps, exercise_dates, exercise)
    fees_paid = fixed_flows(-fees, exercise_dates.effective)
    worths = [swap.worth_from(day) for swap, day in entries]
    gains = [worth + fees_paid[date : date + 1] for date, worth in enumerate(worths)]
    legs = [swap.legs_from(day) for swap, day in entries]
    market_swaps = ForwardSwaps.of(exercise_dates.times, legs, bullet=all(swap.is_bullet for swap in set(swaps)))
    tenors = np.concatenate([swap.tenors(np.array([day])) for swap, day in entries])
    option = with_linear_option(
        [], exercise_dates, gains, market_swaps, owner=Owner.HOLDER, side=swaps[0].side, tenors=tenors
    )
    if cash:
        annuity = ParYieldAnnuity.of(swaps, exercise_dates, market_swaps)
        payoff = CashSettled(BondSums.sums(exercise_dates.times, worths), annuity, fees=fees[:, None], optional=False)
        option = _settled_in_cash(option, payoff)
    form = option.closed_form if swaps[0].is_vanilla else None
    return replace(option, closed_form=form, legs=swaps[0].statements())


def _option_on_coupons(swap: ResolvedSwap, exercise_dates: ExerciseDates, fees: Floats) -> Product:
    """The right to enter any legs: an exercise brings just the flows that a cancellation would take away."""
    days = exercise_dates.dates
    rolled_up = np.array([sum(leg.owed_on(day) for leg in swap.legs) for day in days])
    cancelled = _general_option(swap, exercise_dates, -rolled_up - fees, Owner.HOLDER)
    right = cancelled.exercise_right
    assert right is not None
    received = right.flows_received.copy()
    coupons = slice(-len(days))  # the last rows settle each exercise
    received[:, coupons] = 1 - received[:, coupons]
    lives = np.append(right.times, right.times[-1])
    return replace(
        cancelled, exercise_right=replace(right, flows_received=received, lives=lives), legs=swap.statements()
    )


def _general_option(swap: ResolvedSwap, exercise_dates: ExerciseDates, settled: Floats, owner: Owner) -> Product:
    """Any legs, and the right to end them as a period starts. The holder then gets that date's amount `settled`."""
    days = exercise_dates.dates
    return with_general_option(
        swap.flows(late=True),
        exercise_dates,
        earned=np.array([np.concatenate([leg.earned_before(day) for leg in swap.legs]) for day in days]),
        settlements=[Settlement.on_each(exercise_dates, settled)],
        swaps=swap.swaps(exercise_dates.times, days.tolist()),
        owner=owner,
        coupons=[
            leg.coupon
            for leg in swap.legs
            if len(leg.schedule.live) and (leg is swap.lead or plain_index(leg.coupon) is None)
        ],
    )


def _entry_fees(swaps: Sequence[ResolvedSwap], exercise_dates: ExerciseDates, exercise: ExerciseTerms) -> Floats:
    days = exercise_dates.dates
    if len(set(swaps)) == 1:
        return swap_fees(swaps[0], exercise, days, "exercise")
    return np.concatenate([swap_fees(swap, exercise, days[[date]], "exercise") for date, swap in enumerate(swaps)])


def _settled_in_cash(physical: Product, payoff: CashSettled) -> Product:
    """The option settled in cash. Later cash is no sum of bonds, so the rule is told only that waiting cannot lose."""
    right = physical.exercise_right
    form = physical.closed_form
    assert right is not None and isinstance(form, SwaptionTerms)
    nothing = Observation(BondSums.single(right.times, right.times, 0.0))
    return Product(
        flows=[CashFlows(physical.labels, payoff, right.effective)],
        exercise_right=replace(right, regressors=[payoff, nothing, *right.regressors[1:]]),
        closed_form=replace(form, cash_annuity=payoff.annuity),
    )


def cancellable(swap: ResolvedSwap, exercise: ExerciseTerms, owner: Owner) -> Product:
    """A swap, and the owner's right to end it."""
    with at_key("exercise"):
        if exercise.into == "broken_period":
            exercises = BrokenExercises.of(swap, exercise, from_start=False)
            if exercises.dates.is_taken:
                return exercised.cancelled(swap, exercises.dates, exercise, owner, *exercises.points)
            if exercises.cuts_a_period():
                return _cancellable_inside_periods(exercises, exercise, owner)
            exercise_dates = exercises.dates
        else:
            exercise_dates = swap_exercise_dates(swap, exercise, from_start=False)
    if exercise_dates.is_taken:
        return exercised.cancelled(swap, exercise_dates, exercise, owner)
    if not len(exercise_dates):
        return plain_swap(swap)
    days = exercise_dates.dates
    fees = swap_fees(swap, exercise, days, "exercise")
    if swap.is_vanilla and swap.is_linear:
        gains = [
            swap.worth_from(day) * -owner - fixed_flows(fee, time)
            for day, fee, time in zip(days, fees, exercise_dates.effective, strict=True)
        ]
        market_swaps = swap.swaps(exercise_dates.times, days.tolist())
        side = swap.side.opposite if owner is Owner.HOLDER else swap.side
        product = with_linear_option(
            swap.today(), exercise_dates, gains, market_swaps, owner=owner, side=side, tenors=swap.tenors(days)
        )
    else:
        rolled_up = np.array([sum(leg.owed_on(day) for leg in swap.legs) for day in days])
        product = _general_option(swap, exercise_dates, rolled_up - owner * fees, owner)
    return replace(product, legs=swap.statements())


def _cancellable_inside_periods(exercises: BrokenExercises, exercise: ExerciseTerms, owner: Owner) -> Product:
    """A swap that can be ended mid-period. Its running coupons have fixed by then, so the rule sees their rates."""
    swap = exercises.swap
    exercise_dates = exercises.dates
    days = exercise_dates.dates
    rests = [rest.lead for rest in exercises.entered()]
    fees = exercise.fees(swap.lead.schedule, days, np.array([rest.notionals[0] for rest in rests]))
    market_swaps = [rest.market_swap_from(day) for rest, day in zip(rests, days, strict=True)]
    product = with_general_option(
        swap.flows(late=True),
        exercise_dates,
        earned=exercises.earned(),
        settlements=[Settlement.on_each(exercise_dates, -owner * fees), *exercises.short_last_coupons()],
        swaps=ForwardSwaps.of(exercise_dates.times, market_swaps),
        owner=owner,
        coupons=[leg.coupon for leg in swap.legs if len(leg.schedule.live)],
    )
    return replace(product, legs=swap.statements())
