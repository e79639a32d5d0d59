"""Results as JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from lmmcli.report import exposure, records
from lmmcli.report.formats import text
from lmmcli.report.records import Item, Record
from lmmcli.results import Result, is_calibrate_result, is_exposure_result, is_price_result, is_simulate_result
from lmmcli.results.prices import GroupTotal, PriceResult

PIECE = 2**20
"""Characters of CSV that are written at a time."""

TOKENS = 2**16
"""Keys, values and marks of JSON that are written at a time."""


def as_json(result: Result) -> str:
    return "".join(json_pieces(result))


def json_pieces(result: Result) -> Iterator[str]:
    """The text comes in pieces, so that a large book's is never held whole."""
    tokens = json.JSONEncoder(indent=1, allow_nan=False).iterencode(_without_charts(result))
    while piece := "".join(islice(tokens, TOKENS)):
        yield piece
    yield "\n"


def _without_charts(section: Mapping[str, Any]) -> dict[str, Any]:
    """What is only drawn is kept out, so that --report changes no other output."""
    kept = {key: value for key, value in section.items() if key != "charts"}
    for key in ("results", "netting_sets", "deals"):
        if isinstance(kept.get(key), list):
            kept[key] = [_without_charts(item) for item in kept[key]]
    return kept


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
