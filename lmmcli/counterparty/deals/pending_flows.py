"""The flows of a deal that are not yet exact on a date, and so are valued by regression."""

from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.deals.exact_flows import RowStates
from lmmcli.counterparty.deals.held_bonds import DealTimeline
from lmmcli.counterparty.deals.regressors import Regressors, Remembered
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.payoff import PathView
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.protocols import PathSimulator

NO_FIT = -1

_DIRECTIONS: WeakKeyDictionary[PathSimulator, dict[tuple[float, float, float], Floats]] = WeakKeyDictionary()
"""The weights of the shocks that have been worked out, by their start, end and horizon."""


class TrainingData(NamedTuple):
    """A deal's pending flows on some paths. Arrays are [date, path]."""

    regressors: Floats  # [date, regressor, path]
    shocks: Floats  # [date, shock, path] up to the next date
    realised: Floats  # in the date's money
    deflators: Floats
    fit_of_path: Ints


class PendingHistory(NamedTuple):
    """What the pending flows need of each path's past."""

    remembered: Remembered
    fit_of_path: Ints  # [date, path]


class PendingFlows:
    """Each date has a fit for the paths that go on, and one for each exercise that has left a coupon running."""

    def __init__(self, deal: SimulatedProduct, states: RowStates, timeline: DealTimeline) -> None:
        goes_on = states.pending.any(axis=1)
        leaves_a_coupon = states.has_stopped & (states.unknown @ states.received.T)
        needed = np.column_stack([goes_on, leaves_a_coupon])
        numbers = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, NO_FIT)
        self.date_of_fit: Ints = np.nonzero(needed)[0].copy()
        dates = int(self.date_of_fit[-1]) + 1
        self.fit_of_outcome = np.where(states.has_stopped, numbers[:, 1:], numbers[:, :1])[:dates]  # [date, outcome]
        self.deal = deal
        self.states = states
        self.timeline = timeline
        self.regressors = Regressors(deal, states, timeline, dates)
        self.deflator = Deflator.of(timeline.simulator.currencies[0], timeline.times)
        self.shocks = _shocks(deal, timeline.simulator, timeline.times[:dates])

    def history(self, past: PathView, stops: Ints) -> PendingHistory:
        remembered = self.regressors.remembered(past)
        fit_of_path = self.fit_of_outcome.take(stops, axis=1)
        if remembered.is_alive is not None:
            np.copyto(fit_of_path, NO_FIT, where=~remembered.is_alive)
        return PendingHistory(remembered, fit_of_path)

    def training_data(self, view: PathView, stops: Ints) -> TrainingData:
        states = self.states
        remembered, fit_of_path = self.history(view, stops)
        regressors = self.regressors.values(remembered, view, len(stops))
        dates = len(regressors)
        flows = self.deal.product.values(view) * self.deal.deflator.values(view)  # [row, path], in today's money
        flows = flows * states.received.T.take(stops, axis=1)
        realised = states.unknown[:dates].astype(float) @ flows
        if states.at_stake.any():
            realised += (states.at_stake[:dates].astype(float) @ flows) * (stops >= states.decided[:dates, None])
        deflators = (self.deflator.values(view) * view(self.timeline.cash))[:dates]
        return TrainingData(
            regressors=regressors,
            shocks=view(self.shocks).reshape(dates, -1, len(stops)),
            realised=realised / deflators,
            deflators=deflators,
            fit_of_path=fit_of_path,
        )


def _shocks(deal: SimulatedProduct, simulator: PathSimulator, times: Floats) -> BrownianIncrement:
    """What moves a deal most from each date to the next, or to its last event: a level and a slope in one currency."""
    count = 2 if len(simulator.currencies) == 1 else 3
    edges = np.minimum(np.append(times, max(deal.product.times.max(), times[-1])), simulator.times[-1])
    # Deals that end in one step share their directions, since a control need only be near the best.
    horizon = float(simulator.times[np.searchsorted(simulator.times[:-1], deal.horizon - SAME)])
    known = _DIRECTIONS.setdefault(simulator, {})
    weights = []
    for start, end in pairwise(edges.tolist()):
        if (start, end, horizon) not in known:
            known[start, end, horizon] = simulator.directions(start, end, horizon) / np.sqrt(max(end - start, SAME))
        weights.append(known[start, end, horizon][:count])
    return BrownianIncrement(np.repeat(edges[1:], count), np.repeat(edges[:-1], count), np.vstack(weights))
