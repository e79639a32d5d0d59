"""A table's header: which row it is, among the titles and notes, and what its columns are called."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from lmmcli.errors import Invalid
from lmmcli.files.readers.records import Records, Row
from lmmcli.files.readers.text import GivenData, bad_table
from lmmcli.files.readers.words import column_name, peeled, words_of
from lmmcli.parsing.spelling import is_value
from lmmcli.parsing.values import Naming, is_gap, is_spreadsheet_error, number_readings, quoted

Renaming = Mapping[str, str] | Sequence[str]
"""The key `columns`: pairs of a name of ours and one of the file's, or a name for each column in order."""

_UNITS = ("unit", "time_unit", "scale")
_FORMAT_WORDS = {"text", "date", "number", "numeric", "float", "double", "int", "integer", "amount", "ccy", "currency"}
_FOOTNOTE = re.compile(r"(sources?|notes?|disclaimer|copyright)\b.*\w|[©*].*[a-z]|\[\w\] ", re.IGNORECASE)


def _never(name: str) -> bool:
    return False


@dataclass(frozen=True)
class Expected:
    """What the caller knows of a table before it is read."""

    is_key: Callable[[str], bool] = _never  # whether a row that has this name is the header
    is_text: Callable[[str], bool] = _never  # whether this column's cells are only trimmed
    may_be_matrix: bool = False  # the header may be tenors or strikes
    rows_fail_alone: bool = False  # a bad row is put in `faults`, and the others are read
    columns_fail_alone: bool = False  # a bad column is put in `column_faults`, since it may never be used
    most_rows: int | None = None
    index_name: str = "time"  # what a DataFrame's index holds if it has no name,
    is_index: Callable[[str], bool] | None = None  # unless a column holds that; by default, any key


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and not is_gap(first) and not is_spreadsheet_error(first)


def split_header(
    records: Records, expected: Expected, renaming: Renaming | None, naming: Naming
) -> tuple[Row, list[Row], list[Row]]:
    """The header under its final names, the rows of data below it, and the titles, with or without #, and footnotes."""
    is_data = isinstance(records.path, GivenData)
    rows = records.rows if is_data else _without_titles([row for row in records.rows if not is_comment(row)], expected)
    if not rows:
        raise bad_table(records.path, "the table is empty; it needs a header row and data")
    left = min(next(column for column, cell in enumerate(row.cells) if cell) for row in rows)
    head = _with_index_named(rows[0], expected) if is_data else rows[_header_place(rows, left, expected, renaming)]
    first_line = head.line + 1
    if _starts_with_value(head, left) and not is_data:
        first_line = head.line
        head = _header_from_elsewhere(records, head, left, renaming, naming)
    elif renaming:
        try:
            head = _renamed(head, left, renaming)
        except Invalid as error:
            raise bad_table(records.path, str(error), head.line) from None
    if _starts_with_value(head, left) and is_data:
        raise bad_table(records.path, f"the first column is called {quoted(head.cells[left])}; name it, or the index")
    below = [row for row in rows if row.line >= first_line][:2]
    if len(below) == 2 and _is_units_row(below[0], head, below[1]):
        head = _with_units(head, below[0], below[1], left)
        first_line = below[0].line + 1

    # Where the first column is text, `#12` with cells beside it may well be an id.
    keeps_marked = expected.is_text(column_name(head.cells[0]))
    body = []
    for row in records.rows:
        is_id = keeps_marked and len(row.filled) > 1 and row.cells[0][1:2].strip()
        if row.line >= first_line and (is_id or not is_comment(row)):
            body.append(row)
    notes = sorted(row for row in (*records.rows, *records.comments) if row.line < head.line)
    while body and len(body[-1].filled) == 1 and _FOOTNOTE.match(body[-1].filled[0]):
        notes.append(body.pop())
    if not body:
        raise bad_table(records.path, "the table has a header but no rows; add the data below it", head.line)
    return head, body, notes


def _with_index_named(head: Row, expected: Expected) -> Row:
    is_index = expected.is_index or expected.is_key
    if head.cells[0] or any(is_index(column_name(cell)) for cell in head.filled):
        return head
    return Row(head.line, [expected.index_name, *head.cells[1:]])


def _starts_with_value(row: Row, left: int) -> bool:
    return left < len(row.cells) and is_value(row.cells[left])


def _is_units_row(row: Row, head: Row, following: Row) -> bool:
    """A row of units, such as `, %, USD mm`, has no data, and has a known unit or else words above numbers alone."""
    words = [words_of(f"in {cell}") for cell in row.filled]
    has_unit = any(each.get(facet) and not each.unknown for each in words for facet in (*_UNITS, "date_order"))
    has_data = any(re.search("[1-9]", "".join(each.rest)) for each in words) or any(map(_is_number, row.filled))
    pairs = [(cell, under) for cell, under in zip(row.cells, following.cells, strict=False) if cell]
    is_above_numbers = not row.cells[0] and all(_is_number(under) and not is_gap(cell) for cell, under in pairs)
    return (has_unit or is_above_numbers) and not has_data and row.width <= head.width


def _is_number(cell: str) -> bool:
    return bool(number_readings(cell)[0])


def _with_units(head: Row, units: Row, following: Row, left: int) -> Row:
    """Each unit joins its column's name, known or not; or, in a matrix, whose headings cannot take one, the corner."""
    cells = list(head.cells)
    for column, (unit, under) in enumerate(zip(units.cells[: head.width], following.cells, strict=False)):
        place = left if is_value(cells[column]) else column
        words = words_of(f"in {unit}")
        is_unknown = _is_number(under) and {*words.unknown} - _FORMAT_WORDS - {*words_of(cells[place]).rest}
        if is_unknown or {*words.said} - {*words_of(cells[place]).said}:
            cells[place] += f" {unit}"
    return Row(head.line, cells)


def _without_titles(rows: list[Row], expected: Expected) -> list[Row]:
    one_column = all(len(row.filled) == 1 for row in rows)
    start = 0
    while start + 1 < len(rows) and _is_title(rows[start], rows[start + 1], one_column, expected):
        start += 1
    return rows[start:]


def _is_title(row: Row, following: Row, one_column: bool, expected: Expected) -> bool:
    """Whether a row above the header is a title, a `label: value` note or a row of group names."""
    cells = row.filled
    below = following.filled
    names = [column_name(cell) for cell in cells]
    if number_readings(cells[0])[0] or any(expected.is_key(name) and expected.is_text(name) for name in names):
        return False
    names_below = not any(is_value(cell) or is_gap(cell) for cell in below)
    if one_column:
        return names_below and not is_value(cells[0])
    if len(cells) == 1 or (cells[0].endswith(":") and sum(map(is_value, cells)) < 3):
        return True
    if is_value(cells[0]):
        return False
    if names_below:
        return len(below) > len(cells) or (len(below) == len(cells) and following.line > row.line + 1)
    # A title with a comma in it, or a note of two cells, above the header of a matrix.
    return len(cells) == 2 and len(below) > 4 and not is_value(below[0])


def _header_place(rows: list[Row], left: int, expected: Expected, renaming: Renaming | None) -> int:
    """An export may start with notes such as `Security, SOFRRATE Index`. No row that could be data is passed over."""
    first_data = next((place for place, row in enumerate(rows) if _could_be_data(row, left)), len(rows))
    notes = rows[:first_data]
    if expected.may_be_matrix and first_data + 1 < len(rows):
        axis, following = rows[first_data : first_data + 2]
        is_widest = all(note.width < axis.width for note in notes)
        if is_widest and not _starts_with_value(axis, left) and _starts_with_value(following, left):
            return first_data
    named = set()
    if isinstance(renaming, Mapping):
        named = {column_name(name) for pair in renaming.items() for name in pair}
    for place in reversed(range(len(notes))):
        names = [column_name(cell) for cell in notes[place].filled]
        has_key = any(expected.is_key(name) or name in named for name in names)
        if has_key and len(names) > 1 and not any(map(is_value, notes[place].filled)):
            return place
    return 0


def _could_be_data(row: Row, left: int) -> bool:
    return _starts_with_value(row, left) or sum(map(is_value, row.filled)) > 1


def _header_from_elsewhere(
    records: Records, first_row: Row, left: int, renaming: Renaming | None, naming: Naming
) -> Row:
    """The header of a table that starts with data: the list in `columns`, or a comment above, as NumPy writes it."""
    if renaming and not isinstance(renaming, Mapping):
        return Row(first_row.line, [""] * left + list(renaming))
    for row in (*records.comments, *filter(is_comment, records.rows)):
        if row.line == first_row.line - 1 and len(row.filled) == len(first_row.filled) > 1:
            names = [row.cells[0].lstrip("# "), *row.cells[1:]]
            if not is_value(names[0]):
                return Row(row.line, names)
    remedy = "put a row of column names above it" + (", or list them in `columns`" if naming == "key" else "")
    message = f"the table starts with the value {quoted(first_row.cells[left])}; {remedy}"
    raise bad_table(records.path, message, first_row.line)


def _renamed(head: Row, left: int, renaming: Renaming) -> Row:
    """A pair may be written either way round, since only one of its names is in the file."""
    if not isinstance(renaming, Mapping):
        if len(renaming) != len(head.filled):
            raise Invalid(f"`columns` has {len(renaming)} names for {len(head.filled)} columns; give one for each")
        return Row(head.line, [""] * left + list(renaming))
    names = [column_name(cell) for cell in head.cells]
    new_names = {}
    for ours, theirs in renaming.items():
        ours, theirs = column_name(ours), column_name(theirs)
        if ours in names and theirs in names and ours != theirs:
            raise Invalid(f"`{ours}` and `{theirs}` are both columns here; pick one with `column`, or rename the other")
        if ours in names:
            ours, theirs = theirs, ours
        if theirs not in names:
            raise Invalid(f"`columns` names `{theirs}`, which is no column here; use one of {', '.join(head.filled)}")
        for facet in _UNITS:  # a new name keeps the old one's unit
            if (stem := peeled(theirs, facet)[0]) and stem != theirs and not peeled(ours, facet)[1]:
                ours += theirs.removeprefix(stem)
                break
        new_names[theirs] = ours
    return Row(head.line, [new_names.get(name, cell) for name, cell in zip(names, head.cells, strict=True)])
