"""The `lmm` process: its signals, and the settings that make it quick and repeatable."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from lmmcli.runtime.host import ONE_BLAS_THREAD, OWN_PROCESS, reuse_freed_memory

_SIGNALS: list[int] = []
"""The signals that have asked the process to stop."""


def is_stopping() -> bool:
    return bool(_SIGNALS)


def _stop(signal_number: int, _: Any) -> None:
    """Unwind, so that temporary files go."""
    _SIGNALS.append(signal_number)
    raise SystemExit(128 + signal_number)


def _swallowed(unraisable: Any) -> None:
    """A stop that falls in one of the compiler's callbacks cannot unwind from there, so it is sent again."""
    if _SIGNALS and unraisable.exc_type is SystemExit:
        timer = threading.Timer(0.05, signal.raise_signal, _SIGNALS[:1])
        timer.daemon = True
        timer.start()
    elif not _SIGNALS:
        sys.__unraisablehook__(unraisable)


def run_as_process(command: Callable[[], int]) -> NoReturn:
    """Run a command that gives an exit code, and exit."""
    OWN_PROCESS.set()
    os.environ.update(ONE_BLAS_THREAD)
    for known in signal.Signals:
        if known.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") and signal.getsignal(known) != signal.SIG_IGN:
            signal.signal(known, _stop)
    sys.unraisablehook = _swallowed
    gc.set_threshold(500_000)  # importing makes many objects and little garbage
    reuse_freed_memory()
    code = command()
    gc.freeze()  # or the last collection would walk them all, for half a second
    if _SIGNALS:
        _die_of(_SIGNALS[0])
    sys.exit(code)


def _die_of(signal_number: int) -> NoReturn:
    """A shell stops its script on Ctrl-C only if the command has died of the signal.

    On Windows such a death is exit code 3, which is that of a failed calibration.
    """
    if sys.platform != "win32":
        signal.signal(signal_number, signal.SIG_DFL)
        signal.raise_signal(signal_number)
    sys.exit(128 + signal_number)
