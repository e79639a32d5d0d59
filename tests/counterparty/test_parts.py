"""The table of paths and the least squares, each against the plain way to the same figures."""

import numpy as np
import pytest

from lmmcli.counterparty.fitting import kernels as fit_kernels
from lmmcli.counterparty.fitting.regression import Sample, fit_table, fit_value
from lmmcli.counterparty.shared_paths import PathTable
from lmmcli.pricing.exercise.whitening import standardised, whitened
from tests.counterparty.books import BERMUDAN, column, exposure, in_set
from tests.support import flat_market


@pytest.mark.parametrize("knots", [[-1.0, 1.0], [-2.0, -0.5, 0.0, 0.3, 1.5]])
def test_solving_span_by_span_is_ridge_regression(knots):
    knots = np.array(knots)
    normals = np.random.default_rng(1).standard_normal((4, 1000))
    index = normals[0]
    features = np.vstack([np.ones(1000), normals[1:3]])
    targets = np.abs(index) * (1 + normals[1]) + normals[3]

    spans = np.searchsorted(knots[1:-1], index)
    shares = (index - knots[spans]) / np.diff(knots)[spans]
    hats = np.array([(spans == knot) * (1 - shares) + (spans == knot - 1) * shares for knot in range(len(knots))])
    terms = hats[:, None] * features  # [knot, feature, path]
    squares = (terms**2).sum(axis=2)
    ridge = fit_kernels.RIDGE * (squares + squares[:, :1]) + 1
    ridge[:, 0] = 1e-6
    terms = terms.reshape(-1, 1000)
    expected = np.linalg.solve(terms @ terms.T + np.diag(ridge.ravel()), terms @ targets)

    located = fit_kernels.located(index, knots)
    equations = fit_kernels.normal_equations(*located, features, np.array([index, targets]), len(knots))
    by_knot = fit_kernels.solved(equations, 1)
    assert by_knot.ravel() == pytest.approx(expected, abs=1e-10)
    planes = np.roll(by_knot, -1, axis=1)
    values = fit_kernels.blended(fit_kernels.size_of(features[1:]), *located, features[1:], planes)
    assert values == pytest.approx(expected @ terms, abs=1e-10)


def test_a_fit_to_flows_that_are_not_finite_has_no_value():
    ones = np.ones(100)
    regressors = np.random.default_rng(1).standard_normal((4, 100))
    flows = np.append(ones[1:], np.inf)
    sample = Sample(
        1.0, regressors, np.ones(4), regressors[:2], flows, flows, flows, ones, np.zeros(100, dtype=np.int64)
    )
    fits = fit_table([fit_value(sample, gain_leads=False).fit], np.array([0]))
    values = np.zeros((1, 100))
    fit_of_path = np.zeros((1, 100), dtype=np.int64)
    size = fit_kernels.size_of(regressors)
    fit_kernels.add_fitted_values(size, values, 0 * values, fits, regressors[None], fit_of_path, 0)
    assert np.isnan(values).all()


def test_a_row_for_each_tail_gives_the_same_profile_from_fewer_rows(desk, monkeypatch):
    market = flat_market(end=15, tenor="3M")
    options = {
        f"option {place}": BERMUDAN | {"start": start, "end": start + 12} for place, start in enumerate((0.4, 1.7))
    }
    settings = {"paths": 512, "precision": "double"}
    terms = {"a": {"collateral": {"threshold": 100, "margin_period": "1Y"}}}
    build = PathTable.__init__
    rows = {}
    profiles = {}
    for has_tails in (True, False):

        def counted(table, simulator, observables, moved_by=0.0, has_tails=has_tails):
            build(table, simulator, observables, moved_by if has_tails else 100.0)  # no bond outlasts that
            rows[has_tails] = rows.get(has_tails, 0) + table.rows

        monkeypatch.setattr(PathTable, "__init__", counted)
        netted = exposure(desk, in_set("a", **options), market, settings, netting_sets=terms)["a"]
        profiles[has_tails] = column(netted, "epe") + column(netted, "ene")
    assert profiles[True] == pytest.approx(profiles[False], rel=1e-9)
    assert rows[True] < rows[False] / 2


def test_whitened_regressors_are_uncorrelated_and_a_constant_is_left_out():
    first, second = np.random.default_rng(1).standard_normal((2, 500))
    sample = np.array([5 + 0.01 * first, 300 * (first + second), np.full(500, 0.1)])
    _, centred, scale, correlation = standardised(sample, deviations=1.0, rounding=1e-9, least=1e-150)
    variances, axes = whitened(correlation, floor=1e-12)
    rho = np.corrcoef(sample[:2])[0, 1]
    assert scale[2] == 0 and variances == pytest.approx([0, 1 - rho, 1 + rho])
    assert np.cov((axes * scale) @ centred, bias=True) == pytest.approx(np.diag([0.0, 1.0, 1.0]), abs=1e-9)
