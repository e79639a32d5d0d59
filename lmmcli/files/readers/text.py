"""Inputs as bytes and as text, whichever way an editor saved them, and the messages that name an input."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any, Self

from lmmcli import limits
from lmmcli.codes import Code
from lmmcli.errors import InputError, Key, Message

ZIP_SIGNATURE = b"PK\x03\x04"
_SIGNATURES = {
    ZIP_SIGNATURE: "a zip archive, such as an .xlsx workbook or an .npz file",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")

FIRST_ROW = 2
"""The line that row 0 of a table given as data counts as, since its header has the first."""


class GivenData(str):
    """Python data where a file's name would stand. Its text is the name that messages give it, such as <market>."""

    value: Any

    @classmethod
    def of(cls, name: str, value: Any) -> Self:
        given = cls(f"<{name}>")
        given.value = value
        return given

    def part(self, key: Key, value: Any) -> Self:
        """The data that lies at `key` inside this."""
        return self.of(self[1:-1] + "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in key), value)


FileOrData = Path | GivenData


def line_name(path: FileOrData, line: int) -> str:
    """Data has rows in place of lines, counted from 0."""
    return f"row {line - FIRST_ROW}" if isinstance(path, GivenData) else f"line {line}"


def message_at(code: Code, text: str, path: FileOrData, line: int | None = None, key: Key = ()) -> Message:
    if isinstance(path, Path):
        return Message(code, text, str(path), line, key)
    return Message(code, text, f"{path} {line_name(path, line)}" if line and line >= FIRST_ROW else str(path), key=key)


def refusal(path: FileOrData, message: str, line: int | None = None, code: Code = "bad-value") -> InputError:
    """The error for a file with one thing wrong."""
    return InputError([message_at(code, message, path, line)])


def unreadable(path: FileOrData, message: str, line: int | None = None) -> InputError:
    return refusal(path, message, line, "unreadable-file")


def bad_table(path: FileOrData, message: str, line: int | None = None) -> InputError:
    return refusal(path, message, line, "bad-table")


def read_bytes(path: Path) -> bytes:
    """The file's bytes. A pipe is read too, up to the same limit."""
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size <= limits.FILE_BYTES:
                raw = bytearray()
                while len(raw) <= limits.FILE_BYTES and (chunk := file.read(2**20)):
                    raw += chunk
                if len(raw) <= limits.FILE_BYTES:
                    return bytes(raw)
    except (FileNotFoundError, NotADirectoryError):
        raise refusal(path, "no such file; check the name and the folder", code="missing-file") from None
    except IsADirectoryError:
        raise unreadable(path, "this is a folder; name a file in it") from None
    except OSError as error:
        raise unreadable(path, f"cannot read the file: {error.strerror or error}") from None
    except ValueError:
        raise unreadable(path, "this is not a valid file name") from None
    raise refusal(
        path, f"the file is larger than the limit of {limits.FILE_BYTES / 2**20:g} MB; split it", code="past-limit"
    )


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Windows-1252, in a whole file or where they were pasted into one."""
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lmm-windows-1252", _as_windows_1252)


def decode(raw: bytes, path: Path) -> str:
    """The text of the file at `path`, with "\\n" as its only line end."""
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise unreadable(path, f"this is not a text file but {kind}; save it as plain text (CSV or YAML)")
    try:
        text = raw.decode(json.detect_encoding(raw), "lmm-windows-1252")
    except UnicodeDecodeError:
        raise unreadable(path, "this is not a text file, or it is cut short; save it again as UTF-8") from None
    text = re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    if control := _CONTROL.search(text):
        message = f"this is not a text file: it holds the control character U+{ord(control[0]):04X}; save it as UTF-8"
        raise unreadable(path, message, text.count("\n", 0, control.start()) + 1)
    return text
