"""Two days' books, with their deals matched by id."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.market.dates.tenor import Tenor
from lmmcli.results.explain import Change
from lmmcli.trades.legs import Terms
from lmmcli.trades.terms import AtTheMoney, Deal


class Match(NamedTuple):
    """One deal's places in the two books. A new deal has none in the first, and a removed one none in the second."""

    before: int | None
    after: int | None


def matched(before: Sequence[BookEntry], after: Sequence[BookEntry]) -> list[Match]:
    """The second day's deals in their order, and then those that were removed."""
    for entry in (*before, *after):
        if entry.source is None and entry.error:  # a whole file, whose deals would all seem new, or removed
            raise InputError(entry.error.problems)
    repeated = {name for book in (before, after) for name, count in Counter(e.id for e in book).items() if count > 1}
    places = dict(zip(_keys(before, repeated), range(len(before)), strict=True))
    matches = [Match(places.pop(key, None), place) for place, key in enumerate(_keys(after, repeated))]
    return matches + [Match(place, None) for place in places.values()]


def _keys(book: Sequence[BookEntry], repeated: set[str]) -> Iterator[tuple[str, str, int]]:
    """An id is unique only within a file. So one that is repeated goes by its file's name too, and then by order."""
    seen: Counter[tuple[str, str]] = Counter()
    for entry in book:
        name = (entry.id, PurePath(str(entry.file)).name if entry.id in repeated else "")
        seen[name] += 1
        yield *name, seen[name]


def change_of(before: Deal | None, after: Deal | None) -> Change | None:
    if before is None or after is None:
        return "new" if before is None else "removed"
    if type(before) is not type(after):
        return "amended"
    differing = {key for key, value in before if value != getattr(after, key)} - {"id", "description"}
    if "exercised" in differing and getattr(after, "exercised", None) is not None:
        return "exercised"
    return "amended" if differing else None


def rolling_warnings(entry: BookEntry, takes_time: bool) -> list[Message]:
    """A warning for a deal whose terms are set by the day's market, and so make it another deal on each day."""
    assert entry.deal is not None
    solved = [entry.solved["key"]] if entry.solved else []
    keys = list(dict.fromkeys([*solved, *_rolling_keys(entry.deal, takes_time)]))
    message = (
        f"its `{'`, `'.join(keys)}` would be set afresh by each day's market, so this is the P&L of no one trade; give "
        "the dates and rates that were traded"
    )
    return [Message("rolling-terms", message)] if keys else []


def _rolling_keys(terms: Terms, takes_time: bool) -> Iterator[str]:
    for key, value in terms:
        is_relative = key in ("start", "end", "expiry") and isinstance(value, Tenor | float)
        if isinstance(value, AtTheMoney) or (takes_time and is_relative):
            yield key
        for block in value if isinstance(value, list) else [value]:
            if isinstance(block, Terms):
                yield from _rolling_keys(block, takes_time)
