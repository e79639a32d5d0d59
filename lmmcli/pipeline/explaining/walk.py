"""The first day's deals, valued at each stage on the way to the second day's market."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from lmmcli.errors import Message
from lmmcli.pipeline.deals import attempted
from lmmcli.pipeline.explaining.markets import Route
from lmmcli.pipeline.explaining.stages import Stage
from lmmcli.pipeline.revaluing import revalued
from lmmcli.pricing.valuer import Valuer
from lmmcli.simulation.blocks import Estimate
from lmmcli.trades.diary.fixings import with_forward_fixings
from lmmcli.trades.diary.flows import cash_paid
from lmmcli.trades.terms import Deal, Markets


@dataclass(frozen=True, eq=False)
class Walker:
    """A deal of the first day's book. Its prices are to its holder."""

    id: str
    trade: Deal
    start: Estimate
    end: Estimate | None  # its price on the second day's market, if that is at hand


@dataclass(frozen=True, eq=False)
class Worth:
    """A deal's price at one stage, and what it has paid since the first day."""

    price: Estimate
    cash: float


Walk = list[Worth | Message]
"""A deal's worth at each stage, or why it has none there."""


def cash_since(first: Markets, markets: Markets, trade: Deal, before: Deal | None = None) -> tuple[float, float]:
    """What the holder was paid after the first day: in the domestic currency, and in the foreign one."""
    flows = cash_paid(trade, markets, first.domestic.clock.today, before)
    domestic, foreign = (sum(flow.amount for flow in flows if flow.is_foreign == side) for side in (False, True))
    return domestic, foreign


def walked(valuer: Valuer, route: Route, stages: Sequence[Stage], walkers: Sequence[Walker]) -> list[Walk]:
    """A deal whose own fixings were added to it on the second day keeps the forwards, and gains those in `trades`."""
    forwards = with_forward_fixings(stages[0].markets, route.first)

    def cash(markets: Markets, walker: Walker) -> tuple[float, float] | Message:
        return attempted(partial(cash_since, route.first, markets, walker.trade))

    def lacks_fixings(walker: Walker) -> bool:
        found = None if walker.end else attempted(partial(walker.trade.resolve, route.second))
        return isinstance(found, Message) and found.code == "missing-fixing"

    is_behind = {walker: lacks_fixings(walker) for walker in walkers}
    paid = {walker: cash(forwards, walker) for walker in walkers}
    prices: dict[Walker, Estimate | Message] = {walker: walker.start for walker in walkers}
    walks: dict[Walker, Walk] = {walker: [] for walker in walkers}
    for stage in stages:
        on_forwards = [walker for walker in walkers if stage.name == "time" or is_behind[walker]]
        on_fixings = [walker for walker in walkers if stage.name != "time" and not is_behind[walker]]
        if stage.name == "fixings":
            paid |= {walker: cash(route.second, walker) for walker in on_fixings}
        if stage.is_new:
            prices |= _prices(valuer, stage, with_forward_fixings(stage.markets, route.first), on_forwards)
            prices |= _prices(valuer, stage, stage.markets, [w for w in on_fixings if not (stage.is_last and w.end)])
            prices |= {walker: walker.end for walker in on_fixings if stage.is_last and walker.end}
        for walker, walk in walks.items():
            walk.append(worth(prices[walker], paid[walker], stage.markets.spot))
    return list(walks.values())


def _prices(
    valuer: Valuer, stage: Stage, markets: Markets, walkers: Sequence[Walker]
) -> dict[Walker, Estimate | Message]:
    """Each deal keeps the paths of its first price, which a `target_error` makes its own."""
    if isinstance(stage.model, Message):
        return dict.fromkeys(walkers, stage.model)
    prices: dict[Walker, Estimate | Message] = {}
    for paths in {walker.start.paths for walker in walkers}:
        alike = [walker for walker in walkers if walker.start.paths == paths]
        on_paths = valuer.moved(valuer.calibrated, replace(valuer.settings, paths=paths))
        found = attempted(partial(revalued, on_paths, stage.model, markets, [walker.trade for walker in alike]))
        prices |= dict.fromkeys(alike, found) if isinstance(found, Message) else zip(alike, found, strict=True)
    return prices


def worth(price: Estimate | Message, paid: tuple[float, float] | Message, spot: float) -> Worth | Message:
    if isinstance(price, Message):
        return price
    return paid if isinstance(paid, Message) else Worth(price, paid[0] + spot * paid[1])
