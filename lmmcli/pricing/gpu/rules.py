"""Exercise rules on the card: fitted, and followed. The whitening and the small solves are the CPU's own."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise import data, regression, regression_kernels
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.regression_kernels import MOST_BINS, Coefficients
from lmmcli.pricing.exercise.rules import ExerciseRule, trigger
from lmmcli.pricing.gpu.arrays import on_card
from lmmcli.pricing.gpu.card import Card, CardArray, Definition, Spans
from lmmcli.products.product import ExerciseRight
from lmmcli.simulation.blocks import Estimate, replicate_sizes
from lmmcli.simulation.estimates import constant

PIECE = 65_536
"""The regression's terms are held for this many paths at a time."""

SLICES = 128
"""A piece's normal equations are added up in this many slices, side by side."""

_NAMES = ("SHOCK_TERMS", "VARIANCE_TERMS", "MOST_BINS", "REACH", "WAIT", "REGRESS", "STOP")
_SHARED: dict[str, Definition] = {
    **{name: getattr(regression_kernels, name) for name in _NAMES},
    **{"SHOCKS": data.SHOCKS, "VARIANCE_SHOCKS": data.VARIANCE_SHOCKS},
}


def _coordinates(rule: Coefficients) -> NDArray[Any]:
    """[stretch]: what puts a path in its bin, as records."""
    fields = {"whitener": rule.whiteners, "offsets": rule.offsets, "edges": rule.edges}
    records = np.empty(len(rule.edges), [(name, np.float64, array.shape[1:]) for name, array in fields.items()])
    for name, array in fields.items():
        records[name] = array
    return records


def plain_data(card: Card, shown: ExerciseData) -> ExerciseData:
    """What a deal's observer gave, as the kernels take it."""
    return ExerciseData(*(card.doubles(on_card(card, array)) for array in shown))


class Shown:
    """A callable deal on some paths, with the kernels that are built for its regressors."""

    def __init__(self, card: Card, right: ExerciseRight, arrays: ExerciseData) -> None:
        self.card = card
        self.arrays = arrays  # on the card
        self.dates, self.paths = arrays.deflators.shape
        self.owner, self.linear = float(right.owner), right.gains is not None
        kind = {"REGRESSORS": len(arrays.regressors), "RANDOM_VARIANCE": arrays.random_variance is not None}
        self._kernels = card.kernels(
            ("rules",), {**_SHARED, **kind, "Coordinates": _coordinates(regression.blank(arrays)).dtype}
        )

    def _launch(self, name: str, columns: int, *arguments: Any, rows: int = 1) -> None:
        shown = self.arrays
        arrays = shown.outcomes, shown.deflators, shown.regressors, shown.shocks, shown.variance, shown.is_open
        deal = len(shown.is_open), self.linear, self.owner, self.dates, self.paths
        self._kernels.launch(name, columns, *arrays, *deal, *arguments, rows=rows)

    def follow(self, rule: "RuleOnCard", after: int = -1) -> CardArray:
        """The rows of `Exercised`, [3, path], for a rule followed from the first date past `after`."""
        out = self.card.empty(3, self.paths)
        self._launch("walk", self.paths, rule.coordinates, rule.weights, after + 1, out)
        return out

    def decisions(self, rule: "RuleOnCard") -> NDArray[np.int32]:
        """[date, path]: STOP where the rule would, REGRESS where that is only worth considering, or else WAIT."""
        out = self.card.empty(self.dates, self.paths, dtype=np.int32)
        self._launch("decide", self.paths, rule.coordinates, rule.weights, out, rows=self.dates)
        return self.card.down(out)

    def train(self, sample_paths: int) -> ExerciseRule:
        """Do what `exercise.rules.train` does for a regression. The coordinates are set on the first few paths."""
        card, arrays, paths = self.card, self.arrays, self.paths
        fit = regression.blank(arrays)
        rule = ExerciseRule(self.owner, self.linear, fit, {}, [None] * self.dates, constant(np.nan, paths))
        outcomes, sample, is_open = (
            card.down(array[..., :sample_paths]) for array in (arrays.outcomes, arrays.regressors, arrays.is_open)
        )
        if not all(-1e100 < array.min() <= array.max() < 1e100 for array in (outcomes, sample)):
            fit.weights[:] = np.nan  # so that the deal fails, alone, when it is priced
            return rule

        values = arrays.outcomes[-1].copy()  # what each path realises from the date on, in today's money
        waiting = (values - arrays.outcomes[-2]) / arrays.deflators[-1]
        stops = card.empty(paths, dtype=np.int32)
        for date in range(self.dates - 1, -1, -1):
            fitted = np.flatnonzero(is_open[date]) if len(is_open) and is_open[date].sum() >= 2 else slice(None)
            target = card.down(waiting[:sample_paths])[fitted]
            fitted_on = paths * len(target) // sample_paths
            regression.set_coordinates(fit, date + 1, sample=sample[:, date, fitted], target=target, paths=fitted_on)
            coordinates = self._regress(fit, date + 1, waiting)
            self._launch("step_back", paths, coordinates, card.up(fit.weights[date + 1]), date, values, waiting, stops)
            if len(arrays.rates):
                rule.triggers[date] = trigger(card.down(arrays.rates[0, date]), card.down(stops) > 0)
        self._regress(fit, 0, waiting)  # the control from today to the first date
        (sums,) = Spans(card, replicate_sizes(paths)).sums(values[None])
        return replace(rule, in_sample=Estimate.of(sums, paths))

    def _regress(self, fit: Coefficients, stretch: int, waiting: CardArray) -> CardArray:
        """Set a stretch's weights. Returns its coordinates, on the card."""
        card = self.card
        coordinates = card.up(_coordinates(Coefficients(*(part[stretch : stretch + 1] for part in fit))))
        width = fit.weights.shape[2] + 1  # the terms and the target
        left, right = np.tril_indices(width)
        pairs = card.up([left, right], np.int32)
        grams: Floats = np.zeros((MOST_BINS, width, width))
        for first in range(0, self.paths, PIECE):
            count = min(PIECE, self.paths - first)
            terms, bins = card.empty(count, width), card.empty(count, dtype=np.int32)
            self._launch("set_terms", count, coordinates, stretch, waiting, first, count, terms, bins)
            slices = card.empty(SLICES, MOST_BINS * len(left))
            self._kernels.launch(
                "add_products", len(left), terms, bins, count, pairs, len(left), SLICES, slices, rows=SLICES
            )
            grams[:, left, right] += card.down(card.mixed(np.ones((1, SLICES)), slices)).reshape(MOST_BINS, -1)
        regression.solve(fit, stretch, grams)
        return coordinates


class RuleOnCard:
    def __init__(self, card: Card, rule: ExerciseRule) -> None:
        assert not rule.boundaries
        self.coordinates = card.up(_coordinates(rule.coefficients))
        self.weights = card.up(rule.coefficients.weights)
