"""Jumps in a payoff as ramps, so that a small move of the market shows on many paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.observables import Observable
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.risk.tape import plain

SMOOTHING = 5e-4
"""For Greeks, a jump in a payoff becomes a ramp that runs this far to either side, as a rate."""

SHARE_OF_DEVIATION = 0.15
"""A ramp of half-width w adds w^2 / 3 to its rate's variance, which at this share is under 1% of it."""

WIDE_RAMP = 15e-4
"""For gamma and theta, which a ramp's corners make noisier than they make a delta."""

LOPSIDED_SHARE, LOPSIDED_MULTIPLE = 0.25, 8
"""A ramp that is cut short on one side is noisier. Its other side runs this far, in deviations or in widths."""

ROUNDING = 1e-15
"""Rates that differ by less than this are one outcome."""

TIE = 2e-12
"""A rate that is this near its barrier is there by the deal's terms, and not by chance."""


@dataclass(frozen=True, eq=False)
class SmoothedPaths:
    """Paths on which a jump runs `widest` to either side, or less for a rate that has little time to move."""

    paths: SimulatedPaths
    widest: float = SMOOTHING

    def __call__(self, observable: Observable) -> Floats:
        return self.paths(observable)

    def indicator(self, rate: Any) -> Any:
        low, high = _ramps(plain(rate), self.widest)
        ramp = np.minimum(np.maximum((rate - low) / (high - low), 0.0), 1.0)
        if np.array_equal(low, -high):
            return ramp
        # A ramp that lies to one side would move the jump. This bend at its middle gives it the step's own area.
        return ramp + 2 * (high + low) / (high - low) * np.minimum(ramp, 1.0 - ramp)


def _ramps(rates: Floats, widest: float) -> tuple[Floats, Floats]:
    """Where each row's ramp begins and ends, as columns.

    A ramp stops short of any outcome that paths share, as where coupons at their cap just meet a target. No small
    move takes those paths across the jump, so they must not count as partly across it.
    """
    by_row = rates.reshape(-1, rates.shape[-1])
    deviations = by_row.std(axis=1)
    widths = np.clip(SHARE_OF_DEVIATION * deviations, ROUNDING, widest)
    low, high = _short_of_shared(by_row, widths)
    is_cut = high - low < 2 * widths
    if is_cut.any():
        longer = np.clip(LOPSIDED_SHARE * deviations, ROUNDING, LOPSIDED_MULTIPLE * widest)
        low, high = _short_of_shared(by_row, np.where(is_cut, longer, widths))
    shape = (*rates.shape[:-1], 1)
    return low.reshape(shape), high.reshape(shape)


def _short_of_shared(rates: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """[row]: from minus each width to plus it, but clear of the values that two paths of rates[row, path] have."""
    rows, paths = np.nonzero(np.abs(rates) < widths[:, None])
    near = rates[rows, paths]
    order = np.argsort(rows + near / (4 * widths[rows]))
    rows, near = rows[order], near[order]
    is_shared = np.abs(near) < TIE
    is_shared[:-1] |= (np.diff(rows) == 0) & (np.diff(near) < ROUNDING)

    low, high = -widths, widths.copy()
    below, above = is_shared & (near <= 0), is_shared & (near > 0)
    np.maximum.at(low, rows[below], np.minimum(near[below] + 100 * ROUNDING, 0.0))
    np.minimum.at(high, rows[above], np.maximum(near[above] - 100 * ROUNDING, ROUNDING))
    return low, high
