"""Paths with a signed skew and a stochastic variance.

The reference values are a separate program's (stochastic-volatility.yaml of the shared references).
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_ndtr

import lmmcli
from lmmcli import InputError
from lmmcli.formulas.black import black
from lmmcli.market.curves.bonds import BondSums
from lmmcli.model.dynamics import Skewed, dynamics_of
from lmmcli.model.local_volatility import Cev
from lmmcli.model.smile import Skew, StochasticVolatility
from lmmcli.pricing.valuation import value_each
from lmmcli.products.payoff import Observation
from lmmcli.products.product import CashFlows
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.kernels import compiled
from lmmcli.simulation.settings import SimulationSettings
from tests.calibration.smile_reference import CAPLET_PRICES, OVERNIGHT_CAPLET_PRICES, STRIKES, market
from tests.simulation.test_kernels import BLOCK, SCHEMES, simulator
from tests.support import flat_market, within

# By start and end: simulated prices and their errors. Receivers at the first two strikes, and payers at the others.
SWAPTIONS = {
    "shifted": {
        (1.0, 2.0): ([0.8946, 6.6076, 34.6938, 9.1208, 2.6051], [0.005, 0.008, 0.0121, 0.0166, 0.0142]),
        (1.0, 6.0): ([4.009, 30.0043, 159.4334, 41.5118, 11.7934], [0.0266, 0.044, 0.0737, 0.0899, 0.0642]),
        (5.0, 10.0): ([55.1209, 144.2445, 308.0279, 178.1187, 103.609], [0.1068, 0.144, 0.1495, 0.1317, 0.14]),
        (10.0, 20.0): ([183.0962, 370.9674, 644.9515, 446.0674, 308.5807], [0.2156, 0.2614, 0.339, 0.3175, 0.3018]),
    },
    "signed": {
        (1.0, 2.0): ([2.2291, 8.6484, 34.6967, 7.0867, 1.1676], [0.0093, 0.0093, 0.008, 0.0119, 0.007]),
        (1.0, 6.0): ([5.608, 32.7369, 159.3762, 38.775, 9.728], [0.0334, 0.0458, 0.069, 0.085, 0.056]),
        (5.0, 10.0): ([55.1204, 144.2424, 308.0301, 178.1194, 103.6087], [0.1077, 0.1454, 0.1501, 0.1326, 0.1418]),
        (10.0, 20.0): ([183.0925, 370.964, 644.9545, 446.0701, 308.5839], [0.2161, 0.2611, 0.3391, 0.3175, 0.3021]),
    },
}

VARIANCE = {"mean_reversion": 1, "vol_of_variance": 2}


def caplet(start, strike, length=0.25):
    return {"type": "cap", "notional": 10_000, "strike": strike, "start": start, "end": start + length}


def smile_market(end=3, tenor="3M", rate="term", **model):
    model = {"skew": {0: -25, 2: 12.5}, "stochastic_volatility": VARIANCE, "vol": 0.01, **model}
    given = {key: value for key, value in model.items() if value is not None}
    return flat_market(end, tenor, **given) | {"conventions": {"rate": rate}}


def within_or_rare(row, expected):
    """An option worth under a thousandth of a basis point has too few paths for an error of its own."""
    within(row, expected, reference_error=1e-3 if expected < 1e-3 else 0.0)


@pytest.mark.parametrize("case", ["shifted", "signed"])
def test_caplets_match_the_exact_prices(desk, case):
    deals = [caplet(fixing, strike) for fixing in CAPLET_PRICES[case] for strike in STRIKES]
    expected = np.concatenate(list(CAPLET_PRICES[case].values()))
    for row, price in zip(desk.price(market(case, end=11), *deals, paths=32768), expected, strict=True):
        within_or_rare(row, price)


@pytest.mark.parametrize("case", ["shifted", "signed"])
def test_swaptions_match_a_separate_simulation(desk, case):
    terms = {"type": "swaption", "notional": 10_000}
    deals = [
        terms | {"side": "receiver" if strike < 0.04 else "payer", "strike": strike, "start": start, "end": end}
        for start, end in SWAPTIONS[case]
        for strike in STRIKES
    ]
    prices, errors = np.concatenate(list(SWAPTIONS[case].values()), axis=1)
    for row, price, error in zip(desk.price(market(case), *deals, paths=32768), prices, errors, strict=True):
        within(row, price, error)


def test_overnight_caplets_match_the_exact_prices(desk):
    deals = [caplet(start, strike) for start in OVERNIGHT_CAPLET_PRICES for strike in STRIKES]
    rows = desk.price(smile_market(6, rate="overnight", skew=12.5), *deals, paths=32768)
    for row, price in zip(rows, np.concatenate(list(OVERNIGHT_CAPLET_PRICES.values())), strict=True):
        within_or_rare(row, price)


@pytest.mark.parametrize(
    "options", [{"measure": "terminal"}, {"scheme": "iterative_predictor_corrector"}, {"substeps": 3}]
)
def test_other_settings_give_the_exact_caplets(desk, options):
    """A caplet does not depend on the correlation, so this has more than one group of factors."""
    model = {"skew": {0: -25, 3: 12.5}, "factors": 5, "correlation": {"type": "exponential", "beta": 0.3}}
    rows = desk.price(smile_market(4, **model), *(caplet(1, strike) for strike in STRIKES), paths=16384, **options)
    for row, price in zip(rows, CAPLET_PRICES["signed"][1.0], strict=True):
        within(row, price)


@pytest.mark.parametrize("skew", [-30, 0, 40])
def test_a_skew_alone_is_black_on_one_plus_skew_times_the_move(desk, skew):
    rows = desk.price(
        smile_market(skew=skew, stochastic_volatility=None), *(caplet(2, strike) for strike in STRIKES), paths=16384
    )
    beta = skew or 1e-5
    for row, strike in zip(rows, STRIKES, strict=True):
        option = black(1.0, 1 + beta * (strike - 0.04), 0.01 * abs(beta) * 2**0.5, np.sign(beta)) / abs(beta)
        within(row, 2500 * option / 1.01**9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("factors", "measure"), [(3, "spot"), (5, "spot"), (5, "terminal")])
@pytest.mark.parametrize("overnight", [False, True])
def test_the_skew_of_a_shift_gives_the_shifts_paths(scheme, factors, measure, overnight):
    """The two kernels against each other, on the grid and off it."""
    plain = simulator(factors, overnight, scheme=scheme, measure=measure)
    skew = Skew(tuple(plain.grid.times[:-1]), tuple(1 / plain.levels))
    skewed = replace(plain, factor_loadings=replace(plain.factor_loadings, dynamics=Skewed(skew)))
    times = np.array([0.2, 0.5, 1.1, 1.3, 1.6, 3.0, 4.4])
    request = [BondSums.single(times, 5.2), BondSums.single(times, times)]
    expected, simulated = (source.compile([request]).run([BLOCK]).values for source in (plain, skewed))
    np.testing.assert_allclose(simulated, expected, rtol=1e-10)


@pytest.mark.parametrize("rate", ["term", "overnight"])
@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_bonds_off_the_grid_are_martingales_with_a_signed_skew(desk, rate, measure):
    quoted = smile_market(4, "1Y", rate, factors=2, correlation={"type": "exponential", "beta": 0.2})
    source = desk.calibrated(quoted).simulator(SimulationSettings(paths=16384, measure=measure))
    times = np.array([0.1, 0.3, 0.3, 0.9, 1.4, 1.4, 2.7])
    bonds = BondSums.single(times, np.array([0.6, 0.3, 3.3, 1.2, 1.4, 1.9, 3.6]), basis="today")
    shares = value_each(CashFlows([""] * len(times), Observation(bonds), times), source, Runner())
    assert np.all(np.abs(shares.value - 1) < 4 * shares.error)


@pytest.mark.parametrize("rate", ["term", "overnight"])
@pytest.mark.parametrize("skew", [-25, 0, 12.5])
def test_caplets_off_the_grid_match_the_formula(desk, rate, skew):
    deals = [caplet(start, strike) for start in (1 / 12, 0.6) for strike in (0.035, 0.04, 0.045)]
    for row in desk.price(smile_market(1.5, rate=rate, skew=skew), *deals, paths=16384):
        within(row, row["black_price"])


def test_a_caplet_a_week_away_matches_the_formula_at_a_high_vol_of_variance(desk):
    """The formula is exact here. One step of the variance would be 0.4% high at the money, and 2% low beside it."""
    quoted = smile_market(0.5, stochastic_volatility={"mean_reversion": 3.9, "vol_of_variance": 4.3})
    for row in desk.price(quoted, caplet(1 / 52, 0.04), caplet(1 / 52, 0.042), paths=2**17):
        within(row, row["black_price"])


@pytest.mark.parametrize(("kappa", "epsilon"), [(1.0, 2.0), (0.0, 1.0), (4.0, 4.0), (1.0, 0.0)])
def test_the_variance_has_its_moments_and_its_shocks_no_drift(desk, kappa, epsilon):
    """Off the grid too, where what is known at a time must say nothing of the shocks to come."""
    variance = {"mean_reversion": kappa, "vol_of_variance": epsilon}
    source = desk.calibrated(smile_market(stochastic_volatility=variance)).simulator(
        SimulationSettings(generator="pseudo")
    )
    times = np.array([0.0, 0.03, 0.25, 0.53, 0.54, 0.99, 2.0])
    (volatility,), shocks = source.state_regressors(times), source.variance_shocks(times)
    plan = source.compile([[volatility, shocks.integral, shocks.surprise, shocks.integral_surprise]])
    values = plan.run([Block((0,), 0, 0, 32768)]).values
    z = values[plan.where[0][volatility]] ** 2
    speeds, in_level, in_integral = shocks.values(lambda state: values[plan.where[0][state]]).transpose(1, 0, 2)
    spread = StochasticVolatility(kappa, epsilon).variance_of_z(times)[:, None]
    for zero_mean in (
        z - 1,
        (z - 1) ** 2 - spread,
        speeds - 1,
        in_level,
        in_integral,
        in_level * z[:-1],
        in_integral * z[:-1],
    ):
        assert np.all(np.abs(zero_mean.mean(axis=1)) <= 4 * zero_mean.std(axis=1) / np.sqrt(32768) + 1e-10)


def test_the_normal_tail():
    for x in np.linspace(-1, 9, 41):
        assert compiled.log_normal_tail.py_func(x) == pytest.approx(log_ndtr(-x), abs=2e-7)


def test_rates_at_the_lower_bound_are_counted(desk):
    """With a skew of -30, cap - f is lognormal at a vol of 150%, and takes a few paths to the bound."""
    quoted = smile_market(6, "1Y", skew=-30, vol=0.05, stochastic_volatility=None)
    (row,) = desk.price(quoted, caplet(5, 0.04, length=1), paths=16384)
    assert any("paths a rate reached a bound" in warning for warning in row["warnings"])
    archive = desk.folder / "paths.npz"
    written = lmmcli.simulate(desk.folder / "market.yaml", output=archive, paths=16384, scheme="log_euler")
    with np.load(archive) as arrays:
        assert arrays["forwards"].min() == pytest.approx(-0.9)
        floored = np.count_nonzero(arrays["forwards"].min(axis=(1, 2)) < -0.8999)
    (warning,) = (warning for warning in written["warnings"] if "bound" in warning)
    assert 0 < floored <= int(warning.split()[1].replace(",", "")) < 2 * floored


def test_a_local_volatility_is_refused_by_name(desk):
    with pytest.raises(InputError, match="local_volatility: this cannot go with `skew` or `stochastic_volatility`"):
        desk.calibrate(smile_market(local_volatility={"type": "cev", "exponent": 0.5}))
    with pytest.raises(AssertionError, match="refuses a local volatility"):
        dynamics_of(shift=(0.0,), local_volatility=Cev(0.5), skew=Skew((0.0,), (5.0,)), variance=None)


def test_digits_depend_neither_on_the_threads_nor_on_the_book(desk):
    bermudan = {"type": "bermudan_swaption", "side": "payer", "notional": 1, "strike": 0.04, "start": 0.4, "end": 1.9}
    bermudan |= {"exercise": {"every": "6M"}}
    options = {"paths": 4096, "training_paths": 8192}
    (alone,) = desk.price(smile_market(rate="overnight"), bermudan, **options)
    in_book, _ = desk.price(smile_market(rate="overnight"), bermudan, caplet(2.6, 0.04), threads=3, **options)
    assert (in_book["price"], in_book["std_error"]) == (alone["price"], alone["std_error"])
