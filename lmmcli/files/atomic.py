"""Output files that appear whole or not at all."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lmmcli.errors import LmmError
from lmmcli.files.readers.text import refusal

# These name a file that is already open, perhaps a regular one, which a rename would take from under its owner.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path` once the block ends well. A device or a pipe is written in place."""
    try:
        if _in_place(path):
            with open(path, "wb") as stream:
                yield stream
        else:
            with _replacement(Path(os.path.realpath(path))) as replacement:
                yield replacement
    except OSError as error:
        raise LmmError(f"{path}: cannot write the file: {error.strerror or error}") from error


def check_writable(path: Path) -> None:
    """Refuse, before long work, a path that `whole_file` could not write."""
    try:
        in_place = _in_place(path)
    except OSError as error:
        raise refusal(
            path, f"cannot write here: {error.strerror or error}; choose another path", code="bad-usage"
        ) from None
    if os.path.isdir(path):
        raise refusal(path, "this is a folder; name a file to write in it", code="bad-usage")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise refusal(
            path, "no permission to write this file; make it writable, or choose another name", code="bad-usage"
        )
    if in_place:
        return
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise refusal(path, f"the folder {folder} does not exist; create it, or choose another", code="bad-usage")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise refusal(path, f"no permission to write in the folder {folder}; choose another", code="bad-usage")


def refuse_to_overwrite(path: Path, inputs: Iterable[str | Path]) -> None:
    if os.path.isfile(path) and any(os.path.isfile(name) and os.path.samefile(name, path) for name in inputs):
        raise refusal(path, "this is one of the inputs; write the output somewhere else", code="bad-usage")


def _in_place(path: Path) -> bool:
    try:
        return not stat.S_ISREG(os.stat(path).st_mode) or os.path.abspath(path).startswith(_DESCRIPTORS)
    except FileNotFoundError:
        return False


@contextmanager
def _replacement(target: Path) -> Iterator[BinaryIO]:
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(8).hex()}.tmp")
    try:
        # The caller gets a stream of its own, so that closing it (as a text wrapper does) still lets us sync.
        with open(temporary, "xb", buffering=0) as file:
            # There may be no earlier file, and some network drives have no permissions.
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            with open(file.fileno(), "wb", closefd=False) as stream:
                yield stream
            os.fsync(file.fileno())
        _put_in_place(temporary, target)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def _put_in_place(finished: Path, target: Path) -> None:
    """Windows lets nothing replace a file that is open, as in Excel. The finished one then gets a name beside it."""
    try:
        os.replace(finished, target)
    except PermissionError as error:
        kept = target.with_stem(f"{target.stem[:200]}.unsaved-{os.urandom(3).hex()}")
        os.replace(finished, kept)
        raise LmmError(
            f"{target}: cannot replace the file, which another program may have open ({error.strerror}); the new one "
            f"is {kept}"
        ) from error
