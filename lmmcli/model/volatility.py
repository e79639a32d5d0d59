"""Volatility forms. Each gives the root-mean-square vol of every rate over every grid period, as [step, rate].

Lists that go by rate have one entry for each rate that is still random. Every form is hashable, so that work done
for it can be kept. Besides `vols`, each has `bumped`, which moves its parameters one at a time for vegas, and
`moved`, which turns every vol into vol * scale + added for a scenario.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any, assert_never

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import Grid

Numbers = tuple[float, ...]


def periods_to_reset(grid: Grid) -> Ints:
    """The periods left to each reset, [step, rate]: 0 in a rate's last random one, and negative once it has fixed."""
    rates = np.arange(grid.size)
    return rates[None, :] - rates[:, None] - grid.first_random


def is_random(grid: Grid) -> Bools:
    return periods_to_reset(grid) >= 0


def by_rate(values: Numbers, grid: Grid, key: str) -> Floats:
    """One value for all, or one for each random rate, as an array over every rate."""
    count = grid.size - grid.first_random
    if len(values) not in (1, count):
        raise Invalid(f"{len(values)} values for {count} random rates; give one, or one for each", key)
    return np.concatenate([np.zeros(grid.first_random), np.broadcast_to(values, count)])


def _by_periods(values: Floats, grid: Grid, key: str) -> Floats:
    count = grid.size - grid.first_random
    if len(values) < count:
        raise Invalid(f"{len(values)} values, but the last rate is random for {count} periods; give {count}", key)
    return np.concatenate([values, np.zeros_like(values[:1])])[np.maximum(periods_to_reset(grid), -1)]


@cache
def quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre for the mean over a step: the share of the step still to run at each node, and the weights.

    The nodes crowd towards the step's end, where a time-dependent correlation has a square root.
    """
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2


def as_tuples(array: Floats) -> Any:
    """The array as nested tuples, which can be hashed."""
    return tuple(map(as_tuples, array)) if array.ndim > 1 else tuple(array.tolist())


def _each_bumped(name: str, given: Any, size: float) -> Iterator[tuple[str, Any]]:
    """A list of numbers, or of lists, with each in turn raised by `size`."""
    for place in np.ndindex(np.shape(given)):
        values = np.array(given)
        values[place] += size
        indexes = "".join(f"[{index}]" for index in place)
        yield name + indexes if values.size > 1 else name, as_tuples(values)


def _moved(vols: Any, scale: float, added: float) -> Floats:
    moved = np.array(vols) * scale + added
    if np.any(moved < 0):
        raise Invalid("makes a vol negative; use a smaller shift")
    return np.asarray(moved)


@dataclass(frozen=True)
class Constant:
    """One vol for all rates, or one for each, that does not change with time."""

    value: Numbers

    def vols(self, grid: Grid) -> Floats:
        return by_rate(self.value, grid, "value") * is_random(grid)

    def bumped(self, size: float) -> Iterator[tuple[str, "Constant"]]:
        return ((name, Constant(value)) for name, value in _each_bumped("value", self.value, size))

    def moved(self, scale: float, added: float) -> "Constant":
        return Constant(as_tuples(_moved(self.value, scale, added)))


@dataclass(frozen=True)
class Homogeneous:
    """Vols that go by the time to the reset: values[m] applies while m whole periods lie between the step and it."""

    values: Numbers

    def vols(self, grid: Grid) -> Floats:
        return _by_periods(np.array(self.values), grid, "values")

    def bumped(self, size: float) -> Iterator[tuple[str, "Homogeneous"]]:
        return ((name, Homogeneous(values)) for name, values in _each_bumped("values", self.values, size))

    def moved(self, scale: float, added: float) -> "Homogeneous":
        return Homogeneous(as_tuples(_moved(self.values, scale, added)))


@dataclass(frozen=True)
class Abcd:
    """The vol (a + b u) exp(-c u) + d, with u the time to the start of the rate's period.

    The closed form of its square's integral cancels like 1 / c^3, so quadrature, exact to rounding, replaces it.
    """

    a: float
    b: float
    c: float
    d: float

    def at(self, u: float) -> float:
        return (self.a + self.b * u) * math.exp(-self.c * u) + self.d

    def lowest(self, longest: float) -> float:
        """The least vol over times to reset up to `longest`: at either end, or at the one turning point."""
        turn = 1 / self.c - self.a / self.b if self.b and self.c else 0.0
        return min(self.at(0.0), self.at(min(max(turn, 0.0), longest)), self.at(longest))

    def order(self, grid: Grid) -> int:
        return 16 + 4 * math.ceil(self.c * float(np.diff(grid.times).max()))

    def samples(self, grid: Grid, step: int, order: int) -> Floats:
        """The vols at the step's quadrature nodes, [random rate, node]."""
        start, end = grid.times[step : step + 2]
        times = end - (end - start) * quadrature(order)[0]
        u = np.maximum(grid.times[step + grid.first_random : -1, None] - times, 0.0)
        return np.asarray((self.a + self.b * u) * np.exp(-self.c * u) + self.d)

    def vols(self, grid: Grid) -> Floats:
        return _abcd_vols(self, grid)

    def bumped(self, size: float) -> Iterator[tuple[str, "Abcd"]]:
        yield "a", replace(self, a=self.a + size)
        yield "b", replace(self, b=self.b + size)
        yield "c", replace(self, c=self.c + size)
        yield "d", replace(self, d=self.d + size)

    def moved(self, scale: float, added: float) -> "Abcd":
        return Abcd(a=self.a * scale, b=self.b * scale, c=self.c, d=float(_moved(self.d, scale, added)))


@lru_cache(maxsize=32)
def _abcd_vols(form: Abcd, grid: Grid) -> Floats:
    """The vols. At s before a step's end each is (level + slope s) exp(-c s) + d, so all share a few moments in s."""
    nodes, weights = quadrature(form.order(grid))
    s = np.diff(grid.times)[:, None] * nodes
    decay = np.exp(-form.c * s)

    def mean(values: Floats) -> Floats:
        return np.asarray((values @ weights)[:, None])

    to_reset = np.maximum(grid.times[:-1] - grid.times[1:, None], 0.0)  # [step, rate], from the step's end
    level = np.exp(-form.c * to_reset) * (form.a + form.b * to_reset)
    slope = np.exp(-form.c * to_reset) * form.b
    hump = level * mean(decay) + slope * mean(s * decay)
    hump_squared = (
        level**2 * mean(decay**2) + 2 * level * slope * mean(s * decay**2) + slope**2 * mean((s * decay) ** 2)
    )
    squares = hump_squared + form.d * (2 * hump + form.d)
    vols = np.triu(np.sqrt(np.maximum(squares, 0.0)), 1)
    while_accruing = abs(form.at(0.0)) if grid.overnight else 0.0
    return np.asarray(vols + np.eye(grid.size) * while_accruing)


@dataclass(frozen=True)
class Piecewise:
    """Vols that are given in full: a row for each step, with one for each rate random in it.

    Within a step the vols have the reference's shape, which so settles the step's correlations.
    """

    values: tuple[Numbers, ...]
    reference: Abcd | None = None

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """It is kept, as a calibration's Jacobian looks up the same thousands of vols for every quote."""
        return hash(self.values)

    @staticmethod
    def of(vols: Floats, grid: Grid, reference: Abcd | None) -> "Piecewise":
        first = grid.first_random
        return Piecewise(tuple(tuple(vols[k, k + first :].tolist()) for k in range(grid.size - first)), reference)

    def vols(self, grid: Grid) -> Floats:
        count = grid.size - grid.first_random
        if [len(row) for row in self.values] != list(range(count, 0, -1)):
            raise Invalid(f"give {count} rows: the first of {count} vols, and each later one a vol shorter", "values")
        vols = np.zeros((grid.size, grid.size))
        for step, row in enumerate(self.values):
            vols[step, step + grid.first_random :] = row
        return vols

    def bumped(self, size: float) -> Iterator[tuple[str, "Piecewise"]]:
        """The form with each rate's vol in turn raised, in all its periods at once."""
        for rate in range(len(self.values)):
            rows = (np.array(row) + size * (np.arange(len(row)) == rate - step) for step, row in enumerate(self.values))
            yield f"rate {rate + 1}", replace(self, values=tuple(map(as_tuples, rows)))

    def moved(self, scale: float, added: float) -> "Piecewise":
        return replace(self, values=tuple(as_tuples(_moved(row, scale, added)) for row in self.values))


@dataclass(frozen=True)
class GivenLoadings:
    """Time-homogeneous loadings, a row for each factor. They fix the correlation too."""

    by_periods_to_reset: tuple[Numbers, ...]

    def loadings(self, grid: Grid) -> Floats:
        """The loadings on this grid, [step, rate, factor]."""
        if len({len(row) for row in self.by_periods_to_reset}) != 1:
            raise Invalid("the rows differ in length; give each factor the same periods", "by_periods_to_reset")
        return _by_periods(np.array(self.by_periods_to_reset).T, grid, "by_periods_to_reset")

    def vols(self, grid: Grid) -> Floats:
        return np.asarray(np.linalg.norm(self.loadings(grid), axis=2))

    def bumped(self, size: float) -> Iterator[tuple[str, "GivenLoadings"]]:
        bumps = _each_bumped("by_periods_to_reset", self.by_periods_to_reset, size)
        return ((name, GivenLoadings(rows)) for name, rows in bumps)

    def moved(self, scale: float, added: float) -> "GivenLoadings":
        vols = np.maximum(np.linalg.norm(self.by_periods_to_reset, axis=0), 1e-300)
        return GivenLoadings(as_tuples(np.array(self.by_periods_to_reset) * _moved(vols, scale, added) / vols))


Volatility = Constant | Homogeneous | Abcd | Piecewise | GivenLoadings


def shape_within_steps(form: Volatility) -> Abcd | None:
    """How the vols vary inside a grid period; None where they are constant there."""
    match form:
        case Abcd():
            return form
        case Piecewise():
            return form.reference
        case Constant() | Homogeneous() | GivenLoadings():
            return None
        case _:
            assert_never(form)
