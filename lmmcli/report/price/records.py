"""Prices as flat records: one long table for CSV, and a table for each kind of figure for a workbook."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from lmmcli.report.audit import codes
from lmmcli.report.contents import FlatTable, Record
from lmmcli.report.price.ladders import LADDERS
from lmmcli.report.price.portfolios import priced
from lmmcli.report.price.sheets import black_basis
from lmmcli.results.greeks import SINGLE_GREEKS, BucketRow
from lmmcli.results.prices import DealRow, DecisionToday, GroupTotal, PricedDeal, PriceResult, Total

_DEAL_COLUMNS = (
    *("id", "type", "status", "currency", "price", "std_error", "black_price", "implied_vol", "market_vol", "vol_type"),
    *("strike", "clean_price", "accrued_interest", "futures_rate", "bdt_price", "lower", "upper", "gap_std_error"),
    *("exercise_probability", "expected_life", "error", "warnings"),
    *("file", "market", "fingerprint", "version", "seed", "paths"),
)
_MORE_DEAL_COLUMNS = (
    *("black_basis", "premium_value", "settlement_date", "clean_percent", "market_price", "oas", "oas_std_error"),
    *("yield_to_maturity", "yield_to_worst", "worst_date"),
)
"""These columns follow an item's in CSV, so that those keep the places that they were released in."""

_PERIOD_COLUMNS = (
    *("leg", "first_fixing_date", "fixing_date", "accrual_start", "accrual_end", "payment_date"),
    *("accrual", "notional", "index_rate", "rate", "known", "amount"),
)
_RISK_COLUMNS = ("kind", "label", "expiry", "tenor", "strike", "unit", "value", "value_std_error", "method", "notional")
_ITEM_COLUMNS = ("kind", "label", "unit", "value", "value_std_error", "method")
_SOLVED_COLUMNS = ("solved_key", "solved_value", "solved_std_error")
_SHARES = ("shortfall_share", "group_shortfall_share")
_LOSS_COLUMNS = (
    *("value_at_risk", "value_at_risk_std_error", "expected_shortfall", "expected_shortfall_std_error"),
    "estimate_error",
)
_TOTAL_COLUMNS = ("currency", "deals", "failed", "price", "std_error")


class Item(NamedTuple):
    """One bucket, scenario or cash flow of a deal or of a total. The fields are its columns."""

    kind: str
    label: str
    unit: str | None
    value: float | None
    value_std_error: float | None
    method: str | None = None
    notional: float | None = None  # that offsets a bucket


def csv_columns(result: PriceResult) -> list[str]:
    columns = list(_DEAL_COLUMNS)
    totals = _csv_totals(result)
    owners: list[DealRow | Total] = [*result["results"], *totals]
    if "history" in result or any(key in row for row in owners for key in ("greeks", "scenarios", "flows")):
        columns += _ITEM_COLUMNS
    columns += _MORE_DEAL_COLUMNS
    if any("periods" in deal for deal in result["results"]):
        columns += _PERIOD_COLUMNS
    if totals or "history" in result:
        columns += ["deals", "failed"]
    columns += [*_tag_columns(result).values(), "codes", *_solved_columns(result)]
    if any(map(_decision_today, priced(result["results"]))):
        columns += DecisionToday.__annotations__
    with_greeks: list[PricedDeal | Total] = [*priced(result["results"]), *totals]
    if "notional" not in columns and any(
        item.notional is not None for row in with_greeks for item in _greek_items(row)
    ):
        columns.append("notional")
    return columns


def _solved_columns(result: PriceResult) -> Sequence[str]:
    return _SOLVED_COLUMNS if any("solved" in deal for deal in result["results"]) else ()


def csv_records(result: PriceResult) -> Iterator[Record]:
    """Each deal and group has a row; or, with Greeks, scenarios or detail, a row for each of its items."""
    tag_columns = _tag_columns(result)
    for deal in result["results"]:
        record = _deal_record(deal, result, tag_columns)
        if deal["status"] == "error":
            yield record
            continue
        flows = [Item("flow", row["label"], None, row["price"], row["std_error"]) for row in deal.get("flows", [])]
        yield from _itemised(record, [*_greek_items(deal), *_scenario_items(deal), *_share_items(deal), *flows])
        for row in deal.get("periods", []):  # a period has no `value`, so that a deal's values add up to its price
            yield {**record, **row, "kind": "period", "label": f"{row['leg']} {row['payment_date']}"}
    for group in _csv_totals(result):
        items = [*_greek_items(group), *_scenario_items(group), *_loss_items(group)]
        yield from _itemised(_group_record(group, tag_columns), items)
    if result["groups"] or not _csv_totals(result):  # or the book has had its rows
        for total in result["totals"]:
            book = {key: value for key, value in total.items() if key in _TOTAL_COLUMNS}
            status = "book" if result["groups"] else "total"
            yield from ({"status": status, **book, **item._asdict()} for item in _loss_items(total))


def _csv_totals(result: PriceResult) -> list[GroupTotal]:
    """The groups; or with none, the book itself if only it has Greeks."""
    if result["groups"] or any("greeks" in deal for deal in result["results"]):
        return result["groups"]
    failed = sum(deal["status"] == "error" for deal in result["results"])
    return [{"tags": {}, "failed": failed, **total} for total in result["totals"] if "greeks" in total]


def _itemised(record: Record, items: Sequence[Item]) -> list[Record]:
    return [{**record, **item._asdict()} for item in items] or [record]


def tables(result: PriceResult) -> dict[str, FlatTable]:
    tag_columns = _tag_columns(result)
    tags = list(tag_columns.values())
    columns = ["id", *tags, *_DEAL_COLUMNS[1:], "codes", *_solved_columns(result)]
    after_black = columns.index("black_price") + 1
    columns[after_black:after_black] = _MORE_DEAL_COLUMNS
    group_columns = [tag_columns.get(name, name) for name in result["group_by"] if name != "currency"]

    rows = [(_deal_record(row, result, tag_columns), row) for row in result["results"]]
    groups = [(_group_record(group, tag_columns), group) for group in result["groups"]]
    books = [(total, total) for total in result["totals"]]
    sound_rows = [(record, row) for record, row in rows if row["status"] == "ok"]

    deals = priced(result["results"])
    flows = ({"id": deal["id"], **flow} for deal in deals for flow in deal.get("flows", []))
    periods = ({"id": deal["id"], **period} for deal in deals for period in deal.get("periods", []))
    dates = ({"id": deal["id"], **date} for deal in deals if "exercise" in deal for date in deal["exercise"]["dates"])
    total_names = ["of", *group_columns, "currency"]
    losses: list[dict[str, Any]] = [{"of": "book", **total} for total in result["totals"] if "worst_days" in total]
    losses += [{"of": "group", **group, **record} for record, group in groups if "worst_days" in group]
    days = ({**total, "error": None, **day} for total in losses for day in total["worst_days"])
    shares = (record for record, _ in sound_rows if "shortfall_share" in record)
    decisions = ({"id": deal["id"], **today} for deal in deals if (today := _decision_today(deal)))
    return {
        "Prices": FlatTable(columns, [record for record, _ in rows], ("id", "type", "status", "price", "std_error")),
        "Totals": FlatTable(_TOTAL_COLUMNS, result["totals"]),
        "Groups": FlatTable([*group_columns, *_TOTAL_COLUMNS], [record for record, _ in groups]),
        "Total risk": _risk_table(["currency"], books, result),
        "Risk by group": _risk_table([*group_columns, "currency"], groups, result),
        "Risk by deal": _risk_table(["id", *tags, "currency"], sound_rows, result),
        "Value at risk": FlatTable([*total_names, *_LOSS_COLUMNS], losses),
        "Worst days": FlatTable([*total_names, "date", "pnl", "std_error", "estimate", "error"], days),
        "Shortfall by deal": FlatTable(["id", *tags, "currency", *_SHARES], shares),
        "Cash flows": FlatTable(["id", "label", "price", "std_error", "black_price", "vol"], flows),
        "Periods": FlatTable(["id", *_PERIOD_COLUMNS], periods),
        "Decisions today": FlatTable(["id", *DecisionToday.__annotations__], decisions),
        "Exercise": FlatTable(["id", "date", "time", "probability"], dates),
    }


def _risk_table(
    owner_columns: Sequence[str], owners: Iterable[tuple[Record, PricedDeal | Total]], result: PriceResult
) -> FlatTable:
    """Each owner's Greeks and scenarios have a row each, but for a bucket that is exactly zero."""
    quotes = {bucket["label"]: bucket["quote"] for bucket in result["buckets"]}

    def records() -> Iterator[Record]:
        for owner, figures in owners:
            names = {column: owner.get(column) for column in owner_columns}
            for item in [*(item for item in _greek_items(figures) if item.value), *_scenario_items(figures)]:
                quote = quotes.get(item.label) if item.kind != "scenario" else None
                terms = {key: quote[key] for key in ("expiry", "tenor", "strike")} if quote else {}
                yield {**names, **terms, **item._asdict()}

    return FlatTable([*owner_columns, *_RISK_COLUMNS], records())


def _tag_columns(result: PriceResult) -> dict[str, str]:
    """The column of each tag. One whose name is taken, such as `label`, is written as `tags.label`."""
    taken = {*_DEAL_COLUMNS, *_MORE_DEAL_COLUMNS, *_PERIOD_COLUMNS, *Item._fields, *_TOTAL_COLUMNS, "codes"}
    taken |= {*DecisionToday.__annotations__, *_SOLVED_COLUMNS, *_SHARES, *_LOSS_COLUMNS}
    if "history" in result:
        taken |= {"of", "date", "pnl", "estimate", "worst_days"}
    tags = dict.fromkeys(tag for row in result["results"] for tag in row["tags"])
    return {tag: f"tags.{tag}" if tag in taken else tag for tag in tags}


def _deal_record(deal: DealRow, result: PriceResult, tag_columns: Mapping[str, str]) -> Record:
    record: dict[str, object] = {**deal, "version": result["version"], "codes": codes(deal)}
    if deal["status"] == "ok":
        record = {**result["runs"][deal["run"]], **record, **deal.get("bounds", {})}
        record["warnings"] = "; ".join(deal["warnings"])
        record["black_basis"] = None if deal["black_price"] is None else black_basis(deal)
        record |= {f"solved_{key}": value for key, value in deal.get("solved", {}).items()}
        if "exercise" in deal:
            record["exercise_probability"] = deal["exercise"]["probability"]
            record["expected_life"] = deal["exercise"]["expected_life"]
            record |= _decision_today(deal)
    return record | {column: deal["tags"].get(tag) for tag, column in tag_columns.items()}


def _decision_today(deal: PricedDeal) -> Record:
    return deal["exercise"].get("today", {}) if "exercise" in deal else {}


def _group_record(group: GroupTotal, tag_columns: Mapping[str, str]) -> Record:
    """A name to group by that is no tag, such as `type`, goes in the deals' own column."""
    names = {tag_columns.get(name, name): value for name, value in group["tags"].items()}
    figures = {key: value for key, value in group.items() if key in _TOTAL_COLUMNS}
    return {"status": "total", **figures, **names}


def _greek_items(figures: PricedDeal | Total) -> Iterator[Item]:
    greeks = figures.get("greeks")
    if greeks is None:
        return
    method = greeks.get("method")
    if greeks.get("smoothing"):
        method = f"{method}, smoothed"
    by_kind: dict[str, list[BucketRow]] = {greek: greeks[greek] for greek in LADDERS}
    by_kind |= {"correlation": greeks["correlation"], "smile": greeks.get("smile", [])}
    for kind, rows in by_kind.items():
        for row in rows:
            yield Item(kind, row["label"], row["unit"], row["value"], row["std_error"], method, row.get("notional"))
    for single in SINGLE_GREEKS:
        if figure := greeks[single.name]:
            yield Item(single.name, single.label, figure["unit"], figure["value"], figure["std_error"], "bump")


def _scenario_items(figures: PricedDeal | Total) -> Iterator[Item]:
    for row in figures.get("scenarios", []):
        yield Item("scenario", row["name"], None, row.get("pnl"), row.get("std_error"))


def _share_items(deal: PricedDeal) -> Iterator[Item]:
    for label, share in (("book", deal.get("shortfall_share")), ("group", deal.get("group_shortfall_share"))):
        if share is not None:
            yield Item("shortfall_share", label, None, share, None)


def _loss_items(total: Total) -> Iterator[Item]:
    if "value_at_risk" in total:
        yield Item("value_at_risk", "loss", None, total["value_at_risk"], total["value_at_risk_std_error"])
        yield Item(
            "expected_shortfall", "loss", None, total["expected_shortfall"], total["expected_shortfall_std_error"]
        )
        yield Item("estimate_error", "largest", None, total["estimate_error"], None)
    for day in total.get("worst_days", []):
        yield Item("day", day["date"], None, day["pnl"], day["std_error"], "estimate" if "error" in day else "repriced")
