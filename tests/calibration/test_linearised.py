"""Vegas and deltas go through `linearised`, so it must move the model as a whole new calibration would."""

from dataclasses import replace

import numpy as np
import pytest

from lmmcli.calibration import fit
from tests.market.markets import dated, example, read

SWAPTIONS = {
    "type": "normal",
    "unit": "bp",
    "tenors": ["1Y", "2Y", "3Y"],
    "vols": {"6M": [90, 99, 96], "1Y": [104, 103, 97], "2Y": [107, 99, None], "3Y": [98, None, None]},
}
CROWDED = SWAPTIONS | {"vols": {"1M": [80, 99, 98], "3M": [88, 97, 95], "1Y": [104, 103, 97], "3Y": [98, 97, 95]}}
CAPS = {"type": "normal", "unit": "bp", "vols": {"1Y": 85, "2Y": 100, "4Y": 102}}


def small(index, method, volatility, correlation=None, **model):
    correlation = correlation or {"type": "exponential"}
    return dated(
        index=index,
        end="4Y",
        curve={"zero_rates": {"1Y": 0.03, "2Y": 0.033, "5Y": 0.036}},
        volatilities={"caps": CAPS, "swaptions": SWAPTIONS},
        model={"volatility": volatility, "correlation": correlation, "factors": 2, "shift": "2%", **model},
        calibration={"method": method},
    )


ABCD = {"type": "abcd"}
OFF_STRIKE = {"forwards": 0.031}  # a smile is linear between its strikes, so it has a corner at each
MARKETS = {
    "bootstrap": example("essay"),
    "caplets": small("SOFR", "caplets", ABCD),
    "caplets at bounds": example("market", model={"volatility": ABCD, "correlation": {"type": "schoenmakers_coffey"}}),
    "coterminal": example("hippler", model={"volatility": ABCD, "correlation": {"type": "exponential"}}),
    "coterminal per step": small("EURIBOR-6M", "coterminal", {"type": "constant"}, factor_reduction="per_step"),
    "matrix": small("EURIBOR-6M", "coterminal_matrix", ABCD),
    "matrix with b at zero": example("euribor"),
    "global term": small("EURIBOR-6M", "global", {"type": "piecewise"}),
    "global overnight": small("SOFR", "global", {"type": "piecewise"}),
    "global between quotes": small("SOFR", "global", {"type": "piecewise"}) | {"volatilities": {"swaptions": CROWDED}},
    "damped matrix": small("EURIBOR-6M", None, ABCD)
    | {"calibration": {"method": "coterminal_matrix", "instruments": "all"}},
    "correlation alone": small("EURIBOR-6M", None, {"type": "constant", "value": 0.2}),
    "cev": example("cev", curve=OFF_STRIKE),
    "mixture and shift": example("mixture", curve=OFF_STRIKE),
}


def described(model, grid):
    """All that a price can depend on."""
    loadings = model.factor_loadings(grid).loadings
    covariances = loadings @ loadings.transpose(0, 2, 1)
    return np.concatenate(
        [covariances.ravel(), model.dynamics.shift, list(vars(model.dynamics.local_volatility).values())]
    )


@pytest.mark.parametrize("name", MARKETS)
def test_the_linearised_calibration_follows_a_quote_and_a_curve_input(desk, name):
    inputs = read(desk, MARKETS[name])
    market, spec = inputs.market, inputs.spec
    calibration = fit.calibrate(market, spec)
    refit = fit.linearised(spec, calibration.solver)
    block, quotes = list(market.quotes.blocks().items())[-1]
    rates = market.inputs["curve"].rates

    def vol(size):
        return market.with_vols_moved(block, size * quotes.bump / 10 * (np.arange(len(quotes.vols)) == 2))

    def rate(size):
        return market.with_rates_moved({"curve": size * 1e-4 * (np.arange(len(rates)) == len(rates) // 2)})

    for moved in (vol, rate):
        up, down = (described(fit.calibrate(moved(size), spec).model, market.grid) for size in (0.5, -0.5))
        slope = (described(refit(moved(1e-3)), market.grid) - described(calibration.model, market.grid)) / 1e-3
        assert np.linalg.norm(slope - (up - down)) <= 0.01 * np.linalg.norm(up - down) + 1e-9, moved.__name__


@pytest.mark.parametrize("shift", [1e-4, -1e-3, 2e-2])
@pytest.mark.parametrize("name", ["global term", "global between quotes"])
def test_a_fit_on_the_unmoved_markets_hessian_ends_where_newtons_method_does(desk, name, shift):
    inputs = read(desk, MARKETS[name])
    market, spec = inputs.market, inputs.spec
    solver = fit.calibrate(market, spec).solver
    moved = market.with_rates_moved({"curve": np.full(len(market.inputs["curve"].rates), shift)})
    quick, plain = (fit.calibrate(moved, spec, each).model for each in (solver.warm(), replace(solver.warm(), like={})))
    assert quick.vols(market.grid) == pytest.approx(plain.vols(market.grid), abs=1e-7)
