"""Which method a calibration runs, whether the model that a file gives suits it, and the correlation beside it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.fitting import free_parameters
from lmmcli.calibration.fitting.exact_fits import fit_caplets, fit_coterminals, fit_matrix
from lmmcli.calibration.fitting.global_fit import fit_globally
from lmmcli.calibration.fitting.task import CalibrationTask, method_of
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.spec import CalibrationMethod, CalibrationSpec, PartlyGivenForm
from lmmcli.errors import Invalid, Message
from lmmcli.formulas.vol_convention import shifted_black
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import check_carries
from lmmcli.model.correlation import Correlation
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Piecewise

_PAIR_ROUNDS = 3


_METHODS: dict[CalibrationMethod, Callable[[CalibrationTask], LmmParameters]] = {
    "caplets": fit_caplets,
    "coterminal": fit_coterminals,
    "coterminal_matrix": fit_matrix,
    "global": fit_globally,
}


def fits_volatility(market: Market, spec: CalibrationSpec) -> bool:
    """Whether any vol is fitted. What is given is fixed, and only abcd has scales to fit beside its parameters."""
    method = method_of(market, spec)
    form = spec.volatility
    if method in ("none", "correlation"):
        return False
    if form.missing:
        return True
    return spec.mixing is None and (method == "coterminal_matrix" or (form.kind is Abcd and spec.scales is None))


def fits_correlation_quotes(market: Market, spec: CalibrationSpec) -> bool:
    """Whether the correlation is left to the market's quotes on pairs of swap rates. A history comes before them."""
    form = spec.correlation
    is_free = form is not None and bool(form.missing) and spec.history is None and spec.factors != 1
    return is_free and spreads.are_given(market) and method_of(market, spec) != "none"


def check_random_levels(market: Market, model: LmmParameters) -> None:
    """Refuse a random rate's forward that its shift cannot carry. A rate with no volatility may be anything."""
    grid = market.grid
    rates = grid.first_random + np.flatnonzero(model.loadings(grid)[:, grid.first_random :].any(axis=(0, 2)))
    if model.dynamics.has_normal_vols:
        return
    shifts = model.shifts(grid)[rates]
    forwards = market.curves.index.forwards(grid)[rates].round(14)
    if len(rates):
        worst = int((forwards + shifts).argmin())
        name = f"the forward from {market.dates.rate_label(int(rates[worst]))}"
        convention = shifted_black(float(shifts[worst]))
        check_carries(convention, forwards[worst : worst + 1], lambda _: name, "model", "shift")


def fit_model(task: CalibrationTask) -> LmmParameters:
    """Run the method that suits the task."""
    market, spec = task.market, task.spec
    method = method_of(market, spec)
    _check_suits(spec, method)
    if fits_correlation_quotes(market, spec):
        task.quoted_correlation = _correlation_from_pairs(task)
    if fits_volatility(market, spec):
        return _METHODS[method](task)
    given = spec.given_volatility()
    if spec.method and method not in ("none", "correlation"):
        message = f"the volatility is given in full, so `{method}` leaves it as it is"
        task.warnings.append(Message("nothing-to-fit", message))
    swaptions = None if method == "none" else task.targets(task.swaption_options)
    if swaptions is None:
        return task.model(given, task.correlation(can_fit=False).make([]))
    return task.least_squares("correlation", free_parameters.fixed(given), swaptions)


def _correlation_from_pairs(task: CalibrationTask) -> Correlation:
    """The correlation, fitted to correlations between swap rates and to spread options, beside any method for the vols.

    The vols depend on the correlation, and two swap rates' correlation depends a little on the vols. So they are fitted
    in turn, a fixed number of times, which keeps the result smooth in the quotes. The vols come last.
    """
    market = task.market
    if not task.pair_quotes:
        key = ("volatilities", "cms_spreads") if market.quotes.cms_spreads else ("swap_rate_correlations",)
        message = "every long swap here ends after the grid; extend grid.end, or give other pairs"
        raise Invalid(message, *key, code="beyond-market")
    fits_swaptions = method_of(market, task.spec) != "caplets" and task.swaption_options is not None
    keeps_swaptions = fits_swaptions and fits_volatility(market, task.spec)  # at their vols, whatever the correlation
    assert task.spec.correlation is not None
    free = free_parameters.free(task.spec.correlation)
    correlation: Correlation = free.make([start for start, _, _ in free.box])
    spec = replace(
        task.spec,
        shift=task.blank.dynamics.shift,
        local_volatility=PartlyGivenForm.of(task.blank.dynamics.local_volatility),
        names_correlation=True,
    )
    for turn in range(_PAIR_ROUNDS):
        solver = task.solver.stage(f"round {turn}")
        trial = replace(spec, correlation=PartlyGivenForm.of(correlation))
        model = fit_model(CalibrationTask(market, trial, solver, task.earlier_fit))
        misses = _pair_misses(task, model, keeps_swaptions)
        (correlation,), warnings = free_parameters.fit(solver, "pairs", [free], misses, level=0.1)
    task.warnings += warnings
    return correlation


def _pair_misses(task: CalibrationTask, model: LmmParameters, keeps_swaptions: bool) -> Callable[[Correlation], Floats]:
    """Each quote's miss as a correlation, so that both kinds count alike."""
    grid = task.market.grid
    factor_loadings = model.factor_loadings(grid, task.market.curves)
    before = [quotes.elasticities.moments(factor_loadings) for quotes in task.pair_quotes]

    def misses(correlation: Correlation) -> Floats:
        trial = replace(model, correlation=correlation).factor_loadings(grid, task.market.curves)
        gaps = []
        for quotes, kept in zip(task.pair_quotes, before, strict=True):
            moments = quotes.elasticities.moments(trial)
            gaps.append(moments.correlation - quotes.wanted_correlations(kept if keeps_swaptions else moments))
        return np.concatenate(gaps)

    return misses


def _check_suits(spec: CalibrationSpec, method: CalibrationMethod) -> None:
    form = spec.volatility
    if spec.instruments and method in ("caplets", "correlation", "none"):
        message = f"`{method}` fits no chosen swaptions; use coterminal, or leave this out"
        raise Invalid(message, "calibration", "instruments", code="not-supported")
    if not form.missing:
        if form.kind is Piecewise and 0 < len(spec.reference.missing) < len(spec.reference.given):
            message = "beside `values` nothing is fitted; give all of a, b, c and d, or leave this out"
            raise Invalid(message, "model", "volatility", "reference")
        return
    if method in ("none", "correlation"):
        message = f"nothing here can fit {' and '.join(form.missing)}; give the values, or quotes under `volatilities`"
        raise Invalid(message, "model", "volatility", code="missing-key")
    if (form.kind is Piecewise) != (method == "global"):
        message = "`global` and a piecewise volatility go together; change one of the two"
        raise Invalid(message, "calibration", "method", code="not-supported")
    if spec.mixing is not None:
        raise Invalid(
            "this goes with a volatility that is given in full; give that, or leave this out", "model", "mixing"
        )
    if spec.scales is not None and form.kind is not Abcd:
        message = "the vols to be fitted would only undo these; leave them out, or give the vols"
        raise Invalid(message, "model", "volatility", "scales")
