"""How close together exposure dates must be for a CVA to have converged.

CVA gives each step the exposure at its end. So it misses an exposure that falls within the step, as one does on every
payment, and its error is about one step's share of the time for which the exposure lasts.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.dates import ExposureDates
from lmmcli.market.clock import SAME

STEPS_IN_A_LIFE = 96
"""At least, where the dates are ours to choose."""

MOST_PIECES = 128
"""Of a quarter, which is then cut into days."""

FIRST_QUARTER = 8
"""The fewest pieces of it, so that a short deal in a long set is seen."""

FEW_DAYS = 4.5 / 365
"""A step to the next business day is as short as one can be."""

REFINED_ABOVE = 0.03
REFINED_TO = 0.015
"""Shares of an adjustment that the spacing may put at stake."""

MOST_CUTS = 16

EARLIEST_FALL = 0.75
"""Of the way through a step. Exposure over a margin period falls at fixings, and those often lie on the dates."""


def pieces_of_a_quarter(life: float) -> int:
    """A power of two, so that sets of like length share their dates."""
    if life <= 0:
        return 1
    return min(1 << max(math.ceil(math.log2(STEPS_IN_A_LIFE / 4 / life)), 0), MOST_PIECES)


def closer_dates(quarterly: ExposureDates, pieces: int, life: float) -> ExposureDates:
    """The quarterly dates, with each quarter of a life cut into so many pieces."""
    counts = np.full(len(quarterly.times) - 1, pieces)
    counts[:1] = max(pieces, FIRST_QUARTER)
    return quarterly.cut(counts, until=life)


class Misses(NamedTuple):
    """What the spacing of the dates may do to one adjustment."""

    counted: float  # the adjustment itself
    missed: Floats  # [step] where the exposure falls for good within it
    added: float  # as a rise counts from the start of its step

    @staticmethod
    def of(times: Floats, exposure: Floats, losses: Floats, payments: Floats) -> "Misses":
        """A fall is taken to come with the step's last payment, unless that is early in it."""
        lengths = np.diff(times)
        paid_by = np.append(0.0, np.sort(payments))
        last_payments = paid_by[np.searchsorted(paid_by, times[1:] + SAME) - 1]
        before_fall = np.maximum((last_payments - times[:-1]) / lengths, EARLIEST_FALL)
        falls = -np.diff(np.maximum.accumulate(exposure[::-1])[::-1])
        rises = np.diff(np.maximum.accumulate(exposure))
        weights = losses[1:] * (lengths > FEW_DAYS)
        return Misses(float(exposure @ losses), falls * before_fall * weights, float(rises @ weights / 2))

    @property
    def at_stake(self) -> float:
        return max(float(self.missed.sum()), self.added)


def cuts_needed(steps: int, adjustments: Iterable[Misses]) -> Ints:
    """[step] The pieces into which each should be cut, for all of these.

    A step that misses m in one piece misses m / n in n. The fewest pieces in all have n in proportion to sqrt(m). No
    step is left longer than a later one, in which case a rise would be overstated.
    """
    cuts = np.ones(steps)
    for counted, missed, _ in adjustments:
        whole = counted + missed.sum()
        if missed.sum() > REFINED_ABOVE * whole:
            cuts = np.maximum(cuts, np.sqrt(missed) * np.sqrt(missed).sum() / (REFINED_TO * whole))
    cuts = np.maximum.accumulate(cuts[::-1])[::-1]
    return np.minimum(np.ceil(cuts), MOST_CUTS).astype(np.int64)
