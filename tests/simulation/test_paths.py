"""What the simulated paths must satisfy, on and off the grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmcli.formulas.black import black, mixture_price
from lmmcli.formulas.cev import cev_call
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.curves.curve import Curve, Curves, from_forwards
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.correlation import Exponential
from lmmcli.model.dynamics import Shifted
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Constant
from lmmcli.simulation.blocks import Estimate, Stream, blocks
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator
from lmmcli.simulation.steps.sums import stub_weights
from tests.support import flat_market, within

WAVY = Curve(
    np.linspace(0.1, 6.1, 31),
    -np.cumsum(np.diff(np.linspace(0.1, 6.1, 31), prepend=0) * (0.01 + 0.02 * np.sin(np.arange(31) / 3))),
)
CAPLET = {"type": "cap", "notional": 1.0}


def deflated_bonds(source, times, maturities):
    bonds, deflator = BondSums.single(times, maturities), Deflator.of(source, times)
    plan, sums = source.compile([[bonds, deflator.observable]]), np.zeros((16, len(times)))
    for block in blocks(Stream.PRICING, source.settings.paths):
        values = plan.run([block]).values
        observed = {observable: values[rows] for observable, rows in plan.where[0].items()}
        sums[block.replicate] += np.sum(observed[bonds] * deflator.values(observed.get), axis=1)
    return Estimate.of(sums, source.settings.paths)


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("overnight", [False, True])
@pytest.mark.parametrize("options", [{}, {"substeps": 3}, {"generator": "antithetic"}])
def test_bonds_are_martingales_on_and_off_the_grid(measure, overnight, options):
    """With negative forwards, a second curve, several dates in one step, and a lag past the grid's end."""
    grid, discount = Grid(np.arange(13) / 2, np.full(12, 0.507), overnight), Curve(np.array([6.0]), np.array([-0.05]))
    model = LmmParameters(Constant((0.18,)), Exponential(0.2), 3, dynamics=Shifted((0.04,))).factor_loadings(grid)
    times = np.array([0.0, 0.2, 0.2, 1.0, 1.1, 1.3, 1.45, 2.0, 3.7, 5.9, 6.0, 6.01])
    maturities = np.array([2.2, 0.2, 0.4, 6.0, 1.2, 4.3, 1.45, 2.0, 6.02, 5.95, 6.0, 6.02])
    bond_prices = deflated_bonds(
        Simulator(model, Curves(WAVY, discount), SimulationSettings(paths=16384, measure=measure, **options)),
        times,
        maturities,
    )
    assert np.all(np.abs(bond_prices.value - discount.discount(maturities)) <= 4 * bond_prices.error + 1e-14)


def test_stub_bonds_match_jaeckels_interpolation():
    """The curve exp(-0.03 t - 0.002 t^2) with every grid rate up 100 bp; an independent calculation of (36)-(38)."""
    grid, pillars = Grid(np.arange(9) / 2, np.full(8, 0.5)), np.arange(1, 41) / 10
    curve = Curve(pillars, -0.03 * pillars - 0.002 * pillars**2)
    moved = np.append(1.0, 1 / np.cumprod(1 + 0.5 * (curve.forwards(grid) + 0.01)))
    for start, end, expected in [(0.7, 3.2, 0.887827722563), (1.1, 1.4, 0.986649529518), (1.0, 3.0, 0.908849631302)]:
        times = np.array([start, end])
        before, after = stub_weights(grid, curve, np.zeros(8), times)
        bonds = before * moved[grid.period_of(times)] + after * moved[grid.period_of(times) + 1]
        assert bonds[1] / bonds[0] == pytest.approx(expected, abs=1e-11)


@settings(max_examples=40)
@given(
    forwards=st.lists(st.sampled_from([-0.01, 0.0, 1e-13, 0.03, 0.2]), min_size=4, max_size=4),
    shift=st.sampled_from([0.0, 0.01, 0.05]),
    dates=st.lists(st.tuples(st.floats(0, 4), st.floats(0, 4)).map(sorted), min_size=1, max_size=6),
    overnight=st.booleans(),
)
def test_with_no_volatility_any_bond_is_todays_curve(forwards, shift, dates, overnight):
    grid = Grid(np.arange(5.0), np.ones(4), overnight)
    curve, (times, maturities) = from_forwards(grid, np.array(forwards), []).curve(), np.array(dates).T.copy()
    source = Simulator(
        LmmParameters(Constant((0.0,)), factors=1, dynamics=Shifted((shift,))).factor_loadings(grid),
        Curves(curve, curve),
        SimulationSettings(paths=2),
    )
    np.testing.assert_allclose(deflated_bonds(source, times, maturities).value, curve.discount(maturities), rtol=1e-9)


@pytest.mark.parametrize("rate", ["term", "overnight"])
@pytest.mark.parametrize("start", [0.1, 1.0, 1.6])
def test_a_caplet_has_blacks_variance_on_any_date(desk, rate, start):
    """In one factor the stub keeps an off-grid rate moving to its fixing, or fading through its period.

    A large shift makes the rate nearly normal, and so nearly the same sum of rates at any level.
    """
    market = flat_market(end=3, vol=0.02, shift=0.5) | {"conventions": {"rate": rate}}
    (row,) = desk.price(market, CAPLET | {"strike": 0.04, "start": start, "end": start + 0.25}, paths=65536)
    variance = 0.02**2 * (start + 0.25 / 3 * (rate == "overnight"))
    within(row, 0.25 * 1.01 ** (-4 * (start + 0.25)) * black(0.54, 0.54, np.sqrt(variance)))


def test_a_frozen_stub_leaves_deals_on_the_grid_alone(desk):
    deals = [CAPLET | {"strike": 0.04, "start": start, "end": start + 1} for start in (1.0, 0.1)]
    moving, frozen = (desk.price(flat_market(stub=stub), *deals, paths=4096) for stub in ("stochastic", "frozen"))
    assert frozen[0]["price"] == pytest.approx(moving[0]["price"], rel=1e-12)
    assert frozen[1]["price"] < 0.95 * moving[1]["price"]


@pytest.mark.parametrize("generator", ["sobol", "pseudo", "antithetic"])
def test_the_reported_error_is_the_spread_over_seeds(desk, generator):
    deal, seeds = CAPLET | {"strike": 0.045, "start": 0.6, "end": 2.6}, 40
    rows = [
        desk.price(flat_market(end=3), deal, paths=4096, seed=seed, generator=generator)[0] for seed in range(seeds)
    ]
    ratio = np.std([row["price"] for row in rows], ddof=1) / np.sqrt(np.mean([row["std_error"] ** 2 for row in rows]))
    assert abs(np.log(ratio)) < 3 / np.sqrt(2 * (seeds - 1))


@pytest.mark.parametrize("rate", ["term", "overnight"])
def test_exploding_rates_are_reported_and_stay_finite(desk, rate):
    market = flat_market(end=30, tenor="1Y", rate=0.08, vol=0.9) | {"conventions": {"rate": rate}}
    terms = {"notional": 1.0, "strike": 0.08, "start": 1, "end": 30}
    deals = [
        terms | {"type": "cap"},
        terms | {"type": "bermudan_swaption", "side": "payer", "exercise": {"every": "1Y"}},
    ]
    for row in desk.price(market, *deals, paths=4096, training_paths=2048):
        assert 0 < row["price"] < 1  # either is worth less than its floating leg
        assert any("exploded" in warning for warning in row["warnings"])


@pytest.mark.parametrize(
    ("local_volatility", "price"),
    [
        ({"type": "cev", "exponent": 0.3}, lambda strike: cev_call(0.05, strike + 0.01, 0.3 * 0.05**0.7, 0.3, 2.0)),
        (
            {"type": "mixture", "weight": 0.5, "ratio": 7 / 3},
            lambda strike: mixture_price(0.04, strike, tuple(0.3 * np.array([7, 3]) * np.sqrt(2 / 29)), 0.5, 0.01),
        ),
    ],
    ids=["cev", "mixture"],
)
def test_local_volatility_caplets_match_their_closed_forms_across_strikes(desk, local_volatility, price):
    strikes, market = (
        [0.01, 0.025, 0.04, 0.06, 0.09],
        flat_market(end=2.5, tenor="6M", vol=0.3, shift=0.01, local_volatility=local_volatility),
    )
    rows = desk.price(market, *(CAPLET | {"strike": strike, "start": 2, "end": 2.5} for strike in strikes), paths=32768)
    for strike, row in zip(strikes, rows, strict=True):
        assert row["black_price"] == pytest.approx(0.5 * 1.02**-5 * price(strike), rel=1e-9)
        within(row, row["black_price"])
