from dataclasses import replace

import numpy as np
import pytest

from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.fitting.exact_fits import match_by_matrix
from lmmcli.calibration.fitting.global_fit import fit_piecewise
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.quotes.targets import CalibrationTargets
from lmmcli.calibration.spec import Penalties
from lmmcli.formulas.vol_convention import BLACK
from lmmcli.market.curves.bonds import BondSums, fixed_flows
from lmmcli.model.correlation import Exponential
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, is_random
from lmmcli.simulation.steps.sums import BondEntries
from tests.market import papers
from tests.market.markets import calibrated, errors, example, plain, read


def test_the_note_reports_scales_and_rebonato_vols(desk):
    calibration = calibrated(desk, example("market", calibration={"approximation": "rebonato"}))
    vols = {quote.label: quote.model_vol for quote in calibration.quotes}
    assert calibration.model.scales == pytest.approx(papers.NOTE_SCALES, abs=1e-6)
    assert [vols[f"swaption {name}"] for name in papers.NOTE_SWAPTIONS] == pytest.approx(
        papers.NOTE_REBONATO_VOLS, abs=1e-6
    )
    assert "the furthest 1.70 on the rate from 2020-01-29" in str(calibration.warnings[0])


def test_the_note_reports_correlation_refitted_to_its_swaptions(desk):
    market = example("market", calibration={"approximation": "rebonato"})
    market["model"]["correlation"] = {"type": "schoenmakers_coffey"}
    market["volatilities"]["swaptions"]["weights"] = {"9Mx3Y": 0}  # printed, but not used
    form = calibrated(desk, market).model.correlation
    assert (form.rho_inf, form.eta1, form.eta2) == pytest.approx((0.5189, 0, 0), abs=5e-5)  # recomputed


def test_the_note_report_with_everything_free(desk):
    model = {"volatility": {"type": "abcd"}, "correlation": {"type": "schoenmakers_coffey"}}
    free, printed = calibrated(desk, example("market", model=model)), calibrated(desk, example("market"))
    assert np.abs(errors(free, "exact")).max() < 1e-10
    assert np.linalg.norm(errors(free, "fitted")) < np.linalg.norm([quote.error for quote in printed.quotes])
    assert np.abs(np.array(free.model.scales) - 1).max() < 0.15


@pytest.mark.parametrize(("name", "vols"), [("essay", papers.ESSAY_VOLS), ("mcinerney", papers.MCINERNEY_VOLS)])
def test_bootstrapped_vols(desk, name, vols):
    assert calibrated(desk, example(name)).model.volatility.values == pytest.approx(vols, abs=6e-9)


def test_quantlibs_lambdas(desk):
    """Its model runs on ACT/360 and its quotes on ACT/ACT, so the quotes are restated to keep their variance."""
    times = np.array(papers.QUANTLIB_MODEL_TIMES)
    vols = np.array(papers.QUANTLIB_CAPLET_VOLS) / 100 * np.sqrt(np.array(papers.QUANTLIB_VOL_TIMES[1:]) / times[1:])
    market = plain(
        grid={"times": [*times.tolist(), 10.14]},
        volatilities={"caplets": {"type": "black", "vols": vols.tolist()}},
        model={"volatility": {"type": "piecewise_homogeneous"}, "factors": 1},
    )
    lambdas = 100 * np.array(calibrated(desk, market).model.volatility.values)
    assert lambdas == pytest.approx(papers.QUANTLIB_LAMBDAS, abs=1e-8)


def hippler(desk, volatility, correlation):
    calibration = calibrated(
        desk, example("hippler", model={"volatility": {"type": volatility}, "correlation": {"type": correlation}})
    )
    assert len(errors(calibration, "exact")) == 10 and np.abs(errors(calibration, "exact")).max() < 1e-12
    return calibration, float(np.sum(errors(calibration, "fitted") ** 2))


@pytest.mark.parametrize("correlation", ["schoenmakers_coffey", "exponential"])
def test_hipplers_formulations_1_and_2(desk, correlation):
    calibration, squares = hippler(desk, "abcd", correlation)
    form = calibration.model.volatility
    assert squares == pytest.approx(0.0013998, abs=5e-8)
    assert (form.b / form.d, form.a / form.d, form.c) == pytest.approx((3.5, 1.708, 1.008), abs=1e-3)
    assert form.d * np.array(calibration.model.scales) == pytest.approx(papers.HIPPLER_PSI_2, abs=1e-5)
    assert calibration.model.correlation.matrix(np.arange(10.0)) == pytest.approx(1)
    assert any("at a bound" in warning for warning in map(str, calibration.warnings))


@pytest.mark.parametrize("correlation", ["schoenmakers_coffey", "exponential"])
def test_hipplers_formulations_3_and_4(desk, correlation):
    calibration, squares = hippler(desk, "constant", correlation)
    assert squares == pytest.approx(0.0044864, abs=5e-8)
    assert calibration.model.volatility.value == pytest.approx(
        papers.HIPPLER_PSI_4, abs=1e-5
    )  # they are for beta = 0.272
    assert -np.log(calibration.model.correlation.matrix(np.arange(10.0))[0]) == pytest.approx(
        0.272 * np.arange(10), rel=1e-3
    )


MODEL = LmmParameters(Abcd(-0.02, 0.3, 0.6, 0.14), Exponential(0.1))
EXPIRIES = np.arange(1.0, 7.0)


@pytest.fixture
def amortising(desk):
    market = read(desk, plain(7, rate=[0.02, 0.03, 0.035, 0.04, 0.044, 0.047, 0.049])).market
    notionals = np.array([1, 1, 0.9, 0.8, 0.7, 0.6])
    annuities = [fixed_flows(notionals[k:], EXPIRIES[k:] + 1) for k in range(6)]
    floating = [fixed_flows(notionals[k:], EXPIRIES[k:]) - annuities[k] for k in range(6)]
    legs = (BondEntries.of(BondSums.sums(EXPIRIES, rows), market.grid) for rows in (floating, annuities))
    calibration, root = (
        swap_rates.of_swaps(*legs, market.curves, BLACK, "jaeckel"),
        np.sqrt(EXPIRIES),
    )
    vols = np.array([0.24, 0.235, 0.23, 0.225, 0.22, 0.215])
    return CalibrationTargets(list("abcdef"), calibration, vols * root, root, np.ones(6), EXPIRIES, np.full(6, 7.0))


def test_jaeckels_swap_rate_formula(amortising):
    rates = amortising.elasticities
    assert rates.forwards == pytest.approx(papers.JAECKEL_SWAP_RATES, abs=1e-12)
    assert rates.loads[[0, 2], 1:] == pytest.approx(np.array([papers.JAECKEL_Z_ROW0, papers.JAECKEL_Z_ROW2]), abs=1e-11)
    assert rates.deviations(MODEL) / amortising.root_times == pytest.approx(papers.JAECKEL_VOLS_EQ92, abs=1e-11)


def test_jaeckels_matrix(amortising):
    model = match_by_matrix(MODEL, amortising)
    vols = replace(model, stub="frozen").factor_loadings(amortising.elasticities.grid).vols[:, 1:]
    assert model.mixing[0] == pytest.approx(papers.JAECKEL_M_ROW0, abs=1e-10)
    assert np.sqrt((vols**2).sum(axis=0) / EXPIRIES) == pytest.approx(papers.JAECKEL_CAPLET_VOLS_AFTER, abs=1e-10)
    assert amortising.misses(model) == pytest.approx(0, abs=1e-13)


def test_jaeckels_matrix_with_too_few_swaptions(amortising):
    some = amortising.pick(np.array([0, 2, 4]))
    model = match_by_matrix(MODEL, some)
    assert model.mixing[0] == pytest.approx(papers.JAECKEL_M109_ROW0, abs=1e-10)
    assert model.mixing[3] == pytest.approx(papers.JAECKEL_M109_ROW3, abs=1e-10)
    assert some.misses(model) == pytest.approx(0, abs=1e-13)


def test_jaeckels_global_fit_is_the_limit_of_a_heavy_weight_on_the_quotes(amortising):
    grid = amortising.elasticities.grid
    model = fit_piecewise(MODEL, amortising, Penalties(1, 0.1, 0.1, 0.1, 1e10), Solver())
    assert MODEL.vols(grid)[is_random(grid)] == pytest.approx(papers.JAECKEL_GLOBAL_REFERENCE, abs=1e-11)
    assert model.vols(grid)[is_random(grid)] == pytest.approx(papers.JAECKEL_GLOBAL_SOLUTION, abs=1e-8)
