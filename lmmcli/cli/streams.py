"""Writing to stdout and stderr, either of which may be closed or full."""

import errno
import os
import sys
from contextlib import suppress
from typing import TextIO

from lmmcli.errors import LmmError
from lmmcli.report.notation import text

READER_GONE = 141
"""What a shell reports for any command whose reader has closed the pipe."""

_ASCII = str.maketrans("─±▁▂▃▄▅▆▇█", "- 12345678")


def _abandon(stream: TextIO) -> None:
    """What a stream could not take must not fail again at exit."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def tell(kind: str, message: str) -> None:
    """Print each line unwrapped, so that logs can be searched. A log that cannot be written stops no pricing."""
    try:
        for line in message.split("\n") if sys.stderr else ():
            print(f"{kind}: {text(line)}", file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def write_out(printed: str, for_people: bool = True) -> None:
    """Data is always UTF-8; what people read is in their terminal's encoding."""
    if sys.stdout is None:
        raise LmmError("standard output is closed; leave it open, or give --output")
    encoding = sys.stdout.encoding if for_people else "utf-8"
    if not encoding.lower().startswith("utf"):
        printed = printed.translate(_ASCII)
    waiting = memoryview(printed.encode(encoding, "replace"))
    try:
        sys.stdout.flush()
        while waiting:  # an unbuffered stream may take only a part
            waiting = waiting[sys.stdout.buffer.write(waiting) or 0 :]
        sys.stdout.buffer.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL):
            raise SystemExit(READER_GONE) from None
        raise LmmError(f"cannot write to standard output: {error.strerror or error}") from None
