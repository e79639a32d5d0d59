"""What a text table or a sheet holds, before any header is looked for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lmmcli.errors import Message
from lmmcli.parsing.values import Typed as Typed  # FORWARD


class Row(NamedTuple):
    """The trimmed cells of one record, and the line that it starts on."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Up to the last cell that is filled."""
        return max(column for column, cell in enumerate(self.cells, 1) if cell)

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Records:
    """The rows of a file or a sheet that are not empty."""

    path: Path
    rows: list[Row]
    sha256: str = ""
    delimiter: str | None = None  # None for a workbook
    comments: list[Row] = field(default_factory=list)  # the lines that start with "# ", split as if they were rows
    warnings: list[Message] = field(default_factory=list)  # of the whole file
    row_warnings: list[Message] = field(default_factory=list)  # which matter only if their line is data
