"""A model and the observables of some deals, as arrays that the kernels run on any block of paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.curve import Curves
from lmmcli.market.observables import Observable
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.clock import ARCHIVED_ROWS
from lmmcli.simulation.held import HeldPaths
from lmmcli.simulation.kernels import evolve, evolve_single, evolve_smile
from lmmcli.simulation.kernels.compiled import aligned
from lmmcli.simulation.kernels.draws import Draws
from lmmcli.simulation.kernels.layout import (
    ACCRUING,
    FRONT,
    NEVER,
    ROLLED,
    VARIANCE_ROWS,
    VOLATILITY,
    Nodes,
    Smile,
    Sums,
)
from lmmcli.simulation.kernels.variance import wind_clock
from lmmcli.simulation.protocols import Observed, Request
from lmmcli.simulation.replay import StoredBlock
from lmmcli.simulation.sums import Entries
from lmmcli.simulation.timeline import PlacedNodes, Timeline

if TYPE_CHECKING:
    from lmmcli.simulation.simulator import Simulator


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


class Tile:
    """The arrays in which one tile of paths is evolved, each [row, path].

    The adjoint gives the nodes whose states are to be `kept`.
    """

    def __init__(self, plan: "SimulationPlan", kept: PlacedNodes | None = None) -> None:
        self.plan = plan
        self.nodes, rows = kept or plan.compact
        self.state = aligned(rows, TILE)
        self.predicted = aligned(rows, TILE) if kept else None  # the state before the corrector
        self.work = (evolve_smile if plan.smile else evolve).workspace(plan.simulator.dynamics)
        self.in_single = plan.simulator.steps_in_single
        self.single_work = evolve_single.workspace()
        self.bonds = aligned(plan.simulator.grid.size + 2, TILE)
        self.bonds[1] = 1.0
        root, variance_rows = self.nodes[0], plan.simulator.variance_rows
        rates = max(int(root["stop"] - root["front"]), 0)
        self._root_rows = int(root["target"]) - variance_rows, variance_rows + FRONT + rates  # the first, and how many
        if plan.smile:
            self.variances = aligned(len(plan.smile.times), TILE)
            self.variances[:] = 1.0
            self.clock = aligned(3, 3, TILE)

    def restart(self, root: Floats) -> None:
        """Set the root's state to a snapshot, [row] or [row, path], and its Brownian motions to zero."""
        first, rows = self._root_rows
        root = root[:rows]
        self.state[:first] = 0.0
        self.state[first : first + len(root)] = root.reshape(len(root), -1)
        self.work[0, evolve.HELD_AT : evolve.COLUMNS] = NEVER

    def run(self, root: Floats, draws: Floats, out: Floats, column: int) -> None:
        """From a snapshot through all the nodes. A stochastic variance changes the draws, so fill them each time."""
        self.restart(root)
        smile = self.plan.smile
        if smile and smile.is_stochastic:
            self.variances[0] = root[VARIANCE_ROWS + VOLATILITY] ** 2
            wind_clock(smile, self.plan.simulator.padded, draws, self.variances, self.clock[0])
        self.sweep(self.nodes, draws, out, column)

    def sweep(self, nodes: Nodes, draws: Floats, out: Floats, column: int) -> None:
        """Evolve and observe these nodes, into out[:, column : column + TILE]."""
        assert draws.shape[1] == TILE
        done = self._sweep_in_single(nodes, draws, out, column) if self.in_single else 0
        if done < len(nodes):
            self._sweep_in_double(nodes[done:], draws, out, column)

    def _sweep_in_single(self, nodes: Nodes, draws: Floats, out: Floats, column: int) -> int:
        """Returns how many of the nodes it has done."""
        plan = self.plan
        if plan.smile:
            return evolve_single.sweep_smile(
                nodes=nodes,
                dynamics=plan.simulator.dynamics,
                smile=plan.smile,
                sums=plan.sums,
                draws=draws,
                variances=self.variances,
                state=self.state,
                predicted=self.predicted,
                single_work=self.single_work,
                clock=self.clock,
                bonds=self.bonds,
                out=out,
                column=column,
            )
        return evolve_single.sweep(
            nodes=nodes,
            dynamics=plan.simulator.dynamics,
            sums=plan.sums,
            draws=draws,
            state=self.state,
            predicted=self.predicted,
            single_work=self.single_work,
            bonds=self.bonds,
            out=out,
            column=column,
        )

    def _sweep_in_double(self, nodes: Nodes, draws: Floats, out: Floats, column: int) -> None:
        plan = self.plan
        if plan.smile:
            evolve_smile.sweep(
                nodes=nodes,
                dynamics=plan.simulator.dynamics,
                smile=plan.smile,
                sums=plan.sums,
                draws=draws,
                variances=self.variances,
                state=self.state,
                predicted=self.predicted,
                work=self.work,
                clock=self.clock,
                bonds=self.bonds,
                out=out,
                column=column,
            )
        else:
            evolve.sweep(
                nodes=nodes,
                dynamics=plan.simulator.dynamics,
                local=plan.simulator.local,
                sums=plan.sums,
                draws=draws,
                state=self.state,
                predicted=self.predicted,
                work=self.work,
                bonds=self.bonds,
                out=out,
                column=column,
            )

    def held(self) -> Floats:
        """[2, path]: the time and the maturity of `HeldPaths` since the restart, or NEVER."""
        times = self.work[0, evolve.HELD_AT : evolve.HELD_AT + TILE]
        rates = self.work[0, evolve.HELD_RATE : evolve.HELD_RATE + TILE]
        return np.array([times, self.plan.simulator.unspoilt_until(rates)])


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """The `PathGenerator` of one currency: the nodes to step through, their draws, and the sums to observe."""

    simulator: "Simulator"
    timeline: Timeline
    draws: Draws
    smile: Smile | None
    sums: Sums
    where: list[dict[Observable, slice]]
    entries: list[Entries]
    order: Ints  # from the entries, joined, to the kernel's order

    def weights(self, curves: Curves, shifts: Floats) -> Floats:
        """[entry]: the sums' weights on these curves."""
        weights = [entries.weights(curves, shifts) for entries in self.entries]
        return np.concatenate([np.empty(0), *weights])[self.order]

    @cached_property
    def compact(self) -> PlacedNodes:
        return self.timeline.compact(self.simulator.header)

    @cached_property
    def today(self) -> Floats:
        """Today's snapshot."""
        root = np.concatenate([np.zeros(FRONT), self.simulator.levels])
        root[ROLLED] = 1.0
        root[ACCRUING] = root[FRONT]
        variance = np.zeros(self.simulator.variance_rows)
        if self.smile:
            variance[VOLATILITY] = 1.0
        return np.append(variance, root)

    @cached_property
    def rows(self) -> int:
        """Of the output."""
        return int(self.sums.fresh.sum())

    def output(self, blocks: Sequence[Block]) -> Floats:
        """Room for the blocks' observables, [row, path], in whole tiles."""
        return aligned(self.rows, TILE * sum(len(block.tiles) for block in blocks), make=np.empty)

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        out = self.output(blocks)
        tile = Tile(self)
        draws = self.draws.workspace()
        column = 0
        held = []
        for block in blocks:
            key = block.key(self.simulator.settings.seed)
            for start in block.tiles:
                self.draws.fill(key, start, draws)
                tile.run(self.today if roots is None else roots[:, column : column + TILE], draws, out, column)
                held.append(tile.held()[:, : block.paths_in_tile(start)])
                column += TILE
        return Observed(out[:, : sum(block.count for block in blocks)], HeldPaths.among(np.hstack(held)))

    def replay(self, stored: StoredBlock) -> Floats:
        simulator = self.simulator

        def frame(time: float) -> Floats:
            header = np.zeros((simulator.header, stored.paths))
            header[: simulator.factors] = stored.at("brownian", time)
            if simulator.has_variance:
                for name, row in ARCHIVED_ROWS.items():
                    header[row] = stored.at(name, time)
            return np.vstack([header, stored.rates_state(simulator.factor_loadings, 0, time)])

        return self.observe(frame, stored.paths)

    def observe(self, frames: Callable[[float], Floats], count: int) -> Floats:
        """[row, path] on `count` given paths: frames(time) is the state then, from its first Brownian motion on."""
        tile = Tile(self)
        out = aligned(self.rows, -(-count // TILE) * TILE)
        nodes = tile.nodes[tile.nodes["last_sum"] > tile.nodes["first_sum"]]
        nodes["source"] = -1
        nodes["target"] = self.simulator.header
        for index, time in enumerate(nodes["time"].tolist()):
            frame = frames(time)[: len(tile.state)]
            for column in range(0, count, TILE):
                tile.state[: len(frame)] = frame[:, np.minimum(column + np.arange(TILE), count - 1)]
                tile.sweep(nodes[index : index + 1], draws=tile.state, out=out, column=column)  # no draw is read
        return out[:, :count]
