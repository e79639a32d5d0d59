"""The sheets of `lmm explain`: the marks, the steps between them, and what the Greeks predicted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lmmcli.report.audit import settings_remark
from lmmcli.report.notation import NOTHING, number, shared_decimals, text
from lmmcli.report.price.portfolios import UNTAGGED, the_largest
from lmmcli.report.sheet import Sheet, View
from lmmcli.results.explain import PREDICTIONS, STEPS, ExplainResult, PnlFigures
from lmmcli.wording import counted

MOST_LINES = 30
"""The most deals, or groups, that a screen shows without --detail."""


class Line(NamedTuple):
    """A deal, a group or the book."""

    name: str
    figures: PnlFigures
    change: str = ""


def heading(name: str) -> str:
    return "FX" if name == "fx" else name.capitalize()


def deal_lines(result: ExplainResult) -> list[Line]:
    return [Line(text(row["id"]), row, row["change"] or "") for row in result["results"] if row["status"] == "ok"]


def group_lines(result: ExplainResult) -> list[Line]:
    groups = [group for group in result["groups"] if group["deals"]]
    return [Line(" / ".join(text(value or UNTAGGED) for value in group["tags"].values()), group) for group in groups]


def total_lines(result: ExplainResult) -> list[Line]:
    return [Line(f"Total {text(total['currency'] or '')}".strip(), total) for total in result["totals"]]


def title(result: ExplainResult) -> str:
    first, second = result["from_market"]["valuation_date"], result["to_market"]["valuation_date"]
    return f"P&L from {first} to {second}" if first else "P&L from one market to the other"


def explain_sheets(result: ExplainResult, view: View) -> Iterator[Sheet]:
    deals = deal_lines(result)
    totals = total_lines(result) if len(deals) > 1 else []
    failed = [text(row["id"]) for row in result["results"] if row["status"] == "error"]
    marks, *others = _sheets("Deal", deals, totals, failed, view)
    remarks = ["P&L = end + cash - start.", *dict.fromkeys(map(settings_remark, result["runs"]))]
    yield replace(marks, title=title(result), leads=True).with_remarks(remarks)
    yield from others
    if groups := group_lines(result):
        by = text("/".join(result["group_by"]))
        yield from (replace(sheet, title=f"{sheet.title}, by {by}") for sheet in _sheets(by, groups, totals, [], view))


def _sheets(
    label: str, lines: Sequence[Line], totals: Sequence[Line], failed: Sequence[str], view: View
) -> tuple[Sheet, Sheet, Sheet]:
    """The marks, the steps and the predictions, each with a row for each line."""
    most = None if view.detail or view.every_deal else MOST_LINES
    shown = lines
    remarks = []
    if most and len(lines) > most:
        shown = the_largest(lines, most, lambda line: abs(line.figures["pnl"]))
        remarks.append(f"The {most} with the largest P&L, of {counted(len(lines), 'row')}; --detail lists all.")
    sizes = [step["value"] for line in lines for step in line.figures["steps"]]
    places = shared_decimals([*sizes, *(line.figures["start"] / 1000 for line in lines)], 4)

    def amounts(values: Sequence[float]) -> list[str]:
        """An amount that rounds to nothing is blank, so that a column of them is left out."""
        return [number(value if round(value, places) else None, places) for value in values]

    def marks(line: Line) -> list[str]:
        figures = line.figures
        start, end, pnl = (number(value, places) for value in (figures["start"], figures["end"], figures["pnl"]))
        return [line.name, line.change, start, end, *amounts([figures["cash"]]), pnl, *amounts([figures["std_error"]])]

    def steps(line: Line) -> list[str]:
        figures = line.figures
        return [line.name, *amounts([step["value"] for step in figures["steps"]]), number(figures["pnl"], places)]

    def predicted(line: Line) -> list[str]:
        figures = line.figures
        parts = amounts([part["value"] for part in figures["predicted"]])
        return [line.name, *parts, number(figures["unexplained"], places)]

    return (
        Sheet(
            title="P&L",
            columns=[label, "Change", "Start", "End", "Cash", "P&L", "±s.e."],
            rows=[*map(marks, shown), *([name, "failed", *[NOTHING] * 5] for name in failed[:most])],
            footers=list(map(marks, totals)),
            remarks=remarks,
            labels=2,
        ),
        Sheet(
            title="Steps of full repricing",
            columns=[label, *map(heading, STEPS), "P&L"],
            rows=list(map(steps, shown)),
            footers=list(map(steps, totals)),
        ),
        Sheet(
            title="Predicted from the first day's Greeks",
            columns=[label, *map(heading, PREDICTIONS), "Unexplained"],
            rows=list(map(predicted, shown)),
            footers=list(map(predicted, totals)),
        ),
    )
