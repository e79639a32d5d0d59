"""Today's discount factors, and the inputs they come from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Real
from lmmcli.errors import Invalid, Message
from lmmcli.market.dates.schedule import Grid

Compounding = Literal["continuous", "simple", "annual", "semiannual", "quarterly", "monthly"]
Interpolation = Literal["log_linear", "linear_zero", "log_cubic"]
_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class Turn(NamedTuple):
    """One night, such as a year's last, whose rate stands out from the curve."""

    start: float  # times
    end: float
    log_growth: float  # ln(1 + spread * accrual)


@dataclass(frozen=True, eq=False)
class Curve:
    """Log discount factors at pillar times after today. The last forward rate runs on past the last pillar.

    What is interpolated is the curve without its turns, ln P(t) + turns(t), so the pillars keep their values.
    """

    times: Floats  # [pillar]
    logs: Floats  # [pillar]
    interpolation: Interpolation = "log_linear"
    turns: tuple[Turn, ...] = ()
    basis: "Curve | None" = None  # whose factors multiply these, for flows that are swapped into another currency

    def _turned(self, time: Real) -> Real:
        """The log of what the turns have added to a deposit by a time."""
        return sum((np.interp(time, [start, end], [0.0, growth]) for start, end, growth in self.turns), 0.0)

    @cached_property
    def _from_today(self) -> tuple[Floats, Floats]:
        """The times, and the logs without the turns, with today's in front."""
        return np.append(0.0, self.times), np.append(0.0, self.logs + self._turned(self.times))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(*self._from_today, bc_type="natural")

    @cached_property
    def _last_slope(self) -> float:
        times, logs = self._from_today
        if self.interpolation == "log_cubic":
            return float(self._spline(times[-1], nu=1))
        return float((logs[-1] - logs[-2]) / (times[-1] - times[-2]))

    def discount(self, time: Real) -> Floats:
        times, logs = self._from_today
        if self.interpolation == "linear_zero":
            inside = np.interp(time, self.times, logs[1:] / self.times) * np.minimum(time, times[-1])
        elif self.interpolation == "log_cubic":
            inside = self._spline(np.clip(time, 0.0, times[-1]))
        else:
            inside = np.interp(time, times, logs)
        smooth = inside + self._last_slope * np.maximum(time - times[-1], 0.0)
        factors = np.exp(smooth - self._turned(time) if self.turns else smooth)
        return np.asarray(factors * self.basis.discount(time) if self.basis else factors)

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
    credit: Mapping[str, Curve] = field(default_factory=dict)  # by issuer: the further discount for its credit

    def of_index(self, name: str | None) -> Curve:
        """The curve of another index; or, with no name, that of the index that the model moves."""
        return self.index if name is None else self.others[name]


Build = Callable[[Floats, tuple[Turn, ...], Curves | None], Curve]
"""Makes a curve from its pillars' rates, its turns, and the market's curves that were built before it."""


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """The rates that a file gave, and how they make a curve. Those of its pillars come first, and then its turns."""

    labels: tuple[str, ...]
    rates: Floats
    times: Floats  # where a twist of the curve is read; one flat rate has many
    build: Build
    warnings: tuple[Message, ...] = ()  # of quotes that could be read in two ways
    basis_swaps: tuple[int, ...] = ()  # the places of the rates that are spreads against the market's index
    turns: tuple[tuple[float, float, float], ...] = ()  # each one's start, end and accrual
    quoted_as: str = ""  # of zero rates: their compounding
    annuities: Callable[[Curve], Floats] | None = None  # of par quotes: each one's, on a discount curve

    @property
    def pillars(self) -> int:
        return len(self.labels) - len(self.turns)

    @property
    def is_turn(self) -> Bools:
        return np.arange(len(self.labels)) >= self.pillars

    @property
    def is_spread(self) -> Bools:
        """Which inputs stay as they are when the level of rates moves."""
        return self.is_turn | np.isin(np.arange(len(self.labels)), self.basis_swaps)

    def curve(self, discount: Curve | None = None, index: Curve | None = None) -> Curve:
        first_turn = len(self.rates) - len(self.turns)
        turns = tuple(
            Turn(start, end, float(_log_growth(1 + spread * accrual)))
            for (start, end, accrual), spread in zip(self.turns, self.rates[first_turn:], strict=True)
        )
        market = Curves(index or discount, discount) if discount else None
        return self.build(self.rates[:first_turn], turns, market)

    def after(self, elapsed: float) -> "CurveInputs":
        """The inputs some time later: each pillar at its maturity, and what is left of each turn on its day."""
        turns = []
        for start, end, accrual in self.turns:
            new_start, new_end = max(start - elapsed, 0.0), max(end - elapsed, 0.0)
            turns.append((new_start, new_end, accrual * (new_end - new_start) / (end - start)))
        return replace(self, turns=tuple(turns)) if turns and elapsed else self

    def moved(self, change: Real) -> "CurveInputs":
        """One number moves the level of rates, and an array moves each input."""
        return replace(self, rates=self.rates + (change if np.ndim(change) else change * ~self.is_spread))


def _log_growth(growth: Floats) -> Floats:
    if np.any(growth <= 0):
        raise Invalid("a rate is so negative that it leaves no discount factor; check the unit")
    return np.log(growth)


def from_forwards(grid: Grid, forwards: Floats, labels: Sequence[str]) -> CurveInputs:
    """A curve's inputs from simple forwards, one for each grid period or one for all."""

    def build(rates: Floats, turns: tuple[Turn, ...], _: Curves | None) -> Curve:
        return Curve(grid.times[1:], -np.cumsum(_log_growth(1 + rates * grid.accruals)), turns=turns)

    return CurveInputs(tuple(labels), forwards, (grid.times[:-1] + grid.times[1:]) / 2, build)


def from_zero_rates(
    times: Floats, zeros: Floats, labels: Sequence[str], compounding: Compounding, interpolation: Interpolation
) -> CurveInputs:
    """A curve's inputs from zero rates at `times`. A single rate holds at all of them."""

    def build(rates: Floats, turns: tuple[Turn, ...], _: Curves | None) -> Curve:
        if compounding == "continuous":
            return Curve(times, -rates * times, interpolation, turns)
        if compounding == "simple":
            return Curve(times, -_log_growth(1 + rates * times), interpolation, turns)
        count = _PER_YEAR[compounding]
        return Curve(times, -count * times * _log_growth(1 + rates / count), interpolation, turns)

    return CurveInputs(tuple(labels), zeros, times, build, quoted_as=compounding)
