"""How the global fit's solution moves when only vol quotes do, which is most of the calibration's Jacobian.

The swaptions' elasticities then stay, and the gradient of the objective changes through the targets, the abcd reference
and the barrier's level alone. So one Newton step for each of those serves every quote:

    dx = H^-1 (J W d(target vols) - sum over the reference's parameters and the level of dg/dp dp).
"""

import threading
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.targets import CalibrationTargets
from lmmcli.model.volatility import Abcd

if TYPE_CHECKING:
    from lmmcli.calibration.global_fit import GlobalProblem

_STEP = 1e-7
"""In each of the reference's parameters, and as a share of the level."""

_QUOTES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class QuoteResponse:
    """Of one solved problem. Nothing is worked out until it is first needed."""

    problem: "GlobalProblem"
    x: Floats
    inverse_hessian: Callable[[Floats], Floats]
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def change(self, moved: "GlobalProblem") -> Floats | None:
        """In the solution; None if more than the quotes' vols has moved."""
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
        """[quote, cell]"""
        rows = self.problem.vol_slopes(self.x)
        rows *= self.problem.quote_weights()[:, None]
        for first in range(0, len(rows), _QUOTES_AT_ONCE):
            quotes = slice(first, first + _QUOTES_AT_ONCE)
            rows[quotes] = self.inverse_hessian(np.ascontiguousarray(rows[quotes].T)).T
        return rows

    @cached_property
    def _by_parameter(self) -> Floats:
        """[a, b, c, d and the level; cell]"""
        problem = self.problem
        targets = problem.targets
        reference = np.array(astuple(problem.reference))
        moved = [replace(problem, reference=Abcd(*(reference + step).tolist())) for step in _STEP * np.eye(4)]
        moved.append(replace(problem, targets=replace(targets, deviations=targets.deviations * (1 + _STEP))))
        steps = _STEP * np.array([1.0, 1.0, 1.0, 1.0, targets.level])
        gradient = problem.regularity(self.x)[1]
        slopes = np.array([other.regularity(self.x)[1] - gradient for other in moved]).T / steps
        return -self.inverse_hessian(slopes).T


def _parameters(problem: "GlobalProblem") -> Floats:
    return np.array([*astuple(problem.reference), problem.targets.level])


def _same_options(one: CalibrationTargets, other: CalibrationTargets) -> bool:
    pairs = (
        (one.weights, other.weights),
        (one.root_times, other.root_times),
        (one.elasticities.loads, other.elasticities.loads),
        (one.elasticities.spans, other.elasticities.spans),
    )
    return all(np.array_equal(*pair) for pair in pairs)
