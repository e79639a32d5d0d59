"""Risk on a model that was read from a file, which another version may have fitted.

Greeks and scenarios are differences between calibrations. Taken from a model that this version's calibration does not
give back, they would hold the gap between the two fits, and a Greek divides that by a tiny bump.
"""

from dataclasses import replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel
from lmmcli.calibration.fitting.task import method_of
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.pricing.bias_correction import corrected_fit, corrected_fx_fit
from lmmcli.pricing.exercise.training import train_rules
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.simulation.runner import Runner

NOTABLE_CHANGE = 1e-3
"""Of any of the model's vols, as a share of the largest."""


def on_own_fit(deals: PricedDeals) -> tuple[PricedDeals, list[str]]:
    """The deals on this version's fit of their market, and a warning if that is not the stored model."""
    try:
        calibrated = _refitted(deals.calibrated, deals.runner)
    except (Invalid, CalibrationError):
        return deals, []  # each Greek and scenario reports that failure itself
    if calibrated is deals.calibrated:
        return deals, []
    if _parameters(calibrated) == _parameters(deals.calibrated):
        return replace(deals, calibrated=calibrated), []
    pairs = zip(_vols(deals.calibrated), _vols(calibrated), strict=True)
    differs = any(
        stored.shape != refitted.shape or np.abs(refitted - stored).max() > NOTABLE_CHANGE * stored.max()
        for stored, refitted in pairs
    )
    rules = train_rules(deals.simulated_products, calibrated.simulator(deals.settings), deals.method, deals.runner)
    deals = replace(deals, calibrated=calibrated, rules=rules, prices=[])
    if not differs:
        return deals, []
    return deals, [
        "the price is the stored model's, but Greeks and scenarios are those of a new fit to the same market, which "
        "differs from it; run `lmm calibrate` again"
    ]


def _refitted(calibrated: PricingModel, runner: Runner) -> PricingModel:
    """The formulas' biases are measured again too, since those in the file may be of other formulas."""
    currencies = {side: _refitted_currency(currency, runner) for side, currency in calibrated.currencies.items()}
    joint = calibrated.cross_currency
    if joint is None:
        return currencies[""]
    if not joint.is_stored:
        return joint
    refitted, _, _ = corrected_fx_fit(
        replace(joint, domestic=currencies["domestic"], foreign=currencies["foreign"]), runner
    )
    return refitted


def _refitted_currency(calibrated: CalibratedModel, runner: Runner) -> CalibratedModel:
    if calibrated.solved is not None or method_of(calibrated.market, calibrated.spec) == "none":
        return calibrated
    spec, calibration = corrected_fit(calibrated.market, calibrated.spec, runner)
    return replace(calibrated, spec=spec, parameters=calibration.model, solved=calibration.solver)


def _parameters(calibrated: PricingModel) -> list[object]:
    joint = calibrated.cross_currency
    return [currency.parameters for currency in calibrated.currencies.values()] + [joint and joint.parameters]


def _vols(calibrated: PricingModel) -> list[Floats]:
    """Each currency's, and then the exchange rate's."""
    vols = [currency.factor_loadings.model_vols for currency in calibrated.currencies.values()]
    joint = calibrated.cross_currency
    return [*vols, np.array(joint.parameters.vols)] if joint else vols
