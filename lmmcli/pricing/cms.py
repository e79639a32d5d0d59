"""The Black price of coupons on swap rates, by replication on the market's swaption quotes."""

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.convexity import Replication
from lmmcli.market.curves.curve import Curves
from lmmcli.market.vols.caplets import check_carries
from lmmcli.market.vols.quotes import SwaptionQuotes
from lmmcli.products.closed_form_terms import CmsCoupons
from lmmcli.products.payoff import ForwardPath, ForwardSwaps
from lmmcli.products.rates.indexes import SwapRates

_NODES = np.polynomial.legendre.leggauss(96)


def annuity_slopes(swaps: ForwardSwaps, pay: Floats, curves: Curves) -> Floats:
    """[swap]: a = d ln(P(pay) / annuity) / dS, as the curve moves in parallel. A swap's rate is paid at `pay`."""
    sums = []
    for bonds in (swaps.floating, swaps.annuity):
        values = bonds.term_values(curves)
        sums += [np.bincount(bonds.row, each, len(pay)) for each in (values, values * bonds.maturities)]
    floating, floating_duration, annuity, annuity_duration = sums
    rate_moves = (floating / annuity * annuity_duration - floating_duration) / annuity
    return np.asarray((annuity_duration / annuity - pay) / np.where(rate_moves == 0, np.inf, rate_moves))


def coupon_values(coupons: CmsCoupons, quotes: SwaptionQuotes, curves: Curves) -> Floats:
    """[period]: the coupon at the forward, plus its slope there times the convexity, plus its options' time values."""
    coupon = coupons.coupon
    index = coupon.index
    assert isinstance(index, SwapRates)
    view = ForwardPath(curves)
    rates = coupon.values(view)[:, 0]
    for (weight, swaps), tenor in zip(index.parts, index.tenors, strict=True):
        replication = _replication(index, swaps, tenor, quotes, curves, pay=coupons.bonds.terms.pay)
        for held in coupon.options(view):
            if held.shape == "slope":
                rates = rates + held.amounts * weight * replication.convexities
            else:
                rates = rates + held.amounts * replication.out_of_the_money(np.nan_to_num(held.strikes))
    return np.asarray(rates * coupons.bonds.today(curves))


def _replication(
    index: SwapRates, swaps: ForwardSwaps, tenor: float, quotes: SwaptionQuotes, curves: Curves, *, pay: Floats
) -> Replication:
    """A rate that has fixed has no time left, and so no option on it has a time value."""
    convention = quotes.convention
    forwards = swaps.values(ForwardPath(curves))[:, 0]
    times = np.where(index.has_fixed, 0.0, index.times)
    check_carries(convention, forwards[times > 0], lambda _: "the forward swap rate")
    smiles = quotes.smiles(times, tenor)

    def swaptions(strikes: Floats) -> Floats:
        deviations = smiles(strikes - forwards[:, None]) * np.sqrt(times)[:, None]
        return convention.price(forwards[:, None], strikes, deviations, out_of_the_money(forwards[:, None], strikes))

    widths = np.sqrt(2 * np.pi) * swaptions(forwards[:, None])[:, 0]
    return Replication(swaptions, forwards, annuity_slopes(swaps, pay, curves), widths, _NODES)
