"""Correlation forms, over the rates that are random today.

Each has `matrix(resets, time)`, as [rate, rate], and says whether that `changes_with_time`, and whether it
`follows_resets`: is a formula in the reset times, which so holds for a rate off the grid too.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.errors import Invalid


@dataclass(frozen=True)
class Exponential:
    """The correlation exp(-beta |Ti - Tj|), where Ti is rate i's reset."""

    changes_with_time: ClassVar[bool] = False
    follows_resets: ClassVar[bool] = True

    beta: float

    def matrix(self, resets: Floats, time: float = 0.0) -> Floats:
        return np.asarray(np.exp(-self.beta * np.abs(resets[:, None] - resets)))


@dataclass(frozen=True)
class TimeDependent:
    """The correlation (1 - eta) exp(-beta |(Ti - t)^gamma - (Tj - t)^gamma|) + eta at the time t."""

    changes_with_time: ClassVar[bool] = True
    follows_resets: ClassVar[bool] = True

    beta: float
    gamma: float
    eta: float

    def matrix(self, resets: Floats, time: Real = 0.0) -> Floats:
        """The matrix at `time`. A column of times gives a matrix for each."""
        left = np.maximum(resets - time, 0.0) ** self.gamma
        return np.asarray(
            (1 - self.eta) * np.exp(-self.beta * np.abs(left[..., :, None] - left[..., None, :])) + self.eta
        )


@dataclass(frozen=True)
class SchoenmakersCoffey:
    """The correlation exp(-|i - j| / (m - 1) (-ln(rho_inf) + eta1 h1(i, j) - eta2 h2(i, j))) of rates i and j of m.

    h1 and h2 are quadratics that vanish at (1, m), so the first and last rates have correlation rho_inf.
    """

    changes_with_time: ClassVar[bool] = False
    follows_resets: ClassVar[bool] = False

    rho_inf: float
    eta1: float
    eta2: float

    def matrix(self, resets: Floats, time: float = 0.0) -> Floats:
        return self.between(np.arange(1.0, len(resets) + 1), len(resets))

    def between(self, places: Floats, m: int) -> Floats:
        """The correlation of the rates at these places, from 1 to m, among m rates."""
        decay = -math.log(self.rho_inf)
        if m < 4:
            raise Invalid(f"this form needs at least 4 random rates, not {m}; use `exponential`", "type")
        if self.eta2 > 3 * self.eta1 + 1e-12 or self.eta1 + self.eta2 > decay + 1e-12:
            raise Invalid("a valid correlation needs eta2 <= 3 eta1 and eta1 + eta2 <= -ln(rho_inf); lower the etas")
        i = places[:, None]
        j = i.T
        square = i * i + j * j + i * j
        scale = (m - 2) * (m - 3)
        h1 = (square - 3 * m * (i + j) + 3 * (i + j) + 2 * m * m - m - 4) / scale
        h2 = (square - m * (i + j) - 3 * (i + j) + 3 * m + 2) / scale
        return np.asarray(np.exp(-np.abs(i - j) / (m - 1) * (decay + self.eta1 * h1 - self.eta2 * h2)))


@dataclass(frozen=True)
class CorrelationMatrix:
    """A correlation that is given in full, with a row for each random rate."""

    changes_with_time: ClassVar[bool] = False
    follows_resets: ClassVar[bool] = False

    values: tuple[tuple[float, ...], ...]

    def matrix(self, resets: Floats, time: float = 0.0) -> Floats:
        size = len(resets)
        if len(self.values) != size or any(len(row) != size for row in self.values):
            raise Invalid(f"give {size} rows of {size}: one for each rate that is still random", "values")
        matrix = np.array(self.values)
        if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9) or not np.allclose(np.diag(matrix), 1, 0, 1e-9):
            raise Invalid("a correlation matrix is symmetric, with ones on its diagonal; check the entries", "values")
        return matrix


Correlation = Exponential | TimeDependent | SchoenmakersCoffey | CorrelationMatrix
