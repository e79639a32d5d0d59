"""An exercise rule: trained backwards on one set of paths, then applied to others."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.pricing import regression
from lmmcli.pricing.boundaries import Boundary, Cubic
from lmmcli.pricing.claim import RuleName, Situation
from lmmcli.pricing.regression import REGRESS, STOP, WAIT, Coefficients, Verdicts


def worth_considering(situation: Situation, linear: bool) -> Bools:
    """Where exercise can be optimal: not if it is known to gain nothing, or less than exercise at the next date."""
    if not linear:
        return np.ones(situation.deflators.shape, dtype=bool)
    now, later = situation.drivers[:2]
    return np.asarray((now > 0) & (now >= later))


@dataclass(frozen=True, eq=False)
class Rule:
    owner: float
    linear: bool  # the first two drivers are the gains from stopping now and at the next date
    coefficients: Coefficients
    boundaries: dict[int, Boundary | Cubic]  # by date, where they decide instead of the regression
    triggers: list[float | None]  # the swap rate that splits the training paths as the rule does

    def verdict(self, situation: Situation, date: int, considered: Bools) -> Verdicts:
        gain = situation.drivers[0, date] * self.linear
        if date not in self.boundaries:
            sure = self.linear and date == len(situation.deflators) - 1
            return np.where(considered, STOP if sure else REGRESS, WAIT).astype(np.int8)
        stops = self.boundaries[date].stops(situation.rates[:, date], gain) & ((gain > 0) | (not self.linear))
        return np.where(stops, STOP, WAIT).astype(np.int8)

    def apply(self, situation: Situation, after: int = -1) -> tuple[Ints, Floats]:
        """The first date past `after` at which each path stops, and its value less the hedge."""
        considered = worth_considering(situation, self.linear)
        verdicts = considered.view(np.int8) - np.int8(1)
        for date in [*self.boundaries, len(verdicts) - 1]:
            verdicts[date] = self.verdict(situation, date, considered[date])
        seen = (situation.drivers, situation.shocks, situation.deflators)
        stops, hedges = regression.walk(self.coefficients, after + 1, self.owner, verdicts, *seen)
        return stops, situation.outcomes[stops, np.arange(len(stops))] - hedges


@dataclass(frozen=True, eq=False)
class Training:
    """The training paths come in parts, whose sums are added in order however many threads work on them."""

    parts: list[Situation]
    owner: float
    linear: bool
    name: RuleName
    threads: int = 1


class _Part:
    """Some of the training paths, with what each has realised under the rule from the current date on."""

    def __init__(self, situation: Situation, rule: Rule) -> None:
        self.situation, self.rule, self.value = situation, rule, situation.outcomes[-1]
        self.considered = worth_considering(situation, rule.linear)
        self.seen = (situation.drivers, situation.shocks)

    def waiting(self, date: int) -> Floats:
        """What waiting has realised over stopping, in the date's money; before the first date, the whole value."""
        if date < 0:
            return np.asarray(self.value)
        return np.asarray((self.value - self.situation.outcomes[date]) / self.situation.deflators[date])

    def normal_equations(self, date: int) -> Floats:
        return regression.normal_equations(self.rule.coefficients, date + 1, *self.seen, self.waiting(date))

    def advantage(self, date: int) -> Floats:
        hedge = regression.fitted(self.rule.coefficients, date + 1, *self.seen)[1]
        return np.asarray(self.rule.owner * (hedge - self.waiting(date)))

    def step_back(self, date: int) -> Bools:
        rule, situation = self.rule, self.situation
        expected, hedge = regression.fitted(rule.coefficients, date + 1, *self.seen)
        verdict = rule.verdict(situation, date, self.considered[date])
        stops = (verdict == STOP) | ((verdict == REGRESS) & (rule.owner * expected < 0))
        self.value = np.where(stops, situation.outcomes[date], self.value - hedge * situation.deflators[date])
        return np.asarray(stops)


def _boundary(training: Training, parts: list[_Part], date: int, rates: Floats) -> Boundary | Cubic:
    advantage = np.concatenate([part.advantage(date) for part in parts])
    gain = np.concatenate([part.drivers[0, date] for part in training.parts]) * training.linear
    if training.name == "cubic":
        return Cubic.fit(rates, advantage, gain)
    form = training.name if date < len(parts[0].considered) - 1 else "trigger"  # no swap follows the last
    deflators = np.concatenate([part.deflators[date] for part in training.parts])
    return Boundary.fit(form, rates, advantage * deflators, (gain > 0) | (not training.linear))


def train(training: Training) -> Rule:
    """From the last date back, regress what waiting has realised, never the hindsight maximum."""
    first, paths = training.parts[0], sum(part.outcomes.shape[1] for part in training.parts)
    dates = len(first.deflators)
    rule = Rule(training.owner, training.linear, Coefficients.blank(dates, len(first.drivers)), {}, [None] * dates)
    parts = [_Part(situation, rule) for situation in training.parts]
    with ThreadPoolExecutor(training.threads) as pool:
        each: Any = pool.map if training.threads > 1 else map
        for date in range(dates - 1, -2, -1):
            if date >= 0:
                regression.set_coordinates(
                    rule.coefficients, date + 1, first.drivers[:, date], parts[0].waiting(date), paths
                )
            regression.solve(
                rule.coefficients, date + 1, np.sum(list(each(_Part.normal_equations, parts, repeat(date))), axis=0)
            )
            if date < 0:
                break
            rates = np.hstack([part.rates[:, date] for part in training.parts])
            if training.name != "regression" and not (training.linear and date == dates - 1):
                rule.boundaries[date] = _boundary(training, parts, date, rates)
            stops = np.concatenate(list(each(_Part.step_back, parts, repeat(date))))
            if len(rates) and 0 < stops.sum() < paths:
                high = rates[0, stops].mean() > rates[0].mean()
                rule.triggers[date] = float(np.quantile(rates[0], 1 - stops.mean() if high else stops.mean()))
    return rule
