"""What `lmm simulate` shows of its paths: their check against the curve, and quantiles to draw."""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Message
from lmmcli.market.dates.schedule import Grid
from lmmcli.market.market import Market
from lmmcli.results.paths import MartingaleRow, PathCharts
from lmmcli.simulation.archives.replay import Arrays
from lmmcli.simulation.blocks import REPLICATES, Block, Estimate
from lmmcli.simulation.observed import explosion_warnings

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

SAMPLE = 1024
"""The paths of each replicate that the quantiles are taken from."""


class MartingaleCheck:
    """The check that E[1 / numeraire(T)] = P(0, T) at each grid date T, on blocks of paths recorded at `times`."""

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
        """A warning of the first miss that is beyond both the noise and ten basis points."""
        for row in self.rows():
            if abs(row["simulated"] - row["curve"]) > max(6 * row["std_error"], 1e-3):
                text = (
                    f"the paths miss the curve: the discount factor to {row['date']} is {row['simulated']:.4g}, "
                    f"not {row['curve']:.4g}; use the spot measure, more paths or more substeps"
                )
                return [Message("curve-missed", text)]
        return []


class Fans:
    """Quantiles of a few series through time, from blocks of paths recorded at `times`."""

    def __init__(self, grid: Grid, times: Floats) -> None:
        self.times = times
        self._front_rates = np.minimum(grid.period_of(times), grid.size - 1)  # [time]
        self._samples: dict[str, list[Floats]] = {}  # by series, blocks of [path, time]

    def add(self, block: Block, arrays: Arrays) -> None:
        if block.start >= SAMPLE:
            return
        forwards = arrays["forwards"]  # [path, time, rate]
        series = {
            "Front rate": forwards[:, np.arange(len(self.times)), self._front_rates],
            "Last rate": forwards[:, :, -1].copy(),  # a view would keep the whole block
        }
        if "exchange_rate" in arrays:
            series["Exchange rate"] = arrays["exchange_rate"]
        for name, sample in series.items():
            self._samples.setdefault(name, []).append(sample)

    def charts(self) -> PathCharts:
        fans = {
            name: np.quantile(np.vstack(samples), QUANTILES, axis=0).tolist() for name, samples in self._samples.items()
        }
        return PathCharts(times=self.times.tolist(), quantiles=list(QUANTILES), fans=fans)
