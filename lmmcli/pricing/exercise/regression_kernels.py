"""The inner loops of `regression`.

`size` is a tuple with an item for each regressor. Its length is known when compiling, so the small loops unroll.
`z` is [coordinate + 1, path]: the whitened regressors, and then the bin of each path. `regressors`, `shocks`,
`variance`, `outcomes` and `deflators` are as in `ExerciseData`, or one stretch of that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.pricing.exercise.data import SHOCKS, VARIANCE_SHOCKS
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.compiled import aligned, helper, inlined, kernel, registers, summing
from lmmcli.simulation.kernels.lanes import WIDTH, spans

Size = tuple[int, ...]
Verdicts = NDArray[np.int8]
Places = NDArray[np.uint32]  # unsigned, so that indexing by one needs no test of its sign
WAIT, REGRESS, STOP = -1, 0, 1

SHOCK_TERMS = 10  # of the control, besides one for each regressor
VARIANCE_TERMS = 6  # more, where the variance is random
MOST_REGRESSORS = 19  # whose terms, 245, still fit in `registers`
MOST_BINS = 12
BATCH = TILE // 2  # paths of one bin that are added to its normal equations together

REACH = 20.0
"""A fit is extrapolated this many standard deviations from the centre, and is flat beyond.

The bound is for paths on which a rate explodes. A tighter one, such as the range seen in training, would put a kink
in gains that are linear in the regressors, and the few paths past it would then steer the fit of their whole bin.
"""


class Coefficients(NamedTuple):
    """A rule's fits, by stretch: the first runs from today, and has only a control; stretch j + 1 runs from date j."""

    whiteners: Floats  # [stretch, coordinate, regressor]; the first coordinate sets the bin
    offsets: Floats  # [stretch, coordinate]
    edges: Floats  # [stretch, bin - 1]
    weights: Floats  # [stretch, bin, term]


class BinPaths(NamedTuple):
    """Room for some paths of one bin, side by side, so that their terms are worked out together."""

    z: Floats
    shocks: Floats
    variance: Floats
    terms: Floats  # [term, path]

    @staticmethod
    def of(size: Size, terms: int) -> "BinPaths":
        return BinPaths(
            z=aligned(len(size), TILE),
            shocks=aligned(SHOCKS, TILE),
            variance=aligned(1, VARIANCE_SHOCKS, TILE),
            terms=aligned(terms, BATCH + 8),  # a cache line more, so that the rows do not share cache sets
        )


@helper
def _locate(size: Size, rule: Coefficients, stretch: int, regressors: Floats, z: Floats) -> None:
    """Fill z[coordinate, path], and its last row with each path's bin."""
    held = registers()
    date = max(stretch - 1, 0)
    for i in range(len(size)):
        for d in range(len(size)):
            held[d, 0] = rule.whiteners[stretch, i, d]
        offset = rule.offsets[stretch, i]
        for p in range(z.shape[1]):
            total = -offset
            for d in range(len(size)):
                total += held[d, 0] * regressors[d, date, p]
            z[i, p] = min(max(total, -REACH), REACH)
    for edge in range(MOST_BINS - 1):
        held[edge, 0] = rule.edges[stretch, edge]
    for p in range(z.shape[1]):
        place = 0.0
        for edge in range(MOST_BINS - 1):
            place += 1.0 if z[0, p] > held[edge, 0] else 0.0
        z[len(size), p] = place


@inlined
def _value_terms(size: Size, z: Floats, p: Any, out: Floats, column: Any) -> int:
    """The quadratic in the coordinates of a path, or of a span of them; returns how many terms it has.

    The rows of `out` need not be a tile long, so each is taken before its column.
    """
    out[0][column] = 1.0
    k = 1
    for i in range(len(size)):
        out[k][column] = z[i, p]
        k += 1
        for j in range(i + 1):
            out[k][column] = z[i, p] * z[j, p]
            k += 1
    return k


@inlined
def _control_terms(
    size: Size, z: Floats, shocks: Floats, variance: Floats | None, stretch: int, p: Any, out: Floats, column: Any
) -> tuple[int, int]:
    """Hermite polynomials in the three shocks, then the variance's surprises; returns where they lie.

    Given the stretch's mean variance, each shock is normal with that variance, or is zero throughout.
    """
    first, second, third = shocks[0, p], shocks[1, p], shocks[2, p]
    lead = z[0, p]
    mean_variance = 0.0 * lead + 1.0 if variance is None else variance[stretch, 0, p]  # one type, for a path or a span
    square = first * first - mean_variance * (first != 0)
    k = (len(size) + 1) * (len(size) + 2) // 2
    out[k][column] = first
    out[k + 1][column] = first * lead * lead
    out[k + 2][column] = second
    out[k + 3][column] = second * lead
    out[k + 4][column] = third
    out[k + 5][column] = square
    out[k + 6][column] = square * lead
    out[k + 7][column] = first * second
    out[k + 8][column] = second * second - mean_variance * (second != 0)
    out[k + 9][column] = first * (first * first - 3 * mean_variance)
    for i in range(len(size)):
        out[k + SHOCK_TERMS + i][column] = first * z[i, p]
    end = k + SHOCK_TERMS + len(size)
    if variance is None:
        return k, end
    in_level, in_integral = variance[stretch, 1, p], variance[stretch, 2, p]
    out[end][column] = in_level
    out[end + 1][column] = in_level * lead
    out[end + 2][column] = in_level * first
    out[end + 3][column] = in_integral
    out[end + 4][column] = in_integral * lead
    out[end + 5][column] = in_integral * first
    return k, end + VARIANCE_TERMS


@inlined
def _dot(weights: Floats, place: int, terms: Floats, start: int, stop: int) -> float:
    even = odd = 0.0
    for k in range(start, stop):
        even, odd = odd, even + weights[place, k] * terms[k, 0]
    return even + odd


@inlined
def _decide(
    size: Size,
    weights: Floats,
    owner: float,
    verdict: Any,
    z: Floats,
    shocks: Floats,
    variance: Floats | None,
    stretch: int,
    p: Any,
) -> tuple[bool, float]:
    """Whether a path stops here, and otherwise its control over the coming stretch."""
    terms = registers()
    place = np.uint32(z[len(size), p])
    if verdict == REGRESS:
        waiting = _dot(weights, place, terms, 0, _value_terms(size, z, p, terms, 0))  # type: ignore[arg-type]
        verdict = STOP if owner * waiting < 0 else WAIT
    if verdict == STOP:
        return True, 0.0
    start, stop = _control_terms(size, z, shocks, variance, stretch, p, terms, 0)
    return False, _dot(weights, place, terms, start, stop)  # type: ignore[arg-type]


@summing
def _add_products(gram: Floats, terms: Floats, count: int) -> None:
    """Add some paths' terms, [term, path], to the lower triangle of the normal equations, in blocks of 2 by 4."""
    for i in range(0, len(gram), 2):
        for j in range(0, i + 1, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for p in range(count):
                a, b = terms[i, p], terms[i + 1, p]
                t0, t1, t2, t3 = terms[j, p], terms[j + 1, p], terms[j + 2, p], terms[j + 3, p]
                a0, a1, a2, a3 = a0 + a * t0, a1 + a * t1, a2 + a * t2, a3 + a * t3
                b0, b1, b2, b3 = b0 + b * t0, b1 + b * t1, b2 + b * t2, b3 + b * t3
            for k, total in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
                gram[i + k // 4, j + k % 4] += total


@inlined
def _set_terms(
    size: Size, chosen: Places, z: Floats, shocks: Floats, variance: Floats | None, stretch: int, batch: BinPaths
) -> int:
    """Set the batch's terms for the chosen paths, and return how many terms there are."""
    for k, p in enumerate(chosen):
        for i in range(len(size)):
            batch.z[i, k] = z[i, p]
        for i in range(SHOCKS):
            batch.shocks[i, k] = shocks[i, p]
        if variance is not None:
            for i in range(VARIANCE_SHOCKS):
                batch.variance[0, i, k] = variance[stretch, i, p]
    end = 0
    for paths in spans(BATCH):
        _value_terms(size, batch.z, paths, batch.terms, paths)
        if variance is None:
            end = _control_terms(size, batch.z, batch.shocks, None, 0, paths, batch.terms, paths)[1]
        else:
            end = _control_terms(size, batch.z, batch.shocks, batch.variance, 0, paths, batch.terms, paths)[1]
    return end


@kernel
def accumulate(
    size: Size,
    rule: Coefficients,
    stretch: int,
    regressors: Floats,
    shocks: Floats,
    variance: Floats | None,
    target: Floats,
    z: Floats,
    order: Places,
    starts: Ints,
    batch: BinPaths,
    grams: Floats,
) -> None:
    """Set z, and add to the normal equations of each bin, with the target as a last term.

    `order` [path], `starts` [MOST_BINS + 2] and `batch` are room to work in.
    """
    _locate(size, rule, stretch, regressors, z)
    for place in range(len(starts)):  # a counting sort, which puts the paths in `order` by bin
        starts[place] = 0
    for p in range(len(target)):
        starts[np.uint32(z[len(size), p]) + 2] += 1
    for place in range(2, len(starts)):
        starts[place] += starts[place - 1]
    for p in range(len(target)):
        slot = np.uint32(z[len(size), p]) + 1
        order[starts[slot]] = p
        starts[slot] += 1
    terms = batch.terms
    for place in range(MOST_BINS):
        for first in range(starts[place], starts[place + 1], BATCH):
            chosen = order[first : min(first + BATCH, starts[place + 1])]
            end = _set_terms(size, chosen, z, shocks, variance, stretch, batch)
            for k, p in enumerate(chosen):
                terms[end, k] = target[p]
            padded = (len(chosen) + WIDTH - 1) // WIDTH * WIDTH  # so that the vector loop leaves no paths over
            for i in range(end + 1):
                for k in range(len(chosen), padded):
                    terms[i, k] = 0.0
            _add_products(grams[place], terms, padded)


@helper
def _solve_by_cholesky(gram: Floats, weights: Floats) -> None:
    """Overwrite the lower triangle with L, where L L' is the matrix. The last row, the target's b, becomes L^-1 b."""
    count = len(weights)
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            rest = gram[i, j]
            for k in range(j):
                rest -= gram[i, k] * gram[j, k]
            gram[i, j] = math.sqrt(rest) if i == j else rest / gram[j, j]
    for i in range(count - 1, -1, -1):
        rest = gram[count, i]
        for k in range(i + 1, count):
            rest -= gram[k, i] * weights[k]
        weights[i] = rest / gram[i, i]


@kernel
def solve(grams: Floats, ridge: float, ridge_floor: float, weights: Floats) -> None:
    """Set weights[bin, term] from each bin's normal equations, with a ridge on every term but the mean."""
    count = weights.shape[1]
    for place in range(MOST_BINS):
        gram = grams[place]
        paths = gram[0, 0]
        too_few = 1e12 if paths < 4 * count else 0.0  # for more than their mean
        gram[0, 0] += 1e-9  # so that the mean is zero in an empty bin
        for i in range(1, count):
            gram[i, i] += ridge * gram[i, i] + ridge_floor * paths + too_few
        _solve_by_cholesky(gram, weights[place])


@kernel
def step_back(
    size: Size,
    weights: Floats,
    owner: float,
    verdicts: Verdicts,
    z: Floats,
    shocks: Floats,
    variance: Floats | None,
    date: int,
    outcomes: Floats,
    deflators: Floats,
    values: Floats,
    waiting: Floats,
    stops: Bools,
) -> None:
    """Take each path's value back through a date. Set which stop, and what waiting realises at the date before."""
    for p in range(len(values)):
        verdict = np.int64(verdicts[p])
        stops[p], control = _decide(size, weights, owner, verdict, z, shocks, variance, date + 1, np.uint32(p))
        values[p] = outcomes[date, p] if stops[p] else values[p] - control * deflators[date, p]
    for p in range(len(values)):
        waiting[p] = (values[p] - outcomes[date - 1, p]) / deflators[date - 1, p] if date else values[p]


@kernel
def walk(
    size: Size,
    rule: Coefficients,
    start: int,
    owner: float,
    verdicts: Verdicts,
    regressors: Floats,
    shocks: Floats,
    variance: Floats | None,
    deflators: Floats,
    z: Floats,
    alive: Places,
    stops: Ints,
    controls: Floats,
) -> None:
    """Follow each path from the start of a stretch, with no stop there. Set where it stops, and its control until then.

    `z` and `alive` are room to work in.
    """
    dates, paths = deflators.shape
    for p in range(paths):
        alive[p] = p
        stops[p] = dates
        controls[p] = 0.0
    still_alive = paths
    for stretch in range(start, dates + 1):
        _locate(size, rule, stretch, regressors, z)
        weights = rule.weights[stretch]
        coming = shocks[stretch]
        date = max(stretch - 1, 0)
        were_alive = still_alive
        still_alive = 0
        for k in range(were_alive):
            p = alive[k]
            verdict = np.int64(verdicts[date, p]) if stretch > start else WAIT
            stop, control = _decide(size, weights, owner, verdict, z, coming, variance, stretch, p)
            if stop:
                stops[p] = date
            else:
                controls[p] += control * (deflators[date, p] if stretch else 1.0)
                alive[still_alive] = p
                still_alive += 1
