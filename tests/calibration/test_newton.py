"""The global fit's derivatives against differences, and its minimiser against closed forms."""

import pickle

import numpy as np
import pytest

from lmmcli.calibration import fit
from lmmcli.calibration.fitting.newton import Newton
from lmmcli.calibration.fitting.quote_variances import QuoteVariances
from lmmcli.runtime.workers import pickled
from tests.calibration.test_between import MODEL, SHORT
from tests.market.markets import dated, read

CAPLETS = {"type": "normal", "unit": "bp", "vols": {"1Y": 100, "2Y": 105, "4Y": 95}}


@pytest.fixture(params=["EURIBOR-6M", "SOFR"])
def problem(desk, request):
    """With a term rate's stub, or with overnight caplets, which have several pieces each."""
    quotes = {"swaptions": SHORT, "caplets": CAPLETS}
    market = dated(
        "2026-03-18", request.param, "5Y", volatilities=quotes, model=MODEL, calibration={"method": "global"}
    )
    inputs = read(desk, market)
    return fit.calibrate(inputs.market, inputs.spec).solver.solved["global"]


def test_the_quotes_variances_are_the_formulas_here_and_on_a_worker(problem):
    problem, x = problem
    rates = problem.targets.elasticities
    quotes = QuoteVariances(rates, problem.unit_model)
    variances = quotes.variances(quotes.moves(x))
    assert variances == pytest.approx(rates.deviations(problem.model_of(x)) ** 2, rel=1e-12)
    sent = pickle.loads(pickled(quotes))
    assert np.array_equal(sent.variances(sent.moves(x)), variances)


def test_the_gradient_and_the_hessian_against_differences(problem):
    problem, solution = problem
    random = np.random.default_rng(2)
    x = solution * random.uniform(0.98, 1.02, len(solution))
    step = 1e-6 * solution * random.standard_normal(len(x))
    (up, up_gradient), (down, down_gradient) = (problem.value_and_gradient(x + sign * step) for sign in (1, -1))
    assert problem.gradient(x) @ step == pytest.approx((up - down) / 2, rel=1e-6)
    found = problem.inverse_hessian(x)((up_gradient - down_gradient) / 2)
    assert found == pytest.approx(step, abs=1e-4 * np.abs(step).max())


def gamma_likelihood(shapes, hessians):
    """The sum of x - shape ln x, which is least at x = shape."""

    def inverse_hessian(x, convex):
        hessians.append(x)
        return lambda gradient: gradient * x**2 / shapes

    return Newton(lambda x: (np.sum(x - shapes * np.log(x)), 1 - shapes / x), inverse_hessian, tolerance=1e-9)


@pytest.mark.parametrize("start", [1e-3, 1.0, 50.0])
def test_newton_keeps_positive_and_finds_the_minimum(start):
    shapes = np.linspace(0.5, 3, 20)
    end, converged = gamma_likelihood(shapes, []).descend(np.full(20, start), hessians=50)
    assert converged and end == pytest.approx(shapes, abs=1e-8)


def test_near_the_minimum_one_hessian_is_enough_and_so_is_a_like_problems():
    shapes, hessians = np.linspace(0.5, 3, 20), []
    newton = gamma_likelihood(shapes, hessians)
    start = shapes * np.linspace(0.85, 1.15, 20)
    assert newton.descend(start, hessians=50)[0] == pytest.approx(shapes, abs=1e-8) and len(hessians) == 1
    assert newton.coast(start, lambda gradient: gradient * start, longest=1.0) == pytest.approx(shapes, abs=1e-8)
    assert newton.coast(start, lambda gradient: -gradient, longest=1.0) is None
