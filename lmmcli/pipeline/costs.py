"""What work on deals costs, in rough seconds of one core. These steer where the work runs, and change no price."""

from typing import NamedTuple

from lmmcli.calibration.calibrated import by_side, has_adjoint
from lmmcli.market.curves.bonds import BondSums
from lmmcli.pipeline.batch import Analytics, PricingBatch
from lmmcli.pipeline.sharing import Cost, in_one_group
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import CapletTerms
from lmmcli.risk.revaluation import fewer_paths
from lmmcli.risk.sensitivities import BY_BUCKET

# Seconds for each path.
ROW = 2.4e-9  # to write one row of an observable, and use it in a payoff
TERM = 3.5e-10  # to evolve the rates under one term of a sum of bonds, and add it
DATE = 4e-8  # to regress on one exercise date
RATE_STEP = 1.2e-10  # to evolve one rate for one step: for each factor, and once more

# In passes forward.
SHARED_WAY_BACK = 7  # the adjoint's work on the main chain, for a whole group
OWN_WAY_BACK = 3  # and on a deal's own dates, besides a pass along the main chain

QUOTE_SECONDS = 2e-3
"""A refit takes this long for each of the market's quotes."""


def _one_pass(simulated: SimulatedProduct, valuer: Valuer, paths: int) -> Cost:
    if simulated.is_known:
        return Cost(5e-4, 0.0)
    simulator = valuer.simulator
    steps = int((simulator.times < simulated.last_time).sum())
    rates = sum(currency.stop_for(simulated.horizon) for currency in simulator.currencies)
    evolving = RATE_STEP * paths * steps * rates / 2 * (simulator.factors + 1)
    terms = sum(len(sums.row) for sums in simulated.observables if isinstance(sums, BondSums))
    own = 1e-3 + paths * (ROW * simulated.rows + TERM * terms)
    return Cost(own, evolving) if simulator.deals_share_paths else Cost(own + evolving, 0.0)


def _training(simulated: SimulatedProduct, valuer: Valuer) -> Cost:
    if not simulated.exercise_right:
        return Cost(0.0, 0.0)
    paths = valuer.method.training_paths
    return _one_pass(simulated, valuer, paths).plus(Cost(DATE * paths * len(simulated.exercise_right.times), 0.0))


def pricing_cost(simulated: SimulatedProduct, valuer: Valuer) -> Cost:
    return _one_pass(simulated, valuer, valuer.settings.paths).plus(_training(simulated, valuer))


def exposure_cost(simulated: SimulatedProduct, valuer: Valuer) -> Cost:
    """Of a deal's fits. Its paths then cost about as much."""
    fits = 0.0 if simulated.is_known else 2.5e-3 * simulated.horizon
    return pricing_cost(simulated, valuer).plus(Cost(fits + 2.5e-8 * valuer.settings.paths * simulated.horizon, 0.0))


def _with_bounds(simulated: SimulatedProduct, valuer: Valuer) -> Cost:
    inner_paths = valuer.method.outer_paths * valuer.method.inner_paths if simulated.exercise_right else 0
    return pricing_cost(simulated, valuer).plus(Cost(sum(_one_pass(simulated, valuer, inner_paths)), 0.0))


def _risk_cost(simulated: SimulatedProduct, valuer: Valuer, analytics: Analytics, quotes: int) -> Cost:
    greeks = analytics.greeks
    one_pass = _one_pass(simulated, valuer, valuer.settings.paths)
    cost = pricing_cost(simulated, valuer).times(len(analytics.scenarios))
    if not isinstance(simulated.product.closed_form, CapletTerms):  # which has a formula for these
        fewer = _one_pass(simulated, valuer, fewer_paths(valuer.settings).paths)
        if "gamma" in greeks:
            cost = cost.plus(_training(simulated, valuer).times(2) if simulated.exercise_right else fewer.times(3))
        if "theta" in greeks:
            cost = cost.plus(fewer.times(2))
    if greeks.isdisjoint(BY_BUCKET):
        return cost
    ladders = 0.0 if analytics.totals_only else 2e-3
    if not has_adjoint(valuer.calibrated):
        return cost.plus(one_pass.times(20 + quotes)).plus(Cost(ladders, 0.0))
    return cost.plus(Cost(OWN_WAY_BACK * one_pass.own + one_pass.shared + ladders, SHARED_WAY_BACK * one_pass.shared))


class BatchCosts(NamedTuple):
    prices: list[Cost]  # by deal
    risks: list[Cost]
    market: float  # of its Jacobian and refits

    @staticmethod
    def of(batch: PricingBatch, analytics: Analytics) -> "BatchCosts":
        valuer = batch.valuer
        products = [deal.simulated for deal in batch.deals]
        currencies = by_side(valuer.calibrated).values()
        quotes = sum(len(block.vols) for each in currencies for block in each.market.quotes.blocks().values())
        greeks = analytics.greeks
        refits = len(analytics.scenarios) + 3 * ("gamma" in greeks) + 3 * (not greeks.isdisjoint(BY_BUCKET))
        price_of = _with_bounds if analytics.bounds else pricing_cost
        return BatchCosts(
            prices=[price_of(product, valuer) for product in products],
            risks=[_risk_cost(product, valuer, analytics, quotes) for product in products if refits or greeks],
            market=QUOTE_SECONDS * refits * quotes,
        )

    @property
    def total(self) -> float:
        return in_one_group(self.prices) + in_one_group(self.risks) + self.market
