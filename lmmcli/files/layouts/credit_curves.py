"""A table of issuers' credit spreads by maturity."""

from typing import Any

from lmmcli.files.layouts.block_table import PILLARS, BlockTable
from lmmcli.files.readers.words import Words, column_name, peeled


def spreads(block: BlockTable) -> dict[str, Any]:
    """The column that is picked, or has the issuer's name, or is the only one with numbers."""
    pillars = block.pillars(PILLARS, (), "the maturity")
    numeric = [column for column in block.free if block.has_numbers(column)]
    names = {peeled(block.table.header[column], "unit")[0]: column for column in numeric}
    column = block.picked()
    if column is None:
        column = names.get(column_name(str(block.key[-1])))
    if column is None and (len(numeric) != 1 or block.heading(numeric[0]).get("holds") != "spreads"):
        raise block.error("no column gives this issuer's spreads; name one spread or spread_bp, or set `column`")
    column = numeric[0] if column is None else column
    unit = block.heading(column).get("unit")
    cells = block.take(column, "spread", Words((("unit", unit),) if unit else ()))
    block.leave(numeric, "another issuer")
    block.settle("currency", block.conventions.currency)
    block.allow("holds", "spreads")
    return block.by_pillar("spreads", pillars, block.rates(column, cells))
