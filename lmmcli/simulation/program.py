"""A model and the observables of some deals, compiled to arrays that the kernels run on any block of paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.bonds import Bonds
from lmmcli.market.clock import SAME
from lmmcli.market.curve import Curves
from lmmcli.market.observables import Motion, Observable, State, Unit
from lmmcli.model.law import Cev, Mixture
from lmmcli.model.model import Table
from lmmcli.simulation import evolve
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.compiled import aligned
from lmmcli.simulation.draws import DRAW, Draws, bridge, independent
from lmmcli.simulation.layout import ACCRUING, CEILING, FRONT, GROUP, ROLLED, Dynamics, LocalVol, Nodes, Sums
from lmmcli.simulation.settings import Settings
from lmmcli.simulation.sums import Entries
from lmmcli.simulation.tree import Tree, grow, main_times

Request = Sequence[Observable]


class Observed(NamedTuple):
    values: Floats  # [row, path]
    exploded: int  # paths on which a rate reached the ceiling


class Runnable(Protocol):
    @property
    def where(self) -> list[dict[Observable, slice]]:
        """For each deal, the rows of each of its observables."""

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        """The blocks side by side, each from its own column of `roots` if the paths do not start today."""


@dataclass(frozen=True, eq=False)
class Simulator:
    """One currency's model on its curves."""

    table: Table
    curves: Curves
    settings: Settings

    @cached_property
    def levels(self) -> Floats:
        """Today's rates plus shifts. A zero is held just above, where it stays, so that it has a logarithm."""
        levels = self.curves.index.forwards(self.table.grid) + self.table.shifts
        return np.where(np.abs(levels) < 1e-14, 1e-100, levels)

    @property
    def factors(self) -> int:
        return self.table.factors

    @property
    def padded(self) -> int:
        return -(-self.table.factors // GROUP) * GROUP

    @cached_property
    def dynamics(self) -> Dynamics:
        table, grid, settings = self.table, self.table.grid, self.settings
        return Dynamics(
            np.pad(table.loadings, ((0, 0), (0, 0), (0, self.padded - table.factors))),
            table.vols**2,
            grid.accruals,
            1 - grid.accruals * table.shifts,
            0.0 if settings.scheme == "log_euler" else 1.0 - settings.theta,
            settings.scheme == "iterative_predictor_corrector",
            settings.measure == "terminal",
            grid.overnight,
        )

    @cached_property
    def local(self) -> LocalVol | None:
        law, times = self.table.law, self.table.grid.times
        variances = self.table.vols**2 * np.diff(times)[:, None]
        common = (self.levels, np.cumsum(variances, axis=0) - variances, times)
        if isinstance(law, Cev):
            return LocalVol(*common, float(law.exponent), 0.0, (1.0, 1.0))
        return LocalVol(*common, 1.0, float(law.weight), law.multiples) if isinstance(law, Mixture) else None

    @cached_property
    def times(self) -> Floats:
        grid = self.table.grid
        return main_times(grid, self.settings.steps_per_period(self.table.law, float(np.median(np.diff(grid.times)))))

    def stop_for(self, horizon: float) -> int:
        """One past the last rate that bonds up to `horizon` need."""
        grid = self.table.grid
        reached = int(np.searchsorted(grid.times, horizon - SAME))
        return grid.size if self.dynamics.terminal else min(reached, grid.size)

    def snapshot(self, time: float, horizon: float = np.inf) -> State:
        """The state from which a program that starts at `time` can reach bonds up to `horizon`."""
        front = int(self.table.grid.period_of(np.array([time]))[0])
        rows = self.padded + np.arange(FRONT + max(self.stop_for(horizon) - front, 0))
        return State(np.full(len(rows), time), rows.astype(float))

    def exposures(self, start: float, end: float, horizon: float) -> Floats:
        """[3, factor]: how the level, the near end and the far end of the curve move between two times."""
        grid, stop = self.table.grid, max(self.stop_for(horizon), 1)
        spent = np.minimum(grid.times[1:], end) - np.maximum(grid.times[:-1], start)
        steps = np.flatnonzero(spent > SAME)
        if not len(steps):
            return np.zeros((3, self.table.factors))
        moves = np.einsum("k,kif,i->if", spent[steps], self.table.loadings[steps, :stop], self.levels[:stop])
        moves[:, self.table.widths[steps[-1]] :] = 0.0
        ends = np.minimum(grid.times[1 : stop + 1], horizon)
        sizes = np.maximum(ends - np.maximum(grid.times[:stop], min(end, (start + horizon) / 2)), 0.0)
        place = np.maximum(grid.times[:stop] - end, 0.0) / max(horizon - end, SAME)
        return np.asarray(np.array([sizes, sizes * (1 - place), sizes * place**2]) @ moves)

    def directions(self, start: float, end: float, horizon: float) -> Floats:
        """Three orthonormal mixes of the factors (or zeros) that move bonds up to `horizon` most between two times."""
        return orthonormal(self.exposures(start, end, horizon))

    def compile(self, requests: Sequence[Request], start: float = 0.0, main: Floats | None = None) -> "Program":
        """`main` replaces the main chain's times, which must include the grid's."""
        grid = self.table.grid
        main = self.times if main is None else main
        main = np.append(min(start, main[-1]), main[main > start + SAME])
        where = rows_of(requests)
        parts = [
            [(part, Entries.of(part, grid), rows) for whole, rows in deal.items() for part in _parts(whole)]
            for deal in where
        ]
        tree = grow(grid, main, [self._needs({part: found for part, found, _ in deal}) for deal in parts])
        flat = [(found, np.arange(rows.start, rows.stop)) for deal in parts for _, found, rows in deal]
        firsts = np.cumsum([0, *(len(rows) for _, rows in flat)])
        entry_rows = _joined([found.rows + first for (found, _), first in zip(flat, firsts, strict=False)])
        slots, node_of_row = _joined([found.slots for found, _ in flat]), _joined(tree.node_of)
        row_order = np.argsort(node_of_row, kind="stable")
        sum_of_entry = np.argsort(row_order)[entry_rows]
        order = np.argsort(sum_of_entry, kind="stable")
        nodes = tree.nodes
        edges = np.searchsorted(node_of_row[row_order], np.arange(len(nodes) + 1))
        nodes["first_sum"], nodes["last_sum"] = edges[:-1], edges[1:]
        np.maximum.at(nodes["bonds"], node_of_row[entry_rows], slots - 1)
        nodes["width"] = self.table.widths[nodes["period"]]
        starts = np.searchsorted(sum_of_entry[order], np.arange(len(row_order) + 1))
        rows = _joined([rows for _, rows in flat])[row_order]
        fresh = np.zeros(len(rows), dtype=bool)
        fresh[np.unique(rows, return_index=True)[1]] = True
        sums = Sums(rows, fresh, starts, slots[order], np.empty(0))
        program = Program(self, tree, self._draws(tree, main), sums, where, [found for found, _ in flat], order)
        return replace(program, sums=sums._replace(weights=program.weights(self.curves, self.table.shifts)))

    def _needs(self, deal: dict[Observable, Entries]) -> tuple[Floats, Ints]:
        grid, needs = self.table.grid, []
        for observable, found in deal.items():
            reach = np.zeros(len(observable.times), dtype=np.int64)
            if isinstance(observable, State):
                reach = np.maximum(observable.rows.astype(np.int64) - self.padded - FRONT + 1, 0)
            elif not isinstance(observable, Motion):
                np.maximum.at(reach, found.rows, found.slots - 1)
            needs.append(grid.period_of(observable.times) + reach)
        times = np.concatenate([np.empty(0), *(observable.times for observable in deal)])
        return times, np.full(len(times), grid.size) if self.dynamics.terminal else _joined(needs)

    def _draws(self, tree: Tree, main: Floats) -> Draws:
        """Give each node its rows of draws. A draw's dimension depends on the model and its place, not on the book."""
        nodes, padded, overnight = tree.nodes, self.padded, self.table.grid.overnight
        stride, steps, needed = padded + 2, len(main) - 1, int(tree.steps.max())
        widths = self.table.widths[self.table.grid.period_of(main[:-1])]
        recipe, used = bridge(main, widths, needed, stride)
        nodes["motion"] = tree.steps * stride
        if overnight:
            for step in range(1, needed + 1):
                recipe += independent(step * stride + padded, [used + step - 1])
        rows, side = (steps + 1) * stride, nodes["side"] > 0
        places, place_of = np.unique(((nodes["side"] - 1) * steps + tree.steps - 1)[side], return_inverse=True)
        nodes["noise"][side] = rows + stride * place_of
        for place in places.tolist():
            first = used + steps + place * stride
            recipe += independent(rows, range(first, first + widths[place % steps]))
            recipe += independent(rows + padded, range(first + padded, first + stride) if overnight else [])
            rows += stride
        return Draws(np.array(recipe, dtype=DRAW), rows, self.settings.generator)


@dataclass(frozen=True, eq=False)
class Deflator:
    """What turns a value seen at each of some times into today's money: its unit over the numeraire."""

    observable: Unit | Bonds

    @staticmethod
    def of(simulator: Simulator, times: Floats) -> "Deflator":
        if simulator.settings.measure == "spot":
            return Deflator(Unit(times))
        return Deflator(Bonds.single(times, simulator.table.grid.times[-1], basis="today"))

    def values(self, seen: Callable[[Observable], Floats]) -> Floats:
        return seen(self.observable) if isinstance(self.observable, Unit) else 1.0 / seen(self.observable)


def _parts(observable: Observable) -> list[Observable]:
    """A change in a motion is one sum at its start and another at its end."""
    if isinstance(observable, Motion):
        return [observable, Motion(observable.since, observable.since, -observable.weights)]
    return [observable]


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


def orthonormal(vectors: Floats) -> Floats:
    """Gram-Schmidt, leaving zeros for a vector that adds no direction."""
    found = np.zeros_like(vectors)
    for k, vector in enumerate(vectors):
        rest = vector - (found @ vector) @ found
        if (square := rest @ rest) > 1e-12 * (vector @ vector):
            found[k] = rest / square**0.5
    return found


def _joined(parts: Sequence[Ints]) -> Ints:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


class Tile:
    """The arrays in which one tile of paths is evolved."""

    def __init__(self, program: "Program", keep: bool = False) -> None:
        self.program = program
        self.nodes, rows = program.kept if keep else program.compact
        self.state = aligned(rows, TILE)
        self.predicted = aligned(rows, TILE) if keep else None
        self.work = evolve.workspace(program.simulator.dynamics)
        self.bonds = aligned(program.simulator.table.grid.size + 2, TILE)
        self.bonds[1] = 1.0

    def restart(self, root: Floats) -> None:
        """Set the root's state from ROLLED on, and its Brownian motions to zero."""
        at = int(self.nodes["target"][0])
        root = root[: FRONT + max(self.nodes["stop"][0] - self.nodes["front"][0], 0)]
        self.state[:at] = 0.0
        self.state[at : at + len(root)] = root[:, None]
        self.work[0, evolve.PEAK :] = 0.0

    def sweep(self, nodes: Nodes, draws: Floats, out: Floats, column: int) -> None:
        simulator = self.program.simulator
        arrays = (draws, self.state, self.predicted, self.work, self.bonds)
        evolve.sweep(nodes, simulator.dynamics, simulator.local, self.program.sums, *arrays, out, column)

    def exploded(self, count: int) -> int:
        return int(np.count_nonzero(self.work[0, evolve.PEAK : evolve.PEAK + count] >= CEILING))


@dataclass(frozen=True, eq=False)
class Program:
    simulator: Simulator
    tree: Tree
    draws: Draws
    sums: Sums
    where: list[dict[Observable, slice]]
    entries: list[Entries]
    order: Ints  # from the entries, joined, to the kernel's order

    def weights(self, curves: Curves, shifts: Floats) -> Floats:
        return np.concatenate([np.empty(0), *(found.weights(curves, shifts) for found in self.entries)])[self.order]

    @cached_property
    def compact(self) -> tuple[Nodes, int]:
        return self.tree.placed(self.simulator.padded, keep=False)

    @cached_property
    def kept(self) -> tuple[Nodes, int]:
        return self.tree.placed(self.simulator.padded, keep=True)

    @cached_property
    def today(self) -> Floats:
        root = np.concatenate([np.zeros(FRONT), self.simulator.levels])
        root[ROLLED], root[ACCRUING] = 1.0, root[FRONT]
        return root

    @cached_property
    def rows(self) -> int:
        return int(self.sums.fresh.sum())

    def output(self, blocks: Sequence[Block]) -> Floats:
        return aligned(self.rows, TILE * sum(len(block.tiles) for block in blocks), make=np.empty)

    def observe(self, frames: Callable[[float], Floats], count: int) -> Floats:
        """Observe stored paths instead: frames(time) is the state then, from its first Brownian motion on."""
        tile, out = Tile(self), aligned(self.rows, -(-count // TILE) * TILE)
        nodes = tile.nodes[tile.nodes["last_sum"] > tile.nodes["first_sum"]]
        nodes["source"], nodes["target"] = -1, self.simulator.padded
        for index, time in enumerate(nodes["time"].tolist()):
            frame = frames(time)[: len(tile.state)]
            for column in range(0, count, TILE):
                tile.state[: len(frame)] = frame[:, np.minimum(column + np.arange(TILE), count - 1)]
                tile.sweep(nodes[index : index + 1], tile.state, out, column)
        return out[:, :count]

    def run(self, blocks: Sequence[Block], roots: Floats | None = None) -> Observed:
        out, tile, draws = self.output(blocks), Tile(self), self.draws.workspace()
        column = exploded = 0
        for index, block in enumerate(blocks):
            key = block.key(self.simulator.settings.seed)
            for start in block.tiles:
                self.draws.fill(key, start, draws)
                tile.restart(self.today if roots is None else roots[:, index])
                tile.sweep(tile.nodes, draws, out, column)
                exploded += tile.exploded(min(TILE, block.start + block.count - start))
                column += TILE
        return Observed(out[:, : sum(block.count for block in blocks)], exploded)
