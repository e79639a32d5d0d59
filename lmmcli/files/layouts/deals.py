"""Tables of deals: a row for each deal, and a column for each key, under our names or a blotter's."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from lmmcli import limits
from lmmcli.codes import Code
from lmmcli.errors import Invalid, Message
from lmmcli.files.inputs import ShownTable
from lmmcli.files.layouts.blotter_words import AMOUNT_KEYS, deal_keys, is_tag, key_for, with_our_choices
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.records import Nested
from lmmcli.files.readers.tables import Table
from lmmcli.files.readers.text import bad_table, message_at
from lmmcli.files.readers.words import peeled, words_of_prose
from lmmcli.parsing.spelling import in_unit
from lmmcli.parsing.values import Typed, is_failed_lookup, looks_like_tenor, number_readings, option_text, quoted

_TEXT_KEYS = ("id", "description", "market")
_SIZE_KEYS = ("notional", "amount")
_TIME_KEYS = ("start", "end", "tenor", "expiry", "frequency", "every")
_KEYS_BY_FACET = {
    "scale": _SIZE_KEYS,
    "unit": ("strike", "rate", "coupon", "spread", "cap", "floor"),
    "time_unit": _TIME_KEYS,
}
_NO_UNIT = re.compile(r"(?<![$€£¥])\b[a-z]\b|[1-9]\S*|end.of.\w+|\w+.end\b|\bday\b", re.IGNORECASE)
"""The words of a title that are no units, such as the B of `Book B` and the month of `Month end`."""
_AMOUNTS_IN = re.compile(r"(?:amounts?|notionals?|nominals?) (?:are )?in (\S+)", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?", re.IGNORECASE)


@dataclass(frozen=True)
class _Column:
    name: str  # as the table has it
    key: str | None  # of a deal, with dots between blocks; None for a column that only describes it
    is_tag: bool = False
    said: dict[str, str] = field(default_factory=dict)  # by facet, the units that end its name


@dataclass
class DealRow:
    """A deal as the mapping that a deal file would hold, with what is wrong or doubtful in its cells."""

    data: Any
    line: int = 0  # in its table
    problems: list[Message] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    shown_currencies: list[tuple[str, str]] = field(default_factory=list)  # by formats and titles, each with its key


def expected_of_deals(tags: Collection[str]) -> Expected:
    def is_text(name: str) -> bool:
        column = _column(name, tags)
        return column.key is None or column.key in _TEXT_KEYS

    def is_key(name: str) -> bool:
        return _column(name, tags).key in (*_TEXT_KEYS, "type", *_SIZE_KEYS)

    def is_id(name: str) -> bool:
        return _column(name, tags).key == "id"

    return Expected(is_key, is_text, rows_fail_alone=True, most_rows=limits.DEALS, index_name="id", is_index=is_id)


def holds_deals(table: Table) -> bool:
    """Curve quotes may have a `type` too, and lmm's own results have an `id` as well."""
    names = set(table.header)
    if names & {"std_error", "model_vol"}:
        return False
    keys = {_column(name, ()).key for name in names}
    if "notional" in names or ("type" in keys and keys & {"id", *_SIZE_KEYS}):
        return True
    return "type" in names and not any(re.search("rate|bid|mid|vol", name) for name in names)


def deal_rows(table: Table, tags: Collection[str], warnings: list[Message]) -> list[DealRow]:
    """A row of totals is no deal, and is named in `warnings`."""
    columns = _columns(table, tags)
    _warn_of_titles(table, columns, warnings)
    in_titles = {words_of_prose(each).get("currency") for each in _AMOUNTS_IN.findall(" ".join(table.notes.values()))}
    row_warnings: dict[int | None, list[Message]] = {}
    for warning in table.row_warnings:
        row_warnings.setdefault(warning.line, []).append(warning)
    deals = []
    for place, line in enumerate(table.lines):
        cells = {column.key: cell for column, cell in zip(columns, table.rows[place], strict=True) if cell}
        first = next((cell for cell in table.rows[place] if cell), "")
        if _TOTAL.fullmatch(first) and cells.get("type", first) == first and "start" not in cells:
            warnings.append(
                message_at("rows-left-out", "this row of totals is no deal, and is left out", table.path, line)
            )
        else:
            deals.append(_deal_row(table, place, columns))
            deals[-1].warnings += row_warnings.get(line, [])
            deals[-1].shown_currencies += [(each, "notional") for each in in_titles if each and "currency" not in cells]
    return deals


def _column(name: str, tags: Collection[str]) -> _Column:
    """A key of a deal is never taken for a mere tag, though it can be a tag as well."""
    said: dict[str, str] = {}
    stem = name
    for facet in ("date_order", "", "unit"):
        stem, value = peeled(stem, facet)
        said |= {facet: value} if value and facet == "unit" else {}
    is_dotted_key = stem.partition(".")[0] in deal_keys() and not name.startswith("tags.")
    if not is_dotted_key and (is_tag(name, tags) or is_tag(stem, tags) or name in ("", "#")):
        return _Column(name, None, is_tag=True)
    for keys, facets in ((AMOUNT_KEYS, ("currency", "scale", "currency")), (_TIME_KEYS, ("time_unit",))):
        rest = stem
        more: dict[str, str] = {}
        for facet in facets:
            rest, value = peeled(rest, facet)
            more |= {facet: value} if value else {}
        if more and stem not in deal_keys() and key_for(rest).rpartition(".")[2] in keys:
            return _Column(name, key_for(rest), said=said | more)
    return _Column(name, stem if is_dotted_key else key_for(stem), is_tag=is_dotted_key and name in tags, said=said)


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
                f"keep one, or name the other in {option_text(table.spelling.naming, 'tags')}"
            )
            raise bad_table(table.path, message, table.header_line)
        if any((other.key or "").startswith(f"{column.key}.") for other in columns):
            message = f"`{column.key}` is both a column and a block of columns; keep one"
            raise bad_table(table.path, message, table.header_line)
    return columns


def _deal_row(table: Table, place: int, columns: list[_Column]) -> DealRow:
    row = DealRow({}, table.lines[place])

    def at(column: _Column, code: Code, text: str) -> Message:
        return message_at(code, text, table.path, row.line, (column.name,))

    for position, (column, cell) in enumerate(zip(columns, table.rows[place], strict=True)):
        gap = table.gap_texts.get((row.line, position))
        if gap and is_failed_lookup(gap):
            message = f"{quoted(gap)} is a failed lookup, so the value is missing; give it, or empty the cell"
            row.problems.append(at(column, "bad-value", message))
        elif gap and column.key == "position":
            row.warnings.append(at(column, "doubtful-position", f"{quoted(gap)} is read as long; write long or short"))
        if cell is None:
            continue
        if column.is_tag and isinstance(row.data.setdefault("tags", {}), dict):  # other `tags` are refused later
            tag = peeled(column.name, "date_order")[0].removeprefix("tags.").strip("#") or "row"
            row.data["tags"][tag] = cell
        if column.key is None or column.key in _TEXT_KEYS:
            if is_failed_lookup(cell):
                message = f"{quoted(cell)} is a failed lookup; give its value, or empty the cell"
                row.warnings.append(at(column, "failed-lookup", message))
            if column.key:
                row.data[column.key] = cell.value if isinstance(cell, Nested) else cell
        else:
            if isinstance(cell, Typed) and cell.doubt:
                row.warnings.append(at(column, "doubtful-number-format", cell.doubt))
            if isinstance(cell, Typed) and cell.currency:
                row.shown_currencies.append((cell.currency, column.key))
            _put(row.data, column.key, _in_columns_terms(_structured(cell), column))

    starts_later = re.search("[1-9]", str(row.data.get("start") or row.data.get("expiry", "")))
    for column in columns:
        end = row.data.get("end") if column.key == "end" and column.name != "end" else None
        if isinstance(end, str) and looks_like_tenor(end) and starts_later:
            message = f"{end} is counted from the spot date, not from the start; name the column end, or else tenor"
            row.warnings.append(at(column, "doubtful-column", message))
    try:
        row.data = with_our_choices(row.data)
    except Invalid as fault:
        row.problems.append(message_at(fault.code, str(fault), table.path, row.line, fault.key))
    return row


def _put(deal: dict[str, Any], name: str, value: Any) -> None:
    """A column such as exercise.every is a key inside a block."""
    *outer_keys, key = name.split(".")
    block = deal
    for outer_key in outer_keys:
        block = block.setdefault(outer_key, {})
    block[key] = block.get(key, {}) | value if isinstance(value, dict) else value  # `tags` may have some already


def _structured(cell: str) -> Any:
    """`a | b` is a list, and `date = value | date = value` a mapping."""
    if isinstance(cell, Nested):
        return cell.value
    parts = [part.strip() for part in re.split(r"[|;]", cell) if part.strip()]
    pairs = [re.split(r"(?<![<>])=", part, maxsplit=1) for part in parts]  # a formula's <= is no pair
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
    said = column.said if value else {}
    readings, unit = number_readings(re.sub(r"^atmf?\s*", "", value, flags=re.IGNORECASE)) if said else ({}, None)
    if not readings or unit:
        return value
    if "unit" in said:
        return in_unit(value, said["unit"])
    if "time_unit" in said:
        is_in_years = said["time_unit"] == "years" or not re.search("[1-9]", value)  # as any bare time is
        return value if is_in_years else value + said["time_unit"][0].upper()
    number = value.scaled if isinstance(value, Typed) and value.scaled and "scale" in said else value
    return Typed(f"{said.get('currency', '')} {number} {said.get('scale', '')}".strip())


def _warn_of_titles(table: Table, columns: list[_Column], warnings: list[Message]) -> None:
    """A title such as `Notionals in USD millions` is never obeyed, so it must agree with the columns."""
    for line, title in table.notes.items():
        words = words_of_prose(_NO_UNIT.sub(" ", title))
        for facet, keys in _KEYS_BY_FACET.items():
            unit = words.get(facet)
            bare = [
                column.name
                for place, column in enumerate(columns)
                if unit not in (None, "years", "decimal") and column.key in keys and facet not in column.said
                if any(re.fullmatch(r"-?[\d.]*[1-9][\d.]*", row[place] or "") for row in table.rows)
            ]
            if bare:
                unit = str(unit).upper() if facet == "scale" else unit
                message = f"{quoted(title)} speaks of {unit}, but bare numbers under `{bare[0]}` are read as they stand"
                remedy = f"name their column `{bare[0].capitalize()} ({unit})`, or remove this line"
                warnings.append(message_at("doubtful-unit", f"{message}; {remedy}", table.path, line))


def shown_deals(table: Table, tags: Collection[str], lines: list[int], deals: list[Any]) -> ShownTable:
    """The table as it was understood. `deals` are its rows' terms, as their schemas were given them."""
    flat = [dict(_flattened(deal, "")) for deal in deals]
    keys = list(dict.fromkeys(key for deal in flat for key in deal))
    columns = _columns(table, tags)
    names = {column.key: column.name for column in columns}
    names.setdefault("strike", names.get("rate") or names.get("coupon") or "strike")
    names.setdefault("notional", names.get("amount") or "notional")
    return ShownTable(
        path=table.path,
        key=("deals",),
        reading=[f"tags: {', '.join(tagged)}"] if (tagged := [each.name for each in columns if each.is_tag]) else [],
        columns=[(names.get(key, key), key) for key in keys],
        lines=lines,
        rows=[[deal.get(key) for key in keys] for deal in flat],
        left_out=[
            *(f"line {line} (a title or note)" for line in table.notes),
            *(f"line {line} (totals)" for line in sorted({*table.lines} - {*lines})),
        ],
    )


def _flattened(block: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """Each key with dots between its blocks, and its value as a cell would hold it."""
    for key, value in block.items():
        if isinstance(value, dict) and all(name[:1].isalpha() for name in value):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, dict):
            yield prefix + key, " | ".join(f"{when} = {each}" for when, each in value.items())
        else:
            yield prefix + key, " | ".join(map(str, value)) if isinstance(value, list) else value
