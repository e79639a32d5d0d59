"""The quotes' variances as a function of the global fit's unknowns, with their first and second derivatives.

With s[k, i] the vol of rate i in step k and u its direction, each piece p of a quote adds

    sum_k span[p, k] |m[p, k]|^2,    where its move m[p, k] = sum_i load[p, i] s[k, i] u[k, i].

The unknowns, or *cells*, are the s in which the rate is random, step by step.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.approximations.swap_rates import Elasticities
from lmmcli.model.parameters import LmmParameters

Moves = list[Floats]
"""By step, [factor, piece]."""


@dataclass(frozen=True, eq=False)
class _Step:
    """One step's random rates, and the pieces of the quotes whose variance they add to."""

    cells: slice
    pieces: slice  # among those of all the steps
    directions: Floats  # [factor, rate], of unit length
    loads: Floats  # [rate, piece]
    places: Ints  # [piece], rising: its quote's place, with the latest expiry first
    reach: int  # how many quotes last until this step or later

    def by_quote(self, by_piece: Floats) -> Floats:
        """Columns summed over each quote's pieces, with the latest expiry first."""
        firsts = np.flatnonzero(np.diff(self.places, prepend=-1))
        if len(firsts) == len(self.places) == self.reach:
            return by_piece
        sums = np.zeros((len(by_piece), self.reach))
        sums[:, self.places[firsts]] = np.add.reduceat(by_piece, firsts, axis=1)
        return sums


class QuoteVariances:
    """Each derivative is of half a quote's variance, times the multiple given for that quote."""

    def __init__(self, rates: Elasticities, unit_model: LmmParameters) -> None:
        self._made_of = rates, unit_model
        grid = rates.grid
        first = grid.first_random
        lives = np.ones(len(rates.forwards), dtype=np.int64)  # in steps
        np.maximum.at(lives, rates.owners, ((rates.spans > 0) * np.arange(1, grid.size + 1)).max(axis=1))
        self.latest_first = np.argsort(-lives, kind="stable")
        places = np.argsort(self.latest_first)[rates.owners]
        order = np.argsort(places, kind="stable")
        places, spans, loads = places[order], rates.spans[order].T, np.ascontiguousarray(rates.loads[order].T)

        by_step = [np.flatnonzero(row) for row in spans[: grid.size - first]]
        cells = pairwise(accumulate(range(len(by_step), 0, -1), initial=0))
        ends = pairwise(accumulate(map(len, by_step), initial=0))
        directions = unit_model.directions(grid)
        is_tied = not grid.overnight and unit_model.stub == "stochastic"  # a stub moves with the next rate
        self._steps = []
        for step, (pieces, its_cells, its_ends) in enumerate(zip(by_step, cells, ends, strict=True)):
            # Swaptions are the first few in every step, which so share one copy of their loads, in the cache.
            columns = slice(len(pieces)) if pieces.max(initial=-1) < len(pieces) else pieces
            its_loads = loads[step + first :, columns]
            if is_tied:
                its_loads = its_loads.copy()
                its_loads[0] += loads[step, columns]
            unit = directions[step, step + first :]
            self._steps.append(
                _Step(
                    cells=slice(*its_cells),
                    pieces=slice(*its_ends),
                    directions=np.ascontiguousarray(unit[:, unit.any(axis=0)].T),
                    loads=its_loads,
                    places=places[pieces],
                    reach=int(np.count_nonzero(lives > step)),
                )
            )
        steps, pieces = np.nonzero(spans[: len(by_step)])
        self._spans = spans[steps, pieces]
        self._owners = self.latest_first[places[pieces]]

    def __reduce__(self) -> tuple[type, tuple[Elasticities, LmmParameters]]:
        """A worker makes its own, as a pickle would hold a copy of the loads for each step."""
        return QuoteVariances, self._made_of

    def moves(self, x: Floats) -> Moves:
        return [(step.directions * x[step.cells]) @ step.loads for step in self._steps]

    def variances(self, moves: Moves) -> Floats:
        squares = np.concatenate([np.einsum("fp,fp->p", move, move) for move in moves])
        return np.bincount(self._owners, self._spans * squares, len(self.latest_first)).astype(float)

    def _weights(self, multiples: Floats) -> list[Floats]:
        """By step: each piece's span, times its quote's multiple."""
        weights = self._spans * multiples[self._owners]
        return [weights[step.pieces] for step in self._steps]

    def gradient(self, moves: Moves, multiples: Floats) -> Floats:
        """Summed over the quotes, as [cell]."""
        parts = zip(self._steps, moves, self._weights(multiples), strict=True)
        return np.concatenate(
            [np.einsum("fi,fi->i", (move * weights) @ step.loads.T, step.directions) for step, move, weights in parts]
        )

    def slopes(self, moves: Moves, multiples: Floats) -> list[Floats]:
        """By step, as [cell, quote] with the latest expiry first."""
        parts = zip(self._steps, moves, self._weights(multiples), strict=True)
        return [step.by_quote(step.directions.T @ (move * weights) * step.loads) for step, move, weights in parts]

    def curvatures(self, multiples: Floats) -> list[Floats]:
        """Summed over the quotes. By step, as [cell, cell], since no two steps' vols are multiplied together."""
        parts = zip(self._steps, self._weights(multiples), strict=True)
        return [
            (step.loads * weights) @ step.loads.T * (step.directions.T @ step.directions) for step, weights in parts
        ]
