"""The words beside a curve's numbers, which may show several curves, another currency or another day."""

from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.files.layouts.tickers import currency_of_ticker
from lmmcli.files.readers.amounts import CURRENCY_CODES
from lmmcli.files.readers.values import date_readings, quoted
from lmmcli.market.conventions import PRESETS, same_index

TICKER_COLUMNS = ("ticker", "ric", "security", "symbol", "bloomberg_ticker", "bbg_ticker")
_CURRENCY_COLUMNS = ("currency", "ccy")
_CURVE_COLUMNS = ("curve", "curve_name", "curve_id", *_CURRENCY_COLUMNS)
_DAY_COLUMNS = ("date", "as_of", "asof", "as_of_date", "valuation_date", "curve_date", "quote_date", "business_date")


def warn_of_other_curves(block: BlockTable) -> None:
    for column, name in enumerate(block.names):
        labels = _labels(block, column)
        if name in _CURVE_COLUMNS and len(labels) > 1:
            first, second, *_ = labels
            message = f"the column `{name}` has both {quoted(first)} and {quoted(second)}, and all rows make one curve"
            block.warn(f"{message}; keep the rows of one", labels[second])
        elif name in (*_CURRENCY_COLUMNS, *TICKER_COLUMNS):
            _warn_of_another_currency(block, labels)
        elif name in _DAY_COLUMNS and len(labels) == 1 and len(block.table.rows) > 1:
            _warn_of_another_day(block, labels)


def _labels(block: BlockTable, column: int) -> dict[str, int]:
    """The distinct words of a column, each with its first line."""
    labels: dict[str, int] = {}
    for row, line in zip(block.table.rows, block.table.lines, strict=True):
        if cell := row[column]:
            labels.setdefault(cell.upper(), line)
    return labels


def _warn_of_another_day(block: BlockTable, labels: dict[str, int]) -> None:
    """A date that is the same on every row is the day on which the curve was saved."""
    today = block.source.get(*map(str, block.key[:-1]), "valuation_date") or block.source.get("valuation_date")
    ((label, line),) = labels.items()
    ours, theirs = (set(date_readings(str(day)).values()) for day in (today, label))
    if ours and theirs and not ours & theirs:
        block.warn(f"these quotes are dated {label}, but the valuation date is {today}; check the file", line)


def _warn_of_another_currency(block: BlockTable, labels: dict[str, int]) -> None:
    index = block.source.get(*map(str, block.key[:-1]), "index")
    if not isinstance(index, str):
        return
    ours = next((preset.currency for name, preset in PRESETS.items() if same_index(name, index)), None)
    for label, line in labels.items():
        currency = label if label in CURRENCY_CODES else currency_of_ticker(label)
        if ours and currency and currency != ours:
            block.warn(
                f"this row is in {currency}, by its {quoted(label)}, but {index} is in {ours}; check the file", line
            )
            return
