"""Today's discount factors, and the inputs they come from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.errors import Invalid, Message
from lmmcli.market.dates.schedule import Grid

Compounding = Literal["continuous", "simple", "annual", "semiannual", "quarterly", "monthly"]
Interpolation = Literal["log_linear", "linear_zero"]
_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True, eq=False)
class Curve:
    """Log discount factors at pillar times after today. The last forward rate runs on past the last pillar."""

    times: Floats  # [pillar]
    logs: Floats  # [pillar]
    interpolation: Interpolation = "log_linear"

    @cached_property
    def _from_today(self) -> tuple[Floats, Floats, float]:
        """The times and logs with today's in front, and the slope of the last stretch."""
        times = np.append(0.0, self.times)
        logs = np.append(0.0, self.logs)
        return times, logs, (logs[-1] - logs[-2]) / (times[-1] - times[-2])

    def discount(self, time: Real) -> Floats:
        times, logs, last_slope = self._from_today
        if self.interpolation == "linear_zero":
            inside = np.interp(time, self.times, self.logs / self.times) * np.minimum(time, times[-1])
        else:
            inside = np.interp(time, times, logs)
        return np.asarray(np.exp(inside + last_slope * np.maximum(time - times[-1], 0.0)))

    def forwards(self, grid: Grid) -> Floats:
        """The simple forward over each of the grid's periods: (P(start) / P(end) - 1) / accrual."""
        discounts = self.discount(grid.times)
        return np.asarray((discounts[:-1] / discounts[1:] - 1) / grid.accruals)


@dataclass(frozen=True, eq=False)
class Curves:
    """The index's curve, whose forwards the model moves, and the discount curve at a fixed spread to it."""

    index: Curve
    discount: Curve
    others: Mapping[str, Curve] = field(default_factory=dict)  # the currency's other indexes, at fixed spreads too

    def of_index(self, name: str | None) -> Curve:
        """The curve of another index; or, with no name, that of the index that the model moves."""
        return self.index if name is None else self.others[name]


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """The rates that a file gave, and how they make a curve (given the discount curve, where there is one)."""

    labels: tuple[str, ...]
    rates: Floats
    times: Floats  # where a twist of the curve is read; one flat rate has many
    build: Callable[[Floats, Curve | None], Curve]
    warnings: tuple[Message, ...] = ()  # of quotes that could be read in two ways

    def curve(self, discount: Curve | None = None) -> Curve:
        return self.build(self.rates, discount)

    def moved(self, change: Real) -> "CurveInputs":
        return replace(self, rates=self.rates + change)


def _log_growth(growth: Floats) -> Floats:
    if np.any(growth <= 0):
        raise Invalid("a rate is so negative that it leaves no discount factor; check the unit")
    return np.log(growth)


def from_forwards(grid: Grid, forwards: Floats, labels: Sequence[str]) -> CurveInputs:
    """A curve's inputs from simple forwards, one for each grid period or one for all."""

    def build(rates: Floats, _: Curve | None) -> Curve:
        return Curve(grid.times[1:], -np.cumsum(_log_growth(1 + rates * grid.accruals)))

    return CurveInputs(tuple(labels), forwards, (grid.times[:-1] + grid.times[1:]) / 2, build)


def from_zero_rates(
    times: Floats, zeros: Floats, labels: Sequence[str], compounding: Compounding, interpolation: Interpolation
) -> CurveInputs:
    """A curve's inputs from zero rates at `times`. A single rate holds at all of them."""

    def build(rates: Floats, _: Curve | None) -> Curve:
        if compounding == "continuous":
            return Curve(times, -rates * times, interpolation)
        if compounding == "simple":
            return Curve(times, -_log_growth(1 + rates * times), interpolation)
        count = _PER_YEAR[compounding]
        return Curve(times, -count * times * _log_growth(1 + rates / count), interpolation)

    return CurveInputs(tuple(labels), zeros, times, build)
