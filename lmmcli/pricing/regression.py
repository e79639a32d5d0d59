"""Longstaff-Schwartz by local regression, with a hedge fitted alongside as the control variate.

At each date the drivers are whitened, and the paths are put in bins along the direction in which the gain from
waiting changes most. In each bin that gain is regressed on a quadratic in the drivers, and at once on polynomials in
the coming shocks. Those have a mean of exactly zero given the present, whatever the scheme, so their fitted sum, the
hedge, can be taken from the cash flows without bias: it quietens both the regression and the price.
"""

from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.compiled import helper, kernel, summing

Verdicts = np.typing.NDArray[np.int8]
WAIT, REGRESS, STOP = -1, 0, 1

MOST_BINS = 12
PATHS_PER_BIN = 1024


class Coefficients(NamedTuple):
    """By stretch: the first runs from today, and has only a hedge; stretch j + 1 runs from date j."""

    centres: Floats  # [stretch, driver]
    whiteners: Floats  # [stretch, coordinate, driver]; the first coordinate sets the bin
    limits: Floats  # [stretch, 2, coordinate]: the range seen in training, outside which nothing is extrapolated
    edges: Floats  # [stretch, bin - 1]
    weights: Floats  # [stretch, bin, term]

    @staticmethod
    def blank(dates: int, drivers: int, paths: int) -> "Coefficients":
        bins, count = int(np.clip(paths // PATHS_PER_BIN, 1, MOST_BINS)), dates + 1
        shapes = (
            (drivers,),
            (drivers, drivers),
            (2, drivers),
            (bins - 1,),
            (bins, value_terms(drivers) + drivers + 10),
        )
        return Coefficients(*(np.zeros((count, *shape)) for shape in shapes))


def value_terms(drivers: int) -> int:
    return (drivers + 1) * (drivers + 2) // 2


@helper
def _locate(rule: Coefficients, stretch: int, drivers: Floats, p: int, z: Floats) -> int:
    """Put a path's coordinates in z, and return its bin."""
    for i in range(len(z)):
        total = 0.0
        for d in range(len(z)):
            total += rule.whiteners[stretch, i, d] * (drivers[d, stretch - 1, p] - rule.centres[stretch, d])
        z[i] = min(max(total, rule.limits[stretch, 0, i]), rule.limits[stretch, 1, i])
    place = 0
    for edge in range(rule.edges.shape[1]):
        place += z[0] > rule.edges[stretch, edge]
    return place


@helper
def _terms(z: Floats, first: float, second: float, third: float, out: Floats, row: int) -> None:
    """The quadratic in the coordinates, then the hedge's terms in the three shocks."""
    out[row, 0], k = 1.0, 1
    for i in range(len(z)):
        out[row, k] = z[i]
        k += 1
        for j in range(i + 1):
            out[row, k] = z[i] * z[j]
            k += 1
    for i in range(len(z)):
        out[row, k + i] = first * z[i]
    k, square = k + len(z), first * first - (first != 0)
    out[row, k], out[row, k + 1] = first, first * z[0] * z[0]
    out[row, k + 2], out[row, k + 3], out[row, k + 4] = second, second * z[0], third
    out[row, k + 5], out[row, k + 6] = square, square * z[0]
    out[row, k + 7], out[row, k + 8] = first * second, second * second - (second != 0)
    out[row, k + 9] = first * (first * first - 3)


@summing
def _dot(weights: Floats, stretch: int, place: int, terms: Floats, start: int, stop: int) -> float:
    total = 0.0
    for k in range(np.uint64(start), np.uint64(stop)):
        total += weights[stretch, place, k] * terms[0, k]
    return total


@kernel
def _design(rule: Coefficients, stretch: int, drivers: Floats, shocks: Floats, out: Floats) -> tuple[Ints, Ints]:
    """Fill `out` with each path's terms, bin after bin; return each row's path and where each bin starts."""
    paths, z = drivers.shape[2], np.zeros(len(drivers))
    places, starts = np.empty(paths, np.int64), np.zeros(rule.edges.shape[1] + 3, np.int64)
    for p in range(paths):
        places[p] = _locate(rule, stretch, drivers, p, z)
        starts[places[p] + 2] += 1
    for place in range(2, len(starts)):
        starts[place] += starts[place - 1]
    order = np.empty(paths, np.int64)
    for p in range(paths):
        row = starts[_locate(rule, stretch, drivers, p, z) + 1]
        starts[places[p] + 1], order[row] = row + 1, p
        _terms(z, shocks[stretch, 0, p], shocks[stretch, 1, p], shocks[stretch, 2, p], out, row)
    return order, starts[:-1]


def _set_coordinates(rule: Coefficients, stretch: int, drivers: Floats, target: Floats) -> None:
    """From a sample of the paths; it is enough to place the bins."""
    stride = max(drivers.shape[1] // 4096, 1) | 1
    sample, count = drivers[:, ::stride], len(drivers)
    centre, spread = sample.mean(axis=1), sample.std(axis=1)
    scale = np.where(spread > 1e-9 * np.abs(centre) + 1e-300, 1 / np.maximum(spread, 1e-300), 0.0)
    standard = (sample - centre[:, None]) * scale[:, None]
    values, vectors = np.linalg.eigh(standard @ standard.T / sample.shape[1])
    whitener = (vectors * np.where(values > 1e-9, 1 / np.sqrt(np.maximum(values, 1e-9)), 0.0)).T
    slope = whitener @ (standard @ (target[::stride] - target[::stride].mean()))
    if slope.any():  # a reflection that turns the direction of the slope into the first coordinate
        mirror = slope / np.linalg.norm(slope) + np.eye(count)[0] * (1.0 if slope[0] >= 0 else -1.0)
        whitener = whitener - 2 * np.outer(mirror, mirror @ whitener) / (mirror @ mirror)
    coordinates, bins = whitener @ standard, rule.weights.shape[1]
    rule.centres[stretch], rule.whiteners[stretch] = centre, whitener * scale
    rule.limits[stretch] = coordinates.min(axis=1), coordinates.max(axis=1)
    rule.edges[stretch] = np.sort(coordinates[0])[np.arange(1, bins) * sample.shape[1] // bins]


def fit_stretch(
    rule: Coefficients, stretch: int, drivers: Floats, shocks: Floats, target: Floats, design: Floats
) -> tuple[Floats, Floats]:
    """Fit one stretch in place, and return its two parts on each path: the expectation, and the hedge."""
    if stretch:
        _set_coordinates(rule, stretch, drivers[:, stretch - 1], target)
    order, starts = _design(rule, stretch, drivers, shocks, design)
    split, ordered, parts = value_terms(len(drivers)), target[order], np.empty((len(target), 2))
    is_value = np.arange(design.shape[1]) < split
    for place, (first, last) in enumerate(zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True)):
        if last > first:
            terms = design[first:last]
            gram = terms.T @ terms
            ridge = 1e-10 * np.diag(gram) + 1e-9 * (last - first)
            ridge[1:] += 0.0 if last - first > 4 * len(gram) else 1e9  # too few paths for more than their mean
            weights = rule.weights[stretch, place] = np.linalg.solve(gram + np.diag(ridge), ordered[first:last] @ terms)
            parts[order[first:last]] = terms @ (weights[:, None] * np.column_stack([is_value, ~is_value]))
    return parts[:, 0], parts[:, 1]


@kernel
def walk(
    rule: Coefficients, start: int, owner: float, verdicts: Verdicts, drivers: Floats, shocks: Floats, deflators: Floats
) -> tuple[Ints, Floats]:
    """Follow each path from the start of a stretch, with no stop there: where it stops, and its hedge until then."""
    dates, paths = deflators.shape
    stops, hedges = np.empty(paths, np.int64), np.zeros(paths)
    stops[:] = dates
    z, terms = np.zeros(len(drivers)), np.empty((1, rule.weights.shape[2]))
    split = (len(z) + 1) * (len(z) + 2) // 2
    for stretch in range(start, dates + 1):
        for p in range(paths):
            if stops[p] < dates:
                continue
            verdict = verdicts[stretch - 1, p] if stretch > start else WAIT
            place = _locate(rule, stretch, drivers, p, z)
            _terms(z, shocks[stretch, 0, p], shocks[stretch, 1, p], shocks[stretch, 2, p], terms, 0)
            if verdict == STOP or (
                verdict == REGRESS and owner * _dot(rule.weights, stretch, place, terms, 0, split) < 0
            ):
                stops[p] = stretch - 1
            else:
                hedge = _dot(rule.weights, stretch, place, terms, split, terms.shape[1])
                hedges[p] += hedge * (deflators[stretch - 1, p] if stretch else 1.0)
    return stops, hedges
