"""Fixings that a market lacks, at their forwards."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.leg import Leg
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import FX, Fixings, Series
from lmmcli.market.fx import forward_rate
from lmmcli.market.market import Market
from lmmcli.products.rates.indexes import market_swap
from lmmcli.trades.terms import Markets


def each_market(markets: Markets, change: Callable[[Market], Market]) -> Markets:
    return replace(markets, domestic=change(markets.domestic), foreign=markets.foreign and change(markets.foreign))


def forward_fixing(markets: Markets, market: Market, series: Series, day: float) -> float:
    """What one of `markets` expects a rate to fix at on a day. A past day has today's forward."""
    clock = market.clock
    day = max(day, clock.today)
    if series == FX:
        assert markets.foreign is not None
        return float(forward_rate(markets.spot, markets.domestic.curves, markets.foreign.curves, clock.time(day)))
    if isinstance(series, Tenor):
        start = clock.spot_after(day)
        floating, annuity = BondSums.sums(
            np.zeros(2), market_swap(market.dates, start, clock.add(start, series))
        ).today(market.curves)
        return float(floating / annuity)
    clock = market.dates.index_clock(Leg(index=series))
    if clock.conventions.rate == "overnight":
        start = clock.adjust(day, "following")
        end = clock.add_days(start, 1)
    else:
        start = clock.spot_after(day)
        tenor = (
            clock.conventions.index_tenor or market.dates.grid_tenor or Tenor(days=round(365 * market.grid.times[1]))
        )
        end = clock.adjust(clock.add(start, tenor))
    at_start, at_end = market.curves.of_index(series).discount(clock.times([start, end]))
    return float((at_start / at_end - 1) / clock.index_accrual(start, end))


def with_forward_fixings(later: Markets, earlier: Markets) -> Markets:
    """The later markets with the earlier ones' fixings, and each one since at its forward on the earlier day.

    With the same markets twice, no fixing is missing: today's forward stands in for it.
    """

    def filled(market: Market) -> Market:
        before = earlier.foreign if market is later.foreign and earlier.foreign else earlier.domestic

        def as_before(fixings: Fixings) -> Fixings:
            name = fixings.series
            known = before.other_fixings.get(name) if isinstance(name, str) else before.fixings
            if known is None:  # an index that is new
                return fixings
            return replace(fixings, rates=so_far(known.rates), stand_in=partial(forward_fixing, earlier, before))

        def so_far(rates: Mapping[float, float]) -> Mapping[float, float]:
            return {day: rate for day, rate in rates.items() if day <= before.clock.today}

        return replace(
            market.with_fixings(as_before),
            swap_rate_fixings={tenor: so_far(rates) for tenor, rates in before.swap_rate_fixings.items()},
            fx_fixings=so_far(before.fx_fixings),
        )

    return each_market(later, filled)
