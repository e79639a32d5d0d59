"""Cross-currency swaps. All values are in the domestic currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import at_key
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.fx.exchange import Converted
from lmmcli.products.fx.resetting import FxResets, OnNotionals, ResetNotionals
from lmmcli.products.legs import Paid, Picked, coupon_flows, coupons_today, is_linear
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.coupons import Fixed, Geared
from lmmcli.products.schedule import Schedule
from lmmcli.products.signs import Direction
from lmmcli.products.statement import LegStatement


@dataclass(frozen=True)
class PrincipalTerms:
    """Which principals change hands, and when. Both legs share these, so that their principals move together."""

    clock: Clock
    lag: int  # business days
    initial: bool  # at the start
    later: bool  # as the notional changes, and at the end

    def days(self, schedule: Schedule) -> Floats:
        """The day of the exchange for the leg's start, and for the end of each of its periods."""
        return np.array([self.clock.add_days(self.clock.adjust(point), self.lag) for point in schedule.points])

    def due(self, schedule: Schedule) -> Ints:
        """The places among those days of the exchanges still to come."""
        exchanged = np.append(self.initial, np.full(len(schedule.whole), self.later))
        return np.flatnonzero(exchanged & (self.clock.times(self.days(schedule)) > schedule.market.paid_through))


@dataclass(frozen=True, eq=False)
class LegParts:
    """A leg's flows in its own currency; the same as bonds today, where they are; and its periods."""

    flows: Sequence[CashFlows]
    bonds: Sequence[BondSums] | None
    statement: LegStatement


@dataclass(frozen=True, eq=False)
class ResolvedCurrencyLeg:
    """A fixed rate, or one on the currency's index. Whoever receives it has lent its notional."""

    schedule: Schedule
    notional: ByDate | FxResets
    coupon: Geared | Fixed
    direction: Direction

    @property
    def name(self) -> str:
        return "foreign" if self.schedule.is_foreign else "domestic"

    def on_set_notionals(self, notional: ByDate, principal: PrincipalTerms) -> LegParts:
        schedule = self.schedule
        notionals = self.direction * schedule.by_period(notional, "notional")
        coupons = coupon_flows(self.coupon, schedule, notionals, f"{self.name} coupon")
        labels, exchanges = self._exchanges(notional, principal)
        bonds = None
        if is_linear(self.coupon):
            bonds = [coupons_today(self.coupon, schedule, notionals * schedule.live.accrual), exchanges]
        statement = LegStatement.of(self.name, schedule, self.coupon, notionals)
        return LegParts([coupons, CashFlows.of_bonds(labels, exchanges)], bonds, statement)

    def _exchanges(self, notional: ByDate, principal: PrincipalTerms) -> tuple[list[str], BondSums]:
        """The principals still to move. Each date repays the notional of the period before, and lends the next."""
        schedule = self.schedule
        due = principal.due(schedule)
        first = max(int(due.min(initial=len(schedule.whole))) - 1, 0)  # earlier notionals need not be given
        notionals = np.append(np.zeros(first), schedule.by_period(notional, "notional", schedule.whole[first:]))
        repaid = -self.direction * np.diff(notionals, prepend=0.0, append=0.0)
        due = due[repaid[due] != 0]
        days = principal.days(schedule)[due]
        pay = schedule.clock.times(days)
        bonds = BondSums.single(pay, pay, repaid[due], foreign=schedule.is_foreign)
        return [f"{self.name} principal {schedule.clock.label(day)}" for day in days], bonds

    def on_resets(self, resets: FxResets, principal: PrincipalTerms) -> LegParts:
        """The leg with a resetting notional. Each period is a loan: lent as it starts, and repaid as it ends."""
        schedule = self.schedule
        count = len(schedule.whole)
        due = principal.due(schedule)
        lent = due[due < count]
        repaid = due[due > 0] - 1
        unpaid = np.flatnonzero(schedule.whole.pay > schedule.market.paid_through)
        notionals = resets.notionals(schedule, first=int(np.concatenate([lent, repaid, unpaid]).min(initial=count)))
        days = principal.days(schedule)
        units = np.full(len(unpaid), float(self.direction))
        coupons = coupon_flows(self.coupon, schedule, units, f"{self.name} coupon", late=True)
        flows = [
            replace(coupons, worth=OnNotionals(coupons.worth, Picked(notionals, unpaid))),
            self._loans("lent", notionals, lent, days=days[lent], sign=-self.direction),
            self._loans("repaid", notionals, repaid, days=days[repaid + 1], sign=self.direction),
        ]
        statement = LegStatement.of(self.name, schedule, self.coupon, units * notionals.at_forwards[unpaid])
        return LegParts(flows, None, statement)

    def _loans(self, name: str, notionals: ResetNotionals, periods: Ints, *, days: Floats, sign: float) -> CashFlows:
        clock = self.schedule.clock
        pay = clock.times(days)
        bonds = BondSums.single(notionals.times[periods], pay, sign, foreign=self.schedule.is_foreign)
        labels = [f"{self.name} principal {name} {clock.label(day)}" for day in days]
        return CashFlows(labels, Paid(Picked(notionals, periods), bonds), pay)

    def parts(self, principal: PrincipalTerms) -> LegParts:
        if isinstance(self.notional, FxResets):
            return self.on_resets(self.notional, principal)
        with at_key(f"{self.name}_leg"):
            return self.on_set_notionals(self.notional, principal)


def cross_currency_swap(
    domestic: ResolvedCurrencyLeg, foreign: ResolvedCurrencyLeg, principal: PrincipalTerms
) -> Product:
    home = domestic.parts(principal)
    abroad = foreign.parts(principal)
    converted = [replace(part, worth=Converted.of(part.worth)) for part in abroad.flows if part.labels]
    flows = [*(part for part in home.flows if part.labels), *converted]
    if not flows:
        return expired()
    form = None if home.bonds is None or abroad.bonds is None else LinearTerms([*home.bonds, *abroad.bonds])
    return Product(flows, closed_form=form, legs=[home.statement, abroad.statement])
