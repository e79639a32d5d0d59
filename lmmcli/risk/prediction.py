"""The change in a price that its Greeks predict: each times its bucket's move, and gamma times half a shift squared."""

from collections.abc import Sequence

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.risk.moves.buckets import SPREAD_UNIT, Bucket

CANCELLED = 0.05
"""Deltas whose sum is less than this share of their sizes' sum no longer say which rate the deal depends on."""

NEARBY = 10.0
"""A straddle has no delta to its index, so that curve also counts the delta that a move of this many bp would bring."""


def predicted(buckets: Sequence[Bucket], values: Floats, gamma: Real | None, moves: Floats) -> dict[str, Floats]:
    """Each Greek's part, as [..., day], from values[..., bucket], gamma[...] and moves[day, bucket] in their units."""
    parts = {}
    for kind in ("delta", "vega", "smile", "correlation"):
        chosen = np.array([bucket.kind == kind for bucket in buckets], dtype=bool)
        parts[kind] = values[..., chosen] @ moves[:, chosen].T
    curvature = np.asarray(0.0 if gamma is None else gamma)[..., None]
    parts["gamma"] = curvature * _own_shift(buckets, values, curvature, moves) ** 2 / 2
    return parts


def moves_with_gamma(bucket: Bucket) -> bool:
    """Whether a bucket is an input of the curves whose parallel shift gamma is to."""
    is_rate = bucket.curve in ("curve", "discount_curve") or bucket.curve.startswith("index_curves.")
    return bucket.kind == "delta" and is_rate and bucket.unit != SPREAD_UNIT and bucket.side in ("", "domestic")


def _own_shift(buckets: Sequence[Bucket], values: Floats, gamma: Floats, moves: Floats) -> Floats:
    """The mean of each curve's shift, weighted by the square of its deltas' sizes, so that the main curve decides."""
    curves = np.array([bucket.curve if moves_with_gamma(bucket) else "" for bucket in buckets])
    total, weights = np.zeros(len(moves)), np.array(1e-300)
    for curve in filter(None, np.unique(curves)):
        own = curves == curve
        size = np.abs(values[..., own]).sum(axis=-1, keepdims=True)
        weight = (size + (curve == "curve") * NEARBY * np.abs(gamma)) ** 2
        total = total + weight * _shift_on_a_curve(values[..., own], moves[:, own])
        weights = weights + weight
    return np.asarray(total / weights)


def _shift_on_a_curve(deltas: Floats, moves: Floats) -> Floats:
    """The move of the deal's own rate, sum(delta move) / sum(delta). As the deltas cancel, their sizes serve."""
    size = np.maximum(np.abs(deltas).sum(axis=-1, keepdims=True), 1e-300)
    shares = deltas / size
    net = shares.sum(axis=-1, keepdims=True)
    mean = np.abs(shares) @ moves.T
    return np.asarray(mean + (shares @ moves.T - net * mean) * net / (net**2 + CANCELLED**2))
