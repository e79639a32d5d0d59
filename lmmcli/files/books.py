"""Deal files, deal tables and folders of them, read so that each bad deal fails alone."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from lmmcli import limits
from lmmcli.errors import InputError, Problem
from lmmcli.files.book_entries import FAILED_LOOKUP, BookEntry, entries_of_document, entries_of_table
from lmmcli.files.inputs import Input
from lmmcli.files.layouts.deals import expected_of_deals, holds_deals
from lmmcli.files.magnitudes.runs import size_doubts
from lmmcli.files.readers.headers import column_name
from lmmcli.files.readers.tables import TableOptions, read_records
from lmmcli.files.readers.text import read_bytes, refusal
from lmmcli.files.readers.xlsx import sheet_titles
from lmmcli.files.schemas.fields import word
from lmmcli.files.schemas.readings import Readings
from lmmcli.files.schemas.runs import ScenarioFile
from lmmcli.market.market import index_curve_key
from lmmcli.risk.scenarios import Scenario

_TABLES = (".csv", ".tsv", ".xlsx")
_DOCUMENTS = (".yaml", ".yml", ".json")
_TABLE_KEY = re.compile(r"(?:the key )?`(date_order|decimal|sheet|tags)(?:: (\w+))?`")


@dataclass
class Book:
    """The deals of a run, in the order given."""

    table_options: dict[str, Any] = field(default_factory=dict)  # for tables that no deal file names
    tags: tuple[str, ...] = ()  # the names of descriptive columns, besides the usual ones
    entries: list[BookEntry] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # every file read, with its SHA-256
    skipped: list[Path] = field(default_factory=list)  # what a folder holds besides deals
    warnings: list[Problem] = field(default_factory=list)  # that belong to no one deal
    _real_paths: set[str] = field(default_factory=set)  # of the files met, so that none counts twice

    @staticmethod
    def read(paths: Sequence[Path], table_options: dict[str, Any], tags: Sequence[str] = ()) -> "Book":
        """Tables are read last, since one that a deal file names belongs to that file."""
        book = Book(table_options, tuple(map(column_name, tags)))
        given = list(_expanded(paths))
        entries_by_place: dict[int, list[BookEntry]] = {}
        count = 0
        for place in sorted(range(len(given)), key=lambda place: is_table(given[place][0])):
            path, in_folder = given[place]
            entries_by_place[place] = book._entries(path, in_folder)
            count += len(entries_by_place[place])
            if count > limits.DEALS:
                raise refusal(path, f"this makes more than {limits.DEALS:,} deals; split the run")
        for place in sorted(entries_by_place):
            book.entries += entries_by_place[place]
        return book

    def _entries(self, path: Path, in_folder: bool) -> list[BookEntry]:
        """A file that cannot be read is one entry, with its error."""
        if os.path.realpath(path) in self._real_paths:
            return []
        self._real_paths.add(os.path.realpath(path))
        if in_folder and (path.is_dir() or _is_workbook_of_results(path)):
            self.skipped.append(path)
            return []
        try:
            entries = self._of_table(path, in_folder) if is_table(path) else self._of_document(path, in_folder)
        except InputError as error:
            entries = [BookEntry(str(path), None, path, error=error)]
        if is_table(path):
            return [replace(entry, error=_naming_flags(entry.error)) for entry in entries]
        return entries

    def _of_table(self, path: Path, in_folder: bool) -> list[BookEntry]:
        source = Input(path, {})
        options = TableOptions(**self.table_options)
        table = source.table(read_records(path, options.sheet), expected_of_deals(self.tags), options)
        if not holds_deals(table):
            if in_folder:
                self.skipped.append(path)
                return []
            message = "this is not a table of deals; it needs the columns id, type, notional and so on"
            raise refusal(path, message, table.header_line)
        entries = entries_of_table(source, table, options, self.tags)
        self.files |= source.files
        self.warnings += source.warnings
        return entries

    def _of_document(self, path: Path, in_folder: bool) -> list[BookEntry]:
        source = Input.read(path)
        if kind_of(source) != "deals":
            if in_folder:
                self.skipped.append(path)
                return []
            raise refusal(path, "this is not a deal file; give one that has `deals`", 1)
        table_name = source.get("deals", "file")
        if isinstance(table_name, str):
            self._real_paths.add(os.path.realpath(source.beside(table_name.strip())))
        entries = entries_of_document(source, self.tags)
        self.files |= source.files
        self.warnings += source.warnings
        return entries


def read_scenarios(path: Path, warnings: list[Problem] | None = None) -> tuple[list[Scenario], dict[str, str]]:
    """The scenarios, and the file with its SHA-256. What is doubtful is added to `warnings`."""
    source = Input.read(path)
    for key in source.failed_lookups():
        raise source.error(FAILED_LOOKUP, *key)
    readings = Readings()
    schema = source.check(ScenarioFile.model_validate, readings=readings)
    with source.located():
        scenarios = schema.build()
    for message, key in size_doubts(readings.within(schema)):
        source.warn(message, *key)
    for place, scenario in enumerate(scenarios):
        if not moves_of(scenario):
            source.warn(f"{scenario.name} moves nothing; give it a move, or remove it", "scenarios", place)
    if warnings is not None:
        warnings += source.warnings
    return scenarios, source.files


def moves_of(scenario: Scenario) -> list[str]:
    """The keys by which a scenario departs from today's market."""
    shifts = {key: shift for key, shift in vars(scenario).items() if key not in ("name", "index_curves")}
    shifts |= {index_curve_key(name): shift for name, shift in scenario.index_curves.items()}
    shifts["vol_scale"] -= 1
    return [key for key, shift in shifts.items() if (any(shift.values()) if isinstance(shift, Mapping) else shift)]


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (*_TABLES, ".txt")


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
    if has("counterparties", "netting_sets", "own", "quantile") or list(map(word, source.data)) == ["dates"]:
        return "credit"
    return "scenarios" if has("scenarios") else "deals"


def _expanded(paths: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """Each path, and whether it was found in a folder. Hidden files and lock files are not deals."""
    for path in paths:
        if not os.path.isdir(path):
            yield path, False
            continue
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            raise refusal(path, f"cannot read the folder: {error.strerror}") from None
        for child in children:
            if child.name.startswith((".", "~$")) or child.name.endswith(".params.yaml"):
                continue
            if child.suffix.lower() in (*_DOCUMENTS, *_TABLES) or os.path.isdir(child):
                yield child, True


def _is_workbook_of_results(path: Path) -> bool:
    """As `lmm price -o` writes, perhaps into the folder of deals."""
    if path.suffix.lower() != ".xlsx":
        return False
    try:
        titles = sheet_titles(read_bytes(path), path)
    except InputError:
        return False
    return titles[:1] == ["Prices"] and titles[-2:] == ["Runs", "Inputs"]


def _naming_flags(error: InputError | None) -> InputError | None:
    """A table that is named on the command line has no block to hold these keys; it has flags."""
    if error is None:
        return None
    problems = []
    for problem in error.problems:
        message = _TABLE_KEY.sub(_as_flag, problem.message.replace(", or list them in `columns`", ""))
        problems.append(replace(problem, message=message))
    return InputError(problems)


def _as_flag(match: re.Match[str]) -> str:
    key, value = match.groups()
    flag = "--" + key.replace("_", "-")
    return f"{flag} {value}" if value else flag
