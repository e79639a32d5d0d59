"""The slopes of one step of the scheme. They depend on the path alone, so all payoffs share them.

With a the loadings of a rate, q = accrual x / (base + accrual x) and v the step's variance, the step forward was

    guess = x exp(on_sums a . S + v (self q - 1/2) + the fade's noise),    S += a feed q,
    x' = guess exp(corrector (on_sums a . D + v self (q(guess) - q))),     D += a feed (q(after) - q),

where S and D are the running sums, and `after` is the guess, or x' in the iterative scheme. A stochastic variance
depends on none of the model's arrays, so it only weighs these terms.

Backwards, with each bar a derivative by a logarithm, fed_bar = a . S_bar and change_bar = a . D_bar:

    final_bar = x'_bar + FINAL_BY_CHANGE change_bar
    guess_bar = (1 + GUESS_BY_FINAL) final_bar + GUESS_BY_CHANGE change_bar
    x_bar = (1 + X_BY_FINAL) final_bar + X_BY_CHANGE change_bar + X_BY_FED fed_bar
"""

import math
from typing import Any

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.adjoint_layout import (
    FADE_NOISE,
    FED,
    FED_CHANGE,
    FINAL,
    FINAL_BY_CHANGE,
    GUESS,
    GUESS_BY_CHANGE,
    GUESS_BY_FINAL,
    ON_FEED,
    ON_SUMS,
    ON_VARIANCE,
    Q_AFTER,
    Q_GUESS,
    X_BY_CHANGE,
    X_BY_FED,
    X_BY_FINAL,
    D,
    Q,
    Reals,
    S,
    Scratch,
)
from lmmcli.simulation.kernels.compiled import inlined, loop
from lmmcli.simulation.kernels.evolve import place
from lmmcli.simulation.kernels.lanes import Lanes, Span, doubles, fetch, like, spans
from lmmcli.simulation.kernels.layout import ACCRUING, FADE, FADE_MEAN, FADE_SPREAD, GROUP, SPEED, ModelArrays, Smile


@loop
def weigh(node: Any, overnight: bool, smile: Smile | None, state: Floats, weights: Reals) -> None:
    """Set the weights of one rate's step. Where a term rate has fixed, its fade is zero.

    Only an overnight rate's fade is in the state. For a term rate those rows hold whatever another node left there.
    """
    at = node.target
    fade, spread, speed = doubles(node.fade_mean), doubles(node.fade_spread), doubles(1.0)
    ordinary, accruing = weights[0], weights[1]
    for paths in spans(TILE):
        if smile is not None:
            speed = state[at + SPEED, paths]
            if overnight:
                fade, spread = state[at + FADE_MEAN, paths], state[at + FADE_SPREAD, paths]
        ordinary[ON_SUMS, paths] = 1.0
        ordinary[ON_FEED, paths] = speed
        ordinary[ON_VARIANCE, paths] = speed
        accruing[ON_SUMS, paths] = fade
        accruing[ON_FEED, paths] = fade * speed
        accruing[ON_VARIANCE, paths] = fade * fade * speed + spread * spread
        accruing[FADE_NOISE, paths] = spread * state[at + FADE, paths]


@inlined
def _share(shares: Reals, x: Lanes, pole: float) -> Lanes:
    """The drift's q, in the precision of the shares."""
    level = like(shares, x)
    return level / (pole + level)


@inlined
def _pass_on(sums: Reals, later: Reals, f: int, loading: float, to_sum: Lanes, to_change: Lanes, paths: Span) -> None:
    later[f, S, paths] = sums[f, S, paths] + loading * to_sum
    later[f, D, paths] = sums[f, D, paths] + loading * to_change


@inlined
def rebuild_sums(
    node: Any, count: int, header: int, model: ModelArrays, state: Floats, predicted: Floats, scratch: Scratch
) -> None:
    """The running sums as each of the first `count` rates of the step found them, and each rate's q.

    All are kept. Undone from the last, their rounding would depend on how far the other owners reach.
    """
    sums, width = scratch.sums[0], node.width
    for f in range(max(width, GROUP)):
        before, after = state[node.source - header + f], state[node.target - header + f]
        for paths in spans(TILE):
            sums[f, S, paths] = after[paths] - before[paths] if f < width else doubles(0.0)
            sums[f, D, paths] = 0.0
    for position in range(count):
        rate, source, target, _, sign = place(node, position, model.terminal)
        pole, shares = model.bases[rate] / model.accruals[rate], scratch.shares[position]
        loadings, weights = model.loadings[node.period, rate], scratch.weights[int(target == ACCRUING)]
        before, guess, after = state[node.source + source], predicted[node.target + target], state[node.target + target]
        sums, later = scratch.sums[position], scratch.sums[position + 1]
        signed_length = sign * (node.time - node.start)
        a0, a1, a2 = loadings[0], loadings[1], loadings[2]
        coming_state = state[min(node.source + source + 2, len(state) - 1)]  # two rates on
        coming_guess = predicted[min(node.target + target + 2, len(state) - 1)]
        for paths in spans(TILE):
            fetch(coming_state, paths)
            fetch(coming_guess, paths)
            q, q_guess = _share(shares, before[paths], pole), _share(shares, guess[paths], pole)
            shares[Q, paths], shares[Q_GUESS, paths] = q, q_guess
            q_after = q_guess
            if model.iterative:
                q_after = shares[Q_AFTER, paths] = _share(shares, after[paths], pole)
            size = signed_length * weights[ON_FEED, paths]
            fed, change = size * q, size * (q_after - q)
            _pass_on(sums, later, 0, a0, fed, change, paths)
            _pass_on(sums, later, 1, a1, fed, change, paths)
            _pass_on(sums, later, 2, a2, fed, change, paths)
            for f in range(GROUP, width):
                _pass_on(sums, later, f, loadings[f], fed, change, paths)


@inlined
def set_slopes(node: Any, position: int, model: ModelArrays, scratch: Scratch) -> None:
    """Set the slopes of the rate at this position.

    Each slope leaves out the bar that passes unchanged, so that a single keeps the digits of what is added to it.
    """
    rate, _, target, self_weight, sign = place(node, position, model.terminal)
    slopes, shares, weights = scratch.slopes, scratch.shares[position], scratch.weights[int(target == ACCRUING)]
    sums, loading_slopes, by_length = scratch.sums[position], scratch.loading_slopes, scratch.held
    length, corrector = node.time - node.start, model.corrector
    yearly = model.variances[node.period, rate]
    noise_by_length = math.sqrt(length / yearly) if target == ACCRUING and yearly > 0 else 0.0
    for paths in spans(TILE):
        q, q_guess = shares[Q, paths], shares[Q_GUESS, paths]
        size = sign * length * weights[ON_FEED, paths]
        slope, guess_slope = q - q * q, q_guess - q_guess * q_guess  # of q by the logarithm of the rate
        q_after, guess_by_change = q_guess, size * guess_slope
        if model.iterative:
            q_after, guess_by_change = shares[Q_AFTER, paths], like(slopes, 0.0)
            slopes[FINAL_BY_CHANGE, paths] = size * (q_after - q_after * q_after)
        stretch = length * weights[ON_VARIANCE, paths]
        own = self_weight * yearly * stretch
        x_by_guess, guess_by_final = own * slope, corrector * own * guess_slope
        slopes[FED, paths], slopes[FED_CHANGE, paths] = size * q, size * (q_after - q)
        slopes[GUESS_BY_FINAL, paths] = guess_by_final
        slopes[GUESS_BY_CHANGE, paths] = guess_by_change
        slopes[X_BY_FINAL, paths] = guess_by_final + x_by_guess * (1 - corrector + guess_by_final)
        slopes[X_BY_CHANGE, paths] = guess_by_change + guess_by_change * x_by_guess - size * slope
        slopes[X_BY_FED, paths] = size * slope
        # The exponents' slopes by half the square of the loadings' length
        by_length[GUESS, paths] = stretch * (2 * self_weight * q - 1) + noise_by_length * weights[FADE_NOISE, paths]
        by_length[FINAL, paths] = 2 * corrector * self_weight * stretch * (q_guess - q)
    for f in range(max(node.width, GROUP)):
        loading = model.loadings[node.period, rate, f]
        for paths in spans(TILE):
            running_sum, change, on_sums = sums[f, S, paths], sums[f, D, paths], weights[ON_SUMS, paths]
            loading_slopes[f, GUESS, paths] = on_sums * running_sum + loading * by_length[GUESS, paths]
            loading_slopes[f, FINAL, paths] = corrector * on_sums * change + loading * by_length[FINAL, paths]
