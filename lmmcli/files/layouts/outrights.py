"""A table of forward exchange rates by delivery."""

from typing import Any

from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.words import words_of

_DELIVERIES = ("delivery", "delivery_date", "value_date", "settlement_date", "date", "maturity_date", "maturity")
_TENORS = ("tenor", "term")

EXPECTED = Expected(is_key=lambda name: words_of(name).stem in (*_DELIVERIES, *_TENORS), columns_fail_alone=True)


def outrights(block: BlockTable) -> dict[str, Any]:
    """A date is preferred to a tenor beside it. Points are never read, as their size depends on the pair."""
    deliveries = block.pillars((*_DELIVERIES, *_TENORS), (), "the delivery")
    block.leave([column for column in block.free if block.stem(column) in _TENORS], "the delivery's tenor")
    points = [column for column in block.free if {"points", "pts", "pips"} & {*block.heading(column).rest}]
    block.leave(points, "points")
    named = [column for column in block.free if "outright" in block.heading(column).rest]
    columns = block.chosen(named or block.quoted("forwards", "prices", None))
    if not columns or {*columns} & {*points}:
        raise block.error("give the whole forward rate in a column named outright or mid; points are not read")
    rates = block.mids(columns, "outright")
    for column in columns:
        block.understand(column, "outright")
    block.allow("currency")
    block.allow("holds", "forwards", "prices")
    for delivery, line in zip(deliveries, block.table.lines, strict=True):
        block.came_from(line, delivery or "")
    return block.by_pillar("rates", deliveries, rates)
