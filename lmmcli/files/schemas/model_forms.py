"""The forms that a `model` block may name, for its volatility, its correlation and its local volatility."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from lmmcli.calibration.spec import PartlyGivenForm
from lmmcli.errors import Invalid, at_key
from lmmcli.files.schemas.curves import FromFile
from lmmcli.market.dates.clock import pillar_times
from lmmcli.market.dates.schedule import Dates
from lmmcli.model import correlation, local_volatility, volatility
from lmmcli.model.history import RateHistory
from lmmcli.model.smile import StochasticVolatility
from lmmcli.parsing import fields as f


def frozen(value: Any) -> Any:
    """The value with tuples for its lists, at any depth."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value


class _Volatility(f.Schema):
    unit: f.Unit | None = None
    scales: f.OneOrList[f.NotNegative] | None = None
    """Multiply each random rate's vol."""


class ConstantVol(_Volatility):
    type: Annotated[Literal["constant"], f.Words]
    value: f.OneOrList[f.Vol] | None = None
    """One vol, or one for each random rate."""

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(volatility.Constant, {"value": None if self.value is None else f.numbers(self.value)})


class HomogeneousVol(_Volatility):
    type: Annotated[Literal["piecewise_homogeneous"], f.Words]
    values: f.Some[f.Vol] | None = None
    """The first applies in a rate's last random period."""

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(volatility.Homogeneous, {"values": frozen(self.values)})


class AbcdShape(f.Schema):
    """(a + b u) exp(-c u) + d, with u the time to the reset."""

    a: f.Loading | None = None
    b: f.Loading | None = None
    c: Annotated[f.Number, f.within(0, 50)] | None = None
    d: f.Loading | None = None

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(volatility.Abcd, {"a": self.a, "b": self.b, "c": self.c, "d": self.d})


class AbcdVol(AbcdShape, _Volatility):
    type: Annotated[Literal["abcd"], f.Words]


class PiecewiseVol(_Volatility):
    type: Annotated[Literal["piecewise"], f.Words]
    reference: AbcdShape | None = None
    values: f.Some[f.Some[f.Vol]] | None = None
    """A row for each step, with a vol for each rate that is random in it."""

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(volatility.Piecewise, {"values": frozen(self.values)})


class LoadingsVol(_Volatility):
    type: Annotated[Literal["loadings"], f.Words]
    by_periods_to_reset: f.Some[f.Some[f.Loading]]
    """A row for each factor; the first entry applies in a rate's last period."""

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(volatility.GivenLoadings, {"by_periods_to_reset": frozen(self.by_periods_to_reset)})


class History(FromFile):
    """Forward rates at fixed times to their reset, day by day."""

    maturities: f.Some[f.TimeKey]
    forwards: dict[f.Day, f.Some[f.RateOrGap]]
    shift: f.OwnRate | None = None
    """Changes are those of log(rate + shift); by default the model's shift."""

    def build(self, dates: Dates) -> RateHistory:
        with at_key("maturities"):
            times = pillar_times(dates.clock, self.maturities)
        for day, row in self.forwards.items():
            if len(row) != len(times):
                raise Invalid(f"{len(row)} rates for {len(times)} maturities; give one for each", "forwards", str(day))
        levels = np.array([self.forwards[day] for day in sorted(self.forwards)], dtype=float).reshape(-1, len(times))
        return RateHistory(tuple(map(str, self.maturities)), times, levels)


class _Parametric(f.Schema):
    history: History | None = None
    """Fit the parameters left out to this, instead of to swaptions."""


Decay = Annotated[f.Number, f.within(0, 1000)]


class ExponentialCorrelation(_Parametric):
    type: Annotated[Literal["exponential"], f.Words] = "exponential"
    beta: Decay | None = None

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(correlation.Exponential, {"beta": self.beta})


class TimeDependentCorrelation(_Parametric):
    type: Annotated[Literal["time_dependent"], f.Words]
    beta: Decay | None = None
    gamma: Annotated[f.Number, f.within(0, 5, "(]")] | None = None
    eta: f.Correlation | None = None

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(correlation.TimeDependent, {"beta": self.beta, "gamma": self.gamma, "eta": self.eta})


class SchoenmakersCoffeyCorrelation(_Parametric):
    type: Annotated[Literal["schoenmakers_coffey"], f.Words]
    rho_inf: Annotated[f.Correlation, f.within(0, 1, "(]")] | None = None
    eta1: Decay | None = None
    eta2: Decay | None = None

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(
            correlation.SchoenmakersCoffey, {"rho_inf": self.rho_inf, "eta1": self.eta1, "eta2": self.eta2}
        )


class MatrixCorrelation(f.Schema):
    type: Annotated[Literal["matrix"], f.Words]
    values: f.Some[f.Some[f.Correlation]]
    repair: f.Flag = False
    """Use the nearest matrix that is positive semi-definite."""


class HistoricalCorrelation(History):
    type: Annotated[Literal["historical"], f.Words]


class CevLaw(f.Schema):
    type: Annotated[Literal["cev"], f.Words]
    exponent: Annotated[f.Number, f.within(0, 1, "(]")] | None = None

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(local_volatility.Cev, {"exponent": self.exponent})


class MixtureLaw(f.Schema):
    type: Annotated[Literal["mixture"], f.Words]
    weight: Annotated[f.Correlation, f.within(0, 1, "()")] | None = None
    """The weight of the first lognormal."""
    ratio: Annotated[f.Number, f.within(0.05, 20)] | None = None
    """The first lognormal's vol over the second's."""

    def form(self) -> PartlyGivenForm:
        return PartlyGivenForm(local_volatility.Mixture, {"weight": self.weight, "ratio": self.ratio})


class StochasticVolatilityBlock(f.Schema):
    """dz = mean_reversion (1 - z) dt + vol_of_variance sqrt(z) dZ, where z multiplies every rate's variance."""

    mean_reversion: Annotated[f.Number, f.within(0, 20)] | None = None
    vol_of_variance: Annotated[f.Number, f.within(0, 10)] | None = None

    def form(self) -> PartlyGivenForm:
        given = {"mean_reversion": self.mean_reversion, "vol_of_variance": self.vol_of_variance}
        return PartlyGivenForm(StochasticVolatility, given)


Beta = Annotated[f.Number, f.within(-1000, 1000)]
SkewByStart = Annotated[
    Annotated[Beta, f.ONE] | Annotated[dict[f.TimeKey, Beta], f.MAPPING],
    f.shapes("one number, a mapping from a rate's start to a number, or {} to fit it"),
]


def _exponential_by_default(block: Any) -> Any:
    if isinstance(block, dict) and not any(f.word(key) == "type" for key in block):
        return {"type": "exponential", **block}
    return block


AnyVolatility: Any = f.one_of(ConstantVol, HomogeneousVol, AbcdVol, PiecewiseVol, LoadingsVol)
_TypedCorrelation: Any = f.one_of(
    ExponentialCorrelation,
    TimeDependentCorrelation,
    SchoenmakersCoffeyCorrelation,
    MatrixCorrelation,
    HistoricalCorrelation,
)
AnyCorrelation: Any = Annotated[_TypedCorrelation, BeforeValidator(_exponential_by_default)]
AnyLocalVolatility: Any = f.one_of(CevLaw, MixtureLaw)
