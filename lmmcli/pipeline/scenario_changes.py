"""A batch under its scenarios: each moved market is made once, and then serves every group of deals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.pipeline.batch import BatchDeal, PricingBatch
from lmmcli.pipeline.deals import attempted
from lmmcli.pipeline.revaluing import OtherMarket, revalued, struck
from lmmcli.risk.moves.scenarios import Scenario, with_scenario
from lmmcli.risk.revaluation import PricedDeals, sharing_draws
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import difference

MovedMarkets = Mapping[str, OtherMarket | Message]
"""By the scenario's name. A message says why the model cannot carry it."""


def moved_markets(batch: PricingBatch, scenarios: Sequence[Scenario], fitted: PricingModel) -> MovedMarkets:
    """The markets of those scenarios that any of the deals asks for."""
    wanted = [each.on_market(batch.market) for each in scenarios if any(deal.wants(each.name) for deal in batch.deals)]
    job = partial(_moved, fitted, batch.other_markets)
    return {scenario.name: moved for scenario, moved in batch.valuer.runner.map("Fits for scenarios", job, wanted)}


def _moved(fitted: PricingModel, others: MovedMarkets, scenario: Scenario) -> OtherMarket | Message:
    start = others[scenario.name] if scenario.set else OtherMarket(fitted, None)
    if isinstance(start, Message):
        return start

    def moved() -> OtherMarket:
        calibrated = sharing_draws(start.calibrated, fitted) if scenario.set else fitted
        if scenario.moves != ["set"]:
            calibrated = with_scenario(calibrated, replace(scenario, set={}))
        return OtherMarket(calibrated, start.markets)

    return attempted(moved)


def scenario_changes(
    markets: MovedMarkets, members: Sequence[BatchDeal], deals: PricedDeals
) -> list[dict[str, Estimate | Message]]:
    """Each deal's change in price to its holder in each scenario, on the same random numbers; or why it has none."""
    base_prices = deals.prices_in(deals.calibrated, deals.settings)
    job = partial(_prices_by_place, members, deals)
    named = list(markets.items())
    if 0 < deals.runner.worker_count <= len(named):  # these deals were too few for the workers
        found = [prices for _, prices in deals.runner.map("Scenarios", job, named)]
    else:
        found = list(map(job, named))
    return [
        {name: _change(prices[place], base) for name, prices in zip(markets, found, strict=True) if place in prices}
        for place, base in enumerate(base_prices)
    ]


def _prices_by_place(
    members: Sequence[BatchDeal], deals: PricedDeals, named: tuple[str, OtherMarket | Message]
) -> dict[int, Estimate | Message]:
    """The prices of those deals that ask for one scenario."""
    name, market = named
    chosen = [place for place, member in enumerate(members) if member.wants(name)]
    if not chosen:
        return {}
    prices = attempted(partial(_prices, market, [members[place] for place in chosen], deals.only(chosen)))
    return dict.fromkeys(chosen, prices) if isinstance(prices, Message) else dict(zip(chosen, prices, strict=True))


def _prices(
    market: OtherMarket | Message, members: Sequence[BatchDeal], deals: PricedDeals
) -> Sequence[Estimate | Message] | Message:
    if isinstance(market, Message):
        return market
    if market.markets is None:
        return deals.prices_in(market.calibrated, deals.settings)
    trades = [struck(member.trade, member.simulated.product) for member in members]
    return revalued(deals.valuer, market.calibrated, market.markets, trades)


def _change(price: Estimate | Message, base: Estimate) -> Estimate | Message:
    if isinstance(price, Message):
        return price
    change = difference(price, base)
    return change if np.isfinite(change.error) else Message("not-finite", "the simulation gave no finite value")
