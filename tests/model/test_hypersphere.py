import numpy as np
import pytest

from lmmcli.model.hypersphere import hypersphere_loadings


def exponential(count, decay=0.1):
    times = np.arange(count) / 4
    return np.exp(-decay * np.abs(times[:, None] - times))


def unit_rows(matrix):
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def spectral(correlation, factors):
    values, vectors = np.linalg.eigh(correlation)
    return unit_rows(vectors[:, -factors:] * np.sqrt(np.maximum(values[-factors:], 0)))


def fitted_correlation(correlation, start):
    loadings = hypersphere_loadings(correlation, start)
    return loadings @ loadings.T


@pytest.mark.parametrize(("count", "factors"), [(3, 2), (12, 4), (40, 2), (120, 3), (120, 5)])
def test_finds_a_stationary_point_better_than_the_start_and_aligned_with_it(count, factors):
    correlation = exponential(count)
    start = spectral(correlation, factors)
    loadings = hypersphere_loadings(correlation, start)
    assert np.linalg.norm(loadings, axis=1) == pytest.approx(1, abs=1e-14)
    miss = loadings @ loadings.T - correlation
    assert np.linalg.norm(miss) < np.linalg.norm(start @ start.T - correlation)
    pull = miss @ loadings  # at a minimum, each row is pulled only along itself
    assert np.abs(pull - loadings * np.sum(pull * loadings, axis=1, keepdims=True)).max() < 1e-10
    overlap = loadings.T @ start  # symmetric and positive exactly when no rotation comes nearer
    assert overlap == pytest.approx(overlap.T, abs=1e-11)
    assert np.linalg.eigvalsh(overlap).min() > 0


def test_recovers_a_matrix_of_low_rank():
    generator = np.random.default_rng(1)
    truth = unit_rows(generator.normal(size=(15, 3)))
    start = unit_rows(truth + 0.2 * generator.normal(size=truth.shape))
    assert fitted_correlation(truth @ truth.T, start) == pytest.approx(truth @ truth.T, abs=1e-10)


def test_finite_differences_do_not_depend_on_the_bump():
    def slope(bump):
        up, down = (fitted_correlation(c, spectral(c, 3)) for c in (exponential(40, 0.1 + b) for b in (bump, -bump)))
        return (up - down) / (2 * bump)

    assert slope(1e-7) == pytest.approx(slope(1e-4), abs=1e-4)


def test_one_factor_has_no_angles():
    start = np.ones((5, 1))
    np.testing.assert_array_equal(hypersphere_loadings(exponential(5), start), start)


@pytest.mark.parametrize(("count", "factors"), [(1, 3), (4, 4), (4, 6)])
def test_enough_factors_fit_exactly(count, factors):
    correlation = exponential(count, 1.0)
    exact = np.pad(np.linalg.cholesky(correlation), ((0, 0), (0, factors - count)))
    np.testing.assert_array_equal(hypersphere_loadings(correlation, exact), exact)
    rough = unit_rows(exact + 0.1)
    assert hypersphere_loadings(correlation, rough).shape == rough.shape
    assert fitted_correlation(correlation, rough) == pytest.approx(correlation, abs=1e-10)


def test_three_opposed_rates_settle_a_third_of_a_turn_apart():
    correlation = 1.9 * np.eye(3) - 0.9
    start = unit_rows(np.array([[1.0, 0.1, 0.2], [-0.4, 1.0, 0.0], [-0.7, -0.6, 0.1]]))
    assert fitted_correlation(correlation, start) == pytest.approx(1.5 * np.eye(3) - 0.5, abs=1e-10)
