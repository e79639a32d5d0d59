"""The Fourier formula against a separate program's values, and against closed forms in its limits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import heston_of, model_prices
from lmmcli.calibration.quotes import targets
from lmmcli.formulas.black import bachelier, out_of_the_money
from lmmcli.formulas.displaced_heston import DisplacedHeston
from lmmcli.formulas.vol_convention import NORMAL
from lmmcli.products.rates.indexes import IndexRate
from tests.calibration import smile_reference as reference

STRIKES = np.array(reference.STRIKES)
ONE_RATE = np.zeros(len(STRIKES), dtype=int)


def caplet_prices(calibrated, start):
    market, factor_loadings = calibrated.market, calibrated.factor_loadings
    period = round(4 * start)
    index = IndexRate.of(market, market.dates.grid_periods[period : period + 1])
    rates = swap_rates.of_index(index, market.grid, market.curves, factor_loadings.convention)
    return 2500 / 1.01 ** (period + 1) * model_prices(rates, factor_loadings, STRIKES, 1.0, ONE_RATE)


def swap_rate(calibrated, start, end):
    market = calibrated.market
    swaps = targets.market_swaps(market.dates, ((start, start, end),))
    return targets.swap_elasticities(
        swaps, market.dates, market.curves, calibrated.factor_loadings.convention, "jaeckel"
    )


def swaption_vols(calibrated, start, end):
    sign = out_of_the_money(0.04, STRIKES)
    prices = model_prices(swap_rate(calibrated, start, end), calibrated.factor_loadings, STRIKES, sign, ONE_RATE)
    return 1e4 * NORMAL.implied_deviation(prices, 0.04, STRIKES, sign) / np.sqrt(start)


@pytest.mark.parametrize("case", reference.SKEWS)
def test_caplets_are_exact(desk, case):
    calibrated = desk.calibrated(reference.market(case, end=11))
    for fixing, prices in reference.CAPLET_PRICES[case].items():
        # A skew of zero is simulated as 0.001, which moves this caplet by up to 5e-5.
        allowed = 6e-5 if (case, fixing) == ("signed", 2) else 1e-5
        assert caplet_prices(calibrated, fixing) == pytest.approx(prices, abs=allowed)


def test_overnight_caplets_are_exact(desk):
    calibrated = desk.calibrated(reference.market("shifted", end=6, conventions={"rate": "overnight"}))
    for start, prices in reference.OVERNIGHT_CAPLET_PRICES.items():
        assert caplet_prices(calibrated, start) == pytest.approx(prices, abs=1e-5)


@pytest.mark.parametrize("case", reference.SKEWS)
def test_swaptions_have_the_approximations_vols_and_nearly_the_simulations(desk, case):
    calibrated = desk.calibrated(reference.market(case))
    for swap, expected in reference.SWAPTION_FORMULA_VOLS[case].items():
        vols = swaption_vols(calibrated, *swap)
        assert vols == pytest.approx(expected, abs=2e-3)
        assert vols == pytest.approx(reference.SWAPTION_SIMULATED_VOLS[case][swap], abs=0.7)
        dynamics = heston_of(swap_rate(calibrated, *swap), calibrated.factor_loadings, ONE_RATE, STRIKES - 0.04)
        assert dynamics.skews == pytest.approx([reference.SWAPTION_SKEWS[case][swap]], abs=1e-3)


def test_a_shift_with_a_variance_is_the_same_model_as_its_skew(desk):
    market = reference.market("shifted", end=10)
    loadings = (12.5 * np.array(market["model"]["volatility"]["by_periods_to_reset"])).tolist()
    market["model"] |= {
        "skew": None,
        "shift": 0.04,
        "volatility": {"type": "loadings", "by_periods_to_reset": loadings},
    }
    vols = swaption_vols(desk.calibrated(market), 5.0, 10.0)
    assert vols == pytest.approx(reference.SWAPTION_FORMULA_VOLS["shifted"][5, 10], abs=2e-3)


def one_rate(skew, expiry, mean_reversion, vol_of_variance, furthest=0.05):
    lengths = np.array([[expiry]])
    return DisplacedHeston(
        np.array([skew]), lengths, 1e-4 * lengths, np.array([furthest]), mean_reversion, vol_of_variance
    )


@pytest.mark.parametrize(("expiry", "vol_of_variance"), [(0.05, 5.0), (2.0, 1.0), (30.0, 2.0)])
def test_without_mean_reversion_or_skew_the_transform_is_a_hyperbolic_tangent(expiry, vol_of_variance):
    """L = exp(-tanh(v sigma epsilon T / 2) v sigma / epsilon), and the price is the integral of (1 - L) / (pi v^2)."""

    def integrand(u):
        return -np.expm1(-np.tanh(u * vol_of_variance * expiry / 2) * u / vol_of_variance) / u**2

    expected = 0.01 * quad(integrand, 0, np.inf, epsabs=1e-12, limit=500)[0] / np.pi
    price = one_rate(0.0, expiry, 0.0, vol_of_variance).time_values(np.array([0]), np.array([0.0]))
    assert price == pytest.approx([expected], rel=1e-6)


def test_a_faint_variance_and_no_skew_give_bachelier():
    offsets = STRIKES - 0.04
    expected = bachelier(0.0, offsets, 0.02, out_of_the_money(0.0, offsets))
    for vol_of_variance in (0.0, 1e-4):
        assert one_rate(0.0, 4.0, 1.0, vol_of_variance).time_values(ONE_RATE, offsets) == pytest.approx(
            expected, abs=1e-8
        )


def test_a_strike_past_the_bound_or_too_far_out_has_no_time_value():
    capped = one_rate(-25.0, 1.0, 1.0, 2.0, furthest=0.15)
    below, at_cap, above = capped.time_values(np.zeros(3, dtype=int), np.array([0.025, 0.04, 0.05]))
    assert below > 0 and at_cap == above == 0
    brief = replace(one_rate(0.0, 1 / 12, 1.0, 2.0), furthest=np.array([0.06]))
    assert brief.time_values(np.array([0]), np.array([0.06])) == 0
