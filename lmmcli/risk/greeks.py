"""Every delta, vega, correlation and smile risk of some deals, bucket by bucket.

Each input of the market is moved a little, and the curves and the calibration follow. That is done once, and serves
every deal. The deals' changes in price in each moved market then come from one adjoint sweep of each group of them; or,
where the kernel has no adjoint (a local volatility, two currencies), from pricing the group in each. So they do for the
two parameters of a stochastic variance, which change its paths.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CalibratedModel, CrossCurrencyModel, PricingModel
from lmmcli.pricing.simulated_product import memory_groups
from lmmcli.risk.adjoint import JACOBIAN, AdjointMoves, MakeMove
from lmmcli.risk.bumping import BumpedMoves
from lmmcli.risk.deal_groups import DealGroup, Member
from lmmcli.risk.hedge_vega import VegaHedge
from lmmcli.risk.moves.buckets import Bucket, Difference
from lmmcli.risk.moves.bumps import BUMP, bumped
from lmmcli.risk.moves.correlation import correlation_moves
from lmmcli.risk.moves.smile import skew_moves, variance_moves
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


class _Term(NamedTuple):
    """How the change in price in one moved market counts towards a sensitivity."""

    make: MakeMove
    bucket: int
    multiple: float


def has_adjoint(calibrated: PricingModel) -> bool:
    """Any other model is bumped, which is slower but always right."""
    return isinstance(calibrated, CalibratedModel) and calibrated.dynamics.has_adjoint


class BucketGreeks:
    """The buckets of the `wanted` kinds in some deals' market, and its moves.

    Each bucket's sensitivity is a multiple of the price's change in one moved market, or of the difference of two.
    """

    def __init__(self, deals: PricedDeals, wanted: Collection[str]) -> None:
        calibrated = deals.calibrated
        runner = deals.runner
        self.calibrated = calibrated
        self.by_adjoint = has_adjoint(calibrated)
        self.deals = deals if self.by_adjoint else deals.in_double()
        self.buckets: list[Bucket] = []
        self.absent: dict[str, str] = {}  # why a Greek, or a part of it, is not given
        self.faults: dict[int, NotDifferentiable] = {}  # the deals that `of` has left out so far, by their places

        terms = self._add_buckets(wanted)
        self._multiples = np.zeros((len(terms), len(self.buckets)))  # [move, bucket]
        for move, term in enumerate(terms):
            self._multiples[move, term.bucket] = term.multiple
        makers = [term.make for term in terms]
        self._moves: AdjointMoves | BumpedMoves
        if self.by_adjoint:
            self._moves = AdjointMoves(calibrated.domestic, makers, runner)
        else:
            self._moves = BumpedMoves([moved for _, moved in runner.here().map(JACOBIAN, lambda make: make(), makers)])

        self._of_variance = list(variance_moves(calibrated.domestic)) if "smile" in wanted else []
        self.buckets += [move.bucket for move in self._of_variance]
        self._hedge = VegaHedge.of(calibrated.domestic) if self.by_adjoint and "hedge_vega" in wanted else None
        if self._hedge:
            self.buckets += self._hedge.buckets
        elif "hedge_vega" in wanted:
            self.absent["hedge_vega"] = self._why_no_hedge()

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
            absent=self.absent,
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
            self._moves.share(product, simulator, book_size=book_sizes[booking.book])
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
        ends = [model for move in self._of_variance for model in (move.before, move.after)]
        by_variance = BumpedMoves(ends).price_changes(group, plan, runner)
        variance_sizes = np.array([move.size for move in self._of_variance])
        for changes, variance in zip(self._moves.price_changes(group, plan, runner), by_variance, strict=True):
            parts = [
                changes.by_move @ self._multiples,
                (variance.by_move[:, 1::2] - variance.by_move[:, ::2]) / variance_sizes,
            ]
            if self._hedge and changes.by_vol is not None:
                parts.append(self._hedge.amounts(changes.by_vol))
            yield np.hstack(parts)

    def _add_buckets(self, wanted: Collection[str]) -> list[_Term]:
        """Add the buckets whose moves leave the paths' draws as they are, and return those moves."""
        terms = []
        if "delta" in wanted or "vega" in wanted:
            needs_model = not all(product.is_known for product in self.deals.simulated_products)
            for bucket, make in bumped(self.calibrated, refits=needs_model):
                if bucket.kind in wanted:
                    if make:
                        terms.append(_Term(make, len(self.buckets), 1 / BUMP))
                    self.buckets.append(bucket)
        for move in self._differences(wanted):
            for model, multiple in ((move.after, 1 / move.size), (move.before, -1 / move.size)):
                if model is not self.calibrated:
                    terms.append(_Term(_made(model), len(self.buckets), multiple))
            self.buckets.append(move.bucket)
        return terms

    def _differences(self, wanted: Collection[str]) -> Iterator[Difference]:
        if "correlation" in wanted:
            moves, reasons = correlation_moves(self.calibrated)
            if reasons:
                self.absent["correlation"] = "; ".join(reasons)
            yield from moves
        if "smile" in wanted:
            yield from skew_moves(self.calibrated.domestic)

    def _why_no_hedge(self) -> str:
        if isinstance(self.calibrated, CrossCurrencyModel):
            return "it needs the adjoint, which two currencies lack; use vega"
        if not self.calibrated.market.quotes.blocks():
            return "the market quotes no options to hedge with"
        if not self.by_adjoint:
            return "it needs the adjoint, which a local volatility lacks; use vega"
        return "no quoted cap, caplet or swaption that has a weight ends within the grid"


def _made(model: PricingModel) -> MakeMove:
    return lambda: model
