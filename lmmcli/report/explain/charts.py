"""The charts of `lmm explain`."""

from collections.abc import Iterator, Mapping

import numpy as np

from lmmcli.report.charts import BLUE, GREY, ORANGE, bar_panel, bars, finish, series
from lmmcli.report.contents import Chart, Section
from lmmcli.report.explain.sheets import Line, deal_lines, group_lines, heading
from lmmcli.report.notation import number, shared_decimals
from lmmcli.report.price.portfolios import the_largest
from lmmcli.results.explain import ExplainResult

MOST_GROUPS = 12


def sections(result: ExplainResult) -> Iterator[Section]:
    for total in result["totals"]:
        unit = total["currency"] or "P&L"
        note = "Each bar starts where the one above it ends. Gains are blue, and losses orange."
        yield Section("Waterfall", _waterfalls(Line("The book", total), unit), note)
        if groups := group_lines(result):
            drawn = the_largest(groups, MOST_GROUPS, lambda group: abs(group.figures["pnl"]))
            note = f"The {len(drawn)} with the largest P&L, of {len(groups):,}." if len(drawn) < len(groups) else ""
            yield Section("Groups", [chart for group in drawn for chart in _waterfalls(group, unit)], note)
        if len(deals := deal_lines(result)) > 1:
            names = [deal.name for deal in deals]
            pnl = bars("P&L by deal", names, series(deal.figures["pnl"] for deal in deals), unit=unit)
            left = bars("Unexplained by deal", names, series(deal.figures["unexplained"] for deal in deals), unit=unit)
            yield Section("Deals", [pnl, left])


def _waterfalls(line: Line, unit: str) -> list[Chart]:
    figures = line.figures
    steps = {heading(step["name"]): step["value"] for step in figures["steps"]}
    predicted = {heading(part["name"]): part["value"] for part in figures["predicted"]}
    return [
        waterfall(f"{line.name}, by full repricing", steps, unit),
        waterfall(f"{line.name}, by the first day's Greeks", predicted | {"Unexplained": figures["unexplained"]}, unit),
    ]


def waterfall(title: str, parts: Mapping[str, float], unit: str) -> Chart:
    """The parts end to end from zero, and then their sum. The marks would dwarf them, so they are not drawn."""
    values = series(parts.values())
    ends = np.cumsum(values)
    lengths = np.append(values, ends[-1])
    starts = np.append(ends - values, 0.0)
    rows = np.arange(len(lengths))
    axes = bar_panel([*parts, "P&L"], unit)
    axes.barh(rows, lengths, 0.7, left=starts, color=[*(ORANGE if value < 0 else BLUE for value in values), GREY])
    axes.vlines(ends, rows[:-1] - 0.35, rows[1:] + 0.35, color=GREY, linewidth=0.6)
    places = shared_decimals(lengths, 4)
    amounts = axes.secondary_yaxis("right")
    amounts.set_ticks(rows, [number(length, places, sign=bool(round(length, places))) for length in lengths])
    amounts.spines[:].set_visible(False)
    return finish(axes, title)
