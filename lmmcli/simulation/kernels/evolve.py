"""The kernel that evolves a tile of paths through the nodes and observes them.

With x = rate + shift, a the loadings and q = accrual x / (1 + accrual rate), one step in the spot measure is

    x_i' = x_i exp(a_i . (dW + dt sum over j <= i of a_j q_j) - |a_i|^2 dt / 2),

and in the terminal measure the sum is minus that over j > i. The predictor takes q at the start of the step. The
corrector then adds `corrector` times the exponent's change when q is taken at the predicted rates instead.
See docs/mathematics.md#the-scheme.

The bracket is a running sum, started from the Brownian increment, so that one product gives shock and drift.
Rates are taken in the order in which they feed that sum: forward in the spot measure, backward in the terminal one.
"""

import math
from typing import Any

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.compiled import aligned, bounded_exp, helper, inlined, kernel, log, loop
from lmmcli.simulation.kernels.lanes import doubles, fetch, spans
from lmmcli.simulation.kernels.layout import (
    ACCRUING,
    CEILING,
    FADE,
    FADE_LEFT,
    FLOOR,
    FRONT,
    GROUP,
    NEVER,
    ROLLED,
    LocalVol,
    ModelArrays,
    Nodes,
    Sums,
)

# Columns of the work array, which has a row for each group of factors. Constant offsets let loops vectorise.
SPAN = TILE + 8  # a cache line more than a tile, so that the columns do not share cache sets
S0, S1, S2 = 0, SPAN, 2 * SPAN  # the running sums
D0, D1, D2 = 3 * SPAN, 4 * SPAN, 5 * SPAN  # their changes under the corrector
MORE, MORE_CHANGE = 6 * SPAN, 7 * SPAN  # what the other groups, or the fade, add to the exponent
FED, FED_CHANGE = 8 * SPAN, 9 * SPAN  # what this rate feeds to the sums
SCALE = 10 * SPAN  # the local volatility's multiple
HELD_AT, HELD_RATE = 11 * SPAN, 12 * SPAN  # the first time at which a rate was held at a bound; the lowest such rate
COLUMNS = 13 * SPAN

ROWS_AHEAD = 4
"""A book's output is too large for the cache, so each row of it is fetched this many sums before it is used."""


def workspace(model: ModelArrays) -> Floats:
    return aligned(model.loadings.shape[2] // GROUP, COLUMNS)


@helper
def place(node: Any, position: int, terminal: bool) -> tuple[int, int, int, float, float]:
    """The index of the rate at this position in a step, its source and target rows, and its part in the drift.

    The last two say whether it enters its own drift, and with what sign it feeds the others'.
    """
    rank = node.stop - node.period + node.inside - 1 - position if terminal else position
    self_weight, sign = (0.0, -1.0) if terminal else (1.0, 1.0)
    if rank == 0:
        return node.period, ACCRUING if node.from_inside else FRONT, ACCRUING, self_weight, sign
    if rank == 1 and node.inside:
        return node.period, FRONT, FRONT, 0.0, 0.0
    return node.period + rank - node.inside, FRONT + rank - node.inside, FRONT + rank - 1, self_weight, sign


@loop
def move_motions(node: Any, loadings: Floats, overnight: bool, draws: Floats, state: Floats) -> None:
    """Set the node's Brownian motions, by a bridge to the end of the main step."""
    padded = loadings.shape[2]
    width, noise, motion = node.width, node.noise, node.motion
    source, target, share = node.source, node.target, node.share
    if not node.side:
        for paths in spans(TILE):
            for f in range(width):
                state[target - padded + f, paths] = draws[motion + f, paths]
            if overnight:
                state[target + FADE, paths] = draws[motion + padded, paths]
        return
    # The main step has fixed the integral of a fade too, so condition on that along the accruing rate's direction.
    direction = loadings[node.period, node.period]
    length = 1e-300
    for f in range(width):
        length += direction[f] ** 2
    along = math.sqrt(3 * share * (1 - share) / length)
    early, late = share * math.sqrt(share), (1 - share) * math.sqrt(1 - share)
    deviation = math.sqrt((node.time - node.start) * (1 - share))
    for paths in spans(TILE):
        tilt = doubles(0.0)
        if overnight:
            whole = draws[motion + padded, paths] if node.side == 1 else state[source + FADE_LEFT, paths]
            own, rest = draws[noise + padded, paths], draws[noise + padded + 1, paths]
            miss = whole - early * own - late * rest
            for f in range(width):
                miss -= along * direction[f] * draws[noise + f, paths]
            state[target + FADE, paths] = own + early * miss
            state[target + FADE_LEFT, paths] = rest + late * miss
            tilt = along * miss
        for f in range(width):
            before = state[source - padded + f, paths]
            normal = draws[noise + f, paths] + direction[f] * tilt
            state[target - padded + f, paths] = (
                before + share * (draws[motion + f, paths] - before) + deviation * normal
            )


@loop
def start_sums(node: Any, header: int, state: Floats, work: Floats) -> None:
    """Set the running sums to the Brownian increments, and their changes to zero."""
    for f in range((node.width + GROUP - 1) // GROUP * GROUP):
        group = f // GROUP
        column = np.uint64(f % GROUP * SPAN)
        before, after = node.source - header + f, node.target - header + f
        for p in range(TILE):
            work[group, column + np.uint64(p)] = state[after, p] - state[before, p]
            work[group, column + np.uint64(D0 + p)] = 0.0


@helper
def _set_scale(local: LocalVol, node: Any, rate: int, variance: float, state: Floats, row: int, work: Floats) -> None:
    """The local volatility over the loadings' vol, at the level that the rate has as the step starts."""
    inverse = 1 / local.levels[rate]
    power = local.exponent - 1
    if local.weight == 0:
        for p in range(TILE):
            work[0, SCALE + p] = bounded_exp(power * log(min(max(state[row, p] * inverse, 1e-30), 1e30)))
        return
    middle = (node.start + node.time) / 2 - local.times[node.period]
    total = max(local.accrued[node.period, rate] + variance * middle, 1e-30)
    first, second = local.multiples[0] ** 2, local.multiples[1] ** 2
    odds = math.log(local.weight / (1 - local.weight) * math.sqrt(second / first)) - (first - second) * total / 8
    curvature = (1 / second - 1 / first) / (2 * total)
    for p in range(TILE):
        moneyness = log(max(state[row, p] * inverse, 1e-30))
        work[0, SCALE + p] = math.sqrt(first + (second - first) / (1 + bounded_exp(odds + curvature * moneyness**2)))


@loop
def feed_sums(sums: Floats, fed: Floats, a0: float, a1: float, a2: float) -> None:
    """Add one rate to a group's running sums, and to their changes."""
    for p in range(TILE):
        sums[S0 + p], sums[S1 + p], sums[S2 + p] = (
            sums[S0 + p] + a0 * fed[p],
            sums[S1 + p] + a1 * fed[p],
            sums[S2 + p] + a2 * fed[p],
        )
    for p in range(TILE):
        change = fed[FED_CHANGE - FED + p]
        sums[D0 + p], sums[D1 + p], sums[D2 + p] = (
            sums[D0 + p] + a0 * change,
            sums[D1 + p] + a1 * change,
            sums[D2 + p] + a2 * change,
        )


@inlined
def note_bound(is_held: bool, time: float, rate: int, work: Floats, p: int) -> None:
    work[0, HELD_AT + p] = min(work[0, HELD_AT + p], time if is_held else NEVER)
    work[0, HELD_RATE + p] = min(work[0, HELD_RATE + p], float(rate) if is_held else NEVER)


@helper
def _step(
    node: Any, model: ModelArrays, local: LocalVol | None, state: Floats, predicted: Floats | None, work: Floats
) -> None:
    """Evolve the node's rates, for any factors, scheme and local volatility."""
    loadings, corrector = model.loadings, model.corrector
    period, time = node.period, node.time
    length = time - node.start
    groups = (node.width + GROUP - 1) // GROUP
    fade_row = node.target + FADE
    dirty = True  # whether MORE may hold another rate's part
    for position in range(node.stop - period + node.inside):
        rate, source, target, self_weight, sign = place(node, position, model.terminal)
        accruing = target == ACCRUING
        source, target = source + node.source, target + node.target
        accrual, base, yearly = model.accruals[rate], model.bases[rate], model.variances[period, rate]
        fade = node.fade_mean if accruing else 1.0
        fade_noise = node.fade_spread * math.sqrt(yearly * length) if accruing else 0.0
        variance = fade * fade * yearly * length + fade_noise * fade_noise
        feed = sign * length
        if variance == 0:
            for p in range(TILE):
                state[target, p] = state[source, p]
                if predicted is not None:
                    predicted[target, p] = state[source, p]
            continue
        if dirty or groups > 1 or fade_noise != 0:
            for p in range(TILE):
                work[0, MORE + p] = fade_noise * state[fade_row, p]
                work[0, MORE_CHANGE + p] = 0.0
            dirty = fade_noise != 0
        for g in range(1, groups):
            f = g * GROUP
            a0, a1, a2 = loadings[period, rate, f], loadings[period, rate, f + 1], loadings[period, rate, f + 2]
            for p in range(TILE):
                work[0, MORE + p] += fade * (a0 * work[g, S0 + p] + a1 * work[g, S1 + p] + a2 * work[g, S2 + p])
                work[0, MORE_CHANGE + p] += fade * (a0 * work[g, D0 + p] + a1 * work[g, D1 + p] + a2 * work[g, D2 + p])
        if local is not None:
            _set_scale(local, node, rate, yearly, state, source, work)
        a0, a1, a2 = (
            loadings[period, rate, 0] * fade,
            loadings[period, rate, 1] * fade,
            loadings[period, rate, 2] * fade,
        )
        for p in range(TILE):
            scale = 1.0 if local is None else work[0, SCALE + p]
            x = state[source, p]
            q = scale * accrual * x / (base + accrual * x)
            total = a0 * work[0, S0 + p] + a1 * work[0, S1 + p] + a2 * work[0, S2 + p] + work[0, MORE + p]
            guess = min(x * bounded_exp(scale * (total + (self_weight * q - 0.5 * scale) * variance)), CEILING)
            if predicted is not None:
                predicted[target, p] = guess
            state[target, p] = guess
            work[0, FED + p] = q
        for p in range(TILE):
            scale = 1.0 if local is None else work[0, SCALE + p]
            guess = state[target, p]
            change = scale * accrual * guess / (base + accrual * guess) - work[0, FED + p]
            total = a0 * work[0, D0 + p] + a1 * work[0, D1 + p] + a2 * work[0, D2 + p] + work[0, MORE_CHANGE + p]
            x = min(guess * bounded_exp(corrector * scale * (total + self_weight * change * variance)), CEILING)
            state[target, p] = x
            work[0, FED_CHANGE + p] = change
            note_bound(x >= CEILING, time, rate, work, p)
        if model.iterative:
            for p in range(TILE):
                scale = 1.0 if local is None else work[0, SCALE + p]
                x = state[target, p]
                work[0, FED_CHANGE + p] = scale * accrual * x / (base + accrual * x) - work[0, FED + p]
        for g in range(groups):
            f = g * GROUP
            size = feed * fade
            a0, a1, a2 = loadings[period, rate, f], loadings[period, rate, f + 1], loadings[period, rate, f + 2]
            feed_sums(work[g, :MORE], work[0, FED:SCALE], size * a0, size * a1, size * a2)


@loop
def _quick_step(node: Any, model: ModelArrays, state: Floats, predicted: Floats | None, work: Floats) -> None:
    """`_step` for the usual case, one group of factors. A rate's correction is a series, if it is small."""
    loadings, corrector = model.loadings, model.corrector
    period, time = node.period, node.time
    length = time - node.start
    fade_row = node.target + FADE
    for position in range(node.stop - period + node.inside):
        rate, source, target, self_weight, sign = place(node, position, model.terminal)
        fade, spread = (node.fade_mean, node.fade_spread) if target == ACCRUING else (1.0, 0.0)
        source, target = source + node.source, target + node.target
        accrual, base, yearly = model.accruals[rate], model.bases[rate], model.variances[period, rate]
        fade_noise = spread * math.sqrt(yearly * length)
        variance = (fade * fade + spread * spread) * yearly * length
        a0, a1, a2 = (
            fade * loadings[period, rate, 0],
            fade * loadings[period, rate, 1],
            fade * loadings[period, rate, 2],
        )
        b0, b1, b2 = sign * length * a0, sign * length * a1, sign * length * a2
        itself = self_weight * variance
        convexity = -0.5 * variance
        pole = base / accrual
        for p in range(TILE):
            x = state[source, p]
            q = x / (pole + x)
            s0, s1, s2 = work[0, S0 + p], work[0, S1 + p], work[0, S2 + p]
            exponent = convexity + fade_noise * state[fade_row, p] + a0 * s0 + a1 * s1 + a2 * s2 + itself * q
            guess = min(x * bounded_exp(exponent), CEILING)
            work[0, S0 + p], work[0, S1 + p], work[0, S2 + p] = s0 + b0 * q, s1 + b1 * q, s2 + b2 * q
            work[0, MORE + p], work[0, FED + p] = guess, q
        a0, a1, a2, itself = corrector * a0, corrector * a1, corrector * a2, corrector * itself
        large = False
        for p in range(TILE):
            guess = work[0, MORE + p]
            change = guess / (pole + guess) - work[0, FED + p]
            d0, d1, d2 = work[0, D0 + p], work[0, D1 + p], work[0, D2 + p]
            y = a0 * d0 + a1 * d1 + a2 * d2 + itself * change
            work[0, D0 + p], work[0, D1 + p], work[0, D2 + p] = d0 + b0 * change, d1 + b1 * change, d2 + b2 * change
            state[target, p] = guess * (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24)))))
            work[0, MORE_CHANGE + p] = y
            large |= (abs(y) > 0.01) | (guess > CEILING / 2)
            if predicted is not None:
                predicted[target, p] = guess
        if large:
            for p in range(TILE):
                state[target, p] = x = min(work[0, MORE + p] * bounded_exp(work[0, MORE_CHANGE + p]), CEILING)
                note_bound(x >= CEILING, time, rate, work, p)


@helper
def roll(node: Any, accruals: Floats, bases: Floats, state: Floats) -> None:
    """Grow the bank account by the rate of the period that has ended."""
    source, target = node.source, node.target
    accrual, base = accruals[node.period], bases[node.period]
    for paths in spans(TILE):
        rolled = state[source + ROLLED, paths]
        if not node.inside:
            rolled = max(rolled / (base + accrual * state[target + ACCRUING, paths]), FLOOR)
        state[target + ROLLED, paths] = rolled


@loop
def fill_bonds(node: Any, accruals: Floats, bases: Floats, state: Floats, bonds: Floats) -> None:
    """Fill row 0 with the bank account's price of the node's unit, the bond of row 1; then the later grid bonds."""
    at, front = node.target, node.front
    for paths in spans(TILE):
        unit = state[at + ROLLED, paths]
        if node.inside:
            accrual, base = accruals[front], bases[front]
            unit *= (base + accrual * state[at + FRONT, paths]) / (base + accrual * state[at + ACCRUING, paths])
        bonds[0, paths] = unit
    for j in range(node.bonds):
        accrual, base = accruals[front + j], bases[front + j]
        for paths in spans(TILE):
            bonds[j + 2, paths] = max(bonds[j + 1, paths] / (base + accrual * state[at + FRONT + j, paths]), FLOOR)


@loop
def _add_up(sums: Sums, s: int, bonds: Floats, state: Floats, origin: int, out: Floats, column: int) -> None:
    """Add sum s to its row of the output. `origin` is the row of the node's first Brownian motion."""
    row = out[sums.rows[s]][column:]
    coming = out[sums.rows[min(s + ROWS_AHEAD, len(sums.rows) - 1)]][column:]
    for paths in spans(TILE):
        fetch(coming, paths)
        value = doubles(0.0) if sums.fresh[s] else row[paths]
        for entry in range(np.uint64(sums.starts[s]), np.uint64(sums.starts[s + 1])):
            slot = sums.slots[entry]
            value += sums.weights[entry] * (bonds[slot, paths] if slot >= 0 else state[origin - 1 - slot, paths])
        row[paths] = value


@helper
def observe(
    node: Any, model: ModelArrays, sums: Sums, header: int, state: Floats, bonds: Floats, out: Floats, column: int
) -> None:
    """Add up the node's sums, into out[:, column : column + TILE]."""
    if node.last_sum > node.first_sum:
        fill_bonds(node, model.accruals, model.bases, state, bonds)
    for s in range(node.first_sum, node.last_sum):
        _add_up(sums, s, bonds, state, node.target - header, out, column)


@kernel
def sweep(
    nodes: Nodes,
    model: ModelArrays,
    local: LocalVol | None,
    sums: Sums,
    draws: Floats,
    state: Floats,
    predicted: Floats | None,
    work: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
) -> None:
    """Evolve and observe each node, into out[:, column : column + TILE]. A node with no source is only observed."""
    padded = model.loadings.shape[2]
    for node in nodes:
        if node.source >= 0:
            move_motions(node, model.loadings, model.overnight, draws, state)
            start_sums(node, padded, state, work)
            if local is None and node.width <= GROUP and not model.iterative:
                _quick_step(node, model, state, predicted, work)
            else:
                _step(node, model, local, state, predicted, work)
            roll(node, model.accruals, model.bases, state)
        observe(node, model, sums, padded, state, bonds, out, column)
