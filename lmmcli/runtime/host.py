"""Settings of the whole process: BLAS's threads, which a run borrows from the calling program, and the allocator."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

MANY_DEALS = 500

ONE_BLAS_THREAD = {f"{library}_THREADS": "1" for library in ("OPENBLAS_NUM", "MKL_NUM", "OMP_NUM", "VECLIB_MAXIMUM")}
"""The environment of a process of our own. The digits of a matrix product can depend on the count."""

OWN_PROCESS = threading.Event()
"""Set where the process is the `lmm` command, and so holds no other program's threads or state."""

REUSE_FREED_MEMORY = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
"""`reuse_freed_memory` as an environment, for a process that starts threads before it runs any code of ours."""

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the settings of mallopt(3)


class SharedSetting:
    """A context that the first run to start enters, and the last to finish leaves.

    If each of two overlapping runs saved and restored a setting itself, the second would restore the first's value.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._restore = ExitStack()
        self._runs = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                self._restore.enter_context(self._context())
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                self._restore.close()


@cache
def _blas() -> Any:
    """NumPy's BLAS library and SciPy's. Finding them takes milliseconds, too long to spend on each block of paths."""
    from threadpoolctl import ThreadpoolController

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # else SciPy's will have one thread, if it is ever loaded
        import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_held_by_a_keeper() -> Iterator[None]:
    """Limit BLAS from a thread kept for that: only it may restore OpenBLAS, and a run's own may be gone by then."""
    limited, released = threading.Event(), threading.Event()

    def keep() -> None:
        try:
            with _blas().limit(limits=1):
                limited.set()
                released.wait()
        finally:
            limited.set()

    keeper = threading.Thread(target=keep, name="lmmcli BLAS keeper", daemon=True)
    keeper.start()
    try:
        limited.wait()
        yield
    finally:
        released.set()
        keeper.join()


_PROCESS_BLAS = SharedSetting(_blas_held_by_a_keeper)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Our threads are outside it, and its digits can depend on how many it has.

    Some libraries have one count for the process, and others one for each calling thread, so both are held.
    """
    with nullcontext() if OWN_PROCESS.is_set() else _PROCESS_BLAS, _blas().limit(limits=1):
        yield


def can_fork() -> bool:
    """Whether a copy of this process is sure to work. Another thread might hold a lock, never to free it."""
    with suppress(OSError):
        return OWN_PROCESS.is_set() and sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


def usable_memory() -> float:
    """The machine's memory in bytes, or its container's limit if that is less. Infinite where neither is known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)


def _hint(name: str, *arguments: int) -> None:
    """Give a hint to GNU's memory allocator. With any other allocator, nothing happens."""
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def reuse_freed_memory() -> None:
    """Keep one heap for all threads and sizes. It holds for the whole process, so is for our own alone.

    Otherwise each block of paths gets new pages from the system, and clearing them takes a sixth of a book's time.
    """
    _hint("mallopt", _ARENA_MAX, 1)
    _hint("mallopt", _MMAP_MAX, 0)
    _hint("mallopt", _TRIM_THRESHOLD, 2**30)


def give_back_freed_memory(deals: int) -> None:
    """Return freed memory to the system between the stages of a run. After a large book it is hundreds of megabytes.

    A small book keeps it, as the next stage would spend longer in taking it again than the memory is worth.
    """
    if deals >= MANY_DEALS:
        _hint("malloc_trim", 0)
