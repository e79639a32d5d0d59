"""A market with its fitted model, in one currency or two."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

from lmmcli.calibration import fit
from lmmcli.calibration.approximations.fx import FxFormula
from lmmcli.calibration.fitting.fx_fit import FxSpec, fit_fx
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.errors import Invalid
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.market.quote_names import CurrencySide
from lmmcli.model.fx import FxParameters, JointLoadings, front_directions
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.parameters import LmmParameters
from lmmcli.simulation.fx import CrossCurrencySimulator
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.simulation.simulator import Simulator

Currencies = Mapping[CurrencySide, "CalibratedModel"]


class PricingModel(Protocol):
    """What a deal is priced in. A single currency is its own domestic and foreign one, at an exchange rate of one."""

    @property
    def market(self) -> Market:
        """The domestic currency's."""

    @property
    def domestic(self) -> "CalibratedModel": ...

    @property
    def foreign(self) -> "CalibratedModel": ...

    @property
    def currencies(self) -> Currencies:
        """Each currency once, the domestic one first."""

    @property
    def fx_spot(self) -> float: ...

    @property
    def cross_currency(self) -> "CrossCurrencyModel | None":
        """The joint model where there are two currencies, for work on the exchange rate itself."""

    def with_currencies(self, currencies: Currencies, solver: Solver) -> "PricingModel":
        """With some currencies' models replaced. `solver` fits the exchange rate to them again."""

    def simulator(self, settings: SimulationSettings) -> Simulator | CrossCurrencySimulator: ...


@dataclass(frozen=True, eq=False)
class CalibratedModel:
    """One currency's market, what its file asks of a calibration, and the parameters that came of it."""

    market: Market
    spec: CalibrationSpec
    parameters: LmmParameters
    solved: Solver | None = None  # None where the model was read from a file
    like: FactorLoadings | None = None  # the loadings whose draws this model is to share

    @cached_property
    def factor_loadings(self) -> FactorLoadings:
        factor_loadings = self.parameters.factor_loadings(self.market.grid, self.market.curves)
        return factor_loadings if self.like is None else factor_loadings.aligned_with(self.like)

    @cached_property
    def solver(self) -> Solver:
        return self.solved or fit.calibrate(self.market, self.spec).solver

    @property
    def domestic(self) -> "CalibratedModel":
        return self

    @property
    def foreign(self) -> "CalibratedModel":
        return self

    @property
    def currencies(self) -> Currencies:
        return {"": self}

    @property
    def fx_spot(self) -> float:
        return 1.0

    @property
    def cross_currency(self) -> None:
        return None

    def with_currencies(self, currencies: Currencies, solver: Solver) -> "CalibratedModel":
        return currencies.get("", self)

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
    solved: Solver = field(default_factory=Solver)
    is_stored: bool = False  # whether `parameters` were read from a file

    def __post_init__(self) -> None:
        for side, currency in self.currencies.items():
            if currency.parameters.has_smile:
                raise Invalid(
                    f"the {side} model has `skew` or `stochastic_volatility`, which work with one currency only; "
                    "leave them out, and give a `shift` for a skew",
                    side,
                )

    @property
    def market(self) -> Market:
        return self.domestic.market

    @property
    def currencies(self) -> Currencies:
        return {"domestic": self.domestic, "foreign": self.foreign}

    @property
    def fx_spot(self) -> float:
        return self.fx.spot

    @property
    def cross_currency(self) -> "CrossCurrencyModel":
        return self

    @cached_property
    def formula(self) -> FxFormula:
        joint = JointLoadings(
            domestic=self.domestic.factor_loadings,
            foreign=self.foreign.factor_loadings,
            domestic_fronts=front_directions(self.domestic.parameters, self.domestic.factor_loadings),
            foreign_fronts=front_directions(self.foreign.parameters, self.foreign.factor_loadings),
            fx=self.parameters,
        )
        return FxFormula(self.fx.spot, self.domestic.market.curves, self.foreign.market.curves, joint)

    def with_currencies(self, currencies: Currencies, solver: Solver) -> "CrossCurrencyModel":
        return self.refitted(
            solver, domestic=currencies.get("domestic", self.domestic), foreign=currencies.get("foreign", self.foreign)
        )

    def simulator(self, settings: SimulationSettings) -> CrossCurrencySimulator:
        if settings.measure != "spot":
            raise Invalid("two currencies are simulated in the domestic spot measure only; use `measure: spot`")
        return CrossCurrencySimulator(
            self.domestic.simulator(settings), self.foreign.simulator(settings), self.formula.joint, self.fx.spot
        )

    def refitted(self, solver: Solver, warnings: list[str] | None = None, **changes: Any) -> "CrossCurrencyModel":
        """With these fields changed, and the exchange rate's parameters fitted again."""
        changed = replace(self, solved=solver, is_stored=False, **changes)
        parameters = fit_fx(changed.fx, changed.spec, changed.formula, solver, [] if warnings is None else warnings)
        return replace(changed, parameters=parameters)
