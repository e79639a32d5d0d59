"""A book's totals: by currency, and by group."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from lmmcli.errors import Message
from lmmcli.pipeline.batch import DealFigures
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.rows import finite, plain
from lmmcli.pipeline.rows.deals import failed_scenario
from lmmcli.pipeline.rows.greeks import greeks_section
from lmmcli.results.prices import GroupTotal, ScenarioRow, Total
from lmmcli.results.risk import ShortfallShares, ValueAtRisk
from lmmcli.risk.aggregation import BookPart, book_sensitivities
from lmmcli.risk.moves.buckets import Bucket
from lmmcli.risk.sensitivities import GroupRisk
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined, scaled


class Totals:
    """Adds deals up. Failed deals are left out, and so is a future's quote, which is not money."""

    def __init__(
        self, deals: Sequence[BookDeal], figures: Mapping[int, DealFigures], groups: Sequence[GroupRisk]
    ) -> None:
        self.deals = deals
        self.figures = figures
        self.groups = {group.members[0]: group.sensitivities for group in groups}  # members stand or fail together
        self.buckets: dict[Bucket, None] = {}  # those of the totals made so far
        self.shares: dict[int, ShortfallShares] = {}  # likewise, by the deal's place
        self.losses: Callable[[Sequence[BookDeal]], tuple[ValueAtRisk, dict[int, float]]] | None = None  # and shares

    def members(self, names: Sequence[str] = ()) -> list[list[BookDeal]]:
        """The deals of each total: by currency, within the groups of any `names`."""
        return [part for deals in self._groups(names).values() for part in self._by_currency(deals)]

    def by_currency(self) -> list[Total]:
        return [self._total(deals, "shortfall_share") for deals in self._by_currency(self.deals)]

    def by_group(self, names: Sequence[str]) -> list[GroupTotal]:
        """Groups come in order of name. Each has a total for each currency, or one with no price if it has none."""
        groups: list[GroupTotal] = []
        for values, deals in sorted(self._groups(names).items()):
            tags = dict(zip(names, values, strict=True))
            failed = sum(deal.error is not None for deal in deals)
            totals = [self._total(part, "group_shortfall_share") for part in self._by_currency(deals)]
            totals = totals or [Total(currency=None, deals=0, price=None, std_error=None)]
            groups += [{"tags": tags, "failed": failed, **total} for total in totals]
        return groups

    def _groups(self, names: Sequence[str]) -> dict[tuple[str, ...], list[BookDeal]]:
        members: dict[tuple[str, ...], list[BookDeal]] = {}
        for deal in self.deals:
            members.setdefault(deal.group(names), []).append(deal)
        return members

    def _by_currency(self, deals: Sequence[BookDeal]) -> list[list[BookDeal]]:
        members: dict[str | None, list[BookDeal]] = {}
        for deal in deals:
            if deal.error is None and self.figures[deal.place].is_money:
                members.setdefault(deal.currency, []).append(deal)
        return list(members.values())

    def _total(
        self, deals: Sequence[BookDeal], share_name: Literal["shortfall_share", "group_shortfall_share"]
    ) -> Total:
        currency = deals[0].currency
        price = combined([scaled(self.figures[deal.place].valuation.price, deal.position) for deal in deals])
        total = Total(currency=currency, deals=len(deals), price=plain(price.value), std_error=plain(price.error))
        risks = {deal: risk for deal in deals if (risk := self.figures[deal.place].risk)}
        parts = [BookPart(deal.id, deal.market, risk.singles) for deal, risk in risks.items() if risk.singles]
        parts += [
            BookPart(deal.id, deal.market, self.groups[deal.place]) for deal in deals if deal.place in self.groups
        ]
        if parts:
            greeks = book_sensitivities(parts)
            self.buckets |= dict.fromkeys(greeks.buckets)
            total["greeks"] = greeks_section(greeks)
        if risks and (names := risks[deals[0]].scenarios):
            total["scenarios"] = [_scenario(name, [risk.scenarios[name] for risk in risks.values()]) for name in names]
        if self.losses:
            losses, shares = self.losses(deals)
            total = {**total, **losses}
            for place, share in shares.items():
                self.shares.setdefault(place, {})[share_name] = share
        return total


def _scenario(name: str, changes: Sequence[Estimate | Message]) -> ScenarioRow:
    if failures := [change for change in changes if isinstance(change, Message)]:
        return failed_scenario(name, Message(failures[0].code, "some deals could not be revalued"))
    pnl = combined([change for change in changes if isinstance(change, Estimate)])
    return ScenarioRow(name=name, pnl=finite(pnl.value), std_error=finite(pnl.error))
