"""Which quotes away from the money may be believed.

A smile offers an arbitrage if, among its strikes within `REACH` of the forward, a payer's price rises with the strike,
a receiver's falls, or a butterfly is worth less than nothing. No model comes near such a smile, so it is left out. So
is a swaption smile with a vol of next to nothing, and one that its neighbours contradict (`neighbours.py`).
A quote of a sound smile is live if it has weight, and lies within `REACH` and two at-the-money deviations.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.caps import QuotedCaps
from lmmcli.calibration.quotes.neighbours import Shapes
from lmmcli.formulas.vol_convention import NORMAL
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import CapQuotes, QuoteName, Quotes, SwaptionQuotes

REACH = 0.02
DEVIATIONS = 2.0

# How far each vol may be out, as a share of itself, before prices count as an arbitrage. Butterflies on close strikes
# are so cheap that vols rounded to a basis point can turn them negative.
_SLACK_OF_SPREADS = 0.001
_SLACK_OF_BUTTERFLIES = 0.01
_LEAST_OF_MONEY_VOL = 1 / 3  # a live vol under this share of that at the money is a slip, such as a 0 for a gap

Fault = Literal["arbitrage", "hollow", "filler", "odd"]


@dataclass(frozen=True)
class UnsoundSmile:
    name: QuoteName
    fault: Fault
    ends_within_grid: bool


@dataclass(frozen=True, eq=False)
class Screened:
    """Which of one block's quotes away from the money may be believed."""

    sound: Bools  # [quote]: it has weight, ends within the grid, and its smile has no fault
    live: Bools  # [quote]
    unsound: Bools  # [quote]: its smile has a fault
    unsound_smiles: list[UnsoundSmile]

    @staticmethod
    def nothing(quotes: Quotes | None) -> "Screened":
        none = np.zeros(0 if quotes is None else len(quotes.vols), dtype=bool)
        return Screened(none, none, none, [])


@dataclass(frozen=True, eq=False)
class _Prices:
    """Quotes as undiscounted prices of payers or caps, for an annuity of one. Each array is by quote."""

    rows: Ints  # its place in its block
    smiles: Ints  # the number of its smile, from 0
    offsets: Floats  # strike less forward
    prices: Floats
    vegas: Floats  # for a relative change of the vol
    money_deviations: Floats  # normal, of its smile at the money
    has_weight: Bools
    is_away: Bools  # from the money
    ends_within_grid: Bools

    @cached_property
    def firsts(self) -> Ints:
        """The first quote of each smile."""
        return np.unique(self.smiles, return_index=True)[1]

    @cached_property
    def is_near(self) -> Bools:
        """Whether each quote has weight and lies within `REACH`, or is as near as any that is away from the money."""
        distances = np.abs(self.offsets)
        nearest = distances[self.is_away & self.has_weight].min(initial=np.inf)
        return np.asarray(self.has_weight & (distances <= max(REACH, nearest) + 1e-9))

    @cached_property
    def is_live(self) -> Bools:
        return np.asarray(self.is_near & (np.abs(self.offsets) <= DEVIATIONS * self.money_deviations))


@lru_cache(maxsize=4)
def swaptions(market: Market) -> Screened:
    quotes = market.quotes.swaptions
    if quotes is None or not quotes.weights[~quotes.at_the_money].any():
        return Screened.nothing(quotes)
    forwards = _forwards(market, quotes)
    prices = _swaption_prices(market, quotes, forwards)
    if not prices.is_away.any():
        return Screened.nothing(quotes)
    has_arbitrage = _has_arbitrage(prices)
    shapes = _shapes(quotes, prices, forwards[prices.rows])
    is_hollow = _is_hollow(quotes, prices) & ~has_arbitrage
    is_filler = shapes.filler(has_arbitrage) & ~is_hollow
    is_odd = shapes.odd(among=~(has_arbitrage | is_hollow | is_filler))
    faults: dict[Fault, Bools] = {"arbitrage": has_arbitrage, "hollow": is_hollow, "filler": is_filler, "odd": is_odd}
    return _screened(quotes, prices, faults)


@lru_cache(maxsize=4)
def caps(market: Market) -> Screened:
    quotes = market.quotes.caps
    if quotes is None or quotes.strikes is None:
        return Screened.nothing(quotes)
    prices = _cap_prices(QuotedCaps.of(market, quotes))
    return _screened(quotes, prices, {"arbitrage": _has_arbitrage(prices)})


@lru_cache(maxsize=4)
def believed(market: Market) -> Market:
    """The market in which each unsound smile keeps its vol at the money, and takes its shape from the sound ones."""
    quotes = market.quotes
    if quotes.swaptions is not None and (unsound := swaptions(market).unsound).any():
        quotes = replace(quotes, swaptions=quotes.swaptions.pick(~unsound))
    if quotes.caps is not None and (unsound := caps(market).unsound).any():
        quotes = replace(quotes, caps=_with_sound_shapes(QuotedCaps.of(market, quotes.caps), unsound))
    return market if quotes is market.quotes else replace(market, quotes=quotes)


def has_smile(market: Market) -> bool:
    """Whether any sound quotes tell of a skew."""
    quotes = market.quotes.caps
    has_cap_strikes = (
        quotes is not None and quotes.strikes is not None and len(set(quotes.strikes[caps(market).sound])) > 1
    )
    return has_cap_strikes or bool(swaptions(market).sound.any())


def _swaption_prices(market: Market, quotes: SwaptionQuotes, forwards: Floats) -> _Prices:
    """The prices of the smiles that have weight. Those that end after the grid count, as they are neighbours too."""
    nodes = quotes.times + 1j * quotes.tenors
    is_smile = np.isin(nodes, nodes[~quotes.at_the_money & (quotes.weights > 0)])
    rows = np.flatnonzero(is_smile & (forwards > quotes.convention.lowest_rate))
    forwards = forwards[rows]
    smiles = np.unique(nodes[rows], return_inverse=True)[1]
    offsets = quotes.offsets[rows]
    deviations = quotes.vols[rows] * np.sqrt(quotes.times[rows])
    at_the_money = np.bincount(smiles, deviations * quotes.convention.level(forwards) * (offsets == 0))
    return _Prices(
        rows=rows,
        smiles=smiles,
        offsets=offsets,
        prices=quotes.convention.price(forwards, forwards + offsets, deviations),
        vegas=deviations * quotes.convention.vega(forwards, forwards + offsets, deviations),
        money_deviations=at_the_money[smiles].astype(float),
        has_weight=quotes.weights[rows] > 0,
        is_away=offsets != 0,
        ends_within_grid=targets.within_grid(market, targets.swaption_ends(market, quotes))[rows],
    )


def _forwards(market: Market, quotes: SwaptionQuotes) -> Floats:
    """Each quote's forward. Bachelier's prices need none, so for normal vols they are zero."""
    if quotes.convention.is_normal:
        return np.zeros(len(quotes.vols))
    terms, swap_of = np.unique([quotes.times, quotes.starts, quotes.ends], axis=1, return_inverse=True)
    swaps = targets.market_swaps(market.dates, tuple(map(tuple, terms.T.tolist())))
    return np.asarray(swaps.floating.today(market.curves) / swaps.annuity.today(market.curves))[swap_of.ravel()]


def _is_hollow(quotes: SwaptionQuotes, prices: _Prices) -> Bools:
    """Whether each smile has a live vol of next to nothing, which at its last strike would be no arbitrage."""
    vols = quotes.vols[prices.rows]
    money_vols = np.bincount(prices.smiles, vols * ~prices.is_away)[prices.smiles]
    return np.bincount(prices.smiles, prices.is_live & (vols < _LEAST_OF_MONEY_VOL * money_vols)) > 0


def _shapes(quotes: SwaptionQuotes, prices: _Prices, forwards: Floats) -> Shapes:
    """Each smile's shape at every offset that any smile quotes, linear between its own."""
    quoted_deviations = (quotes.vols * np.sqrt(quotes.times))[prices.rows]
    deviations = quotes.convention.restated(quoted_deviations, forwards, forwards + prices.offsets, NORMAL)
    is_known = prices.is_near & (deviations > 0)
    offsets = np.unique(prices.offsets[prices.is_near])
    values = np.full((len(prices.firsts), len(offsets)), np.nan)
    for smile in np.unique(prices.smiles[is_known & ~prices.is_away]):
        known = np.flatnonzero(is_known & (prices.smiles == smile))
        known = known[np.argsort(prices.offsets[known])]
        logs = np.log(deviations[known])
        values[smile] = np.interp(offsets, prices.offsets[known], logs, left=np.nan, right=np.nan)
        values[smile] -= logs[~prices.is_away[known]]
    live = np.zeros(values.shape, dtype=bool)
    live[prices.smiles[prices.is_live], np.searchsorted(offsets, prices.offsets[prices.is_live])] = True
    rows = prices.rows[prices.firsts]
    return Shapes(quotes.times[rows], quotes.tenors[rows], values, live & (offsets != 0))


def _cap_prices(quoted: QuotedCaps) -> _Prices:
    """The caps' prices. A cap's deviation is taken as that of its last caplet, at the quote's own vol."""
    convention = quoted.quotes.convention
    shares = quoted.annuities / quoted.annuities.sum(axis=1, keepdims=True)  # [cap, caplet]
    deviations = quoted.quotes.vols[quoted.rows, None] * np.sqrt(quoted.caplets.variance_time)
    terms = (quoted.caplets.forward, quoted.strikes[:, None], deviations)
    last_deviations = deviations[np.arange(len(quoted.rows)), quoted.counts - 1]
    return _Prices(
        rows=quoted.rows,
        smiles=np.unique(quoted.counts, return_inverse=True)[1],
        offsets=quoted.strikes - quoted.par_rates,
        prices=np.sum(shares * convention.price(*terms), axis=1),
        vegas=np.sum(shares * deviations * convention.vega(*terms), axis=1),
        money_deviations=last_deviations * convention.level(quoted.par_rates),
        has_weight=quoted.quotes.weights[quoted.rows] > 0,
        is_away=np.ones(len(quoted.rows), dtype=bool),
        ends_within_grid=np.ones(len(quoted.rows), dtype=bool),
    )


def _with_sound_shapes(quoted: QuotedCaps, unsound: Bools) -> CapQuotes:
    """The caps with each unsound smile reshaped. A vol over that at the money is linear between sound maturities."""
    quotes = quoted.quotes
    maturities = quotes.times[quoted.rows]
    offsets = quoted.strikes - quoted.par_rates

    def vol(maturity: float, offset: float) -> float:
        smile = np.flatnonzero(maturities == maturity)
        smile = smile[np.argsort(offsets[smile])]
        return float(np.interp(offset, offsets[smile], quotes.vols[quoted.rows[smile]]))

    sound_maturities = np.unique(maturities[~unsound[quoted.rows]])
    vols = quotes.vols.copy()
    for cap in np.flatnonzero(unsound[quoted.rows]):
        ratios = [vol(maturity, offsets[cap]) / vol(maturity, 0.0) for maturity in sound_maturities]
        ratio = np.interp(maturities[cap], sound_maturities, ratios) if ratios else 1.0
        vols[quoted.rows[cap]] = ratio * vol(maturities[cap], 0.0)
    return replace(quotes, vols=vols)


def _screened(quotes: Quotes, prices: _Prices, faults: dict[Fault, Bools]) -> Screened:
    """The verdict on each quote, from `faults`, each of which is by smile."""

    def by_quote(chosen: Bools) -> Bools:
        return np.isin(np.arange(len(quotes.vols)), prices.rows[chosen & prices.is_away])

    has_fault = np.any(list(faults.values()), axis=0)[prices.smiles]
    sound = ~has_fault & prices.has_weight & prices.ends_within_grid
    unsound_smiles = [
        UnsoundSmile(replace(quotes.names[prices.rows[first]], strike=""), fault, bool(prices.ends_within_grid[first]))
        for fault, smiles in faults.items()
        for first in prices.firsts[smiles]
    ]
    return Screened(by_quote(sound), by_quote(sound & prices.is_live), by_quote(has_fault), unsound_smiles)


def _has_arbitrage(quotes: _Prices) -> Bools:
    """Whether each smile offers an arbitrage. A payer's slope in the strike must lie in [-1, 0], and must not fall."""
    chosen = quotes.is_near
    order = np.flatnonzero(chosen)[np.lexsort((quotes.offsets[chosen], quotes.smiles[chosen]))]
    smiles = quotes.smiles[order]
    in_one_smile = np.diff(smiles) == 0  # [pair of neighbours]
    widths = np.where(in_one_smile, np.diff(quotes.offsets[order]), 1.0)
    slopes = np.diff(quotes.prices[order]) / widths
    vegas = quotes.vegas[order]
    leeway = (vegas[1:] + vegas[:-1]) / widths
    bad_spreads = in_one_smile & (np.maximum(slopes, -1 - slopes) > _SLACK_OF_SPREADS * leeway + 1e-9)
    bad_butterflies = np.diff(slopes) < -_SLACK_OF_BUTTERFLIES * (leeway[1:] + leeway[:-1]) / 2 - 1e-9
    bad_butterflies &= in_one_smile[1:] & in_one_smile[:-1]
    return np.isin(np.arange(len(quotes.firsts)), np.union1d(smiles[1:][bad_spreads], smiles[2:][bad_butterflies]))
