"""A pricer for interest-rate derivatives in the LIBOR market model.

The names in `__all__` are the whole public interface; see docs/python.md. The modules below them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lmmcli.errors import CalibrationError, InputError, LmmError
from lmmcli.version import __version__

__all__ = [
    "CalibrationError",
    "InputError",
    "LmmError",
    "__version__",
    "calibrate",
    "events",
    "explain",
    "exposure",
    "price",
    "simulate",
    "tables",
]

if TYPE_CHECKING:
    from lmmcli.pipeline.interface import calibrate, events, explain, exposure, price, simulate
    from lmmcli.report.commands import tables
else:

    def __getattr__(name: str) -> Any:
        """The numerical libraries take a second to import, which `lmm --help` should not pay."""
        if name not in __all__:
            raise AttributeError(f"module 'lmmcli' has no attribute '{name}'")
        import numpy as np

        module = import_module("lmmcli.report.commands" if name == "tables" else "lmmcli.pipeline.interface")
        # NumPy's default error state, whatever the caller has chosen: far tails underflow, and that is no fault.
        function = np.errstate(all="warn", under="ignore")(getattr(module, name))
        function.__module__ = __name__  # where pickle looks for it
        return globals().setdefault(name, function)
