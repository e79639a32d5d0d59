"""The stochastic variance z, and the integrated variance I = integral of z dt, which takes the place of time.

    dz = kappa (1 - z) dt + eps sqrt(z) dZ,    z(0) = 1,    Z independent of the rates' motions.

z takes its own short steps, by Andersen's quadratic-exponential scheme. Within each, I grows at the mean of z
at the two ends. See docs/mathematics.md#stochastic-volatility.
"""

import math
from typing import Any

from lmmcli.arrays import Floats
from lmmcli.market.dates.clock import SAME
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.compiled import helper, inlined, kernel, log, log_normal_tail
from lmmcli.simulation.kernels.layout import INTEGRAL, INTEGRAL_SURPRISE, SURPRISE, VOLATILITY, Smile

ELAPSED, MEAN, SPREAD = 0, 1, 2
"""The rows that `measure` fills."""

SLOWEST = 1e-12
"""The least speed of I. The variance does reach zero, and shares of I must stay defined."""


@inlined
def decayed_time(mean_reversion: float, length: float) -> float:
    """What a unit more of z now adds to I over the time t: (1 - exp(-kappa t)) / kappa."""
    return -math.expm1(-mean_reversion * length) / mean_reversion if mean_reversion > 0 else length


@helper
def _step(smile: Smile, length: float, before: Floats, normals: Floats, after: Floats) -> None:
    """Step z to a time later, by [path], with its exact mean m and variance s^2 given z now.

    Where s^2 <= 1.5 m^2 it is the square of a normal. Otherwise it is zero, or with the chance 2 m^2 / (m^2 + s^2) an
    exponential. Both rise with the normal drawn. Both are computed, to vectorise.
    """
    decay = math.exp(-smile.mean_reversion * length)
    scale = smile.vol_of_variance**2 * decayed_time(smile.mean_reversion, length)
    from_level, from_reversion = scale * decay, scale * (1 - decay) / 2
    for p in range(TILE):
        normal = normals[p]
        mean = max(before[p] * decay + (1 - decay), 1e-100)
        variance = before[p] * from_level + from_reversion
        centre = math.sqrt(max(mean * mean - variance / 2, 0.0))
        squared = max(centre + normal * (normal * (mean - centre) + 2 * math.sqrt(max(centre * (mean - centre), 0))), 0)
        chance = 2 * mean * mean / (mean * mean + variance)
        exponential = max(log(chance) - log_normal_tail(normal), 0.0) * mean / chance
        after[p] = squared if variance <= 1.5 * mean * mean else exponential


@helper
def measure(smile: Smile, variances: Floats, first: int, start: float, end: float, out: Floats) -> None:
    """Set out[ELAPSED] to the growth of I from `start`, which lies in the variance's step `first`, to `end`."""
    for p in range(TILE):
        out[ELAPSED, p] = 0.0
    step = first
    while step + 1 < len(smile.times) and smile.times[step] < end:
        half = max(min(smile.times[step + 1], end) - max(smile.times[step], start), 0.0) / 2
        for p in range(TILE):
            out[ELAPSED, p] += half * max(variances[step, p] + variances[step + 1, p], 2 * SLOWEST)
        step += 1


@helper
def measure_fade(
    smile: Smile, variances: Floats, first: int, start: float, end: float, period: int, out: Floats
) -> None:
    """Set, after `measure`, for the fade g of this period's overnight rate, which falls from one to zero:

    out[MEAN] = integral of g dI / integral of dI,    out[SPREAD]^2 = integral of (g - out[MEAN])^2 dI.
    """
    period_end = smile.grid_times[period + 1]
    slope = 1 / (period_end - smile.grid_times[period])
    middle = (start + end) / 2  # moments are taken about the fade there, so that little cancels
    for p in range(TILE):
        out[MEAN, p] = 0.0
        out[SPREAD, p] = 0.0
    step = first
    while step + 1 < len(smile.times) and smile.times[step] < end:
        early, late = max(smile.times[step], start), min(smile.times[step + 1], end)
        half = max(late - early, 0.0) / 2
        offset = (middle - (early + late) / 2) * slope
        square = offset * offset + (half * slope) ** 2 / 3
        for p in range(TILE):
            elapsed = half * max(variances[step, p] + variances[step + 1, p], 2 * SLOWEST)
            out[MEAN, p] += elapsed * offset
            out[SPREAD, p] += elapsed * square
        step += 1
    at_middle = (period_end - middle) * slope
    for p in range(TILE):
        offset = out[MEAN, p] / out[ELAPSED, p]
        out[SPREAD, p] = math.sqrt(max(out[SPREAD, p] - offset * out[MEAN, p], 0.0))
        out[MEAN, p] = at_middle + offset


@kernel
def integrate(smile: Smile, padded: int, draws: Floats, variances: Floats, rows: Floats) -> None:
    """Fill variances[time, path] on from its first row, and give the motions in `draws` the variance I.

    A motion's change over a main step is multiplied by the root of the mean of z in that step.
    """
    normals = rows[MEAN]
    for step in range(len(smile.times) - 1):
        length = smile.times[step + 1] - smile.times[step]
        per_deviation = 1 / math.sqrt(length)
        for p in range(TILE):
            normals[p] = per_deviation * (draws[smile.driver + step + 1, p] - draws[smile.driver + step, p])
        _step(smile, length, variances[step], normals, variances[step + 1])

    stride = smile.stride
    for step in range(len(smile.main_points) - 1, 1, -1):
        for row in range(step * stride, step * stride + padded):
            for p in range(TILE):
                draws[row, p] -= draws[row - stride, p]
    for step in range(1, len(smile.main_points)):
        first = smile.main_points[step - 1]
        start, end = smile.times[first], smile.times[smile.main_points[step]]
        measure(smile, variances, first, start, end, rows)
        for p in range(TILE):
            rows[ELAPSED, p] = math.sqrt(rows[ELAPSED, p] / (end - start))
        for row in range(step * stride, step * stride + padded):
            for p in range(TILE):
                draws[row, p] = draws[row - stride, p] + rows[ELAPSED, p] * draws[row, p]


@helper
def observe(node: Any, smile: Smile, variances: Floats, draws: Floats, state: Floats, rows: Floats) -> None:
    """Set the node's VOLATILITY, INTEGRAL and surprises, given the growth of I over its step in rows[ELAPSED]."""
    source, target = node.source, node.target
    kappa = smile.mean_reversion
    decay = math.exp(-kappa * (node.time - node.start))
    carried = decayed_time(kappa, node.time - node.start)
    for p in range(TILE):
        state[target + INTEGRAL, p] = state[source + INTEGRAL, p] + rows[ELAPSED, p]
    for p in range(TILE):
        state[target + INTEGRAL_SURPRISE, p] = (
            state[source + INTEGRAL_SURPRISE, p] + carried * state[source + SURPRISE, p]
        )
    for p in range(TILE):
        state[target + SURPRISE, p] = decay * state[source + SURPRISE, p]

    # A step's surprise counts as soon as the step has begun, as the speed of I has given some of it away.
    step = node.variance_step
    if smile.times[step] < node.start - SAME:
        step += 1
    while smile.times[step] < node.time - SAME:
        length = smile.times[step + 1] - smile.times[step]
        since = node.time - smile.times[step + 1]
        kept = math.exp(-kappa * length)
        on_level, on_integral = math.exp(-kappa * since), decayed_time(kappa, since) + length / 2
        for p in range(TILE):
            surprise = variances[step + 1, p] - (variances[step, p] * kept + (1 - kept))
            state[target + SURPRISE, p] += on_level * surprise
            state[target + INTEGRAL_SURPRISE, p] += on_integral * surprise
        step += 1

    level = state[target + VOLATILITY]
    if smile.times[step] < node.time + SAME:
        for p in range(TILE):
            level[p] = variances[step, p]
    else:
        _bridge(node, smile, step - 1, variances, draws, rows[MEAN], level)
    for p in range(TILE):
        level[p] = math.sqrt(level[p])


@helper
def _bridge(node: Any, smile: Smile, step: int, variances: Floats, draws: Floats, normals: Floats, out: Floats) -> None:
    """Find z inside a step by a shorter one, on the bridged normal. Interpolation would show a rule the future."""
    length = node.time - smile.times[step]
    whole = smile.times[step + 1] - smile.times[step]
    from_whole, from_noise = math.sqrt(length) / whole, math.sqrt(1 - length / whole)
    driver, noise = smile.driver + step, node.noise + smile.stride
    for p in range(TILE):
        normals[p] = from_whole * (draws[driver + 1, p] - draws[driver, p]) + from_noise * draws[noise, p]
    _step(smile, length, variances[step], normals, out)
