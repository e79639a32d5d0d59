"""What a new model can rely on, and what it cannot get away with."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.observables import BrownianIncrement
from lmmcli.model.dynamics import WithLocalVol
from lmmcli.model.local_volatility import Cev
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import train_rules
from lmmcli.pricing.valuation import value
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows, ExerciseRight, Product
from lmmcli.products.signs import Owner
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator
from lmmcli.simulation.steps.tiles import tile_class
from tests.support import flat_market


def motion(times):
    return BrownianIncrement(times, 0 * times, np.ones((len(times), 1)))


class ShowsItsMotion(Simulator):
    def state_regressors(self, times):
        return [motion(times)]


def test_a_models_own_state_joins_the_regressors(desk):
    """The right, at one year, to be paid W(2) is worth E max(W(1), 0) to a rule that sees W. The curve never moves."""
    decision, payment = np.array([1.0]), np.array([2.0])
    right = ExerciseRight(
        times=decision,
        labels=["1"],
        effective=decision,
        lives=np.array([2.0, 2.0]),
        owner=Owner.HOLDER,
        flows_received=np.array([[1.0], [0.0]]),
        swaps=None,
        regressors=[Observation(BondSums.single(decision, payment))],
    )
    product = Product([CashFlows(["W"], Observation(motion(payment)), payment)], right)
    blind = desk.calibrated(flat_market(3, "1Y", 0.01, vol=0.0)).simulator(SimulationSettings(paths=4096))
    seeing = ShowsItsMotion(blind.factor_loadings, blind.curves, blind.settings)

    def price(source):
        method = ValuationSettings(training_paths=8192, controls=False)
        deals = [SimulatedProduct(product, source, method)]
        return value(deals, train_rules(deals, source, method, Runner()), source, method, Runner())[0].price

    assert abs(price(blind).value) <= 4 * price(blind).error
    assert abs(price(seeing).value - 1 / np.sqrt(2 * np.pi) / 1.01**2) < 4 * price(seeing).error


def test_an_unknown_local_volatility_is_not_simulated_as_lognormal(desk):
    @dataclass(frozen=True)
    class Quadratic:
        exponent: float

    source = desk.calibrated(flat_market(2)).simulator(SimulationSettings())

    def in_kernel_terms(form):
        return replace(
            source, factor_loadings=replace(source.factor_loadings, dynamics=WithLocalVol((0.0,), form))
        ).local

    assert in_kernel_terms(Cev(0.5)).exponent == 0.5
    with pytest.raises(AssertionError, match="Quadratic"):
        in_kernel_terms(Quadratic(0.5))


def test_unknown_dynamics_get_no_kernel():
    with pytest.raises(AssertionError, match="jumps"):
        tile_class("jumps")
