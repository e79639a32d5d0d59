"""Path-dependent caps, futures and convexity against published figures and closed forms."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from lmmcli.formulas.black import black
from tests.products.markets import FEW, dated, model, plain
from tests.support import ROOT, flat_market, within

MARKETS = ROOT / "market_data"


def test_the_essays_ratchet_floater(desk):
    """Table 3 of "Implementation of the LIBOR market model", recomputed independently with 4 factors of 9 rates."""
    terms = {"type": "ratchet_floater", "notional": 1e7, "end": 5, "floating_spread": 0.0015, "coupon_spread": 0.0015}
    cases = [
        (0.5, 0.0001, 81152.5, 2.0),
        (0.5, 0.0005, 22957.5, 6.3),
        (0.5, 0.001, -19519.8, 7.8),
        (0.5, 0.002, -56547.6, 8.0),
        (0, 0.0001, 100974.0, 1.8),
        (0, 0.002, -64341.7, 8.5),
    ]
    deals = [{**terms, "start": start, "max_step": step} for start, step, _, _ in cases]
    for row, (_, _, value, error) in zip(desk.price(MARKETS / "essay.yaml", *deals), cases, strict=True):
        within(row, value, error)


def test_hulls_ratchet_sticky_and_flexi_caps(desk):
    """Options, Futures, and Other Derivatives, three factors. The book states a standard error of 0.001 a caplet."""
    terms = {"notional": 100, "start": 1, "end": 11}
    ratchet, sticky, flexi = desk.price(
        MARKETS / "hull.yaml",
        {**terms, "type": "ratchet_cap", "spread": 0.0025},
        {**terms, "type": "sticky_cap", "spread": 0.0025},
        {**terms, "type": "flexi_cap", "strike": 0.05, "max_exercises": 5},
        detail=True,
    )
    printed = [0.195, 0.209, 0.21, 0.205, 0.201, 0.193, 0.188, 0.182, 0.175, 0.169]
    printed += [0.195, 0.336, 0.418, 0.472, 0.506, 0.524, 0.533, 0.537, 0.537, 0.534]
    for row, value in zip(ratchet["flows"] + sticky["flows"], printed, strict=True):
        within(row, value, 0.001)
    within(flexi, 3.61, 0.01 / np.sqrt(12))  # printed to two decimals


def test_quantlibs_ratchet_caplets(desk):
    """QuantLib's test-suite/libormarketmodelprocess.cpp, whose tolerance is 1e-5 beyond the standard error."""
    accruals = np.array([365, 365, 367, 364, 365, 365, 366, 367, 364, 364]) / 360
    forwards = [0.015505228539, 0.02650369362, 0.037657426851, 0.048907375655, 0.060260201486]
    forwards += [0.071750014904, 0.083391366023, 0.095198548788, 0.10704825792, 0.119015284722]
    vols = [14.301029755, 19.3821411939, 15.9816590141, 15.9953118303, 14.0570815635, 13.5687599894]
    vols += [12.7477197786, 13.7056638165, 11.6191989567]
    directions = [
        [0.85549771, 0.91915359, 0.9643828, 0.97939148, 0.95970595, 0.97939148, 0.9643828, 0.91915359, 0.85549771],
        [0.46707264, 0.37716089, 0.26413316, 0.13492952, 0.0, -0.13492952, -0.26413316, -0.37716089, -0.46707264],
        [0.22353259, 0.1136061, -0.01412414, -0.15028753, -0.28100621, -0.15028753, -0.01412414, 0.1136061, 0.22353259],
    ]
    times = np.cumsum(accruals).tolist()
    market = {
        "grid": {"times": times},
        "curve": {"forwards": forwards},
        "model": {
            "volatility": {"type": "loadings", "by_periods_to_reset": (np.array(directions) * vols / 100).tolist()}
        },
    }
    deal = {"type": "ratchet_cap", "notional": 1, "start": times[0], "end": times[-1], "spread": 0.0025}
    (row,) = desk.price(market, {**deal, "strike": forwards[0] + 0.0025}, detail=True)
    printed = [0.0082644895, 0.0082754754, 0.0082159966, 0.0082982822, 0.0083803357, 0.0084366961, 0.008417327]
    printed += [0.0081803406, 0.0079533814]
    for flow, value in zip(row["flows"], printed, strict=True):
        within(flow, value, 1e-5)


def futures_market(rate, vol, end, beta=1.0, decay=0.0):
    """Jäckel's setting: each caplet has the same at-the-money Black vol, whatever the shift."""
    times = np.arange(1, 4 * end + 1) / 4
    vols = 2 / np.sqrt(times) * norm.ppf(0.5 + beta * (norm.cdf(vol * np.sqrt(times) / 2) - 0.5))
    more = {"factors": "full", "correlation": {"type": "exponential", "beta": decay}} if decay else {}
    return flat_market(end + 0.25, rate=rate, vol=vols.tolist(), shift=(1 - beta) * rate / beta, **more)


@pytest.mark.parametrize(
    ("setting", "simulated", "error", "formula"),
    [
        ((0.05, 0.4, 2), 0.05101405, 8.5e-07, 0.0510194753521),
        ((0.05, 0.4, 5), 0.05801238, 6.5e-06, 0.0579045360602),
        ((0.05, 0.4, 5, 0.5), 0.05554189, 4.8e-06, 0.0555728076073),
        ((0.01, 0.6, 2), 0.01010702, 8.7e-08, 0.0101069941863),
        ((0.05, 0.4, 2, 1.0, 0.25), 0.05087818, 7.4e-07, 0.0508805338668),
    ],
)
def test_futures_of_jaeckels_figures(desk, setting, simulated, error, formula):
    """Figures IV.1, IV.2, IV.4 and IV.7 of The Practicalities of Libor Market Models, simulated independently."""
    (row,) = desk.price(futures_market(*setting), {"type": "future", "start": setting[2], "tenor": "3M"})
    within(row, 100 * (1 - simulated), 100 * error)
    assert row["futures_rate"] == pytest.approx(1 - row["price"] / 100)
    assert row["formula_futures_rate"] == pytest.approx(formula, abs=1e-10)
    assert not any("tails" in warning for warning in row["warnings"])


def test_a_future_in_the_lognormal_tails_has_a_warning(desk):
    (row,) = desk.price(futures_market(0.05, 0.4, 10), {"type": "future", "start": 10, "tenor": "3M"}, paths=256)
    assert any("lognormal tails" in warning for warning in row["warnings"])


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("index", ["EURIBOR-3M", "SOFR"])
def test_a_futures_margin_is_not_discounted(desk, index, measure):
    market = dated(index, date(2025, 6, 16), curve={"zero_rates": 0.04}, basis=0.01, days=5)
    deal = {"type": "future", "start": date(2027, 3, 17), "end": date(2027, 6, 16), "notional": 1e6, "traded_price": 95}
    (row,) = desk.price(market, deal, measure=measure, **FEW)
    margin = 1e6 * (0.05 * 91 / 360 - np.expm1(0.04 * 91 / 365))
    assert (row["price"], row["black_price"]) == pytest.approx((margin, margin))


@pytest.mark.parametrize("start", [0.1, 2.0, 2.1])
def test_an_overnight_future_has_the_convexity_of_ho_and_lee(desk, start):
    """Under so large a shift rates are normal to about 2%. The formula may miss by 0.01 bp."""
    market = plain(0.04, tenor="3M", end=3, overnight=True) | {"model": model(0.02, shift=0.5)}
    (row,) = desk.price(market, {"type": "future", "start": start, "tenor": "3M"})
    end, vol = start + 0.25, 0.02 * 0.54 / 1.01
    exponent = vol**2 * ((end**3 - start**3) / 6 + 0.25**2 * (start + 0.25 / 3) / 2)
    convexity = 1.01 * np.expm1(exponent) / 0.25
    assert row["futures_rate"] - 0.04 == pytest.approx(convexity, rel=0.02)
    assert row["formula_futures_rate"] - 0.04 == pytest.approx(convexity, rel=0.02, abs=1e-6)


def test_rates_set_in_arrears(desk):
    """Jäckel's figure V.1. A payoff g(L) paid as L fixes is worth P(T + tau) E[g(L) (1 + tau L)]."""
    rate, vol, strike, times = 0.05, 0.3, 0.055, np.arange(1, 13) / 4
    terms = {"notional": 1, "strike": strike, "start": 0, "end": 3, "in_arrears": True}
    swap, cap = desk.price(
        flat_market(3.25, rate=rate, vol=vol), {**terms, "type": "swap", "side": "payer"}, {**terms, "type": "cap"}
    )
    annuities, grown = (1 + rate / 4) ** (-4 * times - 1) / 4, rate * np.exp(vol**2 * times)
    within(swap, annuities @ (rate - strike + rate / 4 * (grown - strike)))
    deviations = vol * np.sqrt(times)
    within(cap, annuities @ (black(rate, strike, deviations) + rate / 4 * black(grown, strike, deviations)))


def test_digitals(desk):
    times, terms = np.arange(4, 12) / 4, {"notional": 1, "strike": 0.045, "payout": 0.01, "start": 1, "end": 3}
    rows = desk.price(flat_market(3), {**terms, "type": "digital_cap"}, {**terms, "type": "digital_floor"}, paths=8192)
    d2 = np.log(0.04 / 0.045) / (0.2 * np.sqrt(times)) - 0.1 * np.sqrt(times)
    for row, sign in zip(rows, (1, -1), strict=True):
        value = 0.0025 * 1.01 ** (-4 * times - 1) @ norm.cdf(sign * d2)
        assert row["black_price"] == pytest.approx(value)
        within(row, value)
