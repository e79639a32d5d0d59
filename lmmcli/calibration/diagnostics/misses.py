"""How far a fit misses its quotes: whether that is an error, which misses to name, and their sum."""

from collections.abc import Sequence

import numpy as np

from lmmcli.calibration.diagnostics.formula_bias import MATCHED
from lmmcli.calibration.fitting import between
from lmmcli.calibration.fitting.methods import fits_correlation_quotes, fits_volatility
from lmmcli.calibration.fitting.task import CalibrationTask, method_of
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.quotes.comparison import QuoteFit, first_five
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError, Message
from lmmcli.market.market import Market
from lmmcli.model.parameters import LmmParameters
from lmmcli.results.fit import ErrorSummary

NOTABLE_MISS = 0.03
"""A fitted quote that is missed by more than this share of its vol is warned of."""

NOTABLE_BIAS = 0.01
"""A simulated vol that is further than this share of it from both the formula's and the market's is warned of."""

NOTABLE_SPREAD_MISS = 0.05  # as a share of the quoted vol
NOTABLE_CORRELATION_MISS = 0.03
_NOTED_BETWEEN = 0.03  # a miss of an interpolated vol, as a share of it
_WARNED_BETWEEN = 0.10


def check_exact(quotes: list[QuoteFit], spec: CalibrationSpec) -> None:
    for quote in quotes:
        allowed = 1e-6 * (quote.market_vol or 1.0)
        if quote.role == "exact" and not _is_out_of_reach(quote, spec) and abs(_miss(quote)) > allowed:
            raise CalibrationError(
                f"no volatility matches {quote.label} at {quote.show(quote.market_vol)}: the later rates alone give it "
                "more. Check it and its neighbours, lower the correlation, or use `method: global`"
            )


def check_tolerance(quotes: list[QuoteFit], spec: CalibrationSpec) -> None:
    if spec.tolerance is None:
        return
    beyond = [(quote, miss) for quote, miss in _misses(quotes, spec) if abs(miss) > spec.tolerance + 1e-9]
    if beyond:
        raise CalibrationError(f"the fit is beyond calibration.tolerance: it misses {_named(beyond)}")


def _misses(quotes: list[QuoteFit], spec: CalibrationSpec) -> list[tuple[QuoteFit, float]]:
    """The quotes that count, worst first, each with its miss."""
    counted = [quote for quote in quotes if quote.role != "smile" and quote.weight > 0]
    counted = [quote for quote in counted if not _is_out_of_reach(quote, spec)]
    errors = [_miss(quote) for quote in counted]
    return sorted(zip(counted, errors, strict=True), key=lambda pair: -abs(pair[1]) / max(pair[0].market_vol, 1e-12))


def _named(worst: list[tuple[QuoteFit, float]]) -> str:
    return first_five([f"{quote.label} by {quote.show(miss)}" for quote, miss in worst])


def _is_out_of_reach(quote: QuoteFit, spec: CalibrationSpec) -> bool:
    """A deal's strike may lie past the bound that a skew puts on its rate. That has a warning of its own."""
    return spec.dynamics.has_smile and quote.model_vol is None


def _miss(quote: QuoteFit) -> float:
    return np.inf if quote.error is None else quote.error


def fitted_misses(quotes: list[QuoteFit], spec: CalibrationSpec) -> tuple[list[str], list[Message]]:
    """A fitted quote that is not matched gets a note, or a warning if it is far from it."""
    misses = [
        (quote, miss)
        for quote, miss in _misses(quotes, spec)
        if quote.role == "fitted"
        and (spec.deal is None or quote.kind == "coterminal")  # for a deal, other quotes only guide the shape
    ]
    if notable := [(quote, miss) for quote, miss in misses if abs(miss) > NOTABLE_MISS * quote.market_vol]:
        return [], [Message("quotes-missed", f"the quotes cannot all be met; the best fit misses {_named(notable)}")]
    if unmatched := [(quote, miss) for quote, miss in misses if abs(miss) > MATCHED * quote.market_vol]:
        return [f"the best fit misses some quotes by over {MATCHED:.2%} of their vols: {_named(unmatched)}"], []
    return [], []


def misses_between_quotes(task: CalibrationTask, model: LmmParameters) -> tuple[list[str], list[Message]]:
    """A fit to the whole matrix gets a note, or a warning, if it sags between the quotes."""
    if not _fits_whole_matrix(task.market, task.spec):
        return [], []
    swaption, miss = between.worst_miss(task, model)
    message = (
        f"between the quotes, the fit misses the interpolated vol by up to {miss:+.1%} of it, at {swaption}; "
        "look for quotes near it that disagree, or give a higher correlation or calibration.weights.between"
    )
    if abs(miss) > _WARNED_BETWEEN:
        return [], [Message("missed-between-quotes", message)]
    return [message] if abs(miss) > _NOTED_BETWEEN else [], []


def _fits_whole_matrix(market: Market, spec: CalibrationSpec) -> bool:
    method = method_of(market, spec)
    instruments = spec.instruments or ("all" if method == "global" else "coterminals")
    return method in ("global", "coterminal_matrix") and instruments == "all" and fits_volatility(market, spec)


def bias_warnings(quotes: Sequence[QuoteFit]) -> list[Message]:
    """A warning of the swaptions whose vols by simulation are far from both the formula's and the market's."""
    biased = [quote for quote in quotes if _notable_bias(quote) > 0]
    if not biased:
        return []
    worst = max(biased, key=_notable_bias)
    message = (
        f"the formula's bias is over {NOTABLE_BIAS:.0%} of the vol on {len(biased)} swaptions, most on {worst.label} "
        f"({worst.show(_notable_bias(worst))}); `correct_bias: true` under `calibration` takes it out"
    )
    return [Message("formula-bias", message)]


def _notable_bias(quote: QuoteFit) -> float:
    """The formula's bias on a quote, or zero where it is small or within three standard errors."""
    if quote.simulated_vol is None or quote.model_vol is None or quote.kind != "swaption" or quote.role == "smile":
        return 0.0
    bias = min(abs(quote.simulated_vol - quote.model_vol), abs(quote.simulated_vol - quote.market_vol))
    noise = 3 * (quote.simulated_std_error or 0.0)
    return bias if bias > max(NOTABLE_BIAS * quote.market_vol, noise) else 0.0


def error_summary(quotes: Sequence[QuoteFit]) -> list[ErrorSummary]:
    """The errors of each kind of quote, at the money and away from it. A quote with no weight does not count."""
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


def pair_misses(rows: list[QuoteFit], market: Market, spec: CalibrationSpec) -> tuple[list[str], list[Message]]:
    """A note of the quotes on pairs of swap rates that are left out, and a warning of those that are missed."""
    beyond = spreads.count_beyond_grid(market)
    notes = [f"{beyond} quotes on pairs of swap rates end after the grid and are left out of the fit"] if beyond else []
    missed = sorted((row for row in rows if _excess(row) > 1), key=_excess, reverse=True)
    if not missed:
        return notes, []
    if fits_correlation_quotes(market, spec):
        remedy = "check them against the swaptions, or try `time_dependent` or `schoenmakers_coffey`"
        if spec.factors is not None:
            remedy += ", or more `factors`"
    else:
        remedy = "it is fitted to them only with several factors, and its parameters left out of `model`"
    named = _named([(row, row.error or 0.0) for row in missed])
    return notes, [Message("correlation-missed", f"the correlation misses {named}; {remedy}")]


def _excess(row: QuoteFit) -> float:
    """The miss, in units of a notable one."""
    notable = NOTABLE_CORRELATION_MISS if row.kind == "correlation" else NOTABLE_SPREAD_MISS * row.market_vol
    return abs(row.error or 0.0) / max(notable, 1e-12)
