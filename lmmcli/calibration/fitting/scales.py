"""Exact fits: a vol or a scale for each rate, so that each of some options is matched."""

import math

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration.quotes.targets import CalibrationTargets
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Homogeneous, periods_to_reset


def _caplet_shares(caplets: CalibrationTargets) -> tuple[Floats, Ints]:
    """How each caplet's variance draws on its rate's squared vol in each step, [caplet, step]; and that rate."""
    elasticities = caplets.elasticities
    grid = elasticities.grid
    rates = grid.period_of(caplets.starts)
    if np.any(caplets.ends > grid.times[rates + 1] + SAME) or not np.array_equal(np.unique(rates), rates):
        raise Invalid(
            "the caplets are not the grid's periods, so no rate has one of its own; make grid.tenor the index's tenor, "
            "or use `method: global` with a piecewise volatility",
            "calibration",
            "method",
            code="not-supported",
        )
    shares = np.zeros((len(rates), grid.size))
    owners = elasticities.owners
    to_its_rate = elasticities.loads[np.arange(len(owners)), rates[owners], None]  # [piece, 1]
    np.add.at(shares, owners, elasticities.spans * to_its_rate**2)
    return shares, rates


def _spread(values: Floats, rates: Ints, grid: Grid) -> Floats:
    """A value for each random rate: that of the last of `rates` not after it, or of the first."""
    return values[np.maximum(np.searchsorted(rates, np.arange(grid.first_random, grid.size), side="right") - 1, 0)]


def match_caplets(model: LmmParameters, caplets: CalibrationTargets) -> LmmParameters:
    """The model scaled to match each caplet. No factor reduction changes a rate's variance, so it is a division."""
    grid = caplets.elasticities.grid
    shares, rates = _caplet_shares(caplets)
    deviations = np.sqrt(np.sum(shares * model.vols(grid).T[rates] ** 2, axis=1))
    for q in np.flatnonzero((deviations == 0) & (caplets.deviations > 0)):
        raise CalibrationError(
            f"{caplets.names[q].label} cannot be matched: the given volatility is zero up to its fixing"
        )
    return model.rescaled(_spread(caplets.deviations / np.where(deviations > 0, deviations, 1.0), rates, grid))


def bootstrap(caplets: CalibrationTargets) -> Homogeneous:
    """Each caplet adds the vol that applies furthest from its reset: what the nearer ones leave of its variance."""
    grid = caplets.elasticities.grid
    shares, rates = _caplet_shares(caplets)
    ages = periods_to_reset(grid)
    squares = np.zeros(grid.size - grid.first_random)
    done = 0
    for q, rate in enumerate(rates):
        live = ages[:, rate] >= 0
        weights = np.bincount(ages[live, rate], shares[q, live], len(squares))
        count = rate + 1 - grid.first_random
        left = caplets.deviations[q] ** 2 - weights[:done] @ squares[:done]
        if left < -1e-15:
            raise CalibrationError(
                f"{caplets.names[q].label} has less variance than the caplets before it, which no time-homogeneous vol "
                "can give; check the quote, or use a volatility of type abcd or constant"
            )
        squares[done:] = max(left, 0.0) / weights[done:count].sum()
        done = count
    return Homogeneous(tuple(np.sqrt(squares).tolist()))


def one_per_rate(options: CalibrationTargets) -> Ints:
    """The option that starts nearest each rate's reset, as a rate has only one scale."""
    grid = options.elasticities.grid
    rates = _first_rates(grid, options.starts)
    nearest_first = np.argsort(np.abs(options.starts - grid.times[rates]), kind="stable")
    return np.sort(nearest_first[np.unique(rates[nearest_first], return_index=True)[1]])


def _first_rates(grid: Grid, starts: Floats) -> Ints:
    nearest = np.abs(starts[:, None] - grid.times[:-1]).argmin(axis=1)
    return np.asarray(np.maximum(nearest, grid.first_random))


def match_coterminals(model: LmmParameters, swaptions: CalibrationTargets, rounds: int = 200) -> LmmParameters:
    """Solve for the scales from the last swaption back, each from a quadratic, as Hippler does.

    The rates from one swaption's start to the next's share a scale. Where a swaption has no solution its scale is
    left near zero, and the miss shows. A per-step reduction moves with the scales, so it takes several `rounds`.
    """
    elasticities = swaptions.elasticities
    grid = elasticities.grid
    rates = _first_rates(grid, swaptions.starts)
    order = np.argsort(rates)
    groups = _spread(order.astype(float), rates[order], grid).astype(int)
    members = np.zeros((grid.size, len(rates)))  # [rate, scale]
    members[np.arange(grid.first_random, grid.size), groups] = 1.0
    for _ in range(rounds):
        loadings = model.loadings(grid)
        forms = [
            _variance_form(grid, loadings, loads=loads, spans=spans, members=members)
            for loads, spans in zip(elasticities.loads, elasticities.spans, strict=True)
        ]
        scales = _sweep(forms, swaptions.deviations**2, order[::-1])
        model = model.rescaled(scales[groups])
        if not model.reduces_covariance(grid) or np.all((np.abs(scales - 1) < 1e-12) | (scales <= 1e-6)):
            break
    return model


def _variance_form(grid: Grid, loadings: Floats, *, loads: Floats, spans: Floats, members: Floats) -> Floats:
    """A swap rate's variance as a quadratic form in the scales."""
    steps = np.flatnonzero(spans)
    parts = loadings[steps] * loads[:, None]  # [step, rate, factor]
    if not grid.overnight:  # a stub moves with the next rate, and so takes its scale
        inner = steps[steps < grid.size - 1]
        parts[inner, inner + 1] += parts[inner, inner]
        parts[inner, inner] = 0.0
    moves = members.T @ parts * np.sqrt(spans[steps])[:, None, None]  # [step, scale, factor]
    by_scale = moves.transpose(1, 0, 2).reshape(members.shape[1], -1)
    return np.asarray(by_scale @ by_scale.T)


def _sweep(forms: list[Floats], variances: Floats, order: Ints) -> Floats:
    """Solve scales @ forms[q] @ scales = variances[q] for scale q, for each q in turn."""
    scales = np.ones(len(forms))
    for _ in range(60):  # once is enough, unless a swaption starts before its own first rate
        before = scales.copy()
        for q in order.tolist():
            scales[q] = 0.0
            pulls = forms[q] @ scales
            a = max(float(forms[q][q, q]), 1e-300)  # a x^2 + 2 b x + c = 0
            b = float(pulls[q])
            c = float(scales @ pulls - variances[q])
            scales[q] = min(max((math.sqrt(max(b * b - a * c, 0.0)) - b) / a, 1e-6), 1e6)
        if np.abs(scales - before).max() < 1e-13:
            break
    return scales
