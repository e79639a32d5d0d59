"""Checks of the arguments that the commands share, among them that no output replaces an input."""

import difflib
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from lmmcli.codes import WARNING_CODES
from lmmcli.errors import InputError, Message
from lmmcli.files.atomic import refuse_to_overwrite
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.folders import with_files_named
from lmmcli.files.markets import parameters_beside
from lmmcli.files.readers.text import FileOrData, refusal
from lmmcli.files.readers.words import column_name
from lmmcli.files.schemas.runs import SimulationBlock
from lmmcli.parsing.fields import Faults, validated, word
from lmmcli.parsing.values import DateOrder, DecimalMark
from lmmcli.simulation.settings import SimulationSettings

PATH_SETTINGS = tuple(asdict(SimulationSettings()))


def table_options(
    date_order: str | None, decimal: str | None, sheet: str | None, party: str | None = None
) -> dict[str, Any]:
    """How to read a table of deals that no deal file names; and which party is ours, in FpML."""
    for flag, value, choices in (("--date-order", date_order, DateOrder), ("--decimal", decimal, DecimalMark)):
        if value is not None and word(value) not in get_args(choices):
            message = f"'{value}' is not a choice; use {' or '.join(get_args(choices))}"
            raise InputError([Message("bad-usage", message, flag)])
    return {"date_order": word(date_order), "decimal": word(decimal), "sheet": sheet, "party": party}


def column_names(given: str | Iterable[str] | None) -> list[str]:
    """Names as a table's header is read, from a list of them or from text such as "Book, Trader"."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    return list(dict.fromkeys(column_name(name) for text in texts for name in text.split(",") if name.strip()))


def allowed_codes(given: str | Iterable[str] | None) -> frozenset[str]:
    """The codes of warnings, from a list of them or from text such as "few-factors,curve-spike"."""
    codes = [name.replace("_", "-") for name in column_names(given)]
    for code in codes:
        if code not in WARNING_CODES:
            nearest = difflib.get_close_matches(code, WARNING_CODES, n=1)
            remedy = f"did you mean {nearest[0]}?" if nearest else "give one that a warning ends with, in brackets"
            raise InputError([Message("bad-usage", f"'{code}' is no warning's code; {remedy}", "--allow")])
    return frozenset(codes)


def settings_among(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags of a command that are keys of a `simulation` block."""
    return {key: value for key, value in flags.items() if key in SimulationBlock.model_fields}


def checked_settings(given: dict[str, Any], allowed: Iterable[str] = SimulationBlock.model_fields) -> dict[str, Any]:
    """Flags and keyword arguments obey the same rules as a file's `simulation` block."""
    if unknown := sorted(given.keys() - set(allowed)):
        raise TypeError(f"unexpected keyword argument '{unknown[0]}'")
    try:
        texts = {key: str(value) for key, value in given.items() if value is not None}
        return validated(SimulationBlock.model_validate, texts).given
    except Faults as faults:
        raise InputError(
            Message(each.code, each.message, f"--{str(each.key[0]).replace('_', '-')}") for each in faults.problems
        ) from None


def refuse_to_replace_inputs(
    outputs: Sequence[Path],
    *,
    read: Iterable[str],
    markets: Iterable[FileOrData] = (),
    entries: Sequence[BookEntry] = (),
) -> None:
    """No output may replace a file that was `read`, one that a faulty file names, or a market's parameter file."""
    existing = [path for path in outputs if os.path.isfile(path)]
    if not existing:
        return
    read = set(read)
    all_markets = {*markets, *(entry.market for entry in entries if entry.market)}
    unread = [path for path in {*all_markets, *(entry.file for entry in entries)} if str(path) not in read]
    inputs: list[str | Path] = [
        *read,
        *with_files_named(unread),
        *(parameters_beside(path) for path in all_markets if isinstance(path, Path) and path.name),
    ]
    for path in existing:
        refuse_to_overwrite(path, inputs)


def refuse_to_share(report: Path, target: Path) -> None:
    """A report must not replace the file that the command itself writes."""
    if os.path.realpath(report) == os.path.realpath(target):
        raise refusal(report, "this is the output file too; give the report its own", code="bad-usage")
