"""Prices by simulation. Deals share the same paths; they are compiled in groups only to bound memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share, memory_groups
from lmmcli.products.product import CashFlows, ExerciseRight, Product
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate, Stream, blocks
from lmmcli.simulation.estimates import constant
from lmmcli.simulation.protocols import PathGenerator, PathSimulator, PathSource


class DealSums(NamedTuple):
    """The sums over some paths whose means a `Valuation` holds. One that does not apply is empty."""

    raw: Floats
    control: Floats
    size: Floats
    flows: Floats  # [row]
    flow_controls: Floats  # [row]: each one's part of a linear control
    stops: Floats  # [outcome]
    one_date: Floats  # [outcome]
    life: Floats


@dataclass(frozen=True, eq=False)
class PricingJob:
    """Deals that were compiled together. It can be sent to a worker."""

    plan: PathGenerator
    simulated_products: Sequence[SimulatedProduct]
    rules: Sequence[ExerciseRule | None]
    by_row: bool

    def __call__(self, block: Block) -> tuple[list[DealSums], list[int]]:
        """Each deal's sums, and on how many paths a rate that it depends on was held at a bound."""
        values, held = self.plan.run([block])
        sums = []
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            for deal, rule, where in zip(self.simulated_products, self.rules, self.plan.where, strict=True):
                view = SimulatedPaths(values, where)
                sums.append(self._plain_sums(deal, view) if rule is None else self._callable_sums(deal, rule, view))
        return sums, [held.touching(deal.last_time, deal.horizon) for deal in self.simulated_products]

    def _plain_sums(self, deal: SimulatedProduct, view: SimulatedPaths) -> DealSums:
        flows = deal.flows(view)
        rows = flows.sum(axis=1)
        controls = np.zeros(len(rows))
        if linear := deal.linear_control:
            controls[linear.rows] = rows[linear.rows] - linear.values(view).sum(axis=1)
        return DealSums(
            raw=rows.sum(),
            control=controls.sum(),
            size=np.asarray(np.abs(flows).sum()),
            flows=rows if self.by_row else np.empty(0),
            flow_controls=controls if self.by_row else np.empty(0),
            stops=np.empty(0),
            one_date=np.empty(0),
            life=np.empty(0),
        )

    def _callable_sums(self, deal: SimulatedProduct, rule: ExerciseRule, view: SimulatedPaths) -> DealSums:
        assert deal.exercise_right is not None
        received = deal.exercise_right.flows_received
        flows = deal.flows(view)
        exercise_data = deal.exercise_data(view, flows)
        exercised = rule.apply(exercise_data)
        return DealSums(
            raw=np.asarray(exercised.values.sum()),
            control=np.asarray(exercised.controls.sum()),
            size=np.asarray(np.abs(flows[received[-1] > 0]).sum()),
            flows=np.einsum("rp,pr->r", flows, received[exercised.stops]) if self.by_row else np.empty(0),
            flow_controls=np.zeros(len(flows) if self.by_row else 0),
            stops=np.bincount(exercised.stops, minlength=len(received)).astype(float),
            one_date=_one_date_sums(exercise_data, deal.exercise_right, view),
            life=np.asarray(deal.exercise_right.life(exercised.stops, view).sum()),
        )


def _one_date_sums(exercise_data: ExerciseData, right: ExerciseRight, view: SimulatedPaths) -> Floats:
    """Where the gain from exercise is known it is taken if positive, as by a European. Otherwise it is always taken."""
    if right.gains is None:
        return np.asarray(exercise_data.outcomes.sum(axis=1))
    gains = right.regressors[0].values(view)  # the rule's own may be compressed
    europeans = np.einsum("dp,dp->d", np.maximum(gains, 0.0), exercise_data.deflators)
    return np.asarray(exercise_data.outcomes[-1].sum() + right.owner * np.append(europeans, 0.0))


@dataclass(frozen=True, eq=False)
class Valuation:
    """A deal's price on some paths, and what the checks of that price need."""

    price: Estimate
    raw: Estimate  # without the control
    control: Estimate  # the control, whose true mean is zero
    control_weight: float  # how much of it is taken from the price
    size: float  # the mean of the flows' absolute values, or the price's if that is more
    flows: Estimate | None  # [row], without a callable's control
    stops: Estimate | None  # [outcome]: its share of the paths
    one_date: Estimate | None  # [outcome]: the deal if it could be exercised at that date alone, or never
    rule: ExerciseRule | None
    exploded: int
    life: float | None = None  # how long a callable deal lasts, on average


def value(
    simulated_products: Sequence[SimulatedProduct],
    rules: Sequence[ExerciseRule | None],
    source: PathSource,
    method: ValuationSettings,
    runner: Runner,
    stream: Stream = Stream.PRICING,
    on_gpu: Callable[[PricingJob, Sequence[Block]], tuple[list[DealSums], list[int]]] | None = None,
) -> list[Valuation]:
    """Each deal that misses `target_error` goes on to more paths by itself, so its price is that of a plain run."""
    add_up = on_gpu or partial(_sums_by_replicate, runner=runner)
    valuations: dict[int, Valuation] = {}
    waiting_by_paths = {source.settings.paths: list(range(len(simulated_products)))}
    while waiting_by_paths:
        paths = min(waiting_by_paths)
        shares = {index: block_share(simulated_products[index], paths) for index in waiting_by_paths.pop(paths)}
        for group in memory_groups(simulated_products, shares, source):
            deals = [simulated_products[index] for index in group]
            job = PricingJob(
                plan=source.compile([deal.observables for deal in deals]),
                simulated_products=deals,
                rules=[rules[index] for index in group],
                by_row=method.detail,
            )
            if deals[0].is_known:
                valuations.update(zip(group, _known_valuations(job, blocks(stream, paths)[0], paths), strict=True))
                continue
            totals, counts = add_up(job, blocks(stream, paths))
            for index, sums, exploded in zip(group, totals, counts, strict=True):
                valuations[index] = _valuation(sums, rules[index], method, paths=paths, exploded=exploded)
                if more_paths := _paths_to_try_next(valuations[index].price, method):
                    waiting_by_paths.setdefault(more_paths, []).append(index)
    return [valuations[index] for index in range(len(simulated_products))]


def value_each(flows: CashFlows, source: PathSimulator, runner: Runner, stream: Stream = Stream.PRICING) -> Estimate:
    """[row]: the simulated value of each flow."""
    method = ValuationSettings(detail=True, controls=False)
    deal = SimulatedProduct(Product([flows]), source, method)
    (valuation,) = value([deal], rules=[None], source=source, method=method, runner=runner, stream=stream)
    assert valuation.flows is not None
    return valuation.flows


def _known_valuations(job: PricingJob, block: Block, paths: int) -> list[Valuation]:
    """Deals that are the same on every path are valued on one."""
    first_path = job.plan.run([block]).values[:, :1]
    valuations = []
    for deal, where in zip(job.simulated_products, job.plan.where, strict=True):
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            flows = deal.flows(SimulatedPaths(first_path, where))[:, 0]
        price = constant(flows.sum(), paths)
        valuations.append(
            Valuation(
                price=price,
                raw=price,
                control=constant(0.0, paths),
                control_weight=0.0,
                size=float(np.abs(flows).sum()),
                flows=constant(flows, paths) if job.by_row else None,
                stops=None,
                one_date=None,
                rule=None,
                exploded=0,
            )
        )
    return valuations


def _paths_to_try_next(price: Estimate, method: ValuationSettings) -> int | None:
    """More paths, or None if the price will do. A Sobol error is taken to fall as paths^(-2/3)."""
    error = float(price.error)
    if method.target_error and error > method.target_error and price.paths < method.max_paths:
        doublings = min(math.ceil(1.5 * math.log2(error / method.target_error)), 4)
        return min(price.paths << doublings, method.max_paths)
    return None


def _sums_by_replicate(job: PricingJob, run: Sequence[Block], runner: Runner) -> tuple[list[DealSums], list[int]]:
    """Each deal's sums, with the replicate as a first axis; and how many of its paths exploded."""
    totals: list[DealSums] = []
    exploded = np.zeros(len(job.simulated_products), dtype=np.int64)
    for block, (block_sums, block_exploded) in runner.map("Pricing", job, run):
        if not totals:
            totals = [DealSums(*(np.zeros((REPLICATES, *np.shape(part))) for part in sums)) for sums in block_sums]
        for total, sums in zip(totals, block_sums, strict=True):
            for by_replicate, part in zip(total, sums, strict=True):
                by_replicate[block.replicate] += part
        exploded += block_exploded
    return totals, exploded.tolist()


def _valuation(
    sums: DealSums, rule: ExerciseRule | None, method: ValuationSettings, *, paths: int, exploded: int
) -> Valuation:
    """A deal's valuation, from the sums of each replicate."""
    raw = Estimate.of(sums.raw, paths)
    control = Estimate.of(sums.control, paths)
    with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
        weight = control_weight(raw, control) if method.controls else 0.0
        flows = sums.flows - weight * sums.flow_controls
    price = controlled(raw, control) if weight else raw
    return Valuation(
        price=price,
        raw=raw,
        control=control,
        control_weight=weight,
        size=max(float(sums.size.sum()) / paths, abs(float(price.means.mean()))),
        flows=Estimate.of(flows, paths) if method.detail else None,
        stops=Estimate.of(sums.stops, paths) if rule else None,
        one_date=Estimate.of(sums.one_date, paths) if rule else None,
        rule=rule,
        exploded=exploded,
        life=float(sums.life.sum()) / paths if rule else None,
    )


def control_weight(raw: Estimate, control: Estimate) -> float:
    """The share w of the control, from 0 to 1, that leaves `raw - w * control` the least spread over the replicates.

    It was fitted on other paths, where it may have suited better. With w = cov(raw, control) / var(control) the
    standard error is never above the raw one, and it is nearly always 1. Too few replicates cannot tell, and get 0.
    """
    if len(raw.means) < REPLICATES:
        return 0.0
    raw_noise = raw.means - raw.means.mean()
    control_noise = control.means - control.means.mean()
    variance = control_noise @ control_noise
    if variance == 0:
        return 0.0
    return float(np.clip(raw_noise @ control_noise / variance, 0.0, 1.0))


def controlled(raw: Estimate, control: Estimate) -> Estimate:
    with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
        return Estimate(raw.means - control_weight(raw, control) * control.means, raw.paths)
