"""The swap's convexity, against closed forms of Gaussian rates; and the fits and Greeks that allow for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from lmmcli.calibration import fit
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from tests.market.markets import read
from tests.support import within

EXPIRIES, TENORS = (1, 10, 20), (1, 10, 30)


def matrix(vol, type="normal", expiries=EXPIRIES):
    vols = {f"{expiry}Y": [vol] * len(TENORS) for expiry in expiries}
    return {"swaptions": {"type": type, "tenors": [f"{tenor}Y" for tenor in TENORS], "vols": vols}}


def long_market(rate=0.02, vol="70bp", type="normal", model=None, **calibration):
    grid = {"grid": {"tenor": "1Y", "end": "50Y"}, "curve": {"forwards": rate}}
    return grid | {"volatilities": matrix(vol, type), "model": model or {"factors": 1}, "calibration": calibration}


def swaption(expiry=20, tenor=30):
    return {"type": "swaption", "side": "payer", "notional": 1, "strike": "atm", "start": expiry, "tenor": tenor}


def annuity(rate, expiry, tenor):
    return np.sum((1 + rate) ** -np.arange(expiry + 1.0, expiry + tenor + 1))


def ho_lee_vol(rate, bond_vol, expiry, tenor):
    """The normal vol at the money by Jamshidian's decomposition, where each year of a bond has the same vol."""
    years = np.arange(1, tenor + 1)
    amounts = (rate + (years == tenor)) * (1 + rate) ** -years
    deviations = bond_vol * np.sqrt(expiry) * years
    edge = brentq(lambda z: amounts @ np.exp(-deviations * z - deviations**2 / 2) - 1, -9, 9)
    price = (ndtr(-edge) - amounts @ ndtr(-edge - deviations)) * (1 + rate) ** -expiry
    return price / annuity(rate, expiry, tenor) * np.sqrt(2 * np.pi / expiry)


@pytest.mark.parametrize(("rate", "vol"), [(0.0, 0.007), (0.02, 0.007), (0.04, 0.011), (0.1, 0.009)])
def test_the_formula_has_the_prices_of_gaussian_rates(desk, rate, vol):
    """At a shift of 1 / accrual, every bond is lognormal."""
    model = {"volatility": {"type": "constant", "value": vol}, "factors": 1, "shift": "99.999%"}
    inputs = read(desk, long_market(rate, model=model))
    exact = [ho_lee_vol(rate, vol, expiry, tenor) for expiry in EXPIRIES for tenor in TENORS]
    second_order, frozen = (
        [quote.model_vol for quote in fit.calibrate(inputs.market, replace(inputs.spec, approximation=name)).quotes]
        for name in ("second_order", "jaeckel")
    )
    assert second_order == pytest.approx(exact, rel=2.5e-3)
    assert frozen[-1] > 1.03 * exact[-1]


@pytest.mark.parametrize(
    "market",
    [
        long_market(model={"factors": 3}),
        long_market(
            model={"factors": 1, "skew": 5, "stochastic_volatility": {"mean_reversion": 1, "vol_of_variance": 1}}
        ),
        long_market(model={"factors": 1, "volatility": {"type": "constant"}}, instruments="deal"),
    ],
    ids=["global", "smile", "the deal's own"],
)
def test_a_long_swaption_prices_at_its_quote(desk, market):
    (row,) = desk.price(market, swaption(), paths=2**16)
    within(row, annuity(0.02, 20, 30) * 0.007 * np.sqrt(20 / (2 * np.pi)))
    assert row["std_error"] < 0.002 * row["price"]


def test_the_black_column_of_given_vols_has_the_convexity(desk):
    model = {"volatility": {"type": "constant", "value": 0.007}, "factors": 1, "shift": "99.999%"}
    (row,) = desk.price(long_market(model=model) | {"volatilities": None}, swaption(), paths=256)
    exact = annuity(0.02, 20, 30) * ho_lee_vol(0.02, 0.007, 20, 30) * np.sqrt(20 / (2 * np.pi))
    assert row["black_price"] == pytest.approx(exact, rel=1e-3)


def test_a_long_swaptions_vegas_are_those_of_its_quote(desk):
    (row,) = desk.price(long_market(), swaption(), paths=2**15, greeks=["vega", "hedge_vega"])
    bachelier = annuity(0.02, 20, 30) * 1e-4 * np.sqrt(20 / (2 * np.pi))
    for greek in ("vega", "hedge_vega"):
        buckets = {bucket["label"]: bucket["value"] for bucket in row["greeks"][greek]}
        assert buckets["swaption 20Yx30Y"] == pytest.approx(bachelier, rel=0.02)
        assert sum(buckets.values()) == pytest.approx(bachelier, rel=0.02)


def test_refits_are_smooth_enough_for_gamma_and_follow_a_large_move(desk):
    calibrated = desk.calibrated(long_market())

    def vols(shift):
        return with_scenario(calibrated, Scenario("move", curve=shift)).parameters.vols(calibrated.market.grid)

    base = calibrated.parameters.vols(calibrated.market.grid)
    small, large = ((vols(shift) - 2 * base + vols(-shift)) / shift**2 for shift in (3e-4, 1e-3))
    assert np.linalg.norm(small - large) < 0.05 * np.linalg.norm(large)
    afresh = desk.calibrated(long_market(rate=0.02) | {"volatilities": matrix("105bp")})
    scaled = with_scenario(calibrated, Scenario("move", vol_scale=1.5))
    assert (
        np.abs(scaled.factor_loadings.vols - afresh.factor_loadings.vols).max()
        < 0.0025 * afresh.factor_loadings.vols.max()
    )


LOGNORMAL = {"rate": 0.04, "vol": "20%", "type": "black", "model": {"factors": 3}}


def test_lognormal_rates_are_corrected_by_simulation_and_keep_that_in_their_file(desk):
    result = desk.calibrate(long_market(**LOGNORMAL), threads=1)
    assert any("measured by simulation" in note for note in result["notes"]) and not result["warnings"]
    assert (
        MarketSource.read(desk.folder / "fitted.yaml").stored.contents.corrections["domestic"]["swaption 20Yx30Y"] < 0
    )
    (row,) = desk.price(desk.folder / "fitted.yaml", swaption(), paths=2**15, greeks=["vega"])
    assert row["price"] == pytest.approx(annuity(0.04, 20, 30) * 0.04 * (2 * ndtr(0.1 * 20**0.5) - 1), rel=0.0075)
    blacks_vega = annuity(0.04, 20, 30) * 0.04 * 0.01 * np.sqrt(20 / (2 * np.pi)) * np.exp(-(0.1**2) * 20 / 2)
    assert sum(bucket["value"] for bucket in row["greeks"]["vega"]) == pytest.approx(blacks_vega, rel=0.05)
    assert "a new fit" not in " ".join(row["warnings"])


@pytest.mark.parametrize(
    "market",
    [long_market(approximation="jaeckel"), long_market(**LOGNORMAL, correct_bias=False)],
    ids=["frozen", "asked"],
)
def test_a_fit_by_a_doubtful_formula_alone_says_so(desk, market):
    (warning,) = desk.calibrate(market)["warnings"]
    assert warning.startswith("swaption 20Yx30Y") and "matched by the formula alone" in warning


def test_a_quote_that_no_vol_reaches_is_named(desk):
    """At a zero rate, a payer is worth less than its notional."""
    assert "swaption 20Yx30Y by -" in " ".join(desk.calibrate(long_market(rate=0.0, vol="200bp"))["warnings"])
