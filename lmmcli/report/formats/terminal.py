"""Tables fitted to a screen. Every cell is plain text, so a deal's id is never read as markup.

A figure is never cut. A table that is too wide first has its headings wrapped and its columns drawn together, then its
labels folded. Then it gives way to its narrower form, or loses its expendable columns. Last, it is continued below
with its labels repeated.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lmmcli.report.sheet import Sheet

_FOLDED_LABEL = 20
"""The width below which a label is not folded."""

_FOLDED_HEADING = 12


@dataclass(frozen=True)
class _SheetLayout:
    sheet: Sheet
    widths: list[int]  # of each column
    gap: int  # between columns

    @property
    def width(self) -> int:
        return sum(self.widths) + self.gap * (len(self.widths) - 1)


def as_text(sheets: Sequence[Sheet], width: int | None, on_screen: bool = False) -> str:
    """With no `width`, the sheets are as wide as the screen. They are bold and dim only on one that can show it."""
    screen = Console()
    is_styled = on_screen and not (screen.no_color or screen.is_dumb_terminal or screen.legacy_windows)
    buffer = io.StringIO()
    width = width or screen.width
    show(sheets, Console(file=buffer, width=width, force_terminal=is_styled, legacy_windows=False, highlight=False))
    return "".join(line.rstrip(" ") + "\n" for line in buffer.getvalue().splitlines())


def show(sheets: Sequence[Sheet], console: Console) -> None:
    screen = console.width
    for place, sheet in enumerate(sheets):
        while sheet.narrower and not _fitted(sheet, screen):
            sheet = sheet.narrower
        if place:
            console.print()
        console.print(Text(sheet.title, style="bold"))
        for part, layout in enumerate(_layouts(sheet, screen)):
            if part:
                console.print()
            console.width = max(screen, layout.width)
            console.print(_table(layout))
            console.width = screen
        for line in _caption_lines(sheet.remarks, screen):
            console.print(Text(line, style="dim"))


def _layouts(sheet: Sheet, screen: int) -> Iterator[_SheetLayout]:
    """A sheet has one layout, or several where it must be continued."""
    if layout := _fitted(sheet, screen):
        yield layout
        return
    for name in sheet.expendable:
        sheet = sheet.only([place for place, column in enumerate(sheet.columns) if column != name])
        if layout := _fitted(sheet, screen):
            yield layout
            return
    labels = list(range(sheet.labels))
    figures = list(range(sheet.labels, len(sheet.columns)))
    if not figures:  # all is text, and the columns after the first are continued as figures would be
        labels, figures = labels[:1], labels[1:]
    while figures:
        count = len(figures)
        while count > 1 and not _fitted(sheet.only(labels + figures[:count]), screen):
            count -= 1
        if count == len(figures) - 1 and count > 2:  # no column is left to stand alone
            count -= 1
        part = sheet.only(labels + figures[:count])
        part = replace(part, rows=[row for row in part.rows if any(row[len(labels) :])])
        yield _fitted(part, screen) or _tightest(part)
        figures = figures[count:]


def _fitted(sheet: Sheet, screen: int) -> _SheetLayout | None:
    """The roomiest layout that fits."""
    roomy = _widths(sheet, wrap_headings=False)
    wrapped = _widths(sheet, wrap_headings=True)
    for layout in (_SheetLayout(sheet, roomy, 2), _SheetLayout(sheet, wrapped, 2), _SheetLayout(sheet, wrapped, 1)):
        if layout.width <= screen:
            return layout
    if _tightest(sheet).width > screen:
        return None
    layout = _SheetLayout(sheet, wrapped, 1)
    while layout.width > screen:
        widest_label = max(range(sheet.labels), key=wrapped.__getitem__)
        wrapped[widest_label] -= 1
    return layout


def _tightest(sheet: Sheet) -> _SheetLayout:
    widths = _widths(sheet, wrap_headings=True)
    widths[: sheet.labels] = [min(width, _FOLDED_LABEL) for width in widths[: sheet.labels]]
    return _SheetLayout(sheet, widths, 1)


def _widths(sheet: Sheet, wrap_headings: bool) -> list[int]:
    widths = []
    for heading, *cells in zip(sheet.columns, *sheet.rows, *sheet.footers, strict=True):
        if wrap_headings:
            heading_width = min(max(map(cell_len, heading.split()), default=0), _FOLDED_HEADING)
        else:
            heading_width = max(map(cell_len, heading.split("\n")))
        widths.append(max(heading_width, *map(cell_len, cells), 1))
    return widths


def _table(layout: _SheetLayout) -> Table:
    sheet = layout.sheet
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    for place, (heading, width) in enumerate(zip(sheet.columns, layout.widths, strict=True)):
        if place < sheet.labels:
            spare = layout.gap - 1 if place < sheet.labels - 1 else 0
            table.add_column(Text(heading), width=width + spare, overflow="fold")
        else:
            table.add_column(Text(heading), width=width + layout.gap - 1, overflow="fold", justify="right")
    for row in sheet.rows:
        table.add_row(*map(Text, row))
    for row in sheet.footers:
        table.add_row(*map(Text, row), style="bold")
    return table


def _caption_lines(remarks: Sequence[str], screen: int) -> list[str]:
    """Remarks share a line only where they fit on it whole."""
    lines: list[str] = []
    for remark in remarks:
        if lines and cell_len(f"{lines[-1]} {remark}") <= screen:
            lines[-1] += f" {remark}"
        else:
            lines.append(remark)
    return lines
