"""Notes that the issuer can call or the holder can put, at a price plus accrued interest."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Invalid, at_key
from lmmcli.market.curves.bonds import fixed_flows, floating_flows
from lmmcli.market.dates.clock import SAME
from lmmcli.products.bonds.notes import ResolvedNote, plain_note
from lmmcli.products.exercise.dates import ExerciseDates, ExerciseTerms
from lmmcli.products.exercise.ending import cut_short, with_payment
from lmmcli.products.exercise.rights import PartPeriods, Settlement, with_general_option, with_linear_option
from lmmcli.products.payoff import ForwardSwaps
from lmmcli.products.product import Product, expired
from lmmcli.products.rates.coupons import Fixed
from lmmcli.products.signs import Owner, Side


@dataclass(frozen=True, eq=False)
class Redemptions:
    """A row for each open exercise. Amounts are paid on its date, and already carry the credit spread."""

    exercise_dates: ExerciseDates
    running: Ints  # the unpaid period that holds the date
    elapsed: Floats  # that period's accrual by then
    amounts: Floats  # the price and any fee, to the holder
    accrued: Floats  # for each unit of the running coupon's rate


def redeemable(note: ResolvedNote, exercise: ExerciseTerms, owner: Owner) -> Product:
    """The issuer's call or the holder's put."""
    if exercise.record.exercised is not None:
        return _redeemed(note, exercise, owner)[0]
    redemptions = open_redemptions(note, exercise, owner)
    if redemptions is None:
        return plain_note(note)
    if isinstance(note.coupon, Fixed):
        product = _on_fixed_coupons(note, note.coupon, redemptions, owner)
    else:
        product = _on_any_coupons(note, redemptions, owner)
    return replace(product, facts=note.facts(), legs=note.statements(), credit_spread=note.credit_spread)


def as_redeemed(note: ResolvedNote, exercise: ExerciseTerms, owner: Owner) -> ResolvedNote:
    """A note that has been called or put, as one that matures then at that price. Its yields are that one's."""
    return _redeemed(note, exercise, owner)[1]


def _redeemed(note: ResolvedNote, exercise: ExerciseTerms, owner: Owner) -> tuple[Product, ResolvedNote]:
    """The coupons up to the exercise, any notional that falls due with them, and the price on the rest."""
    schedule = note.schedule
    with at_key(_key(owner)):
        taken = _exercise_dates(note, exercise)
        days = taken.dates
        ended = replace(note, schedule=cut_short(schedule, note.make_coupon, days[0], taken.paid[0]))
    if not len(ended.schedule.live) and taken.effective[0] <= schedule.market.paid_through:
        return expired(), ended
    running = schedule.whole[schedule.whole.end_date > days[0] + SAME][:1]
    outstanding = schedule.by_period(note.notional, "notional", running)
    with at_key(_key(owner)):
        price = schedule.values_on(exercise.price, "price", days) * outstanding * _accreted(note, ended)
        amount = float((price - owner * exercise.fees(schedule, days, outstanding))[0])
    product = expired()
    if len(ended.schedule.live):
        falls_due = ended.notionals[-1] - outstanding[0]
        whole_notional = ended.notionals[-1] * ended.accreted[-1]
        product = plain_note(replace(ended, redemption=falls_due / whole_notional))
        ended = replace(ended, redemption=(falls_due + amount) / whole_notional)
    at_risk = amount * float(note.survival(taken.effective)[0])
    product = with_payment(product, taken, at_risk, schedule.market.paid_through)
    return replace(product, credit_spread=note.credit_spread), ended


def _accreted(note: ResolvedNote, ended: ResolvedNote) -> float:
    """What a unit of a zero-coupon note has grown to as it ends, in a straight line within its period; or else one."""
    periods = ended.schedule.whole
    if not len(periods) or not isinstance(ended.coupon, Fixed) or ended.coupon.deferred is None:
        return 1.0
    assert isinstance(note.coupon, Fixed) and note.coupon.deferred is not None
    before, after = 1 + np.append(0.0, note.coupon.deferred)[len(periods) - 1 : len(periods) + 1]
    whole_accrual = note.schedule.whole.accrual[len(periods) - 1]
    return float(before + (after - before) * periods.accrual[-1] / (whole_accrual or 1.0))


def _key(owner: Owner) -> str:
    """The key under which a file gives the right's terms."""
    return "put" if owner is Owner.HOLDER else "call"


def _exercise_dates(note: ResolvedNote, exercise: ExerciseTerms) -> ExerciseDates:
    """The open exercises. Where a trade settles after today, an exercise up to then is taken as not made."""
    schedule = note.schedule
    clock = schedule.clock
    periods = schedule.whole
    settles_later = note.settlement_time > 0
    if settles_later:
        exercise = replace(exercise, opens=clock.add_days(note.settles, 1))
    days = [clock.adjust(point) for point in exercise.points(clock, schedule, from_start=False)]
    if days[0] < periods.start_date[0] - SAME or days[-1] > periods.end_date[-1] - SAME:
        raise Invalid("every date must be on or after the note's start and before its end; remove the others")
    decisions = []
    redemption_days = []
    payment_days = []
    for day in days:
        redeemed = day
        if exercise.into == "next_period":
            starts = periods.start_date[periods.start_date > day - SAME]
            if not len(starts):
                if exercise.dates is None:
                    continue
                raise Invalid(f"no period of the note starts on or after {clock.label(day)}; remove that date", "dates")
            redeemed = float(starts[0])
        paid = schedule.payment_clock.adjust(redeemed)
        decisions.append(min(exercise.decision(clock, day, usual_notice=0), paid))
        redemption_days.append(redeemed)
        payment_days.append(paid)
    dates = ExerciseDates.of(clock, decisions, redemption_days, payment_days, record=exercise.record)
    return dates[dates.paid > note.settles + SAME] if settles_later and not dates.is_taken else dates


def open_redemptions(note: ResolvedNote, exercise: ExerciseTerms, owner: Owner) -> Redemptions | None:
    """The redemptions that can still be chosen, or None if there are none."""
    with at_key(_key(owner)):
        exercise_dates = _exercise_dates(note, exercise)
    if not len(exercise_dates):
        return None
    live = note.schedule.live
    days = exercise_dates.dates
    running = np.searchsorted(live.end_date, days + SAME)
    elapsed = note.elapsed(running, days)
    notionals = note.notionals[running]
    # Under 30/360 a period of one day may accrue nothing.
    share_elapsed = np.divide(elapsed, live.accrual[running], out=np.zeros(len(days)), where=elapsed > 0)
    accreted = note.accreted[running] + np.diff(note.accreted)[running] * share_elapsed
    with at_key(_key(owner)):
        prices = note.schedule.values_on(exercise.price, "price", days)
        fees = exercise.fees(note.schedule, days, notionals)
    survival = note.survival(exercise_dates.effective)
    return Redemptions(
        exercise_dates=exercise_dates,
        running=running,
        elapsed=elapsed,
        amounts=(prices * notionals * accreted - owner * fees) * survival,
        accrued=notionals * elapsed * survival,
    )


def _on_fixed_coupons(note: ResolvedNote, coupon: Fixed, redemptions: Redemptions, owner: Owner) -> Product:
    """An exercise swaps the rest of the note for the redemption, and both are sums of bonds."""
    schedule = note.schedule
    exercise_dates = redemptions.exercise_dates
    coupons = note.coupons_today()
    assert coupons is not None
    paid = redemptions.amounts + redemptions.accrued * coupon.rates[redemptions.running, 0]
    gains = [
        (fixed_flows(amount, time) - coupons.terms[row:] - note.principal[row:]) * owner
        for amount, time, row in zip(paid, exercise_dates.effective, redemptions.running, strict=True)
    ]
    return with_linear_option(
        [(schedule.labels("coupon"), coupons), note.repayments(late=False)],
        exercise_dates,
        gains,
        _market_swaps(note, redemptions),
        owner=owner,
        side=Side.PAYER if owner is Owner.HOLDER else Side.RECEIVER,  # a put gives up the coupons, a call saves them
        tenors=np.array([schedule.clock.years(day, schedule.live.end_date[-1]) for day in exercise_dates.dates]),
    )


def _on_any_coupons(note: ResolvedNote, redemptions: Redemptions, owner: Owner) -> Product:
    exercise_dates = redemptions.exercise_dates
    settlements = [Settlement.on_each(exercise_dates, redemptions.amounts)]
    mid_period = np.flatnonzero(redemptions.elapsed > SAME)
    if len(mid_period):
        settlements.append(_accrued_interest(note, redemptions, mid_period, owner))
    period_ends = note.schedule.live.end_date
    row_ends = np.append(period_ends, period_ends[note.repaying])
    return with_general_option(
        note.flows(late=True),
        exercise_dates,
        earned=row_ends < exercise_dates.dates[:, None] + SAME,
        settlements=settlements,
        swaps=_market_swaps(note, redemptions),
        owner=owner,
        coupons=[note.coupon],
    )


def _accrued_interest(note: ResolvedNote, redemptions: Redemptions, mid_period: Ints, owner: Owner) -> Settlement:
    """The interest that is paid on the exercises that fall between coupon dates."""
    exercise_dates = redemptions.exercise_dates
    parts = PartPeriods(
        schedule=note.schedule,
        exercises=mid_period,
        running=redemptions.running[mid_period],
        days=exercise_dates.dates[mid_period],
        sizes=redemptions.accrued[mid_period],
        pay=exercise_dates.effective[mid_period],
    )
    with at_key(_key(owner)):
        return parts.settlement(note.coupon, note.make_coupon, exercise_dates, "accrued")


def _market_swaps(note: ResolvedNote, redemptions: Redemptions) -> ForwardSwaps:
    """The swap from each exercise date to the note's end, on the note's own dates and notionals.

    It only gives the option a rate to be quoted on. So where the day count leaves a period nothing, as 30/360 does from
    the 31st to a coupon on the 1st, actual time stands in: a swap with no annuity would have no rate.
    """
    exercise_dates = redemptions.exercise_dates
    legs = []
    for row, start, elapsed in zip(redemptions.running, exercise_dates.effective, redemptions.elapsed, strict=True):
        rest = note.schedule.live[row:]
        starts = np.append(start, rest.start[1:])
        notionals = (note.notionals * note.accreted[:-1])[row:] * note.survival(starts)
        accruals = np.append(rest.accrual[0] - elapsed, rest.accrual[1:])
        accruals = np.where(accruals > SAME, accruals, rest.end - starts)
        rest = replace(rest, start=starts, accrual=accruals, index_accrual=accruals)
        legs.append((floating_flows(notionals, rest), fixed_flows(notionals * accruals, rest.pay)))
    return ForwardSwaps.of(exercise_dates.times, legs)
