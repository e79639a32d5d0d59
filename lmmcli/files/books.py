"""Deal files, deal tables and folders of them, read so that each bad deal fails alone."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from lmmcli import limits
from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry, entries_of_document, entries_of_table
from lmmcli.files.folders import DEAL_FILES, DOCUMENTS, TABLES, XML, expanded, is_ours, not_priced, with_files_named
from lmmcli.files.inputs import Input, ShownTable, beside
from lmmcli.files.layouts.deals import expected_of_deals, holds_deals
from lmmcli.files.readers.tables import TableOptions, read_records
from lmmcli.files.readers.text import FileOrData, GivenData, bad_table, refusal
from lmmcli.files.readers.words import column_name
from lmmcli.parsing.fields import word

_MOST_NAMESAKES = 50
"""A deal is compared with this many earlier ones of its id at most, since each file may have a `deal 1`."""


@dataclass
class Book:
    """The deals of a run, in the order given."""

    table_options: dict[str, Any] = field(default_factory=dict)  # for tables that no deal file names
    tags: tuple[str, ...] = ()  # the names of descriptive columns, besides the usual ones
    party: str | None = None  # ours, in FpML
    entries: list[BookEntry] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # every file read, with its SHA-256
    skipped: list[FileOrData] = field(default_factory=list)  # what a folder is known to hold besides deals
    warnings: list[Message] = field(default_factory=list)  # that belong to no one deal
    tables: list[Callable[[], ShownTable]] = field(default_factory=list)
    _real_paths: set[str] = field(default_factory=set)  # of the files met, so that none counts twice
    _markets: list[FileOrData] = field(default_factory=list)  # those in a folder
    _unknown: list[Path] = field(default_factory=list)  # what else a folder holds, unless a market names it

    @staticmethod
    def read(
        paths: Sequence[FileOrData],
        table_options: dict[str, Any],
        tags: Sequence[str] = (),
        market: FileOrData | None = None,
    ) -> "Book":
        """Tables are read last, since one that a deal file names belongs to that file. `market` replaces the deals'."""
        of_tables = {name: value for name, value in table_options.items() if name != "party"}
        book = Book(of_tables, tuple(map(column_name, tags)), table_options.get("party"))
        given = list(expanded(paths))
        entries_by_place: dict[int, list[BookEntry]] = {}
        count = 0
        for place in sorted(range(len(given)), key=lambda place: not _is_document(given[place][0])):
            path, in_folder = given[place]
            entries_by_place[place] = book._entries(path, in_folder)
            count += len(entries_by_place[place])
            if count > limits.DEALS:
                raise refusal(path, f"this makes more than {limits.DEALS:,} deals; split the run", code="past-limit")
        book.entries = _with_twins_named(
            [entry for _, entries in sorted(entries_by_place.items()) for entry in entries]
        )
        book._account_for_the_rest(market, [path for path, in_folder in given if in_folder and is_table(path)])
        return book

    def _account_for_the_rest(self, market: FileOrData | None, tables_in_folders: list[FileOrData]) -> None:
        """A market's table is no fault in a folder, though it cannot be read as deals."""
        unread = [entry.file for entry in self.entries if entry.source is None and entry.file in tables_in_folders]
        if not self._unknown and not unread:
            return
        markets = {*self._markets, *filter(None, [market, *(entry.market for entry in self.entries)])}
        known = {os.path.realpath(str(path)) for path in (*with_files_named(markets), *self.files)}
        known |= set(map(os.path.dirname, known))  # a folder may hold a market's files, or a deal file's table
        self.skipped += [path for path in (*self._unknown, *unread) if os.path.realpath(path) in known]
        self.warnings += [not_priced(path) for path in self._unknown if os.path.realpath(path) not in known]
        self.entries = [entry for entry in self.entries if entry.source or entry.file not in self.skipped]

    def _entries(self, path: FileOrData, in_folder: bool) -> list[BookEntry]:
        """A file that cannot be read is one entry, with its error."""
        if os.path.realpath(path) in self._real_paths:
            return []
        self._real_paths.add(os.path.realpath(path))
        if in_folder and is_ours(Path(path)):
            self.skipped.append(path)
            return []
        if in_folder and (os.path.isdir(path) or Path(path).suffix.lower() not in DEAL_FILES):
            self._unknown.append(Path(path))
            return []
        try:
            if is_xml(path):
                return self._of_xml(Path(path), in_folder)
            source = Input(path, {}) if is_table(path) else Input.read(path)
            entries = self._of_table(source, in_folder) if is_table(path) else self._of_document(source, in_folder)
        except InputError as error:
            return [BookEntry(str(path), None, path, error=error)]
        if entries is not None:
            self.files |= source.files
            self.warnings += source.warnings
            self.tables += source.tables
        return entries or []

    def _of_xml(self, path: Path, in_folder: bool) -> list[BookEntry]:
        from lmmcli.files.confirmations.reading import read_trades

        entries = read_trades(path, self.party, self.tags)
        if entries is None and not in_folder:
            raise refusal(path, "this is neither FpML nor an ORE portfolio, by its root element", 1, "bad-usage")
        if entries and entries[0].source:
            self.files |= entries[0].source.files
        else:
            self._unknown.append(path)
        return entries or []

    def _of_table(self, source: Input, in_folder: bool) -> list[BookEntry] | None:
        """None stands for a table in a folder that holds no deals."""
        path = source.path
        options = TableOptions(**self.table_options, naming="flag" if isinstance(path, Path) else "argument")
        table = source.table(read_records(path, options.sheet, options.naming), expected_of_deals(self.tags), options)
        if holds_deals(table):
            return entries_of_table(source, table, options, self.tags)
        if not in_folder:
            message = "this is not a table of deals; it needs the columns id, type, notional and so on"
            raise bad_table(path, message, table.header_line)
        self._unknown.append(Path(path))
        return None

    def _of_document(self, source: Input, in_folder: bool) -> list[BookEntry] | None:
        """None stands for a file in a folder that is of another kind."""
        if (kind := kind_of(source)) != "deals":
            if not in_folder:
                raise refusal(source.path, "this is not a deal file; give one that has `deals`", 1, "bad-usage")
            self.skipped.append(source.path)
            self._markets += [source.path] if kind == "market" else []
            return None
        table_name = source.get("deals", "file")
        if isinstance(table_name, str):
            self._real_paths.add(os.path.realpath(beside(source.path, table_name)))
        return entries_of_document(source, self.tags)


def _with_twins_named(entries: list[BookEntry]) -> list[BookEntry]:
    """A deal warns if an earlier file has its id and its terms. In two tables of trades, the id is enough."""
    earlier: dict[str, list[BookEntry]] = {}
    named = []
    for entry in entries:
        has_own_id = entry.id != f"deal {entry.place + 1}"
        for twin in earlier.setdefault(entry.id, []):
            is_same = (
                entry.deal == twin.deal and _have_one_market(entry, twin) and (has_own_id or entry.tags == twin.tags)
            )
            are_trades = has_own_id and is_table(entry.file) and is_table(twin.file)
            if entry.source and twin.file != entry.file and entry.deal and (is_same or are_trades):
                what = "this same deal" if is_same else "a deal with this id"
                message = f"{twin.file} has {what} too, and both are counted; remove one, or rename it"
                warning = entry.source.problem(message, ("deals", entry.place), "duplicate-deal")
                entry = replace(entry, warnings=(*entry.warnings, warning))
                break
        earlier[entry.id] = [*earlier[entry.id][-_MOST_NAMESAKES:], entry]
        named.append(entry)
    return named


def _have_one_market(first: BookEntry, second: BookEntry) -> bool:
    if isinstance(first.market, GivenData) and isinstance(second.market, GivenData):
        return first.market.value is second.market.value
    return first.market == second.market


def is_table(path: FileOrData) -> bool:
    return path.suffix.lower() in (*TABLES, ".txt") if isinstance(path, Path) else not _is_document(path)


def is_xml(path: FileOrData) -> bool:
    return isinstance(path, Path) and path.suffix.lower() in XML


def _is_document(path: FileOrData) -> bool:
    return path.suffix.lower() in DOCUMENTS if isinstance(path, Path) else isinstance(path.value, Mapping)


def kind_of(source: Input) -> Literal["deals", "scenarios", "credit", "market", "output"]:
    """What cannot be told is taken for deals, so that none is passed over for a misspelt key."""

    def has(*names: str) -> bool:
        return any(source.key_of(name) for name in names)

    if has("deals"):
        return "deals"
    if has("results", "martingale", "parameter_file", "$schema") or (has("netting_sets") and has("runs")):
        return "output"
    if has("grid", "curve", "valuation_date", "volatilities", "domestic", "foreign", "fx", "fingerprint"):
        return "market"
    if has("scenarios", "history"):
        return "scenarios"
    if has("counterparties", "netting_sets", "own", "quantile") or list(map(word, source.data)) == ["dates"]:
        return "credit"
    return "deals"
