"""Longstaff-Schwartz by local regression, with a hedge fitted alongside as the control variate.

At each date the drivers are whitened, and the paths are put in bins along the direction in which the gain from
waiting changes most. In each bin that gain is regressed on a quadratic in the drivers, and at once on polynomials in
the coming shocks. Those have a mean of exactly zero given the present, whatever the scheme, so their fitted sum, the
hedge, can be taken from the cash flows without bias: it quietens both the regression and the price.
"""

from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.simulation.compiled import aligned, inlined, kernel, registers, summing

Verdicts = np.typing.NDArray[np.int8]
WAIT, REGRESS, STOP = -1, 0, 1

MOST_BINS = 12
PATHS_PER_BIN = 1024
BATCH = 128  # paths of one bin that are added to its normal equations together


class Coefficients(NamedTuple):
    """By stretch: the first runs from today, and has only a hedge; stretch j + 1 runs from date j."""

    whiteners: Floats  # [stretch, coordinate, driver]; the first coordinate sets the bin
    offsets: Floats  # [stretch, coordinate]
    limits: Floats  # [stretch, 2, coordinate]: the range seen in training, outside which nothing is extrapolated
    edges: Floats  # [stretch, bin - 1]
    weights: Floats  # [stretch, bin, term]

    @staticmethod
    def blank(dates: int, drivers: int) -> "Coefficients":
        shapes = (
            (drivers, drivers),
            (drivers,),
            (2, drivers),
            (MOST_BINS - 1,),
            (MOST_BINS, value_terms(drivers) + drivers + 10),
        )
        return Coefficients(*(np.zeros((dates + 1, *shape)) for shape in shapes))


def value_terms(drivers: int) -> int:
    return (drivers + 1) * (drivers + 2) // 2


# `size` is a tuple with an item for each driver. Its length is known when compiling, so these small loops unroll.
Size = tuple[int, ...]


@inlined
def _locate(size: Size, rule: Coefficients, stretch: int, drivers: Floats, p: int, z: Floats) -> int:
    """Put a path's coordinates in z, and return its bin."""
    for i in range(len(size)):
        total = -rule.offsets[stretch, i]
        for d in range(len(size)):
            total += rule.whiteners[stretch, i, d] * drivers[d, stretch - 1, p]
        z[i] = min(max(total, rule.limits[stretch, 0, i]), rule.limits[stretch, 1, i])
    place = 0
    for edge in range(MOST_BINS - 1):
        place += z[0] > rule.edges[stretch, edge]
    return place


@inlined
def _value_terms(size: Size, z: Floats, out: Floats, row: int) -> int:
    """The quadratic in the coordinates; returns how many terms it has."""
    out[row, 0], k = 1.0, 1
    for i in range(len(size)):
        out[row, k] = z[i]
        k += 1
        for j in range(i + 1):
            out[row, k] = z[i] * z[j]
            k += 1
    return k


@inlined
def _hedge_terms(size: Size, z: Floats, shocks: Floats, stretch: int, p: int, out: Floats, row: int) -> int:
    """Hermite polynomials in the three shocks (each standard normal, or zero throughout), after the value's terms."""
    first, second, third, lead = shocks[stretch, 0, p], shocks[stretch, 1, p], shocks[stretch, 2, p], z[0]
    k, square = (len(size) + 1) * (len(size) + 2) // 2, first * first - (first != 0)
    out[row, k], out[row, k + 1] = first, first * lead * lead
    out[row, k + 2], out[row, k + 3], out[row, k + 4] = second, second * lead, third
    out[row, k + 5], out[row, k + 6] = square, square * lead
    out[row, k + 7], out[row, k + 8] = first * second, second * second - (second != 0)
    out[row, k + 9] = first * (first * first - 3)
    for i in range(len(size)):
        out[row, k + 10 + i] = first * z[i]
    return k + 10 + len(size)


@inlined
def _dot(weights: Floats, stretch: int, place: int, terms: Floats, row: int, start: int, stop: int) -> float:
    even = odd = 0.0
    for k in range(start, stop):
        even, odd = odd, even + weights[stretch, place, k] * terms[row, k]
    return even + odd


@summing
def _add_products(gram: Floats, terms: Floats) -> None:
    """Add BATCH paths' terms, [term, path], to the lower triangle of the normal equations, in blocks of 2 by 4."""
    for i in range(0, len(gram), 2):
        for j in range(0, i + 1, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for p in range(BATCH):
                a, b = terms[i, p], terms[i + 1, p]
                t0, t1, t2, t3 = terms[j, p], terms[j + 1, p], terms[j + 2, p], terms[j + 3, p]
                a0, a1, a2, a3 = a0 + a * t0, a1 + a * t1, a2 + a * t2, a3 + a * t3
                b0, b1, b2, b3 = b0 + b * t0, b1 + b * t1, b2 + b * t2, b3 + b * t3
            for k, total in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
                gram[i + k // 4, j + k % 4] += total


@kernel
def _accumulate(
    size: Size,
    rule: Coefficients,
    stretch: int,
    drivers: Floats,
    shocks: Floats,
    target: Floats,
    terms: Floats,
    grams: Floats,
) -> None:
    """Take the paths bin by bin, a batch at a time."""
    z, places, order = registers()[0], np.empty(len(target), np.int8), np.empty(len(target) + 1, np.uint32)
    for p in range(len(target)):
        places[p] = _locate(size, rule, stretch, drivers, p, z)
    by_path = terms.T
    for place in range(MOST_BINS):
        count = 0
        for p in range(len(target)):
            order[count] = p
            count += places[p] == place
        for first in range(0, count, BATCH):
            for k in range(min(BATCH, count - first)):
                p = order[first + k]
                _locate(size, rule, stretch, drivers, p, z)
                _value_terms(size, z, by_path, k)
                by_path[k, _hedge_terms(size, z, shocks, stretch, p, by_path, k)] = target[p]
            for i in range(len(terms)):
                for k in range(count - first, BATCH):
                    terms[i, k] = 0.0
            _add_products(grams[place], terms)


def normal_equations(rule: Coefficients, stretch: int, drivers: Floats, shocks: Floats, target: Floats) -> Floats:
    """[bin, term, term], in the lower triangle, with the target as a last term. Those of sets of paths add up."""
    width = rule.weights.shape[2] // 4 * 4 + 4
    grams = aligned(MOST_BINS, width, width)
    _accumulate((0,) * len(drivers), rule, stretch, drivers, shocks, target, aligned(width, BATCH + 8), grams)
    return grams


def solve(rule: Coefficients, stretch: int, grams: Floats) -> None:
    terms = np.arange(rule.weights.shape[2])
    square, counts = grams[:, : len(terms), : len(terms)], grams[:, 0, :1]
    square = np.where(terms[:, None] >= terms, square, square.transpose(0, 2, 1))
    ridge = 1e-10 * square[:, terms, terms] + 1e-9 * (counts + 1)
    ridge[:, 1:] += 1e12 * (counts < 4 * len(terms))  # too few paths for more than their mean
    square[:, terms, terms] += ridge
    rule.weights[stretch] = np.linalg.solve(square, grams[:, len(terms), : len(terms), None])[:, :, 0]


def set_coordinates(rule: Coefficients, stretch: int, sample: Floats, target: Floats, paths: int) -> None:
    """Whiten a sample of the drivers, [driver, path], and cut it into bins for `paths` training paths."""
    centre, (count, size) = sample.mean(axis=1), sample.shape
    centred = sample - centre[:, None]
    covariance = np.einsum("ip,jp->ij", centred, centred) / size
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 1e-9 * np.abs(centre) + 1e-150, 1 / np.maximum(spread, 1e-150), 0.0)
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    whitener = (vectors * np.where(values > 1e-9, 1 / np.sqrt(np.maximum(values, 1e-9)), 0.0)).T * scale
    slope = whitener @ (centred @ target)
    if np.linalg.norm(slope) > 0:  # a reflection that turns the direction of the slope into the first coordinate
        mirror = slope / np.linalg.norm(slope) + np.eye(count)[0] * (1.0 if slope[0] >= 0 else -1.0)
        whitener = whitener - 2 * np.outer(mirror, mirror @ whitener) / (mirror @ mirror)
    coordinates = whitener @ centred
    rule.whiteners[stretch], rule.offsets[stretch] = whitener, whitener @ centre
    rule.limits[stretch] = coordinates.min(axis=1), coordinates.max(axis=1)
    ranks = np.arange(1, MOST_BINS) * size // min(max(paths // PATHS_PER_BIN, 1), MOST_BINS)
    rule.edges[stretch] = np.append(np.sort(coordinates[0]), 1e300)[np.minimum(ranks, size)]


def fitted(rule: Coefficients, stretch: int, drivers: Floats, shocks: Floats) -> Floats:
    """The two parts of one stretch's fit on each path: the expected gain from waiting, and the hedge."""
    return _fitted((0,) * len(drivers), rule, stretch, drivers, shocks)


@kernel
def _fitted(size: Size, rule: Coefficients, stretch: int, drivers: Floats, shocks: Floats) -> Floats:
    parts, z, terms = np.empty((2, drivers.shape[2])), registers()[0], registers()
    for p in range(drivers.shape[2]):
        place = _locate(size, rule, stretch, drivers, p, z)
        split, end = _value_terms(size, z, terms, 0), _hedge_terms(size, z, shocks, stretch, p, terms, 0)
        parts[0, p] = _dot(rule.weights, stretch, place, terms, 0, 0, split)
        parts[1, p] = _dot(rule.weights, stretch, place, terms, 0, split, end)
    return parts


def walk(
    rule: Coefficients, start: int, owner: float, verdicts: Verdicts, drivers: Floats, shocks: Floats, deflators: Floats
) -> tuple[Ints, Floats]:
    """Follow each path from the start of a stretch, with no stop there: where it stops, and its hedge until then."""
    return _walk((0,) * len(drivers), rule, start, owner, verdicts, drivers, shocks, deflators)


@kernel
def _walk(
    size: Size,
    rule: Coefficients,
    start: int,
    owner: float,
    verdicts: Verdicts,
    drivers: Floats,
    shocks: Floats,
    deflators: Floats,
) -> tuple[Ints, Floats]:
    dates, paths = deflators.shape
    stops, hedges, alive = np.empty(paths, np.int64), np.zeros(paths), np.arange(paths).astype(np.uint32)
    stops[:] = dates
    z, terms = registers()[0], registers()
    for stretch in range(start, dates + 1):
        count, paths = paths, 0
        for k in range(count):
            p = alive[k]
            verdict = verdicts[stretch - 1, p] if stretch > start else WAIT
            place = _locate(size, rule, stretch, drivers, p, z)
            split = (len(size) + 1) * (len(size) + 2) // 2
            if verdict == REGRESS:
                _value_terms(size, z, terms, 0)
                verdict = STOP if owner * _dot(rule.weights, stretch, place, terms, 0, 0, split) < 0 else WAIT
            if verdict == STOP:
                stops[p] = stretch - 1
                continue
            end = _hedge_terms(size, z, shocks, stretch, p, terms, 0)
            hedge = _dot(rule.weights, stretch, place, terms, 0, split, end)
            hedges[p] += hedge * (deflators[stretch - 1, p] if stretch else 1.0)
            alive[paths] = p
            paths += 1
    return stops, hedges
