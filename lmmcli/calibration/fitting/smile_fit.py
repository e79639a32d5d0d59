"""The skew and the stochastic variance, fitted to the live quotes away from the money.

Each quoted rate keeps the shape through time that a fit at the money gave its vol, and is scaled to meet its own
at-the-money quote. The unknowns are beta at a few knots, ln(kappa) and epsilon. They minimise the squared misses, in
percent of each vol, with a pull towards a smooth skew, and a steep penalty on losing a second moment.
See docs/mathematics.md#the-smile-fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.smile import SmileRates, grid_skews
from lmmcli.calibration.fitting.free_parameters import bound_warning
from lmmcli.calibration.fitting.task import CalibrationTask
from lmmcli.calibration.quotes import screening
from lmmcli.calibration.quotes.smiles import SmileQuotes, cap_smiles, swaption_smiles
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Invalid, Message
from lmmcli.market.market import Market
from lmmcli.model.dynamics import with_smile
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.smile import Skew, StochasticVolatility
from lmmcli.wording import first_few

KNOTS = (0.0, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0)
"""The starts, in years, of the rates whose skews are fitted. The last one used moves to the grid's last rate."""

LOWEST_SKEW = -30.0
"""The least skew that is fitted. A rate is then capped 333 bp above its forward."""

POOR_FIT = 0.05
"""A root mean square miss, as a share of the vols, beyond which the quotes are in doubt."""

_MOMENTS_IF_POOR = 4  # doubtful quotes are not worth the wild paths that come with barely a second moment
_START = StochasticVolatility(mean_reversion=1.0, vol_of_variance=1.0)
_MEAN_REVERSIONS = (0.05, 5.0)
_VOLS_OF_VARIANCE = (0.01, 5.0)
_SEGMENTS = 17  # enough for an overnight caplet, whose vol falls as it accrues
_PULL = 0.03  # in percent, for a unit's gap between two knots, or between a coordinate of the variance and its start
_USUAL_GAP = 0.1  # between two knots, in beta times the normal vol
_NEAR_BOUND = 0.99
_MOMENT_MARGIN = 0.95
_MOMENT_PENALTY = 300.0  # in percent, for each quote, when the limit is passed by its own size


def starting_smile(market: Market, spec: CalibrationSpec) -> CalibrationSpec:
    """The spec with a first guess given for whatever it leaves out of the smile. A large skew strands the search."""
    if spec.fits_skew:
        last_start = round(float(market.grid.times[-2]), 2)
        starts = (*(knot for knot in KNOTS if knot < 0.8 * last_start), last_start)
        spec = replace(spec, skew=Skew(starts, (0.0,) * len(starts)), fits_skew=False)
    if (form := spec.stochastic_volatility) is not None:
        given = {name: vars(_START)[name] if value is None else value for name, value in form.given.items()}
        spec = replace(spec, stochastic_volatility=replace(form, given=given))
    return spec


def fit_smile(
    task: CalibrationTask, spec: CalibrationSpec, model: LmmParameters
) -> tuple[LmmParameters, list[Message]]:
    """The model with new values for whatever `spec` leaves out of its smile. `task` is the one that fitted its vols."""
    swaptions = swaption_smiles(task.market, task.convention, task.spec.approximation)
    quotes = [kind for kind in (swaptions, cap_smiles(task.market, task.caplet_options)) if kind is not None]
    if not quotes:
        unsound = screening.swaptions(task.market).unsound_smiles + screening.caps(task.market).unsound_smiles
        left_out = f", unlike {first_few([smile.name.label for smile in unsound], 5)}" if unsound else ""
        raise Invalid(
            f"fitting {' and '.join(spec.free_smile_parameters)} needs a swaption smile or caps by strike, within "
            f"the grid and two deviations of the money, and sound{left_out}; add them, or give the values",
            "model",
            "stochastic_volatility" if spec.stochastic_volatility else "skew",
            code="missing-key",
        )
    problem = _Problem(spec, model, model.factor_loadings(task.market.grid, task.market.curves), quotes)
    was_fitted = task.earlier_fit is not None  # and is no mere first guess
    if was_fitted:
        problem = replace(problem, earlier_miss=problem.relative_miss(model))
    fitted = problem.solved()
    return fitted, problem.skew_warnings(fitted) + _variance_warnings(spec, fitted)


def lifetime_vols(factor_loadings: FactorLoadings) -> tuple[Floats, Floats]:
    """Each rate's root mean square vol up to its fixing, in the model's convention, and the time to that fixing."""
    grid = factor_loadings.grid
    spans = np.diff(grid.times)[:, None] * np.triu(np.ones((grid.size, grid.size)), grid.first_random)
    times = np.maximum(spans.sum(axis=0), 1e-12)
    return np.sqrt(np.sum(spans * factor_loadings.model_vols**2, axis=0) / times), times


@dataclass(frozen=True, eq=False)
class _Problem:
    """A smile to fit. The unknowns x are those that are free of the knots' skews, ln(kappa) and epsilon, in order."""

    spec: CalibrationSpec
    model: LmmParameters
    factor_loadings: FactorLoadings
    quotes: list[SmileQuotes]
    earlier_miss: float = 0.0  # of the round before, as `relative_miss` gives it

    @property
    def moments(self) -> int:
        """How many moments each rate must keep."""
        return _MOMENTS_IF_POOR if self.earlier_miss > POOR_FIT else 2

    @property
    def smoothing(self) -> float:
        """The pull between knots. A usual gap costs as much as one usual miss, so that a few quotes make no zigzag."""
        typical_vol = float(np.median(self.lifetimes[0][self.factor_loadings.grid.first_random :]))
        return max(100 * self.earlier_miss * typical_vol / _USUAL_GAP, _PULL)

    def solved(self) -> LmmParameters:
        from scipy.optimize import least_squares

        start, lower, upper = np.array(self.boxes()).T
        # The search is in x + 100, since SciPy's difference steps and first trust region are relative to the unknowns.
        solution = least_squares(
            lambda shifted: self.residuals(shifted - 100),
            np.clip(start, lower, upper) + 100,
            bounds=(lower + 100, upper + 100),
            x_scale=(upper - lower) / 10,
            diff_step=1e-6,
            ftol=1e-5,
            xtol=1e-7,
            max_nfev=40,
        )
        return self.model_at((solution.x - 100).round(8))

    def skew_warnings(self, fitted: LmmParameters) -> list[Message]:
        """A warning of the knots that end at a bound."""
        if fitted.dynamics.skew is None or not self.spec.fits_skew:
            return []
        knots = zip(fitted.dynamics.skew.starts, fitted.dynamics.skew.values, self.boxes(), strict=False)
        held = [
            f"{skew:.1f} at {start:g}Y"
            for start, skew, (_, lowest, highest) in knots
            if not _NEAR_BOUND * lowest < skew < _NEAR_BOUND * highest
        ]
        if not held:
            return []
        message = (
            f"the fitted skew is at a bound ({', '.join(held)}); the quotes would take it further, so options far from "
            "the money on those rates are missed; see their errors, or give `skew`"
        )
        return [Message("parameter-at-bound", message)]

    def misses(self, model: LmmParameters) -> Floats:
        """Each quote's weighted miss, as a share of its vol."""
        skews = self._skews(model)
        return np.concatenate(
            [
                kind.misses(rates.heston(skews, model.dynamics.variance, kind.rate_of, kind.offsets))
                for kind, rates in zip(self.quotes, self.rates, strict=True)
            ]
        )

    def relative_miss(self, model: LmmParameters) -> float:
        """The root mean square of the misses."""
        weights = np.concatenate([kind.weights for kind in self.quotes])
        return float(np.linalg.norm(self.misses(model)) / np.linalg.norm(weights))

    @cached_property
    def rates(self) -> list[SmileRates]:
        return [SmileRates.of(kind.rates, self.factor_loadings).coarsened(_SEGMENTS) for kind in self.quotes]

    @cached_property
    def lifetimes(self) -> tuple[Floats, Floats]:
        return lifetime_vols(self.factor_loadings)

    def boxes(self) -> list[tuple[float, float, float]]:
        """Each unknown's start, lowest and highest.

        A positive skew leaves its rate at least a deviation to fall. A negative one leaves it two to rise, since it
        also gives the rate a long tail downwards.
        """
        boxes = []
        if self.spec.fits_skew:
            assert self.model.dynamics.skew is not None
            vols, times = self.lifetimes
            grid = self.factor_loadings.grid
            random = slice(grid.first_random, None)
            deviations = np.maximum(vols * np.sqrt(np.maximum(times, 1.0)), 1e-3)[random]
            at_knots = np.interp(self.model.dynamics.skew.starts, grid.times[:-1][random], deviations)
            for skew, deviation in zip(self.model.dynamics.skew.values, at_knots.tolist(), strict=True):
                boxes.append((skew, max(LOWEST_SKEW, -0.5 / deviation), 1 / deviation))
        variance = self.model.dynamics.variance
        if variance and "mean_reversion" in self.spec.free_smile_parameters:
            boxes.append((np.log(variance.mean_reversion), np.log(_MEAN_REVERSIONS[0]), np.log(_MEAN_REVERSIONS[1])))
        if variance and "vol_of_variance" in self.spec.free_smile_parameters:
            boxes.append((variance.vol_of_variance, *_VOLS_OF_VARIANCE))
        return boxes

    def model_at(self, x: Floats) -> LmmParameters:
        unknowns = iter(x.tolist())
        skew = self.model.dynamics.skew
        if skew and self.spec.fits_skew:
            skew = Skew(skew.starts, tuple(next(unknowns) for _ in skew.starts))
        variance = self.model.dynamics.variance
        if variance and "mean_reversion" in self.spec.free_smile_parameters:
            variance = replace(variance, mean_reversion=float(np.exp(next(unknowns))))
        if variance and "vol_of_variance" in self.spec.free_smile_parameters:
            variance = replace(variance, vol_of_variance=next(unknowns))
        return replace(self.model, dynamics=with_smile(self.model.dynamics, skew=skew, variance=variance))

    def residuals(self, x: Floats) -> Floats:
        model = self.model_at(x)
        misses = 100 * self.misses(model)
        knots = len(model.dynamics.skew.starts) if model.dynamics.skew and self.spec.fits_skew else 0
        starts = [0.0 if name == "mean_reversion" else 1.0 for name in self.spec.free_smile_parameters[bool(knots) :]]
        pulls = np.concatenate([self.smoothing * np.diff(x[:knots]), _PULL * (x[knots:] - starts)])
        excess = np.maximum(self._moment_loads(model) - _MOMENT_MARGIN, 0.0)
        return np.concatenate(
            [
                misses,
                pulls,
                _MOMENT_PENALTY * np.linalg.norm(np.concatenate([kind.weights for kind in self.quotes])) * excess**2,
            ]
        )

    def _skews(self, model: LmmParameters) -> Floats:
        """Each grid rate's beta."""
        if model.dynamics.skew is None:
            return grid_skews(self.quotes[0].rates, self.factor_loadings)
        return np.interp(self.factor_loadings.grid.times[:-1], model.dynamics.skew.starts, model.dynamics.skew.values)

    def _moment_loads(self, model: LmmParameters) -> Floats:
        """Each grid rate's sqrt(n (n - 1)) epsilon |beta| sigma over the limit below which it has an nth moment.

        With kappa as the limit it has one for ever, and with hypot(kappa, pi / T) up to its fixing T. The first is for
        positive skews and a kappa that is fitted, which would otherwise fall to nothing.
        """
        variance = model.dynamics.variance
        vols, times = self.lifetimes
        if variance is None:
            return np.zeros(len(vols))
        skews = self._skews(model)
        log_vols = np.abs(skews) * vols if model.dynamics.has_normal_vols else vols
        limits = np.hypot(variance.mean_reversion, np.pi / times)
        if "mean_reversion" in self.spec.free_smile_parameters:
            limits = np.where(skews > 0, variance.mean_reversion, limits)
        return np.asarray(np.sqrt(self.moments * (self.moments - 1)) * variance.vol_of_variance * log_vols / limits)


def _variance_warnings(spec: CalibrationSpec, model: LmmParameters) -> list[Message]:
    """Warnings of the variance's parameters that end at a bound. A variance that hardly moves gets none."""
    variance = model.dynamics.variance
    if variance is None or variance.vol_of_variance < 10 * _VOLS_OF_VARIANCE[0]:
        return []
    is_at_bound = {
        "mean_reversion": not 1.01 * _MEAN_REVERSIONS[0] < variance.mean_reversion < 0.99 * _MEAN_REVERSIONS[1],
        "vol_of_variance": variance.vol_of_variance > 0.99 * _VOLS_OF_VARIANCE[1],
    }
    return [bound_warning(name) for name in spec.free_smile_parameters if is_at_bound.get(name)]
