"""The sheets of value at risk: each total's figures, its worst days, and the deals that its shortfall is from."""

from collections.abc import Iterator, Sequence

from lmmcli.report.notation import NOTHING, decimals, largest, number, text
from lmmcli.report.price import portfolios
from lmmcli.report.price.portfolios import UNTAGGED
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.prices import PricedDeal, PriceResult, Total
from lmmcli.wording import counted

MOST_DAYS = 10


def with_history(result: PriceResult) -> dict[str, Total]:
    """The groups and then the books that have worst days, by name."""
    totals: dict[str, Total] = {}
    for group in result["groups"]:
        name = " / ".join(text(value or UNTAGGED) for value in group["tags"].values())
        totals[f"{name} in {text(group['currency'])}" if len(result["totals"]) > 1 else name] = group
    books = {f"Total {text(total['currency'] or '')}".strip(): total for total in result["totals"]}
    totals = {f'"{name}"' if name in books else name: total for name, total in totals.items()} | books
    return {name: total for name, total in totals.items() if "worst_days" in total}


def value_at_risk_sheets(
    result: PriceResult, deals: Sequence[PricedDeal], view: View, most_lines: int
) -> Iterator[Sheet]:
    totals = with_history(result)
    if not totals:
        return
    history = result["history"]
    size = largest(total.get("expected_shortfall") for total in totals.values())
    places = decimals(size, max(size / 1000, largest(each.get("value_at_risk_std_error") for each in totals.values())))

    def line(name: str, total: Total) -> list[str]:
        amounts = (
            total.get("value_at_risk"),
            total.get("value_at_risk_std_error"),
            total.get("expected_shortfall"),
            total.get("expected_shortfall_std_error"),
            total.get("estimate_error"),
        )
        return [name, *(number(amount, places) for amount in amounts), f"{len(total['worst_days']):,}"]

    lines = [line(name, total) for name, total in totals.items()]
    groups = sum("tags" in total for total in totals.values())
    yield Sheet(
        title=f"Value at risk at {100 * history['quantile']:g}%",
        columns=["", "VaR", "± s.e.", "Shortfall", "± s.e.", "Estimates\noff by", "Days\nrepriced"],
        rows=lines[:groups] or lines,
        footers=lines[groups:] if groups else [],
        remarks=[f"Losses over {counted(history['days'], 'day')}, from {history['first']} to {history['last']}."],
        leads=True,
    )
    for name, total in totals.items():
        if view.detail or "tags" not in total:
            yield _worst_days(name, total, places, most=None if view.detail else MOST_DAYS)
    yield _shares(deals, places, most_lines)


def _worst_days(name: str, total: Total, places: int, most: int | None) -> Sheet:
    rows = [
        [
            day["date"],
            number(day["pnl"], places, sign=True),
            "failed" if "error" in day else number(day["std_error"], places),
            number(day["estimate"], places, sign=True),
        ]
        for day in total["worst_days"][:most]
    ]
    return Sheet(title=f"Worst days: {name}", columns=["Date", "P&L", "± s.e.", "From Greeks"], rows=rows)


def _shares(deals: Sequence[PricedDeal], places: int, most: int) -> Sheet:
    sharing = [deal for deal in deals if "shortfall_share" in deal] if len(deals) > 1 else []
    shown = portfolios.the_largest(sharing, most, lambda deal: abs(deal["shortfall_share"]))
    has_currencies = len({deal["currency"] for deal in shown}) > 1
    rows = [
        [
            text(deal["id"]),
            text(deal["currency"] or NOTHING) if has_currencies else "",
            number(deal["shortfall_share"], places),
            number(deal.get("group_shortfall_share"), places),
        ]
        for deal in shown
    ]
    return Sheet(
        title="Shares of the shortfall",
        columns=["Deal", "Ccy", "Of the book's", "Of its group's"],
        rows=rows,
        remarks=[f"The {len(shown)} largest of {len(sharing):,}."] if len(shown) < len(sharing) else [],
        labels=2,
    )
