"""Tables as the bytes of an .xlsx file. Text stays text, and the same tables give the same bytes."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import cache

from xlsxwriter import Workbook

from lmmcli.report.contents import FlatRow, Scalar
from lmmcli.report.notation import printable

MOST_ROWS = 2**20 - 1
"""The most rows below the header of one of Excel's sheets. A longer table goes on in another."""

_LONGEST_TEXT = 32_767
_LARGEST_WHOLE = 10**15  # Excel keeps fifteen figures, and a seed may have more
_NO_DATE = datetime(1980, 1, 1)
_DATE_COLUMN = re.compile(r"(?!tags\.|trade_)(.*_)?date|accrual_start|accrual_end")  # a tag is a user's text
_PERCENTAGES = {
    *("strike", "implied_vol", "market_vol", "vol", "futures_rate", "index_rate", "rate"),
    *("oas", "oas_std_error", "yield_to_maturity", "yield_to_worst", "exercise_probability", "probability"),
}


def as_xlsx(tables: Mapping[str, Sequence[FlatRow]]) -> bytes:
    written = io.BytesIO()
    with Workbook(written, {"in_memory": True}) as workbook:
        workbook.set_properties({"author": "lmm", "created": _NO_DATE})
        bold = workbook.add_format({"bold": True})
        style = cache(lambda number_format: workbook.add_format({"num_format": number_format}))
        for title, rows in _parts(tables):
            sheet = workbook.add_worksheet(title)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(rows), len(rows[0]) - 1)
            for place, column in enumerate(rows[0]):
                sheet.write_string(0, place, printable(column), bold)
                cells = [(line, *_cell(column, row[column])) for line, row in enumerate(rows, 1)]
                for line, value, number_format in cells:
                    # Text has its own call, or else =1+1 would be a formula.
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    if value is not None:
                        write(line, place, value, style(number_format))
                widest = max(len(column) + 2, *(_width(value) for _, value, _ in cells))
                sheet.set_column(place, place, min(widest + 2, 60))
    return written.getvalue()


def _parts(tables: Mapping[str, Sequence[FlatRow]]) -> Iterator[tuple[str, Sequence[FlatRow]]]:
    for title, rows in tables.items():
        for part, first in enumerate(range(0, len(rows), MOST_ROWS), 1):
            yield title if part == 1 else f"{title} {part}", rows[first : first + MOST_ROWS]


def _width(value: Scalar | date) -> int:
    return len(f"{value:,.2f}") + 4 if isinstance(value, float) else len(str(value))


def _cell(column: str, value: Scalar) -> tuple[Scalar | date, str]:
    """The value as a sheet holds it, and its number format."""
    if isinstance(value, str) and _DATE_COLUMN.fullmatch(column) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        with suppress(ValueError):
            return date.fromisoformat(value), "yyyy-mm-dd"
    if isinstance(value, str) or (isinstance(value, int) and abs(value) >= _LARGEST_WHOLE):
        return printable(str(value).replace("\n", " | "))[:_LONGEST_TEXT], "@"
    if not isinstance(value, float):
        return value, "General"
    may_be_an_exchange_rate = column in ("strike", "index_rate") and abs(value) >= 0.2
    if column in _PERCENTAGES and not may_be_an_exchange_rate:
        return value, "0.0000%"
    return value, "#,##0.00" if abs(value) >= 1000 else "0.000000"
