"""The global fit's linear algebra: a block for each step, linked to the next one's, plus a rank for each quote."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from lmmcli.arrays import Floats


class BlockMatrix:
    """A symmetric block tridiagonal matrix H, each of whose blocks is a row smaller than the last.

    Each block is given but for the `diagonal`, and for links of -`neighbours` between each cell and the next.
    Cell i of a step is linked to cell i of the next by -`homogeneity`, and to cell i - 1, the same rate, by -`time`.
    The steps are eliminated from the last one back, since the later a step is, the fewer quotes reach it.
    """

    def __init__(
        self, blocks: Sequence[Floats], diagonal: Floats, *, neighbours: float, homogeneity: float, time: float
    ) -> None:
        self._homogeneity = homogeneity
        self._time = time
        self._cells = [slice(*ends) for ends in pairwise(accumulate(map(len, blocks), initial=0))]
        inverses: list[Floats] = []
        for block, cells in zip(reversed(blocks), reversed(self._cells), strict=True):
            left = block - (self._to_earlier(self._to_earlier(inverses[-1]).T) if inverses else 0.0)
            stride = len(left) + 1
            left.flat[::stride] += diagonal[cells]
            left.flat[1::stride] -= neighbours
            left.flat[len(left) :: stride] -= neighbours
            inverses.append(np.asarray(np.linalg.inv(left), dtype=float))
        self._inverses = inverses[::-1]

    def _to_later(self, values: Floats) -> Floats:
        return self._homogeneity * values[:-1] + self._time * values[1:]

    def _to_earlier(self, values: Floats) -> Floats:
        linked = np.zeros((len(values) + 1, *values.shape[1:]))
        np.multiply(self._homogeneity, values, out=linked[:-1])
        linked[1:] += self._time * values
        return linked

    def solve(self, right: Floats) -> Floats:
        parts = [right[cells] for cells in self._cells]
        last = len(self._inverses) - 1
        for step in range(last, -1, -1):
            if step < last:
                parts[step] = parts[step] + self._to_earlier(parts[step + 1])
            parts[step] = self._inverses[step] @ parts[step]
        for step in range(1, last + 1):
            parts[step] = parts[step] + self._inverses[step] @ self._to_later(parts[step - 1])
        return np.concatenate(parts)

    def _gram(self, columns: Sequence[Floats]) -> Floats:
        """The matrix J' H^-1 J."""
        gram = np.zeros((columns[0].shape[1],) * 2)
        solved = None
        for inverse, part in zip(reversed(self._inverses), reversed(columns), strict=True):
            reduced = part.copy()
            count = part.shape[1]
            if solved is not None:
                reduced[:, : solved.shape[1]] += self._to_earlier(solved)
            solved = inverse @ reduced
            gram[:count, :count] += reduced.T @ solved
        return gram

    def inverse_with(self, columns: Sequence[Floats], weights: Floats) -> Callable[[Floats], Floats]:
        """The inverse of H + J diag(weights) J', by Woodbury's identity.

        `columns` is J by step, as [cell, quote]. A step has only the first few quotes, and no more than the one before.
        """
        from scipy.linalg import lu_factor, lu_solve

        core, pivots = lu_factor(np.eye(len(weights)) + weights[:, None] * self._gram(columns), check_finite=False)

        def inverse(right: Floats) -> Floats:
            """The inverse times a vector, [cell], or times each column of [cell, column]."""
            plain = self.solve(right)
            by_quote = np.zeros((len(weights), *right.shape[1:]))
            for part, cells in zip(columns, self._cells, strict=True):
                by_quote[: part.shape[1]] += part.T @ plain[cells]
            # SciPy renumbers the pivots in place while it solves, so threads must not share them.
            pulls = lu_solve((core, pivots.copy()), (weights * by_quote.T).T, check_finite=False)
            return plain - self.solve(np.concatenate([part @ pulls[: part.shape[1]] for part in columns]))

        return inverse
