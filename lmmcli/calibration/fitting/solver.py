"""Every fit is a few minimisations, run through a solver that can later answer how their solutions move.

`Solver.linearised()` gives a solver that takes one exact Newton step from each solution. Running the same
calibration with it on a slightly moved market is the calibration's Jacobian, whatever the method.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.quotes.earlier_fit import EarlierFit
from lmmcli.errors import Message

MOST_EVALUATIONS = 200

Value = TypeVar("Value")


class Minimisation(Protocol):
    """An objective in the unknowns x, with what a Newton step needs."""

    def minimise(self, start: Floats | None, like: Any = None) -> Floats:
        """The solution. `like` is any problem of this kind that `start` solved."""

    def newton_step(self, x: Floats) -> Callable[[Any], Floats]:
        """The change -H^-1 (g(x) - g_0(x)) in the solution x, for a nearby problem of this kind with gradient g."""


@dataclass
class Solver:
    """Runs a calibration's minimisations, and keeps each with its solution, by name."""

    starts: dict[str, Floats] = field(default_factory=dict)
    solved: dict[str, tuple[Minimisation, Floats]] = field(default_factory=dict)
    like: dict[str, Minimisation] = field(default_factory=dict)  # the problems that `starts` solved, until they change
    earlier_fit: EarlierFit | None = None  # around which the last round restated its quotes
    latest_fit: EarlierFit | None = None  # the last round's own, where there is no smile
    held: dict[str, object] = field(default_factory=dict)

    def solve(self, name: str, problem: Minimisation) -> Floats:
        x = problem.minimise(self.starts.get(name), self.like.pop(name, None))
        self.solved[name] = problem, x
        return x

    def hold(self, name: str, value: Value) -> Value:
        """A value that the fit barely depends on. The linearised solver gives this one back, so caches still serve."""
        self.held[name] = value
        return value

    def stage(self, name: str) -> "Solver":
        """This solver, keeping the problems of a fit that is run more than once under that run's own name."""
        return _NamedRun(parent=self, name=name)

    def once(self) -> "Solver":
        """This solver, giving back any solution that it already has, for problems that are the same in every round."""
        return _Once(parent=self)

    def warm(self) -> "Solver":
        """A solver that starts from this one's solutions, and holds any smile that it fitted."""
        starts = {name: x for name, (_, x) in self.solved.items()}
        like = {name: problem for name, (problem, _) in self.solved.items()}
        return Solver(starts, like=like, earlier_fit=self.earlier_fit, latest_fit=self.latest_fit)

    def linearised(self) -> "Solver":
        steps = {name: (x, problem.newton_step(x)) for name, (problem, x) in self.solved.items()}
        return _Linearised(steps=steps, held=self.held)


@dataclass(kw_only=True)
class _NamedRun(Solver):
    parent: Solver
    name: str

    def solve(self, name: str, problem: Minimisation) -> Floats:
        return self.parent.solve(f"{self.name}: {name}", problem)

    def hold(self, name: str, value: Value) -> Value:
        return self.parent.hold(f"{self.name}: {name}", value)


@dataclass(kw_only=True)
class _Once(Solver):
    parent: Solver

    def solve(self, name: str, problem: Minimisation) -> Floats:
        return self.parent.solved[name][1] if name in self.parent.solved else self.parent.solve(name, problem)

    def hold(self, name: str, value: Value) -> Value:
        return self.parent.hold(name, value)


@dataclass
class _Linearised(Solver):
    """A solver that gives x - H^-1 (g(x) - g_0(x)), where x solved the old problem of gradient g_0 and Hessian H."""

    steps: dict[str, tuple[Floats, Callable[[Any], Floats]]] = field(default_factory=dict)

    def solve(self, name: str, problem: Minimisation) -> Floats:
        x, change = self.steps[name]
        return x + change(problem)

    def hold(self, name: str, value: Value) -> Value:
        return cast(Value, self.held[name])


@dataclass(eq=False)
class LeastSquares:
    """A least-squares problem in a few parameters of about unit size, inside a box."""

    residuals: Callable[[Floats], Floats]
    start: Floats
    lower: Floats
    upper: Floats
    has_settled: bool = True  # False once `minimise` has run out of steps

    def warnings(self) -> list[Message]:
        message = (
            f"a fit had not settled after {MOST_EVALUATIONS} steps, so the quotes barely fix some of its parameters; "
            "consider giving them"
        )
        return [] if self.has_settled else [Message("fit-not-settled", message)]

    def at_bound(self, x: Floats) -> Bools:
        return np.asarray((x <= self.lower) | (x >= self.upper))

    def minimise(self, start: Floats | None, like: Any = None) -> Floats:
        from scipy.optimize import least_squares

        first = self.start if start is None or len(start) != len(self.start) else start
        size = max(float(np.linalg.norm(self.residuals(self.start))), 1e-12)
        solution = least_squares(
            lambda x: self.residuals(x) / size,
            np.clip(first, self.lower, self.upper),
            bounds=(self.lower, self.upper),
            ftol=1e-13,
            xtol=1e-10,
            gtol=1e-11,
            max_nfev=MOST_EVALUATIONS,
        )
        self.has_settled = bool(solution.success)
        x = np.where(solution.x > self.upper - 1e-6, self.upper, solution.x)
        return np.where(solution.x < self.lower + 1e-6, self.lower, x)

    def _steps(self, x: Floats) -> Floats:
        """A row for each parameter that is free to move."""
        room = np.minimum(x - self.lower, self.upper - x)
        return np.diag(np.minimum(1e-4, room / 3))[~self.at_bound(x)]

    def gradient(self, x: Floats, steps: Floats | None = None) -> Floats:
        steps = self._steps(x) if steps is None else steps
        residuals = self.residuals(x)
        return np.array([(self.residuals(x + h) - self.residuals(x - h)) @ residuals / (2 * h.sum()) for h in steps])

    def newton_step(self, x: Floats) -> Callable[["LeastSquares"], Floats]:
        inverse = self.inverse_hessian(x)
        gradient = self.gradient(x)
        return lambda moved: -inverse(moved.gradient(x) - gradient)

    def inverse_hessian(self, x: Floats) -> Callable[[Floats], Floats]:
        steps = self._steps(x)
        free = np.eye(len(x))[:, ~self.at_bound(x)]
        if not len(steps):
            return lambda _: np.zeros(len(x))
        rows = np.array([(self.gradient(x + h, steps) - self.gradient(x - h, steps)) / (2 * h.sum()) for h in steps])
        inverse = free @ np.linalg.pinv((rows + rows.T) / 2, rcond=1e-9)
        return lambda gradient: inverse @ gradient
