import numba
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from lmmcli.market.dates.quantlib import sobol_directions
from lmmcli.simulation.blocks import TILE, Block, Estimate, Stream, blocks
from lmmcli.simulation.bridge import Motion, bisection, independent, ranked_dimensions
from lmmcli.simulation.kernels import compiled
from lmmcli.simulation.kernels.draws import DRAW, SOBOL_DIMENSIONS, Draws


def draw(recipe, rows, generator="sobol", paths=4096, seed=1, replicate=0):
    draws, block = Draws(np.array(recipe, dtype=DRAW), rows, generator, "double"), Block((0,), replicate, 0, paths)
    tiles = []
    for start in block.tiles:
        tiles.append(draws.workspace())
        draws.fill(block.key(seed), start, tiles[-1])
    return np.hstack(tiles)


def normals(dimensions, **options):
    return draw(independent(1, dimensions), len(dimensions) + 1, **options)[1:]


@pytest.mark.parametrize(
    ("ours", "theirs", "points", "tolerance"),
    [
        (compiled.exp, np.exp, np.concatenate([np.linspace(-3, 3, 2001), [-600, 600]]), 1e-13),
        (compiled.log, np.log, np.geomspace(1e-30, 1e30, 2000), 2e-13),
        (
            compiled.normal_quantile,
            ndtri,
            np.concatenate([np.linspace(0.001, 0.999, 2000), [2.0**-33, 1 - 2.0**-33]]),
            1.2e-9,
        ),
    ],
)
def test_elementary_functions_match_the_libraries(ours, theirs, points, tolerance):
    call = numba.njit(lambda x: ours(x))  # a part of a kernel has no machine code of its own
    np.testing.assert_allclose([call(x) for x in points], theirs(points), rtol=tolerance)


def test_direction_integers_generate_scipys_sobol_points():
    gray = np.arange(256) ^ (np.arange(256) >> 1)
    bits = (gray[:, None, None] >> np.arange(8)) & 1
    ours = np.bitwise_xor.reduce(bits * sobol_directions(300)[:, :8], axis=2) / 2.0**32
    np.testing.assert_array_equal(ours, qmc.Sobol(300, scramble=False).random(256))


def test_scrambling_keeps_the_net_stratified():
    uniforms = ndtr(normals([0, 1, 700, SOBOL_DIMENSIONS - 1]))
    for row in uniforms:
        assert np.bincount((row * 4096).astype(int)).max() == 1
    cells = (uniforms[0] * 64).astype(int) * 64 + (uniforms[1] * 64).astype(int)
    assert np.bincount(cells).max() == 1


def test_a_scrambled_point_is_uniform():
    first = np.array([normals([0, 5], paths=TILE, replicate=k)[:, 0] for k in range(1500)])
    assert np.all(np.abs(first.mean(axis=0)) < 4 / np.sqrt(1500))
    assert np.all(np.abs(first.var(axis=0) - 1) < 4 * np.sqrt(2 / 1500))
    assert abs(np.corrcoef(first.T)[0, 1]) < 4 / np.sqrt(1500)


@pytest.mark.parametrize("generator", ["sobol", "pseudo", "antithetic"])
def test_the_bridge_gives_brownian_motions(generator):
    times, paths = np.array([0.0, 0.1, 0.5, 1.0, 1.25, 3.0, 4.0]), 2**15
    first, second = ranked_dimensions([bisection(6), np.array([3, 0, 5, 1, 4, 2])], [1, 4])
    recipe = Motion(times, first, 0, 2).draws(6) + Motion(times, second, 1, 2).draws(6)
    motions = draw(recipe, 14, generator, paths)[2:]
    changes = np.diff(motions.reshape(6, 2, -1), axis=0, prepend=0.0) / np.sqrt(np.diff(times))[:, None, None]
    assert np.isfinite(changes).all()
    assert np.abs(np.cov(changes.reshape(12, -1)) - np.eye(12)).max() < 4.5 * np.sqrt(4 / paths)


def test_a_short_run_draws_the_same_start_of_each_path():
    times = np.arange(11.0)
    whole, start = (draw(Motion(times, bisection(10), 0, 1).draws(needed), 11) for needed in (10, 3))
    np.testing.assert_array_equal(start[:4], whole[:4])


def test_antithetic_paths_come_in_opposite_pairs():
    draws = normals([0, 9], generator="antithetic")
    np.testing.assert_array_equal(draws[:, ::2], -draws[:, 1::2])


@pytest.mark.parametrize("generator", ["sobol", "pseudo"])
def test_every_seed_repeats_and_differs_from_the_others(generator):
    runs = [normals([0], generator=generator, paths=TILE, seed=seed) for seed in (0, 0, 1, 2**64 - 1)]
    np.testing.assert_array_equal(runs[0], runs[1])
    assert len({run.tobytes() for run in runs}) == 3


@pytest.mark.parametrize("paths", [2, 15, 1000, 100_000])
def test_blocks_hold_exactly_the_paths_asked_for(paths):
    run = blocks(Stream.PRICING, paths)
    sums = np.zeros(16)
    for block in run:
        sums[block.replicate] += 3.0 * block.count
    assert sum(block.count for block in run) == paths
    assert (Estimate.of(sums, paths).value, Estimate.of(sums, paths).error) == (3.0, 0.0)
