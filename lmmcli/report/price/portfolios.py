"""A portfolio is a deal, a group or a whole book: it has a name, a price, and perhaps Greeks and scenarios."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TypeVar

from lmmcli.report.notation import largest, text
from lmmcli.results.greeks import Greeks
from lmmcli.results.prices import DealRow, GroupTotal, PricedDeal, PriceResult, ScenarioRow, Total

Ranked = TypeVar("Ranked")

UNTAGGED = "(none)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Portfolio:
    name: str  # in a column of names
    title: str  # after "Delta of"
    currency: str | None
    price: float | None
    greeks: Greeks | None
    scenarios: Sequence[ScenarioRow]

    @property
    def risk_size(self) -> float:
        """The gross delta, since a swap at par has risk but no price; or without Greeks, the price."""
        if self.greeks is None:
            return abs(self.price or 0.0)
        return sum(abs(row["value"] or 0.0) for row in self.greeks["delta"])

    @property
    def largest_pnl(self) -> float:
        return largest(scenario.get("pnl") for scenario in self.scenarios)


def named_apart(rows: Sequence[DealRow]) -> list[DealRow]:
    """Deals that share an id are named for their files too, since an id is unique only within one."""
    counts = Counter(row["id"] for row in rows)
    renamed = []
    for row in rows:
        row = row.copy()
        if counts[row["id"]] > 1:
            row["id"] = f"{row['id']} ({PurePath(row['file']).name})"
        renamed.append(row)
    return renamed


def priced(rows: Sequence[DealRow]) -> list[PricedDeal]:
    return [row for row in rows if row["status"] == "ok"]


def of_deal(deal: PricedDeal) -> Portfolio:
    return _portfolio(deal, name=text(deal["id"]), title=text(deal["id"]))


def of_deals(deals: Sequence[PricedDeal]) -> list[Portfolio]:
    return _with_currencies([of_deal(deal) for deal in deals])


def of_groups(result: PriceResult) -> list[Portfolio]:
    """The groups that have a price."""
    by = "/".join(result["group_by"])
    groups = [group for group in result["groups"] if group["deals"]]
    return _with_currencies(
        [_portfolio(group, name=_group_name(group), title=f"{text(by)} {_group_name(group)}") for group in groups]
    )


def _with_currencies(portfolios: list[Portfolio]) -> list[Portfolio]:
    """Where there are several currencies, each name says which its amounts are in."""
    if len({portfolio.currency for portfolio in portfolios}) < 2:
        return portfolios
    named = []
    for portfolio in portfolios:
        currency = f" in {text(portfolio.currency)}" if portfolio.currency else ""
        named.append(replace(portfolio, name=portfolio.name + currency, title=portfolio.title + currency))
    return named


def of_books(result: PriceResult) -> list[Portfolio]:
    """Each currency's total. A lone deal is its own, unless only the total has Greeks."""
    deals = priced(result["results"])
    if len(deals) < 2 and not any("greeks" in total and "greeks" not in deals[0] for total in result["totals"]):
        return []
    portfolios = []
    for total in result["totals"]:
        currency = f" {text(total['currency'])}" if total["currency"] else ""
        portfolios.append(_portfolio(total, name=f"Total{currency}", title=f"the{currency} book"))
    return portfolios


def _group_name(group: GroupTotal) -> str:
    return " / ".join(text(value or UNTAGGED) for value in group["tags"].values())


def the_largest(items: Sequence[Ranked], count: int, size: Callable[[Ranked], float]) -> list[Ranked]:
    """The largest item comes first."""
    return sorted(items, key=size, reverse=True)[:count]


def itemised(deals: Sequence[PricedDeal], most: int | None) -> Sequence[PricedDeal]:
    """The deals that are to have sheets of their own."""
    if most is None or len(deals) <= most:
        return deals
    return the_largest(deals, most, lambda deal: of_deal(deal).risk_size)


def _portfolio(figures: PricedDeal | Total, *, name: str, title: str) -> Portfolio:
    return Portfolio(
        name=name,
        title=title,
        currency=figures["currency"],
        price=figures["price"],
        greeks=figures.get("greeks"),
        scenarios=figures.get("scenarios", []),
    )
