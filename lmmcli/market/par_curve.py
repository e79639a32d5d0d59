"""A curve from par quotes, which the market's own swaps reprice exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market import quantlib
from lmmcli.market.bonds import Bonds, fixed_flows, floating_flows
from lmmcli.market.conventions import ParQuote
from lmmcli.market.curve import Curve, CurveInputs, Curves
from lmmcli.market.schedule import Dates, Leg
from lmmcli.market.tenor import Tenor


def from_quotes(dates: Dates, quotes: Sequence[ParQuote], fixings: Mapping[float, float]) -> CurveInputs:
    """Deposits, FRAs, futures and swaps."""
    clock = dates.clock
    ends = [clock.pillar_time(quote.tenor or 0.0) if quote.end is None else clock.time(quote.end) for quote in quotes]
    labels, rates = tuple(quote.label for quote in quotes), np.array([quote.rate for quote in quotes])
    return CurveInputs(labels, rates, np.array(ends), _Bootstrap(dates, quotes, fixings).curve)


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    dates: Dates
    quotes: Sequence[ParQuote]
    fixings: Mapping[float, float]

    def curve(self, rates: Floats, discount: Curve | None) -> Curve:
        """Where QuantLib's swaps differ from ours, as near a month end, its rates move until ours are at par."""
        asked = rates.copy()
        for _ in range(20):
            curve = self._of_quantlib(asked, discount)
            floating, annuities = self._legs.today(Curves(curve, discount or curve)).reshape(-1, 2).T
            misses = floating / annuities - rates[self._swaps]
            if np.all(np.abs(misses) < 1e-12):
                return curve
            asked[self._swaps] -= misses
        worst = self.quotes[self._swaps[int(np.abs(misses).argmax())]]
        raise Invalid(f"no curve reprices {worst.label}; check its rate, and the legs under `conventions`")

    def _of_quantlib(self, rates: Floats, discount: Curve | None) -> Curve:
        clock = self.dates.clock
        quotes = [replace(quote, rate=float(rate)) for quote, rate in zip(self.quotes, rates, strict=True)]
        discounting = None
        if discount is not None:
            discounting = (self._payment_days, discount.discount(clock.times(self._payment_days)).tolist())
        days, factors = quantlib.bootstrap(clock.today, clock.conventions, quotes, self.fixings, discounting)
        return Curve(clock.times(days[1:]), np.log(factors[1:]))

    @cached_property
    def _swaps(self) -> list[int]:
        """Which quotes are the market's own swaps. Under a term index, an OIS is not."""
        own = ("swap", "ois") if self.dates.grid.overnight else ("swap",)
        return [q for q, quote in enumerate(self.quotes) if quote.instrument in own]

    @cached_property
    def _legs(self) -> Bonds:
        """Each of those swaps' floating leg, then its annuity."""
        dates, clock, rows = self.dates, self.dates.clock, []
        leg = Leg(payment_lag=clock.conventions.ois_payment_lag if dates.grid.overnight else None)
        for q in self._swaps:
            span = clock.spot, clock.point(self.quotes[q].tenor or 0.0)
            floating, fixed = dates.lay_out(*span, dates.floating_leg(leg)), dates.lay_out(*span, dates.fixed_leg(leg))
            rows += [floating_flows(1.0, floating), fixed_flows(fixed.accrual, fixed.pay)]
        return Bonds.sums(np.zeros(len(rows)), rows)

    @cached_property
    def _payment_days(self) -> list[float]:
        """Where QuantLib is given a discount curve: today, and the days on which the quoted swaps pay."""
        clock, tenors = self.dates.clock, [quote.tenor for quote in self.quotes if quote.tenor is not None]
        months = range(0, max((tenor.months for tenor in tenors), default=0) + 4, 3)
        ends = {clock.adjust(clock.point(tenor)) for tenor in (*tenors, *map(Tenor, months))}
        lags = {0, clock.conventions.payment_lag, clock.conventions.ois_payment_lag or 0}
        return sorted({clock.today, *(clock.add_days(day, lag) for day in ends for lag in lags)})
