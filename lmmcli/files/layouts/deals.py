"""Tables of deals: a row for each deal, and a column for each key, under our names or a blotter's."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from lmmcli import limits
from lmmcli.errors import Invalid, Problem
from lmmcli.files.layouts.blotter_words import key_for, with_our_choices
from lmmcli.files.layouts.tags import deal_keys, is_tag
from lmmcli.files.readers.amounts import CURRENCY_CODES, MULTIPLIERS
from lmmcli.files.readers.headers import Expected, name_and_unit
from lmmcli.files.readers.records import Typed
from lmmcli.files.readers.spelling import in_unit
from lmmcli.files.readers.tables import Table
from lmmcli.files.readers.text import refusal
from lmmcli.files.readers.values import is_failed_lookup, looks_like_tenor, number_readings, quoted

_TEXT_KEYS = ("id", "description", "market")
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?", re.IGNORECASE)


@dataclass(frozen=True)
class _Column:
    name: str  # as the table has it
    key: str | None  # of a deal, with dots between blocks; None for a column that only describes it
    is_tag: bool = False
    unit: str | None = None
    multiplier: str = ""  # of amounts, such as mm
    currency: str = ""


@dataclass
class DealRow:
    """A deal as the mapping that a deal file would hold, with what is wrong or doubtful in its cells."""

    data: Any
    line: int = 0  # in its table
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)


def expected_of_deals(tags: Collection[str]) -> Expected:
    def is_text(name: str) -> bool:
        column = _column(name, tags)
        return column.key is None or column.key in _TEXT_KEYS

    def is_key(name: str) -> bool:
        return _column(name, tags).key in (*_TEXT_KEYS, "type", "notional")

    return Expected(is_key=is_key, is_text=is_text, rows_fail_alone=True, most_rows=limits.DEALS)


def holds_deals(table: Table) -> bool:
    """Curve quotes may have a `type` too, and lmm's own results have an `id` as well."""
    names = set(table.header)
    if names & {"std_error", "model_vol"}:
        return False
    keys = {_column(name, ()).key for name in names}
    if "notional" in names or ("type" in keys and keys & {"id", "notional"}):
        return True
    return "type" in names and not any(re.search("rate|bid|mid|vol", name) for name in names)


def deal_rows(table: Table, tags: Collection[str], warnings: list[Problem]) -> list[DealRow]:
    """A row of totals is no deal, and is named in `warnings`."""
    columns = _columns(table, tags)
    row_warnings: dict[int | None, list[Problem]] = {}
    for warning in table.row_warnings:
        row_warnings.setdefault(warning.line, []).append(warning)
    deals = []
    for place, line in enumerate(table.lines):
        cells = {column.key: cell for column, cell in zip(columns, table.rows[place], strict=True) if cell}
        first = next((cell for cell in table.rows[place] if cell), "")
        if _TOTAL.fullmatch(first) and cells.get("type", first) == first and "start" not in cells:
            warnings.append(Problem("this row of totals is no deal, and is left out", str(table.path), line))
        else:
            deals.append(_deal_row(table, place, columns))
            deals[-1].warnings += row_warnings.get(line, [])
    return deals


def _column(name: str, tags: Collection[str]) -> _Column:
    """A key of a deal is never taken for a mere tag, though it can be a tag as well."""
    if name.partition(".")[0] in deal_keys() and not name_and_unit(name)[1] and not name.startswith("tags."):
        return _Column(name, name, is_tag=name in tags)
    if is_tag(name, tags) or name in ("", "#"):
        return _Column(name, None, is_tag=True)
    stem, unit = name_and_unit(name)
    words = stem.split("_")
    multiplier = ""
    currency = ""
    while len(words) > 1 and key_for(words[0]) in ("notional", "fee"):
        if words[-1] in MULTIPLIERS:
            multiplier = words.pop()
        elif words[-1].upper() in CURRENCY_CODES or words[-1] in "$€£¥":
            currency = words.pop()
        else:
            break
    return _Column(name, key_for("_".join(words)), unit=unit, multiplier=multiplier, currency=currency)


def _columns(table: Table, tags: Collection[str]) -> list[_Column]:
    columns = [_column(name, tags) for name in table.header]
    ids = [column for column in columns if column.key == "id"]
    for spare_id in sorted(ids, key=lambda column: column.name != "id")[1:]:
        columns[columns.index(spare_id)] = _Column(spare_id.name, None, is_tag=True)
    first_names: dict[str, str] = {}
    for column in columns:
        if column.key is None:
            continue
        if first_names.setdefault(column.key, column.name) != column.name:
            message = (
                f"the columns {first_names[column.key]} and {column.name} both give `{column.key}`; "
                "keep one, or name the other in `tags`"
            )
            raise refusal(table.path, message, table.header_line)
        if any((other.key or "").startswith(f"{column.key}.") for other in columns):
            message = f"`{column.key}` is both a column and a block of columns; keep one"
            raise refusal(table.path, message, table.header_line)
    return columns


def _deal_row(table: Table, place: int, columns: list[_Column]) -> DealRow:
    row = DealRow({}, table.lines[place])

    def at(column: _Column, message: str) -> Problem:
        return Problem(message, str(table.path), row.line, (column.name,))

    for position, (column, cell) in enumerate(zip(columns, table.rows[place], strict=True)):
        gap = table.gap_texts.get((place, position))
        if gap and is_failed_lookup(gap):
            message = f"{quoted(gap)} is a failed lookup, so the value is missing; give it, or empty the cell"
            row.problems.append(at(column, message))
        elif gap and column.key == "position":
            row.warnings.append(at(column, f"{quoted(gap)} is read as long; write long or short"))
        if cell is None:
            continue
        if column.is_tag:
            row.data.setdefault("tags", {})[column.name.removeprefix("tags.").strip("#") or "row"] = cell
        if column.key is None or column.key in _TEXT_KEYS:
            if is_failed_lookup(cell):
                row.warnings.append(at(column, f"{quoted(cell)} is a failed lookup; give its value, or empty the cell"))
            if column.key:
                row.data[column.key] = cell
        else:
            _put(row.data, column.key, _in_columns_terms(_structured(cell), column))

    starts_later = re.search("[1-9]", str(row.data.get("start") or row.data.get("expiry", "")))
    for column in columns:
        end = row.data.get("end") if column.key == "end" and column.name != "end" else None
        if isinstance(end, str) and looks_like_tenor(end) and starts_later:
            message = f"{end} is counted from the spot date, not from the start; name the column end, or else tenor"
            row.warnings.append(at(column, message))
    try:
        row.data = with_our_choices(row.data)
    except Invalid as fault:
        row.problems.append(Problem(str(fault), str(table.path), row.line, fault.key))
    return row


def _put(deal: dict[str, Any], name: str, value: Any) -> None:
    """A column such as exercise.every is a key inside a block."""
    *outer_keys, key = name.split(".")
    block = deal
    for outer_key in outer_keys:
        block = block.setdefault(outer_key, {})
    block[key] = value


def _structured(cell: str) -> Any:
    """`a | b` is a list, and `date = value | date = value` a mapping."""
    parts = [part.strip() for part in re.split(r"[|;]", cell) if part.strip()]
    pairs = [part.split("=", 1) for part in parts]
    if parts and all(len(pair) == 2 for pair in pairs):
        mapping = {key.strip(): value.strip() for key, value in pairs}
        if len(mapping) == len(pairs):
            return mapping
    return parts if len(parts) > 1 else cell


def _in_columns_terms(value: Any, column: _Column) -> Any:
    """Each bare number, with the unit, multiplier and currency of its column's name."""
    if isinstance(value, dict):
        return {key: _in_columns_terms(item, column) for key, item in value.items()}
    if isinstance(value, list):
        return [_in_columns_terms(item, column) for item in value]
    if not (column.unit or column.multiplier or column.currency):
        return value
    readings, unit = number_readings(re.sub(r"^atmf?\s*", "", value, flags=re.IGNORECASE))
    if not readings or unit:
        return value
    if column.unit:
        return in_unit(value, column.unit)
    return Typed(f"{column.currency} {value} {column.multiplier}".strip())
