"""How many paths a gamma or a theta takes: a quarter of its most, and the rest only if it is still noisy.

The first paths of each replicate are a balanced set in themselves, and the rest follow them, so none is wasted.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lmmcli.risk.greeks import Booking
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import REPLICATES, TILE, Block, Estimate, Stream, blocks
from lmmcli.simulation.estimates import combined, scaled

FEWEST_PATHS = REPLICATES * TILE
"""Fewer paths than a tile for each replicate would take no less time."""

QUIET = 0.01
"""On the fewest paths, a figure is quiet if its standard error is under this share of it. On more, it must be less."""

Job = Callable[[Block], list[float]]
"""Gives each of some deals' figures, summed over a block."""

Bookings = Sequence[Booking[Any]]


def sampled(
    title: str,
    jobs_for: Callable[[list[int]], Iterable[tuple[list[int], Job]]],
    most_paths: Mapping[int, int],
    runner: Runner,
    *,
    known: Mapping[int, Estimate],
    totals: Bookings | None,
) -> dict[int, Estimate]:
    """The figures of the deals in `most_paths`, with those that are `known`. Deals go by their places.

    `jobs_for` groups some deals, and gives each group's job. Where only `totals` are wanted, a deal stops early if its
    book's total is quiet.
    """
    sums = {index: np.zeros(REPLICATES) for index in most_paths}
    figures = dict(known)

    def add_paths(indexes: list[int], taken: int, paths: int) -> None:
        for group, job in jobs_for(indexes):
            for block, block_sums in runner.map(title, job, blocks(Stream.PRICING, paths, after=taken)):
                for index, block_sum in zip(group, block_sums, strict=True):
                    sums[index][block.replicate] += block_sum
        figures.update({index: Estimate.of(sums[index], paths) for index in indexes})

    alike = {most: [index for index in most_paths if most_paths[index] == most] for most in set(most_paths.values())}
    for most, indexes in alike.items():
        add_paths(indexes, 0, _first_paths(most))
    in_books = {} if totals is None else _books_totals(figures, totals)
    for most, indexes in alike.items():
        if (first := _first_paths(most)) < most:
            noisy = [index for index in indexes if not _is_quiet(figures[index], first)]
            add_paths([index for index in noisy if not _is_quiet(in_books.get(index), first)], first, most)
    return figures


def _first_paths(most: int) -> int:
    """About a quarter, in whole tiles; or all, where that would save little."""
    return FEWEST_PATHS * max(most // 4 // FEWEST_PATHS, 1) if most >= 2 * FEWEST_PATHS else most


def _is_quiet(figure: Estimate | None, paths: int) -> bool:
    return figure is not None and bool(figure.error < QUIET * np.sqrt(FEWEST_PATHS / paths) * abs(figure.value))


def _books_totals(figures: Mapping[int, Estimate], bookings: Bookings) -> dict[int, Estimate]:
    """For each deal, the total of its book."""
    parts: dict[Hashable, list[Estimate]] = {}
    for index in sorted(figures):
        parts.setdefault(bookings[index].book, []).append(scaled(figures[index], bookings[index].position))
    totals = {book: combined(each) for book, each in parts.items()}
    return {index: totals[bookings[index].book] for index in figures}
