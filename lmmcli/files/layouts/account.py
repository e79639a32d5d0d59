"""The account of one table of a market: nothing in it is passed over.

A layout *takes* the columns that it reads, and *settles* each facet of their meaning, such as the unit. Closing the
account then goes over all that the table holds. Each column was taken, or only describes, or gets a warning. Each
statement, in a heading, a column of words or a title, agrees with what was settled, or gets a warning.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lmmcli.codes import Code
from lmmcli.errors import InputError, Invalid, Key, Message
from lmmcli.files.inputs import Input, ShownTable
from lmmcli.files.readers.tables import Table
from lmmcli.files.readers.text import message_at
from lmmcli.files.readers.words import Words, column_name, words_of, words_of_prose
from lmmcli.parsing.spelling import is_value
from lmmcli.parsing.values import Typed, may_be_in, number_readings, quoted
from lmmcli.wording import first_few

Cells = list[str | None]

CURVE_FORMS = ("discount_factors", "zero_rates", "forwards", "par_rates")
"""The forms of a curve. Of several in one table the first is read, since it depends on the fewest conventions."""

_REMARKS = re.compile(
    r"(^|_)(#|no|id|code|key|name|label|title|desc|description|comments?|notes?|remarks?|footnote|revision|status|"
    r"source|contributor|provider|ticker|ric|symbol|security|contract|timestamp|updated?|weekday|change|chg|chng|"
    r"high|low|open|prior|prev|previous|percentile|volume|size|target|deviation|spr_val)(_|$)|^(shifted_rate)?$|"
    r"eu000a2x2a25"
)
"""The names of columns that only describe. Their words are still held to the reading, as a title's are."""
_KINDS = re.compile(r"(^|_)(series|instrument|inst|curve|scenario|surface|time|calendar)(_|$)")
"""The names of columns that only describe if they have no numbers."""
_ADDED = re.compile(r"spr|offset|adj|convex|shift|bump|margin|basis|turn|unit_mult")
"""The names of columns whose zeros change nothing. A strike or a lag of zero does."""
_SPEAKS_OF = {
    "holds": re.compile(r"type|kind|field|measure|quote|^instrument$|^curve$|words$"),
    "unit": re.compile(r"unit|quot|basis|words$"),
    "time_unit": re.compile(r"unit|period|(tenor|term)_type|words$"),
    "compounding": re.compile(r"comp|freq|convention|basis|type|words$"),
}
"""The names of the columns whose words are obeyed, by facet. `Zero` under `Floor` says nothing of a curve's form."""
_SDMX_READ = ("unit", "unit_mult", "currency")
"""Beside OBS_VALUE, as the ECB publishes it, these are the only attributes that bear on a number."""
_ONE_OF_A_KIND = re.compile(r"(curve|scenario|surface)(_name|_id)?")
_AXIS_WORDS = re.compile(
    r"date|day|time|tenor|term|mat|maturit|expir|exp$|exercise|option|opt$|underlying|tail|length|strike|offset|x$|vs$"
)
_KEYS = {"unit": "unit", "time_unit": "time_unit", "holds": "holds", "compounding": "compounding", "vol_type": "type"}
"""The key beside `file` that settles each facet."""
_SHOWN_FACETS = ("holds", "unit", "time_unit", "vol_type", "offset", "currency", "index")
_TITLE = "title"


class Statement(NamedTuple):
    """What one heading, cell or title says, and where."""

    words: Words
    text: str
    place: str  # a column's name, or `_TITLE`
    line: int


@dataclass
class Account:
    """A table, the block at `key` that names it, and what has become of its parts so far."""

    source: Input
    key: Key
    table: Table
    roles: dict[int, str] = field(default_factory=dict)  # by column, of those accounted for
    taken: dict[int, Cells] = field(default_factory=dict)  # by column, the cells as they are understood
    headings: dict[int, Words] = field(default_factory=dict)  # by column, of those that speak of the table's numbers
    reading: dict[str, set[str] | None] = field(default_factory=dict)  # by facet; None where any value will do
    left_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.width = len(self.table.header)  # of the columns that the file itself has
        ignored = self.option("ignore") or []
        self.ignored = {column_name(str(name)) for name in (ignored if isinstance(ignored, list) else [ignored])}
        self.leave([column for column in self.free if self.table.header[column] in self.ignored], "ignored")
        if "obs_value" in self.table.header:
            kept = ("key", "time_period", "obs_value", *_SDMX_READ)
            self.leave([column for column in self.free if self.table.header[column] not in kept], "describes")
        self.allow("side")
        self.allow("date_order")
        self.allow("status", "in use")

    def option(self, name: str) -> Any:
        """Another key of the block, as it was typed."""
        return self.source.get(*map(str, self.key), name)

    def error(self, message: str, line: int | None = None, code: Code = "bad-table") -> InputError:
        """The error for a line of the table, or for its header."""
        return InputError([self._message(code, message, line)])

    def warn(self, code: Code, message: str, line: int | None = None) -> None:
        self.source.warnings.append(self._message(code, message, line))

    def _message(self, code: Code, text: str, line: int | None) -> Message:
        return message_at(code, text, self.table.path, line or self.table.header_line, self.key)

    @contextmanager
    def on_line(self, line: int | None = None) -> Iterator[None]:
        try:
            yield
        except Invalid as error:
            raise self.error(str(error), line, error.code) from None

    # Columns and rows

    @property
    def free(self) -> list[int]:
        """The columns that are not yet accounted for."""
        return [column for column in range(len(self.table.header)) if column not in self.roles]

    def heading(self, column: int) -> Words:
        return words_of(self.table.header[column])

    def peek(self, column: int) -> Cells:
        """A column's cells, without taking it."""
        return [row[column] for row in self.table.rows]

    def has_numbers(self, column: int) -> bool:
        return any(cell and number_readings(cell)[0] for cell in self.peek(column))

    def describes(self, column: int) -> bool:
        name = self.table.header[column]
        return bool(_REMARKS.search(name) or (_KINDS.search(name) and not self.has_numbers(column)))

    def take(self, column: int, role: str, heading: Words | None = None) -> Cells:
        """The cells of a column that is read. `heading` is what is left to account for of its name; by default, all."""
        if column in self.table.column_faults:
            raise InputError([self.table.column_faults[column]])
        self.roles[column] = role
        self.headings[column] = self.heading(column) if heading is None else heading
        self.taken[column] = self.peek(column)
        for cell, line in zip(self.taken[column], self.table.lines, strict=True):
            if isinstance(cell, Typed) and cell.doubt:
                self.warn("doubtful-number-format", cell.doubt, line)
                break
            if isinstance(cell, Typed) and cell.currency and not self._agrees("currency", cell.currency):
                message = f"{cell} is shown in {cell.currency}, by its number format; check it"
                self.warn("doubtful-currency", message, line)
                break
        return self.taken[column]

    def understand(self, column: int, word: str) -> None:
        """Account for a word in the heading of a column that was taken."""
        heading = self.headings[column]
        self.headings[column] = heading._replace(rest=tuple(each for each in heading.rest if each != word))

    def leave(self, columns: Iterable[int], reason: str) -> None:
        """Account for columns that are understood, and not needed."""
        self.roles |= {column: reason for column in columns if column not in self.roles}

    def keep(self, places: Sequence[int], others: str) -> None:
        """Keep these rows. `others` says what the rest are."""
        table = self.table
        if len(places) < len(table.rows):
            self.left_out.append(f"{len(table.rows) - len(places):,} of its rows, {others}")
        self.table = replace(table, rows=[table.rows[k] for k in places], lines=[table.lines[k] for k in places])

    def add(self, name: str, cells: Cells) -> int:
        """Add a column that follows from the others."""
        rows = [[*row, cell] for row, cell in zip(self.table.rows, cells, strict=True)]
        self.table = replace(self.table, header=[*self.table.header, name], rows=rows)
        return len(self.table.header) - 1

    # Statements

    @property
    def titles(self) -> dict[int, str]:
        """The titles and notes by line, unless they are ignored."""
        return {} if _TITLE in self.ignored else self.table.notes

    def by_row(self, facet: str) -> Cells:
        """What the columns of words say of each row. The caller obeys it, and says so with `allow`."""
        values: Cells = [None] * len(self.table.rows)
        for column in [column for column in self.free if self._speaks_of(facet, column) and self.is_of_words(column)]:
            said = (self._cell_words(column, cell).get(facet) if cell else None for cell in self.peek(column))
            values = [value or other for value, other in zip(values, said, strict=True)]
        return values

    def stated(self, facet: str) -> list[str]:
        """The values that headings and columns of words give a facet. Titles are only held to it, never obeyed."""
        of_headings = [value for words in self.headings.values() for name, value in words.said if name == facet]
        return list(dict.fromkeys(filter(None, [*of_headings, *self.by_row(facet)])))

    def settle(self, facet: str, given: str | None, default: str | None = None) -> str | None:
        """A facet of the whole table: as a key gives it, or else as the table states it, or else the default."""
        stated = self.stated(facet)
        value = given or (default if not stated or default in stated else stated[0])
        self.allow(facet, *filter(None, [value]))
        return value

    def allow(self, facet: str, *values: str) -> None:
        """Record that the table is read with these values of a facet; or, with none, that the facet has no bearing."""
        self.reading[facet] = (self.reading.get(facet) or set()).union(values) if values else None

    def _speaks_of(self, facet: str, column: int) -> bool:
        return facet not in _SPEAKS_OF or bool(_SPEAKS_OF[facet].search(self.table.header[column]))

    def _cell_words(self, column: int, cell: str) -> Words:
        return words_of(f"unit {cell}" if self._speaks_of("time_unit", column) else cell)  # so that M is months

    def _distinct(self, column: int) -> dict[str, int]:
        """A column's cells, each with its first line."""
        pairs = zip(reversed(self.peek(column)), reversed(self.table.lines), strict=True)
        return dict(sorted({cell: line for cell, line in pairs if cell}.items(), key=lambda pair: pair[1]))

    def is_of_words(self, column: int) -> bool:
        """Whether every cell of a column is in the vocabulary, and is no mere remark."""
        if _REMARKS.search(self.table.header[column]) and not self.table.header[column].endswith("words"):
            return False
        return not any(cell and self._cell_words(column, cell).unknown for cell in self.peek(column))

    def _statements(self) -> Iterator[Statement]:
        header = self.table.header
        for column, words in self.headings.items():
            yield Statement(words, header[column], header[column], self.table.header_line)
        for column in filter(self.is_of_words, self.free):
            for cell, line in self._distinct(column).items():
                yield Statement(self._cell_words(column, cell), cell, header[column], line)

    def _prose(self, describing: Iterable[int]) -> Iterator[Statement]:
        """The titles and notes are one text, so that they may name several curves or units."""
        if self.titles:
            said = tuple(each for text in self.titles.values() for each in words_of_prose(text).said)
            yield Statement(Words(said), "; ".join(self.titles.values()), _TITLE, min(self.titles))
        for column in describing:
            for cell, line in self._distinct(column).items():
                if re.search(r"[^\W\d]{2}|/360", cell):
                    yield Statement(words_of_prose(cell), cell, self.table.header[column], line)

    # Closing

    def _close(self) -> None:
        """Warn of all that the layout has not accounted for, and file the table for `lmm validate --show`."""
        statements = list(self._statements())
        stated = {facet for each in statements for facet, _ in each.words.said} - {"currency"}
        describing = [column for column in self.free if self._account_for(column) == "describes"]
        puzzling = [self.table.header[column] for column, role in self.roles.items() if role == "not understood"]
        for column, words in self.headings.items():
            name = self.table.header[column]
            if unknown := _unknown(words):
                self.warn(
                    "doubtful-column",
                    f"`{name}` is read as the {self.roles[column]}, though {quoted(' '.join(unknown))} is not "
                    "understood; if that is right, rename it with `columns`",
                )
        doubts: dict[tuple[str, str], tuple[Statement, str]] = {}
        for each in statements:
            for facet, value in each.words.said:
                if not self._agrees(facet, value) and each.place not in puzzling:
                    doubts.setdefault((each.place, facet), (each, value))
        for each in self._prose(describing):
            for facet in (self.reading.keys() - stated) & dict(each.words.said).keys():
                if not any(self._agrees(facet, value) for name, value in each.words.said if name == facet):
                    doubts.setdefault((each.place, facet), (each, str(each.words.get(facet))))
        for (_, facet), (each, value) in sorted(doubts.items()):
            self._warn_of(each, facet, value)
        self.source.tables.append(self._shown)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Close the account once the table is read. If that fails, what is not understood may be why, so name it."""
        try:
            yield
        except InputError:
            for column in self.free:
                name, heading = self.table.header[column], self.heading(column)
                first = next(iter(self._distinct(column)), "")
                words = self._cell_words(column, first)
                is_at_odds = any(
                    facet in self.reading and not self._agrees(facet, value) for facet, value in words.said
                )
                is_unknown = _unknown(heading) or len(heading.said) > 1 if first[:1].isdigit() else words.unknown
                if is_at_odds or (is_unknown and not is_value(name) and not self.describes(column)):
                    self.warn("unused-column", f"the column `{name}`, with {quoted(first)}, is not understood")
            raise
        self._close()

    def _account_for(self, column: int) -> str:
        """Give a role to a column that no layout took."""
        name = self.table.header[column]
        cells = self._distinct(column)
        if _ONE_OF_A_KIND.fullmatch(name) and len({cell.upper() for cell in cells}) > 1:
            first, *_, last = cells
            message = f"the column `{name}` has both {quoted(first)} and {quoted(last)}, and all rows are read as one"
            self.warn("unused-column", f"{message}; keep the rows of one, or give `ignore: [{name}]`", cells[last])
            role = "not understood"
        elif all(_ADDED.search(name) and re.fullmatch(r"0(\.0*)?(%|bp)?", cell) for cell in cells):
            role = "empty or zero"
        elif self.is_of_words(column):
            role = f"says {first_few(list(cells), 4)}"
        elif self.describes(column):
            role = "describes"
        elif self.option("column") and self.has_numbers(column) and self.heading(column).get("holds") != "spreads":
            role = "not the `column` picked"
        else:
            odd = next((cell for cell in cells if self._cell_words(column, cell).unknown), "")
            self.warn(
                "unused-column",
                f"the column `{name}` is not used, and may change what the table means: it has "
                f"{quoted(odd)}; rename it with `columns`, or give `ignore: [{name}]`",
            )
            role = "not understood"
        self.roles[column] = role
        return role

    def _agrees(self, facet: str, value: str) -> bool:
        read_as = self.reading.get(facet, set())
        return read_as is None or any(may_be_in(value, each) for each in read_as)

    def _warn_of(self, statement: Statement, facet: str, value: str) -> None:
        read_as = " or ".join(sorted(self.reading.get(facet) or ()))
        name = facet.replace("_", " ")
        where = "a title or note" if statement.place == _TITLE else f"the column `{statement.place}`"
        reading = f"the table is read with {name}: {read_as}" if read_as else f"no {name} applies to this table"
        has_key = {
            "holds": "curve" in str(self.key[0]) and value in CURVE_FORMS,
            "compounding": self._agrees("holds", "zero_rates"),
        }.get(facet, facet in _KEYS)
        remedy = f"give `{_KEYS[facet]}: {value}`" if has_key and read_as else "check the file and the market's keys"
        is_heading = statement.text == statement.place
        other_remedy = "rename it with `columns`" if is_heading else f"give `ignore: [{statement.place}]`"
        evidence = "" if is_heading else f", by {quoted(statement.text)}"
        self.warn(
            "table-says-otherwise",
            f"{where} says {name}: {value}{evidence}, but {reading}; {remedy}, or else {other_remedy}",
            statement.line,
        )

    def _shown(self) -> ShownTable:
        header = self.table.header
        columns = sorted(self.taken)
        facets = [
            *(facet for facet in _SHOWN_FACETS if facet != "holds" or self.key[-1] != "fixings"),
            *(["compounding", "day_count"] if self.reading.get("holds") == {"zero_rates"} else []),
        ]
        others: dict[str, list[str]] = {}
        for column, role in sorted(self.roles.items()):
            if column not in columns and column < self.width:
                others.setdefault(role, []).append(f"`{header[column]}`")
        accounts = {role: f"{first_few(names, 8)} ({role})" for role, names in others.items()}
        heeded = [accounts.pop(role) for role in others if role.startswith(("says", "read"))]
        return ShownTable(
            path=self.table.path,
            key=self.key,
            reading=[
                *(f"{facet}: {', '.join(sorted(values))}" for facet in facets if (values := self.reading.get(facet))),
                *heeded,
            ],
            columns=[(header[k] if k < self.width else self.roles[k], self.roles[k]) for k in columns],
            lines=self.table.lines,
            rows=list(zip(*(self.taken[column] for column in columns), strict=True)),
            left_out=[
                *accounts.values(),
                *self.left_out,
                *(f"line {line} (a title or note)" for line in self.table.notes),
            ],
        )


def _unknown(heading: Words) -> list[str]:
    """The words of a heading that are neither in the vocabulary nor the name of an axis."""
    return [word for word in heading.unknown if not _AXIS_WORDS.match(word)]
