"""A matrix for each strike offset: as the sheets of a workbook, or one below another under titles."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from lmmcli.errors import Message
from lmmcli.files.layouts.strikes import offset_in_label
from lmmcli.files.readers.records import Records, Row
from lmmcli.files.readers.spelling import is_value, with_shown_unit
from lmmcli.files.readers.tables import read_records
from lmmcli.files.readers.text import ZIP_SIGNATURE, read_bytes
from lmmcli.files.readers.values import looks_like_tenor
from lmmcli.files.readers.xlsx import sheet_titles


def sheets_by_offset(path: Path) -> list[tuple[str, Records]]:
    """Nothing, unless the file is a workbook in which several sheets are named for offsets."""
    raw = read_bytes(path) if path.suffix.lower() in (".xlsx", ".xlsm") else b""
    if not raw.startswith(ZIP_SIGNATURE):
        return []
    offsets = {title: offset_in_label(title) for title in sheet_titles(raw, path)}
    if sum(offset is not None for offset in offsets.values()) < 2:
        return []
    parts = [(offset, read_records(path, title)) for title, offset in offsets.items() if offset is not None]
    for title, offset in offsets.items():
        if offset is None:
            message = f"the sheet {title!r} is not read, since its name is no strike offset; rename it, or hide it"
            parts[0][1].warnings.append(Message("uncoded", message, str(path)))
    return parts


def stacked_by_offset(records: Records) -> list[tuple[str, Records]]:
    """Nothing, unless several matrices each have an offset: on a line above, or in the corner."""
    parts: list[tuple[str, list[Row]]] = []
    titles = []  # above the first matrix, of which they then are the notes
    for row, following in zip_longest(records.rows, records.rows[1:]):
        cells = list(map(with_shown_unit, row.filled))
        in_title = offset_in_label(" ".join(cells)) if len(cells) <= 2 else None
        in_corner = offset_in_label(cells[0]) if _is_axis(row) and len(cells) > 1 else None
        if in_title is not None and following and _is_axis(following):
            parts.append((in_title, []))
        elif in_corner is not None and row.cells[0]:
            parts.append((in_corner, [Row(row.line, ["expiry", *row.cells[1:]])]))
        elif parts:
            parts[-1][1].append(row)
        elif is_value(cells[0]):  # data that belongs to no offset
            return []
        else:
            titles.append(row)
    if len(parts) < 2 or any(len(rows) < 2 for _, rows in parts):
        return []
    stack: list[tuple[str, Records]] = []
    for offset, rows in parts:
        comments = [comment for comment in records.comments if rows[0].line < comment.line <= rows[-1].line + 1]
        stack.append((offset, replace(records, rows=rows if stack else titles + rows, comments=comments)))
    return stack


def _is_axis(row: Row) -> bool:
    """Whether the row is a matrix's header of tenors."""
    tenors = [cell for cell in row.cells[1:] if cell]
    return bool(tenors) and all(map(looks_like_tenor, tenors))
