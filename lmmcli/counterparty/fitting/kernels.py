"""The inner loops that fit a value and read it back. Paths are the last axis.

A span is the stretch of the index between two knots; the first and the last run on without end. A path that lies a
share s of the way along its span has the weight 1 - s on the knot before it, and s on the knot after.

`size` is a tuple with an item for each regressor. Its length is known when compiling, so the small loop unrolls.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.kernels import nan_keeping
from lmmcli.simulation.blocks import REPLICATES
from lmmcli.simulation.kernels.compiled import helper, summing

Places = NDArray[np.uint32]  # unsigned, so that indexing by one needs no test of its sign
Size = tuple[int, ...]

BATCH = 16
"""Each span's paths are padded with zeros to a multiple of this, so that their sums vectorise with none left over."""

BINS = 19
"""The bins of `explained_in_bins` are each a third wide, with their middles from -3 to 3."""

RIDGE = 1e-4
"""The penalty on a slope, as a share of its term's sum of squares and its knot's weight."""


class FitTable(NamedTuple):
    """A deal's fits, each as `regression.ValueFit` has it. Rows are padded to the most knots of any."""

    dates: Ints  # [fit]
    knot_counts: Ints  # [fit]
    directions: Floats  # [fit, regressor]
    knots: Floats  # [fit, knot]
    planes: Floats  # [fit, knot, regressor + 1]
    bounds: Floats  # [fit, 2]
    pulls: Floats  # [fit]
    strays: Floats  # [fit, replicate, knot]


def size_of(regressors: Floats) -> Size:
    """The `size` of some regressors, [..., regressor, path]."""
    return (0,) * int(regressors.shape[-2])


@helper
def _locate(index: Floats, knots: Floats, spans: Places, shares: Floats) -> None:
    for p in range(len(index)):
        spans[p] = 0
    for inner in range(1, len(knots) - 1):
        knot = knots[inner]
        for p in range(len(index)):
            spans[p] += np.uint32(index[p] > knot)
    for p in range(len(index)):
        before = knots[spans[p]]
        shares[p] = (index[p] - before) / (knots[spans[p] + np.uint32(1)] - before)


@helper
def _blend(size: Size, spans: Places, shares: Floats, regressors: Floats, planes: Floats, values: Floats) -> None:
    """Set the values to each path's mix of two knots' planes. Each plane is its slopes, and then its constant."""
    for p in range(len(values)):
        knot = spans[p]
        next_knot = knot + np.uint32(1)
        before = planes[knot, len(size)]
        after = planes[next_knot, len(size)]
        for row in range(len(size)):
            before += planes[knot, row] * regressors[row, p]
            after += planes[next_knot, row] * regressors[row, p]
        values[p] = before + shares[p] * (after - before)


@nan_keeping
def located(index: Floats, knots: Floats) -> tuple[Places, Floats]:
    """Each path's span, and its share of the way along."""
    spans = np.empty(len(index), np.uint32)
    shares = np.empty(len(index))
    _locate(index, knots, spans, shares)
    return spans, shares


@nan_keeping
def blended(size: Size, spans: Places, shares: Floats, regressors: Floats, planes: Floats) -> Floats:
    """Each path's value, from regressors [regressor, path] and planes [knot, regressor + 1]."""
    values = np.empty(len(spans))
    _blend(size, spans, shares, regressors, planes, values)
    return values


@nan_keeping
def add_fitted_values(
    size: Size, totals: Floats, noise: Floats, fits: FitTable, regressors: Floats, fit_of_path: Ints, replicate: int
) -> None:
    """Add to each date and path the value of its own fit, if it has one; and to `noise`, how far that would stray if
    it were fitted on this replicate alone. `regressors` is [date, regressor, path].
    """
    paths = totals.shape[1]
    index = np.empty(paths)
    spans = np.empty(paths, np.uint32)
    shares = np.empty(paths)
    values = np.empty(paths)
    for fit in range(len(fits.dates)):
        date = fits.dates[fit]
        on_date = regressors[date]
        direction = fits.directions[fit]
        for p in range(paths):
            total = 0.0
            for row in range(len(size)):
                total += direction[row] * on_date[row, p]
            index[p] = total
        _locate(index, fits.knots[fit, : fits.knot_counts[fit]], spans, shares)
        _blend(size, spans, shares, on_date, fits.planes[fit], values)
        lowest, highest = fits.bounds[fit, 0], fits.bounds[fit, 1]
        pull = fits.pulls[fit]
        strays = fits.strays[fit, replicate]
        for p in range(paths):
            value = lowest if values[p] < lowest else highest if values[p] > highest else values[p]
            value += pull * (value - lowest) * (highest - value)
            before = strays[spans[p]]
            stray = before + shares[p] * (strays[spans[p] + np.uint32(1)] - before)
            totals[date, p] += value if fit_of_path[date, p] == fit else 0.0
            noise[date, p] += stray if fit_of_path[date, p] == fit else 0.0


@nan_keeping
def level_equations(
    spans: Places, shares: Floats, weights: Floats, residuals: Floats, replicates: Ints, knots: int
) -> tuple[Floats, Floats]:
    """The equations that fit the knots' levels alone to each replicate's residuals: [knot, knot], [knot, replicate]."""
    square = np.zeros((knots, knots))
    sums = np.zeros((knots, REPLICATES))
    for p in range(len(spans)):
        knot = np.int64(spans[p])
        after = weights[p] * shares[p]
        before = weights[p] - after
        square[knot, knot] += before * (1 - shares[p])
        square[knot, knot + 1] += before * shares[p]
        square[knot + 1, knot + 1] += after * shares[p]
        sums[knot, replicates[p]] += before * residuals[p]
        sums[knot + 1, replicates[p]] += after * residuals[p]
    for span in range(knots - 1):
        square[span + 1, span] = square[span, span + 1]
    return square, sums


@nan_keeping
def explained_in_bins(index: Floats, targets: Floats) -> float:
    """How much of the targets' sum of squares their means explain, in bins of an index whose deviation is one."""
    sums = np.zeros(BINS)
    counts = np.zeros(BINS)
    for p in range(len(index)):
        from_lowest = 3 * index[p] + BINS / 2
        place = np.uint32(min(from_lowest, BINS - 1.0) if from_lowest > 0 else 0.0)
        sums[place] += targets[p]
        counts[place] += 1
    explained = 0.0
    for each in range(BINS):
        explained += sums[each] ** 2 / max(counts[each], 1.0)
    return explained


@helper
def _sort_by_span(spans: Places, starts: Ints, filled: Ints, columns: Places) -> None:
    """A counting sort. Set each path's column, and where each span's columns start. `filled` comes as zeros."""
    for p in range(len(spans)):
        columns[p] = filled[spans[p]]
        filled[spans[p]] += 1
    starts[0] = 0
    for span in range(len(filled)):
        starts[span + 1] = starts[span] + (filled[span] + BATCH - 1) // BATCH * BATCH
    for p in range(len(spans)):
        columns[p] += np.uint32(starts[spans[p]])


@summing
def _moments(rows: Floats, i: int, j: int, first: int, stop: int) -> tuple[float, float, float]:
    """The sums of row i times row j over some columns: plain, times s, and times s squared. The last row is s."""
    shares = len(rows) - 1
    plain = by_share = by_square = 0.0
    for column in range(np.uint64(first), np.uint64(stop)):
        product = rows[i, column] * rows[j, column]
        weighted = product * rows[shares, column]
        plain += product
        by_share += weighted
        by_square += weighted * rows[shares, column]
    return plain, by_share, by_square


@nan_keeping
def normal_equations(spans: Places, shares: Floats, features: Floats, targets: Floats, knots: int) -> Floats:
    """The upper triangle of each span's normal equations, then a column for each target: [span, term, term + target].

    The terms are the features times the weight on the knot before, and then times that on the knot after.
    """
    count, paths = features.shape
    starts = np.empty(knots, np.int64)
    columns = np.empty(paths, np.uint32)
    _sort_by_span(spans, starts, np.zeros(knots - 1, np.int64), columns)
    rows = np.zeros((count + len(targets) + 1, starts[-1]))
    for feature in range(count):
        for p in range(paths):
            rows[feature, columns[p]] = features[feature, p]
    for target in range(len(targets)):
        for p in range(paths):
            rows[count + target, columns[p]] = targets[target, p]
    for p in range(paths):
        rows[len(rows) - 1, columns[p]] = shares[p]

    equations = np.zeros((knots - 1, 2 * count, 2 * count + len(targets)))
    for span in range(knots - 1):
        for i in range(count):
            for j in range(i, count):
                plain, by_share, by_square = _moments(rows, i, j, starts[span], starts[span + 1])
                equations[span, i, j] = plain - 2 * by_share + by_square  # (1 - s)^2
                equations[span, i, count + j] = by_share - by_square  # s (1 - s)
                equations[span, j, count + i] = by_share - by_square
                equations[span, count + i, count + j] = by_square  # s^2
            for target in range(len(targets)):
                plain, by_share, _ = _moments(rows, i, count + target, starts[span], starts[span + 1])
                equations[span, i, 2 * count + target] = plain - by_share
                equations[span, count + i, 2 * count + target] = by_share
    return equations


@helper
def _penalise(square: Floats, first: int, count: int, is_once: bool) -> None:
    """Add the ridge to one knot's terms in one span. Its level is all but free. A knot has the constant part once."""
    weight = square[first, first]
    square[first, first] += 1e-6 * is_once
    for term in range(first + 1, first + count):
        square[term, term] += RIDGE * (square[term, term] + weight) + 1.0 * is_once


@helper
def _eliminate(square: Floats, pivots: int) -> None:
    """Gaussian elimination of the first terms, on the upper triangle of symmetric equations."""
    for pivot in range(pivots):
        inverse = 1 / square[pivot, pivot]
        for row in range(pivot + 1, len(square)):
            multiple = square[pivot, row] * inverse
            for column in range(np.uint64(row), np.uint64(square.shape[1])):
                square[row, column] -= multiple * square[pivot, column]


@nan_keeping
def solved(equations: Floats, target: int) -> Floats:
    """The weights, [knot, feature], for one target of `normal_equations`. A span passes its second knot to the next."""
    spans, terms, _ = equations.shape
    count = terms // 2
    squares = equations.copy()
    for span in range(spans):
        square = squares[span]
        _penalise(square, 0, count, span == 0)
        _penalise(square, count, count, True)
        if span:
            for i in range(count):
                for j in range(i, count):
                    square[i, j] += squares[span - 1, count + i, count + j]
                square[i, terms + target] += squares[span - 1, count + i, terms + target]
        _eliminate(square, terms if span == spans - 1 else count)

    solution = np.empty((spans + 1) * count)
    for place in range(len(solution) - 1, -1, -1):
        span = min(place // count, spans - 1)
        first = span * count
        row = place - first
        rest = squares[span, row, terms + target]
        for column in range(row + 1, terms):
            rest -= squares[span, row, column] * solution[first + column]
        solution[place] = rest / squares[span, row, row]
    return solution.reshape(spans + 1, count)
