"""One leg of a swap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.errors import Key, at_key
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows, floating_flows
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.legs import MakeCoupon, coupon_flows, coupons_today, plain_index
from lmmcli.products.product import CashFlows
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Direction
from lmmcli.products.statement import LegStatement


@dataclass(frozen=True, eq=False)
class SwapLeg:
    """A coupon on a notional, paid or received. Arrays are [unpaid period], and values are to the swap's holder.

    An `entry` is a day from which on the periods are entered or cancelled: those that start on it or later.
    """

    name: str  # in the labels of its flows
    schedule: Schedule
    notional: ByDate
    make_coupon: MakeCoupon
    direction: Direction
    key: Key = ()  # where the file gives it
    accretion: Callable[[float], float] | None = None  # what is added to the notional of a period that starts on a day

    @cached_property
    def coupon(self) -> Coupon | Fixed:
        with at_key(*self.key):
            return self.make_coupon(self.schedule)

    @cached_property
    def notionals(self) -> Floats:
        with at_key(*self.key):
            notionals = self.schedule.by_period(self.notional, "notional")
        if self.accretion is None:
            return notionals
        return np.asarray(notionals + np.array([self.accretion(day) for day in self.schedule.live.start_date]))

    @property
    def sizes(self) -> Floats:
        """What each period pays for a rate of one."""
        return self.notionals * self.schedule.live.accrual

    def entered_on(self, entry: float) -> "SwapLeg":
        """The leg without its earlier periods, whose fixings are then not asked for."""
        if self.since(entry).all():
            return self
        return replace(self, schedule=replace(self.schedule, entered_on=entry))

    def since(self, entry: float) -> Bools:
        return np.asarray(self.schedule.live.start_date > entry - SAME)

    @cached_property
    def rolled_up(self) -> float:
        """The interest that a zero-coupon leg pays at its end, and zero for any other leg."""
        return self.rolled_up_by(np.inf)

    def rolled_up_by(self, day: float) -> float:
        """The interest that has rolled up in the periods that have ended by a day."""
        deferred = self.coupon.deferred if isinstance(self.coupon, Fixed) else None
        if deferred is None or not len(self.notionals):
            return 0.0
        ended = int(np.searchsorted(self.schedule.whole.end_date, day + SAME))
        return float(self.notionals[-1] * deferred[ended - 1]) if ended else 0.0

    def owed_on(self, entry: float) -> float:
        """The rolled-up interest that is settled if the periods from `entry` on are cancelled."""
        if not self.rolled_up or not self.since(entry).any():
            return 0.0
        return self.direction * self.rolled_up_by(self.schedule.live.start_date[self.since(entry)][0])

    @cached_property
    def _coupons_today(self) -> BondSums:
        return coupons_today(self.coupon, self.schedule, self.direction * self.sizes)

    def _final_payment(self, time: float) -> list[tuple[list[str], BondSums]]:
        """A zero-coupon leg's one payment, observed at a time."""
        if not self.rolled_up:
            return []
        bond = BondSums.single(np.array([time]), self.schedule.live.pay[-1], self.direction * self.rolled_up)
        return [(self.schedule.labels("rolled-up interest")[-1:], bond)]

    def today(self) -> list[tuple[list[str], BondSums]]:
        """The leg's flows as labelled sums of bonds. The coupon must be linear."""
        return [(self.schedule.labels(self.name), self._coupons_today), *self._final_payment(0.0)]

    def flows(self, late: bool) -> list[CashFlows]:
        coupons = coupon_flows(self.coupon, self.schedule, self.direction * self.notionals, self.name, late)
        end = max(float(self.schedule.whole.end[-1]), 0.0)
        return [coupons, *(CashFlows.of_bonds(labels, bond) for labels, bond in self._final_payment(end))]

    def earned_before(self, entry: float) -> Bools:
        """Which rows of `flows` are still paid if the periods from `entry` on are cancelled."""
        earned = ~self.since(entry)
        return np.append(earned, earned.all()) if self.rolled_up else earned

    def worth_from(self, entry: float) -> BondTerms:
        """The periods from `entry` on, as bonds. The coupon must be fixed, or the index plus a spread."""
        bonds = self._coupons_today
        worth = bonds.terms[self.since(entry)[bonds.row]]
        if not self.rolled_up:
            return worth
        amounts = np.array([-self.owed_on(entry), self.direction * self.rolled_up])
        return worth + fixed_flows(amounts, np.array([self.schedule.clock.time(entry), self.schedule.live.pay[-1]]))

    @cached_property
    def _index_today(self) -> BondSums:
        index = plain_index(self.coupon)
        assert index is not None
        return index.today(self.sizes, 0.0)

    def index_from(self, entry: float) -> BondTerms:
        """The bonds that the leg's index is worth from `entry` on, received with no spread."""
        terms = self._index_today.terms[self.since(entry)[self._index_today.row]]
        return terms if terms.amount.any() else self.market_swap_from(entry)[0]

    @cached_property
    def _annuity(self) -> BondTerms:
        return fixed_flows(self.sizes, self.schedule.live.pay)

    def annuity_from(self, entry: float) -> BondTerms:
        terms = self._annuity[self.since(entry)]
        return terms if terms.amount.any() else self.market_swap_from(entry)[1]

    def market_swap_from(self, entry: float) -> tuple[BondTerms, BondTerms]:
        """The market's index and an annuity, on this leg's dates and notionals and in the index's day count.

        They give an option a rate to be quoted on where the swap's own legs give none: if its coupons are structured,
        or if its day count leaves it nothing, as 30/360 does from the 30th to the 31st.
        """
        periods = self.schedule.live[self.since(entry)]
        notionals = self.notionals[self.since(entry)]
        floating = floating_flows(notionals, replace(periods, accrual=periods.index_accrual))
        return floating, fixed_flows(notionals * periods.index_accrual, periods.pay)

    def statement(self) -> LegStatement:
        return LegStatement.of(self.name, self.schedule, self.coupon, self.direction * self.notionals)
