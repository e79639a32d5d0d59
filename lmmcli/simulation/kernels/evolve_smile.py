"""The kernel that does the work of `evolve.sweep` for a model with a signed skew or a stochastic variance.

Given the variance's path, the step is that of `evolve.py` with dt replaced by dI = speed dt, where the speed is
the mean of z, and dW by a motion of variance dI. Where a skew is negative, so are x and the loadings, and the rate has
no lower limit of its own: it is held at `Smile.lowest`, and counted. See docs/mathematics.md#stochastic-volatility.
"""

import math
from typing import Any

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels import variance
from lmmcli.simulation.kernels.compiled import aligned, bounded_exp, helper, inlined, kernel
from lmmcli.simulation.kernels.evolve import (
    COLUMNS,
    D0,
    D1,
    D2,
    FED,
    FED_CHANGE,
    MORE,
    MORE_CHANGE,
    S0,
    S1,
    S2,
    SCALE,
    SPAN,
    feed_sums,
    note_bound,
    observe,
    place,
    roll,
    start_sums,
)
from lmmcli.simulation.kernels.layout import (
    ACCRUING,
    CEILING,
    FADE,
    FADE_LEFT,
    FADE_MEAN,
    FADE_SPREAD,
    GROUP,
    SPEED,
    VARIANCE_ROWS,
    ModelArrays,
    Nodes,
    Smile,
    Sums,
)
from lmmcli.simulation.kernels.variance import ELAPSED, MEAN, SPREAD

STEP, REST, BRIDGE = 0, 1, 2
"""The parts of integrals[part, row, path]: the node's own step, the rest of its main step, and the bridge between."""

SHARE, DEVIATION, TILT = 0, 1, 2
"""The rows of integrals[BRIDGE]."""

# More columns of the work array: the speed, the predicted rate, and the corrector's exponent.
SPEED_COLUMN, GUESS, CORRECTION = COLUMNS, COLUMNS + SPAN, COLUMNS + 2 * SPAN


def workspace(model: ModelArrays) -> Floats:
    return aligned(model.loadings.shape[2] // GROUP, COLUMNS + 3 * SPAN)


@helper
def _read_integrals(
    node: Any, overnight: bool, smile: Smile, variances: Floats, state: Floats, integrals: Floats
) -> None:
    """Fill integrals[STEP] and a side node's integrals[REST], and keep in the state what the rates' step needs."""
    first, target = node.variance_step, node.target
    for part in range(2 if node.side else 1):
        start, end = (node.start, node.time) if part == STEP else (node.time, node.main_end)
        variance.measure(smile, variances, first, start, end, integrals[part])
        if overnight:
            variance.measure_fade(smile, variances, first, start, end, node.period, integrals[part])
    per_year = 1 / (node.time - node.start)
    for p in range(TILE):
        state[target + SPEED, p] = integrals[STEP, ELAPSED, p] * per_year
    if overnight:
        per_root_year = math.sqrt(per_year)
        for p in range(TILE):
            state[target + FADE_MEAN, p] = integrals[STEP, MEAN, p]
            state[target + FADE_SPREAD, p] = integrals[STEP, SPREAD, p] * per_root_year


@helper
def _bridge_fade(node: Any, loadings: Floats, draws: Floats, state: Floats, integrals: Floats) -> None:
    """Split the normal behind the rest of the main step's fade, of which three independent normals are the parts.

    They are the fade's noise up to the node, its noise after it, and the motions' bridge along the rate's direction.
    Each takes its share of what the three as drawn miss; the last one's is left in TILT.
    """
    padded, period = loadings.shape[2], node.period
    source, target, noise = node.source, node.target, node.noise
    along = integrals[BRIDGE, TILT]
    along[:] = 0.0
    length = 1e-300
    for f in range(node.width):
        loading = loadings[period, period, f]
        length += loading * loading
        for p in range(TILE):
            along[p] += loading * draws[noise + f, p]
    per_length = 1 / math.sqrt(length)
    whole = draws[node.motion + padded] if node.side == 1 else state[source + FADE_LEFT]
    for p in range(TILE):
        early, late = integrals[STEP, SPREAD, p], integrals[REST, SPREAD, p]
        between = (integrals[STEP, MEAN, p] - integrals[REST, MEAN, p]) * integrals[BRIDGE, DEVIATION, p]
        total = math.sqrt(early * early + late * late + between * between) + 1e-150
        drawn = early * draws[noise + padded, p] + late * draws[noise + padded + 1, p] + between * per_length * along[p]
        miss = (whole[p] - drawn / total) / total
        state[target + FADE, p] = draws[noise + padded, p] + early * miss
        state[target + FADE_LEFT, p] = draws[noise + padded + 1, p] + late * miss
        along[p] = between * miss * per_length


@helper
def _move_motions(node: Any, model: ModelArrays, draws: Floats, state: Floats, integrals: Floats) -> None:
    """Set the node's motions. A side node's are bridged, in the integrated variance, to the end of the main step."""
    loadings = model.loadings
    padded = loadings.shape[2]
    before, after = node.source - VARIANCE_ROWS - padded, node.target - VARIANCE_ROWS - padded
    motion, noise, fade_row = node.motion, node.noise, node.target + FADE
    if not node.side:
        for f in range(node.width):
            for p in range(TILE):
                state[after + f, p] = draws[motion + f, p]
        if model.overnight:
            for p in range(TILE):
                state[fade_row, p] = draws[motion + padded, p]
        return
    for p in range(TILE):
        share = integrals[STEP, ELAPSED, p] / (integrals[STEP, ELAPSED, p] + integrals[REST, ELAPSED, p])
        integrals[BRIDGE, SHARE, p] = share
        integrals[BRIDGE, DEVIATION, p] = math.sqrt(share * integrals[REST, ELAPSED, p])
    if model.overnight:
        _bridge_fade(node, loadings, draws, state, integrals)
    for f in range(node.width):
        loading = loadings[node.period, node.period, f] if model.overnight else 0.0
        for p in range(TILE):
            normal = draws[noise + f, p] + loading * integrals[BRIDGE, TILT, p]
            pull = integrals[BRIDGE, SHARE, p] * (draws[motion + f, p] - state[before + f, p])
            state[after + f, p] = state[before + f, p] + pull + integrals[BRIDGE, DEVIATION, p] * normal


@helper
def set_header(
    node: Any, model: ModelArrays, smile: Smile, draws: Floats, variances: Floats, state: Floats, integrals: Floats
) -> None:
    """Set the node's header: all that its rates' step is driven by."""
    _read_integrals(node, model.overnight, smile, variances, state, integrals)
    _move_motions(node, model, draws, state, integrals)
    if smile.is_stochastic:
        variance.observe(node, smile, variances, draws, state, integrals[STEP])


@helper
def _gather_other_groups(loadings: Floats, groups: int, work: Floats) -> None:
    """Set MORE to one rate's loadings times the running sums of the groups after the first."""
    for p in range(TILE):
        work[0, MORE + p] = 0.0
        work[0, MORE_CHANGE + p] = 0.0
    for g in range(1, groups):
        a0, a1, a2 = loadings[g * GROUP], loadings[g * GROUP + 1], loadings[g * GROUP + 2]
        for p in range(TILE):
            work[0, MORE + p] += a0 * work[g, S0 + p] + a1 * work[g, S1 + p] + a2 * work[g, S2 + p]
            work[0, MORE_CHANGE + p] += a0 * work[g, D0 + p] + a1 * work[g, D1 + p] + a2 * work[g, D2 + p]


@inlined
def _weights(fading: int | None, state: Floats, work: Floats, p: int) -> tuple[float, float, float]:
    """What a path's speed and fade multiply a rate's running sums by, what it feeds to them, and its variance."""
    speed = work[0, SPEED_COLUMN + p]
    if fading is None:
        return 1.0, speed, speed
    fade, spread = state[fading + FADE_MEAN, p], state[fading + FADE_SPREAD, p]
    return fade, fade * speed, fade * fade * speed + spread * spread


@helper
def _step_rate(
    node: Any,
    position: int,
    model: ModelArrays,
    lowest: Floats,
    fading: int | None,
    state: Floats,
    predicted: Floats | None,
    work: Floats,
) -> None:
    """One rate's step. `fading` is the node's offset for an overnight rate in its own period, and else None."""
    rate, source, target, self_weight, sign = place(node, position, model.terminal)
    source, target = source + node.source, target + node.target
    time = node.time
    length = time - node.start
    loadings = model.loadings[node.period, rate]
    size = sign * length
    a0, a1, a2 = loadings[0], loadings[1], loadings[2]
    b0, b1, b2 = size * a0, size * a1, size * a2
    square = model.variances[node.period, rate] * length
    deviation = math.sqrt(square)
    pole = model.bases[rate] / model.accruals[rate]
    floor = lowest[rate]
    corrector = model.corrector
    for p in range(TILE):
        fade, on_feed, on_variance = _weights(fading, state, work, p)
        x = state[source, p]
        q = x / (pole + x)
        s0, s1, s2 = work[0, S0 + p], work[0, S1 + p], work[0, S2 + p]
        exponent = fade * (a0 * s0 + a1 * s1 + a2 * s2 + work[0, MORE + p])
        exponent += (self_weight * q - 0.5) * square * on_variance
        if fading is not None:
            exponent += deviation * state[fading + FADE_SPREAD, p] * state[fading + FADE, p]
        fed = on_feed * q
        work[0, S0 + p], work[0, S1 + p], work[0, S2 + p] = s0 + b0 * fed, s1 + b1 * fed, s2 + b2 * fed
        work[0, GUESS + p] = min(max(x * bounded_exp(exponent), floor), CEILING)
        work[0, FED + p] = q
    for p in range(TILE):
        fade, on_feed, on_variance = _weights(fading, state, work, p)
        guess = work[0, GUESS + p]
        change = guess / (pole + guess) - work[0, FED + p]
        d0, d1, d2 = work[0, D0 + p], work[0, D1 + p], work[0, D2 + p]
        drift = fade * (a0 * d0 + a1 * d1 + a2 * d2 + work[0, MORE_CHANGE + p])
        drift += self_weight * change * square * on_variance
        fed = on_feed * change
        work[0, D0 + p], work[0, D1 + p], work[0, D2 + p] = d0 + b0 * fed, d1 + b1 * fed, d2 + b2 * fed
        work[0, FED_CHANGE + p] = fed
        work[0, CORRECTION + p] = corrector * drift
    for p in range(TILE):
        guess = work[0, GUESS + p]
        x = min(max(guess * bounded_exp(work[0, CORRECTION + p]), floor), CEILING)
        state[target, p] = x
        note_bound((x >= CEILING) | (min(x, guess) <= floor), time, rate, work, p)
        if predicted is not None:
            predicted[target, p] = guess
    if model.iterative:  # the later rates' correctors see this rate as corrected
        for p in range(TILE):
            x = state[target, p]
            fed = _weights(fading, state, work, p)[1] * (x / (pole + x) - work[0, FED + p])
            more = fed - work[0, FED_CHANGE + p]
            work[0, D0 + p] += b0 * more
            work[0, D1 + p] += b1 * more
            work[0, D2 + p] += b2 * more
            work[0, FED_CHANGE + p] = fed
    if node.width > GROUP:
        for p in range(TILE):
            work[0, FED + p] *= _weights(fading, state, work, p)[1]
        for f in range(GROUP, node.width, GROUP):
            b0, b1, b2 = size * loadings[f], size * loadings[f + 1], size * loadings[f + 2]
            feed_sums(work[f // GROUP, :MORE], work[0, FED:SCALE], b0, b1, b2)


@helper
def _step(node: Any, model: ModelArrays, lowest: Floats, state: Floats, predicted: Floats | None, work: Floats) -> None:
    groups = (node.width + GROUP - 1) // GROUP
    speed_row = node.target + SPEED
    for p in range(TILE):
        work[0, SPEED_COLUMN + p] = state[speed_row, p]
    for position in range(node.stop - node.period + node.inside):
        rate, source, target, _, _ = place(node, position, model.terminal)
        if groups > 1 or position == 0:
            _gather_other_groups(model.loadings[node.period, rate], groups, work)
        if target != ACCRUING:
            _step_rate(node, position, model, lowest, None, state, predicted, work)
        elif model.overnight:
            _step_rate(node, position, model, lowest, node.target, state, predicted, work)
        else:  # a term rate has fixed
            source, target = source + node.source, target + node.target
            for p in range(TILE):
                state[target, p] = state[source, p]
                if predicted is not None:
                    predicted[target, p] = state[source, p]


@kernel
def sweep(
    nodes: Nodes,
    model: ModelArrays,
    smile: Smile,
    sums: Sums,
    draws: Floats,
    variances: Floats,
    state: Floats,
    predicted: Floats | None,
    work: Floats,
    integrals: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
) -> None:
    """Evolve and observe each node, once `variance.integrate` has filled `variances` and scaled the `draws`."""
    header = model.loadings.shape[2] + VARIANCE_ROWS
    for node in nodes:
        if node.source >= 0:
            set_header(node, model, smile, draws, variances, state, integrals)
            start_sums(node, header, state, work)
            _step(node, model, smile.lowest, state, predicted, work)
            roll(node, model.accruals, model.bases, state)
        observe(node, model, sums, header, state, bonds, out, column)
