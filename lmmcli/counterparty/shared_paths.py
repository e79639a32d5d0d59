"""Paths that every deal shares, at every time that any of them observes.

Pricing gives each deal its own branches off the grid, which would not net. Here the simulation is asked once, for the
rows of two tables: one for what is fixed and decided along a path, and one for the market on the exposure dates.

A table has the grid's bonds at each distinct time, and every deal's observables are sums of those. So its size is
bounded by the calendar, however many deals there are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.counterparty.kernels import weighted_sums
from lmmcli.market.curves.bonds import BondSums, fixed_flows
from lmmcli.market.dates.clock import SAME
from lmmcli.market.fx import forward_rate
from lmmcli.market.observables import DiscountedUnit, ExchangeRate, Observable, SimulationState
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.observed import HeldPaths
from lmmcli.simulation.plans.compiling import compile_plan
from lmmcli.simulation.protocols import PathGenerator, PathSimulator, Request
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.sums import BondEntries
from lmmcli.simulation.steps.timeline import distinct

NEAR = 4
"""The number of grid bonds after the front one that make a sum's head. What it reads beyond them is its tail."""

LONG_SUM = 6
"""The number of entries from which a sum is worth taking together with other deals'."""


class _Sums(NamedTuple):
    """An observable as weighted sums of a table's rows: see `weighted_sums`."""

    starts: Ints  # [sum + 1]
    rows: Ints  # [entry]
    weights: Floats  # [entry]


class _Entries(NamedTuple):
    """Some sums of one currency's grid bonds. Arrays are [entry], in the order of the sums."""

    sums: Ints
    nodes: Ints  # the number of the sum's time in the table
    columns: Ints  # the number of the grid bond
    weights: Floats

    def where(self, mask: Bools) -> "_Entries":
        return _Entries(self.sums[mask], self.nodes[mask], self.columns[mask], self.weights[mask])

    @property
    def opens_a_sum(self) -> Bools:
        return np.diff(self.sums, prepend=-1) > 0


@dataclass(frozen=True, eq=False)
class _BondRows:
    """One currency's part of a table. Each time has the grid's bonds from the front one to the last that is read.

    The front one is the unit in which the others are observed, so it is one on every path.
    """

    currency: DiscreteModel
    foreign: bool
    first_row: int  # in the table
    nodes: Ints  # [row] the number of its time
    columns: Ints  # [row] the number of its grid bond
    tails: BondSums  # in the rows after those
    tail_nodes: Ints  # [tail] the number of its time

    def fronts(self, times: Floats) -> Ints:
        """The front bond at each row's time, given the table's times."""
        return self.currency.grid.period_of(times)[self.nodes]

    def observed_at(self, times: Floats) -> BondSums:
        """The rows as sums that a simulation can observe. A row that is not after the front is left empty."""
        rows = np.flatnonzero(self.columns > self.fronts(times))
        return _grid_bonds(self.currency, self.foreign, times[self.nodes], (rows, self.columns[rows], 1.0))


def _grid_bonds(
    currency: DiscreteModel, foreign: bool, times: Floats, entries: tuple[Ints, Ints, Floats | float]
) -> BondSums:
    """A sum at each time, from the entries' sums, grid bonds and weights."""
    sums, columns, weights = entries
    maturities = currency.grid.times[columns]
    terms = fixed_flows(weights * currency.curves.index.discount(maturities), maturities)
    return BondSums(times, sums, terms, basis="today", foreign=foreign)


class PathTable:
    """The rows that give some observables: each currency's bonds, and then series with one row for each time."""

    def __init__(self, simulator: PathSimulator, observables: Iterable[Observable], moved_by: float = 0.0) -> None:
        """A sum's tail may have one row in place of many bonds, if they outlast a move of `moved_by` years."""
        observables = list(observables)
        self.simulator = simulator
        self.moved_by = moved_by
        self.times = distinct(self._reached(np.concatenate([[0.0], *(observed.times for observed in observables)])))
        self.sums: dict[Observable, _Sums] = {}
        self.bonds: list[_BondRows] = []
        self.rows = 0
        for place, currency in enumerate(simulator.currencies):
            in_currency = [bonds for bonds in observables if isinstance(bonds, BondSums) and bonds.foreign == place]
            self._add_bonds(currency, foreign=place > 0, observables=in_currency)
        self.series_rows: dict[tuple[type, float], int] = {}
        for series in self._series(self.times):
            self.series_rows[_kind(series)] = self.rows
            self.rows += len(self.times)
        self.picks = {
            observed: self.series_rows[_kind(observed)] + self._nodes(observed.times)
            for observed in observables
            if not isinstance(observed, BondSums)
        }

    def _reached(self, times: Floats) -> Floats:
        """The times, cut off at the grid's end: no rate is left to move in the few days past it."""
        return np.asarray(np.minimum(times, self.simulator.times[-1]))

    def _nodes(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, self._reached(times) + SAME, side="right") - 1

    def _add_bonds(self, currency: DiscreteModel, *, foreign: bool, observables: Sequence[BondSums]) -> None:
        fronts = currency.grid.period_of(self.times)
        lengths = [len(bonds.times) for bonds in observables]
        firsts = np.cumsum([0, *lengths])  # [observable] the number of its first sum
        entries = self._entries(currency, observables, firsts)
        in_tail = _tails_worth_a_row(entries, currency.grid.period_of(self._reached(self.times + self.moved_by)))
        heads = entries.where(~in_tail)
        tails = entries.where(in_tail)

        lasts = fronts.copy()  # [time] the last grid bond that has a row
        np.maximum.at(lasts, heads.nodes, heads.columns)
        counts = lasts - fronts + 1
        origins = np.cumsum(counts) - counts - fronts  # [time] the row that grid bond 0 would have
        nodes = np.repeat(np.arange(len(counts)), counts)
        opens = tails.opens_a_sum
        tail_times = self.times[tails.nodes[opens]]
        tail_sums = _grid_bonds(currency, foreign, tail_times, (np.cumsum(opens) - 1, tails.columns, tails.weights))
        columns = np.arange(len(nodes)) - origins[nodes]
        self.bonds.append(_BondRows(currency, foreign, self.rows, nodes, columns, tail_sums, tails.nodes[opens]))

        # Each sum is the bonds of its head, and then its tail's row once.
        sums = np.append(heads.sums, tails.sums[opens])
        order = np.argsort(sums, kind="stable")
        tail_rows = len(nodes) + np.arange(len(tail_times))
        rows = self.rows + np.append(origins[heads.nodes] + heads.columns, tail_rows)[order]
        weights = np.append(heads.weights, np.ones(len(tail_times)))[order]
        starts = np.searchsorted(sums[order], np.arange(firsts[-1] + 1))
        for bonds, first in zip(observables, firsts, strict=False):
            its_starts = starts[first : first + len(bonds.times) + 1]
            its = slice(its_starts[0], its_starts[-1])
            self.sums[bonds] = _Sums(its_starts - its_starts[0], rows[its], weights[its])
        self.rows += len(nodes) + len(tail_times)

    def _entries(self, currency: DiscreteModel, observables: Sequence[BondSums], firsts: Ints) -> _Entries:
        nothing = np.empty(0, dtype=np.int64)
        parts = [_Entries(nothing, nothing, nothing, np.empty(0))]
        for bonds, first in zip(observables, firsts, strict=False):
            entries = BondEntries.of(bonds, currency.grid)
            weights = entries.weights(currency.curves, currency.factor_loadings.shifts)
            nodes = self._nodes(bonds.times)[entries.rows]
            parts.append(_Entries(first + entries.rows, nodes, entries.columns, weights))
        return _Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def _series(self, times: Floats) -> list[Observable]:
        series: list[Observable] = [DiscountedUnit(times), *self.simulator.state_regressors(times)]
        if len(self.simulator.currencies) > 1:
            series += [DiscountedUnit(times, foreign=True), ExchangeRate(times)]
        return series

    def long_sums(self, observables: Iterable[Observable]) -> list[Observable]:
        """The observables that read many rows at each time."""
        sums = [bonds for bonds in observables if isinstance(bonds, BondSums)]
        return [bonds for bonds in sums if len(self.sums[bonds].rows) > LONG_SUM * len(bonds.times)]

    def request(self, times: Floats) -> list[Observable]:
        """What a simulation must observe, in the table's order: at its own times, or at later ones in their place."""
        times = self._reached(times)
        request: list[Observable] = []
        for bonds in self.bonds:
            request.append(bonds.observed_at(times))
            if len(bonds.tails.times):
                request.append(replace(bonds.tails, times=times[bonds.tail_nodes]))
        return request + self._series(times)

    def complete(self, values: Floats) -> None:
        """Set the units, which the simulation has left empty."""
        for bonds in self.bonds:
            values[bonds.first_row + np.flatnonzero(bonds.columns == bonds.fronts(self.times))] = 1.0

    def complete_moved(self, values: Floats, later: Floats, unmoved: Floats) -> None:
        """Turn rows observed at `later` times into the market at the table's own, moved but not aged.

        A bond that has matured in between keeps its value, in the later unit. The exchange rate loses its carry.
        """
        later = self._reached(later)
        for bonds in self.bonds:
            fronts = bonds.fronts(later)
            values[bonds.first_row + np.flatnonzero(bonds.columns == fronts)] = 1.0
            matured = np.flatnonzero(bonds.columns < fronts)
            units = self.series_rows[DiscountedUnit, bonds.foreign] + bonds.nodes[matured]
            rows = bonds.first_row + matured
            values[rows] = unmoved[rows] * unmoved[units] / values[units]
        if len(self.bonds) > 1:
            curves = [currency.curves for currency in self.simulator.currencies]
            carry = forward_rate(1.0, curves[0], curves[1], later) / forward_rate(1.0, curves[0], curves[1], self.times)
            first = self.series_rows[ExchangeRate, 0.0]
            values[first : first + len(later)] /= np.asarray(carry)[:, None]


def _tails_worth_a_row(entries: _Entries, fronts: Ints) -> Bools:
    """Which entries lie in a tail, at the times that have under half as many tails as bonds in them."""
    past_the_near = entries.columns - fronts[entries.nodes] - NEAR
    bonds = np.zeros(len(fronts), dtype=np.int64)
    np.maximum.at(bonds, entries.nodes, past_the_near)
    far = entries.where(past_the_near > 0)
    tails = np.bincount(far.nodes[far.opens_a_sum], minlength=len(fronts))
    return np.asarray((past_the_near > 0) & (2 * tails < bonds)[entries.nodes])


def _kind(series: Observable) -> tuple[type, float]:
    if isinstance(series, DiscountedUnit):
        return DiscountedUnit, series.foreign
    if isinstance(series, SimulationState):
        return SimulationState, float(series.rows[0])
    return type(series), 0.0


@dataclass(frozen=True, eq=False)
class TableView:
    """A `PathView` of one block of a table. It keeps what it has summed, so each deal should have a `fork` of it."""

    table: PathTable
    values: Floats  # [row, path]
    _summed: dict[Observable, Floats] = field(default_factory=dict)

    def __call__(self, observable: Observable) -> Floats:
        if not isinstance(observable, BondSums):
            return self.values[self.table.picks[observable]]
        if observable not in self._summed:
            order = np.arange(len(observable.times))
            self._summed[observable] = weighted_sums(*self.table.sums[observable], order, self.values)
        return self._summed[observable]

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)

    def fork(self) -> "TableView":
        return TableView(self.table, self.values, dict(self._summed))

    def with_summed(self, observables: Sequence[Observable]) -> "TableView":
        """A view with several deals' sums taken in order of time, so that each time's bonds are fetched once."""
        if not observables:
            return self
        parts = [self.table.sums[observable] for observable in observables]
        sums = weighted_sums(
            starts=np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)])),
            rows=np.concatenate([part.rows for part in parts]),
            weights=np.concatenate([part.weights for part in parts]),
            order=np.argsort(np.concatenate([observable.times for observable in observables])),
            table=self.values,
        )
        ends = np.cumsum([len(observable.times) for observable in observables])
        return TableView(self.table, self.values, dict(zip(observables, np.split(sums, ends[:-1]), strict=True)))


def compiled_on(simulator: PathSimulator, requests: Sequence[Request], times: Floats) -> PathGenerator:
    """A plan whose main chain steps through `times` too. With two currencies every event is on it anyway."""
    if len(simulator.currencies) > 1:
        return simulator.compile(requests)
    main = distinct(np.append(simulator.times, times[times < simulator.times[-1]]))
    return compile_plan(simulator.currencies[0], requests, 0.0, main)


class SharedBlock(NamedTuple):
    """One block of paths."""

    past: TableView
    now: TableView
    moved: TableView | None  # `now`, after the margin period
    held: HeldPaths


class SharedPaths:
    """One simulation for all the deals: their past events, their exposure dates, and those dates' margin periods."""

    def __init__(self, simulator: PathSimulator, past: PathTable, now: PathTable, later: Floats | None) -> None:
        """The times `later` are when the margin period ends, for each of the times of `now`."""
        self.past = past
        self.now = now
        self.later = later
        each_now = [now.times] if later is None else [now.times, later]
        request = [*past.request(past.times), *(observed for times in each_now for observed in now.request(times))]
        self.plan = compiled_on(simulator, [request], np.concatenate(each_now))
        copies = 1 if len(simulator.currencies) == 1 else 4  # two currencies are simulated apart, and then joined
        self.bytes_a_path = 8 * copies * (past.rows + now.rows * len(each_now))

    def run(self, block: Block) -> SharedBlock:
        observed = self.plan.run([block])
        ends = [self.past.rows, self.past.rows + self.now.rows]
        past, now, later = np.split(np.ascontiguousarray(observed.values), ends)
        self.past.complete(past)
        self.now.complete(now)
        moved = None
        if self.later is not None:
            self.now.complete_moved(later, self.later, unmoved=now)
            moved = TableView(self.now, later)
        return SharedBlock(TableView(self.past, past), TableView(self.now, now), moved, observed.held)
