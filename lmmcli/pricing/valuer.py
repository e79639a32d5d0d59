"""Products in, valuations out: exercise rules are trained on one set of paths, and deals are valued on another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.pricing.dual_bound import duality_gap
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.gpu.coverage import not_covered
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import train_rules
from lmmcli.pricing.valuation import Valuation, value
from lmmcli.products.product import Product
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.archives.replay import StoredPaths
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.protocols import PathSimulator
from lmmcli.simulation.settings import SimulationSettings

if TYPE_CHECKING:  # a run on the CPU does not wait for it to load
    from lmmcli.pricing.gpu.jobs import GpuJobs


@dataclass(frozen=True, eq=False)
class Valuer:
    """Values products in one model, on the paths that its settings fix."""

    calibrated: PricingModel
    settings: SimulationSettings  # of the paths
    method: ValuationSettings = field(default_factory=ValuationSettings)  # exercise rules, controls, target error
    runner: Runner = field(default_factory=Runner)
    stored_paths: StoredPaths | None = None  # an archive's, on which it then values; it still trains on fresh ones

    @cached_property
    def simulator(self) -> PathSimulator:
        return self.calibrated.simulator(self.settings)

    @property
    def not_on_gpu(self) -> str | None:
        """What it has that the GPU lacks. It then runs on the CPU, whichever was asked for."""
        return "an archive's paths" if self.stored_paths else not_covered(self.simulator, self.method)

    def _gpu(self) -> "GpuJobs | None":
        if self.runner.device != "gpu" or self.not_on_gpu:
            return None
        from lmmcli.pricing.gpu.jobs import GpuJobs

        return GpuJobs(self.simulator, self.method, self.runner.progress)

    def value(self, products: Sequence[Product]) -> list[Valuation]:
        """Each product's valuation, which does not depend on the others."""
        return self.value_prepared([self.prepare(product) for product in products])

    def prepare(self, product: Product) -> SimulatedProduct:
        """Find what the paths must show of a product. That also serves in a moved market, on the same grid."""
        return SimulatedProduct(product, self.simulator, self.method)

    def train(self, products: Sequence[SimulatedProduct]) -> list[ExerciseRule | None]:
        gpu = self._gpu()
        return train_rules(products, self.simulator, self.method, self.runner, on_gpu=gpu.train if gpu else None)

    def value_prepared(
        self, products: Sequence[SimulatedProduct], rules: Sequence[ExerciseRule | None] | None = None
    ) -> list[Valuation]:
        """Value products that are prepared already. Their rules are trained first, unless they are given."""
        rules = self.train(products) if rules is None else rules
        source, gpu = self.stored_paths or self.simulator, self._gpu()
        return value(products, rules, source, self.method, self.runner, on_gpu=gpu.sums_by_replicate if gpu else None)

    def duality_gap(self, product: SimulatedProduct, rule: ExerciseRule) -> Estimate:
        """How much more than this rule any exercise strategy could get."""
        if gpu := self._gpu():
            return gpu.duality_gap(product, rule)
        return duality_gap(product, rule, self.simulator, self.method, self.runner)

    def moved(self, calibrated: PricingModel, settings: SimulationSettings) -> "Valuer":
        """The same method in another model or on other paths, which no archive holds."""
        return Valuer(calibrated, settings, self.method, self.runner)

    def with_method(self, **changes: Any) -> "Valuer":
        """The valuer with these fields of its `method` changed."""
        return replace(self, method=replace(self.method, **changes))
