"""Checks of the arguments that the commands share, among them that no output replaces an input."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from lmmcli.errors import InputError, Message
from lmmcli.files.atomic import refuse_to_overwrite
from lmmcli.files.book_entries import BookEntry
from lmmcli.files.folders import with_files_named
from lmmcli.files.markets import parameters_beside
from lmmcli.files.readers.text import refusal
from lmmcli.files.readers.values import DateOrder, DecimalMark
from lmmcli.files.readers.words import column_name
from lmmcli.files.schemas.fields import Faults, validated, word
from lmmcli.files.schemas.runs import SimulationBlock
from lmmcli.simulation.settings import SimulationSettings

PATH_SETTINGS = tuple(asdict(SimulationSettings()))


def table_options(date_order: str | None, decimal: str | None, sheet: str | None) -> dict[str, Any]:
    """How to read a table of deals that no deal file names."""
    for flag, value, choices in (("--date-order", date_order, DateOrder), ("--decimal", decimal, DecimalMark)):
        if value is not None and word(value) not in get_args(choices):
            raise InputError(
                [Message("uncoded", f"'{value}' is not a choice; use {' or '.join(get_args(choices))}", flag)]
            )
    return {"date_order": word(date_order), "decimal": word(decimal), "sheet": sheet}


def column_names(given: str | Iterable[str]) -> list[str]:
    """Names as a table's header is read, from a list of them or from text such as "Book, Trader"."""
    texts = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(column_name(name) for text in texts for name in text.split(",") if name.strip()))


def checked_settings(given: dict[str, Any], allowed: Iterable[str] = SimulationBlock.model_fields) -> dict[str, Any]:
    """Flags and keyword arguments obey the same rules as a file's `simulation` block."""
    if unknown := sorted(given.keys() - set(allowed)):
        raise TypeError(f"unexpected keyword argument '{unknown[0]}'")
    try:
        texts = {key: str(value) for key, value in given.items() if value is not None}
        return validated(SimulationBlock.model_validate, texts).given
    except Faults as faults:
        raise InputError(
            Message("uncoded", message, f"--{str(key[0]).replace('_', '-')}") for message, key in faults.found
        ) from None


def refuse_to_replace_inputs(
    outputs: Sequence[Path], *, read: Iterable[str], markets: Iterable[Path] = (), entries: Sequence[BookEntry] = ()
) -> None:
    """`read` has the files read in full. `markets` may not have been, and have parameter files beside them."""
    existing = [path for path in outputs if os.path.isfile(path)]
    if not existing:
        return
    read = set(read)
    all_markets = {*markets, *(entry.market for entry in entries if entry.market)}
    unread = [path for path in {*all_markets, *(entry.file for entry in entries)} if str(path) not in read]
    inputs: list[str | Path] = [
        *read,
        *with_files_named(unread),
        *(parameters_beside(path) for path in all_markets if path.name),
    ]
    for path in existing:
        refuse_to_overwrite(path, inputs)


def refuse_to_share(report: Path, target: Path) -> None:
    """A report must not replace the file that the command itself writes."""
    if os.path.realpath(report) == os.path.realpath(target):
        raise refusal(report, "this is the output file too; give the report its own")
