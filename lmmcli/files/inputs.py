"""A file's data with its tables read in, which still knows the file and line of every value."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from lmmcli.codes import Code
from lmmcli.errors import InputError, Invalid, Key, Message
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.python_data import document_of
from lmmcli.files.readers.records import Records
from lmmcli.files.readers.tables import Table, TableOptions, table_of
from lmmcli.files.readers.text import FileOrData, GivenData, message_at, unreadable
from lmmcli.files.readers.yaml_documents import Document, read_yaml
from lmmcli.files.schemas.curves import FromFile
from lmmcli.parsing.faults import Faults, validated
from lmmcli.parsing.fields import word
from lmmcli.parsing.values import DateOrder

T = TypeVar("T")


def beside(file: FileOrData, name: str) -> FileOrData:
    """A path in a file is relative to that file, and one in data to the working directory.

    Its `..` are folded away, unless a link makes that another place.
    """
    if isinstance(name, GivenData):
        return name
    folder = file.parent if isinstance(file, Path) else Path()
    name = name.strip().replace("\0", "\ufffd")
    joined = folder / os.path.expanduser(name)
    if "\\" in name and not os.path.exists(joined):
        joined = folder / name.replace("\\", "/")
    tidy = Path(os.path.normpath(joined))
    same_place = tidy == joined or os.path.realpath(tidy) == os.path.realpath(joined)
    return tidy if same_place else joined


def is_there(path: FileOrData) -> bool:
    return isinstance(path, GivenData) or os.path.isfile(path)


def typed_key(block: Any, name: str) -> str | None:
    """A block's key as it was typed, in whatever letter case."""
    if not isinstance(block, dict):
        return None
    return next((key for key in block if word(key) == name), None)


class ShownTable(NamedTuple):
    """A table as it was understood, for `lmm validate --show`."""

    path: FileOrData
    key: Key  # of the block that names it
    reading: list[str]  # what holds for all of it, such as its unit
    columns: list[tuple[str, str]]  # each that was read: its name, and what it was read as
    lines: Sequence[int]
    rows: Sequence[Sequence[str | None]]
    left_out: list[str]


@dataclass
class Input:
    """The text values of one input file, as nested dicts and lists, and where each of them came from."""

    path: FileOrData
    data: dict[str, Any]
    document: Document | None = None  # None for a table that stands alone
    prefix: Key = ()  # where `data` lies in the document
    files: dict[str, str] = field(default_factory=dict)  # every file read, with its SHA-256
    origins: dict[Key, tuple[FileOrData, int]] = field(default_factory=dict)  # of what came from a table's line
    warnings: list[Message] = field(default_factory=list)  # of what was read, but may have been meant otherwise
    tables: list[Callable[[], ShownTable]] = field(default_factory=list)  # each is made only if it is to be shown
    is_stored: bool = False  # a market inside a parameter file, which opens whatever is doubtful in it

    @staticmethod
    def read(path: FileOrData) -> "Input":
        document = read_yaml(path) if isinstance(path, Path) else document_of(path)
        if not isinstance(document.data, dict):
            raise unreadable(path, "this is not a mapping of keys and values; see `lmm init` for examples")
        return Input(path, document.data, document, files={str(path): document.sha256})

    def key_of(self, name: str) -> str | None:
        """A top-level key as it was typed."""
        return typed_key(self.data, name)

    def get(self, *names: str) -> Any:
        """The value under these keys, each inside the last, or None."""
        value: Any = self.data
        for name in names:
            key = typed_key(value, name)
            if key is None:
                return None
            value = value[key]
        return value

    @property
    def date_order(self) -> DateOrder | None:
        """The file's own order of day and month. A bad one is reported when the file is checked."""
        order = word(self.get("date_order"))
        return order if order in ("dmy", "mdy") else None

    def problem(self, message: str, key: Key = (), code: Code = "bad-value") -> Message:
        """The message with the file and line of `key`: a table's, where the value came from one."""
        for length in range(len(key), 0, -1):
            if key[:length] in self.origins:
                return message_at(code, message, *self.origins[key[:length]], key)
        own_line = self.document.line((*self.prefix, *self._as_typed(key))) if self.document else None
        return message_at(code, message, self.path, own_line or 1, (*self.prefix, *key))

    def placed(self, message: Message, *key: str | int) -> Message:
        """A message that has only its key within the block at `key`, with its file and line."""
        return self.problem(message.message, (*key, *message.key), message.code)

    def error(self, message: str, *key: str | int, code: Code = "bad-value") -> InputError:
        """The error for one thing wrong at `key`."""
        return InputError([self.problem(message, key, code)])

    def warn(self, code: Code, message: str, *key: str | int) -> None:
        self.warnings.append(self.problem(message, key, code))

    def failed_lookups(self) -> list[Key]:
        """The keys whose value is such as #N/A, which YAML takes for a comment and so for no value."""
        keys = self.document.failed_lookups if self.document else []
        depth = len(self.prefix)
        return [tuple(map(word, key[depth:])) for key in keys if key[:depth] == self.prefix]

    def _as_typed(self, key: Key) -> Key:
        """Each part of a key in the file's own letter case."""
        parts: list[str | int] = []
        block: Any = self.data
        for part in key:
            if isinstance(part, str):
                part = typed_key(block, part) or part
            parts.append(part)
            if isinstance(block, dict):
                block = block.get(part)
            elif isinstance(block, list) and isinstance(part, int) and part < len(block):
                block = block[part]
            else:
                block = None
        return tuple(parts)

    @contextmanager
    def located(self, *key: str | int) -> Iterator[None]:
        """Give the faults raised inside their file and line."""
        try:
            yield
        except Invalid as error:
            raise self.error(str(error), *key, *error.key, code=error.code) from None
        except Faults as faults:
            problems = [self.placed(problem, *key) for problem in faults.problems]
            raise InputError(sorted(problems, key=lambda problem: (problem.file, problem.line or 0))) from None

    def check(self, validate: Callable[..., T], data: Any = None, *key: str | int, **context: Any) -> T:
        """Validate the whole file, or else the `data` that lies at `key`."""
        if data is None and not key:
            data = self.data
        with self.located(*key):
            return validated(validate, data, **context)

    def table_options(self, block: dict[str, Any], key: Key) -> tuple[FileOrData, TableOptions]:
        """The path that a block's `file` names, and what the block says of how to read it."""
        given = {name: value for name, value in block.items() if word(name) in FromFile.model_fields}
        keys = self.check(FromFile.model_validate, given, *key)
        options = TableOptions(
            sheet=keys.sheet,
            date_order=keys.date_order or self.date_order,
            decimal=keys.decimal,
            unit=keys.unit,
            columns=keys.columns,
        )
        return self.existing(block[typed_key(block, "file") or ""], *key, "file"), options

    def existing(self, name: str, *key: str | int) -> FileOrData:
        """The file that the value at `key` names."""
        path = beside(self.path, name)
        if not is_there(path):
            raise self.missing(f"file {path}", *key)
        return path

    def missing(self, what: str, *key: str | int) -> InputError:
        """The error for a file that is named at `key`, and is not there."""
        start = "this file" if isinstance(self.path, Path) else "the working directory"
        return self.error(f"there is no {what}; paths are relative to {start}", *key, code="missing-file")

    def table(self, records: Records, expected: Expected, options: TableOptions) -> Table:
        """A table that this file names, which then counts among its files."""
        table = table_of(records, expected, options)
        self.files[str(table.path)] = table.sha256
        self.warnings += table.warnings
        return table
