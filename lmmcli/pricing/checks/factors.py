"""Whether a model has factors enough for a deal on the spread between two swap rates.

A few factors taken from the whole grid go to its broad moves. The longer the grid, the less is left of the
decorrelation between nearby rates, and so of the vol of their spread.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np
from scipy.special import ndtri

from lmmcli.arrays import Floats, Ints
from lmmcli.calibration import defaults
from lmmcli.calibration.calibrated import CalibratedModel, PricingModel, currency_of, two_currencies
from lmmcli.calibration.fitting.methods import fits_correlation_quotes, fits_volatility
from lmmcli.calibration.fitting.task import method_of
from lmmcli.calibration.quotes import spreads
from lmmcli.calibration.quotes.spreads import PairElasticities, PairMoments
from lmmcli.errors import Invalid, Message
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.observables import ExchangeRate, Observable
from lmmcli.model.correlation import Correlation, TimeDependent
from lmmcli.model.volatility import GivenLoadings
from lmmcli.products.product import Product
from lmmcli.products.rates.indexes import SwapRates

VOL_TOLERANCE = 0.04
"""The share of a spread's vol that may be lost or gained without a warning."""

PRICE_TOLERANCE = 0.0025
"""The share of its flows' gross value by which a deal must move for that to matter."""

MOST_FIXINGS = 120
_FACTORS_TRIED = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40)
_QUANTILES = ndtri((np.arange(64) + 0.5) / 64)


def factor_warnings(product: Product, calibrated: PricingModel) -> list[Message]:
    """A warning where the factors that were dropped would move the deal, with how many would do."""
    domestic = calibrated.domestic
    correlation = _reduced_correlation(domestic)
    if correlation is None:
        return []
    for index in dict.fromkeys(_spread_indexes(product.flows)):
        spread = _Spread.of(index, domestic)
        kept = spread.elasticities.moments(domestic.factor_loadings)
        wanted = spread.deviations(_at_full_rank(spread.elasticities, domestic, correlation))
        if wanted.sum() <= 1e-3 * kept.long.sum():  # the spread stands still at any rank
            continue
        miss = spread.deviations(kept).sum() / wanted.sum() - 1
        if abs(miss) > VOL_TOLERANCE and _matters(product, calibrated, index, spread.deviations(kept), wanted):
            count = domestic.factor_loadings.factors
            factors = "1 factor" if count == 1 else f"{count} factors"
            text = (
                f"with {factors} for the whole grid, the vol of this deal's spread is "
                f"{abs(miss):.0%} {'below' if miss < 0 else 'above'} what the correlation gives at full rank; use "
                f"`factors: {_factors_needed(spread, domestic, correlation, wanted)}`, or a shorter grid"
            )
            return [Message("few-factors", text)]
    return []


def _reduced_correlation(calibrated: CalibratedModel) -> Correlation | None:
    """The correlation that the model's factors stand for; None where they are themselves what was given or fitted."""
    model = calibrated.parameters
    grid = calibrated.market.grid
    if (
        isinstance(model.volatility, GivenLoadings)
        or calibrated.factor_loadings.factors >= grid.size - grid.first_random
    ):
        return None
    if fits_correlation_quotes(calibrated.market, calibrated.spec):
        return None
    if model.correlation is None and fits_volatility(calibrated.market, calibrated.spec):
        return defaults.CORRELATION  # one factor, on a market that was never said to have only one
    return model.correlation


def _spread_indexes(terms: object) -> Iterator[SwapRates]:
    """Each difference of two swap rates in a product's terms, however deep in its coupons."""
    if isinstance(terms, SwapRates):
        if len(terms.parts) == 2 and np.isnan(terms.known).any():
            yield terms
    elif isinstance(terms, list | tuple):
        for term in terms:
            yield from _spread_indexes(term)
    elif is_dataclass(terms):
        for term in fields(terms):
            yield from _spread_indexes(getattr(terms, term.name))


@dataclass(frozen=True, eq=False)
class _Spread:
    """The fixings of a spread that are still to come."""

    elasticities: PairElasticities
    fitted_vols: PairMoments | None  # where a fit to swaptions would give the rates these vols at any rank

    @staticmethod
    def of(index: SwapRates, calibrated: CalibratedModel) -> "_Spread":
        market = calibrated.market
        spec = calibrated.spec
        rows = _rows_tried(index).tolist()
        long, short = (swaps.seen_at(rows, index.times[rows]) for _, swaps in index.parts)
        elasticities = spreads.of_swaps(market, long, short, calibrated.factor_loadings.convention, spec.approximation)
        fits_swaptions = market.quotes.swaptions is not None and method_of(market, spec) != "caplets"
        is_fitted = fits_swaptions and fits_volatility(market, spec)
        return _Spread(elasticities, elasticities.moments(calibrated.factor_loadings) if is_fitted else None)

    def deviations(self, moments: PairMoments) -> Floats:
        """The spread's normal deviation at each fixing."""
        return replace(self.fitted_vols or moments, correlation=moments.correlation).spread


def _rows_tried(index: SwapRates) -> Ints:
    """The fixings to come; or of a spread that is watched every few days, some that stand for the rest."""
    rows = np.flatnonzero(np.isnan(index.known))
    return np.asarray(rows[np.unique(np.linspace(0, len(rows) - 1, MOST_FIXINGS).round().astype(int))])


def _at_full_rank(elasticities: PairElasticities, calibrated: CalibratedModel, correlation: Correlation) -> PairMoments:
    """The two rates' moments at full rank. They come from the correlation's matrix, as the loadings may not fit."""
    model = calibrated.parameters
    grid = calibrated.market.grid
    first = grid.first_random
    resets = grid.times[first:-1]
    vols = model.vols(grid)[:, first:]
    matrix = correlation.matrix(resets)
    loads = np.array([elasticities.long.loads, elasticities.short.loads])  # [side, fixing, rate]
    covariances = np.zeros((2, 2, loads.shape[1]))  # [side, side, fixing]
    for step in np.flatnonzero(elasticities.long.spans.any(axis=0)).tolist():
        if isinstance(correlation, TimeDependent):
            matrix = correlation.matrix(resets, float(grid.times[step : step + 2].mean()))
        live = loads * (np.arange(grid.size) >= step + first)
        if first and model.stub == "stochastic" and step + 1 < grid.size:  # the stub moves as the next rate does
            live[:, :, step + 1] += loads[:, :, step]
        live = live[:, :, first:]
        moves = (live if model.mixing is None else live @ np.array(model.mixing)) * vols[step]
        covariances += np.einsum("api,bpi->abp", moves @ matrix, moves) * elasticities.long.spans[:, step]
    return elasticities.moments_of(
        covariances[0, 0], covariances[1, 1], covariances[0, 1], model.dynamics.local_volatility
    )


def _factors_needed(spread: _Spread, calibrated: CalibratedModel, correlation: Correlation, wanted: Floats) -> str:
    """The fewest factors that leave only half of the tolerance."""
    grid = calibrated.market.grid
    for count in _FACTORS_TRIED:
        if not calibrated.factor_loadings.factors < count < grid.size - grid.first_random:
            continue
        try:
            factor_loadings = replace(calibrated.parameters, correlation=correlation, factors=count).factor_loadings(
                grid, calibrated.market.curves
            )
        except Invalid:
            continue
        miss = spread.deviations(spread.elasticities.moments(factor_loadings)).sum() / wanted.sum() - 1
        if abs(miss) < VOL_TOLERANCE / 2:
            return str(count)
    return "full"


def _matters(product: Product, calibrated: PricingModel, index: SwapRates, kept: Floats, wanted: Floats) -> bool:
    """Whether the spread's vol moves the deal. It does with a right to exercise; other deals are valued at both."""
    if product.exercise_right is not None:
        return True
    at_kept, at_wanted = (_flow_values(product, calibrated, index, deviations) for deviations in (kept, wanted))
    return bool(abs(at_kept.sum() - at_wanted.sum()) > PRICE_TOLERANCE * np.abs(at_wanted).sum())


def _flow_values(product: Product, calibrated: PricingModel, index: SwapRates, deviations: Floats) -> Floats:
    """Each flow's mean over the quantiles of a normal spread, which all its fixings share."""
    long = index.parts[0][1]
    moves = np.zeros((len(index.times), len(_QUANTILES)))
    to_come = np.flatnonzero(np.isnan(index.known))
    moves[to_come] = np.interp(to_come, _rows_tried(index), deviations)[:, None] * _QUANTILES
    annuities = long.annuity.today(calibrated.market.curves)
    return np.asarray(product.values(_SpreadPaths(calibrated, long.floating, annuities[:, None] * moves)).mean(axis=1))


@dataclass(frozen=True, eq=False)
class _SpreadPaths:
    """Paths on which today's forwards come true, but for one floating leg."""

    calibrated: PricingModel
    leg: BondSums
    changes: Floats  # [row, path]: of that leg's value

    def __call__(self, observable: Observable) -> Floats:
        values = np.ones((len(observable.times), self.changes.shape[1]))
        if isinstance(observable, BondSums):
            currency = currency_of(self.calibrated, observable.foreign)
            values *= observable.today(currency.market.curves)[:, None]
        elif isinstance(observable, ExchangeRate):
            values *= two_currencies(self.calibrated).spot
        return values + self.changes if observable is self.leg else values

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)
