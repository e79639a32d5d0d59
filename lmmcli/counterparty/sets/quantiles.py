"""A quantile of more paths than can be kept.

A few pilot paths place some edges around it, close together near their own quantile. Every block then counts its paths
above each edge, and the quantile is interpolated between the pooled counts. Two edges hug the pilot's figure, so a
value that many paths share, such as a threshold, comes out exactly.
"""

import numpy as np

from lmmcli.arrays import Floats

PILOT_PATHS = 512

_NEAR = np.array([1e-6, 0.06, 0.12, 0.19, 0.27, 0.36, 0.47, 0.6, 0.8, 1.1, 1.5, 2.0])
_STEPS = np.concatenate([-_NEAR[::-1], _NEAR, [2.7, 3.7, 5.0, 8.0, 14.0, 30.0, 100.0]])
"""Each edge's distance from the pilot's quantile, in units of the pilot's mean excess over that."""

EDGES = 1 + len(_STEPS)

BAND = 1 + np.flatnonzero(np.abs(_STEPS) == 0.8)
"""The two edges between which a path stands for the quantile, when the fits' noise there is measured."""


def edges_around(exposures: Floats, quantile: float) -> Floats:
    """The edges, [date, edge], for a pilot's [date, path]. The first is zero, as no lower quantile is reported."""
    ordered = np.sort(exposures, axis=1)
    paths = ordered.shape[1]
    rank = min(int(quantile * paths), paths - 1)
    centres = np.maximum(ordered[:, rank], 0.0)
    tail = ordered[:, min(rank, paths - 16) :]
    widths = np.maximum(tail.mean(axis=1) - tail[:, 0], 0.1 * ordered.std(axis=1))
    widths = np.maximum(widths, 1e-5 * centres)
    widths = np.where(widths > 0, widths, 0.01 * widths.max())
    edges = np.maximum(centres[:, None] + widths[:, None] * _STEPS, 0.0)
    return np.column_stack([np.zeros(len(edges)), edges])


def quantiles_of(edges: Floats, above: Floats, errors: Floats, *, greatest: Floats, quantile: float) -> Floats:
    """The quantile, floored at zero, and its standard error, as [2, date].

    `above` is the share of the paths above each edge, and `errors` its standard error; all three are [date, edge].
    """
    levels = np.column_stack([np.minimum(edges, greatest[:, None]), greatest])
    above = np.pad(above, ((0, 0), (0, 1)))
    errors = np.pad(errors, ((0, 0), (0, 1)))
    dates = np.arange(len(levels))

    def crossing(tail: Floats, series: Floats) -> Floats:
        """The series, where the share above falls to `tail`."""
        after = np.argmax(above <= tail[:, None], axis=1)
        before = np.maximum(after - 1, 0)
        fall = above[dates, before] - above[dates, after]
        share = np.divide(above[dates, before] - tail, fall, out=np.zeros(len(dates)), where=fall > 0)
        return np.asarray(series[dates, before] + share * (series[dates, after] - series[dates, before]))

    tail = np.full(len(dates), 1 - quantile)
    error = crossing(tail, errors)
    spread = crossing(np.maximum(tail - error, 0.0), levels) - crossing(tail + error, levels)
    return np.array([crossing(tail, levels), spread / 2])
