"""The markets between two days. All have the second date, and each has one more of the second day's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lmmcli.errors import InputError, Invalid, Message
from lmmcli.files.markets import MarketInputs, OneCurrency, TwoCurrencies
from lmmcli.market.curves.curve import CurveInputs
from lmmcli.market.dates.schedule import Dates, Periods
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market, build_curves
from lmmcli.market.vols.implied import VolSource
from lmmcli.market.vols.quotes import SwapPairs, SwaptionQuotes, VolQuotes
from lmmcli.parsing.faults import Faults
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.results.explain import StepName
from lmmcli.risk.moves.changes import SAME_MATURITY, curve_moves, rates_like, vols_like
from lmmcli.trades.terms import Markets

_ROLLS_OFF = 0.3
"""A dated quote leaves a curve as it starts or ends, and so within this many years of its pillar."""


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
        is_same = _levels(old_quotes.on(vols.curves)) == _levels(vols.quotes)
        curves = vols if is_same else replace(vols, quotes=old_quotes)
        blocks = [(each.source.get("model"), each.source.get("calibration")) for each in (old, new)]
        has_new_model = blocks[0] != blocks[1] or vols is not new.market
        return CurrencySteps(_with_old_curves(curves, old, new), curves, vols, has_new_model)


@dataclass(frozen=True, eq=False)
class Route:
    """The way from the first day's market to the second's."""

    first: Markets
    second: Markets
    currencies: Sequence[CurrencySteps]  # the domestic one first
    old_fx: FxMarket | None = None  # on the second date. It is `new_fx` itself if no exchange rate has moved.
    new_fx: FxMarket | None = None

    @staticmethod
    def between(first: MarketInputs, second: MarketInputs) -> "Route":
        pairs = zip(first.currencies.values(), second.currencies.values(), strict=True)
        route = Route(first.markets, second.markets, [CurrencySteps.between(old, new) for old, new in pairs])
        if isinstance(first, TwoCurrencies) and isinstance(second, TwoCurrencies):
            return replace(route, old_fx=_old_exchange_rates(first.fx, second.fx), new_fx=second.fx)
        return route

    @property
    def takes_time(self) -> bool:
        return self.second.domestic.clock.today > self.first.domestic.clock.today

    def currencies_after(self, step: StepName) -> list[Market]:
        """Each currency's market after `time`, `curves`, `fx` or `vols`."""
        return [getattr(currency, "curves" if step == "fx" else step) for currency in self.currencies]

    def fx_after(self, step: StepName) -> FxMarket | None:
        return self.old_fx if step in ("time", "curves") else self.new_fx

    def markets_after(self, step: StepName) -> Markets:
        """What deals are laid out on after a step, with the second day's fixings."""
        if step == "model":
            return self.second
        domestic, *foreign = self.currencies_after(step)
        if (fx := self.fx_after(step)) is None:
            return Markets(domestic)
        abroad = fx.abroad(domestic, *foreign)
        return Markets(domestic, abroad, fx.today(domestic.curves, abroad.curves))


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
    """The first day's grid on the second date; or the second's, if that is the same rolled on, or a date has passed."""
    dates = new.market.dates
    before, after = old.market.grid.times, dates.grid.times
    has_rolled = len(before) == len(after) and np.allclose(before, after, rtol=0, atol=SAME_MATURITY)
    if has_rolled or old.schema.grid == new.schema.grid:
        return dates
    try:
        return replace(old.schema.grid.build(dates.clock), other_indexes=dates.other_indexes)
    except Invalid:
        return dates


def _quotes_on(dates: Dates, currency: OneCurrency, like: VolQuotes) -> VolQuotes:
    """A file's vols on other dates. Those keyed by dates that no longer fit are read off at `like`'s expiries."""
    volatilities, correlations = currency.schema.volatilities, currency.schema.swap_rate_correlations
    own_layout = True
    try:
        quotes = volatilities.build(dates, currency.market.curves) if volatilities else VolQuotes()
        quotes = replace(quotes, correlations=correlations.build(dates) if correlations else None)
    except (Invalid, Faults):
        quotes, own_layout = like, False
    own = currency.market.quotes.blocks()
    for name, block in quotes.blocks().items():  # a premium's vol would change with its swap's dates
        is_own = own_layout and len(block.vols) == len(own[name].vols)
        if own_layout and isinstance(block, SwaptionQuotes) and block.sabr:
            continue
        vols = own[name].vols if is_own else vols_like(block, own.get(name))
        held: Any = replace(block, vols=np.where(np.isnan(vols), block.vols, vols))
        quotes = replace(quotes, **{name: held})
    return quotes


def _levels(quotes: VolQuotes) -> list[object]:
    """All of some quotes that can differ between two files of one date."""
    blocks = [block for block in vars(quotes).values() if block is not None]
    return [[plain_values(getattr(block, each.name)) for each in fields(block)] for block in blocks]


def plain_values(value: Any) -> object:
    """An array as its bytes, so that equal ones compare as equal. What follows from the rest does not count."""
    if isinstance(value, np.ndarray):
        return value.round(13).tobytes()
    return None if isinstance(value, Periods | SwapPairs | VolSource) else value


def _with_old_curves(market: Market, old: OneCurrency, new: OneCurrency) -> Market:
    """The market with the first day's curves and credit spreads, each input held at its tenor or its dates."""
    old_kinds, new_kinds = _kinds(old), _kinds(new)
    elapsed = old.market.clock.time(market.clock.today)
    moves_back = curve_moves(market, market, old.market)
    inputs = {key: given for key, given in market.inputs.items() if key != "discount_curve"}  # a new index is as it is
    for key, given in old.market.inputs.items():
        later = market.inputs.get(key)
        if later is None or old_kinds.get(key) != new_kinds.get(key) or not _has_rolled(given, later, elapsed):
            inputs[key] = given.after(elapsed)  # a curve knows times and no dates, so this holds its zero rates
            continue
        held = rates_like(later, given)
        rates = np.where(np.isnan(held), np.where(later.is_turn, 0.0, later.rates + moves_back[key]), held)
        inputs[key] = later if np.array_equal(later.rates, rates) else replace(later, rates=rates)
    return market if inputs == market.inputs else replace(market, inputs=inputs, curves=build_curves(inputs))


def _has_rolled(first: CurveInputs, second: CurveInputs, elapsed: float) -> bool:
    """Whether the second day still has the first's inputs, but for those that time has taken."""
    if first.labels == second.labels:
        return True
    is_gone = np.isnan(rates_like(first, second))
    return len(first.times) == len(is_gone) and bool(np.all(first.times[is_gone] < elapsed + _ROLLS_OFF))


def _kinds(currency: OneCurrency) -> dict[str, object]:
    """What each curve's inputs are, besides their pillars."""
    return {
        ".".join(map(str, key)): (block.compounding, block.interpolation)
        for key, block in currency.schema.curve_blocks().items()
    }


def _old_exchange_rates(old: FxMarket, new: FxMarket) -> FxMarket:
    """The first day's spot and outrights, for the second day's deliveries if they are quoted alike."""
    if old.forwards.labels != new.forwards.labels:
        return old.delivered_at(new.delivery)
    if np.array_equal(old.rates, new.rates):
        return new
    return replace(new, spot=old.spot, forwards=replace(new.forwards, rates=old.forwards.rates))
