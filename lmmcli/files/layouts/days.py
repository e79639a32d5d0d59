"""The day that a table's quotes are of. A table that holds many gives those of the valuation date."""

import re
from dataclasses import replace

from lmmcli.errors import InputError
from lmmcli.files.layouts.block_table import TIMES, BlockTable
from lmmcli.files.readers.words import CODES
from lmmcli.parsing.values import date_readings, quoted

Day = tuple[int, int, int]

_AS_OF = re.compile(
    r"(as_?of|as_at|cob|valuation|value|val|curve|quote|business|trade|market|observation|snapshot|close|pricing|"
    r"reference)_?date|as_?of|as_at|cob|time_period"
)
_AS_OF_IN_A_TITLE = re.compile(r"\b(as of|as at|cob|(valuation|curve|business) date)\b|^\W*date\b", re.IGNORECASE)
_DATE_IN_A_TITLE = re.compile(
    r"(?<!version )(?=\b(\d{8}\b|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|\d\d?[a-z]{3}\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}))",
    re.IGNORECASE,
)
_LABELS = (*TIMES, *CODES, "swap_tenor", "strike", "offset", "instrument", "swaption")


def keep_todays(block: BlockTable, *, is_wide: bool = False) -> None:
    """Account for the dates of a table's quotes. In a table that `is_wide`, each row is a whole curve."""
    today = block.today.timetuple()[:3] if block.today else None
    if today:
        _hold_titles(block, today)
    _keep_todays_column(block)
    for column in block.free:
        days_by_row = [_days(cell or "") for cell in block.peek(column)]
        if any(days_by_row) and _dates_the_quotes(block, column, days_by_row, today, is_wide):
            block.leave([column], "read as the day of the quotes")
            block.headings[column] = block.heading(column)._replace(rest=())
            _keep_todays_rows(block, column, days_by_row, today)


def _hold_titles(block: BlockTable, today: Day) -> None:
    """A title that says `as of` must give today. So must any other, unless it may give a later day, such as spot."""
    dates = [
        (line, text, set(days.values()))
        for line, title in block.titles.items()
        for text in _DATE_IN_A_TITLE.findall(title)
        if (days := _days(text))
    ]
    current_lines = {line for line, _, readings in dates if today in readings}
    for line, text, readings in dates:
        is_as_of = _AS_OF_IN_A_TITLE.search(block.titles[line])
        if line not in current_lines if is_as_of else (not current_lines and max(readings) < today):
            _warn(block, text, "title", line)
            break


def _days(text: str) -> dict[str, Day]:
    """A date under each order of day and month."""
    readings = date_readings(re.sub(r"[ T]\d\d?:\d\d.*", "", text))
    return {order: readings.get(order) or readings[None] for order in ("dmy", "mdy")} if readings else {}


def _dates_the_quotes(
    block: BlockTable, column: int, days_by_row: list[dict[str, Day]], today: Day | None, is_wide: bool
) -> bool:
    """A column that is named only `Date` may as well hold the pillars, which lie ahead and differ."""
    if _AS_OF.fullmatch(block.table.header[column]) or is_wide:
        return block.stem(column) != "value_date" or len(set(block.peek(column))) == 1
    if block.stem(column) != "date" or not any(block.stem(other) in _LABELS for other in block.free if other != column):
        return False
    are_past = [today is not None and min(days.values()) <= today for days in days_by_row if days]
    distinct = len(set(filter(None, block.peek(column))))
    return all(are_past) or distinct == 1 < len(days_by_row) or (any(are_past) and 2 * distinct <= len(are_past))


def _keep_todays_rows(block: BlockTable, column: int, days_by_row: list[dict[str, Day]], today: Day | None) -> None:
    """Where the order of day and month is open, the right one keeps a history's days closest together."""

    def doubt(order: str) -> tuple[int, bool]:
        numbers = [372 * year + 31 * month + day for year, month, day in (days[order] for days in days_by_row if days)]
        return max(numbers) - min(numbers), not places[order]

    places = {
        order: [place for place, days in enumerate(days_by_row) if days and days[order] == today]
        for order in ("dmy", "mdy")
    }
    order, other_order = sorted(places, key=doubt)
    if places[other_order] not in ([], places[order]) and column in block.table.column_faults:
        raise InputError([block.table.column_faults[column]])
    cells = block.peek(column)
    if not _repeats_its_quotes(block, [days.get(order) for days in days_by_row]):
        stale = [place for place, days in enumerate(days_by_row) if days and days[order] != today]
        if today and stale:
            _warn(block, str(cells[stale[0]]), block.table.header[column], block.table.lines[stale[0]])
        return
    if not places[order]:
        dated = sorted((days[order], cell) for days, cell in zip(days_by_row, cells, strict=True) if days)
        wanted = f"the valuation date, {block.today}" if today else "a valuation_date, which the market lacks"
        raise block.error(f"the table has the days {dated[0][1]} to {dated[-1][1]}, and no row for {wanted}; add one")
    for days, row, line in zip(days_by_row, block.table.rows, block.table.lines, strict=True):
        if not days and any(row):
            block.warn(
                "rows-left-out", f"{quoted(row[column] or '')} is no date, so this row is left out; give it one", line
            )
            break
    block.keep(places[order], "of other days")


def _repeats_its_quotes(block: BlockTable, days: list[Day | None]) -> bool:
    """Whether some quote is given for two days. Otherwise the dates only say when each was last seen."""
    labels = [column for column in block.free if block.stem(column) in _LABELS]
    labels = [column for column in labels if not re.search(r"\d[-/:]\d", block.table.rows[0][column] or "")]
    first_days: dict[tuple[str | None, ...], Day] = {}
    return any(
        day and first_days.setdefault(tuple(row[column] for column in labels), day) != day
        for row, day in zip(block.table.rows, days, strict=True)
    )


def _keep_todays_column(block: BlockTable) -> None:
    """A table may have a column for each day, under its date."""
    header = block.table.header
    dated = [column for column in block.free if date_readings(header[column])]
    todays = [column for column in dated if header[column] == str(block.today)]
    if todays and block.option("column") is None and all(map(block.has_numbers, todays)):
        block.leave(set(dated) - {todays[0]}, "of another day")
        block.table = replace(block.table, header=["value" if name == str(block.today) else name for name in header])


def _warn(block: BlockTable, text: str, place: str, line: int) -> None:
    message = f"these quotes are dated {text}, but the valuation date is {block.today}"
    block.warn("stale-quotes", f"{message}; check the file, or give `ignore: [{place}]`", line)
