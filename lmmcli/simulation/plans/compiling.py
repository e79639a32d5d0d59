"""Compiling the observables of some deals into a plan: its nodes, the sums that each node adds up, and its draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement, Observable, SimulationState
from lmmcli.simulation.bridge import Motion, bisection, factor_rank, independent, ranked_dimensions
from lmmcli.simulation.kernels.draws import DRAW, FADE_ROWS, Draws
from lmmcli.simulation.kernels.layout import FRONT, LEAST_GROWTH, Smile, Sums
from lmmcli.simulation.plans.late_start import squeezed
from lmmcli.simulation.plans.plan import SimulationPlan, rows_of
from lmmcli.simulation.protocols import Request
from lmmcli.simulation.steps.discrete_model import DiscreteModel
from lmmcli.simulation.steps.sums import Entries
from lmmcli.simulation.steps.timeline import Needs, Timeline, distinct, grow
from lmmcli.simulation.steps.variance import variance_times

VARIANCE_RANK = 1
"""The variance's draws take their turns for the low dimensions with those of the first factor."""


class _Part(NamedTuple):
    """An observable, or one end of a Brownian increment. It is one sum for each of its times."""

    observable: Observable
    entries: Entries
    output_rows: Ints


def compile_plan(model: DiscreteModel, requests: Sequence[Request], start: float, main: Floats) -> SimulationPlan:
    """The plan for paths that begin at `start`, and then step through the later times of `main`."""
    motions = _motions(model, main, start)
    main = motions.factors[0].times
    where = rows_of(requests)
    parts_by_deal = [_parts(model, deal) for deal in where]
    parts = [part for deal in parts_by_deal for part in deal]
    timeline = grow(model.grid, main, [_needs(model, deal) for deal in parts_by_deal])
    timeline.nodes["width"] = model.factor_loadings.widths[timeline.nodes["period"]]
    sums, entry_order = _assign_sums(timeline, parts)
    plan = SimulationPlan(
        model=model,
        timeline=timeline,
        draws=_assign_draws(model, timeline, motions),
        smile=_smile(model, timeline, motions) if model.factor_loadings.dynamics.has_smile else None,
        sums=sums,
        where=where,
        entries=[part.entries for part in parts],
        order=entry_order,
    )
    weights = plan.weights(model.curves, model.factor_loadings.shifts)
    return replace(plan, sums=sums._replace(weights=weights))


class _Motions(NamedTuple):
    """A plan's Brownian motions. Their dimensions are those of paths from today, wherever the plan starts."""

    factors: list[Motion]
    variance: Motion | None
    steps: int  # of the main chain from today ...
    passed: int  # ... and how many of them end before the plan starts
    dimensions: int  # that the motions take; one for each step's fade comes next, and then the side nodes'
    rows: int


def _motions(model: DiscreteModel, main: Floats, start: float) -> _Motions:
    widths = model.factor_loadings.widths[model.grid.period_of(main[:-1])]
    lengths = [int(np.sum(widths > factor)) for factor in range(int(widths.max(initial=1)))]
    ranks = [factor_rank(factor) for factor in range(len(lengths))]
    fine = (
        distinct(np.append(variance_times(model.grid.times, model.substeps), main)) if model.has_variance else main[:1]
    )
    *by_factor, of_variance = ranked_dimensions(
        [bisection(steps) for steps in (*lengths, len(fine) - 1)], [*ranks, VARIANCE_RANK]
    )
    bridged = sum(lengths) + len(fine) - 1

    passed = int(np.count_nonzero(main[1:] <= start + SAME))
    times = np.append(min(start, main[-1]), main[passed + 1 :])
    stride = model.padded + FADE_ROWS
    rows = len(times) * stride
    factors = [
        Motion(times[: len(dimensions[passed:]) + 1], dimensions[passed:], first_row=factor, stride=stride)
        for factor, dimensions in enumerate(by_factor)
    ]
    variance = None
    if model.has_variance:
        kept, fine_times = squeezed(fine, main[passed : passed + 2], float(times[0]))
        variance = Motion(fine_times, of_variance[kept - 1], first_row=rows, stride=1)
        rows += len(fine_times)
    return _Motions(factors, variance, steps=len(main) - 1, passed=passed, dimensions=bridged, rows=rows)


def _parts(model: DiscreteModel, where: dict[Observable, slice]) -> list[_Part]:
    parts = []
    for observable, rows in where.items():
        ends = [observable]
        if isinstance(observable, BrownianIncrement):  # the motion at the end, less the motion at the start
            ends.append(BrownianIncrement(observable.since, observable.since, -observable.weights))
        parts += [_Part(end, Entries.of(end, model.grid), np.arange(rows.start, rows.stop)) for end in ends]
    return parts


def _needs(model: DiscreteModel, parts: Sequence[_Part]) -> Needs:
    grid = model.grid
    times = np.concatenate([np.empty(0), *(part.observable.times for part in parts)])
    if model.arrays.terminal:  # every rate's drift depends on all the later ones
        return Needs(times, np.full(len(times), grid.size))
    return Needs(times, grid.period_of(times) + _joined([_rates_reached(model, part) for part in parts]))


def _rates_reached(model: DiscreteModel, part: _Part) -> Ints:
    """How many rates, from the front one on, the part's sums read at each time."""
    if isinstance(part.observable, SimulationState):
        return np.maximum(part.observable.rows.astype(np.int64) - model.header - FRONT + 1, 0)
    reached = np.zeros(len(part.observable.times), dtype=np.int64)
    np.maximum.at(reached, part.entries.rows, part.entries.slots - 1)
    return reached


def _assign_sums(timeline: Timeline, parts: Sequence[_Part]) -> tuple[Sums, Ints]:
    """Sort the parts' sums by node, and tell each node which are its own.

    Returns them without their weights, and the order into which that puts the parts' entries.
    """
    nodes = timeline.nodes
    node_of_sum = _joined(timeline.node_of)
    sum_order = np.argsort(node_of_sum, kind="stable")
    edges = np.searchsorted(node_of_sum[sum_order], np.arange(len(nodes) + 1))
    nodes["first_sum"] = edges[:-1]
    nodes["last_sum"] = edges[1:]

    first_sums = np.cumsum([0, *(len(part.output_rows) for part in parts)])
    sum_of_entry = _joined([part.entries.rows + first for part, first in zip(parts, first_sums, strict=False)])
    slots = _joined([part.entries.slots for part in parts])
    np.maximum.at(nodes["bonds"], node_of_sum[sum_of_entry], slots - 1)
    sorted_sum_of_entry = np.argsort(sum_order)[sum_of_entry]
    entry_order = np.argsort(sorted_sum_of_entry, kind="stable")

    output_rows = _joined([part.output_rows for part in parts])[sum_order]
    fresh = np.zeros(len(output_rows), dtype=bool)
    fresh[np.unique(output_rows, return_index=True)[1]] = True
    sums = Sums(
        rows=output_rows,
        fresh=fresh,
        starts=np.searchsorted(sorted_sum_of_entry[entry_order], np.arange(len(sum_order) + 1)),
        slots=slots[entry_order],
        weights=np.empty(0),
    )
    return sums, entry_order


def _assign_draws(model: DiscreteModel, timeline: Timeline, motions: _Motions) -> Draws:
    """Give each node its rows of draws. A draw's dimension depends on the model and its place, not on the book."""
    nodes = timeline.nodes
    padded = model.padded
    stride = padded + FADE_ROWS
    steps_needed = int(timeline.steps.max())
    bridged = list(motions.factors)
    recipe = [draw for motion in motions.factors for draw in motion.draws(steps_needed)]
    if motions.variance:
        end = motions.factors[0].times[steps_needed]
        recipe += motions.variance.draws(int(np.searchsorted(motions.variance.times, end - SAME)))
        bridged.append(motions.variance)
    nodes["motion"] = timeline.steps * stride
    if model.grid.overnight:
        for step in range(1, steps_needed + 1):
            recipe += independent(step * stride + padded, [motions.dimensions + motions.passed + step - 1])

    # Side nodes share their draws where they have the same place: the same step, and the same number in their chains.
    rows = motions.rows
    side_stride = stride + 1 if model.has_variance else stride
    is_side = nodes["side"] > 0
    side_places = (nodes["side"] - 1) * motions.steps + motions.passed + timeline.steps - 1
    places, firsts, place_of = np.unique(side_places[is_side], return_index=True, return_inverse=True)
    nodes["noise"][is_side] = rows + side_stride * place_of
    for place, width in zip(places.tolist(), nodes["width"][is_side][firsts].tolist(), strict=True):
        first = motions.dimensions + motions.steps + place * side_stride
        recipe += independent(rows, range(first, first + width))
        if model.grid.overnight:
            recipe += independent(rows + padded, range(first + padded, first + stride))
        if model.has_variance:
            recipe += independent(rows + stride, [first + stride])
        rows += side_stride
    settings = model.settings
    return Draws(np.array(recipe, dtype=DRAW), rows, settings.generator, settings.precision, bridged)


def _smile(model: DiscreteModel, timeline: Timeline, motions: _Motions) -> Smile:
    """The smile in the kernels' terms. This also tells each node where in the variance's steps it starts."""
    main = motions.factors[0]
    driver = motions.variance or main  # with a skew alone, nothing is driven
    main_points = np.searchsorted(driver.times, main.times[: timeline.steps.max() + 1] - SAME)
    times = driver.times[: main_points[-1] + 1]
    timeline.nodes["variance_step"] = np.searchsorted(times, timeline.nodes["start"] + SAME) - 1
    variance = model.factor_loadings.dynamics.variance
    return Smile(
        lowest=(LEAST_GROWTH - model.arrays.bases) / model.grid.accruals,
        is_stochastic=variance is not None,
        mean_reversion=float(variance.mean_reversion) if variance else 0.0,
        vol_of_variance=float(variance.vol_of_variance) if variance else 0.0,
        times=times,
        main_points=main_points,
        grid_times=model.grid.times,
        driver=driver.first_row,
        stride=model.padded + FADE_ROWS,
    )


def _joined(arrays: Sequence[Ints]) -> Ints:
    return np.concatenate([np.empty(0, dtype=np.int64), *arrays])
