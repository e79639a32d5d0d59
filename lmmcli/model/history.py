"""Correlations estimated from a history of rates."""

from itertools import combinations

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid

MIN_CHANGES = 10
_STILL = 1e-12


def estimate_correlation(levels: Floats, shift: float) -> Floats:
    """The correlation of the daily changes of ln(rate + shift). `levels` is [dates, series], with NaN for gaps.

    Each pair uses the changes that both have, so the result need not be positive semi-definite.
    The key of an `Invalid` is the index of the series at fault.
    """
    if np.any(levels + shift <= 0):
        series, lowest = int(np.nanargmin(levels)) % levels.shape[1], np.nanmin(levels)
        remedy = f"use a shift above {0 - lowest:g}"
        raise Invalid(f"series {series} falls to {lowest:g}, so rate + shift is not positive; {remedy}", series)
    changes = np.diff(np.log(levels + shift), axis=0).T
    known = np.isfinite(changes)
    for i in range(len(changes)):
        _standardised(changes[i, known[i]], i, "")
    correlation = np.eye(len(changes))
    for i, j in combinations(range(len(changes)), 2):
        both = known[i] & known[j]
        first = _standardised(changes[i, both], i, f" on the dates it shares with series {j}")
        second = _standardised(changes[j, both], j, f" on the dates it shares with series {i}")
        correlation[i, j] = correlation[j, i] = first @ second
    return np.clip(correlation, -1.0, 1.0)


def _standardised(changes: Floats, series: int, where: str) -> Floats:
    """The changes less their mean, scaled to unit length."""
    if len(changes) < MIN_CHANGES:
        raise Invalid(
            f"series {series} has {len(changes)} daily changes{where}; give a history with at least {MIN_CHANGES}",
            series,
        )
    centred = changes - changes.mean()
    length = float(np.linalg.norm(centred))
    if length < _STILL:
        raise Invalid(f"series {series} never moves{where}, so it has no correlation; leave it out", series)
    return np.asarray(centred / length)


def nearest_correlation(matrix: Floats) -> Floats:
    """The correlation matrix nearest in the Frobenius norm, by Higham's alternating projections (2002)."""
    unit = (matrix + matrix.T) / 2
    correction = np.zeros_like(unit)
    for _ in range(2000):
        semidefinite = _clip_eigenvalues(unit - correction)
        correction += semidefinite - unit
        previous, unit = unit, semidefinite.copy()
        np.fill_diagonal(unit, 1.0)
        if max(np.abs(unit - previous).max(), np.abs(unit - semidefinite).max()) < 1e-12:
            break
    # Scaling keeps a matrix semi-definite, so both properties hold wherever the iteration stopped.
    semidefinite = _clip_eigenvalues(unit)
    scale = np.sqrt(np.diag(semidefinite))
    nearest = np.clip(semidefinite / np.outer(scale, scale), -1.0, 1.0)
    np.fill_diagonal(nearest, 1.0)
    return np.asarray(nearest)


def _clip_eigenvalues(matrix: Floats) -> Floats:
    """The nearest positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return np.asarray(root @ root.T)
