"""The card: its memory, its kernels, and the ways to it and back. Only this file imports CuPy."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import InputError, LmmError, Message

CardArray = Any
"""An array of CuPy's."""

MOST_BYTES = 16 * 2**30
"""The arrays on the card take no more than this, nor more than `FREE_SHARE` of what was free when it was opened."""

FREE_SHARE = 0.7  # the rest is for the threads' own memory, and for other programs
THREADS = 128  # in a block of a launch
MOST_ROWS = 65_535  # of a launch
LANES = 32  # threads that share one sum over paths

_C_TYPES = {"f4": "float", "f8": "double", "i4": "int", "i8": "long long", "u8": "unsigned long long"}

Definition = bool | int | float | np.dtype[Any]


def declaration(name: str, value: Definition) -> str:
    """A constant, a type or a struct in C, so that the kernels keep no copy of what Python knows."""
    if isinstance(value, bool | int):
        return f"const int {name} = {int(value)};"
    if isinstance(value, float):
        return f"#define {name} ({float(value)!r})"
    if value.names is None:
        return f"typedef {_C_TYPES[value.str[1:]]} {name};"
    fields = (
        f"{_C_TYPES[value[field].base.str[1:]]} {field}{''.join(f'[{size}]' for size in value[field].shape)};"
        for field in value.names
    )
    aligned = "alignas(16) " if value.itemsize % 16 == 0 else ""  # so that it is read 16 bytes at a time
    return (
        f"struct {aligned}{name} {{ {' '.join(fields)} }};\n"
        f'static_assert(sizeof({name}) == {value.itemsize}, "{name} is laid out as in Python");'
    )


class Kernels:
    """The kernels of one source. CuPy compiles it on first use, and keeps it on disk."""

    def __init__(self, module: Any) -> None:
        self._function = cache(module.get_function)

    def launch(self, name: str, columns: int, *arguments: CardArray | int | float, rows: int = 1) -> None:
        """Run a kernel on a thread for each column. A Python int is a C `Index`, and a float is a double."""
        if columns and rows:
            typed = (np.int64(each) if isinstance(each, int) else each for each in arguments)
            typed = (np.float64(each) if isinstance(each, float) else each for each in typed)
            self._function(name)((-(-columns // THREADS), min(rows, MOST_ROWS)), (THREADS,), tuple(typed))


class Card:
    """The first card that CUDA shows."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        self.name: str = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
        self._lock = threading.RLock()
        self._kernels: dict[tuple[Any, ...], Kernels] = {}
        with cupy.cuda.Device(0) as device:
            self.most_bytes = min(MOST_BYTES, int(FREE_SHARE * device.mem_info[0]))
            self._pool = cupy.cuda.MemoryPool()  # our own, as the calling program may use CuPy's
            self._pool.set_limit(size=self.most_bytes)

    @contextmanager
    def working(self) -> Iterator[None]:
        """One thread at a time has the card, so that memory stays bounded. A lack of that is a `MemoryError`."""
        cuda = self.cupy.cuda
        try:
            with self._lock, cuda.Device(0), cuda.using_allocator(self._pool.malloc), np.errstate(all="ignore"):
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError, cuda.compiler.CompileException) as error:
            raise LmmError(f"the GPU failed ({error}); leave out --device gpu to run on the CPU") from error

    def give_back_memory(self) -> None:
        with self.working():
            self._pool.free_all_blocks()

    def kernels(self, files: tuple[str, ...], definitions: Mapping[str, Definition]) -> Kernels:
        """The kernels in these files of kernels/, built with these constants and types."""
        key = (files, *definitions.items())
        if key not in self._kernels:
            folder = Path(__file__).with_name("kernels")
            sources = [(folder / f"{name}.cu").read_text("utf-8") for name in ("common", *files)]
            code = "\n".join([*(declaration(*each) for each in definitions.items()), *sources])
            self._kernels[key] = Kernels(self.cupy.RawModule(code=code, options=("--std=c++17",)))
        return self._kernels[key]

    def empty(self, *shape: int, dtype: DTypeLike = np.float64) -> CardArray:
        return self.cupy.empty(shape, dtype)

    def up(self, array: ArrayLike, dtype: DTypeLike | None = None) -> CardArray:
        """A copy on the card. Records go as their bytes."""
        array = np.asarray(array, dtype, order="C")
        return self.cupy.asarray(array.reshape(-1).view(np.uint8) if array.dtype.names else array)

    def down(self, array: CardArray) -> NDArray[Any]:
        copy: NDArray[Any] = array.get()
        return copy

    def doubles(self, array: CardArray) -> CardArray:
        """The array as a kernel takes it. It is copied only if it must be."""
        return self.cupy.ascontiguousarray(array, np.float64)

    def mixed(self, weights: Floats, values: CardArray) -> CardArray:
        """weights[row, k] @ values[k, path]. The zeros cost nothing, and the digits do not depend on the paths."""
        rows, sources = np.nonzero(weights)
        starts = np.searchsorted(rows, np.arange(len(weights) + 1))
        matrix = self.up(starts, np.int64), self.up(sources, np.int64), self.up(weights[rows, sources], np.float64)
        paths = values.shape[1]
        out = self.empty(len(weights), paths)
        self.kernels(("sums",), {}).launch("mix_rows", paths, *matrix, len(weights), self.doubles(values), paths, out)
        return out


class Spans:
    """Runs of paths that lie side by side. The digits of a run's sum depend on that run alone."""

    def __init__(self, card: Card, counts: Ints | list[int]) -> None:
        self.card = card
        self.count = len(counts)
        self._starts = card.up(np.append(0, np.cumsum(counts)), np.int64)
        self._lane_starts = card.up(LANES * np.arange(self.count + 1), np.int64)

    def sums(self, values: CardArray) -> Floats:
        """[row, run], from values[row, path] on the card."""
        card, rows = self.card, len(values)
        kernels = card.kernels(("sums",), {})
        values = card.doubles(values)
        for starts, lanes in ((self._starts, LANES), (self._lane_starts, 1)):
            out = card.empty(rows, self.count * lanes)
            columns = values.shape[1]
            kernels.launch("add_up", out.shape[1], values, rows, columns, starts, self.count, lanes, out, rows=rows)
            values = out
        return card.down(values)


@cache
def the_card() -> Card:
    """Raises `InputError` where there is none to use."""

    def refusal(fault: str) -> InputError:
        return InputError([Message("no-gpu", f"{fault}; or leave this out, to run on the CPU", "--device")])

    try:
        import cupy
    except ImportError as error:
        fault = "is not installed" if error.name == "cupy" else f"does not load ({_in_a_line(error)})"
        raise refusal(f"a GPU needs CuPy, which {fault}; install lmmcli[gpu]") from None
    try:
        card = Card(cupy)
        with card.working():  # a trial, which also needs CUDA's compiler and headers
            Spans(card, [1]).sums(card.up([[1.0]]) * 2.0)
    except (RuntimeError, ImportError, OSError, MemoryError, LmmError) as error:
        cause = _in_a_line(error.__cause__ or error)
        raise refusal(
            f"CuPy finds no GPU that it can use ({cause}); lmmcli[gpu] needs an NVIDIA card, with a driver for CUDA 12"
        ) from None
    return card


def _in_a_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:200]
