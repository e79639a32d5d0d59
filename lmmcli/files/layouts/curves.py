"""Tables of a curve: pillars of discount factors, zero rates or forwards, or par quotes; and a history of forwards."""

import re
from dataclasses import replace
from typing import Any

from lmmcli.files.layouts.account import CURVE_FORMS
from lmmcli.files.layouts.block_table import ENDS, EXPIRIES, FIXING_DATES, PILLARS, STARTS, TENORS, TIMES, BlockTable
from lmmcli.files.layouts.comparisons import compare_forms, compare_quotes, compare_times
from lmmcli.files.layouts.days import keep_todays
from lmmcli.files.layouts.par_quotes import frequency_words, leave_quotes, par_quotes
from lmmcli.files.readers.headers import Expected
from lmmcli.files.readers.words import CODES, Words, terms_of_code, words_of
from lmmcli.market.dates import quantlib
from lmmcli.parsing.fields import word
from lmmcli.parsing.values import quoted

_PLAINLY_PILLARS = re.compile(
    r"(discount(_factors?)?|df|zero(_rates?)?|forwards?|forward_rate|fwd)(_in)?(_pct|_percent|_bps?)?"
)
"""The names that are read in preference to par quotes beside them."""

EXPECTED = Expected(
    is_key=lambda name: words_of(name).stem in (*TIMES, "ticker", "ric", "security", "symbol", "instrument"),
    may_be_matrix=True,
    columns_fail_alone=True,
)


def curve(block: BlockTable) -> dict[str, Any]:
    across = _tenors_across(block)
    keep_todays(block, is_wide=bool(across))
    if across:
        _turn(block, across)
    _decode(block)
    block.settle("currency", block.conventions.currency)
    block.settle("index", block.index)
    block.allow("period")
    form = _form(block)
    block.allow("holds", form)
    columns = block.chosen(block.quoted(form) or block.quoted(None)) if form != "par_rates" else []
    values = _pillars(block, form, columns) if columns else {"quotes": par_quotes(block, form)}
    block.leave(block.quoted(*CURVE_FORMS, "prices", None), "another form of the curve")
    return values


def _tenors_across(block: BlockTable) -> dict[int, tuple[str, str]]:
    """The tenor and the other words of each heading, if the table has a column for each tenor."""
    header = block.table.header
    terms = {column: terms_of_code(header[column]) for column in block.free}
    terms |= {
        column: (header[column], "") for column in block.free if re.fullmatch(r"[\d.]+|\d+ ?d|o/?n", header[column])
    }
    across = {column: each for column, each in terms.items() if each}
    has_pillars = block.find_times(*TENORS) is not None and len(block.table.rows) > 1
    has_quotes = block.option("column") or set(block.quoted(*CURVE_FORMS, None)) - set(across)
    return across if len(across) > 1 and not has_pillars and not has_quotes else {}


def _turn(block: BlockTable, across: dict[int, tuple[str, str]]) -> None:
    """Give each tenor a row of its own."""
    if len(block.table.rows) > 1:
        raise block.error("this table has a column for each tenor, and several rows; give each row its date")
    cells = [block.take(column, "", Words())[0] for column in across]
    for column in across:
        del block.taken[column], block.headings[column]
        block.roles[column] = "read, each as a tenor"
    block.table = replace(block.table, rows=block.table.rows * len(across), lines=block.table.lines * len(across))
    unit = next(iter(block.stated("time_unit")), "")
    block.add(f"tenor_{unit}".strip("_"), [tenor for tenor, _ in across.values()])
    block.add("value", [None if cell in (".", "ND") else cell for cell in cells])
    block.add("heading_words", [words or None for _, words in across.values()])


def _decode(block: BlockTable) -> None:
    """Where no column gives the times, each row's code does."""
    column = block.find(*CODES)
    if column is None or block.find_times(*PILLARS, *STARTS, *ENDS) is not None:
        return
    codes = block.peek(column)
    # The ECB lists the parameters of its fit among the yields.
    block.keep([k for k, code in enumerate(codes) if not re.search(r"\.(BETA|TAU)\d$", code or "")], "of parameters")
    terms = []
    for code, line in zip(block.peek(column), block.table.lines, strict=True):
        if not (each := terms_of_code(code or "")):
            raise block.error(f"the ticker {quoted(code or '')} names no tenor known here; add a column tenor", line)
        terms.append(each)
    block.add("tenor", [tenor for tenor, _ in terms])
    block.add(f"{block.table.header[column]}_words", [words or None for _, words in terms])


def _form(block: BlockTable) -> str:
    """What the table holds: by the key `holds`, its headings or its rows. Rows of other forms are dropped."""
    given: str | None = word(block.option("holds"))
    picked = block.picked()
    if picked is not None:
        named = [block.heading(picked).get("holds")]
    else:
        quotes = block.quoted("par_rates", "prices", None)
        columns = [] if quotes and block.find("instrument", "type") is not None else block.quoted(*CURVE_FORMS[:3])
        plain = [column for column in columns if _PLAINLY_PILLARS.fullmatch(block.table.header[column])]
        named = [block.heading(column).get("holds") for column in (plain if quotes else columns)]
    if block.option("compounding") and "zero_rates" in named:
        return given or "zero_rates"
    if forms := [form for form in CURVE_FORMS if form in named]:
        return given or forms[0]

    by_row = [holds.replace("prices", "par_rates") if holds else None for holds in block.by_row("holds")]
    has_plain_rates = picked is not None or block.quoted(None)
    default = "zero_rates" if block.option("compounding") and has_plain_rates else "par_rates"
    form = given or next((form for form in CURVE_FORMS if form in by_row), default)
    kinds = list(dict.fromkeys(filter(None, by_row)))
    if kinds == ["instantaneous forwards"]:
        raise block.error("these are instantaneous forwards, which are not read; give zero rates or par rates")
    if len(kinds) > 1 and form in kinds:
        if not given:
            block.warn(
                "rows-left-out",
                f"the rows hold {' and '.join(kinds)}, and only the {form} are read; say which with `holds`",
            )
        block.keep([place for place, holds in enumerate(by_row) if holds in (form, None)], f"which are no {form}")
    return form


def _pillars(block: BlockTable, form: str, columns: list[int]) -> dict[str, Any]:
    """Discount factors and zero rates are keyed by their ends, and forwards by their starts."""
    beside = {each: best[0] for each in CURVE_FORMS if (best := block.best(block.quoted(each)))}
    alike = block.quoted(block.heading(columns[0]).get("holds"))
    cells = block.mids(columns, form.replace("_", " ").removesuffix("s"))
    leave_quotes(block)
    if form == "discount_factors":
        values = block.with_units(columns[0], cells)
    else:
        is_unnamed = not block.heading(columns[0]).get("holds") and block.stem(columns[0]) != "rate"
        values = block.rates(columns[0], cells, from_a_screen=is_unnamed or "market_rate" in block.table.header)
    keys = _conventions_of_pillars(block, form)

    if form == "forwards":
        if not any(block.stem(column) in TIMES for column in block.free) and len(block.table.header) == 1:
            return {form: values}
        pillars = block.pillars((*STARTS, *PILLARS, *EXPIRIES, *FIXING_DATES), ENDS, "each forward's start")
    else:
        pillars = block.pillars((*PILLARS, *ENDS, *EXPIRIES), (*STARTS, *FIXING_DATES), "the maturity")
        start = block.find_times(*STARTS)
        if start is not None and len(set(block.peek(start)) - {None}) > 1:
            name = block.table.header[start]
            block.leave([start], "not understood")
            block.warn(
                "doubtful-column",
                f"each row is read as running from today, though `{name}` differs by row; name the values forward if "
                f"each is for its own period, or else give `ignore: [{name}]`",
            )
    compare_quotes(block, columns, alike, are_vols=False)
    if form != "forwards" and not block.option("column"):
        compare_forms(block, pillars, {each: column for each, column in beside.items() if each != "forwards"})
    compare_times(block, pillars, [form != "forwards"] * len(pillars))
    return keys | block.by_pillar(form, pillars, values)


def _conventions_of_pillars(block: BlockTable, form: str) -> dict[str, Any]:
    """A zero rate's compounding is obeyed. All else must be the market's, unless it has no bearing."""
    terms = block.conventions
    if form == "discount_factors":
        for facet in ("compounding", "day_count", "unit"):
            block.allow(facet)
    elif form == "forwards":
        block.allow("compounding", "simple", *frequency_words(terms.index_tenor))
        block.allow("day_count", quantlib.day_count_name(terms.day_count))
    else:
        block.allow("day_count", quantlib.day_count_name(terms.time_day_count))
        given = word(block.option("compounding"))
        for name in [name for name in block.table.header if "compound" in name and name not in block.ignored][:1]:
            if not given and not block.stated("compounding"):
                block.warn(
                    "doubtful-column",
                    f"`{name}` names no compounding known here, so it is continuous; give `compounding`",
                )
        compounding = block.settle("compounding", given, "continuous")
        if not given and compounding != "continuous":
            return {"compounding": compounding}
    return {}


def history(block: BlockTable) -> dict[str, Any]:
    """A row for each day, and a column for each forward's maturity."""
    header = block.table.header
    block.came_from(block.table.header_line, "maturities")
    block.allow("holds", "forwards")
    block.settle("currency", None)
    days = block.take(0, "day", Words(block.heading(0).said))
    maturities = block.in_time_units(header[1:], block.heading(0).get("time_unit"), by_row=False)
    columns = [block.rates(k, block.take(k, f"forward {header[k]}", Words())) for k in range(1, len(header))]
    return {"maturities": maturities, **block.by_pillar("forwards", days, [*map(list, zip(*columns, strict=True))])}
