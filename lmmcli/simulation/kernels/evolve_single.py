"""The step of `evolve.py` and `evolve_smile.py`, with each rate's move worked out in single precision.

The state stays in double precision, and takes the step as

    x' = x + x m,    m = exp(exponent) - 1,

with only the relative move m a single. So rounding is about 1e-7 of the move, not of rate plus shift: a large shift or
a short step loses no digits, and a rate with no vol stays as it is. Bonds, sums and the bank account are doubles too.

It is for one group of factors. A rate whose move is not of an ordinary size takes it in double precision. That is
decided rate by rate, so no rate's digits depend on which later ones are evolved. See docs/model.md#precision.
"""

import math
from typing import Any, NamedTuple

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels import evolve, evolve_smile
from lmmcli.simulation.kernels.compiled import aligned, bounded_exp, helper, inlined, kernel, loop
from lmmcli.simulation.kernels.lanes import Lanes, any_above, doubles, singles, spans
from lmmcli.simulation.kernels.layout import (
    ACCRUING,
    CEILING,
    FADE,
    GROUP,
    LEAST_GROWTH,
    SPEED,
    VARIANCE_ROWS,
    ModelArrays,
    Nodes,
    Smile,
    Sums,
)
from lmmcli.simulation.kernels.single import MODEST, Single, Singles, expm1, modest_expm1, small_expm1

LARGEST_SHIFT = 10.0
"""The drift's q = x / (pole + x) is a single, and its denominator a difference of numbers of the shift's size."""

LARGEST_EXPONENT = 4.0  # further down, 1 + m has too few digits
LARGEST_CORRECTION = 0.1
HIGHEST = CEILING / 2

# Rows of the work array.
S0, S1, S2 = 0, 1, 2  # the running sums
D0, D1, D2 = 3, 4, 5  # their changes under the corrector, times its weight
LEVEL, Q, EXPONENT = 6, 7, 8  # of one rate, as the step starts
MOVE, Q_CHANGE = 9, 10  # as predicted
SPEED_ROW = 11


def workspace() -> Singles:
    return aligned(SPEED_ROW + 1, TILE, dtype=Single)


@loop
def _start(node: Any, header: int, state: Floats, work: Singles) -> None:
    """Set the running sums to the Brownian increments, and their changes to zero."""
    before, after = node.source - header, node.target - header
    for f in range(GROUP):
        for paths in spans(TILE):
            work[S0 + f, paths] = state[after + f, paths] - state[before + f, paths]
            work[D0 + f, paths] = 0.0


class _Rate(NamedTuple):
    """One rate in one step."""

    source: int  # its rows of the state
    target: int
    loadings: tuple[float, float, float]
    feeds: tuple[float, float, float]  # what its q adds to each running sum
    variance: float
    itself: float  # the weight of its q in its own drift
    fade_noise: float
    pole: float  # q = x / (pole + x)


@inlined
def _predict(rate: _Rate, fade_row: int, smile: Smile | None, state: Floats, work: Singles) -> Lanes:
    """Set LEVEL, Q and the predictor's EXPONENT. Returns the exponents' largest sizes."""
    a0, a1, a2 = rate.loadings
    b0, b1, b2 = rate.feeds
    largest = singles(0.0)
    for paths in spans(TILE):
        speed = singles(1.0) if smile is None else work[SPEED_ROW, paths]
        x = singles(state[rate.source, paths])
        q = x / (rate.pole + x)
        s0, s1, s2 = work[S0, paths], work[S1, paths], work[S2, paths]
        exponent = a0 * s0 + a1 * s1 + a2 * s2 + speed * (rate.itself * q - rate.variance / 2)
        if rate.fade_noise:
            exponent += rate.fade_noise * singles(state[fade_row, paths])
        fed = speed * q
        work[S0, paths], work[S1, paths], work[S2, paths] = s0 + b0 * fed, s1 + b1 * fed, s2 + b2 * fed
        work[LEVEL, paths], work[Q, paths], work[EXPONENT, paths] = x, q, exponent
        largest = max(largest, abs(exponent))
    return largest


@inlined
def _guess(rate: _Rate, is_modest: bool, lowest: float, smile: Smile | None, work: Singles) -> bool:
    """Set MOVE and Q_CHANGE. Returns whether the predicted rates are clear of bounds."""
    highest = shortfall = singles(0.0)
    for paths in spans(TILE):
        speed = singles(1.0) if smile is None else work[SPEED_ROW, paths]
        move = modest_expm1(work[EXPONENT, paths]) if is_modest else expm1(work[EXPONENT, paths])
        guess = work[LEVEL, paths] + work[LEVEL, paths] * move
        work[Q_CHANGE, paths] = speed * (guess / (rate.pole + guess) - work[Q, paths])
        work[MOVE, paths] = move
        highest = max(highest, guess)
        if smile is not None:
            shortfall = max(shortfall, lowest - guess + LARGEST_CORRECTION * abs(guess))
    return not (any_above(highest, HIGHEST) or any_above(shortfall, 0.0))


@inlined
def _correct(rate: _Rate, corrector: float, state: Floats, predicted: Floats | None, work: Singles) -> Lanes:
    """Set the rate's new state. Returns the corrections' largest sizes."""
    a0, a1, a2 = rate.loadings
    b0, b1, b2 = corrector * rate.feeds[0], corrector * rate.feeds[1], corrector * rate.feeds[2]
    largest = singles(0.0)
    for paths in spans(TILE):
        x, move, change = state[rate.source, paths], work[MOVE, paths], work[Q_CHANGE, paths]
        if predicted is not None:
            predicted[rate.target, paths] = x + x * doubles(move)
        d0, d1, d2 = work[D0, paths], work[D1, paths], work[D2, paths]
        correction = a0 * d0 + a1 * d1 + a2 * d2 + corrector * rate.itself * change
        work[D0, paths], work[D1, paths], work[D2, paths] = d0 + b0 * change, d1 + b1 * change, d2 + b2 * change
        move += small_expm1(correction) * (1 + move)
        state[rate.target, paths] = x + x * doubles(move)
        largest = max(largest, abs(correction))
    return largest


@loop
def _large_move(
    rate: _Rate,
    index: int,
    time: float,
    corrector: float,
    smile: Smile | None,
    state: Floats,
    predicted: Floats | None,
    work: Singles,
    held: Floats,
) -> None:
    """Do what `_guess` and `_correct` do, with full exponentials and the bounds. Any Q_CHANGE is first taken back."""
    a0, a1, a2 = rate.loadings
    b0, b1, b2 = corrector * rate.feeds[0], corrector * rate.feeds[1], corrector * rate.feeds[2]
    source, target, pole, itself = rate.source, rate.target, rate.pole, corrector * rate.itself
    floor = -1.0 if smile is None else smile.lowest[index]  # a shifted rate stays above zero
    for p in range(TILE):
        speed = 1.0 if smile is None else work[SPEED_ROW, p]
        guess = min(max(state[source, p] * bounded_exp(work[EXPONENT, p]), floor), CEILING)
        change, fed = speed * (guess / (pole + guess) - work[Q, p]), work[Q_CHANGE, p]
        d0, d1, d2 = work[D0, p] - b0 * fed, work[D1, p] - b1 * fed, work[D2, p] - b2 * fed
        work[D0, p], work[D1, p], work[D2, p] = d0 + b0 * change, d1 + b1 * change, d2 + b2 * change
        x = min(max(guess * bounded_exp(a0 * d0 + a1 * d1 + a2 * d2 + itself * change), floor), CEILING)
        state[target, p] = x
        if predicted is not None:
            predicted[target, p] = guess
        evolve.note_bound((x >= CEILING) | (min(x, guess) <= floor), time, index, held, p)


@loop
def _step(
    node: Any,
    model: ModelArrays,
    smile: Smile | None,
    state: Floats,
    predicted: Floats | None,
    work: Singles,
    held: Floats,
) -> None:
    """Evolve the node's rates. `held` is the double kernel's work array, which notes the paths that reach a bound.

    Each rate takes three short passes over the paths. In one long pass, each operation would wait for the one before.
    """
    period = node.period
    length = node.time - node.start
    for position in range(node.stop - period + node.inside):
        index, source, target, self_weight, sign = evolve.place(node, position, model.terminal)
        fade, spread = (node.fade_mean, node.fade_spread) if target == ACCRUING else (1.0, 0.0)
        source, target = source + node.source, target + node.target
        square = model.variances[period, index] * length
        variance = (fade * fade + spread * spread) * square
        if variance == 0:
            for paths in spans(TILE):
                state[target, paths] = state[source, paths]
                if predicted is not None:
                    predicted[target, paths] = state[source, paths]
            continue
        loadings = model.loadings[period, index]
        a0, a1, a2 = fade * loadings[0], fade * loadings[1], fade * loadings[2]
        rate = _Rate(
            source=source,
            target=target,
            loadings=(a0, a1, a2),
            feeds=(sign * length * a0, sign * length * a1, sign * length * a2),
            variance=variance,
            itself=self_weight * variance,
            fade_noise=spread * math.sqrt(square) if spread else 0.0,
            pole=model.bases[index] / model.accruals[index],
        )
        lowest = 2 * LEAST_GROWTH / model.accruals[index] - rate.pole  # well above a smile's floor

        exponents = _predict(rate, node.target + FADE, smile, state, work)
        is_ordinary = not any_above(exponents, LARGEST_EXPONENT)
        if is_ordinary and _guess(rate, not any_above(exponents, MODEST), lowest, smile, work):
            if not any_above(_correct(rate, model.corrector, state, predicted, work), LARGEST_CORRECTION):
                continue
        else:
            for paths in spans(TILE):
                work[Q_CHANGE, paths] = 0.0
        _large_move(rate, index, node.time, model.corrector, smile, state, predicted, work, held)


@helper
def visit(
    node: Any,
    model: ModelArrays,
    sums: Sums,
    draws: Floats,
    state: Floats,
    predicted: Floats | None,
    single_work: Singles,
    work: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
) -> None:
    """Evolve and observe one node."""
    header = model.loadings.shape[2]
    if node.source >= 0:
        evolve.move_motions(node, model.loadings, model.overnight, draws, state)
        _start(node, header, state, single_work)
        _step(node, model, None, state, predicted, single_work, work)
        evolve.roll(node, model.accruals, model.bases, state)
    evolve.observe(node, model, sums, header, state, bonds, out, column)


@kernel
def sweep(
    nodes: Nodes,
    model: ModelArrays,
    sums: Sums,
    draws: Floats,
    state: Floats,
    predicted: Floats | None,
    single_work: Singles,
    work: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
) -> None:
    """Do what `evolve.sweep` does."""
    for node in nodes:
        visit(node, model, sums, draws, state, predicted, single_work, work, bonds, out, column)


@kernel
def sweep_smile(
    nodes: Nodes,
    model: ModelArrays,
    smile: Smile,
    sums: Sums,
    draws: Floats,
    variances: Floats,
    state: Floats,
    predicted: Floats | None,
    single_work: Singles,
    work: Floats,
    integrals: Floats,
    bonds: Floats,
    out: Floats,
    column: int,
) -> None:
    """Do what `evolve_smile.sweep` does, for term rates."""
    header = model.loadings.shape[2] + VARIANCE_ROWS
    for node in nodes:
        if node.source >= 0:
            evolve_smile.set_header(node, model, smile, draws, variances, state, integrals)
            _start(node, header, state, single_work)
            for paths in spans(TILE):
                single_work[SPEED_ROW, paths] = state[node.target + SPEED, paths]
            _step(node, model, smile, state, predicted, single_work, work)
            evolve.roll(node, model.accruals, model.bases, state)
        evolve.observe(node, model, sums, header, state, bonds, out, column)
