"""A calibration from start to finish."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.defaults import leaves_correlation_open
from lmmcli.calibration.diagnostics.left_out import notes_and_warnings
from lmmcli.calibration.fitting.methods import Calibrator, check_random_levels
from lmmcli.calibration.fitting.rounds import fit_in_rounds, held_fit
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.comparison import (
    QuoteFit,
    Role,
    compare,
    compare_caps_and_smiles,
    corrected,
    first_few,
    smile_options,
)
from lmmcli.calibration.quotes.earlier_fit import EarlierFit, FollowingFit, too_far_out
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError
from lmmcli.market.market import Market
from lmmcli.market.quote_names import QuoteName
from lmmcli.market.schedule import Periods
from lmmcli.model.parameters import LmmParameters
from lmmcli.products.indexes import IndexRate


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """A fitted model, and how it meets its quotes."""

    model: LmmParameters
    method: str
    quotes: list[QuoteFit]
    notes: list[str]
    warnings: list[str]
    options: list[QuotedOptions]  # those that a simulation can reprice
    solver: Solver  # with the solutions, for Greeks and scenarios to start from


def calibrate(market: Market, spec: CalibrationSpec, solver: Solver | None = None) -> CalibrationResult:
    solver = solver or Solver()
    task, model = fit_in_rounds(market, spec, solver)
    check_random_levels(market, model)
    options = [kind for kind in (task.deal_options, task.caplet_options, task.swaption_options) if kind]
    roles: dict[QuoteName, Role] = {**dict.fromkeys(task.fitted, "fitted"), **dict.fromkeys(task.exact, "exact")}
    if spec.has_smile:
        roles |= {name: "compared" for kind in options for name in too_far_out(kind)}
    quotes = [quote for kind in options for quote in compare(kind, model, roles)]
    corrections = spec.corrections_at([quote.label for quote in quotes], [quote.market_vol for quote in quotes])
    quotes = corrected(quotes + compare_caps_and_smiles(market, spec, model), corrections)
    _check_exact(quotes, spec)
    if (smile := smile_options(market, spec, model)) is not None:
        options.append(smile)
    notes, warnings = notes_and_warnings(task, spec, model, quotes)
    return CalibrationResult(
        model=model,
        method=method_of(market, spec),
        quotes=quotes,
        notes=notes,
        warnings=warnings,
        options=options,
        solver=task.solver,
    )


def solver_for(calibrated: CalibratedModel) -> Solver:
    """The solutions that a moved market's fit starts from. A model that has none is calibrated for them, once."""
    return calibrated.solver or _solved_afresh(calibrated.market, calibrated.spec)


@lru_cache(maxsize=2)
def _solved_afresh(market: Market, spec: CalibrationSpec) -> Solver:
    return calibrate(market, spec).solver


def _check_exact(quotes: list[QuoteFit], spec: CalibrationSpec) -> None:
    for quote in quotes:
        allowed = 1e-6 * (quote.market_vol or 1.0)
        if quote.role == "exact" and not _is_out_of_reach(quote, spec) and abs(_miss(quote)) > allowed:
            raise CalibrationError(
                f"no volatility matches {quote.label} at {quote.show(quote.market_vol)}: the later rates alone give it "
                "more. Check it and its neighbours, lower the correlation, or use `method: global`"
            )


def linearised(spec: CalibrationSpec, solver: Solver) -> Callable[[Market], LmmParameters]:
    """The calibration as a function of the market, right to first order near the one that `solver` fitted.

    A fitted skew and stochastic variance are held. So is each swap's convexity for a unit of its variance, unless a
    correlation is fitted, which magnifies any change in the swaptions' targets.
    """
    newton = solver.linearised()
    earlier_fit = solver.earlier_fit and held_fit(spec, solver.earlier_fit)
    if earlier_fit:
        spec = spec.with_smile_of(earlier_fit.model)

    def refit(market: Market) -> LmmParameters:
        return Calibrator(market, spec, newton, earlier_fit).run()

    if earlier_fit is None or spec.has_smile or not _fits_correlation_to_swaptions(spec):
        return refit
    unmoved = solver.latest_fit
    assert unmoved is not None
    return lambda market: Calibrator(
        market, spec, newton, FollowingFit(earlier_fit.model, earlier_fit, unmoved, EarlierFit(refit(market)))
    ).run()


def _fits_correlation_to_swaptions(spec: CalibrationSpec) -> bool:
    return spec.correlation is not None and bool(spec.correlation.missing) and not leaves_correlation_open(spec)


def _is_out_of_reach(quote: QuoteFit, spec: CalibrationSpec) -> bool:
    """A deal's strike may lie past the bound that a skew puts on its rate. That has a warning of its own."""
    return spec.has_smile and quote.model_vol is None


def _miss(quote: QuoteFit) -> float:
    return np.inf if quote.error is None else quote.error


def misses(calibration: CalibrationResult, spec: CalibrationSpec) -> list[tuple[QuoteFit, float]]:
    """The quotes that count, worst first, each with its miss."""
    counted = [quote for quote in calibration.quotes if quote.role != "smile" and quote.weight > 0]
    counted = [quote for quote in counted if not _is_out_of_reach(quote, spec)]
    errors = [_miss(quote) for quote in counted]
    return sorted(zip(counted, errors, strict=True), key=lambda pair: -abs(pair[1]) / max(pair[0].market_vol, 1e-12))


def name_misses(worst: list[tuple[QuoteFit, float]]) -> str:
    return first_few([f"{quote.label} by {quote.show(miss)}" for quote, miss in worst])


def caplet_prices(market: Market, model: LmmParameters) -> tuple[Periods, Floats, Floats]:
    """Periods, strikes and undiscounted prices: of the quoted caplets, or else of the model's at the money."""
    convention = model.convention(market.grid)
    if (quoted := targets.caplets(market, convention)) is not None:
        assert isinstance(quoted.underlying, IndexRate)
        prices = quoted.convention.price(
            quoted.elasticities.forwards, quoted.strikes, quoted.vols * np.sqrt(quoted.times)
        )
        return quoted.underlying.periods, quoted.strikes, prices
    periods = market.dates.grid_periods[market.grid.first_random :]
    rates = swap_rates.of_index(IndexRate.of(market, periods), market.grid, market.curves, convention)
    factor_loadings = model.factor_loadings(market.grid, market.curves)
    return periods, rates.forwards, model_prices(rates, factor_loadings, rates.forwards, 1.0)
