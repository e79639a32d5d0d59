import numpy as np
import pytest
import yaml

from lmmcli.errors import CalibrationError
from tests.market.markets import plain, refusal

UNCORRELATED = {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0}


def side(rate, vol, shift=0.0, end=3):
    model = {"volatility": {"type": "constant", "value": vol}, "correlation": {"type": "exponential", "beta": 0.2}}
    return plain(end, "3M", rate, model=model | {"shift": shift})


def market(domestic=None, foreign=None, **fx):
    sides = {"domestic": domestic or side(0.05, 0.4), "foreign": foreign or side(0.02, 0.5)}
    return sides | {"fx": {"spot": 1, "correlations": UNCORRELATED, **fx}}


def test_with_frozen_rates_the_vols_are_forward_vols(desk):
    model = desk.calibrated(market(side(0.05, 0), side(0.02, 0), quotes={1: 0.1, 3: 0.12})).parameters
    assert model.vols == pytest.approx((0.1, np.sqrt((3 * 0.0144 - 0.01) / 2)), rel=1e-9)


def test_vol_and_shift_come_back_from_jaeckels_figure_xiv_3b(desk):
    """Its vols at three years by the corrected formula (162)-(192), recomputed."""
    smile = {0.84: 0.109578198, 0.96: 0.106590121, 1.25: 0.101893704, 1.43: 0.100204669}
    model = desk.calibrated(market(quotes={3: 0.10406329}, smile={3: smile})).parameters
    assert (model.shift, *model.vols) == pytest.approx((1, 0.05), rel=0.02)


def test_the_vol_comes_back_from_an_independent_simulation_with_skews_and_correlations(desk):
    correlations = {"domestic_foreign": 0.3, "fx_domestic": 0.3, "fx_foreign": -0.3}
    given = market(
        side(0.05, 0.2, 0.05), side(0.02, 0.25, 0.02), quotes={3: 0.111837}, shift=1, correlations=correlations
    )
    assert desk.calibrated(given).parameters.vols == pytest.approx((0.05,), abs=5e-5)  # a basis point of Black vol


def test_a_quote_below_what_the_rates_alone_give_is_named(desk):
    with pytest.raises(CalibrationError, match="no FX volatility matches fx 3"):
        desk.calibrate(market(quotes={1: 0.1, 3: 0.03}))


def test_a_strike_beyond_the_formulas_reach_is_warned_of(desk):
    sides = side(0.05, 0.4, end=10), side(0.05, 0.4, end=10)
    result = desk.calibrate(market(*sides, quotes={10: 0.2}, smile={10: {2.55: 0.23}}, shift=0))
    assert "fx 10 2.55" in result["warnings"][0]


def test_a_triple_that_is_no_correlation_is_refused_with_the_range_that_would_do(desk):
    correlations = {"domestic_foreign": 0.3, "fx_domestic": 0.6, "fx_foreign": -0.6}
    problem = refusal(desk, market(volatility=0.1, correlations=correlations))
    assert problem.key == ("fx", "correlations")
    assert "between -1.0000 and 0.2800" in problem.message


def test_a_smile_between_the_quoted_expiries_gives_back_a_flat_vol(desk):
    frozen = side(0.05, 0), side(0.02, 0)
    model = desk.calibrated(market(*frozen, quotes={1: 0.1, 3: 0.1}, smile={2: {0.9: 0.1, 1.2: 0.1}})).parameters
    assert (model.shift, *model.vols) == pytest.approx((0, 0.1, 0.1), abs=1e-4)


def normal_side(rate, vol=0.0, kind="term", tenor="6M", end=10):
    model = {"volatility": {"type": "constant", "value": vol}, "shift": 0.9, "factors": 1}
    return plain(end, tenor, rate, model=model, conventions={"rate": kind})


def assert_simulates_its_quotes(desk, given):
    result = desk.calibrate(given, verify=True, paths=2**15, threads=1)
    for row in result["fit"]:
        formulas_error = 0.0025 * row["market_vol"]  # beyond which a fit corrects it by simulation
        assert abs(row["simulated_vol"] - row["market_vol"]) <= formulas_error + 4 * row["simulated_std_error"]


@pytest.mark.parametrize(("home", "abroad", "shift"), [(0.14, 0.04, 1.0), (0.01, 0.09, 0.5), (0.12, 0.0, -0.5)])
def test_a_shift_with_a_high_carry_gives_its_quotes_back(desk, home, abroad, shift):
    given = market(normal_side(home), normal_side(abroad), quotes={1: 0.15, 5: 0.16, 10: 0.18}, shift=shift)
    assert_simulates_its_quotes(desk, given)


@pytest.mark.parametrize("home", ["term", "overnight"])
@pytest.mark.parametrize("abroad", ["term", "overnight"])
def test_expiries_inside_a_period_give_their_quotes_back(desk, home, abroad):
    sides = normal_side(0.04, 0.015, home, "1Y", 3), normal_side(0.02, 0.015, abroad, "6M", 3)
    correlations = {"domestic_foreign": 0.3, "fx_domestic": -0.3, "fx_foreign": 0.4}
    quotes = dict.fromkeys((0.02, 0.25, 0.9, 1.01, 2), 0.06)
    assert_simulates_its_quotes(desk, market(*sides, quotes=quotes, correlations=correlations))


def test_a_long_expiry_with_a_shift_and_random_rates_is_corrected_by_simulation(desk):
    sides = (normal_side(0.04, 0.012, tenor="1Y", end=20) for _ in range(2))
    result = desk.calibrate(market(*sides, quotes={10: 0.16, 20: 0.22}, shift=2), verify=True, paths=2**15, threads=1)
    assert result["fit"][-1]["simulated_vol"] == pytest.approx(0.22, rel=0.0075)
    assert "measured by simulation" in result["notes"][-1]


def test_a_shift_that_the_forward_falls_through_is_refused(desk):
    problem = refusal(desk, market(normal_side(0.0), normal_side(0.1), quotes={10: 0.1}, shift=-0.5))
    assert problem.key == ("fx", "shift") and "forward falls to" in problem.message


def test_greeks_on_a_stored_exchange_rate_that_a_new_fit_does_not_give_back_are_the_new_fits(desk):
    given = market(normal_side(0.03, end=2), normal_side(0.03, end=2), quotes={1: 0.1})
    desk.calibrate(given)
    stored = yaml.safe_load((desk.folder / "fitted.yaml").read_text())
    stored["model"]["fx"]["vols"] = [0.103]
    option = {"type": "fx_option", "option": "call", "notional": 100, "strike": "atm", "expiry": 1}
    (row,) = desk.price(desk.write("edited.yaml", stored), option, paths=4096, greeks=["vega"])
    vega = next(bucket["value"] for bucket in row["greeks"]["vega"] if "fx 1" in bucket["label"])
    assert vega == pytest.approx(np.exp(-(0.05**2) / 2) / np.sqrt(2 * np.pi) / 1.015**2, rel=0.02)
    assert "a new fit" in " ".join(row["warnings"])
