"""What a text table or a sheet holds, before any header is looked for."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from lmmcli import limits
from lmmcli.errors import Message
from lmmcli.files.readers.text import FileOrData, refusal
from lmmcli.parsing.values import Typed


class Row(NamedTuple):
    """The trimmed cells of one record, and the line that it starts on."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The count of cells up to the last one that is filled."""
        return max(column for column, cell in enumerate(self.cells, 1) if cell)

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Records:
    """The rows of a file or a sheet that are not empty."""

    path: FileOrData
    rows: list[Row]
    sha256: str = ""
    delimiter: str | None = None  # None for a workbook
    comments: list[Row] = field(default_factory=list)  # the lines that start with "# ", split as if they were rows
    warnings: list[Message] = field(default_factory=list)  # of the whole file
    row_warnings: list[Message] = field(default_factory=list)  # which matter only if their line is data


class Nested(Typed):
    """A cell of Python data that holds a list or a mapping."""

    value: Any

    @classmethod
    def of(cls, value: Any) -> Self:
        cell = cls(json.dumps(value))
        cell.value = value
        return cell


def check_cell_count(cells: int, path: FileOrData) -> None:
    if cells > limits.TABLE_CELLS:
        message = f"the table has more than the limit of {limits.TABLE_CELLS:,} cells; split it"
        raise refusal(path, message, code="past-limit")
