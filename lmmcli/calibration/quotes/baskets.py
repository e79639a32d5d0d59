"""The market's vol of a deal's own Europeans, whatever their notionals.

The matrix quotes swaps of one notional. A swap whose notional changes is, to first order, a basket of the plain swaps
that start with it and end on each of its dates: dR = sum_k weight_k dS_k, so that in normal terms

    vol(R)^2 = sum_kl weight_k weight_l vol(S_k) vol(S_l) correlation(S_k, S_l).

See docs/mathematics.md#baskets.
"""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondTerms
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import check_carries
from lmmcli.market.vols.quotes import SwaptionQuotes
from lmmcli.model.loadings import FactorLoadings
from lmmcli.products.closed_form_terms import SwaptionTerms

_BETA = 0.03  # where there is no model yet, forwards t years apart have the correlation exp(-beta t)


def strikes_of(options: SwaptionTerms, curves: Curves) -> tuple[Floats, Floats, Floats]:
    """Each option's forward, annuity and strike: the fixed rate at which its swap would gain as much today."""
    annuities = options.swaps.annuity.today(curves)
    forwards = options.swaps.floating.today(curves) / annuities
    return forwards, annuities, forwards - options.sign * options.gains.today(curves) / annuities


def market_vols(market: Market, options: SwaptionTerms, factor_loadings: FactorLoadings | None = None) -> Floats:
    """The vol of each option's swap rate at its strike, in the type of the market's swaption quotes.

    No quote gives the correlations within a basket, so they are those of the loadings, which play no other part.
    """
    quotes = market.quotes.swaptions
    swaps = options.swaps
    assert quotes is not None
    forwards, _, strikes = strikes_of(options, market.curves)
    vols = np.empty(len(forwards))
    for j, (expiry, tenor) in enumerate(zip(swaps.times.tolist(), options.tenors.tolist(), strict=True)):
        floating = swaps.floating_terms[j]
        offset = float(strikes[j] - forwards[j])
        periods = floating[floating.end > floating.start + SAME]  # their amounts are the notionals
        if swaps.bullet or np.allclose(periods.amount, periods.amount[:1], rtol=1e-12, atol=0.0):
            vols[j] = quotes.vol(expiry, tenor, offset)
        else:
            basket = _Basket.of(periods, tenor, market.curves)
            correlations = basket.correlations(_forward_covariance(periods, expiry, market.curves, factor_loadings))
            vols[j] = basket.vol(quotes, expiry, forward=float(forwards[j]), offset=offset, correlations=correlations)
    return vols


@dataclass(frozen=True, eq=False)
class _Basket:
    """A plain swap to the end of each period of the deal's swap. Every array is by plain swap."""

    tenors: Floats
    weights: Floats  # dR / dS_k
    spreads: Floats  # S_k - R
    period_annuities: Floats  # of the swap's last period, for a notional of one

    @staticmethod
    def of(periods: BondTerms, tenor: float, curves: Curves) -> "_Basket":
        """The par swaps whose cash flows add up to those of the deal's swap at par, found from the last one back."""
        notionals = periods.amount
        lengths = periods.end - periods.start
        discounts = curves.discount.discount(periods.pay)
        period_annuities = lengths * discounts
        floating = (curves.index.discount(periods.start) / curves.index.discount(periods.end) - 1) * discounts
        annuities = np.cumsum(period_annuities)
        deal_annuity = notionals @ period_annuities
        rates = np.cumsum(floating) / annuities
        deal_rate = notionals @ floating / deal_annuity

        flows = notionals - np.append(notionals[1:], 0.0) + deal_rate * notionals * lengths
        amounts = np.zeros(len(flows))
        later_coupons = 0.0
        for k in reversed(range(len(flows))):
            amounts[k] = (flows[k] - later_coupons * lengths[k]) / (1 + rates[k] * lengths[k])
            later_coupons += amounts[k] * rates[k]
        return _Basket(
            tenors=tenor - (periods.end[-1] - periods.end),
            weights=amounts * annuities / deal_annuity,
            spreads=rates - deal_rate,
            period_annuities=period_annuities,
        )

    def correlations(self, forward_covariance: Floats) -> Floats:
        """The correlations of the plain swaps' rates, each of which is an average of its periods' forwards."""
        weighted = forward_covariance * np.outer(self.period_annuities, self.period_annuities)
        covariance = weighted.cumsum(axis=0).cumsum(axis=1)
        deviations = np.sqrt(np.diag(covariance))
        products = np.outer(deviations, deviations)
        return np.asarray(np.divide(covariance, products, out=np.ones_like(products), where=products > 0))

    def vol(self, quotes: SwaptionQuotes, expiry: float, forward: float, offset: float, correlations: Floats) -> float:
        """Each plain swap's smile is read where its rate is expected to be, given that the deal's is at its strike."""
        check_carries(
            quotes.convention, forward + self.spreads, lambda k: f"the forward {self.tenors[k]:.2f}-year rate"
        )
        # A Black vol times its level is a normal one, and the deal's level divides the result again.
        levels = 1.0 if quotes.convention.is_normal else 1 + self.spreads / quotes.convention.level(forward)
        at_money = levels * quotes.across(expiry, self.tenors, np.zeros(len(self.tenors)))
        covariances = at_money * (correlations @ (self.weights * at_money))  # of each S_k with R
        slopes = covariances / max(float(self.weights @ covariances), 1e-300)
        parts = self.weights * levels * quotes.across(expiry, self.tenors, offset * slopes)
        return float(np.sqrt(max(float(parts @ correlations @ parts), 0.0)))


def _forward_covariance(
    periods: BondTerms, expiry: float, curves: Curves, factor_loadings: FactorLoadings | None
) -> Floats:
    """The covariance of the periods' forwards up to the expiry, [period, period], to any scale."""
    middles = (periods.start + periods.end) / 2
    if factor_loadings is None:
        return np.asarray(np.exp(-_BETA * np.abs(middles[:, None] - middles)))
    grid = factor_loadings.grid
    rates = np.minimum(grid.period_of(middles), grid.size - 1)
    spans = grid.overlap(np.array([expiry]))[0]
    steps = np.flatnonzero(spans)
    levels = (curves.index.forwards(grid) + factor_loadings.shifts)[rates]
    moves = factor_loadings.loadings[steps][:, rates] * np.sqrt(spans[steps])[:, None, None] * levels[:, None]
    return np.asarray(np.tensordot(moves, moves, axes=([0, 2], [0, 2])))
