from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.correlation import Exponential, SchoenmakersCoffey, TimeDependent
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Constant, GivenLoadings, Homogeneous
from tests.market import papers


def grid_of(*times, overnight=False):
    return Grid(np.array(times, dtype=float), np.diff(times).astype(float), overnight)


def step_covariances(model, grid):
    loadings = model.factor_loadings(grid).loadings
    return np.diff(grid.times)[:, None, None] * loadings @ loadings.transpose(0, 2, 1)


# Jäckel's (59), recomputed by adaptive quadrature: rates fixing at 3 and 5 over (0, 3) and (1, 1.25); one at 10.
@pytest.mark.parametrize(
    ("c", "whole", "quarter", "long"),
    [
        (0.6, 0.180316995088, 0.0162814030265, 0.512087434826),
        (1e-3, 1.79435816727, 0.178371160298, 33.277864459),
        (1e-6, 1.80381809711, 0.179255094125, 33.7435302436),
        (0.0, 1.80382759518, 0.179255981319, 33.744),
    ],
)
def test_abcd_covariances_hold_as_c_goes_to_zero(c, whole, quarter, long):
    model = LmmParameters(Abcd(-0.02, 0.3, c, 0.14), Exponential(0.1))
    covariances = step_covariances(model, grid_of(0, 1, 1.25, 3, 5, 6))[:3, 3, 4]
    assert (covariances.sum(), covariances[1]) == pytest.approx((whole, quarter), rel=1e-11)
    assert step_covariances(model, grid_of(0, 10, 11))[0, 1, 1] == pytest.approx(long, rel=1e-11)


@pytest.mark.parametrize(
    ("time", "eta", "rho"), [(0, 0, 0.648804531271), (0.75, 0, 0.578947496881), (0, 0.3, 0.75416317189)]
)
def test_jaeckels_correlation_60(time, eta, rho):
    assert TimeDependent(0.35, 0.5, eta).matrix(np.array([1.0, 5.0]), time)[0, 1] == pytest.approx(rho, abs=1e-12)


def test_a_time_dependent_correlation_is_integrated_over_each_step():
    def integrand(t):
        vols = [(-0.02 + 0.3 * (reset - t)) * np.exp(-0.6 * (reset - t)) + 0.14 for reset in (1, 3)]
        return vols[0] * vols[1] * (0.7 * np.exp(-0.35 * (np.sqrt(3 - t) - np.sqrt(1 - t))) + 0.3)

    model = LmmParameters(Abcd(-0.02, 0.3, 0.6, 0.14), TimeDependent(0.35, 0.5, 0.3))
    expected = quad(integrand, 0, 1, epsabs=1e-13)[0]
    assert step_covariances(model, grid_of(0, 1, 3, 4))[0, 1, 2] == pytest.approx(expected, rel=1e-10)


def test_schoenmakers_coffey():
    matrix = SchoenmakersCoffey(0.05, 0.2, 0.1).matrix(np.arange(10.0))
    assert [*matrix[0], matrix[8, 9]] == pytest.approx([*papers.HIPPLER_CORRELATIONS, 0.74116959], abs=5e-9)
    note = SchoenmakersCoffey(0.2365966, 0, 0).matrix(np.arange(15.0))
    assert note[0] == pytest.approx(papers.NOTE_CORRELATIONS, abs=5e-5)
    with pytest.raises(Invalid, match="lower the etas"):
        SchoenmakersCoffey(0.5, 0.5, 0.3).matrix(np.arange(10.0))


def test_the_lowest_abcd_vol():
    form, u = Abcd(0.1, -0.9, 1.5, 0.1), np.linspace(0, 5, 50_001)
    assert form.lowest(5.0) == pytest.approx(((0.1 - 0.9 * u) * np.exp(-1.5 * u) + 0.1).min(), abs=1e-8)


def test_homogeneous_vols_count_periods_to_the_reset_or_to_an_overnight_periods_end():
    form = Homogeneous((0.1, 0.2, 0.3))
    assert form.vols(grid_of(0, 1, 2, 3)).tolist() == [[0, 0.1, 0.2], [0, 0, 0.1], [0, 0, 0]]
    assert form.vols(grid_of(0, 1, 2, 3, overnight=True)).tolist() == [[0.1, 0.2, 0.3], [0, 0.1, 0.2], [0, 0, 0.1]]


def test_explicit_loadings_are_used_as_given():
    factor_loadings = LmmParameters(GivenLoadings(((0.1, 0.2), (-0.05, 0.03))), stub="frozen").factor_loadings(
        grid_of(0, 1, 2, 3)
    )
    assert factor_loadings.loadings[0] == pytest.approx(np.array([[0, 0], [0.1, -0.05], [0.2, 0.03]]))
    assert factor_loadings.loadings[1] == pytest.approx(np.array([[0, 0], [0, 0], [0.1, -0.05]]))


def reduced(matrix, factors):
    """Jäckel's (62), by singular values."""
    vectors, values, _ = np.linalg.svd(matrix)
    kept = vectors[:, :factors] * values[:factors] @ vectors[:, :factors].T
    return kept * np.sqrt(np.outer(np.diag(matrix) / np.diag(kept), np.diag(matrix) / np.diag(kept)))


VOLS = np.linspace(0.4, 0.1, 7)
RHO = np.exp(-0.3 * np.abs(np.subtract.outer(np.arange(7), np.arange(7))))


def reduction(name, factors=2):
    model = LmmParameters(Constant(tuple(VOLS)), Exponential(0.3), factors, name)
    return step_covariances(model, grid_of(*range(9)))[:, 1:, 1:]


def test_spectral_reduces_the_correlation_once_and_per_step_each_covariance():
    outer = np.outer(VOLS, VOLS)
    assert reduction("spectral")[2, 2:, 2:] == pytest.approx((reduced(RHO, 2) * outer)[2:, 2:])
    assert reduction("per_step")[2, 2:, 2:] == pytest.approx(reduced((RHO * outer)[2:, 2:], 2))


@pytest.mark.parametrize("name", ["spectral", "hypersphere", "per_step"])
def test_a_reduction_keeps_each_variance_and_at_full_rank_everything(name):
    assert np.diag(reduction(name)[0]) == pytest.approx(VOLS**2)
    assert reduction(name, None)[0] == pytest.approx(RHO * np.outer(VOLS, VOLS))


def test_the_hypersphere_is_nearer_than_spectral():
    far, near = (
        np.linalg.norm(reduction(name)[0] / np.outer(VOLS, VOLS) - RHO) for name in ("spectral", "hypersphere")
    )
    assert near < far


def test_factors_keep_their_sign_from_step_to_step():
    grid = grid_of(*range(12))
    unit = LmmParameters(Abcd(-0.02, 0.3, 0.6, 0.14), TimeDependent(0.35, 0.5, 0.0), 3, "per_step").directions(grid)
    assert np.all(np.sum(unit[1:8] * unit[:7], axis=1) > 0)


def test_a_moved_model_keeps_its_covariances_but_turns_its_factors_to_share_the_draws(desk):
    """Where two eigenvalues cross, the factors swap: a bump's paths would have nothing in common with the price's."""
    loadings = {"type": "loadings", "by_periods_to_reset": [[0.2] * 4, [0.1, 0.05, -0.05, -0.1]]}
    calibrated = desk.calibrated(
        {"grid": {"tenor": 1, "end": 5}, "curve": {"forwards": 0.04}, "model": {"volatility": loadings}}
    )
    swapped = GivenLoadings(calibrated.parameters.volatility.by_periods_to_reset[::-1])
    moved = replace(calibrated, parameters=replace(calibrated.parameters, volatility=swapped))
    original = calibrated.factor_loadings.loadings[:-1]
    assert np.abs(moved.factor_loadings.loadings[:-1] - original).max() > 0.1
    aligned = replace(moved, like=calibrated.factor_loadings).factor_loadings.loadings
    assert aligned[:-2] == pytest.approx(original[:-1], abs=1e-14)


def test_a_correlation_with_no_type_is_exponential(desk):
    model = {"volatility": {"type": "constant", "value": 0.2}, "correlation": {"beta": 0.03}}
    calibrated = desk.calibrated({"grid": {"tenor": 1, "end": 5}, "curve": {"forwards": 0.04}, "model": model})
    assert calibrated.parameters.correlation == Exponential(0.03)
