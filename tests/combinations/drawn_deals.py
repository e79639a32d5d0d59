"""Draws a deal and a market from every kind of each, so that features which each work alone are made to meet."""

import datetime
import os
from dataclasses import dataclass

import numpy as np

SCALE = int(os.environ.get("LMM_DRAWS", 1))
"""LMM_DRAWS=100 draws a hundred times as many."""

NOTIONAL = 1_000_000
MODELS = ("one factor", "factors", "smile", "two currencies")
NOTES = ("note", "callable_note", "puttable_note", "target_redemption_note")
RATE_DEALS = (*NOTES, "swap", "cap", "floor", "digital_cap", "swaption", "bermudan_swaption", "cancellable_swap")
FX_DEALS = ("fx_option", "fx_forward", "quanto_cap", "note", "callable_note")


@dataclass
class Currency:
    index: str
    rate: float  # continuously compounded, so the same curve tomorrow has today's forwards
    normal_vol: float
    model: dict
    months: int  # of the grid

    def market(self, today, day, seasoned):
        """The market of `today`, seen on `day`. Its grid keeps its dates."""
        grid = [str(months_after(today, months)) for months in range(self.months, 55, self.months)]
        market = {"valuation_date": str(day), "index": self.index, "grid": {"dates": grid}, "model": self.model}
        market["curve"] = {"zero_rates": f"{100 * self.rate}%"}
        past = (today - datetime.timedelta(days) for days in range(330 if seasoned else 8))
        market["fixings"] = {str(date): f"{100 * self.rate}%" for date in past if date.weekday() < 5}
        return market


@dataclass
class Draw:
    today: datetime.date
    model: str
    currencies: list[Currency]
    deal: dict
    seasoned: bool
    fx: dict | None

    def market(self, day=None):
        day = day or self.today
        sides = [currency.market(self.today, day, self.seasoned) for currency in self.currencies]
        if self.fx is None:
            return sides[0]
        carry = (self.currencies[0].rate - self.currencies[1].rate) * (day - self.today).days / 365
        fx = self.fx | {"spot": self.fx["spot"] * float(np.exp(carry))}
        return {"domestic": sides[0], "foreign": sides[1], "fx": fx}


def months_after(date, months):
    years, month = divmod(date.month - 1 + months, 12)
    return date.replace(year=date.year + years, month=month + 1)


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high):
        return round(float(rng.uniform(low, high)), 5)

    def currency(model, index):
        rate, normal_vol = between(0.01, 0.06), between(0.005, 0.012)
        block = {"factors": 1 if model == "one factor" else pick(2, 3)}
        if model != "one factor":
            block["correlation"] = {"type": "exponential", "beta": between(0.02, 0.2)}
        if model == "smile":
            variance = {"mean_reversion": between(0.3, 1.5), "vol_of_variance": between(0.5, 1.5)}
            block |= {"skew": pick(0, -5, 8), "stochastic_volatility": variance}
        elif model != "two currencies" and pick(True, False):
            block["skew"] = 0
        else:
            block["shift"] = f"{pick(2, 10)}%"
        vol = f"{1e4 * normal_vol}bp" if "skew" in block else normal_vol / (rate + float(block["shift"][:-1]) / 100)
        return Currency(index, rate, normal_vol, block | {"volatility": {"type": "constant", "value": vol}}, pick(3, 6))

    model = MODELS[seed % len(MODELS)]
    today = datetime.date(2025, int(rng.integers(1, 13)), int(rng.integers(8, 22)))
    today -= datetime.timedelta((today.weekday() - 1) % 7 if today.weekday() not in (1, 2, 3) else 0)
    indexes = rng.permutation(["SOFR", pick("EURIBOR-3M", "ESTR")]).tolist()
    currencies = [currency(model, index) for index in indexes[: 2 if model == "two currencies" else 1]]
    rate = currencies[0].rate
    fx = None
    if model == "two currencies":
        correlations = {name: between(-0.3, 0.3) for name in ("domestic_foreign", "fx_domestic", "fx_foreign")}
        fx = {"spot": 1.2, "volatility": between(0.06, 0.15), "correlations": correlations}

    kind = pick(*(FX_DEALS if fx else RATE_DEALS))
    seasoned = kind != "swaption" and not fx and pick(True, False, False)
    start = months_after(today, pick(-9, -3) if seasoned else pick(3, 6, 12))
    start += datetime.timedelta(
        pick(0, int(rng.integers(-80, 0)) // 4, int(rng.integers(1, 60)))
    )  # on the grid, or off
    start = start.replace(day=min(start.day, 28))
    strike = f"{100 * (rate + between(-0.007, 0.007))}%"
    deal = {"type": kind, "notional": NOTIONAL, "position": pick("long", "short")}
    if kind in ("fx_option", "fx_forward"):
        deal |= {"strike": between(1.1, 1.3), "expiry": str(months_after(start, pick(0, 24)))}
        deal |= {"option": pick("call", "put")} if kind == "fx_option" else {"side": pick("buy", "sell")}
        return Draw(today, model, currencies, deal, seasoned, fx)

    deal |= {"start": str(start), "end": str(months_after(start, pick(24, 36)))}
    if kind in NOTES:
        coupons = [
            {"type": "fixed", "rate": strike},
            {"type": "floating", "cap": f"{100 * rate + 0.5}%", "floor": "0%"},
            {"type": "inverse_floater", "rate": f"{300 * rate}%", "gearing": 2, "cap": f"{100 * rate}%"},
            {"type": "range_accrual", "rate": strike, "low": "0%", "high": strike, "observe_every": "1M"},
        ]
        dual = {"type": "power_reverse_dual", "foreign_rate": 0.12, "domestic_rate": 0.09, "initial_fx": 1.2}
        deal |= {"coupon": dual if fx else pick(*coupons), "frequency": "6M", "credit_spread": pick("0%", "1%", "4%")}
        if kind == "target_redemption_note":  # which three coupons at an inverse floater's cap meet exactly
            deal |= {"target": f"{150 * rate}%", "day_count": "30/360", "business_day": "unadjusted"}
        elif kind != "note":
            deal["call" if kind == "callable_note" else "put"] = {"every": "6M"}
    else:
        deal["strike"] = f"{100 * currencies[-1].rate}%" if kind == "quanto_cap" else strike
        if "swap" in kind:
            deal["side"] = pick("payer", "receiver")
        if kind == "digital_cap":
            deal["payout"] = "1%"
        if kind in ("bermudan_swaption", "cancellable_swap"):
            deal["exercise"] = {"every": "1Y"}
    return Draw(today, model, currencies, deal, seasoned, fx)
