"""The trades of an XML file, as the keys that a deal file would give them."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from lmmcli import limits
from lmmcli.errors import InputError, Key, Message
from lmmcli.files.book_entries import BookEntry, entries_of_document
from lmmcli.files.confirmations.elements import Node, Refused, parse
from lmmcli.files.confirmations.fpml.trades import Confirmation
from lmmcli.files.confirmations.ore.trades import Portfolio
from lmmcli.files.confirmations.schedules import Keys
from lmmcli.files.confirmations.streams import Block, Percent
from lmmcli.files.inputs import Input
from lmmcli.files.readers.text import read_bytes, refusal


def read_trades(path: Path, party: str | None, tags: Collection[str]) -> list[BookEntry] | None:
    """An entry for each trade, whose source has the deals' keys. None stands for XML of another kind."""
    raw = read_bytes(path)
    root, namespace = parse(raw, path)
    reader: Confirmation | Portfolio
    try:
        if "fpml.org" in namespace:
            reader = Confirmation(root, namespace, party)
        elif root.name == "Portfolio":
            reader = Portfolio(root)
        else:
            return None
    except Refused as error:
        raise refusal(path, error.message.message, error.message.line, error.message.code) from None
    if len(reader.trades) > limits.DEALS:
        raise refusal(path, f"there are more than {limits.DEALS:,} deals; split the file", code="past-limit")

    source = Input(path, {"deals": []}, files={str(path): hashlib.sha256(raw).hexdigest()})
    faults = []
    for place, trade in enumerate(reader.trades):
        keys, problems = _converted(reader, trade)
        source.data["deals"].append(_as_text(keys))
        source.origins |= {key: (path, line) for key, line in _lines(Block(trade, keys), ("deals", place))}
        faults.append([replace(problem, file=str(path)) for problem in problems])
    entries = []
    for entry, trade, problems in zip(entries_of_document(source, tags), reader.trades, faults, strict=True):
        warnings = dict.fromkeys(replace(each, file=str(path)) for node in trade.walk() for each in node.warnings)
        if problems:
            entries.append(replace(entry, deal=None, error=InputError(problems), loose_texts=()))
        else:
            entries.append(replace(entry, warnings=(*warnings, *entry.warnings)))
    return entries


def _converted(reader: Confirmation | Portfolio, trade: Node) -> tuple[Keys, list[Message]]:
    """A trade's keys, or why it has none. One that fails keeps its id and its tags, as far as they were read."""
    labels: Keys = {}
    try:
        reader.label(trade, labels)
        refused = [node for node in trade.walk() if node.name in reader.refused and (node.content or node.children)]
        if refused:
            return labels, [node.message("not-supported", reader.refused[node.name]) for node in refused]
        with trade.blamed():
            terms = reader.terms(trade)
    except Refused as error:
        return labels, [error.message]
    problems = [*trade.unread(reader.descriptive), *reader.problems]
    return (labels, problems) if problems else (labels | terms, [])


def _as_text(value: Any) -> Any:
    """Values as a deal file would have them, so that the one parser reads both."""
    match value:
        case dict():
            return {_as_text(key): _as_text(each) for key, each in value.items()}
        case list():
            return list(map(_as_text, value))
        case Percent():
            return f"{(100 * value).normalize():f}%"
        case Decimal():
            return f"{value.normalize():f}"
        case bool():
            return str(value).lower()
        case date():
            return value.isoformat()
    return None if value is None else str(value)


def _lines(value: Any, key: Key) -> Iterator[tuple[Key, int]]:
    if isinstance(value, Block):
        yield key, value.line
    parts = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for part, each in parts:
        yield from _lines(each, (*key, part))
