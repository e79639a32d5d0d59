"""Caplets on today's curves, and their volatilities stripped from flat cap quotes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats, Ints, Real
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.vol_convention import VolConvention, implied_vol
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Periods
from lmmcli.market.vols.quotes import CapQuotes


@dataclass(frozen=True, eq=False)
class Caplets:
    """What Black's formula needs of each caplet. A quoted vol applies for `variance_time`. Arrays are by caplet."""

    forward: Floats
    annuity: Floats
    variance_time: Floats

    @staticmethod
    def of(periods: Periods, curves: Curves, overnight: bool) -> "Caplets":
        growth = curves.index.discount(periods.start) / curves.index.discount(periods.end)
        annuity = periods.accrual * curves.discount.discount(periods.pay)
        return Caplets((growth - 1) / periods.index_accrual, annuity, variance_time(periods, overnight))

    def __getitem__(self, which: slice) -> "Caplets":
        return Caplets(self.forward[which], self.annuity[which], self.variance_time[which])

    @property
    def par_rates(self) -> Floats:
        """The at-the-money strike of the cap that ends with each caplet."""
        return np.asarray(np.cumsum(self.annuity * self.forward) / np.cumsum(self.annuity))

    def prices(self, strike: Real, vol: Real, convention: VolConvention, sign: float = 1.0) -> Floats:
        return self.annuity * convention.price(self.forward, strike, vol * np.sqrt(self.variance_time), sign)

    def flat_vol(self, price: Real, strike: Real, convention: VolConvention, sign: Real = 1.0) -> Floats:
        """The one vol at which the caplets sum to `price`, NaN where there is none. Strikes are [cases, caplets].

        It is found from time values alone, which at a low vol would round away beside the intrinsic value.
        """
        root = np.sqrt(self.variance_time)
        intrinsic = np.maximum(sign * (self.forward - strike), 0.0) @ self.annuity
        time_value = np.atleast_1d(np.where(price - intrinsic > 1e-14 * intrinsic, price - intrinsic, 0.0))
        side = out_of_the_money(self.forward, strike)

        def price_and_vega(vol: Floats) -> tuple[Floats, Floats]:
            deviation = vol[:, None] * root
            prices = self.annuity * convention.price(self.forward, strike, deviation, side)
            vegas = self.annuity * root * convention.vega(self.forward, strike, deviation)
            return prices.sum(axis=1), vegas.sum(axis=1)

        ceiling = 1.0 if convention.is_normal else 20.0
        highest = np.full(len(time_value), ceiling)
        solvable = (time_value > 0) & (time_value < price_and_vega(highest)[0])
        vols = implied_vol(price_and_vega, time_value, solvable, highest / 64, ceiling=ceiling)
        return np.where(solvable, vols, np.nan)


def variance_time(periods: Periods, overnight: bool) -> Floats:
    """Time to the fixing; for an overnight rate, the integral of the square of its linear fade."""
    if not overnight:
        return np.maximum(periods.fixing, 0.0)
    left = np.maximum(periods.end - np.maximum(periods.start, 0.0), 0.0)
    return np.asarray(np.maximum(periods.start, 0.0) + left**3 / (3 * (periods.end - periods.start) ** 2))


def check_carries(convention: VolConvention, rates: Floats, describe: Callable[[int], str], *key: str) -> None:
    """Refuse a rate that a shifted lognormal formula cannot have, and name the shift that would do."""
    if len(rates) and rates.min() <= convention.lowest_rate:
        worst = int(rates.argmin())
        enough = (np.floor(-rates[worst] * 100 + 1e-9) + 2) / 100
        raise Invalid(
            f"{describe(worst)} is {rates[worst]:.4%}, which a lognormal rate with a shift of "
            f"{convention.shift:.2%} cannot be; give a shift above {0.0 - rates[worst]:.4%}, such as {enough:.0%}",
            *key,
        )


def strip(quotes: CapQuotes, caplets: Caplets, strikes: Floats) -> Floats:
    """The vols of the first caplets, each at its own one of `strikes`. At-the-money quotes give one at any strike.

    Longer caps than these caplets need play no part.
    """
    key = ("volatilities", "caps", "shift")
    count = len(strikes)
    sizes = _cap_sizes(quotes)
    reach = sizes[min(int(np.searchsorted(sizes, count)), len(sizes) - 1)]
    check_carries(quotes.convention, caplets.forward[:reach], lambda i: f"the forward of caplet {i + 1}", *key)
    if quotes.strikes is None:
        flat_vols = quotes.vols[None, np.argsort(quotes.times)]
        vols = _strip(quotes, caplets, flat_vols, strikes=caplets.par_rates[None, :], needed=np.array([count]))[
            0, :count
        ]
    else:
        check_carries(quotes.convention, strikes, lambda _: "the strike", *key)
        levels, level_of = np.unique(strikes, return_inverse=True)
        needed = np.zeros(len(levels), dtype=int)
        np.maximum.at(needed, level_of, np.arange(count) + 1)
        vols = _strip_at(quotes, caplets, levels, needed)[level_of, np.arange(count)]
    for first in np.flatnonzero(np.isnan(vols)).tolist():
        last = sizes[min(int(np.searchsorted(sizes, first + 1)), len(sizes) - 1)] - 1  # of the cap that holds it
        strike = caplets.par_rates[last] if quotes.strikes is None else strikes[first]
        raise CalibrationError(_no_match(quotes, float(quotes.periods.end[last]), float(strike)))
    return vols


def strip_smiles(quotes: CapQuotes, caplets: Caplets, count: int) -> tuple[Floats, Floats]:
    """The quoted strikes, and vols[caplet, strike] of the first caplets: NaN from the first cap that none matches."""
    assert quotes.strikes is not None
    strikes = np.unique(quotes.strikes[quotes.strikes > quotes.convention.lowest_rate])
    return strikes, _strip_at(quotes, caplets, strikes, np.full(len(strikes), count))[:, :count].T


def _strip_at(quotes: CapQuotes, caplets: Caplets, strikes: Floats, needed: Ints) -> Floats:
    """The caplets' vols, [strike, caplet], from flat vols that are linear in the strike."""
    assert quotes.strikes is not None
    by_maturity = []
    for maturity in np.unique(quotes.times):
        smile = np.flatnonzero(quotes.times == maturity)
        smile = smile[np.argsort(quotes.strikes[smile])]
        by_maturity.append(np.interp(strikes, quotes.strikes[smile], quotes.vols[smile]))
    cap_strikes = np.broadcast_to(strikes[:, None], (len(strikes), len(quotes.periods)))
    return _strip(quotes, caplets, np.array(by_maturity).T, strikes=cap_strikes, needed=needed)


def _cap_sizes(quotes: CapQuotes) -> Ints:
    """How many caplets each cap of the stripping holds: the quoted caps, or one cap ending with every caplet."""
    quoted = np.searchsorted(quotes.periods.end, np.unique(quotes.times) + SAME)
    return quoted if quotes.constant else np.arange(1, quoted[-1] + 1)


def _strip(quotes: CapQuotes, caplets: Caplets, flat_vols: Floats, *, strikes: Floats, needed: Ints) -> Floats:
    """The vols [case, caplet], from flat_vols[case, maturity]. strikes[case, n] is that of the cap ending at n.

    Each cap's new caplets get the vol that matches its price, the earlier ones repriced at its strike. A case stops
    once its first needed[case] caplets have vols, and has NaN from any cap that no vol matches.
    """
    ends = quotes.periods.end
    flat_vols = np.array([np.interp(ends, np.unique(quotes.times), row) for row in flat_vols])
    vols = np.full_like(flat_vols, np.nan)
    done = 0
    for size in _cap_sizes(quotes):
        cases = np.flatnonzero((needed > done) & np.isfinite(vols[:, :done]).all(axis=1))
        if not len(cases):
            break
        strike = strikes[cases, size - 1, None]
        flat_vol = flat_vols[cases, size - 1, None]
        if np.all(vols[cases, :done] == flat_vol):
            vols[cases, done:size] = flat_vol
        else:
            new_vols = _new_caplets_vol(caplets[:size], quotes.convention, strike, flat_vol, vols[cases, :done])
            vols[cases, done:size] = np.where(new_vols > 0, new_vols, np.nan)[:, None]
        done = size
    vols[:, done:] = vols[:, done - 1 : done]
    return vols


def _new_caplets_vol(
    cap: Caplets, convention: VolConvention, strike: Floats, flat_vol: Floats, earlier_vols: Floats
) -> Floats:
    """The one vol of a cap's last caplets that, with earlier_vols[case, caplet], gives its flat vol's price."""
    done = earlier_vols.shape[1]
    root_times = np.sqrt(cap.variance_time)
    sign = out_of_the_money(cap.forward[done:].mean(), strike)  # by parity, the cheaper option will do
    prices = convention.price(cap.forward, strike, flat_vol * root_times, sign)
    prices[:, :done] -= convention.price(cap.forward[:done], strike, earlier_vols * root_times[:done], sign)
    price_left = prices @ cap.annuity
    if len(cap.forward) - done > 1:
        return cap[done:].flat_vol(price_left, strike, convention, sign)
    deviations = convention.implied_deviation(price_left[:, None] / cap.annuity[done], cap.forward[done], strike, sign)
    return np.asarray(deviations[:, 0] / root_times[done])


def _no_match(quotes: CapQuotes, end: float, strike: float) -> str:
    distance = quotes.times - end + np.where(quotes.times < end - SAME, np.inf, 0.0)
    if quotes.strikes is not None:
        distance += 1e-3 * np.abs(quotes.strikes - strike)
    quote = int(distance.argmin())
    advice = "" if quotes.constant else ", or try `stripping: constant`"
    return (
        f"no caplet vol matches the quote {quotes.labels[quote]} ({quotes.vols[quote]:.4%}) at a strike of "
        f"{strike:.3%}, given the caps before it; check it and its neighbours{advice}"
    )
