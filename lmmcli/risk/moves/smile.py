"""The model with its skew or its variance's parameters moved, and its vols fitted again to the quotes at the money."""

from collections.abc import Iterator
from dataclasses import replace
from typing import assert_never

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.fitting.task import method_of
from lmmcli.model.dynamics import Dynamics, Shifted, Skewed, WithLocalVol, WithVariance, with_smile
from lmmcli.model.smile import Skew
from lmmcli.risk.moves.buckets import Bucket, Difference

SKEW_STEP = 0.05
"""The move of a skew to either side. It is far above a skew's least size, and far below any that bends a price."""

VARIANCE_STEP = 0.05
"""The move to either side, as a share of the parameter, or of one if that is more. The variance's scheme switches
between two forms, so its paths jump a little as a parameter moves, and a tiny step would be all noise."""

VARIANCE_UNIT = 0.01


def skew_moves(calibrated: CalibratedModel) -> Iterator[Difference]:
    """A move for each of the skew's values."""
    dynamics = calibrated.dynamics
    skew = dynamics.skew
    if skew is None:
        return
    for knot, bucket in enumerate(skew_buckets(skew)):
        before, after = (
            _refitted(
                calibrated, with_smile(dynamics, skew=_with_knot_moved(skew, knot, change), variance=dynamics.variance)
            )
            for change in (-SKEW_STEP, SKEW_STEP)
        )
        yield Difference(bucket, before, after, size=2 * SKEW_STEP)


def skew_buckets(skew: Skew) -> list[Bucket]:
    names = [f"skew {start:.4g}" for start in skew.starts] if len(skew.starts) > 1 else ["skew"]
    return [Bucket("smile", "1", parameter=name) for name in names]


def variance_bucket(name: str) -> Bucket:
    return Bucket("smile", f"{VARIANCE_UNIT:g}", parameter=name)


def _with_knot_moved(skew: Skew, knot: int, change: float) -> Skew:
    values = list(skew.values)
    values[knot] += change
    return Skew(skew.starts, tuple(values))


def variance_moves(calibrated: CalibratedModel) -> list[Difference]:
    """A move for each parameter of the model's own state. These change the paths, so no adjoint can give them."""
    match calibrated.dynamics:
        case Shifted() | WithLocalVol() | Skewed():
            return []
        case WithVariance() as dynamics:
            return [_variance_move(calibrated, dynamics, name) for name in ("vol_of_variance", "mean_reversion")]
        case unknown:
            assert_never(unknown)


def _variance_move(calibrated: CalibratedModel, dynamics: WithVariance, name: str) -> Difference:
    value = getattr(dynamics.variance, name)
    step = VARIANCE_STEP * max(value, 1.0)
    low, high = max(value - step, 0.0), value + step
    before, after = (
        _refitted(calibrated, replace(dynamics, variance=replace(dynamics.variance, **{name: end})))
        for end in (low, high)
    )
    return Difference(variance_bucket(name), before, after, size=(high - low) / VARIANCE_UNIT)


def _refitted(calibrated: CalibratedModel, dynamics: Dynamics) -> CalibratedModel:
    moved = replace(calibrated.parameters, dynamics=dynamics)
    market = calibrated.market
    spec = calibrated.spec.with_smile_of(moved)
    if method_of(market, calibrated.spec) != "none":
        moved = fit.linearised(spec, fit.solver_for(calibrated))(market)
    return CalibratedModel(market, spec, moved, like=calibrated.factor_loadings)
