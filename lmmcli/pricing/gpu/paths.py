"""A model and its plans as the card's kernels take them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from lmmcli.arrays import Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.pricing.gpu.card import Card, CardArray, Definition
from lmmcli.simulation.blocks import TILE, Block
from lmmcli.simulation.kernels import evolve_single, layout
from lmmcli.simulation.kernels.draws import DRAW
from lmmcli.simulation.kernels.layout import FRONT, LEAST_GROWTH, NEVER, NODE, VARIANCE_ROWS, VOLATILITY
from lmmcli.simulation.kernels.variance import SLOWEST
from lmmcli.simulation.observed import HeldPaths
from lmmcli.simulation.plans.plan import SimulationPlan
from lmmcli.simulation.protocols import PathGenerator
from lmmcli.simulation.simulator import Simulator

Found = TypeVar("Found")

WORKING_SHARE = 0.25
"""The paths that run together are meant to take this share of the memory allowed."""

PAYOFF_COPIES = 3
"""A guess at a payoff's working arrays, as a multiple of the observables. If it needs more, fewer paths run at once."""

BUNDLE = 4
"""A node's sums are added up this many at a time."""


def _doubles(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.float64) for name in names])


_BLOCK = np.dtype([("key", np.uint64), ("start", np.int64), ("count", np.int64), ("column", np.int64)])
_RATE = _doubles("accrual", "base", "pole", "lowest", "end", "per_year")
_VARIANCE_STEP = _doubles("time", "length", "decay", "decayed_time", "per_deviation")
_BUNDLE = np.dtype([("rows", np.int32, BUNDLE), ("fresh", np.int32, BUNDLE), ("first", np.int32), ("end", np.int32)])
_WEIGHTS = np.dtype([("sums", np.float64, BUNDLE)])

_ROWS = ("ROLLED", "FADE_LEFT", "FADE", "ACCRUING", "FRONT", "VOLATILITY", "INTEGRAL", "SURPRISE", "INTEGRAL_SURPRISE")
_SHARED: dict[str, Definition] = {
    **{name: getattr(layout, name) for name in (*_ROWS, "CEILING", "FLOOR", "NEVER")},
    **{name: getattr(evolve_single, name) for name in ("LARGEST_EXPONENT", "LARGEST_CORRECTION", "HIGHEST")},
    **{"SAME": SAME, "SLOWEST": SLOWEST, "BUNDLE": BUNDLE},
    **{"Node": NODE, "Rate": _RATE, "VarianceStep": _VARIANCE_STEP, "Bundle": _BUNDLE, "Weights": _WEIGHTS},
}


class ModelOnCard:
    """A simulator's tables on the card, and the kernels that are built for its kind of model."""

    def __init__(self, card: Card, simulator: Simulator) -> None:
        self.card = card
        self.simulator = simulator
        arrays, grid, factors = simulator.arrays, simulator.grid, simulator.padded
        asks_single = simulator.settings.precision == "single"
        is_single = asks_single and np.abs(simulator.factor_loadings.shifts).max() <= evolve_single.LARGEST_SHIFT
        real = np.dtype(np.float32 if is_single else np.float64)

        rates = np.zeros(grid.size, _RATE)
        rates["accrual"], rates["base"], rates["pole"] = arrays.accruals, arrays.bases, arrays.bases / arrays.accruals
        has_floor = simulator.tile_class.has_floor  # otherwise a shifted rate stays above zero
        rates["lowest"] = (LEAST_GROWTH - arrays.bases) / arrays.accruals if has_floor else -1.0
        rates["end"], rates["per_year"] = grid.times[1:], 1 / np.diff(grid.times)
        self.rates = card.up(rates)

        fields = [("loadings", real, factors), ("variance", real), ("pole", real), ("clear_above", real)]
        padding = [("unused", real, spare)] if (spare := -(factors + 3) % 4) else []
        vols = np.zeros(arrays.variances.shape, np.dtype([*fields, *padding]))
        vols["loadings"], vols["variance"], vols["pole"] = arrays.loadings, arrays.variances, rates["pole"]
        vols["clear_above"] = rates["lowest"] + has_floor * LEAST_GROWTH / arrays.accruals
        self.vols = card.up(vols)

        most_rates = -(-grid.size // 64) * 64  # so that few kernels are built
        self.frame = simulator.header + FRONT + most_rates + 1
        sizes = {"FACTORS": factors, "HEADER": simulator.header, "FRAME": self.frame, "MOST_RATES": most_rates}
        kind = {"OVERNIGHT": bool(grid.overnight), "STOCHASTIC": simulator.has_variance}
        self.kernels = card.kernels(
            ("variance", "evolve"), {**_SHARED, **sizes, **kind, "Real": real, "Vols": vols.dtype}
        )
        self.drawing = card.kernels(
            ("draws",), {"TILE": TILE, "SINGLE_DRAWS": asks_single, "Draw": DRAW, "Block": _BLOCK}
        )
        self._directions: dict[int, CardArray] = {}

    def directions(self, table: NDArray[np.uint32]) -> CardArray:
        """The Sobol table of this many dimensions, which many plans share."""
        if len(table) not in self._directions:
            self._directions[len(table)] = self.card.up(table)
        return self._directions[len(table)]


class PlanOnCard:
    """A plan on the card. `rows`, if given, is the row of the output for each of the plan's own."""

    def __init__(self, model: ModelOnCard, plan: PathGenerator, rows: Ints | None = None) -> None:
        assert isinstance(plan, SimulationPlan)
        self.model = model
        self.plan = plan
        card = model.card
        recipe, table, antithetic, _ = plan.draws.arrays()
        self._recipe = card.up(recipe), len(recipe), model.directions(table), *table.shape, antithetic
        nodes, *sums = _bundled(plan, model.frame, np.arange(plan.rows) if rows is None else rows)
        self._nodes = card.up(nodes), len(nodes)
        self._sums = [card.up(array) for array in sums]
        self._smile = plan.smile if plan.smile and plan.smile.is_stochastic else None
        self._variance_steps = card.up(_variance_steps(self._smile))

    def bytes_a_path(self, observed_rows: int) -> int:
        """What a path takes, if its payoffs see this many rows."""
        variance_rows = len(self._smile.times) if self._smile else 0
        return 8 * (self.plan.draws.rows + variance_rows + (1 + PAYOFF_COPIES) * observed_rows)

    def run(self, blocks: Sequence[Block]) -> tuple[CardArray, CardArray]:
        """The observables on paths from today, [row, path]; and what `evolve` returns."""
        card = self.model.card
        values = card.empty(self.plan.rows, sum(block.count for block in blocks))
        return values, self.evolve(blocks, card.up(self.plan.today[:, None]), values)

    def evolve(self, blocks: Sequence[Block], roots: CardArray, values: CardArray) -> CardArray:
        """Go on from a snapshot, [row, path] or [row, 1], and write the observables into `values`.

        Returns when a rate was first held at a bound, and which; or NEVER. That is [2, path].
        """
        model, smile = self.model, self._smile
        card, paths = model.card, values.shape[1]
        draws = self._draws(blocks, paths)
        variances = card.empty(len(smile.times) if smile else 0, paths)
        variance: tuple[Any, ...] = (0, 0.0, 0.0, 0, 0)
        if smile:
            volatility = roots[VARIANCE_ROWS + VOLATILITY]
            variances[0] = volatility * volatility
            points = card.up(smile.main_points, np.int64), len(smile.main_points) - 1
            driven = smile.vol_of_variance, smile.driver, smile.stride
            model.kernels.launch("vary", paths, self._variance_steps, *points, *driven, paths, draws, variances)
            variance = (len(smile.times) - 1, smile.mean_reversion, *driven)
        held = card.empty(2, paths)
        model.kernels.launch(
            "evolve",
            paths,
            *self._nodes,
            *(model.vols, model.rates, model.simulator.grid.size, float(model.simulator.arrays.corrector)),
            *self._sums,
            *(self._variance_steps, *variance, variances),
            *(draws, roots, *roots.shape, paths, values, held),
        )
        return held

    def _draws(self, blocks: Sequence[Block], paths: int) -> CardArray:
        card, seed = self.model.card, self.model.simulator.settings.seed
        table = np.array([(block.key(seed), block.start, block.count, 0) for block in blocks], _BLOCK)
        table["column"] = np.cumsum(table["count"]) - table["count"]
        draws = card.cupy.zeros((self.plan.draws.rows, paths), np.float64)
        longest = int(table["count"].max())
        arguments = *self._recipe, card.up(table), len(table), paths, draws
        self.model.drawing.launch("draw", longest, *arguments, rows=len(table))
        return draws

    def held_paths(self, held: CardArray) -> HeldPaths:
        """The paths on which a rate was held at a bound, from what `evolve` returned. Usually there are none."""
        at_bound = self.model.card.down(held) if (held[0] < NEVER).any() else np.empty((2, 0))
        return HeldPaths(*self.plan.held(at_bound[:, at_bound[0] < NEVER]))


def _variance_steps(smile: layout.Smile | None) -> NDArray[Any]:
    steps = np.zeros(len(smile.times) if smile else 0, _VARIANCE_STEP)
    if smile:
        lengths = np.diff(smile.times)
        steps["time"] = smile.times
        steps["length"][:-1] = lengths
        steps["decay"][:-1] = np.exp(-smile.mean_reversion * lengths)
        steps["decayed_time"][:-1] = lengths * exprel(-smile.mean_reversion * lengths)
        steps["per_deviation"][:-1] = 1 / np.sqrt(lengths)
    return steps


def _bundled(plan: SimulationPlan, frame: int, output_rows: Ints) -> tuple[NDArray[Any], ...]:
    """The nodes, their sums in bundles, and each entry of a bundle as a place in the thread's state and its weights.

    A sum is padded with zeros to the entries of its bundle, which changes no digit.
    """
    nodes, sums = plan.timeline.nodes.copy(), plan.sums
    counts = nodes["last_sum"] - nodes["first_sum"]
    node_of = np.repeat(np.arange(len(nodes)), counts)
    lengths = np.diff(sums.starts)
    order = np.lexsort((-lengths, node_of))  # sums of like length go together
    bundle_counts = -(-counts // BUNDLE)
    first_bundles = np.cumsum(bundle_counts) - bundle_counts
    seats = BUNDLE * first_bundles[node_of] + np.argsort(order) - nodes["first_sum"][node_of]
    bundle_of, seat_of = np.divmod(seats, BUNDLE)
    nodes["first_sum"], nodes["last_sum"] = first_bundles, first_bundles + bundle_counts

    sum_of = np.repeat(np.arange(len(lengths)), lengths)  # by entry
    node, frame_row = node_of[sum_of], -1 - sums.slots
    in_frame = frame_row + np.where(frame_row >= plan.model.header + FRONT, nodes["front"][node], 0)
    places = np.where(sums.slots >= 0, 2 * frame + sums.slots, in_frame + frame * (nodes["side"][node] > 0))
    keys, entry_of = np.unique(bundle_of[sum_of] * 3 * frame + places, return_inverse=True)
    weights = np.bincount(BUNDLE * entry_of + seat_of[sum_of], sums.weights, BUNDLE * len(keys)).astype(float)

    bundles = np.zeros(bundle_counts.sum(), _BUNDLE)
    edges = np.searchsorted(keys, 3 * frame * np.arange(len(bundles) + 1))
    bundles["first"], bundles["end"], bundles["rows"] = edges[:-1], edges[1:], -1
    bundles["rows"][bundle_of, seat_of] = output_rows[sums.rows]
    begins_row = order[np.unique(sums.rows[order], return_index=True)[1]]
    bundles["fresh"][bundle_of[begins_row], seat_of[begins_row]] = 1
    return nodes, bundles, (keys % (3 * frame)).astype(np.int32), weights.view(_WEIGHTS)


def in_chunks(
    card: Card, blocks: Sequence[Block], bytes_a_path: int, work: Callable[[Sequence[Block], int], Found]
) -> Iterator[tuple[Sequence[Block], Found]]:
    """Work on as many blocks at once as memory allows. It is also told how many paths came before them.

    No digit depends on how the blocks are cut.
    """
    most_paths = int(WORKING_SHARE * card.most_bytes) // bytes_a_path
    ends = np.cumsum([0, *(block.count for block in blocks)])
    first = 0
    while first < len(blocks):
        last = max(int(np.searchsorted(ends, ends[first] + most_paths, side="right")) - 1, first + 1)
        try:
            found = work(blocks[first:last], int(ends[first]))
        except MemoryError:
            if last == first + 1:
                raise
            most_paths = int(ends[last] - ends[first]) // 2
            continue
        yield blocks[first:last], found
        first = last
