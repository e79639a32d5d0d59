"""The correlation of two swap rates, and the normal vol of their spread, and the market's quotes of each.

With the two rates' loadings x and y frozen as in `approximations/swap_rates.py`, the correlation up to their fixing is

    rho = integral of x.y / sqrt(integral of x.x * integral of y.y).

Each rate is taken as normal, with the deviation (vol times root time) that gives its at-the-money option's price, so

    spread's deviation^2 = long^2 + short^2 - 2 rho long short.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.approximations.smile import model_prices
from lmmcli.calibration.approximations.swap_rates import Approximation, Elasticities, frozen
from lmmcli.calibration.quotes import targets
from lmmcli.formulas.vol_convention import VolConvention
from lmmcli.market.dates.schedule import Dates
from lmmcli.market.market import Market
from lmmcli.market.vols.quotes import QuoteName, SwapPairs
from lmmcli.model.loadings import FactorLoadings
from lmmcli.model.local_volatility import LocalVolatility
from lmmcli.products.payoff import ForwardSwaps
from lmmcli.products.rates.indexes import market_swap


@dataclass(frozen=True, eq=False)
class PairMoments:
    """The two rates' normal deviations, and their correlation. Each array is by pair."""

    long: Floats
    short: Floats
    correlation: Floats

    @property
    def spread(self) -> Floats:
        """The normal deviation of long less short."""
        variance = self.long**2 + self.short**2 - 2 * self.correlation * self.long * self.short
        return np.sqrt(np.maximum(variance, 0.0))

    def implied_correlation(self, spread: Floats) -> Floats:
        """The correlation at which these rates' spread would have this deviation."""
        return (self.long**2 + self.short**2 - spread**2) / np.maximum(2 * self.long * self.short, 1e-20)


@dataclass(frozen=True, eq=False)
class PairElasticities:
    """The long and the short swap rate of each pair. Both have the same spans."""

    long: Elasticities
    short: Elasticities

    def moments(self, factor_loadings: FactorLoadings) -> PairMoments:
        long_moves = self.long.moves(factor_loadings.model_loadings)  # [step, pair, factor]
        short_moves = self.short.moves(factor_loadings.model_loadings)
        covariances = np.einsum("kpf,kpf,pk->p", long_moves, short_moves, self.long.spans)
        moments = self.moments_of(
            self.long.variances(long_moves),
            self.short.variances(short_moves),
            covariances,
            factor_loadings.dynamics.local_volatility,
        )
        if not factor_loadings.dynamics.has_smile:
            return moments
        long, short = (model_prices(rates, factor_loadings, rates.forwards, 1.0) for rates in (self.long, self.short))
        return replace(moments, long=np.sqrt(2 * np.pi) * long, short=np.sqrt(2 * np.pi) * short)

    def moments_of(
        self, long_variances: Floats, short_variances: Floats, covariances: Floats, local_volatility: LocalVolatility
    ) -> PairMoments:
        """The moments that these total variances and covariances give, in the model's convention and with no smile."""
        return PairMoments(
            long=_normal_deviations(self.long, long_variances, local_volatility),
            short=_normal_deviations(self.short, short_variances, local_volatility),
            correlation=covariances / np.maximum(np.sqrt(long_variances * short_variances), 1e-300),
        )


def _normal_deviations(rates: Elasticities, variances: Floats, local_volatility: LocalVolatility) -> Floats:
    """The normal deviations with the same prices at the money, where Bachelier's is the deviation over root 2 pi."""
    if rates.is_normal:
        return np.sqrt(variances)
    levels = rates.forwards + rates.shifts
    return np.asarray(np.sqrt(2 * np.pi) * local_volatility.price(levels, levels, np.sqrt(variances), 1.0))


def within_grid(market: Market, pairs: SwapPairs) -> Bools:
    return targets.within_grid(market, market.clock.times(map(market.clock.adjust, pairs.long_ends)))


def of_swaps(
    market: Market, long: ForwardSwaps, short: ForwardSwaps, model: VolConvention, approximation: Approximation
) -> PairElasticities:
    """These pairs' elasticities. They have no convexity, which is that of a price in annuities and not in cash."""
    terms = (market.dates, market.curves, model, frozen(approximation))
    return PairElasticities(targets.swap_elasticities(long, *terms), targets.swap_elasticities(short, *terms))


@lru_cache(maxsize=4)
def quoted_swaps(dates: Dates, pairs: SwapPairs, rows: tuple[int, ...]) -> tuple[ForwardSwaps, ForwardSwaps]:
    """The long and the short swaps of these rows."""

    def swaps(ends: Floats) -> ForwardSwaps:
        legs = [market_swap(dates, pairs.starts[row], ends[row]) for row in rows]
        return ForwardSwaps(
            pairs.times[list(rows)], [floating for floating, _ in legs], [annuity for _, annuity in legs]
        )

    return swaps(pairs.long_ends), swaps(pairs.short_ends)


@dataclass(frozen=True, eq=False)
class PairQuotes:
    """The quotes of one block whose swaps end within the grid. Each array is by quote."""

    is_spread: bool  # whether the values are normal vols of spreads, or else correlations
    names: list[QuoteName]
    values: Floats
    times: Floats
    tenors: Floats  # of the long swap, in years
    elasticities: PairElasticities

    def model_values(self, factor_loadings: FactorLoadings) -> Floats:
        moments = self.elasticities.moments(factor_loadings)
        return moments.spread / np.sqrt(self.times) if self.is_spread else moments.correlation

    def wanted_correlations(self, moments: PairMoments) -> Floats:
        """The correlations that meet the quotes, given the two rates' own vols."""
        return moments.implied_correlation(self.values * np.sqrt(self.times)) if self.is_spread else self.values


def _blocks(market: Market) -> list[tuple[bool, tuple[QuoteName, ...], Floats, SwapPairs]]:
    blocks = []
    if (vols := market.quotes.cms_spreads) is not None:
        blocks.append((True, vols.names, vols.vols, vols.pairs))
    if (correlations := market.quotes.correlations) is not None:
        blocks.append((False, correlations.names, correlations.values, correlations.pairs))
    return blocks


def are_given(market: Market) -> bool:
    return bool(_blocks(market))


def count_beyond_grid(market: Market) -> int:
    return sum(int(np.count_nonzero(~within_grid(market, pairs))) for *_, pairs in _blocks(market))


def pair_quotes(market: Market, model: VolConvention, approximation: Approximation) -> list[PairQuotes]:
    quotes = []
    for is_spread, names, values, pairs in _blocks(market):
        rows = np.flatnonzero(within_grid(market, pairs)).tolist()
        if not rows:
            continue
        long, short = quoted_swaps(market.dates, pairs, tuple(rows))
        quotes.append(
            PairQuotes(
                is_spread=is_spread,
                names=[names[row] for row in rows],
                values=values[rows],
                times=pairs.times[rows],
                tenors=np.array([market.clock.years(pairs.starts[row], pairs.long_ends[row]) for row in rows]),
                elasticities=of_swaps(market, long, short, model, approximation),
            )
        )
    return quotes
