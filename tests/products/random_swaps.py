"""Random swaps, each written twice: as a deal file has it, and as QuantLib's coupons."""

import calendar
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import QuantLib as ql

from tests.products.markets import day, factors, fixing, model

INDEXES = {
    "SOFR": ql.Sofr,
    "FED-FUNDS": ql.FedFunds,
    "ESTR": ql.Estr,
    "SONIA": ql.Sonia,
    "EURIBOR-1M": ql.Euribor1M,
    "EURIBOR-3M": ql.Euribor3M,
    "EURIBOR-6M": ql.Euribor6M,
    "USD-LIBOR-3M": lambda curve: ql.USDLibor(ql.Period("3M"), curve),
}
CALENDARS = {
    "TARGET": ql.TARGET(),
    "SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "GBLO": ql.UnitedKingdom(),
    "USNY+GBLO": ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.UnitedKingdom()),
    "Tokyo": ql.Japan(),
    "PLWA": ql.Poland(),
}
MARKETS = [  # the market's index and calendar, and its other indexes
    ("EURIBOR-6M", "TARGET", ["EURIBOR-3M", "ESTR"]),
    ("SOFR", "SOFR", ["FED-FUNDS", "USD-LIBOR-3M"]),
    ("USD-LIBOR-3M", "USNY+GBLO", ["SOFR"]),
    ("ESTR", "TARGET", ["EURIBOR-1M"]),
    ("EURIBOR-3M", "TARGET", ["EURIBOR-6M"]),
    ("SONIA", "GBLO", []),
]
PAYMENT_LAGS = {"SOFR": 2, "FED-FUNDS": 2, "ESTR": 1}
RULES = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
AWKWARD_DAYS = [date(2024, 2, 29), date(2024, 12, 31), date(2025, 4, 18), date(2025, 5, 31), date(2025, 10, 13)]


class Market:
    """A market file with no volatility, and the same in QuantLib for the length of a `with` block."""

    def __init__(self, random, place):
        self.name, self.calendar, others = MARKETS[place % len(MARKETS)]
        self.today = random.choice([random.choice(AWKWARD_DAYS), date(2024, 6, 1) + timedelta(random.randrange(700))])
        level = random.choice([0.03, 0.05, -0.01])
        self.discount, discount_block = self._curve(level - 0.002)
        self.indexes = {}
        self.fixings = {}
        blocks = {}
        last_fixing = self.today - timedelta(random.randrange(2))
        for number, name in enumerate([self.name, *others]):
            curve, blocks[name] = self._curve(level + 0.001 * number)
            index = self.indexes[name] = INDEXES[name](curve)
            past = [last_fixing - timedelta(days) for days in range(500)]
            self.fixings[name] = {
                when: fixing(when) + 0.002 * number for when in past if index.isValidFixingDate(day(when))
            }
        self.file = {
            "valuation_date": self.today,
            "index": self.name,
            "grid": {"tenor": "6M", "end": "6Y"},
            "curve": blocks[self.name],
            "discount_curve": discount_block,
            "fixings": self.fixings[self.name],
            "index_curves": {name: blocks[name] | {"fixings": self.fixings[name]} for name in others},
            "model": model(0.0, shift=0.05),
        }

    def _curve(self, level):
        given = factors(self.today, level, 0.002)
        curve = ql.DiscountCurve([day(self.today), *map(day, given)], [1.0, *given.values()], ql.Actual365Fixed())
        return ql.YieldTermStructureHandle(curve), {"discount_factors": given}

    def __enter__(self):
        self.date_before = ql.Settings.instance().evaluationDate
        ql.Settings.instance().evaluationDate = day(self.today)
        for name, index in self.indexes.items():
            index.addFixings([day(when) for when in self.fixings[name]], list(self.fixings[name].values()))
        return self

    def __exit__(self, *_):
        for index in self.indexes.values():
            index.clearFixings()
        ql.Settings.instance().evaluationDate = self.date_before


def on_roll(year, month, roll):
    year, month = year + (month - 1) // 12, (month - 1) % 12 + 1
    if roll == "imm":
        return ql.Date.nthWeekday(3, ql.Wednesday, month, year).to_date()
    return date(year, month, min(31 if roll == "end_of_month" else roll, calendar.monthrange(year, month)[1]))


@dataclass
class Flow:
    start: ql.Date
    end: ql.Date
    pay: ql.Date
    amount: float
    fixing: ql.Date | None = None


class Leg:
    """`terms` is the leg in a deal file, and `flows` are those still to be paid."""

    def __init__(self, random, market):
        self.random = random
        self.market = market
        self.terms = {"side": random.choice(["pay", "receive"])}
        self.name = random.choice([None, *market.indexes, market.name])  # None for a fixed leg
        self.index = market.indexes.get(self.name)
        self.is_overnight = isinstance(self.index, ql.OvernightIndex)
        self.is_term = self.index is not None and not self.is_overnight
        self.months = random.choice([1, 3, 3, 6, 6, 12])
        if self.is_term:
            self.tenor = self.index.tenor().length()
            self.months = random.choice([self.tenor, self.tenor, self.months])
        self._draw_business_days()
        self._draw_dates()
        self._draw_day_count()
        self._draw_notionals()
        if self.index is None:
            flows = self._fixed()
        else:
            self.coupon = self.terms["coupon"] = {"type": "floating", "spread": random.choice([0.0, 0.0125, -0.003])}
            if self.name != market.name or (self.is_term and self.months != self.tenor):
                random.choice([self.terms, self.coupon])["index"] = self.name
            flows = self._overnight() if self.is_overnight else self._term()
        sign = -1 if self.terms["side"] == "pay" else 1
        self.flows = [Flow(flow.start, flow.end, flow.pay, sign * flow.amount, flow.fixing) for flow in flows]

    def _maybe(self, key, choices, default, chance=0.35):
        if self.random.random() > chance:
            return default
        self.terms[key] = self.random.choice(list(choices))
        return self.terms[key]

    def _draw_business_days(self):
        name = self._maybe("calendar", CALENDARS, self.market.calendar)
        self.calendar = CALENDARS[name]
        self.payment_calendar = CALENDARS[self._maybe("payment_calendar", CALENDARS, name)]
        rule = self._maybe("business_day", RULES, "modified_following")
        self.payment_rule = RULES[self._maybe("payment_business_day", RULES, rule, chance=0.1)]
        self.rule = ql.Unadjusted if self._maybe("accrual_dates", ["unadjusted"], None) else RULES[rule]
        self.payment_lag = self._maybe("payment_lag", [0, 1, 2, 5], PAYMENT_LAGS.get(self.name or self.market.name, 0))

    def _draw_dates(self):
        """Regular dates first, then stubs, then one of the ways to write them."""
        random = self.random
        terms = self.terms
        months = self.months
        today = self.market.today
        self.roll = random.choice([random.randint(1, 24), random.randint(1, 24), 28, 29, 30, "end_of_month", "imm"])
        first_month = today.month + random.randint(-14, 6)
        count = random.randint(2, max(24 // months, 3) if months > 1 else 9)
        self.quasi = [on_roll(today.year, first_month + months * k, self.roll) for k in range(-2, count + 3)]
        regular = self.quasi[2:-2]
        front, back = (random.choice([None, None, "short", "long"]) for _ in range(2))
        if months == 12:
            front, back = (stub and "short" for stub in (front, back))
        self.dates = list(regular)
        if front:
            self.dates.insert(0, self.quasi[2 - (front == "long")] - timedelta(random.randint(14, 28 * months - 12)))
        if back:
            self.dates.append(self.quasi[-3 + (back == "long")] + timedelta(random.randint(14, 28 * months - 12)))
        terms["frequency"] = f"{months}M"
        spelling = random.choice(["dates", "regular", "stub", "stub"])
        if self.roll not in range(1, 25) or random.random() < 0.3:
            terms["roll"] = self.roll
        if spelling == "dates":
            terms["dates"] = self.dates
        else:
            terms |= {"start": self.dates[0], "end": self.dates[-1]}
            if spelling == "regular" or (front and back):
                terms |= {"first_regular": regular[0], "last_regular": regular[-1]}
            elif front or back:
                terms["stub"] = f"{front}_front" if front else f"{back}_back"
            else:
                terms["stub"] = random.choice(["short_front", "short_back", "long_front", "long_back"])
        self.days = [self.calendar.adjust(day(when), self.rule) for when in self.dates]
        if self.roll in range(1, 25):  # QuantLib's own generation gives the same
            stubs = [day(regular[0]) if front else ql.Date(), day(regular[-1]) if back else ql.Date()]
            rules = [self.calendar, self.rule, self.rule, ql.DateGeneration.Backward, False]
            assert self.days == list(
                ql.Schedule(day(self.dates[0]), day(self.dates[-1]), ql.Period(months, ql.Months), *rules, *stubs)
            )
        self.schedule = ql.Schedule(self.days, self.calendar, self.rule)

    def _draw_day_count(self):
        choices = dict(DAY_COUNTS)
        if self.index is None:
            quasi = [self.calendar.adjust(day(when), self.rule) for when in self.quasi]
            length = ql.Period(self.months, ql.Months)
            regular = ql.Schedule(
                quasi, self.calendar, self.rule, self.rule, length, None, False, [True] * (len(quasi) - 1)
            )
            choices["ACT/ACT-ICMA"] = ql.ActualActual(ql.ActualActual.ISMA, regular)
            choices["30E/360-ISDA"] = ql.Thirty360(ql.Thirty360.ISDA, self.days[-1])
        name = self._maybe("day_count", choices, None, chance=1 if self.index is None else 0.3)
        self.day_count = choices[name] if name else self.index.dayCounter()

    def _draw_notionals(self):
        self.notionals = [1e8] * (len(self.dates) - 1)
        self.terms["notional"] = 1e8
        if self.random.random() < 0.3:
            self.notionals = [1e8, *(self.random.choice([0.0, 4e7, 1.2e8]) for _ in self.notionals[1:])]
            self.terms["notional"] = dict(zip(self.dates, [*self.notionals, 0], strict=True))

    def _unpaid(self, coupons):
        """With the row of each. Those at the end that have no notional are no part of the leg."""
        last = max(row for row, notional in enumerate(self.notionals) if notional)
        return [
            (row, coupon)
            for row, coupon in enumerate(coupons)
            if row <= last and coupon.date() > day(self.market.today)
        ]

    @property
    def _payments(self):
        return {"paymentCalendar": self.payment_calendar, "paymentLag": self.payment_lag}

    def _flow(self, row, coupon, amount, fixing=None):
        return Flow(self.days[row], self.days[row + 1], coupon.date(), amount, fixing)

    def _fixed_coupons(self, rate):
        return ql.FixedRateLeg(
            self.schedule, self.day_count, self.notionals, [rate], self.payment_rule, **self._payments
        )

    def _fixed(self):
        self.terms["coupon"] = {"type": "fixed", "rate": 0.0425}
        return [self._flow(row, coupon, coupon.amount()) for row, coupon in self._unpaid(self._fixed_coupons(0.0425))]

    def _overnight(self):
        spread = self.coupon["spread"]
        options = {"spread": spread}
        spread_compounded = False
        if self._maybe("averaging", ["simple"], None, chance=0.2):  # which QuantLib has with no lookback or lockout
            options["averagingMethod"] = ql.RateAveraging.Simple
        else:
            if lookback := self._maybe("lookback", [1, 2, 5], 0, chance=0.5):
                options["lookbackDays"] = lookback
                options["applyObservationShift"] = self._maybe("observation_shift", [True], False)
            options["lockoutDays"] = self._maybe("lockout", [1, 2], 0)
            spread_compounded = self._maybe("spread_compounded", [True], False)
        flows = []
        for row, paid in self._unpaid(self._fixed_coupons(0.0)):
            start, end = self.days[row : row + 2]
            coupon = ql.OvernightIndexedCoupon(end, self.notionals[row], start, end, self.index, **options)
            paid_accrual = self.day_count.yearFraction(start, end)
            rate = coupon.rate()
            if spread_compounded:  # QuantLib 1.44's own option leaves the spread out of the days still to fix
                weights = np.array(coupon.dt())
                rate = (np.prod(1 + weights * (np.array(coupon.indexFixings()) + spread)) - 1) / weights.sum()
            flows.append(self._flow(row, paid, self.notionals[row] * rate * paid_accrual, coupon.fixingDate()))
        return flows

    def _term(self):
        lag = self._maybe("fixing_lag", [0, 1, 5], 2)
        spread = self.coupon["spread"]
        compounding = None
        if self.months > self.tenor:
            compounding = self._maybe("compounding", ["compound", "flat", "spread_exclusive", "none"], None, chance=0.8)
        flows = []
        for row, coupon in self._unpaid(self._fixed_coupons(0.0)):
            edges = [self.days[row], *self._reset_days(row), self.days[row + 1]]
            resets = ql.IborLeg(
                [1.0],
                ql.Schedule(edges, self.calendar, self.rule),
                self.index,
                self.day_count,
                fixingDays=[lag],
                withIndexedCoupons=self.months < self.tenor,
            )
            interest = 0.0
            for reset in map(ql.as_floating_rate_coupon, resets):
                rate = self._agreed(reset) or reset.indexFixing()
                accrual = reset.accrualPeriod()
                if compounding in ("compound", "flat"):  # as in section 6.3 of the 2006 ISDA Definitions
                    interest += interest * accrual * (rate + spread if compounding == "compound" else rate)
                    interest += accrual * (rate + spread)
                else:
                    interest += accrual * rate * (1.0 if compounding == "none" else 1 + interest)
            accruals = sum(self.day_count.yearFraction(*span) for span in pairwise(edges))
            rate = interest / accruals + (0.0 if compounding in ("compound", "flat") else spread)
            amount = self.notionals[row] * rate * self.day_count.yearFraction(edges[0], edges[-1])
            flows.append(self._flow(row, coupon, amount, reset.fixingDate()))
        return flows

    def _agreed(self, reset):
        if self.random.random() < 0.1:
            self.terms.setdefault("fixings", {})[reset.fixingDate().to_date()] = 0.0271
            return 0.0271
        return None

    def _reset_days(self, row):
        """Those inside a period, every tenor of the index on the leg's roll day."""
        if self.months <= self.tenor:
            return []
        first = self.quasi[0]
        rolled = (
            on_roll(first.year, first.month + self.tenor * k, self.roll)
            for k in range(len(self.quasi) * self.months // self.tenor)
        )
        days = (self.calendar.adjust(day(when), self.rule) for when in rolled)
        return [reset for reset in days if self.days[row] < reset < self.days[row + 1]]
