"""Paths on which a rate reached a bound of the simulation, and the deals that this touches."""

from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.clock import SAME
from lmmcli.simulation.kernels.layout import NEVER


class HeldPaths(NamedTuple):
    """The paths on which a rate was held at a bound. Each array is [held path]."""

    times: Floats  # when a rate was first held
    maturities: Floats  # bonds up to this maturity depend on no rate that was held

    @staticmethod
    def among(paths: Floats) -> "HeldPaths":
        """From every path's time and maturity, [2, path], which are NEVER where no rate was held."""
        return HeldPaths(*paths[:, paths[0] < NEVER])

    def touching(self, last_time: float, horizon: float) -> int:
        """How many of them touch a deal that looks, until `last_time`, at bonds up to `horizon`."""
        return int(np.count_nonzero((self.times <= last_time + SAME) & (self.maturities < horizon - SAME)))
