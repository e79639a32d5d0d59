"""Deal files, deal tables and folders of them, read so that each bad deal fails alone."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from lmmcli import limits
from lmmcli.errors import InputError, Problem
from lmmcli.files.inputs import Input
from lmmcli.files.market_tables import checked_with_tables
from lmmcli.files.schemas.curves import FromFile
from lmmcli.files.schemas.deals import AnyDeal
from lmmcli.files.schemas.fields import word
from lmmcli.files.schemas.runs import DealFileHead
from lmmcli.files.schemas.terms import Deal
from lmmcli.files.tables import Table, read_table

TABLES, DOCUMENTS = (".csv", ".tsv", ".xlsx"), (".yaml", ".yml", ".json")
_TEXT = ("id", "description", "market")


@dataclass(frozen=True, eq=False)
class Entry:
    """One deal, or one whole file that could not be read."""

    id: str
    type: str | None
    file: Path
    source: Input | None = None
    head: DealFileHead | None = None
    place: int = 0
    market: Path | None = None
    deal: Deal | None = None
    error: InputError | None = None


@dataclass
class Book:
    table_options: dict[str, Any] = field(default_factory=dict)  # for deal tables named directly
    entries: list[Entry] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    skipped: list[Path] = field(default_factory=list)

    def add(self, paths: Sequence[Path]) -> None:
        seen: set[Path] = set()
        for path, in_folder in _expanded(paths):
            if path.resolve() in seen:
                continue
            seen.add(path.resolve())
            try:
                source = self._table(path) if path.suffix.lower() in (*TABLES, ".txt") else Input.read(path)
                if in_folder and _is_other_kind(source):
                    self.skipped.append(path)
                    continue
                self.add_source(source)
                seen.update(Path(name).resolve() for name in source.files)  # a table of deals that a deal file names
            except InputError as error:
                self.entries.append(Entry(str(path), None, path, error=error))
            if len(self.entries) > limits.DEALS:
                raise InputError([Problem(f"this makes more than {limits.DEALS:,} deals; split the run", str(path))])

    def _table(self, path: Path) -> Input:
        table = read_table(path, text_columns=_TEXT, **self.table_options)
        source = Input(path, {}, files={str(path): table.sha256})
        is_deals = "type" in table.header or "notional" in table.header
        source.data = {"deals": _rows(source, table)} if is_deals else {"table": None}
        return source

    def add_source(self, source: Input) -> None:
        if _is_other_kind(source):
            what = (
                "a table of deals needs the columns id, type and so on"
                if "table" in source.data
                else "this is not a deal file; give one that has `deals`"
            )
            raise InputError([source.problem(what)])
        deals, problems = source.get("deals"), []
        if isinstance(deals, dict) and source.get("deals", "file"):
            table = source.table(deals, ("deals",), _TEXT)[0]
            source.check(FromFile.model_validate, deals, "deals")
            deals = _rows(source, table)
        try:
            head: DealFileHead | None = checked_with_tables(source, DealFileHead.model_validate)
            if not isinstance(deals, list):
                problems.append(source.problem("give a list of deals, or {file: ...}", ("deals",)))
        except InputError as error:
            head, problems = None, list(error.problems)
        if isinstance(deals, list) and len(deals) > limits.DEALS:
            raise InputError(
                [source.problem(f"there are more than {limits.DEALS:,} deals; split the file", ("deals",))]
            )
        self.files |= source.files
        places: dict[str, int] = {}
        entries = [
            _entry(source, head, place, deal, places)
            for place, deal in enumerate(deals if isinstance(deals, list) else [])
        ]
        if problems:
            raise InputError([*problems, *(each for entry in entries if entry.error for each in entry.error.problems)])
        self.entries += entries


def _is_other_kind(source: Input) -> bool:
    others = ("grid", "curve", "domestic", "fingerprint", "scenarios", "table", "results", "fit")
    return not source.key_of("deals") and any(source.key_of(name) for name in others)


def _expanded(paths: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """A folder stands for the deal files in it, documents before tables. Hidden files and lock files are not deals."""
    for path in paths:
        if not path.is_dir():
            yield path, False
            continue
        files = sorted(each for each in path.iterdir() if each.is_file() and not each.name.startswith((".", "~$")))
        for kinds in (DOCUMENTS[:2], TABLES):
            yield from (
                (each, True)
                for each in files
                if each.suffix.lower() in kinds and not each.name.endswith(".params.yaml")
            )


@cache
def _adapter() -> TypeAdapter[Deal]:
    return TypeAdapter(AnyDeal)


def _entry(source: Input, head: DealFileHead | None, place: int, data: Any, places: dict[str, int]) -> Entry:
    """A deal may name its own market, as a table's rows do."""
    given = (
        {word(key): value for key, value in data.items() if isinstance(value, str)} if isinstance(data, dict) else {}
    )
    name, market = given.get("id", "").strip() or f"deal {place + 1}", given.get("market") or (head and head.market)
    if "market" in given:
        data = {key: value for key, value in data.items() if word(key) != "market"}
    origin = source.origins.get(("deals", place))
    own = Input(origin[0], {}) if origin and "market" in given else source
    deal, problems = None, list[Problem]()
    try:
        deal = source.check(_adapter().validate_python, data, "deals", place, date_order=word(source.get("date_order")))
    except InputError as error:
        problems += error.problems
    if places.setdefault(name, place) != place:
        problems.append(
            source.problem(f"deal {places[name] + 1} has the id {name} too; rename one", ("deals", place, "id"))
        )
    market_path = own.beside(market) if market else None
    return Entry(
        name,
        word(given.get("type")),
        origin[0] if origin else source.path,
        source,
        head,
        place,
        market_path,
        deal,
        InputError(problems) if problems else None,
    )


def _rows(source: Input, table: Table) -> list[dict[str, Any]]:
    """A column such as exercise.every is a key inside a block."""
    deals = []
    for name in table.header:
        if any(other.startswith(f"{name}.") for other in table.header):
            raise InputError(
                [
                    Problem(
                        f"`{name}` is both a column and a block of columns; keep one",
                        str(table.path),
                        table.header_line,
                    )
                ]
            )
    for place, (row, line) in enumerate(zip(table.rows, table.lines, strict=True)):
        deal: dict[str, Any] = {}
        for name, cell in zip(table.header, row, strict=True):
            if cell is not None:
                *blocks, key = name.split(".")
                block = deal
                for inner in blocks:
                    block = block.setdefault(inner, {})
                block[key] = cell if name in _TEXT else _structured(cell)
        source.origins["deals", place] = (table.path, line)
        deals.append(deal)
    return deals


def _structured(cell: str) -> Any:
    """`a | b` is a list, and `date = value | date = value` a mapping."""
    parts = [part.strip() for part in re.split(r"[|;]", cell) if part.strip()]
    pairs = [part.split("=", 1) for part in parts]
    if parts and all(len(pair) == 2 for pair in pairs) and len({key.strip() for key, _ in pairs}) == len(pairs):
        return {key.strip(): value.strip() for key, value in pairs}
    return parts if len(parts) > 1 else cell
