"""The compiled kernels against plain NumPy, a published path, and finite differences."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curves, from_forwards
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.observables import DiscountedUnit
from lmmcli.model.correlation import Exponential
from lmmcli.model.dynamics import Shifted, WithLocalVol
from lmmcli.model.local_volatility import Cev, Lognormal, Mixture
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Homogeneous
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.kernels.layout import ACCRUING, FRONT, ROLLED
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator
from tests.formulas.mixture_reference import mixture_local_vol
from tests.support import ROOT

BLOCK = Block((0,), 0, 0, TILE)
SCHEMES = ["log_euler", "predictor_corrector", "iterative_predictor_corrector"]


def simulator(factors=3, overnight=False, level=1.0, local_volatility=None, **settings):
    times = np.array([0.0, 0.5, 1.0, 1.75, 2.0, 3.0, 4.0, 4.5, 5.5])
    grid = Grid(times, np.diff(times) * 365 / 360, overnight)
    curve = from_forwards(grid, np.linspace(0.01, 0.06, 8), []).curve()
    shape = Abcd(0.05 * level, 0.2 * level, 0.9, 0.15 * level)
    shift = tuple(np.linspace(0.01, 0.03, 8))
    dynamics = Shifted(shift) if local_volatility in (None, Lognormal()) else WithLocalVol(shift, local_volatility)
    model = LmmParameters(shape, Exponential(0.3), factors, "per_step", dynamics)
    return Simulator(
        model.factor_loadings(grid),
        Curves(curve, curve),
        SimulationSettings(**{"substeps": 1, "precision": "double", **settings}),
    )


def states_and_draws(source, draws_of=None):
    """The state at each grid date after today, and the draws behind them as [time, row, path]."""
    states = [source.snapshot(time) for time in source.factor_loadings.grid.times[1:]]
    plan = source.compile([states])
    draws, tile, out = plan.draws.workspace(), plan.tile(), plan.output([BLOCK])
    plan.draws.fill(BLOCK.key(1), 0, draws)
    by_time = draws.reshape(-1, source.padded + 2, TILE)
    if draws_of is not None:
        draws_of(by_time)
    tile.restart(plan.today)
    tile.sweep(tile.nodes, draws, out, 0)
    return [out[plan.where[0][state]] for state in states], by_time


def local_scales(source, step, x):
    model, local_volatility, today = (
        source.factor_loadings,
        source.factor_loadings.dynamics.local_volatility,
        source.levels[:, None],
    )
    if isinstance(local_volatility, Cev):
        return (x / today) ** (local_volatility.exponent - 1)
    if isinstance(local_volatility, Lognormal):
        return np.ones_like(x)
    middle = model.grid.overlap(np.array([model.grid.times[step : step + 2].mean()]))[0]
    totals = np.maximum(middle @ model.vols**2, 1e-30)  # unit vols over this much time give the same law
    return np.array(
        [
            mixture_local_vol(x[i], today[i, 0], local_volatility.multiples, local_volatility.weight, 0.0, totals[i])
            for i in range(len(x))
        ]
    )


def numpy_paths(source, draws):
    """Jäckel's (71)-(76) with whole covariance matrices."""
    model, settings, grid = source.factor_loadings, source.settings, source.factor_loadings.grid
    accruals, shifts, size = grid.accruals[:, None], model.shifts[:, None], grid.size
    x, paths = np.repeat(source.levels[:, None], TILE, axis=1), []
    for step, length in enumerate(np.diff(grid.times)):
        loadings = model.loadings[step].copy()
        fade_noise = np.linalg.norm(loadings[step]) * np.sqrt(length / 12) * grid.overnight
        loadings[step] *= 0.5 * grid.overnight
        covariance, scale = loadings @ loadings.T * length, local_scales(source, step, x)
        covariance[step, step] += fade_noise**2
        shocks = loadings @ (draws[step + 1] - draws[step])[: model.factors]
        shocks[step] += fade_noise * draws[step + 1, source.padded]
        mixing = -np.triu(covariance, 1) if settings.measure == "terminal" else np.tril(covariance)

        def drift(levels, mixing=mixing, scale=scale):
            return scale * (mixing @ (scale * accruals * levels / (1 + accruals * (levels - shifts))))

        undrifted, first = x * np.exp(scale * shocks - scale**2 * np.diag(covariance)[:, None] / 2), drift(x)
        x, theta = undrifted * np.exp(first), 1.0 if settings.scheme == "log_euler" else settings.theta
        if settings.scheme == "iterative_predictor_corrector":
            for rate in range(size)[:: -1 if settings.measure == "terminal" else 1]:
                x[rate] = (undrifted * np.exp(theta * first + (1 - theta) * drift(x)))[rate]
        else:
            x = undrifted * np.exp(theta * first + (1 - theta) * drift(x))
        paths.append(x)
    return paths


def assert_matches_numpy(source):
    grid, (states, draws) = source.factor_loadings.grid, states_and_draws(source)
    for step, (state, x) in enumerate(zip(states, numpy_paths(source, draws), strict=True)):
        growth = 1 + grid.accruals[:, None] * (x - source.factor_loadings.shifts[:, None])
        np.testing.assert_allclose(state[FRONT:], x[step + 1 :], rtol=2e-11)
        np.testing.assert_allclose(state[ACCRUING], x[step], rtol=2e-11)
        np.testing.assert_allclose(state[ROLLED], 1 / growth[: step + 1].prod(axis=0), rtol=2e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("factors", [1, 3, 4, None])
@pytest.mark.parametrize("overnight", [False, True])
def test_evolution_matches_numpy(scheme, measure, factors, overnight):
    assert_matches_numpy(simulator(factors, overnight, scheme=scheme, measure=measure))


@pytest.mark.parametrize(
    "options", [{"level": 2.2}, {"theta": 0.2}, {"local_volatility": Cev(0.4)}, {"local_volatility": Mixture(0.3, 2.0)}]
)
def test_large_steps_other_weights_and_local_volatilities_match_numpy(options):
    assert_matches_numpy(simulator(**options))


def test_observed_sums_match_numpy():
    source = simulator(overnight=True)
    grid, rng = source.factor_loadings.grid, np.random.default_rng(3)
    amounts, time = rng.normal(size=7), grid.times[2:3]
    bonds, unit = (
        replace(BondSums.single(np.repeat(time, 7), grid.times[2:], amounts), times=time, row=np.zeros(7, int)),
        DiscountedUnit(time),
    )
    observed = source.compile([[bonds, unit]]).run([BLOCK]).values
    x = numpy_paths(source, states_and_draws(source)[1])[1]
    discounts = 1 / np.cumprod(1 + grid.accruals[:, None] * (x - source.factor_loadings.shifts[:, None]), axis=0)
    np.testing.assert_allclose(observed[0] * observed[1], amounts @ discounts[1:], rtol=1e-10)


def test_the_kernels_are_right_on_a_cpu_with_no_wide_vectors(tmp_path):
    script = "import runpy, sys; t = runpy.run_path(sys.argv[1])\n"
    script += "for f in (3, None): t['assert_matches_numpy'](t['simulator'](f, True))"
    env = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script, __file__], env=env, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_replay_of_mcinerney_and_zastawniak_table_6_3():
    """Log-Euler in the terminal measure, on the book's six draws and its unrounded inputs."""
    grid, draws = Grid(np.arange(13) / 4, np.full(12, 0.25)), [1.0874, -1.16618, 0.2134, -0.99, 0.88575, -2.0221]
    curve = from_forwards(grid, 0.02 * np.exp(0.025 * np.arange(12)), []).curve()
    vols = np.sqrt(np.diff((0.4 * np.exp(-0.025 * np.arange(11))) ** 2 * np.arange(1, 12), prepend=0.0))
    model = LmmParameters(Homogeneous(tuple(vols)), factors=1).factor_loadings(grid)

    def books(by_time):
        by_time[1:7, 0] = np.cumsum(draws)[:, None] / 2

    states, _ = states_and_draws(
        Simulator(model, Curves(curve, curve), SimulationSettings(measure="terminal", scheme="log_euler")), books
    )
    printed = [
        [2494, 2535, 2577, 2620, 2664, 2709, 2754, 2801, 2849, 2897, 2946],
        [1964, 2025, 2087, 2149, 2213, 2279, 2345, 2413, 2482, 2552],
        [2068, 2132, 2196, 2261, 2327, 2394, 2462, 2531, 2601],
        [1712, 1785, 1859, 1935, 2013, 2092, 2174, 2256],
        [2086, 2159, 2232, 2307, 2382, 2458, 2535],
        [1411, 1492, 1576, 1662, 1751, 1842],
    ]
    for state, row in zip(states, printed, strict=False):  # the book's own rounding is up to 0.53 of its last digit
        np.testing.assert_allclose(state[FRONT:, 0] * 1e5, row, atol=0.54, rtol=0)


def bond_errors(scheme, substeps, fine):
    """The root mean square gap at the last fixing between a coarse path and a fine one with the same motions."""

    def last_rate(count):
        source = simulator(1, level=1.5, scheme=scheme, substeps=count, measure="spot")

        def shared(by_time):
            by_time[: 8 * count + 1, 0] = fine[:: 64 // count]

        return np.log(states_and_draws(source, shared)[0][-2][FRONT])

    return last_rate(substeps) - last_rate(64)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_converges_path_by_path_at_first_order(scheme):
    times = simulator(substeps=64).times
    changes = np.sqrt(np.diff(times))[:, None] * np.random.default_rng(5).normal(size=(len(times) - 1, TILE))
    fine = np.vstack([np.zeros(TILE), np.cumsum(changes, axis=0)])
    errors = [np.sqrt(np.mean(bond_errors(scheme, count, fine) ** 2)) for count in (1, 2, 4, 8)]
    assert -np.polyfit(np.arange(4), np.log2(errors), 1)[0] == pytest.approx(1.0, abs=0.25)


@pytest.mark.parametrize(
    ("scheme", "order"), [("log_euler", 1), ("predictor_corrector", 2), ("iterative_predictor_corrector", 2)]
)
def test_the_drift_is_integrated_at_the_schemes_order(scheme, order):
    """Along a smooth driver the step is an ODE solver: Euler's, or Heun's."""
    smooth = np.outer(simulator(substeps=64).times, np.linspace(0.3, 0.6, TILE))
    errors = [np.abs(bond_errors(scheme, count, smooth)).mean() for count in (1, 2, 4)]
    assert -np.polyfit(np.arange(3), np.log2(errors), 1)[0] == pytest.approx(order, abs=0.1)
