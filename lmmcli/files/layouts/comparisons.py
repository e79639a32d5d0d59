"""The columns beside a quote, held to it. Each may show a slip that the quote alone would hide."""

import math
from collections.abc import Sequence
from statistics import median, median_low

import numpy as np

from lmmcli.files.layouts.block_table import STARTS, TENORS, TIMES, BlockTable
from lmmcli.files.readers.text import line_name
from lmmcli.parsing.fields import PER_UNIT
from lmmcli.parsing.spelling import is_value
from lmmcli.parsing.values import date_readings, looks_like_tenor, number_readings, split_unit
from lmmcli.wording import first_few

_WIDE_RATE = 5e-4
_WIDE_VOL = 0.05
"""A quote is never wide below these: as a rate, and as a share of the vol."""
_APART = frozenset({"final", "atm"})
"""Words that make another quote: a final one has a spread added."""
_TIMES_THE_USUAL = 8
_RATES_APART = 1e-3
"""The gap between two forms of a curve may differ by this much at one pillar from the gap at the others."""


def compare_quotes(block: BlockTable, used: Sequence[int], others: Sequence[int], *, are_vols: bool) -> None:
    """Warn of a crossed or wide bid and ask, and of other columns of the same quote that lie far from the one used."""
    header = block.table.header
    heading = block.heading(used[0])
    alike = [
        column
        for column in others
        if column not in used
        and (block.heading(column).get("side") or block.heading(column).get("holds"))
        and _APART.intersection(heading.rest) == _APART.intersection(block.heading(column).rest)
        and {each for each in block.heading(column).said if each[0] not in ("side", "holds", "unit")} <= {*heading.said}
    ]
    block.leave(others, "another quote")
    if block.option("column"):
        return
    unit = heading.get("unit") or min(block.reading.get("unit") or ["decimal"], key=["percent", "bp", "decimal"].index)
    numbers = {column: _numbers(block, column, unit) for column in (*used, *alike)}
    quotes = np.mean([numbers[column] for column in used], axis=0)
    least = _WIDE_VOL * np.abs(quotes) if are_vols else np.full(len(quotes), _WIDE_RATE)
    sides = {block.heading(column).get("side"): numbers[column] for column in (*alike, *used)}
    widths = sides["ask"] - sides["bid"] if "bid" in sides and "ask" in sides else np.full(len(quotes), np.nan)
    usual = median_low(np.abs(widths[np.isfinite(widths)]).tolist() or [0.0])
    is_wide = widths > np.minimum(np.maximum(_TIMES_THE_USUAL * usual, least), 10 * least)
    _warn(block, widths < 0, "the bid is above the ask")
    _warn(block, is_wide, "the bid and the ask are far apart")
    for column in alike:
        is_side = block.heading(column).get("side") in ("bid", "ask")
        room = np.nan_to_num(np.abs(widths)) + least * (0.2 if is_side and np.isfinite(widths).any() else 3)
        _warn(block, np.abs(numbers[column] - quotes) > room, f"`{header[column]}` disagrees with `{header[used[0]]}`")


def compare_forms(block: BlockTable, pillars: Sequence[str | None], forms: dict[str, int]) -> None:
    """Hold a curve's discount factors, zero rates and par rates to each other, from a year on.

    Conventions and a second curve part them by some basis points, and smoothly, so only a larger gap counts.
    """
    times = _years(block, pillars)
    zeros = {}
    for form, column in forms.items():
        numbers = _numbers(block, column, block.heading(column).get("unit") or block.unit or "decimal")
        with np.errstate(all="ignore"):
            if form == "discount_factors":
                zeros[form] = -np.log(_numbers(block, column, "decimal")) / times
            else:
                zeros[form] = numbers / 100 if np.any(np.abs(numbers) > 0.2) else numbers
    base_form = "discount_factors" if "discount_factors" in zeros else "zero_rates"
    is_known = np.isfinite(zeros.get(base_form, times * np.nan)) & (times > 0)
    if not is_known.any() or np.any(np.diff(times[is_known]) <= 0):
        return
    base = zeros.pop(base_form)
    for form, rates in zeros.items():
        implied = _par_rates(times, times[is_known], base[is_known]) if form == "par_rates" else base
        gaps = np.where(times >= 0.99, rates - implied, np.nan)
        if np.isfinite(gaps).any():
            usual = median(gaps[np.isfinite(gaps)])
            is_far = np.abs(gaps) > 2.5 * _RATES_APART + 0.05 * np.abs(base) + base**2
            names = [block.table.header[forms[each]] for each in (form, base_form)]
            _warn(block, is_far | (np.abs(gaps - usual) > _RATES_APART), "`{}` disagrees with `{}`".format(*names))


def compare_times(block: BlockTable, used: Sequence[str | None], is_from_spot: Sequence[bool]) -> None:
    """Account for the other columns of times.

    Beside a quote that runs from spot, a start must be spot, and an end must be the quote's. A swaption's swap must
    start as it expires. One tenor for all rows must be the index's: any other is left to get a warning.
    """
    times = _years(block, used)
    first_start = 0.5 if block.key[-1] == "caps" else 0.0  # a cap from spot leaves out its first caplet
    for column in [column for column in block.free if block.stem(column) in TIMES]:
        cells = block.peek(column)
        stem = block.stem(column)
        if stem in TENORS and len(set(cells)) == 1 < len(cells) and looks_like_tenor(cells[0] or ""):
            if _is_the_index_tenor(block, str(cells[0])):
                block.leave([column], "the index's tenor")
            continue
        if column not in block.table.column_faults:
            others = _years(block, [cell if cell and not number_readings(cell)[0] else None for cell in cells])
            starts_a_swap = stem in STARTS and "swaptions" in block.key
            gaps = np.abs(others) - first_start if stem in STARTS and not starts_a_swap else np.abs(others - times)
            is_known = np.array(is_from_spot) | starts_a_swap
            is_apart = (gaps > 0.06 + 0.002 * np.nan_to_num(times)) & (np.abs(others) > 0.06) & is_known
            if not stem.startswith(("pay", "fixing", "reset")):
                _warn(block, is_apart, f"`{block.table.header[column]}` disagrees with the dates that are read")
        if any(cell and is_value(cell) for cell in cells):
            block.leave([column], "another time")


def _is_the_index_tenor(block: BlockTable, tenor: str) -> bool:
    terms = block.conventions
    own = str(terms.index_tenor or block.source.get("grid", "tenor") or tenor)
    is_overnight = terms.rate == "overnight" and block.years(tenor) < 0.01
    return is_overnight or (
        (block.key[-1] != "fixings" or terms.rate != "overnight") and block.years(tenor) == block.years(own)
    )


def _par_rates(times: np.ndarray, pillars: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """The par rates of annual swaps: (1 - P(T)) / sum of accrual P(t)."""
    rates = np.full(len(times), np.nan)
    for place in np.flatnonzero((times >= 0.99) & (times <= pillars[-1]) & (pillars[0] < 2.1)):
        pays = times[place] - np.arange(math.ceil(times[place] - 0.05))[::-1]
        discounts = np.exp(-np.interp(pays, pillars, zeros) * pays)
        rates[place] = (1 - discounts[-1]) / (np.diff(pays, prepend=0.0) @ discounts)
    return rates


def _years(block: BlockTable, cells: Sequence[str | None]) -> np.ndarray:
    def is_time(cell: str) -> bool:
        return bool(block.today) if date_readings(cell) else looks_like_tenor(cell) or bool(number_readings(cell)[0])

    lines = block.table.lines
    return np.array(
        [block.years(c, line) if c and is_time(c) else np.nan for c, line in zip(cells, lines, strict=True)]
    )


def _numbers(block: BlockTable, column: int, unit: str) -> np.ndarray:
    """A column's cells as decimals, with NaN for a cell that is no number."""
    numbers = np.full(len(block.table.rows), np.nan)
    for place, cell in enumerate(block.peek(column) if column not in block.table.column_faults else ()):
        if cell and number_readings(cell)[0]:
            with block.on_line(block.table.lines[place]):
                number, written = split_unit(cell)
            numbers[place] = number / PER_UNIT[written or block.heading(column).get("unit") or unit]
    return numbers


def _warn(block: BlockTable, is_odd: np.ndarray, fault: str) -> None:
    """One warning names all the rows, by their first cells and lines."""
    places = np.flatnonzero(is_odd)
    if len(places):
        labels = [cells for column, cells in sorted(block.taken.items()) if block.stem(column) in TIMES]
        lines = [line_name(block.table.path, block.table.lines[k]) for k in places]
        names = [
            " ".join([*filter(None, (cells[k] for cells in labels)), f"({line})"])
            for k, line in zip(places, lines, strict=True)
        ]
        block.warn(
            "quotes-disagree", f"{fault} at {first_few(names, 5)}; check those cells", block.table.lines[places[0]]
        )
