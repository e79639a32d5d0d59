"""Market files, read and resolved: the inputs of one currency or of two, behind one interface."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from lmmcli.calibration.fitting.fx_fit import FxSpec
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import InputError, Invalid, Key, Message
from lmmcli.files.inputs import Input, beside, is_there
from lmmcli.files.magnitudes.markets import market_doubts
from lmmcli.files.market_tables import checked_with_tables
from lmmcli.files.schemas.market import FxMarketFile, MarketFile
from lmmcli.files.schemas.model import CalibrationBlock, ModelBlock, build_spec
from lmmcli.market.dates.clock import Clock
from lmmcli.market.fx import FxMarket, fx_clock
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.parsing.fields import Schema
from lmmcli.parsing.readings import Readings
from lmmcli.trades.terms import Markets

Block = TypeVar("Block", bound=Schema)
_FAILED_LOOKUP = "this is a failed lookup, and is read as left out; give its value, or remove it"
_SIDES = ("domestic", "foreign")


def fingerprint(data: Any) -> str:
    """A hash of the values, so that comments, layout and a table's encoding do not count."""
    return "sha256:" + hashlib.sha256(json.dumps(data).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class OneCurrency:
    """A market file of one currency: as typed, as checked, and as a market with the fit that it asks for."""

    source: Input
    schema: MarketFile
    market: Market
    spec: CalibrationSpec
    warnings: tuple[Message, ...] = ()

    @property
    def data(self) -> dict[str, Any]:
        return self.source.data

    @property
    def files(self) -> dict[str, str]:
        return self.source.files

    @property
    def home(self) -> "OneCurrency":
        return self

    @property
    def currencies(self) -> dict[CurrencySide, "OneCurrency"]:
        return {"": self}

    @property
    def markets(self) -> Markets:
        return Markets(self.market)

    def spec_with(self, model: ModelBlock | None, calibration: CalibrationBlock | None) -> CalibrationSpec:
        """Each key of the blocks given replaces the market's."""
        return build_spec(
            _overridden(self.schema.model or ModelBlock(), model),
            _overridden(self.schema.calibration or CalibrationBlock(), calibration),
            self.market,
        )


@dataclass(frozen=True, eq=False)
class TwoCurrencies:
    """A market file of two currencies, with the exchange rate between them and the fit asked for it."""

    source: Input
    domestic: OneCurrency
    foreign: OneCurrency
    fx: FxMarket
    spec: FxSpec
    warnings: tuple[Message, ...] = ()

    @property
    def data(self) -> dict[str, Any]:
        sides = {self.source.key_of(name): currency.data for name, currency in self.currencies.items()}
        return {key: sides.get(key, value) for key, value in self.source.data.items()}

    @property
    def files(self) -> dict[str, str]:
        return self.source.files | self.domestic.files | self.foreign.files

    @property
    def home(self) -> OneCurrency:
        return self.domestic

    @property
    def currencies(self) -> dict[CurrencySide, OneCurrency]:
        return {"domestic": self.domestic, "foreign": self.foreign}

    @property
    def markets(self) -> Markets:
        domestic = self.domestic.market
        abroad = self.fx.abroad(domestic, self.foreign.market)
        return Markets(domestic, abroad, self.fx.today(domestic.curves, abroad.curves))


MarketInputs = OneCurrency | TwoCurrencies
"""What a market file holds. Its `data` has its tables and each currency's own file written in, and prices are in its
`home` currency. Its `currencies` go by their names in messages, which is "" where there is only one.
"""


def has_two_currencies(source: Input) -> bool:
    return any(source.key_of(name) for name in (*_SIDES, "fx"))


def resolve(source: Input) -> MarketInputs:
    """Check a market file, read its tables and build its curves and quotes."""
    if source.key_of("deals"):
        raise source.error(
            "this is a deal file, where a market file is wanted; give its market", "deals", code="bad-usage"
        )
    return _two_currencies(source) if has_two_currencies(source) else _one_currency(source)


def parameters_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.params.yaml")


def _overridden(block: Block, overrides: Block | None) -> Block:
    if overrides is None:
        return block
    return block.model_copy(update={key: value for key, value in overrides if key in overrides.model_fields_set})


def _one_currency(source: Input) -> OneCurrency:
    readings = Readings()
    schema = checked_with_tables(source, MarketFile.model_validate, readings=readings)
    with source.located():
        market = schema.build()
        spec = build_spec(schema.model or ModelBlock(), schema.calibration or CalibrationBlock(), market)
        try:
            for doubt in market_doubts(schema, readings.within(schema), market):
                source.warnings.append(source.placed(doubt))
        except Invalid as error:
            if not source.is_stored:
                raise
            source.warn("doubtful-unit", str(error), *error.key)
    _name_what_is_missing(source, schema)
    warnings = tuple(dict.fromkeys(source.warnings))
    return OneCurrency(source=source, schema=schema, market=market, spec=spec, warnings=warnings)


def _name_what_is_missing(source: Input, schema: MarketFile) -> None:
    gaps: list[Key] = []
    for name, curve in schema.curve_blocks().items():
        gaps += [(*name, *key) for key in curve.gaps()]
    for key in gaps:
        message = f"{key[-1]} has no value, so the curve is built without it; give one, or remove it"
        source.warn("missing-quote", message, *key)
    for key in source.failed_lookups():
        if not {"fixings", "swap_rate_fixings"} & set(key) and not any(key[:-1] == gap[:-1] for gap in gaps):
            source.warn("failed-lookup", _FAILED_LOOKUP, *key)


def _two_currencies(source: Input) -> TwoCurrencies:
    """The faults of both currencies and of the exchange rate are reported together."""
    problems: list[Message] = []
    names = {key: name for name in _SIDES if (key := source.key_of(name))}
    # Each currency is checked by itself below, so here it only has to be present.
    outline = replace(source, data=source.data | dict.fromkeys(names, "given"))
    try:
        fx_block = checked_with_tables(outline, FxMarketFile.model_validate).fx
    except InputError as error:
        problems += error.problems
    currencies = {}
    for key, name in names.items():
        try:
            currencies[name] = _one_currency(_currency_source(source, key))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(dict.fromkeys(problems))

    domestic = _with_holidays_of(currencies["foreign"], currencies["domestic"])
    foreign = _with_holidays_of(currencies["domestic"], currencies["foreign"])
    if not _keep_the_same_time(domestic.market.clock, foreign.market.clock):
        message = "the two markets must have the same valuation_date and time_day_count; align them"
        raise source.error(message, "foreign")
    with source.located("fx"):
        fx, spec = fx_block.build(domestic.market, foreign.market)
        fixed = fx_block.rates_fixed(domestic.market.clock)
    has_own_dates = fx_block.spot_lag or fx_block.forwards
    clock = fx_clock(domestic.market.clock, foreign.market.clock, fx_block.spot_lag) if has_own_dates else None
    domestic, foreign = (
        replace(side, market=replace(side.market, fx_fixings=fixed, fx_clock=clock)) for side in (domestic, foreign)
    )
    for lookup in source.failed_lookups():
        if lookup[0] == "fx" and "fixings" not in lookup:
            source.warn("failed-lookup", _FAILED_LOOKUP, *lookup)
    warnings = (*source.warnings, *domestic.warnings, *foreign.warnings)
    return TwoCurrencies(source=source, domestic=domestic, foreign=foreign, fx=fx, spec=spec, warnings=warnings)


def _with_holidays_of(other: OneCurrency, currency: OneCurrency) -> OneCurrency:
    """A deal may join the two currencies' calendars, so each market's `holidays` hold in both."""
    holidays = other.market.clock.conventions.holidays
    if not holidays:
        return currency
    with currency.source.located():
        rebuilt = replace(currency, market=currency.schema.build(holidays))
        return replace(rebuilt, spec=rebuilt.spec_with(None, None))


def _currency_source(source: Input, key: str) -> Input:
    """One currency's market, written in place or named by its path."""
    given = source.data[key]
    if isinstance(given, dict):
        currency = Input(source.path, given, source.document, prefix=(*source.prefix, key), is_stored=source.is_stored)
    elif not isinstance(given, str) or not given:
        raise source.error("give a market here, or the path of its file", key)
    elif is_there(path := beside(source.path, given)):
        currency = Input.read(path)
    else:
        raise source.missing(f"market file {given}", key)
    if has_two_currencies(currency) or currency.key_of("format"):
        raise source.error("give the market file of one currency here", key)
    return currency


def _keep_the_same_time(first: Clock, second: Clock) -> bool:
    if type(first) is not type(second) or first.today != second.today:
        return False
    a_year_on = first.today + 365
    return first.time(a_year_on) == second.time(a_year_on)
