"""The kernels' machine code on disk, and the checks that Numba is as the kernels need it.

Each compiled kernel is one file, `module.kernel.python-SOURCE-VARIANT.kernel`, that starts with its own checksum.
SOURCE is the fingerprint of its code and of the compiler; VARIANT is that of its argument types and of the CPU.
The cache only saves time: a file that is damaged is compiled again, and one that cannot be written is done without.

Numba's own cache does not serve. It imports the compiler to load a kernel, which slows every start; it runs a damaged
file or fails on it; it fails on a full disk; and it sees changes to a kernel's file but not to its helpers'.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import event, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from lmmcli.errors import InputError, LmmError, Message
from lmmcli.runtime.fingerprint import fingerprint


# To override a method that has gone, or to set a field that nothing reads any more, raises no error of its own. A
# kernel would then give other digits from run to run, or stale ones. So each private name is looked for first.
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
        raise InputError(
            [Message("bad-usage", "lmm's kernels run only when compiled; unset this", "NUMBA_DISABLE_JIT")]
        )


require(CompileResult, "_rebuild", "_reduce")
require(NullCache, "load_overload", "save_overload")

UNUSED_SECONDS = 30 * 86_400
"""A file that nothing has loaded for this long, such as that of a kernel since renamed, is removed."""

_CHECKSUM_BYTES = 32
_COMPILER_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "USING_SVML")

_TURNS: ContextVar[dict[str, ExitStack]] = ContextVar("turns")
"""On a worker, the lock of each kernel that it is compiling."""


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's files. Numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, kernel: Any, compiler: tuple[Any, ...]) -> None:
        self._kernel = kernel
        self._compiler = compiler
        source_file = Path(inspect.getfile(kernel.py_func)).absolute()
        self._package = source_file.parent
        self._stem = f"{source_file.stem}.{kernel.py_func.__name__}.py{sys.version_info[0]}{sys.version_info[1]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._kernel.targetoptions.get("_nrt", True):
            rtsys.initialize(context)  # all that machine code needs; to compile, Numba imports a great deal more
        name = self._file_name(signature, context.codegen())
        compiled = self._load(name, context)
        if compiled is None and (turns := _TURNS.get(None)) is not None:
            turns[name] = self._turn_to_compile(name)
            if (compiled := self._load(name, context)) is not None:  # another worker's turn came first
                turns.pop(name).close()
        return compiled

    def _turn_to_compile(self, name: str) -> ExitStack:
        """Wait for any other worker that is compiling this. The system frees the lock of one that dies."""
        turn = ExitStack()
        for folder in _folders(self._package, create=True):
            with suppress(OSError, ImportError):  # where there is no lock, each worker compiles
                import fcntl

                folder.mkdir(parents=True, exist_ok=True)
                lock = folder / f"{name}.lock"
                fcntl.flock(turn.enter_context(lock.open("ab")), fcntl.LOCK_EX)
                turn.enter_context(suppress(OSError))
                turn.callback(lock.unlink)
                break
        return turn

    def _load(self, name: str, context: Any) -> Any:
        for folder in _folders(self._package, create=False):
            with suppress(Exception):  # whatever is wrong with the file, compiling mends it
                compiled = CompileResult._rebuild(context, *pickle.loads(_read(folder / name)))
                with suppress(OSError):
                    os.utime(folder / name)
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self._file_name(signature, compiled.codegen)
        with _TURNS.get({}).pop(name, ExitStack()):
            if not compiled.library.has_dynamic_globals:  # addresses, which hold in this process alone
                self._save(name, compiled)

    def _save(self, name: str, compiled: Any) -> None:
        content = serialize.dumps(compiled._reduce())
        for folder in _folders(self._package, create=True):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                self._remove_stale(folder)
                _write(folder / name, content)
                return

    @cached_property
    def _source(self) -> str:
        """The fingerprint of the kernel's code, taken on first use, when the helpers further down its file exist."""
        return fingerprint(self._kernel, _compiler_fingerprint(self._compiler))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        argument_types, _ = sigutils.normalize_signature(signature)
        settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
        variant = fingerprint(argument_types, codegen.magic_tuple(), settings)
        return f"{self._stem}-{self._source}-{variant}.kernel"

    def _remove_stale(self, folder: Path) -> None:
        for path in folder.glob("*.kernel*"):  # with the halves that a killed process left
            with suppress(OSError):
                superseded = path.name.startswith(f"{self._stem}-") and self._source not in path.name
                if superseded or time.time() - path.stat().st_mtime > UNUSED_SECONDS:
                    path.unlink()


@cache
def _compiler_fingerprint(compiler: tuple[Any, ...]) -> str:
    return fingerprint(compiler, numba.__version__, llvmlite.__version__, np.__version__)


def _folders(package: Path, create: bool) -> Iterator[Path]:
    """Where a package's kernels may be kept, best first. Outside the package, each install has a folder of its own."""
    install = f"lmm-{package.name}-{fingerprint(str(package))}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / install
    else:
        yield package / "__pycache__"
        user_cache = Path(user_cache_dir("numba", appauthor=False))
        if user_cache.is_absolute():  # it is not, for a user with no home
            yield user_cache / install
    if private := _private_folder(create):
        yield private / install


def _private_folder(create: bool) -> Path | None:
    """A folder under the temporary one that only this user can write: what is found there is run."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"lmm-kernels-{os.getuid()}"
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes:
    stored = path.read_bytes()
    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(path, content):
        raise OSError(f"{path} is damaged")
    return content


def _write(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, as other processes may be reading or writing it."""
    temporary = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
    try:
        temporary.write_bytes(_checksum(path, content) + content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def compiling_in_turn() -> Iterator[None]:
    """Of the workers that lack a kernel, one compiles it and the others load that."""
    token = _TURNS.set({})
    try:
        yield
    finally:
        for turn in _TURNS.get().values():
            turn.close()
        _TURNS.reset(token)


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel has to be compiled rather than loaded. A forked worker has its own."""
    process = os.getpid()

    class Listener(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced and os.getpid() == process:
                self.announced = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
