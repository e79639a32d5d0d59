"""Deals that share a model and settings, and the work that takes a group of them to their prices.

`group_prices` reads no file and changes nothing. What it takes and returns can be sent to a worker.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from lmmcli.calibration.calibrated import CrossCurrencyModel
from lmmcli.errors import Invalid, Message
from lmmcli.pipeline.deals import Strictness, alone, attempted
from lmmcli.pipeline.decisions import TodaysDecision, todays_decision, unbooked
from lmmcli.pipeline.revaluing import OtherMarket
from lmmcli.pricing.checks.price import SPOT_PATHS, against_spot_measure, price_warnings
from lmmcli.pricing.closed_forms import BlackValue, black_value
from lmmcli.pricing.deal_figures import plus_premium, premium_values, sampling_warnings, without_premium
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.solve import Measured, option_adjusted_spread
from lmmcli.pricing.valuation import Valuation
from lmmcli.pricing.valuer import Valuer
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import Product
from lmmcli.risk.moves.scenarios import Scenario
from lmmcli.risk.sensitivities import DealRisk
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import check_finite
from lmmcli.trades.notes import AnyNote
from lmmcli.trades.terms import Deal, Markets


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
    priced: "DealFigures | None" = None  # where it has its price, and only risk is wanted
    scenarios: frozenset[str] | None = None  # the names of those that it needs, if that is not all

    def wants(self, scenario: str) -> bool:
        return self.scenarios is None or scenario in self.scenarios


@dataclass(frozen=True, eq=False)
class PricingBatch:
    """Deals that are valued on the same paths."""

    market: str  # its file
    markets: Markets  # that its deals are laid out on
    valuer: Valuer
    deals: Sequence[BatchDeal]
    other_markets: Mapping[str, OtherMarket | Message] = field(default_factory=dict)  # of scenarios that `set` keys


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
    today: TodaysDecision | None = None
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


Priced = dict[BatchDeal, DealFigures]


def group_prices(batch: PricingBatch, analytics: Analytics, deals: Sequence[BatchDeal]) -> list[DealFigures | Message]:
    """Every figure but risk. The deals are valued together, and then each by itself; the sound ones go on together."""
    valuer = batch.valuer
    valuations = valuer.value_prepared([deal.simulated for deal in deals])
    for place, (deal, valuation) in enumerate(zip(deals, valuations, strict=True)):
        if valuation.exploded and len(deals) > 1:  # the count has paths on which only the others' rates were held
            (valuations[place],) = valuer.value_prepared([deal.simulated], [valuation.rule])
    own = {
        deal: alone(deal, partial(_own_figures, batch, analytics, valuation))
        for deal, valuation in zip(deals, valuations, strict=True)
    }
    priced = {deal: figures for deal, figures in own.items() if isinstance(figures, DealFigures)}
    if priced and valuer.settings.measure == "terminal":
        priced = _held_to_spot_measure(valuer, priced)
    if priced and analytics.bdt:
        priced = _with_bdt_prices(valuer, priced)
    return [priced.get(deal, own[deal]) for deal in deals]


def _own_figures(batch: PricingBatch, analytics: Analytics, valuation: Valuation, deal: BatchDeal) -> DealFigures:
    """A deal's price with its checks, any decision of today, its OAS and its dual bound."""
    valuer = batch.valuer
    figures = _checked_price(valuer, deal.simulated, valuation, implied=analytics.vol_and_oas)
    product = figures.product
    figures = figures.warned(unbooked(deal.trade, product, batch.markets, valuer, float(valuation.price.value)))
    if analytics.vol_and_oas:
        figures = replace(figures, today=todays_decision(deal.trade, product, batch.markets, valuer, valuation))
    quote = product.bond_quote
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
        gap = valuer.duality_gap(deal.simulated, valuation.rule)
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
