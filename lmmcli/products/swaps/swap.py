"""Swaps: any legs, each paid or received."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums, BondTerms
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.legs import MakeCoupon, cms_terms, coupons_today, is_linear, plain_index
from lmmcli.products.payoff import ForwardSwaps
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.coupons import Fixed, Geared
from lmmcli.products.rates.floating import floating_coupon
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.products.rates.phases import in_phases
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Direction, Side
from lmmcli.products.statement import LegStatement
from lmmcli.products.swaps.swap_leg import SwapLeg

_LONGEST_FIXING_LAG = 30  # business days


def fixed_at(strike: ByDate) -> MakeCoupon:
    return partial(Fixed.of, rates=strike, key="strike")


def index_plus(spread: ByDate, in_arrears: bool = False) -> MakeCoupon:
    def make(schedule: Schedule) -> Geared:
        return floating_coupon(schedule, schedule.column(spread, "spread"), in_arrears=in_arrears)

    return partial(in_phases, make)


CashAnnuity = Literal["months", "day_count"]
"""How a par-yield annuity counts a period: in whole months, or in the fixed leg's day count."""


@dataclass(frozen=True, eq=False)
class ResolvedSwap:
    """Legs, of which one leads: exercise dates, fees and tenors follow it. Values are to the holder.

    A vanilla swap is a fixed leg, which leads, against the index plus a spread on the same notional. Only that has
    a swap rate, so only that has a Black price as an option.
    """

    legs: Sequence[SwapLeg]
    lead_place: int = 0
    cash_annuity: CashAnnuity | None = None  # where an option on it is settled at the par yield, and says

    @staticmethod
    def against_index(
        coupons: Schedule, floating: Schedule, *, notional: ByDate, side: Side, index: MakeCoupon
    ) -> "ResolvedSwap":
        """A swap of two legs on one notional, in which a payer receives the index and pays a rate of zero."""
        direction = Direction.PAY if side is Side.PAYER else Direction.RECEIVE
        coupon_leg = SwapLeg(
            name="fixed",
            schedule=coupons.in_step_with(floating).while_outstanding(notional),
            notional=notional,
            make_coupon=fixed_at(0.0),
            direction=direction,
        )
        index_leg = SwapLeg(
            name="floating",
            schedule=floating.in_step_with(coupons).while_outstanding(notional),
            notional=notional,
            make_coupon=index,
            direction=direction.opposite,
        )
        return ResolvedSwap([coupon_leg, index_leg])

    @staticmethod
    def of_legs(legs: Sequence[SwapLeg], is_held: bool = True) -> "ResolvedSwap":
        """A swap of any legs. Unless it is vanilla, the longest leads; or of several, that with the fewest periods.

        One that is not yet held is judged by the periods that cannot have fixed, so that it needs no fixings.
        """
        clock = legs[0].schedule.clock
        judged = legs if is_held else [leg.entered_on(clock.add_days(clock.today, _LONGEST_FIXING_LAG)) for leg in legs]
        swaps = [ResolvedSwap(legs, place) for place in range(len(legs))]

        def rank(swap: ResolvedSwap) -> tuple[bool, float, int]:
            periods = swap.lead.schedule.whole
            return ResolvedSwap(judged, swap.lead_place).is_vanilla, periods.unadjusted_end[-1], -len(periods)

        return max(swaps, key=rank)

    @property
    def lead(self) -> SwapLeg:
        return self.legs[self.lead_place]

    @property
    def floating(self) -> SwapLeg:
        """The other leg of two."""
        return self.legs[1 - self.lead_place]

    @property
    def side(self) -> Side:
        return Side.PAYER if self.lead.direction is Direction.PAY else Side.RECEIVER

    @property
    def start(self) -> float:
        """The day on which its first period starts."""
        return min(float(leg.schedule.whole.start_date[0]) for leg in self.legs)

    @cached_property
    def is_vanilla(self) -> bool:
        if len(self.legs) != 2 or not isinstance(self.lead.coupon, Fixed):
            return False
        coupon = self.floating.coupon
        if not isinstance(coupon, Geared) or plain_index(coupon) is None or np.any(np.asarray(coupon.gearing) != 1):
            return False
        fixed_dates, floating_dates = (leg.schedule.laid_out for leg in (self.lead, self.floating))
        clock = self.lead.schedule.clock
        same_span = all(
            abs(clock.adjust(fixed_dates[end]) - clock.adjust(floating_dates[end])) < SAME for end in (0, -1)
        )
        return (
            same_span
            and self.lead.notional == self.floating.notional
            and self.lead.direction != self.floating.direction
        )

    @property
    def is_linear(self) -> bool:
        return all(is_linear(leg.coupon) for leg in self.legs)

    @property
    def is_entered_as_bonds(self) -> bool:
        """Whether an option takes it at its value on the curve. That is exact if it is linear.

        A vanilla swap is taken so too, for the sake of its Black price, unless it is set in arrears.
        """
        if self.is_linear or not self.is_vanilla:
            return self.is_linear
        index = plain_index(self.floating.coupon)
        return not isinstance(index, IndexRate) or index.pays_at_its_end

    @property
    def is_bullet(self) -> bool:
        """Whether one notional earns interest throughout."""
        return len(np.unique(self._accreting.floating.notionals)) <= 1

    def paying(self, coupon: MakeCoupon, name: str = "fixed") -> "ResolvedSwap":
        """The same swap with another coupon on the lead leg."""
        legs = [replace(leg, make_coupon=coupon, name=name) if leg is self.lead else leg for leg in self.legs]
        return replace(self, legs=legs)

    def entered_on(self, entry: float) -> "ResolvedSwap":
        return replace(self, legs=[leg.entered_on(entry) for leg in self.legs])

    @cached_property
    def _accreting(self) -> "ResolvedSwap":
        """The swap whose rate decides an option on this one: a zero-coupon leg's interest joins the notional."""
        if not self.lead.rolled_up:
            return self
        legs = [replace(leg, accretion=self.lead.rolled_up_by) for leg in self.paying(fixed_at(0.0)).legs]
        return replace(self, legs=legs)

    def legs_from(self, entry: float) -> tuple[BondTerms, BondTerms]:
        """A floating leg, without its spread, and an annuity, from `entry` on: an option's rate is their ratio."""
        if not self.is_vanilla or not self.floating.since(entry).any():
            return self.lead.market_swap_from(entry)
        return self._accreting.floating.index_from(entry), self._accreting.lead.annuity_from(entry)

    def worth_from(self, entry: float) -> BondTerms:
        """The bonds that the periods from `entry` on are worth, where every coupon is fixed or on a plain index."""
        others = [leg for leg in self.legs if leg is not self.lead]
        return reduce(add, (leg.worth_from(entry) for leg in (*others, self.lead)))

    def swaps(self, times: Floats, entries: Sequence[float]) -> ForwardSwaps:
        return ForwardSwaps.of(times, [self.legs_from(entry) for entry in entries], self.is_vanilla and self.is_bullet)

    def par_rate(self) -> float:
        """The fixed rate at which what is left of a vanilla swap is worth nothing, at today's forward rates."""
        fixed = self.lead
        floating = self.floating
        curves = fixed.schedule.market.curves
        annuity = float(fixed.sizes @ curves.discount.discount(fixed.schedule.live.pay))
        if annuity <= 0:
            raise Invalid("nothing is left of this swap to be at the money; give a rate", "strike")
        return float(coupons_today(floating.coupon, floating.schedule, floating.sizes).today(curves).sum() / annuity)

    def today(self) -> list[tuple[list[str], BondSums]]:
        """A linear swap's flows as labelled sums of bonds, in the order of `flows`."""
        return [part for leg in self.legs for part in leg.today()]

    def flows(self, late: bool = False) -> list[CashFlows]:
        return [part for leg in self.legs for part in leg.flows(late)]

    def tenors(self, entries: Floats) -> Floats:
        schedule = self.lead.schedule
        return np.array([schedule.clock.years(day, schedule.whole.end_date[-1]) for day in entries])

    def statements(self) -> list[LegStatement]:
        return [part for leg in self.legs for part in leg.statement().by_phase(leg.schedule)]


def plain_swap(swap: ResolvedSwap) -> Product:
    if not any(len(leg.schedule.live) for leg in swap.legs):
        return expired()
    flows = swap.flows()
    form = LinearTerms([bonds for _, bonds in swap.today()]) if swap.is_linear else cms_terms(flows)
    return Product(flows, closed_form=form, legs=swap.statements())
