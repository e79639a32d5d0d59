"""A titled table of text, which the terminal and the HTML page both show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lmmcli.report.notation import NOTHING


@dataclass(frozen=True, kw_only=True)
class View:
    """How much of a result to show. The default is what fits a screen."""

    every_deal: bool = False  # a line for each deal of a large book
    detail: bool = False  # every quote, date and bucket as well, and each deal's own ladders
    most_itemised: int | None = None  # a limit on the deals that have tables of their own
    has_charts: bool = False  # whether they stand beside the tables, and make some needless


@dataclass(frozen=True, kw_only=True)
class Sheet:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    footers: Sequence[Sequence[str]] = ()
    remarks: Sequence[str] = ()  # sentences, to go below
    labels: int = 1  # how many columns on the left hold text
    narrower: "Sheet | None" = None  # the same with fewer digits, for a screen that this does not fit
    expendable: Sequence[str] = ()  # columns to leave out, in this order, where a screen is too narrow
    leads: bool = False  # whether it comes before the charts of a page

    @property
    def caption(self) -> str:
        return " ".join(self.remarks)

    def with_remarks(self, remarks: Sequence[str]) -> "Sheet":
        narrower = self.narrower and self.narrower.with_remarks(remarks)
        return replace(self, remarks=[*self.remarks, *remarks], narrower=narrower)

    def only(self, columns: Sequence[int]) -> "Sheet":
        return replace(
            self,
            columns=[self.columns[column] for column in columns],
            rows=[[row[column] for column in columns] for row in self.rows],
            footers=[[row[column] for column in columns] for row in self.footers],
            labels=sum(column < self.labels for column in columns),
        )


def without_blanks(sheets: Iterable[Sheet]) -> list[Sheet]:
    """The sheets that have a line, each with only the columns that have a figure."""
    kept = []
    for sheet in sheets:
        if columns := list(zip(*sheet.rows, *sheet.footers, strict=True)):
            kept.append(sheet.only([place for place, cells in enumerate(columns) if set(cells) - {NOTHING, ""}]))
    return kept
