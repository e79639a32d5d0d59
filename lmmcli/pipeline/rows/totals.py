"""A book's totals: by currency, and by group."""

from collections.abc import Sequence

from lmmcli.errors import InputError, Message
from lmmcli.files.book_entries import BookEntry
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.rows import finite, plain
from lmmcli.pipeline.rows.greeks import greeks_section
from lmmcli.results.prices import GroupTotal, ScenarioRow, Total
from lmmcli.risk.aggregation import DealRisk, book_sensitivities
from lmmcli.risk.buckets import Bucket
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined

BUILT_IN_GROUPS = ("type", "currency", "market", "file")
"""What every deal can be grouped by, besides its tags."""


def check_groups(names: Sequence[str], entries: Sequence[BookEntry]) -> None:
    """Before the work. A book that could not be read has its own faults to show."""
    known = dict.fromkeys([*(tag for entry in entries for tag in entry.tags), *BUILT_IN_GROUPS])
    for name in names:
        if name not in known and any(entry.deal for entry in entries):
            raise InputError(
                [Message("uncoded", f"`{name}` is not a tag of any deal; use one of {', '.join(known)}", "--group-by")]
            )


class Totals:
    """Adds deals up. Failed deals are left out, and so is a future's quote, which is not money."""

    def __init__(self, deals: Sequence[DealResult]) -> None:
        self.deals = deals
        self.buckets: dict[Bucket, None] = {}  # those of the totals made so far

    def by_currency(self) -> list[Total]:
        return self._by_currency(self.deals)

    def by_group(self, names: Sequence[str]) -> list[GroupTotal]:
        """In order of name. A group has a total for each currency, or one with no price if all of it is left out."""
        members: dict[tuple[str, ...], list[DealResult]] = {}
        for deal in self.deals:
            members.setdefault(tuple(group_of(deal, name) for name in names), []).append(deal)
        groups: list[GroupTotal] = []
        for values, deals in sorted(members.items()):
            tags = dict(zip(names, values, strict=True))
            failed = sum(deal.error is not None for deal in deals)
            totals = self._by_currency(deals) or [Total(currency=None, deals=0, price=None, std_error=None)]
            groups += [{"tags": tags, "failed": failed, **total} for total in totals]
        return groups

    def _by_currency(self, deals: Sequence[DealResult]) -> list[Total]:
        members: dict[str | None, list[DealResult]] = {}
        for deal in deals:
            if deal.is_money:
                members.setdefault(deal.currency, []).append(deal)
        return [self._total(currency, deals) for currency, deals in members.items()]

    def _total(self, currency: str | None, deals: Sequence[DealResult]) -> Total:
        price = combined([deal.ours(deal.valuation.price) for deal in deals if deal.valuation])
        total = Total(currency=currency, deals=len(deals), price=plain(price.value), std_error=plain(price.error))
        risks = [DealRisk(deal.entry.id, deal.market, deal.risk.scaled(deal.position)) for deal in deals if deal.risk]
        risks += [DealRisk(deal.entry.id, deal.market, deal.groups_risk) for deal in deals if deal.groups_risk]
        if risks:
            risk = book_sensitivities(risks)
            self.buckets |= dict.fromkeys(risk.buckets)
            total["greeks"] = greeks_section(risk)
        if deals[0].scenarios:
            total["scenarios"] = [_scenario(name, deals) for name in deals[0].scenarios]
        return total


def group_of(deal: DealResult, name: str) -> str:
    """Empty for a deal that has no such tag."""
    entry = deal.entry
    built_in = {"type": entry.type, "currency": deal.currency, "market": deal.market, "file": str(entry.file)}
    return built_in.get(name) or entry.tags.get(name, "")


def _scenario(name: str, deals: Sequence[DealResult]) -> ScenarioRow:
    changes = [deal.ours(change) for deal in deals if isinstance(change := deal.scenarios[name], Estimate)]
    if len(changes) < len(deals):
        return ScenarioRow(name=name, error="some deals could not be revalued")
    pnl = combined(changes)
    return ScenarioRow(name=name, pnl=finite(pnl.value), std_error=finite(pnl.error))
