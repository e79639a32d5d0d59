"""A market moved by a finite amount, and calibrated again."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import PurePath
from typing import Any, assert_never

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.methods import check_random_levels, fits_volatility
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.errors import Invalid
from lmmcli.market.curves.curve import CurveInputs
from lmmcli.market.dates.conventions import same_index
from lmmcli.market.dates.tenor import When
from lmmcli.market.market import Market, credit_curve_key, index_curve_key, is_credit_curve
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance, with_smile
from lmmcli.model.fx import CrossCorrelations
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.smile import Skew, StochasticVolatility
from lmmcli.model.volatility import Volatility, as_tuples
from lmmcli.risk.moves.buckets import (
    SABR_UNITS,
    Bucket,
    curve_buckets,
    fx_rate_buckets,
    plain_name,
    quote_buckets,
    sabr_buckets,
)
from lmmcli.risk.moves.bumps import fx_vol_buckets, with_fx_vols
from lmmcli.risk.moves.changes import bucket_moves
from lmmcli.risk.moves.correlation import with_correlation_of, with_less_decorrelation
from lmmcli.risk.moves.smile import skew_buckets, variance_bucket
from lmmcli.risk.moves.snapshots import DECORRELATION, Snapshot, fx_levels

Shift = float | Mapping[When, float]


@dataclass(frozen=True)
class Scenario:
    """A named move of a market. A curve's shift is one number, or a twist: linear between dates and flat outside."""

    name: str
    curve: Shift = 0.0
    discount_curve: Shift | None = None  # as `curve` unless given
    index_curves: Mapping[str, Shift] = field(default_factory=dict)  # by name; each as `curve` unless given
    credit_curves: Mapping[str, Shift] = field(default_factory=dict)  # by name, or `all`; `curve` leaves them alone
    foreign_curve: Shift = 0.0
    black_vol: float = 0.0
    normal_vol: float = 0.0
    vol_scale: float = 1.0
    fx_spot: float = 0.0  # relative
    fx_vol: float = 0.0
    skew: float = 0.0
    vol_of_variance: float = 0.0
    mean_reversion: float = 0.0
    buckets: Mapping[str, float] = field(default_factory=dict)  # by name, as decimals; added to the moves above
    change: tuple[Snapshot, Snapshot] | None = None  # from one market to another, which is added too
    set: Mapping[str, Any] = field(default_factory=dict)  # keys of the market's file, which is read again with them

    @property
    def moves(self) -> list[str]:
        """The keys by which it departs from today's market."""
        apart = ("name", "index_curves", "credit_curves", "buckets", "change", "set")
        shifts = {key: shift for key, shift in vars(self).items() if key not in apart}
        shifts |= {index_curve_key(name): shift for name, shift in self.index_curves.items()}
        shifts |= {credit_curve_key(name): shift for name, shift in self.credit_curves.items()}
        shifts |= {f"buckets.{name}": amount for name, amount in self.buckets.items()}
        shifts |= {"vol_scale": self.vol_scale - 1, "from": self.change is not None, "set": bool(self.set)}
        return [key for key, shift in shifts.items() if (any(shift.values()) if isinstance(shift, Mapping) else shift)]

    def on_market(self, file: str) -> "Scenario":
        """The scenario with those of its buckets that are this market's, by their names there."""
        buckets: dict[str, float] = defaultdict(float)
        for label, amount in self.buckets.items():
            buckets[_name_in(file, label)] += amount
        return replace(self, buckets=buckets)

    def amount(self, bucket: Bucket) -> float:
        """The move of one of a currency's buckets, once the scenario is that currency's own."""
        return self.buckets.get(plain_name(bucket.name), 0.0)

    def amounts(self, buckets: Iterable[Bucket]) -> Floats:
        return np.array([self.amount(bucket) for bucket in buckets])


def _name_in(file: str, label: str) -> str:
    """A book on several markets starts each label with a market's stem or path."""
    market, _, name = label.rpartition(": ")
    return name if market in (file, PurePath(file).stem) else label


def with_scenario(calibrated: PricingModel, scenario: Scenario) -> PricingModel:
    """The moved market, calibrated afresh, and sharing the unmoved model's draws."""
    scenario = replace(scenario, buckets=_all_amounts(calibrated, scenario))
    if isinstance(calibrated, CalibratedModel):
        return _one_currency(calibrated, scenario)
    of_foreign = {
        name.removeprefix("foreign "): amount
        for name, amount in scenario.buckets.items()
        if name.startswith("foreign ")
    }
    abroad = replace(scenario, curve=scenario.foreign_curve, discount_curve=None, buckets=of_foreign)
    return _with_fx_moved(calibrated, scenario).refitted(
        Solver(),
        domestic=_one_currency(calibrated.domestic, scenario),
        foreign=_one_currency(calibrated.foreign, abroad),
    )


def _all_amounts(calibrated: PricingModel, scenario: Scenario) -> dict[str, float]:
    carried_over = bucket_moves(calibrated, *scenario.change).amounts if scenario.change else {}
    amounts: dict[str, float] = defaultdict(float)
    for name, amount in (*scenario.buckets.items(), *carried_over.items()):
        amounts[plain_name(name)] += amount
    return amounts


def _with_fx_moved(joint: CrossCurrencyModel, scenario: Scenario) -> CrossCurrencyModel:
    """The exchange rate's own inputs moved. Its model is still to be fitted again."""
    moved = with_fx_vols(
        joint, scenario.fx_vol + scenario.amounts(fx_vol_buckets(joint.fx, joint.spec)), scenario.vol_scale
    )
    fx = moved.fx.moved(scenario.fx_spot + scenario.amounts(fx_rate_buckets(joint.fx)))
    correlations = {
        name: rho + scenario.buckets.get(name, 0.0) for name, rho in asdict(joint.spec.correlations).items()
    }
    spec = replace(moved.spec, correlations=CrossCorrelations(**correlations))
    if fx.rates.min() <= 0 or any(
        level < 0 for bucket, level in fx_levels(moved.fx, spec).items() if bucket.kind == "vega"
    ):
        raise Invalid(f"scenario {scenario.name} makes the exchange rate or its vol negative; use a smaller move")
    if max(map(abs, correlations.values())) > 1:
        raise Invalid(f"scenario {scenario.name} takes a correlation beyond one; use a smaller move")
    spec.correlations.check()
    parameters = replace(joint.parameters, correlations=spec.correlations)
    return replace(moved, fx=fx, spec=spec, parameters=parameters)


def ignored_keys(calibrated: PricingModel, scenario: Scenario, file: str = "") -> list[str]:
    """The scenario's keys that nothing in this market answers to."""
    currencies = by_side(calibrated).values()
    conventions = [quotes.convention for currency in currencies for quotes in currency.market.quotes.blocks().values()]
    has_normal_vols = any(convention.is_normal for convention in conventions)
    has_black_vols = any(not convention.is_normal for convention in conventions)
    has_own_vols = any(not fits_volatility(currency.market, currency.spec) for currency in currencies)
    dynamics = calibrated.domestic.dynamics
    has_discount_curve = any("discount_curve" in currency.market.inputs for currency in currencies)
    has_fx = isinstance(calibrated, CrossCurrencyModel)

    issuers = {name.casefold() for name in calibrated.market.curves.credit}
    issuers |= {"all"} if issuers else set()

    def has_index(name: str) -> bool:
        return any(same_index(name, known) for currency in currencies for known in currency.market.curves.others)

    names = {plain_name(bucket.name) for bucket in Snapshot.of(calibrated).buckets} if scenario.buckets else set()
    moves = [
        *(
            (f"buckets.{name}", amount, plain_name(_name_in(file, name)) in names)
            for name, amount in scenario.buckets.items()
        ),
        ("normal_vol", scenario.normal_vol, has_normal_vols or (has_own_vols and dynamics.has_normal_vols)),
        ("black_vol", scenario.black_vol, has_black_vols or (has_own_vols and not dynamics.has_normal_vols)),
        ("discount_curve", scenario.discount_curve, has_discount_curve),
        *((index_curve_key(name), shift, has_index(name)) for name, shift in scenario.index_curves.items()),
        *(
            (credit_curve_key(name), shift, name.casefold() in issuers)
            for name, shift in scenario.credit_curves.items()
        ),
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
    dynamics = _following_smiles(calibrated, market) if _moves_smiles(calibrated, scenario) else calibrated.dynamics
    parameters = replace(calibrated.parameters, dynamics=_moved_dynamics(dynamics, scenario))
    spec = calibrated.spec.with_smile_of(parameters)
    if less := scenario.amount(DECORRELATION):
        if less > 1:
            raise Invalid(f"scenario {scenario.name} takes away more than all the decorrelation; give at most 100%")
        parameters = with_less_decorrelation(parameters, kept=1 - less)
        spec = with_correlation_of(parameters, spec)
    has_moved = parameters != calibrated.parameters or _fitted_to(market) != _fitted_to(calibrated.market)
    if has_moved and method_of(market, calibrated.spec) != "none":
        parameters = fit.calibrate(market, spec, fit.solver_for(calibrated).warm()).model
    if not fits_volatility(market, spec):
        try:
            parameters = replace(parameters, volatility=_moved_volatility(parameters, scenario))
        except Invalid as error:
            raise Invalid(f"scenario {scenario.name} {error}", code=error.code) from None
        check_random_levels(market, parameters)
    return CalibratedModel(market, spec, parameters, like=calibrated.factor_loadings)


def _fitted_to(market: Market) -> list[list[float]]:
    """All that a scenario can move of what a fit sees. A fit to the same again would move only by its tolerance."""
    rates = [inputs.rates for name, inputs in market.inputs.items() if not is_credit_curve(name)]
    return [each.tolist() for each in (*rates, *(quotes.vols for quotes in market.quotes.blocks().values()))]


def _moves_smiles(calibrated: CalibratedModel, scenario: Scenario) -> bool:
    """Whether a fitted smile must follow its quotes: one away from the money moves, and no parameter of its own."""
    if not calibrated.spec.free_smile_parameters or not scenario.buckets:
        return False
    moved = [bucket for bucket in Snapshot.of(calibrated).buckets if scenario.amount(bucket)]
    return any(map(_is_of_a_smile, moved)) and all(each.kind != "smile" for each in moved)


def _is_of_a_smile(bucket: Bucket) -> bool:
    return bool(bucket.quote and bucket.quote.strike) or bucket.unit in SABR_UNITS.values()


def _following_smiles(calibrated: CalibratedModel, market: Market) -> Dynamics:
    """As today's was, the smile is fitted before the formula's bias is corrected."""
    return fit.calibrate(market, replace(calibrated.spec, corrections={})).model.dynamics


def _moved_volatility(parameters: LmmParameters, scenario: Scenario) -> Volatility:
    volatility = parameters.volatility
    for name, amount in scenario.buckets.items():
        if name.startswith("model "):
            volatility = next((form for own, form in volatility.bumped(amount) if name == f"model {own}"), volatility)
    added = scenario.normal_vol if parameters.dynamics.has_normal_vols else scenario.black_vol
    return volatility.moved(scenario.vol_scale, added)


def _moved_dynamics(dynamics: Dynamics, scenario: Scenario) -> Dynamics:
    match dynamics:
        case Shifted() | WithLocalVol():
            return dynamics
        case Skewed():
            return Skewed(_moved_skew(dynamics.skew, scenario))
        case WithVariance():
            skew = dynamics.skew and _moved_skew(dynamics.skew, scenario)
            return with_smile(dynamics, skew=skew, variance=_moved_variance(dynamics.variance, scenario))
        case _:
            assert_never(dynamics)


def _moved_skew(skew: Skew, scenario: Scenario) -> Skew:
    return Skew(skew.starts, as_tuples(skew.moved(scenario.skew).values + scenario.amounts(skew_buckets(skew))))


def _moved_variance(variance: StochasticVolatility, scenario: Scenario) -> StochasticVolatility:
    moved = {
        name: value + getattr(scenario, name) + scenario.amount(variance_bucket(name))
        for name, value in asdict(variance).items()
    }
    for name, value in moved.items():
        if value < 0:
            raise Invalid(f"scenario {scenario.name} takes `{name}` below zero, to {value:.3g}; use a smaller move")
    return StochasticVolatility(**moved)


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
    own = {
        index_curve_key(index): shift
        for index in market.curves.others
        for name, shift in scenario.index_curves.items()
        if same_index(name, index)
    }
    shifts |= {index_curve_key(index): scenario.curve for index in market.curves.others} | own
    by_issuer = {name.casefold(): shift for name, shift in scenario.credit_curves.items()}
    for issuer in market.curves.credit if by_issuer else ():
        shifts[credit_curve_key(issuer)] = by_issuer.get(issuer.casefold(), by_issuer.get("all", 0.0))

    def moves(name: str, inputs: CurveInputs) -> Real:
        """A turn stays, and so does a basis swap's spread unless its own curve is named."""
        stays = inputs.is_turn if name in own else inputs.is_spread
        return np.where(stays, 0.0, change(shifts[name], inputs.times))

    market = market.with_rates_moved(
        {name: moves(name, inputs) for name, inputs in market.inputs.items() if name in shifts}
    )
    if not scenario.buckets:
        return market
    return market.with_rates_moved({name: scenario.amounts(curve_buckets(market, name)) for name in market.inputs})


def _with_quotes_moved(market: Market, scenario: Scenario) -> Market:
    for name, buckets in sabr_buckets(market).items():
        market = replace(market, quotes=market.quotes.with_sabr_moved(name, scenario.amounts(buckets)))
    for name, quotes in market.quotes.blocks().items():
        added = scenario.normal_vol if quotes.convention.is_normal else scenario.black_vol
        market = market.with_vols_moved(
            name, added + scenario.amounts(quote_buckets(market, name)) + (scenario.vol_scale - 1) * quotes.vols
        )
        if np.any(market.quotes.blocks()[name].vols < 0):
            raise Invalid(f"scenario {scenario.name} makes a quoted vol negative; use a smaller shift")
    return market
