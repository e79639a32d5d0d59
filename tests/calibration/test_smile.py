"""Known parameters come back from quotes made with textbook formulas."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import ncx2, norm

from tests.market.markets import calibrated, errors, plain

FORWARD, STRIKES = 0.04, [0.02, 0.03, 0.04, 0.05, 0.07]
MODEL = {"volatility": {"type": "constant"}, "factors": 1}


def black(forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - deviation)


def displaced(shift, vol):
    return lambda strike, times: black(FORWARD + shift, strike + shift, vol * np.sqrt(times))


def cev(strike, times, beta=0.4):
    """Schroder's formula, at a vol of 25% today."""
    scale = (1 - beta) ** 2 * 0.25**2 * times
    a, b, c = (strike / FORWARD) ** (2 * (1 - beta)) / scale, 1 / (1 - beta), 1 / scale
    return FORWARD * ncx2.sf(a, b + 2, c) - strike * ncx2.cdf(c, b, a)


def mixture(strike, times):
    return 0.25 * displaced(0.01, 0.36)(strike, times) + 0.75 * displaced(0.01, 0.15)(strike, times)


def flat_vol(call, strike, times):
    def miss(vol):
        return 1.04**-times @ (black(FORWARD, strike, vol * np.sqrt(times)) - call(strike, times))

    return brentq(miss, 0.01, 2, xtol=1e-14)


def caps(call):
    vols = {end: [flat_vol(call, strike, np.arange(1.0, end)) for strike in STRIKES] for end in (2, 3, 4, 5)}
    return {"caps": {"type": "black", "strikes": STRIKES, "vols": vols}}


@pytest.mark.parametrize("shift", [0.03, 0.2, -0.01])
def test_the_shift_from_a_cap_skew(desk, shift):
    vol = 0.01 / (FORWARD + shift)
    calibration = calibrated(desk, plain(volatilities=caps(displaced(shift, vol)), model=MODEL))
    assert calibration.model.dynamics.shift == pytest.approx((shift,), rel=1e-3)
    assert calibration.model.volatility.value == pytest.approx([vol] * 4, rel=1e-3)


def test_the_shift_from_a_swaption_skew(desk):
    def row(expiry):
        return [flat_vol(displaced(0.03, 0.15), FORWARD + offset, np.array([expiry])) for offset in (-0.01, 0, 0.01)]

    smile = {"offsets": [-100, 0, 100], "strike_unit": "bp", "vols": {1: {4: row(1.0)}, 3: {2: row(3.0)}}}
    calibration = calibrated(desk, plain(volatilities={"swaptions": {"type": "black", "smile": smile}}, model=MODEL))
    assert calibration.model.dynamics.shift == pytest.approx((0.03,), rel=1e-5)
    assert errors(calibration, "smile") == pytest.approx([0] * 4, abs=1e-6)
    assert "the shift is fitted to the smile" in calibration.notes


def test_a_given_shift_is_left_alone(desk):
    calibration = calibrated(desk, plain(volatilities=caps(displaced(0.03, 0.15)), model=MODEL | {"shift": 0}))
    assert calibration.model.dynamics.shift == (0,)


def test_the_cev_exponent(desk):
    model = calibrated(desk, plain(volatilities=caps(cev), model=MODEL | {"local_volatility": {"type": "cev"}})).model
    assert model.dynamics.local_volatility.exponent == pytest.approx(0.4, abs=1e-5)
    assert model.volatility.value == pytest.approx([0.25] * 4, abs=1e-6)


def test_the_mixture_and_its_shift(desk):
    market = plain(volatilities=caps(mixture), model=MODEL | {"local_volatility": {"type": "mixture"}})
    model = calibrated(desk, market).model
    assert (
        model.dynamics.local_volatility.weight,
        model.dynamics.local_volatility.ratio,
        *model.dynamics.shift,
    ) == pytest.approx((0.25, 2.4, 0.01), rel=1e-3)
