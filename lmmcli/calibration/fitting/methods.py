"""Which method a calibration runs, and whether the model that a file gives suits it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.fitting import free_parameters
from lmmcli.calibration.fitting.exact_fits import fit_caplets, fit_coterminals, fit_matrix
from lmmcli.calibration.fitting.global_fit import fit_globally
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import CalibrationTask, check_levels, method_of
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.spec import CalibrationMethod, CalibrationSpec, PartlyGivenForm
from lmmcli.errors import Invalid
from lmmcli.market.market import Market
from lmmcli.model.correlation import Correlation
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Piecewise

ROUNDS = 3


def fit_correlation(
    task: CalibrationTask, fit_vols: Callable[[CalibrationSpec, Solver], LmmParameters], keeps_swaptions: bool
) -> Correlation:
    """`keeps_swaptions` says that `fit_vols` gives the swap rates about the same vols at any correlation."""
    assert task.spec.correlation is not None
    free = free_parameters.free(task.spec.correlation)
    correlation: Correlation = free.make([start for start, _, _ in free.box])
    spec = replace(
        task.spec,
        shift=task.blank.shift,
        local_volatility=PartlyGivenForm.of(task.blank.local_volatility),
        names_correlation=True,
    )
    for turn in range(ROUNDS):
        solver = task.solver.stage(f"round {turn}")
        model = fit_vols(replace(spec, correlation=PartlyGivenForm.of(correlation)), solver)
        warnings = task.warnings if turn == ROUNDS - 1 else []
        (correlation,) = free_parameters.fit(
            solver, "pairs", [free], _misses(task, model, keeps_swaptions), level=0.1, warnings=warnings
        )
    return correlation


def _misses(task: CalibrationTask, model: LmmParameters, keeps_swaptions: bool) -> Callable[[Correlation], Floats]:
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


_METHODS: dict[CalibrationMethod, Callable[[CalibrationTask], LmmParameters]] = {
    "caplets": fit_caplets,
    "coterminal": fit_coterminals,
    "coterminal_matrix": fit_matrix,
    "global": fit_globally,
}


def fits_volatility(market: Market, spec: CalibrationSpec) -> bool:
    """What is given is fixed. Only abcd has scales to fit beside its own parameters."""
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
    """A rate with no volatility may be anything."""
    first = market.grid.first_random
    check_levels(market, model, first + np.flatnonzero(model.loadings(market.grid)[:, first:].any(axis=(0, 2))))


class Calibrator(CalibrationTask):
    """A task that can run itself, by the method that suits it."""

    def run(self) -> LmmParameters:
        method = method_of(self.market, self.spec)
        _check_suits(self.spec, method)
        if fits_correlation_quotes(self.market, self.spec):
            self._fit_correlation(method)
        if fits_volatility(self.market, self.spec):
            return _METHODS[method](self)
        given = self.spec.given_volatility()
        if self.spec.method and method not in ("none", "correlation"):
            self.warnings.append(f"the volatility is given in full, so `{method}` leaves it as it is")
        swaptions = None if method == "none" else self.targets(self.swaption_options)
        if swaptions is None:
            return self.model(given, self.correlation(can_fit=False).make([]))
        return self.least_squares("correlation", free_parameters.fixed(given), swaptions)

    def _fit_correlation(self, method: CalibrationMethod) -> None:
        if not self.pair_quotes:
            key = ("volatilities", "cms_spreads") if self.market.quotes.cms_spreads else ("swap_rate_correlations",)
            raise Invalid("every long swap here ends after the grid; extend grid.end, or give other pairs", *key)

        def fit_vols(spec: CalibrationSpec, solver: Solver) -> LmmParameters:
            return Calibrator(self.market, spec, solver, self.earlier_fit).run()

        fits_swaptions = method != "caplets" and self.swaption_options is not None
        keeps_swaptions = fits_swaptions and fits_volatility(self.market, self.spec)
        self.quoted_correlation = fit_correlation(self, fit_vols, keeps_swaptions)


def _check_suits(spec: CalibrationSpec, method: CalibrationMethod) -> None:
    form = spec.volatility
    if spec.instruments and method in ("caplets", "correlation", "none"):
        message = f"`{method}` fits no chosen swaptions; use coterminal, or leave this out"
        raise Invalid(message, "calibration", "instruments")
    if not form.missing:
        if form.kind is Piecewise and 0 < len(spec.reference.missing) < len(spec.reference.given):
            message = "beside `values` nothing is fitted; give all of a, b, c and d, or leave this out"
            raise Invalid(message, "model", "volatility", "reference")
        return
    if method in ("none", "correlation"):
        message = f"nothing here can fit {' and '.join(form.missing)}; give the values, or quotes under `volatilities`"
        raise Invalid(message, "model", "volatility")
    if (form.kind is Piecewise) != (method == "global"):
        message = "`global` and a piecewise volatility go together; change one of the two"
        raise Invalid(message, "calibration", "method")
    if spec.mixing is not None:
        raise Invalid(
            "this goes with a volatility that is given in full; give that, or leave this out", "model", "mixing"
        )
    if spec.scales is not None and form.kind is not Abcd:
        message = "the vols to be fitted would only undo these; leave them out, or give the vols"
        raise Invalid(message, "model", "volatility", "scales")
