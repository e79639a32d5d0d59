import numpy as np
import pytest

from lmmcli.errors import Invalid
from lmmcli.model.history import estimate_correlation, nearest_correlation


def history(changes, shift=0.0):
    return 0.01 * np.exp(np.cumsum(np.vstack([np.zeros(changes.shape[1]), changes]), axis=0)) - shift


@pytest.fixture
def changes():
    return 0.01 * np.random.default_rng(7).normal(size=(60, 3)) @ np.triu(np.ones((3, 3)))


def test_is_the_correlation_of_shifted_log_changes(changes):
    assert estimate_correlation(history(changes, 0.02), 0.02) == pytest.approx(np.corrcoef(changes.T), abs=1e-12)


def test_a_gap_costs_only_its_own_series_the_two_changes_around_it(changes):
    levels = history(changes)
    levels[20, 2] = np.nan
    expected = np.corrcoef(np.delete(changes, [19, 20], axis=0).T)
    expected[:2, :2] = np.corrcoef(changes[:, :2].T)
    assert estimate_correlation(levels, 0.0) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("dates", "value", "message"),
    [
        (slice(5, None), np.nan, "series 1 has 4 daily changes;"),
        (slice(None), np.nan, "series 1 has 0 daily changes;"),
        (slice(None), 0.02, "series 1 never moves,"),
        (7, -0.004, "series 1 falls to -0.004.*shift above 0.004"),
        (7, 0.0, "series 1 falls to 0,.*shift above 0$"),
    ],
)
def test_an_unusable_series_is_named(changes, dates, value, message):
    levels = history(changes)
    levels[dates, 1] = value
    with pytest.raises(Invalid, match=message) as caught:
        estimate_correlation(levels, 0.0)
    assert caught.value.key == (1,)


def test_series_that_do_not_overlap_are_named(changes):
    levels = history(changes)
    levels[:30, 0] = levels[30:, 2] = np.nan
    with pytest.raises(Invalid, match="series 0 has 0 daily changes on the dates it shares with series 2"):
        estimate_correlation(levels, 0.0)


def test_nearest_to_a_matrix_with_a_closed_form():
    # By symmetry the answer has x beside the diagonal and, being singular, 2x^2 - 1 in the corners.
    # The distance 4(1 - x)^2 + 2(2x^2 - 1)^2 is least where 4x^3 - x - 1 = 0.
    x = np.roots([4, 0, -1, -1]).real.max()
    expected = np.array([[1, x, 2 * x * x - 1], [x, 1, x], [2 * x * x - 1, x, 1]])
    assert nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])) == pytest.approx(expected, abs=1e-10)


def test_a_correlation_matrix_is_its_own_nearest(changes):
    for correlation in (np.corrcoef(changes.T), np.ones((4, 4)), np.eye(1)):
        assert nearest_correlation(correlation) == pytest.approx(correlation, abs=1e-14)


def test_the_nearest_is_a_correlation_matrix():
    nearest = nearest_correlation(np.random.default_rng(3).uniform(-1, 1, (30, 30)))
    np.testing.assert_array_equal(nearest, nearest.T)
    np.testing.assert_array_equal(np.diag(nearest), 1.0)
    assert np.linalg.eigvalsh(nearest).min() > -1e-14
