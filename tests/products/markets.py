"""Markets for the products' tests, and the same curves in QuantLib."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from pydantic import TypeAdapter

from lmmcli.errors import InputError
from lmmcli.parsing.fields import validated
from lmmcli.trades.catalogue import AnyDeal

_DEALS = TypeAdapter(AnyDeal)

FEW = {"paths": 32, "training_paths": 64, "controls": False}
"""Enough where nothing is random. Linear flows are simulated too, rather than read off the curves."""

EPOCH = date(2024, 1, 1)
CALENDARS = {"SOFR": ql.UnitedStates(ql.UnitedStates.SOFR), "EURIBOR-6M": ql.TARGET(), "EURIBOR-3M": ql.TARGET()}


def day(when):
    return ql.Date(when.day, when.month, when.year)


def model(vol, shift=0.0):
    return {"volatility": {"type": "constant", "value": vol}, "factors": 1, "shift": shift}


def plain(forwards, vol=0.0, tenor="1Y", end=None, overnight=False, **more):
    """In plain years, with one forward for each period."""
    forwards = np.asarray(forwards).tolist()
    return {
        "conventions": {"rate": "overnight" if overnight else "term"},
        "grid": {"tenor": tenor, "end": end or len(forwards)},
        "curve": {"forwards": forwards},
        "model": model(vol),
        **more,
    }


def discounts(forwards, accrual=1.0):
    return np.append(1.0, np.cumprod(1 / (1 + accrual * np.asarray(forwards))))


def log_discount(when, level, slope):
    """A curve that stays as it is while the valuation date moves: its forward rate is linear in the date."""
    years = (when - EPOCH).days / 365
    return -(level + slope * years / 2) * years


def factors(today, level, slope):
    pillars = [each for year in range(2024, 2034) if (each := date(year, 1, 15)) > today]
    return {
        each: float(np.exp(log_discount(each, level, slope) - log_discount(today, level, slope))) for each in pillars
    }


def fixing(when):
    """Made up, and different on each day."""
    return 0.03 + 1e-4 * (when.toordinal() * 7 % 31)


def history(index, today, days=800, rate=fixing):
    """Fixings for the business days before today, and no others."""
    past = (today - timedelta(k) for k in range(days, 0, -1))
    return {each: rate(each) for each in past if CALENDARS[index].isBusinessDay(day(each))}


def dated(index, today, level=0.03, slope=0.002, basis=0.0, vol=0.0, shift=0.0, end="6Y", days=400, **more):
    """`basis` is how far the discount curve lies under the index's."""
    market = {
        "valuation_date": today,
        "index": index,
        "grid": {"tenor": "6M", "end": end},
        "curve": {"discount_factors": factors(today, level, slope)},
        "fixings": history(index, today, days),
        "model": model(vol, shift),
    }
    if basis:
        market["discount_curve"] = {"discount_factors": factors(today, level - basis, slope)}
    return market | more


class Peer:
    """A dated market in QuantLib, for the length of a `with` block."""

    def __init__(self, market):
        self.market, self.today = market, day(market["valuation_date"])
        self.calendar = CALENDARS[market["index"]]
        self.forward = self._curve(market["curve"])
        self.discount = self._curve(market.get("discount_curve", market["curve"]))
        kind = {"SOFR": ql.Sofr, "EURIBOR-6M": ql.Euribor6M, "EURIBOR-3M": ql.Euribor3M}[market["index"]]
        self.index = kind(self.forward)

    def _curve(self, block):
        given = block["discount_factors"]
        curve = ql.DiscountCurve([self.today, *map(day, given)], [1.0, *given.values()], ql.Actual365Fixed())
        return ql.YieldTermStructureHandle(curve)

    def __enter__(self):
        self.before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, self.today
        self.index.addFixings([day(each) for each in self.market["fixings"]], list(self.market["fixings"].values()))
        return self

    def __exit__(self, *_):
        self.index.clearFixings()
        ql.Settings.instance().evaluationDate = self.before

    def schedule(self, start, end, tenor, rule=ql.DateGeneration.Backward):
        adjust = ql.ModifiedFollowing
        return ql.Schedule(day(start), day(end), ql.Period(tenor), self.calendar, adjust, adjust, rule, True)

    def npv(self, leg):
        return ql.CashFlows.npv(leg, self.discount, False, self.today, self.today)


def refusal(desk, market, deal):
    """The message with which a deal is refused. It names the file and the line."""
    with pytest.raises(InputError, match=r"deals\.yaml:\d+: ") as error:
        desk.price(market, deal, **FEW)
    return str(error.value)


def prices(rows):
    return [row["price"] for row in rows]


def build(markets, deal):
    """The product of a deal, without pricing it."""
    text = json.loads(json.dumps(deal, default=str), parse_int=str, parse_float=str)
    return validated(_DEALS.validate_python, text).resolve(markets)


def sensitivities(row):
    return [each["value"] for kind in ("delta", "vega") for each in row["greeks"][kind]]
