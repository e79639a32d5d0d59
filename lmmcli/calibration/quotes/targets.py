"""Quotes restated as what the model must match: a deviation for each option, in the model's own terms.

An argument `model` that is a `VolConvention` is that of the model's vols.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, assert_never

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.calibration.approximations import swap_rates
from lmmcli.calibration.approximations.smile import model_deviations, model_prices
from lmmcli.calibration.approximations.swap_rates import Approximation, Elasticities
from lmmcli.calibration.quotes.baskets import market_vols, strikes_of
from lmmcli.errors import Invalid
from lmmcli.formulas.black import out_of_the_money
from lmmcli.formulas.vol_convention import NORMAL, VolConvention
from lmmcli.market.curves.curve import Curves
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import GRACE, Dates, Periods
from lmmcli.market.fixings import Fixings
from lmmcli.market.market import Market
from lmmcli.market.vols.caplets import Caplets, check_carries, strip
from lmmcli.market.vols.quotes import CapQuotes, QuoteName, SwaptionQuotes, VolQuotes
from lmmcli.model.dynamics import Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.model.local_volatility import LocalVolatility, from_quoted, to_quoted
from lmmcli.model.parameters import LmmParameters
from lmmcli.products.closed_form_terms import SwaptionTerms
from lmmcli.products.payoff import ForwardSwaps
from lmmcli.products.rates.indexes import IndexRate, market_swap
from lmmcli.simulation.steps.sums import BondEntries


@dataclass(frozen=True, eq=False)
class QuotedOptions:
    """Options of one kind, with their quoted vols. Each array is by option."""

    kind: Literal["caplets", "caps", "swaptions", "smile", "coterminals"]  # where the vols come from
    names: Sequence[QuoteName]
    underlying: ForwardSwaps | IndexRate  # each rate once
    rate_of: Ints  # its place there
    elasticities: Elasticities
    strikes: Floats
    times: Floats  # for which a quoted vol applies
    starts: Floats  # of the underlying rate, in years
    ends: Floats
    vols: Floats
    convention: VolConvention
    weights: Floats

    @property
    def labels(self) -> list[str]:
        return [name.label for name in self.names]

    @property
    def offsets(self) -> Floats:
        """Each strike less its forward."""
        return self.strikes - self.elasticities.forwards

    @cached_property
    def distinct_rates(self) -> Elasticities:
        """The elasticities of each rate in `underlying`, once."""
        return self.elasticities.pick(np.unique(self.rate_of, return_index=True)[1])

    def pick(self, chosen: Bools) -> "QuotedOptions":
        """Some swaptions, each of which is on a swap of its own."""
        assert isinstance(self.underlying, ForwardSwaps)
        which = np.flatnonzero(chosen)
        if len(which) == len(chosen):
            return self
        arrays = ("strikes", "times", "starts", "ends", "vols", "weights")
        return replace(
            self,
            names=[self.names[q] for q in which.tolist()],
            underlying=self.underlying.seen_at(self.rate_of[which].tolist(), self.times[which]),
            rate_of=np.arange(len(which)),
            elasticities=self.elasticities.pick(which),
            **{name: getattr(self, name)[which] for name in arrays},
        )

    @property
    def price_sizes(self) -> Floats:
        """Each option's price at the money over its own vega, which turns a share of that price into a vol."""
        forwards = self.elasticities.forwards
        root_times = np.sqrt(self.times)
        vegas = root_times * self.convention.vega(forwards, self.strikes, self.vols * root_times)
        return self.convention.price(forwards, forwards, self.vols * root_times) / np.maximum(vegas, 1e-100)

    def model_vols(self, model: LmmParameters) -> Floats:
        """The model's vol of each option, in the quotes' convention. It is NaN where the model's price has none."""
        rates = self.elasticities
        factor_loadings = model.factor_loadings(rates.grid, rates.curves)
        match model.dynamics:
            case Skewed() | WithVariance():
                sign = out_of_the_money(rates.forwards, self.strikes)
                prices = model_prices(self.distinct_rates, factor_loadings, self.strikes, sign, self.rate_of)
                is_lost = (prices == 0) & (self.offsets != 0)
                deviations = self.convention.implied_deviation(prices, rates.forwards, self.strikes, sign)
                deviations = np.where(is_lost, np.nan, deviations)
            case Shifted() | WithLocalVol():
                deviations = to_quoted(
                    model.dynamics.local_volatility,
                    model_deviations(self.distinct_rates, factor_loadings)[self.rate_of],
                    forward=rates.forwards,
                    strike=self.strikes,
                    shift=rates.shifts,
                    quoted=self.convention,
                )
            case unknown:
                assert_never(unknown)
        return np.asarray(deviations / np.sqrt(self.times))

    def targets(self, local_volatility: LocalVolatility, corrections: Mapping[str, float]) -> "CalibrationTargets":
        """The deviations that give the quotes' prices, once the formula's bias is taken from their vols."""
        rates = self.elasticities
        lowest_rates = np.minimum(rates.forwards, self.strikes)
        key = ("volatilities", "swaptions" if self.kind in ("smile", "coterminals") else self.kind, "shift")
        check_carries(self.convention, lowest_rates, lambda q: f"the rate of {self.names[q].label}", *key)
        vols = self.vols - np.array([corrections.get(label, 0.0) for label in self.labels])
        quoted = vols * np.sqrt(self.times)
        deviations = self.plain_deviations(local_volatility, quoted, rates.forwards, self.strikes)
        for q in np.flatnonzero(~np.isfinite(deviations)).tolist():
            normal_deviation = quoted[q] * self.convention.level(rates.forwards[q])
            raise Invalid(
                f"{self.names[q].label} (a forward of {rates.forwards[q]:.4%}) is worth more than a rate with a "
                f"shift of {rates.shifts[q]:.2%} allows; give a shift of about "
                f"{2 * normal_deviation - lowest_rates[q]:.0%}",
                "model",
                "shift",
            )
        return self.as_targets(deviations, self.weights)

    def plain_deviations(
        self, local_volatility: LocalVolatility, quoted: Floats, forwards: Floats, strikes: Floats
    ) -> Floats:
        """Quoted deviations in the model's convention, ignoring any skew or stochastic variance."""
        rates = self.elasticities
        if rates.is_normal:
            return self.convention.restated(quoted, forwards, strikes, NORMAL)
        return from_quoted(
            local_volatility, quoted, forward=forwards, strike=strikes, shift=rates.shifts, quoted=self.convention
        )

    def as_targets(self, deviations: Floats, weights: Floats) -> "CalibrationTargets":
        return CalibrationTargets(
            names=list(self.names),
            elasticities=self.elasticities,
            deviations=deviations,
            root_times=np.sqrt(self.times),
            weights=weights,
            starts=self.starts,
            ends=self.ends,
        )


@dataclass(frozen=True, eq=False)
class CalibrationTargets:
    """The root total variance that the model is to give each option's rate. Each array is by option."""

    names: list[QuoteName]
    elasticities: Elasticities
    deviations: Floats
    root_times: Floats
    weights: Floats
    starts: Floats
    ends: Floats

    @property
    def times(self) -> Floats:
        return self.root_times**2

    @property
    def level(self) -> float:
        """A typical vol of these options."""
        return max(float(np.mean(self.deviations / self.root_times)), 1e-8)

    def misses(self, model: LmmParameters) -> Floats:
        """The model's weighted miss of each option, as a vol in the model's convention."""
        return self.weights * (self.elasticities.deviations(model) - self.deviations) / self.root_times

    def pick(self, which: Ints) -> "CalibrationTargets":
        return CalibrationTargets(
            names=[self.names[q] for q in which],
            elasticities=_picked(self.elasticities, tuple(which.tolist())),
            deviations=self.deviations[which],
            root_times=self.root_times[which],
            weights=self.weights[which],
            starts=self.starts[which],
            ends=self.ends[which],
        )


def join(parts: Sequence[CalibrationTargets]) -> CalibrationTargets:
    return CalibrationTargets(
        names=[name for part in parts for name in part.names],
        elasticities=_joined(tuple(part.elasticities for part in parts)),
        deviations=np.concatenate([part.deviations for part in parts]),
        root_times=np.concatenate([part.root_times for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
        starts=np.concatenate([part.starts for part in parts]),
        ends=np.concatenate([part.ends for part in parts]),
    )


# A bump to one input leaves most of this as it was, so it is kept by what it depends on.
@lru_cache(maxsize=8)
def _picked(rates: Elasticities, which: tuple[int, ...]) -> Elasticities:
    return rates.pick(np.array(which, dtype=np.int64))


@lru_cache(maxsize=8)
def _joined(parts: tuple[Elasticities, ...]) -> Elasticities:
    return swap_rates.join(parts)


@lru_cache(maxsize=8)
def market_swaps(dates: Dates, swaps: tuple[tuple[float, float, float], ...]) -> ForwardSwaps:
    """The market's standard swaps, each given by its expiry, start and end."""
    legs = [market_swap(dates, start, end) for _, start, end in swaps]
    expiries = np.array([expiry for expiry, _, _ in swaps])
    return ForwardSwaps(expiries, [floating for floating, _ in legs], [annuity for _, annuity in legs])


@lru_cache(maxsize=8)
def _entries(swaps: ForwardSwaps, dates: Dates) -> tuple[BondEntries, BondEntries]:
    return BondEntries.of(swaps.floating, dates.grid), BondEntries.of(swaps.annuity, dates.grid)


@lru_cache(maxsize=8)
def swap_elasticities(
    swaps: ForwardSwaps, dates: Dates, curves: Curves, model: VolConvention, approximation: Approximation
) -> Elasticities:
    return swap_rates.of_swaps(*_entries(swaps, dates), curves, model, approximation)


@lru_cache(maxsize=8)
def _caplet_rates(
    periods: Periods, count: int, dates: Dates, curves: Curves, model: VolConvention
) -> tuple[IndexRate, Elasticities]:
    """The first few of the periods' rates. A quote is for the whole of its period, so no fixing plays a part."""
    index = IndexRate.of(Market(dates, {}, curves, Fixings(dates.clock, {}), VolQuotes()), periods[:count])
    return index, swap_rates.of_index(index, dates.grid, curves, model)


def within_grid(market: Market, ends: Floats) -> Bools:
    return np.asarray(ends <= market.grid.times[-1] + GRACE)


def swaption_ends(market: Market, quotes: SwaptionQuotes) -> Floats:
    return _adjusted_times(market.dates, tuple(quotes.ends.tolist()))


@lru_cache(maxsize=8)
def _adjusted_times(dates: Dates, points: tuple[float, ...]) -> Floats:
    return dates.clock.times(map(dates.clock.adjust, points))


def swaptions(
    market: Market, model: VolConvention, approximation: Approximation, which: Bools | None = None
) -> QuotedOptions | None:
    """The quotes that end within the grid: those at the money, or those chosen."""
    quotes = market.quotes.swaptions
    if quotes is None:
        return None
    ends = swaption_ends(market, quotes)
    used = np.flatnonzero((quotes.at_the_money if which is None else which) & within_grid(market, ends))
    if not len(used):
        return None
    terms = list(
        zip(quotes.times[used].tolist(), quotes.starts[used].tolist(), quotes.ends[used].tolist(), strict=True)
    )
    distinct = {swap: place for place, swap in enumerate(dict.fromkeys(terms))}
    swaps = market_swaps(market.dates, tuple(distinct))
    rates = swap_elasticities(swaps, market.dates, market.curves, model, approximation)
    rate_of = np.array([distinct[swap] for swap in terms])
    if len(distinct) < len(terms):  # a smile has many strikes on each swap
        rates = rates.repeated(rate_of)
    return QuotedOptions(
        kind="swaptions" if quotes.at_the_money[used].all() else "smile",
        names=[quotes.names[q] for q in used],
        underlying=swaps,
        rate_of=rate_of,
        elasticities=rates,
        strikes=rates.forwards + quotes.offsets[used],
        times=quotes.times[used],
        starts=_adjusted_times(market.dates, tuple(quotes.starts[used].tolist())),
        ends=ends[used],
        vols=quotes.vols[used],
        convention=quotes.convention,
        weights=quotes.weights[used],
    )


def caplets(market: Market, model: VolConvention) -> QuotedOptions | None:
    """Quoted caplets at the money; or those stripped from caps, each at the strike at which it was stripped."""
    quotes = market.quotes.caplets or market.quotes.caps
    count = 0 if quotes is None else int(within_grid(market, quotes.periods.end).sum())
    if quotes is None or not count:
        return None
    periods = quotes.periods[:count]
    all_caplets = Caplets.of(quotes.periods, market.curves, market.grid.overnight)
    if isinstance(quotes, CapQuotes):
        strikes = (all_caplets.par_rates if quotes.strikes is None else all_caplets.forward)[:count]
        vols = strip(quotes, all_caplets, strikes)
        weights = _weights_of_caps(quotes, periods)
    else:
        strikes = all_caplets.forward[:count]
        vols = np.interp(periods.start, quotes.times, quotes.vols)
        weights = np.interp(periods.start, quotes.times, quotes.weights)
    index, rates = _caplet_rates(quotes.periods, count, market.dates, market.curves, model)
    return QuotedOptions(
        kind="caps" if isinstance(quotes, CapQuotes) else "caplets",
        names=[QuoteName("caplet", market.clock.label(day)) for day in periods.start_date],
        underlying=index,
        rate_of=np.arange(count),
        elasticities=rates,
        strikes=strikes,
        times=all_caplets.variance_time[:count],
        starts=periods.start,
        ends=periods.end,
        vols=vols,
        convention=quotes.convention,
        weights=weights,
    )


def _weights_of_caps(caps: CapQuotes, periods: Periods) -> Floats:
    """A caplet has the weight of the shortest cap that holds it."""
    maturities, firsts = np.unique(caps.times, return_index=True)
    return caps.weights[firsts[np.minimum(np.searchsorted(maturities, periods.end - SAME), len(maturities) - 1)]]


def coterminals(
    market: Market, deal: SwaptionTerms, model: VolConvention, approximation: Approximation
) -> QuotedOptions:
    """A deal's own Europeans, at its strikes, with vols read off the quotes."""
    quotes = market.quotes.swaptions
    live = np.flatnonzero(deal.swaps.times > 0)
    if quotes is None:
        raise Invalid(
            "a fit to a deal's co-terminals needs swaption quotes; add them",
            "calibration",
            "instruments",
            code="missing-key",
        )
    strikes = strikes_of(deal, market.curves)[2][live]
    times = deal.swaps.times[live]
    tenors = deal.tenors[live]
    rates = _picked(swap_elasticities(deal.swaps, market.dates, market.curves, model, approximation), tuple(live))
    starts = np.array([deal.swaps.floating_terms[j].start.min() for j in live.tolist()])
    return QuotedOptions(
        kind="coterminals",
        names=[QuoteName("coterminal", f"{time:.3f}", f"{tenor:g}") for time, tenor in zip(times, tenors, strict=True)],
        underlying=deal.swaps.seen_at(live.tolist(), times),
        rate_of=np.arange(len(live)),
        elasticities=rates,
        strikes=strikes,
        times=times,
        starts=starts,
        ends=starts + tenors,
        vols=market_vols(market, deal)[live],
        convention=quotes.convention,
        weights=np.ones(len(live)),
    )
