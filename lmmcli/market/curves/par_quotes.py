"""The instruments that a curve is quoted in. Each is a trade that is worth zero, with its dates and its legs' terms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from lmmcli.errors import Invalid
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.conventions import Averaging, Conventions, Instrument, QuotedLeg
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.schedule import Dates, Periods
from lmmcli.market.dates.tenor import Tenor


class BasisLegs(NamedTuple):
    """A basis swap's periods. Like any deal's, they keep the market's calendar."""

    with_spread: Periods  # on the curve's own index
    flat: Periods  # on the market's


@dataclass(frozen=True)
class ParQuote:
    """An instrument that a curve must reprice. A future's price is held as a rate, and so is a basis swap's spread."""

    instrument: Instrument
    label: str
    rate: float
    start: float  # the days on which interest starts and ends
    end: float
    tenor: Tenor | None = None  # where it was quoted by one alone
    averaging: Averaging | None = None  # of an overnight future, where its quote says
    frequency: Tenor | None = None  # of a swap's fixed leg, where the quote has its own
    day_count: str | None = None  # of its rate, likewise
    unadjusted: tuple[float, float] | None = None  # a swap's start and end, between which its periods roll
    basis: BasisLegs | None = None

    @property
    def is_swap(self) -> bool:
        return self.instrument in ("swap", "ois")

    def is_overnight(self, terms: Conventions) -> bool:
        return self.instrument == "ois" or terms.rate == "overnight"

    def legs(self, terms: Conventions) -> tuple[QuotedLeg, QuotedLeg]:
        """A swap's fixed leg and its floating leg. A basis swap's spread is a fixed leg on the floating one's dates."""
        fixed, floating = terms.quoted_legs(self.instrument)
        if self.frequency and self.is_overnight(terms):  # the legs of an OIS pay together
            floating = replace(floating, frequency=self.frequency)
        if self.basis:
            floating = replace(floating, day_count=self.day_count or floating.day_count)
            return floating, floating
        fixed = replace(fixed, frequency=self.frequency or fixed.frequency, day_count=self.day_count or fixed.day_count)
        return fixed, floating

    def periods(self, dates: Dates) -> tuple[Periods, Periods]:
        """Those of the fixed leg, and of the floating leg."""
        if self.basis:
            return self.basis.with_spread, self.basis.with_spread
        fixed, floating = self.legs(dates.clock.conventions)
        return self.laid_out(dates, fixed), self.laid_out(dates, floating)

    def laid_out(self, dates: Dates, leg: QuotedLeg, index: str | None = None) -> Periods:
        assert self.unadjusted is not None
        terms = Leg(leg.frequency, leg.day_count, payment_lag=leg.payment_lag, index=index)
        return dates.lay_out(*self.unadjusted, terms)


def usual_instrument(dates: Dates, tenor: Tenor | None, *, only_discounts: bool) -> Instrument:
    """What a quote is that does not say: an OIS for an overnight or a discount curve, else a deposit and then swaps."""
    if tenor == Tenor(days=1):
        return "deposit"
    if only_discounts or dates.grid.overnight:
        return "ois"
    if tenor is None:
        message = "this key is missing; add it, since on a term index only a quote by tenor alone can do without"
        raise Invalid(message, "instrument", code="missing-key")
    index_tenor = dates.index_leg(Leg()).frequency
    if index_tenor and tenor.years <= index_tenor.years:
        return "deposit"
    if tenor.years >= 1:
        return "swap"
    message = f"on a term index, a quote at {tenor} could be a deposit, a FRA or a swap; say which"
    raise Invalid(message, "instrument", code="ambiguous-value")


def futures_rate(price: float) -> float:
    """A future is quoted as 100 (1 - rate)."""
    return 1 - price / 100


def by_tenor(clock: Clock, instrument: Instrument, tenor: Tenor, rate: float) -> ParQuote:
    """A deposit, swap or OIS from spot. Days are calendar days, except in a deposit shorter than a week."""
    label = f"{instrument} {tenor}"
    start = clock.spot
    if instrument == "deposit" and is_under_a_week(tenor):
        if tenor.days == 1:  # overnight
            start = clock.adjust(clock.today, "following")
        end = clock.add_days(start, tenor.days)
    elif instrument == "deposit" and not tenor.months and tenor.days % 7 == 0:  # weeks may roll into the next month
        end = clock.adjust(clock.add(start, tenor), "following")
    else:
        end = clock.adjust(clock.add(start, tenor))
    if end <= start:  # a day or two at a month's end, rolled back to nothing: it is a forward to the next business day
        return ParQuote("fra", label, rate, start=start, end=clock.add_days(start, 1), tenor=tenor)
    unadjusted = (start, clock.add(start, tenor))
    return ParQuote(instrument, label, rate, start=start, end=end, tenor=tenor, unadjusted=unadjusted)


def is_under_a_week(tenor: Tenor) -> bool:
    return not tenor.months and tenor.days < 7


def by_dates(clock: Clock, instrument: Instrument, rate: float, *, start: float, end: float) -> ParQuote:
    """A deposit, FRA or future between two days."""
    if end <= start:
        raise Invalid("it ends before it starts; check its dates", "end")
    return ParQuote(instrument=instrument, label=f"{instrument} {clock.label(start)}", rate=rate, start=start, end=end)


def swap_by_dates(clock: Clock, instrument: Instrument, rate: float, *, start: float, end: float) -> ParQuote:
    """A swap or OIS between two unadjusted dates. Several may start together, so both dates are in its label."""
    quote = by_dates(clock, instrument, rate, start=clock.adjust(start), end=clock.adjust(end))
    return replace(quote, label=f"{quote.label} to {clock.label(quote.end)}", unadjusted=(start, end))


def as_basis_swap(swap: ParQuote, own: Conventions, market: Dates) -> ParQuote:
    """The swap's floating leg plus its rate as a spread, against the market's index flat."""
    label = swap.label.replace(swap.instrument, "basis_swap", 1)
    if not swap.is_swap:
        raise Invalid(f"{label} accrues nothing; remove it")
    terms = market.clock.conventions
    has_overnight_leg = "overnight" in (own.rate, terms.rate)
    if swap.frequency and not has_overnight_leg and swap.frequency != swap.legs(own)[1].frequency:
        raise Invalid("in a basis swap each term rate is paid at its own tenor; leave this out", "frequency")
    own_leg = swap.legs(own)[1]
    own_leg = replace(own_leg, day_count=swap.day_count or own_leg.day_count)
    legs = BasisLegs(
        with_spread=swap.laid_out(replace(market, other_indexes=(own,)), own_leg, index=own.name),
        flat=swap.laid_out(market, swap.legs(terms)[1]),
    )
    return replace(swap, label=label, basis=legs)


def simplest(quote: ParQuote, dates: Dates) -> ParQuote:
    """A dated OIS that pays once is a forward rate, whenever it pays. It may then have started, as a future may."""
    terms = dates.clock.conventions
    if not quote.is_swap or quote.tenor or not quote.is_overnight(terms):
        return quote
    fixed, floating = quote.legs(terms)
    if floating.day_count != terms.day_count or any(len(leg) > 1 for leg in quote.periods(dates)):
        return quote
    return replace(quote, instrument="fra", day_count=fixed.day_count)
