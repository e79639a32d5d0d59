"""NumPy functions written in terms of those in `rules.py`, so that they need no derivative of their own."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

Axes = int | tuple[int, ...] | None


def _slices(array: Any, axis: int) -> list[Any]:
    return list(array if axis == 0 else np.moveaxis(array, axis, 0))


def _reduce(operation: np.ufunc, array: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    axes = range(array.ndim) if axis is None else normalize_axis_tuple(axis, array.ndim)
    for reduced_axis in sorted(axes, reverse=True):
        array = reduce(operation, _slices(array, reduced_axis))
    return np.expand_dims(array, tuple(axes)) if keepdims else array


def _accumulate(operation: np.ufunc, array: Any, axis: int | None = None) -> Any:
    if axis is None:
        return _accumulate(operation, np.ravel(array), 0)
    return np.stack(list(accumulate(_slices(array, axis), operation)), axis)


def _mean(array: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    total = np.sum(array, axis, keepdims=keepdims)
    return total / (array.size / max(total.size, 1))


def _average(array: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(array, axis)
    if axis is not None and np.ndim(weights) < np.ndim(array):
        weights = np.moveaxis(np.reshape(weights, (-1, *[1] * (np.ndim(array) - 1))), 0, axis)
    return np.sum(array * weights, axis) / np.sum(weights, axis)


def _clip(array: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, operation in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        if limit is not None:
            array = operation(array, limit)
    return array


def _diff(array: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    one_slice = list(np.shape(array))
    one_slice[axis] = 1
    parts = [part for part in (prepend, array, append) if part is not None]
    array = np.concatenate([part if np.ndim(part) else np.broadcast_to(part, one_slice) for part in parts], axis)
    leading = (slice(None),) * (axis % array.ndim)
    for _ in range(n):
        array = array[(*leading, slice(1, None))] - array[(*leading, slice(None, -1))]
    return array


def _sort(array: Any, axis: int = -1) -> Any:
    return np.take_along_axis(array, np.argsort(array.value, axis), axis)


def _append(array: Any, values: Any, axis: int | None = None) -> Any:
    if axis is None:
        return np.concatenate([np.ravel(array), np.ravel(values)])
    return np.concatenate([array, values], axis)


def _vstack(arrays: Sequence[Any]) -> Any:
    return np.concatenate([np.atleast_2d(array) for array in arrays])


def _full_like(array: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.zeros_like(array, dtype) + fill_value


def _dot(left: Any, right: Any) -> Any:
    return left * right if np.ndim(left) == 0 or np.ndim(right) == 0 else left @ right


COMPOSITES: dict[Any, Callable[..., Any]] = {
    np.max: partial(_reduce, np.maximum),
    np.amax: partial(_reduce, np.maximum),
    np.min: partial(_reduce, np.minimum),
    np.amin: partial(_reduce, np.minimum),
    np.prod: partial(_reduce, np.multiply),
    np.cumprod: partial(_accumulate, np.multiply),
    np.mean: _mean,
    np.average: _average,
    np.clip: _clip,
    np.diff: _diff,
    np.sort: _sort,
    np.append: _append,
    np.vstack: _vstack,
    np.full_like: _full_like,
    np.dot: _dot,
}

_ASSOCIATIVE = (np.add, np.multiply, np.maximum, np.minimum)

UFUNC_METHODS: dict[tuple[Any, str], Callable[..., Any]] = {
    **{(operation, "reduce"): partial(_reduce, operation) for operation in _ASSOCIATIVE},
    **{(operation, "accumulate"): partial(_accumulate, operation) for operation in _ASSOCIATIVE},
}
"""These give such as np.maximum.accumulate, the running maximum of a lookback."""
