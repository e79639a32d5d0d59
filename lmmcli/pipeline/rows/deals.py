"""A deal's figures as its row of the result, signed by our position."""

from collections.abc import Sequence
from typing import Any, cast

from lmmcli.arrays import Floats
from lmmcli.pipeline.bond_figures import bond_facts
from lmmcli.pipeline.deal_result import DealResult
from lmmcli.pipeline.rows import finite, plain
from lmmcli.pipeline.rows.greeks import ZeroRows, greeks_section
from lmmcli.pricing import deal_figures
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import ExerciseRight, Product
from lmmcli.results.prices import (
    Bounds,
    ConvergencePoint,
    DealCharts,
    DealRow,
    Exercise,
    ExerciseDate,
    Extras,
    Facts,
    FailedDeal,
    FlowRow,
    ScenarioRow,
)
from lmmcli.risk.scenario_pnl import price_after
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import convergence

_AMOUNTS = ("accrued_interest", "underlying_price")
"""The facts that change sign with the position."""


def deal_row(deal: DealResult, *, charts: bool, zero_rows: ZeroRows | None = None) -> DealRow:
    entry = deal.entry
    if deal.error or deal.product is None or deal.valuation is None:
        return FailedDeal(
            id=entry.id, type=entry.type, status="error", file=str(entry.file), tags=entry.tags, error=str(deal.error)
        )
    holders_price = deal.valuation.price
    price = deal.ours(holders_price)
    black = deal.black
    return {
        "id": entry.id,
        "type": entry.type,
        "status": "ok",
        "file": str(entry.file),
        "tags": entry.tags,
        "market": deal.market,
        "currency": deal.currency,
        "price": plain(price.value),
        "std_error": plain(price.error),
        "black_price": _amount(deal, black.price),
        "black_source": black.source,
        "implied_vol": finite(black.implied(float(holders_price.value))) if black.implied else None,
        "market_vol": finite(black.market_vol),
        "vol_type": black.vol_type,
        "paths": price.paths,
        "run": deal.run,
        **_facts(deal, deal.product, holders_price),
        **_extras(deal, deal.product, deal.valuation, charts=charts, zero_rows=zero_rows),
        "warnings": deal.warnings,
    }


def _amount(deal: DealResult, holders_amount: float | None) -> float | None:
    return None if holders_amount is None else finite(deal.position * holders_amount)


def _facts(deal: DealResult, product: Product, holders_price: Estimate) -> Facts:
    known: dict[str, Any] = {**product.facts, **deal.black.facts}
    facts = cast(
        Facts, {name: _amount(deal, value) if name in _AMOUNTS else finite(value) for name, value in known.items()}
    )
    price = float(holders_price.value) - deal.premium
    if product.premium is not None:
        facts["premium_value"] = _amount(deal, deal.premium)
    facts.update(bond_facts(deal, product, price))
    if (clean_price := product.clean_price(price)) is not None:
        facts["clean_price"] = _amount(deal, clean_price)
    if isinstance(future := product.closed_form, FutureTerms):
        facts["futures_rate"] = future.rate(price)
        facts["futures_rate_std_error"] = future.rate_error(float(holders_price.error))
    return facts


def _extras(
    deal: DealResult, product: Product, valuation: Valuation, *, charts: bool, zero_rows: ZeroRows | None
) -> Extras:
    extras = Extras()
    price = deal.ours(valuation.price)
    if deal.bdt_price is not None or deal.bdt_note is not None:
        extras["bdt_price"] = _amount(deal, deal.bdt_price)
    if deal.bdt_note is not None:
        extras["bdt_note"] = deal.bdt_note
    if product.exercise_right and valuation.stops:
        extras["exercise"] = _exercise(product.exercise_right, valuation.stops, deal.rule_name)
    if product.exercise_right and deal.gap:
        gap = float(deal.gap.value)
        lower, upper = deal_figures.price_bounds(float(price.value), gap, product.exercise_right, deal.position)
        extras["bounds"] = Bounds(lower=lower, upper=upper, gap=gap, gap_std_error=float(deal.gap.error))
    if deal.risk:
        extras["greeks"] = greeks_section(deal.risk.scaled(deal.position), deal.ladders, zero_rows)
    if deal.scenarios:
        extras["scenarios"] = [_scenario(deal, name, price) for name in deal.scenarios]
    if valuation.flows:
        extras["flows"] = _flows(deal, product, deal.ours(valuation.flows), price)
        extras["periods"] = [row for leg in product.legs for row in leg.rows(deal.position)]
    if charts:
        extras["charts"] = _charts(valuation, price)
    return extras


def _exercise(exercise_right: ExerciseRight, stops: Estimate, rule_name: str) -> Exercise:
    shares = stops.value[:-1].tolist()  # the last outcome is never to exercise
    return Exercise(
        rule=rule_name,
        expected_life=deal_figures.expected_life(exercise_right, stops),
        probability=deal_figures.exercise_probability(stops),
        dates=[
            ExerciseDate(date=label, time=time, probability=share)
            for label, time, share in zip(exercise_right.labels, exercise_right.times.tolist(), shares, strict=True)
        ],
    )


def _scenario(deal: DealResult, name: str, price: Estimate) -> ScenarioRow:
    holders_change = deal.scenarios[name]
    if isinstance(holders_change, str):
        return ScenarioRow(name=name, error=holders_change)
    change = deal.ours(holders_change)
    return ScenarioRow(
        name=name, price=price_after(price, change), pnl=finite(change.value), std_error=finite(change.error)
    )


def _flows(deal: DealResult, product: Product, flows: Estimate, price: Estimate) -> list[FlowRow]:
    labels = product.labels
    black_prices = _by_flow(deal.black.rows, len(labels))
    vols = _by_flow(deal.black.vols, len(labels))
    rows = [
        FlowRow(
            label=label,
            price=finite(value),
            std_error=finite(error),
            black_price=_amount(deal, black_price),
            vol=finite(vol),
        )
        for label, value, error, black_price, vol in zip(
            labels, flows.value, flows.error, black_prices, vols, strict=True
        )
    ]
    if product.exercise_right:
        share = finite(deal_figures.control_share(price, flows))
        rows.append(FlowRow(label="control variate", price=share, std_error=None, black_price=None, vol=None))
    return rows


def _by_flow(figures: Floats | None, flows: int) -> Sequence[float | None]:
    """A closed form need not have a figure for each flow."""
    if figures is None or len(figures) != flows:
        return [None] * flows
    return [float(figure) for figure in figures]


def _charts(valuation: Valuation, price: Estimate) -> DealCharts:
    points = [
        ConvergencePoint(paths=paths, price=finite(so_far.value), std_error=finite(so_far.error))
        for paths, so_far in convergence(price)
    ]
    return DealCharts(convergence=points, boundary=list(valuation.rule.triggers) if valuation.rule else [])
