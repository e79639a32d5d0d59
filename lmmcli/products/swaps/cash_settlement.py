"""An option on a swap that is settled in cash, at the par yield."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.products.exercise.dates import ExerciseDates
from lmmcli.products.payoff import ForwardSwaps, PathView
from lmmcli.products.swaps.swap import ResolvedSwap

_NOTABLE = 0.003
"""The share by which the two ways to count a swap's periods must differ, for a deal to be asked which it means."""


def par_yield_lengths(swap: ResolvedSwap) -> Floats:
    """The length of each unpaid period of the fixed leg. Its day count is taken between unadjusted dates."""
    fixed = swap.lead.schedule
    periods = fixed.live
    leg = replace(fixed.leg, accrual_dates="unadjusted", first_business_day=None, last_business_day=None)
    day_count = fixed.market.dates.day_count(leg, fixed.laid_out)
    accruals = np.array(list(map(day_count, periods.unadjusted_start, periods.unadjusted_end)))
    if swap.cash_annuity == "day_count":
        return accruals
    months = np.array(list(map(fixed.clock.years, periods.start_date, periods.end_date)))
    if swap.cash_annuity is None and abs(accruals.sum() - months.sum()) > _NOTABLE * months.sum():
        fixed.warn(
            "cash-annuity-assumed",
            "the par-yield annuity counts each period in whole months, where the fixed leg's day count gives another "
            "amount; give `cash_annuity: day_count` to settle the coupons as they accrue, or `cash_annuity: months`",
        )
    return months


@dataclass(frozen=True, eq=False)
class ParYieldAnnuity:
    """The fixed leg discounted at the swap rate itself, and paid as the swap starts. It has a row for each date.

    It is the sum over periods i of notional[i] * length[i] / product over k <= i of (1 + length[k] * swap rate).
    """

    swaps: ForwardSwaps
    settlement: BondSums
    lengths: Floats  # [period, date, 1] in years; zero after a swap's last period
    notionals: Floats  # [period, date, 1]

    @staticmethod
    def of(
        swaps: Sequence[ResolvedSwap], exercise_dates: ExerciseDates, market_swaps: ForwardSwaps
    ) -> "ParYieldAnnuity":
        """The annuities of `swaps`, which has the swap that each date enters."""
        most_periods = max(len(swap.lead.schedule.live) for swap in swaps)
        lengths = np.zeros((most_periods, len(swaps), 1))
        notionals = np.zeros_like(lengths)
        by_swap = {swap: par_yield_lengths(swap) for swap in dict.fromkeys(swaps)}  # co-terminal dates share one
        for date, (swap, entry) in enumerate(zip(swaps, exercise_dates.dates, strict=True)):
            entered = swap.lead.since(entry)
            own = by_swap[swap][entered]
            lengths[: len(own), date, 0] = own
            notionals[: len(own), date, 0] = swap.lead.notionals[entered]
        settlement = BondSums.single(exercise_dates.times, exercise_dates.effective)
        return ParYieldAnnuity(swaps=market_swaps, settlement=settlement, lengths=lengths, notionals=notionals)

    @property
    def times(self) -> Floats:
        return self.swaps.times

    def values(self, view: PathView) -> Floats:
        rate = self.swaps.values(view)
        annuity = 0.0 * rate
        for length, notional in zip(self.lengths[::-1], self.notionals[::-1], strict=True):
            annuity = (annuity + length * notional) / (1.0 + length * rate)
        return annuity * view(self.settlement)


@dataclass(frozen=True, eq=False)
class CashSettled:
    """The swap's gain as a rate, paid on the par-yield annuity, less the fee. If `optional`, where that is positive."""

    worth: BondSums  # of each date's swap
    annuity: ParYieldAnnuity
    fees: Floats  # [date, 1]
    optional: bool

    @property
    def times(self) -> Floats:
        return self.worth.times

    def values(self, view: PathView) -> Floats:
        cash = view(self.worth) / view(self.annuity.swaps.annuity) * self.annuity.values(view)
        gain = cash - self.fees * view(self.annuity.settlement)
        return np.maximum(gain, 0.0) if self.optional else gain
