"""The market with its correlation moved, its quotes held, and its vols fitted to them again."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import assert_never

import numpy as np

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.spec import CalibrationSpec, PartlyGivenForm
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.model.correlation import Correlation, CorrelationMatrix, Exponential, SchoenmakersCoffey, TimeDependent
from lmmcli.model.fx import CrossCorrelations
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import GivenLoadings, as_tuples
from lmmcli.risk.moves.buckets import RATES_UNIT, Bucket, Difference

KEPT = 0.99
"""The unit for the rates' correlation: what is left of their decorrelation."""

FX_STEP = 1e-5
"""The move of a correlation with the other currency or the exchange rate. Its unit is 0.01."""


def correlation_moves(calibrated: PricingModel) -> tuple[list[Difference], list[str]]:
    """The moves, and why any other is left out."""
    if isinstance(calibrated, CrossCurrencyModel):
        attempts = _of_two_currencies(calibrated)
    else:
        attempts = [_between_rates(calibrated, "", whole_market=lambda moved: moved)]
    moves = [attempt for attempt in attempts if isinstance(attempt, Difference)]
    return moves, [attempt for attempt in attempts if isinstance(attempt, str)]


def _of_two_currencies(joint: CrossCurrencyModel) -> list[Difference | str]:
    newton = joint.refitted(joint.solver.warm()).solver.linearised()

    def whole_market(side: CurrencySide, moved: CalibratedModel) -> PricingModel:
        return joint if moved is by_side(joint)[side] else joint.with_currency(side, moved, newton)

    of_rates = [_between_rates(model, side, partial(whole_market, side)) for side, model in by_side(joint).items()]
    return of_rates + [_between_currencies(joint, name, newton) for name in asdict(joint.spec.correlations)]


def _between_rates(
    currency: CalibratedModel, side: CurrencySide, whole_market: Callable[[CalibratedModel], PricingModel]
) -> Difference | str:
    """The move of one currency's own correlation. `whole_market` puts a model of that currency in its market."""
    if currency.factor_loadings.factors == 1:
        name = f"{side} model" if side else "model"
        return f"the {name} has one factor, so its rates move as one"
    try:
        before, after = map(whole_market, _before_and_after(currency))
    except (Invalid, CalibrationError) as error:
        return f"with the correlation moved, {error}"
    return Difference(Bucket("correlation", RATES_UNIT, side=side, parameter="rates"), before, after)


def _before_and_after(calibrated: CalibratedModel) -> tuple[CalibratedModel, CalibratedModel]:
    """The model before and after the move. What was fitted beside the vols is pinned, so both run the same fit."""
    model = calibrated.parameters
    moved = with_less_decorrelation(model, KEPT)
    if not fits_volatility(calibrated.market, calibrated.spec):
        return calibrated, CalibratedModel(calibrated.market, calibrated.spec, moved, like=calibrated.factor_loadings)
    was_fitted = calibrated.spec.correlation is not None and calibrated.spec.correlation.missing
    is_pinned = was_fitted or calibrated.spec.free_smile_parameters
    before = _refitted(calibrated, model, fit.solver_for(calibrated)) if is_pinned else calibrated
    return before, _refitted(calibrated, moved, fit.solver_for(before))


def _refitted(calibrated: CalibratedModel, given: LmmParameters, solver: Solver) -> CalibratedModel:
    """The model's vols fitted again, under the correlation of `given`."""
    spec = with_correlation_of(given, calibrated.spec.with_smile_of(given))
    calibration = fit.calibrate(calibrated.market, spec, solver.warm())
    return CalibratedModel(
        calibrated.market, spec, calibration.model, calibration.solver, like=calibrated.factor_loadings
    )


def with_correlation_of(model: LmmParameters, spec: CalibrationSpec) -> CalibrationSpec:
    """The spec with this model's correlation as given."""
    if isinstance(model.volatility, GivenLoadings):
        return replace(spec, volatility=PartlyGivenForm.of(model.volatility), history=None)
    form = PartlyGivenForm.of(model.correlation or Exponential(0.0))
    return replace(spec, correlation=form, names_correlation=True, history=None)


def with_less_decorrelation(model: LmmParameters, kept: float) -> LmmParameters:
    if isinstance(model.volatility, GivenLoadings):
        return replace(model, volatility=_closer_loadings(model.volatility, kept))
    return replace(model, correlation=_closer(model.correlation or Exponential(0.0), kept))


def _closer(form: Correlation, kept: float) -> Correlation:
    """The form with less decorrelation. For rates that are well correlated, 1 - rho becomes kept (1 - rho)."""
    if isinstance(form, Exponential | TimeDependent):
        return replace(form, beta=kept * form.beta)
    if isinstance(form, SchoenmakersCoffey):  # rho becomes rho^kept
        return SchoenmakersCoffey(form.rho_inf**kept, kept * form.eta1, kept * form.eta2)
    if isinstance(form, CorrelationMatrix):
        # A mix with the matrix of ones. A singular matrix takes the part of that in its range, and so gains no factor.
        matrix = np.array(form.values)
        ones = matrix @ np.linalg.pinv(matrix, rcond=1e-12, hermitian=True).sum(axis=1)
        mixed = kept * matrix + (1 - kept) * np.outer(ones, ones)
        deviations = np.sqrt(np.diag(mixed))
        return CorrelationMatrix(as_tuples(mixed / np.outer(deviations, deviations)))
    assert_never(form)


def _closer_loadings(form: GivenLoadings, kept: float) -> GivenLoadings:
    """The loadings, turned towards their mean direction at the same lengths. 1 - rho goes as an angle's square."""
    loadings = np.array(form.by_periods_to_reset)  # [factor, period]
    vols = np.linalg.norm(loadings, axis=0)
    mean = (loadings / np.maximum(vols, 1e-300)).sum(axis=1)
    mean /= max(float(np.linalg.norm(mean)), 1e-300)
    along = np.outer(mean, mean @ loadings)
    turned = along + math.sqrt(kept) * (loadings - along)
    return GivenLoadings(as_tuples(turned * vols / np.maximum(np.linalg.norm(turned, axis=0), 1e-300)))


def _between_currencies(calibrated: CrossCurrencyModel, name: str, newton: Solver) -> Difference | str:
    """One cross correlation moved up, or else down where the three are at the edge of what is valid."""
    correlations = calibrated.spec.correlations
    for step in (FX_STEP, -FX_STEP):
        moved = replace(correlations, **{name: asdict(correlations)[name] + step})
        if _is_valid(moved):
            spec = replace(calibrated.spec, correlations=moved)
            model = replace(calibrated.parameters, correlations=moved)
            after = calibrated.refitted(newton, spec=spec, parameters=model)
            return Difference(Bucket("correlation", "0.01", parameter=name), calibrated, after, step / 0.01)
    return f"{name} cannot move alone and leave a valid correlation"


def _is_valid(correlations: CrossCorrelations) -> bool:
    if max(map(abs, asdict(correlations).values())) > 1:
        return False
    try:
        correlations.check()
    except Invalid:
        return False
    return True
