"""What the kernels ask of Numba beyond its public interface.

To override a method that has gone, or to set a field that nothing reads any more, raises no error of its own. A kernel
would then give other digits from run to run, or stale ones. So each private name is looked for before it is relied on.
"""

import numba

from lmmcli.errors import InputError, LmmError, Message


def require(owner: object, *names: str) -> None:
    """Raise unless one of Numba's classes or objects has these names."""
    for name in names:
        if not hasattr(owner, name):
            kind = owner if isinstance(owner, type) else type(owner)
            raise LmmError(
                f"Numba {numba.__version__} has no `{kind.__name__}.{name}`, on which lmm's kernels rely; install an "
                "earlier Numba, or a later lmm"
            )


def check_jit_is_on() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError([Message("uncoded", "lmm's kernels run only when compiled; unset this", "NUMBA_DISABLE_JIT")])
