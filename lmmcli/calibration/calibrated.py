"""A market with its fitted model, in one currency or two."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from lmmcli.calibration.approximations.fx import FxFormula
from lmmcli.calibration.fitting.fx_fit import FxSpec, fit_fx
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Invalid, Message
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.model.dynamics import Dynamics
from lmmcli.model.fx import FxParameters, JointLoadings, front_directions
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.parameters import LmmParameters
from lmmcli.simulation.fx import CrossCurrencySimulator
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator


@dataclass(frozen=True, eq=False)
class CalibratedModel:
    """One currency's market, what its file asks of a calibration, and the parameters that came of it."""

    market: Market
    spec: CalibrationSpec
    parameters: LmmParameters
    solver: Solver | None = None  # with the fit's solutions; None where the model was read from a file, or only moved
    like: FactorLoadings | None = None  # the loadings whose draws this model is to share

    @cached_property
    def factor_loadings(self) -> FactorLoadings:
        factor_loadings = self.parameters.factor_loadings(self.market.grid, self.market.curves)
        return factor_loadings if self.like is None else factor_loadings.aligned_with(self.like)

    @property
    def dynamics(self) -> Dynamics:
        return self.parameters.dynamics

    @property
    def domestic(self) -> "CalibratedModel":
        """The model of the currency that prices are in."""
        return self

    def simulator(self, settings: SimulationSettings) -> Simulator:
        return Simulator(self.factor_loadings, self.market.curves, settings)


@dataclass(frozen=True, eq=False)
class CrossCurrencyModel:
    """Two currencies' models, and that of the exchange rate which joins them."""

    domestic: CalibratedModel
    foreign: CalibratedModel
    fx: FxMarket
    spec: FxSpec
    parameters: FxParameters
    solver: Solver = field(default_factory=Solver)
    is_stored: bool = False  # whether `parameters` were read from a file
    warnings: tuple[Message, ...] = ()  # of the exchange rate's fit

    def __post_init__(self) -> None:
        for side, currency in by_side(self).items():
            if not currency.dynamics.in_two_currencies:
                raise Invalid(
                    f"the {side} model has `skew` or `stochastic_volatility`, which work with one currency only; "
                    "leave them out, and give a `shift` for a skew",
                    side,
                    code="not-supported",
                )

    @property
    def market(self) -> Market:
        return self.domestic.market

    @cached_property
    def abroad(self) -> CalibratedModel:
        """The foreign model as it values flows here. It was fitted at home, without the forwards' basis."""
        market = self.fx.abroad(self.market, self.foreign.market)
        return self.foreign if market is self.foreign.market else replace(self.foreign, market=market)

    @cached_property
    def spot(self) -> float:
        """The exchange rate for delivery today."""
        return self.fx.today(self.market.curves, self.abroad.market.curves)

    @cached_property
    def formula(self) -> FxFormula:
        joint = JointLoadings(
            domestic=self.domestic.factor_loadings,
            foreign=self.foreign.factor_loadings,
            domestic_fronts=front_directions(self.domestic.parameters, self.domestic.factor_loadings),
            foreign_fronts=front_directions(self.foreign.parameters, self.foreign.factor_loadings),
            fx=self.parameters,
        )
        return FxFormula(self.spot, self.domestic.market.curves, self.abroad.market.curves, joint)

    def simulator(self, settings: SimulationSettings) -> CrossCurrencySimulator:
        if settings.measure != "spot":
            raise Invalid(
                "two currencies are simulated in the domestic spot measure only; use `measure: spot`",
                code="not-supported",
            )
        return CrossCurrencySimulator(
            self.domestic.simulator(settings), self.abroad.simulator(settings), self.formula.joint, self.spot
        )

    def with_currency(self, side: CurrencySide, model: CalibratedModel, solver: Solver) -> "CrossCurrencyModel":
        """The model with one currency's replaced, to which `solver` fits the exchange rate again."""
        return self.refitted(solver, foreign=model) if side == "foreign" else self.refitted(solver, domestic=model)

    def refitted(self, solver: Solver, **changes: Any) -> "CrossCurrencyModel":
        """The model with these fields changed, and the exchange rate's parameters fitted again."""
        changed = replace(self, solver=solver, is_stored=False, **changes)
        parameters, warnings = fit_fx(changed.fx, changed.spec, changed.formula, solver)
        return replace(changed, parameters=parameters, warnings=tuple(warnings))


PricingModel = CalibratedModel | CrossCurrencyModel
"""What a deal is priced in. Either has a `domestic` model, that model's `market`, and a `simulator`."""


def by_side(calibrated: PricingModel) -> dict[CurrencySide, CalibratedModel]:
    """Each currency's model, the domestic one first, under the word that files and messages use for it."""
    if isinstance(calibrated, CrossCurrencyModel):
        return {"domestic": calibrated.domestic, "foreign": calibrated.foreign}
    return {"": calibrated}


def has_adjoint(calibrated: PricingModel) -> bool:
    """Any other model is bumped, which is slower but always right."""
    return isinstance(calibrated, CalibratedModel) and calibrated.dynamics.has_adjoint


def two_currencies(calibrated: PricingModel) -> CrossCurrencyModel:
    """The model of a deal that has a foreign flow or an exchange rate, which only two currencies can have laid out."""
    assert isinstance(calibrated, CrossCurrencyModel)
    return calibrated


def currency_of(calibrated: PricingModel, foreign: bool) -> CalibratedModel:
    """The model of the currency that some bonds are in."""
    return two_currencies(calibrated).abroad if foreign else calibrated.domestic
