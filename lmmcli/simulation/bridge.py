"""Which random number drives which move of a Brownian motion (docs/mathematics.md#the-draws).

Each time of a motion has a dimension of its own, and the times are drawn in the order of their dimensions. A time
keeps its dimension when the valuation date moves, and when other times come and go. So a path moves only a little
from one day to the next.
"""

from bisect import bisect
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME

Draw = tuple[int, int, int, int, float, float, float]
"""The fields of `kernels.draws.DRAW`."""


class Motion(NamedTuple):
    """A Brownian motion that is zero at its first time, and is then at each of its times in one row of the draws."""

    times: Floats  # [step + 1]
    dimensions: Ints  # [step]: of the draw at its end
    first_row: int
    stride: int  # rows from one time to the next

    @property
    def rows(self) -> Ints:
        """The row of each of its times. The start is in row 0, which stays zero."""
        return np.append(0, self.first_row + self.stride * np.arange(1, len(self.times)))

    def rows_at(self, times: Floats) -> Ints:
        """The rows of some of its times. A factor that has gone out of use has its last row."""
        return self.rows[np.minimum(np.searchsorted(self.times, times - SAME), len(self.times) - 1)]

    def draws(self, needed: int) -> list[Draw]:
        """The draws for the first `needed` steps. Each time is bridged between the nearest that are already drawn.

        The bridge covers all the times, however few are needed, so a path does not depend on the deals.
        """
        times, rows, dimensions = self.times.tolist(), self.rows.tolist(), self.dimensions.tolist()
        drawn = [0]
        draws = []
        for middle in (1 + np.argsort(self.dimensions)).tolist():
            place = bisect(drawn, middle)
            left = drawn[place - 1]
            if left >= needed:
                continue
            before = times[middle] - times[left]
            right = drawn[place] if place < len(drawn) else left
            share = before / (times[right] - times[left]) if right > left else 0.0
            deviation = (before * (1 - share)) ** 0.5
            draws.append((rows[middle], rows[left], rows[right], dimensions[middle - 1], 1 - share, share, deviation))
            drawn.insert(place, middle)
        return draws


def factor_rank(factor: int) -> int:
    return (factor + 1) ** 2


def ranked_dimensions(orders: Sequence[Ints], ranks: Sequence[int]) -> list[Ints]:
    """Each motion's dimensions, given the place of each of its steps in its order of drawing.

    A motion's k-th draw takes its turn at k times its rank, so coarse moves of the leading factors come first.
    """
    turns = np.concatenate([(order + 1) * rank for order, rank in zip(orders, ranks, strict=True)])
    dimensions = np.argsort(np.argsort(turns, kind="stable"))
    return np.split(dimensions, np.cumsum([len(order) for order in orders])[:-1])


@cache
def bisection(steps: int) -> Ints:
    """The place of each step's end in the order that takes the last time first, and then the middle of each span."""
    order = [steps] if steps else []
    spans = [(0, steps)]
    for left, right in spans:
        if right - left > 1:
            middle = (left + right) // 2
            order.append(middle)
            spans += [(left, middle), (middle, right)]
    return np.argsort(order)


def independent(first_row: int, dimensions: Sequence[int]) -> list[Draw]:
    """Draws of standard normals into successive rows."""
    return [(first_row + place, 0, 0, dimension, 0.0, 0.0, 1.0) for place, dimension in enumerate(dimensions)]
