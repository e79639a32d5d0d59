"""The deals of one file, each checked by itself so that a bad one fails alone."""

import re
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from lmmcli import limits
from lmmcli.errors import InputError, Invalid, Key, Message
from lmmcli.files.inputs import Input, ShownTable, beside
from lmmcli.files.layouts.blotter_words import deal_keys
from lmmcli.files.layouts.deal_parts import DealParts, deal_parts
from lmmcli.files.layouts.deals import DealRow, deal_rows, expected_of_deals, shown_deals
from lmmcli.files.magnitudes.deals import deal_doubts
from lmmcli.files.magnitudes.doubts import CurveLevel
from lmmcli.files.market_tables import checked_with_tables
from lmmcli.files.readers.tables import Table, TableOptions, read_records
from lmmcli.files.readers.text import FileOrData, line_name
from lmmcli.files.readers.words import column_name
from lmmcli.files.schemas.runs import DealFileHead, DealTable
from lmmcli.parsing.base import narrowed, type_of
from lmmcli.parsing.fields import word
from lmmcli.parsing.readings import Reading, Readings
from lmmcli.parsing.values import may_be_in, tidied
from lmmcli.results.risk import Solved
from lmmcli.trades.catalogue import AnyDeal
from lmmcli.trades.terms import Deal, Markets

FAILED_LOOKUP = "this is a failed lookup, so the value is missing; give it, or leave the key out"
_IN_EITHER_CURRENCY = ("payment", "fx_forward", "fx_option", "cross_currency_swap", "quanto_cap", "quanto_floor")
"""Deals that may name either of two currencies. Any other pays the domestic one, whichever it names."""


@dataclass(frozen=True, eq=False)
class BookEntry:
    """One deal, or one whole file that could not be read. It has either `deal` or `error`."""

    id: str
    type: str | None
    file: FileOrData  # that holds the deal's terms
    source: Input | None = None
    head: DealFileHead | None = None
    place: int = 0  # among its file's deals
    market: FileOrData | None = None
    market_key: Key = ("market",)  # where the market is named, or should be
    deal: Deal | None = None
    error: InputError | None = None
    tags: dict[str, str] = field(default_factory=dict)  # what describes it, such as its book
    warnings: tuple[Message, ...] = ()  # of its cells, as far as they can be judged without a market
    readings: tuple[Reading, ...] = ()
    currencies: tuple[tuple[str, str], ...] = ()  # each code or sign that it names, with its key
    shown_currencies: tuple[tuple[str, str], ...] = ()  # likewise by formats and titles, which may be mere habit
    is_ragged: bool = False  # whether its row has too many or too few cells, so that its tags may be misplaced
    loose_texts: tuple[str, ...] = ()  # of a faulty deal: its cells or values, any of which may be a tag
    solved: Solved | None = None  # where `deal` is the answer to a `solve` block

    def located(self) -> AbstractContextManager[None]:
        """Give the faults raised inside this deal's file and line."""
        assert self.source is not None
        return self.source.located("deals", self.place)

    def check_currency(self, markets: Markets) -> None:
        """Refuse a deal that names another currency than its market's."""
        with self.located():
            _currency_doubt(self.currencies, markets)
            if (foreign := self._foreign_named(markets)) and not self._needs_both(markets):
                message = f"{foreign} is this market's foreign currency; price the deal on the {foreign} market itself"
                raise Invalid(message, "currency")

    def _foreign_named(self, markets: Markets) -> str | None:
        """The foreign currency, if a deal that pays the domestic one gives that as its own."""
        foreign = markets.foreign.clock.conventions.currency if markets.foreign else None
        return foreign if (foreign, "currency") in self.currencies and self.type not in _IN_EITHER_CURRENCY else None

    def _needs_both(self, markets: Markets) -> bool:
        """Whether it observes the foreign market, as a power reverse dual does."""

        def resolves(on: Markets) -> bool:
            with suppress(Invalid):
                return self.deal is not None and self.deal.resolve(on) is not None
            return False

        return not resolves(Markets(markets.domestic)) and resolves(markets)

    def warnings_on(self, markets: Markets) -> list[Message]:
        """All its warnings, with those of numbers that are out of place on this market."""
        if self.source is None:
            return list(self.warnings)
        doubts: list[Message] = []
        if self.readings:
            levels = [CurveLevel.of(market) for market in (markets.domestic, markets.foreign) if market]
            doubts += deal_doubts(self.type or "", self.readings, levels)
        if markets.domestic.clock.conventions.currency is None and (doubt := _currency_doubt(self.currencies, markets)):
            doubts.append(doubt)
        if (foreign := self._foreign_named(markets)) and self._needs_both(markets):
            message = f"this deal pays in the domestic currency, and only observes {foreign}; name the one that it pays"
            doubts.append(Message("doubtful-currency", message, key=("currency",)))
        try:
            _currency_doubt(self.shown_currencies, markets)
        except Invalid as fault:
            message = f"by its number format or a title, {fault}, or change that"
            doubts.append(Message("doubtful-currency", message, key=fault.key))
        return [*self.warnings, *(self.source.placed(doubt, "deals", self.place) for doubt in doubts)]


def _currency_doubt(named: Iterable[tuple[str, str]], markets: Markets) -> Message | None:
    """Raise `Invalid` for a code, a pair or a sign that the market does not have. Each comes with its key.

    Where the market has no currency, nothing can be checked, and the warning returned says so.
    """
    currencies = [market.clock.conventions.currency for market in (markets.domestic, markets.foreign) if market]
    for text, key in named:
        if None in currencies:
            if key == "currency":
                message = f"{text} is not checked, since the market names no currency; give it `currency`"
                return Message("currency-not-checked", message, key=(key,))
            continue
        pair = re.fullmatch(r"([A-Z]{3})[ /-]?([A-Z]{3})", text)
        for part in pair.groups() if pair else [text]:
            if not any(may_be_in(part, str(currency)) for currency in currencies):
                in_market = " and ".join(map(str, currencies))
                raise Invalid(f"the deal is in {text}, but its market in {in_market}; give it its own `market`", key)
    return None


def entries_of_table(source: Input, table: Table, options: TableOptions, tags: Collection[str]) -> list[BookEntry]:
    """The entries of a table that stands alone, which has no settings of its own."""
    rows = _rows(source, table, tags)
    source.data = {"deals": [row.data for row in rows] or None, "date_order": options.date_order}
    return _entries(_DealReader(source=source, options=options, tags=tags, table=table), rows)


def entries_of_document(source: Input, tags: Collection[str]) -> list[BookEntry]:
    """The entries of a deal file, which lists its deals or names a table of them."""
    deals = source.get("deals")
    if isinstance(deals, dict) and source.get("deals", "file"):
        block = source.check(DealTable.model_validate, deals, "deals")
        for name in {"column", "ignore", "time_unit", "holds"} & block.keys_given().keys():
            message = "a table of deals has no use for this; see `columns` and `tags`"
            raise source.error(message, "deals", name, code="unknown-key")
        tags = [*tags, *map(column_name, block.tags or [])]
        path, options = source.table_options(deals, ("deals",))
        table = source.table(read_records(path, options.sheet), expected_of_deals(tags), options)
        return _entries(_DealReader(source=source, options=options, tags=tags, table=table), _rows(source, table, tags))

    reader = _DealReader(source=source, options=TableOptions(date_order=source.date_order), tags=tags, table=None)
    if not isinstance(deals, list):
        return _entries(reader, None)
    rows = [DealRow(deal) for deal in deals]
    for key in source.failed_lookups():
        if key[0] == "deals" and len(key) > 1 and isinstance(key[1], int):
            rows[key[1]].problems.append(source.problem(FAILED_LOOKUP, key))
        else:
            raise source.error(FAILED_LOOKUP, *key)
    return _entries(reader, rows)


def _rows(source: Input, table: Table, tags: Collection[str]) -> list[DealRow]:
    rows = deal_rows(table, tags, source.warnings)
    for place, row in enumerate(rows):
        source.origins["deals", place] = (table.path, row.line)
        row.problems = [replace(problem, key=("deals", place, *problem.key)) for problem in row.problems]
        row.warnings = [replace(warning, key=("deals", place, *warning.key)) for warning in row.warnings]
        if row.line in table.faults:
            row.problems = [table.faults[row.line]]

    def shown() -> ShownTable:
        terms = [deal_parts(row.data, tags, table.spelling).terms for row in rows]
        return shown_deals(table, tags, [row.line for row in rows], terms)

    source.tables.append(shown)
    return rows


def _entries(reader: "_DealReader", rows: list[DealRow] | None) -> list[BookEntry]:
    """A fault outside the deals fails the whole file, and is then reported with those of its deals."""
    source = reader.source
    if rows and len(rows) > limits.DEALS:
        raise source.error(f"there are more than {limits.DEALS:,} deals; split the file", "deals", code="past-limit")
    head = None
    problems: list[Message] = []
    try:
        head = checked_with_tables(source, DealFileHead.model_validate)
        if rows is None:
            problems.append(source.problem("give a list of deals, or {file: ...}", ("deals",)))
    except InputError as error:
        problems += error.problems
    entries = [reader.entry(head, place, row) for place, row in enumerate(rows or [])]
    if problems:
        for entry in entries:
            if entry.error:
                problems += entry.error.problems
        raise InputError(problems)
    return entries


@cache
def _adapter(schema: Any) -> TypeAdapter[Deal]:
    return TypeAdapter(schema)


@cache
def _adapter_of_type(type_name: str | None) -> TypeAdapter[Deal]:
    """Only the types of deal that a book has are built."""
    return _adapter(narrowed(AnyDeal, type_name))


@dataclass
class _DealReader:
    """Makes the entries of one file, and remembers the ids and markets that it has met."""

    source: Input
    options: TableOptions
    tags: Collection[str]
    table: Table | None
    _first_places: dict[str, int] = field(default_factory=dict)  # by id
    _market_paths: dict[tuple[FileOrData, str], FileOrData] = field(default_factory=dict)

    def entry(self, head: DealFileHead | None, place: int, row: DealRow) -> BookEntry:
        file = self.table.path if self.table else self.source.path
        parts = deal_parts(row.data, self.tags, self.table.spelling if self.table else None)
        deal_id = parts.text("id") or f"deal {place + 1}"
        deal = None
        readings = Readings()
        problems = list(row.problems)
        if not problems:
            try:
                deal = self._deal(place, parts, readings)
            except InputError as error:
                problems += error.problems
        first_place = self._first_places.setdefault(deal_id, place)
        if first_place != place:
            message = f"the deal {self._where(first_place)} has the id {deal_id} too; rename one"
            problems.append(self.source.problem(message, ("deals", place, "id")))
        market, market_key = self._market(head, file, place, parts.market)
        doubts = [self.source.placed(doubt, "deals", place) for doubt in parts.doubts]
        return BookEntry(
            id=deal_id,
            type=word(parts.text("type")),
            file=file,
            source=self.source,
            head=head,
            place=place,
            market=market,
            market_key=market_key,
            deal=deal,
            error=InputError(problems) if problems else None,
            tags=parts.tags,
            warnings=(*row.warnings, *doubts),
            readings=tuple(readings.within(deal)),
            currencies=tuple(parts.currencies),
            shown_currencies=tuple(row.shown_currencies),
            is_ragged=bool(self.table and row.line in self.table.ragged),
            loose_texts=tuple(map(tidied, self._texts(row, parts))) if problems else (),
        )

    def _where(self, place: int) -> str:
        if self.table:
            return f"on {line_name(*self.source.origins['deals', place])}"
        line = self.source.problem("", ("deals", place)).line
        return f"on line {line}" if line else f"at deals[{place}]"

    def _texts(self, row: DealRow, parts: DealParts) -> list[str]:
        """The cells of a row that has too many or too few, or else what a deal has under keys that are unknown."""
        if self.table and row.line in self.table.ragged:
            return self.table.ragged[row.line]
        terms = parts.terms.items() if isinstance(parts.terms, dict) else ()
        return [value for key, value in terms if isinstance(value, str) and word(key) not in deal_keys()]

    def _deal(self, place: int, parts: DealParts, readings: Readings) -> Deal:
        if parts.fault:
            raise self.source.error(str(parts.fault), "deals", place, *parts.fault.key, code=parts.fault.code)
        context: dict[str, Any] = {"date_order": self.options.date_order, "readings": readings}
        if self.options.unit:
            context["unit"] = self.options.unit
        if self.table:
            context["naming"] = self.options.naming
        adapter = _adapter_of_type(type_of(parts.terms))
        return self.source.check(adapter.validate_python, parts.terms, "deals", place, **context)

    def _market(
        self, head: DealFileHead | None, file: FileOrData, place: int, name: str | None
    ) -> tuple[FileOrData | None, Key]:
        """The deal's own market or else its file's, and the key that names it."""
        deals_key = ("deals", place, "market")
        if name:
            return self._market_path(file, name), deals_key
        if head and head.market:
            return self._market_path(self.source.path, self.source.get("market")), ("market",)
        return None, ("market",) if self.source.document else deals_key

    def _market_path(self, file: FileOrData, name: str) -> FileOrData:
        if (file, name) not in self._market_paths:
            self._market_paths[file, name] = beside(file, name)
        return self._market_paths[file, name]
