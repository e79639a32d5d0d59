"""The strikes of caps and the offsets of smiles, as tables write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lmmcli.files.layouts.block_table import BlockTable
from lmmcli.parsing.fields import PER_UNIT
from lmmcli.parsing.spelling import in_unit
from lmmcli.parsing.values import number_readings, split_unit

_AT_THE_MONEY = re.compile(r"atmf?(?:[ _]*([+-]?)[ _]*(\d.*))?")
_LABEL = re.compile(r"(?:(?:strike|offset|spread|shift|moneyness|k)[ :=_]*)*(.*?)(?: (?:normal |black )?vols?)?")


@dataclass(frozen=True)
class StrikeAxis:
    """Bare strikes are in `usual_unit` if the largest of them is from `low` to `high`."""

    key: str
    usual_unit: str
    low: float
    high: float


CAP_STRIKES = StrikeAxis("strikes", "percent", low=1.0, high=24.0)
SMILE_OFFSETS = StrikeAxis("offsets", "bp", low=10.0, high=2000.0)


def as_number(text: str) -> str:
    """ATM is 0, and ATM-50bp is -50bp. In a column's name, `ATM - 50` has become atm_50."""
    match = _AT_THE_MONEY.fullmatch(text.strip().lower().replace("\u2212", "-"))
    if not match:
        return text
    sign, size = match.groups()
    if not size:
        return "0"
    if not sign:  # a minus that was lost, or a plus that was left out
        return text
    return sign + size.replace("_pct", "%").replace("_", "")


def offset_in_label(label: str) -> str | None:
    """The offset that a sheet's name or a title gives, such as `Strike offset: -50bp` or `ATM+100`."""
    match = _LABEL.fullmatch(label.strip().lower())
    offset = as_number(match[1]) if match else ""
    return offset if number_readings(offset)[0] else None


def in_percent(block: BlockTable, texts: Sequence[str], axis: StrikeAxis) -> list[str]:
    block.came_from(block.table.header_line, axis.key)
    with block.on_line():
        strikes = [split_unit(as_number(text)) for text in texts]
    largest_bare = max((abs(number) for number, unit in strikes if not unit), default=0.0)
    bare_unit = block.strike_unit
    if not bare_unit and axis.low <= largest_bare <= axis.high:
        bare_unit = axis.usual_unit
    elif not bare_unit and largest_bare < 0.2:
        bare_unit = "decimal"
    if bare_unit not in PER_UNIT:
        message = "the strikes could be in percent or bp; give `strike_unit: percent|bp|decimal` beside `file`"
        raise block.error(message, code="ambiguous-value")
    return [f"{100 * number / PER_UNIT[unit or bare_unit]:.12g}%" for number, unit in strikes]


def in_strike_unit(cell: str | None, unit: str | None) -> str | None:
    """A bare strike takes the unit of a heading such as `Offset (bp)`."""
    readings, own_unit = number_readings(cell or "")
    return in_unit(cell, unit) if cell and readings and unit and not own_unit else cell
