"""What one block of paths adds to the price of each deal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.product import ExerciseRight
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.protocols import PathGenerator


class DealSums(NamedTuple):
    """Sums over paths, of what `Valuation` holds the means of. One that does not apply is empty."""

    raw: Floats
    hedge: Floats
    size: Floats
    flows: Floats  # [row]
    flow_hedges: Floats  # [row]: each one's part of a linear control
    stops: Floats  # [outcome]
    one_date: Floats  # [outcome]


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
        hedges = np.zeros(len(rows))
        if known := deal.linear_control:
            hedges[known.rows] = rows[known.rows] - known.values(view).sum(axis=1)
        return DealSums(
            raw=rows.sum(),
            hedge=hedges.sum(),
            size=np.asarray(np.abs(flows).sum()),
            flows=rows if self.by_row else np.empty(0),
            flow_hedges=hedges if self.by_row else np.empty(0),
            stops=np.empty(0),
            one_date=np.empty(0),
        )

    def _callable_sums(self, deal: SimulatedProduct, rule: ExerciseRule, view: SimulatedPaths) -> DealSums:
        assert deal.exercise_right is not None
        received = deal.exercise_right.flows_received
        flows = deal.flows(view)
        exercise_data = deal.exercise_data(view, flows)
        exercised = rule.apply(exercise_data)
        return DealSums(
            raw=np.asarray(exercised.values.sum()),
            hedge=np.asarray(exercised.hedges.sum()),
            size=np.asarray(np.abs(flows[received[-1] > 0]).sum()),
            flows=np.einsum("rp,pr->r", flows, received[exercised.stops]) if self.by_row else np.empty(0),
            flow_hedges=np.zeros(len(flows) if self.by_row else 0),
            stops=np.bincount(exercised.stops, minlength=len(received)).astype(float),
            one_date=_one_date_sums(exercise_data, deal.exercise_right, view),
        )


def _one_date_sums(exercise_data: ExerciseData, right: ExerciseRight, view: SimulatedPaths) -> Floats:
    """Where the gain from exercise is known it is taken if positive, as by a European. Otherwise it is always taken."""
    if right.gains is None:
        return np.asarray(exercise_data.outcomes.sum(axis=1))
    gains = right.regressors[0].values(view)  # the rule's own may be compressed
    europeans = np.einsum("dp,dp->d", np.maximum(gains, 0.0), exercise_data.deflators)
    return np.asarray(exercise_data.outcomes[-1].sum() + right.owner * np.append(europeans, 0.0))
