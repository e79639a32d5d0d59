"""What a command's report is made of, before any format writes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from lmmcli.errors import Message
from lmmcli.report.sheet import Sheet, View

Scalar = str | int | float | bool | None
FlatRow = dict[str, Scalar]

Record = Mapping[str, object]
"""A part of a result. It may hold more than a table's columns, or lack some of them."""


@dataclass(frozen=True)
class FlatTable:
    """Figures as numbers, for CSV, a workbook or a DataFrame. Each column names a scalar field of the records."""

    columns: Sequence[str]
    records: Iterable[Record]
    always: Sequence[str] = ()  # the columns that stay even if no record fills them

    def rows(self) -> list[FlatRow]:
        """Every row has the same keys, with None for a blank. A column that no record fills is left out."""
        records = list(self.records)
        filled = [
            column
            for column in self.columns
            if column in self.always or any(_scalar(record, column) is not None for record in records)
        ]
        return [{column: _scalar(record, column) for column in filled} for record in records]


def _scalar(record: Record, column: str) -> Scalar:
    value = record.get(column)
    return None if value == "" else cast(Scalar, value)


@dataclass(frozen=True)
class Chart:
    title: str
    svg: bytes
    note: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart]
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Page:
    """What the HTML page shows, from its top down."""

    title: str
    about: str  # a line of the chief facts
    failures: Sequence[str] = ()
    warnings: Sequence[Message]
    notes: Sequence[str] = ()
    sections: Iterable[Section]
    sheets_note: str = ""
    sheets: Iterable[Sheet]
    audit: Sequence[Sheet]


class Report(Protocol):
    """What each command makes of its result. The JSON is the result itself."""

    def sheets(self, view: View) -> Iterable[Sheet]:
        """The text that people read."""

    def csv(self, detail: bool) -> FlatTable:
        """The one table that a CSV file holds."""

    def tables(self) -> Mapping[str, FlatTable]:
        """The tables of a workbook, by title."""

    def page(self) -> Page:
        """The page's charts are imported only here, since matplotlib is optional and slow to load."""
