"""The model with its skew or its variance's parameters moved, and its vols fitted again to the quotes at the money."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.fitting.task import method_of
from lmmcli.model.parameters import LmmParameters
from lmmcli.model.smile import Skew
from lmmcli.risk.moves.buckets import Bucket

SKEW_STEP = 0.05
"""To either side. It is far above the least size of a skew, and far below any that bends a price."""

VARIANCE_STEP = 0.05
"""To either side, as a share of the parameter, or of one if that is more. The variance's scheme switches between two
forms, so its paths jump a little as a parameter moves, and a tiny step would be all noise."""

VARIANCE_UNIT = 0.01


@dataclass(frozen=True, eq=False)
class SmileMove:
    """The sensitivity is the price in `after`, less that in `before`, over `size`."""

    bucket: Bucket
    before: CalibratedModel
    after: CalibratedModel
    size: float


def skew_moves(calibrated: CalibratedModel) -> Iterator[SmileMove]:
    """One for each of the skew's values."""
    skew = calibrated.parameters.skew
    if skew is None:
        return
    for knot, start in enumerate(skew.starts):
        before, after = (
            _refitted(calibrated, replace(calibrated.parameters, skew=_with_knot_moved(skew, knot, change)))
            for change in (-SKEW_STEP, SKEW_STEP)
        )
        name = f"skew {start:.4g}" if len(skew.starts) > 1 else "skew"
        yield SmileMove(Bucket("smile", "1", parameter=name), before, after, size=2 * SKEW_STEP)


def variance_moves(calibrated: CalibratedModel) -> Iterator[SmileMove]:
    variance = calibrated.parameters.stochastic_volatility
    if variance is None:
        return
    for name, value in (("vol_of_variance", variance.vol_of_variance), ("mean_reversion", variance.mean_reversion)):
        step = VARIANCE_STEP * max(value, 1.0)
        low, high = max(value - step, 0.0), value + step
        before, after = (
            _refitted(
                calibrated, replace(calibrated.parameters, stochastic_volatility=replace(variance, **{name: end}))
            )
            for end in (low, high)
        )
        bucket = Bucket("smile", f"{VARIANCE_UNIT:g}", parameter=name)
        yield SmileMove(bucket, before, after, size=(high - low) / VARIANCE_UNIT)


def _with_knot_moved(skew: Skew, knot: int, change: float) -> Skew:
    values = list(skew.values)
    values[knot] += change
    return Skew(skew.starts, tuple(values))


def _refitted(calibrated: CalibratedModel, moved: LmmParameters) -> CalibratedModel:
    market = calibrated.market
    spec = calibrated.spec.with_smile_of(moved)
    if method_of(market, calibrated.spec) != "none":
        moved = fit.linearised(spec, fit.solver_for(calibrated))(market)
    return CalibratedModel(market, spec, moved, like=calibrated.factor_loadings)
