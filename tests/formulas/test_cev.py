import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ive

from lmmcli.formulas.black import bachelier, black
from lmmcli.formulas.cev import cev_call, cev_put

# beta, strike, Jaeckel's (15) as printed (which is put + f - K) and the call by quadrature of the density, for
# f = 5%, sigma = 0.3 f^(1 - beta) and 10 years. From an independent calculation made for this project.
CASES = [
    (0.25, 0.03, 0.0289698310166, 0.0289698310166),
    (0.25, 0.05, 0.0185126983599, 0.0185126983599),
    (0.25, 0.08, 0.0083805097491, 0.0083805097491),
    (0.5, 0.03, 0.0280758245664, 0.0280758245664),
    (0.5, 0.05, 0.0183642980448, 0.0183642980448),
    (0.5, 0.08, 0.00926898746671, 0.00926898746671),
    (1.5, 0.03, 0.0251390231492, 0.0197206219882),
    (1.5, 0.05, 0.0183642980448, 0.0129458968837),
    (1.5, 0.08, 0.0137819608767, 0.0083635597156),
    (2.0, 0.03, 0.0240267821966, 0.00943475493944),
    (2.0, 0.05, 0.0186235413381, 0.00403151408091),
    (2.0, 0.08, 0.0162677990955, 0.00167577183829),
]


def sigma(beta, vol=0.3):
    return vol * 0.05 ** (1 - beta)


@pytest.mark.parametrize(("beta", "strike", "printed", "call"), CASES)
def test_reference_values(beta, strike, printed, call):
    assert cev_call(0.05, strike, sigma(beta), beta, 10.0) == pytest.approx(call, abs=1e-12)
    assert cev_put(0.05, strike, sigma(beta), beta, 10.0) == pytest.approx(printed - 0.05 + strike, abs=1e-12)


def test_beta_zero_is_a_brownian_motion_less_its_reflection():
    strikes = np.array([0.001, 0.05, 0.12])
    expected = bachelier(0.05, strikes, 0.04) - bachelier(-0.05, strikes, 0.04)
    assert cev_call(0.05, strikes, 0.02, 0.0, 4.0) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("gap", [0.0, 1e-15, -1e-12, 1e-9, -1e-6, 1e-4])
def test_tends_to_black(gap):
    strikes, beta = np.array([0.02, 0.05, 0.1]), 1 - gap
    for option, sign in ((cev_call, 1.0), (cev_put, -1.0)):
        expected = black(0.05, strikes, 0.6, sign)
        assert option(0.05, strikes, sigma(beta), beta, 4.0) == pytest.approx(expected, abs=1e-16 + 0.01 * abs(gap))


@pytest.mark.parametrize(
    ("beta", "deviation"), [(0.99, 0.5), (0.9993, 0.5), (0.9994, 0.5), (1.0006, 0.5), (0.5, 7e-4), (0.5, 6e-4)]
)
@pytest.mark.parametrize("distance", [-1.5, 0.0, 1.5])
def test_both_sides_of_the_switch_to_the_expansion(beta, deviation, distance):
    power, strike = 1 - beta, math.exp(distance * deviation)
    c = (power * deviation) ** -2

    def integrand(log_rate):  # the transition density of a Bessel process, for f(0) = 1
        q = math.exp(power * log_rate)
        density = abs(power) * c * q * q * math.exp(-log_rate / 2 - c * (q - 1) ** 2 / 2) * ive(0.5 / abs(power), c * q)
        return (math.exp(log_rate) - strike) * density

    expected = quad(integrand, distance * deviation, 12 * deviation, epsabs=1e-13)[0]
    assert cev_call(1.0, strike, deviation, beta, 1.0) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("beta", [-1.0, 0.0, 0.5, 1.0, 1.5, 4.0])
@pytest.mark.parametrize(("vol", "expiry"), [(0.0, 1.0), (0.3, 0.0), (1e-14, 1.0), (1e-200, 1.0)])
def test_no_variance_leaves_the_intrinsic_value(beta, vol, expiry):
    strikes = np.array([-0.01, 0.0, 1e-200, 0.03, 0.05, 0.08])
    assert cev_call(0.05, strikes, sigma(beta, vol), beta, expiry) == pytest.approx(np.maximum(0.05 - strikes, 0))
    assert cev_put(0.05, strikes, sigma(beta, vol), beta, expiry) == pytest.approx(np.maximum(strikes - 0.05, 0))


@pytest.mark.parametrize(("beta", "mean"), [(0.5, 0.05), (1.0, 0.05), (2.0, 0.05 * math.erf(1 / math.sqrt(1.8)))])
def test_extreme_strikes_see_only_the_mean(beta, mean):
    low = np.array([-0.02, 0.0, 1e-200, 1e-14])
    assert cev_call(0.05, low, sigma(beta), beta, 10.0) == pytest.approx(mean - low, abs=1e-14)
    assert cev_put(0.05, low, sigma(beta), beta, 10.0) == pytest.approx(0, abs=1e-14)
    assert cev_put(0.05, 1e4, sigma(beta), beta, 10.0) == pytest.approx(1e4 - mean, abs=1e-10)


def test_broadcasts_over_live_absorbed_and_expired_rates():
    calls = cev_call(np.array([[0.05], [0.0]]), 0.03, sigma(0.5), 0.5, np.array([10.0, 0.0]))
    assert calls == pytest.approx(np.array([[0.0280758245664, 0.02], [0.0, 0.0]]), abs=1e-12)
