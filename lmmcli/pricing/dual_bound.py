"""The Andersen-Broadie dual bound: how much more than the trained rule any exercise strategy could get.

With d the owner's advantage of stopping over following the rule, found by inner simulation, a path's gap is the
largest, over its dates, of d (zero where the rule stops) less the sum of d over the rule's earlier stops.

Most of the d are too far from setting that maximum to be worth many inner paths. A pilot finds which, and each d is
then a mean over fresh paths. So it has no bias, however few those are, and the gap stays a bound.
See docs/mathematics.md#the-dual-bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, assert_never

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement, DiscountedUnit, ExchangeRate, Observable, SimulationState
from lmmcli.pricing.exercise.rules import ExerciseRule, worth_considering
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import BLOCK, REPLICATES, TILE, Block, Estimate, Stream, batched, blocks
from lmmcli.simulation.protocols import PathGenerator, PathSimulator

PILOT_PATHS = 16
"""Each d is sized up on this many inner paths, and then estimated on no fewer."""

SAFE_ERRORS = 5.0
"""A d gets enough inner paths to lie this many standard errors from where it would set the maximum."""


def duality_gap(
    simulated_product: SimulatedProduct,
    rule: ExerciseRule,
    source: PathSimulator,
    method: ValuationSettings,
    runner: Runner,
) -> Estimate:
    """The gap between the two bounds. Noise in the inner simulations can only raise it, so it stays a bound."""
    job = _GapJob(simulated_product, rule, source, method)
    sums = np.zeros(REPLICATES)
    for batch, totals in runner.map("Dual bound", job, batched(blocks(Stream.OUTER, method.outer_paths, TILE), TILE)):
        np.add.at(sums, [block.replicate for block in batch], totals)
    return Estimate.of(sums, method.outer_paths)


def inner_counts(margins: Floats, deviations: Floats, most: int) -> Ints:
    """[outer path]: `most`, halved for as long as each margin stays SAFE_ERRORS standard errors clear of zero.

    A margin is how far d would have to move to raise the path's gap, and a deviation is that of one inner path. Both
    are the pilot's, so the margin is first cut by its own error.
    """
    sure_margins = np.maximum(margins - deviations / np.sqrt(PILOT_PATHS), 0.0)
    counts = np.full(len(margins), most)
    count = most // 2
    while count >= PILOT_PATHS:
        counts[sure_margins * np.sqrt(count) > SAFE_ERRORS * deviations] = count
        count //= 2
    return counts


def _some_rows(observable: Observable, rows: Bools) -> Observable:
    times = observable.times[rows]
    match observable:
        case BondSums():
            terms = rows[observable.row]
            row = (np.cumsum(rows) - 1)[observable.row[terms]]
            return replace(observable, times=times, row=row, terms=observable.terms[terms])
        case BrownianIncrement():
            return BrownianIncrement(times, observable.since[rows], observable.weights[rows])
        case SimulationState():
            return SimulationState(times, observable.rows[rows])
        case DiscountedUnit() | ExchangeRate():
            return replace(observable, times=times)
        case _:
            assert_never(observable)


@dataclass(frozen=True, eq=False)
class _Branch:
    """Paths that go on from one date. What was observed until then is the outer path's."""

    plan: PathGenerator
    future: Ints  # the deal's rows that the plan gives, in its order
    past: Ints

    @staticmethod
    def of(deal: SimulatedProduct, source: PathSimulator, time: float) -> "_Branch":
        later = [observable.times > time + SAME for observable in deal.observables]
        request = [_some_rows(observable, rows) for observable, rows in zip(deal.observables, later, strict=True)]
        is_future = np.concatenate(later)
        return _Branch(source.compile([request], time), np.flatnonzero(is_future), np.flatnonzero(~is_future))


class _Fork(NamedTuple):
    """Some paths of a batch of outer blocks, at the date from which inner paths branch."""

    block: Block  # the batch's first
    outer: SimulatedPaths
    date: int
    paths: Ints


class Stage(IntEnum):
    """Independent families of inner paths."""

    PILOT = 0
    ESTIMATE = 1


def inner_blocks(outer: Block, date: int, stage: Stage, paths: int) -> list[Block]:
    """The inner paths of a batch of outer blocks, whose first gives them their address."""
    stream = (int(Stream.INNER), outer.replicate, outer.start, int(stage))
    return [Block(stream, date, start, min(BLOCK, paths - start)) for start in range(0, paths, BLOCK)]


def path_gaps(stops: Bools, considered: Bools, advantage_at: Callable[[int, Ints, Bools, Floats], Floats]) -> Floats:
    """[outer path]: its gap, from where the rule stops and where that is worth considering, each [date, path].

    `advantage_at` takes a date and some paths, with whether each stops and what its d has to beat. It gives their d.
    """
    gap = np.zeros(stops.shape[1])
    given_up = np.zeros(len(gap))  # the sum of d over the rule's stops so far
    for date, stopping in enumerate(stops):
        needed = np.flatnonzero(stopping | considered[date])
        advantage = np.full(len(gap), -np.inf)
        if len(needed):
            advantage[needed] = advantage_at(date, needed, stopping[needed], (gap + given_up)[needed])
        gap = np.maximum(gap, np.where(stopping, 0.0, advantage) - given_up)
        given_up += np.where(stopping, advantage, 0.0)
    return np.maximum(gap, -given_up)


class GapPlans:
    """The outer paths, with a snapshot at each exercise date; and the paths that branch from each."""

    def __init__(self, deal: SimulatedProduct, source: PathSimulator, method: ValuationSettings) -> None:
        assert deal.exercise_right is not None
        self.inner_paths = -(-method.inner_paths // TILE) * TILE
        times = np.minimum(deal.exercise_right.times, source.times[-1]).tolist()
        self.snapshots = [source.snapshot(time, deal.horizon) for time in times]
        self.outer = source.compile([[*deal.observables, *self.snapshots]])
        self.branches = [_Branch.of(deal, source, time) for time in times]


class _GapJob:
    """Sums the gap over each of a few blocks of outer paths. Together they fill the inner paths' tiles."""

    def __init__(
        self, deal: SimulatedProduct, rule: ExerciseRule, source: PathSimulator, method: ValuationSettings
    ) -> None:
        self.deal = deal
        self.rule = rule
        self.controls = method.controls
        self.plans = GapPlans(deal, source, method)

    def __call__(self, batch: list[Block]) -> Floats:
        plan = self.plans.outer
        outer = SimulatedPaths(np.hstack([plan.run([block]).values for block in batch]), plan.where[0])
        exercise_data = self.deal.exercise_data(outer)
        dates = range(len(self.plans.branches))
        gaps = path_gaps(
            np.array([self.rule.apply(exercise_data, date - 1).stops == date for date in dates]),
            worth_considering(exercise_data, self.rule.linear),
            lambda date, paths, stops, to_beat: self._advantage(_Fork(batch[0], outer, date, paths), stops, to_beat),
        )
        return np.add.reduceat(gaps, np.cumsum([0, *(block.count for block in batch[:-1])]))

    def _advantage(self, fork: _Fork, stops: Bools, to_beat: Floats) -> Floats:
        """[outer path]: d, on as many inner paths as a pilot shows that it needs.

        The pilot's own paths are dropped. Kept only where they look harmless, they would bias the gap downwards.
        """
        pilot = self._samples(fork, np.full(len(fork.paths), PILOT_PATHS), Stage.PILOT).reshape(-1, PILOT_PATHS)
        margins = to_beat + np.where(stops, 1.0, -1.0) * pilot.mean(axis=1)
        counts = inner_counts(margins, pilot.std(axis=1), most=self.plans.inner_paths)
        order = np.argsort(-counts, kind="stable")  # largest first, so each gets a balanced run of Sobol points
        samples = self._samples(fork._replace(paths=fork.paths[order]), counts[order], Stage.ESTIMATE)
        sums = np.empty(len(counts))
        sums[order] = np.add.reduceat(samples, np.cumsum(counts[order]) - counts[order])
        return sums / counts

    def _samples(self, fork: _Fork, counts: Ints, stage: Stage) -> Floats:
        """[inner path]: what stopping gains over following the rule, on counts[k] paths from the fork's k-th."""
        parents = np.repeat(fork.paths, counts)
        samples = np.empty(len(parents))
        for block in inner_blocks(fork.block, fork.date, stage, len(parents)):
            own = slice(block.start, block.start + block.count)
            whole_tiles = np.resize(parents[own], TILE * len(block.tiles))
            samples[own] = self._follow_rule(fork, replace(block, count=len(whole_tiles)), whole_tiles)[: block.count]
        return samples

    def _follow_rule(self, fork: _Fork, inner_block: Block, parents: Ints) -> Floats:
        """[inner path]: the samples of one block, whose paths branch from these outer ones."""
        branch = self.plans.branches[fork.date]
        outer = fork.outer
        values = np.empty((self.deal.rows, len(parents)))
        values[branch.past] = outer.values[branch.past].take(parents, axis=1)
        if len(branch.future):
            roots = outer(self.plans.snapshots[fork.date]).take(parents, axis=1)
            values[branch.future] = branch.plan.run([inner_block], roots).values
        exercise_data = self.deal.exercise_data(SimulatedPaths(values, outer.where))
        later = self.rule.apply(exercise_data, fork.date)
        waiting = later.values - later.controls if self.controls else later.values
        return np.asarray(self.rule.owner * (exercise_data.outcomes[fork.date] - waiting))
