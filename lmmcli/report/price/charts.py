"""The charts of `lmm price`: of each currency's total, of its groups, and of the largest few deals."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from lmmcli.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    bar_panel,
    bars,
    finish,
    heat_map,
    in_thousands,
    panel,
    series,
    stacked_panels,
)
from lmmcli.report.contents import Chart, Section
from lmmcli.report.grids import GridKind
from lmmcli.report.notation import largest, rough
from lmmcli.report.price import ladders, portfolios
from lmmcli.report.price.ladders import LADDERS, TermsByLabel
from lmmcli.report.price.portfolios import Portfolio
from lmmcli.report.price.value_at_risk import with_history
from lmmcli.results.greeks import BucketRow, BucketTerms
from lmmcli.results.prices import PricedDeal, PriceResult, Total

MOST_LADDERS = 6
"""The most charts of one Greek of one portfolio."""

Drawn = TypeVar("Drawn")

FEW = 4
"""The most deals, or groups, with charts of their own in a section."""

MOST_ROWS = 16
"""The most deals that share a chart."""


def sections(result: PriceResult) -> Iterator[Section]:
    deals = portfolios.priced(portfolios.named_apart(result["results"]))
    each_deal = portfolios.of_deals(deals)
    books = portfolios.of_books(result)
    groups = portfolios.of_groups(result) if books else []
    yield Section("Groups", list(_group_prices(groups)))

    note = ""
    if any("exercise" in deal and deal["black_price"] is not None for deal in deals):
        note = (
            "A callable deal's Black price counts only its best single exercise date, so it is not expected to match."
        )
    yield Section("Beside Black", [*_prices(deals), *_differences(deals)], note)

    callables, note = _few([deal for deal in deals if "exercise" in deal], _price_size, "absolute price")
    yield Section("Exercise", [_exercise(deal) for deal in callables], note)

    terms = {bucket["label"]: bucket for bucket in result["buckets"]}
    noun = "groups" if groups else "deals"
    parts = [part for part in groups or each_deal if part.greeks]
    parts, note = _few(parts, lambda part: part.risk_size, "gross delta", noun=noun)
    charts = [chart for portfolio in books + parts for chart in _greek_charts(portfolio, terms)]
    yield Section("Risk by input", charts, note)

    parts = list(filter(_is_revalued, groups or each_deal))
    parts, note = _few(parts, lambda part: part.largest_pnl, "P&L in any scenario", noun=noun)
    yield Section(
        "Scenarios", [_scenario_chart(portfolio) for portfolio in books + parts if _is_revalued(portfolio)], note
    )

    books_days = {name: total for name, total in with_history(result).items() if "tags" not in total}
    yield Section("Value at risk", [_worst_days(name, total) for name, total in books_days.items()])

    noisy = [deal for deal in deals if "charts" in deal and _is_noisy(deal)]
    noisy, note = _few(noisy, lambda deal: deal["std_error"], "standard error")
    yield Section("Convergence", [_convergence(deal) for deal in noisy], note)


def _price_size(deal: PricedDeal) -> float:
    return abs(deal["price"])


def _is_revalued(portfolio: Portfolio) -> bool:
    return any(scenario.get("pnl") is not None for scenario in portfolio.scenarios)


def _is_noisy(deal: PricedDeal) -> bool:
    """Whether the standard error is more than rounding."""
    return deal["std_error"] > 1e-10 * max(_price_size(deal), 1)


def _few(
    candidates: list[Drawn], size: Callable[[Drawn], float], measure: str, *, most: int = FEW, noun: str = "deals"
) -> tuple[list[Drawn], str]:
    """The candidates to draw, and a note if that is not all of them."""
    if len(candidates) <= most:
        return candidates, ""
    note = f"Of {len(candidates):,} {noun}, the {most} largest by {measure} are drawn."
    return portfolios.the_largest(candidates, most, size), note


def _group_prices(groups: Sequence[Portfolio]) -> Iterator[Chart]:
    for currency in dict.fromkeys(group.currency for group in groups):
        members = [group for group in groups if group.currency == currency]
        title = f"Prices by group in {_money(currency)}"
        prices = series(group.price for group in members)
        yield bars(title, [group.name for group in members], prices, unit=f"Price ({_money(currency)})")


def _prices(deals: Sequence[PricedDeal]) -> Iterator[Chart]:
    for currency in dict.fromkeys(deal["currency"] for deal in deals):
        members = [deal for deal in deals if deal["currency"] == currency]
        drawn, note = _few(members, _price_size, "absolute price", most=MOST_ROWS)
        places = range(len(drawn))
        axes = bar_panel([deal["id"] for deal in drawn], f"Price ({_money(currency)})")
        axes.barh(places, [deal["price"] for deal in drawn], 0.7, color=BLUE, label="LMM")
        black = series(deal["black_price"] for deal in drawn)
        if np.isfinite(black).any():
            axes.plot(black, places, "D", color=ORANGE, markeredgecolor="white", markersize=7, label="Black")
        yield finish(axes, f"Prices in {_money(currency)}", note)


def _differences(deals: Sequence[PricedDeal]) -> Iterator[Chart]:
    gaps = [
        (deal["id"], (deal["price"] - deal["black_price"]) / deal["std_error"])
        for deal in deals
        if deal["black_price"] is not None and "exercise" not in deal and _is_noisy(deal)
    ]
    drawn, note = _few(gaps, lambda pair: abs(pair[1]), "this difference", most=MOST_ROWS)
    if drawn:
        axes = bar_panel([name for name, _ in drawn], "LMM less Black (standard errors)")
        axes.axvspan(-2, 2, color=GREY, alpha=0.2, linewidth=0, label="±2 s.e.")
        axes.plot([gap for _, gap in drawn], range(len(drawn)), "o", color=BLUE, markersize=6)
        remark = "Outside the band, the model and Black's formula differ by more than sampling error."
        yield finish(axes, "Difference from Black", f"{remark} {note}")


def _exercise(deal: PricedDeal) -> Chart:
    exercise = deal["exercise"]
    times = series(date["time"] for date in exercise["dates"])
    boundary = 100 * series(deal["charts"]["boundary"] if "charts" in deal else [])
    note = f"Exercised on {exercise['probability']:.1%} of paths; expected life {exercise['expected_life']:.2f} years."
    if np.isfinite(boundary).any():
        axes, lower = stacked_panels("Decision time (years)", "Probability (%)", "Boundary (%)")
        lower.plot(times, boundary, "o-", color=GREEN)
        note += " The boundary is the swap rate that splits the training paths as the rule does."
    else:
        axes = panel("Decision time (years)", "Probability (%)")
    gaps = np.diff(times)
    width = 0.7 * float(gaps[gaps > 0].min(initial=1.0))
    axes.bar(times, [100 * date["probability"] for date in exercise["dates"]], width, color=BLUE)
    axes.set_xlim(0, times[-1] + width)
    axes.set_ylim(bottom=0)
    return finish(axes, f"Exercise of {deal['id']}", note)


def _convergence(deal: PricedDeal) -> Chart:
    points = deal["charts"]["convergence"]
    paths = series(point["paths"] for point in points)
    prices = series(point["price"] for point in points)
    band = 2 * series(point["std_error"] for point in points)
    axes = panel("Paths", f"Price ({_money(deal['currency'])})", 2.8)
    axes.plot(paths, prices, ".-", color=BLUE, label="LMM")
    axes.fill_between(paths, prices - band, prices + band, color=BLUE, alpha=0.18, lw=0, label="±2 s.e.")
    note = ""
    if (black := deal["black_price"]) is not None:
        if abs(black - deal["price"]) < 20 * deal["std_error"]:
            axes.axhline(black, color=ORANGE, linestyle="--", label="Black")
        else:
            note = "Black is off the scale."
    in_thousands(axes.xaxis)
    in_thousands(axes.yaxis)
    return finish(axes, f"Convergence of {deal['id']}", note)


def _money(currency: str | None) -> str:
    return currency or "currency units"


def _greek_charts(portfolio: Portfolio, terms: TermsByLabel) -> Iterator[Chart]:
    """A chart for each market and unit, since those do not add up. A matrix or a smile has one of its own.

    Beside true ladders, a lone bucket such as the FX spot is left to the tables.
    """
    if portfolio.greeks is None:
        return
    for greek, name in LADDERS.items():
        all_ladders = ladders.by_ladder(portfolio.greeks[greek], terms).items()
        moving = [(ladder, rows) for ladder, rows in all_ladders if ladders.gross(rows) > 1e-9]
        drawn = [(ladder, rows) for ladder, rows in moving if len(rows) > 1] or moving
        drawn.sort(key=lambda pair: -ladders.gross(pair[1]))
        for ladder, rows in drawn[:MOST_LADDERS]:
            title = f"{name} of {portfolio.title}"
            if ladder.market:
                title += f" on {ladder.market}"
            if len(drawn) > MOST_LADDERS:
                title += f" (one of the largest {MOST_LADDERS} of {len(drawn)} ladders)"
            unit = f"{_money(portfolio.currency)} per {ladder.unit}"
            if ladder.grid_kind:
                yield _map(title, ladder.grid_kind, rows, terms, unit=unit)
            else:
                labels = [_short_name(terms[row["label"]]) for row in rows]
                values = series(row["value"] for row in rows)
                yield bars(title, labels, values, std_errors=series(row["std_error"] for row in rows), unit=unit)


def _scenario_chart(portfolio: Portfolio) -> Chart:
    rows = [scenario for scenario in portfolio.scenarios if scenario.get("pnl") is not None]
    return bars(
        f"P&L of {portfolio.title}",
        [row["name"] for row in rows],
        series(row["pnl"] for row in rows),
        std_errors=series(row["std_error"] for row in rows),
        unit=f"P&L ({_money(portfolio.currency)})",
    )


def _worst_days(name: str, total: Total) -> Chart:
    days = total["worst_days"][:MOST_ROWS]
    axes = bar_panel([day["date"] for day in days], f"P&L ({_money(total['currency'])})")
    axes.barh(range(len(days)), series(day["pnl"] for day in days), 0.7, color=ORANGE, label="Repriced")
    axes.plot(series(day["estimate"] for day in days), range(len(days)), "o", color="black", label="From the Greeks")
    if "value_at_risk" in total:
        axes.axvline(-total["value_at_risk"], color=BLUE, linestyle="--", label="VaR")
    return finish(axes, f"Worst days: {name}")


def _short_name(bucket: BucketTerms) -> str:
    is_on_the_one_index_curve = bucket["curve"] == "curve" and not bucket["side"]
    return bucket["pillar"] if is_on_the_one_index_curve and bucket["pillar"] else bucket["name"]


def _map(title: str, kind: GridKind, rows: Sequence[BucketRow], terms: TermsByLabel, *, unit: str) -> Chart:
    grid = ladders.bucket_grid(kind, rows, terms)
    noise = largest(row["std_error"] for row in rows)
    axes = heat_map(grid, lambda row: row["value"], unit)
    return finish(axes, title, f"To each {kind.name} quote. The largest s.e. is {rough(noise)}.")
