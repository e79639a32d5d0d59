"""A calibration from start to finish."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.defaults import leaves_correlation_open
from lmmcli.calibration.diagnostics import left_out, smile_misses, strained_models
from lmmcli.calibration.diagnostics.misses import check_exact, misses_between_quotes
from lmmcli.calibration.fitting.methods import check_random_levels, fit_model
from lmmcli.calibration.fitting.rounds import fit_in_rounds, held_fit
from lmmcli.calibration.fitting.shift_fit import fits_shift
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import CalibrationTask, method_of
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.comparison import (
    QuoteFit,
    Role,
    compare,
    compare_caps_and_smiles,
    corrected,
    smile_options,
)
from lmmcli.calibration.quotes.earlier_fit import EarlierFit, FollowingFit, too_far_out
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Message
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import QuoteName
from lmmcli.model.parameters import LmmParameters
from lmmcli.products.rates.indexes import IndexRate


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """A fitted model, and how it meets its quotes."""

    spec: CalibrationSpec
    model: LmmParameters
    method: str
    quotes: list[QuoteFit]
    notes: list[str]
    warnings: list[Message]
    options: list[QuotedOptions]  # those that a simulation can reprice
    solver: Solver  # with the solutions, for Greeks and scenarios to start from

    def adding(self, notes: list[str], warnings: list[Message]) -> "CalibrationResult":
        return replace(self, notes=self.notes + notes, warnings=self.warnings + warnings)


def calibrate(market: Market, spec: CalibrationSpec, solver: Solver | None = None) -> CalibrationResult:
    solver = solver or Solver()
    task, model = fit_in_rounds(market, spec, solver)
    check_random_levels(market, model)
    options = [kind for kind in (task.deal_options, task.caplet_options, task.swaption_options) if kind]
    roles: dict[QuoteName, Role] = {**dict.fromkeys(task.fitted, "fitted"), **dict.fromkeys(task.exact, "exact")}
    if spec.dynamics.has_smile:
        roles |= {name: "compared" for kind in options for name in too_far_out(kind)}
    quotes = [quote for kind in options for quote in compare(kind, model, roles)]
    corrections = spec.corrections_at([quote.label for quote in quotes], [quote.market_vol for quote in quotes])
    quotes = corrected(quotes + compare_caps_and_smiles(market, spec, model), corrections)
    check_exact(quotes, spec)
    if (smile := smile_options(market, spec, model)) is not None:
        options.append(smile)
    notes, warnings = _notes_and_warnings(task, spec, model, quotes)
    return CalibrationResult(spec, model, method_of(market, spec), quotes, notes, warnings, options, task.solver)


def _notes_and_warnings(
    task: CalibrationTask, spec: CalibrationSpec, model: LmmParameters, quotes: list[QuoteFit]
) -> tuple[list[str], list[Message]]:
    """What a user should know of a fit. `spec` is the file's, as the task's own has any fitted smile as given."""
    market = task.market
    between_notes, between_warnings = misses_between_quotes(task, model)
    notes = [
        *spec.notes,
        *left_out.beyond_grid_notes(market),
        *left_out.unsound_smile_notes(market),
        *(["the shift is fitted to the smile"] if fits_shift(market, spec) else []),
        *left_out.crowding_notes(task.swaption_options, quotes),
        *left_out.crowding_notes(task.deal_options, quotes),
        *smile_misses.fitted_smile_notes(spec),
        *between_notes,
    ]
    warnings = [
        *task.warnings,
        *strained_models.scale_warnings(market, spec, model),
        *strained_models.negative_vol_warnings(market, model),
        *left_out.unsound_smile_warnings(market),
        *strained_models.second_moment_warnings(market, model),
        *smile_misses.smile_warnings(spec, quotes),
        *between_warnings,
    ]
    return notes, warnings


def solver_for(calibrated: CalibratedModel) -> Solver:
    """The solutions that a moved market's fit starts from. A model that has none is calibrated for them, once."""
    return calibrated.solver or _solved_afresh(calibrated.market, calibrated.spec)


@lru_cache(maxsize=2)
def _solved_afresh(market: Market, spec: CalibrationSpec) -> Solver:
    return calibrate(market, spec).solver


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
        return fit_model(CalibrationTask(market, spec, newton, earlier_fit))

    if earlier_fit is None or spec.dynamics.has_smile or not _fits_correlation_to_swaptions(spec):
        return refit
    unmoved = solver.latest_fit
    assert unmoved is not None

    def refit_twice(market: Market) -> LmmParameters:
        following = FollowingFit(earlier_fit.model, earlier_fit, unmoved, EarlierFit(refit(market)))
        return fit_model(CalibrationTask(market, spec, newton, following))

    return refit_twice


def _fits_correlation_to_swaptions(spec: CalibrationSpec) -> bool:
    return spec.correlation is not None and bool(spec.correlation.missing) and not leaves_correlation_open(spec)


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
