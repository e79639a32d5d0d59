"""Values netting sets on one block of the shared paths, and keeps only sums and counts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcli.arrays import Floats
from lmmcli.counterparty import kernels
from lmmcli.counterparty.credit import Collateral
from lmmcli.counterparty.dates import ExposureDates, MarginPeriod
from lmmcli.counterparty.deals.future_value import FutureValue, Values, last_payment
from lmmcli.counterparty.sets.quantiles import BAND
from lmmcli.counterparty.shared_paths import PathTable, SharedBlock, SharedPaths
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.observables import Observable
from lmmcli.simulation.blocks import Block
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.protocols import PathSimulator

DEALS_TOGETHER = 50
"""The most deals of a set whose long sums of bonds are taken in one pass over the paths."""

TOGETHER_BYTES = 32 * 2**20
"""The memory for those deals' sums. On many dates fewer deals are taken together."""

POSITIVE, NEGATIVE, GREATEST = range(3)
"""The columns of what `kernels.tally` sums."""

IN_BAND, BAND_PATHS = 2, 3
"""The columns of what `kernels.tally_noise` sums, after the same first two."""


@dataclass(frozen=True, eq=False)
class NettingSet:
    """Deals whose values are added before anything is lost."""

    deals: Sequence[FutureValue]
    positions: Sequence[float]  # [deal] one where we are long, and minus one where short
    collateral: Collateral | None = None

    @property
    def dates(self) -> int:
        return max(deal.dates for deal in self.deals)

    @property
    def maturity(self) -> float:
        return max(last_payment(deal.product) for deal in self.deals)

    @property
    def horizon(self) -> float:
        """The last time to which any of its deals looks."""
        return max(deal.simulated.horizon for deal in self.deals)

    @property
    def margin_period(self) -> MarginPeriod:
        return self.collateral.margin_period if self.collateral else 0


class Tally(NamedTuple):
    """One block's sums. A line is one date of one profile."""

    sums: Floats  # [line, 3]
    above: NDArray[np.int32]  # [line, edge]
    noise: Floats  # [line, 4]
    held: list[int]  # [set] the paths on which a rate that it reads was held at a bound


@dataclass(frozen=True, eq=False)
class NettingJob:
    """All that a block needs, so that it can be sent to a worker."""

    netting_sets: Sequence[NettingSet]
    paths: SharedPaths
    long_sums: Mapping[FutureValue, Sequence[Observable]]  # of those that each deal asks of the dates
    cash: BondSums  # on each date
    deflator: Deflator

    @staticmethod
    def of(netting_sets: Sequence[NettingSet], simulator: PathSimulator, dates: ExposureDates) -> "NettingJob":
        """The sets that have a margin period must have the same one."""
        times = dates.times[: max(netting_set.dates for netting_set in netting_sets)]
        cash = BondSums.single(times, times)
        deflator = Deflator.of(simulator.currencies[0], times)
        past: list[Observable] = []
        now: dict[FutureValue, list[Observable]] = {}
        for netting_set in netting_sets:
            for deal in netting_set.deals:
                deal_past, now[deal] = deal.observables()
                past += deal_past
        period = next((netting_set.margin_period for netting_set in netting_sets if netting_set.margin_period), 0)
        later = dates.after(period)[: len(times)]
        observed_now = chain([cash, deflator.observable], *now.values())
        now_table = PathTable(simulator, observed_now, moved_by=float(np.max(later - times)))
        long_sums = {deal: now_table.long_sums(observables) for deal, observables in now.items()}
        moves = later[: len(now_table.times)] if period else None
        paths = SharedPaths(simulator, PathTable(simulator, past), now_table, moves)
        return NettingJob(netting_sets, paths, long_sums, cash, deflator)

    def exposures(self, shared: SharedBlock, block: Block) -> Iterator[Values]:
        """The exposures of each profile in turn: a set's deals, and then the set."""
        for netting_set in self.netting_sets:
            is_regressed = any(deal.pending for deal in netting_set.deals)
            zeros = partial(Values.zeros, netting_set.dates, block.count, with_noise=is_regressed)
            total = zeros()
            total_after_move = zeros() if netting_set.margin_period else total
            for values, after_move in self._values(netting_set, shared, block):
                total.add(values)
                if after_move is not None:
                    total_after_move.add(after_move)
                yield values
            yield _uncovered(netting_set.collateral, total, total_after_move) if netting_set.collateral else total

    def _values(
        self, netting_set: NettingSet, shared: SharedBlock, block: Block
    ) -> Iterator[tuple[Values, Values | None]]:
        """Each deal's value to us; and the same after the set's margin period, if it has one."""
        count = min(max(TOGETHER_BYTES // (8 * netting_set.dates * block.count), 1), DEALS_TOGETHER)
        for first in range(0, len(netting_set.deals), count):
            together = slice(first, first + count)
            long_sums = [bonds for deal in netting_set.deals[together] for bonds in self.long_sums[deal]]
            now = shared.now.with_summed(long_sums)
            moved = shared.moved.with_summed(long_sums) if shared.moved and netting_set.margin_period else None
            for deal, position in zip(netting_set.deals[together], netting_set.positions[together], strict=True):
                history = deal.history(shared.past.fork(), block.count)
                values = deal.values(history, now.fork(), block.replicate).times(position)
                yield values, deal.values(history, moved.fork(), block.replicate).times(position) if moved else None

    def __call__(self, block: Block, edges: Floats) -> Tally:
        """`edges`, [line, edge], are the levels above which paths are counted, for the quantile."""
        sums = np.empty((len(edges), 3))
        above = np.empty(edges.shape, dtype=np.int32)
        noise = np.zeros((len(edges), 4))
        bands = np.ascontiguousarray(edges[:, BAND])
        first = 0
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            shared = self.paths.run(block)
            deflators = self.deflator.values(shared.now) * shared.now(self.cash)
            for exposures, their_noise in self.exposures(shared, block):
                lines = slice(first, first + len(exposures))
                kernels.tally(exposures, deflators, edges[lines], sums[lines], above[lines])
                if their_noise is not None:
                    kernels.tally_noise(exposures, their_noise, deflators, bands[lines], noise[lines])
                first = lines.stop
        held = [shared.held.touching(each.maturity, each.horizon) for each in self.netting_sets]
        return Tally(sums, above, noise, held)


def _uncovered(collateral: Collateral, values: Values, after_move: Values) -> Values:
    """X(t) = V(t + margin period) - C(t). Beyond the threshold, the balance has the value's noise."""
    amounts = after_move.amounts - collateral.balances(values.amounts) - collateral.independent_amount
    if values.noise is None or after_move.noise is None:
        return Values(amounts, None)
    return Values(amounts, after_move.noise - values.noise * (collateral.covered(values.amounts) != 0))
