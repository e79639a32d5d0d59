"""A fitted model as the `model` block that gives it back, with nothing left to fit."""

from dataclasses import asdict
from typing import Any, assert_never

from lmmcli.calibration.calibrated import CrossCurrencyModel, PricingModel
from lmmcli.model.correlation import Correlation, CorrelationMatrix, Exponential, SchoenmakersCoffey, TimeDependent
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.model.local_volatility import Cev, Mixture
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.volatility import Abcd, Constant, GivenLoadings, Homogeneous, Piecewise, Volatility


def fitted_blocks(calibrated: PricingModel) -> dict[str, Any]:
    """One currency's block; or with two, a block for each and one for the exchange rate."""
    if not isinstance(calibrated, CrossCurrencyModel):
        return model_block(calibrated.domestic.parameters)
    fx = calibrated.parameters
    return {
        "domestic": model_block(calibrated.domestic.parameters),
        "foreign": model_block(calibrated.foreign.parameters),
        "fx": {"until": list(fx.until), "vols": list(fx.vols), "shift": fx.shift},
    }


def model_block(model: LmmParameters) -> dict[str, Any]:
    block = {
        "volatility": {"type": _volatility_type(model.volatility), **asdict(model.volatility), "scales": model.scales},
        "correlation": _correlation_block(model.correlation),
        "factors": model.factors or "full",
        "factor_reduction": model.reduction,
        **_dynamics_keys(model.dynamics),
        "stub": model.stub,
        "mixing": model.mixing,
    }
    return dict(_plain(block))


def _dynamics_keys(dynamics: Dynamics) -> dict[str, Any]:
    match dynamics:
        case Shifted(shift):
            return {"shift": shift if len(shift) > 1 else shift[0]}
        case WithLocalVol(shift, form):
            return _dynamics_keys(Shifted(shift)) | {"local_volatility": _local_volatility_block(form)}
        case Skewed(skew):
            starts = [repr(start).removesuffix(".0") for start in skew.starts]  # text, as JSON has them
            return {"skew": dict(zip(starts, skew.values, strict=True)) if len(starts) > 1 else skew.values[0]}
        case WithVariance(rates, variance):
            return _dynamics_keys(rates) | {"stochastic_volatility": asdict(variance)}
        case _:
            assert_never(dynamics)


def _volatility_type(form: Volatility) -> str:
    match form:
        case Constant():
            return "constant"
        case Homogeneous():
            return "piecewise_homogeneous"
        case Abcd():
            return "abcd"
        case Piecewise():
            return "piecewise"
        case GivenLoadings():
            return "loadings"
        case _:
            assert_never(form)


def _correlation_block(form: Correlation | None) -> dict[str, Any] | None:
    match form:
        case None:
            return None
        case Exponential():
            return {"type": "exponential", **asdict(form)}
        case TimeDependent():
            return {"type": "time_dependent", **asdict(form)}
        case SchoenmakersCoffey():
            return {"type": "schoenmakers_coffey", **asdict(form)}
        case CorrelationMatrix():
            return {"type": "matrix", **asdict(form)}
        case _:
            assert_never(form)


def _local_volatility_block(form: Cev | Mixture) -> dict[str, Any]:
    match form:
        case Cev():
            return {"type": "cev", **asdict(form)}
        case Mixture():
            return {"type": "mixture", **asdict(form)}
        case _:
            assert_never(form)


def _plain(value: Any) -> Any:
    """The value with lists for tuples, and without the keys that have no value."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return value
