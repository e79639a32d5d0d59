"""What a deal's pending flows are regressed on: its option's gain, the curves, the model's state, and its own past."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.counterparty.deals.exact_flows import RowStates
from lmmcli.counterparty.deals.held_bonds import DealTimeline, Growth, HeldBonds, Multiples
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import DiscountedUnit
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.bonds.target import TargetRedemption
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.products.formula.ending import Ending, ending_of, periods_survived
from lmmcli.products.formula.foresight import AsOf
from lmmcli.products.legs import Picked, is_linear
from lmmcli.products.payoff import PathQuantity, PathView, Taken, shared
from lmmcli.products.product import Product
from lmmcli.products.rates.coupons import Coupon, FlexiCaplets, RatchetCaplets, RatchetCoupon
from lmmcli.products.rates.indexes import IndexRate

FINE_CUTS = (0.0, 0.08, 0.3, 0.6, 1.0)

COARSE_CUTS = (0.0, 0.35, 1.0)
"""Where a curve is cut, as shares of the time from the first pending event to the deal's horizon."""

BRIEF = 0.08
"""A piece of curve that is shorter than this share of a deal's pending periods counts in proportion to its length.

With one factor every piece moves alike, and a fit cannot tell them apart. A margin period can: a piece of a few days
has matured within it, and must not have been given a large share of the deal's delta.
"""

BuiltUp = Growth | PathQuantity
"""A quantity that builds up over a coupon's period. Its `values` are [date, path]."""


def built_up(product: Product, times: Floats) -> list[BuiltUp]:
    """What has built up so far of each coupon that is earned day by day, which the curve on a date does not show.

    Only legs that are regressed count, and only if they are part of the way through a period on any of these dates.
    """
    quantities: list[BuiltUp | None] = []
    for leg in product.legs:
        coupon = leg.coupon
        if isinstance(coupon, Coupon) and not is_linear(coupon):
            quantities += coupon.built_up(times)
            quantities += [_overnight_growth(index, times) for index in coupon.indexes if isinstance(index, IndexRate)]
    return [quantity for quantity in quantities if quantity is not None]


def _overnight_growth(index: IndexRate, times: Floats) -> Growth | None:
    """The bank account's growth from the start of the running period to each date; one where none is running."""
    starts = index.opening.times
    is_running = (starts < times[:, None] - SAME) & (index.closing.times > times[:, None] + SAME)  # [date, period]
    if not index.compounded or not is_running.any():
        return None
    since = np.where(is_running.any(axis=1), starts[is_running.argmax(axis=1)], times)
    foreign = index.opening.foreign
    return Growth(
        opening=BondSums.single(since, since, basis="today", foreign=foreign),
        closing=BondSums.single(times, times, basis="today", foreign=foreign),
        units=(DiscountedUnit(since, foreign), DiscountedUnit(times, foreign)),
    )


@dataclass(frozen=True, eq=False)
class _CurvePieces:
    """A curve as the discount factors between cuts, the first being from the date itself."""

    bonds: BondSums  # [cut, date], flattened
    dates: int

    @staticmethod
    def of(times: Floats, first_events: Floats, horizon: float, cuts: Sequence[float], foreign: bool) -> "_CurvePieces":
        starts = np.minimum(first_events, horizon)
        maturities = np.maximum(np.vstack([times, starts + np.outer(cuts, horizon - starts)]), times)
        bonds = BondSums.single(np.tile(times, len(maturities)), maturities.ravel(), basis="today", foreign=foreign)
        return _CurvePieces(bonds, len(times))

    @property
    def pieces(self) -> int:
        return len(self.bonds.times) // self.dates - 1

    @property
    def lengths(self) -> Floats:
        """The length in years of each piece on each date, as [piece, date]."""
        return np.diff(self.bonds.terms.pay.reshape(self.pieces + 1, self.dates), axis=0)

    def fill(self, out: Floats, view: PathView) -> None:
        """Set `out`, [piece, date, path], to each piece's discount factor."""
        bonds = view(self.bonds).reshape(self.pieces + 1, self.dates, -1)
        np.divide(bonds[1:], bonds[:-1], out=out)


@dataclass(frozen=True, eq=False)
class _Memory:
    """What a coupon has fixed by each date that still bears on its pending flows."""

    coupon: PathQuantity
    latest: Ints  # [date] the last of its rows that is known; -1 where none is yet

    @property
    def runs_out(self) -> bool:
        """Whether nothing more is paid once its first state is zero."""
        return isinstance(self.coupon, TargetRedemption | FlexiCaplets)

    def values(self, view: PathView) -> list[Floats]:
        """The coupon's states, each as [date, path]. A state is one before any row is known."""
        coupon = self.coupon
        states = coupon.memory(view) if isinstance(coupon, Coupon | TargetRedemption) else []
        return [
            np.where(self.latest[:, None] < 0, 1.0, state[self.latest]) for state in states or [coupon.values(view)]
        ]


class Remembered(NamedTuple):
    """What a path's past gives to the regressors."""

    gains: list[Multiples]
    states: list[Floats]  # each [date, path]
    is_alive: Bools | None  # [date, path] where the deal has not run out; None if it cannot


class Regressors:
    """The regressors of one deal, on its first `dates` dates."""

    def __init__(self, deal: SimulatedProduct, states: RowStates, timeline: DealTimeline, dates: int) -> None:
        times = timeline.times[:dates]
        simulator = timeline.simulator
        self.dates = dates
        self._times = times
        self.gains = _next_gains(deal, states, timeline, dates)
        events = np.where(states.known, deal.product.times, states.known_at)[:dates]
        first_events = np.maximum(np.where(states.pending[:dates], events, np.inf).min(axis=1), times)
        in_two_currencies = len(simulator.currencies) > 1
        cuts = COARSE_CUTS if self.gains or in_two_currencies else FINE_CUTS
        self.curves = [
            _CurvePieces.of(times, first_events, min(deal.horizon, currency.grid.times[-1]), cuts, foreign=place > 0)
            for place, currency in enumerate(simulator.currencies)
        ]
        self.model_states = simulator.state_regressors(times)
        self.exchange_rate = timeline.exchange_rate if in_two_currencies else None
        self.memories = _memories(states, times)
        self.built_up = built_up(deal.product, times)
        self.is_alive: AsOf | None = None
        self.endings: list[PathQuantity] = []
        if ending := ending_of(deal.product):
            self.is_alive = _is_alive(ending, states, times)
            self.endings = ending.states(times)
        pending_from = first_events
        for growth in self.built_up:
            if isinstance(growth, Growth):
                pending_from = np.where(growth.opening.times < times, growth.opening.times, pending_from)
        lengths = np.vstack([curve.lengths for curve in self.curves])
        self._of_pieces = np.minimum(lengths / np.maximum(BRIEF * (deal.horizon - pending_from), SAME), 1.0)

    @property
    def on_ratchet_fixings(self) -> Bools:
        """Which dates have a ratchet just set. No path then shows the curve apart from the ratchet's level."""
        ratchets = [
            memory.coupon for memory in self.memories if isinstance(memory.coupon, RatchetCaplets | RatchetCoupon)
        ]
        fixings = np.concatenate([np.empty(0), *(coupon.times for coupon in ratchets)])
        return np.asarray((np.abs(self._times[:, None] - fixings[fixings > 0]) < SAME).any(axis=1))

    def importance(self, date: int, count: int) -> Floats:
        """How much each of the `count` regressors counts, once all have a deviation of one."""
        return np.append(np.ones(count - len(self._of_pieces)), self._of_pieces[:, date])

    def remembered(self, past: PathView) -> Remembered:
        past = shared(past)
        states = [state for memory in self.memories for state in memory.values(past)]
        can_run_out = len(self.memories) == 1 and self.memories[0].runs_out
        is_alive = states[0] > 0 if can_run_out else None
        states += [quantity.values(past) for quantity in (*self.built_up, *self.endings)]
        if self.is_alive:
            is_alive = self.is_alive.values(past) > 0
            states = [np.where(is_alive, state, 0.0) for state in states]
        return Remembered([gain.multiples(past) for gain in self.gains], states, is_alive)

    def values(self, remembered: Remembered, now: PathView, paths: int) -> Floats:
        """The regressors, as [date, regressor, path]. Any gain comes first, and the curves last."""
        series: list[Floats] = []
        if self.gains:
            gains = [gain.values(held, now) for gain, held in zip(self.gains, remembered.gains, strict=True)]
            series.append(reduce(add, gains))
        if self.exchange_rate:
            series.append(now(self.exchange_rate)[: self.dates])
        series += [now(state) for state in self.model_states]
        series += remembered.states

        regressors = np.empty((self.dates, len(series) + sum(curve.pieces for curve in self.curves), paths))
        by_regressor = regressors.swapaxes(0, 1)
        for place, values in enumerate(series):
            by_regressor[place] = values
        first = len(series)
        for curve in self.curves:
            curve.fill(by_regressor[first : first + curve.pieces], now)
            first += curve.pieces
        return regressors


def _next_gains(deal: SimulatedProduct, states: RowStates, timeline: DealTimeline, dates: int) -> list[HeldBonds]:
    """What the next exercise would bring, in each currency, where that is a sum of bonds."""
    terms = deal.product.closed_form
    if isinstance(terms, SwaptionTerms):
        gains: Sequence[BondSums] = [terms.gains]
    else:
        gains = [bonds for part in states.parts if isinstance(part.sizes, Taken) for bonds in part.bonds]
    held = []
    for bonds in gains:
        decided = np.searchsorted(bonds.times, timeline.times[:dates] + SAME, side="right")
        held.append(HeldBonds(bonds, timeline, dates=np.arange(dates), rows=np.minimum(decided, len(bonds.times) - 1)))
    return held


def _is_alive(ending: Ending, states: RowStates, times: Floats) -> AsOf:
    """On each date, whether the deal is not known to have ended before all its pending flows."""
    after = np.concatenate([periods_survived(part.sizes, len(part.known)) for part in states.parts])
    needed = np.where(states.pending[: len(times)], after, len(ending.periods)).min(axis=1)
    return AsOf(ending.alive, np.minimum(needed, ending.known_by(times)), times)


def _memories(states: RowStates, times: Floats) -> list[_Memory]:
    """The memory of each coupon that remembers; and the latest rate of any that can be known, yet be called away."""
    memories: list[_Memory] = []
    at_stake = states.at_stake
    for part, rows in zip(states.parts, states.rows_of_parts, strict=True):
        coupon = part.sizes
        while isinstance(coupon, Picked):
            coupon = coupon.source
        if not isinstance(coupon, Coupon | TargetRedemption):
            continue
        if any(memory.coupon is coupon for memory in memories):
            continue
        if isinstance(coupon, TargetRedemption) or coupon.remembers or at_stake[:, rows].any():
            memories.append(_Memory(coupon, np.searchsorted(coupon.times, times + SAME, side="right") - 1))
    return memories
