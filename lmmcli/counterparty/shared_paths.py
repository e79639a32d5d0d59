"""Paths that every deal shares, at every time that any of them observes.

Pricing gives each deal its own branches off the grid, which would not net. Here the simulation is asked once, for the
rows of two tables: one for what is fixed and decided along a path, and one for the market on the exposure dates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.path_table import PathTable, TableView
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.held import HeldPaths
from lmmcli.simulation.protocols import PathGenerator, PathSimulator, Request
from lmmcli.simulation.timeline import distinct


def compiled_on(simulator: PathSimulator, requests: Sequence[Request], times: Floats) -> PathGenerator:
    """A plan whose main chain steps through `times` too. With two currencies every event is on it anyway."""
    if len(simulator.currencies) > 1:
        return simulator.compile(requests)
    main = distinct(np.append(simulator.times, times[times < simulator.times[-1]]))
    return simulator.currencies[0].compile(requests, main=main)


class SharedBlock(NamedTuple):
    """One block of paths."""

    past: TableView
    now: TableView
    moved: TableView | None  # `now`, after the margin period
    held: HeldPaths


class SharedPaths:
    """One simulation for all the deals: their past events, their exposure dates, and those dates' margin periods."""

    def __init__(self, simulator: PathSimulator, past: PathTable, now: PathTable, later: Floats | None) -> None:
        """`later` has, for each of the times of `now`, when the margin period ends."""
        self.past = past
        self.now = now
        self.later = later
        each_now = [now.times] if later is None else [now.times, later]
        request = [*past.request(past.times), *(observed for times in each_now for observed in now.request(times))]
        self.plan = compiled_on(simulator, [request], np.concatenate(each_now))
        copies = 1 if len(simulator.currencies) == 1 else 4  # two currencies are simulated apart, and then joined
        self.bytes_a_path = 8 * copies * (past.rows + now.rows * len(each_now))

    def run(self, block: Block) -> SharedBlock:
        observed = self.plan.run([block])
        ends = [self.past.rows, self.past.rows + self.now.rows]
        past, now, later = np.split(np.ascontiguousarray(observed.values), ends)
        self.past.complete(past)
        self.now.complete(now)
        moved = None
        if self.later is not None:
            self.now.complete_moved(later, self.later, unmoved=now)
            moved = TableView(self.now, later)
        return SharedBlock(TableView(self.past, past), TableView(self.now, now), moved, observed.held)
