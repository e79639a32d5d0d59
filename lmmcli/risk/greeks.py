"""Every delta, vega, correlation and smile risk of some deals, bucket by bucket.

The deals' changes in price in each of the market's moves come from one adjoint sweep of each group of them; or, where
the kernel has no adjoint (a local volatility, two currencies), from pricing the group in each. So they do for the two
parameters of a stochastic variance, which change its paths.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.pricing.simulated_product import memory_groups
from lmmcli.risk.bumping import BumpedMoves
from lmmcli.risk.deal_groups import DealGroup, Member
from lmmcli.risk.market_moves import BucketMoves
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.sensitivities import Sensitivities
from lmmcli.risk.tape.array import NotDifferentiable
from lmmcli.risk.views import SMOOTHING, tape_faults
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import constant
from lmmcli.simulation.protocols import PathGenerator

Key = TypeVar("Key", bound=Hashable)


class Booking(NamedTuple, Generic[Key]):
    """The book that a deal's risk is added to, and what it is multiplied by first."""

    book: Key
    position: float


class BucketGreeks:
    """Some deals' sensitivities in the buckets of the `wanted` kinds. Give their market's `moves` if those are made."""

    def __init__(self, deals: PricedDeals, wanted: Collection[str], moves: BucketMoves | None = None) -> None:
        needs_model = not all(product.is_known for product in deals.simulated_products)
        self._moves = moves or BucketMoves.of(deals.calibrated, wanted, deals.runner, needs_model)
        self.buckets = self._moves.buckets
        self.by_adjoint = self._moves.by_adjoint
        self.deals = deals if self.by_adjoint else deals.in_double()
        self.faults: dict[int, NotDifferentiable] = {}  # the deals that `of` has left out so far, by their places

    def of(self, bookings: Sequence[Booking[Key]]) -> Iterator[tuple[Key, Sensitivities]]:
        """Each book and its sensitivities. `bookings` has one for each deal.

        A book of one deal comes as soon as it is known, so that the replicates of many need not be held together.
        """
        book_sizes = Counter(booking.book for booking in bookings)
        products = self.deals.simulated_products
        smoothed = {booking.book for booking, product in zip(bookings, products, strict=True) if product.jumps}
        means: dict[Key, Floats] = {}  # by book: [replicate, bucket], with one replicate if it is known today
        for books, group, plan in self._groups(bookings, book_sizes):
            for book, group_means in zip(books, self._means(group, plan, self.deals.runner), strict=True):
                if book_sizes[book] == 1:
                    yield book, self._sensitivities(group_means, book in smoothed)
                else:
                    means[book] = means[book] + group_means if book in means else group_means
        for book, book_means in means.items():
            yield book, self._sensitivities(book_means, book in smoothed)

    def _sensitivities(self, means: Floats, is_smoothed: bool) -> Sensitivities:
        paths = self.deals.settings.paths
        return Sensitivities(
            buckets=self.buckets,
            values=constant(means[0], paths) if len(means) == 1 else Estimate(means, paths),
            absent=self._moves.absent,
            method="adjoint" if self.by_adjoint else "bump",
            smoothing=SMOOTHING if is_smoothed else None,
        )

    def _groups(
        self, bookings: Sequence[Booking[Key]], book_sizes: Counter[Key]
    ) -> Iterator[tuple[list[Key], DealGroup, PathGenerator]]:
        """Each group that is simulated together, with the book of each of its owners, and its plan."""
        deals = self.deals
        simulator = deals.valuer.simulator
        products = deals.simulated_products
        shares = [
            self._moves.small.share(product, simulator, book_size=book_sizes[booking.book])
            for product, booking in zip(products, bookings, strict=True)
        ]
        for indexes in memory_groups(products, dict(enumerate(shares)), simulator):
            plan = simulator.compile([products[index].observables for index in indexes])
            for index, fault in zip(indexes, tape_faults([products[index] for index in indexes], plan), strict=True):
                if fault:
                    self.faults[index] = fault
            sound = [index for index in indexes if index not in self.faults]
            if not sound:
                continue
            books = list(dict.fromkeys(bookings[index].book for index in sound))
            members = [
                Member(products[index], deals.rules[index], books.index(bookings[index].book), bookings[index].position)
                for index in sound
            ]
            group = DealGroup(members, deals.settings)
            yield books, group, plan if sound == indexes else simulator.compile(group.requests)

    def _means(self, group: DealGroup, plan: PathGenerator, runner: Runner) -> Iterator[Floats]:
        """Each owner's sensitivities, as [replicate, bucket]."""
        moves = self._moves
        ends = [model for move in moves.of_variance for model in (move.before, move.after)]
        by_variance = BumpedMoves(ends).price_changes(group, plan, runner)
        variance_sizes = np.array([move.size for move in moves.of_variance])
        for changes, variance in zip(moves.small.price_changes(group, plan, runner), by_variance, strict=True):
            parts = [
                changes.by_move @ moves.multiples,
                (variance.by_move[:, 1::2] - variance.by_move[:, ::2]) / variance_sizes,
            ]
            if moves.hedge and changes.by_vol is not None:
                parts.append(moves.hedge.amounts(changes.by_vol))
            yield np.hstack(parts)
