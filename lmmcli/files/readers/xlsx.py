"""The rows of one sheet of an .xlsx workbook, with each number as its format shows it."""

import io
import re
import threading
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from lmmcli import limits
from lmmcli.errors import InputError, Message
from lmmcli.files.readers.records import Records, Row
from lmmcli.files.readers.text import bad_table, refusal, unreadable
from lmmcli.files.readers.words import words_of
from lmmcli.parsing.values import MULTIPLIERS, Typed

# Text that is only shown: in quotes, after a backslash, or as a locale's currency. The rest is padding and colours.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|([$€£¥])|[_*].|\[[^\]]*\]')
_OBEYED = ("unit", "scale", "time_unit", "currency")


class _Format(NamedTuple):
    is_percent: bool  # whether it multiplies the value by 100
    power: int  # of ten, by which it divides the value
    said: dict[str, str]
    unknown: str  # what it shows that is not understood


def as_shown(value: float, number_format: str) -> Typed:
    """0.045 under `0.0%` and 4.5 under `0.0"%"` are both 4.5%; 10 under `"$"0.0"MM"` is ten million dollars."""
    form = _format(number_format)
    digits = repr(value).removesuffix(".0")
    shown = f"{Decimal(digits).scaleb(2 * form.is_percent - form.power):f}"
    # M is months or millions, as the cell's key will tell.
    suffix = form.said.get("scale") or form.said.get("time_unit", "")[:1]
    if form.is_percent:
        cell = Typed(shown + "%")
    elif suffix and MULTIPLIERS.get(suffix) != form.power:
        cell = Typed(shown + suffix.upper())
    else:
        cell = Typed(digits)
        cell.unit = form.said.get("unit")
        cell.scaled = shown if form.power else None
    cell.currency = form.said.get("currency")
    if form.unknown:
        cell.doubt = f"{digits} is read without the '{form.unknown}' that its number format shows; change the format"
    return cell


@lru_cache(maxsize=256)
def _format(number_format: str) -> _Format:
    for_positives = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]
    code = _LITERAL.sub("", for_positives)
    text = " ".join(
        "".join(part or "" for match in _LITERAL.finditer(side) for part in match.groups())
        for side in re.split(r'[0#?]+(?=(?:[^"]*"[^"]*")*[^"]*$)(?![^\[]*\])', for_positives)
    ).strip()
    words = words_of(f"in {text}")
    said = dict(words.said)
    commas = re.search(r"[0#?](,+)(?![0#?,])", code)  # each divides what is shown by a thousand
    is_understood = not words.unknown and set(said) <= set(_OBEYED) and "‰" not in text
    return _Format("%" in code, 3 * len(commas[1]) if commas else 0, said, "" if is_understood else text)


_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\b(?=[^<>]*\shidden=["'](?:1|true))[^<>]*\sr=["'](\d+)""")
_CALCULATION = re.compile(rb"<(?:\w+:)?calcPr\b[^>]*>")
_STRICT_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/": b"http://schemas.openxmlformats.org/spreadsheetml/2006/",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
_RECALCULATE = "recalculate the workbook and save it"
_WARNING_FILTERS = threading.Lock()  # they belong to the process, and two threads would restore each other's


class _Formula(NamedTuple):
    row: Row
    column: int
    coordinate: str


def read_sheet(raw: bytes, path: Path, name: str | None, sheet_option: str) -> Records:
    """The rows are all of one width, and formulas give their saved values. `sheet_option` is how to name a sheet."""
    with (
        _reading(raw, path) as archive,
        closing(_open(archive, saved_values=True)) as values,
        closing(_open(archive, saved_values=False)) as formulas,
    ):
        title = _choose(formulas, path, name, sheet_option)
        rows, formula_cells = _rows(values[title], formulas[title], path)
        settings = _calculation_settings(archive)
        row_warnings = _placeholder_results(formula_cells, settings, path)
        # openpyxl's streaming reader leaves out what is merged or hidden, so that is taken from the sheet's own XML.
        sheet_xml = archive.read(values[title]._worksheet_path)
        row_warnings += _spread_merged_cells(rows, sheet_xml, path)
    file_warnings = _hidden_rows(rows, sheet_xml, path)
    if formula_cells and settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"):
        message = f"the workbook is set to manual calculation, so its formulas may be out of date; {_RECALCULATE}"
        file_warnings.append(Message("stale-formula", message, str(path)))
    return Records(path, rows, warnings=file_warnings, row_warnings=row_warnings)


def sheet_titles(raw: bytes, path: Path) -> list[str]:
    """The titles of the visible sheets with anything on them."""
    with _reading(raw, path) as archive, closing(_open(archive, saved_values=False)) as book:
        return _titles_in_use(book, path)


@contextmanager
def _reading(raw: bytes, path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        # openpyxl warns of styles and extensions that it skips, none of which bear on values.
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > limits.UNZIPPED_BYTES:
                limit = f"{limits.UNZIPPED_BYTES / 2**20:g} MB"
                message = f"unzipped, the workbook is larger than the limit of {limit}; save the sheet by itself"
                raise refusal(path, message, code="past-limit")
            yield _transitional(archive) if b"purl.oclc.org/ooxml" in archive.read("_rels/.rels") else archive
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, with no common class of error.
        raise unreadable(
            path, f"this is not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV"
        ) from None


def _transitional(strict: zipfile.ZipFile) -> zipfile.ZipFile:
    """A Strict Open XML workbook differs in its namespaces, of which openpyxl knows only the usual ones."""
    written = io.BytesIO()
    with zipfile.ZipFile(written, "w") as archive:
        for name in strict.namelist():
            content = strict.read(name)
            for namespace, usual in _STRICT_NAMESPACES.items():
                content = content.replace(namespace, usual)
            archive.writestr(name, content)
    return zipfile.ZipFile(written)


def _open(archive: zipfile.ZipFile, *, saved_values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(archive.fp, read_only=True, data_only=saved_values, keep_links=False)


def _choose(book: Any, path: Path, name: str | None, sheet_option: str) -> str:
    """The title of the sheet that is named, or of the only visible one with anything on it."""
    if name is not None:
        titles: list[str] = [sheet.title for sheet in book.worksheets]
        for title in titles:
            if title.strip().casefold() == name.strip().casefold():
                return title
        raise bad_table(path, f"there is no sheet {name!r}; set {sheet_option} to one of: {', '.join(titles)}")
    titles = _titles_in_use(book, path)
    if not titles:
        raise bad_table(path, "the workbook is empty; it needs a sheet with a header row and data")
    if len(titles) > 1:
        raise bad_table(path, f"the workbook has several sheets; set {sheet_option} to one of: {', '.join(titles)}")
    return titles[0]


def _titles_in_use(book: Any, path: Path) -> list[str]:
    return [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and any(cell.value is not None for row in _scan(sheet, path) for cell in row)
    ]


def _scan(sheet: Any, path: Path) -> Iterator[tuple[Any, ...]]:
    # Some programs record a wrong size for the sheet, and openpyxl would cut the rows to it.
    sheet.reset_dimensions()
    count = 0
    for row in sheet.iter_rows():
        count += max(len(row), 1)
        _check_cells(count, path)
        yield row


def _rows(values: Any, formulas: Any, path: Path) -> tuple[list[Row], list[_Formula]]:
    """The rows that are not empty, and where their formulas are."""
    rows = []
    formula_cells = []
    for line, (saved, written) in enumerate(zip(_scan(values, path), _scan(formulas, path), strict=True), 1):
        row = Row(line, [_text(cell) for cell in saved])
        for column, (cell, source) in enumerate(zip(saved, written, strict=True)):
            if source.data_type != "f":
                continue
            # A formula that gave empty text has no value either, but keeps the type "str".
            if cell.value is None and cell.data_type != "str":
                row.cells[column] = _uncalculated(f"the formula in {source.coordinate} has no saved value")
            elif cell.value is not None:
                formula_cells.append(_Formula(row, column, source.coordinate))
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if row.cells:
            rows.append(row)
    width = max((len(row.cells) for row in rows), default=0)
    _check_cells(width * len(rows), path)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows, [formula for formula in formula_cells if formula.column < len(formula.row.cells)]


def _uncalculated(fault: str) -> Typed:
    cell = Typed("0")
    cell.fault = f"{fault}; {_RECALCULATE}"
    return cell


def _calculation_settings(archive: zipfile.ZipFile) -> dict[str, str]:
    """The attributes that the file itself has. openpyxl would put its own in place of those left out."""
    workbook = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    element = _CALCULATION.search(workbook)
    return dict(re.findall(r"""(\w+)=["']([^"']*)""", element[0].decode())) if element else {}


def _placeholder_results(formulas: list[_Formula], settings: dict[str, str], path: Path) -> list[Message]:
    """A library that cannot calculate saves 0 for each formula, and asks for a full calculation on loading."""
    if settings.get("fullCalcOnLoad") not in ("1", "true"):
        return []
    zeros = [formula for formula in formulas if re.fullmatch(r"0(\.0*)?%?|00:00:00", formula.row.cells[formula.column])]
    doubts = []
    for row, column, coordinate in zeros:
        if len(zeros) == len(formulas):
            row.cells[column] = _uncalculated(f"the formula in {coordinate} was never calculated, and is saved as 0")
        else:
            message = f"the formula in {coordinate} is saved as 0, and may never have been calculated; {_RECALCULATE}"
            doubts.append(Message("stale-formula", message, str(path), row.line))
    return doubts


def _spread_merged_cells(rows: list[Row], sheet_xml: bytes, path: Path) -> list[Message]:
    """A cell that is merged downwards holds for each row that it covers. One merged across belongs to no one column."""
    from openpyxl.utils import range_boundaries

    lines = [row.line for row in rows]
    doubts = []
    cells_filled = 0
    for match in _MERGED_RANGE.finditer(sheet_xml):
        left, top, right, bottom = (int(edge or 0) for edge in range_boundaries(match[1].decode()))
        covered = rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        cells_filled += len(covered)
        _check_cells(cells_filled, path)
        if not covered or covered[0].line != top or left > len(covered[0].cells):
            continue
        value = covered[0].cells[left - 1]
        for row in covered[1:]:
            row.cells[left - 1] = value
        if value and right > left:
            message = f"{match[1].decode()} are merged, and their value is read in the first column only; unmerge them"
            doubts.append(Message("merged-cells", message, str(path), top))
    return doubts


def _hidden_rows(rows: list[Row], sheet_xml: bytes, path: Path) -> list[Message]:
    """A filter hides rows too, and its user may take them to be left out."""
    hidden = {int(line) for line in _HIDDEN_ROW.findall(sheet_xml)}
    lines = [row.line for row in rows if row.line in hidden]
    message = f"the sheet hides {len(lines):,} of its rows, which are read like the others; show or delete them"
    return [Message("hidden-rows", message, str(path), lines[0])] if lines else []


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return as_shown(value, cell.number_format or "")
    if isinstance(value, date):
        return Typed(value.isoformat().removesuffix("T00:00:00"))
    # A workbook writes a control character as its code: _x000D_ is the carriage return of a line break.
    return re.sub(r"_x00[01][0-9A-Fa-f]_", " ", str(value).replace("_x000D_\n", "\n")).strip()


def _check_cells(count: int, path: Path) -> None:
    if count > limits.TABLE_CELLS:
        message = f"the sheet has more than the limit of {limits.TABLE_CELLS:,} cells; delete unused rows and columns"
        raise refusal(path, message, code="past-limit")
