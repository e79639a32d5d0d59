"""How far a model misses the market's smile, in words for the user."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.smile_fit import POOR_FIT
from lmmcli.calibration.quotes import screening, targets
from lmmcli.calibration.quotes.comparison import QuoteFit, compare, compare_caps_and_smiles, first_five
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Message
from lmmcli.market.market import Market
from lmmcli.model.dynamics import WithLocalVol
from lmmcli.model.parameters import LmmParameters
from lmmcli.wording import counted

NOTABLE_MISS = 0.02
"""A root mean square miss of the live quotes, as a share of their vols, that a stochastic variance should mend."""

BAD_MISS = 0.10
"""A miss of one fitted quote, as a share of its vol, that gets a warning."""


def fitted_smile_notes(spec: CalibrationSpec) -> list[str]:
    free = spec.free_smile_parameters
    if len(free) > 1:
        return [f"{', '.join(free[:-1])} and {free[-1]} are fitted to the smile"]
    return [f"{name} is fitted to the smile" for name in free]


@lru_cache(maxsize=2)
def missed_smile_note(market: Market, spec: CalibrationSpec, model: LmmParameters) -> str | None:
    """A note for a market whose smile is missed by a model with no stochastic variance."""
    if model.dynamics.variance or spec.deal or not fits_volatility(market, spec) or not screening.has_smile(market):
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
    if isinstance(spec.dynamics, WithLocalVol):
        return f"{note}, in place of `local_volatility`"
    return note if spec.shift is None else f"{note}, in place of `shift`"


def smile_warnings(spec: CalibrationSpec, quotes: list[QuoteFit]) -> list[Message]:
    if not spec.dynamics.has_smile:
        return []
    miss = _fitted_smiles_miss(spec, quotes) if spec.free_smile_parameters else None
    warnings = [Message("smile-missed", miss)] if miss else []
    if lost := [quote.label for quote in quotes if quote.model_vol is None and _is_fitted(quote)]:
        message = (
            f"the model gives no vol for {first_five(lost)}, whose strikes its rates cannot or can hardly reach; give "
            "a skew nearer zero"
        )
        warnings.append(Message("strike-out-of-reach", message))
    return warnings


def _is_fitted(quote: QuoteFit) -> bool:
    return quote.role != "compared" and quote.weight > 0


def _counts(quote: QuoteFit) -> bool:
    return quote.role == "smile" and quote.weight > 0 and quote.market_vol > 0


def _misses(quotes: list[QuoteFit]) -> dict[QuoteFit, float]:
    """Each miss as a share of its vol, less any miss of the same swaption at the money. No vol counts as zero."""
    at_the_money = {quote.name: quote.error for quote in quotes if quote.role != "smile"}
    misses = {}
    for quote in filter(_counts, quotes):
        level_miss = at_the_money.get(replace(quote.name, strike="")) or 0.0
        misses[quote] = ((quote.model_vol or 0.0) - level_miss) / quote.market_vol - 1
    return misses


def _root_mean_square_miss(quotes: list[QuoteFit]) -> float:
    misses = list(_misses(quotes).values())
    return float(np.sqrt(np.mean(np.square(misses)))) if misses else 0.0


def _fitted_smiles_miss(spec: CalibrationSpec, quotes: list[QuoteFit]) -> str | None:
    """What to say of a fitted smile that misses its quotes as a whole, or else a few of them badly."""
    misses = {quote: abs(miss) for quote, miss in _misses(quotes).items() if quote.model_vol is not None}
    worst = sorted(misses, key=lambda quote: -misses[quote])
    named = ", ".join(f"{quote.label} by {quote.show(quote.error or 0.0)}" for quote in worst[:3])
    advice = "look for smiles that are stale or copied from others, and remove them"
    if len(spec.free_smile_parameters) < 3:
        advice = f"leave out what `model` gives of the skew, shift or variance, or {advice}"
    if spec.dynamics.variance and (miss := _root_mean_square_miss(quotes)) > POOR_FIT:
        return (
            f"the fitted smile misses the market's vols by {miss:.1%} of them (root mean square), most of all {named}; "
            f"{advice}"
        )
    if count := sum(miss > BAD_MISS for miss in misses.values()):
        return (
            f"the fitted smile misses {count} of its {counted(len(misses), 'quote')} by over {BAD_MISS:.0%} of the "
            f"vol, most of all {named}; do not rely on the model near those"
        )
    return None
