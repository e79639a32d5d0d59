"""Value at risk and expected shortfall from each day's P&L, and which days must be repriced to know them.

With m = (1 - quantile) days of the history in its tail, and the losses in falling order L[0], L[1], ...:

    value at risk = L[floor(m)],    shortfall = (L[0] + ... + L[floor(m) - 1] + (m - floor(m)) L[floor(m)]) / m.
"""

import math
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints

NEIGHBOURS = 2
"""The days beyond the tail that are repriced at first."""

SAFETY = 2.0
"""Another day is repriced if it would reach the tail with this many times the worst error of an estimate so far."""


def days_in_tail(days: int, quantile: float) -> float:
    return round(days * (1 - quantile), 9)


class Tail(NamedTuple):
    days: Ints  # the worst first; the last one's loss is the value at risk
    weights: Floats  # of each in the expected shortfall

    @staticmethod
    def of(pnl: Floats, quantile: float) -> "Tail":
        size = days_in_tail(len(pnl), quantile)
        days = np.argsort(pnl, kind="stable")[: math.floor(size) + 1]
        return Tail(days, np.clip(size - np.arange(len(days)), 0.0, 1.0) / size)


def days_to_reprice(pnl: Floats, estimates: Floats, gross: Floats, is_repriced: Bools, quantile: float) -> Bools:
    """The days that are still estimates, and could be in the tail. Each array is by day.

    `pnl` is the best that is known. An estimate's error is taken to grow with `gross`, the sum of its deals' sizes.
    """
    tail = Tail.of(pnl, quantile)
    wanted = np.zeros(len(pnl), dtype=bool)
    wanted[np.argsort(pnl, kind="stable")[: len(tail.days) + NEIGHBOURS]] = True
    if is_repriced.any():
        misses = np.abs(pnl - estimates)[is_repriced]
        sizes = np.maximum(gross, gross.mean()) + 1e-300  # a day's deltas may cancel, where its errors do not
        reach = SAFETY * (misses / sizes[is_repriced]).max() * sizes
        wanted |= pnl - reach < pnl[tail.days[-1]]
    return wanted & ~is_repriced
