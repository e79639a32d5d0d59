"""What a regression is shown of a formula: the rates that it would pay if forwards came true, and its past.

A coupon that jumps on swap rates is worth a bounded function of them, which no quadratic follows. So the formula itself
is run on the forwards of a few later periods, with each jump spread as wide as the rates may move by then.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.products.formula.evaluation import Evaluation, Observations, Term
from lmmcli.products.payoff import PathQuantity, PathView, once
from lmmcli.products.rates.indexes import FloatingRate, Index, IndexRate, SwapRates

AHEAD = np.array([0.0, 0.15, 0.4, 0.8])
STANDS_FOR = np.array([0.075, 0.2, 0.325, 0.4])
"""The periods that are tried, as shares of the time that is left; and how much of that time each stands for."""

WIDTH = 0.005
"""A jump is spread over this much for each root of a year. Prices hardly move from half of it to twice."""

SOONEST = 0.12


def upcoming(index: Index, times: Floats) -> Ints:
    """The index's first row that is set after each time; or its last."""
    is_to_come = index.times > times[:, None] + SAME
    return np.where(is_to_come.any(axis=1), is_to_come.argmax(axis=1), len(index.times) - 1)


def foresight(root: Term, observations: Observations | None, times: Floats) -> list[PathQuantity]:
    """The coming rate, and the mean of all that are left; for a formula that jumps on swap rates and has no memory."""
    rates = [term for term in root.walk() if term.op == "observed"]
    jumps_on = [rate.value for term in root.walk() if term.op in (">", ">=") for rate in term.walk()]
    if root.remembers or not any(isinstance(index, SwapRates) for index in jumps_on):
        return []
    if not all(isinstance(rate.value, SwapRates | FloatingRate) for rate in rates):
        return []
    lead = min(rates, key=lambda rate: (not rate.is_watched, not isinstance(rate.value, SwapRates)))
    first, last = lead.value.times[upcoming(lead.value, times)], lead.value.times.max()
    rows = upcoming(lead.value, np.maximum(first + np.outer(AHEAD, last - first) - 2 * SAME, times).ravel())
    periods = observations.period_of[rows] if observations and lead.is_watched else rows
    seen_at = np.tile(times, len(AHEAD))
    foreseen = _Foreseen(
        root=root,
        numbers={term: term.value[periods] for term in root.walk() if term.op == "number"},
        forwards={rate: _forwards(rate.value, rows if rate.is_watched else periods, seen_at) for rate in rates},
        widths=WIDTH * np.sqrt(np.maximum(lead.value.times[rows] - seen_at, 0.0) + SOONEST)[:, None],
    )
    return [_Weighted(foreseen, weights, times) for weights in (AHEAD == 0, STANDS_FOR)]


def _forwards(index: SwapRates | FloatingRate, rows: Ints, times: Floats) -> PathQuantity:
    if isinstance(index, SwapRates):
        return index.regressors(rows.tolist(), times)[0]
    rate = index if isinstance(index, IndexRate) else index.as_one
    periods = rate.periods[rows]
    starts = np.maximum(periods.start, times)
    opening, closing = (
        BondSums.single(times, maturities, basis="index", foreign=rate.opening.foreign)
        for maturities in (starts, np.maximum(periods.end, starts))
    )
    return IndexRate(periods, np.zeros(len(rows)), 1 / periods.index_accrual, opening, closing)


@dataclass(frozen=True, eq=False)
class _Foreseen:
    """Rows are [period tried, time], flattened. One observation stands for its whole period."""

    root: Term
    numbers: dict[Term, Floats]
    forwards: dict[Term, PathQuantity]
    widths: Floats

    def values(self, view: PathView) -> Floats:
        known = self.numbers | {rate: forwards.values(view) for rate, forwards in self.forwards.items()}
        return Evaluation(lambda excess: (1 + np.tanh(excess / self.widths)) / 2, None, known).of(self.root)


@dataclass(frozen=True, eq=False)
class _Weighted:
    foreseen: _Foreseen
    weights: Floats  # [period tried]
    times: Floats

    def values(self, view: PathView) -> Floats:
        rates = once(self.foreseen.values, view)
        return np.tensordot(self.weights, rates.reshape(len(self.weights), len(self.times), -1), axes=1)


@dataclass(frozen=True, eq=False)
class AsOf:
    """One row of some values at each time, or zero where the row is -1."""

    rows_on: Callable[[PathView], Floats]
    rows: Ints
    times: Floats

    @staticmethod
    def latest(rows_on: Callable[[PathView], Floats], known_at: Floats, times: Floats) -> "AsOf":
        return AsOf(rows_on, np.searchsorted(known_at, times + SAME, side="right") - 1, times)

    def values(self, view: PathView) -> Floats:
        return np.where(self.rows[:, None] < 0, 0.0, self.rows_on(view)[self.rows])


@dataclass(frozen=True, eq=False)
class SoFar:
    """The part of the running period's average that has been seen by each time."""

    observed_on: Callable[[PathView], Floats]
    shares: Floats  # [time, observation]
    times: Floats

    def values(self, view: PathView) -> Floats:
        return self.shares @ self.observed_on(view)
