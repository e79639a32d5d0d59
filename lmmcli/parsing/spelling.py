"""The cells of a table in one spelling, with the decimal mark and the date order settled by the whole file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lmmcli.errors import Invalid
from lmmcli.parsing.values import (
    DateOrder,
    DecimalMark,
    Naming,
    Typed,
    date_readings,
    is_gap,
    looks_like_tenor,
    number_readings,
    option_text,
    parse_date,
    quoted,
)

UNIT_SIGNS = {None: "", "decimal": "", "percent": "%", "bp": "bp"}


class InColumnsUnit(str):
    """A number that was bare, followed by the unit that its column gave it."""


def in_unit(number: str, unit: str) -> InColumnsUnit:
    return InColumnsUnit(number + UNIT_SIGNS[unit])


def with_shown_unit(cell: str) -> str:
    """A cell with the unit that its number format shows."""
    return cell + UNIT_SIGNS[cell.unit] if isinstance(cell, Typed) and cell.unit else cell


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a date or a tenor, and so not a name."""
    return bool(number_readings(cell)[0] or date_readings(cell)) or looks_like_tenor(cell)


@dataclass(frozen=True)
class Spelling:
    """How one file writes numbers and dates. None stands for not known."""

    decimal: DecimalMark | None
    date_order: DateOrder | None
    lone_point_is_decimal: bool
    naming: Naming = "key"

    def canonical(self, cell: str) -> str | None:
        """A number with a point and no grouping, an ISO date, None for a gap, or else the text."""
        if isinstance(cell, Typed):
            return cell
        readings, unit = number_readings(cell)
        if readings:
            return self._number(cell, readings) + UNIT_SIGNS[unit]
        if date_readings(cell):
            return parse_date(cell, self.date_order, self.naming).isoformat()
        return None if is_gap(cell) else cell

    def _number(self, cell: str, readings: dict[DecimalMark, str]) -> str:
        if self.decimal in readings:
            return readings[self.decimal]
        if self.decimal:
            option = "the key `decimal`" if self.naming == "key" else option_text(self.naming, "decimal")
            raise Invalid(
                f"{quoted(cell)} does not fit this table's decimal {self.decimal}; "
                f"write all numbers alike, and check {option} if it is set"
            )
        if len(set(readings.values())) == 1 or (self.lone_point_is_decimal and "," not in cell):
            return readings.get("point") or readings["comma"]
        point, comma = (option_text(self.naming, "decimal", mark) for mark in ("point", "comma"))
        raise Invalid(
            f"{quoted(cell)} can mean {readings['point']} or {readings['comma']}, and the file does not settle it; "
            f"set {point} for the first or {comma} for the second",
            code="ambiguous-value",
        )


def settle(
    cells: Iterable[str], decimal: DecimalMark | None, date_order: DateOrder | None, *, lone_point_is_decimal: bool
) -> Spelling:
    """The spelling that is stated, or else that of the cells which can be read in only one way.

    Where numbers show both marks, each is read by itself and 1,234 or 1.234 is refused. Where dates show both orders,
    the first holds and the others are refused, since a spreadsheet has probably turned some of them round.
    """
    marks: set[DecimalMark] = set()
    for cell in cells:
        if isinstance(cell, Typed) or not re.search(r"[-/.,]", cell):
            continue
        readings, _ = number_readings(cell)
        if len(readings) == 1:
            marks.update(readings)
        elif not readings and date_order is None:
            orders = [order for order, (_, month, _) in date_readings(cell).items() if month <= 12]
            if len(orders) == 1:
                date_order = orders[0]
    if decimal is None and len(marks) == 1:
        (decimal,) = marks
    return Spelling(decimal, date_order, lone_point_is_decimal and not marks)
