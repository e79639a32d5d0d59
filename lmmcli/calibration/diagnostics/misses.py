"""How good a fit is: whether it meets its tolerance, which misses to name, and its errors in sum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmcli.calibration import fit
from lmmcli.calibration.diagnostics.formula_bias import MATCHED
from lmmcli.calibration.fit import CalibrationResult
from lmmcli.calibration.fitting.methods import fits_correlation_quotes
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.quotes.comparison import QuoteFit, Role, first_few
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError
from lmmcli.market.market import Market
from lmmcli.results.fit import ErrorSummary

NOTABLE_MISS = 0.03
"""A fitted quote that is missed by more than this share of its vol is warned of."""

NOTABLE_BIAS = 0.01
"""So is a swaption whose simulated vol is further than this share of it from both the formula's and the market's."""


def check_tolerance(calibration: CalibrationResult, spec: CalibrationSpec) -> None:
    if spec.tolerance is None:
        return
    beyond = [(quote, miss) for quote, miss in fit.misses(calibration, spec) if abs(miss) > spec.tolerance + 1e-9]
    if beyond:
        raise CalibrationError(f"the fit is beyond calibration.tolerance: it misses {fit.name_misses(beyond)}")


def with_misses_named(calibration: CalibrationResult, spec: CalibrationSpec) -> CalibrationResult:
    """A fitted quote that is not matched gets a note, and a warning if it is far from it."""
    misses = [
        (quote, miss)
        for quote, miss in fit.misses(calibration, spec)
        if quote.role == "fitted"
        and (spec.deal is None or quote.kind == "coterminal")  # for a deal, other quotes only guide the shape
    ]
    if notable := [(quote, miss) for quote, miss in misses if abs(miss) > NOTABLE_MISS * quote.market_vol]:
        warning = f"the quotes cannot all be met; the best fit misses {fit.name_misses(notable)}"
        return replace(calibration, warnings=[*calibration.warnings, warning])
    if unmatched := [(quote, miss) for quote, miss in misses if abs(miss) > MATCHED * quote.market_vol]:
        note = f"the best fit misses some quotes by over {MATCHED:.2%} of their vols: {fit.name_misses(unmatched)}"
        return replace(calibration, notes=[*calibration.notes, note])
    return calibration


def bias_warnings(quotes: Sequence[QuoteFit]) -> list[str]:
    """Of quotes that have been repriced by simulation."""
    biased = [quote for quote in quotes if _notable_bias(quote) > 0]
    if not biased:
        return []
    worst = max(biased, key=_notable_bias)
    return [
        f"the formula's bias is over {NOTABLE_BIAS:.0%} of the vol on {len(biased)} swaptions, most on {worst.label} "
        f"({worst.show(_notable_bias(worst))}); `correct_bias: true` under `calibration` takes it out"
    ]


def _notable_bias(quote: QuoteFit) -> float:
    """Zero where it is small, or within three standard errors."""
    if quote.simulated_vol is None or quote.model_vol is None or quote.kind != "swaption" or quote.role == "smile":
        return 0.0
    bias = min(abs(quote.simulated_vol - quote.model_vol), abs(quote.simulated_vol - quote.market_vol))
    noise = 3 * (quote.simulated_std_error or 0.0)
    return bias if bias > max(NOTABLE_BIAS * quote.market_vol, noise) else 0.0


def error_summary(quotes: Sequence[QuoteFit]) -> list[ErrorSummary]:
    """By kind of quote, at the money and away from it. A quote with no weight does not count."""
    groups: dict[tuple[str, str, bool], list[QuoteFit]] = {}
    for quote in quotes:
        if quote.weight > 0:
            groups.setdefault((quote.kind, quote.type, quote.role == "smile"), []).append(quote)

    summary = []
    for (kind, vol_type, is_smile), members in groups.items():
        errors = [quote.error for quote in members if quote.error is not None]
        simulated = [quote.simulated_vol - quote.market_vol for quote in members if quote.simulated_vol is not None]
        summary.append(
            ErrorSummary(
                kind=kind,
                smile=is_smile,
                type=vol_type,
                quotes=len(members),
                rms_error=_root_mean_square(errors),
                max_error=max(map(abs, errors), default=None),
                simulated_rms_error=_root_mean_square(simulated),
            )
        )
    return summary


def _root_mean_square(errors: list[float]) -> float | None:
    return float(np.sqrt(np.mean(np.square(errors)))) if errors else None


NOTABLE_SPREAD_MISS = 0.05
"""As a share of the quoted vol."""

NOTABLE_CORRELATION_MISS = 0.03


def with_pairs(calibration: CalibrationResult, market: Market, spec: CalibrationSpec) -> CalibrationResult:
    """With a row for each of these quotes, and a word on those that are left out or missed."""
    if not spreads.are_given(market):
        return calibration
    is_fitted = fits_correlation_quotes(market, spec)
    rows = _rows(calibration, market, spec, "fitted" if is_fitted else "compared")
    notes = list(calibration.notes)
    warnings = list(calibration.warnings)
    if beyond := spreads.count_beyond_grid(market):
        notes.append(f"{beyond} quotes on pairs of swap rates end after the grid and are left out of the fit")
    if missed := sorted((row for row in rows if _excess(row) > 1), key=_excess, reverse=True):
        named = first_few([f"{row.label} by {row.show(row.error or 0.0)}" for row in missed])
        if is_fitted:
            remedy = "check them against the swaptions, or try `time_dependent` or `schoenmakers_coffey`"
            if spec.factors is not None:
                remedy += ", or more `factors`"
        else:
            remedy = "it is fitted to them only with several factors, and its parameters left out of `model`"
        warnings.append(f"the correlation misses {named}; {remedy}")
    return replace(calibration, quotes=calibration.quotes + rows, notes=notes, warnings=warnings)


def _excess(row: QuoteFit) -> float:
    """The miss, in units of a notable one."""
    notable = NOTABLE_CORRELATION_MISS if row.kind == "correlation" else NOTABLE_SPREAD_MISS * row.market_vol
    return abs(row.error or 0.0) / max(notable, 1e-12)


def _rows(calibration: CalibrationResult, market: Market, spec: CalibrationSpec, role: Role) -> list[QuoteFit]:
    factor_loadings = calibration.model.factor_loadings(market.grid, market.curves)
    rows = []
    for quotes in spreads.pair_quotes(market, factor_loadings.convention, spec.approximation):
        forward_spreads = quotes.elasticities.long.forwards - quotes.elasticities.short.forwards
        for q, model_value in enumerate(quotes.model_values(factor_loadings).tolist()):
            rows.append(
                QuoteFit(
                    name=quotes.names[q],
                    type="normal" if quotes.is_spread else "correlation",
                    role=role,
                    expiry=float(quotes.times[q]),
                    tenor=float(quotes.tenors[q]),
                    strike=float(forward_spreads[q]),
                    weight=1.0,
                    market_vol=float(quotes.values[q]),
                    model_vol=model_value,
                )
            )
    return rows
