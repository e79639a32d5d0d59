"""The plain options inside a formula, found by running it near the path on which the forwards come true.

Each `min` or `max` is a kink and each comparison a jump, struck where its two sides meet. It is listed on the spread
of two swap rates if it hangs on that, and else on each of its rates, as only those have quotes. Its size is what it
does to its own period's coupon, with all other rates at their forwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.products.formula.evaluation import Evaluation, Observations, Term
from lmmcli.products.rates.held_options import FixingSums, HeldOptions, Shape, gearings_of_sums
from lmmcli.products.rates.indexes import ExchangeRates, Index, SwapRates, spread_of

NUDGE = 1e-7
FLAT = 1e-5
"""A slope is found by moving a rate by NUDGE, and counts as none below FLAT."""

REACH = 0.16
"""Strikes are looked for this far to either side of a rate, and as far as zero below an exchange rate."""

_GRID = np.linspace(0.0, 1.0, 33)
_SHAPES: dict[str, Shape] = {"max": "kink", "min": "kink", ">": "jump", ">=": "jump"}


@dataclass(frozen=True, eq=False)
class Probe:
    """A formula with the values of all that it observes and remembers. Each period then stands alone."""

    root: Term
    observations: Observations | None
    known: dict[Term, Floats]

    def of(self, term: Term) -> Floats:
        return Evaluation(lambda excess: np.asarray(excess > 0, float), self.observations, dict(self.known)).of(term)

    def given(self, term: Term, values: Floats) -> "Probe":
        return replace(self, known=self.known | {term: values})

    def moved(self, term: Term, moves: Floats | float, rows_of: Term) -> "Probe":
        """With a term moved. `moves` has the rows of another, which may be periods where its own are observations."""
        if isinstance(moves, np.ndarray) and term.is_watched and not rows_of.is_watched:
            moves = moves[self.periods_of(term)]
        return self.given(term, self.of(term) + moves)

    def slope(self, term: Term, by: Term) -> Floats:
        """On a kink it is the lesser of the two slopes, as it is across a jump."""
        down, up = ((self.moved(by, nudge, term).of(term) - self.of(term)) / nudge for nudge in (-NUDGE, NUDGE))
        slopes = np.where(np.abs(down) < np.abs(up), down, up)
        return np.where(np.abs(slopes) < FLAT, 0.0, slopes)

    def periods_of(self, term: Term) -> Ints:
        if self.observations and term.is_watched:
            return self.observations.period_of
        return np.arange(len(self.of(term)))

    def weights_of(self, term: Term) -> Floats | float:
        """The share of its period that each row stands for, as a column."""
        return self.observations.shares.sum(axis=0)[:, None] if self.observations and term.is_watched else 1.0

    def size(self, term: Term) -> Floats:
        """What the coupon gains as a comparison comes true; or its slope in a kink, negative for a `min`."""
        values = self.of(term)
        if _SHAPES[term.op] == "jump":
            sizes = self.given(term, np.ones_like(values)).of(self.root) - self.given(term, 0 * values).of(self.root)
        else:
            sizes = self.slope(self.root, term) * (1.0 if term.op == "max" else -1.0)
        return np.asarray(sizes[self.periods_of(term)] * self.weights_of(term))


def held_options(probe: Probe, accruals: Floats, judged: list[HeldOptions] | None) -> list[HeldOptions]:
    """`judged` has the slopes of the coupon whose rates the formula remembers, if that is not itself."""
    options = [_slope(probe, rate) for rate in _rates_in(probe.root)]
    for term in probe.root.walk():
        if term.op in _SHAPES:
            excess = Term("-", term.args, is_watched=term.is_watched)
            if term.remembers and not term.is_watched:
                options += _on_sums(probe, term, excess, accruals, judged)
            else:
                options += [held for rate in _rates_in(term) for held in _on_rate(probe, term, excess, rate)]
    return options


def _rates_in(term: Term) -> list[Term]:
    return [inside for inside in term.walk() if inside.op == "observed"]


def _slope(probe: Probe, rate: Term) -> HeldOptions:
    periods = probe.periods_of(rate)
    slopes = probe.slope(probe.root, rate)[periods] * probe.weights_of(rate)
    return replace(HeldOptions.by_period("rate", "slope", rate.value, probe.known[rate], slopes), periods=periods)


def _name(term: Term) -> str:
    """What a warning calls it."""
    name = {"max": "floor", "min": "cap"}.get(term.op, "range" if term.is_watched else "payout")
    return f"{name} at character {term.place.offset + 1} of the formula" if term.place.text else name


@dataclass(frozen=True, eq=False)
class _Underlying:
    """What some slopes are all slopes in: an index, which moves as one of the formula's rates does."""

    index: Index
    rate: Term
    forwards: Floats  # [row of the index]


def _underlying(probe: Probe, slopes: dict[Term, Floats]) -> _Underlying | None:
    match [rate for rate, slope in slopes.items() if slope.any()]:
        case [rate]:
            return _Underlying(rate.value, rate, probe.known[rate][:, 0])
        case [one, other] if isinstance(one.value, SwapRates) and isinstance(other.value, SwapRates):
            long, short = (one, other) if one.value.tenors > other.value.tenors else (other, one)
            if one.is_watched == other.is_watched and np.allclose(slopes[one], -slopes[other], rtol=FLAT):
                forwards = probe.known[long] - probe.known[short]
                return _Underlying(spread_of(long.value, short.value), long, forwards[:, 0])
    return None


def _on_rate(probe: Probe, term: Term, excess: Term, rate: Term) -> Iterator[HeldOptions]:
    """The options on one rate. One on a period's average stands as one on its middle observation."""
    periods = probe.periods_of(term)
    rows = np.arange(len(periods))
    if rate.is_watched and not term.is_watched:
        rows = np.searchsorted(probe.periods_of(rate), periods) + np.bincount(probe.periods_of(rate)) // 2
    for moves in _crossings(probe, excess, rate, rows):
        is_found = np.isfinite(moves)
        struck = probe.moved(rate, np.nan_to_num(moves), term)
        slopes = {each: struck.slope(excess, each) * is_found for each in _rates_in(term)}
        underlying = _underlying(probe, slopes) or _underlying(probe, {rate: slopes[rate]})
        if underlying and underlying.rate is rate:
            shape = _SHAPES[term.op]
            amounts = struck.size(term) * (np.abs(slopes[rate]) if shape == "kink" else np.sign(slopes[rate]))
            strikes = underlying.forwards[rows] + moves[:, 0]
            yield HeldOptions(_name(term), shape, underlying.index, rows, periods, strikes, amounts[:, 0])


def _crossings(probe: Probe, excess: Term, rate: Term, rows: Ints) -> Iterator[Floats]:
    """The moves of a rate at which an excess changes sign, as columns: each row's first, then its second, and so on.

    A move is NaN where the row has no more.
    """

    def at(moves: Floats) -> Floats:
        return probe.moved(rate, moves, excess).of(excess)

    reach = np.abs(probe.known[rate][rows]) if isinstance(rate.value, ExchangeRates) else np.full((len(rows), 1), REACH)
    moves = reach * (2 * _GRID - 1)
    crosses = np.diff(at(moves) > 0, axis=1)
    while crosses.any():
        is_found = crosses.any(axis=1, keepdims=True)
        cell = crosses.argmax(axis=1)[:, None]
        np.put_along_axis(crosses, cell, False, axis=1)
        low, high = _ends(moves, cell)
        finer = low + (high - low) * _GRID
        values = at(finer)
        cell = np.diff(values > 0, axis=1).argmax(axis=1)[:, None]
        (low, high), (before, after) = _ends(finer, cell), _ends(values, cell)
        yield low + (high - low) * before / np.where(is_found, before - after, np.nan)


def _ends(grid: Floats, cells: Ints) -> tuple[Floats, Floats]:
    return np.take_along_axis(grid, cells, axis=1), np.take_along_axis(grid, cells + 1, axis=1)


def _on_sums(
    probe: Probe, term: Term, excess: Term, accruals: Floats, judged: list[HeldOptions] | None
) -> Iterator[HeldOptions]:
    """An option that looks back is one on a sum of fixings, whose weights are its slopes at the forwards."""
    memories: dict[str, Term] = {
        inside.op: inside for inside in probe.root.walk() if inside.op in ("previous", "paid", "rate")
    }
    rates = [each for each in _rates_in(probe.root) if not each.is_watched]
    zeros = np.zeros((len(accruals), 1))

    def slopes_of(of: Term, rate: Term | None) -> Floats:
        """[period, 4]: in the fixing, `previous`, `paid` and `rate`."""
        inputs = (rate, *map(memories.get, ("previous", "paid", "rate")))
        return np.hstack([zeros if by is None else probe.slope(of, by) for by in inputs])

    rate: Term | None
    by_rate = {each: np.hstack([probe.slope(excess, each), probe.slope(probe.root, each)]) for each in rates}
    if judged is None:
        if (underlying := _underlying(probe, by_rate)) is None:
            return
        index, rate, forwards = underlying.index, underlying.rate, underlying.forwards
        rows = np.arange(len(accruals))
        coupon = slopes_of(probe.root, rate)[:, :3]
    else:  # a coupon that is taken not to look back itself
        judged = [slope for slope in judged if slope.amounts.any()]
        if len(judged) != 1 or any(slopes.any() for slopes in by_rate.values()):
            return
        index, rate, forwards, rows = judged[0].index, None, judged[0].strikes, judged[0].fixings
        coupon = np.column_stack([judged[0].amounts, zeros, zeros])
    slopes = slopes_of(excess, rate)
    gearings = gearings_of_sums(index.times[rows], slopes[:, :3] + slopes[:, 3:] * coupon, coupon, accruals)
    sums = FixingSums(index, forwards, gearings)
    held = sums.options(_name(term), _SHAPES[term.op], probe.of(excess)[:, 0], probe.size(term)[:, 0])
    yield replace(held, fixings=rows)
