"""Which rows of a deal a path can value exactly on each date, and what they are then worth.

A row is exact once its size is known, and no decision still to come can take it away. The others are pending.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.counterparty.deals.held_bonds import DealTimeline, HeldBonds, Multiples, alike_lines
from lmmcli.errors import Invalid
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.pricing.simulated_paths import needs_two_currencies
from lmmcli.products.payoff import PathQuantity, PathView, SizedBonds, in_bonds
from lmmcli.products.product import CashFlows, Product


@dataclass(frozen=True, eq=False)
class CashPaid:
    """The cash that rows pay: their worth, over that of a unit paid with them."""

    worth: PathQuantity
    units: BondSums

    @property
    def times(self) -> Floats:
        return self.worth.times

    def values(self, view: PathView) -> Floats:
        return self.worth.values(view) / view(self.units)


def _as_bonds(part: CashFlows) -> SizedBonds:
    """The payoff's own bonds; or cash, if it names none, or if the rows are settled before those bonds pay."""
    sized = in_bonds(part.worth)
    if sized and all(np.all(bonds.last_payments <= part.payment_times + SAME) for bonds in sized.bonds):
        return sized
    if needs_two_currencies(Product([part])):
        message = f"exposure cannot tell which currency pays `{part.labels[0]}`; leave this deal out"
        raise Invalid(message, code="not-supported")
    units = BondSums.single(part.worth.times, part.payment_times)
    return SizedBonds((units,), CashPaid(part.worth, units))


class RowStates:
    """Where each row of a product stands on each date. Masks are [date, row].

    Outcome j is to stop at exercise date j, and the last is never to stop. A deal with no right has only that one.
    """

    def __init__(self, product: Product, times: Floats) -> None:
        self.parts = [_as_bonds(part) for part in product.flows]  # what each becomes once its size is known
        right = product.exercise_right
        self.received: Bools = right.flows_received > 0 if right else np.ones((1, len(product.times)), dtype=bool)
        decisions = right.times if right else np.empty(0)
        self.decided: Ints = np.searchsorted(decisions, times + SAME, side="right")  # [date] how many have fallen
        self.has_stopped: Bools = np.arange(len(self.received)) < self.decided[:, None]  # [date, outcome]
        edges = np.cumsum([0, *(len(part.known) for part in self.parts)])
        self.rows_of_parts = [slice(first, stop) for first, stop in pairwise(edges)]
        self.known_at = np.concatenate([part.known for part in self.parts])  # [row]
        self.unpaid: Bools = product.payment_times > times[:, None] + SAME
        self.known: Bools = self.known_at < times[:, None] + SAME
        # On a path that has not stopped: whether every outcome that is still open brings the row, and whether any does.
        self.sure: Bools = np.logical_and.accumulate(self.received[::-1])[::-1][self.decided]
        self.possible: Bools = np.logical_or.accumulate(self.received[::-1])[::-1][self.decided]

    @property
    def unknown(self) -> Bools:
        return self.unpaid & ~self.known

    @property
    def at_stake(self) -> Bools:
        """The rows that are known, but still hang on a decision."""
        return self.unpaid & self.known & self.possible & ~self.sure

    @property
    def pending(self) -> Bools:
        """The rows that are not exact on a path that has not stopped."""
        return (self.unknown & self.possible) | self.at_stake

    def counted(self, dates: Ints, rows: Ints) -> Bools:
        """Whether a path is sure of each line's row on the line's date, as [line, outcome]."""
        return np.where(self.has_stopped[dates], self.received.T[rows], self.sure[dates, rows, None])


@dataclass(frozen=True, eq=False)
class ExactFlows:
    """The exact lines of one part of a deal's flows, in one currency."""

    bonds: HeldBonds
    sizes: PathQuantity | None = None
    rows: Ints | None = None  # [line] of `sizes`
    counted: Floats | None = None  # [line, outcome]; None where every path counts every line once

    def multiples(self, past: PathView, stops: Ints) -> Multiples:
        weights = None if self.counted is None else self.counted.take(stops, axis=1)
        if self.sizes is not None:
            sizes = self.sizes.values(past)[self.rows]
            weights = sizes * (np.ones(len(stops)) if weights is None else weights)  # a size may be [line, 1]
        return self.bonds.multiples(past, weights)


def certain_flows(parts: Sequence[BondSums], timeline: DealTimeline) -> list[ExactFlows]:
    """Bonds that every path holds, as one line a date in each currency."""
    flows = []
    dates = np.arange(len(timeline.times))
    for foreign in (False, True):
        if in_currency := [bonds.terms for bonds in parts if bonds.foreign == foreign]:
            whole = replace(BondSums.sums(np.zeros(1), [reduce(add, in_currency)]), foreign=foreign)
            flows.append(ExactFlows(HeldBonds(whole, timeline, dates=dates, rows=np.zeros_like(dates))))
    return flows


def exact_flows(states: RowStates, timeline: DealTimeline) -> list[ExactFlows]:
    certain: list[BondSums] = []
    flows = []
    for part, in_product in zip(states.parts, states.rows_of_parts, strict=True):
        if part.sizes is None and states.received[:, in_product].all():
            certain += part.bonds
            continue
        dates, rows = np.nonzero((states.unpaid & states.known)[:, in_product])
        counted = states.counted(dates, in_product.start + rows)
        wanted = counted.any(axis=1)
        if wanted.any():
            lines = _Lines(dates[wanted], rows[wanted], counted[wanted].astype(float))
            flows += [lines.of(bonds, part.sizes, timeline) for bonds in part.bonds]
    return [*certain_flows(certain, timeline), *flows]


@dataclass(frozen=True, eq=False)
class _Lines:
    """A line is one row of a part on one date."""

    dates: Ints
    rows: Ints
    counted: Floats  # [line, outcome]

    def of(self, bonds: BondSums, sizes: PathQuantity | None, timeline: DealTimeline) -> ExactFlows:
        lines = self._merged(bonds, timeline.times) if sizes is None else self
        return ExactFlows(
            bonds=HeldBonds(bonds, timeline, dates=lines.dates, rows=lines.rows),
            sizes=sizes,
            rows=lines.rows,
            counted=None if np.all(lines.counted == 1) else lines.counted,
        )

    def _merged(self, bonds: BondSums, times: Floats) -> "_Lines":
        firsts, kinds = alike_lines(bonds, times, dates=self.dates, rows=self.rows)
        counted = np.zeros((len(firsts), self.counted.shape[1]))
        np.add.at(counted, kinds, self.counted)
        return _Lines(self.dates[firsts], self.rows[firsts], counted)
