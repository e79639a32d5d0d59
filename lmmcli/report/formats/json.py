"""A result as JSON."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice

from lmmcli.results import Result

TOKENS = 2**16
"""The number of keys, values and marks that are written at a time."""


def json_pieces(result: Result) -> Iterator[str]:
    """The text comes in pieces, so that a large book's is never held whole."""
    tokens = json.JSONEncoder(indent=1, allow_nan=False).iterencode(_without_charts(result))
    while piece := "".join(islice(tokens, TOKENS)):
        yield piece
    yield "\n"


def _without_charts(section: Mapping[str, object]) -> dict[str, object]:
    """What is only drawn is kept out of the result and its deals, so that --report changes no other output."""
    kept = {key: value for key, value in section.items() if key != "charts"}
    if isinstance(deals := kept.get("results"), list):
        kept["results"] = [_without_charts(deal) for deal in deals]
    return kept
