"""The level of each bucket's input in a market, which need not have been calibrated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmcli.calibration.calibrated import CrossCurrencyModel, PricingModel, by_side
from lmmcli.calibration.fitting.fx_fit import FxSpec
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.spec import CalibrationSpec
from lmmcli.market.fx import FxMarket
from lmmcli.market.market import Market
from lmmcli.model.correlation import CorrelationMatrix, SchoenmakersCoffey
from lmmcli.model.volatility import Piecewise, Volatility
from lmmcli.risk.moves.buckets import (
    RATES_UNIT,
    Bucket,
    Side,
    curve_buckets,
    fx_rate_buckets,
    quote_buckets,
    sabr_buckets,
)
from lmmcli.risk.moves.bumps import fx_vol_buckets
from lmmcli.risk.moves.smile import skew_buckets, variance_bucket

DECORRELATION = Bucket("correlation", RATES_UNIT, parameter="rates")


class Currency(NamedTuple):
    market: Market
    spec: CalibrationSpec


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One day's quotes, and those parameters of the model that are given."""

    currencies: Sequence[Currency]  # the domestic one first
    fx: tuple[FxMarket, FxSpec] | None = None

    @staticmethod
    def of(calibrated: PricingModel) -> "Snapshot":
        """A fitted smile counts as given, since the Greeks hold it."""
        currencies = [
            Currency(model.market, model.spec.with_smile_of(model.parameters)) for model in by_side(calibrated).values()
        ]
        if isinstance(calibrated, CrossCurrencyModel):
            return Snapshot(currencies, (calibrated.fx, calibrated.spec))
        return Snapshot(currencies)

    @cached_property
    def buckets(self) -> list[Bucket]:
        """All that a scenario can move."""
        sides: tuple[Side, ...] = ("domestic", "foreign") if self.fx else ("",)
        buckets = [
            replace(bucket, side=side)
            for side, currency in zip(sides, self.currencies, strict=True)
            for bucket in (*_quoted_buckets(currency.market), *model_levels(currency))
        ]
        return [*buckets, *fx_levels(*self.fx)] if self.fx else buckets


def _quoted_buckets(market: Market) -> Iterator[Bucket]:
    for curve in market.inputs:
        yield from curve_buckets(market, curve)
    for block in market.quotes.blocks():
        yield from quote_buckets(market, block)
    for buckets in sabr_buckets(market).values():
        yield from buckets


def model_levels(currency: Currency) -> dict[Bucket, float]:
    """The model's own numbers. One that is left to the fit is NaN."""
    market, spec = currency
    levels = {}
    if not fits_volatility(market, spec) and not spec.volatility.missing:
        unit = "bp" if spec.dynamics.has_normal_vols else "vol point"
        for name, level in _volatility_levels(spec.given_volatility()).items():
            levels[Bucket("vega", unit, parameter=f"model {name}")] = level
    if spec.factors != 1:
        levels[DECORRELATION] = _decorrelation(spec)
    if skew := spec.dynamics.skew:
        levels |= zip(skew_buckets(skew), skew.values, strict=True)
    if variance := spec.dynamics.variance:
        levels |= {variance_bucket(name): level for name, level in asdict(variance).items()}
    return levels


def _volatility_levels(form: Volatility) -> dict[str, float]:
    names = [name for name, _ in form.bumped(0.0)]
    if isinstance(form, Piecewise):  # a rate's mean over its steps
        rows = form.values
        levels = [np.mean([rows[step][rate - step] for step in range(rate + 1)]) for rate in range(len(rows))]
    else:
        levels = list(np.ravel(astuple(form)))
    return dict(zip(names, map(float, levels), strict=True))


def _decorrelation(spec: CalibrationSpec) -> float:
    """The number that `with_less_decorrelation` multiplies."""
    if spec.correlation is None or spec.correlation.missing:
        return math.nan
    form = spec.correlation.make()
    if isinstance(form, CorrelationMatrix):
        return 1 - float(np.mean(form.values))
    return -math.log(form.rho_inf) if isinstance(form, SchoenmakersCoffey) else float(form.beta)


def fx_levels(fx: FxMarket, spec: FxSpec) -> dict[Bucket, float]:
    vols = spec.vols or (fx.quotes.vols.tolist() if fx.quotes else ())
    correlations = {
        Bucket("correlation", "0.01", parameter=name): rho for name, rho in asdict(spec.correlations).items()
    }
    rates = dict(zip(fx_rate_buckets(fx), fx.rates.tolist(), strict=True))
    return {**rates, **dict(zip(fx_vol_buckets(fx, spec), vols, strict=True)), **correlations}
