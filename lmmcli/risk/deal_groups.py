"""Deals that are simulated together for their Greeks, and whose risk is wanted one by one or added up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.risk.chained_jumps import chains_jumps
from lmmcli.simulation.blocks import ONE_PATH, Block, Stream, blocks, replicate_sizes
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class Member:
    """One deal of a group. The payoffs of an owner's deals are added before they are differentiated."""

    product: SimulatedProduct
    rule: ExerciseRule | None
    owner: int  # counted from zero within the group
    position: float  # what its payoff is multiplied by

    @cached_property
    def chains_jumps(self) -> bool:
        return chains_jumps(self.product)


@dataclass(frozen=True, eq=False)
class DealGroup:
    """Deals on one plan. Either all are known today, and one path stands for all the replicates, or none is."""

    members: Sequence[Member]
    settings: SimulationSettings

    @property
    def owners(self) -> int:
        return 1 + max(member.owner for member in self.members)

    @property
    def requests(self) -> list[Request]:
        return [member.product.observables for member in self.members]

    @property
    def is_known(self) -> bool:
        return self.members[0].product.is_known

    @property
    def blocks(self) -> list[Block]:
        return [ONE_PATH] if self.is_known else blocks(Stream.PRICING, self.settings.paths)

    @property
    def replicate_sizes(self) -> Floats:
        return np.array([1] if self.is_known else replicate_sizes(self.settings.paths), dtype=float)

    def horizons(self) -> Iterator[float]:
        """The last maturity that each owner depends on."""
        for owner in range(self.owners):
            yield max(member.product.horizon for member in self.members if member.owner == owner)


@dataclass(frozen=True, eq=False)
class PriceChanges:
    """The changes in one owner's price, each as a mean over the paths of a replicate."""

    by_move: Floats  # [replicate, moved market]
    by_vol: Floats | None = None  # [replicate, step, rate]: the adjoint's derivatives by the first few rates' vols
