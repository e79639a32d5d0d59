"""Lanes against NumPy."""

import numba
import numpy as np
import pytest

from lmmcli.runtime.fingerprint import fingerprint
from lmmcli.simulation.blocks import TILE
from lmmcli.simulation.kernels import lanes
from lmmcli.simulation.kernels.lanes import WIDTH, any_above, doubles, like, singles, spans, total


def formula(x, y):
    return (2 - x) * y / (3.0 + abs(y)) + (x != 0) * 0.5 - x / 4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic_is_numpys_in_the_arrays_precision(dtype):
    in_kernel = numba.njit(formula)

    @numba.njit
    def run(rows, out):
        for paths in spans(TILE):
            out[1, 0, paths] = in_kernel(rows[0, paths], rows[2, paths])
            out[1, 1, paths] += max(rows[0, paths], rows[1, paths])
            out[0][1][paths] = 7

    rows = np.random.default_rng(1).normal(size=(3, TILE)).astype(dtype)
    rows[0, ::5] = 0
    out = np.zeros((2, 2, TILE), dtype)
    run(rows, out)
    x, y = rows[0], rows[2]
    expected = (2 - x) * y / (3 + abs(y)) + (x != 0).astype(dtype) / 2 - x / 4
    np.testing.assert_array_equal(out, [[0 * x, 0 * x + 7], [expected, np.maximum(x, rows[1])]])


def test_precision_changes_only_where_it_is_asked_to():
    @numba.njit
    def run(values, narrow, out):
        for paths in spans(TILE):
            out[0, paths] = singles(values[paths])
            out[1, paths] = like(narrow, values[paths]) * 0.1
            out[2, paths] = doubles(singles(values[paths])) * 0.1

    values, out = np.linspace(1, 2, TILE), np.zeros((3, TILE))
    rounded = values.astype(np.float32)
    run(values, rounded, out)
    np.testing.assert_array_equal(out, [rounded, rounded * np.float32(0.1), rounded.astype(float) * 0.1])


def test_singles_and_doubles_do_not_mix():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda: total(singles(1.0) + doubles(1.0)))()


def test_a_total_and_a_test_see_every_lane():
    @numba.njit
    def run(values):
        for paths in spans(WIDTH):
            return total(values[paths]), any_above(values[paths], 1.0)
        return 0.0, False

    assert run(np.ones(WIDTH)) == (WIDTH, False)
    assert [run(1 + unit) for unit in np.eye(WIDTH)] == [(WIDTH + 1, True)] * WIDTH


def test_a_kernels_cache_depends_on_code_that_only_an_operator_reaches(monkeypatch):
    before = fingerprint(lanes.COMPILED_IN)
    monkeypatch.setattr(lanes._next_span, "__code__", (lambda: None).__code__)
    assert fingerprint(lanes.COMPILED_IN) != before
