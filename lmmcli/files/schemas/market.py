"""Market files, in one currency or two."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator

from lmmcli.calibration.fitting.fx_fit import FxSpec
from lmmcli.errors import Invalid, Key, at_key
from lmmcli.files.schemas.curves import (
    ConventionsBlock,
    CurveBlock,
    FromFile,
    GridBlock,
)
from lmmcli.files.schemas.fixings import (
    AnyFixings,
    AnyFxFixings,
    AnyOutrights,
    OutrightsBlock,
    SwapRateFixings,
    built_fixings,
    index_fixings,
)
from lmmcli.files.schemas.model import CalibrationBlock, ModelBlock
from lmmcli.files.schemas.quotes import SwapCorrelationsBlock, VolatilitiesBlock
from lmmcli.market.curves import given_curves
from lmmcli.market.curves.curve import CurveInputs, Curves
from lmmcli.market.dates import quantlib
from lmmcli.market.dates.clock import Clock, DatedClock, pillar_times
from lmmcli.market.dates.conventions import PRESETS, Amendment, Amendments, Conventions, same_index
from lmmcli.market.dates.holidays import LAST_YEAR
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import Fixings
from lmmcli.market.fx import FxMarket, fx_clock, fx_market, fx_quotes
from lmmcli.market.market import Market, build_curves, credit_curve_key, index_curve_key
from lmmcli.market.vols.quotes import VolQuotes
from lmmcli.model.fx import CrossCorrelations
from lmmcli.parsing import fields as f
from lmmcli.parsing.values import parse_tenor


class HolidaysBlock(f.Schema):
    add: f.OneOrList[f.Day] | None = None
    """Days on which it is closed."""
    remove: f.OneOrList[f.Day] | None = None
    """Days on which it is open, which may be at a weekend."""
    complete_through: Annotated[f.Whole, f.within(1903, LAST_YEAR)] | None = None
    """The last year whose holidays it then has in full. A deal that runs later warns."""

    def build(self, name: str) -> Amendment:
        if "+" in name or quantlib.centre(name) == quantlib.centre("none"):
            raise Invalid("name one calendar here, such as USNY; `weekends` is one to which any holidays can be added")
        added = self._days("add")
        removed = self._days("remove")
        if added & removed:
            raise Invalid(f"{quantlib.to_date(min(added & removed))} is added too; keep one", "remove")
        return Amendment(quantlib.centre(name), added, removed, self.complete_through)

    def _days(self, key: str) -> frozenset[float]:
        given = getattr(self, key) or []
        days = frozenset(map(quantlib.serial, given if isinstance(given, list) else [given]))
        with at_key(key):
            for day in days:
                quantlib.ql_date(day)  # refuses a date beyond the calendars' range
        return days


def amendments(blocks: dict[str, HolidaysBlock], others: Amendments) -> Amendments:
    """These blocks' changes, with those that another market has made."""
    by_centre = {amendment.centre: amendment for amendment in others}
    for name, block in blocks.items():
        with at_key(name):
            amendment = block.build(name)
            if by_centre.setdefault(amendment.centre, amendment) != amendment:
                raise Invalid("this calendar is changed twice, under two names or in two markets; change it once")
    return frozenset(by_centre.values())


def _index_name(text: str, _: Any) -> str:
    """A preset's own spelling, or any other name as it stands."""
    return next((name for name in PRESETS if same_index(name, text)), text.strip())


def _check_defined(name: str, block: ConventionsBlock) -> None:
    if block.tenor is None and block.rate != "overnight":
        raise Invalid(
            f"{name} is no preset, so say what it is: `conventions: {{tenor: 3M}}`, or "
            f"`{{rate: overnight}}`; the presets are {', '.join(PRESETS)}"
        )


Spreads = f.Stepped[Annotated[f.Rate, f.within(-1, 2)]]


class CreditCurveBlock(FromFile):
    spreads: Spreads
    """Over the discount curve, continuously compounded: one, or that of the flows at each maturity."""

    def build(self, dates: Dates) -> CurveInputs:
        with at_key("spreads"):
            return given_curves.from_zero_rates(dates, self.spreads, "continuous", "log_linear")


def _as_credit_block(given: Any) -> Any:
    is_block = isinstance(given, dict) and any(f.word(key) in CreditCurveBlock.model_fields for key in given)
    return given if is_block or isinstance(given, CreditCurveBlock) else {"spreads": given}


class IndexCurveBlock(CurveBlock):
    """Another index of the currency: its curve, its fixings and, unless its name is a preset's, its conventions."""

    conventions: ConventionsBlock | None = None
    fixings: AnyFixings | None = None

    def clock(self, name: str, market: Clock) -> Clock:
        """An index that is no preset starts from the market's conventions, and must say what kind of rate it is."""
        block = self.conventions or ConventionsBlock()
        preset = next((PRESETS[known] for known in PRESETS if same_index(known, name)), None)
        if preset is None:
            _check_defined(name, block)
            preset = replace(market.conventions, rate="term", floating_frequency=None, floating_day_count=None)
        elif not isinstance(market, DatedClock):
            raise Invalid("this index has a calendar; give the market a valuation_date")
        elif market.conventions.currency not in (None, preset.currency):
            raise Invalid(f"this is an index of {preset.currency}, not of {market.conventions.currency}; remove it")
        if block.time_day_count:
            raise Invalid("time is counted by the market's; leave this out", "conventions", "time_day_count")
        with at_key("conventions"):
            terms = block.over(preset, dated=isinstance(market, DatedClock))
        shared = market.conventions
        terms = replace(terms, name=name, time_day_count=shared.time_day_count, holidays=shared.holidays)
        return replace(market, conventions=terms)


class MarketFile(f.Schema):
    """One currency's market, and the model to fit to it."""

    valuation_date: f.Day | None = None
    """Without a valuation date, times are plain years."""
    date_order: f.DateOrder | None = None
    """Settles dates such as 03/04/2025."""
    currency: f.Text | None = None
    index: Annotated[str, f.Parsed(_index_name, json_types=("string",))] | None = None
    """A preset for `conventions`, or any name for the index that they define."""
    conventions: ConventionsBlock | None = None
    holidays: dict[f.Calendar, HolidaysBlock] | None = None
    """Changes to calendars, by name. They hold wherever the market or a deal uses that calendar."""
    grid: GridBlock
    curve: CurveBlock
    discount_curve: CurveBlock | None = None
    index_curves: dict[f.Text, IndexCurveBlock] | None = None
    """The currency's other indexes by name, each at a deterministic spread to the one that the model moves."""
    fixings: AnyFixings | None = None
    swap_rate_fixings: SwapRateFixings | None = None
    """The past of the market's standard swap rates, by tenor; or a `file` with all the tenors."""
    credit_curves: dict[f.Text, Annotated[CreditCurveBlock, BeforeValidator(_as_credit_block)]] | None = None
    """Issuers' spreads by name, which a note's `credit_spread` may give."""
    volatilities: VolatilitiesBlock | None = None
    swap_rate_correlations: SwapCorrelationsBlock | None = None
    model: ModelBlock | None = None
    calibration: CalibrationBlock | None = None

    def curve_blocks(self) -> dict[Key, CurveBlock]:
        """The curves' blocks, by their keys."""
        blocks: dict[Key, CurveBlock] = {("curve",): self.curve}
        if self.discount_curve:
            blocks["discount_curve",] = self.discount_curve
        for name, block in (self.index_curves or {}).items():
            blocks["index_curves", name] = block
        return blocks

    def _clock(self, more_holidays: Amendments) -> Clock:
        if self.index in PRESETS and not self.valuation_date:
            raise Invalid("an index has a calendar; give a valuation_date, or only `conventions: {rate: ...}`", "index")
        if self.index and self.index not in PRESETS:
            with at_key("index"):
                _check_defined(self.index, self.conventions or ConventionsBlock())
        preset = PRESETS.get(self.index or "", Conventions(name=self.index or None))
        with at_key("conventions"):
            terms = (self.conventions or ConventionsBlock()).over(preset, dated=self.valuation_date is not None)
        if self.currency:
            terms = replace(terms, currency=self.currency.upper())
        if self.valuation_date is None:
            if self.holidays:
                raise Invalid("a market in plain years has no calendar; give a valuation_date", "holidays")
            return Clock(terms)
        with at_key("holidays"):
            terms = replace(terms, holidays=amendments(self.holidays or {}, more_holidays))
        with at_key("valuation_date"):
            clock = DatedClock(terms, quantlib.serial(self.valuation_date))
            clock.adjust(clock.spot)  # refuses a date beyond the calendar's range
        return clock

    def build(self, more_holidays: Amendments = frozenset()) -> Market:
        """The parts that do not depend on each other are all checked, so that their faults come at once.

        `more_holidays` are those of the other currency's market, whose calendars a deal may join to this one's.
        """
        clock = self._clock(more_holidays)
        with at_key("grid"):
            dates = self.grid.build(clock)
        faults = f.Faults()
        fixings = f.build_fixings(clock, {})
        with faults.gathered("fixings"):
            fixings = index_fixings(self.fixings, clock)
        curve_inputs: dict[str, CurveInputs] = {}
        for name, block in (("curve", self.curve), ("discount_curve", self.discount_curve)):
            if block:
                with faults.gathered(name):
                    curve_inputs[name] = block.build(dates, fixings, only_discounts=name == "discount_curve")
        other_fixings: dict[str, Fixings] = {}
        for name, other in (self.index_curves or {}).items():
            with faults.gathered("index_curves", name):
                if any(same_index(name, known) for known in (self.index or "", *other_fixings)):
                    raise Invalid("the market has a curve for this index already; keep one")
                other_clock = other.clock(name, clock)
                with at_key("fixings"):
                    given = index_fixings(other.fixings, other_clock, f"`index_curves.{name}.fixings`")
                other_fixings[name] = replace(given, series=name)
                curve_inputs[index_curve_key(name)] = other.build(
                    dates.for_index(other_clock), other_fixings[name], market=dates
                )
        if other_fixings:
            dates = replace(dates, other_indexes=tuple(given.clock.conventions for given in other_fixings.values()))
        for name, credit in (self.credit_curves or {}).items():
            with faults.gathered("credit_curves", name):
                if credit_curve_key(name).casefold() in map(str.casefold, curve_inputs):
                    raise Invalid("this name is given twice, in different letter case; keep one")
                curve_inputs[credit_curve_key(name)] = credit.build(dates)
        curves = None
        if not faults.problems:
            with faults.gathered():
                curves = build_curves(curve_inputs)
        quotes = self._quotes(dates, curves, faults)
        swap_rate_fixings = self._swap_rate_fixings(clock, faults)
        if faults.problems or curves is None:
            raise faults
        return Market(
            dates=dates,
            inputs=curve_inputs,
            curves=curves,
            fixings=fixings,
            quotes=quotes,
            other_fixings=other_fixings,
            swap_rate_fixings=swap_rate_fixings,
        )

    def _swap_rate_fixings(self, clock: Clock, faults: f.Faults) -> dict[Tenor, Mapping[float, float]]:
        by_tenor: dict[Tenor, Mapping[float, float]] = {}
        for name, given in (self.swap_rate_fixings or {}).items():
            with faults.gathered("swap_rate_fixings", name):
                tenor = parse_tenor(name)
                if tenor.years <= 0 or tenor in by_tenor:
                    raise Invalid("name each swap's tenor once, such as 10Y")
                by_tenor[tenor] = built_fixings(given, clock).rates
        return by_tenor

    def _quotes(self, dates: Dates, curves: Curves | None, faults: f.Faults) -> VolQuotes:
        quotes = VolQuotes()
        if self.volatilities:
            with faults.gathered("volatilities"):
                quotes = self.volatilities.build(dates, curves)
        if self.swap_rate_correlations:
            with faults.gathered("swap_rate_correlations"):
                quotes = replace(quotes, correlations=self.swap_rate_correlations.build(dates))
        return quotes


class FxCorrelations(f.Schema):
    domestic_foreign: f.Correlation
    fx_domestic: f.Correlation
    fx_foreign: f.Correlation


class FxBlock(f.Schema):
    spot: f.Positive
    """Domestic units for one foreign unit."""
    spot_lag: f.Lag = 0
    """The business days of both markets after which `spot` is delivered."""
    forwards: AnyOutrights | None = None
    """Outrights by delivery date. They set the curve that discounts foreign flows."""
    volatility: f.Stepped[f.Vol] | None = None
    """The vol of spot plus shift: one value, or values that each hold up to their date."""
    quotes: f.ByTime[f.Vol] | None = None
    """Black vols of options struck at the forward, by expiry."""
    smile: f.ByTime[dict[f.Positive, f.Vol]] | None = None
    """Black vols by expiry and strike, to fit the shift."""
    shift: f.Number | None = None
    correlations: FxCorrelations
    fixings: AnyFxFixings | None = None
    """Past exchange rates, as `spot` is quoted."""

    def rates_fixed(self, clock: Clock) -> Mapping[float, float]:
        with at_key("fixings"):
            return built_fixings(self.fixings, clock).rates

    def build(self, domestic: Market, foreign: Market) -> tuple[FxMarket, FxSpec]:
        correlations = CrossCorrelations(**dict(self.correlations))
        with at_key("correlations"):
            correlations.check()
        if self.shift is not None and self.shift <= -self.spot:
            raise Invalid(f"spot plus shift must be positive; give more than {-self.spot:g}", "shift")
        if self.quotes is None and (self.volatility is None or self.smile):
            raise Invalid("give `volatility`, or at-the-money `quotes` to fit it to (a `smile` needs those too)")
        spec = self._spec(domestic.clock, correlations)
        forwards = self.forwards.rates if isinstance(self.forwards, OutrightsBlock) else self.forwards
        fx = fx_market(fx_clock(domestic.clock, foreign.clock, self.spot_lag), self.spot, forwards or {})
        if self.quotes is None:
            return fx, spec
        horizon = min(domestic.grid.times[-1], foreign.grid.times[-1])
        return replace(fx, quotes=fx_quotes(domestic.clock, horizon, self.quotes, self.smile or {})), spec

    def _spec(self, clock: Clock, correlations: CrossCorrelations) -> FxSpec:
        until: tuple[float, ...] = ()
        vols = None
        if isinstance(self.volatility, dict):
            with at_key("volatility"):
                until = tuple(pillar_times(clock, self.volatility).tolist())
            vols = tuple(self.volatility.values())
        elif self.volatility is not None:
            vols = (self.volatility,)
        return FxSpec(correlations, until, vols, self.shift)


Currency = Annotated[Annotated[f.Text, f.ONE] | Annotated[MarketFile, f.MAPPING], f.shapes("the path of a market file")]


class FxMarketFile(f.Schema):
    """Two currencies, and the exchange rate between them."""

    date_order: f.DateOrder | None = None
    domestic: Currency
    foreign: Currency
    fx: FxBlock
