"""The card's paths against the CPU's kernels, point by point."""

from dataclasses import replace

import numpy as np
import pytest

from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.observables import BrownianIncrement, DiscountedUnit
from lmmcli.model.smile import StochasticVolatility
from lmmcli.pricing.gpu.paths import ModelOnCard, PlanOnCard
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.kernels.layout import ACCRUING, ROLLED
from tests.combinations.drawn_deals import SCALE
from tests.simulation.test_precision import simulator

BLOCKS = [Block((0,), 0, 0, 256), Block((0,), 3, 2**20 + 768, 77)]


def drawn_model(seed):
    """The first few seeds take each kind of dynamics on term and on overnight rates. Each kind is a build."""
    rng = np.random.default_rng(seed)
    shift = rng.choice([0.0, 0.02, 1.0])
    model = {"vol": rng.uniform(0.004, 0.012) / (0.04 + shift), "shift": shift}
    if seed % 3:
        shift = rng.choice([0.02, 0.2, -0.2, 8.0]) if seed % 4 else 400.0
        model = {"vol": rng.uniform(0.004, 0.012) / abs(0.04 + shift), "shift": shift, "skew": 0.04 / (0.04 + shift)}
    if seed % 3 == 2:
        model["variance"] = StochasticVolatility(rng.choice([0.0, 0.3, 1.5]), rng.uniform(0.5, 2.0))
    return simulator(
        **model,
        overnight=seed % 2 == 1,
        factors=int(rng.integers(1, 4)) if seed % 5 < 3 else 2 * (seed % 5) - int(rng.integers(2)),
        seed=seed,
        generator=["sobol", "pseudo", "sobol", "antithetic"][seed // 2 % 4],
        scheme="log_euler" if seed % 7 == 6 else "predictor_corrector",
        theta=rng.choice([0.5, 0.3]),
        substeps=int(rng.choice([1, 1, 3])),
        precision="double" if seed % 8 == 7 else "single",
    )


def drawn_request(source, rng, start=0.0):
    """Every kind of observable, on grid dates, between them, and on successive days."""
    days = rng.uniform(start, 5.5) + np.arange(4) / 365
    times = np.sort(np.concatenate([rng.uniform(start, 5.9, 5), days, np.ceil(4 * rng.uniform(start, 6.0, 3)) / 4]))
    weights = rng.normal(size=(len(times), source.factors))
    widths = np.append(source.factor_loadings.widths, 0)[source.grid.period_of(times)]
    weights *= np.arange(source.factors) < widths[:, None]  # the last steps have fewer rates than factors
    observables = [
        DiscountedUnit(times),
        BrownianIncrement(times, np.append(start, times[:-1]), weights),
        *(BondSums.single(times, rng.uniform(times, 6.0)) for _ in range(5)),
    ]
    for time in times[::3]:
        state = source.snapshot(time)
        is_read = (state.rows == source.header + ROLLED) | (state.rows >= source.header + ACCRUING)
        observables.append(replace(state, times=state.times[is_read], rows=state.rows[is_read]))
    return observables + list(source.archived_series(times).values())


def assert_same_paths(found, expected):
    """Each row is within 1e-5 of its deviation, in the root mean square; one that hardly moves, within 1e-11."""
    errors = np.sqrt(np.mean((found - expected) ** 2, axis=1))
    allowed = 1e-5 * expected.std(axis=1) + 1e-11 * np.abs(expected).max(axis=1) + 1e-14
    misses = {row: (errors[row], allowed[row]) for row in np.flatnonzero(~(errors <= allowed)).tolist()}
    assert not misses


@pytest.mark.parametrize("seed", range(12 * SCALE))
def test_paths_from_today_and_from_later(card, seed):
    source, rng = drawn_model(seed), np.random.default_rng(seed)
    start = [1.25, 1.3][seed // 6 % 2]
    snapshot = source.snapshot(start)
    plan = source.compile([drawn_request(source, rng), [snapshot], drawn_request(source, rng)])
    later = source.compile([drawn_request(source, rng, start)], start)
    expected = np.hstack([plan.run([block]).values for block in BLOCKS])
    roots = expected[plan.where[1][snapshot], :256]
    with card.working():
        model = ModelOnCard(card, source)
        found = card.down(PlanOnCard(model, plan).run(BLOCKS)[0])
        values = card.empty(later.rows, 256)
        PlanOnCard(model, later).evolve(BLOCKS[:1], card.up(roots), values)
    is_compared = np.ones(plan.rows, dtype=bool)
    is_compared[plan.where[1][snapshot]] = False  # it has rows that no kernel sets
    assert_same_paths(found[is_compared], expected[is_compared])
    assert_same_paths(card.down(values), later.run(BLOCKS[:1], roots).values)


WILD = {
    "at the ceiling": {"vol": 1.5},
    "at the floor": {"vol": 2.0, "shift": -1.0, "skew": -0.04, "variance": StochasticVolatility(0.3, 2.0)},
}


@pytest.mark.parametrize("name", WILD)
def test_the_same_paths_are_held_at_a_bound(card, name):
    source = simulator(**WILD[name])
    times = np.array([1.1, 3.0, 5.0])
    plan = source.compile([[DiscountedUnit(times), BondSums.single(times, 6.0)]])
    block = Block((0,), 0, 0, 1024)
    expected = plan.run([block])
    with card.working():
        on_card = PlanOnCard(ModelOnCard(card, source), plan)
        values, held = on_card.run([block])
        held = on_card.held_paths(held)
    assert 0 < expected.exploded < 1000
    np.testing.assert_array_equal(held, expected.held)
    np.testing.assert_allclose(card.down(values), expected.values, rtol=1e-2, atol=1e-9)  # they magnify rounding
