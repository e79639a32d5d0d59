"""Where along its index a fitted value may bend.

Some knots are spread evenly. More are added wherever the paths show a bend that those would miss: at a digital's strike
as it nears its fixing, or far out in a tail, where an option begins to be worth something.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.fitting.kernels import Places, located
from lmmcli.counterparty.kernels import nan_keeping
from lmmcli.simulation.kernels.compiled import helper

MOST_EVEN = 13
"""The most knots that are spread evenly, besides one at the money."""

OUTER = 2.3
"""The outer even knots leave as many paths beyond them as this many normal deviations do."""

MOST_ADDED = 6

PLACES = 64
FURTHEST = 3.4
"""A knot may be added at so many places, which reach this many normal deviations."""

PATHS_BETWEEN = 6
"""The fewest paths between two places."""

SIGNIFICANT = 9.0
"""By how much a knot must lower the sum of squared misses, each in standard errors, for it to be added."""

CLOSE_ENOUGH = 0.003
"""A miss of this share of the targets' deviation counts as a standard error, however little noise there is."""


def knots_of(index: Floats, targets: Floats, at_the_money: bool) -> Floats:
    """The knots along an index whose deviation is one. Past the first and the last, a fit runs straight on."""
    ordered = np.sort(index)
    even = _even_knots(ordered, at_the_money)
    ranks = np.unique(_ranks(PLACES, FURTHEST, len(index)) // PATHS_BETWEEN)[1:] * PATHS_BETWEEN
    places = _apart(np.concatenate([ordered[:1], ordered[ranks[ranks < len(index) - PATHS_BETWEEN]], ordered[-1:]]))
    if len(places) < 3:
        return even
    bins, _ = located(index, places)
    inner = np.sort(_with_bends(even[1:-1], places[1:-1], *_by_bin(bins, index, targets, len(places) - 1)))
    if not len(inner):
        return even
    return np.concatenate([[min(even[0], inner[0] - 0.5)], inner, [max(even[-1], inner[-1] + 0.5)]])


def _even_knots(ordered: Floats, at_the_money: bool) -> Floats:
    """Quantiles of the index, more of them for a fit on more paths."""
    count = min(max(int(math.sqrt(len(ordered)) / 9), 2), MOST_EVEN)
    knots = ordered[_ranks(count, OUTER, len(ordered))]
    if at_the_money and ordered[8] < 0 < ordered[-9]:
        knots = np.concatenate([knots[knots < -0.1], [0.0], knots[knots > 0.1]])
    knots = _apart(knots)
    return knots if len(knots) > 1 else ordered[[0, -1]]


def _apart(levels: Floats) -> Floats:
    return np.concatenate([levels[:1], levels[1:][levels[1:] > levels[:-1] + 0.01]])


def _ranks(count: int, outer: float, paths: int) -> Ints:
    return np.rint(_shares_below(count, outer) * (paths - 1)).astype(np.int64)


@cache
def _shares_below(count: int, outer: float) -> Floats:
    """The share of paths below each knot. Knots are evenly spaced if the index is normal."""
    return np.array([NormalDist().cdf(level) for level in np.linspace(-outer, outer, count)])


@nan_keeping
def _by_bin(bins: Places, index: Floats, targets: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Each bin's mean index, its mean target, and the standard error of the second.

    A bin's variance is pooled with its neighbours', as one in a tail has few paths.
    """
    centre = targets.mean()
    paths = np.full(count, 1e-9)
    middles = np.zeros(count)
    means = np.zeros(count)
    squares = np.zeros(count)
    for p in range(len(bins)):
        paths[bins[p]] += 1
        middles[bins[p]] += index[p]
        means[bins[p]] += targets[p] - centre
        squares[bins[p]] += (targets[p] - centre) ** 2
    least = CLOSE_ENOUGH**2 * squares.sum() / len(bins) + 1e-200
    for each in range(count):
        middles[each] /= paths[each]
        means[each] /= paths[each]
        squares[each] = max(squares[each] - paths[each] * means[each] ** 2, 0.0)
    errors = np.empty(count)
    for each in range(count):
        near = slice(max(each - 1, 0), each + 2)
        errors[each] = math.sqrt(squares[near].sum() / paths[near].sum() / paths[each] + least)
    return middles, means, errors


@helper
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for each in range(len(first)):
        total += first[each] * second[each]
    return total


@helper
def _take_in(terms: Floats, chosen: int) -> None:
    """Leave of each later term, and of each place's, only what the chosen one does not explain (Gram-Schmidt)."""
    square = _dot(terms[chosen], terms[chosen])
    for other in range(len(terms)):
        if other != chosen and square > 0:
            multiple = _dot(terms[other], terms[chosen]) / square
            for each in range(terms.shape[1]):
                terms[other, each] -= multiple * terms[chosen, each]
    for each in range(terms.shape[1]):
        terms[chosen, each] = 0.0


@nan_keeping
def _with_bends(given: Floats, places: Floats, middles: Floats, means: Floats, errors: Floats) -> Floats:
    """The given inner knots, and those of the places that help most to fit the bins' means, taken one at a time.

    A knot at k adds the term max(u - k, 0) to a line. Each bin is weighed by its standard error.
    """
    knots = np.concatenate((given, places))
    count = len(knots)
    terms = np.empty((count + 3, len(middles)))  # a bend at each knot; then one, the index, and the means
    for each in range(len(middles)):
        for knot in range(count):
            terms[knot, each] = max(middles[each] - knots[knot], 0.0) / errors[each]
        terms[count, each] = 1 / errors[each]
        terms[count + 1, each] = middles[each] / errors[each]
        terms[count + 2, each] = means[each] / errors[each]
    rounding = 1e-16 * _dot(terms[count], terms[count])
    _take_in(terms, count)
    _take_in(terms, count + 1)
    taken = np.empty(len(given) + MOST_ADDED)
    for number in range(len(taken)):
        best = number
        if number >= len(given):
            best = -1
            best_gain = SIGNIFICANT
            for knot in range(len(given), count):
                gain = _dot(terms[knot], terms[count + 2]) ** 2 / (_dot(terms[knot], terms[knot]) + rounding)
                for other in range(number):
                    gain *= abs(knots[knot] - taken[other]) > 0.05
                if gain > best_gain:
                    best, best_gain = knot, gain
            if best < 0:
                return taken[:number]
        taken[number] = knots[best]
        if _dot(terms[best], terms[best]) > rounding:
            _take_in(terms, best)
    return taken
