"""What an option on a swap becomes once it is exercised: the swap entered, its cash settlement, or its last coupons."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums, fixed_flows
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.market import Market
from lmmcli.products.exercise.dates import ExerciseDates, ExerciseTerms
from lmmcli.products.exercise.ending import cut_short, started_before, with_payment
from lmmcli.products.payoff import ForwardPath, Observation, PathQuantity
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.coupons import Fixed, Geared
from lmmcli.products.rates.leg_index import LegIndex
from lmmcli.products.signs import Owner
from lmmcli.products.swaps.cash_settlement import CashSettled, ParYieldAnnuity, par_yield_lengths
from lmmcli.products.swaps.swap import ResolvedSwap, plain_swap
from lmmcli.products.swaps.swap_exercise import swap_fees
from lmmcli.products.swaps.swap_leg import SwapLeg


def entered(swap: ResolvedSwap, taken: ExerciseDates, exercise: ExerciseTerms) -> Product:
    """An option to enter a swap, exercised on the one date of `taken`."""
    (day,) = taken.dates
    swap = swap.entered_on(day)
    paid_through = swap.lead.schedule.market.paid_through
    is_paid = taken.effective[0] <= paid_through
    if exercise.settlement == "physical":
        owed = 0.0 if is_paid else sum(leg.owed_on(day) for leg in swap.legs) + _fee(swap, taken, exercise)
        return with_payment(plain_swap(swap), taken, -owed, paid_through)
    if is_paid:
        return expired()
    fee = _fee(swap, taken, exercise)
    amount = exercise.settlement_amount
    if amount is not None:
        return with_payment(expired(), taken, amount - fee, paid_through)
    market = swap.lead.schedule.market
    swap = _without_index_fixings(swap)
    if not swap.is_entered_as_bonds or (exercise.settlement == "cash" and not swap.is_vanilla):
        raise Invalid("no rate gives the cash that these legs settle for; give it", "settlement_amount")
    if (rate := _settlement_rate(swap, taken, exercise, market)) is not None:
        cash = _CashAtFixing.of(rate, swap, float(taken.effective[0]), exercise.settlement, fee)
        return with_payment(expired(), taken, 1.0, paid_through, times=cash)
    return _still_to_fix(swap, taken, exercise.settlement, fee)


def _without_index_fixings(swap: ResolvedSwap) -> ResolvedSwap:
    """A swap that is settled in cash never runs, so no past fixing of its index is needed."""
    market = swap.lead.schedule.market
    stand_in = market.fixings.stand_in or (lambda series, day: 0.0)
    lenient = market.with_fixings(lambda fixings: replace(fixings, stand_in=stand_in, asked=None))
    return replace(swap, legs=[replace(leg, schedule=replace(leg.schedule, market=lenient)) for leg in swap.legs])


def _fee(swap: ResolvedSwap, taken: ExerciseDates, exercise: ExerciseTerms) -> float:
    return float(swap_fees(swap, exercise, taken.dates)[0])


def _still_to_fix(swap: ResolvedSwap, taken: ExerciseDates, settlement: str, fee: float) -> Product:
    """A cash settlement whose rate is set today or later."""
    (day,) = taken.dates
    worth = swap.worth_from(day)
    cash: PathQuantity = Observation(BondSums.sums(taken.times, [worth - fixed_flows(fee, taken.effective)]))
    if settlement == "cash":
        annuity = ParYieldAnnuity.of([swap], taken, swap.swaps(taken.times, [day]))
        cash = CashSettled(BondSums.sums(taken.times, [worth]), annuity, fees=np.array([[fee]]), optional=False)
    return Product([CashFlows(taken.named("exercise"), cash, taken.effective)])


def _settlement_rate(swap: ResolvedSwap, taken: ExerciseDates, exercise: ExerciseTerms, market: Market) -> float | None:
    """The market's swap rate on the day of the decision, or None if that is still to fix."""
    (day,) = taken.dates
    (decided,) = taken.decided
    tenor = Tenor(round(12 * swap.tenors(taken.dates)[0]))
    if _is_the_markets_swap(swap, day, tenor):
        fixings = market.swap_rates_fixed(tenor)
        return replace(fixings, where=f"{fixings.where}, or give `settlement_amount`").known(decided)
    if market.clock.time(decided) >= 0 or exercise.record.is_supposed:
        return None
    raise Invalid(
        f"the cash was set on {market.clock.label(decided)} from a swap that is not the market's standard one, so no "
        "fixing gives it; give `settlement_amount`",
        code="missing-fixing",
    )


def _is_the_markets_swap(swap: ResolvedSwap, day: float, tenor: Tenor) -> bool:
    """Whether its rate is the one that is published for this tenor, but for a few days at its end."""
    schedule = swap.lead.schedule
    dates = schedule.market.dates
    if not swap.is_vanilla or swap.lead.rolled_up or not swap.is_bullet or not tenor.months:
        return False
    usual = dates.fixed_leg(Leg())
    theirs = dates.lay_out(day, dates.clock.add(day, tenor), usual)
    ours = schedule.live
    if len(ours) != len(theirs) or np.abs(ours.end - theirs.end).max() > 7.5 / 365:
        return False
    in_their_day_count = list(map(dates.day_count(usual, schedule.points), ours.start_date, ours.end_date))
    is_on_the_index = LegIndex(swap.floating.schedule).curve is None
    return is_on_the_index and abs(sum(in_their_day_count) / ours.accrual.sum() - 1) < 1e-3


@dataclass(frozen=True, eq=False)
class _CashAtFixing:
    """(rate - strike) * annuity to a payer, less the fee. The annuity is at the par yield, or on the discount curve.

    The strike is the rate at which the swap is worth nothing, so it has any steps and any spread in it.
    """

    gain: BondSums  # the swap if its rate were the fixing
    annuity: BondSums
    par_yield_annuity: float | None
    paid_at: float
    fee: float

    @staticmethod
    def of(rate: float, swap: ResolvedSwap, paid_at: float, settlement: str, fee: float) -> "_CashAtFixing":
        fixed, floating = swap.lead, swap.floating
        assert isinstance(fixed.coupon, Fixed) and isinstance(floating.coupon, Geared)
        periods = fixed.schedule.live
        ago = min(paid_at, 0.0)  # the curve of a day that has passed is taken to be today's
        annuity = fixed_flows(fixed.sizes, periods.pay - ago)
        coupons = fixed_flows(fixed.sizes * (rate - fixed.coupon.rates[:, 0]), periods.pay - ago)
        spreads = fixed_flows(floating.sizes * floating.coupon.spread[:, 0], floating.schedule.live.pay - ago)
        at_par_yield = None
        if settlement == "cash":
            lengths = par_yield_lengths(swap)
            at_par_yield = float(fixed.notionals @ (lengths / np.cumprod(1 + lengths * rate)))
        return _CashAtFixing(
            gain=BondSums.sums(np.zeros(1), [(coupons + spreads) * swap.side]),
            annuity=BondSums.sums(np.zeros(1), [annuity]),
            par_yield_annuity=at_par_yield,
            paid_at=paid_at - ago,
            fee=fee,
        )

    def __call__(self, curves: Curves) -> float:
        gain = self.gain.today(curves).item()
        if self.par_yield_annuity is None:
            return gain / float(curves.discount.discount(self.paid_at)) - self.fee
        return gain / self.annuity.today(curves).item() * self.par_yield_annuity - self.fee


def cancelled(
    swap: ResolvedSwap, taken: ExerciseDates, exercise: ExerciseTerms, owner: Owner, point: float | None = None
) -> Product:
    """A swap that ends on the one date of `taken`. Give the unadjusted `point` if that may be inside a period."""
    (day,) = taken.dates
    owed = 0.0
    legs = []
    for leg in swap.legs:
        ended = _up_to(leg, day, point)
        if not len(ended.schedule.live):
            continue
        if ended.rolled_up and leg.since(day).any():  # its interest so far is paid with the exercise
            owed += leg.owed_on(day)
        else:
            legs.append(ended)
    schedule = swap.lead.schedule
    if point is None:
        fee = _fee(swap, taken, exercise)
    else:
        notionals = schedule.values_on(swap.lead.notional, "notional", taken.dates)
        fee = float(exercise.fees(schedule, taken.dates, notionals)[0])
    return with_payment(plain_swap(ResolvedSwap(legs)), taken, owed - owner * fee, schedule.market.paid_through)


def side_in_the_money(payer: Product, receiver: Product, curves: Curves) -> Product:
    """An exercised straddle: whichever of its two sides is worth more on today's curves."""
    return max(payer, receiver, key=lambda side: float(side.values(ForwardPath(curves)).sum()))


def _up_to(leg: SwapLeg, day: float, point: float | None) -> SwapLeg:
    schedule = leg.schedule
    if point is None:
        return replace(leg, schedule=started_before(schedule, day))
    day = schedule.clock.adjust(point)
    (pay_day,) = schedule.market.dates.spans([schedule.points[0]], [day], schedule.leg).pay_date
    return replace(leg, schedule=cut_short(schedule, leg.make_coupon, day, pay_day))
