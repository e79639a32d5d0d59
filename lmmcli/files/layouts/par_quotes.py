"""A curve's table of par quotes: deposits, FRAs, futures, swaps and basis swaps."""

import re
from contextlib import suppress
from itertools import pairwise

from lmmcli.errors import Invalid
from lmmcli.files.layouts.account import Cells
from lmmcli.files.layouts.block_table import STARTS, TENORS, BlockTable
from lmmcli.files.layouts.blotter_words import frequency_for
from lmmcli.files.layouts.comparisons import compare_quotes, compare_times
from lmmcli.files.readers.words import Words, words_of
from lmmcli.files.schemas.curves import CurveQuote
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import DatedClock
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.fields import word
from lmmcli.parsing.values import date_readings, looks_like_tenor, number_readings, parse_date, quoted, split_unit

_INSTRUMENT_COLUMNS = ("instrument", "type", "instrument_type", "inst_type", "rate_type")
_ENDS_OF_QUOTES = ("end", "end_date", "accrual_end", "to", "maturity_date", "maturity")
_FREQUENCY_COLUMN = re.compile(r"(fixed_)?(leg_)?(pay_|payment_|coupon_)?freq(uency)?")
_DAY_COUNT_COLUMN = re.compile(r"(fixed_)?(leg_)?(day_?count(_convention|_basis)?|dcc|basis)")
_INSTRUMENTS = {
    **dict.fromkeys(("cash", "cash_rates", "depo", "deposits", "mm", "money_market"), "deposit"),
    **dict.fromkeys(("irs", "swaps", "swap_rate", "swap_rates"), "swap"),
    **dict.fromkeys(("fut", "futures", "contiguous_futures", "serial_futures"), "future"),
    **dict.fromkeys(("fras", "serial_fras"), "fra"),
    **dict.fromkeys(("basis", "basis_swaps", "tenor_basis"), "basis_swap"),
    "ois_swap": "ois",
}
_FREQUENCIES = {12: "annual", 6: "semiannual", 3: "quarterly", 1: "monthly"}
_PAID_ONCE = ("0", "z", "t", "zero", "once", "term", "at_maturity", "maturity", "bullet", "simple")
_FRA = re.compile(r"(\d+)m? ?x ?(\d+)m?", re.IGNORECASE)
_LOWEST_FUTURES_PRICE = 50


def frequency_words(*tenors: Tenor | None) -> list[str]:
    return [_FREQUENCIES.get(tenor.months, str(tenor)) for tenor in tenors if tenor]


def par_quotes(block: BlockTable, form: str) -> list[dict[str, str]]:
    """Each key's cells are gathered by column, and then dealt out to the rows."""
    alike = block.quoted("par_rates", None)
    rate_columns = block.chosen(alike)
    is_said = bool(block.option("holds") or {"par_rates", "prices"} & {*block.by_row("holds")})
    cells = _terms_of_quotes(block, [column for column in block.quoted("prices") if column not in rate_columns])
    if spread_columns := _spread_columns(block, rate_columns, cells):
        rate_columns = [column for column in rate_columns if column not in spread_columns]
        block.allow("holds", "spreads")
        cells["spread"] = block.rates(spread_columns[0], block.mids(spread_columns, "spread"))
        for column in spread_columns:
            block.understand(column, "basis")
    has_values = rate_columns or "spread" in cells or ("price" in cells and "instrument" in cells)
    if form != "par_rates" or not has_values or not cells.keys() & {"instrument", "tenor", "end"}:
        raise block.error(
            "give a column named discount_factor, zero_rate or forward, or else quotes with a tenor and a rate; "
            "`column` picks among several, and `columns: {zero_rate: NAME}` renames one"
        )
    nothing: Cells = [None] * len(block.table.rows)
    if rate_columns:
        cells["rate"], cells["price"] = _rates_and_prices(block, rate_columns, cells)
        compare_quotes(block, rate_columns, alike, are_vols=False)
        if not is_said and "instrument" not in cells:
            _warn_if_in_doubt(block, rate_columns[0])
    if any(cells.get("price", nothing)):
        block.allow("holds", "prices")
    tenors = cells.get("tenor", nothing)
    is_from_spot = [not start or block.years(start) < 0.03 for start in cells.get("start", nothing)]
    is_a_period = [word(each) in ("fra", "future") for each in cells.get("instrument", nothing)]
    compare_times(block, tenors, [spot and not period for spot, period in zip(is_from_spot, is_a_period, strict=True)])

    quotes: list[dict[str, str]] = []
    for row, line in enumerate(block.table.lines):
        quote = {key: cell for key in CurveQuote.model_fields if (cell := cells.get(key, nothing)[row]) is not None}
        if quote.keys() & {"rate", "price", "spread"}:
            block.came_from(line, "quotes", len(quotes))
            quotes.append(_in_our_terms(block, quote, line))
        else:
            name = " ".join(quote[key] for key in ("instrument", "tenor", "start") if key in quote) or "this row"
            block.warn(
                "missing-quote",
                f"{name} has no quote, so the curve is built without it; give one, or delete the row",
                line,
            )
    return quotes


def _spread_columns(block: BlockTable, rate_columns: list[int], cells: dict[str, Cells]) -> list[int]:
    """The column of basis swaps' spreads, or their bids' and asks'. Where all are basis swaps, any quote is one."""
    if block.key[0] != "index_curves":
        return []
    named = [
        column
        for column in block.free
        if block.heading(column).get("holds") == "spreads"
        or (block.stem(column) == "basis" and block.has_numbers(column))
    ]
    instruments = set(map(word, cells.get("instrument", ())))
    if set(rate_columns) & set(named) or (instruments == {"basis_swap"} and not named):
        return rate_columns
    spreads = block.best(named)
    if not spreads or not rate_columns or "basis_swap" in instruments:
        return spreads
    are_both_quoted = any(map(all, zip(block.peek(rate_columns[0]), block.peek(spreads[0]), strict=True)))
    return [] if instruments or are_both_quoted else spreads


def _terms_of_quotes(block: BlockTable, prices: list[int]) -> dict[str, Cells]:
    """The quotes' cells by key, but for the rates."""
    header = block.table.header
    cells: dict[str, Cells] = {}
    column = block.find(*_INSTRUMENT_COLUMNS)
    if column is not None and not all(_says_only_par(cell) for cell in block.peek(column)):
        cells["instrument"] = [_INSTRUMENTS.get(word(cell), cell) for cell in block.named(column, "instrument")]
    tenors = sorted(
        (column for column in block.free if block.stem(column) in (*TENORS, "time") and _has_lengths(block, column)),
        key=lambda column: (*TENORS, "time").index(block.stem(column)),
    )
    is_timed = block.find_times("time") is not None and block.find_times(*STARTS) is None
    if tenors and (block.stem(tenors[0]) != "time" or is_timed):
        cells["tenor"] = block.times(tenors[0], "tenor")
    is_dated = "tenor" not in cells and block.find_times(*STARTS) is not None  # else other names are of a tenor's dates
    for key, stems in (("start", STARTS), ("end", _ENDS_OF_QUOTES)):
        if (column := block.find(*stems[: None if is_dated else 2])) is not None:
            cells[key] = block.times(column, key)
    if prices:
        cells["price"] = block.take(prices[0], "price")
    if (column := block.find("convexity", "convexity_adjustment", "convexity_adj")) is not None:
        cells["convexity"] = block.rates(column, block.named(column, "convexity"))
    if (column := block.find("averaging")) is not None:
        cells["averaging"] = block.named(column, "averaging")

    # What the table says of its legs in any other way must be what the market's conventions are.
    fixed, floating = block.conventions.quoted_legs("ois" if block.key[0] == "discount_curve" else "swap")
    legs = [fixed, floating] if any("float" in name for name in header) else [fixed]
    block.allow("compounding", *frequency_words(*(leg.frequency for leg in legs)), "simple")
    block.allow("day_count", *(quantlib.day_count_name(leg.day_count) for leg in legs))
    for key, facet, names in (
        ("frequency", "compounding", _FREQUENCY_COLUMN),
        ("day_count",) * 2 + (_DAY_COUNT_COLUMN,),
    ):
        for column in [column for column in block.free if names.fullmatch(header[column])][:1]:
            if header[column] == "basis" and block.key[0] == "index_curves" and block.has_numbers(column):
                continue  # spreads
            cells[key] = block.taken[column] = _leg_terms(block, column, key)
            if len(legs) == 1:
                block.allow(facet)
    block.warn_of_failed_lookups([column for column, role in block.roles.items() if role in cells and role != "price"])
    return cells


def _has_lengths(block: BlockTable, column: int) -> bool:
    """A `Maturity` may be a tenor, or a date."""
    return any(cell and not date_readings(cell) for cell in block.peek(column))


def _says_only_par(cell: str | None) -> bool:
    """Whether a cell under `Type` is such as `Par` or `Mid`, and so names no instrument."""
    words = words_of(cell or "")
    return word(cell) not in _INSTRUMENTS and bool(words.said) and not {*words.rest} - {"rate", "rates", "yield"}


def _leg_terms(block: BlockTable, column: int, key: str) -> Cells:
    """Each quote's own frequency or day count. A number of payments a year is known only as 1, 2 or 4."""
    terms: Cells = []
    unknown: dict[str, int] = {}
    for cell, line in zip(block.take(column, key, Words()), block.table.lines, strict=True):
        term = None
        if cell and key == "frequency":
            term = {"1": "1Y", "2": "6M", "4": "3M"}.get(cell) or frequency_for(cell)
            term = term if looks_like_tenor(term) and word(term) != "daily" else None
        elif cell:
            with suppress(Invalid):
                words = words_of(cell)
                term = quantlib.day_count_name(cell if words.rest else words.get("day_count") or cell)
        if cell and not term and word(cell) not in _PAID_ONCE:
            unknown.setdefault(cell, line)
        terms.append(term)
    for cell, line in list(unknown.items())[:1]:
        name = block.table.header[column]
        message = f"{quoted(cell)} under `{name}` is not understood, so the market's {key} is used"
        block.warn("doubtful-column", f"{message}; write it as in `conventions`, or give `ignore: [{name}]`", line)
    return terms


def _rates_and_prices(block: BlockTable, columns: list[int], cells: dict[str, Cells]) -> tuple[Cells, Cells]:
    """A screen shows a future's price in the same column as the other instruments' rates."""
    rates = block.mids(columns, "par rate")
    prices = list(cells.get("price") or [None] * len(rates))
    in_bp = "bp" in (block.unit, block.heading(columns[0]).get("unit"))
    for row, (instrument, rate) in enumerate(zip(cells.get("instrument", ()), rates, strict=False)):
        if word(instrument) == "future" and rate and number_readings(rate)[0] and not prices[row] and not in_bp:
            number, unit = split_unit(rate)
            if unit is None and number >= _LOWEST_FUTURES_PRICE:
                prices[row], rates[row] = rate, None
    words = block.heading(columns[0])
    is_a_screens = bool(words.get("holds") or words.get("side") or words.stem in ("value", "quote", "obs_value"))
    rates = block.rates(columns[0], rates, from_a_screen=is_a_screens)
    if "price" not in cells:
        block.taken[columns[0]] = [shown or price for shown, price in zip(block.taken[columns[0]], prices, strict=True)]
    return rates, prices


def _warn_if_in_doubt(block: BlockTable, column: int) -> None:
    """A screen's mid is a par quote, unless it comes with a compounding or falls from 1 as discount factors do."""
    words = block.heading(column)
    numbers = [split_unit(cell)[0] for cell in block.peek(column) if cell]
    is_falling = len(numbers) > 2 and 0.9 < numbers[0] <= 1.01 and all(a > b > 0 for a, b in pairwise(numbers))
    has_compounding = any("compound" in block.table.header[column] for column in block.free)
    if not words.get("holds") and (not words.get("side") or is_falling or has_compounding):
        name = f"`{block.table.header[column]}`" if column < block.width else "the table"
        block.warn(
            "doubtful-column",
            f"{name} is read as par quotes; say what it holds, with `holds: par_rates`, "
            "`holds: zero_rates` or `holds: discount_factors`",
        )


def _in_our_terms(block: BlockTable, quote: dict[str, str], line: int) -> dict[str, str]:
    """6x12 is a FRA from six months to twelve. A swap whose dates bear out its tenor from spot goes by that."""
    fra = _FRA.fullmatch(quote.get("tenor", ""))
    if fra:
        dates = {"start": f"{fra[1]}M", "tenor": f"{int(fra[2]) - int(fra[1])}M"}
        by_dates = {key: cell for key, cell in quote.items() if key != "tenor"}
        return {"instrument": "fra"} | (by_dates if "start" in quote and "end" in quote else quote | dates)
    if word(quote.get("instrument", "swap")) in ("swap", "ois", "basis_swap") and looks_like_tenor(
        quote.get("tenor", "")
    ):
        length = block.years(quote["tenor"], line)
        wanted = {key: years for key, years in (("start", 0.0), ("end", length)) if key in quote}
        gaps = [abs(block.years(quote[key], line) - years) - 0.001 * years for key, years in wanted.items()]
        if all(gap < 0.03 for gap in gaps) and not _starts_after_spot(block, quote.get("start", "")):
            return {key: cell for key, cell in quote.items() if key not in wanted}
    return quote


def _starts_after_spot(block: BlockTable, start: str) -> bool:
    """By more than another calendar could explain, as an OIS from next week's meeting does."""
    with suppress(Invalid):
        if block.today:
            clock = DatedClock(block.conventions, quantlib.serial(block.today))
            return quantlib.serial(parse_date(start)) > clock.add_days(clock.spot, 2)
    return False


def leave_quotes(block: BlockTable) -> None:
    """Account for what a table says of par quotes, where its pillars are read instead."""
    if block.quoted("par_rates", "prices", None):  # these columns are then the quotes'
        block.leave([column for column in block.free if _is_of_quotes(block, column)], "of the par quotes")
    kinds = block.find("type")
    if kinds is not None and {word(cell) for cell in block.peek(kinds) if cell} <= {
        *_INSTRUMENTS,
        *_INSTRUMENTS.values(),
    }:
        block.leave([kinds], "the instruments that the curve was built from")


def _is_of_quotes(block: BlockTable, column: int) -> bool:
    name = block.table.header[column]
    return bool(_FREQUENCY_COLUMN.fullmatch(name) or _DAY_COUNT_COLUMN.fullmatch(name)) or name in _INSTRUMENT_COLUMNS
