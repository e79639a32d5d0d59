"""A market with each of its inputs moved a little, and its calibration following."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from lmmcli.arrays import Bools, Real
from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.fx_fit import FxSpec
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.shift_fit import fits_shift, skew_quotes
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.calibration.quotes import targets
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market, is_credit_curve
from lmmcli.market.vols.quotes import CurrencySide, VolQuotes
from lmmcli.model.volatility import as_tuples
from lmmcli.risk.moves.buckets import Bucket, curve_buckets, fx_rate_buckets, quote_unit, sabr_buckets

BUMP = 1e-3
"""The share of its unit by which an input is moved, for the derivatives of the model's arrays."""

FX_SPOT = Bucket("delta", "1%", side="fx", pillar="spot")

Model = TypeVar("Model", bound=PricingModel)
Make = Callable[[], Model]
"""Makes a moved market with its calibration, on any thread."""


def bumped(calibrated: PricingModel, refits: bool = True) -> Iterator[tuple[Bucket, Sequence[Make[PricingModel]]]]:
    """Each input, and what moves it by `BUMP` of its unit: up; or up and down; or nothing, if nothing depends on it.

    Deals that are worth the same in any model can do without `refits`.
    """
    if isinstance(calibrated, CrossCurrencyModel):
        return _two_currencies(calibrated, refits)
    return _one_currency(calibrated, refits)


def _one_currency(
    calibrated: CalibratedModel, refits: bool
) -> Iterator[tuple[Bucket, Sequence[Make[CalibratedModel]]]]:
    market = calibrated.market
    spec = calibrated.spec
    refit = fit.linearised(spec, fit.solver_for(calibrated)) if refits and method_of(market, spec) != "none" else None

    def following(moved: Market, refits: bool = True) -> CalibratedModel:
        parameters = refit(moved) if refit and refits else calibrated.parameters
        return CalibratedModel(moved, spec, parameters, like=calibrated.factor_loadings)

    for curve, inputs in market.inputs.items():
        for bucket, only_this in zip(_with_annuities(market, curve), np.eye(len(inputs.labels)), strict=True):
            moved = market.with_rates_moved({curve: BUMP * 1e-4 * only_this})
            yield bucket, [partial(following, moved, refits=not is_credit_curve(curve))]
    # A smile's quote can move a fitted shift by thousands of times its own bump, and the square of that would show.
    smile_signs = (1, -1) if fits_shift(market, spec) else (1,)
    for block, quotes in market.quotes.blocks().items():
        is_read = _read_by_calibration(calibrated, block) & refits
        for place, name in enumerate(quotes.names):
            change = BUMP * quotes.bump * (np.arange(len(is_read)) == place)
            signs = () if not is_read[place] else smile_signs if name.strike else (1,)
            moves = [partial(following, market.with_vols_moved(block, sign * change)) for sign in signs]
            yield Bucket("vega", quote_unit(quotes), quote=name), moves
    for bucket, moved_quotes in _sabr_bumps(calibrated, refits):
        yield bucket, [partial(following, replace(market, quotes=moved_quotes))] if moved_quotes else []
    if not fits_volatility(market, spec):
        unit, size = ("bp", 1e-4) if calibrated.dynamics.has_normal_vols else ("vol point", 1e-2)
        for parameter, volatility in calibrated.parameters.volatility.bumped(BUMP * size):
            parameters = replace(calibrated.parameters, volatility=volatility)
            bucket = Bucket("vega", unit, parameter=f"model {parameter}")
            yield bucket, [partial(CalibratedModel, market, spec, parameters, like=calibrated.factor_loadings)]


def _with_annuities(market: Market, curve: str) -> list[Bucket]:
    """A curve's buckets. An instrument at par has delta to its own quote alone, of its annuity."""
    buckets = curve_buckets(market, curve)
    if annuities := market.inputs[curve].annuities:
        for place, annuity in enumerate(annuities(market.curves.discount).tolist()):
            buckets[place] = replace(buckets[place], per_notional=annuity * buckets[place].size)
    return buckets


def _sabr_bumps(calibrated: CalibratedModel, refits: bool) -> Iterator[tuple[Bucket, VolQuotes | None]]:
    quotes = calibrated.market.quotes
    for name, buckets in sabr_buckets(calibrated.market).items():
        assert quotes.swaptions is not None and quotes.swaptions.nodes is not None
        read_nodes = quotes.swaptions.nodes[_read_by_calibration(calibrated, "swaptions") & refits]
        for node, bucket in enumerate(buckets):
            change = BUMP * bucket.size * (np.arange(len(buckets)) == node)
            yield bucket, quotes.with_sabr_moved(name, change) if node in read_nodes else None


def _read_by_calibration(calibrated: CalibratedModel, block: str) -> Bools:
    """Whether the calibration reads each quote of a block."""
    market = calibrated.market
    swaptions = market.quotes.swaptions
    if block != "swaptions" or swaptions is None or calibrated.spec.deal is not None:
        return np.ones(len(market.quotes.blocks()[block].vols), dtype=bool)
    skews = None if calibrated.dynamics.has_smile else skew_quotes(market, calibrated.spec)
    inside = targets.within_grid(market, targets.swaption_ends(market, swaptions))
    return np.asarray(inside & (swaptions.at_the_money if skews is None else swaptions.at_the_money | skews))


def _two_currencies(joint: CrossCurrencyModel, refits: bool) -> Iterator[tuple[Bucket, Sequence[Make[PricingModel]]]]:
    newton = joint.refitted(Solver()).solver.linearised()

    def following(side: CurrencySide, make: Make[CalibratedModel]) -> PricingModel:
        return joint.with_currency(side, make(), newton)

    for side, currency in by_side(joint).items():
        for bucket, moves in _one_currency(currency, refits):
            if side == "foreign" and bucket.per_notional:  # its notional is foreign, and its delta domestic
                bucket = replace(bucket, per_notional=bucket.per_notional * joint.spot)
            yield replace(bucket, side=side), [partial(following, side, make) for make in moves]
    for bucket, only_this in zip(fx_rate_buckets(joint.fx), np.eye(len(joint.fx.rates)), strict=True):
        yield bucket, [partial(joint.refitted, newton, fx=joint.fx.moved(BUMP / 100 * only_this))]
    buckets = fx_vol_buckets(joint.fx, joint.spec)
    for bucket, only_this in zip(buckets, np.eye(len(buckets)), strict=True):
        yield bucket, [partial(with_fx_vols(joint, BUMP / 100 * only_this).refitted, newton)]


def fx_vol_buckets(fx: FxMarket, spec: FxSpec) -> list[Bucket]:
    """The FX vols as the file gave them, or else its quotes."""
    bucket = Bucket("vega", "vol point", side="fx")
    vols = spec.vols
    if not vols:
        return [replace(bucket, quote=name) for name in fx.quotes.names] if fx.quotes else []
    if len(vols) == 1:
        return [replace(bucket, parameter="volatility")]
    return [replace(bucket, parameter=f"volatility[{place}]") for place in range(len(vols))]


def with_fx_vols(joint: CrossCurrencyModel, change: Real, scale: float = 1.0) -> CrossCurrencyModel:
    """The FX vols as the file gave them, or else its quotes, moved. The model is still to be fitted again."""
    quotes = joint.fx.quotes
    if joint.spec.vols is not None or quotes is None:
        vols = as_tuples(scale * np.array(joint.spec.vols) + change)
        return replace(joint, spec=replace(joint.spec, vols=vols))
    return replace(joint, fx=replace(joint.fx, quotes=quotes.moved(change + (scale - 1) * quotes.vols)))
