"""One deal's value on each date of each path: its known flows exactly, and a regression for those that are pending."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.dates import ExposureDates
from lmmcli.counterparty.deals.exact_flows import ExactFlows, RowStates, certain_flows, exact_flows
from lmmcli.counterparty.deals.held_bonds import DealTimeline, Multiples
from lmmcli.counterparty.deals.pending_flows import PendingFlows, PendingHistory
from lmmcli.counterparty.fitting.kernels import FitTable, add_fitted_values, size_of
from lmmcli.errors import Invalid
from lmmcli.market.dates.schedule import GRACE
from lmmcli.market.observables import Observable
from lmmcli.pricing.exercise.data import VARIANCE_SHOCKS
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.closed_form_terms import FutureTerms, LinearTerms
from lmmcli.products.payoff import ObservableCollector, PathView
from lmmcli.products.product import Product, survival
from lmmcli.simulation.protocols import PathSimulator


class Values(NamedTuple):
    """Values along paths, as [date, path] in each date's money, with the noise of the regressions that gave them."""

    amounts: Floats
    noise: Floats | None  # how far this replicate's training paths would move them; None if nothing is regressed

    @staticmethod
    def zeros(dates: int, paths: int, with_noise: bool) -> "Values":
        return Values(np.zeros((dates, paths)), np.zeros((dates, paths)) if with_noise else None)

    def times(self, factor: Floats | float) -> "Values":
        if isinstance(factor, float) and factor == 1:
            return self
        return Values(factor * self.amounts, None if self.noise is None else factor * self.noise)

    def add(self, other: "Values") -> None:
        """Add other values in place. They may end sooner."""
        self.amounts[: len(other.amounts)] += other.amounts
        if self.noise is not None and other.noise is not None:
            self.noise[: len(other.noise)] += other.noise


def last_payment(product: Product) -> float:
    return float(product.payment_times.max(initial=0.0))


class PathHistory(NamedTuple):
    """What has been fixed and decided along each path of a block."""

    paths: int
    known: list[Multiples]
    pending: PendingHistory | None


@dataclass(frozen=True, eq=False)
class FutureValue:
    """A deal, ready to be valued on its exposure dates once it has its `rule` and its `fits`. Values are the holder's.

    A `past` view shows what has been fixed and decided along a path, and a `now` view the market on each date. They
    differ where the market is moved over a margin period.
    """

    simulated: SimulatedProduct
    timeline: DealTimeline
    known: Sequence[ExactFlows]
    premium: Sequence[ExactFlows] = ()  # again, of a note with a credit spread, which the premium does not bear
    pending: PendingFlows | None = None
    rule: ExerciseRule | None = None
    fits: FitTable | None = None

    @staticmethod
    def of(deal: SimulatedProduct, simulator: PathSimulator, dates: ExposureDates) -> "FutureValue":
        """Lay a deal out on the dates. Raises `Invalid` for one that has no exposure to measure."""
        product = deal.product
        if isinstance(product.closed_form, FutureTerms) and product.closed_form.quoted:
            message = "a future's quote is no amount of money; give the position and its traded price"
            raise Invalid(message, code="not-supported")
        times = dates.times[: dates.count_before(last_payment(product))]
        timeline = DealTimeline(times, product, simulator)
        premium = [] if product.premium is None else [product.premium]
        apart = certain_flows(premium, timeline) if product.credit_spread else []
        if isinstance(product.closed_form, LinearTerms):
            return FutureValue(deal, timeline, certain_flows([*product.closed_form.bonds, *premium], timeline), apart)
        states = RowStates(product, times)
        is_exact = not states.pending.any() and not (states.unknown & states.received.any(axis=0)).any()
        pending = None if is_exact else PendingFlows(deal, states, timeline)
        return FutureValue(deal, timeline, exact_flows(states, timeline), apart, pending)

    @property
    def product(self) -> Product:
        return self.simulated.product

    @property
    def dates(self) -> int:
        """The number of dates on which the deal has anything left to pay. Today always counts."""
        return len(self.timeline.times)

    def stops(self, past: PathView, paths: int) -> Ints:
        """The outcome of the exercise right on each path. No value on a date depends on a later decision."""
        observer = self.simulated.observer
        if observer is None:
            return np.zeros(paths, dtype=np.int64)
        # The rule decides by the regressors alone, so the flows and the control are not observed.
        no_flows = np.zeros((len(self.product.times), paths))
        data = replace(observer, motions=None, variance_shocks=None).data(past, no_flows)
        if self.rule is None:  # only its observables are wanted
            return np.zeros(paths, dtype=np.int64)
        if observer.variance_shocks:
            data = data._replace(variance=np.ones((len(data.shocks), VARIANCE_SHOCKS, paths)))
        return self.rule.apply(data).stops

    def history(self, past: PathView, paths: int) -> PathHistory:
        stops = self.stops(past, paths)
        known = [flows.multiples(past, stops) for flows in self.known]
        return PathHistory(paths, known, self.pending.history(past, stops) if self.pending else None)

    def values(self, history: PathHistory, now: PathView, replicate: int) -> Values:
        amounts = np.zeros((self.dates, history.paths))
        noise = None
        for flows, multiples in zip(self.known, history.known, strict=True):
            exact = flows.bonds.values(multiples, now)
            amounts[: len(exact)] += exact
        if self.pending and history.pending:
            remembered, fit_of_path = history.pending
            regressors = self.pending.regressors.values(remembered, now, history.paths)
            if self.fits:  # else only its observables are wanted
                noise = np.zeros(amounts.shape)
                add_fitted_values(size_of(regressors), amounts, noise, self.fits, regressors, fit_of_path, replicate)
        values = Values(amounts, noise)
        return self._at_spread(values, now) if self.product.credit_spread else values

    def _at_spread(self, values: Values, now: PathView) -> Values:
        """A note's flow at T carries exp(-spread T) from today, and on a later date t only exp(-spread (T - t)).

        So V = exp(spread t) (V - premium) + premium. Both sides of an exercise grow alike, and its rule stands.
        """
        growth = 1 / survival(self.product.credit_spread, self.timeline.times)[:, None]
        grown = values.times(growth)
        for flows in self.premium:
            grown.add(Values((1 - growth) * flows.bonds.values(Multiples(None, None), now), None))
        return grown

    def observables(self) -> tuple[list[Observable], list[Observable]]:
        """What `history` asks of the past, and what `values` asks of the dates themselves."""
        past = ObservableCollector()
        now = ObservableCollector()
        untrained = replace(self, rule=None, fits=None)
        untrained.values(untrained.history(past, paths=1), now, replicate=0)
        return list(past.observables), list(now.observables)


def check_reaches(simulator: PathSimulator, product: Product) -> None:
    """Refuse a deal in one currency that outlasts the other currency's grid, and so the paths of its set."""
    if last_payment(product) > simulator.times[-1] + GRACE:
        raise Invalid(
            f"the deal runs for {last_payment(product):.2f} years, but the paths of its netting set end at "
            f"{simulator.times[-1]:.2f}; extend grid.end in the market files",
            code="beyond-market",
        )
