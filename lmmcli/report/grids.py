"""Quotes laid out as a desk sees them: by expiry and tenor, or a smile by strike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from lmmcli.results.fit import QuoteTerms

Cell = TypeVar("Cell")


class GridKind(NamedTuple):
    """The quotes that share a grid."""

    side: str
    kind: str
    is_smile: bool

    @property
    def name(self) -> str:
        """The kind in words, such as "foreign swaption smile"."""
        words = [self.side, "FX" if self.kind == "fx" else self.kind, "smile" if self.is_smile else ""]
        return " ".join(filter(None, words))

    @property
    def has_two_axes(self) -> bool:
        return self.kind == "swaption" or (self.is_smile and self.kind == "cap")


@dataclass(frozen=True)
class QuoteGrid(Generic[Cell]):
    row_name: str
    column_name: str
    rows: list[str]
    columns: list[str]
    cells: dict[tuple[str, str], Cell]  # by row and column; not every place need have one

    def row(self, row: str) -> list[Cell]:
        return [self.cells[row, column] for column in self.columns if (row, column) in self.cells]

    def column(self, column: str) -> list[Cell]:
        return [self.cells[row, column] for row in self.rows if (row, column) in self.cells]


def grid_kind(terms: QuoteTerms) -> GridKind:
    return GridKind(terms["side"], terms["kind"], is_smile=bool(terms["strike"]))


def quote_grid(kind: GridKind, quotes: Iterable[tuple[QuoteTerms, Cell]]) -> QuoteGrid[Cell]:
    """A smile has a row for each option and a column for each strike. A matrix is expiry by tenor."""
    cells = {}
    row_order: dict[str, tuple[float, float]] = {}
    column_order: dict[str, float] = {}
    for terms, cell in quotes:
        if kind.is_smile:
            row = "x".join(filter(None, (terms["expiry"], terms["tenor"])))
            column = terms["strike"] or "ATM"
            row_order[row] = (terms["expiry_years"], terms["tenor_years"])
            column_order[column] = terms["strike_rate"]
        else:
            row = terms["expiry"]
            column = terms["tenor"]
            row_order[row] = (terms["expiry_years"], 0.0)
            column_order[column] = terms["tenor_years"]
        cells[row, column] = cell
    row_name, column_name = _axis_names(kind)
    return QuoteGrid(
        row_name=row_name,
        column_name=column_name,
        rows=sorted(row_order, key=row_order.__getitem__),
        columns=sorted(column_order, key=column_order.__getitem__),
        cells=cells,
    )


def _axis_names(kind: GridKind) -> tuple[str, str]:
    if not kind.is_smile:
        return "Expiry", "Tenor"
    return ("Swaption", "Strike less the forward") if kind.kind == "swaption" else ("Maturity", "Strike")
