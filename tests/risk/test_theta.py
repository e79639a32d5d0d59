"""Theta against closed forms a day apart, and against a lattice."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from lmmcli.formulas.black import black
from tests.pricing.lattice import option_value
from tests.support import flat_market, within

DAY = 1 / 365
GROWTH = 1.01 ** (4 * DAY)  # over a day, on the flat quarterly curve of 4%
CAPLET = {"type": "cap", "notional": 1e6, "strike": 0.0405}


def theta(row):
    return row["greeks"]["theta"]


def assert_theta(row, today, tomorrow, growth=GROWTH, errors=0.02):
    """Both prices are in today's money. The paths start an instant early, which leaves 0.1% of a day's deviation."""
    expected = growth * tomorrow - today
    within(theta(row), expected, reference_error=3e-4 * abs(expected), key="value")
    assert theta(row)["std_error"] < errors * abs(expected)


@pytest.mark.parametrize("options", [{}, {"controls": False}, {"controls": False, "measure": "terminal"}])
@pytest.mark.parametrize("expiry", [0.25, 2.0])
def test_a_caplet_loses_a_day_of_blacks_variance(desk, expiry, options):
    (row,) = desk.price(flat_market(3), CAPLET | {"start": expiry, "end": expiry + 0.25}, greeks=True, **options)
    size = 1e6 * 0.25 / 1.01 ** (4 * expiry + 1)
    today, tomorrow = (size * float(black(0.04, 0.0405, 0.2 * np.sqrt(left))) for left in (expiry, expiry - DAY))
    assert_theta(row, today, tomorrow, errors=0.05)
    assert theta(row)["carry"] == pytest.approx(row["price"] * (GROWTH - 1))


@pytest.mark.parametrize("controls", [True, False], ids=["formula", "simulated"])
def test_a_running_overnight_caplet_loses_the_day_in_which_it_is_most_volatile(desk, controls):
    given = flat_market(1) | {"conventions": {"rate": "overnight"}}
    (row,) = desk.price(given, CAPLET | {"start": 0, "end": 0.25}, greeks=True, controls=controls)
    variances = (0.2**2 * left**3 / (3 * 0.25**2) for left in (0.25, 0.25 - DAY))
    assert_theta(row, *(0.25e6 / 1.01 * float(black(0.04, 0.0405, np.sqrt(variance))) for variance in variances))


@pytest.mark.parametrize("expiry", [DAY, DAY / 2])
@pytest.mark.parametrize("strike", [0.0398, 0.0402])
def test_what_fixes_in_the_day_fixes_at_its_forward(desk, expiry, strike):
    terms = CAPLET | {"start": expiry, "end": expiry + 0.25, "strike": strike}
    caplet, digital = desk.price(flat_market(1), terms, terms | {"type": "digital_cap", "payout": 0.01}, greeks=True)
    size = 0.25e6 / 1.01 ** (4 * expiry + 1)
    assert_theta(caplet, caplet["price"], size * max(0.04 - strike, 0))
    # A ramp moves a digital's price by under 0.3% of its payout.
    expected = GROWTH * size * 0.01 * (strike < 0.04) - digital["price"]
    assert theta(digital)["value"] == pytest.approx(expected, abs=0.003 * size * 0.01)


def test_a_bond_earns_a_days_interest_even_as_it_pays_and_a_future_earns_none(desk):
    given = flat_market("2Y", vol=0.0) | {"valuation_date": "2025-03-10", "index": "EURIBOR-3M"}
    given["curve"] = {"zero_rates": 0.04}
    note = {"type": "note", "notional": 1e6, "coupon": {"type": "fixed", "rate": 0.05}, "frequency": "1Y"}
    future = {"type": "future", "start": "2025-06-18", "end": "2025-09-18"}
    bond, quote = desk.price(given, note | {"start": "2024-03-11", "end": "2026-03-11"}, future, greeks=True, paths=256)
    assert theta(bond)["value"] == pytest.approx(bond["price"] * np.expm1(0.04 / 365))
    assert theta(quote)["value"] == pytest.approx(0, abs=1e-10)


def test_a_dated_swaption_has_bacheliers_theta(desk):
    given = flat_market("4Y", vol=0.01, shift=0.96) | {"valuation_date": "2025-03-14", "index": "SOFR"}
    given["curve"] = {"zero_rates": 0.04}
    deal = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": "atm", "start": "2025-04-16", "tenor": "3Y"}
    (row,) = desk.price(given, deal, greeks=True)
    days = 31  # to the expiry, two business days before the start
    assert_theta(row, row["price"], row["price"] * np.sqrt(1 - 1 / days), growth=np.exp(0.04 / 365))


@pytest.mark.parametrize(("first", "strike"), [(DAY, 0.031), (DAY, 0.04), (5 * DAY, 0.031), (0.5, 0.04)])
def test_a_bermudan_has_the_theta_of_ho_and_lees_lattice(desk, first, strike):
    """A flat curve and vol are the same tomorrow, when the deal is a day shorter."""
    deal = {"type": "bermudan_swaption", "side": "payer", "notional": 1e6, "strike": strike}
    deal |= {"start": first, "end": first + 3, "frequency": "1Y", "exercise": {"every": "1Y"}}
    (row,) = desk.price(flat_market(4, vol=0.0025, shift="399.99%"), deal, greeks=True)

    def price(start):
        flows = [[1.0] + [-strike] * (years - 1) + [-1 - strike] for years in (3, 2, 1)]
        exercises = [(start + k, start + np.arange(k, 4), 1e6 * np.array(flows[k])) for k in range(3)]
        return option_value(lambda times: 1.01 ** (-4 * times), 0.0025 * 4, exercises)

    within(theta(row), price(first - DAY) - price(first), key="value")
    assert theta(row)["std_error"] < 1e-4 * row["price"]


def test_an_fx_option_has_garman_and_kohlhagens_theta_at_a_fixed_forward(desk):
    correlations = {"domestic_foreign": 0.0, "fx_domestic": 0.0, "fx_foreign": 0.0}
    given = {
        "domestic": flat_market(1, vol=0.0),
        "foreign": flat_market(1, rate=0.0, vol=0.0, shift=0.01),
        "fx": {"spot": 1.2, "volatility": 0.1, "correlations": correlations},
    }
    deal = {"type": "fx_option", "option": "call", "notional": 1e6, "strike": 1.2, "expiry": 0.5}
    (row,) = desk.price(given, deal, greeks=True, paths=16384)

    def price(left):
        d = np.log(1.01**2) / (0.1 * np.sqrt(left)) + np.array([0.05, -0.05]) * np.sqrt(left)
        return 1.2e6 * norm.cdf(d) @ [1, -(1.01**-2)]

    assert_theta(row, price(0.5), price(0.5 - DAY))


@pytest.mark.parametrize("expiry", [2.0, 0.3])
def test_with_a_stochastic_variance_a_caplet_loses_a_day_of_its_clock(desk, expiry):
    """At the money it is worth vol E[sqrt(I)] / sqrt(2 pi), and the clock I has Cox, Ingersoll and Ross's transform."""
    kappa, epsilon = 0.5, 1.5
    variance = {"mean_reversion": kappa, "vol_of_variance": epsilon}
    given = flat_market(3, vol="100bp", skew=0, stochastic_volatility=variance)
    deal = CAPLET | {"strike": 0.04, "start": expiry, "end": expiry + 0.25}
    (row,) = desk.price(given, deal, only_greeks="theta")

    def price(left):
        def transform(u):
            gamma = np.sqrt(kappa**2 + 2 * epsilon**2 * u)
            rise = -np.expm1(-gamma * left)
            scale = 2 * gamma + (kappa - gamma) * rise
            log_a = np.log(2 * gamma / scale) + (kappa - gamma) * left / 2
            return np.exp(2 * kappa / epsilon**2 * log_a - 2 * u * rise / scale)

        root_clock = quad(lambda s: (1 - transform(s * s)) / (s * s), 0, np.inf)[0] / np.sqrt(np.pi)
        return 0.25e6 / 1.01 ** (4 * expiry + 1) * 0.01 * root_clock / np.sqrt(2 * np.pi)

    assert_theta(row, price(expiry), price(expiry - DAY), errors=0.05)


@pytest.mark.parametrize("position", ["long", "short"])
def test_a_note_earns_a_day_of_its_credit_spread(desk, position):
    note = {"type": "note", "notional": 1e6, "coupon": {"type": "fixed", "rate": 0.07}, "start": 0, "end": 2}
    note |= {"credit_spread": 0.03, "position": position}
    target = note | {"type": "target_redemption_note", "target": 0.1}
    never_called = note | {"type": "callable_note", "call": {"every": "1Y", "price": "150%"}}
    for row in desk.price(flat_market(3, vol=0.0), note, target, never_called, only_greeks="theta", paths=256):
        assert theta(row)["value"] == pytest.approx(row["price"] * (GROWTH * np.exp(0.03 * DAY) - 1))
