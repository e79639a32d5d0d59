"""Payoffs are plain NumPy, and run unchanged on arrays that stay on the card."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lmmcli.errors import Invalid
from lmmcli.market.observables import Observable
from lmmcli.pricing.gpu.card import Card, CardArray
from lmmcli.pricing.simulated_paths import SimulatedPaths

AS_IN_CUPY = frozenset(
    [
        *("concatenate", "stack", "vstack", "where"),
        *("empty", "zeros", "zeros_like", "ones_like", "asarray", "ascontiguousarray"),
    ]
)
"""The functions that are handed to CuPy, besides ufuncs. None adds up, so none has an order of its own."""


def _refuse(what: str) -> NoReturn:
    raise Invalid(f"this deal's payoff {what}, which the GPU lacks; leave out --device gpu", code="not-supported")


def _as_method(name: str) -> Callable[..., Any]:
    def method(self: "OnCard", *arguments: Any, **options: Any) -> Any:
        return OnCard(self.card, getattr(self.array, name)(*arguments, **options))

    return method


class OnCard(NDArrayOperatorsMixin):
    """An array on the card that takes NumPy's arrays as operands, which CuPy's own refuses."""

    def __init__(self, card: Card, array: CardArray) -> None:
        self.card = card
        self.array = array

    def _sent(self, argument: Any) -> Any:
        """An argument as CuPy takes it."""
        if isinstance(argument, list | tuple):
            return type(argument)(map(self._sent, argument))
        if isinstance(argument, float):  # which may be an enum, such as a side
            return np.float64(argument)
        return on_card(self.card, argument) if isinstance(argument, OnCard | np.ndarray) else argument

    def _called(self, name: str, arguments: Sequence[Any], options: dict[str, Any]) -> "OnCard":
        sent = {key: self._sent(value) for key, value in options.items()}
        return OnCard(self.card, getattr(self.card.cupy, name)(*map(self._sent, arguments), **sent))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override, unused-ignore]
        name = function.__name__
        if function is np.matmul and isinstance(inputs[0], np.ndarray) and inputs[0].ndim == self.ndim == 2:
            return OnCard(self.card, self.card.mixed(inputs[0], self.array))
        if method == "accumulate" and not options.get("axis"):
            return np.stack(list(accumulate(self, function))) if len(self) else self
        if method != "__call__" or function is np.matmul or not hasattr(self.card.cupy, name):
            _refuse(f"uses np.{name}.{method}".removesuffix(".__call__"))
        if "out" in options:
            (options["out"],) = options["out"]
            if not isinstance(options["out"], OnCard):
                _refuse("writes a simulated rate into a plain array")
        return self._called(name, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Sequence[Any], options: Any) -> Any:
        if function is np.cumsum and options == {"axis": 0}:
            return np.add.accumulate(self)
        if function is np.tensordot and options == {"axes": 1} and np.ndim(arguments[0]) == 1:
            return (arguments[0][None] @ self.reshape(len(self), -1)).reshape(self.shape[1:])
        if function is np.broadcast_arrays:
            arrays = self.card.cupy.broadcast_arrays(*(on_card(self.card, each) for each in arguments))
            return [OnCard(self.card, array) for array in arrays]
        if function.__name__ not in AS_IN_CUPY:
            _refuse(f"uses np.{function.__name__}")
        return self._called(function.__name__, arguments, options)

    def __getitem__(self, index: Any) -> "OnCard":
        return OnCard(self.card, self.array[self._sent(index)])

    def __setitem__(self, index: Any, new: Any) -> None:
        self.array[self._sent(index)] = self._sent(new)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator["OnCard"]:
        return (self[row] for row in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.array)

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        _refuse("turns simulated rates into a plain array")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    any = _as_method("any")
    astype = _as_method("astype")
    copy = _as_method("copy")
    min = _as_method("min")
    reshape = _as_method("reshape")
    transpose = _as_method("transpose")


def on_card(card: Card, values: Any) -> CardArray:
    """What a payoff gave, as CuPy's array. Rows that are the same on every path may not have been on the card."""
    return values.array if isinstance(values, OnCard) else card.up(values)


@dataclass(frozen=True, eq=False)
class PathsOnCard(SimulatedPaths):
    """One deal's view of `values` that are `OnCard`."""

    @staticmethod
    def of(card: Card, values: CardArray, where: dict[Observable, slice]) -> "PathsOnCard":
        wrapped: Any = OnCard(card, values)
        return PathsOnCard(wrapped, where)

    def indicator(self, rate: Any) -> Any:
        return np.greater(rate, 0.0).astype(float)
