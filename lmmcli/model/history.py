"""Correlations estimated from a history of rates."""

from dataclasses import dataclass
from itertools import combinations
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import GRACE
from lmmcli.model.correlation import Correlation, CorrelationMatrix, Exponential, SchoenmakersCoffey, TimeDependent

MIN_CHANGES = 10
_STILL = 1e-12


@dataclass(frozen=True, eq=False)
class ObservedCorrelation:
    """A correlation observed between forwards at these times to their reset, which need not be the grid's."""

    times: Floats  # [forward]
    values: Floats  # [forward, forward]

    def at(self, resets: Floats) -> Floats:
        """The matrix at these resets. Each rate is taken as a mix of the observed forwards on either side of it."""
        mix = np.array([np.interp(resets, self.times, unit) for unit in np.eye(len(self.times))])
        covariance = mix.T @ self.values @ mix
        deviations = np.sqrt(np.diag(covariance))
        return np.asarray(np.clip(covariance / np.outer(deviations, deviations), -1, 1))

    def misses(self, form: Correlation, resets: Floats) -> Floats:
        """The form less the estimate, for each pair of the observed forwards."""
        match form:
            case SchoenmakersCoffey():
                places = np.interp(self.times, resets, np.arange(1.0, len(resets) + 1))
                fitted = form.between(places, len(resets))
            case Exponential() | TimeDependent() | CorrelationMatrix():
                fitted = form.matrix(self.times)
            case _:
                assert_never(form)
        return np.asarray((fitted - self.values)[np.triu_indices(len(self.times), 1)])

    def on_grid(self, resets: Floats, notes: list[str]) -> Floats:
        """The matrix of the grid's random rates, with a note where the history does not reach them."""
        if resets[0] < self.times[0] - GRACE or resets[-1] > self.times[-1] + GRACE:
            notes.append("rates outside the history's maturities move exactly as the nearest of them does")
        return self.at(resets)

    def among(self, resets: Floats, notes: list[str]) -> "ObservedCorrelation":
        """The same without the forwards that lie outside the grid's resets, which no form is to be fitted to."""
        inside = (self.times >= resets[0] - GRACE) & (self.times <= resets[-1] + GRACE)
        if inside.sum() < 2:
            raise Invalid(
                "at least two of the maturities must lie between the grid's first and last resets, "
                f"{resets[0]:.2f} and {resets[-1]:.2f} years; add some"
            )
        if not inside.all():
            outside = (~inside).sum()
            notes.append(f"{outside} maturities of the history lie outside the grid and are left out of the fit")
        return ObservedCorrelation(self.times[inside], self.values[np.ix_(inside, inside)])


@dataclass(frozen=True, eq=False)
class RateHistory:
    """Forward rates at fixed times to their reset, day by day."""

    names: tuple[str, ...]  # [forward]
    times: Floats  # [forward]
    levels: Floats  # [day, forward], with NaN for gaps

    def correlation(self, shift: float, notes: list[str]) -> ObservedCorrelation:
        try:
            matrix = estimate_correlation(self.levels, shift)
        except Invalid as error:
            raise Invalid(f"{self.names[int(error.key[0])]}: {error}" if error.key else str(error)) from None
        return ObservedCorrelation(self.times, repaired(matrix, notes))


def repaired(matrix: Floats, notes: list[str]) -> Floats:
    """The matrix itself if it is positive semi-definite, or else the nearest that is, with a note."""
    if np.linalg.eigvalsh(matrix)[0] >= -1e-12:
        return matrix
    nearest = nearest_correlation(matrix)
    notes.append(
        "the correlation was not positive semi-definite; the nearest that is differs by up to "
        f"{np.abs(nearest - matrix).max():.4f}"
    )
    return nearest


def estimate_correlation(levels: Floats, shift: float) -> Floats:
    """The correlation of the daily changes of ln(rate + shift). `levels` is [dates, series], with NaN for gaps.

    Each pair uses the changes that both have, so the result need not be positive semi-definite.
    The key of an `Invalid` is the index of the series at fault.
    """
    if np.any(levels + shift <= 0):
        series = int(np.nanargmin(levels)) % levels.shape[1]
        lowest = np.nanmin(levels)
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
        previous = unit
        unit = semidefinite.copy()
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
