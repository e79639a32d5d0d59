"""A note's yields at a price, by the street's convention.

    dirty price = sum of amount / (1 + yield / f) ^ (f * years),

with f coupons a year. In the last period, when one payment is left, interest is simple:

    dirty price = amount / (1 + yield * years).

Years are counted from settlement in the note's own day count, to the end of each period and not to its payment.
Coupons that follow the index are taken at today's forward rates.
"""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import SAME
from lmmcli.products.bonds.notes import ResolvedNote
from lmmcli.products.bonds.redeemable import Redemptions
from lmmcli.products.legs import unpaid_rates
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.product import Yields

_MOST_GROWTH = 50.0
"""The logarithm of a discount factor is kept within this, either way."""


def yields_at(note: ResolvedNote, dirty_price: float, calls: Redemptions | None) -> Yields | None:
    """The yields to maturity and to worst; or None, if the day count leaves no time before the note is repaid."""
    schedule = note.schedule
    live = schedule.live
    frequency = schedule.on_day(note.settles).leg.frequency
    period = frequency.years if frequency else np.inf
    rates = unpaid_rates(note.coupon, schedule).values(ForwardPath(schedule.market.curves))[:, 0]
    is_bought = live.pay > note.settlement_time + SAME
    amounts = np.where(is_bought, note.notionals * live.accrual * rates + note.repaid, 0.0)
    run_off = schedule.accrued(live, np.maximum(live.start_date, note.settles)).sum()
    to_ends = np.cumsum(live.accrual) - run_off
    years = np.maximum(to_ends, 0.0)
    if years[-1] <= SAME:
        return None

    yields_by_day = {float(live.end_date[-1]): _yield(amounts, years, dirty_price, period)}
    if calls is not None:
        redeemed = calls.amounts + calls.accrued * rates[calls.running]
        years_to_call = (to_ends - live.accrual)[calls.running] + calls.elapsed
        for date in np.flatnonzero(years_to_call > SAME):
            row = calls.running[date]
            yields_by_day[float(calls.exercise_dates.dates[date])] = _yield(
                np.append(amounts[:row], redeemed[date]),
                np.append(years[:row], years_to_call[date]),
                dirty_price,
                period,
            )
    maturity = max(yields_by_day)
    worst = min(yields_by_day, key=yields_by_day.__getitem__)
    if not np.isfinite(yields_by_day[maturity]):
        raise Invalid("no yield gives this price; check it, which is clean and in percent", "market_price")
    return Yields(
        to_maturity=yields_by_day[maturity],
        to_worst=yields_by_day[worst],
        worst_date=schedule.clock.label(worst),
    )


def _yield(amounts: Floats, years: Floats, price: float, period: float) -> float:
    """The yield, compounded each `period`, the years between coupons; or once a year, if that is longer."""
    continuous = _continuous_yield(amounts, years, price)
    last = float(years[-1])
    is_one_payment = bool(np.all((years <= SAME) | (years >= last - SAME)))
    interval = last if is_one_payment and min(period, last) <= 1 else min(period, 1.0)
    if not np.isfinite(continuous):
        return continuous
    with np.errstate(over="ignore"):
        return float(np.expm1(continuous * interval) / interval)


def _continuous_yield(amounts: Floats, years: Floats, price: float) -> float:
    """The continuously compounded yield, which is infinite where no rate gives the price."""
    from scipy.optimize import brentq

    def excess(rate: float) -> float:
        return float(amounts @ np.exp(-rate * years) - price)

    limit = _MOST_GROWTH / float(years[-1])
    if excess(limit) > 0:
        return np.inf
    if excess(-limit) < 0:
        return -np.inf
    return float(brentq(excess, -limit, limit, xtol=1e-14, maxiter=500))
