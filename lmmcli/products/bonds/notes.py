"""Notes: coupons and principal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows
from lmmcli.market.dates.schedule import ByDate
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.formula.ending import Contingent, Ending, Surviving
from lmmcli.products.legs import MakeCoupon, cms_terms, coupon_flows, coupons_today, is_linear, unpaid_rates
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.product import CashFlows, CreditSpread, Product, ShownTerms, expired, survival
from lmmcli.products.rates.coupons import Coupon, Fixed
from lmmcli.products.schedule import Schedule
from lmmcli.products.statement import LegStatement


@dataclass(frozen=True, eq=False)
class ResolvedNote:
    """A leg of coupons and its principal. A fall in the notional is repaid as the period before it ends.

    Arrays are [unpaid period].
    """

    schedule: Schedule
    notional: ByDate
    make_coupon: MakeCoupon
    credit_spread: CreditSpread = 0.0
    redemption: float = 1.0
    settlement: float | None = None  # the day on which a trade of today settles, where the deal says
    ending: Ending | None = None  # its `make_coupon` must then be `surviving`

    @property
    def settles(self) -> float:
        return self.schedule.clock.today if self.settlement is None else self.settlement

    @property
    def settlement_time(self) -> float:
        return self.schedule.clock.time(self.settles)

    @cached_property
    def coupon(self) -> Coupon | Fixed:
        return self.make_coupon(self.schedule)

    @cached_property
    def notionals(self) -> Floats:
        return self.schedule.by_period(self.notional, "notional", self.schedule.live)

    def survival(self, times: Floats) -> Floats:
        """The further discount for the issuer's credit, exp(-spread * time)."""
        return survival(self.credit_spread, times)

    @cached_property
    def accreted(self) -> Floats:
        """What a unit of notional has grown to as each period starts, and at the end."""
        count = len(self.notionals) + 1
        if isinstance(self.coupon, Fixed) and self.coupon.deferred is not None:
            return np.append(1.0, 1 + self.coupon.deferred)[-count:]
        return np.ones(count)

    @cached_property
    def repaid(self) -> Floats:
        """The principal that comes with each period."""
        redeemed = self.notionals[-1] * self.accreted[-1] * self.redemption
        return np.append(-np.diff(self.notionals), redeemed)

    @cached_property
    def principal(self) -> BondTerms:
        pay = self.schedule.live.pay
        return fixed_flows(self.repaid * self.survival(pay), pay)

    @property
    def repaying(self) -> Ints:
        """The periods with which any principal is repaid."""
        return np.arange(len(self.notionals)) if self.ending else np.flatnonzero(self.principal.amount)

    def repayments(self, late: bool) -> tuple[list[str], BondSums]:
        """The principal's labels and bonds, observed today; or if `late` as their periods end, after any exercise."""
        live = self.schedule.live
        rows = self.repaying
        labels = self.schedule.labels("principal")
        times = np.maximum(live.end[rows], 0.0) if late else np.zeros(len(rows))
        return [labels[row] for row in rows], BondSums.single(times, live.pay[rows], self.principal.amount[rows])

    def coupons_today(self) -> BondSums | None:
        """The coupons as bonds, where they are linear in rates."""
        live = self.schedule.live
        if not is_linear(self.coupon):
            return None
        return coupons_today(self.coupon, self.schedule, self.notionals * live.accrual * self.survival(live.pay))

    def elapsed(self, rows: Ints, days: Floats) -> Floats:
        """The accrual from the start of each of these periods to its day."""
        return self.schedule.accrued(self.schedule.live[rows], days)

    def accrued_interest(self) -> float | None:
        """The interest that is earned and unpaid on the settlement date. A rate still to be set takes its forward."""
        schedule = self.schedule
        coupon = self.coupon
        day = self.settles
        time = self.settlement_time
        running = np.flatnonzero((schedule.live.start < time) & (schedule.live.pay > time))
        if not len(running):
            return 0.0
        if coupon.builds_up or schedule.phases:
            schedule = schedule.cut(schedule.whole[schedule.whole.start < time], day)
            coupon = self.make_coupon(schedule)
        if isinstance(coupon, Surviving):  # a running period is paid, whatever ends the deal after it
            coupon = coupon.rates
        if isinstance(coupon, Coupon) and not coupon.has_forwards:
            return None  # a coupon set from a later exchange rate has no accrued interest yet
        rates = unpaid_rates(coupon, schedule).values(ForwardPath(schedule.market.curves))[running, 0]
        elapsed = self.elapsed(running, np.full(len(running), day))
        return float(self.notionals[running] * rates @ elapsed)

    def facts(self) -> ShownTerms:
        accrued_interest = self.accrued_interest()
        return {} if accrued_interest is None else {"accrued_interest": accrued_interest}

    def statements(self) -> list[LegStatement]:
        return LegStatement.of("coupon", self.schedule, self.coupon, self.notionals).by_phase(self.schedule)

    def flows(self, late: bool) -> list[CashFlows]:
        labels, principal = self.repayments(late)
        sizes = self.notionals * self.survival(self.schedule.live.pay)
        coupons = coupon_flows(self.coupon, self.schedule, sizes, "coupon", late)
        if self.ending is None:
            return [coupons, CashFlows.of_bonds(labels, principal)]
        live = self.schedule.live
        after, later = self.ending.over_by(live.start), self.ending.over_by(np.minimum(live.end, live.pay))
        repaid = Contingent(self.ending, after, later, self.principal.amount[:, None], on_ending=sizes[:, None])
        return [coupons, repaid.flows(labels, principal.times, live.pay)]


def plain_note(note: ResolvedNote) -> Product:
    if not len(note.schedule.live):
        return expired()
    coupons = note.coupons_today()
    flows = note.flows(late=False)
    form = cms_terms(flows) if coupons is None else LinearTerms([coupons, note.repayments(late=False)[1]])
    return Product(
        flows, closed_form=form, facts=note.facts(), legs=note.statements(), credit_spread=note.credit_spread
    )
