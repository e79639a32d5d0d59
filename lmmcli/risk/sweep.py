"""One adjoint sweep of a group of deals: forward through the kernel, through each payoff and back, and back again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.pricing.batching import block_share
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.risk.deal_groups import Member
from lmmcli.risk.taped_paths import TapedPaths, flows_received
from lmmcli.simulation.blocks import REPLICATES, Block
from lmmcli.simulation.kernels.adjoint import UNUSED
from lmmcli.simulation.kernels.adjoint_layout import Gradient
from lmmcli.simulation.simulator import Simulator
from lmmcli.simulation.way_back import WayBack

DERIVATIVE_BYTES = 112 * 2**20
"""Of a group's derivatives."""


def sweep_share(product: SimulatedProduct, simulator: Simulator, *, book_size: int) -> float:
    """The share of a group's memory that a deal takes. The deals of a book share one set of derivatives."""
    reached = 0 if product.is_known else simulator.stop_for(product.horizon)
    derivatives = 8 * REPLICATES * reached**2 * simulator.padded / book_size
    return max(block_share(product, simulator.settings.paths), derivatives / DERIVATIVE_BYTES)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Gives each owner's derivatives, summed over a block. It can be sent to a worker."""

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
            view = SimulatedPaths(observed, where)
            taped_view = TapedPaths(view)
            with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
                flows = taped_view.flows(member.product)
                plain_flows = None if member.product.jumps else flows.value
                flows.propagate(member.position * flows_received(member.product, member.rule, view, plain_flows))
            for observable, taped in taped_view.inputs.items():
                if taped.bar is not None:
                    observed[where[observable]] = taped.bar
                    owners[where[observable]] = member.owner
        return owners
