"""Hints to GNU's memory allocator. With any other, they do nothing."""

import ctypes
import sys

MANY_DEALS = 500

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the settings of mallopt(3)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def reuse_freed_memory() -> None:
    """Keep one heap for all threads and sizes. It holds for the whole process, so is for our own alone.

    Otherwise each block of paths gets new pages from the system, and clearing them takes a sixth of a book's time.
    """
    _call("mallopt", _ARENA_MAX, 1)
    _call("mallopt", _MMAP_MAX, 0)
    _call("mallopt", _TRIM_THRESHOLD, 2**30)


def give_back_freed_memory(deals: int) -> None:
    """Between the stages of a run. After a large book it is hundreds of megabytes.

    A small book keeps it, as the next stage would spend longer in taking it again than the memory is worth.
    """
    if deals >= MANY_DEALS:
        _call("malloc_trim", 0)
