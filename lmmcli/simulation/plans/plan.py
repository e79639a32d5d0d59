"""A model and the observables of some deals, as arrays that the kernels run on any block of paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curves.curve import Curves
from lmmcli.market.observables import Observable
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.kernels.compiled import aligned
from lmmcli.simulation.kernels.draws import Draws
from lmmcli.simulation.kernels.layout import (
    ACCRUING,
    FRONT,
    NEVER,
    ROLLED,
    Smile,
    Sums,
)
from lmmcli.simulation.observed import HeldPaths, Observed, StoredBlock
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.sums import Entries
from lmmcli.simulation.steps.tiles import KernelInputs, Tile
from lmmcli.simulation.steps.timeline import PlacedNodes, Timeline


def rows_of(requests: Sequence[Request]) -> list[dict[Observable, slice]]:
    """Give each deal's observables their rows of the output, one after another."""
    where: list[dict[Observable, slice]] = []
    row = 0
    for request in requests:
        where.append({})
        for observable in request:
            where[-1][observable] = slice(row, row + len(observable.times))
            row += len(observable.times)
    return where


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """The `PathGenerator` of one currency: the nodes to step through, their draws, and the sums to observe."""

    model: DiscreteModel
    timeline: Timeline
    draws: Draws
    smile: Smile | None
    sums: Sums
    where: list[dict[Observable, slice]]
    entries: list[Entries]
    order: Ints  # from the entries, joined, to the kernel's order

    def weights(self, curves: Curves, shifts: Floats) -> Floats:
        """The weight of each of the sums' entries on these curves."""
        weights = [entries.weights(curves, shifts) for entries in self.entries]
        return np.concatenate([np.empty(0), *weights])[self.order]

    @cached_property
    def compact(self) -> PlacedNodes:
        return self.timeline.compact(self.model.header)

    @cached_property
    def today(self) -> Floats:
        """Today's snapshot."""
        root = np.concatenate([np.zeros(FRONT), self.model.levels])
        root[ROLLED] = 1.0
        root[ACCRUING] = root[FRONT]
        return np.append(self.model.tile_class.own_state, root)

    @cached_property
    def rows(self) -> int:
        """The number of rows of the output."""
        return int(self.sums.fresh.sum())

    def output(self, blocks: Sequence[Block]) -> Floats:
        """Room for the blocks' observables, [row, path], in whole tiles."""
        return aligned(self.rows, TILE * sum(len(block.tiles) for block in blocks), make=np.empty)

    def tile(self, kept: PlacedNodes | None = None, predicted_as: DTypeLike | None = None) -> Tile:
        """Room to evolve one tile of paths. The adjoint gives the nodes whose states are to be `kept`."""
        model = self.model
        inputs = KernelInputs(model.arrays, model.local, self.smile, self.sums, model.steps_in_single)
        return model.tile_class(inputs, kept or self.compact, predicted_as)

    def held(self, at_bound: Floats) -> Floats:
        """The time and the maturity of `HeldPaths`, or NEVER, from a tile's time and rate. Each is [2, path]."""
        times, rates = at_bound
        return np.array([times, self.model.unspoilt_until(rates)])

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        out = self.output(blocks)
        tile = self.tile()
        column = 0
        at_bound = []
        for block in blocks:
            columns = slice(column, column + TILE * len(block.tiles))
            starts = self.today[:, None] if roots is None else roots[:, columns]
            held = tile.run_block(self.draws, block.key(self.model.settings.seed), block.tiles, starts, out, column)
            at_bound.append(held[:, : block.count])
            column = columns.stop
        held = np.hstack(at_bound)
        return Observed(out[:, : held.shape[1]], HeldPaths(*self.held(held[:, held[0] < NEVER])))

    def replay(self, stored: StoredBlock) -> Floats:
        model = self.model

        def frame(time: float) -> Floats:
            header = np.zeros((model.header, stored.paths))
            header[: model.factors] = stored.at("brownian", time)
            for name, row in model.tile_class.archived_rows.items():
                header[row] = stored.at(name, time)
            return np.vstack([header, stored.rates_state(model.factor_loadings, 0, time)])

        return self.observe(frame, stored.paths)

    def observe(self, frames: Callable[[float], Floats], count: int) -> Floats:
        """The output on `count` given paths. frames(time) is their state then, from its first Brownian motion on."""
        tile = self.tile()
        out = aligned(self.rows, -(-count // TILE) * TILE)
        nodes = tile.nodes[tile.nodes["last_sum"] > tile.nodes["first_sum"]]
        nodes["source"] = -1
        nodes["target"] = self.model.header
        for index, time in enumerate(nodes["time"].tolist()):
            frame = frames(time)[: len(tile.state)]
            for column in range(0, count, TILE):
                tile.state[: len(frame)] = frame[:, np.minimum(column + np.arange(TILE), count - 1)]
                tile.sweep(nodes[index : index + 1], draws=tile.state, out=out, column=column)  # no draw is read
        return out[:, :count]
