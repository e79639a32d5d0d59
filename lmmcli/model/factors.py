"""Loadings of unit length, as [step, rate, factor], from a correlation form and a volatility's shape."""

from functools import lru_cache
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, at_key
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.correlation import Correlation
from lmmcli.model.volatility import Abcd, Numbers, Volatility, by_rate, quadrature, shape_within_steps

Reduction = Literal["spectral", "hypersphere", "per_step"]


def principal_loadings(covariance: Floats, factors: int, before: Floats | None = None) -> Floats:
    """The leading eigenvectors times the roots of their eigenvalues, [rate, factor], with rows rescaled to length one.

    Each column keeps the sign it had in `before`: a Brownian bridge across steps is lost if factors flip.
    """
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -1e-9 * max(values[-1], 0.0):
        raise Invalid(
            f"the correlation is not positive semi-definite (it has an eigenvalue of {values[0]:.3g}); "
            "correct its parameters, or set `repair: true` on a matrix",
            "correlation",
        )
    values = np.where(values > 1e-14 * values[-1], values, 0.0)
    loadings = np.zeros((len(values), factors))
    loadings[:, : len(values)] = (vectors * np.sqrt(values))[:, ::-1][:, :factors]
    lengths = np.linalg.norm(loadings, axis=1)
    has_variance = np.diag(covariance) > 0
    if np.any(lengths[has_variance] <= 1e-9 * np.sqrt(np.diag(covariance)[has_variance])):
        raise Invalid(f"with {factors} factors a rate is left with no variance at all; give more", "factors")
    loadings /= np.where(has_variance, lengths, np.inf)[:, None]
    agreement = loadings[0] if before is None else np.sum(loadings * before, axis=0)
    return np.asarray(loadings * np.where(agreement < 0, -1.0, 1.0))


def _reduce(covariance: Floats, factors: int, reduction: Reduction, before: Floats | None) -> Floats:
    loadings = principal_loadings(covariance, factors, before)
    if reduction == "hypersphere" and factors < len(covariance):
        from lmmcli.model.hypersphere import hypersphere_loadings

        return hypersphere_loadings(covariance, loadings)
    return loadings


def step_correlation(grid: Grid, step: int, correlation: Correlation, shape: Abcd | None) -> Floats:
    """The correlation matrix of the random rates' changes over one step, which is

    integral of vol_i vol_j rho_ij dt / sqrt(integral of vol_i^2 dt * integral of vol_j^2 dt).
    """
    resets = grid.times[grid.first_random : -1]
    order = shape.order(grid) if shape else 16
    remaining, weights = quadrature(order)
    samples = shape.samples(grid, step, order) if shape else np.ones((len(resets) - step, order))
    norms = np.sqrt(samples**2 @ weights)[:, None]
    samples = np.where(norms > 0, samples / np.where(norms > 0, norms, 1.0), 1.0) * np.sqrt(weights)
    if not correlation.changes_with_time:
        return np.asarray(_matrix(grid, correlation)[step:, step:] * (samples @ samples.T))
    start, end = grid.times[step : step + 2]
    matrices = correlation.matrix(resets[step:], (end - (end - start) * remaining)[:, None])
    return np.asarray(np.einsum("nij,in,jn->ij", matrices, samples, samples))


@lru_cache(maxsize=2)
def _step_correlations(grid: Grid, correlation: Correlation, shape: Abcd | None) -> list[Floats]:
    return [step_correlation(grid, step, correlation, shape) for step in range(grid.size - grid.first_random)]


@lru_cache(maxsize=4)
def _matrix(grid: Grid, correlation: Correlation) -> Floats:
    with at_key("correlation"):
        return correlation.matrix(grid.times[grid.first_random : -1])


@lru_cache(maxsize=12)
def covariance_loadings(
    grid: Grid, correlation: Correlation, form: Volatility, scales: Numbers | None, factors: int
) -> Floats:
    """The loadings that come of reducing each step's covariance, and so depend on the vols."""
    with at_key("volatility"):
        vols = form.vols(grid) * by_rate(scales or (1.0,), grid, "scales")
    return _per_step(grid, correlation, shape_within_steps(form), factors=factors, reduction="per_step", vols=vols)


def _per_step(
    grid: Grid, correlation: Correlation, shape: Abcd | None, *, factors: int, reduction: Reduction, vols: Floats | None
) -> Floats:
    unit = np.zeros((grid.size, grid.size, factors))
    for step, matrix in enumerate(_step_correlations(grid, correlation, shape)):
        live = slice(step + grid.first_random, None)
        if vols is not None:
            matrix = matrix * np.outer(vols[step, live], vols[step, live])
        unit[step, live] = _reduce(matrix, factors, reduction, unit[step - 1, live] if step else None)
    return unit


@lru_cache(maxsize=10)
def triangular_loadings(grid: Grid, correlation: Correlation, shape: Abcd | None) -> Floats:
    """Full-rank loadings by Cholesky: the same correlations as `unit_loadings` gives, several times as quickly.

    They serve formulas, but not a simulation, which needs the leading factors first.
    """
    factors = grid.size - grid.first_random
    unit = np.zeros((grid.size, grid.size, factors))
    try:
        for step, matrix in enumerate(_step_correlations(grid, correlation, shape)):
            unit[step, step + grid.first_random :, : len(matrix)] = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # singular, or no correlation at all
        return unit_loadings(grid, correlation, shape, factors, "spectral")
    return unit


@lru_cache(maxsize=12)
def unit_loadings(
    grid: Grid, correlation: Correlation, shape: Abcd | None, factors: int, reduction: Reduction
) -> Floats:
    """The loadings that do not depend on the level of any vol: at full rank, or reduced from the correlation."""
    if factors == grid.size - grid.first_random or correlation.changes_with_time:
        return _per_step(grid, correlation, shape, factors=factors, reduction=reduction, vols=None)
    once = np.zeros((grid.size, factors))
    once[grid.first_random :] = _reduce(_matrix(grid, correlation), factors, reduction, None)
    return np.broadcast_to(once, (grid.size, grid.size, factors))
