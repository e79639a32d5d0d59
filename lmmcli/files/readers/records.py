"""What a text table or a sheet holds, before any header is looked for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lmmcli.errors import Message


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


class Typed(str):
    """A number or a date that a workbook stores as such: already canonical, and no evidence on how text is spelled."""

    unit: str | None = None  # that its format writes after it without scaling it: 4.5 under `0.0"%"`
    currency: str | None = None  # that its format shows
    scaled: str | None = None  # the number shown, where its format divides it: 10 for 10000000 under `0,,`
    doubt: str | None = None  # of a format that is not understood
    fault: str | None = None  # of a formula whose result the workbook does not hold
