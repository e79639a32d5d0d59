"""Longstaff-Schwartz by local regression, with a hedge fitted alongside as the control variate.

At each date the drivers are whitened, and the paths are put in bins along the direction in which the gain from
waiting changes most. In each bin that gain is regressed on a quadratic in the drivers, and at once on polynomials in
the coming shocks. Those have a mean of exactly zero given the present, whatever the scheme, so their fitted sum, the
hedge, can be taken from the cash flows without bias: it quietens both the regression and the price.
"""

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.pricing import regression_kernels as kernels
from lmmcli.pricing.claim import Situation
from lmmcli.pricing.regression_kernels import BATCH, MOST_BINS, WAIT, Coefficients, Verdicts
from lmmcli.simulation.compiled import aligned

PATHS_PER_BIN = 1024


def blank(dates: int, drivers: int) -> Coefficients:
    terms = (drivers + 1) * (drivers + 2) // 2 + drivers + 10
    shapes = ((drivers, drivers), (drivers,), (2, drivers), (MOST_BINS - 1,), (MOST_BINS, terms))
    return Coefficients(*(np.zeros((dates + 1, *shape)) for shape in shapes))


class Part:
    """Some of the training paths, with what each has realised under the rule from the current date on.

    Each method is one call of a kernel, so that threads working on other parts do not wait for the interpreter.
    """

    def __init__(self, situation: Situation, rule: Coefficients, owner: float) -> None:
        self.situation, self.rule, self.owner, self.size = situation, rule, owner, (0,) * len(situation.drivers)
        self.values = situation.outcomes[-1].copy()
        gain = self.values - situation.outcomes[-2]
        self.waiting = gain / situation.deflators[-1]  # over stopping, in the date's money
        width = rule.weights.shape[2] // 4 * 4 + 4
        self._z, self._terms = np.empty((len(self.size) + 1, len(self.values))), aligned(width, BATCH + 8)
        self._grams = aligned(MOST_BINS, width, width)

    def normal_equations(self, date: int) -> Floats:
        """[bin, term, term], in the lower triangle. Those of several parts add up."""
        seen = (self.situation.drivers, self.situation.shocks[date + 1], self.waiting)
        kernels.accumulate(self.size, self.rule, date + 1, *seen, self._z, self._terms, self._grams)
        return self._grams

    def _step(self, date: int, verdicts: Verdicts, values: Floats, waiting: Floats) -> Bools:
        outcomes, deflators, _, shocks, _ = self.situation
        fitted = (self.size, self.rule.weights[date + 1], self.owner, verdicts, self._z, shocks[date + 1])
        return kernels.step_back(*fitted, date, outcomes, deflators, values, waiting)

    def step_back(self, date: int, verdicts: Verdicts) -> Bools:
        """Apply the date's fit, and return which paths stop."""
        return self._step(date, verdicts, self.values, self.waiting)

    def advantage(self, date: int) -> Floats:
        """What the owner gains by stopping, against hedged waiting, in the date's money."""
        hedged = self.values.copy()
        self._step(date, np.full(len(hedged), WAIT, np.int8), hedged, np.empty_like(hedged))
        return np.asarray(self.owner * (self.situation.outcomes[date] - hedged) / self.situation.deflators[date])


def set_coordinates(rule: Coefficients, stretch: int, sample: Floats, target: Floats, paths: int) -> None:
    """Whiten a sample of the drivers, [driver, path], and cut it into bins for `paths` training paths."""
    centre, (count, size) = sample.mean(axis=1), sample.shape
    centred = sample - centre[:, None]
    covariance = np.einsum("ip,jp->ij", centred, centred) / size
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 1e-9 * np.abs(centre) + 1e-150, 1 / np.maximum(spread, 1e-150), 0.0)
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    whitener = (vectors * np.where(values > 1e-9, 1 / np.sqrt(np.maximum(values, 1e-9)), 0.0)).T * scale
    slope = whitener @ (centred @ target)
    if np.linalg.norm(slope) > 0:  # a reflection that turns the direction of the slope into the first coordinate
        mirror = slope / np.linalg.norm(slope) + np.eye(count)[0] * (1.0 if slope[0] >= 0 else -1.0)
        whitener = whitener - 2 * np.outer(mirror, mirror @ whitener) / (mirror @ mirror)
    coordinates = whitener @ centred
    rule.whiteners[stretch], rule.offsets[stretch] = whitener, whitener @ centre
    rule.limits[stretch] = coordinates.min(axis=1), coordinates.max(axis=1)
    ranks = np.arange(1, MOST_BINS) * size // min(max(paths // PATHS_PER_BIN, 1), MOST_BINS)
    rule.edges[stretch] = np.append(np.sort(coordinates[0]), 1e300)[np.minimum(ranks, size)]


def solve(rule: Coefficients, stretch: int, grams: Floats) -> None:
    terms = np.arange(rule.weights.shape[2])
    square, counts = grams[:, : len(terms), : len(terms)], grams[:, 0, :1]
    square = np.where(terms[:, None] >= terms, square, square.transpose(0, 2, 1))
    ridge = 1e-10 * square[:, terms, terms] + 1e-9 * (counts + 1)
    ridge[:, 1:] += 1e12 * (counts < 4 * len(terms))  # too few paths for more than their mean
    square[:, terms, terms] += ridge
    rule.weights[stretch] = np.linalg.solve(square, grams[:, len(terms), : len(terms), None])[:, :, 0]
