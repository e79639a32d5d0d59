"""The dual bound of `pricing/dual_bound.py` on the card. Many batches of outer paths fork at once."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.pricing.dual_bound import PILOT_PATHS, GapPlans, Stage, inner_blocks, inner_counts, path_gaps
from lmmcli.pricing.exercise.regression_kernels import STOP, WAIT
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.gpu.arrays import PathsOnCard
from lmmcli.pricing.gpu.card import CardArray, Spans
from lmmcli.pricing.gpu.paths import WORKING_SHARE, ModelOnCard, PlanOnCard, in_chunks
from lmmcli.pricing.gpu.rules import RuleOnCard, Shown, plain_data
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.simulation.blocks import REPLICATES, TILE, Block, Estimate, Stream, batched, blocks

MOST_INNER_PATHS = 2**24
"""The outer paths that fork together have at most this many inner ones at a date, unless one batch has more."""


class GapOnCard:
    def __init__(
        self, model: ModelOnCard, deal: SimulatedProduct, rule: ExerciseRule, method: ValuationSettings
    ) -> None:
        self.card = model.card
        self.deal = deal
        self.method = method
        self.owner = rule.owner
        self.rule = RuleOnCard(self.card, rule)
        self.plans = GapPlans(deal, model.simulator, method)
        self.outer_plan = PlanOnCard(model, self.plans.outer)
        self.branch_plans = [
            PlanOnCard(model, branch.plan, branch.future) if len(branch.future) else None
            for branch in self.plans.branches
        ]

    def estimate(self, progress: Callable[[int], AbstractContextManager[Callable[[], None]]]) -> Estimate:
        batches = batched(blocks(Stream.OUTER, self.method.outer_paths, TILE), TILE)
        fitting = int(WORKING_SHARE * self.card.most_bytes) // self.outer_plan.bytes_a_path(self.outer_plan.plan.rows)
        at_once = max(min(fitting, MOST_INNER_PATHS // self.plans.inner_paths) // TILE, 1)
        firsts = range(0, len(batches), at_once)
        sums = np.zeros(REPLICATES)
        with progress(len(firsts)) as advance:
            for first in firsts:
                some = batches[first : first + at_once]
                outer_blocks = [block for batch in some for block in batch]
                starts = np.cumsum([0, *(block.count for block in outer_blocks[:-1])])
                np.add.at(sums, [block.replicate for block in outer_blocks], np.add.reduceat(self._gaps(some), starts))
                advance()
        return Estimate.of(sums, self.method.outer_paths)

    def _shown(self, values: CardArray) -> Shown:
        assert self.deal.exercise_right is not None
        arrays = self.deal.exercise_data(PathsOnCard.of(self.card, values, self.plans.outer.where[0]))
        return Shown(self.card, self.deal.exercise_right, plain_data(self.card, arrays))

    def _gaps(self, batches: Sequence[list[Block]]) -> Floats:
        """[outer path]"""
        outer, _ = self.outer_plan.run([block for batch in batches for block in batch])
        decisions = self._shown(outer).decisions(self.rule)
        return path_gaps(decisions == STOP, decisions != WAIT, partial(self._advantage, batches, outer))

    def _advantage(
        self, batches: Sequence[list[Block]], outer: CardArray, date: int, paths: Ints, stops: Bools, to_beat: Floats
    ) -> Floats:
        """d on these outer paths. Each batch's inner paths have the address, and the order, that the CPU gives them."""
        batch_ends = np.cumsum([sum(block.count for block in batch) for batch in batches])
        batch_of = np.searchsorted(batch_ends, paths, side="right")

        def samples(order: Ints, counts: Ints, stage: Stage) -> CardArray:
            totals = np.bincount(batch_of[order], counts, len(batches)).astype(int).tolist()
            run = [
                block
                for batch, total in zip(batches, totals, strict=True)
                for block in inner_blocks(batch[0], date, stage, total)
            ]
            return self._samples(outer, date, run, np.repeat(paths[order], counts))

        pilots = np.full(len(paths), PILOT_PATHS)
        pilot = samples(np.arange(len(paths)), pilots, Stage.PILOT)
        means, squares = Spans(self.card, pilots).sums(self.card.cupy.stack([pilot, pilot * pilot])) / PILOT_PATHS
        margins = to_beat + np.where(stops, 1.0, -1.0) * means
        counts = inner_counts(margins, np.sqrt(np.maximum(squares - means**2, 0.0)), most=self.plans.inner_paths)
        order = np.lexsort((-counts, batch_of))
        sums = np.empty(len(paths))
        sums[order] = Spans(self.card, counts[order]).sums(samples(order, counts[order], Stage.ESTIMATE)[None])[0]
        return sums / counts

    def _samples(self, outer: CardArray, date: int, run: Sequence[Block], parents: Ints) -> CardArray:
        """[inner path]: what stopping gains over following the rule, on paths that branch from these outer ones."""
        card, plan = self.card, self.branch_plans[date]
        snapshot = outer[self.plans.outer.where[0][self.plans.snapshots[date]]]
        samples = card.empty(len(parents))

        def follow(some: Sequence[Block], column: int) -> None:
            columns = slice(column, column + sum(block.count for block in some))
            own_parents = card.up(parents[columns], np.int64)
            values = card.doubles(outer[: self.deal.rows].take(own_parents, axis=1))  # the plan rewrites the future
            if plan:
                plan.evolve(some, card.doubles(snapshot.take(own_parents, axis=1)), values)
            shown = self._shown(values)
            later = shown.follow(self.rule, date)
            waiting = later[1] - later[2] if self.method.controls else later[1]
            samples[columns] = (shown.arrays.outcomes[date] - waiting) * self.owner

        list(in_chunks(card, run, self.outer_plan.bytes_a_path(self.deal.rows), follow))
        return samples
