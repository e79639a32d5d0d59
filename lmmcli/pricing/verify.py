"""The calibration's quotes repriced by simulation, to show the bias of the formula that fitted them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.targets import Options
from lmmcli.formulas.black import implied_deviation, option_vega
from lmmcli.market.bonds import Bonds
from lmmcli.market.fx import FxQuotes
from lmmcli.market.observables import ExchangeRate
from lmmcli.pricing.valuation import value_each
from lmmcli.pricing.world import FxWorld, World
from lmmcli.products.base import Flows, Observation, Quantity, Seen, Swaps
from lmmcli.simulation.blocks import Stream
from lmmcli.simulation.recording import Simulation
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import Settings


@dataclass(frozen=True, eq=False)
class _Straddles:
    """Half a call and half a put: by parity the same vol as either, with less noise."""

    rates: Quantity
    annuities: Bonds
    strikes: Floats

    @property
    def times(self) -> Floats:
        return self.annuities.times

    def values(self, seen: Seen) -> Floats:
        return np.abs(self.rates.values(seen) - self.strikes[:, None]) / 2 * seen(self.annuities)


Simulated = dict[str, tuple[float, float]]
"""By label, the simulated vol and its standard error."""


def _vols(
    straddles: _Straddles,
    labels: Sequence[str],
    today: tuple[Floats, Floats, Floats],
    shift: float | None,
    source: Simulation,
    runner: Runner,
    stream: Stream,
) -> Simulated:
    forwards, annuities, times = today
    found = value_each(Flows(labels, straddles), source, runner, stream)
    calls = found.value / annuities + (forwards - straddles.strikes) / 2
    deviations = implied_deviation(calls, forwards, straddles.strikes, shift)
    errors = (
        found.error
        / annuities
        / np.maximum(option_vega(forwards, straddles.strikes, np.nan_to_num(deviations), shift), 1e-300)
    )
    pairs = zip((deviations / np.sqrt(times)).tolist(), (errors / np.sqrt(times)).tolist(), strict=True)
    return {label: pair for label, pair in zip(labels, pairs, strict=True) if np.isfinite(pair[0])}


def simulated_vols(
    world: World, options: Sequence[Options], settings: Settings, runner: Runner, stream: Stream = Stream.PRICING
) -> Simulated:
    found: Simulated = {}
    for each in options:
        rates = each.underlying
        annuities = (
            rates.annuity if isinstance(rates, Swaps) else Bonds.single(rates.times, rates.periods.end, basis="index")
        )
        today = (each.exposures.forwards, annuities.today(world.market.curves), each.times)
        found |= _vols(
            _Straddles(rates, annuities, each.strikes),
            each.labels,
            today,
            each.shift,
            world.source(settings),
            runner,
            stream,
        )
    return found


def simulated_fx_vols(world: FxWorld, quotes: FxQuotes, settings: Settings, runner: Runner) -> Simulated:
    times, cash = quotes.times, Bonds.single(quotes.times, quotes.times)
    forwards = np.array([world.formula.forward(time) for time in times])
    straddles = _Straddles(
        Observation(ExchangeRate(times)), cash, np.where(quotes.at_the_money, forwards, quotes.strikes)
    )
    today = (forwards, cash.today(world.market.curves), times)
    return _vols(straddles, quotes.labels, today, 0.0, world.source(settings), runner, Stream.PRICING)
