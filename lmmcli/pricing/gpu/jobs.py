"""The valuer's three jobs on the card: training, pricing and the dual bound. They run on the CPU's own points."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.gpu.arrays import OnCard, PathsOnCard, on_card
from lmmcli.pricing.gpu.card import Card, CardArray, Spans, the_card
from lmmcli.pricing.gpu.gap import GapOnCard
from lmmcli.pricing.gpu.paths import ModelOnCard, PlanOnCard, in_chunks
from lmmcli.pricing.gpu.rules import RuleOnCard, Shown, plain_data
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import TRAINING_PART
from lmmcli.pricing.valuation import DealSums, PricingJob
from lmmcli.runtime.runner import Progress
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate, Stream, batched, blocks
from lmmcli.simulation.protocols import PathSimulator
from lmmcli.simulation.simulator import Simulator


class GpuJobs:
    """The jobs of one simulator. Each has the card to itself while it runs."""

    def __init__(self, simulator: PathSimulator, method: ValuationSettings, progress: Progress) -> None:
        assert isinstance(simulator, Simulator)
        self.card = the_card()
        self.simulator = simulator
        self.method = method
        self.progress = progress

    @cached_property
    def model(self) -> ModelOnCard:
        return ModelOnCard(self.card, self.simulator)

    def train(self, deals: list[SimulatedProduct]) -> list[ExerciseRule]:
        """Do what `training._train_together` does."""
        card, paths = self.card, self.method.training_paths
        run = blocks(Stream.TRAINING, paths)
        sets: dict[int, ExerciseData] = {}

        def simulate(some: Sequence[Block], column: int) -> None:
            values, _ = plan.run(some)
            for index, (deal, where) in enumerate(zip(deals, plan.plan.where, strict=True)):
                part = plain_data(card, deal.exercise_data(PathsOnCard.of(card, values, where)))
                if index not in sets:
                    sets[index] = ExerciseData(*(card.empty(*array.shape[:-1], paths) for array in part))
                for whole, piece in zip(sets[index], part, strict=True):
                    whole[..., column : column + values.shape[1]] = piece

        with card.working(), self.progress("Fitting rules", len(deals)) as advance:
            plan = PlanOnCard(self.model, self.simulator.compile([deal.observables for deal in deals]))
            list(in_chunks(card, run, plan.bytes_a_path(plan.plan.rows), simulate))
            sample_paths = sum(block.count for block in batched(run, TRAINING_PART)[0])
            rules = []
            for index, deal in enumerate(deals):
                assert deal.exercise_right is not None
                rules.append(Shown(card, deal.exercise_right, sets.pop(index)).train(sample_paths))
                advance()
        return rules

    def sums_by_replicate(self, job: PricingJob, run: Sequence[Block]) -> tuple[list[DealSums], list[int]]:
        """Do what `valuation._sums_by_replicate` does."""
        card, deals = self.card, job.simulated_products

        def price(some: Sequence[Block], _: int) -> tuple[list[DealSums], list[int]]:
            values, held = plan.run(some)
            adding = _Adding(card, some, job.by_row)
            views = (PathsOnCard.of(card, values, where) for where in job.plan.where)
            sums = [
                adding.callable(deal, rule, view) if rule else adding.plain(deal, view)
                for deal, rule, view in zip(deals, rules, views, strict=True)
            ]
            held_paths = plan.held_paths(held)
            return sums, [held_paths.touching(deal.last_time, deal.horizon) for deal in deals]

        totals: list[DealSums] = []
        exploded = np.zeros(len(deals), dtype=np.int64)
        with card.working(), self.progress("Pricing", len(run)) as advance:
            plan = PlanOnCard(self.model, job.plan)
            rules = [RuleOnCard(card, rule) if rule else None for rule in job.rules]
            for some, (sums, counts) in in_chunks(card, run, plan.bytes_a_path(plan.plan.rows), price):
                totals = totals or [DealSums(*(np.zeros((REPLICATES, *p.shape[1:])) for p in each)) for each in sums]
                replicates = np.array([block.replicate for block in some])
                for total, by_block in zip(totals, sums, strict=True):
                    for by_replicate, part in zip(total, by_block, strict=True):
                        np.add.at(by_replicate, replicates, part)  # in the blocks' order
                exploded += counts
                for _ in some:
                    advance()
        return totals, exploded.tolist()

    def duality_gap(self, deal: SimulatedProduct, rule: ExerciseRule) -> Estimate:
        """Do what `dual_bound.duality_gap` does."""
        with self.card.working():
            return GapOnCard(self.model, deal, rule, self.method).estimate(partial(self.progress, "Dual bound"))


class _Adding:
    """The sums of `PricingJob` for several blocks at once, each with the block as a first axis."""

    def __init__(self, card: Card, some: Sequence[Block], by_row: bool) -> None:
        self.card = card
        self.by_row = by_row
        self.spans = Spans(card, [block.count for block in some])
        self.paths = sum(block.count for block in some)
        self.nothing = np.empty((len(some), 0))

    def rows(self, values: Any) -> Floats:
        """[block, row], from [row, path]. Each block's rows lie together, so it adds them up alike in any company."""
        array: CardArray = self.card.cupy.broadcast_to(on_card(self.card, values), (len(values), self.paths))
        return np.ascontiguousarray(self.spans.sums(array).T)

    def plain(self, deal: SimulatedProduct, view: PathsOnCard) -> DealSums:
        flows = deal.flows(view)
        rows = self.rows(flows)
        controls = np.zeros_like(rows)
        if linear := deal.linear_control:
            controls[:, linear.rows] = rows[:, linear.rows] - self.rows(linear.values(view))
        return DealSums(
            raw=rows.sum(axis=1),
            control=controls.sum(axis=1),
            size=self.rows(np.abs(flows)).sum(axis=1),
            flows=rows if self.by_row else self.nothing,
            flow_controls=controls if self.by_row else self.nothing,
            stops=self.nothing,
            one_date=self.nothing,
            life=self.nothing,
        )

    def callable(self, deal: SimulatedProduct, rule: RuleOnCard, view: PathsOnCard) -> DealSums:
        card, right = self.card, deal.exercise_right
        assert right is not None
        received = right.flows_received
        flows = deal.flows(view)
        shown = deal.exercise_data(view, flows)
        exercised: Any = OnCard(card, Shown(card, right, plain_data(card, shown)).follow(rule))
        stops = exercised[0].astype(np.int64)

        def at_stops(by_outcome: Floats) -> Any:
            return OnCard(card, card.up(by_outcome).take(stops.array, axis=by_outcome.ndim - 1))

        lives = (
            at_stops(right.lives) if right.ends_at is None else np.minimum(at_stops(right.lives), right.ends_at(view))
        )
        raw, control, life = self.rows(np.stack([exercised[1], exercised[2], lives])).T
        rows = self.rows(flows * at_stops(received.T)) if self.by_row else self.nothing
        if right.gains is None:
            one_date = self.rows(shown.outcomes)
        else:  # each date's gain is taken if positive, as by a European
            europeans = self.rows(np.maximum(right.regressors[0].values(view), 0.0) * shown.deflators)
            one_date = self.rows(shown.outcomes[-1:]) + right.owner * np.pad(europeans, ((0, 0), (0, 1)))
        return DealSums(
            raw=raw,
            control=control,
            size=self.rows(np.abs(flows[np.flatnonzero(received[-1] > 0)])).sum(axis=1),
            flows=rows,
            flow_controls=np.zeros_like(rows),
            stops=self.rows(stops == np.arange(len(received))[:, None]),
            one_date=one_date,
            life=life,
        )
