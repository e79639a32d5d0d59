"""Bonds, exercises inside a period, futures and cross-currency swaps, drawn on awkward dates and held to QuantLib.

With no volatility an option is worth its best date, so QuantLib values each date's outcome as a deal of its own.
LMM_DRAWS=80 draws 80 markets, and so 2,000 trades.
"""

import os
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.products.markets import FEW, Peer, dated, day

MARKETS = range(int(os.environ.get("LMM_DRAWS", 2)))
NOTIONAL = 1e6
CENT = 0.005
AWKWARD = [(1, 1), (1, 31), (2, 28), (3, 31), (4, 18), (5, 26), (5, 31), (6, 19), (7, 4), (8, 31), (11, 30), (12, 25)]
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
MODIFIED = ql.ModifiedFollowing


@dataclass
class Trade:
    deal: dict
    amounts: dict  # by field of the result, to the cent
    rates: dict = field(default_factory=dict)


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 4)

    def date(self, first, last):
        """Half of them on or beside a holiday or a month's end."""
        days = [first + timedelta(k) for k in range((last - first).days + 1)]
        awkward = [
            when for when in days if any(((near := when + timedelta(k)).month, near.day) in AWKWARD for k in (-1, 0, 1))
        ]
        return self.pick(*(awkward if awkward and self.pick(True, False) else days))

    def today(self):
        return self.date(date(2025, 1, 1), date(2026, 6, 30))

    def span(self, today, days_back, months):
        """It ends after today. The start is off a month's end, where the two libraries' schedules may differ."""
        start = self.date(today - timedelta(days_back), today + timedelta(200))
        start = start.replace(day=min(start.day, 24))
        return start, (day(start) + ql.Period(months, ql.Months)).to_date()


def check(desk, market, trades):
    for row, trade in zip(desk.price(market, *(trade.deal for trade in trades), **FEW), trades, strict=True):
        assert {key: row[key] for key in trade.amounts} == pytest.approx(trade.amounts, abs=CENT), str(trade.deal)
        assert {key: row[key] for key in trade.rates} == pytest.approx(trade.rates, abs=2e-8), str(trade.deal)


def with_premium(dice, peer, trade):
    """A third of the trades have one, which may be past."""
    if dice.pick(True, True, False):
        return trade
    due = dice.date(peer.today.to_date() - timedelta(20), peer.today.to_date() + timedelta(200))
    paid = peer.calendar.adjust(day(due))
    trade.deal["premium"] = {"amount": 12_345, "date": due}
    trade.amounts["price"] += peer.npv([ql.SimpleCashFlow(-12_345, paid)])
    return trade


class DrawnBond:
    """A fixed-rate bond, perhaps sinking, and the same redeemed early."""

    def __init__(self, dice, peer):
        self.peer = peer
        today = peer.today.to_date()
        self.months = dice.pick(3, 6, 12)
        end = dice.date(today + timedelta(500), today + timedelta(1900))
        regular_start = ql.NullCalendar().advance(
            day(end), -dice.pick(36, 60, 84), ql.Months, ql.Unadjusted, ql.Date.isEndOfMonth(day(end))
        )
        start = regular_start + dice.pick(0, 0, 40)
        month_ends = ql.Date.isEndOfMonth(day(end))
        rule = ql.DateGeneration.Backward
        tenor = ql.Period(self.months, ql.Months)
        self.schedule = ql.Schedule(start, day(end), tenor, ql.NullCalendar(), *[ql.Unadjusted] * 2, rule, month_ends)
        name = dice.pick("30/360", "ACT/ACT-ICMA", "ACT/365F")
        self.day_count = {
            "30/360": BOND_BASIS,
            "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
            "ACT/365F": ql.Actual365Fixed(),
        }[name]
        self.rate = dice.between(0.0, 0.08)
        self.lag = dice.pick(0, 1, 2, 5)
        self.settles = max(peer.calendar.advance(peer.today, self.lag, ql.Days) if self.lag else peer.today, start)
        self.notionals = [NOTIONAL] * (len(self.schedule) - 1)
        notional = NOTIONAL
        if dice.pick(True, False, False):
            self.notionals[-2:] = [0.6 * NOTIONAL] * 2
            notional = {start.to_date(): NOTIONAL, self.schedule[len(self.schedule) - 3].to_date(): 0.6 * NOTIONAL}
        self.deal = {"type": "note", "convention": "bond", "notional": notional, "start": start.to_date(), "end": end}
        self.deal |= {"frequency": f"{self.months}M", "day_count": name, "settlement_lag": self.lag}
        self.deal |= {"coupon": {"type": "fixed", "rate": self.rate}}
        if month_ends:
            self.deal["roll"] = "end_of_month"

    def coupons(self, payments=ql.Following):
        leg = ql.FixedRateLeg(
            self.schedule, self.day_count, self.notionals, [self.rate], payments, paymentCalendar=self.peer.calendar
        )
        return list(map(ql.as_coupon, leg))

    def flows(self, call=None, price=1.0, payments=ql.Following):
        """Up to a call's date, or to the end."""
        flows = []
        for coupon, left in zip(self.coupons(payments), [*self.notionals[1:], 0.0], strict=True):
            if call is not None and call < coupon.accrualEndDate():
                paid = self.peer.calendar.adjust(call, payments)
                period = (coupon.accrualStartDate(), call, coupon.referencePeriodStart(), coupon.referencePeriodEnd())
                if call > coupon.accrualStartDate():
                    flows.append(ql.FixedRateCoupon(paid, coupon.nominal(), self.rate, self.day_count, *period))
                return [*flows, ql.SimpleCashFlow(price * coupon.nominal(), paid)]
            flows += [coupon, ql.SimpleCashFlow(coupon.nominal() - left, coupon.date())]
        return flows

    def value(self, flows, spread, on):
        """Of the flows after a day, as of that day."""
        quote = ql.QuoteHandle(ql.SimpleQuote(spread))
        curve = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(self.peer.discount, quote))
        return ql.CashFlows.npv(flows, curve, False, on, on)

    def unpaid(self):
        return [coupon for coupon in self.coupons() if coupon.date() > self.settles]

    def accrued(self):
        return sum(coupon.accruedAmount(self.settles) for coupon in self.unpaid())

    def street_yield(self, dirty, call=None, price=1.0):
        """To the ends of periods. One that has ended and is still to be paid counts at once."""
        bought = self.flows(call, price)
        nominal = self.flows(call, price, ql.Unadjusted)
        at_once = sum(a.amount() for a, b in zip(bought, nominal, strict=True) if b.date() <= self.settles < a.date())
        is_last_period = len({flow.date() for flow in nominal if flow.date() > self.settles}) == 1
        terms = (
            self.day_count,
            ql.Simple if is_last_period else ql.Compounded,
            12 // self.months,
            False,
            self.settles,
            self.settles,
            1e-13,
        )
        return ql.CashFlows.yieldRate(nominal, dirty - at_once, *terms)


def draw_bond(dice, peer):
    bond = DrawnBond(dice, peer)
    deal = bond.deal
    kind = dice.pick("note", "callable_note", "callable_note", "puttable_note")
    price = dice.pick(1.0, 1.015)
    open_dates = []
    if kind != "note":
        first = max(deal["start"], peer.today.to_date() - timedelta(30))
        dates = {dice.date(first, deal["end"] - timedelta(5)) for _ in range(3)}
        dates.add(bond.schedule[len(bond.schedule) - 2].to_date())
        notice = dice.pick(30, 45)
        terms = {"dates": sorted(dates), "price": price, "notice": f"{notice} calendar days"}
        deal |= {"type": kind, "call" if kind == "callable_note" else "put": terms}
        open_dates = [
            day(when)
            for when in sorted(dates)
            if peer.calendar.adjust(day(when) - notice, ql.Preceding) >= peer.today
            and peer.calendar.adjust(day(when)) > bond.settles
        ]
    best = max if kind == "puttable_note" else min
    outcomes = [bond.flows(call, price) for call in (None, *open_dates)]

    def value(spread, on):
        return best(bond.value(flows, spread, on) for flows in outcomes)

    deal["credit_spread"] = spread = dice.pick(0.0, dice.between(0, 0.03))
    oas = dice.between(-0.005, 0.04)
    dirty = value(oas, bond.settles)
    deal["market_price"] = 100 * (dirty - bond.accrued()) / bond.unpaid()[0].nominal()
    to_maturity = bond.street_yield(dirty)
    to_calls = [bond.street_yield(dirty, call, price) for call in open_dates if kind == "callable_note"]
    amounts = {
        "price": value(spread, peer.today),
        "accrued_interest": bond.accrued(),
        "clean_price": value(spread, bond.settles) - bond.accrued(),
    }
    rates = {"oas": oas, "yield_to_maturity": to_maturity, "yield_to_worst": min([to_maturity, *to_calls])}
    return Trade(deal, amounts, rates)


def swap_legs(peer, strike, fixed_dates, floating_dates):
    """The market's standard legs, on adjusted dates."""
    fixed, floating = (ql.Schedule(dates, peer.calendar, ql.Unadjusted) for dates in (fixed_dates, floating_dates))
    if isinstance(peer.index, ql.OvernightIndex):
        lag = {"paymentCalendar": peer.calendar, "paymentLag": 2}
        fixed_leg = ql.FixedRateLeg(fixed, ql.Actual360(), [NOTIONAL], [strike], **lag)
        return fixed_leg, ql.OvernightLeg([NOTIONAL], floating, peer.index, ql.Actual360(), **lag)
    return ql.FixedRateLeg(fixed, BOND_BASIS, [NOTIONAL], [strike]), ql.IborLeg([NOTIONAL], floating, peer.index)


def draw_broken_swap(dice, peer):
    """A Bermudan into short first coupons, or a swap that is cancelled with short last ones."""
    today = peer.today.to_date()
    start, end = dice.span(today, 300, dice.pick(24, 36, 48))
    strike = dice.between(0.028, 0.044)
    sign = dice.pick(1, -1)
    overnight = isinstance(peer.index, ql.OvernightIndex)
    schedules = [list(peer.schedule(start, end, tenor)) for tenor in ("1Y", "1Y" if overnight else "6M")]
    drawn = [dice.date(max(start, today) + timedelta(4), end - timedelta(10)) for _ in range(3)]
    days = sorted({peer.calendar.adjust(day(when), MODIFIED) for when in drawn})
    open_days = [when for when in days if peer.calendar.advance(when, -2, ql.Days) >= peer.today]
    fee = dice.pick(0, 500)
    deal = {"side": "payer" if sign > 0 else "receiver", "notional": NOTIONAL, "strike": strike}
    deal |= {"start": start, "end": end}
    deal["exercise"] = {"dates": [when.to_date() for when in days], "into": "broken_period", "fee": fee}

    def fee_on(when):
        return fee * peer.discount.discount(when)

    def entered(when, cash):
        dates = [[when, *(later for later in schedule if later > when)] for schedule in schedules]
        fixed, floating = map(peer.npv, swap_legs(peer, strike, *dates))
        if not cash:
            return sign * (floating - fixed) - fee_on(when)
        par = strike * floating / fixed
        days = np.diff([later.serialNumber() for later in dates[0]])
        lengths = np.array([round(count / 30.4375) / 12 or count / 365 for count in days])
        annuity = NOTIONAL * lengths @ np.cumprod(1 / (1 + par * lengths))
        return sign * (par - strike) * annuity * peer.discount.discount(when) - fee_on(when)

    def ended(when):
        dates = [[*(earlier for earlier in schedule if earlier < when), when] for schedule in schedules]
        fixed, floating = swap_legs(peer, strike, *dates)
        if not overnight:  # the running coupon keeps the rate that was set for all of it
            whole = ql.as_coupon(swap_legs(peer, strike, *schedules)[1][len(floating) - 1])
            floating = [*floating[:-1], ql.SimpleCashFlow(whole.accruedAmount(when), when)]
        return sign * (peer.npv(floating) - peer.npv(fixed))

    if dice.pick(True, False):
        settlement = dice.pick("physical", "collateralized_cash", "cash")
        price = max([0.0, *(entered(when, settlement == "cash") for when in open_days)])
        return Trade(deal | {"type": "bermudan_swaption", "settlement": settlement}, {"price": price})
    owner = dice.pick(1, -1)
    outcomes = [ended(schedules[0][-1]), *(ended(when) - owner * fee_on(when) for when in open_days)]
    deal |= {"type": "cancellable_swap", "cancelled_by": "holder" if owner > 0 else "counterparty"}
    return Trade(deal, {"price": max(outcomes) if owner > 0 else min(outcomes)})


def draw_future(dice, peer):
    """A month's average, or a quarter between IMM dates."""
    month = peer.today + ql.Period(dice.pick(0, 0, 1, 7), ql.Months)
    start = ql.Date(1, month.month(), month.year())
    end = start + ql.Period("1M")
    averaging = ql.RateAveraging.Simple
    if dice.pick(True, False):
        end = ql.IMM.nextDate(month)
        start = ql.IMM.nextDate(end - 100)
        averaging = ql.RateAveraging.Compound
    quote = ql.OvernightIndexFuture(peer.index, start, end, ql.QuoteHandle(), averaging).NPV()
    deal = {"type": "future", "start": start.to_date(), "end": end.to_date(), "point_value": 4167, "traded_price": 96.5}
    return Trade(deal, {"price": 4167 * (quote - 96.5)})


@pytest.mark.parametrize("seed", MARKETS)
def test_deals_in_one_currency(desk, seed):
    dice = Dice(1, seed)
    index = ("SOFR", "EURIBOR-6M")[seed % 2]
    market = dated(index, dice.today(), basis=dice.pick(0.0, 0.002))
    draws = (
        [draw_bond] * 8 + [draw_broken_swap] * 8 + [draw_future] * 4
        if index == "SOFR"
        else [draw_bond, draw_broken_swap] * 10
    )
    with Peer(market) as peer:
        trades = [with_premium(dice, peer, draw(dice, peer)) for draw in draws]
    check(desk, market, trades)


SPOT = 1.1


def draw_cross_currency_swap(dice, home, abroad):
    """SOFR against EURIBOR, both quarterly. A past reset takes a made-up fixing, and a later one the forward."""
    joint = ql.JointCalendar(home.calendar, abroad.calendar)
    start, end = dice.span(home.today.to_date(), 300, dice.pick(12, 24))
    dates = ql.Schedule(
        day(start), day(end), ql.Period("3M"), joint, MODIFIED, MODIFIED, ql.DateGeneration.Backward, False
    )
    starts = list(dates)[:-1]
    lag = dice.pick(0, 0, 2)
    exchange = dice.pick("both", "both", "final", "none")
    resetting = dice.pick(None, "domestic", "foreign")
    deal = {"type": "cross_currency_swap", "side": "payer", "start": start, "end": end}
    deal |= {"exchange": exchange, "principal_lag": lag}
    deal |= {"domestic_leg": {"notional": 1.12e6}, "foreign_leg": {"notional": 1e6, "spread": -0.002}}
    notionals = {"domestic": np.full(len(starts), 1.12e6), "foreign": np.full(len(starts), 1e6)}
    if resetting:
        deal |= {"resetting": resetting}
        for row, opens in enumerate(starts[1:], 1):
            fixing_day = joint.advance(opens, -2, ql.Days)
            if fixing_day < home.today:
                rate = deal.setdefault("fx_fixings", {})[fixing_day.to_date()] = dice.between(1.0, 1.2)
            else:
                rate = SPOT * abroad.discount.discount(opens) / home.discount.discount(opens)
            notionals[resetting][row] = 1e6 * rate if resetting == "domestic" else 1.12e6 / rate

    def principals(amounts):
        repaid = -np.diff(amounts, prepend=0, append=0)
        flows = [
            ql.SimpleCashFlow(amount, joint.advance(when, lag, ql.Days))
            for amount, when in zip(repaid, dates, strict=True)
        ]
        return {"both": flows, "final": flows[1:], "none": []}[exchange]

    dollars = ql.OvernightLeg(notionals["domestic"].tolist(), dates, home.index, paymentCalendar=joint, paymentLag=2)
    euros = ql.IborLeg(notionals["foreign"].tolist(), dates, abroad.index, spreads=[-0.002])
    paid = home.npv([*dollars, *principals(notionals["domestic"])])
    received = abroad.npv([*euros, *principals(notionals["foreign"])])
    return Trade(deal, {"price": SPOT * received - paid})


@pytest.mark.parametrize("seed", MARKETS)
def test_cross_currency_swaps(desk, seed):
    dice = Dice(2, seed)
    today = dice.today()
    sides = {
        "domestic": dated("SOFR", today, 0.04, end="3Y"),
        "foreign": dated("EURIBOR-3M", today, 0.02, basis=0.003, end="3Y"),
    }
    with Peer(sides["domestic"]) as home, Peer(sides["foreign"]) as abroad:
        trades = [draw_cross_currency_swap(dice, home, abroad) for _ in range(5)]
    correlations = {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0}
    market = {name: str(desk.write(f"{name}.yaml", side)) for name, side in sides.items()}
    check(desk, market | {"fx": {"spot": SPOT, "volatility": 0, "correlations": correlations}}, trades)
