"""The loops that run for every deal, date and path. Paths are the last axis."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.kernels.compiled import cached

nan_keeping = partial(cached, error_model="numpy", fastmath={"contract"})
"""These kernels keep NaN, unlike the simulation's, so that a deal with no finite value fails."""


@nan_keeping
def weighted_sums(starts: Ints, rows: Ints, weights: Floats, order: Ints, table: Floats) -> Floats:
    """Weighted sums of a table's rows, as [sum, path].

    Sum s is of weights[e] * table[rows[e]], for e from starts[s] to starts[s + 1]. `order` lists every sum, as
    they are to be taken.
    """
    paths = table.shape[1]
    sums = np.empty((len(order), paths))
    for s in order:
        total = sums[s]
        entry = starts[s]
        if entry + 2 <= starts[s + 1]:  # most are one bond, between two of the grid's
            a, b = table[rows[entry]], table[rows[entry + 1]]
            wa, wb = weights[entry], weights[entry + 1]
            for p in range(paths):
                total[p] = wa * a[p] + wb * b[p]
            entry += 2
        else:
            for p in range(paths):
                total[p] = 0.0
        while entry + 4 <= starts[s + 1]:  # four rows to a pass, as stores are what is slow
            a, b, c, d = table[rows[entry]], table[rows[entry + 1]], table[rows[entry + 2]], table[rows[entry + 3]]
            wa, wb, wc, wd = weights[entry], weights[entry + 1], weights[entry + 2], weights[entry + 3]
            for p in range(paths):
                total[p] += wa * a[p] + wb * b[p] + wc * c[p] + wd * d[p]
            entry += 4
        for rest in range(entry, starts[s + 1]):
            a = table[rows[rest]]
            wa = weights[rest]
            for p in range(paths):
                total[p] += wa * a[p]
    return sums


@nan_keeping
def add_rows(totals: Floats, places: Ints, rows: Floats, multiples: Floats | None) -> None:
    """Add each row, times its multiples [row, path] if there are any, to totals[its place]. Places may repeat."""
    for index in range(len(places)):
        total = totals[places[index]]
        row = rows[index]
        for p in range(len(total)):
            total[p] += row[p] if multiples is None else row[p] * multiples[index, p]


@nan_keeping
def tally(exposures: Floats, deflators: Floats, edges: Floats, sums: Floats, above: NDArray[np.int32]) -> None:
    """Sum and count one profile's exposures, date by date.

    `sums` gets the positive and negative parts in today's money, and the greatest exposure. `above` gets how many paths
    exceed each edge. The first edge is zero, and few paths exceed the second.
    """
    paths = exposures.shape[1]
    tail = np.empty(paths + 1)
    for date in range(len(exposures)):
        net = 0.0
        gross = 0.0
        greatest = 0.0
        positive = 0
        in_tail = 0
        lowest = edges[date, 1]
        for p in range(paths):
            exposure = exposures[date, p]
            net += exposure * deflators[date, p]
            gross += abs(exposure) * deflators[date, p]
            greatest = max(greatest, exposure)
            positive += exposure > 0
            tail[in_tail] = exposure
            in_tail += exposure > lowest
        sums[date, 0] = (gross + net) / 2
        sums[date, 1] = (gross - net) / 2
        sums[date, 2] = greatest
        above[date, 0] = positive
        for edge in range(1, edges.shape[1]):
            level = edges[date, edge]
            count = 0
            for p in range(in_tail):
                count += tail[p] > level
            above[date, edge] = count


@partial(cached, error_model="numpy", fastmath={"contract", "reassoc"})  # so that its sums vectorise
def tally_noise(exposures: Floats, noise: Floats, deflators: Floats, bands: Floats, sums: Floats) -> None:
    """Sum the fits' noise in one profile, date by date.

    `sums` gets what it adds to the positive and negative parts in today's money, to first order; then its sum over the
    paths that lie in the date's band, [date, 2], and their number.
    """
    for date in range(len(exposures)):
        positive = negative = in_band = count = 0.0
        low, high = bands[date, 0], bands[date, 1]
        for p in range(exposures.shape[1]):
            exposure = exposures[date, p]
            today = noise[date, p] * deflators[date, p]
            positive += today if exposure > 0 else 0.0
            negative -= today if exposure < 0 else 0.0
            is_in_band = (exposure > low) & (exposure <= high)
            in_band += noise[date, p] if is_in_band else 0.0
            count += is_in_band
        sums[date, 0] = positive
        sums[date, 1] = negative
        sums[date, 2] = in_band
        sums[date, 3] = count
