"""Longstaff-Schwartz by local regression, with a control variate fitted alongside.

At each date the regressors are whitened, and the paths are put in bins along the direction in which the gain from
waiting changes most. In each bin that gain is regressed on a quadratic in the regressors, and at once on polynomials in
the coming shocks. Those have a mean of exactly zero given the present, whatever the scheme, so their fitted sum, the
control, can be taken from the cash flows without bias: it quietens both the regression and the price.

With fewer factors than regressors, the paths lie on a thin curved sheet, and the regressors are nearly functions of
each other. The three floors below keep the fit from using the sheet's faint directions, whose tails are heavy.

See docs/mathematics.md#the-regression and #the-controls.
"""

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.pricing.exercise import regression_kernels as kernels
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.regression_kernels import MOST_BINS, WAIT, BinPaths, Coefficients, Size, Verdicts
from lmmcli.pricing.exercise.whitening import standardised, whitened
from lmmcli.simulation.kernels.compiled import aligned

PATHS_PER_BIN = 1024

WHITENING_FLOOR = 1e-4
"""This is added to each eigenvalue of the regressors' correlation, so that a faint direction stays small."""

BINNING_FLOOR = 0.05
"""This is added instead in finding the direction along which bins are cut.

Only strong directions are monotone in the state: along a faint one the far tail folds back into a middle bin, and would
be valued and controlled by that bin's fit.
"""

RIDGE = 1e-4
RIDGE_FLOOR = 1e-5
"""A term's weight w costs (RIDGE * the term's mean square + RIDGE_FLOOR) * w^2 for each path of the bin. Terms that
are collinear within a bin then cannot take huge weights that cancel on the training paths alone."""


def size_of(exercise_data: ExerciseData) -> Size:
    return (0,) * len(exercise_data.regressors)


def blank(exercise_data: ExerciseData) -> Coefficients:
    """Coefficients of zero, in the shapes that suit this deal."""
    stretches = len(exercise_data.shocks)
    regressors = len(exercise_data.regressors)
    value_terms = (regressors + 1) * (regressors + 2) // 2
    control_terms = kernels.SHOCK_TERMS + regressors
    if exercise_data.random_variance is not None:
        control_terms += kernels.VARIANCE_TERMS
    return Coefficients(
        whiteners=np.zeros((stretches, regressors, regressors)),
        offsets=np.zeros((stretches, regressors)),
        edges=np.zeros((stretches, MOST_BINS - 1)),
        weights=np.zeros((stretches, MOST_BINS, value_terms + control_terms)),
    )


class Part:
    """Some of the training paths, with what each has realised under the rule from the current date on.

    Each method is one call of a kernel, so that threads working on other parts do not wait for the interpreter.
    """

    def __init__(self, exercise_data: ExerciseData, verdicts: Verdicts, rule: Coefficients, owner: float) -> None:
        self.exercise_data = exercise_data
        self.verdicts = verdicts  # [date, path]
        self.rule = rule
        self.owner = owner
        self.size = size_of(exercise_data)
        self.values = exercise_data.outcomes[-1].copy()  # [path], in today's money
        gain = self.values - exercise_data.outcomes[-2]
        self.waiting = gain / exercise_data.deflators[-1]  # [path]: its gain over stopping, in the date's money
        width = rule.weights.shape[2] // 4 * 4 + 4  # the terms and the target, in whole blocks of four
        self._coordinates = np.empty((len(exercise_data.regressors) + 1, len(self.values)))
        self._batch = BinPaths.of(self.size, width)
        self._grams = aligned(MOST_BINS, width, width)

    def _open_paths(self, date: int) -> Ints | None:
        """The paths on which the deal has not ended by itself, unless that is all of them."""
        is_open = self.exercise_data.is_open
        return None if date < 0 or not len(is_open) or is_open[date].all() else np.flatnonzero(is_open[date])

    def sample(self, date: int) -> tuple[Floats, Floats]:
        """The date's regressors and the gains from waiting, on the paths that are fitted."""
        paths = self._open_paths(date)
        chosen = slice(None) if paths is None or len(paths) < 2 else paths
        return self.exercise_data.regressors[:, date, chosen], self.waiting[chosen]

    def normal_equations(self, date: int) -> Floats:
        """Each bin's normal equations, in the lower triangle of [bin, term, term]. Those of several parts add up."""
        self._grams.fill(0.0)
        paths = self._open_paths(date)
        if paths is None:
            self._accumulate(self.rule, date + 1, self.exercise_data, self.waiting, self._coordinates)
            return self._grams
        stretches = slice(date, date + 2)  # so that the date is the first, and only it is copied
        open_data = self.exercise_data._replace(
            regressors=self.exercise_data.regressors[:, date : date + 1].take(paths, axis=2),
            shocks=self.exercise_data.shocks[stretches].take(paths, axis=2),
            variance=self.exercise_data.variance[stretches].take(paths, axis=2),
        )
        z = np.empty((len(self._coordinates), len(paths)))
        self._accumulate(Coefficients(*(part[stretches] for part in self.rule)), 1, open_data, self.waiting[paths], z)
        self._coordinates.fill(0.0)
        self._coordinates[:, paths] = z
        return self._grams

    def _accumulate(self, rule: Coefficients, stretch: int, shown: ExerciseData, target: Floats, z: Floats) -> None:
        kernels.accumulate(
            size=self.size,
            rule=rule,
            stretch=stretch,
            regressors=shown.regressors,
            shocks=shown.shocks[stretch],
            variance=shown.random_variance,
            target=target,
            z=z,
            order=np.empty(len(target), np.uint32),
            starts=np.empty(MOST_BINS + 2, np.int64),
            batch=self._batch,
            grams=self._grams,
        )

    def step_back(self, date: int) -> Bools:
        """Apply the date's fit, and return which paths stop."""
        return self._step(date, self.verdicts[date], self.values, self.waiting)

    def advantage(self, date: int) -> Floats:
        """What the owner gains on each path by stopping, against waiting less its control, in the date's money."""
        controlled = self.values.copy()
        self._step(date, np.full(len(controlled), WAIT, np.int8), controlled, np.empty_like(controlled))
        gain = self.owner * (self.exercise_data.outcomes[date] - controlled)
        return np.asarray(gain / self.exercise_data.deflators[date])

    def _step(self, date: int, verdicts: Verdicts, values: Floats, waiting: Floats) -> Bools:
        stops = np.empty(len(values), dtype=bool)
        kernels.step_back(
            size=self.size,
            weights=self.rule.weights[date + 1],
            owner=self.owner,
            verdicts=verdicts,
            z=self._coordinates,
            shocks=self.exercise_data.shocks[date + 1],
            variance=self.exercise_data.random_variance,
            date=date,
            outcomes=self.exercise_data.outcomes,
            deflators=self.exercise_data.deflators,
            values=values,
            waiting=waiting,
            stops=stops,
        )
        return stops


def set_coordinates(rule: Coefficients, stretch: int, *, sample: Floats, target: Floats, paths: int) -> None:
    """Whiten a sample of the regressors, [regressor, path], and cut it into bins for `paths` training paths."""
    size = sample.shape[1]
    centre, centred, scale, correlation = standardised(sample, deviations=1.0, rounding=1e-9, least=1e-150)
    variances, axes = whitened(correlation, WHITENING_FLOOR)
    whitener = axes * scale
    slope = whitener @ (centred @ target) * variances / (variances + BINNING_FLOOR)
    whitener = _turned_towards(slope, whitener)
    rule.whiteners[stretch] = whitener
    rule.offsets[stretch] = whitener @ centre

    bins = min(max(paths // PATHS_PER_BIN, 1), MOST_BINS)
    ranks = np.arange(1, MOST_BINS) * size // bins
    leading = np.sort(whitener[0] @ centred)
    between = (leading[1:] + leading[:-1]) / 2  # on an edge itself, rounding would pick a path's bin
    rule.edges[stretch] = np.append(between, 1e300)[np.minimum(ranks, size - 1)]


def _turned_towards(slope: Floats, whitener: Floats) -> Floats:
    """Reflect the coordinates so that the first runs up the slope (Householder).

    Rounding can set the sign of slope[0]. That sign must not reach the first coordinate, or it would move the bins.
    """
    length = np.linalg.norm(slope)
    if length == 0:
        return whitener
    sign = 1.0 if slope[0] >= 0 else -1.0
    mirror = slope / length
    mirror[0] += sign
    reflected = whitener - 2 * np.outer(mirror, mirror @ whitener) / (mirror @ mirror)
    return np.asarray(-sign * reflected)


def solve(rule: Coefficients, stretch: int, grams: Floats) -> None:
    """Set each bin's weights from its normal equations, [bin, term, term], which it overwrites."""
    kernels.solve(grams, RIDGE, RIDGE_FLOOR, rule.weights[stretch])
