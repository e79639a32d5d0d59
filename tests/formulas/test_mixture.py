import math

import numpy as np
import pytest

from lmmcli.formulas.black import mixture_price
from tests.formulas.mixture_reference import mixture_local_vol

# The mixture of Jaeckel's figure I.4 (f = 5%, beta = 3/4, zeta = 35% and 15%), with equal weights.
VOLS, SHIFT = (0.75 * 0.35, 0.75 * 0.15), 0.05 / 3
# Rate or strike, time, local vol (19) and call. From an independent calculation made for this project.
CASES = [
    (0.02, 1, 0.262497516153, 0.0300251985644),
    (0.05, 1, 0.171605099968, 0.00497599354368),
    (0.1, 1, 0.262489655414, 6.80643682307e-05),
    (0.02, 5, 0.240793416637, 0.0311533287309),
    (0.05, 5, 0.17064263401, 0.0110313569362),
    (0.1, 5, 0.235052682006, 0.0023425032584),
]


def price(strike, time, weight, sign=1.0):
    return mixture_price(0.05, strike, (VOLS[0] * math.sqrt(time), VOLS[1] * math.sqrt(time)), weight, SHIFT, sign)


@pytest.mark.parametrize(("rate", "time", "local_vol", "call"), CASES)
def test_reference_values(rate, time, local_vol, call):
    assert mixture_local_vol(rate, 0.05, VOLS, 0.5, SHIFT, time) == pytest.approx(local_vol, abs=1e-12)
    assert price(rate, time, 0.5) == pytest.approx(call, abs=1e-13)
    assert price(rate, time, 0.5, -1.0) == pytest.approx(call - 0.05 + rate, abs=1e-13)


def test_local_vol_is_dupires_for_uneven_weights():
    k, dk, dt = np.array([0.02, 0.05, 0.09]), 1e-5, 1e-4
    by_time = (price(k, 3 + dt, 0.2) - price(k, 3 - dt, 0.2)) / (2 * dt)
    density = (price(k + dk, 3, 0.2) - 2 * price(k, 3, 0.2) + price(k - dk, 3, 0.2)) / dk**2
    dupire = np.sqrt(2 * by_time / density) / (k + SHIFT)
    assert mixture_local_vol(k, 0.05, VOLS, 0.2, SHIFT, 3.0) == pytest.approx(dupire, rel=1e-6)


@pytest.mark.parametrize("time", [0.0, 1e-8, 1.0])
@pytest.mark.parametrize(("weight", "vol"), [(0.0, VOLS[1]), (0.01, VOLS[0]), (1.0, VOLS[0])])
def test_the_widest_component_rules_the_tails(time, weight, vol):
    rates = np.array([-1.0, -SHIFT, 1e-12 - SHIFT, 1e3, 1e100])
    assert mixture_local_vol(rates, 0.05, VOLS, weight, SHIFT, time) == pytest.approx(vol)


def test_at_time_zero_each_density_is_inverse_to_its_vol():
    assert mixture_local_vol(0.05, 0.05, VOLS, 0.5, SHIFT, 0.0) == pytest.approx(math.sqrt(VOLS[0] * VOLS[1]))


def test_a_component_without_volatility():
    assert mixture_local_vol(0.06, 0.05, (0.0, 0.2), 0.5, SHIFT, 1.0) == pytest.approx(0.2)
