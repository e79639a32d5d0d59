"""Fits that aim off by their formula's bias, which is measured by simulation.

`correct_bias: true` does so for every swaption. By default it is done for the swaptions and the FX options on which
the formula is in doubt. Each dictionary here is by quote's label, and holds vols.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, by_side
from lmmcli.calibration.diagnostics.formula_bias import MATCHED, doubt_warnings, doubts, swaptions_to_meet
from lmmcli.calibration.fit import CalibrationResult
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.quotes.comparison import first_five
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import BIAS_POWER, STEEPEST_BIAS, CalibrationSpec
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.pricing.verify import simulated_fx_vols, simulated_vols
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Stream
from lmmcli.simulation.settings import SimulationSettings

PATHS = 2**15
PATHS_IF_ASKED = 2**17
FACTORS = 12
"""The most factors that are simulated, over all currencies. The bias hardly depends on the later ones."""

# As shares of a quote's price:
_NEGLIGIBLE = MATCHED / 3  # a doubt, or a change in a correction
_BARELY_MOVES = 0.015  # a refit by no more leaves the bias as it was measured

_MOST_REFITS = 3
_FEWER_FACTORS = 0.1  # the share of a bias by which that of the model with all its factors may differ

Vols = Mapping[str, float]
Fit = TypeVar("Fit")


@dataclass(frozen=True)
class _Bias:
    """What simulation adds to the formula's vol. Where it gives no vol, the error is infinite."""

    measured: float
    std_error: float

    @property
    def correction(self) -> float:
        """b * b^2 / (b^2 + s^2), so that what is within the noise counts for little."""
        bias = float(np.nan_to_num(self.measured))
        return float(bias**3 / (bias**2 + self.std_error**2 + 1e-300))


def _aimed_off(
    fitted: Fit, measure: Callable[[Fit], dict[str, _Bias]], refit: Callable[[Fit, Vols], Fit], price_sizes: Vols
) -> tuple[Fit, list[str], list[Message]]:
    """The corrected fit, with its notes and warnings. `price_sizes` is each quote's price over its vega."""

    def beyond(share: float, gaps: Vols) -> list[str]:
        return [label for label, gap in gaps.items() if gap > share * price_sizes[label]]

    corrections = dict.fromkeys(price_sizes, 0.0)
    tried: dict[str, list[tuple[float, float]]] = {label: [] for label in price_sizes}
    for refits in range(_MOST_REFITS + 1):
        biases = measure(fitted)
        left = {label: abs(bias.correction - corrections[label]) for label, bias in biases.items()}
        if refits == _MOST_REFITS or not beyond(_NEGLIGIBLE, left):
            break
        for label, bias in biases.items():
            tried[label].append((corrections[label], bias.correction))
        corrections = {label: _next_correction(pairs) for label, pairs in tried.items()}
        fitted = refit(fitted, corrections)
        if refits == 0 and not beyond(_BARELY_MOVES, left):
            left = dict.fromkeys(left, 0.0)
            break
    notes = [f"the formula's bias is measured by simulation, and allowed for, on {first_five(list(biases))}"]
    errors = {label: bias.std_error + _FEWER_FACTORS * abs(bias.correction) for label, bias in biases.items()}
    unsure = beyond(MATCHED, {label: left[label] + error for label, error in errors.items()})
    warning = (
        f"neither the formula nor a simulation settles the model's price of {first_five(unsure)} to {MATCHED:.2%}, so "
        "the fit may miss by more than it shows; see `calibrate --verify`, on more paths"
    )
    return fitted, notes, [Message("formula-bias", warning)] if unsure else []


def _next_correction(tried: list[tuple[float, float]]) -> float:
    """The next correction to try, by a secant step from each one so far and the bias that came of it."""
    correction, bias = tried[-1]
    if len(tried) == 1 or correction == tried[-2][0]:
        return bias
    slope = (bias - tried[-2][1]) / (correction - tried[-2][0])
    return correction + (bias - correction) / (1 - min(max(slope, 0.0), STEEPEST_BIAS))


def corrected_fit(market: Market, spec: CalibrationSpec, runner: Runner) -> tuple[CalibrationSpec, CalibrationResult]:
    """One currency's spec with its corrections, and the fit to it. Any corrections that it came with are dropped."""
    spec = replace(spec, corrections={})
    calibration = fit.calibrate(market, spec)
    swaptions = swaptions_to_meet(calibration.options, calibration.quotes)
    if not spec.correct_bias:
        shares = {label: share for kind in swaptions for label, share in doubts(kind, calibration.model).items()}
        if spec.correct_bias is False or spec.approximation != "second_order":
            return spec, calibration.adding([], doubt_warnings(shares))
        doubted = [kind.pick(np.array([shares[label] > _NEGLIGIBLE for label in kind.labels])) for kind in swaptions]
        swaptions = [kind for kind in doubted if kind.names]
    if not swaptions:
        return spec, calibration

    quoted = {quote.label: quote.market_vol for quote in calibration.quotes}

    def measure(fitted: CalibrationResult) -> dict[str, _Bias]:
        return _swaption_biases(CalibratedModel(market, spec, fitted.model), swaptions, runner)

    def refit(fitted: CalibrationResult, corrections: Vols) -> CalibrationResult:
        return fit.calibrate(
            market, replace(spec, corrections=corrections, corrected_vols=quoted), fitted.solver.warm()
        )

    sizes = {label: size for kind in swaptions for label, size in zip(kind.labels, kind.price_sizes, strict=True)}
    result, notes, warnings = _aimed_off(calibration, measure, refit, sizes)
    return result.spec, result.adding(notes, warnings)


def _swaption_biases(calibrated: CalibratedModel, swaptions: list[QuotedOptions], runner: Runner) -> dict[str, _Bias]:
    fewer = _with_fewer_factors(calibrated, FACTORS)
    settings = SimulationSettings(paths=PATHS_IF_ASKED if calibrated.spec.correct_bias else PATHS)
    simulated = simulated_vols(fewer, swaptions, settings, runner, Stream.CORRECTION)
    biases = {}
    for kind in swaptions:
        # Fewer factors give a swap rate a little more vol, and so more bias.
        own, raised = (kind.elasticities.deviations(model.parameters) for model in (calibrated, fewer))
        scales = (own / np.maximum(raised, 1e-100)) ** BIAS_POWER
        for name, formula_vol, scale in zip(kind.names, kind.model_vols(fewer.parameters), scales, strict=True):
            simulated_vol, std_error = simulated.get(name, (formula_vol, np.inf))
            biases[name.label] = _Bias(scale * (simulated_vol - formula_vol), std_error)
    return biases


def _with_fewer_factors(calibrated: CalibratedModel, most: int) -> CalibratedModel:
    if calibrated.factor_loadings.factors <= most:
        return calibrated
    return replace(calibrated, parameters=replace(calibrated.parameters, factors=most, reduction="per_step"))


def corrected_fx_fit(
    unfitted: CrossCurrencyModel, runner: Runner
) -> tuple[CrossCurrencyModel, list[str], list[Message]]:
    """The exchange rate's fit, with its notes and warnings. Any corrections that it came with are dropped."""

    def refit(joint: CrossCurrencyModel, corrections: Vols) -> CrossCurrencyModel:
        return joint.refitted(Solver(), spec=replace(joint.spec, corrections=corrections))

    joint = refit(unfitted, {})
    quotes = joint.fx.quotes
    if quotes is None or joint.spec.vols is not None:
        return joint, [], [*joint.warnings]
    shares = {
        quotes.labels[q]: joint.formula.at(float(quotes.times[q])).doubt(joint.parameters)
        for q in np.flatnonzero(quotes.at_the_money).tolist()
    }
    if any(currency.spec.correct_bias is False for currency in by_side(joint).values()):
        return joint, [], [*joint.warnings, *doubt_warnings(shares)]
    sizes = {label: float(quotes.vols[quotes.labels.index(label)]) for label in shares if shares[label] > _NEGLIGIBLE}
    if not sizes:
        return joint, [], [*joint.warnings]
    joint, notes, warnings = _aimed_off(joint, lambda fitted: _fx_biases(fitted, sizes, runner), refit, sizes)
    return joint, notes, [*joint.warnings, *warnings]


def _fx_biases(joint: CrossCurrencyModel, labels: Container[str], runner: Runner) -> dict[str, _Bias]:
    quotes = joint.fx.quotes
    assert quotes is not None
    domestic, foreign = (_with_fewer_factors(currency, FACTORS // 2) for currency in by_side(joint).values())
    fewer = replace(joint, domestic=domestic, foreign=foreign)
    simulated = simulated_fx_vols(fewer, quotes, SimulationSettings(paths=PATHS), runner, Stream.CORRECTION)
    biases = {}
    for name, time in zip(quotes.names, quotes.times.tolist(), strict=True):
        if name.label in labels:
            formula_vol, _ = fewer.formula.vol(time, fewer.formula.forward(time))
            simulated_vol, std_error = simulated.get(name, (formula_vol, np.inf))
            biases[name.label] = _Bias(simulated_vol - formula_vol, std_error)
    return biases
