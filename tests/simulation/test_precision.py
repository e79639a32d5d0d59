"""Single precision against double, on the same paths."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.special import ndtri

from lmmcli.market.curves.curve import Curves, from_forwards
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.correlation import Exponential
from lmmcli.model.dynamics import Skewed, WithVariance
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.smile import Skew, StochasticVolatility
from lmmcli.model.volatility import Abcd
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.kernels import lanes, single
from lmmcli.simulation.kernels.layout import FRONT
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator
from tests.support import flat_market

BLOCK = Block((0,), 0, 0, 512)
RATES = 24
DAILY = 1 + np.arange(1, 31) / 365


def simulator(vol=0.2, shift=0.0, overnight=False, skew=None, variance=None, factors=3, **settings):
    times = np.arange(RATES + 1) / 4
    grid = Grid(times, np.diff(times) * 365 / 360, overnight)
    curve = from_forwards(grid, np.linspace(0.03, 0.05, RATES), []).curve()
    model = LmmParameters(Abcd(0.0, 0.0, 1.0, vol), Exponential(0.1), factors, "per_step")
    loadings = replace(model.factor_loadings(grid), shifts=np.full(RATES, shift))
    if skew:
        loadings = replace(loadings, dynamics=Skewed(Skew((0.0,), (skew,))), loadings=np.sign(skew) * loadings.loadings)
    if variance:
        loadings = replace(loadings, dynamics=WithVariance(loadings.dynamics, variance))
    return Simulator(loadings, Curves(curve, curve), SimulationSettings(**settings))


def levels_in_both(source, times):
    """[row, path] of every rate plus shift at these times, in single precision and in double."""
    snapshots = [source.snapshot(time) for time in times]
    is_rate = np.concatenate([snapshot.rows >= source.header + FRONT for snapshot in snapshots])
    sources = [replace(source, settings=replace(source.settings, precision=name)) for name in ("single", "double")]
    return [each.compile([snapshots]).run([BLOCK]).values[is_rate] for each in sources]


MODELS = {
    "lognormal": {},
    "one factor, log-Euler": {"factors": 1, "scheme": "log_euler"},
    "terminal": {"measure": "terminal"},
    "shift of 100%": {"vol": 0.008, "shift": 1.0},
    "overnight, shift of 100%": {"vol": 0.008, "shift": 1.0, "overnight": True},
    "tiny vol": {"vol": 1e-6, "shift": 1.0},
    "small skew": {"vol": 0.001, "shift": 8.0, "skew": 0.005},
    "negative skew": {"vol": 0.001, "shift": -8.0, "skew": -0.005},
    "variance": {"skew": 1.0, "variance": StochasticVolatility(1.0, 2.0)},
}


@pytest.mark.parametrize("name", MODELS)
def test_rounding_is_a_millionth_of_a_rates_deviation(name):
    source = simulator(**MODELS[name])
    assert source.steps_in_single
    singles, doubles = levels_in_both(source, [1 / 365, *DAILY, 3.0, 5.6])
    errors = np.sqrt(np.mean((singles - doubles) ** 2, axis=1))
    assert errors.max() > 0
    assert np.all(errors <= 1e-6 * doubles.std(axis=1))


def test_with_no_vol_single_precision_is_exact():
    singles, doubles = levels_in_both(simulator(vol=0.0, shift=1.0), [0.1, 3.0, 5.6])
    np.testing.assert_array_equal(singles, doubles)


def test_extreme_moves_are_left_to_double_precision():
    singles, doubles = levels_in_both(simulator(vol=3.0), [3.0, 5.6])
    assert np.median(doubles) < 1e-3 and doubles.max() == 1e6
    np.testing.assert_allclose(singles, doubles, rtol=1e-2)  # such paths magnify the rounding of their draws


@pytest.mark.parametrize("model", [{"factors": 4}, {"shift": 40.0, "skew": 0.001}, {"precision": "double"}])
def test_what_single_precision_cannot_take_is_stepped_in_double(model):
    assert not simulator(**model).steps_in_single


def test_expm1_keeps_its_digits_however_small():
    @numba.njit
    def call(points):
        for paths in lanes.spans(len(points)):
            points[paths] = single.expm1(points[paths])
        return points

    points = np.concatenate([np.linspace(-4, 4, 2048), np.geomspace(1e-20, 1, 256)]).astype(np.float32)
    np.testing.assert_allclose(call(points.copy()), np.expm1(points.astype(float)), rtol=3e-7)


def test_normals_match_scipys_and_are_odd():
    call = numba.njit(lambda bits: single.normal_of_bits(bits))
    bits = np.concatenate([[0], np.geomspace(1, 2**31 - 1, 2000), np.linspace(0, 2**31 - 1, 2000)]).astype(np.uint32)
    normals = np.array([call(word) for word in bits])
    np.testing.assert_allclose(normals, ndtri((bits + 0.5) / 2**32), rtol=1e-6, atol=2e-7)
    np.testing.assert_array_equal([call(word) for word in ~bits], -normals)


@pytest.mark.parametrize(("vol", "shift"), [(0.2, 0.0), (0.008, "100%")])
def test_prices_move_by_far_less_than_their_errors(desk, vol, shift):
    market = flat_market(end=3, vol=vol, shift=shift, factors=3, correlation={"type": "exponential", "beta": 0.1})
    terms = {"notional": 1e4, "strike": 0.04, "start": 1, "end": 3}
    deals = [
        {"id": "cap", "type": "cap", **terms},
        {"id": "off the grid", "type": "swaption", "side": "payer", **terms, "start": 0.01, "end": 2.01},
        {"id": "bermudan", "type": "bermudan_swaption", "side": "payer", **terms, "exercise": {"every": "3M"}},
    ]
    singles, doubles = (desk.price(market, *deals, paths=4096, precision=name) for name in ("single", "double"))
    for ours, exact, share in zip(singles, doubles, (0.001, 0.001, 0.1), strict=True):
        assert 0 < abs(ours["price"] - exact["price"]) < share * exact["std_error"]
