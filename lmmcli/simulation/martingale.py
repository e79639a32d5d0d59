"""The check of recorded paths against the curve: E[1 / numeraire(T)] = P(0, T) at each grid date T."""

from typing import Any

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.results.paths import MartingaleRow
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate
from lmmcli.simulation.kernels.layout import CEILING, LEAST_GROWTH
from lmmcli.simulation.replay import Arrays


class MartingaleCheck:
    """Takes in blocks of paths that were recorded at `times`."""

    def __init__(self, market: Market, times: Floats, paths: int, has_smile: bool) -> None:
        self.has_smile = has_smile
        self.market = market
        self.paths = paths
        self.exploded = 0
        self._points = np.flatnonzero(market.grid.times <= times[-1] + 1e-9)[1:]  # of the grid, after today
        self._places = np.searchsorted(times, market.grid.times[self._points] - 1e-9)  # of those, among the times
        self._sums = np.zeros((REPLICATES, len(self._points)))

    def add(self, block: Block, arrays: Arrays, exploded: int) -> None:
        self._sums[block.replicate] += np.sum(1 / arrays["numeraire"][:, self._places], axis=0)
        self.exploded += exploded

    def rows(self) -> list[MartingaleRow]:
        market = self.market
        times = market.grid.times[self._points]
        discounts = market.curves.discount.discount(times)
        simulated = Estimate.of(self._sums, self.paths)
        return [
            MartingaleRow(
                date=market.clock.label(market.dates.grid_points[point]),
                time=float(time),
                curve=float(discount),
                simulated=float(mean),
                std_error=float(error),
            )
            for point, time, discount, mean, error in zip(
                self._points, times, discounts, simulated.value, simulated.error, strict=True
            )
        ]

    def warnings(self) -> list[Message]:
        return self._drift_warnings() + explosion_warnings(self.exploded, self.paths, self.has_smile)

    def _drift_warnings(self) -> list[Message]:
        """Of the first miss that is beyond both the noise and ten basis points."""
        for row in self.rows():
            if abs(row["simulated"] - row["curve"]) > max(6 * row["std_error"], 1e-3):
                return [
                    Message(
                        "curve-missed",
                        f"the paths miss the curve: the discount factor to {row['date']} is {row['simulated']:.4g}, "
                        f"not {row['curve']:.4g}; use the spot measure, more paths or more substeps",
                    )
                ]
        return []


def explosion_warnings(exploded: int, paths: int, has_smile: bool) -> list[Any]:  # FORWARD: list[Message]
    if not exploded:
        return []
    if has_smile:
        return [
            Message(
                "rates-at-bound",
                f"on {exploded:,} of {paths:,} paths a rate reached a bound and was held there: {CEILING:,.0%}, or so "
                f"far below zero that money keeps {LEAST_GROWTH:.0%} of itself over a period. Paths at the lower "
                "bound count for far too much. Bring the skew nearer zero, or lower `vol_of_variance` or raise "
                "`mean_reversion`",
            )
        ]
    return [
        Message(
            "rates-at-bound",
            f"on {exploded:,} of {paths:,} paths a rate exploded and was held at {CEILING:,.0%} (or an exchange rate "
            "fell to zero); discounting makes those paths count for little in the spot measure, but a larger shift "
            "avoids them",
        )
    ]
