"""Reverse-mode derivatives of a payoff written in plain NumPy (docs/mathematics.md#the-adjoint).

A `Taped` stands in for an array. Each operation on it adds a `Node` to the tape, and `propagate` walks the tape
backwards. Throughout, an array's `bar` is the derivative of the final result by that array, and has its shape.

Whatever would turn a rate into a truth value or a plain number is refused. So a jump cannot silently get a
derivative of zero: it must go through `view.indicator`, which smooths it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.risk.tape import rules as tape_rules
from lmmcli.risk.tape.composites import COMPOSITES, UFUNC_METHODS


class NotDifferentiable(Invalid):
    """A payoff has a price, but did something that Greeks cannot follow."""

    def __init__(self, what: str) -> None:
        super().__init__(f"no Greeks: this deal's payoff {what}", code="not-supported")


def _refuse_jump(name: str) -> NoReturn:
    raise NotDifferentiable(
        f"uses {name} on a simulated rate, and a jump there would get a derivative of zero; multiply by "
        "view.indicator(rate - barrier) for a jump, or use np.maximum, np.minimum or np.clip for a kink"
    )


def _refuse_unknown(name: str) -> NoReturn:
    raise NotDifferentiable(
        f"uses {name}, whose derivative is not known; write it with other functions, or add it to risk/tape/rules.py"
    )


class Node:
    """One array's place on the tape."""

    def __init__(self, shape: tuple[int, ...], pass_back: Callable[[Floats], None] | None) -> None:
        self.shape = shape
        self.pass_back = pass_back  # hands this node's bar on to the nodes that it was made from
        self.bar: Floats | None = None
        self._owns_bar = False  # the first bar received is kept as it is, and may be another node's too

    def receive(self, bar: Floats) -> None:
        """Add to the bar, summed over any axes along which this array was broadcast."""
        bar = tape_rules.unbroadcast(bar, self.shape)
        if self.bar is None:
            self.bar = bar if bar.shape == self.shape else np.broadcast_to(bar, self.shape)
        else:
            self.bar = np.asarray(self.bar + bar)

    def receive_at(self, index: Any, bar: Floats) -> None:
        if self.bar is None or not self._owns_bar:
            self.bar = np.zeros(self.shape) if self.bar is None else np.array(self.bar, dtype=float)
            self._owns_bar = True
        if tape_rules.may_repeat(index):
            np.add.at(self.bar, index, bar)
        else:
            self.bar[index] += bar


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


class Taped(NDArrayOperatorsMixin):
    """An array that remembers how it was made. Unlike NumPy's, a slice of it is a copy."""

    def __init__(self, value: Floats, tape: list[Node], pass_back: Callable[[Floats], None] | None = None) -> None:
        self.value = value
        self.tape = tape
        self.node = Node(np.shape(value), pass_back)
        tape.append(self.node)

    @property
    def bar(self) -> Floats | None:
        """The derivative by this array after `propagate`; None where the result does not depend on this array."""
        return self.node.bar

    def propagate(self, bar: Floats) -> None:
        """Give every input of this array the derivative of sum(bar * this) by it, and empty the tape."""
        self.node.receive(bar)
        while self.tape:
            node = self.tape.pop()
            if node.pass_back and node.bar is not None:
                node.pass_back(node.bar)

    # NumPy's functions

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override, unused-ignore]
        name = function.__name__
        if function in tape_rules.JUMPS:
            _refuse_jump(f"a comparison or a step ({name})")
        if (function, method) in UFUNC_METHODS:
            return UFUNC_METHODS[function, method](*inputs, **{"axis": 0, **options})
        if method != "__call__":
            _refuse_unknown(f"{name}.{method}")
        (target,) = options.pop("out", (None,))
        if function not in tape_rules.UFUNCS or options:
            _refuse_unknown(_call_name(name, options))
        result = self._record(function, tape_rules.UFUNCS[function], inputs, {})
        return target._become(result) if isinstance(target, Taped) else result

    def __array_function__(self, function: Any, types: Any, arguments: Sequence[Any], options: Any) -> Any:
        name = f"np.{function.__name__}"
        if function in tape_rules.JUMPS:
            _refuse_jump(name)
        if function is np.where and isinstance(arguments[0], Taped):
            _refuse_jump("the condition of np.where")
        if function in (np.shape, np.ndim, np.size):
            return function(self.value, *arguments[1:], **options)
        if function in (np.zeros_like, np.ones_like, np.empty_like):
            return self._filled_like(function, *arguments[1:], **options)
        if function in (np.stack, np.concatenate):
            return self._join(function, *arguments, **options)
        if function in COMPOSITES:
            return COMPOSITES[function](*arguments, **options)
        if function not in tape_rules.FUNCTIONS:
            _refuse_unknown(name)
        return self._record(function, tape_rules.FUNCTIONS[function], arguments, options)

    def _record(
        self, function: Any, rules: Sequence[tape_rules.Rule | None], arguments: Sequence[Any], options: dict[str, Any]
    ) -> "Taped":
        """Call a function that has a rule for each argument that may be taped."""
        taped = {place: argument.node for place, argument in enumerate(arguments) if isinstance(argument, Taped)}
        if any(place >= len(rules) or rules[place] is None for place in taped) or not taped:
            _refuse_unknown(f"np.{function.__name__} with a simulated rate in that argument")
        result = function(*map(plain, arguments), **options)
        values = [_kept(argument) for argument in arguments]

        def pass_back(bar: Floats) -> None:
            for place, node in taped.items():
                rule = rules[place]
                assert rule is not None
                node.receive(rule(bar, result, *values, **options))

        return Taped(result, self.tape, pass_back)

    def _join(self, function: Any, arrays: Sequence[Any], axis: int = 0) -> "Taped":
        values = [plain(array) for array in arrays]
        nodes = [array.node if isinstance(array, Taped) else None for array in arrays]

        def pass_back(bar: Floats) -> None:
            if function is np.stack:
                pieces = list(np.moveaxis(bar, axis, 0))
            else:
                pieces = np.split(bar, np.cumsum([np.shape(value)[axis] for value in values])[:-1], axis)
            for node, piece in zip(nodes, pieces, strict=True):
                if node:
                    node.receive(piece)

        return Taped(function(values, axis), self.tape, pass_back)

    def _filled_like(self, function: Any, *arguments: Any, **options: Any) -> Any:
        """A new array is taped, so that rates can be written into it; but an array of flags or counts is plain."""
        filled = (np.ones_like if function is np.ones_like else np.zeros_like)(self.value, *arguments, **options)
        return Taped(filled, self.tape) if filled.dtype == self.dtype else filled

    # Indexing

    def __getitem__(self, index: Any) -> "Taped":
        return Taped(self.value[index], self.tape, partial(self.node.receive_at, _kept(index)))

    def __setitem__(self, index: Any, new: Any) -> None:
        old_node = self.node
        new_node = new.node if isinstance(new, Taped) else None
        value = self.value.copy()
        value[index] = plain(new)

        def pass_back(bar: Floats) -> None:
            if new_node:
                new_node.receive(bar[index])
            untouched = bar.copy()
            untouched[index] = 0.0
            old_node.receive(untouched)

        self._become(Taped(value, self.tape, pass_back))

    def _become(self, other: "Taped") -> "Taped":
        """A write in place. What was made from the old value keeps the old node."""
        self.value = other.value
        self.node = other.node
        return self

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Taped"]:
        return (self[row] for row in range(len(self)))

    # An array's attributes and methods

    @property
    def shape(self) -> tuple[int, ...]:
        return self.node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.value.size

    @property
    def dtype(self) -> np.dtype[np.float64]:
        return self.value.dtype

    @property
    def T(self) -> Any:
        return self.transpose()

    sum = _as_method(np.sum)
    mean = _as_method(np.mean)
    prod = _as_method(np.prod)
    max = _as_method(np.max)
    min = _as_method(np.min)
    cumsum = _as_method(np.cumsum)
    cumprod = _as_method(np.cumprod)
    clip = _as_method(COMPOSITES[np.clip])
    dot = _as_method(np.dot)
    copy = _as_method(np.copy)
    ravel = flatten = _as_method(np.ravel)
    squeeze = _as_method(np.squeeze)
    swapaxes = _as_method(np.swapaxes)
    repeat = _as_method(np.repeat)
    take = _as_method(np.take)

    def reshape(self: Any, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def transpose(self: Any, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) != self.dtype:
            _refuse_jump(f"astype({np.dtype(dtype)})")
        return self.copy()

    # What is refused

    def __bool__(self) -> NoReturn:
        _refuse_jump("`if`, `and` or `or`")

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotDifferentiable(
            "turns a simulated rate into a plain array or number, which loses its derivative; leave out np.asarray "
            "and float, join rows with np.stack, and make an array that is to be filled with np.zeros_like"
        )

    __float__ = __int__ = __array__

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        _refuse_unknown(f"the array's .{name}")


def plain(array: Any) -> Any:
    """An array's numbers, without any tape."""
    return array.value if isinstance(array, Taped) else array


def _kept(argument: Any) -> Any:
    """An argument as the way back needs it. The payoff may write into a plain array after this use of it."""
    return argument.copy(order="K") if isinstance(argument, np.ndarray) else plain(argument)


def _call_name(name: str, options: dict[str, Any]) -> str:
    return f"{name} with {', '.join(options)}" if options else name
