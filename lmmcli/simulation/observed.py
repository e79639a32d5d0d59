"""What is seen on a block of paths, simulated or stored, and on which of them a rate reached a bound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.errors import Message
from lmmcli.market.dates.clock import SAME
from lmmcli.model.loadings import FactorLoadings
from lmmcli.simulation.kernels.layout import ACCRUING, CEILING, FLOOR, FRONT, LEAST_GROWTH, NEVER, ROLLED
from lmmcli.simulation.steps.discrete_model import DiscreteModel

PREFIXES = ("", "foreign_")
"""What the names of each currency's arrays start with."""


class HeldPaths(NamedTuple):
    """The paths on which a rate was held at a bound. Each array is [held path]."""

    times: Floats  # when a rate was first held
    maturities: Floats  # bonds up to this maturity depend on no rate that was held

    @staticmethod
    def among(paths: Floats) -> "HeldPaths":
        """The held ones, from every path's time and maturity, [2, path], which are NEVER where no rate was held."""
        return HeldPaths(*paths[:, paths[0] < NEVER])

    def touching(self, last_time: float, horizon: float) -> int:
        """How many of them touch a deal that looks, until `last_time`, at bonds up to `horizon`."""
        return int(np.count_nonzero((self.times <= last_time + SAME) & (self.maturities < horizon - SAME)))


class Observed(NamedTuple):
    """What a plan saw on some paths."""

    values: Floats  # [row, path]
    held: HeldPaths

    @property
    def exploded(self) -> int:
        """The number of paths on which any rate reached a bound."""
        return len(self.held.times)


def explosion_warnings(exploded: int, paths: int, has_smile: bool) -> list[Message]:
    if not exploded:
        return []
    if has_smile:
        text = (
            f"on {exploded:,} of {paths:,} paths a rate reached a bound and was held there: {CEILING:,.0%}, or so "
            f"far below zero that money keeps {LEAST_GROWTH:.0%} of itself over a period. Paths at the lower "
            "bound count for far too much. Bring the skew nearer zero, or lower `vol_of_variance` or raise "
            "`mean_reversion`"
        )
        return [Message("rates-at-bound", text)]
    text = (
        f"on {exploded:,} of {paths:,} paths a rate exploded and was held at {CEILING:,.0%} (or an exchange rate "
        "fell to zero); discounting makes those paths count for little in the spot measure, but a larger shift "
        "avoids them"
    )
    return [Message("rates-at-bound", text)]


def first_stored(stored_times: Floats, times: Floats | float) -> Ints:
    """The place of the first stored time that is not before each of `times`, or else of the last."""
    return np.asarray(np.minimum(np.searchsorted(stored_times, times - SAME), len(stored_times) - 1))


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """One block of an archive's paths."""

    times: Floats
    arrays: Mapping[str, Floats]  # by name, each [path, time, ...]

    @property
    def paths(self) -> int:
        return len(self.arrays["numeraire"])

    def at(self, name: str, times: Floats | float) -> Floats:
        """One array at some times, with the paths as its last axis."""
        return np.moveaxis(self.arrays[name][:, first_stored(self.times, times)], 0, -1)

    def rates_state(self, model: FactorLoadings, currency: int, time: float) -> Floats:
        """The kernel's state from ROLLED on, [row, path], as `kernels/layout.py` describes it."""
        grid = model.grid
        front = int(grid.period_of(np.array([time]))[0])
        curve = self.at(f"{PREFIXES[currency]}forwards", time)
        state = np.ones((FRONT + max(grid.size - front, 1), self.paths))
        state[ROLLED] = np.maximum(np.prod(1 / (1 + grid.accruals[:front, None] * curve[:front]), axis=0), FLOOR)
        if front < grid.size:
            state[FRONT:] = curve[front:] + model.shifts[front:, None]
            state[ACCRUING] = curve[front] + model.shifts[front]
            state[FRONT] = self.at(f"{PREFIXES[currency]}stub", time) + model.shifts[front]
        return state

    def held(self, currencies: Sequence[DiscreteModel]) -> HeldPaths:
        """The paths that have a rate at a bound."""
        held = np.full((2, self.paths), NEVER)
        for prefix, currency in zip(PREFIXES, currencies, strict=False):
            forwards = self.arrays[f"{prefix}forwards"]
            at_bound = forwards > 0.99 * CEILING  # [path, time, rate]
            if currency.tile_class.has_floor:
                at_bound |= forwards < (1.001 * LEAST_GROWTH - 1) / currency.grid.accruals
            times = np.where(at_bound.any(axis=2), self.times, NEVER).min(axis=1)
            rates = np.where(at_bound.any(axis=1), np.arange(currency.grid.size), NEVER).min(axis=1)
            held = np.minimum(held, [times, currency.unspoilt_until(rates)])
        return HeldPaths.among(held)
