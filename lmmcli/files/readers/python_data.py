"""Python's mappings, records and DataFrames, written as the text that a file would hold.

From there on they take a file's path, so they meet the same checks and give the same digits. Nothing here imports
pandas, and the caller's data is only read.
"""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence, Set
from itertools import chain
from typing import Any

import numpy as np

from lmmcli import limits
from lmmcli.errors import InputError, Invalid, Key, Message
from lmmcli.files.readers.records import Nested, Records, Row, check_cell_count
from lmmcli.files.readers.text import FIRST_ROW, GivenData, bad_table, refusal
from lmmcli.files.readers.yaml_documents import Document
from lmmcli.parsing.base import word
from lmmcli.parsing.spelling import is_value
from lmmcli.parsing.values import Typed, as_text

_MISSING = ("nan", "NaN", "NaT", "<NA>", "--")
"""How NumPy, pandas and `Decimal` print a value that is not there."""


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "columns")


def has_key(value: Any, name: str) -> bool:
    """Whether the value is a mapping with this key, in any letter case."""
    return isinstance(value, Mapping) and any(word(key) == name for key in value)


def document_of(given: GivenData) -> Document:
    """A mapping, as the YAML file that it stands for."""
    if not isinstance(given.value, Mapping):
        raise refusal(given, f"give a mapping or a file's name, not {_kind(given.value)}", code="bad-usage")
    try:
        data = _Writer(given, holds_deals=has_key(given.value, "deals")).written(given.value, ())
    except Invalid as error:
        raise InputError([Message(error.code, str(error), str(given), key=error.key)]) from None
    return Document(given, data, _digest(data))


def records_of(given: GivenData) -> Records:
    """Records or a DataFrame, as the CSV file that they stand for."""
    names, rows = _frame_cells(given) if hasattr(given.value, "iloc") else _record_cells(given)
    writer = _Writer(given, holds_deals=True)
    try:
        header = [writer.column_name(name, place) for place, name in enumerate(names)]
        lines = [
            Row(FIRST_ROW + place, [writer.cell(cell, (place, name)) for name, cell in zip(header, row, strict=True)])
            for place, row in enumerate(rows)
        ]
    except Invalid as error:
        raise InputError([Message(error.code, str(error), str(given), key=error.key)]) from None
    filled = [row for row in (Row(FIRST_ROW - 1, header), *lines) if any(row.cells)]
    return Records(given, filled, _digest(filled), delimiter=",")


def _digest(text: Any) -> str:
    return hashlib.sha256(json.dumps(text).encode()).hexdigest()


def _kind(value: Any) -> str:
    return f"a value of the type {type(value).__name__}"


def _record_cells(given: GivenData) -> tuple[list[Any], list[Sequence[Any]]]:
    """The columns' names, and the rows. A record may leave out any column."""
    records = given.value
    if isinstance(records, Mapping | Set | bytes) or not isinstance(records, Collection):
        raise bad_table(given, f"give a list of records, a DataFrame or a file's name, not {_kind(records)}")
    check_cell_count(len(records), given)
    for place, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise bad_table(given, f"give a mapping from column to value, not {_kind(record)}", FIRST_ROW + place)
    names = list(dict.fromkeys(chain.from_iterable(records)))
    check_cell_count(len(records) * len(names), given)
    return names, [[record.get(name) for name in names] for record in records]


def _frame_cells(given: GivenData) -> tuple[list[Any], list[Sequence[Any]]]:
    """The columns' names, and the rows. They are read by column, which keeps each one's type."""
    frame = given.value if is_frame(given.value) else given.value.to_frame(given.value.name or "value")
    check_cell_count(frame.size, given)
    names = list(frame.columns)
    columns = [frame.iloc[:, place].array for place in range(len(names))]
    is_matrix = all(is_value(as_text(name) or "") for name in names)
    index = frame.index
    for level, name in reversed(list(enumerate(index.names))):
        labels = index.get_level_values(level)
        # Unnamed whole numbers only count the rows, unless no column could label them and they are not 0, 1, 2...
        only_counts = labels.dtype.kind in "iu" and (_counts_from_zero(labels) or not (is_matrix or len(names) == 1))
        if name in names or (name is None and only_counts):
            continue
        if is_matrix and frame.columns.name and index.nlevels == 1:  # the corner says which way round it is
            name = f"{name or 'maturity'} \\ {frame.columns.name}"
        names.insert(0, "" if name is None else name)
        columns.insert(0, labels.array)
    return names, list(zip(*columns, strict=True))


def _counts_from_zero(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu" and list(index) == list(range(len(index)))


class _Writer:
    """Writes one argument as dicts, lists and text, within the limits on a file."""

    def __init__(self, given: GivenData, *, holds_deals: bool) -> None:
        self.given = given
        self.holds_deals = holds_deals
        self.values = 0
        self.characters = 0

    def written(self, value: Any, key: Key) -> Any:
        self.values += 1
        if self.values > limits.YAML_NODES:
            raise Invalid(f"this passes the limit of {limits.YAML_NODES:,} values; split it", code="past-limit")
        if value is None or value is np.ma.masked:
            return None
        if (text := self._text(value, key)) is not None:
            return str.__str__(text)
        if self._stands_for_a_file(value, key):
            return self.given.part(key, value)
        if is_frame(value):
            if key and word(key[-1]) == "deals":
                return {"file": self.given.part(key, value)}
            raise Invalid('a DataFrame goes where a block names its table, as in {"file": frame}', *key)
        if len(key) >= limits.NESTING:
            fault = f"lists and mappings are nested deeper than the limit of {limits.NESTING}"
            raise Invalid(f"{fault}; check that none contains itself", *key, code="past-limit")
        if isinstance(value, Mapping) or (hasattr(value, "iloc") and not _counts_from_zero(value.index)):
            return self._mapping(value, key)
        if isinstance(value, Set | bytes | bytearray) or not isinstance(value, Collection):
            raise Invalid(f"give text, a number, a date, a list or a mapping, not {_kind(value)}", *key)
        entries = getattr(value, "array", value)  # a Series would widen its float32
        return [self.written(entry, (*key, place)) for place, entry in enumerate(entries)]

    def cell(self, value: Any, key: Key) -> str:
        """A value that cannot be written is a fault of its row alone."""
        try:
            if value is None or (not isinstance(value, str | Collection) and _is_missing(value)):
                return ""
            text = self._text(value, key)
            if text is None:
                return Nested.of(self.written(value, key))
        except Invalid as error:
            if error.code == "past-limit":
                raise
            cell = Typed("0")
            cell.fault = str(error)
            return cell
        # pandas makes floats of the whole numbers in a column that has a gap.
        return Typed(text.removesuffix(".0")) if isinstance(text, Typed) else text.strip()

    def column_name(self, name: Any, place: int) -> str:
        """pandas reads a matrix's empty corner as "Unnamed: 0"."""
        if as_text(name) is None:
            raise Invalid(f"a column's name must be text, a number or a date, not {_kind(name)}", code="bad-table")
        text = self.cell(name, ())
        if place:
            return text or f"unnamed {place}"
        return "" if text == "Unnamed: 0" else text

    def _text(self, value: Any, key: Key) -> str | None:
        try:
            text = as_text(value[()] if isinstance(value, np.ndarray) and not value.ndim else value)
        except ValueError:  # Python will not print an integer of thousands of digits
            raise Invalid("this number is too large; check it", *key) from None
        self.characters += len(text or "")
        if self.characters > limits.FILE_BYTES:
            fault = f"as text, this passes the limit of {limits.FILE_BYTES / 2**20:g} MB"
            raise Invalid(f"{fault}; split it", code="past-limit")
        return text

    def _stands_for_a_file(self, value: Any, key: Key) -> bool:
        """Whether a file is named at this key. What stands there is then written only when it is read."""
        names = [word(part) for part in key if isinstance(part, str)]
        if self.holds_deals and names in (["market"], ["deals", "market"]):
            return True
        return names[-1:] == ["file"] or names[-2:-1] == ["files"]

    def _mapping(self, value: Any, key: Key) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for label, entry in value.items() if isinstance(value, Mapping) else zip(value.index, value.array, strict=True):
            name = self._text(label, key)
            if name is None:
                raise Invalid(f"a key must be text, a number or a date, not {_kind(label)}", *key)
            name = str.__str__(name)
            if name in entries:
                raise Invalid("this key is repeated; keep one of them", *key, name)
            entries[name] = self.written(entry, (*key, name))
        return entries


def _is_missing(value: Any) -> bool:
    return not isinstance(value, int) and str(value) in _MISSING
