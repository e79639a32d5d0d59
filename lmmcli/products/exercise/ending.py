"""What is left of a leg once an exercise has ended it, and what that exercise pays."""

from dataclasses import replace

import numpy as np

from lmmcli.market.curves.bonds import BondSums, Correction
from lmmcli.market.dates.clock import SAME
from lmmcli.products.closed_form_terms import CmsTerms, LinearTerms
from lmmcli.products.exercise.dates import ExerciseDates
from lmmcli.products.exercise.rights import check_known_by
from lmmcli.products.legs import MakeCoupon
from lmmcli.products.product import CashFlows, Product
from lmmcli.products.rates.coupons import Fixed
from lmmcli.products.schedule import Schedule


def started_before(schedule: Schedule, day: float) -> Schedule:
    return replace(schedule, whole=schedule.whole[schedule.whole.start_date < day - SAME])


def cut_short(schedule: Schedule, make_coupon: MakeCoupon, day: float, pay_day: float) -> Schedule:
    """The leg up to a day. A period that is running then is paid on `pay_day`, for its days so far.

    A rate that builds up stops on that day too. Any other is that of the whole period.
    """
    schedule = started_before(schedule, day)
    whole = schedule.whole
    if not len(whole) or whole.end_date[-1] < day + SAME:
        return schedule
    paid_early = replace(
        whole,
        accrual=schedule.accrued(whole, np.full(len(whole), day)),
        pay_date=np.append(whole.pay_date[:-1], pay_day),
        pay=np.append(whole.pay[:-1], schedule.clock.time(pay_day)),
    )
    schedule = replace(schedule, whole=paid_early, is_cut=True)
    if not len(schedule.live):
        return schedule.cut(paid_early, day)
    coupon = make_coupon(schedule)
    if isinstance(coupon, Fixed) or (coupon.builds_up and not coupon.remembers):
        return schedule.cut(paid_early, day)
    check_known_by(schedule, coupon.times[-1:], np.array([day]), np.maximum(paid_early.pay[-1:], 0.0))
    return schedule


def with_payment(
    product: Product, taken: ExerciseDates, amount: float, paid_through: float, times: Correction | None = None
) -> Product:
    """The product with the amount that its exercise pays to the holder, unless paid; perhaps `times` a factor."""
    if not amount or taken.effective[0] <= paid_through:
        return product
    bonds = BondSums.single(np.zeros(1), taken.effective, amount)
    if times is not None:
        bonds = replace(bonds, terms=bonds.terms.corrected([times]))
    form = product.closed_form
    match form:
        case LinearTerms():
            form = LinearTerms([*form.bonds, bonds])
        case CmsTerms():
            form = CmsTerms([*form.parts, bonds])
        case _:
            form = None
    flows = [part for part in product.flows if part.labels]
    return replace(product, flows=[*flows, CashFlows.of_bonds(taken.named("exercise"), bonds)], closed_form=form)
