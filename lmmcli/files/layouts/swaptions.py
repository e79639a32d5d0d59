"""Tables of swaption vols: a matrix either way round, a smile by rows, a long table, or a matrix for each offset."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from lmmcli.errors import Message
from lmmcli.files.layouts.account import Cells
from lmmcli.files.layouts.block_table import EXPIRIES, BlockTable
from lmmcli.files.layouts.comparisons import compare_times
from lmmcli.files.layouts.strikes import SMILE_OFFSETS, as_number, in_strike_unit, offset_in_label
from lmmcli.files.layouts.vols import (
    Cube,
    Point,
    axis_of,
    labels_before,
    listed_vols,
    matrix_cells,
    open_vols,
    take_corner,
    vol_columns,
)
from lmmcli.files.readers.records import Records, Row
from lmmcli.files.readers.tables import read_records
from lmmcli.files.readers.text import ZIP_SIGNATURE, read_bytes
from lmmcli.files.readers.words import Words, peeled
from lmmcli.files.readers.xlsx import sheet_titles
from lmmcli.parsing.fields import word
from lmmcli.parsing.spelling import is_value, with_shown_unit
from lmmcli.parsing.values import looks_like_tenor, parse_tenor, quoted

_TENORS = ("tenor", "swap_tenor", "term", "swap_term", "underlying_tenor", "underlying", "swap_length", "tail")
_OFFSETS = ("offset", "strike_offset", "strike_spread", "relative_strike", "moneyness", "atm_offset", "strike", "shift")
_EXPIRY_BY_TENOR = re.compile(r"(\d+[dwmy])\s*[x×/_]?\s*(\d+[my])", re.IGNORECASE)  # noqa: RUF001
_EXPIRY_WORD = re.compile(r"(?:option|opt|expiry|exercise)_(?:tenor|term|maturit)|expir|exercise|(?<![a-z])(?:opt|exp)")
_TENOR_WORD = re.compile(r"tenor|term|underlying|tail|length|swap(?!tion)")
_TURNED_BY_TITLE = re.compile(
    r"\brows?[ :=]+(\w+ ){0,2}(tenor|underlying)|\bcolumns?[ :=]+(\w+ ){0,2}expir|^(option )?expir\w+$|"
    r"expir\w+[ (]*(across|in columns|→)|tenors?[ (]*(down|in rows|↓)",
    re.IGNORECASE,
)
_OFFSET_IN_A_TITLE = re.compile(r"(atm ?[-+] ?|offset[ :=]+[-+]?)[\d.]*[1-9]", re.IGNORECASE)
_EITHER_WORD = re.compile(r"(?<![a-z])mat")
"""A maturity is that of the axis which the corner does not name otherwise."""


def swaptions(block: BlockTable) -> dict[str, Any]:
    """The keys of a block of swaptions, or of its smile."""
    open_vols(block, "swaptions")
    if columns := vol_columns(block):
        expiries, tenors = expiries_and_tenors(block, block.free)
        rows = zip(expiries, tenors, _offsets(block), listed_vols(block, columns), block.table.lines, strict=True)
        compare_times(block, expiries, [False] * len(expiries))
        return _keys(block, [Point(e, t, offset, vol, block, line) for e, t, offset, vol, line in rows])
    axis = axis_of(block)
    if not axis:
        raise block.error("give a column for each tenor or offset, or else the columns expiry, tenor and vol")
    labels = labels_before(block, axis)
    has_tenors_across = any(looks_like_tenor(block.table.header[column]) for column in axis)
    is_paired = any(_EXPIRY_BY_TENOR.fullmatch(block.table.rows[0][column] or "") for column in labels)
    if has_tenors_across or (len(labels) < 2 and not is_paired):
        offsets = _offsets(block) if len(labels) > 1 else ["0"] * len(block.table.rows)
        return _keys(block, _matrix(block, offsets))
    return _keys(block, _smile_by_rows(block, labels, axis), is_all_smile=True)


def by_offset(matrices: Sequence[tuple[str, BlockTable]]) -> dict[str, Any]:
    """The keys of a block of swaptions, from a matrix for each offset."""
    points = []
    for offset, block in matrices:
        open_vols(block, "swaptions")
        block.allow("holds", "spreads")
        block.allow("offset", offset)
        points += _matrix(block, [offset] * len(block.table.rows))
    return _keys(matrices[0][1], points)


def _matrix(block: BlockTable, offsets: Sequence[str]) -> list[Point]:
    axis = axis_of(block)
    if not axis:
        raise block.error("give a column for each tenor")
    column = next(iter(labels_before(block, axis)), 0)
    labels, halves, _ = take_corner(block, column, "expiry")
    of_rows, of_header = (half.get("time_unit") for half in halves)
    labels = block.taken[column] = block.in_time_units(labels, of_rows or of_header)
    names_one_axis = halves[0] is halves[1] and _EXPIRY_WORD.search(block.table.header[column])
    headings: Cells = [block.table.header[place] for place in axis]
    headings = block.in_time_units(headings, None if names_one_axis else of_header, by_row=False)
    for heading in headings:
        block.years(str(heading))
    is_turned = _rows_are_tenors(block, column, headings, labels, has_offsets=len(set(offsets)) > 1)
    block.roles[column] = "tenor" if is_turned else "expiry"
    points = []
    for row, place, vol in matrix_cells(block, axis, "expiry" if is_turned else "tenor"):
        expiry, tenor = (headings[place], labels[row]) if is_turned else (labels[row], headings[place])
        points.append(Point(expiry, tenor, offsets[row], vol, block, block.table.lines[row]))
    return points


def _rows_are_tenors(block: BlockTable, column: int, headings: Cells, labels: Cells, *, has_offsets: bool) -> bool:
    """The key `rows` says so, or else the corner, which names the rows first: `tenor \\ expiry`.

    A corner that says only `tenor` may label the header as well as the rows, so the axes themselves must bear it out.
    """
    if block.option("rows"):
        return bool(word(block.option("rows")) == "tenors")
    corner = block.table.header[column]
    expiry_word = _EXPIRY_WORD.search(corner)
    rest = _EXPIRY_WORD.sub(lambda match: "." * len(match[0]), corner)
    tenor_word = _TENOR_WORD.search(rest) or (_EITHER_WORD.search(rest) if expiry_word else None)
    if expiry_word and tenor_word:
        first, second = sorted((tenor_word.start(), expiry_word.start()))
        # An arrow belongs to the word after it if the corner starts with one, and otherwise to the word before it.
        first_points_across = re.search("[→>]", corner[:first] if re.match("[→>↓]", corner) else corner[first:second])
        return (tenor_word.start() == first) != bool(first_points_across)
    if tenor_word and re.search(r"[\\/]", corner[: tenor_word.start()]):  # such as `maturity \ tenor`
        return False
    looks_transposed = _has_short_times(headings) and not _has_short_times(labels)
    if tenor_word and (looks_transposed or has_offsets):
        return True
    is_borne_out = _has_short_times(labels) and not _has_short_times(headings)
    notes = () if expiry_word else block.titles.values()
    evidences = [
        *(["only the header has times under half a year"] if looks_transposed else []),
        *([f"the corner says `{corner}`"] if (tenor_word or re.search("[→>]", corner)) and not is_borne_out else []),
        *(f"a title says {quoted(note)}" for note in notes if _TURNED_BY_TITLE.search(note)),
    ]
    for evidence in evidences[:1]:
        block.warn(
            "doubtful-column",
            f"the rows are read as expiries and the columns as tenors, though {evidence}; "
            "give `rows: tenors` beside `file` if it is the other way round, or else `rows: expiries`",
        )
    return False


def _has_short_times(cells: Cells) -> bool:
    """Whether any is under half a year, as expiries often are and swaps hardly ever."""
    return any(re.fullmatch(r"\d+ ?[dw].*|[1-5] ?m.*", cell or "", re.IGNORECASE) for cell in cells)


def _smile_by_rows(block: BlockTable, labels: list[int], axis: list[int]) -> list[Point]:
    """A row for each expiry and tenor, and a column for each offset."""
    expiries, tenors = expiries_and_tenors(block, labels)
    for place, (tenor, line) in enumerate(zip(tenors, block.table.lines, strict=True)):
        with block.on_line(line):
            tenors[place] = str(parse_tenor(tenor)) if tenor and looks_like_tenor(tenor) else tenor
    header = block.table.header
    cells = sorted(matrix_cells(block, axis, "offset"), key=lambda cell: cell[0])
    return [Point(expiries[k], tenors[k], header[axis[j]], vol, block, block.table.lines[k]) for k, j, vol in cells]


def expiries_and_tenors(block: BlockTable, labels: list[int]) -> tuple[Cells, Cells]:
    """Each has a column, or one has names such as 5Yx10Y. Of just two columns, the expiry's is the first."""
    expiries = block.find(*EXPIRIES)
    tenors = block.find(*_TENORS)
    if expiries is not None and tenors is not None:
        return block.times(expiries, "expiry"), block.times(tenors, "tenor")
    for column in labels:
        names = [_EXPIRY_BY_TENOR.fullmatch(cell or "") for cell in block.peek(column)]
        if names[0]:
            block.named(column, "expiry and tenor")
            return [name[1] if name else None for name in names], [name[2] if name else None for name in names]
    if len(labels) != 2:
        raise block.error("each vol needs the columns expiry and tenor; name them, or rename them with `columns`")
    first, second = labels[::-1] if tenors == labels[0] or expiries == labels[1] else labels
    times = block.times(first, "expiry"), block.times(second, "tenor")
    block.headings |= {column: block.heading(column) for column in labels}
    return times


def _offsets(block: BlockTable) -> list[str]:
    """Each row's offset from the money."""
    names = {peeled(block.table.header[column], "unit")[0]: column for column in block.free}
    name = next((name for name in _OFFSETS if name in names), None)
    if name is None:
        return ["0"] * len(block.table.rows)
    unit = block.heading(names[name]).get("unit")
    offsets = []
    for cell, line in zip(block.take(names[name], "offset", Words()), block.table.lines, strict=True):
        if cell is None:
            raise block.error("this row has no offset; give one, or ATM", line)
        offsets.append(cell)
    if name in ("strike", "shift", "moneyness") and not any(map(_is_plainly_an_offset, offsets)):
        raise block.error(
            f"`{name}` does not read as offsets from the forward, which a smile is given by; "
            f"if they are, give `columns: {{offset: {name}}}`, or else `ignore: [{name}]`"
        )
    others = [cell for cell in offsets if cell.lower() != "atm"]
    if name == "strike" and 0 < len(others) < len(offsets) and not any(map(_is_plainly_an_offset, others)):
        raise block.error("the strikes beside ATM may be whole rates; if they are offsets, name the column offset")
    return [str(in_strike_unit(as_number(cell), unit)) for cell in offsets]


def _is_plainly_an_offset(cell: str) -> bool:
    return as_number(cell) != cell or cell.startswith("-") or not re.search("[1-9]", cell)


def _keys(block: BlockTable, points: Sequence[Point], *, is_all_smile: bool = False) -> dict[str, Any]:
    """The vols at the money make the matrix, unless the block is the smile's own or the table `is_all_smile`."""
    of_smile = block if block.key[-1] == "smile" else replace(block, key=(*block.key, "smile"))
    cube = Cube(of_smile, points, SMILE_OFFSETS)
    has_matrix = of_smile is not block and not is_all_smile
    keys: dict[str, Any] = {}
    if has_matrix and 0.0 in cube.strikes:
        block.came_from(block.table.header_line, "tenors")
        block.came_from(block.table.header_line, "vols")
        keys["tenors"] = cube.tenors
        keys["vols"] = {
            expiry: cube.row([(expiry, tenor, 0.0) for tenor in cube.tenors], *block.key, "vols", expiry)
            for expiry in cube.expiries
        }
    offsets = [offset for offset in cube.strikes if offset or not has_matrix]
    if not offsets:
        for line, title in block.titles.items():
            if _OFFSET_IN_A_TITLE.search(title):
                message = f"these vols are read as at the money, though a title says {quoted(title)}"
                block.warn(
                    "table-says-otherwise",
                    f"{message}; give the file under its offset in `files`, or else `ignore: [title]`",
                    line,
                )
        return keys
    of_smile.came_from(block.table.header_line, "vols")
    vols: dict[str, dict[str, Cells]] = {}
    for expiry in cube.expiries:
        for tenor in cube.tenors:
            row = cube.row([(expiry, tenor, offset) for offset in offsets], *of_smile.key, "vols", expiry, tenor)
            if any(row):
                vols.setdefault(expiry, {})[tenor] = row
    smile: dict[str, Any] = {"offsets": [f"{offset:.12g}%" for offset in offsets], "vols": vols}
    block.allow("holds", "spreads")
    if "spreads" in block.stated("holds") and block.option("quoted_as") is None:
        smile["quoted_as"] = "spreads"
    return smile if of_smile is block else keys | {"smile": smile}


def sheets_by_offset(path: Path) -> list[tuple[str, Records]]:
    """Each offset with its sheet, if the file is a workbook in which several sheets are named for offsets."""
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
            parts[0][1].warnings.append(Message("rows-left-out", message, str(path)))
    return parts


def stacked_by_offset(records: Records) -> list[tuple[str, Records]]:
    """Each offset with its matrix, if several each have one: on a line above, or in the corner."""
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
