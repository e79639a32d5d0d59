"""How the arrays that the kernel is handed change in each of a market's moves.

A market has hundreds of moves, and most leave each loading's direction as it was. Those are kept as changes in the
model's vols, so that their cost does not grow with the factors. Cells are in order of rate, so that a deal reads only
the first few.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curves
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.volatility import GivenLoadings
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.steps.sums import BondEntries

_MOVES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Move:
    """All that the adjoint needs of a moved market. The changes leave out what one of skew does to the loadings."""

    curves: Curves | None  # None where they have not moved
    shifts: Floats  # [rate]
    skew_changes: Floats | None  # [rate]
    vol_changes: Floats | None = None  # [live vol], where no loading turns ...
    loading_changes: NDArray[np.float32] | None = None  # ... or else [live loading]


class Unmoved:
    """The model from which moves are measured."""

    def __init__(self, calibrated: CalibratedModel) -> None:
        self.calibrated = calibrated
        self.factor_loadings = calibrated.factor_loadings
        self.directions = calibrated.parameters.directions(calibrated.market.grid)
        self.live_vols: Bools = np.tri(self.factor_loadings.grid.size, dtype=bool)  # [rate, step]
        is_used = np.arange(self.factor_loadings.factors) < self.factor_loadings.widths[:, None]
        self.live_loadings: Bools = self.live_vols[:, :, None] & is_used  # [rate, step, factor]
        self._vols = _one_factor(calibrated).model_vols

    def move_to(self, moved: CalibratedModel) -> Move:
        before = self.factor_loadings
        after = _one_factor(moved)
        assert after.dynamics.variance == before.dynamics.variance
        vol_changes = after.model_vols - self._vols
        skew_changes = None if before.skews is None or after.skews is None else after.skews - before.skews
        curves = None if moved.market.curves is self.calibrated.market.curves else moved.market.curves
        move = Move(curves, after.shifts, skew_changes)
        if self._keeps_directions(moved) and not vol_changes[self._vols == 0].any():
            return replace(move, vol_changes=vol_changes.T[self.live_vols])
        changes = moved.factor_loadings.model_loadings - before.model_loadings
        if before.skews is not None:
            changes *= before.skews[:, None]
        return replace(move, loading_changes=changes.transpose(1, 0, 2)[self.live_loadings].astype(np.float32))

    def _keeps_directions(self, moved: CalibratedModel) -> bool:
        if moved.parameters.mixing is not None or isinstance(moved.parameters.volatility, GivenLoadings):
            return False
        directions = moved.parameters.directions(moved.market.grid)
        return directions is self.directions or np.array_equal(directions, self.directions)


def _one_factor(calibrated: CalibratedModel) -> FactorLoadings:
    """The model with one factor, which is quick to make. It has the same shifts and skews, and vols unless mixed."""
    parameters = replace(calibrated.parameters, factors=1, correlation=None)
    return parameters.factor_loadings(calibrated.market.grid, calibrated.market.curves)


class MovedArrays:
    """All the moves of a market, as matrices."""

    def __init__(self, unmoved: Unmoved, moves: Sequence[Move]) -> None:
        self.unmoved = unmoved
        self.count = len(moves)
        model = unmoved.factor_loadings
        grid = model.grid
        curves = unmoved.calibrated.market.curves

        self._stretching = [place for place, move in enumerate(moves) if move.vol_changes is not None]
        self._vol_changes = np.array([moves[place].vol_changes for place in self._stretching])
        self._turning = [
            (place, move.loading_changes) for place, move in enumerate(moves) if move.loading_changes is not None
        ]
        # A rate's level is forward + shift, and its base is 1 - accrual * shift.
        self.level_changes = np.zeros((len(moves), grid.size))
        self.base_changes = np.zeros((len(moves), grid.size))
        self.skew_changes = np.zeros((len(moves), grid.size))
        self._reweighing: list[tuple[int, Curves, Floats]] = []  # the moves that change the weights of bonds
        for place, move in enumerate(moves):
            if move.skew_changes is not None:
                self.skew_changes[place] = move.skew_changes
            if move.curves is None and np.all(move.shifts == model.shifts):
                continue
            moved_curves = move.curves or curves
            forward_changes = moved_curves.index.forwards(grid) - curves.index.forwards(grid)
            # A skew is measured from today's forwards, so at a given skew the shifts move against them.
            shift_changes = move.shifts - model.shifts if model.skews is None else -forward_changes
            self.level_changes[place] = forward_changes + shift_changes
            self.base_changes[place] = -grid.accruals * shift_changes
            self._reweighing.append((place, moved_curves, move.shifts))

    def through_loadings(self, by_loading: Floats, by_vol: Floats) -> Floats:
        """Each move's change in price, [replicate, move], from derivatives by the first rates' loadings and vols."""
        changes = np.zeros((len(by_vol), self.count))
        reached = slice(by_vol.shape[1])
        if self._stretching:
            by_live_vol = by_vol.transpose(0, 2, 1)[:, self.unmoved.live_vols[reached, reached]]
            changes[:, self._stretching] = by_live_vol @ self._vol_changes[:, : by_live_vol.shape[1]].T
        if self._turning:
            by_live_loading = by_loading.transpose(0, 2, 1, 3)[:, self.unmoved.live_loadings[reached, reached]]
            for first in range(0, len(self._turning), _MOVES_AT_ONCE):
                places, rows = zip(*self._turning[first : first + _MOVES_AT_ONCE], strict=True)
                matrix = np.array([row[: by_live_loading.shape[1]] for row in rows], dtype=float)
                changes[:, places] = by_live_loading @ matrix.T
        return changes

    def weight_changes(self, plan: SimulationPlan) -> tuple[list[int], Floats]:
        """The moves that change the weights of a plan's sums, and the changes, [entry, those moves]."""
        model = plan.model
        sizes = [len(entries.rows) for entries in plan.entries]
        changes = np.zeros((len(self._reweighing), sum(sizes)))
        bonds = [entries.bonds.bonds if entries.bonds else None for entries in plan.entries]
        for basis in {sums.basis for sums in bonds if sums}:
            chosen = [sums is not None and sums.basis == basis for sums in bonds]
            merged = BondEntries.of(_merged([sums for sums in bonds if sums and sums.basis == basis]), model.grid)
            weights = merged.weights(model.curves, model.factor_loadings.shifts)
            columns = np.flatnonzero(np.repeat(chosen, sizes))
            for row, (_, curves, shifts) in enumerate(self._reweighing):
                changes[row, columns] = merged.weights(curves, shifts) - weights
        return [place for place, _, _ in self._reweighing], changes.T[plan.order]


def _merged(parts: Sequence[BondSums]) -> BondSums:
    """Sums on one basis as the rows of one, whose entries are then theirs, one after another."""
    first_rows = np.cumsum([0, *(len(sums.times) for sums in parts)])
    return BondSums(
        times=np.concatenate([sums.times for sums in parts]),
        row=np.concatenate([sums.row + first for sums, first in zip(parts, first_rows, strict=False)]),
        terms=reduce(add, (sums.terms for sums in parts)),
        basis=parts[0].basis,
    )
