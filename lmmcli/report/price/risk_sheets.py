"""The sheets of Greeks and scenarios: first the totals of every portfolio, then the ladders of the few that fit."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from lmmcli.report.notation import NOTHING, capitalised, decimals, largest, number, rough, shared_decimals, text
from lmmcli.report.price import ladders, portfolios
from lmmcli.report.price.ladder_sheets import figure_line, ladder_sheets, side_by_side
from lmmcli.report.price.ladders import LADDERS, TermsByLabel
from lmmcli.report.price.portfolios import Portfolio
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.greeks import NOT_ASKED, SINGLE_GREEKS, Figure, Greeks
from lmmcli.results.prices import PricedDeal, PriceResult, ScenarioRow

MOST_ACROSS = 3
"""The most deals or groups whose scenarios stand side by side."""

FEW = 3
"""Up to this many deals or groups have vega grids of their own. With more, only the book has one."""

MOST_COLUMNS = 6
"""The most deals or groups whose deltas stand side by side."""


class _Heading(NamedTuple):
    greek: str
    unit: str


def risk_sheets(result: PriceResult, deals: Sequence[PricedDeal], view: View, most_lines: int) -> Iterator[Sheet]:
    terms = {bucket["label"]: bucket for bucket in result["buckets"]}
    each_deal = portfolios.of_deals(deals)
    books = portfolios.of_books(result)
    groups = portfolios.of_groups(result) if books else []
    by_group = f" by {text(' and '.join(result['group_by']))}"

    if any(portfolio.greeks for portfolio in each_deal):
        shown, remarks = _largest(each_deal, most_lines, lambda portfolio: portfolio.risk_size, "gross delta")
        if len(each_deal) > 1:
            yield _risk_sheet("Risk", "Deal", shown, books, [*remarks, *_method_remarks(each_deal)])
        else:
            yield _risk_list(each_deal[0])
        if groups:
            yield _risk_sheet(f"Risk{by_group}", "Group", groups, books, [])
        if view.detail:
            itemised = map(portfolios.of_deal, portfolios.itemised(deals, view.most_itemised))
            yield from _every_ladder([*books, *groups, *itemised], terms, view)
        else:
            yield from _chief_ladders(groups or each_deal, books, terms, view)

    elif totals := [book for book in books if book.greeks]:
        if groups:
            yield _risk_sheet(f"Risk{by_group}", "Group", groups, totals, [])
        else:
            yield from map(_risk_list, totals)
        if view.detail:
            yield from _every_ladder([*totals, *groups], terms, view)
        else:
            yield from _chief_ladders(groups, totals, terms, view)

    if any(portfolio.scenarios for portfolio in each_deal):
        shown, remarks = _largest(each_deal, most_lines, lambda portfolio: portfolio.largest_pnl, "P&L")
        yield _scenario_sheet("Scenarios", "Deal", shown, books, remarks)
        if groups:
            yield _scenario_sheet(f"Scenarios{by_group}", "Group", groups, books, [])


def _largest(
    candidates: Sequence[Portfolio], most: int, size: Callable[[Portfolio], float], measure: str
) -> tuple[Sequence[Portfolio], list[str]]:
    if len(candidates) <= most:
        return candidates, []
    return portfolios.the_largest(candidates, most, size), [f"The {most} largest of {len(candidates):,}, by {measure}."]


def _every_ladder(shown: Sequence[Portfolio], terms: TermsByLabel, view: View) -> Iterator[Sheet]:
    for portfolio in shown:
        if len(shown) > 1:
            yield _risk_list(portfolio)
        for greek in LADDERS:
            yield from ladder_sheets(portfolio, greek, terms, view)


def _chief_ladders(
    parts: Sequence[Portfolio], books: Sequence[Portfolio], terms: TermsByLabel, view: View
) -> Iterator[Sheet]:
    """Each currency shows its delta, the vega that hedges each of a few parts, and both vegas of the whole."""
    for whole in books or parts:
        members = [part for part in parts if part.currency == whole.currency and books]
        if len(members) == 1:
            members = []
        few = members if len(members) <= FEW else []
        if 0 < len(members) <= MOST_COLUMNS and _share_buckets(members, whole):
            yield side_by_side(f"Delta of {whole.title}", [*members, whole])
        else:
            for portfolio in [*few, whole]:
                yield from ladder_sheets(portfolio, "delta", terms, view)
        for part in few:
            has_hedge = part.greeks and part.greeks["hedge_vega"]
            yield from ladder_sheets(part, "hedge_vega" if has_hedge else "vega", terms, view)
        yield from ladder_sheets(whole, "hedge_vega", terms, view)
        yield from ladder_sheets(whole, "vega", terms, view)


def _share_buckets(parts: Sequence[Portfolio], whole: Portfolio) -> bool:
    """Whether the whole has every bucket of its parts. A book on several markets names its buckets for them."""

    def labels(portfolio: Portfolio) -> set[str]:
        return {row["label"] for row in portfolio.greeks["delta"]} if portfolio.greeks else set()

    return all(labels(part) <= labels(whole) for part in parts)


def _headline_figures(greeks: Greeks) -> dict[_Heading, Figure]:
    """The total of each Greek, for each currency and unit that it has."""
    figures: dict[_Heading, Figure] = {}
    for greek, title in LADDERS.items():
        for total in ladders.totals_of(greeks, greek):
            name = title if total["label"] == "total" else f"{title}, {total['label']}"
            figures[_Heading(name, total["unit"])] = total
    for single in SINGLE_GREEKS:
        if figure := greeks[single.name]:
            figures[_Heading(capitalised(single.name), figure["unit"])] = figure
    for row in greeks["correlation"]:
        figures[_Heading(f"Correlation, {row['label']}", row["unit"])] = row
    for row in greeks.get("smile", []):
        figures[_Heading(capitalised(row["label"]), row["unit"])] = row
    return figures


def _risk_list(portfolio: Portfolio) -> Sheet:
    rows = []
    for heading, figure in _headline_figures(portfolio.greeks).items() if portfolio.greeks else ():
        size = abs(figure["value"] or 0.0)
        places = decimals(size, max(figure["std_error"] or 0.0, size / 1000))
        rows.append(figure_line(heading.greek, figure, places))
    return Sheet(
        title=f"Risk of {portfolio.title}",
        columns=["Greek", "Per", "Value", "± s.e."],
        rows=rows,
        remarks=_method_remarks([portfolio]),
        labels=2,
    )


def _risk_sheet(
    title: str, noun: str, parts: Sequence[Portfolio], books: Sequence[Portfolio], remarks: Sequence[str]
) -> Sheet:
    """Each portfolio has a line, and a book has its standard errors below. A few may run across instead."""
    figures = {portfolio: _headline_figures(portfolio.greeks) for portfolio in (*parts, *books) if portfolio.greeks}
    headings = list(dict.fromkeys(heading for line in figures.values() for heading in line))
    places = {
        heading: shared_decimals((line[heading]["value"] for line in figures.values() if heading in line), 4)
        for heading in headings
    }

    def cells(portfolio: Portfolio, *, errors: bool) -> Iterator[str]:
        for heading in headings:
            figure = figures[portfolio].get(heading)
            yield NOTHING if figure is None else number(figure["std_error" if errors else "value"], places[heading])

    footers = []
    for book in books:
        footers += [[book.name, *cells(book, errors=False)], ["± s.e.", *cells(book, errors=True)]]
    rows = [[part.name, *cells(part, errors=False)] for part in parts if part in figures]
    names, *lines = zip(*rows, *footers, strict=True)
    turned = Sheet(
        title=title,
        columns=["Greek", "Per", *names],
        rows=[[*heading, *line] for heading, line in zip(headings, lines, strict=True)],
        remarks=remarks,
        labels=2,
    )
    remarks = list(remarks)
    columns = []
    for heading in headings:
        if " " in heading.unit and heading.greek.startswith("Correlation"):  # too long for a heading
            columns.append("Correlation" if heading.greek == "Correlation, rates" else heading.greek)
            remarks.append(f"The rates' correlation is per {heading.unit}.")
        else:
            columns.append(f"{heading.greek}\n/{heading.unit}")
    return Sheet(
        title=title,
        columns=[noun, *columns],
        rows=rows,
        narrower=turned if len(rows) <= MOST_COLUMNS else None,
        footers=footers,
        remarks=list(dict.fromkeys(remarks)),
        leads=True,
    )


def _method_remarks(shown: Sequence[Portfolio]) -> list[str]:
    all_greeks = [portfolio.greeks for portfolio in shown if portfolio.greeks]
    methods = {"adjoint" if greeks["method"] == "adjoint" else "bumping" for greeks in all_greeks if "method" in greeks}
    remarks = [f"By {' and '.join(sorted(methods))}."] if methods else []
    if smoothing := largest(greeks.get("smoothing") for greeks in all_greeks):
        remarks.append(f"Jumps in a rate are smoothed over about ±{1e4 * smoothing:g} bp.")
    for greeks in all_greeks:
        absent = {greek: reason for greek, reason in greeks["absent"].items() if reason != NOT_ASKED}
        if reason := absent.get("hedge_vega"):
            remarks.append(f"No hedge vega: {text(reason)}.")
        if reason := absent.get("correlation"):
            remarks.append(f"Correlation left out: {text(reason)}.")
    return list(dict.fromkeys(remarks))


def _scenario_sheet(
    title: str, noun: str, parts: Sequence[Portfolio], books: Sequence[Portfolio], remarks: Sequence[str]
) -> Sheet:
    """A few portfolios run across, and the scenarios down. Many run down instead."""
    shown = [portfolio for portfolio in (*parts, *books) if portfolio.scenarios]
    names = [text(scenario["name"]) for scenario in shown[0].scenarios]
    every_row = [scenario for portfolio in shown for scenario in portfolio.scenarios]
    noise = largest(scenario.get("std_error") for scenario in every_row)
    places = decimals(max(portfolio.largest_pnl for portfolio in shown), noise)

    def pnl(scenario: ScenarioRow) -> str:
        return "failed" if "error" in scenario else number(scenario["pnl"], places, sign=True)

    if len(shown) == 1:
        rows = [[text(row["name"]), pnl(row), number(row.get("std_error"), places)] for row in every_row]
        return Sheet(title=title, columns=["Scenario", "P&L", "± s.e."], rows=rows)
    remarks = [*remarks, f"Each figure is a P&L; the largest s.e. is {rough(noise)}."]
    if len(parts) <= MOST_ACROSS:
        rows = [[name, *(pnl(portfolio.scenarios[place]) for portfolio in shown)] for place, name in enumerate(names)]
        return Sheet(
            title=title, columns=["Scenario", *(portfolio.name for portfolio in shown)], rows=rows, remarks=remarks
        )
    return Sheet(
        title=title,
        columns=[noun, *names],
        rows=[[part.name, *map(pnl, part.scenarios)] for part in parts if part.scenarios],
        footers=[[book.name, *map(pnl, book.scenarios)] for book in books],
        remarks=remarks,
    )
