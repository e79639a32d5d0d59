"""An exercise rule: trained backwards on one set of paths, then applied to others."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.pricing.exercise import regression
from lmmcli.pricing.exercise.boundaries import Boundary, Cubic
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.regression import Part
from lmmcli.pricing.exercise.regression_kernels import REGRESS, STOP, WAIT, Coefficients, Verdicts, walk
from lmmcli.pricing.settings import RuleName
from lmmcli.runtime.runner import shared_work
from lmmcli.simulation.blocks import Estimate, replicate_sizes
from lmmcli.simulation.estimates import constant


def worth_considering(exercise_data: ExerciseData, linear: bool) -> Bools:
    """Exercise cannot be optimal if it is known to gain nothing, or less than at the next date. Gives [date, path]."""
    if len(exercise_data.is_open):
        return exercise_data.is_open > 0
    if not linear:
        return np.ones(exercise_data.deflators.shape, dtype=bool)
    now, later = exercise_data.regressors[:2]
    return np.asarray((now > 0) & (now >= later))


class Exercised(NamedTuple):
    """What a rule does on each path. Amounts are in today's money."""

    stops: Ints  # the date at which it stops; the number of dates if it never does
    values: Floats  # the flows then received
    controls: Floats  # the control's gain until then, whose mean is zero


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    """When a callable deal's owner stops, and the control that is held until then."""

    owner: float  # 1 where the holder decides, else -1
    linear: bool  # the first two regressors rise alike with the gains from stopping now and at the next date
    coefficients: Coefficients
    boundaries: dict[int, Boundary | Cubic]  # by date, where they decide instead of the regression
    triggers: list[float | None]  # the swap rate that splits the training paths as the rule does
    in_sample: Estimate  # the deal's value on the training paths, which their hindsight flatters

    def verdicts(self, exercise_data: ExerciseData) -> Verdicts:
        """Whether to wait, to stop, or to ask the regression, as [date, path]."""
        verdicts = worth_considering(exercise_data, self.linear).view(np.int8) + np.int8(WAIT)
        if self.linear:  # nothing follows the last date, so a gain there is taken
            verdicts[-1] = np.where(verdicts[-1] == REGRESS, STOP, WAIT)
        for date in self.boundaries:
            verdicts[date] = self.by_boundary(exercise_data, date)
        return verdicts

    def by_boundary(self, exercise_data: ExerciseData, date: int) -> Verdicts:
        """Whether this date's boundary says to stop or to wait, on each path."""
        gain = _known_gain(exercise_data, date, self.linear)
        stops = self.boundaries[date].stops(exercise_data.rates[:, date], gain)
        if self.linear:
            stops &= gain > 0
        elif len(exercise_data.is_open):
            stops &= exercise_data.is_open[date] > 0
        return np.where(stops, STOP, WAIT).astype(np.int8)

    def apply(self, exercise_data: ExerciseData, after: int = -1) -> Exercised:
        """Follow the rule on each path, from the first date past `after`."""
        paths = exercise_data.outcomes.shape[1]
        stops = np.empty(paths, np.int64)
        controls = np.empty(paths)
        walk(
            size=regression.size_of(exercise_data),
            rule=self.coefficients,
            start=after + 1,
            owner=self.owner,
            verdicts=self.verdicts(exercise_data),
            regressors=exercise_data.regressors,
            shocks=exercise_data.shocks,
            variance=exercise_data.random_variance,
            deflators=exercise_data.deflators,
            z=np.empty((len(exercise_data.regressors) + 1, paths)),
            alive=np.empty(paths, np.uint32),
            stops=stops,
            controls=controls,
        )
        return Exercised(stops, exercise_data.outcomes[stops, np.arange(paths)], controls)


def _known_gain(exercise_data: ExerciseData, date: int, linear: bool) -> Floats:
    """What stopping gains on each path over never stopping; zero where that is not known."""
    first_regressor: Floats = exercise_data.regressors[0, date]
    return first_regressor if linear else np.zeros_like(first_regressor)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The training paths, replicate by replicate, come in parts, whose sums are added in order on any threads."""

    parts: list[ExerciseData]
    owner: float
    linear: bool
    name: RuleName
    threads: int = 1


def train(training: TrainingSet) -> ExerciseRule:
    """Fit a rule from the last date back, to what waiting has realised and never to the hindsight maximum."""
    sample = training.parts[0]
    dates = len(sample.deflators)
    paths = sum(exercise_data.outcomes.shape[1] for exercise_data in training.parts)
    coefficients = regression.blank(sample)
    rule = ExerciseRule(
        owner=training.owner,
        linear=training.linear,
        coefficients=coefficients,
        boundaries={},
        triggers=[None] * dates,
        in_sample=constant(np.nan, paths),
    )
    if not all(-1e100 < array.min() <= array.max() < 1e100 for array in (sample.outcomes, sample.regressors)):
        coefficients.weights[:] = np.nan  # so that the deal fails, alone, when it is priced
        return rule
    parts = [
        Part(exercise_data, rule.verdicts(exercise_data), coefficients, rule.owner) for exercise_data in training.parts
    ]
    with shared_work(training.threads) as run_all:

        def regress(date: int) -> None:
            equations = run_all([partial(part.normal_equations, date) for part in parts])
            regression.solve(coefficients, date + 1, reduce(np.add, equations))

        for date in range(dates - 1, -1, -1):
            regressors, target = parts[0].sample(date)
            fitted_on = paths * len(target) // len(parts[0].waiting)
            regression.set_coordinates(coefficients, date + 1, sample=regressors, target=target, paths=fitted_on)
            regress(date)
            rates = np.hstack([exercise_data.rates[:, date] for exercise_data in training.parts])
            if boundary := _fit_boundary(training, parts, date, rates):
                rule.boundaries[date] = boundary
                for part in parts:
                    part.verdicts[date] = rule.by_boundary(part.exercise_data, date)
            stops = [part.step_back(date) for part in parts]  # quicker than waking a thread
            if len(rates):
                rule.triggers[date] = trigger(rates[0], np.concatenate(stops))
        regress(-1)  # the control from today to the first date
    firsts = np.cumsum([0, *replicate_sizes(paths)[:-1]])
    sums = np.add.reduceat(np.concatenate([part.values for part in parts]), firsts)
    return replace(rule, in_sample=Estimate.of(sums, paths))


def _fit_boundary(training: TrainingSet, parts: list[Part], date: int, rates: Floats) -> Boundary | Cubic | None:
    """A date's boundary; or None where the regression decides, or the known gain does."""
    is_last = date == len(training.parts[0].deflators) - 1
    if training.name == "regression" or (training.linear and is_last):
        return None
    advantage = np.concatenate([part.advantage(date) for part in parts])
    gain = np.concatenate([_known_gain(exercise_data, date, training.linear) for exercise_data in training.parts])
    if training.name == "cubic":
        return Cubic.fit(rates, advantage, gain)
    deflators = np.concatenate([exercise_data.deflators[date] for exercise_data in training.parts])
    allowed = gain > 0 if training.linear else np.ones(len(gain), dtype=bool)
    form = "trigger" if is_last else training.name  # no swap follows the last date
    return Boundary.fit(form, rates, advantage * deflators, allowed)


def trigger(swap_rates: Floats, stops: Bools) -> float | None:
    """The swap rate that has as many paths beyond it as stop."""
    if stops.all() or not stops.any():
        return None
    stops_when_high = swap_rates[stops].mean() > swap_rates.mean()
    return float(np.quantile(swap_rates, 1 - stops.mean() if stops_when_high else stops.mean()))
