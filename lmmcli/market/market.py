"""One currency's market on one day."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.errors import Invalid, Message, at_key
from lmmcli.market.curves.curve import Curve, CurveInputs, Curves
from lmmcli.market.dates.clock import Clock
from lmmcli.market.dates.schedule import Dates, Grid
from lmmcli.market.dates.tenor import Tenor
from lmmcli.market.fixings import FX, Fixings
from lmmcli.market.vols.quotes import VolQuotes

_INDEX_CURVES = "index_curves."
_CREDIT_CURVES = "credit_curves."


def index_curve_key(name: str) -> str:
    return _INDEX_CURVES + name


def credit_curve_key(name: str) -> str:
    return _CREDIT_CURVES + name


def is_credit_curve(key: str) -> bool:
    return key.startswith(_CREDIT_CURVES)


@dataclass(frozen=True, eq=False)
class Market:
    """Dates, curves, fixings and vol quotes. It keeps the rates that its curves came from, to move them."""

    dates: Dates
    inputs: dict[str, CurveInputs]  # by key of the file: curve, discount_curve, each index's and each issuer's
    curves: Curves
    fixings: Fixings
    quotes: VolQuotes
    other_fixings: dict[str, Fixings] = field(default_factory=dict)  # by the name of each of the other indexes
    swap_rate_fixings: Mapping[Tenor, Mapping[float, float]] = field(default_factory=dict)  # by tenor, and then by day
    fx_fixings: Mapping[float, float] = field(default_factory=dict)  # by day; each market of a pair has the same
    fx_clock: Clock | None = None  # on which the tenors of outrights count, if the pair gives a spot date or any
    paid_through: float = 0.0  # the time up to which flows count as paid. A diary of the past moves it back.

    def __post_init__(self) -> None:
        object.__setattr__(self, "quotes", self.quotes.on(self.curves))  # premiums and SABR's vols follow the curves

    @property
    def clock(self) -> Clock:
        return self.dates.clock

    @property
    def grid(self) -> Grid:
        return self.dates.grid

    @property
    def warnings(self) -> list[Message]:
        return [warning.about(name) for name, given in self.inputs.items() for warning in given.warnings]

    def swap_rates_fixed(self, tenor: Tenor) -> Fixings:
        where = f"the market's `swap_rate_fixings.{tenor}`"
        return replace(self.fixings, rates=self.swap_rate_fixings.get(tenor, {}), where=where, series=tenor)

    @property
    def exchange_rates_fixed(self) -> Fixings:
        return replace(self.fixings, rates=self.fx_fixings, where="the market's `fx.fixings`", series=FX)

    def with_fixings(self, change: Callable[[Fixings], Fixings]) -> "Market":
        """The market with each index's fixings changed. Swap rates and exchange rates follow its own index."""
        others = {name: change(fixings) for name, fixings in self.other_fixings.items()}
        return replace(self, fixings=change(self.fixings), other_fixings=others)

    def with_rates_moved(self, changes: dict[str, Real]) -> "Market":
        """Each curve's inputs moved. No other curve depends on an issuer's, of which there may be many."""
        moved = {name: self.inputs[name].moved(change) for name, change in changes.items() if name in self.inputs}
        inputs = self.inputs | moved
        curves = self.curves
        if not moved or not all(map(is_credit_curve, moved)):
            curves = _rate_curves(inputs)
        return replace(self, inputs=inputs, curves=replace(curves, credit={**self.curves.credit, **_credit(moved)}))

    def with_vols_moved(self, name: str, change: Real) -> "Market":
        return replace(self, quotes=self.quotes.moved(name, change))


def _checked(curve: Curve) -> Curve:
    if not np.all(np.abs(curve.logs) < 100):
        raise Invalid("these rates leave a discount factor of practically zero or infinity; check their unit")
    return curve


def build_curves(inputs: dict[str, CurveInputs]) -> Curves:
    return replace(_rate_curves(inputs), credit=_credit(inputs))


def _credit(inputs: dict[str, CurveInputs]) -> dict[str, Curve]:
    return {key.removeprefix(_CREDIT_CURVES): given.curve() for key, given in inputs.items() if is_credit_curve(key)}


def _rate_curves(inputs: dict[str, CurveInputs]) -> Curves:
    with at_key("discount_curve"):
        discount = _checked(inputs["discount_curve"].curve()) if "discount_curve" in inputs else None
    with at_key("curve"):
        index = _checked(inputs["curve"].curve(discount))
    others = {}
    for key, given in inputs.items():
        if key.startswith(_INDEX_CURVES):
            name = key.removeprefix(_INDEX_CURVES)
            with at_key("index_curves", name):
                others[name] = _checked(given.curve(discount or index, index))
    return Curves(index, discount or index, others)


class Pillars(NamedTuple):
    """One curve at its own pillars, where a bad quote shows best, in order of time. Rates compound continuously."""

    name: str  # its key in the market
    places: list[int]  # of each among the curve's inputs
    labels: list[str]
    inputs: Floats  # the rate that was given; for a discount factor, its zero rate
    times: Floats
    discounts: Floats

    @property
    def zero_rates(self) -> Floats:
        return np.asarray(-np.log(self.discounts) / self.times)

    @property
    def forwards(self) -> Floats:
        """The forward rates from the pillar before, or from today: ln(P(t_{i-1}) / P(t_i)) / (t_i - t_{i-1})."""
        return np.asarray(-np.diff(np.log(self.discounts), prepend=0.0) / np.diff(self.times, prepend=0.0))


def pillars_of(market: Market) -> Iterator[Pillars]:
    """Each of a market's curves of rates at its pillars. A flat curve has one pillar, at its end."""
    curves = {"curve": market.curves.index, "discount_curve": market.curves.discount}
    curves |= {index_curve_key(name): curve for name, curve in market.curves.others.items()}
    for name, given in market.inputs.items():
        if is_credit_curve(name):
            continue
        count = min(given.pillars, len(curves[name].times))
        places = np.argsort(given.times[: given.pillars], kind="stable")[-count:].tolist()
        times = curves[name].times[-count:]
        labels = [given.labels[place] for place in places]
        yield Pillars(name, places, labels, given.rates[places], times, curves[name].discount(times))
