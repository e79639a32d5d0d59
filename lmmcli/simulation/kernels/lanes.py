"""Arithmetic on WIDTH paths at once, held in the CPU's vector registers.

    for paths in spans(TILE):
        work[TOTAL, paths] += weight * state[row, paths]

In a kernel, an array whose last index is one of the `spans` gives `Lanes`. They take + - * /, `abs` and `max`, and
`!=` gives ones and zeros. They keep their precision on meeting a plain number, and take an array's when assigned to it.
An array that has rows must have TILE columns. For another length, take the row first: `terms[row][paths]`.

The compiler vectorises only an innermost loop, and only as wide as its widest type. With lanes the loop over paths
can be an outer one, so that a running sum stays in registers, and singles and doubles can share a loop.
"""

import operator
from collections.abc import Callable, Sequence
from inspect import isclass, isfunction
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from lmmcli.simulation.blocks import TILE

WIDTH = 32 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()) else 16
"""Two registers of singles, whose work overlaps. With more, the registers run out."""

Lanes = Any
"""A single or a double for each of WIDTH paths."""

Span = Any
"""The index of WIDTH paths."""

_INT32 = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _SpanType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Span")


_SPAN = _SpanType()


class _SpansType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Spans", _SPAN)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


@register_model(_SpanType)
class _SpanModel(models.PrimitiveModel):  # type: ignore[misc]
    """Its first column."""

    def __init__(self, manager: Any, kind: _SpanType) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


@register_model(_SpansType)
class _SpansModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _SpansType) -> None:
        super().__init__(manager, kind, [("next", types.EphemeralPointer(types.intp)), ("stop", types.intp)])


def _pick(builder: Any, vector: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(places)), list(places)))


def _convert(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Lanes of this dtype, from other lanes or from one number for all."""
    vector = context.get_value_type(_LanesType(dtype))
    if not isinstance(kind, _LanesType):
        first = builder.insert_element(vector(ir.Undefined), context.cast(builder, value, kind, dtype), _INT32(0))
        return _pick(builder, first, [0] * WIDTH)
    if kind.dtype == dtype:
        return value
    return builder.fptrunc(value, vector) if dtype == types.float32 else builder.fpext(value, vector)


def _declare(function: Any, signature_of: Callable[..., Any]) -> None:
    """Tell Numba the signature of a call, which is None where the call has no lanes."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _: Any) -> Any:
            return signature_of(*arguments)

    infer_global(function)(Template)


# Arithmetic


def _arithmetic(*kinds: Any) -> Any:
    """Singles and doubles do not mix."""
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return lanes.pop()(*kinds) if len(lanes) == 1 and all(isinstance(kind, _LanesType) for kind in lanes) else None


def _define(function: Any, instruction: Callable[..., Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = signature.return_type.dtype
        pairs = zip(values, signature.args, strict=True)
        return instruction(builder, *(_convert(context, builder, value, kind, dtype) for value, kind in pairs))

    _declare(function, _arithmetic)
    for kinds in ([_LanesType], [_LanesType, _LanesType], [_LanesType, types.Number], [types.Number, _LanesType]):
        lower_builtin(function, *kinds)(emit)


def _greater(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _differs(builder: Any, one: Any, other: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered("!=", one, other), one.type)


def _absolute(builder: Any, x: Any) -> Any:
    name = f"llvm.fabs.v{WIDTH}{x.type.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(x.type, [x.type]), name), [x])


_OPERATORS: tuple[tuple[Sequence[Any], Callable[..., Any]], ...] = (
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    ((operator.ne,), _differs),
    ((max,), _greater),
    ((abs,), _absolute),
)
for _functions, _instruction in _OPERATORS:
    for _function in _functions:
        _define(_function, _instruction)


# Arrays


def _lanes_of(array: Any, index: Any) -> Any:
    indexes = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    if indexes[-1:] != (_SPAN,) or not isinstance(array, types.Array):
        return None
    return _LanesType(array.dtype) if array.layout == "C" and array.ndim == len(indexes) else None


def _index_type(dimensions: int) -> Any:
    return _SPAN if dimensions == 1 else types.Tuple([types.intp] * (dimensions - 1) + [_SPAN])


def _reading(array: Any, index: Any) -> Any:
    lanes = _lanes_of(array, index)
    return None if lanes is None else lanes(array, _index_type(array.ndim))


def _writing(array: Any, index: Any, value: Any) -> Any:
    return None if _lanes_of(array, index) is None else types.none(array, _index_type(array.ndim), value)


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    """Indexes are not checked, and do not count from the end."""
    indexes = [values[1]] if array.ndim == 1 else cgutils.unpack_tuple(builder, values[1])
    fields = context.make_array(array)(context, builder, values[0])
    shape = [*cgutils.unpack_tuple(builder, fields.shape)[:-1], cgutils.intp_t(TILE)]
    place = indexes[0]
    for length, index in zip(shape[1:], indexes[1:], strict=True):
        place = builder.add(builder.mul(place, length), index)
    pointer = builder.gep(fields.data, [place], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(_LanesType(array.dtype)).as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], values), align=4)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, _, kind = signature.args
    lanes = _convert(context, builder, values[2], kind, array.dtype)
    builder.store(lanes, _address(context, builder, array, values), align=4)
    return context.get_dummy_value()


_declare(operator.getitem, _reading)
_declare(operator.setitem, _writing)
for _dimensions in (1, 2, 3):
    lower_builtin(operator.getitem, types.Array, _index_type(_dimensions))(_load)
    lower_builtin(operator.setitem, types.Array, _index_type(_dimensions), types.Any)(_store)


# What kernels call by name


@intrinsic  # type: ignore[untyped-decorator]
def spans(_: Any, columns: Any) -> Any:
    """Indexes for WIDTH columns at a time. Their number must be a multiple of 32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        iterator = context.make_helper(builder, signature.return_type)
        iterator.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        iterator.stop = values[0]
        return iterator._getvalue()

    return _SpansType()(types.intp), emit


def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    iterator = context.make_helper(builder, signature.args[0], values[0])
    first = builder.load(iterator.next)
    result.set_valid(builder.icmp_signed("<", first, iterator.stop))
    result.yield_(first)
    builder.store(builder.add(first, first.type(WIDTH)), iterator.next)


lower_builtin("iternext", _SpansType)(iternext_impl(RefType.UNTRACKED)(_next_span))


def _converter(dtype: Any) -> Callable[..., Any]:
    """Of a call's last argument."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _convert(context, builder, values[-1], signature.args[-1], dtype)

    return emit


@intrinsic  # type: ignore[untyped-decorator]
def singles(_: Any, x: Any) -> Any:
    """Lanes or a number, as lanes in single precision."""
    return _LanesType(types.float32)(x), _converter(types.float32)


@intrinsic  # type: ignore[untyped-decorator]
def doubles(_: Any, x: Any) -> Any:
    return _LanesType(types.float64)(x), _converter(types.float64)


@intrinsic  # type: ignore[untyped-decorator]
def like(_: Any, array: Any, x: Any) -> Any:
    """Lanes or a number, as lanes in the precision of this array."""
    return _LanesType(array.dtype)(array, x), _converter(array.dtype)


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while half := rest.type.count // 2:
            rest = builder.fadd(_pick(builder, rest, range(half)), _pick(builder, rest, range(half, 2 * half)))
        return builder.extract_element(rest, _INT32(0))

    return x.dtype(x), emit


@intrinsic  # type: ignore[untyped-decorator]
def any_above(_: Any, x: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_above = builder.fcmp_ordered(">", values[0], _convert(context, builder, values[1], limit, x.dtype))
        flags = builder.bitcast(is_above, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(x, limit), emit


@intrinsic  # type: ignore[untyped-decorator]
def fetch(_: Any, row: Any, paths: Any) -> Any:
    """Start to bring these paths of a row into the cache, so that a later use of them does not wait for memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.bitcast(_address(context, builder, row, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [first.type, _INT32, _INT32, _INT32])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [first.type], kind)
        to_read, far_cache, data = _INT32(0), _INT32(2), _INT32(1)
        for line in range(0, WIDTH * row.dtype.bitwidth // 8, 64):
            builder.call(prefetch, [builder.gep(first, [_INT32(line)]), to_read, far_cache, data])
        return context.get_dummy_value()

    return types.none(row, paths), emit


@intrinsic  # type: ignore[untyped-decorator]
def low_bits_as_exponent(_: Any, x: Any) -> Any:
    """The singles whose exponents are the low bits of these: powers of two."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.VectorType(_INT32, WIDTH)
        return builder.bitcast(builder.shl(builder.bitcast(values[0], bits), bits([23] * WIDTH)), values[0].type)

    return x(x), emit


_DEFINITIONS = [thing for thing in list(globals().values()) if isfunction(thing) or isclass(thing)]
COMPILED_IN = (WIDTH, _OPERATORS, *(thing for thing in _DEFINITIONS if thing.__module__ == __name__))
"""What every kernel's cache depends on, since an operator reaches this code without naming it."""
