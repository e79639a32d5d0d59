"""The arrays in which one tile of paths is evolved. Each kind of dynamics has its class, which knows its kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple, assert_never

import numpy as np
from numpy.typing import DTypeLike

from lmmcli.arrays import Floats
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels import evolve, evolve_single, evolve_smile
from lmmcli.simulation.kernels.compiled import aligned
from lmmcli.simulation.kernels.draws import Draws
from lmmcli.simulation.kernels.evolve_block import sweep_block
from lmmcli.simulation.kernels.layout import (
    FRONT,
    INTEGRAL,
    INTEGRAL_SURPRISE,
    NEVER,
    SURPRISE,
    VARIANCE_ROWS,
    VOLATILITY,
    LocalVol,
    ModelArrays,
    Nodes,
    Smile,
    Sums,
)
from lmmcli.simulation.kernels.single import Single
from lmmcli.simulation.kernels.variance import integrate
from lmmcli.simulation.steps.timeline import PlacedNodes


class KernelInputs(NamedTuple):
    """What a plan hands to the kernels, whatever the paths."""

    model: ModelArrays
    local: LocalVol | None
    smile: Smile | None
    sums: Sums
    in_single: bool


class Tile(ABC):
    """One tile's arrays, each [row, path], and the kernels that step them.

    The model's own state lies just before ROLLED, so its rows count back from -1: see `kernels/layout.py`.
    """

    own_state: ClassVar[Floats] = np.empty(0)  # today's value of each of those rows
    regressor_rows: ClassVar[tuple[int, ...]] = ()  # the ones that exercise rules and exposure regress on
    archived_rows: ClassVar[Mapping[str, int]] = {}  # the ones that an archive holds, by the names of its arrays
    has_floor = False  # whether rates are held above `LEAST_GROWTH`

    def __init__(self, inputs: KernelInputs, placed: PlacedNodes, predicted_as: DTypeLike | None = None) -> None:
        """The adjoint also needs each state before the corrector, which is kept in the precision `predicted_as`."""
        self.inputs = inputs
        self.nodes, rows = placed
        self.state = aligned(rows, TILE)
        self.predicted = None if predicted_as is None else aligned(rows, TILE, make=np.empty, dtype=predicted_as)
        self.bonds = aligned(len(inputs.model.accruals) + 2, TILE)
        self.bonds[1] = 1.0
        root, own_rows = self.nodes[0], len(self.own_state)
        rates = max(int(root["stop"] - root["front"]), 0)
        self._root_rows = int(root["target"]) - own_rows, own_rows + FRONT + rates  # the first, and how many
        self.work, self._kernel = self._work_and_kernel()

    @staticmethod
    @abstractmethod
    def has_single_kernel(overnight: bool) -> bool:
        """Whether its steps can be taken in single precision."""

    @abstractmethod
    def _work_and_kernel(self) -> tuple[Floats, Callable[..., None]]:
        """The double kernel's work array; and the kernel of its precision, `_bound` to its arrays."""

    def _bound(self, kernel: Callable[..., Any], **arrays: Any) -> Callable[..., Any]:
        model, sums = self.inputs.model, self.inputs.sums
        return partial(
            kernel, model=model, sums=sums, state=self.state, predicted=self.predicted, bonds=self.bonds, **arrays
        )

    def restart(self, root: Floats) -> None:
        """Set the root's state to a snapshot, [row] or [row, path], and its Brownian motions to zero."""
        first, rows = self._root_rows
        root = root[:rows]
        self.state[:first] = 0.0
        self.state[first : first + len(root)] = root.reshape(len(root), -1)
        self.work[0, evolve.HELD_AT : evolve.COLUMNS] = NEVER

    def run(self, root: Floats, draws: Floats, out: Floats, column: int) -> None:
        """Go from a snapshot through all the nodes. This may change the draws, so fill them each time."""
        self.restart(root)
        self.sweep(self.nodes, draws, out, column)

    def run_block(self, draws: Draws, key: np.uint64, tiles: range, roots: Floats, out: Floats, column: int) -> Floats:
        """Draw and run some tiles, into `out` from this column on. `roots` is [row, path], or [row, 1] for all.

        Returns what `held` does, as [2, path].
        """
        drawn = draws.workspace()
        held = []
        for start in tiles:
            first = start - tiles.start
            draws.fill(key, start, drawn)
            self.run(roots if roots.shape[1] == 1 else roots[:, first : first + TILE], drawn, out, column + first)
            held.append(np.array(self.held()))
        return np.hstack(held)

    def sweep(self, nodes: Nodes, draws: Floats, out: Floats, column: int) -> None:
        """Evolve and observe these nodes, into out[:, column : column + TILE]."""
        assert draws.shape[1] == TILE
        self._kernel(nodes=nodes, draws=draws, out=out, column=column)

    def held(self) -> tuple[Floats, Floats]:
        """On each path, when a rate was first held at a bound since the restart, and which rate; or NEVER."""
        work = self.work[0]
        return work[evolve.HELD_AT : evolve.HELD_AT + TILE], work[evolve.HELD_RATE : evolve.HELD_RATE + TILE]


class ShiftedTile(Tile):
    """Shifted rates, which have no other state."""

    @staticmethod
    def has_single_kernel(overnight: bool) -> bool:
        return True

    def _work_and_kernel(self) -> tuple[Floats, Callable[..., None]]:
        work = evolve.workspace(self.inputs.model)
        if self.inputs.in_single:
            return work, self._bound(evolve_single.sweep, single_work=evolve_single.workspace(), work=work)
        return work, self._bound(evolve.sweep, local=self.inputs.local, work=work)

    def run_block(self, draws: Draws, key: np.uint64, tiles: range, roots: Floats, out: Floats, column: int) -> Floats:
        if not self.inputs.in_single:
            return super().run_block(draws, key, tiles, roots, out, column)
        first_row, rows = self._root_rows
        held = np.empty((2, TILE * len(tiles)))
        sweep_block(
            nodes=self.nodes,
            model=self.inputs.model,
            sums=self.inputs.sums,
            source=draws.arrays(),
            normals=np.empty(TILE, Single),
            key=key,
            start=tiles.start,
            roots=np.ascontiguousarray(roots[:rows]),
            first_row=first_row,
            draws=draws.workspace(),
            state=self.state,
            single_work=evolve_single.workspace(),
            work=self.work,
            bonds=self.bonds,
            out=out,
            column=column,
            held=held,
        )
        return held


class LocalVolTile(ShiftedTile):
    """Shifted rates with a local volatility, which only the double kernel has."""

    @staticmethod
    def has_single_kernel(overnight: bool) -> bool:
        return False


class SkewTile(Tile):
    """Rates with a signed skew. They run on the kernels of a stochastic variance, with z held at one."""

    own_state = np.zeros(VARIANCE_ROWS)
    own_state[VOLATILITY] = 1.0
    has_floor = True

    @staticmethod
    def has_single_kernel(overnight: bool) -> bool:
        return not overnight

    def _work_and_kernel(self) -> tuple[Floats, Callable[..., None]]:
        assert self.inputs.smile is not None
        self.smile = self.inputs.smile
        self.variances = aligned(len(self.smile.times), TILE)
        self.variances[:] = 1.0
        self.integrals = aligned(3, 3, TILE)
        arrays = {"smile": self.smile, "variances": self.variances, "integrals": self.integrals}
        work = evolve_smile.workspace(self.inputs.model)
        if self.inputs.in_single:
            single_work = evolve_single.workspace()
            return work, self._bound(evolve_single.sweep_smile, single_work=single_work, work=work, **arrays)
        return work, self._bound(evolve_smile.sweep, work=work, **arrays)


class VarianceTile(SkewTile):
    """Rates with a stochastic variance, whose whole path is found before theirs."""

    regressor_rows = (VOLATILITY,)
    archived_rows: ClassVar[Mapping[str, int]] = {
        "volatility": VOLATILITY,
        "clock": INTEGRAL,
        "variance_surprise": SURPRISE,
        "clock_surprise": INTEGRAL_SURPRISE,
    }

    def run(self, root: Floats, draws: Floats, out: Floats, column: int) -> None:
        padded = self.inputs.model.loadings.shape[2]
        self.variances[0] = root[VARIANCE_ROWS + VOLATILITY] ** 2
        integrate(self.smile, padded, draws, self.variances, self.integrals[0])
        super().run(root, draws, out, column)


def tile_class(dynamics: Dynamics) -> type[Tile]:
    match dynamics:
        case Shifted():
            return ShiftedTile
        case WithLocalVol():
            return LocalVolTile
        case Skewed():
            return SkewTile
        case WithVariance():
            return VarianceTile
        case _:
            assert_never(dynamics)
