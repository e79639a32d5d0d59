"""Sums of bonds, carried to later dates along a path. Nothing here is regressed.

With M(t, T) the model's bond at t over its price today, a term that is worth `size` today is worth at t

    size * M(t, start + pay - end)                     until its rate is set, or if it is a fixed flow;
    size * M(f, start) / M(f, end) * M(t, pay)         once a term rate has been set, at f;
    size * G(start, c) * M(t, c + pay - end)           once an overnight rate has run, up to c = min(t, end),

where G is the bank account's growth over what today's curve expects. A term that is due by t is worth nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.counterparty.kernels import add_rows
from lmmcli.market.curves.bonds import BondSums, BondTerms, fixed_flows
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import DiscountedUnit, ExchangeRate
from lmmcli.products.legs import plain_index
from lmmcli.products.payoff import PathView
from lmmcli.products.product import Product
from lmmcli.products.rates.indexes import CompoundedRate
from lmmcli.simulation.protocols import PathSimulator


class DealTimeline:
    """The exposure dates of one deal, and what turns the bonds observed on them into domestic money."""

    def __init__(self, times: Floats, product: Product, simulator: PathSimulator) -> None:
        self.times = times
        self.simulator = simulator
        self.cash = BondSums.single(times, times)
        self.foreign_cash = BondSums.single(times, times, foreign=True)
        self.exchange_rate = ExchangeRate(times)
        self._resets = _resets(product)

    def turn_to_money(self, values: Floats, view: PathView, foreign: bool) -> None:
        """Turn values, [date, path], into domestic money in place. They may stop short of the last date."""
        dates = len(values)
        values /= view(self.foreign_cash if foreign else self.cash)[:dates]
        if foreign:
            values *= view(self.exchange_rate)[:dates]

    def resets(self, terms: BondTerms, foreign: bool) -> tuple[Floats, Bools]:
        """When each term's rate is set or starts to run (never, for a fixed flow), and whether it is overnight."""
        set_at = np.full(len(terms.pay), np.inf)
        is_overnight = np.zeros(len(terms.pay), dtype=bool)
        market_is_overnight = self.simulator.currencies[foreign].grid.overnight
        for term in np.flatnonzero(terms.end > terms.start + SAME):
            start = terms.start[term]
            time, is_overnight[term] = self._resets.get((start, terms.end[term], foreign), (start, market_is_overnight))
            set_at[term] = max(min(time, start), 0.0)
        return set_at, is_overnight


def _resets(product: Product) -> dict[tuple[float, float, bool], tuple[float, bool]]:
    """What the product's legs say of each floating rate, by its start, its end and its currency."""
    resets = {}
    for leg in product.legs:
        index = plain_index(leg.coupon)
        if isinstance(index, CompoundedRate):
            index = index.as_one
        if index is not None:
            opening = index.opening
            for start, end, time in zip(opening.terms.pay, index.closing.terms.pay, opening.times, strict=True):
                resets[start, end, opening.foreign] = (time, index.compounded)
    return resets


@dataclass(frozen=True, eq=False)
class Growth:
    """What running rates have grown by, over what today's curve expects."""

    opening: BondSums
    closing: BondSums
    units: tuple[DiscountedUnit, DiscountedUnit] | None  # where some rate is overnight

    def values(self, view: PathView) -> Floats:
        growth = view(self.opening) / view(self.closing)
        if self.units:
            growth *= view(self.units[0]) / view(self.units[1])
        return growth


class Multiples(NamedTuple):
    """How many of some `HeldBonds` each path holds, given its past."""

    unset: Floats | None  # [line, path]; None where each is one
    running: Floats | None  # [running term, path] with its rate's growth; None where there is no such term


class HeldBonds:
    """Sums of bonds that are held along a path. A line is one sum on one date; `dates` and `rows` are [line]."""

    def __init__(self, bonds: BondSums, timeline: DealTimeline, *, dates: Ints, rows: Ints) -> None:
        terms = bonds.terms
        foreign = bonds.foreign
        self.timeline = timeline
        self.foreign = foreign
        self.dates = np.ascontiguousarray(dates)
        line_times = timeline.times[dates]
        is_held = (bonds.row == rows[:, None]) & (terms.pay > line_times[:, None] + SAME) & (terms.amount != 0)
        line, term = np.nonzero(is_held)  # the arrays below have an entry for each such pair
        sizes = bonds.term_values(timeline.simulator.currencies[foreign].curves)[term]
        set_at, is_overnight = timeline.resets(terms, foreign)
        set_at = set_at[term]
        is_overnight = is_overnight[term]
        time = line_times[line]
        start = terms.start[term]
        end = terms.end[term]
        lag = terms.pay[term] - end

        # Terms whose rate is not yet set, and fixed flows, are plain bonds.
        waiting = set_at > time + SAME
        moves_with = np.maximum(start + lag, time)
        unset = fixed_flows(sizes[waiting], moves_with[waiting])
        self.unset = BondSums(line_times, line[waiting], unset, basis="today", foreign=foreign)

        # The others are running: a bond, times what the rate has grown by.
        def unit_bonds(times: Floats, maturities: Floats, amounts: Floats | float = 1.0) -> BondSums:
            return BondSums.single(times[~waiting], np.maximum(maturities, times)[~waiting], amounts, "today", foreign)

        run_until = np.where(is_overnight, np.minimum(time, end), end)
        closed_at = np.maximum(np.where(is_overnight, run_until, set_at), 0.0)
        units = (DiscountedUnit(set_at[~waiting], foreign), DiscountedUnit(closed_at[~waiting], foreign))
        self.line_of_running = line[~waiting]
        self.running = unit_bonds(time, run_until + lag, sizes[~waiting])
        self.growth = Growth(
            opening=unit_bonds(set_at, start),
            closing=unit_bonds(closed_at, run_until),
            units=units if is_overnight[~waiting].any() else None,
        )

    def multiples(self, past: PathView, weights: Floats | None = None) -> Multiples:
        """How many of the bonds each path holds, given its past and any `weights`, [line, path]."""
        if not len(self.line_of_running):
            return Multiples(weights, None)
        growth = self.growth.values(past)
        if weights is not None:
            growth *= weights[self.line_of_running]
        return Multiples(weights, growth)

    def values(self, multiples: Multiples, now: PathView) -> Floats:
        """The sum of each date's lines, as [date, path], up to the last date with any."""
        unset = np.ascontiguousarray(now(self.unset))
        totals = np.zeros((self.dates.max() + 1, unset.shape[1]))
        add_rows(totals, self.dates, unset, multiples.unset)
        if multiples.running is not None:
            running = np.ascontiguousarray(now(self.running))
            add_rows(totals, self.dates[self.line_of_running], running, multiples.running)
        self.timeline.turn_to_money(totals, now, self.foreign)
        return totals


def alike_lines(bonds: BondSums, times: Floats, *, dates: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The first of each kind of line, and each line's kind. Lines are alike if the same terms are left on one date.

    That is so of a Bermudan's exercises: whenever the swap was entered, the same periods remain of it.
    """
    terms = bonds.terms
    descriptions = np.column_stack([terms.amount, terms.pay, terms.start, terms.end])
    _, kind_of_term = np.unique(descriptions, axis=0, return_inverse=True)
    # Each kind of term has a random token, and the sum of a row's unpaid tokens stands for what is left of it.
    tokens = np.random.default_rng(0).integers(2**48, size=len(descriptions))[kind_of_term.ravel()]
    signatures = np.zeros((len(bonds.times), len(times)), dtype=np.int64)  # [row, date]
    np.add.at(signatures, bonds.row, tokens[:, None] * (terms.pay[:, None] > times + SAME))
    keys = np.column_stack([dates, signatures[rows, dates]])
    _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return firsts, kinds.ravel()
