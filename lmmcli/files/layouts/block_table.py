"""The ways of taking times and quotes from the table that one block of a market file names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

from lmmcli.errors import Invalid
from lmmcli.files.layouts.account import Account, Cells
from lmmcli.files.magnitudes.doubts import look_like_months
from lmmcli.files.readers.words import Words, column_name, peeled, words_of
from lmmcli.files.schemas.curves import ConventionsBlock
from lmmcli.market.dates.conventions import PRESETS, Conventions, same_index
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.fields import Faults, validated, word
from lmmcli.parsing.spelling import InColumnsUnit, in_unit, is_value
from lmmcli.parsing.values import is_failed_lookup, parse_date, parse_when, quoted, split_unit

EXPIRIES = ("expiry", "option_expiry", "option_tenor", "option_term", "option", "expiration", "expiry_date", "exp")
STARTS = ("start", "start_date", "accrual_start", "effective_date", "effective", "from")
FIXING_DATES = ("fixing_date", "reset_date", "reset")
ENDS = ("end_date", "end", "accrual_end", "payment_date", "pay_date", "to")
TENORS = ("tenor", "term", "period", "maturity")
PILLARS = ("date", "time", "tenor", "maturity", "pillar", "term", "maturity_date", "pillar_date", "dates", "period")
TIMES = (*PILLARS, *EXPIRIES, *STARTS, *FIXING_DATES, *ENDS)
"""The names of columns of times. In each, the first is preferred. A column that is named Years or Days is a `time`."""

_UNNAMED_QUOTES = {"rate", "rates", "yield", "quote", "value", "level", "fixing"}
_LARGEST_DECIMAL_RATE = 0.2
_LARGEST_RATE_IN_PERCENT = 30.0
_PER_YEAR = {"months": 12, "weeks": 365 / 7, "days": 365}


@dataclass
class BlockTable(Account):
    """An account of a table, with the units that its block gives."""

    unit: str | None = None
    strike_unit: str | None = None

    @cached_property
    def today(self) -> date | None:
        """The valuation date. A fault in it, as in the conventions, is reported when the market is checked."""
        with suppress(Invalid):
            return parse_date(str(self.source.get("valuation_date")), self.source.date_order)
        return None

    @cached_property
    def conventions(self) -> Conventions:
        """The conventions of the market's index, or of the other index that the block is under."""
        holder = tuple(map(str, self.key[:2])) if self.key[0] == "index_curves" else ()
        index = holder[1] if holder else self.source.get("index")
        presets = (preset for name, preset in PRESETS.items() if same_index(name, str(index)))
        terms = next(presets, Conventions(name=index if isinstance(index, str) else None))
        with suppress(Invalid, Faults):
            block = validated(ConventionsBlock.model_validate, self.source.get(*holder, "conventions") or {})
            terms = block.over(terms, dated=True)
        return replace(terms, currency=str(self.source.get("currency") or "").upper() or terms.currency)

    @property
    def index(self) -> str | None:
        """The index that the table should be of, in the vocabulary's words. A discount curve may be of any."""
        return None if self.key[0] == "discount_curve" else words_of(self.conventions.name or "").get("index")

    def came_from(self, line: int, *key: str | int) -> None:
        """Remember the line of a key of the block, for the faults that are found later."""
        self.source.origins[(*self.key, *key)] = (self.table.path, line)

    def stem(self, column: int) -> str:
        """A column's name without what it states."""
        words = self.heading(column)
        return words.stem or ("time" if words.get("time_unit") else "")

    def find(self, *stems: str) -> int | None:
        """The free column with the earliest of these names."""
        columns = [column for column in self.free if self.stem(column) in stems]
        return min(columns, key=lambda column: stems.index(self.stem(column)), default=None)

    def named(self, column: int, role: str) -> Cells:
        """Take a column that was found by its name, which leaves only that name's statements to account for."""
        return self.take(column, role, Words(self.heading(column).said))

    def picked(self) -> int | None:
        """The column that the key `column` names, with or without its unit."""
        picked = self.option("column")
        if picked is None:
            return None
        header = self.table.header
        for names in (header, [peeled(name, "unit")[0] for name in header]):
            for spelt in (column_name(picked), picked.strip().lower()):
                if spelt in names:
                    return names.index(spelt)
        raise self.error(f"there is no column {quoted(picked)}; set `column` to one of {', '.join(header)}")

    # Times

    def find_times(self, *stems: str) -> int | None:
        """The column that `find` would give of those with times in them, since a `Time` may be that of the day."""
        columns = [column for column in self.free if self.stem(column) in stems]
        timed = [column for column in columns if any(cell and is_value(cell) for cell in self.peek(column))]
        return min(timed, key=lambda column: stems.index(self.stem(column)), default=None)

    def pillars(self, stems: Sequence[str], doubtful: Sequence[str], meaning: str) -> Cells:
        """The times that the values are keyed by. A column of the `doubtful` names serves where there is no other."""
        column = self.find_times(*stems, *doubtful)
        if column is None:
            raise self.error(
                "no column gives the dates; name one date, time, tenor or maturity, or give `columns: {date: NAME}`"
            )
        if self.stem(column) not in stems:
            name = self.table.header[column]
            self.warn(
                "doubtful-column", f"`{name}` is read as {meaning}; if that is right, give `columns: {{date: {name}}}`"
            )
        times = self.times(column, meaning.rpartition(" ")[2])
        if self.heading(column).get("time_unit") == "days" and self.stem(column) == "time":
            # A column of `Days` counts from today, as one of `Years` does. A tenor counts from spot.
            times[:] = [self._date_after(cell) for cell in times]
        return times

    def _date_after(self, cell: str | None) -> str | None:
        days = re.fullmatch(r"(\d{1,5})D", cell or "")
        return str(self.today + timedelta(int(days[1]))) if self.today and days else cell

    def times(self, column: int, role: str) -> Cells:
        """Take a column of times that was found by its name."""
        cells = self.named(column, role)
        self.taken[column] = self.in_time_units(cells, self.heading(column).get("time_unit"))
        return self.taken[column]

    def in_time_units(self, cells: Sequence[str | None], unit: str | None, *, by_row: bool = True) -> Cells:
        """Bare times in the unit of their heading, of their row, or of the key `time_unit`; or else in years."""
        of_rows = self.by_row("time_unit") if by_row else [None] * len(cells)
        units = [unit or of_row or word(self.option("time_unit")) for of_row in of_rows]
        times = list(cells)
        years = []
        for place, (cell, its_unit) in enumerate(zip(cells, units, strict=True)):
            is_bare = cell is not None and re.fullmatch(r"\d{1,5}(\.\d*)?", cell) is not None
            if is_bare or its_unit:
                self.allow("time_unit", its_unit or "years")
            if cell and is_bare and its_unit in _PER_YEAR:
                count = float(cell)
                times[place] = repr(count / _PER_YEAR[its_unit]) if count % 1 else f"{count:g}{its_unit[0].upper()}"
            elif cell and cell.isdigit() and of_rows[place]:
                times[place] = f"{cell}Y"
            elif cell and is_bare and not its_unit:
                years.append(float(cell))
        if look_like_months(years):
            listed = ", ".join(f"{count:g}" for count in sorted(set(years))[-4:])
            self.warn(
                "doubtful-years",
                f"the times up to {listed} are read as years; give `time_unit: months`, `days` or `years`",
            )
        return times

    def years(self, text: str, line: int | None = None) -> float:
        """About how far off a time is. It puts times in order, and is the same for 12M and 1Y."""
        with self.on_line(line):
            when = parse_when(text)
        if isinstance(when, date):
            return (when - (self.today or date.min)).days / 365.25
        return when.years if isinstance(when, Tenor) else when

    # Quotes

    def quoted(self, *holds: str | None) -> list[int]:
        """The free columns of numbers that are named as holding one of these. None is for a name such as `Mid`."""
        columns = []
        for column in self.free:
            words = self.heading(column)
            is_quote = words.get("holds") or words.get("side") or words.get("index") or _UNNAMED_QUOTES & {*words.rest}
            is_filled = self.has_numbers(column) or not any(self.peek(column))
            if is_quote and not words.unknown and words.get("holds") in holds and is_filled:
                columns.append(column)
        return columns

    def chosen(self, columns: Sequence[int]) -> list[int]:
        """The column that is picked, or else the best of these."""
        picked = self.picked()
        return self.best(columns) if picked is None else [picked]

    def best(self, columns: Sequence[int]) -> list[int]:
        """The best of these columns: the plain quote, or else the mid, the bid and the ask, or the last."""

        def rank(column: int) -> tuple[int, ...]:
            words = self.heading(column)
            is_anothers = any(facet in self.reading and not self._agrees(facet, value) for facet, value in words.said)
            order = {None: 0, "mid": 1, "bid": 2, "ask": 2, "last": 3}[words.get("side")]
            if not order and words.stem != "rate" and not words.get("holds") and not words.get("index"):
                order = 4  # such as `Value`
            is_preferred = words.stem == "rate" if not order else re.search("final|last", self.table.header[column])
            return is_anothers, not self.has_numbers(column), order, not is_preferred, len(words.rest)

        ranked = sorted(columns, key=rank)
        sides = {self.heading(column).get("side"): column for column in reversed(ranked)}
        for column in ranked:
            if self.heading(column).get("side") not in ("bid", "ask"):
                return [column]
            if "bid" in sides and "ask" in sides:
                return [sides["bid"], sides["ask"]]
        return []

    def mids(self, columns: Sequence[int], role: str) -> Cells:
        """Take one column, or the mids of a bid's and an ask's. A quote with one side is a gap."""
        if len(columns) == 1:
            return list(self.named(columns[0], role) if self.option("column") else self.take(columns[0], role))
        if self.heading(columns[0]).get("unit") != self.heading(columns[1]).get("unit"):
            raise self.error("the bid and the ask have different units; write them alike")
        bids = self.take(columns[0], role)
        asks = self.take(columns[1], role)
        self.roles[columns[1]] = f"read with `{self.table.header[columns[0]]}`, for their mid"
        del self.taken[columns[1]]
        mids: Cells = []
        for bid, ask, line in zip(bids, asks, self.table.lines, strict=True):
            with self.on_line(line):
                mids.append(_mid(bid, ask) if bid and ask else None)
        return mids

    def with_units(self, column: int, cells: Cells, usual_unit: str | None = None) -> Cells:
        """Each bare number with the unit of its heading or its row; or with `usual_unit`, if none is given at all."""
        own_unit = self.headings[column].get("unit")
        if own_unit and self.unit not in (None, own_unit):
            name = self.table.header[column]
            raise self.error(f"the column {name} is in {own_unit}, but `unit` says {self.unit}; leave `unit` out")
        if own_unit:
            self.allow("unit", own_unit)
        numbers = list(cells)
        shown = list(cells)
        for place, (cell, of_row) in enumerate(zip(cells, self.by_row("unit"), strict=True)):
            if cell is None:
                continue
            with self.on_line(self.table.lines[place]):
                written = split_unit(cell)[1]
            unit = written or own_unit or self.unit or of_row or usual_unit
            self.allow("unit", unit or "decimal")
            if unit and not written:
                shown[place] = in_unit(cell, unit)
                numbers[place] = shown[place] if own_unit or not self.unit else cell  # `unit` is the schema's to apply
        self.taken[column] = shown
        return numbers

    def rates(self, column: int, cells: Cells, *, from_a_screen: bool = False) -> Cells:
        """Bare rates are decimals. Where they are too large for that, a screen's are in percent, and others refused."""
        units_before = self.reading.get("unit") or set()
        rates = self.with_units(column, cells)
        too_large = {
            line: cell
            for cell, line in zip(rates, self.table.lines, strict=True)
            if cell and not self.unit and not isinstance(cell, InColumnsUnit) and split_unit(cell)[1] is None
            if abs(float(cell)) > _LARGEST_DECIMAL_RATE
        }
        if not too_large:
            return rates
        if from_a_screen and all(abs(float(cell)) <= _LARGEST_RATE_IN_PERCENT for cell in too_large.values()):
            self.reading["unit"] = units_before
            return self.with_units(column, cells, "percent")
        line, cell = next(iter(too_large.items()))
        remedy = "give `unit: percent` or `unit: decimal` beside `file`"
        raise self.error(f"{cell} could be percent or a decimal; {remedy}", line, code="ambiguous-value")

    def warn_of_failed_lookups(self, columns: Sequence[int]) -> None:
        lines = set(self.table.lines)
        failed = [
            (line, column, text)
            for (line, column), text in self.table.gap_texts.items()
            if column in columns and line in lines and is_failed_lookup(text)
        ]
        if failed:
            line, column, text = failed[0]
            others = f", like {len(failed) - 1} more" if len(failed) > 1 else ""
            message = f"{quoted(text)} under {self.table.header[column]} is a failed lookup{others}, and is left out"
            self.warn("failed-lookup", f"{message}; give its value, or empty the cell", line)

    def by_pillar(self, name: str, pillars: Cells, values: Sequence[Any]) -> dict[str, Any]:
        """The key `name`, as a mapping from each row's pillar to its value."""
        mapping: dict[str, Any] = {}
        self.came_from(self.table.header_line, name)
        for pillar, value, line in zip(pillars, values, self.table.lines, strict=True):
            if pillar is None:
                raise self.error("this row has no date; give one, or remove it", line)
            if pillar in mapping:
                raise self.error(f"{pillar} is repeated; keep one row", line)
            mapping[pillar] = value
            self.came_from(line, name, pillar)
        return {name: mapping}


def _mid(bid: str, ask: str) -> str:
    """The mid is found in decimal arithmetic, so that it reads as a person would write it."""
    bid_number, unit = split_unit(bid)
    ask_number, ask_unit = split_unit(ask)
    if unit != ask_unit:
        raise Invalid(f"the bid {quoted(bid)} and the ask {quoted(ask)} have different units; write them alike")
    mid = f"{(Decimal(repr(bid_number)) + Decimal(repr(ask_number))) / 2:f}"
    return str(in_unit(mid, unit)) if unit else mid
