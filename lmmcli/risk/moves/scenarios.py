"""A market moved by a finite amount, and calibrated again."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import assert_never

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.methods import check_random_levels, fits_volatility
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.errors import Invalid
from lmmcli.market.dates.conventions import same_index
from lmmcli.market.dates.tenor import When
from lmmcli.market.market import Market, index_curve_key
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance, with_smile
from lmmcli.model.smile import StochasticVolatility
from lmmcli.risk.moves.bumps import with_fx_vols

Shift = float | Mapping[When, float]


@dataclass(frozen=True)
class Scenario:
    """A named move of a market. A curve's shift is one number, or a twist: linear between dates and flat outside."""

    name: str
    curve: Shift = 0.0
    discount_curve: Shift | None = None  # as `curve` unless given
    index_curves: Mapping[str, Shift] = field(default_factory=dict)  # by name; each as `curve` unless given
    foreign_curve: Shift = 0.0
    black_vol: float = 0.0
    normal_vol: float = 0.0
    vol_scale: float = 1.0
    fx_spot: float = 0.0  # relative
    fx_vol: float = 0.0
    skew: float = 0.0
    vol_of_variance: float = 0.0
    mean_reversion: float = 0.0


def with_scenario(calibrated: PricingModel, scenario: Scenario) -> PricingModel:
    """The moved market, calibrated afresh but for the smile's parameters, and sharing the unmoved model's draws."""
    if isinstance(calibrated, CalibratedModel):
        return _one_currency(calibrated, scenario)
    moved = with_fx_vols(calibrated, scenario.fx_vol, scenario.vol_scale)
    foreign = _one_currency(calibrated.foreign, replace(scenario, curve=scenario.foreign_curve, discount_curve=None))
    fx = replace(moved.fx, spot=calibrated.fx.spot * (1 + scenario.fx_spot))
    return moved.refitted(Solver(), domestic=_one_currency(calibrated.domestic, scenario), foreign=foreign, fx=fx)


def ignored_keys(calibrated: PricingModel, scenario: Scenario) -> list[str]:
    """The scenario's keys that nothing in this market answers to."""
    currencies = by_side(calibrated).values()
    conventions = [quotes.convention for currency in currencies for quotes in currency.market.quotes.blocks().values()]
    has_normal_vols = any(convention.is_normal for convention in conventions)
    has_black_vols = any(not convention.is_normal for convention in conventions)
    has_own_vols = any(not fits_volatility(currency.market, currency.spec) for currency in currencies)
    dynamics = calibrated.domestic.dynamics
    has_discount_curve = any("discount_curve" in currency.market.inputs for currency in currencies)
    has_fx = isinstance(calibrated, CrossCurrencyModel)

    def has_index(name: str) -> bool:
        return any(same_index(name, known) for currency in currencies for known in currency.market.curves.others)

    moves = [
        ("normal_vol", scenario.normal_vol, has_normal_vols or (has_own_vols and dynamics.has_normal_vols)),
        ("black_vol", scenario.black_vol, has_black_vols or (has_own_vols and not dynamics.has_normal_vols)),
        ("discount_curve", scenario.discount_curve, has_discount_curve),
        *((index_curve_key(name), shift, has_index(name)) for name, shift in scenario.index_curves.items()),
        ("foreign_curve", scenario.foreign_curve, has_fx),
        ("fx_spot", scenario.fx_spot, has_fx),
        ("fx_vol", scenario.fx_vol, has_fx),
        ("skew", scenario.skew, dynamics.skew is not None),
        ("vol_of_variance", scenario.vol_of_variance, dynamics.variance is not None),
        ("mean_reversion", scenario.mean_reversion, dynamics.variance is not None),
    ]
    return [key for key, move, is_answered in moves if move and not is_answered]


def _one_currency(calibrated: CalibratedModel, scenario: Scenario) -> CalibratedModel:
    market = _with_quotes_moved(_with_curves_moved(calibrated.market, scenario), scenario)
    parameters = replace(calibrated.parameters, dynamics=_moved_dynamics(calibrated.dynamics, scenario))
    spec = calibrated.spec.with_smile_of(parameters)
    if method_of(market, calibrated.spec) != "none":
        parameters = fit.calibrate(market, spec, fit.solver_for(calibrated).warm()).model
    if not fits_volatility(market, spec):
        added = scenario.normal_vol if parameters.dynamics.has_normal_vols else scenario.black_vol
        try:
            parameters = replace(parameters, volatility=parameters.volatility.moved(scenario.vol_scale, added))
        except Invalid as error:
            raise Invalid(f"scenario {scenario.name} {error}", code=error.code) from None
        check_random_levels(market, parameters)
    return CalibratedModel(market, spec, parameters, like=calibrated.factor_loadings)


def _moved_dynamics(dynamics: Dynamics, scenario: Scenario) -> Dynamics:
    match dynamics:
        case Shifted() | WithLocalVol():
            return dynamics
        case Skewed():
            return Skewed(dynamics.skew.moved(scenario.skew))
        case WithVariance():
            skew = dynamics.skew and dynamics.skew.moved(scenario.skew)
            return with_smile(dynamics, skew=skew, variance=_moved_variance(dynamics.variance, scenario))
        case _:
            assert_never(dynamics)


def _moved_variance(variance: StochasticVolatility, scenario: Scenario) -> StochasticVolatility:
    moved = StochasticVolatility(
        mean_reversion=variance.mean_reversion + scenario.mean_reversion,
        vol_of_variance=variance.vol_of_variance + scenario.vol_of_variance,
    )
    for name, value in asdict(moved).items():
        if value < 0:
            raise Invalid(f"scenario {scenario.name} takes `{name}` below zero, to {value:.3g}; use a smaller move")
    return moved


def _with_curves_moved(market: Market, scenario: Scenario) -> Market:
    def change(shift: Shift, times: Floats) -> Real:
        if isinstance(shift, float | int):
            return shift
        pillars = [market.clock.pillar_time(when) for when in shift]
        if np.any(np.diff(pillars) <= 0):
            raise Invalid(f"the dates of scenario {scenario.name}'s twist are out of order; list the earliest first")
        return np.interp(times, pillars, list(shift.values()))

    shifts = {
        "curve": scenario.curve,
        "discount_curve": scenario.curve if scenario.discount_curve is None else scenario.discount_curve,
    }
    for index in market.curves.others:
        named = (shift for name, shift in scenario.index_curves.items() if same_index(name, index))
        shifts[index_curve_key(index)] = next(named, scenario.curve)
    return market.with_rates_moved({name: change(shifts[name], inputs.times) for name, inputs in market.inputs.items()})


def _with_quotes_moved(market: Market, scenario: Scenario) -> Market:
    for name, quotes in market.quotes.blocks().items():
        added = scenario.normal_vol if quotes.convention.is_normal else scenario.black_vol
        market = market.with_vols_moved(name, added + (scenario.vol_scale - 1) * quotes.vols)
        if np.any(market.quotes.blocks()[name].vols < 0):
            raise Invalid(f"scenario {scenario.name} makes a quoted vol negative; use a smaller shift")
    return market
