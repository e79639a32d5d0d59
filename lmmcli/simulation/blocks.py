"""Paths come in blocks that depend on the seed and their address alone.

The paths of a run are shared among independent replicates (scrambles, for Sobol), whose spread gives the error.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from lmmcli.arrays import Floats

TILE = 256
"""The number of paths that a kernel holds in cache at once."""

BLOCK = 8 * TILE
REPLICATES = 16


class Stream(IntEnum):
    """Independent families of paths."""

    PRICING = 0
    TRAINING = 1
    OUTER = 2
    INNER = 3
    CORRECTION = 4


@dataclass(frozen=True)
class Block:
    """Paths start to start + count of one replicate."""

    stream: tuple[int, ...]
    replicate: int
    start: int
    count: int

    def key(self, seed: int) -> np.uint64:
        return _key(seed, (*self.stream, self.replicate))

    @property
    def tiles(self) -> range:
        """The first path of each tile."""
        return range(self.start, self.start + self.count, TILE)

    def paths_in_tile(self, tile_start: int) -> int:
        """How many of a tile's paths count. The last tile's other columns are evolved and dropped."""
        return min(TILE, self.start + self.count - tile_start)


@lru_cache(maxsize=256)
def _key(seed: int, address: tuple[int, ...]) -> np.uint64:
    return np.uint64(np.random.SeedSequence(seed, spawn_key=address).generate_state(1, np.uint64)[0])


ONE_PATH = Block(stream=(int(Stream.PRICING),), replicate=0, start=0, count=1)
"""The block for what is the same on every path."""


def replicate_sizes(paths: int) -> list[int]:
    count = min(REPLICATES, paths)
    size, left_over = divmod(paths, count)
    return [size + 1 if replicate < left_over else size for replicate in range(count)]


def blocks(stream: Stream, paths: int, size: int = BLOCK) -> list[Block]:
    """A run's blocks, replicate by replicate."""
    return [
        Block((int(stream),), replicate, start, min(size, total - start))
        for replicate, total in enumerate(replicate_sizes(paths))
        for start in range(0, total, size)
    ]


def batched(run: list[Block], paths: int) -> list[list[Block]]:
    """A run's blocks, in batches of up to this many paths, unless one block has more."""
    size = max(paths // run[0].count, 1)
    return [run[first : first + size] for first in range(0, len(run), size)]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Means by replicate, of one quantity or an array of them. Estimates on the same paths can be combined."""

    means: Floats  # [replicate, ...]
    paths: int

    @staticmethod
    def of(sums: Floats, paths: int) -> "Estimate":
        """The estimate from sums over each replicate's paths, [replicate, ...]."""
        sizes = np.array(replicate_sizes(paths))
        return Estimate((sums[: len(sizes)].T / sizes).T, paths)

    @property
    def value(self) -> Floats:
        """The mean, taken about the first replicate so that a constant comes back exactly."""
        centre = self.means[0]
        return np.asarray(centre + np.average(self.means - centre, axis=0, weights=replicate_sizes(self.paths)))

    @property
    def error(self) -> Floats:
        """The standard error."""
        return np.asarray((self.means - self.means[0]).std(axis=0, ddof=1) / np.sqrt(len(self.means)))
