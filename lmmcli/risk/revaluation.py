"""Deals priced again in a moved market, on the same random numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.calibration.calibrated import CrossCurrencyModel, PricingModel
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_product import SimulatedProduct, block_share, memory_groups
from lmmcli.pricing.valuation import Valuation
from lmmcli.pricing.valuer import Valuer
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate, Stream, blocks
from lmmcli.simulation.settings import SimulationSettings

FEWEST_PATHS = 16_384
"""Gamma and theta take a share of the paths, but no fewer than this unless the price does."""


@dataclass(frozen=True, eq=False)
class PricedDeals:
    """Deals that one valuer has priced, with their trained exercise rules."""

    valuer: Valuer
    simulated_products: Sequence[SimulatedProduct]
    valuations: Sequence[Valuation]  # as they are reported
    rules: Sequence[ExerciseRule | None]  # for the valuer's model
    prices_repeat: bool  # whether fresh paths of that model would give the reported prices again

    @staticmethod
    def of(valuer: Valuer, products: Sequence[SimulatedProduct], valuations: Sequence[Valuation]) -> "PricedDeals":
        pairs = zip(products, valuations, strict=True)
        return PricedDeals(
            valuer=valuer,
            simulated_products=[product.with_exact_share(valuation.control_weight) for product, valuation in pairs],
            valuations=valuations,
            rules=[valuation.rule for valuation in valuations],
            prices_repeat=valuer.stored_paths is None,
        )

    @property
    def calibrated(self) -> PricingModel:
        return self.valuer.calibrated

    @property
    def settings(self) -> SimulationSettings:
        return self.valuer.settings

    @property
    def runner(self) -> Runner:
        return self.valuer.runner

    def only(self, indexes: Sequence[int]) -> "PricedDeals":
        return replace(
            self,
            simulated_products=[self.simulated_products[index] for index in indexes],
            valuations=[self.valuations[index] for index in indexes],
            rules=[self.rules[index] for index in indexes],
        )

    def with_model(self, calibrated: PricingModel) -> "PricedDeals":
        """The deals in a model that has the same parameters, and so keeps their rules and prices."""
        return replace(self, valuer=self.valuer.moved(calibrated, self.settings))

    def retrained_in(self, calibrated: PricingModel) -> "PricedDeals":
        return replace(self.with_model(calibrated), rules=self.rules_in(calibrated, self.settings), prices_repeat=False)

    def in_double(self) -> "PricedDeals":
        """The deals in double precision, for differences so small that they would magnify rounding."""
        if self.settings.precision == "double":
            return self
        valuer = self.valuer.moved(self.calibrated, replace(self.settings, precision="double"))
        return replace(self, valuer=valuer, prices_repeat=False)

    def rules_in(self, calibrated: PricingModel, settings: SimulationSettings) -> Sequence[ExerciseRule | None]:
        """A rule fits only the model that it was trained on, so another model trains its own."""
        if calibrated is self.calibrated:
            return self.rules
        return self.valuer.moved(calibrated, settings).train(self.simulated_products)

    def prices_in(self, calibrated: PricingModel, settings: SimulationSettings) -> list[Estimate]:
        valuations = self.valuations
        has_these_paths = all(valuation.price.paths == settings.paths for valuation in valuations)
        if not (calibrated is self.calibrated and self.prices_repeat and has_these_paths):
            valuer = self.valuer.moved(calibrated, settings).with_method(target_error=None, detail=False)
            valuations = valuer.value_prepared(
                self.simulated_products, self.rules if calibrated is self.calibrated else None
            )
        return [valuation.price for valuation in valuations]

    def groups(self, indexes: Iterable[int], settings: SimulationSettings) -> Iterator[list[int]]:
        """These deals, in groups that are simulated together."""
        shares = {index: block_share(self.simulated_products[index], settings.paths) for index in indexes}
        return memory_groups(self.simulated_products, shares, self.valuer.simulator)


def fewer_paths(settings: SimulationSettings, share: float = 1 / 4) -> SimulationSettings:
    paths = settings.paths
    return replace(settings, paths=min(paths, max(int(share * paths), FEWEST_PATHS)))


def means_of(title: str, job: Callable[[Block], list[float]], paths: int, runner: Runner) -> list[Estimate]:
    """Some deals' figures on the pricing paths. `job` gives each one's, summed over a block."""
    run = blocks(Stream.PRICING, paths)
    by_block = np.array([sums for _, sums in runner.map(title, job, run)])
    by_replicate = np.zeros((REPLICATES, by_block.shape[1]))
    np.add.at(by_replicate, [block.replicate for block in run], by_block)
    return [Estimate.of(sums, paths) for sums in by_replicate.T.copy()]


def sharing_draws(calibrated: PricingModel, like: PricingModel) -> PricingModel:
    """The same model with its factors turned towards another's, so that the same draws give nearly the same paths."""
    if isinstance(calibrated, CrossCurrencyModel):
        foreign = like.foreign if isinstance(like, CrossCurrencyModel) else calibrated.foreign
        return replace(
            calibrated,
            domestic=sharing_draws(calibrated.domestic, like.domestic).domestic,
            foreign=sharing_draws(calibrated.foreign, foreign).domestic,
        )
    others = like.domestic.factor_loadings
    has_same_shape = calibrated.factor_loadings.loadings.shape == others.loadings.shape
    return replace(calibrated, like=others) if has_same_shape else calibrated
