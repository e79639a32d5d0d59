"""The one formula behind every fit: a swap rate's or a caplet rate's variance, from the grid's rates.

With its elasticities Z_i = (dS/df_i) (f_i + shift_i) / (S + shift) frozen on today's curve,

    variance of log(S + shift) = sum_k span_k |sum_i Z_i loading_i(k)|^2,

where span_k is the part of grid period k before the fixing. The derivatives are exact, for legs of any kind, which is
Jäckel's shape correction. Rebonato's formula freezes the weights of the floating leg instead. Where the model's vols
are normal ones, Z_i is dS/df_i, and the variance is that of S itself. `convexity.py` has the next order.
See docs/mathematics.md#the-swaption-formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.parameters import LmmParameters
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.simulation.steps.sums import BondEntries

Approximation = Literal["second_order", "jaeckel", "rebonato"]

_STEPS_AT_ONCE = 16
_NORMAL_STUB_SHIFT = 1e3  # under which a stub moves as a normal rate does

GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""Gauss-Legendre's two nodes on the unit interval."""


def frozen(approximation: Approximation) -> Approximation:
    """The same formula without the swap's convexity."""
    return "jaeckel" if approximation == "second_order" else approximation


@dataclass(frozen=True, eq=False)
class Elasticities:
    """Some rates' elasticities to the grid's. Each rate has one piece, or more where they change before its fixing."""

    grid: Grid
    curves: Curves
    is_normal: bool  # whether the model's vols are
    forwards: Floats  # [owner]
    shifts: Floats  # [owner]; zero with normal vols
    # A rate less its forward is a ratio of two sums of grid bonds. Each bond's value today, over the denominator's:
    numerators: Floats  # [owner, grid bond]
    denominators: Floats  # [owner, grid bond]
    owners: Ints  # [piece], in order: the rate that each is a piece of
    loads: Floats  # [piece, grid rate]: the elasticity Z of log(forward + shift) to log(rate + shift)
    spans: Floats  # [piece, step]: the time for which the piece holds in each grid period
    has_convexity: bool = False  # whether prices allow for it. The deviations here never do.
    _known: dict[LmmParameters, Floats] = field(default_factory=dict, init=False)

    @property
    def convention(self) -> VolConvention:
        """The convention of these rates' deviations."""
        return VolConvention("normal" if self.is_normal else "black", self.shifts)

    def moves(self, loadings: Floats) -> Floats:
        """Each piece's loadings, [step, piece, factor], from the grid rates' in the model's convention."""
        return np.asarray(self.loads @ loadings)

    def variances(self, moves: Floats) -> Floats:
        """Each rate's total variance, from what `moves` gives."""
        pieces = np.einsum("kp,pk->p", np.einsum("kpf,kpf->kp", moves, moves), self.spans)
        return np.bincount(self.owners, pieces, len(self.forwards)).astype(float)

    def of_loadings(self, factor_loadings: FactorLoadings) -> Floats:
        """Each rate's deviation, which is the root of its total variance up to its fixing."""
        return self._deviations(factor_loadings.model_loadings)

    def _deviations(self, loadings: Floats) -> Floats:
        by_piece = np.zeros(len(self.owners))
        for first in range(0, self.grid.size, _STEPS_AT_ONCE):  # each time without the options and rates that are over
            steps = slice(first, first + _STEPS_AT_ONCE)
            pieces = np.flatnonzero(self.spans[:, steps].any(axis=1))
            by_rate = loadings[steps, first:].transpose(1, 0, 2)  # [rate, step, factor], for one product of matrices
            moves = np.tensordot(self.loads[pieces, first:], by_rate, axes=1)
            by_piece[pieces] += np.einsum("pk,pk->p", np.einsum("pkf,pkf->pk", moves, moves), self.spans[pieces, steps])
        return np.sqrt(np.bincount(self.owners, by_piece, len(self.forwards)))

    def deviations(self, model: LmmParameters) -> Floats:
        """Each rate's deviation, remembered, as a bump to a vol quote asks again about the same few models."""
        deviations = self._known.get(model)  # another thread may clear it at any moment
        if deviations is None:
            if len(self._known) > 64:
                self._known.clear()
            deviations = self._deviations(model.loadings(self.grid, any_factors=True))
            self._known[model] = deviations
        return deviations

    def repeated(self, rows: Ints) -> "Elasticities":
        """These rates, in any order and as often as listed. Each must have one piece."""
        return self._part(rates=rows, pieces=rows, owners=np.arange(len(rows)))

    def pick(self, which: Ints) -> "Elasticities":
        """These rates, listed in rising order."""
        pieces = np.flatnonzero(np.isin(self.owners, which))
        return self._part(rates=which, pieces=pieces, owners=np.searchsorted(which, self.owners[pieces]))

    def _part(self, rates: Ints, pieces: Ints, owners: Ints) -> "Elasticities":
        return replace(
            self,
            numerators=self.numerators[rates],
            denominators=self.denominators[rates],
            forwards=self.forwards[rates],
            shifts=self.shifts[rates],
            owners=owners,
            loads=self.loads[pieces],
            spans=self.spans[pieces],
        )


def join(parts: Sequence[Elasticities]) -> Elasticities:
    firsts = np.cumsum([0, *(len(part.forwards) for part in parts)])
    return Elasticities(
        grid=parts[0].grid,
        curves=parts[0].curves,
        is_normal=parts[0].is_normal,
        numerators=np.concatenate([part.numerators for part in parts]),
        denominators=np.concatenate([part.denominators for part in parts]),
        forwards=np.concatenate([part.forwards for part in parts]),
        shifts=np.concatenate([part.shifts for part in parts]),
        owners=np.concatenate([part.owners + first for part, first in zip(parts, firsts, strict=False)]),
        loads=np.concatenate([part.loads for part in parts]),
        spans=np.concatenate([part.spans for part in parts]),
    )


def _slopes(grid: Grid, curves: Curves, weights: Floats) -> Floats:
    """The derivative by each forward of sums of grid bonds that are worth nothing today, [sum, grid rate].

    With weights[sum, grid bond], that is -tau_i / (1 + tau_i f_i) * sum_{j>i} weight_j P_j.
    """
    bonds = curves.index.discount(grid.times)
    later = np.cumsum((weights * bonds)[:, ::-1], axis=1)[:, ::-1][:, 1:]
    begun = np.cumsum(weights != 0, axis=1)[:, :-1] > 0
    return np.asarray(-grid.accruals * bonds[1:] / bonds[:-1] * later * begun)


@dataclass(frozen=True, eq=False)
class _Ratios:
    """Rates as today's curve has them."""

    forwards: Floats  # [rate]
    fixings: Floats  # [rate]: when each is set, or starts to accrue
    slopes: Floats  # [rate, grid rate]: dS/df
    numerators: Floats  # [rate, grid bond], as in `Elasticities`
    denominators: Floats


def _frozen(ratios: _Ratios, grid: Grid, curves: Curves, convention: VolConvention) -> Elasticities:
    """One piece for each rate, whose shift is an average of those of the grid rates that it is made of."""
    shifts = np.broadcast_to(convention.shift, grid.size)
    if np.all(shifts == shifts[0]):
        mean_shifts = np.full(len(ratios.forwards), shifts[0])
    else:
        sizes = np.abs(ratios.slopes) + 1e-300
        mean_shifts = sizes @ shifts / sizes.sum(axis=1)
    loads = ratios.slopes
    if not convention.is_normal:
        levels = ratios.forwards + mean_shifts
        loads = (
            loads * (curves.index.forwards(grid) + shifts) / np.where(np.abs(levels) > 1e-14, levels, np.inf)[:, None]
        )
    return Elasticities(
        grid=grid,
        curves=curves,
        is_normal=convention.is_normal,
        forwards=ratios.forwards,
        shifts=mean_shifts,
        numerators=ratios.numerators,
        denominators=ratios.denominators,
        owners=np.arange(len(ratios.forwards)),
        loads=loads,
        spans=grid.overlap(ratios.fixings),
    )


def _stub_shifts(grid: Grid, convention: VolConvention) -> Floats:
    return np.full(grid.size, _NORMAL_STUB_SHIFT if convention.is_normal else convention.shift)


def of_swaps(
    floating: BondEntries, annuity: BondEntries, curves: Curves, convention: VolConvention, approximation: Approximation
) -> Elasticities:
    """Swap rates' elasticities. `convention` is that of the model's vols."""
    grid = floating.grid
    shifts = _stub_shifts(grid, convention)
    legs = floating.dense(curves, shifts)  # [swap, grid bond]
    annuities = annuity.dense(curves, shifts)
    bonds = curves.index.discount(grid.times)
    annuity_values = (annuities @ bonds)[:, None]
    forwards = legs @ bonds / annuity_values[:, 0]
    weights = (legs - forwards[:, None] * annuities) / annuity_values
    if approximation == "rebonato":
        running = np.cumsum(legs[:, ::-1] != 0, axis=1)[:, ::-1][:, 1:] > 0
        slopes = np.cumsum(legs, axis=1)[:, :-1] * running * grid.accruals * bonds[1:] / annuity_values
    else:
        slopes = _slopes(grid, curves, weights)
    ratios = _Ratios(
        forwards=forwards,
        fixings=floating.bonds.times,
        slopes=slopes,
        numerators=weights * bonds,
        denominators=annuities * bonds / annuity_values,
    )
    return replace(_frozen(ratios, grid, curves, convention), has_convexity=approximation == "second_order")


def of_index(index: IndexRate, grid: Grid, curves: Curves, convention: VolConvention) -> Elasticities:
    """The elasticities of caplets' rates."""
    shifts = _stub_shifts(grid, convention)
    opening = BondEntries.of(index.opening, grid).dense(curves, shifts)  # [period, grid bond]
    closing = BondEntries.of(index.closing, grid).dense(curves, shifts)
    opening_value = index.opening.today(curves)[:, None]
    closing_value = index.closing.today(curves)[:, None]
    weights = (opening - opening_value / closing_value * closing) / closing_value
    bonds = curves.index.discount(grid.times)
    ratios = _Ratios(
        forwards=index.values(ForwardPath(curves))[:, 0],
        fixings=index.opening.times,
        slopes=index.slope[:, None] * _slopes(grid, curves, weights),
        numerators=index.slope[:, None] * weights * bonds,
        denominators=closing * bonds / closing_value,
    )
    before_accrual = _frozen(ratios, grid, curves, convention)
    return _with_fade(before_accrual, index.closing.times) if index.compounded else before_accrual


def _with_fade(rates: Elasticities, ends: Floats) -> Elasticities:
    """An overnight rate *fades*: its elasticity to each grid period falls linearly to zero, as that period accrues.

    Two pieces for each such period stand for that, at Gauss-Legendre's nodes, which are exact for the square of a line.
    A rate's pieces are then its first, one for each period at the first node, and one for each at the second.
    """
    accruing = rates.grid.overlap(ends) - rates.spans  # [owner, step]
    rows, steps = np.nonzero(accruing > SAME)
    grid_rates = np.arange(rates.grid.size)
    is_running = grid_rates == steps[:, None]
    half_spans = np.where(is_running, accruing[rows] / 2, 0.0)
    faded = [rates.loads[rows] * np.where(is_running, node, grid_rates > steps[:, None]) for node in GAUSS_NODES]
    owners = np.concatenate([rates.owners, rows, rows])
    order = np.argsort(owners, kind="stable")
    return replace(
        rates,
        owners=owners[order],
        loads=np.vstack([rates.loads, *faded])[order],
        spans=np.vstack([rates.spans, half_spans, half_spans])[order],
    )
