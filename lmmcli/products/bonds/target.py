"""The target redemption note."""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.products.bonds.notes import ResolvedNote
from lmmcli.products.legs import Paid, unpaid_rates
from lmmcli.products.payoff import ForwardPath, PathView
from lmmcli.products.product import CashFlows, Product, expired
from lmmcli.products.rates.coupons import Coupon, Fixed, jump


@dataclass(frozen=True, eq=False)
class TargetRedemption:
    """What a unit of notional pays in each period: coupons until they sum to the target, and with the last, par."""

    coupon: Coupon | Fixed
    accruals: Floats
    target: float
    guaranteed: bool

    @property
    def times(self) -> Floats:
        return np.maximum.accumulate(self.coupon.times)

    def values(self, view: PathView) -> Floats:
        coupons = self.accruals * self.coupon.values(view)
        known = np.asarray(self.times <= 0) | isinstance(self.coupon, Fixed)
        short = self.target + 0.0 * coupons[0]  # [path]: the target less the coupons so far
        alive = 1.0 + 0.0 * coupons[0]
        paid = []
        for row in range(len(self.accruals)):
            final = row == len(self.accruals) - 1
            left = np.maximum(short, 0.0)
            coupon = left if final and self.guaranteed else np.minimum(coupons[row], left)
            short = short - coupons[row]
            going_on = 0.0 if final else jump(view, short, known[row])
            paid.append(alive * (coupon + 1.0 - going_on))
            alive = alive * going_on
        return np.stack(paid)

    def memory(self, view: PathView) -> list[Floats]:
        """What is left of the target after each period, which is zero once it is met; then the coupon's memory."""
        left = self.target - np.cumsum(self.accruals * self.coupon.values(view), axis=0)
        is_alive = np.minimum.accumulate(left, axis=0) > 1e-12
        return [left * is_alive, *(self.coupon.memory(view) if isinstance(self.coupon, Coupon) else [])]


def target_redemption(note: ResolvedNote, target: float, guaranteed: bool) -> Product:
    schedule = note.schedule
    live = schedule.live
    if not len(live):
        return expired()
    coupon = note.make_coupon(schedule.past_too)
    if isinstance(coupon, Fixed) and coupon.deferred is not None:
        raise Invalid("a zero coupon pays nothing towards a target; use another coupon", "coupon", code="not-supported")
    every_payment = TargetRedemption(
        coupon, accruals=schedule.whole.accrual[:, None], target=target, guaranteed=guaranteed
    )
    payments = unpaid_rates(every_payment, schedule)
    bonds = BondSums.single(payments.times, live.pay, note.notionals * note.survival(live.pay))
    facts = note.facts()
    if facts.get("accrued_interest"):
        facts["accrued_interest"] = _within_target(facts["accrued_interest"], note, coupon, target)
    return Product(
        [CashFlows(schedule.labels("payment"), Paid(payments, bonds), live.pay)],
        facts=facts,
        legs=note.statements(),
        credit_spread=note.credit_spread,
    )


def _within_target(accrued_interest: float, note: ResolvedNote, coupon: Coupon | Fixed, target: float) -> float:
    """The accrued interest, cut to what is left of the target."""
    periods = note.schedule.whole
    rates = coupon.values(ForwardPath(note.schedule.market.curves))[:, 0]
    totals_paid = np.append(0.0, np.cumsum((rates * periods.accrual)[periods.pay <= note.settlement_time]))
    if totals_paid.max() >= target:
        return 0.0
    return min(accrued_interest, float(note.notionals[0] * (target - totals_paid[-1])))
