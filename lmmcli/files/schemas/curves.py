"""A market file's conventions, grid, curves and fixings."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal

from lmmcli.errors import Invalid, Key, at_key
from lmmcli.market.curves import curve, given_curves, par_quotes
from lmmcli.market.curves.par_curve import from_quotes
from lmmcli.market.curves.par_quotes import ParQuote
from lmmcli.market.dates.clock import Clock, DatedClock
from lmmcli.market.dates.conventions import Averaging, BusinessDay, Conventions, Instrument
from lmmcli.market.dates.quantlib import day_count_name
from lmmcli.market.dates.schedule import GRACE, Dates, listed_grid, regular_grid
from lmmcli.market.fixings import Fixings
from lmmcli.parsing import fields as f


class LegTerms(f.Schema):
    frequency: f.Length | None = None
    day_count: f.DayCount | None = None


class ConventionsBlock(f.Schema):
    """Each key overrides the preset that `index` names."""

    rate: Annotated[Literal["term", "overnight"], f.Words] | None = None
    calendar: f.Calendar | None = None
    fixing_calendar: f.Calendar | None = None
    """The days on which the index is published; by default, those of `calendar`."""
    day_count: f.DayCount | None = None
    time_day_count: f.DayCount | None = None
    """The clock of volatilities."""
    business_day: Annotated[BusinessDay, f.Words] | None = None
    end_of_month: f.Flag | None = None
    spot_lag: f.Lag | None = None
    payment_lag: f.Lag | None = None
    ois_payment_lag: f.Lag | None = None
    """The payment lag of OIS curve quotes, where it differs from payment_lag."""
    tenor: f.Length | None = None
    """The index's own period: that of caplets and of notes' coupons."""
    fixed_leg: LegTerms | None = None
    floating_leg: LegTerms | None = None

    def over(self, preset: Conventions, *, dated: bool) -> Conventions:
        """The preset, with the keys given here in place of its own."""
        given = self.keys_given()
        for key in (
            "calendar",
            "fixing_calendar",
            "day_count",
            "time_day_count",
            "business_day",
            "spot_lag",
            "payment_lag",
        ):
            if given.get(key) and not dated:
                raise Invalid("a market in plain years has no calendar; give a valuation_date, or leave this out", key)
        if not day_count_name(given.get("time_day_count", "ACT/365F")).startswith(("ACT", "NL")):
            raise Invalid("time must pass on every day; use ACT/365F, ACT/360 or ACT/ACT", "time_day_count")
        for leg in ("fixed", "floating"):
            terms = given.pop(f"{leg}_leg", None) or LegTerms()
            given |= {f"{leg}_{key}": value for key, value in terms.keys_given().items()}
        if "calendar" in given:
            given.setdefault("fixing_calendar", None)
        if "tenor" in given:
            given["index_tenor"] = given.pop("tenor")
        return replace(preset, **given)


class GridBlock(f.Schema):
    """The model's rates: {tenor, end}, {times} or {dates}."""

    tenor: f.Length | None = None
    end: f.Time | None = None
    times: f.Some[f.Time] | None = None
    dates: f.Some[f.Time] | None = None

    def build(self, clock: Clock) -> Dates:
        given = set(self.keys_given())
        if given not in ({"tenor", "end"}, {"times"}, {"dates"}):
            raise Invalid("give `tenor` and `end`, or `times`, or `dates`")
        if self.tenor is not None and self.end is not None:
            with at_key("end"):
                return regular_grid(clock, self.tenor, self.end)
        with at_key(*given):
            return listed_grid(clock, self.times or self.dates or [])


Renaming = Annotated[
    Annotated[dict[f.Text, f.Text], f.MAPPING] | Annotated[f.Some[f.Text], f.LIST],
    f.shapes("a mapping from our name for a column to the table's, or a list of names"),
]


class FromFile(f.Schema):
    """A block that may come from a table."""

    file: f.Text | None = None
    """A CSV or .xlsx table, relative to this file."""
    sheet: f.Text | None = None
    decimal: Annotated[Literal["point", "comma"], f.Words] | None = None
    date_order: f.DateOrder | None = None
    unit: f.Unit | None = None
    """The unit of the numbers here that carry none."""
    column: f.Text | None = None
    """Which of the table's columns holds the values, or which of its series."""
    columns: Renaming | None = None
    """Our name for a column and the table's, such as {rate: Last Price}; or a name for each column, in order."""
    ignore: f.OneOrList[f.Text] | None = None
    """Columns of a market's table that are to be left out, or `title` for the lines above and below it."""
    time_unit: Annotated[Literal["years", "months", "weeks", "days"], f.Words] | None = None
    """The unit of the times in a market's table that carry none. By default, years."""
    holds: Annotated[Literal["par_rates", "zero_rates", "discount_factors", "forwards"], f.Words] | None = None
    """What a curve's table holds, where it does not say."""


Spread = Annotated[float, f.Parsed(f.Quantity("a spread", "bp", largest_bare=0.05).parse)]


class CurveQuote(f.Schema):
    instrument: Annotated[Literal[Instrument, "basis_swap"], f.Words] | None = None
    """The instrument is by default what the index is quoted as at this tenor."""
    tenor: f.Length | None = None
    start: f.Time | None = None
    end: f.Time | None = None
    rate: f.Rate | None = None
    price: Annotated[f.Number, f.within(50, 150)] | None = None
    """A future's price."""
    spread: Spread | None = None
    """A basis swap's: what is added to this curve's index, against the market's index flat."""
    convexity: f.Rate = 0.0
    """The adjustment that is taken from a future's rate."""
    averaging: Annotated[Averaging, f.Words] | None = None
    """An overnight future's averaging: by default `simple` over one calendar month, and else `compound`."""
    frequency: f.Length | None = None
    """The frequency of a swap's fixed leg, and of any overnight leg; by default the market's."""
    day_count: f.DayCount | None = None
    """The rate's day count; by default the market's."""

    def build(self, dates: Dates, only_discounts: bool, market: Dates | None) -> ParQuote:
        """`market` has the dates of the market's own index, where this quote is of another."""
        kind = self.instrument
        if kind is None and self.spread is not None:
            kind = "basis_swap"
        if kind is None:
            tenor = self.tenor if self.start is None and self.end is None else None
            kind = par_quotes.usual_instrument(dates, tenor, only_discounts=only_discounts)
        rate = self._quoted_rate(kind)
        if kind != "basis_swap":
            return par_quotes.simplest(self._as(kind, dates.clock, rate), dates)
        if market is None:
            raise Invalid("a basis swap is against the market's own index; move it to a curve in `index_curves`")
        swap = self._as("swap", market.clock, rate)
        return par_quotes.as_basis_swap(swap, dates.clock.conventions, market)

    def _as(self, instrument: Instrument, clock: Clock, rate: float) -> ParQuote:
        quote = self._on_its_dates(clock, instrument, rate)
        return replace(quote, frequency=self.frequency if quote.is_swap else None, day_count=self.day_count)

    def _on_its_dates(self, clock: Clock, instrument: Instrument, rate: float) -> ParQuote:
        is_overnight_future = instrument == "future" and clock.conventions.rate == "overnight"
        if self.averaging and not is_overnight_future:
            raise Invalid("only a future on an overnight rate has this; leave it out", "averaging")
        if instrument in ("deposit", "swap", "ois") and self.start is None and self.end is None and self.tenor:
            return par_quotes.by_tenor(clock, instrument, self.tenor, rate)
        if self.start is None or not (self.end or self.tenor):
            raise Invalid("give `start`, and `end` or `tenor`; or, for a deposit or a swap from spot, `tenor` alone")
        start = clock.point(self.start)
        end = clock.add(start, self.tenor) if self.end is None and self.tenor else clock.point(self.end or 0.0)
        if instrument in ("swap", "ois"):
            if self.tenor and abs(clock.time(end) - clock.time(clock.add(start, self.tenor))) > GRACE:
                raise Invalid(f"its dates are not {self.tenor} apart; check them, or leave this out", "tenor")
            return par_quotes.swap_by_dates(clock, instrument, rate, start=start, end=end)
        if instrument != "future" or not isinstance(self.start, date):
            quote = par_quotes.by_dates(clock, instrument, rate, start=clock.adjust(start), end=clock.adjust(end))
            return replace(quote, averaging=self.averaging or "compound")
        # The exchange's dates may be holidays. A term rate's deposit still ends on a business day.
        end = end if is_overnight_future else clock.adjust(end)
        return replace(par_quotes.by_dates(clock, instrument, rate, start=start, end=end), averaging=self.averaging)

    def _quoted_rate(self, kind: str) -> float:
        if self.convexity and kind != "future":
            raise Invalid("only a future has one; leave it out", "convexity")
        match kind, self.rate, self.price, self.spread:
            case "basis_swap", None, None, float(spread):
                return spread
            case "future", None, float(price), None:
                return par_quotes.futures_rate(price) - self.convexity
            case _, float(rate), None, None if kind != "basis_swap":
                return rate - self.convexity
        raise Invalid("give `rate`; or, for a future, either `rate` or `price`; or, for a basis swap, `spread`")


Forwards = Annotated[
    Annotated[f.Rate, f.ONE] | Annotated[f.Some[f.Rate], f.LIST] | Annotated[f.ByTime[f.Rate], f.MAPPING],
    f.shapes("rates"),
]


class CurveBlock(FromFile):
    """A curve, given by one of forwards, zero_rates, discount_factors, quotes and file."""

    forwards: Forwards | None = None
    """One rate, or one for each grid period from today."""
    zero_rates: f.Stepped[f.RateOrGap] | None = None
    discount_factors: f.ByTime[f.NumberOrGap] | None = None
    quotes: f.Some[CurveQuote] | None = None
    compounding: Annotated[curve.Compounding, f.Words] = "continuous"
    interpolation: Annotated[curve.Interpolation, f.Words] = "log_linear"
    extrapolate: f.Flag = False
    """Let the last forward rate run on to the grid's end."""
    turns: f.ByTime[Spread] | None = None
    """By date, a spread that is added to the rate from that day to the next business day."""

    def build(
        self, dates: Dates, fixings: Fixings, *, only_discounts: bool = False, market: Dates | None = None
    ) -> curve.CurveInputs:
        """`market` has the dates of the market's own index, where this curve is of another."""
        inputs = self._pillars(dates, fixings, only_discounts, market)
        if not self.turns:
            return inputs
        with at_key("turns"):
            if not isinstance(dates.clock, DatedClock):
                raise Invalid("a turn is a day; give the market a valuation_date", code="missing-key")
            return given_curves.with_turns(inputs, dates.clock.on_fixing_days(), self.turns)

    def _pillars(self, dates: Dates, fixings: Fixings, only_discounts: bool, market: Dates | None) -> curve.CurveInputs:
        with at_key(self._form()):
            if self.forwards is not None:
                return given_curves.from_forwards(dates, self.forwards)
            if self.quotes:
                inputs = from_quotes(
                    dates, self._par_quotes(dates, only_discounts, market), fixings, self.interpolation
                )
            elif self.discount_factors:
                inputs = given_curves.from_discount_factors(dates.clock, self.discount_factors, self.interpolation)
            else:
                inputs = given_curves.from_zero_rates(dates, self.zero_rates, self.compounding, self.interpolation)
        curve_end = inputs.times.max()
        grid_end = dates.grid.times[-1]
        if curve_end < grid_end - GRACE and not self.extrapolate:
            raise Invalid(
                f"the curve ends at {curve_end:.2f} years and the grid at {grid_end:.2f}; add pillars, shorten "
                "grid.end, or set `extrapolate: true`",
                code="beyond-market",
            )
        return inputs

    def gaps(self) -> list[Key]:
        """The keys of the pillars that have no value."""
        name, pillars = (
            ("zero_rates", self.zero_rates) if self.zero_rates else ("discount_factors", self.discount_factors)
        )
        if not isinstance(pillars, dict):
            return []
        return [(name, pillar.text) for pillar, value in pillars.items() if value is None]

    def _form(self) -> str:
        """The one key that gives the curve."""
        forms = self.keys_given().keys() & {"forwards", "zero_rates", "discount_factors", "quotes"}
        if len(forms) != 1:
            raise Invalid("give exactly one of forwards, zero_rates, discount_factors, quotes and file")
        (form,) = forms
        if self.compounding != "continuous" and form != "zero_rates":
            raise Invalid("this applies to zero_rates only; leave it out", "compounding")
        if self.interpolation != "log_linear" and form == "forwards":
            raise Invalid("forwards each hold for their period; leave this out", "interpolation")
        if self.interpolation == "linear_zero" and form == "quotes":
            raise Invalid("a curve from quotes is `log_linear` or `log_cubic`; use one of those", "interpolation")
        return form

    def _par_quotes(self, dates: Dates, only_discounts: bool, market: Dates | None) -> list[ParQuote]:
        if not isinstance(dates.clock, DatedClock):
            raise Invalid("curve quotes need dates; give the market a valuation_date", code="missing-key")
        quotes = []
        for place, quote in enumerate(self.quotes or []):
            with at_key(place):
                quotes.append(quote.build(dates, only_discounts, market))
        return quotes


class FixingsBlock(FromFile):
    rates: dict[f.TimeKey, f.RateOrGap] | None = None
