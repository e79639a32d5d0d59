"""A calibration in rounds, each of which restates the quotes around the fit before, until the fit settles.

The first round takes the quotes as they are, for the shape of the vols. With a smile, its free parameters are then
fitted on that shape, and the vols again under that smile, twice.
"""

from dataclasses import replace
from typing import assert_never

import numpy as np

from lmmcli.calibration.approximations.convexity import multiples
from lmmcli.calibration.defaults import gives_vol_levels
from lmmcli.calibration.fitting.methods import fit_model
from lmmcli.calibration.fitting.smile_fit import fit_smile, starting_smile
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import CalibrationTask
from lmmcli.calibration.quotes.earlier_fit import EarlierFit
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import CalibrationError, Invalid, Message
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import QuoteName
from lmmcli.model.dynamics import Shifted, Skewed, WithLocalVol, WithVariance, with_smile
from lmmcli.model.parameters import LmmParameters

_SMILE_ROUNDS = 2
_MOST_ROUNDS = 30
# The most that a round may still move a vol, as a share of the largest. The next would move it some tens of times less.
_SETTLED = 1e-4
_SETTLED_IF_EXACT = 1e-7
_SMALL_CONVEXITY = 1.5e-3  # as a share of a vol
_IMPLAUSIBLE_NORMAL_VOL = 0.05


def fit_in_rounds(market: Market, spec: CalibrationSpec, solver: Solver) -> tuple[CalibrationTask, LmmParameters]:
    """The last round's task, and its model. A warm solver brings a smile, which is held where `spec` leaves it out."""
    match spec.dynamics:
        case Shifted() | WithLocalVol():
            return _without_smile(market, spec, solver)
        case Skewed() | WithVariance():
            return _with_smile(market, spec, solver)
        case unknown:
            assert_never(unknown)


def _without_smile(market: Market, spec: CalibrationSpec, solver: Solver) -> tuple[CalibrationTask, LmmParameters]:
    """Fit in rounds until the exact swaptions settle. Any fit that is then still out is judged by its misses."""
    task, model = _fit_vols(market, spec, solver, solver.earlier_fit)
    latest = _with_convexities(task, model)
    least_rounds = _rounds_for_convexity(task, latest, solver.latest_fit)
    for rounds in range(_MOST_ROUNDS):
        if rounds >= least_rounds and _largest_gap(task, task.exact, latest, solver.earlier_fit) <= _SETTLED_IF_EXACT:
            break
        solver.earlier_fit = latest
        task, model = _fit_vols(market, spec, solver, latest)
        latest = _with_convexities(task, model)
    solver.latest_fit = latest
    return task, model


def _fitted_swaptions(task: CalibrationTask) -> list[QuotedOptions]:
    used = {*task.exact, *task.fitted}
    kinds = (task.swaption_options, task.deal_options)
    return [kind for kind in kinds if kind and kind.elasticities.has_convexity and not used.isdisjoint(kind.names)]


def _with_convexities(task: CalibrationTask, model: LmmParameters) -> EarlierFit:
    """This fit, with its convexities found now and on this market, since a moved one may ask for them next."""
    latest = EarlierFit(model)
    for options in _fitted_swaptions(task):
        latest.convexity_per_variance(options)
    return latest


def _rounds_for_convexity(task: CalibrationTask, latest: EarlierFit, started_from: EarlierFit | None) -> int:
    """How many rounds the convexity gets. A test of having settled would make the fit jump as the market moves.

    A fit that starts from another, and is near it, takes none. So gamma's small moves keep that one's convexities.
    """
    gap = _largest_gap(task, task.exact + task.fitted, latest, started_from)
    if gap <= _SMALL_CONVEXITY:
        return int(gap > 0 and started_from is None)
    return 2


def _largest_gap(task: CalibrationTask, names: list[QuoteName], latest: EarlierFit, other: EarlierFit | None) -> float:
    """How far these swaptions' convexity in the latest fit is from that in another, as a share of their vols."""
    wanted = set(names)
    largest = 0.0
    for options in _fitted_swaptions(task):
        variances = options.elasticities.deviations(latest.model) ** 2
        assumed = other.convexity_per_variance(options) if other else 0.0
        gaps = multiples(latest.convexity_per_variance(options) * variances) / multiples(assumed * variances) - 1
        largest = max(largest, float(np.abs(gaps[[name in wanted for name in options.names]]).max(initial=0.0)))
    return largest


def _with_smile(market: Market, spec: CalibrationSpec, solver: Solver) -> tuple[CalibrationTask, LmmParameters]:
    if solver.earlier_fit is None:
        first_fit, warnings = _first_fit(market, spec, solver)
        earlier_fit = EarlierFit(first_fit)
    else:
        earlier_fit, warnings = held_fit(spec, solver.earlier_fit), []
    spec = spec.with_smile_of(earlier_fit.model)
    for _ in range(_MOST_ROUNDS):
        task, model = _fit_vols(market, spec, solver, earlier_fit)
        if _has_settled(task, model, earlier_fit.model):
            solver.earlier_fit = earlier_fit
            task.warnings += warnings
            return task, model
        earlier_fit = EarlierFit(model)
    raise CalibrationError(
        "no vols meet the quotes under this smile; a rate with a skew of beta has no option worth over 1 / |beta|, so "
        "give a skew nearer zero or a lower vol_of_variance, or check the quotes"
    )


def held_fit(spec: CalibrationSpec, fitted: EarlierFit) -> EarlierFit:
    """An earlier fit, with any smile that `spec` gives in full in place of its own."""
    if spec.free_smile_parameters:
        return fitted
    dynamics = with_smile(fitted.model.dynamics, skew=spec.dynamics.skew, variance=spec.dynamics.variance)
    model = replace(fitted.model, dynamics=dynamics)
    return fitted if model == fitted.model else EarlierFit(model)


def _first_fit(market: Market, spec: CalibrationSpec, solver: Solver) -> tuple[LmmParameters, list[Message]]:
    task, model = _fit_vols(market, starting_smile(market, spec), solver, None)
    _check_normal_vols(market, spec, model)
    if not spec.free_smile_parameters:
        return model, []
    for _ in range(_SMILE_ROUNDS - 1):
        model, _ = fit_smile(task, spec, model)
        task, model = _fit_vols(market, spec.with_smile_of(model), solver, EarlierFit(model))
    return fit_smile(task, spec, model)


def _fit_vols(
    market: Market, spec: CalibrationSpec, solver: Solver, earlier_fit: EarlierFit | None
) -> tuple[CalibrationTask, LmmParameters]:
    solver.starts |= solver.warm().starts
    task = CalibrationTask(market, spec, solver, earlier_fit)
    return task, fit_model(task)


def _has_settled(task: CalibrationTask, model: LmmParameters, earlier: LmmParameters) -> bool:
    vols, earlier_vols = (np.linalg.norm(fit.loadings(task.market.grid), axis=2) for fit in (model, earlier))
    return bool(np.abs(vols - earlier_vols).max() <= (_SETTLED_IF_EXACT if task.exact else _SETTLED) * vols.max())


def _check_normal_vols(market: Market, spec: CalibrationSpec, model: LmmParameters) -> None:
    if not model.dynamics.has_normal_vols or not gives_vol_levels(spec):
        return
    largest = float(model.vols(market.grid).max())
    if largest > _IMPLAUSIBLE_NORMAL_VOL:
        raise Invalid(
            f"with a skew the vols are normal vols, and these reach {largest * 1e4:,.0f} bp; give normal vols, such "
            "as 100bp, or give `shift` and no `skew` for vols of rate plus shift",
            "model",
            "volatility",
        )
