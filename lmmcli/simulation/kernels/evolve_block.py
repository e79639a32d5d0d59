"""A block's tiles, drawn and evolved in one call, so that threads seldom wait for the interpreter's lock.

It is for the usual case: shifted rates in single precision. Any other takes its tiles one call at a time.
"""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.compiled import kernel
from lmmcli.simulation.kernels.draws import DrawArrays, draw_tile
from lmmcli.simulation.kernels.evolve import HELD_AT, HELD_RATE
from lmmcli.simulation.kernels.evolve_single import visit
from lmmcli.simulation.kernels.layout import NEVER, ModelArrays, Nodes, Sums
from lmmcli.simulation.kernels.single import Singles


@kernel
def sweep_block(
    nodes: Nodes,
    model: ModelArrays,
    sums: Sums,
    source: DrawArrays,
    normals: Singles,
    key: np.uint64,
    start: int,
    roots: Floats,
    first_row: int,
    draws: Floats,
    state: Floats,
    single_work: Singles,
    work: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
    held: Floats,
) -> None:
    """Do what `Tile.run_block` says. The root's state begins at `first_row`; roots[row] has one path, or all."""
    for first in range(0, held.shape[1], TILE):
        draw_tile(source, key, start + first, normals, None, draws)
        for row in range(first_row):
            for p in range(TILE):
                state[row, p] = 0.0
        for row in range(len(roots)):
            for p in range(TILE):
                state[first_row + row, p] = roots[row, 0] if roots.shape[1] == 1 else roots[row, first + p]
        for p in range(TILE):
            work[0, HELD_AT + p] = work[0, HELD_RATE + p] = NEVER
        for node in nodes:
            visit(node, model, sums, draws, state, None, single_work, work, bonds, out, column + first)
        for p in range(TILE):
            held[0, first + p], held[1, first + p] = work[0, HELD_AT + p], work[0, HELD_RATE + p]
