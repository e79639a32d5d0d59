from datetime import date, timedelta

import numpy as np
import pytest

from lmmcli.calibration import fit
from lmmcli.errors import CalibrationError
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.conventions import PRESETS
from lmmcli.model.volatility import is_random
from tests.market.markets import calibrated, dated, errors, example, plain, read, refusal

CORRELATION = {"correlation": {"type": "exponential", "beta": 0.1}, "factors": 2}
VOLS = {"1Y": [24, 23, 22, 21], "2Y": [25, 23, 22, None], "3Y": [24, 22, None, None], "4Y": [22, None, None, None]}
SWAPTIONS = {"type": "black", "unit": "percent", "tenors": ["1Y", "2Y", "3Y", "4Y"], "vols": VOLS}
CAPLETS = {"type": "black", "vols": [0.24, 0.25, 0.24, 0.22]}


def market(method=None, volatility=None, quotes=None, model=None, **calibration):
    return plain(
        volatilities=quotes or {"swaptions": SWAPTIONS},
        model={"volatility": {"type": volatility} if isinstance(volatility, str) else volatility}
        | CORRELATION
        | (model or {}),
        calibration={"method": method, **calibration},
    )


def by_label(calibration):
    return {quote.label.removeprefix("swaption "): quote for quote in calibration.quotes}


@pytest.mark.parametrize(
    ("quotes", "volatility", "method"),
    [
        ({"caplets": CAPLETS}, None, "caplets"),
        ({"swaptions": SWAPTIONS}, None, "global"),
        ({"swaptions": SWAPTIONS}, "constant", "coterminal"),
        ({"caplets": CAPLETS, "swaptions": SWAPTIONS}, "abcd", "caplets"),
    ],
)
def test_the_method_follows_from_the_quotes(desk, quotes, volatility, method):
    assert calibrated(desk, market(None, volatility, quotes)).method == method


def test_abcd_is_recovered_from_its_own_caplets(desk):
    times = np.arange(1, 11)
    u = np.linspace(0, times, 20_001)
    variances = np.trapezoid(((-0.02 + 0.3 * u) * np.exp(-0.6 * u) + 0.14) ** 2, u, axis=0)
    quotes = {"caplets": {"type": "black", "vols": np.sqrt(variances / times).tolist()}}
    form = calibrated(desk, plain(11, volatilities=quotes, model=CORRELATION)).model.volatility
    assert (form.a, form.b, form.c, form.d) == pytest.approx((-0.02, 0.3, 0.6, 0.14), abs=2e-4)


@pytest.mark.parametrize("index", ["SOFR", "SONIA", "EURIBOR-6M", "USD-LIBOR-3M"])
@pytest.mark.parametrize("method", ["caplets", "coterminal", "coterminal_matrix", "global"])
def test_every_method_fits_on_awkward_days(desk, index, method):
    quotes = {
        "caps": {"type": "black", "vols": {"1Y": 0.24, "3Y": 0.24}},
        "swaptions": SWAPTIONS | {"tenors": ["1Y", "2Y"]},
    }
    shape = {"a": 0, "b": 0.1, "c": 1, "d": 0.2}
    volatility = {"type": "piecewise", "reference": shape} if method == "global" else {"type": "abcd", **shape}
    for today in (date(2024, 2, 24) + timedelta(days) for days in (0, 2, 3, 4, 5, 32, 95, 186)):
        model = {"volatility": volatility, **CORRELATION}
        one, two = "1Y", "2Y"
        if method == "global":  # least squares comes this near only to swaptions that start on the grid's dates
            clock = DatedClock(PRESETS[index], quantlib.serial(today))
            one, two = (clock.label(clock.point(years)) for years in (1, 2))
        quotes["swaptions"]["vols"] = {one: [24, 23], two: [23.5, None]}
        calibration = calibrated(
            desk, dated(today, index, volatilities=quotes, model=model, calibration={"method": method})
        )
        labels = {"caplets": ["cap 1Y", "cap 3Y"]}.get(method, [f"{one}x2Y", f"{two}x1Y"])
        assert [by_label(calibration)[label].error for label in labels] == pytest.approx([0, 0], abs=2e-4), today


@pytest.mark.parametrize("reduction", ["spectral", "hypersphere", "per_step"])
def test_coterminals_are_matched_after_the_factors_are_reduced(desk, reduction):
    fitted = desk.calibrated(
        market("coterminal", "constant", model={"factor_reduction": reduction}, approximation="jaeckel")
    )
    for expiry, vol in zip(range(1, 5), (0.21, 0.22, 0.22, 0.22), strict=True):
        weights = 1.04 ** -np.arange(expiry, 5.0)  # on a flat curve the shape correction vanishes
        loadings = weights @ fitted.factor_loadings.loadings[:expiry, expiry:] / weights.sum()
        assert np.sqrt(np.sum(loadings**2) / expiry) == pytest.approx(vol, abs=1e-10)


def test_one_factor_leaves_no_correlation_to_fit(desk):
    calibration = calibrated(
        desk, market(None, "constant", model={"correlation": {"type": "exponential"}, "factors": 1})
    )
    assert calibration.model.correlation is None and "beta is not fitted" in str(calibration.warnings[0])


def test_too_few_coterminals_share_scales(desk):
    quotes = {"swaptions": SWAPTIONS | {"weights": {"2Y": 0}}}
    calibration = calibrated(desk, market("coterminal", "constant", quotes))
    assert len(errors(calibration, "exact")) == 3
    assert calibration.model.volatility.value[0] == calibration.model.volatility.value[1]


def test_of_too_many_coterminals_those_on_the_grid_are_matched_and_the_rest_named(desk):
    vols = {"9M": [21, None], "1Y": [None, 21]}
    calibration = calibrated(
        desk, market("coterminal", "constant", {"swaptions": SWAPTIONS | {"tenors": ["51M", "4Y"], "vols": vols}})
    )
    assert by_label(calibration)["1Yx4Y"].role == "exact"
    assert "swaption 9Mx51M" in str(calibration.warnings[0])


def test_the_matrix_fits_too_many_swaptions_by_least_squares(desk):
    flat = {"type": "constant", "value": 0.3}
    before, after = (
        calibrated(desk, market(*terms[:2], **terms[2]))
        for terms in (("none", flat, {}), ("coterminal_matrix", flat, {"instruments": "all"}))
    )
    assert len(errors(after, "fitted")) == 10
    assert np.linalg.norm(errors(after, "fitted")) < np.linalg.norm(errors(before, "compared")) / 5


def test_coterminals_may_end_before_the_grid(desk):
    calibration = calibrated(desk, market("coterminal", "constant", end="3Y"))
    assert [label for label, quote in by_label(calibration).items() if quote.role == "exact"] == ["1Yx2Y", "2Yx1Y"]


def test_a_coterminal_with_no_solution_is_named(desk):
    quotes = {"swaptions": SWAPTIONS | {"vols": VOLS | {"1Y": [24, 23, 22, 5]}}}
    with pytest.raises(CalibrationError, match="no volatility matches swaption 1Yx4Y"):
        desk.calibrate(market("coterminal", "constant", quotes))


def test_caplets_that_no_homogeneous_vol_gives_are_named(desk):
    quotes = {"caplets": CAPLETS | {"vols": [0.4, 0.2, 0.2, 0.2]}}
    with pytest.raises(CalibrationError, match="caplet 2 has less variance"):
        desk.calibrate(market("caplets", "piecewise_homogeneous", quotes))


def contradictory(weight=1, **calibration):
    """The first caplet and the 1Yx1Y swaption are one option, quoted at 30% and 24%."""
    quotes = {
        "caplets": CAPLETS | {"vols": [0.3, 0.25, 0.24, 0.22]},
        "swaptions": SWAPTIONS | {"weights": {"1Yx1Y": weight}},
    }
    return market("global", "piecewise", quotes, **calibration)


@pytest.mark.parametrize("weight", [0, 1, 3])
def test_contradictory_quotes_meet_at_their_weighted_mean(desk, weight):
    calibration = calibrated(desk, contradictory(weight, weights={"quotes": 1e8}))
    assert by_label(calibration)["1Yx1Y"].model_vol == pytest.approx(
        (0.3 + 0.24 * weight**2) / (1 + weight**2), abs=1e-5
    )


def test_misses_are_named_and_beyond_the_tolerance_nothing_is_written(desk):
    with pytest.raises(CalibrationError, match=r"tolerance: it misses swaption 1Yx1Y by 3.0.%, caplet 1 by -"):
        desk.calibrate(contradictory(tolerance="1%"))
    assert not (desk.folder / "fitted.yaml").exists()
    assert any("swaption 1Yx1Y" in warning for warning in desk.calibrate(contradictory(tolerance="4%"))["warnings"])


@pytest.mark.parametrize("seed", range(4))
def test_vols_stay_positive_under_noisy_quotes(desk, seed):
    noisy = read(desk, example("hippler", model=CORRELATION, calibration={"method": "global"}))
    vols = noisy.market.quotes.swaptions.vols
    moved = noisy.market.with_vols_moved("swaptions", 0.15 * vols * np.random.default_rng(seed).standard_normal(100))
    assert fit.calibrate(moved, noisy.spec).model.vols(moved.grid)[is_random(moved.grid)].min() > 0


def test_a_fitted_abcd_form_stays_positive_between_its_ends(desk):
    quotes = {"caplets": {"type": "black", "vols": [0.4, 0.283, 0.231, 0.2, 0.19, 0.2, 0.21, 0.22, 0.23]}}
    form = calibrated(desk, plain(10, volatilities=quotes, model=CORRELATION)).model.volatility
    u = np.linspace(0, 9, 1000)
    assert ((form.a + form.b * u) * np.exp(-form.c * u) + form.d).min() > 0


def test_a_given_abcd_form_that_turns_negative_is_warned_of(desk):
    volatility = {"type": "abcd", "a": -0.3, "b": 0, "c": 1, "d": 0.2}
    assert "falls to -10.00%" in str(
        calibrated(desk, plain(model={"volatility": volatility, "factors": 1})).warnings[0]
    )


@pytest.mark.parametrize("method", ["caplets", "coterminal", "coterminal_matrix", "global"])
def test_quotes_of_zero_give_no_volatility(desk, method):
    quotes = {"caplets": CAPLETS | {"vols": [0] * 4}, "swaptions": SWAPTIONS | {"vols": {"1Y": [0] * 4}}}
    calibration = calibrated(desk, market(method, "piecewise" if method == "global" else "constant", quotes))
    assert [quote.model_vol for quote in calibration.quotes] == pytest.approx([0] * 8, abs=1e-6)


def test_a_deal_gets_a_fit_to_its_own_coterminals_at_its_own_strike(desk):
    smile = {"offsets": ["-1%", "1%"], "vols": {"2Y": {"3Y": [26, 20]}}}
    skewed = market(None, "constant", {"swaptions": SWAPTIONS | {"smile": smile}}, {"shift": 0})
    deal = {"type": "swaption", "side": "payer", "notional": 1e4, "strike": "5%", "start": 2, "end": 5}
    (row,) = desk.price(skewed, deal, head={"calibration": {"instruments": "deal"}}, paths=2**14)
    assert row["market_vol"] == pytest.approx(0.2)
    assert row["implied_vol"] == pytest.approx(0.2, abs=1e-3)  # the formula's own error is a part of this


def test_correct_bias_takes_out_what_verify_shows(desk):
    def simulated(correct):
        steep = example("hippler", calibration={"approximation": "rebonato", "correct_bias": correct})
        result = desk.calibrate(steep, verify=True, threads=1, paths=2**15)
        row = next(row for row in result["fit"] if row["label"] == "swaption 1Yx10Y")
        return row["simulated_vol"] / row["market_vol"] - 1, " ".join(result["warnings"])

    bias, warnings = simulated(False)
    assert bias == pytest.approx(175.61 / 179.30 - 1, abs=3e-3)  # Hippler's model, recomputed near the money
    assert "correct_bias" in warnings
    assert simulated(True)[0] == pytest.approx(0, abs=3e-3)


@pytest.mark.parametrize(
    ("given", "key"),
    [
        (market("caplets", "constant"), "calibration.method"),
        (market("global", "abcd"), "calibration.method"),
        (market("coterminal", "piecewise"), "calibration.method"),
        (market("coterminal", "constant", instruments="all"), "calibration.method"),
        (market("coterminal", "constant", end=4.5), "calibration"),
        (market("coterminal", "constant", end=9), "calibration.end"),
        (market("none", "constant"), "model.volatility"),
        (market("caplets", "constant", instruments="coterminals"), "calibration.instruments"),
        (market(None, "constant", {"caplets": CAPLETS}, {"correlation": {"type": "exponential"}}), "model.correlation"),
        (market(None, {"type": "constant", "scales": 2}, {"caplets": CAPLETS}), "model.volatility.scales"),
        (market(None, "constant", model={"mixing": np.eye(4).tolist()}), "model.mixing"),
        (market("none", {"type": "piecewise", "values": [[0.2]], "reference": {"a": 0}}), "model.volatility.reference"),
        (market(None, "constant", model={"local_volatility": {"type": "cev"}}), "model.local_volatility"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_its_key(desk, given, key):
    assert ".".join(refusal(desk, given).key) == key


def test_a_fit_that_is_cut_short_says_so(desk, monkeypatch):
    market = desk.examples() / "market_data" / "hippler.yaml"
    assert not any("not settled" in warning for warning in desk.calibrate(market)["warnings"])
    monkeypatch.setattr("lmmcli.calibration.fitting.solver.MOST_EVALUATIONS", 2)
    assert any("not settled" in warning for warning in desk.calibrate(market)["warnings"])
