"""A whole market's fit: each currency calibrated, corrected and judged, and then the exchange rate.

It lies above `calibration` because the correction for the formula's bias needs prices by simulation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.diagnostics import defaults_taken
from lmmcli.calibration.diagnostics.misses import check_tolerance, fitted_misses, pair_misses
from lmmcli.calibration.fit import CalibrationResult
from lmmcli.calibration.fitting.fx_fit import FxSpec, compare_fx
from lmmcli.calibration.fitting.methods import fits_correlation_quotes
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.quotes.comparison import QuoteFit, Role, compare_pairs
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Message
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.pricing.bias_correction import corrected_fit, corrected_fx_fit
from lmmcli.pricing.verify import Simulated, simulated_cap_vols, simulated_fx_vols, simulated_vols
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class MarketFit:
    """A fitted model, with how it met each quote and what there is to say about that."""

    calibrated: PricingModel
    calibrations: list[CalibrationResult]  # one for each currency
    fx_quotes: list[QuoteFit]
    notes: list[str]
    warnings: list[Message]

    @property
    def method(self) -> str:
        return ", ".join(dict.fromkeys(calibration.method for calibration in self.calibrations))


def fit_currency(market: Market, spec: CalibrationSpec, runner: Runner) -> MarketFit:
    if spec.instruments == "deal" and spec.deal is None:  # what has no co-terminals of its own gets the market's
        spec = replace(spec, instruments=None)
    spec, calibration = corrected_fit(market, spec, runner)
    check_tolerance(calibration.quotes, spec)
    calibration = calibration.adding(*fitted_misses(calibration.quotes, spec))
    if spreads.are_given(market):
        role: Role = "fitted" if fits_correlation_quotes(market, spec) else "compared"
        pairs = compare_pairs(market, spec, calibration.model, role)
        calibration = replace(calibration, quotes=calibration.quotes + pairs).adding(*pair_misses(pairs, market, spec))
    calibrated = CalibratedModel(market, spec, calibration.model, calibration.solver)
    return MarketFit(
        calibrated=calibrated,
        calibrations=[calibration],
        fx_quotes=[],
        notes=default_notes(calibrated) + calibration.notes,
        warnings=market.warnings + calibration.warnings,
    )


def fit_exchange_rate(domestic: MarketFit, foreign: MarketFit, fx: FxMarket, spec: FxSpec, runner: Runner) -> MarketFit:
    """Join the fits of two single currencies."""
    unfitted = CrossCurrencyModel(domestic.calibrated.domestic, foreign.calibrated.domestic, fx, spec, spec.blank())
    joint, fx_notes, fx_warnings = corrected_fx_fit(unfitted, runner)
    fx_quotes, doubts = compare_fx(fx.quotes, joint.spec, joint.formula) if fx.quotes else ([], [])
    return MarketFit(
        calibrated=joint,
        calibrations=domestic.calibrations + foreign.calibrations,
        fx_quotes=fx_quotes,
        notes=_on_side("domestic", domestic.notes) + _on_side("foreign", foreign.notes) + fx_notes,
        warnings=_about("domestic", domestic.warnings) + _about("foreign", foreign.warnings) + fx_warnings + doubts,
    )


def default_notes(calibrated: PricingModel) -> list[str]:
    """Which choices the model took by default."""
    notes = []
    for side, currency in by_side(calibrated).items():
        notes += _on_side(side, defaults_taken.default_notes(currency.market, currency.spec, currency.parameters))
    return notes


def stored_warnings(calibrated: PricingModel, asked: Mapping[CurrencySide, CalibrationSpec]) -> list[Message]:
    """Warnings of a model that was read from a parameter file, against what its market's own file asks."""
    warnings = []
    for side, currency in by_side(calibrated).items():
        warnings += _about(side, defaults_taken.stored_warnings(currency.market, asked[side], currency.parameters))
    return warnings


def _on_side(side: CurrencySide, notes: list[str]) -> list[str]:
    return [f"{side}: {note}" if side else note for note in notes]


def _about(side: CurrencySide, warnings: list[Message]) -> list[Message]:
    return [warning.about(side) if side else warning for warning in warnings]


def fitted_quotes(fitted: MarketFit, verify_with: SimulationSettings | None, runner: Runner) -> list[QuoteFit]:
    """Each currency's quotes and then the exchange rate's, with their vols by simulation if there are settings."""
    quotes = []
    for (side, currency), calibration in zip(by_side(fitted.calibrated).items(), fitted.calibrations, strict=True):
        simulated: Simulated = {}
        if verify_with:
            simulated = simulated_vols(currency, calibration.options, verify_with, runner)
            simulated |= simulated_cap_vols(currency, verify_with, runner)
        quotes += [_with_simulated(quote, simulated).on_side(side) for quote in calibration.quotes]

    simulated = {}
    joint = fitted.calibrated
    if verify_with and isinstance(joint, CrossCurrencyModel) and joint.fx.quotes:
        simulated = simulated_fx_vols(joint, joint.fx.quotes, replace(verify_with, measure="spot"), runner)
    return quotes + [_with_simulated(quote, simulated) for quote in fitted.fx_quotes]


def _with_simulated(quote: QuoteFit, simulated: Simulated) -> QuoteFit:
    if quote.name not in simulated:
        return quote
    vol, std_error = simulated[quote.name]
    return replace(quote, simulated_vol=vol, simulated_std_error=std_error)
