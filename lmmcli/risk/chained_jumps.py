"""The Greeks of a payoff in which one jump sets off another (docs/mathematics.md#chained-jumps).

A path halfway up a ramp is in a state that the deal never has, and a later jump or an exercise rule misreads it. So
every jump keeps its outcome, and each path that is near one is valued again as if it had fallen on the other side:

    d price = E[d flows + the sum over jumps of density(y) (value if y > 0, less value if not) dy].
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints
from lmmcli.market.observables import Observable
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.products.rates.coupons import Coupon
from lmmcli.risk.tape.array import Node, NotDifferentiable, Taped
from lmmcli.risk.views import SMOOTHING, flows_received, ramps

MOST_FLIPS = 8
"""A block is valued again at most this many times. Past that, some of the paths near a jump stand for the rest."""

STEP = 0.01
"""The share of a move over which its slope is taken."""

ONE_JUMP = 1e-10
"""Comparisons that a path misses by the same amount, to within this, are one jump written twice."""


def chains_jumps(simulated: SimulatedProduct) -> bool:
    """Whether the outcome of a jump bears on another jump, or on a decision to exercise."""
    if not simulated.jumps:
        return False
    product, right = simulated.product, simulated.exercise_right
    remembers = any(isinstance(leg.coupon, Coupon) and leg.coupon.remembers for leg in product.legs)
    if right and (remembers or right.is_open):
        return True
    tracer = _Tracer()
    try:
        with np.errstate(all="ignore"):
            product.values(tracer)
    except (NotDifferentiable, TypeError, AttributeError):  # `tape_faults` says why
        return False
    return tracer.is_chained


def realised(product: SimulatedProduct, rule: ExerciseRule | None, paths: SimulatedPaths) -> Floats:
    """[row, path]: the flows that each path receives, with nothing smoothed or frozen."""
    flows = product.flows(paths)
    return flows * flows_received(product, rule, paths, flows)


@dataclass(eq=False)
class _Tracer:
    """A stand-in for paths on which only the jumps' outcomes are taped, so that all that follows from them is."""

    tape: list[Node] = field(default_factory=list)
    is_chained: bool = False

    def __call__(self, observable: Observable) -> Floats:
        return np.ones((len(observable.times), 1))

    def indicator(self, rate: Any) -> Any:
        self.is_chained |= isinstance(rate, Taped)
        return Taped(np.ones(rate.shape), self.tape)


@dataclass(frozen=True, eq=False)
class _Recorded:
    """A view that keeps what is compared at each jump. The outcomes are its own, unless they are `held`."""

    observe: Callable[[Observable], Floats]
    held: Sequence[Floats] | None = None
    rates: list[Floats] = field(default_factory=list)

    def __call__(self, observable: Observable) -> Floats:
        return self.observe(observable)

    def indicator(self, rate: Floats) -> Floats:
        self.rates.append(rate)
        return np.asarray((rate if self.held is None else self.held[len(self.rates) - 1]) > 0, dtype=float)


@dataclass(frozen=True, eq=False)
class _Flipped(SimulatedPaths):
    """Paths that each take the other side of the jump that they miss by `misses`."""

    misses: Floats  # [path]

    def indicator(self, rate: Floats) -> Floats:
        is_flipped = _is_missed_by(rate, self.misses) if rate.shape[-1] == len(self.misses) else False
        return np.asarray((rate > 0) != is_flipped, dtype=float)


def _is_missed_by(rates: Floats, misses: Floats) -> Bools:
    return np.asarray(np.abs(np.abs(rates) - np.abs(misses)) < ONE_JUMP)


@dataclass(frozen=True, eq=False)
class ChainedJumps:
    """A deal on one block of paths, as a smooth function that has its price's slope."""

    product: SimulatedProduct
    received: Floats  # [row, path]
    rates: Sequence[Floats]  # what each call of `indicator` compares
    slopes: dict[int, Floats]  # of the price by those that differ between paths

    @staticmethod
    def of(
        product: SimulatedProduct, rule: ExerciseRule | None, paths: SimulatedPaths, widest: float = SMOOTHING
    ) -> "ChainedJumps":
        count = paths.values.shape[1]
        flows = product.flows(recorded := _Recorded(paths))
        received = flows_received(product, rule, paths, flows)
        values = np.sum(flows * received, axis=0)
        calls = {call: rate for call, rate in enumerate(recorded.rates) if rate.shape[-1] == count}
        rates = np.vstack([np.zeros((0, count)), *calls.values()])  # [jump, path]
        slopes = np.zeros_like(rates)
        for jumps, near, densities in _near_jumps(rates, widest):
            flipped = _Flipped(paths.values.take(near, axis=1), paths.where, rates[jumps, near])
            others = realised(product, rule, flipped).sum(axis=0)
            slopes[jumps, near] = densities * np.sign(flipped.misses) * (values[near] - others)
        parts = np.split(slopes, np.cumsum([rate.size // count for rate in calls.values()]))
        return ChainedJumps(product, received, recorded.rates, dict(zip(calls, parts, strict=False)))

    def values(self, observe: Callable[[Observable], Floats]) -> Floats:
        """[path], on these paths taped or moved a little. Only its changes mean anything."""
        recorded = _Recorded(observe, held=self.rates)
        values: Floats = (self.product.flows(recorded) * self.received).sum(axis=0)
        for call, slopes in self.slopes.items():
            values = values + (slopes * recorded.rates[call]).sum(axis=0)
        return values

    def tangent(self, base: SimulatedPaths, moved: SimulatedPaths) -> Floats:
        """The same, to first order in the move. The whole of a move may take a rate past a floor beside a jump."""
        return self.values(lambda each: base(each) + STEP * (moved(each) - base(each))) / STEP


def _near_jumps(rates: Floats, widest: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Each jump and path that lie on a ramp, with the ramp's slope there; a block's worth at a time."""
    count = rates.shape[1]
    low, high = ramps(rates, widest, lopsided_multiple=1)
    is_near = (low < rates) & (rates < high)
    bends = 2 * (high + low) / (high - low)
    densities = is_near * (1 + bends * np.sign(high + low - 2 * rates)) / (high - low)
    densities *= 1 + _sides_measured(rates, is_near, is_lopsided=bends[:, 0] != 0)[:, None] * np.sign(rates)

    all_jumps, all_near = np.nonzero(densities)
    stride = 1 + len(all_near) // (MOST_FLIPS * count)
    for start in range(0, len(all_near), stride * count):
        jumps, near = (each[start : start + stride * count : stride] for each in (all_jumps, all_near))
        is_first = _is_missed_by(rates[:, near], rates[jumps, near]).argmax(axis=0) == jumps
        if is_first.any():
            yield jumps[is_first], near[is_first], stride * densities[jumps, near][is_first]


def _sides_measured(rates: Floats, is_near: Bools, is_lopsided: Bools) -> Floats:
    """[jump]: 1 or -1 where it must be measured from above or from below alone. Else zero.

    With a coupon of if(index > 4%, index - 4%, 0), a later `paid > 0` is the same barrier, but is seen only from above.
    So the first jump is measured from below; or from above, if the two are missed by the same amount and flip together.
    """
    jumps, near = np.nonzero(is_near & is_lopsided[:, None])
    own, lopsided = rates[:, near], rates[jumps, near]
    ratios = own / lopsided
    is_multiple = np.isclose(ratios[:, 1:], ratios[:, :-1], rtol=1e-6, atol=0) & (np.diff(near) != 0)
    is_multiple &= is_near[:, near[1:]] & ~is_lopsided[:, None]
    sides = np.sign(own) * np.where(_is_missed_by(own, lopsided), 1, -1)
    return np.asarray(np.sign(np.sum(is_multiple * sides[:, 1:], axis=1)))
