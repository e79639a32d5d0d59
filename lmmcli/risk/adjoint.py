"""The change in deals' prices in every moved market, from one adjoint sweep (docs/mathematics.md#the-adjoint).

The sweep gives a price's derivatives by the arrays that the kernel was handed. A moved market changes those arrays
a little, so the price changes by sum(derivative * change in the array). Exercise decisions stay frozen path by path.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share
from lmmcli.risk.bumping import JACOBIAN, MakeMove
from lmmcli.risk.chained_jumps import ChainedJumps
from lmmcli.risk.deal_groups import DealGroup, Member, PriceChanges
from lmmcli.risk.hedge_vega import vol_directions
from lmmcli.risk.moves.arrays import MovedArrays, Unmoved
from lmmcli.risk.views import TapedPaths, flows_received
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import REPLICATES, Block
from lmmcli.simulation.kernels.adjoint import UNUSED
from lmmcli.simulation.kernels.adjoint_layout import Gradient
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.plans.way_back import WayBack
from lmmcli.simulation.protocols import PathGenerator, PathSimulator

DERIVATIVE_BYTES = 112 * 2**20
"""A group's derivatives may take this much memory."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Gives each owner's derivatives over a block: forward through the kernel and each payoff, and back again."""

    way_back: WayBack
    members: Sequence[Member]

    def __call__(self, block: Block) -> Gradient:
        observed = self.way_back.plan.run([block]).values
        owner_of_row = self._differentiate_payoffs(observed)
        return self.way_back.gradient(block, observed, owner_of_row)

    def _differentiate_payoffs(self, observed: Floats) -> Ints:
        """Replace each observed value by its deal's derivative by it. Returns [row]: the owner, where there is one."""
        owners = np.full(len(observed), UNUSED)
        for member, where in zip(self.members, self.way_back.plan.where, strict=True):
            taped_view = TapedPaths(SimulatedPaths(observed, where))
            with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
                _propagate(member, taped_view)
            for observable, taped in taped_view.inputs.items():
                if taped.bar is not None:
                    observed[where[observable]] = taped.bar
                    owners[where[observable]] = member.owner
        return owners


def _propagate(member: Member, taped_view: TapedPaths) -> None:
    product, rule, view = member.product, member.rule, taped_view.view
    if member.chains_jumps:
        values: Any = ChainedJumps.of(product, rule, view).values(taped_view)
        values.propagate(np.full(values.shape, member.position))
    else:
        flows = taped_view.flows(product)
        flows.propagate(member.position * flows_received(product, rule, view, None if product.jumps else flows.value))


@dataclass(frozen=True, eq=False)
class _Derivatives:
    """A group's derivatives, each as a mean over the paths of a replicate."""

    by_loading: list[Floats]  # for each owner, [replicate, step, rate, factor] over the rates that it reaches
    by_base: Floats  # [replicate, owner, rate]
    by_level: Floats
    by_weight: Floats  # [replicate, entry of the sums]


class AdjointMoves:
    """Small moves of a model of one currency that has no local volatility. The variance's parameters must stay."""

    def __init__(self, calibrated: CalibratedModel, moves: Sequence[MakeMove], runner: Runner) -> None:
        unmoved = Unmoved(calibrated)
        made = runner.map(JACOBIAN, lambda place: unmoved.move_to(moves[place]().domestic), range(len(moves)))
        self._arrays = MovedArrays(unmoved, [move for _, move in made])
        self._model = calibrated.factor_loadings
        self._directions = vol_directions(self._model)

    def share(self, product: SimulatedProduct, simulator: PathSimulator, *, book_size: int) -> float:
        """The share of a group's memory that a deal takes. The deals of a book share one set of derivatives."""
        domestic = simulator.currencies[0]
        reached = 0 if product.is_known else domestic.stop_for(product.horizon)
        derivatives = 8 * REPLICATES * reached**2 * domestic.padded / book_size
        return max(block_share(product, domestic.settings.paths), derivatives / DERIVATIVE_BYTES)

    def price_changes(self, group: DealGroup, plan: PathGenerator, runner: Runner) -> Iterator[PriceChanges]:
        assert isinstance(plan, SimulationPlan)
        arrays = self._arrays
        derivatives = self._derivatives(group, plan, runner)
        reweighing, weight_changes = arrays.weight_changes(plan)
        owner_of_entry = _owner_of_entry(group, plan)
        for owner, by_loading in enumerate(derivatives.by_loading):
            reached = slice(by_loading.shape[1])
            by_vol = np.einsum("rkif,kif->rki", by_loading, self._directions[reached, reached])
            by_level = derivatives.by_level[:, owner].copy()  # a product's rounding can depend on the strides
            by_base = derivatives.by_base[:, owner].copy()
            entries = np.flatnonzero(owner_of_entry == owner)
            changes = arrays.through_loadings(by_loading, by_vol)
            changes += by_level @ arrays.level_changes.T + by_base @ arrays.base_changes.T
            changes[:, reweighing] += derivatives.by_weight[:, entries] @ weight_changes[entries]
            if self._model.skews is not None:
                by_shift = by_level - by_base * self._model.grid.accruals
                changes += self._by_skew(by_loading, by_shift) @ arrays.skew_changes.T
            yield PriceChanges(changes, by_vol)

    def _derivatives(self, group: DealGroup, plan: SimulationPlan, runner: Runner) -> _Derivatives:
        model = plan.model
        sizes = group.replicate_sizes
        reaches = [0 if group.is_known else model.stop_for(horizon) for horizon in group.horizons()]
        derivatives = _Derivatives(
            by_loading=[np.zeros((len(sizes), reach, reach, model.factors)) for reach in reaches],
            by_base=np.zeros((len(sizes), group.owners, model.grid.size)),
            by_level=np.zeros((len(sizes), group.owners, model.grid.size)),
            by_weight=np.zeros((len(sizes), len(plan.sums.weights))),
        )
        for block, gradient in runner.map("Greeks", Sweep(WayBack.of(plan, group.owners), group.members), group.blocks):
            size = sizes[block.replicate]
            for by_loading, sums in zip(derivatives.by_loading, np.moveaxis(gradient.loadings, 2, 0), strict=True):
                reached = slice(min(by_loading.shape[1], len(sums)))
                by_loading[block.replicate, reached, reached] += sums[reached, reached, : model.factors] / size
            derivatives.by_base[block.replicate] += gradient.bases.T / size
            derivatives.by_level[block.replicate] += gradient.levels.T / model.levels / size
            derivatives.by_weight[block.replicate] += gradient.weights / size
        return derivatives

    def _by_skew(self, by_loading: Floats, by_shift: Floats) -> Floats:
        """[replicate, rate]: the derivatives by the skews, through loading = beta a and shift = 1 / beta - f(0).

        Near beta = 0 the two parts are huge and cancel, so they are not left to finite differences.
        """
        assert self._model.skews is not None
        reached = slice(by_loading.shape[1])
        by_skew = -by_shift / self._model.skews**2
        by_skew[:, reached] += np.einsum("rkif,kif->ri", by_loading, self._model.normal_loadings[reached, reached])
        return by_skew


def _owner_of_entry(group: DealGroup, plan: SimulationPlan) -> Ints:
    owner_of_row = np.repeat(
        [member.owner for member in group.members], [member.product.rows for member in group.members]
    )
    return np.repeat(owner_of_row[plan.sums.rows], np.diff(plan.sums.starts))
