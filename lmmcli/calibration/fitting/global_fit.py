"""Jäckel's global fit (sections X and XI): a vol for every rate in every period, as regular as the quotes allow.

With `Penalties` as the weights w, and s[k, i] the vol of rate i in step k, it minimises half of

    w_reference sum (s[k, i] - abcd[k, i])^2 + w_homogeneity sum (s[k, i] - s[k+1, i+1])^2
    + w_time sum (s[k, i] - s[k+1, i])^2 + w_neighbours sum (s[k, i] - s[k, i+1])^2
    + w_quotes sum (weight (model vol - market vol))^2.

That is his penalty with two changes (see docs/mathematics.md#the-global-fit).
The quotes are heavily weighted squares instead of constraints, so that quotes which contradict each other still give
the best fit; as that weight grows the solution is his. And a barrier, which is zero above a tenth of the typical vol,
keeps every vol positive. `crowding` says which quotes are left out, and `between` which swaptions are added.

Newton's method runs on the exact Hessian: block tridiagonal by step, plus a rank for each quote.
"""

import threading
from collections.abc import Callable
from copy import copy
from dataclasses import astuple, dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.fitting import between
from lmmcli.calibration.fitting.block_matrix import BlockMatrix
from lmmcli.calibration.fitting.newton import Inverse, Newton
from lmmcli.calibration.fitting.quote_variances import Moves, QuoteVariances
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import CalibrationTask
from lmmcli.calibration.quotes.crowding import uncrowded
from lmmcli.calibration.quotes.targets import CalibrationTargets
from lmmcli.calibration.spec import Penalties
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Piecewise, is_random, shape_within_steps

_STEP = 1e-7
"""The step of a difference in each of the reference's parameters, and in the level as a share of it."""

_QUOTES_AT_ONCE = 128
_BARRIER = 100.0
_USUAL_VOLS = 100  # under one option: its steps times its rates


def fit_globally(task: CalibrationTask) -> LmmParameters:
    """An abcd reference and the correlation are fitted first, and the vols then leave it as little as they can."""
    spec = task.spec
    if spec.volatility.kind is not Piecewise:
        raise Invalid(
            "`global` fits a piecewise volatility; give `type: piecewise`",
            "calibration",
            "method",
            code="not-supported",
        )
    every = task.every_quote()
    model = _reference(task, every)
    if spec.instruments in (None, "all"):
        task.fitted = list(every.names)
        chosen = between.with_net(task, every)
    else:
        chosen = uncrowded(task.chosen_swaptions("all"))
        task.fitted = list(chosen.names)
    return fit_piecewise(model, _weighted_by_size(chosen), spec.penalties, task.solver)


def _reference(task: CalibrationTask, quotes: CalibrationTargets) -> LmmParameters:
    """The abcd reference. A swap's convexity would hardly move it, so with no smile every round has the first one's."""
    if task.earlier_fit is not None and not task.spec.dynamics.has_smile:
        task = copy(task)
        task.earlier_fit = None
        task.solver = task.solver.once()
        quotes = task.every_quote()
    return task.least_squares("shape", task.shape(task.solver.hold("unit of the reference", quotes.level)), quotes)


def _weighted_by_size(targets: CalibrationTargets) -> CalibrationTargets:
    """The targets, with more weight on an option that covers many vols, since each of those pulls against it."""
    grid = targets.elasticities.grid
    first, last = (np.interp(times, grid.times, np.arange(grid.size + 1)) for times in (targets.starts, targets.ends))
    return replace(targets, weights=targets.weights * np.sqrt(np.maximum(first * (last - first) / _USUAL_VOLS, 1.0)))


def fit_piecewise(
    reference: LmmParameters, targets: CalibrationTargets, penalties: Penalties, solver: Solver
) -> LmmParameters:
    assert isinstance(reference.volatility, Abcd)
    shape = reference.volatility
    if not reference.reduces_covariance(targets.elasticities.grid):
        # The shape then only sets how a step's correlations are averaged, which a small move leaves all but unchanged.
        shape = solver.hold("shape within steps", shape)
    unit_model = replace(reference, volatility=Piecewise((), shape))
    problem = GlobalProblem(unit_model, reference.volatility, targets, penalties)
    return problem.model_of(solver.solve("global", problem))


@dataclass(frozen=True, eq=False)
class GlobalProblem:
    """The global fit's objective. Its unknowns are the cells of vols[step, rate] in which the rate is random."""

    unit_model: LmmParameters  # but for its vols
    reference: Abcd
    targets: CalibrationTargets
    penalties: Penalties

    @property
    def grid(self) -> Grid:
        return self.targets.elasticities.grid

    @cached_property
    def live(self) -> Bools:
        return is_random(self.grid)

    def square(self, x: Floats) -> Floats:
        """The unknowns laid out as vols[step, rate]."""
        vols = np.zeros(self.live.shape)
        vols[self.live] = x
        return vols

    def model_of(self, x: Floats) -> LmmParameters:
        shape = shape_within_steps(self.unit_model.volatility)
        return replace(self.unit_model, volatility=Piecewise.of(self.square(x), self.grid, shape))

    @cached_property
    def quotes(self) -> QuoteVariances:
        return QuoteVariances(self.targets.elasticities, self.unit_model)

    def _fit(self, x: Floats) -> tuple[Moves, Floats, Floats]:
        """The pieces' moves, the quotes' vols, and their misses."""
        root_times = self.targets.root_times
        moves = self.quotes.moves(x)
        deviations = np.sqrt(np.maximum(self.quotes.variances(moves), 1e-300))
        return moves, deviations / root_times, (deviations - self.targets.deviations) / root_times

    def _pairs(self) -> list[tuple[float, tuple[slice, slice], tuple[slice, slice]]]:
        """Each weight, with the two views of vols[step, rate] whose gaps it weighs."""
        early = slice(None, -1)
        late = slice(1, None)
        every = slice(None)
        weights = self.penalties
        return [
            (weights.homogeneity, (early, early), (late, late)),
            (weights.time, (early, every), (late, every)),
            (weights.neighbours, (every, early), (every, late)),
        ]

    def regularity(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The penalty, its gradient, and the diagonal of its Hessian."""
        vols = self.square(x)
        weight = self.penalties.reference
        away = vols - self.reference.vols(self.grid)
        value = weight * np.sum(away**2) / 2
        gradient = weight * away
        diagonal = np.full(vols.shape, float(weight))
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

    def quote_weights(self, strength: float | None = None) -> Floats:
        return (strength or self.penalties.quotes) * self.targets.weights**2

    def value_and_gradient(self, x: Floats, strength: float | None = None) -> tuple[float, Floats]:
        moves, vols, misses = self._fit(x)
        penalty, slopes, _ = self.regularity(x)
        pulls = self.quote_weights(strength) * misses
        of_quotes = self.quotes.gradient(moves, pulls / (vols * self.targets.root_times**2))
        return penalty + float(pulls @ misses) / 2, slopes + of_quotes

    def gradient(self, x: Floats) -> Floats:
        return self.value_and_gradient(x)[1]

    def inverse_hessian(self, x: Floats, convex: bool = False, strength: float | None = None) -> Inverse:
        """The Hessian's inverse, as a function. `convex` leaves out the terms that could make it indefinite."""
        moves, vols, misses = self._fit(x)
        weights = self.quote_weights(strength)
        scale = 1 / (vols * self.targets.root_times**2)  # a vol's derivative by half its variance
        pulls = weights * (np.maximum(misses, 0.0) if convex else misses)
        penalties = self.penalties
        matrix = BlockMatrix(
            self.quotes.curvatures(scale * pulls),
            self.regularity(x)[2],
            neighbours=penalties.neighbours,
            homogeneity=penalties.homogeneity,
            time=penalties.time,
        )
        curvature = weights if convex else weights - pulls / vols
        return matrix.inverse_with(self.quotes.slopes(moves, scale), curvature[self.quotes.latest_first])

    def vol_slopes(self, x: Floats) -> Floats:
        """The derivatives J of the quotes' vols, as [quote, cell]."""
        moves, vols, _ = self._fit(x)
        slopes = np.zeros((len(vols), len(x)))
        first = 0
        for part in self.quotes.slopes(moves, 1 / (vols * self.targets.root_times**2)):
            slopes[self.quotes.latest_first[: part.shape[1]], first : first + len(part)] = part.T
            first += len(part)
        return slopes

    def newton_step(self, x: Floats) -> Callable[["GlobalProblem"], Floats]:
        inverse = _inverse_at_solution(self, x.tobytes())
        gradient = self.gradient(x)
        response = QuoteResponse(self, x, inverse)

        def change(moved: GlobalProblem) -> Floats:
            by_quotes = response.change(moved)
            return -inverse(moved.gradient(x) - gradient) if by_quotes is None else by_quotes

        return change

    def minimise(self, start: Floats | None, like: "GlobalProblem | None" = None) -> Floats:
        final = self.penalties.quotes
        level = self.targets.level
        newton = self._newton(final, tolerance=1e-8 * level)
        if start is not None and like is not None:  # the Hessian of a market that has moved a little still serves
            end = newton.coast(start, _inverse_at_solution(like, start.tobytes()), longest=level)
            if end is not None:
                return end
        if (x := start) is None:
            x = np.maximum(self.reference.vols(self.grid)[self.live], level / 5)
            stages = 30.0 ** np.arange(1, 12)  # raising the quotes' weight by stages keeps Newton's steps long
            for strength in stages[stages < final / 3]:
                x, _ = self._newton(strength, tolerance=1e-2 * level).descend(x, hessians=10)
        x, converged = newton.descend(x, hessians=150, near=start is not None)
        if not converged:
            raise CalibrationError(
                "the global fit did not converge; look for a quote in the wrong unit, or lower "
                "calibration.weights.quotes"
            )
        return x

    def _newton(self, strength: float, tolerance: float) -> Newton:
        """At this weight of the quotes."""
        return Newton(
            value_and_gradient=partial(self.value_and_gradient, strength=strength),
            inverse_hessian=partial(self.inverse_hessian, strength=strength),
            tolerance=tolerance,
        )


@lru_cache(maxsize=2)
def _inverse_at_solution(problem: GlobalProblem, x: bytes) -> Inverse:
    """The Jacobian and every moved market's fit share this. It is kept here, as it is too large to send to workers."""
    return problem.inverse_hessian(np.frombuffer(x))


@dataclass(frozen=True, eq=False)
class QuoteResponse:
    """How a problem's solution moves when only vol quotes do, which is most of the calibration's Jacobian.

    The swaptions' elasticities then stay, and the gradient of the objective changes through the targets, the abcd
    reference and the barrier's level alone. So one Newton step for each of those serves every quote:

        dx = H^-1 (J W d(target vols) - sum over the reference's parameters and the level of dg/dp dp).
    """

    problem: GlobalProblem
    x: Floats
    inverse_hessian: Inverse
    _lock: ClassVar = threading.Lock()  # of the class, since a lock cannot be sent to a worker

    def change(self, moved: GlobalProblem) -> Floats | None:
        """The change in the solution, or None if more than the quotes' vols has moved."""
        before = self.problem
        if moved.unit_model != before.unit_model or not _same_options(moved.targets, before.targets):
            return None
        vol_changes = (moved.targets.deviations - before.targets.deviations) / before.targets.root_times
        quotes = np.flatnonzero(vol_changes)
        with self._lock:  # or every thread would work these out for itself
            by_target_vol, by_parameter = self._by_target_vol, self._by_parameter
        by_quotes = vol_changes[quotes] @ by_target_vol[quotes]
        return np.asarray(by_quotes + (_parameters(moved) - _parameters(before)) @ by_parameter)

    @cached_property
    def _by_target_vol(self) -> Floats:
        """The solution's derivative by each target vol, [quote, cell]."""
        rows = self.problem.vol_slopes(self.x)
        rows *= self.problem.quote_weights()[:, None]
        for first in range(0, len(rows), _QUOTES_AT_ONCE):
            quotes = slice(first, first + _QUOTES_AT_ONCE)
            rows[quotes] = self.inverse_hessian(np.ascontiguousarray(rows[quotes].T)).T
        return rows

    @cached_property
    def _by_parameter(self) -> Floats:
        """The solution's derivative by each of a, b, c, d and the level, [parameter, cell]."""
        problem = self.problem
        targets = problem.targets
        reference = np.array(astuple(problem.reference))
        moved = [replace(problem, reference=Abcd(*(reference + step).tolist())) for step in _STEP * np.eye(4)]
        moved.append(replace(problem, targets=replace(targets, deviations=targets.deviations * (1 + _STEP))))
        steps = _STEP * np.array([1.0, 1.0, 1.0, 1.0, targets.level])
        gradient = problem.regularity(self.x)[1]
        slopes = np.array([other.regularity(self.x)[1] - gradient for other in moved]).T / steps
        return -self.inverse_hessian(slopes).T


def _parameters(problem: GlobalProblem) -> Floats:
    return np.array([*astuple(problem.reference), problem.targets.level])


def _same_options(one: CalibrationTargets, other: CalibrationTargets) -> bool:
    pairs = (
        (one.weights, other.weights),
        (one.root_times, other.root_times),
        (one.elasticities.loads, other.elasticities.loads),
        (one.elasticities.spans, other.elasticities.spans),
    )
    return all(np.array_equal(*pair) for pair in pairs)
