"""Laying out the nodes that some deals need: one main chain, and each deal's side chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.simulation.kernels.layout import FRONT, NODE, Nodes


def distinct(times: Floats) -> Floats:
    """The times in order, with those that differ only by rounding merged."""
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME]


def main_times(grid_times: Floats, substeps: int) -> Floats:
    """The grid's times, with each period cut into equal steps."""
    inner = grid_times[:-1, None] + np.diff(grid_times)[:, None] * np.arange(substeps) / substeps
    return np.append(inner.ravel(), grid_times[-1])


class Needs(NamedTuple):
    """What one deal needs of a timeline."""

    times: Floats
    stops: Ints  # [time]: one past the last rate needed then


class PlacedNodes(NamedTuple):
    """Nodes with the offsets of their states, and the rows that those take."""

    nodes: Nodes
    rows: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """Nodes in the order of evaluation, the root first."""

    nodes: Nodes
    parents: Ints  # [node]; -1 at the root
    steps: Ints  # [node]: the main step that it lies in or ends, from 1
    node_of: list[Ints]  # for each deal, the node of each of its times

    def sizes(self, header: int) -> Ints:
        """The number of rows in each node's state."""
        return np.asarray(header + FRONT + np.maximum(self.nodes["stop"] - self.nodes["front"], 1))

    def placed(self, header: int, first_rows: Ints) -> PlacedNodes:
        """The nodes, with each one's state in the rows from its `first_rows` on."""
        nodes = self.nodes.copy()
        nodes["target"] = first_rows + header
        nodes["source"] = np.where(self.parents >= 0, nodes["target"][self.parents], -1)
        return PlacedNodes(nodes, int(np.max(first_rows + self.sizes(header))))

    def compact(self, header: int) -> PlacedNodes:
        """The nodes in four slots that are used over and over: two for the main chain, and two for the side chains."""
        slots = np.where(self.nodes["side"] > 0, 2 + self.nodes["side"] % 2, self.steps % 2)
        return self.placed(header, slots * self.sizes(header).max())


class _SideNodes(NamedTuple):
    """One deal's times that are off the main chain. Those within one step form a chain."""

    steps: Ints
    places: Ints  # in the chain, from 1
    times: Floats
    stops: Ints

    @staticmethod
    def of(grid: Grid, steps: Ints, times: Floats, stops: Ints) -> "_SideNodes":
        places = np.arange(len(steps)) - np.searchsorted(steps, steps) + 1
        # A side node must carry every rate that a later one in its chain needs. The offset keeps the chains apart.
        offset = steps * (grid.size + 1)
        return _SideNodes(steps, places, times, _greatest_to_come(stops - offset) + offset)


def _greatest_to_come(values: Ints) -> Ints:
    return np.maximum.accumulate(values[::-1])[::-1]


def _merged(grid: Grid, needs: Needs) -> tuple[Needs, Ints]:
    """The needs at distinct times, and the place among those of each time given."""
    wanted = np.minimum(needs.times, grid.times[-1])  # no rate is left to move in the few days past the grid
    times = distinct(wanted)
    time_of = np.searchsorted(times, wanted + SAME, side="right") - 1
    stops = np.zeros(len(times), dtype=np.int64)
    np.maximum.at(stops, time_of, needs.stops)
    return Needs(times, stops), time_of


def grow(grid: Grid, main: Floats, deals: Sequence[Needs]) -> Timeline:
    """The main chain as far as the deals need it, and their side chains. No deal's time is before main[0]."""
    main_stops = np.zeros(len(main), dtype=np.int64)
    last_step = 0
    sides: list[_SideNodes] = []
    side_count = 0
    ids_by_deal = []  # a main node's id is its step, and the side nodes' are -1, -2, ...
    for deal in deals:
        (times, stops), time_of = _merged(grid, deal)
        steps = np.searchsorted(main, times - SAME)
        is_side = main[steps] > times + SAME
        stops = np.maximum(stops, grid.period_of(times) + is_side)
        branches_from = steps - is_side
        np.maximum.at(main_stops, branches_from, stops)
        last_step = max(last_step, int(branches_from.max(initial=0)))
        sides.append(_SideNodes.of(grid, steps[is_side], times[is_side], stops[is_side]))
        ids_by_deal.append(np.where(is_side, -side_count - np.cumsum(is_side), steps)[time_of])
        side_count += len(sides[-1].steps)

    chain = np.arange(last_step + 1)
    steps = np.concatenate([chain, *(side.steps for side in sides)])
    nodes = np.zeros(len(steps), NODE)
    nodes["side"] = np.concatenate([np.zeros_like(chain), *(side.places for side in sides)])
    nodes["time"] = np.concatenate([main[chain], *(side.times for side in sides)])
    nodes["stop"] = np.concatenate([_greatest_to_come(main_stops)[chain], *(side.stops for side in sides)])
    parents = np.where(nodes["side"] > 1, np.arange(len(steps)) - 1, steps - 1)
    _describe_steps(nodes, parents, grid, main[steps])

    order = np.lexsort((nodes["side"] == 0, steps))  # stable, so each side chain stays together
    rank = np.argsort(order)
    return Timeline(
        nodes=nodes[order],
        parents=np.where(parents >= 0, rank[parents], -1)[order],
        steps=steps[order],
        node_of=[rank[np.where(ids < 0, last_step - ids, ids)] for ids in ids_by_deal],
    )


def _describe_steps(nodes: Nodes, parents: Ints, grid: Grid, main_ends: Floats) -> None:
    """Fill in what follows from each node's time, its parent's, and the end of its main step."""
    time = nodes["time"]
    start = np.where(parents >= 0, time[parents], time)
    period = np.minimum(grid.period_of(start), grid.size - 1)
    nodes["start"] = start
    nodes["main_end"] = main_ends
    nodes["period"] = period
    nodes["front"] = grid.period_of(time)
    nodes["inside"] = (time > grid.times[nodes["front"]] + SAME) & (nodes["front"] < grid.size)
    nodes["from_inside"] = nodes["inside"][parents]
    nodes["stop"] = np.maximum(nodes["stop"], nodes["front"] + nodes["inside"])
    nodes["share"] = np.where(nodes["side"] > 0, (time - start) / np.maximum(main_ends - start, SAME), 1.0)
    if grid.overnight:  # the vol fades linearly to zero over the period (docs/mathematics.md#overnight-rates)
        length = np.diff(grid.times)[period]
        nodes["fade_mean"] = (grid.times[period + 1] - (start + time) / 2) / length
        nodes["fade_spread"] = (time - start) / length / np.sqrt(12)
