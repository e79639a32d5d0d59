"""The two views of paths that a payoff is run on for its Greeks: smoothed, and taped.

A jump in a payoff becomes a ramp, so that a small move of the market shows on many paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmcli.arrays import Floats, Real
from lmmcli.market.observables import Observable
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.risk.tape.array import Node, NotDifferentiable, Taped, plain
from lmmcli.simulation.blocks import Block, Stream
from lmmcli.simulation.protocols import PathGenerator

SMOOTHING = 5e-4
"""A jump's ramp runs this far to either side, as a rate."""

SHARE_OF_DEVIATION = 0.15
"""A ramp of half-width w adds w^2 / 3 to its rate's variance, which at this share is under 1% of it."""

NO_RATE = 0.04
"""What deviates by more is no rate but, say, an exchange rate. Its ramp is a rate's for each 1% that it has more."""

WIDE_RAMP = 15e-4
"""Gamma and theta take this wider ramp, since its corners make them noisier than they make a delta."""

LOPSIDED_SHARE, LOPSIDED_MULTIPLE = 0.25, 8
"""A ramp that is cut short on one side is noisier. Its other side runs this far, in deviations or in widths."""

ROUNDING = 1e-15
"""Rates that differ by less than this are one outcome."""

TIE = 2e-12
"""A rate that is this near its barrier is there by the deal's terms, and not by chance."""


_TRIAL = Block(stream=(int(Stream.PRICING),), replicate=0, start=0, count=64)


@dataclass(frozen=True, eq=False)
class SmoothedPaths:
    """Paths on which a jump runs `widest` to either side, or less for a rate that has little time to move."""

    paths: SimulatedPaths
    widest: float = SMOOTHING

    def __call__(self, observable: Observable) -> Floats:
        return self.paths(observable)

    def indicator(self, rate: Any) -> Any:
        low, high = ramps(plain(rate), self.widest)
        ramp = np.minimum(np.maximum((rate - low) / (high - low), 0.0), 1.0)
        if np.array_equal(low, -high):
            return ramp
        # A ramp that lies to one side would move the jump. This bend at its middle gives it the step's own area.
        return ramp + 2 * (high + low) / (high - low) * np.minimum(ramp, 1.0 - ramp)


def ramps(rates: Floats, widest: Real, lopsided_multiple: float = LOPSIDED_MULTIPLE) -> tuple[Floats, Floats]:
    """Where each row's ramp begins and ends, as columns.

    A ramp stops short of any outcome that paths share, as where coupons at their cap just meet a target. No small
    move takes those paths across the jump, so they must not count as partly across it.
    """
    by_row = rates.reshape(-1, rates.shape[-1])
    deviations = by_row.std(axis=1)
    if deviations.max(initial=0.0) > NO_RATE:
        middle_half = np.ptp(np.quantile(by_row, [0.25, 0.75], axis=1), axis=0)  # as a ratio may have wild tails
        widest = widest * np.maximum(1.0, 100 * (np.minimum(middle_half, deviations) - NO_RATE))
    widths = np.clip(SHARE_OF_DEVIATION * deviations, ROUNDING, widest)
    low, high = _short_of_shared(by_row, widths)
    is_cut = high - low < 2 * widths
    if is_cut.any():
        longer = np.clip(LOPSIDED_SHARE * deviations, ROUNDING, lopsided_multiple * widest)
        low, high = _short_of_shared(by_row, np.where(is_cut, longer, widths))
    shape = (*rates.shape[:-1], 1)
    return low.reshape(shape), high.reshape(shape)


def _short_of_shared(rates: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """[row]: from minus each width to plus it, but clear of the values that two paths of rates[row, path] have."""
    rows, paths = np.nonzero(np.abs(rates) < widths[:, None])
    near = rates[rows, paths]
    order = np.argsort(rows + near / (4 * widths[rows]))
    rows, near = rows[order], near[order]
    is_shared = np.abs(near) < TIE
    is_shared[:-1] |= (np.diff(rows) == 0) & (np.diff(near) < ROUNDING)

    low, high = -widths, widths.copy()
    below, above = is_shared & (near <= 0), is_shared & (near > 0)
    np.maximum.at(low, rows[below], np.minimum(near[below] + 100 * ROUNDING, 0.0))
    np.minimum.at(high, rows[above], np.maximum(near[above] - 100 * ROUNDING, ROUNDING))
    return low, high


class TapedPaths:
    """A view of paths whose observables are taped, and whose jumps are smoothed."""

    def __init__(self, view: SimulatedPaths) -> None:
        self.view = view
        self.indicator = SmoothedPaths(view).indicator
        self.tape: list[Node] = []
        self.inputs: dict[Observable, Taped] = {}

    def __call__(self, observable: Observable) -> Any:
        if observable not in self.inputs:
            self.inputs[observable] = Taped(self.view(observable), self.tape)
        return self.inputs[observable]

    def flows(self, product: SimulatedProduct) -> Taped:
        """The product's flows in today's money, as [row, path]."""
        flows: Any = product.flows(self)
        assert isinstance(flows, Taped)
        return flows


def flows_received(
    product: SimulatedProduct, rule: ExerciseRule | None, view: SimulatedPaths, flows: Floats | None = None
) -> Floats:
    """[row, path]: one for each flow that the path receives. Give the plain `flows` where they are at hand."""
    if rule is None or product.exercise_right is None:
        return np.ones((len(product.product.times), view.values.shape[1]))
    stops = rule.apply(product.exercise_data(view, flows)).stops
    return np.asarray(product.exercise_right.flows_received.T[:, stops])


def tape_faults(products: Sequence[SimulatedProduct], plan: PathGenerator) -> list[NotDifferentiable | None]:
    """Try each payoff on a few paths, forward and back, and say why the tape cannot follow it, if it cannot.

    Bumping needs this too: a bump is too small to see a jump that was not smoothed.
    """
    values = plan.run([_TRIAL]).values
    return [_fault(product, SimulatedPaths(values, where)) for product, where in zip(products, plan.where, strict=True)]


def _fault(product: SimulatedProduct, view: SimulatedPaths) -> NotDifferentiable | None:
    try:
        taped = TapedPaths(view).flows(product)
        taped.propagate(np.ones(taped.shape))
    except NotDifferentiable as fault:
        return fault
    except (TypeError, AttributeError) as error:  # the payoff has been priced, so it is the tape that lacks something
        return NotDifferentiable(f"calls NumPy in a way that cannot be differentiated ({error})")
    flows = product.flows(SmoothedPaths(view))
    rounding = 1e-9 * np.abs(flows).max(initial=0.0)
    if np.any(np.abs(taped.value - flows) > rounding):
        return NotDifferentiable(
            "writes into an array through another name or a slice of it; build a new array instead"
        )
    return None
