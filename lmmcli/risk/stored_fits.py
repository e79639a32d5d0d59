"""Risk on a model that was read from a file, which another version may have fitted.

Greeks and scenarios are differences between calibrations. Taken from a model that this version's calibration does not
give back, they would hold the gap between the two fits, and a Greek divides that by a tiny bump.
"""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.task import method_of
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.pricing.bias_correction import corrected_fit, corrected_fx_fit
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.runtime.runner import Runner

NOTABLE_CHANGE = 1e-3
"""A new fit warns if any vol changes by more than this share of the largest."""


def own_fit(calibrated: PricingModel, runner: Runner) -> PricingModel:
    """This version's fit of a model's market. It is the model itself, unless that was read from a file."""
    try:
        return _refitted(calibrated, runner)
    except (Invalid, CalibrationError):
        return calibrated  # each Greek and scenario reports that failure itself


def on_own_fit(deals: PricedDeals, fitted: PricingModel | None = None) -> tuple[PricedDeals, list[Message]]:
    """The deals on their market's `own_fit`, and a warning if that is not the stored model."""
    calibrated = fitted or own_fit(deals.calibrated, deals.runner)
    if calibrated is deals.calibrated:
        return deals, []
    if _parameters(calibrated) == _parameters(deals.calibrated):
        return deals.with_model(calibrated), []
    pairs = zip(_vols(deals.calibrated), _vols(calibrated), strict=True)
    differs = any(
        stored.shape != refitted.shape or np.abs(refitted - stored).max() > NOTABLE_CHANGE * stored.max()
        for stored, refitted in pairs
    )
    deals = deals.retrained_in(calibrated)
    if not differs:
        return deals, []
    message = (
        "the price is the stored model's, but Greeks and scenarios are those of a new fit to the same market, which "
        "differs from it; run `lmm calibrate` again"
    )
    return deals, [Message("stored-fit-differs", message)]


def _refitted(calibrated: PricingModel, runner: Runner) -> PricingModel:
    """A stored model is calibrated again, with its formulas' biases, since the file's may be of other formulas."""
    if isinstance(calibrated, CalibratedModel):
        return _refitted_currency(calibrated, runner)
    if not calibrated.is_stored:
        return calibrated
    domestic, foreign = (_refitted_currency(currency, runner) for currency in by_side(calibrated).values())
    refitted, _, _ = corrected_fx_fit(replace(calibrated, domestic=domestic, foreign=foreign), runner)
    return refitted


def _refitted_currency(calibrated: CalibratedModel, runner: Runner) -> CalibratedModel:
    if calibrated.solver is not None or method_of(calibrated.market, calibrated.spec) == "none":
        return calibrated
    spec, calibration = corrected_fit(calibrated.market, calibrated.spec, runner)
    return replace(calibrated, spec=spec, parameters=calibration.model, solver=calibration.solver)


def _parameters(calibrated: PricingModel) -> list[object]:
    return [calibrated.parameters, *(currency.parameters for currency in by_side(calibrated).values())]


def _vols(calibrated: PricingModel) -> list[Floats]:
    """Each currency's vols, and then the exchange rate's."""
    vols = [currency.factor_loadings.model_vols for currency in by_side(calibrated).values()]
    return [*vols, np.array(calibrated.parameters.vols)] if isinstance(calibrated, CrossCurrencyModel) else vols
