"""A made-up SOFR market that moves each day: by about 6 bp in rates, and 1 bp in vols."""

from datetime import date, timedelta

import numpy as np
import QuantLib as ql

CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
FIRST_DAY = date(2025, 3, 3)
RATES = {"1M": 4.3, "6M": 4.2, "1Y": 4.05, "2Y": 3.85, "3Y": 3.8, "4Y": 3.8, "6Y": 3.85}
YEARS = np.array([1 / 12, 0.5, 1, 2, 3, 4, 6])
EXPIRIES = {"3M": 0.25, "1Y": 1.0, "2Y": 2.0, "3Y": 3.0}
TENORS = {"1Y": 1.0, "2Y": 2.0}
OFFSETS = np.array([-100, -50, 0, 50, 100])


def is_open(day):
    return CALENDAR.isBusinessDay(ql.Date.from_date(day))


def days_on(day, count):
    """The business day that is so many after this one."""
    return CALENDAR.advance(ql.Date.from_date(day), count, ql.Days).to_date()


class History:
    """The curve has a level, a slope and a little noise; so has the cube, whose skew and curvature move too."""

    def __init__(self, days, seed, *, smile=False, years=5):
        random = np.random.default_rng(seed)

        def walk(*shape):
            steps = random.standard_normal((days, *shape))
            return np.cumsum(steps, axis=0) - steps[0]

        self.days = [day for n in range(2 * days + 5) if is_open(day := FIRST_DAY + timedelta(n))][:days]
        slope = (YEARS - 3) / 3
        self.rates = np.array(list(RATES.values())) + (5.5 * walk(1) + 2.5 * walk(1) * slope + 0.2 * walk(7)) / 100
        self.vol_moves = 0.9 * walk(1, 1) + 0.3 * walk(len(EXPIRIES), 1) + 0.15 * walk(len(EXPIRIES), len(TENORS))
        self.skews = 2.0 + 0.1 * walk()  # bp of vol for 100 bp of strike
        self.curvatures = 4.0 * np.exp(0.02 * walk())
        self.smile = smile
        self.years = years
        self.sofr = {day: round(float(rates[0]) / 100, 6) for day, rates in zip(self.days, self.rates, strict=True)}
        self.two_year = {day: round(float(rates[3]) / 100, 6) for day, rates in zip(self.days, self.rates, strict=True)}

    def market(self, day):
        """The market at that day's close. Its overnight rate is published the next morning."""
        n = self.days.index(day)
        quotes = [
            {"tenor": tenor, "rate": f"{rate:.4f}%"} for tenor, rate in zip(RATES, self.rates[n].tolist(), strict=True)
        ]
        model = {"correlation": {"beta": 0.05}, "factors": 2}
        return {
            "valuation_date": day,
            "index": "SOFR",
            "grid": {"tenor": "6M", "end": f"{self.years}Y"},
            "curve": {"quotes": quotes},
            "fixings": {past: self.sofr[past] for past in self.days[:n]} or None,
            "swap_rate_fixings": {"2Y": {past: self.two_year[past] for past in self.days[: n + 1]}},
            "volatilities": {"swaptions": {"type": "normal", "unit": "bp", "file": list(self._cube(n))}},
            "model": model | ({"stochastic_volatility": {}} if self.smile else {"shift": "90%"}),
        }

    def _cube(self, n):
        strikes = OFFSETS / 100
        for row, (expiry, time) in enumerate(EXPIRIES.items()):
            for column, (tenor, length) in enumerate(TENORS.items()):
                if time + length <= self.years:
                    level = 106 - 3 * time - 2 * length + self.vol_moves[n, row, column]
                    vols = level + self.skews[n] * strikes + self.curvatures[n] * strikes**2 / (0.75 + time)
                    cells = {f"{offset}bp": round(float(vol), 3) for offset, vol in zip(OFFSETS, vols, strict=True)}
                    yield {"expiry": expiry, "tenor": tenor, **cells}
