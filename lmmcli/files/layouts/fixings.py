"""Tables of fixings, as central banks and terminals publish them."""

from typing import Any

from lmmcli.files.layouts.block_table import TIMES, BlockTable
from lmmcli.files.layouts.comparisons import compare_times
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.words import Words, column_name, words_of
from lmmcli.parsing.values import date_readings

_DATES = (
    *("date", "time", "fixing_date", "effective_date", "observation_date", "time_period", "exchange_date"),
    *("reference_date", "timestamp", *TIMES),
)
_DAYS_THAT_APPLY = ("fixing_date", "effective_date", "reference_date")
_OUR_NAMES = ("rate", "fixing", "value")
_SERIES_COLUMNS = ("rate_type", "key", "series", "series_id", "index", "ticker", "security", "benchmark")
_ALWAYS_IN_PERCENT = {"observation_date", "time_period"}
"""Columns that only FRED and the ECB have."""
_NO_OBSERVATION = (".", "ND")

EXPECTED = Expected(is_key=lambda name: words_of(name).stem in _DATES, columns_fail_alone=True)


def fixings(block: BlockTable) -> dict[str, Any]:
    dates = _date_column(block)
    block.leave([dates], "date")
    is_picked = _keep_one_series(block, dates)
    block.settle("currency", block.conventions.currency)
    block.allow("index", *filter(None, [None if block.option("column") else block.index]))
    column = None if is_picked else block.picked()
    heading = None if column is None else Words(block.heading(column).said)
    if column is None:
        column = _rate_column(block)
        is_the_index = block.table.header[column] == column_name(block.conventions.name or "")
        heading = Words() if is_the_index else None
    cells = [None if cell in _NO_OBSERVATION else cell for cell in block.take(column, "fixing", heading)]
    if _ALWAYS_IN_PERCENT.intersection(block.table.header):
        rates = block.with_units(column, cells, usual_unit="percent")
    else:
        words = block.heading(column)
        is_ours = words.stem in _OUR_NAMES and not words.said
        rates = block.rates(column, cells, from_a_screen=not is_ours)
    block.allow("period")
    block.allow("day_count", block.conventions.day_count)
    block.leave(block.quoted(None), "another series or side")
    block.allow("holds", "prices")  # as a screen calls any number
    name = block.table.header[dates]
    for other in [other for other in block.free if block.stem(other) in _DAYS_THAT_APPLY]:
        if block.peek(other) != block.peek(dates):
            better = block.table.header[other]
            block.warn(
                "doubtful-column",
                f"each fixing is read as that of its `{name}`, not its `{better}`; `ignore` one of the two",
            )
    if "publi" in name:
        block.warn(
            "doubtful-column",
            f"`{name}` is read as the day that each fixing is for; if so, give `columns: {{date: {name}}}`",
        )
    block.leave([other for other in block.free if block.stem(other).endswith(("date", "time_period"))], "another date")
    compare_times(block, [None] * len(rates), [False] * len(rates))
    days = block.named(dates, "date")
    block.taken[dates] = block.in_time_units(days, block.heading(dates).get("time_unit"))
    return block.by_pillar("rates", block.taken[dates], rates)


def _date_column(block: BlockTable) -> int:
    """The column that is named as dates are, or else the first that holds them."""
    named = sorted((k for k in block.free if block.stem(k) in _DATES), key=lambda k: _DATES.index(block.stem(k)))
    dated = [column for column in block.free if date_readings(block.table.rows[0][column] or "")]
    for candidates in ([column for column in named if column in dated], named, dated):
        if candidates:
            return candidates[0]
    raise block.error("no column gives the dates; name one date, or give `columns: {date: NAME}`")


def _keep_one_series(block: BlockTable, dates: int) -> bool:
    """Keep the rows of the market's index, where a column names each row's series. True if `column` picked them."""
    column = block.find(*_SERIES_COLUMNS)
    if column is None or block.has_numbers(column):
        return False
    codes = [column_name(cell or "") for cell in block.peek(column)]
    distinct = list(dict.fromkeys(codes))
    picked = column_name(block.option("column") or "")
    is_picked = bool(picked) and picked in distinct
    if not is_picked and len(set(block.peek(dates))) == len(codes):
        return False
    wanted = [picked] if is_picked else [c for c in distinct if block.index and words_of(c).get("index") == block.index]
    if len(wanted) != 1 and len(distinct) > 1:
        raise block.error(f"the table holds several series; set `column` to one of {', '.join(distinct).upper()}")
    block.keep([row for row, code in enumerate(codes) if code in (wanted or distinct)], "of other series")
    block.leave([column], "the series")
    return is_picked


def _rate_column(block: BlockTable) -> int:
    quotes = block.quoted(None)
    has_last = any(block.heading(column).get("side") == "last" for column in quotes)  # a fixing is a last, not a mid
    best = block.best(
        [column for column in quotes if not has_last or block.heading(column).get("side") in (None, "last")]
    )
    numeric = [column for column in block.free if block.has_numbers(column)]
    for candidates in (best, block.free, numeric):
        if len(candidates) == 1:
            return candidates[0]
    names = ", ".join(block.table.header[column] for column in numeric)
    remedy = f"set `column` to one of {names}" if names else "name one rate or rate_pct"
    raise block.error(f"no one column gives the fixings; {remedy}")
