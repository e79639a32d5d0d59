"""The share of one deal's time for which the interpreter's lock is held. Threads can be no quicker than that share."""

import ctypes
import signal
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from harness import Bench, cpu_timed, price, table
from numba.core.cgutils import voidptr_t
from numba.extending import intrinsic

_HOLDS_LOCK = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    return numba.types.voidptr(address), lambda context, builder, kind, values: builder.inttoptr(values[0], voidptr_t)


def _share_held(call: Callable[[], object]) -> float:
    """Sampled on the processor's clock. The handler is compiled, since Python runs its own only with the lock."""
    counts = np.zeros(2, np.int64)  # without the lock, and with it
    address = counts.ctypes.data

    @numba.cfunc("void(int32)")  # type: ignore[untyped-decorator]
    def sample(_: int) -> None:
        numba.carray(_pointer(address), 2, np.int64)[_HOLDS_LOCK()] += 1

    ctypes.CDLL(None).signal(signal.SIGPROF, sample.ctypes)
    signal.setitimer(signal.ITIMER_PROF, 1e-3, 1e-3)
    try:
        call()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, signal.SIG_IGN)
    return float(counts[1] / counts.sum())


def lock(bench: Bench) -> None:
    run = partial(price, bench.bermudan(), threads=1)
    run(paths=256, bounds=True, outer_paths=16)
    rows = []
    for name, call in (("4M paths", partial(run, paths=2**22)), ("`--bounds`", partial(run, bounds=True))):
        seconds, share = cpu_timed(call)[0], _share_held(call)
        rows.append([name, f"{seconds:.1f} s", f"{share:.0%}", f"{1 / share:.0f}x"])
    table("The interpreter's lock", ["The benchmark", "One thread", "Lock held", "The most that threads gain"], rows)
