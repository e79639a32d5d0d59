"""A note's settlement date, and its figures on that date."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import ExchangeRate, Observable
from lmmcli.products.bonds.notes import ResolvedNote
from lmmcli.products.bonds.redeemable import Redemptions
from lmmcli.products.bonds.yields import yields_at
from lmmcli.products.legs import plain_index
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.product import BondQuote, Product
from lmmcli.products.rates.coupons import Fixed
from lmmcli.products.rates.phases import coupons_of
from lmmcli.products.schedule import Schedule


def settlement_day(schedule: Schedule, lag: int) -> float:
    """The day that is `lag` payment days from today, or the note's start if that is later."""
    clock = schedule.payment_clock
    return max(clock.add_days(clock.today, lag), float(schedule.whole.start_date[0]))


def quoted(
    product: Product,
    note: ResolvedNote,
    *,
    market_price: float | None,
    fx_spot: float,
    has_yield: bool,
    calls: Redemptions | None,
) -> Product:
    """The note's product with its `BondQuote`. `calls` are the issuer's, without the credit spread."""
    schedule = note.schedule
    live = schedule.live
    time = note.settlement_time
    bought = np.flatnonzero(live.pay > time + SAME)
    date = schedule.clock.label(note.settles)
    if not len(bought):
        if len(live) or market_price is not None:
            schedule.warn(
                "repaid-before-settlement",
                f"the note is repaid by its settlement date, {date}, so it has no clean price and no yield",
            )
        return replace(product, facts={})
    accrued_interest = product.facts.get("accrued_interest", 0.0)
    outstanding = float(note.notionals[bought[0]])
    yields = None
    if market_price is not None and has_yield and _has_set_coupons(note):
        yields = yields_at(note, market_price * outstanding + accrued_interest, calls)
    quote = BondQuote(
        date=date,
        discount=float(schedule.market.curves.discount.discount(time) * note.survival(np.array(time))),
        credit_spread=float(-np.log(note.survival(live.pay[-1:]))[0] / live.pay[-1]),
        paid_before=_paid_by(product, time, _NextFewDays(schedule.market.curves, fx_spot)),
        accrued_interest=accrued_interest,
        outstanding=outstanding,
        years_left=float(live.pay[-1] - time),
        market_price=market_price,
        yields=yields,
    )
    return replace(product, bond_quote=quote)


def _has_set_coupons(note: ResolvedNote) -> bool:
    """Whether the coupon is fixed, or the index plus a spread. A yield would leave out any other's options."""
    return all(isinstance(coupon, Fixed) or plain_index(coupon) is not None for coupon in coupons_of(note.coupon))


@dataclass(frozen=True)
class _NextFewDays(ForwardPath):
    """The path up to settlement, whose flows have all but fixed: forwards come true, and the exchange rate stays."""

    fx_spot: float

    def __call__(self, observable: Observable) -> Floats:
        if isinstance(observable, ExchangeRate):
            return np.full((len(observable.times), 1), self.fx_spot)
        return super().__call__(observable)


def _paid_by(product: Product, time: float, view: _NextFewDays) -> float:
    """Today's value of the flows that are paid by a time, before which no exercise takes effect."""
    paid = ~product.unpaid_at(time)
    return float(product.values(view)[paid].sum()) if paid.any() else 0.0
