"""Hedge vega: the amounts of the quoted options that best offset a deal's vega to the model's vols.

The model's vols are the lengths sigma[step, rate] of its loadings. With g the deal's derivative by each of them, and
J[quote] that of a quoted option, in the amount that gains one for a unit of its own quote, the hedge v minimises

    |g - J'v|^2 + RIDGE sum_q |J[q]|^2 v[q]^2,    so that    (J J' + RIDGE diag J J') v = J g.

The calibration plays no part, so its smoothing cannot spread one option's vega over its neighbours.
See docs/mathematics.md#hedge-vega.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.calibrated import CalibratedModel
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.crowding import crowded
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.formulas.black import out_of_the_money
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import GRACE
from lmmcli.market.vols.caplets import Caplets
from lmmcli.market.vols.quotes import CapletQuotes, CapQuotes, SwaptionQuotes
from lmmcli.model.loadings import FactorLoadings
from lmmcli.products.payoff import ForwardSwaps
from lmmcli.risk.moves.buckets import Bucket, quote_unit

RIDGE = 1e-4
"""The penalty that shares a vega among options that are nearly the same, in place of large opposite amounts."""

_STEP = 1e-3  # as a share of the vols


@dataclass(frozen=True, eq=False)
class _Instruments:
    """The options that one block of quotes offers to hedge with."""

    vegas: Floats  # [option, vol]: rows of J
    shares: Floats  # [option, quote]: the share of each option's amount that is shown on each quote
    quoted_vegas: Floats  # [quote]: of a notional of one of its own option; infinite for one that hedges nothing


@dataclass(frozen=True, eq=False)
class VegaHedge:
    """One market's quotes, and the map from any deal's vegas to the model's vols to its hedge in them."""

    factor_loadings: FactorLoadings
    buckets: list[Bucket]
    projection: Floats  # [vol, quote]

    @staticmethod
    def of(calibrated: CalibratedModel) -> "VegaHedge | None":
        """The hedge in this market's quotes, or None where no quoted option ends within the grid."""
        buckets: list[Bucket] = []
        blocks: list[tuple[int, _Instruments]] = []  # each with the place of its first quote
        for quotes in calibrated.market.quotes.blocks().values():
            instruments = None
            if isinstance(quotes, SwaptionQuotes):
                instruments = _swaptions(calibrated, quotes)
            elif isinstance(quotes, CapQuotes):
                instruments = _caps(calibrated, quotes)
            elif isinstance(quotes, CapletQuotes):
                instruments = _caplets(calibrated, quotes)
            quoted_vegas = np.full(len(quotes.names), np.inf)
            if instruments is not None and len(instruments.vegas):
                blocks.append((len(buckets), instruments))
                quoted_vegas = np.where(instruments.quoted_vegas > 0, instruments.quoted_vegas, np.inf)
            buckets += [
                Bucket("hedge_vega", quote_unit(quotes), quote=name, per_notional=vega)
                for name, vega in zip(quotes.names, quoted_vegas.tolist(), strict=True)
            ]
        if not blocks:
            return None

        vegas = np.vstack([instruments.vegas for _, instruments in blocks])
        shares = np.vstack(
            [
                np.pad(instruments.shares, ((0, 0), (first, len(buckets) - first - instruments.shares.shape[1])))
                for first, instruments in blocks
            ]
        )
        # Rows of unit length give the same hedge, and put Black and normal quotes on one scale.
        lengths = np.linalg.norm(vegas, axis=1, keepdims=True)
        lengths[lengths == 0] = np.inf
        unit_vegas = vegas / lengths
        normal_matrix = unit_vegas @ unit_vegas.T + RIDGE * np.eye(len(vegas))
        return VegaHedge(
            calibrated.factor_loadings, buckets, unit_vegas.T @ np.linalg.solve(normal_matrix, shares / lengths)
        )

    def amounts(self, by_vol: Floats) -> Floats:
        """The hedge, [replicate, quote], from derivatives by the first few rates' vols, [replicate, step, rate]."""
        if not by_vol.size:
            return np.zeros((len(by_vol), len(self.buckets)))
        by_free_vol = _by_free_vol(self.factor_loadings, by_vol)
        return np.asarray(by_free_vol @ self.projection[: by_free_vol.shape[1]])


def vol_directions(factor_loadings: FactorLoadings) -> Floats:
    """How each loading moves with its vol, [step, rate, factor]."""
    return np.asarray(factor_loadings.loadings / np.maximum(factor_loadings.model_vols, 1e-300)[:, :, None])


def _by_free_vol(factor_loadings: FactorLoadings, by_vol: Floats) -> Floats:
    """Derivatives as [row, vol], from [row, step, rate]. The first few rates have the first few vols."""
    grid = factor_loadings.grid
    if not grid.overnight:  # the stub of a term rate that has fixed has the next rate's vol
        one_more = (0, int(by_vol.shape[1] < grid.size))
        by_vol = np.pad(by_vol, ((0, 0), one_more, one_more))
        steps = np.arange(by_vol.shape[1] - 1)
        by_vol[:, steps, steps + 1] += by_vol[:, steps, steps]
    rates, steps = np.tril_indices(by_vol.shape[1], -grid.first_random)
    return by_vol[:, steps, rates]


def _model_vegas(calibrated: CalibratedModel, options: QuotedOptions, strikes: Floats) -> Floats:
    """The derivative of the undiscounted price of each of the first few options by its frozen deviation."""
    rates = options.elasticities.pick(np.arange(len(strikes)))
    factor_loadings = calibrated.factor_loadings
    signs = out_of_the_money(rates.forwards, strikes)
    up, down = (
        model_prices(rates, replace(factor_loadings, loadings=scale * factor_loadings.loadings), strikes, signs)
        for scale in (1 + _STEP, 1 - _STEP)
    )
    return np.asarray((up - down) / np.maximum(2 * _STEP * rates.of_loadings(factor_loadings), 1e-300))


def _deviation_slopes(factor_loadings: FactorLoadings, options: QuotedOptions) -> Floats:
    """The derivative of each option's deviation s by each of the model's vols, [option, vol].

    s^2 = sum_k span_k |m_k|^2 with m_k = sum_i load_i sigma_ki u_ki, so ds/dsigma_ki = span_k load_i (m_k . u_ki) / s.
    """
    elasticities = options.elasticities
    moves = elasticities.moves(factor_loadings.model_loadings)  # [step, piece, factor]
    units = factor_loadings.model_loadings / np.maximum(factor_loadings.model_vols, 1e-300)[:, :, None]
    along = (moves @ units.transpose(0, 2, 1)).transpose(1, 0, 2)  # [piece, step, rate]
    by_piece = _by_free_vol(factor_loadings, along * elasticities.spans[:, :, None] * elasticities.loads[:, None, :])
    first_pieces = np.searchsorted(elasticities.owners, np.arange(len(elasticities.forwards)))
    deviations = np.sqrt(elasticities.variances(moves))
    return np.asarray(np.add.reduceat(by_piece, first_pieces) / np.maximum(deviations, 1e-300)[:, None])


def _single_options(calibrated: CalibratedModel, options: QuotedOptions, unit: float) -> Floats:
    """The rows of J, [option, vol], for options that each have a quoted vol."""
    vegas = _one_unit(_quoted_vegas(options) * unit) * _model_vegas(calibrated, options, options.strikes)
    return np.asarray(vegas[:, None] * _deviation_slopes(calibrated.factor_loadings, options))


def _quoted_vegas(options: QuotedOptions) -> Floats:
    """Each option's vega by its quote's formula, for an annuity of one."""
    root_times = np.sqrt(options.times)
    return root_times * options.convention.vega(
        options.elasticities.forwards, options.strikes, options.vols * root_times
    )


def _one_unit(quoted_vegas: Floats) -> Floats:
    """The amount of each option that has a vega of one; none of an option that has no vega."""
    return np.asarray(1 / np.where(quoted_vegas > 1e-100, quoted_vegas, np.inf))


def _swaptions(calibrated: CalibratedModel, quotes: SwaptionQuotes) -> _Instruments | None:
    """The swaptions at the money, of one expiry to a grid period.

    The model's vols cannot tell strikes apart, nor two expiries in a period, which would take large opposite amounts.
    """
    market = calibrated.market
    chosen = quotes.at_the_money & (quotes.weights > 0)
    options = targets.swaptions(market, calibrated.factor_loadings.convention, calibrated.spec.approximation, chosen)
    if options is None:
        return None
    left_out = set(crowded(options))
    hedges = np.array([name not in left_out for name in options.names])
    shares = np.equal.outer(np.array(options.labels), np.array(quotes.labels)).astype(float)
    assert isinstance(options.underlying, ForwardSwaps)
    annuities = options.underlying.annuity.today(market.curves)[options.rate_of]
    quoted_vegas = (annuities * _quoted_vegas(options) * quotes.bump) @ shares
    return _Instruments(_single_options(calibrated, options, quotes.bump)[hedges], shares[hedges], quoted_vegas)


def _caplets(calibrated: CalibratedModel, quotes: CapletQuotes) -> _Instruments | None:
    """The caplets. One between two quotes is shown on both, as its vol is read from both."""
    options = targets.caplets(calibrated.market, calibrated.factor_loadings.convention)
    if options is None:
        return None
    shares = np.array([np.interp(options.starts, quotes.times, unit) for unit in np.eye(len(quotes.times))]).T
    trusted = options.weights > 0
    own = Caplets.of(quotes.periods, calibrated.market.curves, calibrated.market.grid.overnight)
    root_times = np.sqrt(own.variance_time)
    vols = np.interp(quotes.periods.start, quotes.times, quotes.vols)
    by_period = own.annuity * root_times * quotes.convention.vega(own.forward, own.forward, vols * root_times)
    is_on_grid = quotes.times <= quotes.periods.start[-1] + GRACE
    by_quote = np.interp(quotes.times, quotes.periods.start, by_period) * is_on_grid
    return _Instruments(
        _single_options(calibrated, options, quotes.bump)[trusted], shares[trusted], by_quote * quotes.bump
    )


def _caps(calibrated: CalibratedModel, quotes: CapQuotes) -> _Instruments | None:
    """The cap nearest the money at each maturity. The first that runs past the grid counts for its part within it."""
    market = calibrated.market
    options = targets.caplets(market, calibrated.factor_loadings.convention)
    if options is None:
        return None
    caplets = Caplets.of(quotes.periods, market.curves, market.grid.overnight)
    slopes = _deviation_slopes(calibrated.factor_loadings, options)
    vegas, chosen = [], []
    quoted_vegas = np.zeros(len(quotes.labels))
    for maturity in np.unique(quotes.times[quotes.weights > 0]):
        length = int(np.searchsorted(quotes.periods.end, maturity + SAME))
        par_rate = caplets.par_rates[length - 1]
        candidates = np.flatnonzero((quotes.times == maturity) & (quotes.weights > 0))
        strikes = np.full(len(candidates), par_rate) if quotes.strikes is None else quotes.strikes[candidates]
        nearest = int(np.abs(strikes - par_rate).argmin())
        quote, strike = candidates[nearest], strikes[nearest]

        count = min(length, len(slopes))
        cap = caplets[:count]
        root_times = np.sqrt(cap.variance_time)
        quoted = quotes.convention.vega(cap.forward, strike, quotes.vols[quote] * root_times)
        quoted_vegas[quote] = cap.annuity @ (quoted * root_times) * quotes.bump
        amount = _one_unit(quoted_vegas[quote])
        vegas.append(
            amount * (cap.annuity * _model_vegas(calibrated, options, np.full(count, strike))) @ slopes[:count]
        )
        chosen.append(quote)
        if length >= len(slopes):
            break
    return _Instruments(np.array(vegas), np.eye(len(quotes.labels))[np.array(chosen, dtype=int)], quoted_vegas)
