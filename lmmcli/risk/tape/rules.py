"""The derivatives that the tape knows.

A rule is called as rule(bar, y, *arguments), on plain arrays, where y is the function's result and bar is the
derivative by y. It returns the derivative by one argument. A function has a rule for each argument that may be taped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmmcli.arrays import Floats

Rule = Callable[..., Any]


def unbroadcast(bar: Floats, shape: tuple[int, ...]) -> Floats:
    """Sum over the axes that broadcasting added to an array of this shape."""
    if bar.ndim > len(shape):
        bar = bar.sum(axis=tuple(range(bar.ndim - len(shape))))
    stretched = tuple(axis for axis in range(-bar.ndim, 0) if shape[axis] == 1 and bar.shape[axis] != 1)
    return bar.sum(axis=stretched, keepdims=True) if stretched else bar


def may_repeat(index: Any) -> bool:
    """Whether an index can pick one element twice, as only a list or an array of places can."""
    parts = index if isinstance(index, tuple) else (index,)
    return any(np.ndim(part) > 0 for part in parts)


def _power_by_base(bar: Floats, y: Floats, base: Floats, exponent: Any) -> Any:
    """A root's slope at zero counts as zero: a rate is there only because a floor holds it there."""
    vertical = (base == 0) & (np.asarray(exponent) < 1)
    return bar * ~vertical * exponent * np.where(vertical, 1.0, base) ** (np.asarray(exponent) - 1.0)


def _power_by_exponent(bar: Floats, y: Floats, base: Any, exponent: Floats) -> Any:
    return bar * y * np.log(np.where(np.asarray(base) == 0, 1.0, base))


def _product_by_left(bar: Floats, y: Floats, left: Floats, right: Any) -> Any:
    if np.ndim(right) == 1:
        return np.multiply.outer(bar, right)
    if left.ndim == 1:
        return (right @ bar[..., None])[..., 0]
    return bar @ np.swapaxes(right, -1, -2)


def _product_by_right(bar: Floats, y: Floats, left: Any, right: Floats) -> Any:
    if right.ndim == 1:
        return np.asarray(bar)[..., None] * left
    if np.ndim(left) == 1:
        return np.asarray(left)[:, None] * bar[..., None, :]
    return np.swapaxes(left, -1, -2) @ bar


UFUNCS: dict[Any, tuple[Rule, ...]] = {
    np.add: (lambda bar, y, a, b: bar, lambda bar, y, a, b: bar),
    np.subtract: (lambda bar, y, a, b: bar, lambda bar, y, a, b: -bar),
    np.multiply: (lambda bar, y, a, b: bar * b, lambda bar, y, a, b: bar * a),
    np.true_divide: (lambda bar, y, a, b: bar / b, lambda bar, y, a, b: -bar * y / b),
    np.maximum: (lambda bar, y, a, b: bar * (a > b), lambda bar, y, a, b: bar * (a <= b)),
    np.minimum: (lambda bar, y, a, b: bar * (a < b), lambda bar, y, a, b: bar * (a >= b)),
    np.logaddexp: (lambda bar, y, a, b: bar * np.exp(a - y), lambda bar, y, a, b: bar * np.exp(b - y)),
    np.power: (_power_by_base, _power_by_exponent),
    np.matmul: (_product_by_left, _product_by_right),
    np.negative: (lambda bar, y, a: -bar,),
    np.positive: (lambda bar, y, a: bar,),
    np.absolute: (lambda bar, y, a: bar * np.sign(a),),
    np.fabs: (lambda bar, y, a: bar * np.sign(a),),
    np.reciprocal: (lambda bar, y, a: -bar * y**2,),
    np.square: (lambda bar, y, a: 2 * bar * a,),
    np.sqrt: (lambda bar, y, a: _power_by_base(bar, y, a, 0.5),),
    np.exp: (lambda bar, y, a: bar * y,),
    np.expm1: (lambda bar, y, a: bar * (y + 1),),
    np.log: (lambda bar, y, a: bar / a,),
    np.log1p: (lambda bar, y, a: bar / (1 + a),),
    np.tanh: (lambda bar, y, a: bar * (1 - y**2),),
}


def _sum(bar: Floats, y: Floats, array: Floats, axis: Any = None, *, keepdims: bool = False) -> Floats:
    if axis is not None and not keepdims:
        bar = np.expand_dims(bar, axis)
    return np.broadcast_to(bar, array.shape)


def _cumsum(bar: Floats, y: Floats, array: Floats, axis: int | None = None) -> Floats:
    """Each element counts in its own sum and in every later one."""
    return np.flip(np.cumsum(np.flip(bar, axis), axis), axis).reshape(array.shape)


def _interp(bar: Floats, y: Floats, points: Floats, knots: Any, levels: Any) -> Floats:
    slopes = np.concatenate([[0.0], np.diff(levels) / np.diff(knots), [0.0]])
    return np.asarray(bar * slopes[np.searchsorted(knots, points, side="right")])


def _rearranging(function: Callable[..., Any]) -> tuple[Rule]:
    """The rule of a function that only moves elements about. Calling it on their places shows where each went."""

    def rule(bar: Floats, y: Floats, array: Floats, *arguments: Any, **options: Any) -> Any:
        places = function(np.arange(array.size).reshape(array.shape), *arguments, **options)
        return np.bincount(np.ravel(places), np.ravel(bar), array.size).reshape(array.shape)

    return (rule,)


_REARRANGING: tuple[Callable[..., Any], ...] = (
    *(np.copy, np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.broadcast_to),
    *(np.transpose, np.swapaxes, np.moveaxis, np.flip, np.flipud, np.roll),
    *(np.repeat, np.tile, np.take, np.take_along_axis, np.delete),
)

FUNCTIONS: dict[Any, tuple[Rule | None, ...]] = {
    np.sum: (_sum,),
    np.cumsum: (_cumsum,),
    np.interp: (_interp,),
    np.where: (
        None,  # the condition must not depend on the path
        lambda bar, y, condition, a, b: np.where(condition, bar, 0.0),
        lambda bar, y, condition, a, b: np.where(condition, 0.0, bar),
    ),
    **{function: _rearranging(function) for function in _REARRANGING},
}

JUMPS: set[Any] = {
    *(np.greater, np.greater_equal, np.less, np.less_equal, np.equal, np.not_equal, np.isclose),
    *(np.logical_and, np.logical_or, np.logical_not, np.any, np.all, np.count_nonzero, np.nonzero),
    *(np.sign, np.heaviside, np.floor, np.ceil, np.trunc, np.rint, np.round, np.floor_divide, np.remainder),
    *(np.argmax, np.argmin, np.argsort, np.digitize, np.searchsorted),
}
"""These functions are flat between their steps."""
