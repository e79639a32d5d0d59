"""The adjoint of a plan, which turns payoffs' derivatives by a block's observables into those by the model's arrays.

The way back reads every node's state, and a book's side chains have too many to keep. So each tile is evolved again:
the main chain once, and the side chains a stretch at a time, just before they are gone back through.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.kernels.adjoint import sweep_back
from lmmcli.simulation.kernels.adjoint_layout import Gradient, Scratch
from lmmcli.simulation.kernels.layout import Nodes
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.steps.timeline import PlacedNodes

STRETCH_ROWS = 512
"""The most rows of side chains' states that are held together, to stay in the cache, unless one chain has more."""

LEAST_LEVEL = 1e-6
LEAST_BASE = 0.02
"""Derivatives by a rate plus shift, and by its base, are found times those. In a single they need to have some size."""


class _Stretch(NamedTuple):
    nodes: Nodes
    side_chains: Nodes  # those of the nodes that must be evolved again


@dataclass(frozen=True, eq=False)
class WayBack:
    """A plan's nodes, laid out for the adjoint of some owners' payoffs."""

    plan: SimulationPlan
    owners: int
    main_chain: PlacedNodes  # with room for any one stretch's side chains
    stretches: list[_Stretch]

    @staticmethod
    def of(plan: SimulationPlan, owners: int) -> "WayBack":
        timeline = plan.timeline
        header = plan.model.header
        is_side = timeline.nodes["side"] > 0
        sizes = timeline.sizes(header)
        main_rows_before, side_rows_before = (np.cumsum(sizes * side) - sizes * side for side in (~is_side, is_side))

        chain_starts = np.flatnonzero(timeline.nodes["side"] <= 1)
        starts = chain_starts[np.unique(side_rows_before[chain_starts] // STRETCH_ROWS, return_index=True)[1]]
        edges = np.append(starts, len(sizes))
        rows_in_stretch = side_rows_before - np.repeat(side_rows_before[starts], np.diff(edges))
        nodes, rows = timeline.placed(
            header, np.where(is_side, sizes[~is_side].sum() + rows_in_stretch, main_rows_before)
        )

        unobserved = nodes.copy()
        unobserved["last_sum"] = unobserved["first_sum"]
        stretches = [
            _Stretch(nodes[first:stop], unobserved[first:stop][is_side[first:stop]]) for first, stop in pairwise(edges)
        ]
        return WayBack(plan, owners, PlacedNodes(unobserved[~is_side], rows), stretches)

    @property
    def in_single(self) -> bool:
        """Whether the bars are singles. Deals that are known today have no noise for rounding to hide in.

        The derivative by a skew is a small difference of large ones, which needs a double's digits.
        """
        model = self.plan.model
        if not model.steps_in_single or model.factor_loadings.skews is not None:
            return False
        has_noise = len(self.plan.timeline.nodes) > 1 and model.arrays.variances.any()
        has_size = np.abs(model.levels).min() > LEAST_LEVEL and np.abs(model.arrays.bases).min() > LEAST_BASE
        return bool(has_noise and has_size)

    def gradient(self, block: Block, out_bar: Floats, owner_of_row: Ints) -> Gradient:
        """One block's derivatives. out_bar[row, path] is that of a payoff by each observed value that it owns."""
        plan = self.plan
        if block.count % TILE:
            out_bar = np.pad(out_bar, ((0, 0), (0, -block.count % TILE)))
        gradient = self._zero_gradient()
        real = np.float32 if self.in_single else np.float64
        scratch = Scratch.of(plan.model.arrays, self.owners, real)
        tile = plan.tile(kept=self.main_chain, predicted_as=real)
        assert tile.predicted is not None
        draws = plan.draws.workspace()
        key = block.key(plan.model.settings.seed)
        for start in block.tiles:
            column = start - block.start
            plan.draws.fill(key, start, draws)
            tile.run(plan.today, draws, out_bar, column)
            for stretch in reversed(self.stretches):
                tile.sweep(stretch.side_chains, draws, out_bar, column)
                sweep_back(
                    nodes=stretch.nodes,
                    model=plan.model.arrays,
                    smile=plan.smile,
                    sums=plan.sums,
                    state=tile.state,
                    predicted=tile.predicted,
                    out_bar=out_bar,
                    owners=owner_of_row,
                    column=column,
                    scratch=scratch,
                    gradient=gradient,
                )
        return gradient

    def _zero_gradient(self) -> Gradient:
        nodes = self.plan.timeline.nodes
        rates, _, padded = self.plan.model.arrays.loadings.shape
        reached = int(nodes["stop"].max()) if len(nodes) > 1 else 0  # the rates, and so the steps, that are needed
        return Gradient(
            loadings=np.zeros((reached, reached, self.owners, padded)),
            bases=np.zeros((rates, self.owners)),
            levels=np.zeros((rates, self.owners)),
            weights=np.zeros_like(self.plan.sums.weights),
        )
