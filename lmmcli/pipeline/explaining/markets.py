"""The markets between two days. All have the second date, and each has one more of the second day's inputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.markets import OneCurrency
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.market import Market, build_curves
from lmmcli.market.vols.quotes import VolQuotes
from lmmcli.parsing.faults import Faults
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.risk.moves.changes import vols_like


@dataclass(frozen=True, eq=False)
class CurrencySteps:
    """One currency's market after each step. A step that changes nothing leaves the very same object."""

    time: Market
    curves: Market
    vols: Market
    has_new_model: bool  # whether the files differ in their model, calibration or grid

    @staticmethod
    def between(old: OneCurrency, new: OneCurrency) -> "CurrencySteps":
        dates = _old_grid(old, new)
        vols = new.market
        if dates is not vols.dates:
            vols = replace(vols, dates=dates, quotes=_quotes_on(dates, new, like=vols.quotes))
        old_quotes = _quotes_on(dates, old, like=vols.quotes)
        curves = vols if _levels(old_quotes) == _levels(vols.quotes) else replace(vols, quotes=old_quotes)
        blocks = [(each.source.get("model"), each.source.get("calibration"), each.schema.grid) for each in (old, new)]
        return CurrencySteps(_with_old_curves(curves, old, new), curves, vols, has_new_model=blocks[0] != blocks[1])


def check_comparable(first: MarketSource, second: MarketSource) -> None:
    """The two must be the same market, on days that are in order."""

    def described(source: MarketSource) -> str:
        indexes = [currency.market.clock.conventions for currency in source.inputs.currencies.values()]
        names = " and ".join(index.name or index.currency or "an unnamed index" for index in indexes)
        return f"a market of {names}" + ("" if source.valuation_date else " in plain years")

    if described(first) != described(second):
        fault = f"{first.path} is {described(first)}, and {second.path} {described(second)}; give one market twice"
    elif first.home.market.clock.today > second.home.market.clock.today:
        fault = f"{first.path} is of {first.valuation_date}, after the {second.valuation_date} of --to; swap them"
    else:
        return
    raise InputError([Message("bad-usage", fault, "--from")])


def _old_grid(old: OneCurrency, new: OneCurrency) -> Dates:
    """The first day's grid, seen from the second date; or the second day's, if one of its dates has passed."""
    dates = new.market.dates
    if old.schema.grid == new.schema.grid:
        return dates
    try:
        return replace(old.schema.grid.build(dates.clock), other_indexes=dates.other_indexes)
    except Invalid:
        return dates


def _quotes_on(dates: Dates, currency: OneCurrency, like: VolQuotes) -> VolQuotes:
    """A file's vol quotes on other dates. Those keyed by dates that no longer fit are read off at `like`'s expiries."""
    volatilities, correlations = currency.schema.volatilities, currency.schema.swap_rate_correlations
    try:
        quotes = volatilities.build(dates) if volatilities else VolQuotes()
        return replace(quotes, correlations=correlations.build(dates) if correlations else None)
    except (Invalid, Faults):
        own = currency.market.quotes.blocks()
        for name, block in like.blocks().items():
            like = like.moved(name, np.nan_to_num(vols_like(block, own.get(name)) - block.vols))
        return like


def _levels(quotes: VolQuotes) -> list[object]:
    """All of some quotes that can differ between two files of one date."""
    blocks = [block for block in vars(quotes).values() if block is not None]
    return [[plain_values(value) for value in vars(block).values()] for block in blocks]


def plain_values(value: Any) -> object:
    """An array as its bytes, so that equal ones compare as equal. Periods follow from the dates, and do not count."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return None if type(value).__eq__ is object.__eq__ else value


def _with_old_curves(market: Market, old: OneCurrency, new: OneCurrency) -> Market:
    """The market with the first day's curves and credit spreads, each input held at its tenor."""
    old_kinds, new_kinds = _kinds(old), _kinds(new)
    inputs = {key: given for key, given in market.inputs.items() if key != "discount_curve"}  # a new index is as it is
    for key, given in old.market.inputs.items():
        later = market.inputs.get(key)
        if later is None or later.labels != given.labels or old_kinds.get(key) != new_kinds.get(key):
            inputs[key] = given  # a curve knows times and no dates, so this holds each maturity's zero rate
        else:
            inputs[key] = later if np.array_equal(later.rates, given.rates) else replace(later, rates=given.rates)
    return market if inputs == market.inputs else replace(market, inputs=inputs, curves=build_curves(inputs))


def _kinds(currency: OneCurrency) -> dict[str, object]:
    """What each curve's inputs are, besides their pillars."""
    return {
        ".".join(map(str, key)): (block.compounding, block.interpolation)
        for key, block in currency.schema.curve_blocks().items()
    }
