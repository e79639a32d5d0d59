"""Observables as weighted sums of the grid's bonds."""

from dataclasses import dataclass
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curve, Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.observables import BrownianIncrement, DiscountedUnit, ExchangeRate, Observable, SimulationState


def stub_weights(grid: Grid, curve: Curve, shifts: Floats, maturities: Floats) -> tuple[Floats, Floats]:
    """A bond as P(T) = before * P(T_i) + after * P(T_i+1), for T in period i. Returns both, each by maturity.

    The stub rate plus shift is a fixed multiple of the grid rate plus shift (docs/mathematics.md#the-stub). That is
    linear in the two bonds, so free of arbitrage, and it gives today's curve back whatever the multiple, so also where
    a forward is zero. Past the grid's end, the few days of a lag are discounted on today's curve.
    """
    period = grid.period_of(maturities)
    rate = np.minimum(period, grid.size - 1)
    grid_bonds = curve.discount(grid.times)
    bonds = curve.discount(maturities)
    growth = grid_bonds[rate] / grid_bonds[rate + 1]
    stub_growth = bonds / grid_bonds[rate + 1]
    share_left = (grid.times[rate + 1] - maturities) / np.diff(grid.times)[rate]
    level = growth - 1 + grid.accruals[rate] * shifts[rate]  # accrual * (rate + shift)
    stub_level = stub_growth - 1 + share_left * grid.accruals[rate] * shifts[rate]
    before = np.clip(np.divide(stub_level, level, out=share_left, where=np.abs(level) > 1e-12), 0.0, 1.0)
    after = stub_growth - before * growth
    is_between = (maturities > grid.times[period] + SAME) & (period < grid.size)
    return np.where(is_between, before, bonds / grid_bonds[period]), np.where(is_between, after, 0.0)


@dataclass(frozen=True, eq=False)
class BondEntries:
    """A `BondSums` as entries (row, grid bond), sorted and without repeats. Only their weights depend on the curves."""

    bonds: BondSums
    grid: Grid
    rows: Ints
    columns: Ints
    _maturities: Floats  # distinct
    _maturity_of: Ints  # for each term
    _entry_of: Ints  # for each term's bond before, then for each term's bond after

    @staticmethod
    def of(bonds: BondSums, grid: Grid) -> "BondEntries":
        maturities, maturity_of = np.unique(bonds.maturities, return_inverse=True)
        period = grid.period_of(maturities)
        after = period + ((maturities > grid.times[period] + SAME) & (period < grid.size))
        columns = np.concatenate([period[maturity_of], after[maturity_of]])
        keys, entry_of = np.unique(np.tile(bonds.row, 2) * (grid.size + 1) + columns, return_inverse=True)
        return BondEntries(
            bonds=bonds,
            grid=grid,
            rows=keys // (grid.size + 1),
            columns=keys % (grid.size + 1),
            _maturities=maturities,
            _maturity_of=maturity_of,
            _entry_of=entry_of,
        )

    def weights(self, curves: Curves, shifts: Floats) -> Floats:
        before, after = stub_weights(self.grid, curves.index, shifts, self._maturities)
        sizes = self.bonds.term_values(curves) / curves.index.discount(self._maturities)[self._maturity_of]
        parts = np.concatenate([sizes * before[self._maturity_of], sizes * after[self._maturity_of]])
        return np.bincount(self._entry_of, parts, len(self.rows)).astype(float)

    def dense(self, curves: Curves, shifts: Floats) -> Floats:
        """The weights as a matrix, [row, grid bond]."""
        matrix = np.zeros((len(self.bonds.times), self.grid.size + 1))
        matrix[self.rows, self.columns] = self.weights(curves, shifts)
        return matrix


@dataclass(frozen=True, eq=False)
class Entries:
    """Any observable in the kernel's terms: see `Sums` in `kernels/layout.py`."""

    rows: Ints
    slots: Ints
    fixed: Floats | None = None  # the weights, where they depend on no curve
    bonds: BondEntries | None = None

    @staticmethod
    def of(observable: Observable, grid: Grid) -> "Entries":
        rows = np.arange(len(observable.times))
        match observable:
            case BondSums():
                entries = BondEntries.of(observable, grid)
                slots = 1 + entries.columns - grid.period_of(observable.times)[entries.rows]
                assert np.all(slots >= 1), "a bond is observed after it has matured"
                return Entries(entries.rows, slots, bonds=entries)
            case BrownianIncrement():
                rows, factors = np.nonzero(observable.weights)
                return Entries(rows, -1 - factors, fixed=observable.weights[rows, factors])
            case SimulationState():
                return Entries(rows, -1 - observable.rows.astype(np.int64), fixed=np.ones(len(rows)))
            case DiscountedUnit():
                return Entries(rows, np.zeros_like(rows), fixed=np.ones(len(rows)))
            case ExchangeRate():
                raise TypeError("one currency has no exchange rate")
            case _:
                assert_never(observable)

    def weights(self, curves: Curves, shifts: Floats) -> Floats:
        if self.bonds is not None:
            return self.bonds.weights(curves, shifts)
        assert self.fixed is not None
        return self.fixed
