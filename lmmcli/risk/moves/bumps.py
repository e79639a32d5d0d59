"""A market with each of its inputs moved a little, and its calibration following."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from lmmcli.arrays import Bools, Real
from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.fx_fit import FxSpec
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.fitting.shift_fit import fit_shift_and_local_volatility, fits_shift, skew_quotes
from lmmcli.calibration.fitting.solver import Solver
from lmmcli.calibration.fitting.task import method_of
from lmmcli.calibration.quotes import targets
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market, is_credit_curve
from lmmcli.market.vols.quotes import CurrencySide
from lmmcli.model.volatility import as_tuples
from lmmcli.risk.moves.buckets import Bucket, curve_buckets, fx_rate_buckets, quote_buckets, sabr_buckets

BUMP = 1e-3
"""The share of its unit by which an input is moved, for the derivatives of the model's arrays."""

Model = TypeVar("Model", bound=PricingModel)
Terms = dict[Callable[[], Model], float]
"""A sensitivity as a sum of multiples of the price's change in moved markets. Each key makes one, on any thread."""


def bumped(calibrated: PricingModel, refits: bool = True) -> Iterator[tuple[Bucket, Terms[Any]]]:
    """Each input, and the moves that give its sensitivity. There are none for one that nothing depends on.

    Deals that are worth the same in any model can do without `refits`.
    """
    if isinstance(calibrated, CrossCurrencyModel):
        return _two_currencies(calibrated, refits)
    return _one_currency(calibrated, refits)


def _one_currency(calibrated: CalibratedModel, refits: bool) -> Iterator[tuple[Bucket, Terms[CalibratedModel]]]:
    market = calibrated.market
    spec = calibrated.spec
    refit = fit.linearised(spec, fit.solver_for(calibrated)) if refits and method_of(market, spec) != "none" else None

    def following(moved: Market, refits: bool = True) -> CalibratedModel:
        parameters = refit(moved) if refit and refits else calibrated.parameters
        return CalibratedModel(moved, spec, parameters, like=calibrated.factor_loadings)

    for curve, inputs in market.inputs.items():
        for bucket, only_this in zip(_with_annuities(market, curve), np.eye(len(inputs.labels)), strict=True):
            moved = market.with_rates_moved({curve: BUMP * 1e-4 * only_this})
            yield bucket, {partial(following, moved, refits=not is_credit_curve(curve)): 1 / BUMP}
    by_block = {}
    for block, quotes in market.quotes.blocks().items():
        by_block[block] = _of_quotes(calibrated, block, following) if refits else [{} for _ in quotes.names]
        yield from zip(quote_buckets(market, block), by_block[block], strict=True)
    if market.quotes.swaptions and market.quotes.swaptions.sabr:
        yield from _of_sabr(calibrated, by_block["swaptions"], following)
    if not fits_volatility(market, spec):
        unit, size = ("bp", 1e-4) if calibrated.dynamics.has_normal_vols else ("vol point", 1e-2)
        for parameter, volatility in calibrated.parameters.volatility.bumped(BUMP * size):
            parameters = replace(calibrated.parameters, volatility=volatility)
            bucket = Bucket("vega", unit, parameter=f"model {parameter}")
            yield (
                bucket,
                {partial(CalibratedModel, market, spec, parameters, like=calibrated.factor_loadings): 1 / BUMP},
            )


def _with_annuities(market: Market, curve: str) -> list[Bucket]:
    """A curve's buckets. An instrument at par has delta to its own quote alone, of its annuity."""
    buckets = curve_buckets(market, curve)
    if annuities := market.inputs[curve].annuities:
        for place, annuity in enumerate(annuities(market.curves.discount).tolist()):
            buckets[place] = replace(buckets[place], per_notional=annuity * buckets[place].size)
    return buckets


def _of_quotes(
    calibrated: CalibratedModel, block: str, following: Callable[[Market], CalibratedModel]
) -> list[Terms[CalibratedModel]]:
    """The moves of each quote of a block.

    A smile's quote can move a fitted shift so far that the square of the move would show, so it is moved both ways.
    """
    market, spec = calibrated.market, calibrated.spec
    quotes = market.quotes.blocks()[block]
    has_fitted_shift = fits_shift(market, spec)

    def moved(place: int, sign: int = 1) -> Market:
        return market.with_vols_moved(block, sign * BUMP * quotes.bump * (np.arange(len(quotes.vols)) == place))

    terms: list[Terms[CalibratedModel]] = [{} for _ in quotes.names]
    read = np.flatnonzero(_read_by_calibration(calibrated, block)).tolist()
    for place in read:
        signs = (1, -1) if has_fitted_shift and quotes.names[place].strike else (1,)
        terms[place] = {partial(following, moved(place, sign)): sign / BUMP / len(signs) for sign in signs}

    smile = [place for place in read if quotes.names[place].strike]
    if smile and block == "swaptions" and has_fitted_shift and spec.deal is None and not spec.local_volatility.missing:
        # These act through the shift alone, so one quote's moves serve for all, in proportion to its change.
        newton = fit.solver_for(calibrated).linearised()
        shifts = [fit_shift_and_local_volatility(each, spec, newton)[1][0] for each in (market, *map(moved, smile))]
        changes = np.array(shifts[1:]) - shifts[0]
        largest = int(np.abs(changes).argmax())
        shared = terms[smile[largest]]
        for place, change in zip(smile, changes.tolist(), strict=True):
            terms[place] = {make: each * change / changes[largest] for make, each in shared.items() if change}
    return terms


def _of_sabr(
    calibrated: CalibratedModel,
    by_quote: list[Terms[CalibratedModel]],
    following: Callable[[Market], CalibratedModel],
) -> Iterator[tuple[Bucket, Terms[CalibratedModel]]]:
    """A parameter's vega is that of its node's quotes, each times d vol / d parameter.

    A fit to the deal's own swaptions reads the formula between those quotes too, so it is run again.
    """
    market = calibrated.market
    quotes = market.quotes.swaptions
    assert quotes and quotes.sabr and quotes.nodes is not None
    for name, buckets in sabr_buckets(market).items():
        bumps = BUMP * buckets[0].size * np.eye(len(buckets))
        slopes = (quotes.following(quotes.sabr.moved(name, bumps.sum(axis=0))).vols - quotes.vols) / BUMP / quotes.bump
        for node, bucket in enumerate(buckets):
            terms: Terms[CalibratedModel] = {}
            for place in np.flatnonzero(quotes.nodes == node):
                for make, multiple in by_quote[place].items():
                    terms[make] = terms.get(make, 0.0) + slopes[place] * multiple
            if terms and calibrated.spec.deal is not None:
                moved = replace(market, quotes=market.quotes.with_sabr_moved(name, bumps[node]))
                terms = {partial(following, moved): 1 / BUMP}
            yield bucket, terms


def _read_by_calibration(calibrated: CalibratedModel, block: str) -> Bools:
    """Whether the calibration reads each quote of a block."""
    market = calibrated.market
    swaptions = market.quotes.swaptions
    if block != "swaptions" or swaptions is None or calibrated.spec.deal is not None:
        return np.ones(len(market.quotes.blocks()[block].vols), dtype=bool)
    skews = None if calibrated.dynamics.has_smile else skew_quotes(market, calibrated.spec)
    inside = targets.within_grid(market, targets.swaption_ends(market, swaptions))
    return np.asarray(inside & (swaptions.at_the_money if skews is None else swaptions.at_the_money | skews))


def _two_currencies(joint: CrossCurrencyModel, refits: bool) -> Iterator[tuple[Bucket, Terms[PricingModel]]]:
    newton = joint.refitted(Solver()).solver.linearised()

    @cache  # so that buckets which shared a move still do
    def in_both(side: CurrencySide, make: Callable[[], CalibratedModel]) -> Callable[[], PricingModel]:
        return lambda: joint.with_currency(side, make(), newton)

    for side, currency in by_side(joint).items():
        for bucket, terms in _one_currency(currency, refits):
            if side == "foreign" and bucket.per_notional:  # its notional is foreign, and its delta domestic
                bucket = replace(bucket, per_notional=bucket.per_notional * joint.spot)
            yield replace(bucket, side=side), {in_both(side, make): multiple for make, multiple in terms.items()}
    for bucket, only_this in zip(fx_rate_buckets(joint.fx), np.eye(len(joint.fx.rates)), strict=True):
        yield bucket, {partial(joint.refitted, newton, fx=joint.fx.moved(BUMP / 100 * only_this)): 1 / BUMP}
    buckets = fx_vol_buckets(joint.fx, joint.spec)
    for bucket, only_this in zip(buckets, np.eye(len(buckets)), strict=True):
        yield bucket, {partial(with_fx_vols(joint, BUMP / 100 * only_this).refitted, newton): 1 / BUMP}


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
