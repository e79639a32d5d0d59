"""A deal's figures as its row of the result, signed by our position."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from lmmcli.arrays import Floats
from lmmcli.errors import Message
from lmmcli.pipeline.batch import DealFigures
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.decisions import TodaysDecision
from lmmcli.pipeline.rows import finite, plain
from lmmcli.pipeline.rows.audit import message_rows
from lmmcli.pipeline.rows.greeks import ZeroRows, greeks_section
from lmmcli.pricing import deal_figures
from lmmcli.pricing.closed_forms import BlackValue
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.closed_form_terms import FutureTerms
from lmmcli.products.product import ExerciseRight, Product
from lmmcli.results.prices import (
    Bounds,
    ConvergencePoint,
    DealCharts,
    DecisionToday,
    Exercise,
    ExerciseDate,
    Extras,
    Facts,
    FailedDeal,
    FlowRow,
    PricedDeal,
    ScenarioRow,
)
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import convergence, scaled

_AMOUNTS = ("accrued_interest", "underlying_price")
"""These facts change sign with the position."""


class RowOptions(NamedTuple):
    greeks: bool  # False where only the totals have them
    charts: bool
    zero_rows: ZeroRows | None


def failed_row(deal: BookDeal) -> FailedDeal:
    entry = deal.entry
    return FailedDeal(
        id=entry.id,
        type=entry.type,
        status="error",
        file=str(entry.file),
        tags=entry.tags,
        error=str(deal.error),
        messages=message_rows(deal.warnings, deal.problems),
    )


def priced_row(deal: BookDeal, figures: DealFigures, rule_name: str, options: RowOptions) -> PricedDeal:
    entry = deal.entry
    price = scaled(figures.valuation.price, deal.position)
    black = figures.black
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
        "black_price": _ours(black.price, deal.position),
        "black_source": black.source,
        "implied_vol": finite(figures.implied_vol),
        "market_vol": finite(black.market_vol),
        "vol_type": black.vol_type,
        "paths": price.paths,
        "run": deal.run,
        **_facts(figures, deal.position),
        **_extras(figures, deal.position, rule_name, options),
        "warnings": list(map(str, deal.warnings)),
        "messages": message_rows(deal.warnings),
    }


def _ours(holders_amount: float | None, position: float) -> float | None:
    return None if holders_amount is None else finite(position * holders_amount)


def _facts(figures: DealFigures, position: float) -> Facts:
    product = figures.product
    known: dict[str, Any] = {**product.facts, **figures.black.facts}
    facts = cast(
        Facts, {name: _ours(value, position) if name in _AMOUNTS else finite(value) for name, value in known.items()}
    )
    price = float(figures.valuation.price.value) - figures.premium
    if product.premium is not None:
        facts["premium_value"] = _ours(figures.premium, position)
    facts.update(_bond_facts(figures, price))
    if (clean_price := product.clean_price(price)) is not None:
        facts["clean_price"] = _ours(clean_price, position)
    if isinstance(future := product.closed_form, FutureTerms):
        facts["futures_rate"] = future.rate(price)
        facts["futures_rate_std_error"] = future.rate_error(float(figures.valuation.price.error))
    return facts


def _bond_facts(figures: DealFigures, holders_value: float) -> Facts:
    """None of these changes sign with the position. `holders_value` is without any premium."""
    quote = figures.product.bond_quote
    if quote is None:
        return Facts()
    facts = Facts(settlement_date=quote.date, clean_percent=finite(quote.percent(holders_value)))
    if quote.market_price is not None:
        facts["market_price"] = round(100 * quote.market_price, 12)
        facts["oas"] = figures.oas.value if figures.oas else None
        facts["oas_std_error"] = figures.oas.std_error if figures.oas else None
        facts["yield_to_maturity"] = finite(quote.yields.to_maturity) if quote.yields else None
        facts["yield_to_worst"] = finite(quote.yields.to_worst) if quote.yields else None
        facts["worst_date"] = quote.yields.worst_date if quote.yields else None
    return facts


def _extras(figures: DealFigures, position: float, rule_name: str, options: RowOptions) -> Extras:
    extras = Extras()
    product, valuation, risk = figures.product, figures.valuation, figures.risk
    price = scaled(valuation.price, position)
    if isinstance(figures.bdt_price, Message):
        extras["bdt_price"] = None
        extras["bdt_note"] = str(figures.bdt_price)
    elif figures.bdt_price is not None:
        extras["bdt_price"] = _ours(figures.bdt_price, position)
    if product.exercise_right and valuation.stops:
        extras["exercise"] = _exercise(product.exercise_right, valuation.stops, valuation.life or 0.0, rule_name)
    if figures.today:
        exercise = extras.get("exercise") or _exercise_of_european(figures.today, rule_name)
        extras["exercise"] = {**exercise, "today": _today(figures.today, position)}
    if product.exercise_right and figures.gap:
        gap = float(figures.gap.value)
        lower, upper = deal_figures.price_bounds(float(price.value), gap, product.exercise_right, position)
        extras["bounds"] = Bounds(lower=lower, upper=upper, gap=gap, gap_std_error=float(figures.gap.error))
    if risk and risk.singles and options.greeks:
        extras["greeks"] = greeks_section(risk.singles, risk.ladders, options.zero_rows)
    if risk and risk.scenarios:
        extras["scenarios"] = [_scenario(name, change, price) for name, change in risk.scenarios.items()]
    if valuation.flows:
        extras["flows"] = _flows(product, figures.black, scaled(valuation.flows, position), price, position)
        extras["periods"] = [row for leg in product.legs for row in leg.rows(position)]
    if options.charts:
        extras["charts"] = _charts(valuation, price)
    return extras


def _exercise(exercise_right: ExerciseRight, stops: Estimate, life: float, rule_name: str) -> Exercise:
    shares = stops.value[:-1].tolist()  # the last outcome is never to exercise
    return Exercise(
        rule=rule_name,
        expected_life=life,
        probability=deal_figures.exercise_probability(stops),
        dates=[
            ExerciseDate(date=label, time=time, probability=share)
            for label, time, share in zip(exercise_right.labels, exercise_right.times.tolist(), shares, strict=True)
        ],
    )


def _exercise_of_european(today: TodaysDecision, rule_name: str) -> Exercise:
    """A European has no rule to report, but for the day on which it expires."""
    probability = float(today.should_exercise)
    date = ExerciseDate(date=today.day, time=0.0, probability=probability)
    return Exercise(rule=rule_name, expected_life=0.0, probability=probability, dates=[date])


def _today(today: TodaysDecision, position: float) -> DecisionToday:
    return DecisionToday(
        effective_date=today.effective,
        decided_by="us" if position * today.owner > 0 else "counterparty",
        advice="exercise" if today.should_exercise else "hold",
        exercise_value=position * today.exercise.value + 0.0,
        exercise_value_std_error=today.exercise.std_error,
        hold_value=position * today.hold.value + 0.0,
        hold_value_std_error=today.hold.std_error,
        break_even=today.break_even,
    )


def failed_scenario(name: str, failure: Message) -> ScenarioRow:
    return ScenarioRow(name=name, error=str(failure), messages=message_rows(errors=[failure]))


def _scenario(name: str, change: Estimate | Message, price: Estimate) -> ScenarioRow:
    if isinstance(change, Message):
        return failed_scenario(name, change)
    price_after = float(price.value + change.value)
    return ScenarioRow(name=name, price=price_after, pnl=finite(change.value), std_error=finite(change.error))


def _flows(product: Product, black: BlackValue, flows: Estimate, price: Estimate, position: float) -> list[FlowRow]:
    labels = product.labels
    black_prices = _by_flow(black.rows, len(labels))
    vols = _by_flow(black.vols, len(labels))
    rows = [
        FlowRow(
            label=label,
            price=finite(value),
            std_error=finite(error),
            black_price=_ours(black_price, position),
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
