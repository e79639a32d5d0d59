"""Whether a stored model is still the one that was fitted to its market, for a file that carries no seal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lmmcli.calibration.approximations.swap_rates import frozen
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.fx_fit import compare_fx
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.comparison import QuoteFit, compare, compare_caps_and_smiles, corrected
from lmmcli.calibration.spec import PartlyGivenForm

_SAME_VOL = 1e-3
"""The share of a vol by which another version's dates may move it, divided by the years to an expiry within one."""


def sign_of_editing(calibrated: PricingModel, recorded_vols: Mapping[str, float]) -> str | None:
    """What shows that the model has been changed. `recorded_vols` are its vols when it was fitted, by quote's label."""
    for currency in by_side(calibrated).values():
        if key := _key_unlike_market(currency):
            return f"its `{key}` is not what the market gives"
    signs = [_moved_vol(_repriced(calibrated, is_frozen), recorded_vols) for is_frozen in (False, True)]
    return signs[0] if all(signs) else None


def _moved_vol(quotes: list[QuoteFit], recorded_vols: Mapping[str, float]) -> str | None:
    largest, sign = _SAME_VOL, None
    for quote in quotes:
        vol, recorded = quote.model_vol, recorded_vols.get(quote.label)
        if vol is None or recorded is None:
            continue
        if (share := abs(vol - recorded) / max(recorded, 1e-12) * min(quote.expiry, 1.0)) > largest:
            largest = share
            sign = f"it gives {quote.label} a vol of {quote.show(vol)}, where the fit gave {quote.show(recorded)}"
    return sign


def _repriced(calibrated: PricingModel, is_frozen: bool) -> list[QuoteFit]:
    """The quotes in this model. `is_frozen` is for the first releases' vols, with no convexity and no correction.

    Their FX formula was another too, so their FX quotes are passed over.
    """
    quotes = []
    for side, currency in by_side(calibrated).items():
        market = currency.market
        convention = currency.factor_loadings.convention
        spec = currency.spec
        if is_frozen:
            spec = replace(spec, approximation=frozen(spec.approximation), corrections={})
        rows = [row for row in compare_caps_and_smiles(market, spec, currency.parameters) if row.weight > 0]
        for options in (
            targets.caplets(market, convention),
            targets.swaptions(market, convention, spec.approximation),
        ):
            rows += compare(options, currency.parameters, {}) if options else []
        quotes += [row.on_side(side) for row in corrected(rows, spec.corrections)]
    if isinstance(calibrated, CrossCurrencyModel) and calibrated.fx.quotes and not is_frozen:
        quotes += compare_fx(calibrated.fx.quotes, calibrated.spec, calibrated.formula)[0]
    return quotes


def _key_unlike_market(currency: CalibratedModel) -> str | None:
    spec = currency.spec
    model = currency.parameters
    dynamics = model.dynamics
    is_alike = {
        "volatility": _has_given_values(spec.volatility, model.volatility),
        "scales": spec.scales in (None, model.scales),
        "correlation": spec.factors == 1 or _has_given_values(spec.correlation, model.correlation),
        "factors": spec.factors == model.factors,
        "shift": spec.shift in (None, dynamics.shift),
        "skew": spec.skew in (None, dynamics.skew) and spec.dynamics.has_normal_vols == dynamics.has_normal_vols,
        "stochastic_volatility": _has_given_values(spec.stochastic_volatility, dynamics.variance),
        "local_volatility": _has_given_values(spec.local_volatility, dynamics.local_volatility),
        "stub": spec.stub == model.stub,
    }
    return next((key for key, alike in is_alike.items() if not alike), None)


def _has_given_values(form: PartlyGivenForm | None, stored: Any) -> bool:
    if form is None or stored is None:
        return form is None and stored is None
    if not isinstance(stored, form.kind):
        return False
    given = {name: value for name, value in form.given.items() if value is not None}
    return all(_are_close(value, vars(stored)[name]) for name, value in given.items())


def _are_close(given: Any, stored: Any) -> bool:
    """Whether two numbers are close, or all those of two tuples of any depth."""
    if isinstance(given, tuple):
        return len(given) == len(stored) and all(map(_are_close, given, stored))
    return bool(abs(given - stored) <= 1e-9)
