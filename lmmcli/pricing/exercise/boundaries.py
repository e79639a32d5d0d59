"""Exercise rules in a few swap rates: Jäckel's parametric boundaries (section XII), and Hippler's cubic.

`rates` is [3, path]: the swap rate, the short rate to the next date and the next date's swap rate. `gain` is [path]:
what stopping is known to gain, or zero. `advantage` is [path]: what stopping gained over waiting.
"""

from dataclasses import dataclass, replace
from typing import Literal, assert_never

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.dates.quantlib import sobol_directions

BoundaryForm = Literal["trigger", "hyperbola", "two_asymptotes"]

_FIRST_GUESS = {"hyperbola": (0.0, 1.0, 1.5), "two_asymptotes": (0.0, 0.0, -1.0, 0.3, 0.3)}


@dataclass(frozen=True, eq=False)
class Cubic:
    """Stop where the known gain beats a cubic in the swap rate, fitted to the value of waiting."""

    centre: float
    spread: float
    weights: Floats

    @staticmethod
    def fit(rates: Floats, advantage: Floats, gain: Floats) -> "Cubic":
        centre = float(rates[0].mean())
        spread = float(rates[0].std()) + 1e-12
        powers = np.vander((rates[0] - centre) / spread, 4)
        return Cubic(centre, spread, np.linalg.lstsq(powers, gain - advantage, rcond=1e-10)[0])

    def stops(self, rates: Floats, gain: Floats) -> Bools:
        return np.asarray(gain > np.polyval(self.weights, (rates[0] - self.centre) / self.spread))


@dataclass(frozen=True, eq=False)
class Boundary:
    """Stop past a level of the swap rate, or past a level of the short rate that depends on the next swap rate.

    Rates are measured from the best plain trigger in units of their spread, so one search suits every market.
    """

    form: BoundaryForm
    side: float  # 1 where high rates call for exercise, -1 where low ones do
    centre: float
    spread: float
    parameters: Floats

    def stops(self, rates: Floats, gain: Floats) -> Bools:
        swap, short, next_swap = (rates - self.centre) / self.spread
        match self.form:
            case "trigger":
                beyond = swap - self.parameters[0]
            case "hyperbola":  # its level and slope at the trigger, and how far below that its pole lies
                level, slope, log_pole = self.parameters
                pole = np.exp(np.clip(log_pole, -5, 10))
                beyond = short - level - slope * pole * (pole / np.maximum(next_swap + pole, 1e-9) - 1)
            case "two_asymptotes":  # they cross at (corner, level), with slopes of slope * (1 +- bend)
                level, corner, slope, rounding, bend = self.parameters
                line = slope * (next_swap - corner)
                beyond = short - level - line - bend * np.hypot(line, rounding)
            case _:
                assert_never(self.form)
        return np.asarray(self.side * beyond > 0)

    @staticmethod
    def fit(form: BoundaryForm, rates: Floats, advantage: Floats, allowed: Bools) -> "Boundary":
        """The boundary that maximises the total advantage of the paths that stop, among those `allowed` to."""
        side = 1.0 if (rates[0] - rates[0].mean()) @ advantage >= 0 else -1.0
        spread = float(rates[0].std()) + 1e-12
        rates = rates[:, allowed]
        advantage = advantage[allowed]

        order = np.argsort(-side * rates[0], kind="stable")
        totals = np.append(0.0, np.cumsum(advantage[order]))  # by how many paths stop
        levels = np.concatenate([[side * 1e3], rates[0, order], [-side * 1e3]])
        best = int(totals.argmax())
        centre = float(levels[best : best + 2].mean())
        trigger = Boundary(form="trigger", side=side, centre=centre, spread=spread, parameters=np.zeros(1))
        if form == "trigger" or not 0 < best < len(order):
            return trigger
        guess = replace(trigger, form=form, parameters=np.array(_FIRST_GUESS[form]))
        return guess._improved(rates, advantage, tolerance=1e-6 * totals[best])

    def _improved(self, rates: Floats, advantage: Floats, tolerance: float) -> "Boundary":
        """A better boundary, found by a Sobol search about these parameters and then the downhill simplex."""
        from scipy.optimize import minimize

        def loss(parameters: Floats) -> float:
            return -float(advantage @ replace(self, parameters=parameters).stops(rates, advantage))

        count = len(self.parameters)
        bits = (np.arange(1, 64)[:, None, None] >> np.arange(6)) & 1
        points = np.bitwise_xor.reduce(bits * sobol_directions(count)[:, :6], axis=2) / 2.0**32
        trials = self.parameters + 2 * (points - 0.5) * np.append(0.5, np.ones(count - 1))
        simplex = trials[np.argsort([loss(trial) for trial in trials], kind="stable")[: count + 1]]
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": tolerance, "maxfev": 400}
        return replace(self, parameters=minimize(loss, simplex[0], method="Nelder-Mead", options=options).x)
