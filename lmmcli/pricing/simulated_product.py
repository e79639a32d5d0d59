"""A product prepared for a simulation: its flows in today's money, and all that an exercise rule may look at."""

from collections.abc import Iterator, Sequence
from copy import copy

from lmmcli.arrays import Floats
from lmmcli.pricing.exercise.data import ExerciseData
from lmmcli.pricing.exercise.observer import ExerciseObserver
from lmmcli.pricing.linear_flows import LinearFlows
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import check_horizon, observables_of
from lmmcli.products.payoff import ObservableCollector, PathView
from lmmcli.products.product import Product
from lmmcli.simulation.blocks import BLOCK, REPLICATES, TILE
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.protocols import PathSimulator, PathSource

BLOCK_BYTES = 96 * 2**20
"""One block's observables may take this much memory on each thread. Deals are grouped to keep within it."""


class SimulatedProduct:
    """A product with the `observables` that a simulator must give to value it.

    With controls, a deal that is wholly linear is observed today alone. In one that is partly so, the noise of the
    linear flows may add to that of the others or offset it, so they are simulated too, and serve as its control.
    """

    def __init__(self, product: Product, source: PathSimulator, method: ValuationSettings) -> None:
        self.product = product
        self.exercise_right = product.exercise_right
        collector = observables_of(product)
        self.jumps = collector.jumps
        self.horizon = check_horizon(list(collector.observables), [currency.grid for currency in source.currencies])
        self.deflator = Deflator.of(source.currencies[0], product.times, collector.observables)
        self.deflator.values(collector)
        self.linear_flows = LinearFlows.of(product) if method.controls else None
        self.exact_share: float | None = None  # of the linear flows, once a valuation has chosen it
        if self.linear_flows:
            if self.linear_flows.is_whole_deal:
                collector = ObservableCollector()
            self.linear_flows.values(collector)
        self.observer: ExerciseObserver | None = None
        if product.exercise_right:
            self.observer = ExerciseObserver.of(
                product, source, method=method, horizon=self.horizon, flow_deflator=self.deflator
            )
            self.exercise_data(collector)
        self.observables = list(collector.observables)
        self.last_time = max(observable.times.max(initial=0.0) for observable in self.observables)
        self.is_known = self.exercise_right is None and self.last_time <= 0  # the same on every path

    @property
    def rows(self) -> int:
        """The number of rows in all its observables."""
        return sum(len(observable.times) for observable in self.observables)

    @property
    def linear_control(self) -> LinearFlows | None:
        """The linear flows of a partly linear deal, until their exact share is chosen."""
        return None if self.is_known or self.exact_share is not None else self.linear_flows

    def with_exact_share(self, share: float) -> "SimulatedProduct":
        """The same product, with this much of each linear flow taken at its exact value, as in its price."""
        if self.linear_control is None:
            return self
        controlled = copy(self)
        controlled.exact_share = share
        return controlled

    def flows(self, view: PathView) -> Floats:
        """Its flows in today's money, as [row, path]."""
        linear = self.linear_flows
        if linear and linear.is_whole_deal:
            return linear.values(view)
        flows = self.product.values(view) * self.deflator.values(view)
        if linear and self.exact_share:
            flows[linear.rows] = (1 - self.exact_share) * flows[linear.rows] + self.exact_share * linear.values(view)
        return flows

    def exercise_data(self, view: PathView, flows: Floats | None = None) -> ExerciseData:
        """What a callable deal's rule is shown. Give `flows` where they are at hand, or are not the plain ones."""
        assert self.observer is not None
        return self.observer.data(view, self.flows(view) if flows is None else flows)


def block_share(simulated_product: SimulatedProduct, paths: int) -> float:
    """The share of BLOCK_BYTES that a deal's observables take in a run of this many paths."""
    return 8 * simulated_product.rows * min(max(paths // REPLICATES, TILE), BLOCK) / BLOCK_BYTES


def memory_groups(
    simulated_products: Sequence[SimulatedProduct], shares: dict[int, float], source: PathSource
) -> Iterator[list[int]]:
    """Groups whose shares of the memory allowed sum to at most one, unless a deal alone takes more.

    Deals of like length go together, so that short ones do not evolve far rates. Groups fill from the longest, so the
    one left part empty is the cheapest; each lists its shortest first. Those that are known today are kept apart from
    the others, as one path is enough for them.
    """
    group: list[int] = []
    taken = 0.0
    is_known = [product.is_known for product in simulated_products]
    for index in sorted(shares, key=lambda index: (is_known[index], -simulated_products[index].horizon)):
        if group and (
            not source.deals_share_paths or taken + shares[index] > 1 or is_known[index] != is_known[group[0]]
        ):
            yield group[::-1]
            group = []
            taken = 0.0
        group.append(index)
        taken += shares[index]
    if group:
        yield group[::-1]
