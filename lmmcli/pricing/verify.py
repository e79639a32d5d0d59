"""The calibration's quotes repriced by simulation, to show the bias of the formula that fitted them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel
from lmmcli.calibration.quotes import targets
from lmmcli.calibration.quotes.caps import QuotedCaps
from lmmcli.calibration.quotes.targets import QuotedOptions
from lmmcli.formulas.vol_convention import BLACK, VolConvention
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.fx import FxQuotes
from lmmcli.market.observables import ExchangeRate
from lmmcli.market.vols.quotes import QuoteName
from lmmcli.pricing.valuation import value_each
from lmmcli.products.payoff import ForwardSwaps, Observation, PathQuantity, PathView
from lmmcli.products.product import CashFlows
from lmmcli.products.rates.indexes import IndexRate
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Estimate, Stream
from lmmcli.simulation.protocols import PathSimulator
from lmmcli.simulation.settings import SimulationSettings

Simulated = dict[QuoteName, tuple[float, float]]
"""By quote, the simulated vol and its standard error."""


@dataclass(frozen=True, eq=False)
class _Options:
    """Calls, puts or half straddles, whichever has least noise. By parity, all three have the same vol."""

    rates: PathQuantity  # [rate]
    annuities: BondSums  # [rate]
    rate_of: Ints  # [option]
    strikes: Floats  # [option]
    signs: Floats  # [option]: +1 for a call, -1 for a put, and 0 for half of each

    @property
    def times(self) -> Floats:
        return self.annuities.times[self.rate_of]

    def values(self, view: PathView) -> Floats:
        gains = self.rates.values(view)[self.rate_of] - self.strikes[:, None]
        return (np.abs(gains) + self.signs[:, None] * gains) / 2 * view(self.annuities)[self.rate_of]

    def simulated(self, simulator: PathSimulator, runner: Runner, stream: Stream) -> Estimate:
        """Each option's price."""
        return value_each(CashFlows([""] * len(self.strikes), self, self.times), simulator, runner, stream)


@dataclass(frozen=True, eq=False)
class _Quotes:
    """What turns options' prices back into vols. Each array is by option."""

    names: Sequence[QuoteName]
    forwards: Floats
    annuities: Floats  # today
    times: Floats  # for which a quoted vol applies
    convention: VolConvention

    def vols(self, options: _Options, prices: Estimate) -> Simulated:
        strikes = options.strikes
        signs = np.where(options.signs == 0, 1.0, options.signs)
        values = prices.value / self.annuities + np.where(options.signs == 0, (self.forwards - strikes) / 2, 0.0)
        deviations = self.convention.implied_deviation(values, self.forwards, strikes, signs)
        vegas = np.maximum(self.convention.vega(self.forwards, strikes, np.nan_to_num(deviations)), 1e-300)
        vols = np.where((options.signs == 0) | _is_resolved(prices), deviations / np.sqrt(self.times), np.nan)
        return _by_name(self.names, vols, prices.error / self.annuities / vegas / np.sqrt(self.times))


def _is_resolved(prices: Estimate) -> Bools:
    """A price that only a few paths carry gives no vol worth showing."""
    return np.asarray(prices.value > 3 * prices.error)


def _by_name(names: Sequence[QuoteName], vols: Floats, errors: Floats) -> Simulated:
    """A quote whose simulated price has no vol is left out."""
    rows = zip(names, vols.tolist(), errors.tolist(), strict=True)
    return {name: (vol, error) for name, vol, error in rows if np.isfinite(vol)}


def _annuities(rates: ForwardSwaps | IndexRate) -> BondSums:
    if isinstance(rates, ForwardSwaps):
        return rates.annuity
    return BondSums.single(rates.times, rates.periods.end, basis="index")


def simulated_vols(
    calibrated: CalibratedModel,
    options: Sequence[QuotedOptions],
    settings: SimulationSettings,
    runner: Runner,
    stream: Stream = Stream.PRICING,
) -> Simulated:
    simulated: Simulated = {}
    for kind in options:
        annuities = _annuities(kind.underlying)
        signs = np.sign(kind.offsets) if kind.kind == "smile" else np.zeros(len(kind.strikes))
        payoffs = _Options(kind.underlying, annuities, rate_of=kind.rate_of, strikes=kind.strikes, signs=signs)
        quotes = _Quotes(
            names=kind.names,
            forwards=kind.elasticities.forwards,
            annuities=annuities.today(calibrated.market.curves)[kind.rate_of],
            times=kind.times,
            convention=kind.convention,
        )
        simulated |= quotes.vols(payoffs, payoffs.simulated(calibrated.simulator(settings), runner, stream))
    return simulated


def simulated_cap_vols(calibrated: CalibratedModel, settings: SimulationSettings, runner: Runner) -> Simulated:
    """The flat vols of caps that are quoted by strike. Caps with a strike in common share their caplets."""
    market = calibrated.market
    quotes = market.quotes.caps
    caplets = targets.caplets(market, calibrated.factor_loadings.convention)
    if quotes is None or quotes.strikes is None or caplets is None:
        return {}
    caps = QuotedCaps.of(market, quotes)
    if not len(caps.rows):
        return {}
    cap_of, caplet_of = np.nonzero(caps.annuities)
    terms, option_of = np.unique([caplet_of, caps.strikes[cap_of], caps.signs[cap_of]], axis=1, return_inverse=True)
    annuities = _annuities(caplets.underlying)
    payoffs = _Options(caplets.underlying, annuities, rate_of=terms[0].astype(int), strikes=terms[1], signs=terms[2])
    option_prices = payoffs.simulated(calibrated.simulator(settings), runner, Stream.PRICING)

    amounts = np.zeros((len(payoffs.strikes), len(caps.rows)))  # [option, cap]
    amounts[option_of.ravel(), cap_of] = caps.annuities[cap_of, caplet_of] / annuities.today(market.curves)[caplet_of]
    prices = Estimate(option_prices.means @ amounts, option_prices.paths)
    vols = np.where(_is_resolved(prices), caps.flat_vols(prices.value), np.nan)
    errors = np.nan_to_num(caps.flat_vols(prices.value + prices.error) - vols)
    return _by_name([quotes.names[row] for row in caps.rows], vols, errors)


def simulated_fx_vols(
    calibrated: CrossCurrencyModel,
    quotes: FxQuotes,
    settings: SimulationSettings,
    runner: Runner,
    stream: Stream = Stream.PRICING,
) -> Simulated:
    cash = BondSums.single(quotes.times, quotes.times)
    forwards = np.array([calibrated.formula.forward(time) for time in quotes.times])
    payoffs = _Options(
        rates=Observation(ExchangeRate(quotes.times)),
        annuities=cash,
        rate_of=np.arange(len(forwards)),
        strikes=np.where(quotes.at_the_money, forwards, quotes.strikes),
        signs=np.zeros(len(forwards)),
    )
    today = _Quotes(
        names=quotes.names,
        forwards=forwards,
        annuities=cash.today(calibrated.market.curves),
        times=quotes.times,
        convention=BLACK,
    )
    return today.vols(payoffs, payoffs.simulated(calibrated.simulator(settings), runner, stream))
