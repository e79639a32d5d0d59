"""Tables of fixings, as central banks and terminals publish them."""

from contextlib import suppress
from typing import Any

from lmmcli.errors import Invalid
from lmmcli.files.layouts.account import Cells
from lmmcli.files.layouts.block_table import TIMES, BlockTable
from lmmcli.files.layouts.comparisons import compare_times
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.words import Words, column_name, terms_of_code, words_of
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.values import date_readings, parse_tenor

_DATES = (
    *("date", "time", "fixing_date", "effective_date", "observation_date", "time_period", "exchange_date"),
    *("reference_date", "timestamp", *TIMES),
)
_DAYS_THAT_APPLY = ("fixing_date", "effective_date", "reference_date")
_TENOR_COLUMNS = ("tenor", "term", "swap_tenor", "maturity")
_OUR_NAMES = ("rate", "fixing", "value")
_SERIES_COLUMNS = ("rate_type", "key", "series", "series_id", "index", "ticker", "security", "benchmark")
_ALWAYS_IN_PERCENT = {"observation_date", "time_period"}
"""Columns that only FRED and the ECB have."""
_NO_OBSERVATION = (".", "ND")

EXPECTED = Expected(is_key=lambda name: words_of(name).stem in _DATES, columns_fail_alone=True)


def fixings(block: BlockTable) -> dict[str, Any]:
    """An index's."""
    dates = _date_column(block)
    is_picked = _keep_one_series(block, dates)
    block.settle("currency", block.conventions.currency)
    block.allow("index", *filter(None, [None if block.option("column") else block.index]))
    column = None if is_picked else block.picked()
    heading = None if column is None else Words(block.heading(column).said)
    if column is None:
        column = _rate_column(block)
        is_the_index = block.table.header[column] == column_name(block.conventions.name or "")
        heading = Words() if is_the_index else None
    rates = _rates(block, column, heading)
    block.allow("day_count", block.conventions.day_count)
    block.allow("holds", "prices")  # as a screen calls any number
    return block.by_pillar("rates", _days(block, dates), rates)


def swap_rates(block: BlockTable) -> dict[str, Any]:
    """One tenor's swap rates, from a table that may have others."""
    dates = _date_column(block)
    tenor = _tenor_in(str(block.key[-1]))
    if (of_rows := block.find(*_TENOR_COLUMNS)) is not None:
        tenors = block.named(of_rows, "tenor")
        block.keep([row for row, cell in enumerate(tenors) if _tenor_in(cell or "") == tenor], "of other tenors")
        del block.taken[of_rows]
    named = {column: its_tenor for column in block.free if (its_tenor := _tenor_in(block.table.header[column]))}
    column = block.picked()
    if column is None:
        column = next((column for column in named if named[column] == tenor), None)
    if (column is None and named) or not block.table.rows:
        raise block.error(f"the table has no rates of {tenor}; check the tenor, or set `column`")
    column = _rate_column(block) if column is None else column
    rates = _swap_rates(block, column)
    block.leave(named, "another tenor")
    return block.by_pillar("rates", _days(block, dates), rates)


def swap_rates_by_tenor(block: BlockTable) -> dict[str, Any]:
    """Every tenor's swap rates: a column for each, or a column that gives each row's tenor."""
    dates = _date_column(block)
    rows = len(block.table.rows)
    if (of_rows := block.find(*_TENOR_COLUMNS)) is not None:
        series = [(block.named(of_rows, "tenor"), _swap_rates(block, _rate_column(block)))]
    else:
        named = [column for column in block.free if _tenor_in(block.table.header[column])]
        series = [([block.table.header[column]] * rows, _swap_rates(block, column)) for column in named]
    if not series:
        raise block.error("nothing gives the swaps' tenors; head each column with one, such as 10Y, or add a `tenor`")
    days = _days(block, dates)
    by_tenor: dict[str, Any] = {}
    for tenors, rates in series:
        for cell, day, rate, line in zip(tenors, days, rates, block.table.lines, strict=True):
            tenor = _tenor_in(cell or "")
            if tenor is None or day is None:
                raise block.error("this row lacks its date or its tenor; give them, or remove it", line)
            its_rates = by_tenor.setdefault(str(tenor), {"rates": {}})["rates"]
            if day in its_rates:
                raise block.error(f"the {tenor} rate of {day} is repeated; keep one", line)
            its_rates[day] = rate
            block.came_from(line, str(tenor), "rates", day)
    return by_tenor


def exchange_rates(block: BlockTable) -> dict[str, Any]:
    """A publisher heads this column with the pair, or with either currency, so its name is not judged."""
    dates = _date_column(block)
    column = None if _keep_one_series(block, dates) else block.picked()
    cells = block.take(_rate_column(block) if column is None else column, "exchange rate", Words())
    for facet in ("currency", "holds", "unit"):
        block.allow(facet)
    return block.by_pillar("rates", _days(block, dates), [None if cell in _NO_OBSERVATION else cell for cell in cells])


def _tenor_in(name: str) -> Tenor | None:
    """The tenor in a name such as 10Y or CMS 10Y."""
    with suppress(Invalid):
        if terms := terms_of_code(name):
            return parse_tenor(terms[0])
    return None


def _swap_rates(block: BlockTable, column: int) -> Cells:
    block.settle("currency", block.conventions.currency)
    block.allow("index", *filter(None, [block.index]))
    block.allow("holds", "prices", "par_rates")
    return _rates(block, column, Words(block.heading(column).said))


def _rates(block: BlockTable, column: int, heading: Words | None) -> Cells:
    cells = [None if cell in _NO_OBSERVATION else cell for cell in block.take(column, "fixing", heading)]
    block.allow("period")
    if _ALWAYS_IN_PERCENT.intersection(block.table.header):
        return block.with_units(column, cells, usual_unit="percent")
    words = block.heading(column)
    is_ours = words.stem in _OUR_NAMES and not words.said
    return block.rates(column, cells, from_a_screen=not is_ours)


def _days(block: BlockTable, dates: int) -> Cells:
    """Take the dates, once the fixings have been taken, and account for the columns that are left."""
    block.leave(block.quoted(None), "another series or side")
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
    rows = len(block.table.rows)
    compare_times(block, [None] * rows, [False] * rows)
    days = block.named(dates, "date")
    block.taken[dates] = block.in_time_units(days, block.heading(dates).get("time_unit"))
    return block.taken[dates]


def _date_column(block: BlockTable) -> int:
    """Set aside the column that is named as dates are, or else the first that holds them."""
    named = sorted((k for k in block.free if block.stem(k) in _DATES), key=lambda k: _DATES.index(block.stem(k)))
    dated = [column for column in block.free if date_readings(block.table.rows[0][column] or "")]
    for candidates in ([column for column in named if column in dated], named, dated):
        if candidates:
            block.leave(candidates[:1], "date")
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
