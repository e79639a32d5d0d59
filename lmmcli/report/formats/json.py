"""A result as JSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from lmmcli.results import Result

PARTS = 2**9
"""The number of values and tables that are written at a time."""

_PLAIN = {str, int, float, bool, type(None)}


def json_pieces(result: Result) -> Iterator[str]:
    """The text comes in pieces, so that a large book's is never held whole."""
    parts = _parts(_without_charts(result), "\n")
    while piece := "".join(islice(parts, PARTS)):
        yield piece
    yield "\n"


def _parts(value: Any, margin: str) -> Iterator[str]:
    """The text of `json.dumps(value, indent=1)`. That is slow, as Python's encoder in C cannot indent.

    It can put a margin after each comma, which is enough for a table: rows with nothing nested, as in a ladder.
    """
    inner = margin + " "
    if isinstance(value, dict) and value:
        for place, (key, item) in enumerate(value.items()):
            yield f"{',' if place else '{'}{inner}{_encoded(str(key))}: "
            yield from _parts(item, inner)
        yield margin + "}"
    elif not (isinstance(value, list | tuple) and value):
        yield _encoded(value)
    elif _is_table(value):
        cell = inner + " "
        rows = json.dumps(value, separators=("," + cell, ": "), allow_nan=False)[2:-2]
        rows = rows.replace(f"}},{cell}{{", f"{inner}}},{inner}{{{cell}")  # no text holds a bare line break
        yield f"[{inner}{{{cell}{rows}{inner}}}{margin}]"
    else:
        for place, item in enumerate(value):
            yield f"{',' if place else '['}{inner}"
            yield from _parts(item, inner)
        yield margin + "]"


_encoded = json.JSONEncoder(allow_nan=False).encode


def _is_table(rows: Sequence[Any]) -> bool:
    if set(map(type, rows)) != {dict} or not all(rows):
        return False
    return set(map(type, chain.from_iterable(map(dict.values, rows)))) <= _PLAIN


def _without_charts(section: Mapping[str, object]) -> dict[str, object]:
    """What is only drawn is kept out of the result and its deals, so that --report changes no other output."""
    kept = {key: value for key, value in section.items() if key != "charts"}
    if isinstance(deals := kept.get("results"), list):
        kept["results"] = [_without_charts(deal) for deal in deals]
    return kept
