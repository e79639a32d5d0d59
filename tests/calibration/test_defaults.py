"""A market that leaves out its shift or its correlation."""

import re
import shutil

import numpy as np
import pytest
import yaml
from scipy.stats import norm

import lmmcli
from tests.cli.running import lmm
from tests.market.markets import calibrated, errors, refusal
from tests.support import ROOT, SNAPSHOTS, needs_snapshots, within

FLOORLET = {"type": "floor", "notional": 1e6, "strike": 0, "start": 4, "end": 5}
SWAPTIONS = {"type": "normal", "unit": "bp", "tenors": ["1Y"], "vols": {"1Y": [90], "4Y": [90]}}
CAPS = {"type": "normal", "unit": "bp", "vols": {"5Y": 90}}


def market(rate=0.02, end=5, model=None, **quotes):
    block = {"model": model} if model else {}
    return {"grid": {"tenor": "1Y", "end": end}, "curve": {"forwards": rate}, "volatilities": quotes, **block}


def bachelier_floorlet(rate):
    deviation = 0.009 * 2
    return 1e6 / (1 + rate) ** 5 * (deviation * norm.pdf(rate / deviation) - rate * norm.cdf(-rate / deviation))


@pytest.mark.parametrize("quotes", [{"swaptions": SWAPTIONS}, {"caps": CAPS}])
@pytest.mark.parametrize("rate", [0.02, -0.01])
def test_normal_quotes_price_a_floor_at_zero_as_bachelier_does(desk, quotes, rate):
    """At 200 bp from the money, the shift's slight skew is 1.3% of the vol and 4% of the price."""
    (row,) = desk.price(market(rate, **quotes), FLOORLET, paths=2**14)
    assert row["price"] == pytest.approx(bachelier_floorlet(rate), rel=0.06)


def test_shifted_black_quotes_give_their_own_shift(desk):
    quoted = market(-0.005, caps={"type": "black", "shift": "3%", "vols": {"5Y": "20%"}})
    assert "the quotes' own shift of 3%" in desk.calibrate(quoted)["notes"][0]
    d = np.log(0.025 / 0.03) / 0.4 + 0.2
    (row,) = desk.price(quoted, FLOORLET, paths=2**14)
    within(row, 1e6 / 0.995**5 * (0.03 * norm.cdf(0.4 - d) - 0.025 * norm.cdf(-d)))


@pytest.mark.parametrize(
    "model",
    [
        {"volatility": {"type": "abcd", "a": 0, "b": 0, "c": 1, "d": "25%"}},
        {"volatility": {"type": "abcd", "d": "20%"}},
        {"local_volatility": {"type": "cev", "exponent": 0.5}},
    ],
)
def test_given_vols_and_cev_stay_unshifted_and_say_so(desk, model):
    result = desk.calibrate(market(0.04, model=model | {"factors": 1}, caps=CAPS))
    assert result["model"]["shift"] == 0 and "unshifted rate" in result["notes"][0]


def test_a_mixture_of_normal_quotes_is_near_normal(desk):
    model = {"local_volatility": {"type": "mixture", "weight": 0.3, "ratio": 2}}
    fit = calibrated(desk, market(-0.01, model=model, caps=CAPS))
    assert fit.model.dynamics.shift == (0.75,) and np.abs(errors(fit, "exact")).max() < 1e-9


def test_long_periods_get_a_shift_that_keeps_bonds_positive(desk):
    quoted = market(swaptions=SWAPTIONS | {"tenors": ["5Y"], "vols": {"5Y": [90]}})
    assert 0.1 < calibrated(desk, quoted | {"grid": {"tenor": "5Y", "end": 15}}).model.dynamics.shift[0] < 1 / 5


def test_a_history_of_negative_rates_takes_the_default_shift(desk):
    changes = np.random.default_rng(1).normal(size=(28, 2)) @ [[1, 0.8], [0, 0.6]]
    rates = -0.005 + 5e-4 * changes.cumsum(axis=0)
    days = {f"2020-02-{day + 1:02}": row for day, row in enumerate(rates.tolist())}
    model = {"correlation": {"type": "historical", "maturities": [1, 4], "forwards": days}}
    fitted = calibrated(desk, market(-0.005, model=model, caps=CAPS)).model.correlation
    assert fitted.values[0][-1] == pytest.approx(np.corrcoef(changes[1:].T)[0, 1], abs=2e-3)


def test_price_tells_of_both_defaults_once_however_it_gets_its_model(desk):
    quoted = desk.write("market.yaml", market(swaptions=SWAPTIONS))
    book = desk.write("deals.yaml", {"deals": [FLOORLET, FLOORLET]})

    def check(path):
        ran = lmm("price", book, "--market", path, "--paths", 64, "--format", "json")
        assert ran.err.count("a shift of 75%") == ran.err.count("beta of 0.05") == 1
        assert len(ran.json["notes"]) == 2 and not ran.json["warnings"]

    check(quoted)
    stored = lmmcli.calibrate(quoted)["parameter_file"]
    check(quoted)
    check(stored)


def test_each_currency_has_its_own_default(desk):
    fx = {"spot": 1, "volatility": "10%", "correlations": {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0}}
    black = {"type": "black", "shift": "2%", "vols": {"5Y": "20%"}}
    both = {"domestic": market(-0.01, swaptions=SWAPTIONS), "foreign": market(caps=black), "fx": fx}
    result = desk.calibrate(both)
    assert [result["model"][side]["shift"] for side in ("domestic", "foreign")] == [0.75, 0.02]
    assert any(note.startswith("foreign: the model has the quotes' own shift") for note in result["notes"])
    assert desk.price(both, FLOORLET, paths=2**13)[0]["price"] == pytest.approx(bachelier_floorlet(-0.01), rel=0.02)


def test_delta_and_a_scenario_across_zero_are_bacheliers(desk):
    scenarios = desk.write("scenarios.yaml", {"scenarios": [{"name": "down", "curve": "-100bp"}]})
    (row,) = desk.price(market(0.0, swaptions=SWAPTIONS), FLOORLET, paths=2**14, greeks=True, scenarios=scenarios)
    delta = (bachelier_floorlet(1e-4) - bachelier_floorlet(-1e-4)) / 2
    assert sum(bucket["value"] for bucket in row["greeks"]["delta"]) == pytest.approx(delta, rel=0.03)
    assert row["scenarios"][0]["price"] == pytest.approx(bachelier_floorlet(-0.01), rel=0.02)


def test_a_named_form_is_still_fitted_to_swaptions_with_a_warning(desk):
    swaptions = SWAPTIONS | {"tenors": ["1Y", "3Y"], "vols": {"1Y": [90, 88], "2Y": [90, 88]}}
    result = desk.calibrate(market(model={"correlation": {"type": "exponential"}}, swaptions=swaptions))
    assert result["model"]["correlation"]["beta"] != 0.05
    assert any("swaptions do not determine beta" in warning for warning in result["warnings"])


@pytest.mark.parametrize("rate", [-0.01, 0.002])
@pytest.mark.parametrize(
    "form", [None, {"type": "cev", "exponent": 0.7}, {"type": "mixture", "weight": 0.3, "ratio": 2}]
)
def test_the_shift_in_a_hint_works_at_the_first_try(desk, rate, form):
    swaptions = SWAPTIONS | {"vols": {"1Y": [60], "5Y": [90], "24Y": [90]}}
    model = {"shift": 0, "factors": 1, "local_volatility": form}
    hint = refusal(desk, market(rate, 25, model, swaptions=swaptions)).message.rpartition(" ")[2]
    fit = calibrated(desk, market(rate, 25, model | {"shift": hint}, swaptions=swaptions))
    assert np.abs(errors(fit, "fitted")).max() < 1e-4


def test_a_smile_too_steep_for_any_shift_leaves_the_default_and_says_so(desk):
    smile = {"offsets": ["-25bp", "0bp", "25bp"], "vols": {"1Y": {"1Y": [66, 75, 84]}}}
    swaptions = SWAPTIONS | {"vols": {"1Y": [75], "25Y": [72]}, "smile": smile}
    fit = calibrated(desk, market(0.013, 26, swaptions=swaptions))
    assert fit.model.dynamics.shift == (0.75,)
    assert f"{0.0072 * 5 - 0.013:.2%}" in str(fit.warnings[0])
    assert np.abs(errors(fit, "fitted")).max() < 1e-4 and "steeper" in str(fit.warnings[0])
    assert fit.warnings[0].code == "smile-beyond-shift" and "give model.shift " in str(fit.warnings[0])


def test_a_smile_beyond_the_grid_leaves_the_default(desk):
    smile = {"offsets": ["-25bp", "0bp", "25bp"], "vols": {"10Y": {"1Y": [66, 75, 84]}}}
    assert calibrated(desk, market(swaptions=SWAPTIONS | {"smile": smile})).model.dynamics.shift == (0.75,)


@pytest.mark.parametrize("beside", [False, True])
def test_a_stored_lognormal_fit_to_normal_quotes_opens_whole_with_a_warning(desk, beside):
    path = shutil.copy(ROOT / "tests/data/normal_quotes_unshifted.yaml", desk.folder / "market.params.yaml")
    if beside:
        path = desk.write("market.yaml", yaml.safe_load(path.read_text())["market"])
    book = desk.write("deals.yaml", {"deals": [FLOORLET, FLOORLET | {"strike": "4%"}]})
    result = lmmcli.price(book, market=path, paths=2**13, greeks=True, threads=1)
    assert re.search("is lognormal.*`lmm calibrate` again", result["warnings"][-2]) and not result["notes"]
    assert "do not determine it" in result["warnings"][-1]
    at_zero, at_the_money = result["results"]
    assert at_zero["price"] == 0
    bachelier_vega = 1e6 / 1.04**5 * 2 * norm.pdf(0) * 1e-4
    assert sum(row["value"] for row in at_the_money["greeks"]["vega"]) == pytest.approx(bachelier_vega, rel=0.03)


@needs_snapshots
@pytest.mark.parametrize("name", ["chf-2016-02-05", "eur-2023-01-31-cube"])
def test_a_real_market_with_no_model_prices_its_own_quote(desk, name):
    """Not a long one: no model can meet CHF's 15Yx10Y beside the quotes that cover it (see docs/validation.md)."""
    swaption = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": "atm", "start": "5Y", "end": "10Y"}
    (row,) = desk.price(SNAPSHOTS / name / "market.yaml", swaption, paths=2**12)
    assert row["implied_vol"] == pytest.approx(row["market_vol"], rel=0.03)
