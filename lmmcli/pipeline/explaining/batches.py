"""Deals that share their models on both days, taken from the one to the other together."""

from collections.abc import Sequence
from functools import partial

from lmmcli.calibration.calibrated import CrossCurrencyModel
from lmmcli.errors import Message
from lmmcli.pipeline.costs import pricing_cost
from lmmcli.pipeline.deals import attempted
from lmmcli.pipeline.explaining.books import change_of
from lmmcli.pipeline.explaining.markets import Route
from lmmcli.pipeline.explaining.pnl import Marked, Pnl, TwoMarks, pnl_of
from lmmcli.pipeline.explaining.stages import stages
from lmmcli.pipeline.explaining.walk import Walker, walked
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.planning import BatchPlanner
from lmmcli.pipeline.sharing import by_groups
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.risk.moves.changes import MarketChange, bucket_moves
from lmmcli.risk.moves.snapshots import Snapshot
from lmmcli.trades.diary.fixings import with_forward_fixings


def explained(
    deals: Sequence[TwoMarks], route: Route, planner: BatchPlanner, to_market: MarketSource
) -> list[Pnl | Message]:
    """Each deal's P&L, or why it has none."""
    found: dict[int, Pnl | Message] = {}
    alike: dict[tuple[int, int | None], list[int]] = {}
    for place, marks in enumerate(deals):
        if marks.first is None:
            found[place] = pnl_of(marks, [], MarketChange({}, []), route)
        else:
            alike.setdefault((marks.first.deal.run, marks.second and marks.second.deal.run), []).append(place)
    for places in alike.values():
        members = [deals[place] for place in places]
        answers = attempted(partial(_together, members, route, planner, to_market))
        found |= dict.fromkeys(places, answers) if isinstance(answers, Message) else zip(places, answers, strict=True)
    return [found[place] for place in range(len(deals))]


def _together(
    deals: Sequence[TwoMarks], route: Route, planner: BatchPlanner, to_market: MarketSource
) -> list[Pnl | Message]:
    first, second = deals[0]
    assert first is not None
    valuer = planner.runs[first.deal.run].valuer
    old = valuer.calibrated
    coterminals = _coterminals(first, route) if old.domestic.spec.deal else None
    later = planner.runs[second.deal.run] if second else None
    entry = first.deal.entry
    models = planner.models.setdefault(to_market, MarketModels(to_market, planner.runner))
    whole = later.whole_model if later else models.calibrated(entry.head, entry.source, coterminals)
    new = whole if isinstance(old, CrossCurrencyModel) else whole.domestic
    has_same_settings = later and later.valuer.settings == valuer.settings and later.valuer.method == valuer.method

    walkers = []
    costs = []
    way = stages(route, old, new, coterminals, planner.runner)
    prices = sum(stage.is_new for stage in way)
    for first, second in deals:
        assert first is not None
        end = second.price if second and has_same_settings and not change_of(first.trade, second.trade) else None
        is_at_hand = end is not None and end.paths == first.price.paths
        walkers.append(Walker(first.deal.id, first.trade, first.price, end if is_at_hand else None))
        costs.append(pricing_cost(valuer.prepare(first.figures.product), valuer).times(prices))
    walks = by_groups(planner.runner, "Steps", partial(walked, valuer, route, way), walkers, costs)

    moves = bucket_moves(old, Snapshot.of(old), Snapshot.of(new))
    return [
        walk if isinstance(walk, Message) else pnl_of(marks, walk, moves, route)
        for marks, walk in zip(deals, walks, strict=True)
    ]


def _coterminals(marked: Marked, route: Route) -> SwaptionTerms | None:
    """The swaptions that are left to the deal on the second date."""
    terms = marked.trade.resolve(with_forward_fixings(route.second, route.first)).closed_form
    return terms if isinstance(terms, SwaptionTerms) and terms.swaps.times.max() > 0 else None
