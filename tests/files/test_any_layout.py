"""Seeded tables in random layouts and spellings. Each gives the clean file's result, or an error that names a remedy.

A slip in one cell gives that result, an error or a warning: never another result in silence.
"""

import csv
import io
import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from lmmcli.errors import InputError
from tests.files.samples import entries_of, inputs_of, swaptions_market, vols_by_label, workbook
from tests.market.markets import dated

TRIALS = 40
AMBIGUITIES = ("can mean",)
"""What a file may fail to settle, however well it was saved."""


class Saver:
    """One program's habits in writing a table."""

    def __init__(self, desk, seed):
        self.desk = desk
        self.random = random.Random(seed)
        self.delimiter = self.pick(",", ",", ";", "\t", "|", None)  # None for a workbook
        self.has_decimal_comma = self.delimiter in (";", "\t") and self.pick(True, False)
        self.date_format = self.pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%y", "%d.%m.%Y", "%Y%m%d")
        self.tenor_format = self.pick("{}Y", "{} YR", "{}y", "{} years")

    def pick(self, *choices):
        return self.random.choice(choices)

    def shuffled(self, items):
        return self.random.sample(list(items), len(items))

    def tenor(self, years):
        return self.tenor_format.format(years)

    def by_columns(self, columns):
        """Rows from a mapping of names to cells, with the columns in any order."""
        names = self.shuffled(columns)
        change_case = self.pick(str, str.upper, str.lower)
        return [list(map(change_case, names)), *map(list, zip(*(columns[name] for name in names), strict=True))]

    def save(self, rows):
        above = self.pick([], [], [["End of day"], []], [["Source", "Desk"], ["As of", "2024-03-19"], []])
        if self.delimiter is None:
            cells = [[float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in above + rows]
            return workbook(self.desk, {"Sheet1": cells}, "table.xlsx")
        text = io.StringIO()
        quoting = self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        writer = csv.writer(text, delimiter=self.delimiter, quoting=quoting, lineterminator=self.pick("\n", "\r\n"))
        writer.writerows([self._text(cell) for cell in row] for row in above + rows)
        path = self.desk.folder / "table.csv"
        path.write_bytes(text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16")))
        return path

    def _text(self, cell):
        if isinstance(cell, date):
            return cell.strftime(self.date_format)
        if isinstance(cell, Decimal) and self.has_decimal_comma:
            return str(cell).replace(".", ",")
        return str(cell)

    def percentages(self, count):
        return [Decimal(self.random.randint(305, 311)) / 100 for _ in range(count)]


def fixings(saver):
    """Each of these gives a table's rows, a function from its path to a result and warnings, and the clean result."""
    days = saver.shuffled([date(2024, 3, 11) + timedelta(days) for days in range(5)])
    rates = saver.percentages(5)
    columns = {saver.pick("Date", "Effective Date", "observation_date"): days}
    columns[saver.pick("Rate (%)", "SOFR", "PX_LAST")] = rates
    columns |= saver.pick({}, {"Volume": range(1800, 1805)}, {"Status": "AAAAA"})

    def read(path):
        inputs = inputs_of(saver.desk, dated(end="1Y", fixings={"file": path.name}))
        market = inputs.market
        return {market.clock.label(day): round(rate, 10) for day, rate in market.fixings.rates.items()}, inputs.warnings

    return saver.by_columns(columns), read, {str(day): float(rate / 100) for day, rate in zip(days, rates, strict=True)}


def curve(saver):
    rates = saver.percentages(4)
    half_spread = Decimal("0.01")
    columns = {saver.pick("Term", "Tenor", "Maturity"): [saver.tenor(years) for years in range(1, 5)]}
    columns |= saver.pick(
        {saver.pick("Market Rate", "Mid", "Par Rate (%)"): rates},
        {"Bid": [rate - half_spread for rate in rates], "Ask": [rate + half_spread for rate in rates]},
    )
    columns |= saver.pick({}, {"Instrument": ["OIS"] * 4}, {"Ticker": [f"USOSFR{years}" for years in range(1, 5)]})

    def read(path):
        inputs = inputs_of(saver.desk, dated(end="1Y", curve={"file": path.name}))
        quotes = inputs.market.inputs["curve"]
        return dict(zip(quotes.labels, quotes.rates.round(10), strict=True)), inputs.warnings

    return saver.by_columns(columns), read, {f"ois {k}Y": float(rate / 100) for k, rate in enumerate(rates, 1)}


def swaptions(saver):
    expiries = (1, 2, 5)
    tenors = (1, 3)
    vols = {(expiry, tenor): Decimal(saver.random.randint(800, 1100)) / 10 for expiry in expiries for tenor in tenors}
    by_expiry = [[saver.pick("Expiry", "", "Expiry/Tenor"), *map(saver.tenor, tenors)]]
    by_expiry += [[saver.tenor(expiry), *(vols[expiry, tenor] for tenor in tenors)] for expiry in expiries]
    by_tenor = [list(column) for column in zip(*by_expiry, strict=True)]
    by_tenor[0][0] = saver.pick("Tenor\\Expiry", "Underlying / Option")
    points = saver.shuffled(vols)
    long = {
        saver.pick("Expiry", "Option Tenor"): [saver.tenor(expiry) for expiry, _ in points],
        saver.pick("Tenor", "Swap Tenor"): [saver.tenor(tenor) for _, tenor in points],
        saver.pick("Vol", "Normal Vol (bp)"): [vols[point] for point in points],
    }

    def read(path):
        inputs = inputs_of(saver.desk, swaptions_market({"file": path.name}))
        return vols_by_label(inputs), inputs.warnings

    clean = {f"{expiry}Yx{tenor}Y": float(vol) for (expiry, tenor), vol in vols.items()}
    return saver.pick(by_expiry, by_tenor, saver.by_columns(long)), read, clean


def blotter(saver):
    strikes = saver.percentages(3)
    starts = [date(2024, 4, day) for day in (3, 15, 22)]
    columns = {
        saver.pick("id", "Trade ID"): "abc",
        saver.pick("type", "Product"): ["Swaption"] * 3,
        saver.pick("side", "Pay/Rec"): saver.pick(["Pay", "Rec", "Pay"], ["payer", "receiver", "payer"], "PRP"),
        saver.pick("position", "Buy/Sell"): saver.pick(["Buy", "Buy", "Sell"], ["long", "long", "short"]),
        saver.pick("Notional", "Nominal"): [saver.pick(10_000_000, "10MM", "10 mio", "$10m") for _ in strikes],
        saver.pick("Strike (%)", "Fixed Rate %"): strikes,
        saver.pick("start", "Start Date"): starts,
        "Tenor": [saver.tenor(2)] * 3,
    }
    markets = inputs_of(saver.desk, dated(end="1Y")).markets

    def read(path):
        entries = entries_of(saver.desk, path)
        for entry in entries:
            if entry.error:
                raise entry.error
        deals = [entry.deal for entry in entries]
        terms = [(deal.side, deal.position, deal.notional, round(deal.strike, 10), deal.start) for deal in deals]
        return terms, [warning for entry in entries for warning in entry.warnings_on(markets)]

    sides = [("payer", "long"), ("receiver", "long"), ("payer", "short")]
    clean = [
        (*side, 1e7, float(strike / 100), start) for side, strike, start in zip(sides, strikes, starts, strict=True)
    ]
    return saver.by_columns(columns), read, clean


@pytest.mark.parametrize("kind", [fixings, curve, swaptions, blotter])
def test_any_layout_gives_the_clean_result_or_names_what_is_ambiguous(desk, kind):
    refused = []
    for seed in range(TRIALS):
        saver = Saver(desk, seed)
        rows, read, clean = kind(saver)
        try:
            result, warnings = read(saver.save(rows))
        except InputError as error:
            refused += error.problems
        else:
            assert (result, list(warnings)) == (clean, []), seed
    assert len(refused) < TRIALS / 5
    assert all(problem.line and any(words in problem.message for words in AMBIGUITIES) for problem in refused), refused


@pytest.mark.parametrize("kind", [curve, swaptions, blotter])
def test_a_slip_in_one_cell_is_never_read_in_silence(desk, kind):
    for seed in range(TRIALS):
        saver = Saver(desk, seed)
        rows, read, clean = kind(saver)
        row = saver.pick(*rows[1:])
        column = saver.pick(*(column for column, cell in enumerate(row) if isinstance(cell, Decimal)))
        row[column] = saver.pick("#N/A", "#REF!", row[column] * 100, row[column] / 100)
        try:
            result, warnings = read(saver.save(rows))
        except InputError as error:
            assert all(problem.line for problem in error.problems), seed  # noqa: PT017
        else:
            assert warnings or result == clean, (seed, rows)
