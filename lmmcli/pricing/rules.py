"""An exercise rule: trained backwards on one set of paths, then applied to others."""

from dataclasses import dataclass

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

    def _verdict(self, situation: Situation, date: int, considered: Bools) -> Verdicts:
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
            verdicts[date] = self._verdict(situation, date, considered[date])
        seen = (situation.drivers, situation.shocks, situation.deflators)
        stops, hedges = regression.walk(self.coefficients, after + 1, self.owner, verdicts, *seen)
        return stops, situation.outcomes[stops, np.arange(len(stops))] - hedges


@dataclass(frozen=True, eq=False)
class Training:
    situation: Situation
    owner: float
    linear: bool
    name: RuleName


def train(training: Training) -> Rule:
    """From the last date back, regress what waiting has realised, never the hindsight maximum."""
    situation, owner, linear = training.situation, training.owner, training.linear
    outcomes, deflators, drivers, shocks, rates = situation
    dates, paths = deflators.shape
    rule = Rule(owner, linear, Coefficients.blank(dates, len(drivers), paths), {}, [None] * dates)
    design, value = np.empty((paths, rule.coefficients.weights.shape[2])), outcomes[dates]
    considered = worth_considering(situation, linear)
    for date in range(dates - 1, -1, -1):
        waiting = (value - outcomes[date]) / deflators[date]
        expected, hedge = regression.fit_stretch(rule.coefficients, date + 1, drivers, shocks, waiting, design)
        if training.name != "regression" and not (linear and date == dates - 1):
            advantage, gain = owner * (hedge - waiting), drivers[0, date] * linear
            if training.name == "cubic":
                rule.boundaries[date] = Cubic.fit(rates[:, date], advantage, gain)
            else:
                form = training.name if date < dates - 1 else "trigger"  # no swap follows the last
                rule.boundaries[date] = Boundary.fit(
                    form, rates[:, date], advantage * deflators[date], (gain > 0) | (not linear)
                )
        verdict = rule._verdict(situation, date, considered[date])
        stops = (verdict == STOP) | ((verdict == REGRESS) & (owner * expected < 0))
        value = np.where(stops, outcomes[date], value - hedge * deflators[date])
        if len(rates) and 0 < stops.sum() < paths:
            high = rates[0, date, stops].mean() > rates[0, date].mean()
            rule.triggers[date] = float(np.quantile(rates[0, date], 1 - stops.mean() if high else stops.mean()))
    regression.fit_stretch(rule.coefficients, 0, drivers, shocks, value, design)
    return rule
