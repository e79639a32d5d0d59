"""Batches taken to every figure that was asked for, on all the cores.

A batch's deals are priced in groups. Meanwhile its market's Jacobian and refits are made, once. Then each group's risk
is found, and the totals are added here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from lmmcli.errors import Invalid, Message
from lmmcli.pipeline.batch import Analytics, BatchDeal, DealFigures, PricingBatch, group_prices
from lmmcli.pipeline.costs import BatchCosts
from lmmcli.pipeline.deals import alone
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.scenario_changes import MovedMarkets, moved_markets, scenario_changes
from lmmcli.pipeline.sharing import Work, as_found, by_groups
from lmmcli.pricing.checks.price import terminal_measure_holds
from lmmcli.pricing.valuer import Valuer
from lmmcli.risk.moves.scenarios import Scenario, ignored_keys
from lmmcli.risk.sensitivities import DealRisk, GroupRisk, Sensitivities
from lmmcli.runtime.workers import WorkerDied

if TYPE_CHECKING:  # a plain price does not wait for these to load
    from lmmcli.risk.book import MarketRisk, RiskRequest

FEW_TRAINING_PATHS = 1024


class BatchFigures(NamedTuple):
    """Here deals are known by their places in the book."""

    by_deal: dict[int, DealFigures | Message]  # a message says why the deal fails
    by_group: list[GroupRisk]


def price_batches(batches: Sequence[PricingBatch], analytics: Analytics) -> Iterator[BatchFigures]:
    """Each batch's figures. A small one goes whole to a worker, as a book may have a model for every deal."""
    costs = {batch: BatchCosts.of(batch, analytics).total for batch in batches if batch.deals}
    if not costs:
        return
    runner = batches[0].valuer.runner
    runner.expect(total := sum(costs.values()))
    for batch in costs:
        _announce(batch)
    small = [batch for batch in costs if runner.worker_count and costs[batch] < total / (2 * runner.worker_count)]
    small.sort(key=costs.__getitem__, reverse=True)
    done = set()
    if len(small) > 1:
        with runner.progress("Pricing deals", sum(len(batch.deals) for batch in small)) as advance:
            for batch, found in zip(small, runner.attempts(partial(_price_batch, analytics), small), strict=True):
                if not isinstance(found, WorkerDied):  # or its deals are taken apart, below
                    done.add(batch)
                    for _ in batch.deals:
                        advance()
                    yield found
    for batch in costs:
        if batch not in done:
            yield _price_batch(analytics, batch)
        _note_ignored_moves(batch, analytics.scenarios)


def _announce(batch: PricingBatch) -> None:
    valuer = batch.valuer
    monitor().say("detail", f"pricing {len(batch.deals)} deals on {valuer.settings.paths:,} paths")
    training_paths = valuer.method.training_paths
    if training_paths < FEW_TRAINING_PATHS and any(deal.simulated.exercise_right for deal in batch.deals):
        monitor().say(
            "note",
            f"a rule fitted on {training_paths} paths can exercise badly, which the standard error "
            f"does not show; give training_paths of {FEW_TRAINING_PATHS} or more, or check with --bounds",
        )


def _note_ignored_moves(batch: PricingBatch, scenarios: Sequence[Scenario]) -> None:
    for scenario in scenarios:
        if ignored := ignored_keys(batch.valuer.calibrated, scenario, batch.market):
            message = f"scenario {scenario.name}: nothing in {batch.market} answers to {', '.join(ignored)}"
            monitor().say("note", message)


def _price_batch(analytics: Analytics, batch: PricingBatch) -> BatchFigures:
    valuer = batch.valuer
    costs = BatchCosts.of(batch, analytics)
    places = [deal.place for deal in batch.deals]
    market_work = SimpleNamespace(id=f"the work on {batch.market}")  # whose failure is that of all the deals
    if fault := alone(market_work, lambda _: _check_measure(valuer)):
        return BatchFigures(dict.fromkeys(places, fault), [])

    def prices() -> dict[int, DealFigures | Message]:
        if known := {deal.place: deal.priced for deal in batch.deals if deal.priced}:
            return dict(known)
        bare_batch = replace(batch, deals=(), other_markets={})
        work = partial(_without_products, partial(group_prices, bare_batch, replace(analytics, scenarios=())))
        found = by_groups(valuer.runner, "Pricing deals", work, batch.deals, costs.prices)
        return {
            deal.place: _with_product(each, deal.simulated.product)
            for deal, each in zip(batch.deals, found, strict=True)
        }

    if not (analytics.greeks or analytics.scenarios):
        return BatchFigures(prices(), [])

    from lmmcli.risk.book import MarketRisk, RiskRequest

    request = RiskRequest(
        greeks=analytics.greeks,
        totals_only=analytics.totals_only,
        will_fail=analytics.strictness.fails,
    )
    products = [deal.simulated for deal in batch.deals]

    def markets(_: object) -> tuple[MarketRisk, MovedMarkets]:
        market = MarketRisk.of(valuer, products, request)
        return market, moved_markets(batch, analytics.scenarios, market.fitted) if analytics.scenarios else {}

    by_deal, made = valuer.runner.both(prices, partial(alone, market_work, markets))
    if isinstance(made, Message):
        return BatchFigures({place: each if isinstance(each, Message) else made for place, each in by_deal.items()}, [])
    market, moved = made
    if moves := market.moves:
        monitor().say("detail", f"{len(moves.buckets)} buckets, by {'adjoint' if moves.by_adjoint else 'bumping'}")
    return _with_risk(batch, by_deal, request, market, moved, costs)


def _without_products(work: Work[BatchDeal, DealFigures], deals: Sequence[BatchDeal]) -> list[DealFigures | Message]:
    """A product is nearly all that it costs to send a deal's figures, and the caller has it already."""
    return [_with_product(found, None) for found in work(deals)]


def _with_product(found: DealFigures | Message, product: Any) -> DealFigures | Message:
    return found if isinstance(found, Message) else replace(found, product=product)


def _check_measure(valuer: Valuer) -> None:
    if valuer.settings.measure == "terminal" and not terminal_measure_holds(
        valuer.calibrated.domestic.simulator(valuer.settings), valuer.runner
    ):
        message = "the terminal measure misprices even bonds at these vols; use `measure: spot`"
        raise Invalid(message, code="not-supported")


class _PricedDeal(NamedTuple):
    deal: BatchDeal
    figures: DealFigures

    @property
    def id(self) -> str:
        return self.deal.id


class _Risk(NamedTuple):
    own: DealRisk | Message
    for_total: GroupRisk | None  # a sum of buckets whose first member is this deal


def _with_risk(
    batch: PricingBatch,
    prices: dict[int, DealFigures | Message],
    request: "RiskRequest",
    market: "MarketRisk",
    moved: MovedMarkets,
    costs: BatchCosts,
) -> BatchFigures:
    """Each deal's replicates go into its group's sum as they come, and are not kept."""
    from lmmcli.risk.book import added, checked_total

    priced = {
        index: _PricedDeal(deal, figures)
        for index, deal in enumerate(batch.deals)
        if isinstance(figures := prices[deal.place], DealFigures)
    }
    deals = list(priced.values())
    by_deal = dict(prices)
    members: dict[tuple[str, ...], list[int]] = {}
    totals: dict[tuple[str, ...], Sensitivities] = {}
    for index, found in as_found(
        batch.valuer.runner,
        "Deals' risk",
        partial(_group_risks, batch.valuer, request, market, moved),
        deals,
        [costs.risks[index] for index in priced],
        fixed_cuts=request.totals_only,
    ):
        deal, figures = deals[index]
        own, part = (found, None) if isinstance(found, Message) else found
        by_deal[deal.place] = own if isinstance(own, Message) else replace(figures, risk=own).warned(own.warnings)
        if part:
            members.setdefault(deal.group, []).extend(part.members)
            earlier = totals.get(deal.group)
            totals[deal.group] = added(earlier, part.sensitivities) if earlier else part.sensitivities

    for group, total in totals.items():
        its = {place: figures for place in members[group] if isinstance(figures := by_deal[place], DealFigures)}
        verdict = checked_total(total, sum(figures.valuation.size for figures in its.values()), request.totals_only)
        if verdict:
            by_deal |= {place: verdict if isinstance(verdict, Message) else its[place].warned(verdict) for place in its}
    return BatchFigures(by_deal, [GroupRisk(sorted(members[group]), total) for group, total in totals.items()])


def _group_risks(
    valuer: Valuer, request: "RiskRequest", market: "MarketRisk", moved: MovedMarkets, deals: Sequence[_PricedDeal]
) -> list[_Risk]:
    from lmmcli.risk.book import Stake, book_risk
    from lmmcli.risk.revaluation import PricedDeals

    risk = book_risk(
        PricedDeals.of(valuer, [deal.simulated for deal, _ in deals], [figures.valuation for _, figures in deals]),
        [
            Stake(deal.position, deal.group, figures.is_money, (*deal.warnings, *figures.warnings))
            for deal, figures in deals
        ],
        request,
        market,
        partial(scenario_changes, moved, [deal for deal, _ in deals]) if moved else None,
    )
    sums = {
        members[0]: GroupRisk([deals[index].deal.place for index in members], total) for members, total in risk.by_group
    }
    return [_Risk(own, sums.get(index)) for index, own in enumerate(risk.by_deal)]
