"""Gamma where rates have little room to move before a kink, against closed forms on a flat curve."""

import numpy as np
import pytest
from scipy.stats import norm

from lmmcli.formulas.black import black
from tests.pricing.lattice import option_value
from tests.support import flat_market, within

DAY = 1 / 365


def assert_gamma(row, price, bias=0.01):
    """Against the second derivative of price(the curve's shift), allowing for the bias that the manual states."""
    expected = (price(1e-6) - 2 * price(0.0) + price(-1e-6)) * 1e4
    gamma = row["greeks"]["gamma"]
    assert gamma["value"] == pytest.approx(expected, abs=4 * gamma["std_error"] + bias * abs(expected))
    assert gamma["std_error"] < 0.05 * abs(expected)


@pytest.mark.parametrize(("expiry", "vol"), [(DAY, 0.25), (7 * DAY, 0.25), (0.1, 0.25), (1.0, 0.01), (DAY, 0.02)])
def test_a_short_or_quiet_caplet_and_digital(desk, expiry, vol):
    deviation = vol * np.sqrt(expiry)
    strike = 0.04 * float(np.exp(deviation))  # where a digital's gamma is largest
    terms = {"type": "cap", "notional": 1e6, "strike": strike, "start": expiry, "end": expiry + 0.25}
    deals = (terms, terms | {"type": "digital_cap", "payout": 0.01})
    caplet, digital = desk.price(flat_market(2, vol=vol), *deals, greeks=True, paths=2**19)

    def annuity(shift):
        return 0.25e6 / (1.01 + shift / 4) ** (4 * expiry + 1)

    def digital_price(shift):
        return annuity(shift) * 0.01 * norm.cdf(np.log((0.04 + shift) / strike) / deviation - deviation / 2)

    assert_gamma(caplet, lambda shift: annuity(shift) * float(black(0.04 + shift, strike, deviation)))
    assert_gamma(digital, digital_price, bias=0.03)
    delta = (digital_price(1e-7) - digital_price(-1e-7)) * 500
    within(digital["greeks"]["totals"][0], delta, reference_error=0.0025 * delta, key="value")


def test_an_overnight_caplet_in_its_last_week(desk):
    week = 7 * DAY
    given = flat_market(vol=0.25) | {"grid": {"tenor": "1W", "end": 4 * week}, "conventions": {"rate": "overnight"}}
    deal = {"type": "cap", "notional": 1e8, "strike": 0.04, "start": 0, "end": week}
    (row,) = desk.price(given, deal, greeks=True)
    assert_gamma(row, lambda shift: 1e8 * week * float(black(0.04 + shift, 0.04, 0.25 * np.sqrt(week / 3))))


def test_a_bermudan_that_is_on_the_edge_of_exercise_tomorrow(desk):
    """Two dates, and a normal rate: tomorrow it is the larger of a swap and an option on its last period."""
    given = flat_market(3, "1Y", rate=0.0, vol=0.02, shift=0.5)
    strike = -0.0028
    deal = {"type": "bermudan_swaption", "side": "payer", "notional": 1e6, "strike": strike}
    deal |= {"start": DAY, "end": 2 + DAY, "exercise": {"every": "1Y"}}
    (row,) = desk.price(given, deal, greeks=True, training_paths=2**18)  # the rule's own noise is in no error bar

    def price(shift):
        rates = np.linspace(-0.005, 0.005, 20_001)
        swap = (rates - strike) * (1 / (1 + rates) + 1 / (1 + rates) ** 2)
        option = black(0.5 + rates, 0.5 + strike, 0.02) / (1 + rates) ** 2
        weights = norm.pdf(rates, shift, 0.01 * np.sqrt(DAY))
        return 1e6 * np.maximum(swap, option) @ weights / weights.sum()

    assert_gamma(row, price, bias=0.02)


def test_a_deals_gamma_is_its_own_and_a_near_fixing_leaves_a_long_deals_quiet(desk):
    def cap(start):
        return {"type": "cap", "notional": 1e6, "strike": 0.04, "start": start, "end": start + 5}

    near, far = (row["greeks"]["gamma"] for row in desk.price(flat_market(6), cap(DAY), cap(0.5), greeks=True))
    assert far == desk.price(flat_market(6), cap(0.5), greeks=True)[0]["greeks"]["gamma"]
    assert (near["shift"], far["shift"]) == (1e-4, 10e-4)
    assert near["std_error"] < 0.02 * near["value"]


@pytest.mark.parametrize(("greek", "quieter"), [("gamma", 4), ("theta", 0.3)])
def test_a_seasoned_overnight_caps_formula_is_its_simulated_greek(desk, greek, quieter):
    given = flat_market("3Y", vol=0.25) | {"valuation_date": "2025-03-14", "index": "SOFR"}
    given |= {"fixings": {f"2025-03-{day:02}": 0.04 for day in range(3, 14)}}
    cap = {"type": "cap", "notional": 1e6, "strike": 0.042, "start": "2025-03-04", "end": "2027-03-04"}
    deals = [cap, cap | {"type": "floor", "position": "short"}]
    by_formula = desk.price(given, *deals, only_greeks=greek)
    simulated = desk.price(given, *deals, only_greeks=greek, controls=False, paths=2**19)
    for row, reference in zip(by_formula, simulated, strict=True):
        figure, expected = row["greeks"][greek], reference["greeks"][greek]
        within(figure, expected["value"], expected["std_error"], key="value")
        assert 0 < figure["std_error"] < expected["std_error"] / quieter


@pytest.mark.parametrize(("tenor", "frequency"), [("1Y", "1M"), ("3M", "1Y")])
def test_overnight_caplets_far_from_lognormal_are_simulated(desk, tenor, frequency):
    """Their formula is a percent out, or more."""
    given = flat_market(2, tenor, vol=0.25) | {"conventions": {"rate": "overnight"}}
    deal = {"type": "floor", "notional": 1e6, "strike": 0.035, "start": 0.25, "end": 1.25, "frequency": frequency}
    (row,), (simulated,) = (desk.price(given, deal, only_greeks="gamma,theta", controls=each) for each in (True, False))
    assert row["greeks"] == simulated["greeks"]


@pytest.mark.parametrize("paths", [{"paths": 2**19}, {"training_paths": 2**17}], ids=["fresh", "training"])
@pytest.mark.parametrize(("side", "strike"), [(1, 0.04), (-1, 0.035)])
def test_a_bermudan_has_the_gamma_of_ho_and_lees_lattice(desk, side, strike, paths):
    deal = {"type": "bermudan_swaption", "side": "payer" if side > 0 else "receiver", "notional": 1e6, "strike": strike}
    deal |= {"start": 1, "end": 5, "frequency": "1Y", "exercise": {"every": "1Y"}}
    (row,) = desk.price(flat_market(5, vol=0.0025, shift="399.99%"), deal, only_greeks="gamma", **paths)

    def price(shift):
        flows = [[1.0] + [-strike] * (years - 1) + [-1 - strike] for years in (4, 3, 2, 1)]
        exercises = [(1.0 + k, 1.0 + np.arange(k, 5), side * 1e6 * np.array(flows[k])) for k in range(4)]
        return option_value(lambda times: (1.01 + shift / 4) ** (-4 * times), 0.0025 * 4, exercises)

    gamma = row["greeks"]["gamma"]
    within(gamma, (price(1e-3) - 2 * price(0.0) + price(-1e-3)) / 100, key="value")
    assert gamma["shift"] == 1e-3 and gamma["std_error"] < 0.03 * gamma["value"]
