"""The change in deals' prices in every moved market, by pricing them in each, on the same draws and decisions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import PricingModel
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share
from lmmcli.risk.chained_jumps import ChainedJumps
from lmmcli.risk.deal_groups import DealGroup, Member, PriceChanges
from lmmcli.risk.views import SmoothedPaths, flows_received
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.protocols import PathGenerator, PathSimulator

MakeMove = Callable[[], PricingModel]
"""Moves a market, and lets its calibration follow."""

JACOBIAN = "Calibration's Jacobian"

MOVES_AT_ONCE = 24
"""The plans of this many moved markets are held together."""


@dataclass(frozen=True, eq=False)
class BumpedMoves:
    """Small moves of any model. The cost is one simulation of a group for each."""

    moves: Sequence[PricingModel]

    @staticmethod
    def made(moves: Sequence[MakeMove], runner: Runner) -> "BumpedMoves":
        return BumpedMoves(
            [moved for _, moved in runner.map(JACOBIAN, lambda place: moves[place](), range(len(moves)))]
        )

    def share(self, product: SimulatedProduct, simulator: PathSimulator, *, book_size: int) -> float:
        """The share of a group's memory that a deal takes."""
        return block_share(product, simulator.settings.paths)

    def price_changes(self, group: DealGroup, plan: PathGenerator, runner: Runner) -> Iterator[PriceChanges]:
        sizes = group.replicate_sizes
        changes = np.zeros((group.owners, len(sizes), len(self.moves)))
        for first in range(0, len(self.moves), MOVES_AT_ONCE):
            chosen = slice(first, first + MOVES_AT_ONCE)
            moved_plans = [moved.simulator(group.settings).compile(group.requests) for moved in self.moves[chosen]]
            for block, sums in runner.map("Greeks", _Repricing(group, plan, moved_plans), group.blocks):
                changes[:, block.replicate, chosen] += sums / sizes[block.replicate]
        return map(PriceChanges, changes)


@dataclass(frozen=True, eq=False)
class _Repricing:
    group: DealGroup
    base_plan: PathGenerator
    moved_plans: Sequence[PathGenerator]

    def __call__(self, block: Block) -> Floats:
        """[owner, moved market]: the change in the price, summed over the block."""
        members = self.group.members

        def views_of(plan: PathGenerator) -> list[SimulatedPaths]:
            values = plan.run([block]).values
            return [SimulatedPaths(values, where) for where in plan.where]

        def prices_on(views: Sequence[SimulatedPaths]) -> Floats:
            return np.array([np.sum(payoff(view)) for payoff, view in zip(payoffs, views, strict=True)])

        base_views = views_of(self.base_plan)
        payoffs = list(map(_smooth_payoff, members, base_views))
        base_prices = prices_on(base_views)
        by_deal = np.array([prices_on(views_of(plan)) - base_prices for plan in self.moved_plans]).T
        changes = np.zeros((self.group.owners, len(self.moved_plans)))
        for member, deal_changes in zip(members, by_deal, strict=True):
            changes[member.owner] += member.position * deal_changes
        return changes


def _smooth_payoff(member: Member, base: SimulatedPaths) -> Callable[[SimulatedPaths], Floats]:
    """What the deal is paid on paths near these, whose decisions it keeps."""
    if member.chains_jumps:
        return partial(ChainedJumps.of(member.product, member.rule, base).tangent, base)
    received = flows_received(member.product, member.rule, base)
    return lambda view: member.product.flows(SmoothedPaths(view)) * received
