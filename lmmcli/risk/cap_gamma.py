"""The gamma of a cap or a floor, from Black's formula at the model's own vols.

With shifted lognormal rates the formula's error is nearly all in its vol. So every vol is multiplied by the m at which
the formula gives the simulated price V. With F(m) the formula's price, and G(m) its second difference,

    m - 1 = (V - F(1)) / F'(1),    G(m) = G(1) + (m - 1) G'(1).

Each replicate has its own V, which gives the standard error. A swaption is left to the simulation: on a long swap its
gamma is a small difference of large terms, which its formula can miss by a tenth while it meets the price.
"""

from collections.abc import Sequence

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.formulas.black import black
from lmmcli.model.dynamics import Shifted
from lmmcli.pricing.deal_figures import premium_values
from lmmcli.products.closed_form_terms import CapletTerms
from lmmcli.products.product import Product
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.simulation.blocks import Estimate

LARGEST_MISS = 0.005
"""The formula is not used unless m is this near to one, and has a standard error no larger."""

SHORTEST_PERIOD = 0.9
"""Nor is it for an overnight rate over less than this share of the grid's period, whose accrual is not lognormal."""

_STEP = 1e-3  # in m


def cap_difference(product: Product, price: Estimate, models: Sequence[PricingModel]) -> Estimate | None:
    """The second difference over the `models` up, base and down; or None where the formula does not give the price."""
    caplets = product.closed_form
    if not (isinstance(caplets, CapletTerms) and _suits(caplets, models[1].domestic)):
        return None
    up, base, down = (_values(caplets, model.domestic) + premium_values(product, model).sum() for model in models)
    if not (vega := (base[1] - base[0]) / _STEP):
        return None
    misses = Estimate((price.means - base[0]) / vega, price.paths)  # m - 1
    if not (abs(misses.value) <= LARGEST_MISS and misses.error <= LARGEST_MISS):
        return None
    at_one, at_more = up - 2 * base + down
    return Estimate(at_one + misses.means * (at_more - at_one) / _STEP, price.paths)


def _suits(caplets: CapletTerms, model: CalibratedModel) -> bool:
    if caplets.payouts is not None or not isinstance(model.dynamics, Shifted):
        return False
    grid, periods = model.market.grid, caplets.periods
    grid_lengths = np.diff(grid.times)[np.minimum(grid.period_of(np.maximum(periods.start, 0.0)), grid.size - 1)]
    return not grid.overnight or bool(np.median((periods.end - periods.start) / grid_lengths) >= SHORTEST_PERIOD)


def _values(caplets: CapletTerms, model: CalibratedModel) -> Floats:
    """The formula's price at m = 1, and at a step more."""
    assert isinstance(caplets.index, IndexRate)
    market, periods = model.market, caplets.periods
    rates = swap_rates.of_index(caplets.index, market.grid, market.curves, model.factor_loadings.convention)
    deviations = np.outer([1.0, 1.0 + _STEP], rates.of_loadings(model.factor_loadings))
    prices = black(rates.forwards + rates.shifts, caplets.strikes + rates.shifts, deviations, caplets.sign)
    return np.asarray(prices @ (caplets.sizes * periods.accrual * market.curves.discount.discount(periods.pay)))
