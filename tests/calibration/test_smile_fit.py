"""Known smiles come back from quotes that were priced here, by Gil-Pelaez's inversion and SciPy's quadrature."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.optimize import brentq
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from lmmcli.calibration import fit
from lmmcli.model.dynamics import Skewed
from tests.market.markets import calibrated, errors, example, read, refusal
from tests.support import SNAPSHOTS, needs_snapshots

FORWARD, VOL, KAPPA, EPSILON = 0.04, 0.01, 0.8, 1.5
OFFSETS = np.array([-0.015, -0.005, 0.0, 0.005, 0.015])
EXPIRIES = [1, 2, 3, 4]
FLAT = {"volatility": {"type": "constant"}, "factors": 1}


@cache
def calls(skew, expiry, epsilon=EPSILON):
    """On X = 1 + skew (f - f(0)), a Heston asset with no correlation. A negative skew turns calls into puts."""
    variance = (skew * VOL) ** 2
    strikes = 1 + skew * OFFSETS

    def transform(u):
        rate = variance * (u * u + 1j * u) / 2
        if not epsilon:
            return np.exp(-rate * expiry)
        root = np.sqrt(KAPPA**2 + 2 * epsilon**2 * rate)
        fall = np.exp(-root * expiry)
        bottom = (root + KAPPA) * (1 - fall) + 2 * root * fall
        level = 2 * KAPPA / epsilon**2 * (np.log(2 * root / bottom) + (KAPPA - root) * expiry / 2)
        return np.exp(level - 2 * rate * (1 - fall) / bottom)

    def integrand(u):
        return (np.exp(-1j * u * np.log(strikes)) * (transform(u - 1j) - strikes * transform(u)) / (1j * u)).real

    on_x = (1 - strikes) / 2 + quad_vec(integrand, 1e-12, 40 / np.sqrt(variance * expiry), epsabs=1e-11)[0] / np.pi
    return (on_x if skew > 0 else on_x - (1 - strikes)) / abs(skew)


def flat_vol(prices, offset, expiries):
    def miss(vol):
        deviations = vol * np.sqrt(expiries)
        bachelier = deviations * norm.pdf(offset / deviations) - offset * norm.cdf(-offset / deviations)
        return 1.04 ** -np.array(expiries) @ (bachelier - prices)

    return float(brentq(miss, 1e-3, 0.05, xtol=1e-15))


def flat_vols(skew, expiries, epsilon):
    prices = np.array([calls(skew, expiry, epsilon) for expiry in expiries])
    return [flat_vol(prices[:, k], offset, expiries) for k, offset in enumerate(OFFSETS)]


def swaptions(skews, epsilon=EPSILON):
    """Into one period of the grid, so that each is a caplet."""
    vols = {expiry: {1: flat_vols(skew, [expiry], epsilon)} for expiry, skew in zip(EXPIRIES, skews, strict=True)}
    return {"swaptions": {"type": "normal", "smile": {"offsets": OFFSETS.tolist(), "vols": vols}}}


def caps(skew):
    vols = {end + 1: flat_vols(skew, EXPIRIES[:end], EPSILON) for end in EXPIRIES}
    return {"caps": {"type": "normal", "strikes": (FORWARD + OFFSETS).tolist(), "vols": vols}}


def market(quotes, calibration=None, **model):
    return {
        "grid": {"tenor": "1Y", "end": 5},
        "curve": {"forwards": FORWARD},
        "volatilities": quotes,
        "model": model,
        "calibration": calibration or {},
    }


def assert_has_the_variance(model):
    variance = model.dynamics.variance
    assert (variance.mean_reversion, variance.vol_of_variance) == pytest.approx((KAPPA, EPSILON), rel=0.02)


def test_a_signed_skew_and_the_variance_come_back_from_a_swaption_smile_with_no_other_key(desk):
    skews = [-20, -5, 8, 12]
    calibration = calibrated(desk, market(swaptions(skews), stochastic_volatility={}))
    assert np.interp(
        EXPIRIES, calibration.model.dynamics.skew.starts, calibration.model.dynamics.skew.values
    ) == pytest.approx(skews, abs=0.2)
    assert_has_the_variance(calibration.model)
    assert np.abs(errors(calibration, "smile")).max() < 0.1e-4 and not calibration.warnings


@pytest.mark.parametrize("with_swaptions", [False, True])
def test_they_come_back_from_caps_by_strike(desk, with_swaptions):
    quotes = caps(10) | (swaptions([10] * 4) if with_swaptions else {})
    calibration = calibrated(desk, market(quotes, stochastic_volatility={}, **FLAT))
    assert calibration.model.dynamics.skew.values == pytest.approx([10] * 5, abs=0.1)
    assert calibration.model.volatility.value == pytest.approx([VOL] * 4, rel=1e-3)
    assert_has_the_variance(calibration.model)
    assert np.abs(errors(calibration, "exact")).max() < 1e-8


def test_what_is_given_stays(desk):
    model = calibrated(desk, market(caps(10), skew=5, stochastic_volatility={"mean_reversion": 2}, **FLAT)).model
    assert model.dynamics.skew.values == (5,) and model.dynamics.variance.mean_reversion == 2
    assert model.dynamics.variance.vol_of_variance > 1.2 * EPSILON  # to make up for the faster reversion


def test_a_shift_with_a_variance_has_vols_of_rate_plus_shift(desk):
    model = calibrated(desk, market(caps(10), shift=0.06, stochastic_volatility={}, **FLAT)).model
    assert model.dynamics.skew is None and model.volatility.value == pytest.approx([VOL / 0.1] * 4, rel=1e-3)
    assert_has_the_variance(model)


def test_a_skew_alone(desk):
    model = calibrated(desk, market(swaptions([-15] * 4, epsilon=0), skew={}, **FLAT)).model
    assert model.dynamics.variance is None and model.dynamics.skew.values == pytest.approx([-15] * 5, abs=0.01)


@pytest.mark.parametrize("method", ["caplets", "coterminal", "coterminal_matrix", "global"])
def test_each_method_meets_the_money_under_a_given_smile(desk, method):
    matrix = {
        "type": "normal",
        "unit": "bp",
        "tenors": [1, 2, 4],
        "vols": {1: [None, None, 92], 3: [None, 95, None], 4: [97, None, None]},
    }
    quotes = {"swaptions": matrix, "caplets": {"type": "black", "vols": [0.25, 0.25, 0.24, 0.245]}}
    smile = {"skew": {0: -20, 3: 10}, "stochastic_volatility": {"mean_reversion": 1, "vol_of_variance": 2}}
    form = {"type": "piecewise" if method == "global" else "constant"}
    calibration = calibrated(
        desk, market(quotes, {"method": method}, volatility=form, correlation={"beta": 0.05}, **smile)
    )
    role, allowed = ("fitted", 0.01) if method == "global" else ("exact", 1e-6)
    misses = [quote.error / quote.market_vol for quote in calibration.quotes if quote.role == role]
    assert misses and np.abs(misses).max() < allowed


def test_a_deal_gets_a_fit_to_its_own_strike(desk):
    """The given skew is the wrong one, and the fit must make up for it at 150 bp from the money."""
    quotes = swaptions([10] * 4)
    deal = {"type": "swaption", "side": "payer", "notional": 1e4, "strike": 0.055, "start": 3, "end": 4}
    given = market(quotes, skew=-10, stochastic_volatility={"mean_reversion": 1, "vol_of_variance": 1}, **FLAT)
    (row,) = desk.price(given, deal, head={"calibration": {"instruments": "deal"}}, paths=2**15)
    assert row["price"] == pytest.approx(1e4 * calls(10, 3)[-1] / 1.04**4, abs=4 * row["std_error"])


def test_a_deal_struck_in_the_far_tail_is_fitted_too(desk):
    deal = {"type": "bermudan_swaption", "side": "payer", "notional": 1e4, "strike": 0.11, "start": 1, "end": 5}
    given = market(swaptions([10] * 4), stochastic_volatility={}, factors=1)
    head = {"calibration": {"instruments": "deal"}}
    (row,) = desk.price(given, deal | {"exercise": {"every": 1}}, head=head, paths=1024, training_paths=1024)
    assert 0 <= row["price"] < 1e4 * calls(10, 4)[-1]


def moment_load(model, order):
    """A rate has that moment for ever while this is at most one."""
    variance = model.dynamics.variance
    log_vols = np.interp(EXPIRIES, model.dynamics.skew.starts, model.dynamics.skew.values) * model.volatility.value
    return np.sqrt(order * (order - 1)) * variance.vol_of_variance * log_vols.max() / variance.mean_reversion


def test_the_fit_keeps_a_second_moment_where_the_quotes_would_not(desk):
    """The quotes' own model has a load of 1.19."""
    model = calibrated(desk, market(swaptions([45] * 4), stochastic_volatility={}, **FLAT)).model
    assert 0.9 < moment_load(model, 2) <= 1


def test_quotes_that_no_smile_meets_get_four_moments_and_a_warning(desk):
    smile = {"offsets": [-0.02, 0, 0.02], "vols": {expiry: {1: [0.009, 0.01, 0.0145]} for expiry in EXPIRIES}}
    quotes = {"swaptions": {"type": "normal", "smile": smile}}
    calibration = calibrated(desk, market(quotes, stochastic_volatility={}, **FLAT))
    assert 0.9 < moment_load(calibration.model, 4) <= 1
    assert "the fitted smile misses" in str(calibration.warnings[-1])


def test_a_given_model_with_no_second_moment_gets_a_warning(desk):
    """With no mean reversion, the moment is lost after pi / (sqrt(2) epsilon beta sigma) = 2.8 years."""
    smile = {"skew": 20, "stochastic_volatility": {"mean_reversion": 0, "vol_of_variance": 4}}
    calibration = calibrated(desk, market({}, volatility={"type": "constant", "value": VOL}, factors=1, **smile))
    assert "2 rates have no finite second moment" in str(calibration.warnings[0])


@pytest.mark.parametrize("model", [{}, {"stochastic_volatility": {}}])
@pytest.mark.parametrize(
    "fault", [[0.01, 0.01, 0.01, 0.01, 0.02], [0.02, 0.01, 0.01, 0.01, 0.01], [0.01, 0.0097, 0.0105, 0.0097, 0.01]]
)
def test_a_smile_with_an_arbitrage_is_named_and_changes_nothing(desk, model, fault):
    """A payer's price rises, a receiver's falls, or a butterfly is negative."""
    quotes = swaptions([10] * 4)
    smiles = quotes["swaptions"]["smile"]["vols"]
    smiles[4] = {1: [None, None, fault[2], None, None]}
    without = calibrated(desk, market(quotes, **FLAT, **model))
    smiles[4] = {1: fault}
    calibration = calibrated(desk, market(quotes, **FLAT, **model))
    assert calibration.model == without.model
    (warning,) = map(str, calibration.warnings)
    assert "arbitrage" in warning and warning.split()[-2:] == ["remove:", "4x1Y"]
    assert {quote.weight for quote in calibration.quotes if quote.role == "smile" and quote.expiry == 4} == {0}


def test_a_missed_smile_gets_a_note_with_the_key(desk):
    def notes(epsilon):
        return " ".join(desk.calibrate(market(swaptions([10] * 4, epsilon), **FLAT))["notes"])

    assert "`stochastic_volatility: {}`" in notes(3.0) and "stochastic_volatility" not in notes(0)


@pytest.mark.parametrize(
    ("model", "key", "said"),
    [
        ({"stochastic_volatility": {}}, "stochastic_volatility", "needs a swaption smile or caps by strike"),
        ({"skew": {}}, "skew", "needs a swaption smile"),
        ({"skew": 5, "shift": 0.02}, "skew", "keep one"),
        ({"skew": 5, "local_volatility": {"type": "cev"}}, "local_volatility", "keep one"),
        ({"skew": 200}, "skew", "nearer zero"),
        ({"skew": {3: 1, 1: 2}}, "skew", "earliest first"),
        ({"skew": 5, "volatility": {"type": "constant", "value": "20%"}}, "volatility", "normal vols"),
    ],
)
def test_refusals(desk, model, key, said):
    problem = refusal(desk, market({"caplets": {"type": "normal", "vols": [VOL] * 4}}, **(FLAT | model)))
    assert problem.key[:2] == ("model", key) and said in problem.message


def test_a_strike_beyond_a_rates_bound_gets_a_warning(desk):
    given = market({}, skew=-25, volatility={"type": "constant", "value": VOL}, factors=1)
    terms = {"notional": 1e4, "start": 1, "end": 3}
    deals = [
        kind | terms | {"strike": strike}
        for strike in (0.07, 0.085)
        for kind in ({"type": "cap"}, {"type": "swaption", "side": "payer"})
    ]
    rows = desk.price(given, *deals, paths=256)
    assert [any("beyond the bound" in warning for warning in row["warnings"]) for row in rows] == [
        False,
        False,
        True,
        True,
    ]
    assert "below 8.00%" in rows[2]["warnings"][0] and rows[2]["price"] == rows[2]["black_price"] == 0


@pytest.mark.parametrize("quotes", [caps, lambda skew: swaptions([skew] * 4)])
def test_verify_gives_the_quotes_back_at_every_strike(desk, quotes):
    smile = {"skew": 10, "stochastic_volatility": {"mean_reversion": KAPPA, "vol_of_variance": EPSILON}}
    given = market(quotes(10), volatility={"type": "constant", "value": VOL}, factors=1, **smile)
    rows = [row for row in desk.calibrate(given, verify=True, paths=2**14, threads=1)["fit"] if row["role"] == "smile"]
    assert len(rows) >= 16
    for row in rows:
        assert row["model_vol"] == pytest.approx(row["market_vol"], abs=1e-8)
        assert row["simulated_vol"] == pytest.approx(row["market_vol"], abs=4 * row["simulated_std_error"])


def test_a_warm_or_linearised_fit_holds_the_smile_and_follows_a_full_one(desk):
    inputs = read(desk, market(swaptions([-20, -5, 8, 12]), stochastic_volatility={}, correlation={"beta": 0.05}))
    base, spec, grid = inputs.market, inputs.spec, inputs.market.grid
    calibration = fit.calibrate(base, spec)
    vols = calibration.model.vols(grid)
    assert fit.calibrate(base, spec, calibration.solver.warm()).model.vols(grid) == pytest.approx(vols, rel=1e-6)

    def moved(size):
        return base.with_vols_moved("swaptions", size * 1e-4 * (base.quotes.swaptions.times == 3))

    up, down = (fit.calibrate(moved(size), spec, calibration.solver.warm()).model for size in (1, -1))
    assert up.dynamics.skew == calibration.model.dynamics.skew
    slopes = (fit.linearised(spec, calibration.solver)(moved(1e-3)).vols(grid) - vols) / 1e-3
    expected = (up.vols(grid) - down.vols(grid)) / 2
    assert slopes == pytest.approx(expected, abs=0.03 * np.abs(expected).max())
    dynamics = calibration.model.dynamics
    steeper = replace(calibration.model, dynamics=replace(dynamics, rates=Skewed(dynamics.skew.moved(1.0))))
    assert fit.linearised(spec.with_smile_of(steeper), calibration.solver)(base).dynamics.skew == steeper.dynamics.skew


def live_miss(calibration):
    misses = [
        quote.error for quote in calibration.quotes if quote.role == "smile" and quote.weight and quote.expiry > 0.2
    ]
    return 1e4 * np.sqrt(np.mean(np.square(misses)))


def test_the_examples_cube_is_met_far_better_than_by_a_shift(desk):
    cube = example("cube")
    with_variance = calibrated(desk, cube)
    assert live_miss(with_variance) < 1 and not with_variance.warnings
    assert live_miss(calibrated(desk, cube | {"model": {"factors": 3}})) > 3


@needs_snapshots
def test_the_sofr_cube(desk):
    folder = SNAPSHOTS / "usd-sofr-2024-03-19"
    quotes = {"type": "normal", "unit": "bp", "file": str(folder / "swaption_atm_normal_bp.csv")}
    quotes["smile"] = {"file": str(folder / "swaption_smile_normal_bp.csv")}
    sofr = {
        "valuation_date": "2024-03-19",
        "index": "SOFR",
        "grid": {"tenor": "3M", "end": "30Y"},
        "curve": {"file": str(folder / "discount_sofr.csv")},
        "volatilities": {"swaptions": quotes},
        "model": {"stochastic_volatility": {}, "factors": 3, "correlation": {"beta": 0.03}},
    }
    with threadpool_limits(1):  # as the commands do
        calibration = calibrated(desk, sofr)
    assert live_miss(calibration) < 2.9
    assert [warning.code for warning in calibration.warnings] == ["parameter-at-bound", "smile-missed"]
    at_bound, missed = map(str, calibration.warnings)
    assert "skew is at a bound (-30.0 at 0Y)" in at_bound
    assert "swaption 3Mx1Y -100bp" in missed and "1Mx" not in missed  # the 1M row is not fitted


def test_a_fitted_skew_that_ends_at_its_bound_gets_a_warning(desk, monkeypatch):
    monkeypatch.setattr(
        "lmmcli.calibration.fitting.smile_fit.LOWEST_SKEW", -4.0
    )  # the cube's first rates want about -8
    assert "the fitted skew is at a bound (-4.0 at 0Y" in str(calibrated(desk, example("cube")).warnings[0])
