"""One step of the scheme, backwards, for several payoffs at once.

It is linear in a payoff's bars, with the slopes of `adjoint_slopes.py`, which has the step's equations.
"""

from typing import Any

from lmmcli.arrays import Floats
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels.adjoint_layout import (
    ACCRUING_BAR,
    FED,
    FED_CHANGE,
    FINAL,
    FINAL_BY_CHANGE,
    GUESS,
    GUESS_BY_CHANGE,
    GUESS_BY_FINAL,
    ON_SUMS,
    ROLLED_BAR,
    X_BY_CHANGE,
    X_BY_FED,
    X_BY_FINAL,
    D,
    Gradient,
    Reals,
    S,
    Scratch,
)
from lmmcli.simulation.kernels.adjoint_slopes import rebuild_sums, set_slopes, weigh
from lmmcli.simulation.kernels.compiled import inlined
from lmmcli.simulation.kernels.evolve import place
from lmmcli.simulation.kernels.lanes import Lanes, Span, doubles, fetch, like, spans, total
from lmmcli.simulation.kernels.layout import ACCRUING, GROUP, VARIANCE_ROWS, ModelArrays, Smile


@inlined
def hand_over(source: Reals, target: Reals) -> None:
    for paths in spans(TILE):
        target[paths] += like(target, source[paths])
        source[paths] = 0.0


@inlined
def divided_by_growth(logs_bar: Reals, sign: float, x: Floats, x_bar: Reals, accrual: float, base: float) -> float:
    """Pass on the derivative by the log of something with a factor (base + accrual x)^sign; return that by base."""
    base_bar = doubles(0.0)
    for paths in spans(TILE):
        share = sign * doubles(logs_bar[paths]) / (base + accrual * x[paths])
        x_bar[paths] += like(x_bar, share * accrual * x[paths])
        base_bar += share
    return float(total(base_bar))


@inlined
def _through_rate(
    slopes: Reals, final_bar: Lanes, fed_bar: Lanes, change_bar: Lanes, paths: Span
) -> tuple[Lanes, Lanes]:
    """The derivative by the guess, and what that by the rate before the step has on top of `final_bar`."""
    guess_bar = final_bar + slopes[GUESS_BY_FINAL, paths] * final_bar + slopes[GUESS_BY_CHANGE, paths] * change_bar
    added = slopes[X_BY_FINAL, paths] * final_bar + slopes[X_BY_CHANGE, paths] * change_bar
    return guess_bar, added + slopes[X_BY_FED, paths] * fed_bar


@inlined
def _by_loading(f: int, sums_bar: Reals, scratch: Scratch, guess_bar: Lanes, final_bar: Lanes, paths: Span) -> Lanes:
    """The derivative by one loading: through what the rate fed to the sums, and through its own two exponents."""
    slopes, by_loading = scratch.slopes, scratch.loading_slopes
    through_sums = slopes[FED, paths] * sums_bar[f, S, paths] + slopes[FED_CHANGE, paths] * sums_bar[f, D, paths]
    return through_sums + by_loading[f, FINAL, paths] * final_bar + by_loading[f, GUESS, paths] * guess_bar


@inlined
def _rate_back(
    x_bar: Reals,
    sums_bar: Reals,
    loadings: Floats,
    weights: Reals,
    model: ModelArrays,
    scratch: Scratch,
    loadings_bar: Floats,
) -> float:
    """One owner's way back through one rate. Returns the derivative by the base, times minus the base."""
    slopes, held = scratch.slopes, scratch.held
    base_bar = like(x_bar, 0.0)
    for paths in spans(TILE):
        fed_bar = change_bar = like(x_bar, 0.0)
        for f in range(len(loadings)):
            fed_bar += loadings[f] * sums_bar[f, S, paths]
            change_bar += loadings[f] * sums_bar[f, D, paths]
        from_change = slopes[FINAL_BY_CHANGE, paths] * change_bar if model.iterative else like(x_bar, 0.0)
        final_bar = x_bar[paths] + from_change
        guess_bar, added = _through_rate(slopes, final_bar, fed_bar, change_bar, paths)
        x_bar[paths] = final_bar + added
        base_bar += from_change + added
        held[GUESS, paths], held[FINAL, paths] = guess_bar, final_bar
    for f in range(len(loadings)):
        loading, loading_bar = loadings[f], like(x_bar, 0.0)
        for paths in spans(TILE):
            guess_bar, final_bar, on_sums = held[GUESS, paths], held[FINAL, paths], weights[ON_SUMS, paths]
            loading_bar += _by_loading(f, sums_bar, scratch, guess_bar, final_bar, paths)
            sums_bar[f, S, paths] += loading * on_sums * guess_bar
            sums_bar[f, D, paths] += model.corrector * loading * on_sums * final_bar
        loadings_bar[f] += total(loading_bar)
    return float(total(base_bar))


@inlined
def _usual_rate_back(
    x_bar: Reals,
    coming: Reals,
    sums_bar: Reals,
    loadings: Floats,
    corrector: float,
    scratch: Scratch,
    loadings_bar: Floats,
) -> float:
    """`_rate_back` in one pass: for one group of factors, a rate that does not fade, and no iteration."""
    a0, a1, a2 = loadings[0], loadings[1], loadings[2]
    a0_bar = a1_bar = a2_bar = base_bar = like(x_bar, 0.0)
    for paths in spans(TILE):
        s0, s1, s2 = sums_bar[0, S, paths], sums_bar[1, S, paths], sums_bar[2, S, paths]
        d0, d1, d2 = sums_bar[0, D, paths], sums_bar[1, D, paths], sums_bar[2, D, paths]
        final_bar = x_bar[paths]
        fetch(coming, paths)
        fed_bar, change_bar = a0 * s0 + a1 * s1 + a2 * s2, a0 * d0 + a1 * d1 + a2 * d2
        guess_bar, added = _through_rate(scratch.slopes, final_bar, fed_bar, change_bar, paths)
        base_bar += added
        a0_bar += _by_loading(0, sums_bar, scratch, guess_bar, final_bar, paths)
        a1_bar += _by_loading(1, sums_bar, scratch, guess_bar, final_bar, paths)
        a2_bar += _by_loading(2, sums_bar, scratch, guess_bar, final_bar, paths)
        x_bar[paths] = final_bar + added
        sums_bar[0, S, paths], sums_bar[0, D, paths] = s0 + a0 * guess_bar, d0 + corrector * a0 * final_bar
        sums_bar[1, S, paths], sums_bar[1, D, paths] = s1 + a1 * guess_bar, d1 + corrector * a1 * final_bar
        sums_bar[2, S, paths], sums_bar[2, D, paths] = s2 + a2 * guess_bar, d2 + corrector * a2 * final_bar
    loadings_bar[0] += total(a0_bar)
    loadings_bar[1] += total(a1_bar)
    loadings_bar[2] += total(a2_bar)
    return float(total(base_bar))


@inlined
def _rates_back(
    node: Any, count: int, slots: tuple[int, int, int], model: ModelArrays, scratch: Scratch, gradient: Gradient
) -> None:
    """Go back through the step's rates, from the last that fed the sums."""
    first_slot, last_slot, side_owner = slots
    period, width = node.period, node.width
    for slot in range(first_slot, last_slot):
        sums_bar = scratch.sums_bar[slot]
        for f in range(max(width, GROUP) if scratch.reach[slot] else 0):
            for paths in spans(TILE):
                sums_bar[f, S, paths] = sums_bar[f, D, paths] = 0.0
    for position in range(count - 1, -1, -1):
        rate, _, target, _, _ = place(node, position, model.terminal)
        loadings, weights = model.loadings[period, rate], scratch.weights[int(target == ACCRUING)]
        is_usual = width <= GROUP and target != ACCRUING and not model.iterative
        set_slopes(node, position, model, scratch)
        for slot in range(first_slot, last_slot):
            if rate >= scratch.reach[slot]:
                continue
            owner = side_owner if node.side else slot
            x_bar = scratch.bars[ACCRUING_BAR if target == ACCRUING else rate, slot]
            sums_bar, loadings_bar = scratch.sums_bar[slot], gradient.loadings[period, rate, owner]
            if is_usual:
                coming = scratch.bars[rate - 1, slot]  # which is only fetched
                base_bar = _usual_rate_back(x_bar, coming, sums_bar, loadings, model.corrector, scratch, loadings_bar)
            else:
                base_bar = _rate_back(x_bar, sums_bar, loadings[:width], weights, model, scratch, loadings_bar)
            gradient.bases[rate, owner] -= base_bar / model.bases[rate]


@inlined
def step_back(
    node: Any,
    side_owner: int,
    model: ModelArrays,
    smile: Smile | None,
    state: Floats,
    predicted: Floats,
    scratch: Scratch,
    gradient: Gradient,
) -> None:
    """Turn the bars of a node's state into those of its parent's, and add the derivatives by the step's loadings."""
    bars, reach = scratch.bars, scratch.reach
    period = node.period
    side_slot = len(reach) - 1
    first_slot, last_slot = (side_slot, side_slot + 1) if node.side else (0, side_slot)
    furthest = 0
    for slot in range(first_slot, last_slot):
        furthest = max(furthest, reach[slot])
        if reach[slot] and not node.inside:  # the bank account grew by the period's rate
            x, x_bar = state[node.target + ACCRUING], bars[ACCRUING_BAR, slot]
            accrual, base = model.accruals[period], model.bases[period]
            base_bar = divided_by_growth(bars[ROLLED_BAR, slot], -1.0, x, x_bar, accrual, base)
            gradient.bases[period, side_owner if node.side else slot] += base_bar
    if not furthest:
        return

    count = furthest - period + node.inside
    padded = model.loadings.shape[2]
    header = padded if smile is None else padded + VARIANCE_ROWS
    weigh(node, model.overnight, smile, state, scratch.weights)
    rebuild_sums(node, count, header, model, state, predicted, scratch)
    _rates_back(node, count, (first_slot, last_slot, side_owner), model, scratch, gradient)
    for slot in range(first_slot, last_slot):
        if reach[slot] and not node.from_inside:  # the accruing rate started the step as the front one
            hand_over(bars[ACCRUING_BAR, slot], bars[period, slot])
