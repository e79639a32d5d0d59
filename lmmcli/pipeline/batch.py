"""Deals that share a model and settings, taken to every figure that was asked for.

`price_batch` reads no file and changes nothing. What it takes and returns can be sent to a worker.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from lmmcli.calibration.calibrated import CrossCurrencyModel
from lmmcli.errors import Invalid, Message
from lmmcli.pipeline.deals import Strictness, alone, attempted, together
from lmmcli.pipeline.monitor import monitor
from lmmcli.pricing.checks.price import SPOT_PATHS, against_spot_measure, price_warnings, terminal_measure_holds
from lmmcli.pricing.closed_forms import BlackValue, black_value
from lmmcli.pricing.deal_figures import plus_premium, premium_values, sampling_warnings, without_premium
from lmmcli.pricing.dual_bound import duality_gap
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.solve import Measured, option_adjusted_spread
from lmmcli.pricing.valuation import Valuation
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import Product
from lmmcli.risk.moves.scenarios import Scenario, ignored_keys
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.sensitivities import DealRisk, GroupRisk
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import check_finite
from lmmcli.trades.notes import AnyNote
from lmmcli.trades.terms import Deal, Markets

FEW_TRAINING_PATHS = 1024


@dataclass(frozen=True, kw_only=True)
class Analytics:
    """What is wanted besides prices."""

    vol_and_oas: bool = False  # the vol that each price implies, and the spread that a note's market price does
    bounds: bool = False
    bdt: bool = False
    greeks: frozenset[str] = frozenset()
    totals_only: bool = False  # the Greeks of the book and its groups, and of no deal
    scenarios: Sequence[Scenario] = ()
    strictness: Strictness = field(default_factory=Strictness)


@dataclass(frozen=True, eq=False)
class BatchDeal:
    """All that pricing needs of a deal."""

    id: str
    place: int  # in the book
    position: float
    group: tuple[str, ...]  # the deals that share this have their Greeks added up
    simulated: SimulatedProduct
    trade: Deal
    warnings: Sequence[Message]  # of its terms


@dataclass(frozen=True, eq=False)
class PricingBatch:
    """Deals that are valued on the same paths."""

    market: str  # its file
    markets: Markets  # that its deals are laid out on
    valuer: Valuer
    deals: Sequence[BatchDeal]


@dataclass(frozen=True, eq=False)
class DealFigures:
    """What is found of one deal. Amounts are to its holder, but for `risk`."""

    product: Product
    valuation: Valuation
    black: BlackValue  # with the premium, and without its `implied`
    premium: float  # today's value of what is still to be paid, which the price includes
    implied_vol: float | None
    warnings: tuple[Message, ...]
    oas: Measured | None = None
    gap: Estimate | None = None  # of the dual bound
    bdt_price: float | Message | None = None
    risk: DealRisk | None = None

    @property
    def is_money(self) -> bool:
        """Whether its price can go into a total. A future's quote cannot."""
        terms = self.product.closed_form
        return not (isinstance(terms, FutureTerms) and terms.quoted)

    def warned(self, warnings: Sequence[Message]) -> "DealFigures":
        return replace(self, warnings=(*self.warnings, *warnings))


class BatchFigures(NamedTuple):
    """Here deals are known by their places in the book."""

    by_deal: dict[int, DealFigures | Message]  # a message says why the deal fails
    by_group: list[GroupRisk]


Priced = dict[BatchDeal, DealFigures]


def price_batch(batch: PricingBatch, analytics: Analytics) -> BatchFigures:
    """Each deal's figures or its failure, and each group's Greeks by bucket."""
    found = BatchFigures({}, [])
    if not batch.deals:
        return found
    _announce(batch)
    for deals, part in together(batch.deals, partial(_figures, batch, analytics)):
        if isinstance(part, Message):
            part = BatchFigures({deal.place: part for deal in deals}, [])
        found = BatchFigures(found.by_deal | part.by_deal, found.by_group + part.by_group)
    _note_ignored_moves(batch, analytics.scenarios)
    return found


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
        if ignored := ignored_keys(batch.valuer.calibrated, scenario):
            message = f"scenario {scenario.name}: nothing in {batch.market} answers to {', '.join(ignored)}"
            monitor().say("note", message)


def _figures(batch: PricingBatch, analytics: Analytics, deals: Sequence[BatchDeal]) -> BatchFigures:
    """The deals are valued together, and then each by itself; those that are sound go on together."""
    valuer = batch.valuer
    if valuer.settings.measure == "terminal" and not terminal_measure_holds(
        valuer.calibrated.domestic.simulator(valuer.settings), valuer.runner
    ):
        message = "the terminal measure misprices even bonds at these vols; use `measure: spot`"
        raise Invalid(message, code="not-supported")
    by_deal: dict[int, DealFigures | Message] = {}
    priced: Priced = {}
    for deal, valuation in zip(deals, valuer.value_prepared([deal.simulated for deal in deals]), strict=True):
        by_deal[deal.place] = figures = alone(deal, partial(_own_figures, batch, analytics, valuation))
        if isinstance(figures, DealFigures):
            priced[deal] = figures
    if not priced:
        return BatchFigures(by_deal, [])
    shared = attempted(lambda: _shared_figures(valuer, analytics, priced))
    if isinstance(shared, Message):
        return BatchFigures(by_deal | {deal.place: shared for deal in priced}, [])
    return BatchFigures(by_deal | shared.by_deal, shared.by_group)


def _own_figures(batch: PricingBatch, analytics: Analytics, valuation: Valuation, deal: BatchDeal) -> DealFigures:
    """A deal's price with its checks, its OAS and its dual bound."""
    valuer = batch.valuer
    figures = _checked_price(valuer, deal.simulated, valuation, implied=analytics.vol_and_oas)
    quote = figures.product.bond_quote
    if analytics.vol_and_oas and isinstance(deal.trade, AnyNote) and quote and quote.market_price is not None:
        note = deal.trade.unquoted
        try:
            oas = option_adjusted_spread(
                lambda spread: note.replace(credit_spread=spread).resolve(batch.markets), quote, valuer
            )
            figures = replace(figures, oas=oas)
        except Invalid as error:
            figures = figures.warned([Message("no-oas", f"no OAS: {error}")])
    if analytics.bounds and valuation.rule:
        gap = duality_gap(deal.simulated, valuation.rule, valuer.simulator, valuer.method, valuer.runner)
        check_finite(gap)
        figures = replace(figures, gap=gap)
    return figures


def _checked_price(valuer: Valuer, simulated: SimulatedProduct, valuation: Valuation, *, implied: bool) -> DealFigures:
    check_finite(valuation.price)
    product = simulated.product
    calibrated = valuer.calibrated
    black = black_value(product.closed_form, calibrated)
    premiums = premium_values(product, calibrated)
    premium = float(premiums.sum())
    bare = without_premium(valuation, premium)
    has_smile = calibrated.domestic.dynamics.has_smile
    warnings = [
        *black.warnings,
        *price_warnings(product, bare, black, calibrated, valuer.settings),
        *sampling_warnings(valuation, valuer.method, horizon=simulated.horizon, has_smile=has_smile),
    ]
    return DealFigures(
        product=product,
        valuation=valuation,
        black=replace(plus_premium(black, premiums), implied=None),  # a closure cannot be sent
        premium=premium,
        implied_vol=black.implied(float(valuation.price.value) - premium) if implied and black.implied else None,
        warnings=tuple(warnings),
    )


def _shared_figures(valuer: Valuer, analytics: Analytics, priced: Priced) -> BatchFigures:
    if valuer.settings.measure == "terminal":
        priced = _held_to_spot_measure(valuer, priced)
    if analytics.bdt:
        priced = _with_bdt_prices(valuer, priced)
    if analytics.greeks or analytics.scenarios:
        return _with_risk(valuer, analytics, priced)
    return BatchFigures({deal.place: figures for deal, figures in priced.items()}, [])


def _held_to_spot_measure(valuer: Valuer, priced: Priced) -> Priced:
    settings = replace(valuer.settings, measure="spot", paths=min(valuer.settings.paths, SPOT_PATHS))
    in_spot = valuer.moved(valuer.calibrated, settings).with_method(target_error=None, detail=False, boundary=False)
    spot_valuations = in_spot.value([figures.product for figures in priced.values()])
    return {
        deal: figures.warned(against_spot_measure(figures.valuation, spot.price))
        for (deal, figures), spot in zip(priced.items(), spot_valuations, strict=True)
    }


def _with_bdt_prices(valuer: Valuer, priced: Priced) -> Priced:
    from lmmcli.pricing.bdt.pricer import Bdt

    def with_price(tree: Bdt | Message, figures: DealFigures) -> DealFigures:
        price = tree if isinstance(tree, Message) else attempted(partial(tree.price, figures.product.closed_form))
        if isinstance(price, Message):
            return replace(figures, bdt_price=price).warned([Message("no-bdt-price", f"no BDT price: {price}")])
        return replace(figures, bdt_price=price + figures.premium)

    tree: Bdt | Message
    if isinstance(valuer.calibrated, CrossCurrencyModel):
        tree = Message("not-supported", "the tree has one currency")
    else:
        tree = attempted(partial(Bdt.fit, valuer.calibrated.domestic))
    return {deal: with_price(tree, figures) for deal, figures in priced.items()}


def _with_risk(valuer: Valuer, analytics: Analytics, priced: Priced) -> BatchFigures:
    from lmmcli.risk.book import RiskRequest, Stake, book_risk

    risk = book_risk(
        PricedDeals.of(valuer, [deal.simulated for deal in priced], [each.valuation for each in priced.values()]),
        [
            Stake(deal.position, deal.group, figures.is_money, (*deal.warnings, *figures.warnings))
            for deal, figures in priced.items()
        ],
        RiskRequest(
            greeks=analytics.greeks,
            scenarios=analytics.scenarios,
            totals_only=analytics.totals_only,
            will_fail=analytics.strictness.fails,
            announce=partial(monitor().say, "detail"),
        ),
    )
    by_deal = {
        deal.place: found if isinstance(found, Message) else replace(figures, risk=found).warned(found.warnings)
        for (deal, figures), found in zip(priced.items(), risk.by_deal, strict=True)
    }
    places = list(by_deal)
    by_group = [GroupRisk([places[index] for index in members], total) for members, total in risk.by_group]
    return BatchFigures(by_deal, by_group)
