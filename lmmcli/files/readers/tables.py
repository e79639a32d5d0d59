"""Tables from CSV files, workbooks and Python data: check the shape, and put every cell in one spelling."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace

from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.readers.delimited import read_delimited
from lmmcli.files.readers.headers import Expected, Renaming, is_comment, split_header
from lmmcli.files.readers.python_data import records_of
from lmmcli.files.readers.records import Nested, Records, Row
from lmmcli.files.readers.text import (
    ZIP_SIGNATURE,
    FileOrData,
    GivenData,
    bad_table,
    decode,
    message_at,
    read_bytes,
    refusal,
)
from lmmcli.files.readers.words import column_name, peeled, words_of
from lmmcli.files.readers.xlsx import read_sheet
from lmmcli.parsing.spelling import Spelling, is_value, settle, with_shown_unit
from lmmcli.parsing.values import (
    DateOrder,
    DecimalMark,
    Naming,
    Typed,
    date_readings,
    number_readings,
    option_text,
    parse_date,
    quoted,
)

_MOST_PROBLEMS = 20
_NEW_YORK_FED = {"effective_date", "rate_type"}
"""The columns of a download whose dates have the month first."""


@dataclass(frozen=True)
class TableOptions:
    """What a user may say of a table that does not settle it itself."""

    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    unit: str | None = None
    columns: Renaming | None = None
    naming: Naming = "key"


@dataclass(frozen=True)
class Table:
    """Rows as wide as the header, with None for gaps. The first name is "" where a matrix leaves its corner empty."""

    path: FileOrData
    sha256: str
    header: list[str]
    header_line: int
    rows: list[list[str | None]]
    lines: list[int]  # of each row
    notes: dict[int, str]  # by line, the titles above the header, and the footnotes
    spelling: Spelling
    gap_texts: dict[tuple[int, int], str]  # by line and column, of the gaps that are not empty, such as #N/A
    faults: dict[int, Message]  # by line, of the rows that failed alone
    ragged: dict[int, list[str]]  # by line, the cells of those rows whose columns cannot be told
    column_faults: dict[int, Message]  # by column, of those that failed alone
    warnings: list[Message]  # of the whole file, and of lines that are no rows
    row_warnings: list[Message]


def read_records(path: FileOrData, sheet: str | None = None, naming: Naming = "key") -> Records:
    if isinstance(path, GivenData):
        return records_of(path)
    option = option_text(naming, "sheet")
    raw = read_bytes(path)
    if raw.startswith(ZIP_SIGNATURE):
        records = read_sheet(raw, path, sheet, option)
    else:
        records = read_delimited(decode(raw, path), path)
        if sheet is not None:
            option = f"the key {option}" if naming == "key" else option
            raise bad_table(path, f"this is a text file, which has no sheets; remove {option}")
    return replace(records, sha256=hashlib.sha256(raw).hexdigest())


def table_of(records: Records, expected: Expected, options: TableOptions) -> Table:
    """A row that fails alone keeps only its text. A fault that casts doubt on the other rows still fails the table."""
    path = records.path
    head, body, notes = split_header(records, expected, options.columns, options.naming)
    if expected.most_rows and len(body) > expected.most_rows:
        raise refusal(
            path, f"there are more than {expected.most_rows:,} rows; split the file", body[-1].line, "past-limit"
        )
    columns = _columns(head, body)
    parsed = [column for column in columns if not expected.is_text(column_name(head.cells[column]))]
    faults = _ragged(head, body, columns, path)
    ragged = {row.line: row.cells for row in body if row.line in faults}
    if faults and not expected.rows_fail_alone:
        raise InputError(list(faults.values())[:_MOST_PROBLEMS])
    if expected.rows_fail_alone:
        faults |= _unreadable_cells(head, [row for row in body if row.line not in faults], parsed, path)
        text_columns = set(columns) - set(parsed)
        body = [_only(row, text_columns, len(head.cells)) if row.line in faults else row for row in body]

    spelling = replace(_spelling(head, body, parsed, records, options), naming=options.naming)
    header = _header(head, columns, spelling, path)
    cells = _CellReader(path, header, spelling, options.unit, is_parsed=[column in parsed for column in columns])
    rows = [cells.row(row.line, [row.cells[column] for column in columns]) for row in body]
    column_faults = cells.faults | _repeated_names(header, head.line, path)
    if column_faults and not expected.columns_fail_alone:
        raise InputError(list(dict.fromkeys(column_faults.values()))[:_MOST_PROBLEMS])

    lines = [row.line for row in body]
    data_lines = set(lines)
    return Table(
        path=path,
        sha256=records.sha256,
        header=header,
        header_line=head.line,
        rows=rows,
        lines=lines,
        notes={note.line: " ".join(note.filled) for note in notes},
        spelling=spelling,
        gap_texts=cells.gap_texts,
        faults=faults,
        ragged=ragged,
        column_faults=column_faults,
        warnings=records.warnings + _rows_taken_for_comments(records, head, data_lines),
        row_warnings=[warning for warning in records.row_warnings if warning.line in data_lines],
    )


def _columns(head: Row, body: list[Row]) -> list[int]:
    """The positions of the columns in use."""
    columns = [column for column, cell in enumerate(head.cells) if cell]
    corner = columns[0] - 1
    if corner >= 0 and any(corner < len(row.cells) and row.cells[corner] for row in body):
        columns.insert(0, corner)
    return columns


def _ragged(head: Row, body: list[Row], columns: list[int], path: FileOrData) -> dict[int, Message]:
    named = set(columns)
    width = columns[-1] + 1
    problems = {}
    for line, cells in body:
        stray = next((column for column, cell in enumerate(cells) if cell and column not in named), None)
        if len(cells) < width:
            message = (
                f"too few cells: {len(cells)}, where the header on line {head.line} has {width}; "
                "give every cell, empty ones too, or start a note with #"
            )
        elif stray is not None:
            message = (
                f"too many cells: {quoted(cells[stray])} in column {stray + 1} has no name in the header on line "
                f"{head.line}; name the column, or put quotes round a cell that holds the delimiter"
            )
        else:
            continue
        problems[line] = message_at("bad-table", message, path, line)
    return problems


def _unreadable_cells(head: Row, body: list[Row], parsed: list[int], path: FileOrData) -> dict[int, Message]:
    """The faults, by line, of cells that have no value, and of dates that no order of day and month can read."""
    problems = {}
    for line, cells in body:
        for column, (name, cell) in enumerate(zip(head.cells, cells, strict=False)):
            try:
                _check_calculated(cell)
                readings = date_readings(cell) if column in parsed and not number_readings(cell)[0] else {}
                if readings and (None in readings or max(readings["dmy"][1:]) > 12):
                    parse_date(cell)
            except Invalid as error:
                problems[line] = message_at(error.code, str(error), path, line, (column_name(name),))
    return problems


def _check_calculated(cell: str) -> None:
    if isinstance(cell, Typed) and cell.fault:
        raise Invalid(cell.fault)


def _only(row: Row, kept: set[int], width: int) -> Row:
    cells = [""] * width
    for column, cell in enumerate(row.cells):
        if column in kept and not getattr(cell, "fault", None):
            cells[column] = cell
    return Row(row.line, cells)


def _spelling(head: Row, body: list[Row], parsed: list[int], records: Records, options: TableOptions) -> Spelling:
    evidence = (row.cells[column] for row in (head, *body) for column in parsed)
    orders: list[DateOrder] = [o for o in ("dmy", "mdy") if any(words_of(c).get("date_order") == o for c in head.cells)]
    date_order = options.date_order or (orders[0] if len(orders) == 1 else None)
    # Programs that group thousands with points do not put commas between cells.
    spelling = settle(evidence, options.decimal, date_order, lone_point_is_decimal=records.delimiter == ",")
    if spelling.date_order is None and set(map(column_name, head.cells)) >= _NEW_YORK_FED:
        has_slashes = any("/" in cell and date_readings(cell) for cell in body[0].cells)
        if has_slashes and records.delimiter == ",":
            return replace(spelling, date_order="mdy")
    return spelling


def _header(head: Row, columns: list[int], spelling: Spelling, path: FileOrData) -> list[str]:
    names = []
    for column in columns:
        cell = head.cells[column]
        try:
            _check_calculated(cell)
            name = with_shown_unit(spelling.canonical(cell) or "").lower() if is_value(cell) else column_name(cell)
        except Invalid as error:
            raise refusal(path, str(error), head.line, error.code) from None
        names.append(name)
    return names


def _repeated_names(header: list[str], line: int, path: FileOrData) -> dict[int, Message]:
    counts = Counter(header)
    return {
        column: message_at(
            "bad-table", f"repeated column name {quoted(name)}; keep one column for each name", path, line
        )
        for column, name in enumerate(header)
        if counts[name] > 1
    }


class _CellReader:
    """Puts rows in one spelling. It keeps one fault a column, or a missing `decimal` would be reported on each line."""

    def __init__(
        self, path: FileOrData, header: list[str], spelling: Spelling, unit: str | None, *, is_parsed: list[bool]
    ) -> None:
        self.path = path
        self.header = header
        self.spelling = spelling
        self.units = [peeled(name, "unit")[1] or unit for name in header]
        self.is_parsed = is_parsed
        self.faults: dict[int, Message] = {}
        self.gap_texts: dict[tuple[int, int], str] = {}

    def row(self, line: int, cells: list[str]) -> list[str | None]:
        values: list[str | None] = []
        for column, cell in enumerate(cells):
            try:
                values.append(self._value(column, cell))
            except Invalid as error:
                fault = message_at(error.code, str(error), self.path, line, (self.header[column],))
                self.faults.setdefault(column, fault)
                values.append(str(cell))
            if cell and values[-1] is None:
                self.gap_texts[line, column] = cell
        return values

    def _value(self, column: int, cell: str) -> str | None:
        _check_calculated(cell)
        if isinstance(cell, Nested):
            return cell
        if not cell or not self.is_parsed[column]:
            return str(cell) or None
        if isinstance(cell, Typed) and cell.unit != self.units[column]:
            return with_shown_unit(cell)
        return self.spelling.canonical(cell)


def _rows_taken_for_comments(records: Records, head: Row, data_lines: set[int]) -> list[Message]:
    """A comment below the header that has a cell for each column, with a value among them, may be meant as a row."""
    width = head.width
    warnings = []
    for row in sorted((*records.comments, *filter(is_comment, records.rows))):
        cells = row.cells[1:] if width > 1 else [row.cells[0].lstrip("# ")]
        if (
            row.line > head.line
            and row.line not in data_lines
            and len(row.cells) >= width
            and any(map(is_value, cells))
        ):
            message = (
                f"the row {quoted(row.cells[0])} starts with #, so it is left out as a comment; "
                "remove the # to use it, or else delete the row"
            )
            warnings.append(message_at("rows-left-out", message, records.path, row.line))
    return warnings
