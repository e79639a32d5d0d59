"""Seeded tables in which a word, a column or a number format changes the meaning, and the numbers change with it.

Each gives the plain table's result, or a message that names what was added: never another result in silence.
"""

import csv
import math
import random
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import pytest

from lmmcli.errors import InputError
from tests.files.samples import entries_of, inputs_of, said, workbook
from tests.market.markets import dated, plain

TRIALS = 80


class Change(NamedTuple):
    column: int  # whose numbers change
    phrases: tuple[str, ...]  # any of which says so
    names: tuple[str, ...]  # for a column that holds the phrase
    number: Callable[[float, float], float]  # from the plain number, and its row's time


class Kind(NamedTuple):
    header: tuple[str, ...]
    rows: list[list]
    read: Callable  # from a desk and a path, to figures and warnings
    changes: list[Change]


def market_figures(market, figures):
    def read(desk, path):
        inputs = inputs_of(desk, market({"file": path.name}))
        return list(figures(inputs.market)), inputs.warnings

    return read


def deal_figures(desk, path):
    entries = entries_of(desk, path)
    for entry in entries:
        if entry.error:
            raise entry.error
    markets = inputs_of(desk, plain(end=10)).markets
    warnings = [warning for entry in entries for warning in entry.warnings_on(markets)]
    figures = [(entry.deal.notional, entry.deal.strike, entry.deal.tenor.years) for entry in entries]
    return [figure for deal in figures for figure in deal], warnings + entries[0].source.warnings


def in_months(column):
    return Change(column, ("months", "MO", "Mths"), ("Unit", "Term Unit"), lambda years, _: 12 * years)


def scaled(column, factor, *phrases):
    return Change(column, phrases, ("Unit", "Units", "Basis", "Quoted In"), lambda number, _: factor * number)


def compounded(count, *phrases):
    names = ("Compounding", "Comp", "Convention", "Frequency")
    return Change(1, phrases, names, lambda rate, _: count * math.expm1(rate / count))


def discounts(market):
    return market.curves.index.discount([1.0, 2.0, 3.0])


def vols(block):
    return lambda market: [*market.quotes.blocks()[block].vols, *market.quotes.blocks()[block].times]


def with_vols(block):
    return lambda file: plain(end=10, volatilities={block: {"type": "normal", **file}})


RATE_UNITS = [scaled(1, 100, "%", "percent", "pct"), scaled(1, 1e4, "bp", "basis points"), scaled(1, 1e3, "per mille")]
AS_FACTORS = Change(1, ("Discount Factor", "DF"), ("Quote Type", "Type", "Field"), lambda rate, t: math.exp(-rate * t))
VOL_CHANGES = [
    in_months(0),
    scaled(-1, 1e4, "bp", "bps"),
    scaled(-1, 100, "%"),
    scaled(-1, 252**-0.5, "daily", "per day", "breakeven"),
    Change(-1, ("Black", "Lognormal"), ("Vol Type", "Model", "Type"), lambda vol, _: vol / 0.04),
    Change(-1, ("Premium", "straddle"), ("Quote Type", "Measure"), lambda vol, time: 0.8 * vol * math.sqrt(time)),
]
RATES = [[1, 0.0011], [2, 0.0012], [3, 0.0013]]  # so low that each is a fair rate in another unit too
KINDS = {
    "zero rates": Kind(
        ("Tenor", "Zero Rate"),
        [[years, 30 * rate] for years, rate in RATES],
        market_figures(lambda file: plain(end=3, curve=file), discounts),
        [
            *RATE_UNITS,
            in_months(0),
            AS_FACTORS,
            compounded(1, "Annual", "annually compounded", "effective"),
            compounded(2, "Semi-annual", "s.a."),
            Change(1, ("ACT/360",), ("Day Count", "Basis"), lambda rate, _: rate * 360 / 365),
            Change(1, ("0.1",), ("Multiplier", "Factor"), lambda rate, _: 10 * rate),
        ],
    ),
    "par quotes": Kind(
        ("Term", "Mid"),
        RATES,
        market_figures(lambda file: dated(end="2Y", curve=file), discounts),
        [
            *RATE_UNITS,
            in_months(0),
            Change(1, ("spread",), ("Quote Type", "Type"), lambda rate, _: rate - 0.0005),
            Change(1, ("EUR", "ESTR"), ("Curve", "Ccy", "Index"), lambda rate, _: rate / 2),
        ],
    ),
    "fixings": Kind(
        ("Date", "Fixing"),
        [["2024-03-15", 0.0011], ["2024-03-18", 0.0012]],
        market_figures(
            lambda file: dated(end="1Y", curve={"zero_rates": 0.0012}, fixings=file),
            lambda market: market.fixings.rates.values(),
        ),
        [*RATE_UNITS, Change(1, ("EFFR", "SONIA"), ("Index", "Benchmark", "Series"), lambda rate, _: rate / 2)],
    ),
    "caplets": Kind(
        ("Expiry", "Vol"), [[1, 0.009], [2, 0.008]], market_figures(with_vols("caplets"), vols("caplets")), VOL_CHANGES
    ),
    "swaptions": Kind(
        ("Expiry", "Tenor", "Vol"),
        [[1, 1, 0.009], [2, 1, 0.008]],
        market_figures(with_vols("swaptions"), vols("swaptions")),
        VOL_CHANGES,
    ),
    "blotter": Kind(
        ("Tenor", "Trade ID", "Product", "Pay/Rec", "Start", "Strike", "Notional"),
        [[2, "a", "IRS", "Pay", 0, 0.005, 2e7], [3, "b", "IRS", "Rec", 0, 0.004, 5e6]],
        deal_figures,
        [
            in_months(0),
            scaled(5, 100, "%"),
            scaled(5, 1e4, "bp"),
            scaled(6, 1e-6, "MM", "millions", "mln"),
            scaled(6, 1e-3, "thousands"),
            scaled(6, 1e-5, "lakh"),
        ],
    ),
}


def changed(desk, kind, change, pick):
    """The table with its new numbers, and a phrase that says so in some place. Returns its path, and the new words."""
    phrase = pick(change.phrases)
    header = list(kind.header)
    rows = [list(row) for row in kind.rows]
    for row, plain_row in zip(rows, kind.rows, strict=True):
        row[change.column] = float(f"{change.number(row[change.column], plain_row[0]):.14g}")
    places = ["column"] if phrase[0].isdigit() else ["heading", "column", "row of units", "format"]
    place = pick(places)
    added = [phrase]
    formats = []
    if place == "heading":
        header[change.column] += pick((" ({})", " [{}]", " {}", " in {}")).format(phrase)
    elif place == "column":
        added.append(pick(change.names))
        header.append(added[-1])
        rows = [[*row, phrase] for row in rows]
    elif place == "row of units":
        units = [""] * len(header)
        units[change.column] = phrase
        rows.insert(0, units)
    else:
        letter = "ABCDEFG"[: len(header)][change.column]
        formats = [(f"{letter}{line + 2}", f'0.00" {phrase}"') for line in range(len(rows))]
    if formats or pick((True, False, False, False)):
        return workbook(desk, {"Sheet1": [header, *rows]}, "table.xlsx", formats), added
    with open(desk.folder / "table.csv", "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return desk.folder / "table.csv", added


def squashed(text):
    return re.sub(r"[\W_]+", "", text.lower().replace("%", "pct"))


@pytest.mark.parametrize("name", KINDS)
def test_what_changes_a_tables_meaning_is_obeyed_or_named(desk, name):
    kind = KINDS[name]
    with open(desk.folder / "plain.csv", "w", newline="") as file:
        csv.writer(file).writerows([kind.header, *kind.rows])
    right, warnings = kind.read(desk, desk.folder / "plain.csv")
    assert said(warnings) == ""
    outcomes = Counter()
    for seed in range(TRIALS):
        pick = random.Random(seed).choice
        path, added = changed(desk, kind, pick(kind.changes), pick)
        try:
            figures, messages = kind.read(desk, path)
        except InputError as error:
            figures, messages = None, error.problems
        if figures == pytest.approx(right, rel=1e-9):
            outcomes["obeyed"] += 1
            continue
        naming = [
            each
            for each in messages
            if any(squashed(words) in squashed(f"{each.key}{each.message}") for words in added)
        ]
        assert naming and naming[0].line, (seed, added, said(messages))
        outcomes["named"] += 1
    assert min(outcomes["obeyed"], outcomes["named"]) > TRIALS / 10, outcomes
