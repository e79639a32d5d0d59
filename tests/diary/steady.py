"""A world in which forward rates come true, so that a mark only earns interest, and deals of every kind in it."""

import json
import math
from datetime import date, timedelta
from functools import cache

import QuantLib as ql
from pydantic import TypeAdapter

from lmmcli.files.readers.text import GivenData
from lmmcli.parsing.fields import validated
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.trades.catalogue import AnyDeal
from tests.products.markets import CALENDARS, day, model

RATE, DISCOUNT, FOREIGN = 0.04, 0.035, 0.02
FIRST = date(2024, 12, 2)
_DEALS = TypeAdapter(AnyDeal)


def growth(rate, days):
    return math.exp(rate * days / 365)


def spot_on(when):
    return 1.25 * growth(DISCOUNT - FOREIGN, (when - FIRST).days)


@cache
def index_fixing(index, when, rate=RATE):
    calendar = CALENDARS[index]
    start = day(when) if index == "SOFR" else calendar.advance(day(when), 2, ql.Days)
    step = ql.Period("1D" if index == "SOFR" else index[-2:])
    days = calendar.advance(start, step, ql.Following if index == "SOFR" else ql.ModifiedFollowing, True) - start
    return (growth(rate, days) - 1) * 360 / days


@cache
def swap_fixing(index, when, years):
    """QuantLib's par rate of the standard swap."""
    before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, day(when)
    forward, discount = (
        ql.YieldTermStructureHandle(ql.FlatForward(day(when), rate, ql.Actual365Fixed())) for rate in (RATE, DISCOUNT)
    )
    tenor = ql.Period(years, ql.Years)
    if index == "SOFR":
        swap = ql.MakeOIS(tenor, ql.Sofr(forward), 0.0, paymentLag=2, discountingTermStructure=discount)
    else:
        swap = ql.MakeVanillaSwap(tenor, ql.Euribor6M(forward), 0.0, ql.Period("0D"), discountingTermStructure=discount)
    rate = swap.fairRate()
    ql.Settings.instance().evaluationDate = before
    return rate


def past(index, today):
    days = (FIRST + timedelta(count) for count in range((today - FIRST).days))
    return [each for each in days if CALENDARS[index].isBusinessDay(day(each))]


def market(index, today, vol=0.0, **more):
    days = past(index, today)
    resets = [each for each in days if each.month % 3 == 0 and 10 <= each.day <= 20]
    return {
        "valuation_date": today,
        "index": index,
        "grid": {"tenor": "6M", "end": "8Y"},
        "curve": {"zero_rates": RATE},
        "discount_curve": {"zero_rates": DISCOUNT},
        "fixings": {each: index_fixing(index, each) for each in days},
        "swap_rate_fixings": {f"{n}Y": {each: swap_fixing(index, each, n) for each in resets} for n in (1, 2, 5)},
        "credit_curves": {"ACME": "0bp"},
        "model": model(vol),
        **more,
    }


def two_currencies(today):
    abroad = market("SOFR", today, curve={"zero_rates": FOREIGN}, discount_curve={"zero_rates": FOREIGN})
    abroad["fixings"] = {each: index_fixing("SOFR", each, FOREIGN) for each in abroad["fixings"]}
    days = (FIRST + timedelta(count) for count in range((today - FIRST).days))
    correlations = dict.fromkeys(("domestic_foreign", "fx_domestic", "fx_foreign"), 0)
    fx = {"spot": spot_on(today), "volatility": 0, "correlations": correlations}
    fx["fixings"] = {each: spot_on(each) for each in days}
    return {"domestic": market("EURIBOR-6M", today), "foreign": abroad, "fx": fx}


@cache
def markets_on(world, today):
    given = two_currencies(today) if world == "fx" else market(world, today)
    return MarketSource.read(GivenData.of("market", given)).markets


def trade(keys):
    text = json.loads(json.dumps(keys, default=str), parse_int=str, parse_float=str)
    return validated(_DEALS.validate_python, text)


START, CALL, INSIDE, END = date(2024, 12, 17), date(2025, 6, 17), date(2025, 8, 19), date(2026, 6, 17)
TERMS = {"notional": 1_000_000, "start": START, "end": END}
SWAP = TERMS | {"side": "payer", "strike": "3%", "frequency": "6M", "floating_leg": {"frequency": "6M"}}
NOTE = TERMS | {"type": "note", "convention": "swap", "frequency": "6M", "day_count": "ACT/360"}
COUPONS = {
    "fixed": {"type": "fixed", "rate": "6%"},
    "floating": {"type": "floating", "spread": "1%"},
    "capped": {"type": "floating", "spread": "1%", "cap": "4.5%"},
    "cms": {"type": "cms", "swap_tenor": "5Y"},
    "spread": {"type": "cms_spread", "long_tenor": "5Y", "short_tenor": "2Y", "gearing": 2, "spread": "5%"},
    "range": {"type": "range_accrual", "rate": "6%", "low": "1%", "high": "6%", "observe_every": "1M"},
    "zero": {"type": "zero_coupon", "rate": "6%"},
    "snowball": {"type": "snowball", "initial": "5%", "spread": "5%"},
    "formula": {"type": "formula", "rate": "max(cms(5Y), 3%) + previous / 4", "initial": "4%"},
    "by date": {str(START): {"type": "fixed", "rate": "6%"}, str(CALL): {"type": "floating", "spread": "2%"}},
}
AMORTISING = {"notional": {str(START): 1_000_000, str(CALL): 600_000}}
EUROPEAN = {"type": "swaption", "notional": 1_000_000, "side": "payer", "strike": "3%", "start": CALL, "tenor": "2Y"}
BERMUDAN = SWAP | {"type": "bermudan_swaption", "exercise": {"dates": [CALL, date(2025, 12, 17)], "fee": 500}}
BROKEN = {"dates": [INSIDE], "into": "broken_period", "fee": "5bp"}
CANCELLABLE = SWAP | {"type": "cancellable_swap", "exercise": {"dates": [CALL], "fee": 700}}
CALLABLE = NOTE | {"type": "callable_note", "call": {"dates": [CALL], "price": "101%", "notice": "10D"}}
CALLED_INSIDE = CALLABLE | {"call": {"dates": [INSIDE], "price": "101%", "fee": 300, "notice": "3D"}}

ONE_CURRENCY = {
    "swap": SWAP | {"type": "swap", "premium": {"amount": 900, "date": INSIDE}},
    "cap": TERMS | {"type": "cap", "strike": "3%"},
    "collar": TERMS | {"type": "collar", "cap": "3%", "floor": "2%"},
    "digital": TERMS | {"type": "digital_cap", "strike": "3%", "payout": "1%"},
    "cms cap": TERMS | {"type": "cms_cap", "strike": "3%", "swap_tenor": "5Y"},
    "sticky": TERMS | {"type": "sticky_cap", "strike": "3%", "spread": "10bp"},
    "flexi": TERMS | {"type": "flexi_cap", "strike": "3%", "max_exercises": 2},
    "payment": {"type": "payment", "amount": 50_000, "date": CALL},
    "target": NOTE | {"type": "target_redemption_note", "coupon": COUPONS["floating"], "target": "4%"},
    **{f"note {name}": NOTE | {"coupon": coupon} for name, coupon in COUPONS.items()},
    "european": EUROPEAN | {"exercised": CALL, "fee": 400},
    "cash": EUROPEAN | {"exercised": CALL, "settlement": "cash", "fee": 400, "spread": "10bp"},
    "collateralized": EUROPEAN | {"exercised": CALL, "settlement": "collateralized_cash"},
    "cash straddle": EUROPEAN | {"exercised": CALL, "settlement": "cash", "side": "straddle", "strike": "5%"},
    "bermudan": BERMUDAN | {"exercised": CALL},
    "cash bermudan": BERMUDAN
    | {
        "exercised": CALL,
        "settlement": "cash",
        "frequency": None,
        "start": CALL,
        "end": date(2027, 6, 17),
        "floating_leg": None,
        "exercise": {},
    },
    "broken bermudan": BERMUDAN | {"exercised": INSIDE, "exercise": BROKEN},
    "new swaps": BERMUDAN | {"exercised": CALL, "start": None, "end": None, "tenor": "2Y"},
    "into cms": BERMUDAN | {"exercised": CALL, "strike": None, "coupon": COUPONS["cms"]},
    "into zero": BERMUDAN | {"exercised": CALL, "strike": None, "coupon": COUPONS["zero"]},
    "cancelled": CANCELLABLE | {"exercised": CALL, "cancelled_by": "counterparty"},
    "cancelled inside": CANCELLABLE | {"exercised": INSIDE, "exercise": BROKEN},
    "cancelled zero": CANCELLABLE | {"exercised": CALL, "strike": None, "coupon": COUPONS["zero"]},
    "cancelled snowball": CANCELLABLE | {"exercised": CALL, "strike": None, "coupon": COUPONS["snowball"]},
    **{f"called {name}": CALLABLE | {"coupon": coupon, "exercised": CALL} for name, coupon in COUPONS.items()},
    **{
        f"called inside {name}": CALLED_INSIDE | {"coupon": coupon, "exercised": INSIDE}
        for name, coupon in COUPONS.items()
    },
    "autocall": NOTE | {"coupon": COUPONS["fixed"], "ends_when": "paid + rate * accrual > 5%"},
    "ended before its call": CALLED_INSIDE | {"coupon": COUPONS["floating"], "ends_when": "index > 1%"},
    "called before its end": CALLABLE | {"coupon": COUPONS["fixed"], "ends_when": "index > 9%", "exercised": CALL},
    "called inside before its end": CALLED_INSIDE
    | {"coupon": COUPONS["fixed"], "ends_when": "cms(5Y) > 9%", "exercised": INSIDE},
    "named credit": CALLABLE | {"coupon": COUPONS["capped"], "exercised": CALL, "credit_spread": "ACME"},
    "called amortising": CALLABLE | AMORTISING | {"coupon": COUPONS["fixed"], "exercised": CALL},
    "put": NOTE | {"type": "puttable_note", "coupon": COUPONS["fixed"], "put": BROKEN, "exercised": INSIDE},
}
TERM_RATES_ONLY = {
    "fra": {"type": "fra", "notional": 1_000_000, "side": "payer", "strike": "3%", "start": CALL, "tenor": "6M"},
}
EXCHANGE = {"notional": 1_000_000, "strike": 1.1, "expiry": CALL, "delivery": CALL + timedelta(2)}
CURRENCY_SWAP = {"type": "cross_currency_swap", "side": "payer", "start": START, "end": END, "frequency": "6M"}
CURRENCY_SWAP |= {"domestic_leg": {"notional": 1_250_000}, "foreign_leg": {"notional": 1_000_000}}
DUAL = {"type": "power_reverse_dual", "foreign_rate": "12%", "domestic_rate": "6%", "initial_fx": 1.25}
TWO_CURRENCIES = {
    "forward": EXCHANGE | {"type": "fx_forward", "side": "buy"},
    "fx option": EXCHANGE | {"type": "fx_option", "option": "call", "exercised": CALL + timedelta(2)},
    "currency swap": CURRENCY_SWAP,
    "resetting": CURRENCY_SWAP | {"resetting": "domestic", "domestic_leg": {"rate": "4%"}},
    "quanto": TERMS | {"type": "quanto_cap", "strike": "1%"},
    "dual": NOTE | {"coupon": DUAL},
    "called dual": CALLABLE | {"coupon": DUAL, "exercised": CALL},
}
