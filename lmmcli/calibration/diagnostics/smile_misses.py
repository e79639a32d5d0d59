"""What a user should know of how a model meets the market's smile, and of the limits of its own."""

import textwrap
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.smile_fit import POOR_FIT, lifetime_vols
from lmmcli.calibration.quotes import screening, targets
from lmmcli.calibration.quotes.comparison import QuoteFit, compare, compare_caps_and_smiles, first_few
from lmmcli.calibration.quotes.neighbours import CONTRADICTION
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.market.market import Market
from lmmcli.model.parameters import LmmParameters
from lmmcli.wording import counted

NOTABLE_MISS = 0.02
"""A root mean square miss of the live quotes, as a share of their vols, that a stochastic variance should mend."""

BAD_MISS = 0.10
"""A miss of one fitted quote, as a share of its vol, that gets a warning."""

_FAULTS: dict[screening.Fault, str] = {
    "arbitrage": "for an arbitrage (a call spread, put spread or butterfly has a negative price)",
    "hollow": "for a vol near the money that is under a third of that at it",
    "filler": "as filler (of one shape with those that offer an arbitrage, and far steeper than others among them)",
    "odd": f"for lying outside the smiles on both sides, in expiry or in tenor, by over {CONTRADICTION:.0%} of the vol",
}
_WIDTH = 80 - len("warning: ")


def unsound_smile_warnings(market: Market) -> list[str]:
    """One for each kind of quote and of fault, which names every smile."""
    warnings = []
    for kind, screened in (("swaption", screening.swaptions(market)), ("cap", screening.caps(market))):
        for fault, reason in _FAULTS.items():
            smiles = [smile for smile in screened.unsound_smiles if smile.fault == fault and smile.ends_within_grid]
            if smiles:
                message = f"the fit and the Black prices leave out {counted(len(smiles), f'{kind} smile')}, {reason}"
                warnings.append(_naming(f"{message}; correct or remove", smiles))
    return warnings


def unsound_smile_notes(market: Market) -> list[str]:
    """No fit would use a smile that ends after the grid, but a Black price may be interpolated from it."""
    smiles = [smile for smile in screening.swaptions(market).unsound_smiles if not smile.ends_within_grid]
    message = f"the Black prices leave out {counted(len(smiles), 'unsound swaption smile')} ending after the grid"
    return [_naming(message, smiles)] if smiles else []


def _naming(message: str, smiles: list[screening.UnsoundSmile]) -> str:
    """On lines that fit a terminal."""
    return textwrap.fill(
        f"{message}: {', '.join(smile.name.terms for smile in smiles)}", _WIDTH, subsequent_indent="  "
    )


def fitted_smile_notes(spec: CalibrationSpec) -> list[str]:
    free = spec.free_smile_parameters
    if len(free) > 1:
        return [f"{', '.join(free[:-1])} and {free[-1]} are fitted to the smile"]
    return [f"{name} is fitted to the smile" for name in free]


@lru_cache(maxsize=2)
def missed_smile_note(market: Market, spec: CalibrationSpec, model: LmmParameters) -> str | None:
    """Where the market has a smile that a model with no stochastic variance misses."""
    if model.stochastic_volatility or spec.deal or not fits_volatility(market, spec) or not screening.has_smile(market):
        return None
    quotes = compare_caps_and_smiles(market, spec, model)
    if at_the_money := targets.swaptions(market, model.convention(market.grid), spec.approximation):
        quotes += compare(at_the_money, model, {})
    miss = _root_mean_square_miss(quotes)
    if miss <= NOTABLE_MISS:
        return None
    note = (
        f"the market has a smile, and the model misses its vols by {miss:.1%} of them (root mean square); to fit it, "
        "give `stochastic_volatility: {}` under `model`"
    )
    if spec.local_volatility.given:
        return f"{note}, in place of `local_volatility`"
    return note if spec.shift is None else f"{note}, in place of `shift`"


def smile_warnings(market: Market, spec: CalibrationSpec, model: LmmParameters, quotes: list[QuoteFit]) -> list[str]:
    if not model.has_smile:
        return []
    warnings = _second_moment_warnings(market, model)
    if spec.free_smile_parameters:
        warnings += _miss_warnings(spec, quotes)
    if lost := [quote.label for quote in quotes if quote.model_vol is None and _is_fitted(quote)]:
        warnings.append(
            f"the model gives no vol for {first_few(lost)}, whose strikes its rates cannot or can hardly reach; give a "
            "skew nearer zero"
        )
    return warnings


def _is_fitted(quote: QuoteFit) -> bool:
    return quote.role != "compared" and quote.weight > 0


def _counts(quote: QuoteFit) -> bool:
    return quote.role == "smile" and quote.weight > 0 and quote.market_vol > 0


def _misses(quotes: list[QuoteFit]) -> dict[QuoteFit, float]:
    """As a share of each vol, less any miss of the same swaption at the money. No vol at all counts as zero."""
    at_the_money = {quote.name: quote.error for quote in quotes if quote.role != "smile"}
    misses = {}
    for quote in filter(_counts, quotes):
        level_miss = at_the_money.get(replace(quote.name, strike="")) or 0.0
        misses[quote] = ((quote.model_vol or 0.0) - level_miss) / quote.market_vol - 1
    return misses


def _root_mean_square_miss(quotes: list[QuoteFit]) -> float:
    misses = list(_misses(quotes).values())
    return float(np.sqrt(np.mean(np.square(misses)))) if misses else 0.0


def _miss_warnings(spec: CalibrationSpec, quotes: list[QuoteFit]) -> list[str]:
    """Of a fitted smile that misses its quotes as a whole, or else a few of them badly."""
    misses = {quote: abs(miss) for quote, miss in _misses(quotes).items() if quote.model_vol is not None}
    worst = sorted(misses, key=lambda quote: -misses[quote])
    named = ", ".join(f"{quote.label} by {quote.show(quote.error or 0.0)}" for quote in worst[:3])
    advice = "look for smiles that are stale or copied from others, and remove them"
    if len(spec.free_smile_parameters) < 3:
        advice = f"leave out what `model` gives of the skew, shift or variance, or {advice}"
    if spec.stochastic_volatility and (miss := _root_mean_square_miss(quotes)) > POOR_FIT:
        return [
            f"the fitted smile misses the market's vols by {miss:.1%} of them (root mean square), most of all {named}; "
            f"{advice}"
        ]
    if count := sum(miss > BAD_MISS for miss in misses.values()):
        return [
            f"the fitted smile misses {count} of its {counted(len(misses), 'quote')} by over {BAD_MISS:.0%} of the "
            f"vol, most of all {named}; do not rely on the model near those"
        ]
    return []


def _second_moment_warnings(market: Market, model: LmmParameters) -> list[str]:
    if model.stochastic_volatility is None:
        return []
    factor_loadings = model.factor_loadings(market.grid, market.curves)
    vols, times = lifetime_vols(factor_loadings)
    log_vols = vols if factor_loadings.skews is None else vols * np.abs(factor_loadings.skews)
    infinite = np.flatnonzero(model.stochastic_volatility.second_moment_ends(log_vols) < times)
    if not len(infinite):
        return []
    return [
        f"{len(infinite)} rates have no finite second moment at their fixing, the first being that from "
        f"{market.dates.rate_label(int(infinite[0]))}, so standard errors and convexity corrections on them cannot be "
        "trusted; give a higher mean_reversion, a lower vol_of_variance or a skew nearer zero"
    ]
