"""Today's discount factors, and the inputs they come from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.errors import Invalid
from lmmcli.market import quantlib
from lmmcli.market.clock import Clock
from lmmcli.market.conventions import ParQuote
from lmmcli.market.schedule import Grid
from lmmcli.market.tenor import Tenor

Compounding = Literal["continuous", "simple", "annual", "semiannual", "quarterly", "monthly"]
Interpolation = Literal["log_linear", "linear_zero"]
_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True, eq=False)
class Curve:
    """Log discount factors at pillar times after today. The last forward rate runs on past the last pillar."""

    times: Floats
    logs: Floats
    interpolation: Interpolation = "log_linear"

    def discount(self, time: Real) -> Floats:
        times, logs = np.append(0.0, self.times), np.append(0.0, self.logs)
        if self.interpolation == "linear_zero":
            inside = np.interp(time, self.times, self.logs / self.times) * np.minimum(time, times[-1])
        else:
            inside = np.interp(time, times, logs)
        slope = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        return np.asarray(np.exp(inside + slope * np.maximum(np.asarray(time) - times[-1], 0.0)))

    def forwards(self, grid: Grid) -> Floats:
        discounts = self.discount(grid.times)
        return np.asarray((discounts[:-1] / discounts[1:] - 1) / grid.accruals)


@dataclass(frozen=True, eq=False)
class Curves:
    """The index's curve, whose forwards the model moves, and the discount curve at a fixed spread to it."""

    index: Curve
    discount: Curve


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """The rates that a file gave, and how they make a curve (given the discount curve, where there is one)."""

    labels: tuple[str, ...]
    rates: Floats
    times: Floats  # where a twist of the curve is read; one flat rate has many
    build: Callable[[Floats, Curve | None], Curve]

    def curve(self, discount: Curve | None = None) -> Curve:
        return self.build(self.rates, discount)

    def moved(self, change: Real) -> "CurveInputs":
        return replace(self, rates=self.rates + change)


def _log_growth(growth: Floats) -> Floats:
    if np.any(growth <= 0):
        raise Invalid("a rate is so negative that it leaves no discount factor; check the unit")
    return np.log(growth)


def from_forwards(grid: Grid, forwards: Floats, labels: Sequence[str]) -> CurveInputs:
    """Simple forwards, one for each grid period or one for all."""

    def build(rates: Floats, _: Curve | None) -> Curve:
        return Curve(grid.times[1:], -np.cumsum(_log_growth(1 + rates * grid.accruals)))

    return CurveInputs(tuple(labels), forwards, (grid.times[:-1] + grid.times[1:]) / 2, build)


def from_zero_rates(
    times: Floats, zeros: Floats, labels: Sequence[str], compounding: Compounding, interpolation: Interpolation
) -> CurveInputs:
    """Zero rates at `times`; a single rate holds at all of them."""

    def build(rates: Floats, _: Curve | None) -> Curve:
        if compounding == "continuous":
            return Curve(times, -rates * times, interpolation)
        if compounding == "simple":
            return Curve(times, -_log_growth(1 + rates * times), interpolation)
        count = _PER_YEAR[compounding]
        return Curve(times, -count * times * _log_growth(1 + rates / count), interpolation)

    return CurveInputs(tuple(labels), zeros, times, build)


def _payment_days(clock: Clock, quotes: Sequence[ParQuote]) -> list[float]:
    """Every day on which one of the quoted swaps could pay: each month's from spot, with and without a lag."""
    tenors = [quote.tenor for quote in quotes if quote.tenor is not None]
    months = range(max((tenor.months for tenor in tenors), default=0) + 2)
    ends = {clock.adjust(clock.add(clock.spot, tenor)) for tenor in (*tenors, *map(Tenor, months))}
    lags = {0, clock.conventions.payment_lag, clock.conventions.ois_payment_lag or 0}
    return sorted({clock.today, *(clock.add_days(day, lag) for day in ends for lag in lags)})


def from_quotes(clock: Clock, quotes: Sequence[ParQuote], fixings: Mapping[float, float]) -> CurveInputs:
    """Deposits, FRAs, futures and swaps."""

    @cache
    def sampled() -> tuple[list[float], Floats]:
        """The days on which the bootstrap is given a discount curve, and their times."""
        days = _payment_days(clock, quotes)
        return days, clock.times(days)

    def build(rates: Floats, discount: Curve | None) -> Curve:
        moved = [replace(quote, rate=float(rate)) for quote, rate in zip(quotes, rates, strict=True)]
        discounting = None if discount is None else (sampled()[0], discount.discount(sampled()[1]).tolist())
        days, factors = quantlib.bootstrap(clock.today, clock.conventions, moved, fixings, discounting)
        return Curve(clock.times(days[1:]), np.log(factors[1:]))

    ends = [clock.pillar_time(quote.tenor or 0.0) if quote.end is None else clock.time(quote.end) for quote in quotes]
    rates = np.array([quote.rate for quote in quotes])
    return CurveInputs(tuple(quote.label for quote in quotes), rates, np.array(ends), build)
