"""Formulas drawn at random, each as its text and as a plain function of one period on one path."""

import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmmcli.market.curves.bonds import BondSums

YEARS = 4
LET = {"step": {0: 0.03, 2: 0.045}, "slope": "cms(3Y) - cms(1Y)"}


class Seen(NamedTuple):
    """What a formula sees in one yearly period. `discount(t, T)` is the path's curve."""

    discount: Callable[[float, float], float]
    start: float
    fixes: float
    previous: float
    paid: float
    rate: float | None = None

    def index(self):
        return 1 / self.discount(self.fixes, self.fixes + 1) - 1

    def cms(self, years):
        bonds = [self.discount(self.fixes, self.fixes + year) for year in range(1, years + 1)]
        return (1 - bonds[-1]) / sum(bonds)

    def quarters(self):
        return [self._replace(fixes=self.start + quarter / 4) for quarter in range(4)]


class Drawn(NamedTuple):
    text: str
    of: Callable[[Seen], float]


class Formulas:
    """Each formula is of a rate's size. One that is `smooth` has no comparison."""

    def __init__(self, seed, smooth=False):
        self.random = random.Random(seed)
        self.smooth = smooth

    def level(self):
        bp = self.random.randrange(200, 600)
        return Drawn(self.random.choice([f"{bp}bp", f"{bp / 100}%", f"{bp / 1e4}"]), lambda _: bp / 1e4)

    def market_rate(self):
        return self.random.choice(
            [
                Drawn("index", Seen.index),
                Drawn("CMS( 2Y )", lambda seen: seen.cms(2)),
                Drawn("(4% + 3 * slope)", lambda seen: 0.04 + 3 * (seen.cms(3) - seen.cms(1))),
            ]
        )

    def leaf(self):
        return self.random.choice(
            [
                *(self.market_rate(), self.market_rate(), self.level()),
                Drawn("step", lambda seen: 0.045 if seen.start >= 2 else 0.03),
                Drawn("previous", lambda seen: seen.previous),
                Drawn("(5% - paid / 4 * accrual)", lambda seen: 0.05 - seen.paid / 4),
            ]
        )

    def rate(self, depth, may_average=True):
        kinds = ["mean", "turned", "min", "max", "abs", "ratio", *["average"] * may_average]
        kinds += [] if self.smooth else ["if", "if", *["share"] * may_average]
        kind = self.random.choice(kinds)
        if not depth:
            return self.leaf()
        if kind == "average":
            a = self.rate(depth - 1, may_average=False)
            return Drawn(f"average({a.text})", lambda seen: np.mean([a.of(each) for each in seen.quarters()]))
        a, b = self.rate(depth - 1, may_average), self.rate(self.random.randrange(depth), may_average)
        c = self.condition(depth - 1, may_average and kind != "share")
        return {
            "mean": Drawn(f"(({a.text} + {b.text}) / 2)", lambda seen: (a.of(seen) + b.of(seen)) / 2),
            "turned": Drawn(f"(-{a.text} - -2 * {b.text})", lambda seen: 2 * b.of(seen) - a.of(seen)),
            "min": Drawn(f"min({a.text}, {b.text}, 7%)", lambda seen: min(a.of(seen), b.of(seen), 0.07)),
            "max": Drawn(f"max({a.text},{b.text})", lambda seen: max(a.of(seen), b.of(seen))),
            "abs": Drawn(f"abs({a.text} - {b.text})", lambda seen: abs(a.of(seen) - b.of(seen))),
            "ratio": Drawn(f"({a.text} / (1 + {b.text}))", lambda seen: a.of(seen) / (1 + b.of(seen))),
            "if": Drawn(f"if({c.text}, {a.text}, {b.text})", lambda seen: (a if c.of(seen) else b).of(seen)),
            "share": Drawn(
                f"({a.text} * share({c.text}))",
                lambda seen: a.of(seen) * np.mean([c.of(each) for each in seen.quarters()]),
            ),
        }[kind]

    def condition(self, depth, may_average=True):
        kind = self.random.choice(["<", "<=", ">", ">=", *["and", "or", "not"] * (depth > 0)])
        if kind in ("and", "or", "not"):
            a, b = self.condition(depth - 1, may_average), self.condition(0)
            return {
                "and": Drawn(f"({a.text}) and {b.text}", lambda seen: a.of(seen) and b.of(seen)),
                "or": Drawn(f"{a.text} or {b.text}", lambda seen: a.of(seen) or b.of(seen)),
                "not": Drawn(f"not ({a.text})", lambda seen: not a.of(seen)),
            }[kind]
        a, b = self.market_rate(), self.level() if depth == 0 else self.rate(depth - 1, may_average)
        sign, least = (1 if ">" in kind else -1), (-1e-12 if "=" in kind else 1e-12)
        return Drawn(f"{a.text} {kind} {b.text}", lambda seen: sign * (a.of(seen) - b.of(seen)) > least)


def paid_on(discount, rate, ends_when=None, in_arrears=False):
    """What a note of one pays at the end of each year, with `initial` at 4%."""
    payments = np.zeros(YEARS)
    previous, paid = 0.04, 0.0
    for year in range(YEARS):
        seen = Seen(discount, year, year + in_arrears, previous, paid)
        previous = payments[year] = rate.of(seen)
        paid += previous
        if year == YEARS - 1 or (ends_when and ends_when.of(seen._replace(rate=previous))):
            payments[year] += 1
            break
    return payments


class Curves:
    """A view of made-up paths. At each quarter a path's curve has a level and a slope of its own."""

    def __init__(self, paths, seed):
        draws = np.random.default_rng(seed).normal(size=(2, 4 * YEARS + 1, paths))
        self.levels, self.slopes = 0.04 + 0.012 * draws[0], 0.002 * draws[1]

    def discount(self, time, maturity, path=slice(None)):
        quarter, left = round(4 * time), maturity - time
        return np.exp(-(self.levels[quarter, path] + self.slopes[quarter, path] * left) * left)

    def __call__(self, bonds: BondSums):
        sums = np.zeros((len(bonds.times), self.levels.shape[1]))
        terms = bonds.terms
        for row, amount, pay, start, end in zip(
            bonds.row, terms.amount, terms.pay, terms.start, terms.end, strict=True
        ):
            time = bonds.times[row]
            sums[row] += amount * self.discount(time, pay) * self.discount(time, start) / self.discount(time, end)
        return sums

    def indicator(self, rate):
        return np.asarray(rate > 0, dtype=float)
