"""Brownian motions for a tile of paths: scrambled Sobol or counter-based draws, laid out by a Brownian bridge."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Floats
from lmmcli.market.dates.quantlib import sobol_directions
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.bridge import Motion
from lmmcli.simulation.kernels.compiled import aligned, helper, inlined, kernel, normal_quantile
from lmmcli.simulation.kernels.single import Single, Singles, normal_of_bits
from lmmcli.simulation.settings import Generator, Precision

SOBOL_DIMENSIONS = 4096
"""Dimensions past these, which carry the least variance, get pseudo-random draws."""

FADE_ROWS = 2
"""A step's Brownian motions are followed by this many rows of normals for an overnight rate's fade."""

DRAW = np.dtype(
    [(name, np.int64) for name in ("row", "left", "right", "dimension")]
    + [(name, np.float64) for name in ("from_left", "from_right", "deviation")]
)
"""One draw sets `row` to a mix of two earlier rows plus a normal. Row 0 stays zero."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(x: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _reverse(x: Any) -> Any:
    x = np.uint32(((x >> 1) & 0x55555555) | ((x & 0x55555555) << 1))
    x = np.uint32(((x >> 2) & 0x33333333) | ((x & 0x33333333) << 2))
    x = np.uint32(((x >> 4) & 0x0F0F0F0F) | ((x & 0x0F0F0F0F) << 4))
    x = np.uint32(((x >> 8) & 0x00FF00FF) | ((x & 0x00FF00FF) << 8))
    return np.uint32((x >> 16) | (x << 16))


@inlined
def _scramble(x: Any, add: Any, odd: Any, flip: Any) -> Any:
    """Owen's nested scrambling by Laine and Karras's hash: in a reversed integer, a bit changes only later bits."""
    x = np.uint32(x ^ np.uint32(x * np.uint32(0x6C50B47C)))
    x = np.uint32(np.uint32(x + add) * odd)
    x = np.uint32(x ^ np.uint32(x * np.uint32(0xB82F1E52)))
    x = np.uint32(x ^ np.uint32(x * np.uint32(0xC7AFE638)))
    return np.uint32(x ^ flip)


@inlined
def _set_row(draw: Any, normals: NDArray[Any], out: Floats) -> None:
    row, left, right = draw.row, draw.left, draw.right
    from_left, from_right, deviation = draw.from_left, draw.from_right, draw.deviation
    for p in range(TILE):
        out[row, p] = from_left * out[left, p] + from_right * out[right, p] + deviation * normals[p]


class DrawArrays(NamedTuple):
    """What a kernel is handed of some `Draws`."""

    recipe: NDArray[Any]
    directions: NDArray[np.uint32]
    antithetic: int
    bits: NDArray[np.uint32]  # room for a draw's uniforms


@helper
def draw_tile(
    source: DrawArrays, key: np.uint64, start: int, singles: Singles | None, doubles: Floats | None, out: Floats
) -> None:
    """Fill `out` for the TILE paths from `start`, which is a multiple of TILE.

    `singles` or `doubles` is room for a draw's normals. The other is None, so that its branch is not compiled.
    """
    recipe, directions, antithetic, bits = source
    for draw in recipe:
        if draw.deviation == 0:
            _set_row(draw, bits, out)  # which then count for nothing
            continue
        dimension = draw.dimension
        first = _mix(key + np.uint64(dimension + 1) * _GOLDEN)
        if dimension < len(directions):
            second = _mix(first)
            add = np.uint32(first)
            flip = np.uint32(first >> np.uint64(32))
            odd = np.uint32(second | np.uint64(1))
            point = np.uint32(0)
            for bit in range(30):
                if (start >> bit) & 1:
                    point = np.uint32(point ^ directions[dimension, TILE + bit])
            for p in range(TILE):
                bits[p] = _reverse(_scramble(np.uint32(point ^ directions[dimension, p]), add, odd, flip))
        else:
            for p in range(TILE):
                word = _mix(first + np.uint64((start + p) >> antithetic) * _GOLDEN) >> np.uint64(32)
                bits[p] = np.uint32(word) ^ np.uint32(-(p & antithetic))
        if singles is not None:
            for p in range(TILE):
                singles[p] = normal_of_bits(bits[p])
            _set_row(draw, singles, out)
        if doubles is not None:
            for p in range(TILE):
                doubles[p] = normal_quantile((bits[p] + 0.5) * 2.0**-32)  # strictly inside (0, 1), so never infinite
            _set_row(draw, doubles, out)


@kernel
def _draw(
    source: DrawArrays, key: np.uint64, start: int, singles: Singles | None, doubles: Floats | None, out: Floats
) -> None:
    draw_tile(source, key, start, singles, doubles, out)


@cache
def _directions(dimensions: int) -> NDArray[np.uint32]:
    """Each dimension's first TILE points and then its direction integers, with their bits reversed."""
    if not dimensions:
        return np.empty((0, TILE + 30), np.uint32)
    integers = _reverse.py_func(sobol_directions(dimensions))  # type: ignore[attr-defined]
    points = np.zeros((dimensions, 1), np.uint32)
    while points.shape[1] < TILE:
        points = np.hstack([points, points ^ integers[:, [points.shape[1].bit_length() - 1]]])
    return np.ascontiguousarray(np.hstack([points, integers]))


@dataclass(frozen=True, eq=False)
class Draws:
    """A recipe for `rows` rows of Gaussians."""

    recipe: NDArray[Any]
    rows: int
    generator: Generator
    precision: Precision
    motions: Sequence[Motion] = ()  # those among the rows
    spare_rows: int = 0  # after the others, for the recipe's own use

    @cached_property
    def _sobol_dimensions(self) -> int:
        """The dimensions that the recipe needs, as a power of two, so that few tables are made."""
        if self.generator != "sobol":
            return 0
        return min(2 ** int(self.recipe["dimension"].max(initial=255)).bit_length(), SOBOL_DIMENSIONS)

    def workspace(self) -> Floats:
        return aligned(self.rows + self.spare_rows, TILE)

    def arrays(self) -> DrawArrays:
        directions = _directions(self._sobol_dimensions)
        return DrawArrays(self.recipe, directions, int(self.generator == "antithetic"), np.empty(TILE, np.uint32))

    def fill(self, key: np.uint64, start: int, out: Floats) -> None:
        singles = np.empty(TILE, Single) if self.precision == "single" else None
        doubles = np.empty(TILE) if self.precision == "double" else None
        _draw(self.arrays(), key, start, singles, doubles, out)
