"""A note valued again, for the search for its OAS."""

from dataclasses import dataclass, replace

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.pricing.closed_forms import black_value
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import train_rules
from lmmcli.pricing.valuation import value
from lmmcli.products.closed_form_terms import LinearTerms
from lmmcli.products.product import Product
from lmmcli.simulation.estimates import check_finite
from lmmcli.simulation.protocols import PathSimulator, PathSource
from lmmcli.simulation.runner import Runner


@dataclass(frozen=True, kw_only=True)
class NotePricer:
    """Values a note as its batch did; or on the curves alone, where that is exact."""

    calibrated: PricingModel
    simulator: PathSimulator
    pricing_paths: PathSource
    method: ValuationSettings
    runner: Runner

    def __call__(self, product: Product) -> tuple[float, float]:
        if isinstance(product.closed_form, LinearTerms):
            price = black_value(product.closed_form, self.calibrated).price
            assert price is not None
            return price, 0.0
        method = replace(self.method, detail=False, boundary=False)
        notes = [SimulatedProduct(product, self.simulator, method)]
        rules = train_rules(notes, self.simulator, method, self.runner)
        (valuation,) = value(notes, rules, self.pricing_paths, method, self.runner)
        check_finite(valuation.price)
        return float(valuation.price.value), float(valuation.price.error)
