"""Simulates the training paths of callable deals, and fits their rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmmcli.errors import Invalid
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.regression_kernels import MOST_REGRESSORS
from lmmcli.pricing.exercise.rules import ExerciseRule, TrainingSet, train
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share, memory_groups
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Block, Stream, batched, blocks
from lmmcli.simulation.protocols import PathGenerator, PathSimulator

TRAINING_PART = 4096
"""Each part of a training set has this many paths."""

TRAINING_BYTES = 200 * 2**20
"""The training sets that are held at once may take this much, unless one deal alone needs more."""

MOST_TRAINING_BYTES = 8 * 2**30
"""A deal whose training set would take more than this is refused."""


def train_rules(
    simulated_products: Sequence[SimulatedProduct],
    source: PathSimulator,
    method: ValuationSettings,
    runner: Runner,
    on_gpu: Callable[[list[SimulatedProduct]], list[ExerciseRule]] | None = None,
) -> list[ExerciseRule | None]:
    """A rule for each deal; None for one with nothing to decide."""
    here = runner.here()  # training sets are slower to send than to make
    train_group = on_gpu or partial(_train_together, source=source, method=method, runner=here)
    shares = {
        index: max(training_bytes(deal, method) / TRAINING_BYTES, block_share(deal, method.training_paths))
        for index, deal in enumerate(simulated_products)
        if deal.exercise_right
    }
    rules: list[ExerciseRule | None] = [None] * len(simulated_products)
    for group in memory_groups(simulated_products, shares, source):
        trained = train_group([simulated_products[index] for index in group])
        for index, rule in zip(group, trained, strict=True):
            rules[index] = rule
    return rules


def training_bytes(simulated_product: SimulatedProduct, method: ValuationSettings) -> int:
    """The size of a callable deal's training set. Raises `Invalid` if that is too much."""
    observer = simulated_product.observer
    assert observer is not None
    if len(observer.regressors) > MOST_REGRESSORS:
        raise Invalid(
            f"this deal's exercise rule would need {len(observer.regressors)} regressors, and at most "
            f"{MOST_REGRESSORS} can be fitted; give it fewer structured legs",
            code="past-limit",
        )
    size = 8 * method.training_paths * (len(observer.exercise_right.times) + 1) * observer.rows_a_date
    if size > MOST_TRAINING_BYTES:
        raise Invalid(f"training this deal would take {size / 2**30:.0f} GB; lower training_paths", code="past-limit")
    return size


def _train_together(
    deals: list[SimulatedProduct], source: PathSimulator, method: ValuationSettings, runner: Runner
) -> list[ExerciseRule]:
    job = _TrainingJob(source.compile([deal.observables for deal in deals]), deals)
    batches = batched(blocks(Stream.TRAINING, method.training_paths), TRAINING_PART)
    parts = [part for _, part in runner.map("Training", job, batches)]
    # Several deals are fitted side by side. One alone shares its parts among the threads.
    threads = runner.executor.count if len(deals) == 1 else 1
    training_sets = []
    for index, deal in enumerate(deals):
        assert deal.exercise_right is not None
        training_sets.append(
            TrainingSet(
                parts=[part[index] for part in parts],
                owner=float(deal.exercise_right.owner),
                linear=deal.exercise_right.gains is not None,
                name=method.exercise_rule,
                threads=threads,
            )
        )
    longest_first = training_sets[::-1]  # so that the threads finish together
    return [rule for _, rule in runner.map("Fitting rules", train, longest_first)][::-1]


@dataclass(frozen=True, eq=False)
class _TrainingJob:
    """Simulates one part of each deal's training set."""

    plan: PathGenerator
    simulated_products: list[SimulatedProduct]

    def __call__(self, part: list[Block]) -> list[ExerciseData]:
        paths = sum(block.count for block in part)
        data_by_deal: list[ExerciseData] = []
        column = 0
        for block in part:
            values = self.plan.run([block]).values
            for index, (deal, where) in enumerate(zip(self.simulated_products, self.plan.where, strict=True)):
                with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
                    block_data = deal.exercise_data(SimulatedPaths(values, where))
                if column == 0:
                    data_by_deal.append(_room(block_data, paths))
                for whole, piece in zip(data_by_deal[index], block_data, strict=True):
                    whole[..., column : column + block.count] = piece
            column += block.count
        return data_by_deal


def _room(like: ExerciseData, paths: int) -> ExerciseData:
    """Empty arrays for this many paths, in one allocation that is large enough for NumPy to ask for huge pages."""
    shapes = [(*array.shape[:-1], paths) for array in like]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return ExerciseData(*map(np.reshape, np.split(np.empty(ends[-1]), ends[:-1]), shapes))
