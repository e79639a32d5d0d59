"""Deals priced again in a moved market, on the same random numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share, memory_groups
from lmmcli.pricing.training import train_rules
from lmmcli.pricing.valuation import value
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate, Stream, blocks
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import SimulationSettings

FEWEST_PATHS = 16_384
"""Gamma and theta take a share of the paths, but no fewer than this unless the price does."""


@dataclass(frozen=True, eq=False)
class PricedDeals:
    """Deals that share a model and settings, with their trained exercise rules."""

    calibrated: PricingModel
    settings: SimulationSettings
    method: ValuationSettings
    runner: Runner
    simulated_products: Sequence[SimulatedProduct]
    rules: Sequence[ExerciseRule | None]
    prices: Sequence[Estimate]  # empty where they came from an archive's paths

    def only(self, indexes: Sequence[int]) -> "PricedDeals":
        return replace(
            self,
            simulated_products=[self.simulated_products[index] for index in indexes],
            rules=[self.rules[index] for index in indexes],
            prices=[self.prices[index] for index in indexes] if self.prices else [],
        )

    def in_double(self) -> "PricedDeals":
        """For differences so small that they would magnify rounding. The rules stay; the prices cannot."""
        if self.settings.precision == "double":
            return self
        return replace(self, settings=replace(self.settings, precision="double"), prices=[])

    def fewer_paths(self, share: float = 1 / 4) -> SimulationSettings:
        paths = self.settings.paths
        return replace(self.settings, paths=min(paths, max(int(share * paths), FEWEST_PATHS)))

    def rules_in(self, calibrated: PricingModel, settings: SimulationSettings) -> Sequence[ExerciseRule | None]:
        """A rule fits only the model that it was trained on, so another model trains its own."""
        if calibrated is self.calibrated:
            return self.rules
        return train_rules(self.simulated_products, calibrated.simulator(settings), self.method, self.runner)

    def prices_in(self, calibrated: PricingModel, settings: SimulationSettings) -> list[Estimate]:
        has_these_paths = self.prices and all(price.paths == settings.paths for price in self.prices)
        if calibrated is self.calibrated and has_these_paths:
            return list(self.prices)
        method = replace(self.method, target_error=None, detail=False)
        valuations = value(
            self.simulated_products,
            self.rules_in(calibrated, settings),
            calibrated.simulator(settings),
            method,
            self.runner,
        )
        return [valuation.price for valuation in valuations]

    def groups(self, indexes: Iterable[int], settings: SimulationSettings) -> Iterator[list[int]]:
        """These deals, in groups that are simulated together."""
        shares = {index: block_share(self.simulated_products[index], settings.paths) for index in indexes}
        return memory_groups(self.simulated_products, shares, self.calibrated.simulator(settings))


def means_of(title: str, job: Callable[[Block], list[float]], paths: int, runner: Runner) -> list[Estimate]:
    """The means over the pricing paths of what `job` sums over each block of them."""
    by_block = list(runner.map(title, job, blocks(Stream.PRICING, paths)))
    sums = np.zeros((len(by_block[0][1]), REPLICATES))
    for block, totals in by_block:
        sums[:, block.replicate] += totals
    return [Estimate.of(by_replicate, paths) for by_replicate in sums]
