"""A market's curves at their own pillars, where a bad quote shows best."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.market import Market, index_curve_key


class Pillars(NamedTuple):
    """One curve, with an entry for each of its inputs in order of time. Rates are continuously compounded."""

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
        """From the pillar before, or from today: ln(P(t_{i-1}) / P(t_i)) / (t_i - t_{i-1})."""
        return np.asarray(-np.diff(np.log(self.discounts), prepend=0.0) / np.diff(self.times, prepend=0.0))


def pillars_of(market: Market) -> Iterator[Pillars]:
    """A flat curve has one pillar, at its end."""
    curves = {"curve": market.curves.index, "discount_curve": market.curves.discount}
    curves |= {index_curve_key(name): curve for name, curve in market.curves.others.items()}
    for name, given in market.inputs.items():
        count = min(len(given.labels), len(curves[name].times))
        places = np.argsort(given.times[: len(given.labels)], kind="stable")[-count:].tolist()
        times = curves[name].times[-count:]
        labels = [given.labels[place] for place in places]
        yield Pillars(name, places, labels, given.rates[places], times, curves[name].discount(times))
