"""The live quotes away from the money, as sums of options whose prices a trial smile must give."""

from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.calibration.approximations.swap_rates import Approximation, Elasticities
from lmmcli.calibration.quotes import screening, targets
from lmmcli.calibration.quotes.crowding import crowded
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.displaced_heston import DisplacedHeston
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.dates.clock import SAME
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import Caplets

_NEGLIGIBLE = 1e-8  # a live quote needs far fewer digits than a far strike does
_LEAST_VEGA = 0.05  # as a share of the price at the money, so that one vol that is far too low cannot take over


@dataclass(frozen=True, eq=False)
class SmileQuotes:
    """Swaptions, or caps by strike, as sums of options. Each array has the axis that was last named above it."""

    rates: Elasticities
    convention: VolConvention
    money_vols: Floats  # [rate]: the market's, at the money
    root_times: Floats
    rate_of: Ints  # [option]
    quote_of: Ints
    sizes: Floats
    offsets: Floats  # strike less forward
    vols: Floats  # its quote's
    weights: Floats  # [quote]

    def misses(self, heston: DisplacedHeston) -> Floats:
        """Each quote's weighted miss as a share of its vol, once each rate's vol is scaled to meet it at the money."""
        forwards = self.rates.forwards
        every_rate = np.arange(len(forwards))
        wanted = self.convention.price(forwards, forwards, self.money_vols * self.root_times)
        heston = replace(heston, negligible=_NEGLIGIBLE)
        at_the_money = heston.time_values(every_rate, np.zeros(len(forwards)))  # nearly proportional to the vol
        heston = heston.scaled(np.clip(wanted / np.maximum(at_the_money, 1e-300), 0.5, 2.0))

        forwards = forwards[self.rate_of]
        strikes = forwards + self.offsets
        deviations = self.vols * self.root_times[self.rate_of]
        market_values = self.convention.price(forwards, strikes, deviations, out_of_the_money(forwards, strikes))
        gaps = heston.time_values(self.rate_of, self.offsets) - market_values
        vegas = deviations * self.convention.vega(forwards, strikes, deviations)  # for a relative change of the vol
        vegas = np.maximum(self._summed(vegas), _LEAST_VEGA * self._summed(wanted[self.rate_of]))
        return np.asarray(self.weights * self._summed(gaps) / vegas)

    def _summed(self, by_option: Floats) -> Floats:
        """The sum over each quote's options."""
        return np.bincount(self.quote_of, self.sizes * by_option).astype(float)


def fitted_swaptions(market: Market, at_the_money: QuotedOptions | None) -> Bools:
    """Which quotes a smile is fitted to: the live ones, less those of crowded expiries if any others are left."""
    quotes = market.quotes.swaptions
    live = screening.swaptions(market).live
    if quotes is None:
        return live
    crowded_out = {(name.expiry, name.tenor) for name in crowded(at_the_money)}
    chosen = live & np.array([(name.expiry, name.tenor) not in crowded_out for name in quotes.names])
    return chosen if chosen.any() else live


def swaption_smiles(market: Market, model: VolConvention, approximation: Approximation) -> SmileQuotes | None:
    """The swaptions that a smile is fitted to. `model` is the convention of the model's vols."""
    quotes = market.quotes.swaptions
    chosen = fitted_swaptions(market, targets.swaptions(market, model, approximation))
    if quotes is None or not chosen.any():
        return None
    options = targets.swaptions(market, model, approximation, chosen)
    assert options is not None
    firsts = np.flatnonzero(chosen)[np.unique(options.rate_of, return_index=True)[1]]
    return SmileQuotes(
        rates=options.distinct_rates,
        convention=quotes.convention,
        money_vols=np.array([quotes.level(quotes.times[q], quotes.tenors[q]) for q in firsts]),
        root_times=np.sqrt(quotes.times[firsts]),
        rate_of=options.rate_of,
        quote_of=np.arange(len(options.vols)),
        sizes=np.ones(len(options.vols)),
        offsets=quotes.offsets[chosen],
        vols=options.vols,
        weights=options.weights,
    )


def cap_smiles(market: Market, stripped: QuotedOptions | None) -> SmileQuotes | None:
    """The caps that a smile is fitted to. `stripped` has their caplets, each at its own forward."""
    quotes = market.quotes.caps
    live = np.flatnonzero(screening.caps(market).live)
    if quotes is None or quotes.strikes is None or len(set(quotes.strikes[live])) < 2:
        return None
    assert stripped is not None
    counts = np.searchsorted(quotes.periods.end, quotes.times[live] + SAME)
    used = np.arange(counts.max())
    quote_of, caplet_of = np.nonzero(used < counts[:, None])
    return SmileQuotes(
        rates=stripped.elasticities.pick(used),
        convention=quotes.convention,
        money_vols=stripped.vols[used],
        root_times=np.sqrt(stripped.times[used]),
        rate_of=caplet_of,
        quote_of=quote_of,
        sizes=Caplets.of(quotes.periods, market.curves, market.grid.overnight).annuity[caplet_of],
        offsets=quotes.strikes[live][quote_of] - stripped.elasticities.forwards[caplet_of],
        vols=quotes.vols[live][quote_of],
        weights=quotes.weights[live],
    )
