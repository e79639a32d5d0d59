"""Results as JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from lmmcli.report import exposure, records
from lmmcli.report.formats import text
from lmmcli.report.records import Item, Record
from lmmcli.results import Result, is_calibrate_result, is_exposure_result, is_price_result, is_simulate_result
from lmmcli.results.prices import GroupTotal, PriceResult

PIECE = 2**20
"""Characters of CSV that are written at a time."""


def as_json(result: Result) -> str:
    return "".join(json_pieces(result))


def json_pieces(result: Result) -> Iterator[str]:
    """A deal at a time, so that a large book's text is never held whole.

    What is only drawn is kept out, so that --report changes no other output.
    """
    lists = ("results",) if is_price_result(result) else ("netting_sets", "deals") if is_exposure_result(result) else ()
    yield from _object_pieces(result, lists, newline="\n")
    yield "\n"


def _object_pieces(section: Mapping[str, Any], lists: Sequence[str], newline: str) -> Iterator[str]:
    """`lists` are the keys, each within the items of the one before, whose items are written one by one."""
    kept = _without_charts(section)
    if not lists or not kept[lists[0]]:
        yield _json(kept).replace("\n", newline)
        return
    key = lists[0]
    opening, closing = _json(kept | {key: []}).split(f'\n "{key}": []')
    yield f'{opening}\n "{key}": ['.replace("\n", newline)
    for place, item in enumerate(kept[key]):
        yield ("," if place else "") + newline + "  "
        yield from _object_pieces(item, lists[1:], newline + "  ")
    yield f"\n ]{closing}".replace("\n", newline)


def _json(value: Any, newline: str = "\n") -> str:
    """The text of `json.dumps` with an indent of one. That call is slow, as it goes without the encoder in C."""
    inner = newline + " "
    if isinstance(value, dict) and value:
        items = [f"{json.dumps(str(key))}: {_json(item, inner)}" for key, item in value.items()]
        return "{" + inner + f",{inner}".join(items) + newline + "}"
    if not isinstance(value, list | tuple) or not value:
        return json.dumps(value, allow_nan=False)
    if not _are_rows(value):
        return "[" + inner + f",{inner}".join(_json(item, inner) for item in value) + newline + "]"
    # Every comma gets a cell's line break, and those between two rows are then mended. No string holds a line break.
    cell = inner + " "
    rows = json.dumps(value, separators=(f",{cell}", ": "), allow_nan=False)[2:-2].split(f"}},{cell}{{")
    return "[" + inner + f",{inner}".join(f"{{{cell}{row}{inner}}}" for row in rows) + newline + "]"


def _are_rows(items: Sequence[Any]) -> bool:
    """Whether each is a dictionary of one or more plain values."""
    if not all(isinstance(item, dict) and item for item in items):
        return False
    return {type(cell) for item in items for cell in item.values()} <= {str, float, int, bool, type(None)}


def _without_charts(section: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key != "charts"}


def as_csv(result: Result) -> str:
    return "".join(csv_pieces(result))


def csv_pieces(result: Result, detail: bool = False) -> Iterator[str]:
    """For prices, a row for each deal and group; or, with Greeks, scenarios or detail, for each of their items."""
    if is_price_result(result):
        return _csv(_price_columns(result), _price_records(result))
    if is_exposure_result(result):
        return _csv(exposure.CSV_COLUMNS, exposure.csv_records(result, with_deals=detail))
    if is_calibrate_result(result):
        return _csv(records.FIT_COLUMNS, result["fit"])
    assert is_simulate_result(result)
    return _csv(records.MARTINGALE_COLUMNS, result["martingale"])


def _price_columns(result: PriceResult) -> list[str]:
    columns = list(records.DEAL_COLUMNS)
    totals = _totals(result)
    if any(key in row for row in (*result["results"], *totals) for key in ("greeks", "scenarios", "flows")):
        columns += Item._fields
    columns += records.MORE_DEAL_COLUMNS
    if any("periods" in deal for deal in result["results"]):
        columns += records.PERIOD_COLUMNS
    if totals:
        columns += ["deals", "failed"]
    return [*columns, *records.tag_columns(result).values()]


def _price_records(result: PriceResult) -> Iterator[Record]:
    tag_columns = records.tag_columns(result)
    for deal in result["results"]:
        items = []
        if deal["status"] == "ok":
            items = [*records.greek_items(deal), *records.scenario_items(deal), *records.flow_items(deal)]
        record = records.deal_record(deal, result, tag_columns)
        yield from _itemised(record, items)
        if deal["status"] == "ok":
            yield from ({**record, **period} for period in records.period_records(deal))
    for group in _totals(result):
        items = [*records.greek_items(group), *records.scenario_items(group)]
        yield from _itemised(records.group_record(group, tag_columns), items)


def _totals(result: PriceResult) -> list[GroupTotal]:
    """The groups; or with none, the book itself if only it has Greeks."""
    if result["groups"] or any("greeks" in deal for deal in result["results"]):
        return result["groups"]
    failed = sum(deal["status"] == "error" for deal in result["results"])
    return [{"tags": {}, "failed": failed, **total} for total in result["totals"] if "greeks" in total]


def _itemised(record: Record, items: Sequence[Item]) -> list[Record]:
    return [{**record, **item._asdict()} for item in items] or [record]


def _csv(columns: Sequence[str], rows: Iterable[Record]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    for row in rows:
        writer.writerow(map(_cell, records.cells(columns, row)))
        if buffer.tell() > PIECE:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, and a row stays on one line."""
    if not isinstance(value, str):
        return value
    one_line = text(value.replace("\n", " | "))
    return f"'{one_line}" if value.lstrip().startswith(("=", "+", "-", "@")) else one_line
