"""Newton's method for positive unknowns, where a Hessian costs as much as ten gradients.

So after each full step it *coasts*: it keeps the Hessian, and corrects it by how the gradient has changed since (BFGS).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats

Inverse = Callable[[Floats], Floats]
"""A Hessian's inverse, times a vector."""

_SHRINKING = 0.6
_LEEWAY = 3.0
"""Coasting goes on while steps shrink by that factor, on average. One may be this many times as long as it should."""

_ROUNDING = 1 + 1e-13


class _Point(NamedTuple):
    x: Floats
    value: float
    gradient: Floats


class _Secant(NamedTuple):
    step: Floats
    change: Floats  # of the gradient


@dataclass(frozen=True)
class Newton:
    value_and_gradient: Callable[[Floats], tuple[float, Floats]]
    inverse_hessian: Callable[[Floats, bool], Inverse]  # if the flag is set, of an approximation that is convex
    tolerance: float  # of a step, in each unknown

    def _at(self, x: Floats) -> _Point:
        return _Point(x, *self.value_and_gradient(x))

    def descend(self, x: Floats, hessians: int, near: bool = False) -> tuple[Floats, bool]:
        """Where damped steps end, and whether they converged. The exact Hessian is tried only `near` the minimum."""
        point = self._at(x)
        for _ in range(hessians):
            for convex in (False, True) if near else (True,):
                inverse = self.inverse_hessian(point.x, convex)
                step = -inverse(point.gradient)
                if np.abs(step).max() < self.tolerance:
                    return point.x + step, True
                if step @ point.gradient >= 0 and not convex:
                    continue
                size, trial = self._damped(point, step)
                if convex or size > 0.2:
                    break
            near = size == 1.0
            if near and (end := self._coast(trial, inverse, longest=np.abs(step).max(), before=point)) is not None:
                return end, True
            point = trial
        return point.x, False

    def coast(self, x: Floats, inverse: Inverse, longest: float) -> Floats | None:
        """The minimum, if the Hessian of a like problem is enough to find it."""
        return self._coast(self._at(x), inverse, longest)

    def _damped(self, point: _Point, step: Floats) -> tuple[float, _Point]:
        """The share of a step that lowers the value and keeps the unknowns well above zero, and where that leads."""
        size = min(1.0, 0.7 / max(float(np.max(-step / point.x)), 1e-300))
        while (trial := self._at(point.x + size * step)).value > point.value * _ROUNDING and size > 1e-9:
            size /= 2
        return size, trial

    def _coast(self, point: _Point, inverse: Inverse, longest: float, before: _Point | None = None) -> Floats | None:
        """The minimum, if steps shrink quickly to it. If not they are given up, as they may have made for a saddle."""
        secants: list[_Secant] = []
        while True:
            if before:
                moved, change = point.x - before.x, point.gradient - before.gradient
                secants += [_Secant(moved, change)] if moved @ change > 0 else []  # or the inverse would not be convex
            step = -_corrected(inverse, secants, point.gradient)
            length = np.abs(step).max()
            if length < self.tolerance:
                return point.x + step
            if not (length <= longest and np.all(point.x + step > 0)):
                return None
            if not (trial := self._at(point.x + step)).value <= point.value * _ROUNDING:
                return None
            longest = _SHRINKING * min(longest, _LEEWAY * length)
            before, point = point, trial


def _corrected(inverse: Inverse, secants: list[_Secant], gradient: Floats) -> Floats:
    """The BFGS inverse times a gradient. With (s, y) the last secant, and H the inverse from those before, that is

    (1 - s y' / s.y) H (1 - y s' / s.y) + s s' / s.y.
    """
    if not secants:
        return inverse(gradient)
    s, y = secants[-1]
    along = s @ gradient / (s @ y)
    earlier = _corrected(inverse, secants[:-1], gradient - along * y)
    return np.asarray(earlier + (along - y @ earlier / (s @ y)) * s)
