"""The gamma of a cap, a floor or a European swaption, from Black's formula at the model's own vols.

With shifted lognormal rates the formula's error is nearly all in its vol. So every vol is multiplied by the m at which
the formula gives the simulated price V. With F(m) the formula's price, and G(m) its second difference,

    m - 1 = (V - F(1)) / F'(1),    gamma = G(1) + (m - 1) G'(1).

Each replicate has its own V, which gives the standard error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import model_deviations
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.calibration.quotes.baskets import strikes_of
from lmmcli.formulas.black import black
from lmmcli.model.dynamics import Shifted
from lmmcli.pricing.deal_figures import premium_values
from lmmcli.products.closed_form_terms import CapletTerms, SwaptionTerms
from lmmcli.products.product import Product
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.steps.sums import BondEntries

LARGEST_MISS = 0.01
"""The formula is not used unless m is this near to one, and has a standard error no larger."""

_STEP = 1e-3  # in m


class _Options(NamedTuple):
    rates: Elasticities
    annuities: Floats
    strikes: Floats
    sign: float


def formula_difference(product: Product, price: Estimate, models: Sequence[PricingModel]) -> Estimate | None:
    """The second difference over the `models` up, base and down; or None where no formula gives the price."""
    if product.exercise_right or not isinstance(models[1].domestic.dynamics, Shifted):
        return None
    values = []
    for model in models:
        if (options := _options(product, model.domestic)) is None:
            return None
        values.append(_values(options, model.domestic) + premium_values(product, model).sum())
    up, base, down = values
    vega = (base[1] - base[0]) / _STEP
    if not vega:
        return None
    misses = Estimate((price.means - base[0]) / vega, price.paths)  # m - 1
    if not (abs(misses.value) <= LARGEST_MISS and misses.error <= LARGEST_MISS):
        return None
    at_one, at_more = up - 2 * base + down
    return Estimate(at_one + misses.means * (at_more - at_one) / _STEP, price.paths)


def _options(product: Product, model: CalibratedModel) -> _Options | None:
    grid, curves, convention = model.market.grid, model.market.curves, model.factor_loadings.convention
    match product.closed_form:
        case CapletTerms(payouts=None, index=IndexRate() as index, periods=periods) as caplets:
            annuities = caplets.sizes * periods.accrual * curves.discount.discount(periods.pay)
            rates = swap_rates.of_index(index, grid, curves, convention)
            return _Options(rates, annuities, caplets.strikes, caplets.sign)
        case SwaptionTerms(underlying=(), cash_annuity=None, swaps=swaps) as european if len(swaps.times) == 1:
            floating, annuity = (BondEntries.of(leg, grid) for leg in (swaps.floating, swaps.annuity))
            _, annuities, strikes = strikes_of(european, curves)
            rates = swap_rates.of_swaps(floating, annuity, curves, convention, "second_order")
            return _Options(rates, annuities, strikes, european.sign)
        case _:
            return None


def _values(options: _Options, model: CalibratedModel) -> Floats:
    """The formula's price at m = 1, and at a step more."""
    rates, annuities, strikes, sign = options
    deviations = np.outer([1.0, 1.0 + _STEP], model_deviations(rates, model.factor_loadings))
    intrinsic = np.maximum(sign * (rates.forwards - strikes), 0.0)
    levels = np.where(deviations > 0, rates.forwards + rates.shifts, 1.0)
    prices = np.where(deviations > 0, black(levels, strikes + rates.shifts, deviations, sign), intrinsic)
    return np.asarray(prices @ annuities)
