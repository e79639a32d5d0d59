"""A curve from par quotes. QuantLib builds it, and each quote is then repriced on it with the product's own flows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.market.curves import quantlib_curve
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows, floating_flows
from lmmcli.market.curves.curve import Curve, CurveInputs, Curves, Interpolation, Turn
from lmmcli.market.curves.overnight_futures import DailyRates, doubt_over_averaging, usual_averaging
from lmmcli.market.curves.par_quotes import ParQuote, is_under_a_week
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import Fixings

TOLERANCE = 2e-12
"""The most that a quote may be missed by: as a rate, or if it is shorter than a year, as a share of its notional."""

MOST_ROUNDS = 100
"""The bootstrap's limit. Most curves take one round; a future whose last rate runs far past its end takes dozens."""


def from_quotes(
    dates: Dates, quotes: Sequence[ParQuote], fixings: Fixings, interpolation: Interpolation
) -> CurveInputs:
    """A curve's inputs from deposits, FRAs, futures, swaps and basis swaps."""
    clock = dates.clock
    remainders = []
    for k, quote in enumerate(quotes):
        with at_key(k):
            remainders.append(_remainder(quote, fixings))
    ends = [clock.pillar_time(quote.tenor) if quote.tenor else clock.time(quote.end) for quote in quotes]
    bootstrap = _Bootstrap(dates, quotes, remainders, interpolation)
    return CurveInputs(
        labels=tuple(quote.label for quote in quotes),
        rates=np.array([quote.rate for quote in quotes]),
        times=np.array(ends),
        build=bootstrap.curve,
        annuities=bootstrap.annuities,
        warnings=(*_business_day_warnings(clock, quotes), *_averaging_warnings(clock, quotes)),
        basis_swaps=tuple(k for k, quote in enumerate(quotes) if quote.basis),
    )


def _business_day_warnings(clock: Clock, quotes: Sequence[ParQuote]) -> Iterator[Message]:
    for quote in quotes:
        if quote.instrument == "deposit" and quote.tenor and is_under_a_week(quote.tenor):
            in_calendar_days = clock.adjust(clock.add(quote.start, quote.tenor), "following")
            if in_calendar_days != quote.end:
                yield Message(
                    "doubtful-deposit-days",
                    f"{quote.label} is read in business days, to {clock.label(quote.end)}, where calendar days would "
                    f"end on {clock.label(in_calendar_days)}; give its `start` and `end` to say which",
                )


def _is_overnight_future(clock: Clock, quote: ParQuote) -> bool:
    return quote.instrument == "future" and clock.conventions.rate == "overnight"


def _averaging_warnings(clock: Clock, quotes: Sequence[ParQuote]) -> list[Message]:
    """One warning for each kind of doubt, however many futures it holds for."""
    unsaid = [quote for quote in quotes if _is_overnight_future(clock, quote) and quote.averaging is None]
    doubts = dict.fromkeys(doubt_over_averaging(clock, quote.start, quote.end) for quote in unsaid)
    return [doubt for doubt in doubts if doubt]


@dataclass(frozen=True)
class _Remainder:
    """What is still to come of a quote: it runs on from `start`, one unit having grown to `growth` by then."""

    start: float
    growth: float = 1.0
    daily_rates: DailyRates | None = None  # of an overnight future that averages them


def _remainder(quote: ParQuote, fixings: Fixings) -> _Remainder:
    """An overnight rate has fixed up to the first business day from today on, so Friday's covers a weekend."""
    clock = fixings.clock
    if clock.accrual(quote.start, quote.end) <= 0:
        raise Invalid(f"{quote.label} accrues nothing, from {_span(clock, quote)}; remove it, or give other dates")
    if quote.end <= clock.today:
        raise Invalid(f"{quote.label} ended on {clock.label(quote.end)}; remove it")
    if quote.is_swap and quote.start < clock.today:
        raise Invalid(f"{quote.label} has started, which only an OIS of one period may; remove it")
    if clock.conventions.rate != "overnight":
        if quote.start < clock.today:
            raise Invalid(f"{quote.label} has already fixed; remove it")
        return _Remainder(quote.start)
    if quote.instrument != "future":
        return _overnight_remainder(quote, fixings, clock.adjust(clock.today, "following"))
    clock = clock.on_fixing_days()
    fixings = replace(fixings, clock=clock)
    first_open_day = clock.adjust(clock.today, "following")
    next_day = clock.add_days(clock.today, 1)
    if first_open_day == clock.today and clock.today in fixings.rates and next_day < quote.end:
        first_open_day = next_day  # as a deal does, it takes today's fixing if that is given
    remainder = _overnight_remainder(quote, fixings, first_open_day)
    averaging = quote.averaging or usual_averaging(clock, quote.start, quote.end)
    if averaging == "compound":  # its daily rates compound to the forward between its dates
        return remainder
    daily_rates = DailyRates.of(fixings, quote.start, quote.end, first_open_day=first_open_day)
    return replace(remainder, daily_rates=daily_rates)


def _overnight_remainder(quote: ParQuote, fixings: Fixings, first_open_day: float) -> _Remainder:
    clock = fixings.clock
    if quote.start >= first_open_day:
        return _Remainder(quote.start)
    if quote.end <= first_open_day or clock.accrual(first_open_day, quote.end) <= 0:
        raise Invalid(f"{quote.label} has fixed in full, and says nothing of the curve; remove it")
    day = clock.adjust(quote.start, "preceding")
    while day < clock.today:
        if day not in fixings.rates:
            message = f"{quote.label} needs the fixing of {clock.label(day)}; add it to `fixings`"
            raise Invalid(message, code="missing-fixing")
        day = clock.add_days(day, 1)
    growth, _ = fixings.compounded(quote.start, first_open_day)
    return _Remainder(first_open_day, growth)


def _span(clock: Clock, quote: ParQuote) -> str:
    return f"{clock.label(quote.start)} to {clock.label(quote.end)}"


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    """A curve's builder. What does not move with the rates is worked out once, as the Greeks build it many times."""

    dates: Dates
    quotes: Sequence[ParQuote]
    remainders: Sequence[_Remainder]
    interpolation: Interpolation

    def curve(self, rates: Floats, turns: tuple[Turn, ...], market: Curves | None) -> Curve:
        """QuantLib's swaps may differ from ours, and its futures are plain forwards: its rates move until ours fit."""
        discount = market.discount if market else None
        rates = self._outright(rates, market) if market else rates
        asked = rates.copy()
        for _ in range(MOST_ROUNDS):
            curve = replace(self._of_quantlib(asked, discount), turns=turns)
            floating, annuities = self._legs.today(Curves(curve, discount or curve)).reshape(-1, 2).T
            par_rates = floating / annuities
            for k, remainder in enumerate(self.remainders):
                if remainder.daily_rates is not None:
                    par_rates[k] = remainder.daily_rates.rate(curve)
            misses = par_rates - rates
            sizes = np.abs(misses) * np.minimum(annuities, 1.0)
            if np.all(sizes < TOLERANCE):
                return curve
            asked -= misses
        worst = int(sizes.argmax())
        raise Invalid(
            f"no curve reprices {self.quotes[worst].label}, which is missed by {1e4 * abs(misses[worst]):.2g} bp; "
            "check its rate, its neighbours' dates, and the legs under `conventions`"
        )

    def annuities(self, discount: Curve) -> Floats:
        """What paying each quoted rate on a notional of one gains as it rises by one. A future is not discounted."""
        annuities = self._legs.today(Curves(discount, discount))[1::2].copy()
        for k, quote in enumerate(self.quotes):
            if quote.instrument == "future":
                annuities[k] /= discount.discount(self.dates.clock.time(quote.end))
        return annuities

    def _outright(self, rates: Floats, market: Curves) -> Floats:
        """A basis swap is a swap at the fixed rate: the market's leg / the annuity - the spread."""
        outright = rates.copy()
        annuities = self._legs.today(market)[1::2]
        for k, quote in enumerate(self.quotes):
            if quote.basis:
                (markets_leg,) = BondSums.sums(np.zeros(1), [floating_flows(1.0, quote.basis.flat)]).today(market)
                outright[k] = markets_leg / annuities[k] - rates[k]
        return outright

    def _of_quantlib(self, rates: Floats, discount: Curve | None) -> Curve:
        clock = self.dates.clock
        quotes = [self._to_come(k, float(rate)) for k, rate in enumerate(rates)]
        discounting = None
        if discount is not None:
            discounting = (self._payment_days, discount.discount(clock.times(self._payment_days)).tolist())
        days, factors = quantlib_curve.bootstrap(
            clock.today, clock.conventions, quotes, discounting, self.interpolation
        )
        return Curve(clock.times(days[1:]), np.log(factors[1:]), self.interpolation)

    def _to_come(self, k: int, rate: float) -> ParQuote:
        """Quote k without what has fixed: growth (1 + rate to come * accrual to come) = 1 + rate * accrual."""
        quote = self.quotes[k]
        remainder = self.remainders[k]
        clock = self.dates.clock
        if remainder.start != quote.start:
            growth_to_come = (1 + rate * clock.accrual(quote.start, quote.end)) / remainder.growth
            rate = (growth_to_come - 1) / clock.accrual(remainder.start, quote.end)
        return replace(quote, rate=rate, start=remainder.start)

    @cached_property
    def _legs(self) -> BondSums:
        """Each quote's floating leg, then its annuity. Their ratio is its par rate."""
        rows: list[BondTerms] = []
        for quote, remainder in zip(self.quotes, self.remainders, strict=True):
            rows += self._swap_legs(quote) if quote.is_swap else self._forward_legs(quote, remainder)
        return BondSums.sums(np.zeros(len(rows)), rows)

    def _swap_legs(self, quote: ParQuote) -> tuple[BondTerms, BondTerms]:
        clock = self.dates.clock
        fixed, floating = quote.periods(self.dates)
        if not fixed.accrual.any():
            raise Invalid(f"the fixed leg of {quote.label} accrues nothing, from {_span(clock, quote)}; remove it")
        return floating_flows(1.0, floating), fixed_flows(fixed.accrual, fixed.pay)

    def _forward_legs(self, quote: ParQuote, remainder: _Remainder) -> tuple[BondTerms, BondTerms]:
        clock = self.dates.clock
        start = clock.times([remainder.start])
        end = clock.times([quote.end])
        interest = BondTerms(amount=np.array([remainder.growth]), pay=end, start=start, end=end) - fixed_flows(1.0, end)
        return interest, fixed_flows(clock.accrual(quote.start, quote.end, quote.day_count), end)

    @cached_property
    def _payment_days(self) -> list[float]:
        """The days on which QuantLib is given a discount curve: today, and those on which the quoted swaps pay."""
        clock = self.dates.clock
        last_month = round(12 * clock.time(max(quote.end for quote in self.quotes)))
        ends = {clock.adjust(clock.point(Tenor(months))) for months in range(0, last_month + 4, 3)}
        ends |= {quote.end for quote in self.quotes}
        lags = {0, clock.conventions.payment_lag, clock.conventions.ois_payment_lag or 0}
        return sorted({clock.today, *(clock.add_days(day, lag) for day in ends for lag in lags)})
