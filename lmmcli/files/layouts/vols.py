"""Tables of caplet and cap vols, and of quotes on pairs of swap rates; and what all tables of vols share."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lmmcli.errors import Key
from lmmcli.files.layouts.account import Cells
from lmmcli.files.layouts.block_table import ENDS, EXPIRIES, FIXING_DATES, PILLARS, STARTS, TIMES, BlockTable
from lmmcli.files.layouts.comparisons import compare_quotes, compare_times
from lmmcli.files.layouts.days import keep_todays
from lmmcli.files.layouts.par_quotes import frequency_words
from lmmcli.files.layouts.strikes import CAP_STRIKES, StrikeAxis, as_number, in_percent, in_strike_unit
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.words import Words, words_of
from lmmcli.market.dates import quantlib
from lmmcli.parsing.fields import word
from lmmcli.parsing.spelling import is_value
from lmmcli.parsing.values import looks_like_tenor

EXPECTED = Expected(is_key=lambda name: words_of(name).stem in TIMES, may_be_matrix=True, columns_fail_alone=True)

_OF_THE_MONEY = ("atm_strike", "atm_stk", "stk", "atm_level", "annuity")
_STRIKE_BY_ANOTHER_NAME = re.compile(r"(cap|floor|fixed|coupon)_rate|stk")
_STRIKE_WORD = re.compile(r"strike|offset|moneyness")


class Point(NamedTuple):
    """One vol, and where it stands. A cap's has its maturity as `expiry`, and the tenor "0"."""

    expiry: str | None
    tenor: str | None
    strike: str
    vol: str | None
    block: BlockTable
    line: int


class Cube:
    """Vols in order of expiry, tenor and strike. Each time keeps the first spelling that it was met in."""

    def __init__(self, block: BlockTable, points: Sequence[Point], axis: StrikeAxis) -> None:
        spellings = list(dict.fromkeys(point.strike for point in points))
        percents = dict(zip(spellings, in_percent(block, spellings, axis), strict=True))
        expiries: dict[float, str] = {}
        tenors: dict[float, str] = {}
        years: dict[str, float] = {}
        self.points: dict[tuple[str, str, float], Point] = {}
        for point in points:
            if point.expiry is None or point.tenor is None:
                raise point.block.error("this row lacks its expiry, maturity or tenor; give it", point.line)
            years |= {t: point.block.years(t, point.line) for t in (point.expiry, point.tenor) if t not in years}
            expiry = expiries.setdefault(years[point.expiry], point.expiry)
            tenor = tenors.setdefault(years[point.tenor], point.tenor)
            strike = float(percents[point.strike].removesuffix("%")) + 0.0
            if self.points.setdefault((expiry, tenor, strike), point) is not point:
                name = expiry + (f" x {tenor}" if years[tenor] else "") + (f" at {point.strike}" if strike else "")
                raise point.block.error(f"{name} is repeated; keep one", point.line)
        self.expiries = [expiries[years] for years in sorted(expiries)]
        self.tenors = [tenors[years] for years in sorted(tenors)]
        self.strikes = sorted({strike for _, _, strike in self.points})  # in percent

    def row(self, places: Sequence[tuple[str, str, float]], *key: str | int) -> Cells:
        """The vols at these places, which go to `key` in the market."""
        points = [self.points.get(place) for place in places]
        for place, point in enumerate(points):
            origin_keys: list[Key] = [key[: key.index("vols") + 2] if "vols" in key else key, key, (*key, place)]
            if point:
                for origin_key in origin_keys:
                    point.block.source.origins.setdefault(origin_key, (point.block.table.path, point.line))
        return [point.vol if point else None for point in points]


def open_vols(block: BlockTable, option: str) -> None:
    """Settle what any table of vols may state. Its type, shift and conventions are the market's."""
    keep_todays(block)
    holder = tuple(map(str, block.key[:2]))
    terms = block.conventions
    block.settle("currency", terms.currency)
    block.allow("vol_type", *filter(None, [word(block.source.get(*holder, "type"))]))
    block.allow("shift", "shifted" if re.search("[1-9]", str(block.source.get(*holder, "shift"))) else "none")
    block.allow("holds", _values_of(block))
    block.allow("paid", *filter(None, [word(block.option("paid"))]))
    block.allow("option", option)
    block.allow("period", "a year")
    block.settle("index", block.index)
    block.allow("compounding", "annual", *frequency_words(terms.fixed_frequency, terms.index_tenor))
    day_counts = filter(None, (terms.time_day_count, terms.day_count, terms.fixed_day_count))
    block.allow("day_count", *map(quantlib.day_count_name, day_counts))
    for column in block.free[1:]:
        words = block.heading(column)
        is_a_rate = words.get("holds") in ("forwards", "par_rates") or (words.stem.endswith("rate") and not words.said)
        if (is_a_rate and not words.unknown) or words.stem in _OF_THE_MONEY:
            block.leave([column], "the money, which comes from the curve")
        if _STRIKE_BY_ANOTHER_NAME.fullmatch(words.stem) and len(set(block.peek(column))) == 1 < len(block.table.rows):
            name = block.table.header[column]
            block.warn(
                "unused-column",
                f"`{name}` looks like a fixed strike, and is not read; name it strike, or give `ignore: [{name}]`",
            )


def _values_of(block: BlockTable) -> str:
    """What its table holds, where premiums may stand for vols."""
    return "prices" if word(block.option("type")) == "premium" else "vols"


def vol_columns(block: BlockTable) -> list[int]:
    """The column with a vol in each row, or a bid's and an ask's. A matrix has none, whatever its corner."""
    axis = axis_of(block)
    named = [column for column in block.quoted(_values_of(block)) or block.quoted("spreads") if column or not axis]
    return block.chosen(named + ([] if axis else block.quoted(None)))


def listed_vols(block: BlockTable, columns: list[int]) -> Cells:
    """Where each quote has a row, one that has no vol is named."""
    alike = block.quoted(block.heading(columns[0]).get("holds"), None)
    vols = block.with_units(columns[0], block.mids(columns, "vol"))
    compare_quotes(block, columns, alike, are_vols=True)
    block.leave(block.quoted("vols", "prices"), "another quote")
    empty_lines = [line for vol, line in zip(vols, block.table.lines, strict=True) if vol is None]
    if empty_lines:
        others = f", like {len(empty_lines) - 1} more" if len(empty_lines) > 1 else ""
        block.warn(
            "missing-quote",
            f"this row has no vol{others}, and is left out; give one, or delete the row",
            empty_lines[0],
        )
    return vols


def axis_of(block: BlockTable) -> list[int]:
    """A matrix's columns of vols: from the first heading that is a time or a strike, all that hold numbers."""
    header = block.table.header
    are_values = [column for column in block.free if column and is_value(as_number(header[column]))]
    later = [column for column in block.free if are_values and column >= are_values[0]]
    return [
        column
        for column in later
        if column in are_values or (block.has_numbers(column) and not block.describes(column))
    ]


def matrix_cells(block: BlockTable, axis: Sequence[int], role: str) -> Iterator[tuple[int, int, str | None]]:
    """Each row, place on the axis and vol. Bare vols take a unit that the corner states."""
    unit = next((unit for words in block.headings.values() if (unit := words.get("unit"))), None)
    block.warn_of_failed_lookups(axis)
    for place, column in enumerate(axis):
        cells = block.take(column, f"{role} {block.table.header[column]}", Words())
        yield from ((row, place, vol) for row, vol in enumerate(block.with_units(column, cells, unit)))


def take_corner(block: BlockTable, column: int, role: str) -> tuple[Cells, list[Words], str | None]:
    """A matrix's first column; what its name says of the rows and of the header; and the unit that it gives strikes."""
    parts = re.split(r"\\|\||(?<!bp)(?<!act)/|_x_|_vs\.?_", block.table.header[column])
    of_strikes = [words_of(part) for part in parts if _STRIKE_WORD.search(part)]
    words = words_of("/".join(part for part in parts if not _STRIKE_WORD.search(part)))
    cells = block.take(column, role, Words(words.said) if block.option("rows") else words)
    halves = [words_of(parts[0]), words_of(parts[-1])]
    return cells, halves, next((words.get("unit") for words in of_strikes), None)


def caplets(block: BlockTable) -> dict[str, Any]:
    open_vols(block, "caplets")
    return _by_time(block, (*STARTS, *EXPIRIES, *FIXING_DATES, *PILLARS), ENDS, "each caplet's start")


def _by_time(block: BlockTable, stems: Sequence[str], doubtful: Sequence[str], meaning: str) -> dict[str, Any]:
    """A time and a vol in each row. Of two columns, either may have any name."""
    columns = vol_columns(block)
    pair = [column for column in block.free if not block.is_of_words(column) and not block.describes(column)]
    if len(block.table.header) == 2:
        pair = block.free
    if not columns and len(pair) == 2:
        columns = [pair[block.stem(pair[1]) not in TIMES]]
    if not columns:
        raise block.error("give two columns, the dates and then the vols; or pick the vols with `column`")
    others = [column for column in pair if column not in columns]
    if len(others) == 1 and block.find_times(*TIMES) is None:
        unit = block.heading(others[0]).get("time_unit")
        times = block.taken[others[0]] = block.in_time_units(block.take(others[0], "time"), unit)
    else:
        times = block.pillars(stems, doubtful, meaning)
    vols = listed_vols(block, columns)
    compare_times(block, times, [block.key[-1] == "caps"] * len(times))
    return block.by_pillar("vols", times, vols)


def caps(block: BlockTable) -> dict[str, Any]:
    open_vols(block, "caps")
    maturities = ((*PILLARS, *ENDS, *EXPIRIES), (*STARTS, *FIXING_DATES), "each cap's maturity")
    columns = vol_columns(block)
    strikes = block.find("strike")
    axis = [] if columns else axis_of(block)
    if strikes is not None and all((cell or "").lower() == "atm" for cell in block.peek(strikes)):
        block.leave([strikes], "at the money")
        strikes = None
    if [block.table.header[column] for column in axis] == ["atm"] or not (axis or (columns and strikes is not None)):
        return _by_time(block, *maturities)
    if strikes is not None and columns:
        labels = block.take(strikes, "strike", Words())
        labels = [in_strike_unit(cell, block.heading(strikes).get("unit")) for cell in labels]
        times = block.pillars(*maturities)
        rows = list(zip(times, labels, listed_vols(block, columns), block.table.lines, strict=True))
        compare_times(block, times, [True] * len(times))
    else:
        rows = list(_cap_matrix(block, axis))
    points = []
    for maturity, strike, vol, line in rows:
        if strike is None or strike.lower().startswith("atm"):
            message = "vols at the money cannot be mixed with strikes; give `column: atm`, or `ignore: [atm]`"
            raise block.error(message if strike else "this row has no strike; give one", None if axis else line)
        points.append(Point(maturity, "0", strike, vol, block, line))
    cube = Cube(block, points, CAP_STRIKES)
    block.came_from(block.table.header_line, "vols")
    vols = {
        maturity: cube.row([(maturity, "0", strike) for strike in cube.strikes], *block.key, "vols", maturity)
        for maturity in cube.expiries
    }
    return {"strikes": [f"{strike:.12g}%" for strike in cube.strikes], "vols": vols}


def _cap_matrix(block: BlockTable, axis: list[int]) -> Iterator[tuple[str | None, str | None, str | None, int]]:
    """Each maturity, strike, vol and line, whichever way round the matrix is."""
    headings: Cells = [block.table.header[column] for column in axis]
    column = next(iter(labels_before(block, axis)), 0)
    is_turned = all(looks_like_tenor(str(heading)) for heading in headings)
    is_turned = is_turned or bool(re.match(r"strike.*[\\/]", block.table.header[column]) and block.has_numbers(column))
    labels, halves, strike_unit = take_corner(block, column, "strike" if is_turned else "maturity")
    times, strikes = (headings, labels) if is_turned else (labels, headings)
    times = block.in_time_units(times, halves[0].get("time_unit") or halves[1].get("time_unit"), by_row=not is_turned)
    strikes = [strike if strike == "atm" else in_strike_unit(strike, strike_unit) for strike in strikes]
    block.taken[column] = strikes if is_turned else times
    for row, place, vol in matrix_cells(block, axis, "maturity" if is_turned else "strike"):
        yield times[place if is_turned else row], strikes[row if is_turned else place], vol, block.table.lines[row]


def labels_before(block: BlockTable, axis: Sequence[int]) -> list[int]:
    """The columns on the left of a matrix that give its rows their times or strikes."""
    columns = [column for column in block.free if column < axis[0] and block.table.header[column] != "#"]
    labels = [
        column for column in columns if any(re.match(r"[-+.\d]|atm", (c or "").lower()) for c in block.peek(column))
    ]
    return [column for column in labels if not block.describes(column) or column == labels[-1] == labels[0]]


def cms_spreads(block: BlockTable) -> dict[str, Any]:
    open_vols(block, "spread options")
    block.allow("holds", "spreads")
    block.allow("option", "caps", "caplets")
    return _by_swap_pair(block, "vols")


def swap_rate_correlations(block: BlockTable) -> dict[str, Any]:
    keep_todays(block)
    block.settle("currency", block.conventions.currency)
    block.allow("holds")
    return _by_swap_pair(block, "values")


def _by_swap_pair(block: BlockTable, name: str) -> dict[str, Any]:
    """A row for each expiry, and a column for each pair of tenors."""
    block.came_from(block.table.header_line, "pairs")
    first, *axis = [
        column for column in block.free if not column or not block.is_of_words(column) or not any(block.peek(column))
    ]
    expiries = block.times(first, "expiry")
    rows: list[Cells] = [[None] * len(axis) for _ in expiries]
    for row, place, value in matrix_cells(block, axis, "pair"):
        rows[row][place] = value
    return {"pairs": [block.table.header[column] for column in axis], **block.by_pillar(name, expiries, rows)}
