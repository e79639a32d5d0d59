"""A stand-in for CuPy, on which the GPU's own code runs with no card: its CUDA source is built by g++.

It has only what the product calls, with CuPy's signatures, and it refuses at least what CuPy refuses: NumPy's arrays as
operands, and turning into one unasked. It also refuses what CuPy would get wrong in silence, which is a kernel's
argument of the wrong type or with gaps. New memory is filled with junk, and counts against the pool's limit.
"""

import ctypes
import os
import re
import subprocess
import tempfile
import threading
import weakref
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

__version__ = "14.0.0"
NAME = "the host build"
FREE_BYTES = 2**30

_thread = threading.local()


class MemoryPool:
    def __init__(self):
        self.used = self.peak = self.refusals = 0
        self.limit = None

    def set_limit(self, size=None, fraction=None):
        self.limit = size

    def malloc(self, array):
        if self.used + array.nbytes > self.limit:
            self.refusals += 1
            raise MemoryError
        self.used += array.nbytes
        self.peak = max(self.peak, self.used)
        weakref.finalize(array, self._free, array.nbytes)

    def _free(self, size):
        self.used -= size

    def free_all_blocks(self):
        pass


@contextmanager
def using_allocator(allocator=None):
    before, _thread.allocator = getattr(_thread, "allocator", None), allocator
    try:
        yield
    finally:
        _thread.allocator = before


def _made(result, *operands):
    """A result as a device array. Any memory that it does not share with an operand comes from the pool."""
    result = np.asarray(result)
    assert result.dtype.kind in "biuf", f"CuPy has no arrays of {result.dtype}"
    owner = _owner(result)
    if not any(owner is _owner(each) for each in operands if isinstance(each, np.ndarray)):
        assert getattr(_thread, "allocator", None), "memory is taken outside `Card.working`"
        _thread.allocator(owner)
    return ndarray(result)


def _owner(array):
    return _owner(array.base) if isinstance(array.base, np.ndarray) else array


def _array(operand):
    if not isinstance(operand, ndarray):
        raise TypeError(f"Unsupported type {type(operand)}")
    return operand._values


def _operand(operand):
    is_scalar = type(operand) in (bool, int, float) or isinstance(operand, np.generic)
    return operand if is_scalar else _array(operand)


def _index(index):
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(part if part is None or part is ... or isinstance(part, slice) else _operand(part) for part in parts)


def _ufunc(function):
    def call(*operands, out=None):
        operands = [_operand(each) for each in operands]
        assert len(operands) == function.nin and any(isinstance(each, np.ndarray) for each in operands)
        if out is None:
            return _made(function(*operands, order="C"))
        function(*operands, out=_array(out))
        return out

    return call


_UFUNCS = """add subtract multiply divide negative absolute maximum minimum log tanh arcsinh isnan
    equal greater greater_equal less less_equal bitwise_and bitwise_or"""
globals().update({name: _ufunc(getattr(np, name)) for name in _UFUNCS.split()})


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        self._values = values
        self.shape, self.dtype, self.nbytes = values.shape, values.dtype, values.nbytes

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self._values)

    def __getitem__(self, index):
        return _made(self._values[_index(index)], self._values)

    def __setitem__(self, index, value):
        self._values[_index(index)] = _operand(value)

    __sub__, __mul__, __truediv__, __lt__ = map(_ufunc, (np.subtract, np.multiply, np.divide, np.less))

    def get(self):
        return self._values.copy()

    def any(self, axis=None):
        return _made(self._values.any(axis))

    def min(self, axis=None):
        return _made(self._values.min(axis))

    def astype(self, dtype):
        return _made(self._values.astype(dtype))

    def copy(self):
        return _made(self._values.copy())

    def take(self, indices, axis=None):
        return _made(self._values.take(_array(indices), axis))

    def reshape(self, *shape):
        return _made(self._values.reshape(*shape), self._values)

    def transpose(self, *axes):
        return _made(self._values.transpose(*axes), self._values)


def empty(shape, dtype=float):
    return _made(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 2**30, dtype))


def zeros(shape, dtype=float):
    return _made(np.zeros(shape, dtype))


def zeros_like(a):
    return _made(np.zeros_like(_array(a)))


def ones_like(a):
    return _made(np.ones_like(_array(a)))


def asarray(a):
    assert isinstance(a, np.ndarray)
    return _made(a.copy())


def ascontiguousarray(a, dtype=None):
    return _made(np.ascontiguousarray(_array(a), dtype), a._values)


def broadcast_to(array, shape):
    return _made(np.broadcast_to(_array(array), shape), array._values)


def broadcast_arrays(*args):
    shape = np.broadcast_shapes(*(_array(each).shape for each in args))
    return [broadcast_to(each, shape) for each in args]


def concatenate(tup, axis=0):
    return _made(np.concatenate([_array(each) for each in tup], axis))


def stack(tup, axis=0):
    return _made(np.stack([_array(each) for each in tup], axis))


def vstack(tup):
    return _made(np.vstack([_array(each) for each in tup]))


def where(condition, x=None, y=None):
    return _made(np.where(_array(condition), _operand(x), _operand(y)))


@cache
def _built(code):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (?:__\w+\(.*?\) )?(\w+)\(", code, re.M))
    source = Path(__file__).with_name("host.h").read_text() + code + exports
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-fno-gnu-unique", *os.environ.get("CXXFLAGS", "").split()]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernels.so"
        subprocess.run(["g++", *flags, "-xc++", "-", "-o", library], input=source, text=True, check=True)
        return ctypes.CDLL(library)


_ARRAY_LETTERS = {"float64": "D", "int64": "L", "int32": "I", "uint32": "U", "uint8": "R"}


def _argument(given):
    """Its letter in host.h, and its value."""
    if isinstance(given, ndarray):
        assert given._values.flags.c_contiguous, "a kernel is handed an array with gaps"
        return _ARRAY_LETTERS[given.dtype.name], ctypes.c_void_p(given._values.ctypes.data if given.nbytes else None)
    if type(given) is np.int64:
        return "l", ctypes.c_int64(given)
    assert type(given) is np.float64, f"a kernel is handed {type(given)}"
    return "d", ctypes.c_double(given)


class RawModule:
    def __init__(self, *, code, options=()):
        self.code, self.options = code, options

    def get_function(self, name):
        library = _built(self.code)
        wanted = ctypes.CFUNCTYPE(ctypes.c_char_p)((f"letters_{name}", library))().decode()

        def call(grid, block, args):
            assert all(type(size) is int and size > 0 for size in (*grid, *block)) and grid[1] < 2**16
            letters, values = zip(*map(_argument, args), strict=True)
            assert "".join(letters) == wanted, f"{name} takes {wanted}, and is handed {''.join(letters)}"
            pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            getattr(library, f"launch_{name}")((ctypes.c_uint * 3)(*grid, *block), pointers)

        return call


class Device:
    def __init__(self, device=None):
        self.mem_info = (FREE_BYTES, FREE_BYTES)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def synchronize(self):
        pass


cuda = SimpleNamespace(
    Device=Device,
    MemoryPool=MemoryPool,
    using_allocator=using_allocator,
    runtime=SimpleNamespace(
        getDeviceProperties=lambda device: {"name": NAME.encode()},
        CUDARuntimeError=type("CUDARuntimeError", (RuntimeError,), {}),
    ),
    driver=SimpleNamespace(CUDADriverError=type("CUDADriverError", (RuntimeError,), {})),
    compiler=SimpleNamespace(CompileException=type("CompileException", (Exception,), {})),
)
