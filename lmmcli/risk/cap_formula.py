"""The gamma and the theta of a cap or a floor, from Black's formula at the model's own vols.

With shifted lognormal rates the formula's error is nearly all in its vol. So every vol is multiplied by the m at which
the formula gives the simulated price V. With F(m) the formula's price, and G(m) a difference of such prices,

    m - 1 = (V - F(1)) / F'(1),    G(m) = G(1) + (m - 1) G'(1).

Each replicate has its own V, which gives the standard error. A swaption is left to the simulation: on a long swap its
gamma is a small difference of large terms, which its formula can miss by a tenth while it meets the price.
"""

from dataclasses import dataclass, replace
from functools import cached_property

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
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.simulation.blocks import Estimate

LARGEST_MISS = 0.005
"""The formula is not used unless m is this near to one, and has a standard error no larger."""

SHORTEST_PERIOD = 0.9
"""Nor is it for an overnight rate over less than this share of the grid's period, whose accrual is not lognormal."""

LARGEST_DEVIATION = 0.15
"""Nor where such a rate's level can deviate by more within a period. At twice this, theta can be out by 1%."""

_STEP = 1e-3  # in m


@dataclass(frozen=True, eq=False)
class _Black:
    """A cap in one model. Each value is a pair: at m = 1, and at a step more."""

    product: Product
    caplets: CapletTerms
    index: IndexRate
    calibrated: PricingModel

    @cached_property
    def rates(self) -> swap_rates.Elasticities:
        model = self.calibrated.domestic
        return swap_rates.of_index(self.index, model.market.grid, model.market.curves, model.factor_loadings.convention)

    @cached_property
    def variances(self) -> Floats:
        return self.rates.of_loadings(self.calibrated.domestic.factor_loadings) ** 2

    def values(self, variance_gone: Floats | float = 0.0) -> Floats:
        caplets, rates, periods = self.caplets, self.rates, self.caplets.periods
        deviations = np.outer([1.0, 1.0 + _STEP], np.sqrt(np.maximum(self.variances - variance_gone, 0.0)))
        prices = black(rates.forwards + rates.shifts, caplets.strikes + rates.shifts, deviations, caplets.sign)
        annuities = caplets.sizes * periods.accrual * rates.curves.discount.discount(periods.pay)
        return np.asarray(prices @ annuities + premium_values(self.product, self.calibrated).sum())

    def variances_until(self, day: float) -> Floats:
        """Each caplet's variance up to a time in the grid's first period, whose rate fades as a caplet accrues."""
        rates, loadings = self.rates, self.calibrated.domestic.factor_loadings.model_loadings[0]
        loads = rates.loads[np.unique(rates.owners, return_index=True)[1]]
        front, later = loads[:, :1] * loadings[0], loads[:, 1:] @ loadings[1:]  # [caplet, factor]
        starts, ends = self.index.opening.times, np.minimum(self.index.closing.times, rates.grid.times[1])
        accrued = np.maximum(np.minimum(ends, day) - starts, 0.0)  # none for a term rate
        shares = np.divide(accrued, ends - starts, out=np.zeros_like(accrued), where=accrued > 0)[:, None]
        faded = [np.sum(((1 - node * shares) * front + later) ** 2, axis=1) for node in swap_rates.GAUSS_NODES]
        return np.asarray(np.minimum(starts, day) * np.sum((front + later) ** 2, axis=1) + accrued * np.mean(faded, 0))


@dataclass(frozen=True, eq=False)
class CapFormula:
    """The formula, scaled to a cap's simulated price."""

    base: _Black
    misses: Estimate  # m - 1

    @staticmethod
    def of(deals: PricedDeals, index: int) -> "CapFormula | None":
        """None for any other deal, and where the formula does not give the price."""
        simulated, price = deals.simulated_products[index], deals.valuations[index].price
        caplets = simulated.product.closed_form
        if simulated.is_known or not (deals.valuer.method.controls and deals.prices_repeat):
            return None
        if not (isinstance(caplets, CapletTerms) and _suits(caplets, deals.calibrated.domestic)):
            return None
        assert isinstance(caplets.index, IndexRate)
        base = _Black(simulated.product, caplets, caplets.index, deals.calibrated)
        at_one, at_more = base.values()
        if at_more == at_one:
            return None
        misses = Estimate((price.means - at_one) * _STEP / (at_more - at_one), price.paths)
        return CapFormula(base, misses) if abs(misses.value) <= LARGEST_MISS and misses.error <= LARGEST_MISS else None

    def second_difference(self, up: PricingModel, down: PricingModel) -> Estimate:
        moved = sum(replace(self.base, calibrated=model).values() for model in (up, down))
        return self._scaled(moved - 2 * self.base.values())

    def decay(self, day: float) -> Estimate:
        """The change in value from losing this first day's variance."""
        return self._scaled(self.base.values(self.base.variances_until(day)) - self.base.values())

    def _scaled(self, differences: Floats) -> Estimate:
        at_one, at_more = differences
        return Estimate(at_one + self.misses.means * (at_more - at_one) / _STEP, self.misses.paths)


def _suits(caplets: CapletTerms, model: CalibratedModel) -> bool:
    if caplets.payouts is not None or not isinstance(model.dynamics, Shifted):
        return False
    grid, periods = model.market.grid, caplets.periods
    if not grid.overnight:
        return True
    lengths = periods.end - periods.start
    rates = np.minimum(grid.period_of(np.maximum(periods.start, 0)), grid.size - 1)
    deviations = model.factor_loadings.model_vols[rates, rates] * np.sqrt(lengths)
    shares = lengths / np.diff(grid.times)[rates]
    return bool(np.median(shares) >= SHORTEST_PERIOD and deviations.max() <= LARGEST_DEVIATION)
