"""A result as CSV."""

import csv
import io
from collections.abc import Iterator

from lmmcli.report.commands import report_of
from lmmcli.report.notation import text
from lmmcli.results import Result

PIECE = 2**20
"""The number of characters that are written at a time."""


def csv_pieces(result: Result, detail: bool = False) -> Iterator[str]:
    table = report_of(result).csv(detail)
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, table.columns))
    for record in table.records:
        writer.writerow(map(_cell, map(record.get, table.columns)))
        if buffer.tell() > PIECE:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe, and a row stays on one line."""
    if not isinstance(value, str):
        return value
    one_line = text(value.replace("\n", " | "))
    return f"'{one_line}" if value.lstrip().startswith(("=", "+", "-", "@")) else one_line
