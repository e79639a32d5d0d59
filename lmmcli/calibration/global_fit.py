"""Jäckel's global fit (sections X and XI): a vol for every rate in every period, as regular as the quotes allow.

His penalty (127) is minimised with two changes. The quotes enter as heavily weighted squares instead of constraints,
so that quotes which contradict each other still give the best fit; as that weight grows the solution is his. And a
barrier, which is zero above a tenth of the typical vol, keeps every vol positive.

Newton's method runs on the exact Hessian: block tridiagonal by step, plus a rank for each quote.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.solver import Solver
from lmmcli.calibration.spec import Penalties
from lmmcli.calibration.targets import Targets
from lmmcli.calibration.task import Task
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.market.schedule import Grid
from lmmcli.model.model import Model
from lmmcli.model.volatility import Abcd, Piecewise, is_random

_BARRIER = 100.0


def fit_globally(task: Task) -> Model:
    """An abcd reference and the correlation are fitted first, and the vols then leave it as little as they can."""
    spec = task.spec
    if spec.volatility.kind is not Piecewise:
        raise Invalid("`global` fits a piecewise volatility; give `type: piecewise`", "calibration", "method")
    every = task.every_quote()
    model = task.least_squares("shape", task.shape(every.level), every)
    chosen = every if spec.instruments in (None, "all") else task.chosen_swaptions("all")
    task.fitted = list(chosen.labels)
    return fit_piecewise(model, chosen, spec.penalties, task.solver)


def fit_piecewise(reference: Model, targets: Targets, penalties: Penalties, solver: Solver) -> Model:
    assert isinstance(reference.volatility, Abcd)
    problem = _Problem(reference, reference.volatility, targets, penalties)
    return problem.model_of(solver.solve("global", problem))


@dataclass(frozen=True, eq=False)
class _Problem:
    """The unknowns are the cells of vols[step, rate] in which the rate is random, step by step."""

    model: Model
    reference: Abcd
    targets: Targets
    penalties: Penalties

    @property
    def grid(self) -> Grid:
        return self.targets.exposures.grid

    @cached_property
    def live(self) -> Bools:
        return is_random(self.grid)

    @cached_property
    def directions(self) -> Floats:
        return replace(self.model, volatility=Piecewise((), self.reference)).directions(self.grid)

    @property
    def tied(self) -> bool:
        """Whether each step's stub moves with the next rate."""
        return not self.grid.overnight and self.model.stub == "stochastic"

    def square(self, x: Floats) -> Floats:
        vols = np.zeros(self.live.shape)
        vols[self.live] = x
        return vols

    def model_of(self, x: Floats) -> Model:
        return replace(self.model, volatility=Piecewise.of(self.square(x), self.grid, self.reference))

    def _fit(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The quotes' loadings, their vols, and their misses."""
        loadings = self.square(x)[:, :, None] * self.directions
        if self.tied:
            steps = np.arange(self.grid.size - 1)
            loadings[steps, steps] = loadings[steps, steps + 1]
        moves = self.targets.exposures.moves(loadings)
        vols = np.sqrt(np.maximum(self.targets.exposures.variances(moves), 1e-300)) / self.targets.root_times
        return moves, vols, vols - self.targets.deviations / self.targets.root_times

    def _loads(self, step: int) -> Floats:
        """[piece, rate random in the step]."""
        loads = self.targets.exposures.loads
        own = loads[:, step + self.grid.first_random :].copy()
        own[:, 0] += loads[:, step] * self.tied
        return own

    def _pairs(self) -> list[tuple[float, tuple[slice, slice], tuple[slice, slice]]]:
        early, late, every, weights = slice(None, -1), slice(1, None), slice(None), self.penalties
        return [
            (weights.homogeneity, (early, early), (late, late)),
            (weights.time, (early, every), (late, every)),
            (weights.neighbours, (every, early), (every, late)),
        ]

    def _regularity(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The penalty, its gradient, and the diagonal of its Hessian."""
        vols, weight = self.square(x), self.penalties.reference
        away = vols - self.reference.vols(self.grid)
        value, gradient, diagonal = weight * np.sum(away**2) / 2, weight * away, np.full(vols.shape, float(weight))
        for weight, one, other in self._pairs():
            both = weight * (self.live[one] & self.live[other])
            gap = vols[one] - vols[other]
            value += np.sum(both * gap**2) / 2
            gradient[one] += both * gap
            gradient[other] -= both * gap
            diagonal[one] += both
            diagonal[other] += both
        edge = self.targets.level / 10
        ratio = np.maximum(edge / x, 1.0)
        depth = ratio - 1
        value += _BARRIER * edge**2 * np.sum(depth**3)
        slope = gradient[self.live] - _BARRIER * 3 * edge * (depth * ratio) ** 2
        return float(value), slope, diagonal[self.live] + _BARRIER * 6 * depth * ratio**3 * (ratio + depth)

    def _weights(self, strength: float) -> Floats:
        return strength * self.targets.weights**2

    def value(self, x: Floats, strength: float) -> float:
        return self._regularity(x)[0] + float(self._weights(strength) @ self._fit(x)[2] ** 2) / 2

    def gradient(self, x: Floats, strength: float | None = None) -> Floats:
        found, (moves, vols, misses) = self.targets.exposures, self._fit(x)
        pulls = self._weights(strength or self.penalties.quotes) * misses / (vols * self.targets.root_times**2)
        by_loading = found.loads.T @ (moves * (found.spans.T * pulls[found.owners])[:, :, None])
        if self.tied:
            steps = np.arange(self.grid.size - 1)
            by_loading[steps, steps + 1] += by_loading[steps, steps]
        return np.asarray(self._regularity(x)[1] + np.einsum("kif,kif->ki", by_loading, self.directions)[self.live])

    def inverse_hessian(
        self, x: Floats, strength: float | None = None, convex: bool = False
    ) -> Callable[[Floats], Floats]:
        """`convex` leaves out the terms that could make it indefinite."""
        found, (moves, vols, misses) = self.targets.exposures, self._fit(x)
        weights, scale = self._weights(strength or self.penalties.quotes), 1 / (vols * self.targets.root_times**2)
        pulls = weights * (np.maximum(misses, 0.0) if convex else misses)
        firsts = np.searchsorted(found.owners, np.arange(len(vols)))
        edges = np.append(0, np.cumsum(self.live.sum(axis=1)))[: self.grid.size - self.grid.first_random + 1]
        diagonal, blocks, slopes = self._regularity(x)[2], [], []
        for step in range(len(edges) - 1):
            loads, unit = self._loads(step), self.directions[step, step + self.grid.first_random :]
            spans = found.spans[:, step] * scale[found.owners]
            slopes.append(np.add.reduceat(spans[:, None] * loads * (moves[step] @ unit.T), firsts).T)
            block = (loads.T * (spans * pulls[found.owners])) @ loads * (unit @ unit.T)
            block += np.diag(diagonal[edges[step] : edges[step + 1]])
            blocks.append(block - self.penalties.neighbours * (np.eye(len(unit), k=1) + np.eye(len(unit), k=-1)))
        solve, jacobian = _block_solver(blocks, self.penalties), np.vstack(slopes)
        curvature = weights if convex else weights - pulls / vols
        reach = solve(jacobian)
        core = np.linalg.solve(np.eye(len(vols)) + curvature[:, None] * (jacobian.T @ reach), np.diag(curvature))

        def inverse(gradient: Floats) -> Floats:  # Woodbury's identity
            plain = solve(gradient[:, None])[:, 0]
            return np.asarray(plain - reach @ (core @ (jacobian.T @ plain)))

        return inverse

    def minimise(self, start: Floats | None) -> Floats:
        final, level = self.penalties.quotes, self.targets.level
        x = np.maximum(self.reference.vols(self.grid)[self.live], level / 5) if start is None else start
        strengths = [] if start is not None else [s for s in 30.0 ** np.arange(1, 12) if s < final / 3]
        for strength in strengths:  # raising the quotes' weight by stages keeps Newton's steps long
            x, _ = self._descend(x, strength, 1e-2 * level, 10)
        x, converged = self._descend(x, final, 1e-8 * level, 150)
        if not converged:
            raise CalibrationError(
                "the global fit did not converge; look for a quote in the wrong unit, or lower "
                "calibration.weights.quotes"
            )
        return x

    def _descend(self, x: Floats, strength: float, tolerance: float, iterations: int) -> tuple[Floats, bool]:
        value, near = self.value(x, strength), False
        for _ in range(iterations):
            gradient = self.gradient(x, strength)
            for convex in (False, True) if near else (True,):
                step = -self.inverse_hessian(x, strength, convex)(gradient)
                if np.abs(step).max() < tolerance:
                    return x + step, True
                if step @ gradient >= 0 and not convex:
                    continue
                size = min(1.0, 0.7 / max(float(np.max(-step / x)), 1e-300))
                while (trial := self.value(x + size * step, strength)) > value * (1 + 1e-13) and size > 1e-9:
                    size /= 2
                if convex or size > 0.2:
                    break
            x, value, near = x + size * step, trial, size == 1.0
        return x, False


def _block_solver(blocks: list[Floats], penalties: Penalties) -> Callable[[Floats], Floats]:
    """Solve with these diagonal blocks, each a row smaller than the last, and the penalties that link them."""

    def down(values: Floats) -> Floats:  # minus the link from one step's cells to the next's
        return penalties.homogeneity * values[:-1] + penalties.time * values[1:]

    def up(values: Floats) -> Floats:
        linked = np.zeros((len(values) + 1, values.shape[1]))
        linked[:-1] += penalties.homogeneity * values
        linked[1:] += penalties.time * values
        return linked

    inverses: list[Floats] = []
    for block in blocks:
        inverses.append(np.asarray(np.linalg.inv(block - down(down(inverses[-1]).T) if inverses else block), float))
    edges = np.cumsum([len(block) for block in blocks])[:-1]

    def solve(right: Floats) -> Floats:
        parts = np.split(right, edges)
        for k, inverse in enumerate(inverses):
            parts[k] = inverse @ (parts[k] + down(parts[k - 1]) if k else parts[k])
        for k in range(len(parts) - 2, -1, -1):
            parts[k] = parts[k] + inverses[k] @ up(parts[k + 1])
        return np.vstack(parts)

    return solve
