"""A fit must be right where there is no quote too, and must not be bent by expiries that its grid cannot tell apart."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from lmmcli.calibration import fit
from lmmcli.calibration.fitting.block_matrix import BlockMatrix
from lmmcli.calibration.quotes import targets
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.tenor import Tenor
from lmmcli.products.closed_form_terms import SwaptionTerms
from tests.calibration.unquoted import misses_between
from tests.market.markets import calibrated, dated, errors, read

TENORS = ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
LEVELS = {"1M": 110, "3M": 105, "6M": 100, "1Y": 100, "5Y": 100}
SHORT = {"type": "normal", "unit": "bp", "tenors": TENORS, "vols": {row: [vol] * 7 for row, vol in LEVELS.items()}}
SPARSE = {
    "type": "normal",
    "unit": "bp",
    "tenors": ["1Y", "5Y", "10Y"],
    "vols": {"1Y": [40, 55, 70], "5Y": [70, 74, 77], "10Y": [77, 77, 75], "20Y": [72, 72, 69]},
}
MODEL = {"shift": "10%", "factors": 2, "correlation": {"type": "exponential", "beta": 0.03}}


def market(swaptions=SHORT, grid_end="11Y", index="EURIBOR-6M", **calibration):
    quotes = {"swaptions": swaptions}
    return dated("2026-03-18", index, grid_end, volatilities=quotes, model=MODEL, calibration=calibration)


def compared(calibration):
    return {quote.label.split()[1].partition("x")[0] for quote in calibration.quotes if quote.role == "compared"}


@pytest.mark.parametrize(
    "calibration",
    [
        {"method": "global"},
        {"method": "coterminal", "end": "6Y"},
        {"method": "coterminal_matrix", "end": "6Y"},
        {"method": "coterminal_matrix", "instruments": "all"},
    ],
)
def test_short_rows_bend_no_other_swaption_and_are_named(desk, calibration):
    inputs = read(desk, market(**calibration))
    calibration = fit.calibrate(inputs.market, inputs.spec)
    assert np.abs(misses_between(inputs.market, calibration.model, expiries=(0.5, 5), tenors=(1, 10))).max() < 0.02
    assert compared(calibration) == {"1M", "3M"}
    assert "14 swaptions starting in 0.10, 0.26 years are compared but not fitted" in calibration.notes[-1]


def test_the_first_periods_vols_do_not_alternate(desk):
    inputs = read(desk, market(approximation="jaeckel"))  # a swap's convexity adds a slope, which is no alternation
    first = fit.calibrate(inputs.market, inputs.spec).model.vols(inputs.market.grid)[0, 1:]
    assert first.max() < 1.1 * first.min()


def test_short_rows_are_met_once_their_dates_are_in_the_grid(desk):
    grid = {"times": ["1M", "3M", *(f"{months}M" for months in range(6, 133, 6))]}
    calibration = calibrated(desk, market() | {"grid": grid})
    assert not compared(calibration) and np.abs(errors(calibration, "fitted")).max() < 0.2e-4


@pytest.mark.parametrize(
    ("changes", "left_out"),
    [
        ({"weights": {"6M": 0}}, {"1M"}),
        ({"vols": {row: [100] * 7 for row in ("1M", "3M", "6M", "9M", "1Y")}}, {"1M", "3M", "9M"}),
        ({"vols": {"6M": [100] * 7, "9M": [97] * 7, "2Y": [100] * 7}}, set()),
        ({"vols": {"1M": [None] * 6 + [100], "6M": [100] * 5 + [None] * 2}}, set()),
    ],
)
def test_a_row_gives_way_only_to_a_fitted_one_that_needs_its_period_and_spans_it(desk, changes, left_out):
    assert compared(calibrated(desk, market(SHORT | changes))) == left_out


@pytest.mark.parametrize("method", ["global", "coterminal_matrix"])
def test_a_deal_with_several_exercises_a_period_is_fitted_at_the_grids_dates(desk, method):
    inputs = read(desk, market(grid_end="5Y", method=method))
    clock = inputs.market.clock
    starts, end = [clock.point(Tenor(months)) for months in range(1, 49)], clock.point(Tenor(60))
    swaps = targets.market_swaps(inputs.market.dates, tuple((clock.time(start - 4), start, end) for start in starts))
    gains = [
        floating - annuity * 0.03 for floating, annuity in zip(swaps.floating_terms, swaps.annuity_terms, strict=True)
    ]
    deal = SwaptionTerms(swaps, BondSums.sums(swaps.times, gains), 5 - swaps.times, sign=1.0)
    calibration = fit.calibrate(inputs.market, replace(inputs.spec, instruments="deal", deal=deal))
    assert np.abs(misses_between(inputs.market, calibration.model, expiries=(0.5, 4), tenors=(1, 4))).max() < 0.05
    assert "coterminals starting in" in calibration.notes[-1]


@pytest.mark.parametrize("index", ["EURIBOR-6M", "SOFR"])
def test_a_sparse_matrix_is_followed_between_its_quotes(desk, index):
    inputs = read(desk, market(SPARSE, "20Y", index))

    def worst(spec):
        model = fit.calibrate(inputs.market, spec).model
        return np.abs(misses_between(inputs.market, model, expiries=(1, 20), tenors=(1, 10))).max()

    assert worst(inputs.spec) < 0.03
    assert worst(replace(inputs.spec, penalties=replace(inputs.spec.penalties, between=0))) > 0.05


def test_a_quote_of_no_weight_plays_no_part_between_the_quotes_either(desk):
    def fitted(vol):
        quotes = SPARSE | {"vols": SPARSE["vols"] | {"5Y": [70, vol, 77]}, "weights": {"5Yx5Y": 0}}
        reference = {"type": "piecewise", "reference": {"a": 0, "b": 0, "c": 1, "d": 0.055}}
        return errors(calibrated(desk, market(quotes, "15Y") | {"model": MODEL | {"volatility": reference}}), "fitted")

    assert np.count_nonzero(np.abs(fitted(74) - fitted(99)) > 1e-7) == 1


def test_quotes_that_leave_no_room_between_them_are_warned_of(desk):
    """The 10Yx10Y swaption is worth more than the two five-year ones that cover it."""
    vols = {"5Y": [70, 74, 77], "10Y": [77, 60, 99], "15Y": [72, 45, 69]}
    calibration = calibrated(desk, market(SPARSE | {"vols": vols}, "20Y"))
    assert any("between the quotes, the fit misses" in warning for warning in map(str, calibration.warnings))


def test_a_negative_forward_between_black_quotes_is_no_error(desk):
    quotes = {"type": "black", "tenors": ["1Y"], "vols": {"1Y": [0.2], "4Y": [0.2]}}
    curve, grid = {"forwards": [0.02, 0.02, -0.001, 0.02, 0.02]}, {"tenor": "1Y", "end": 5}
    calibration = calibrated(
        desk, {"grid": grid, "curve": curve, "volatilities": {"swaptions": quotes}, "model": MODEL}
    )
    assert np.abs(errors(calibration, "fitted")).max() < 1e-3


def test_the_block_matrix_with_the_quotes_ranks_against_a_dense_solve():
    random, sizes, reaches = np.random.default_rng(1), (4, 3, 2, 1), (5, 3, 3, 0)
    blocks = [(root := random.standard_normal((size, size))) @ root.T + 9 * np.eye(size) for size in sizes]
    columns = [random.standard_normal(shape) for shape in zip(sizes, reaches, strict=True)]
    dense, jacobian, edges = np.zeros((10, 10)), np.zeros((10, 5)), np.cumsum([0, *sizes])
    for step, size in enumerate(sizes):
        cells = slice(edges[step], edges[step + 1])
        dense[cells, cells], jacobian[cells, : reaches[step]] = blocks[step], columns[step]
        later = slice(edges[step + 1], edges[step + 1] + size - 1)
        dense[later, cells] = -2 * np.eye(size - 1, size) - 3 * np.eye(size - 1, size, k=1)
        dense[cells, later] = dense[later, cells].T
        dense[cells, cells] -= 0.5 * (np.eye(size, k=1) + np.eye(size, k=-1))
    weights, diagonal, right = random.uniform(0, 9, 5), random.uniform(1, 2, 10), random.standard_normal(10)
    dense += np.diag(diagonal)
    matrix = BlockMatrix(blocks, diagonal, neighbours=0.5, homogeneity=2, time=3)
    inverse = matrix.inverse_with(columns, weights)
    assert inverse(right) == pytest.approx(np.linalg.solve(dense + jacobian * weights @ jacobian.T, right))


def test_threads_can_share_the_inverse():
    random = np.random.default_rng(5)
    size = 120
    columns = random.normal(size=(size, size))
    right = random.normal(size=(size, 40))
    identity = BlockMatrix([np.eye(size)], np.zeros(size), neighbours=0, homogeneity=0, time=0)
    inverse = identity.inverse_with([columns], np.ones(size))
    expected = np.linalg.solve(np.eye(size) + columns @ columns.T, right)
    with ThreadPoolExecutor(16) as pool:
        for solved in pool.map(inverse, [right] * 200):
            assert solved == pytest.approx(expected, abs=1e-9)
