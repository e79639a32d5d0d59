"""Reads off the paths what an exercise rule is shown: the regressors, the coming shocks and a few swap rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.market.curves.bonds import BondSums
from lmmcli.market.dates.clock import SAME
from lmmcli.market.observables import BrownianIncrement
from lmmcli.pricing.exercise.data import BOUNDARY_RATES, SHOCKS, VARIANCE_SHOCKS, ExerciseData
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.products.payoff import Observation, PathQuantity, PathView, shared
from lmmcli.products.product import ExerciseRight, Product
from lmmcli.products.rates.coupons import Coupon
from lmmcli.products.rates.indexes import SwapRates
from lmmcli.simulation.kernels.compiled import kernel, log
from lmmcli.simulation.numeraire import Deflator
from lmmcli.simulation.protocols import PathSimulator
from lmmcli.simulation.simulator import orthonormal
from lmmcli.simulation.steps.variance import VarianceShocks

LONG_DEAL = 20.5
"""Past this many years, a deal's bonds are so skewed that polynomials neither offset nor extrapolate them."""

LINEAR_UP_TO = 0.2
"""A long deal's rule sees the logarithm of a sum of bonds that is beyond this share of its notional."""


class BoundaryRates:
    """The coordinates of the rules in `boundaries.py`."""

    def __init__(self, exercise_right: ExerciseRight) -> None:
        times = exercise_right.times
        starts = exercise_right.effective
        last = len(times) - 1
        self.swaps = exercise_right.swaps
        self.next_swaps = self.swaps.seen_at([*range(1, last + 1), last], times)
        # The short rate runs to the next start, or to the deal's end.
        later_starts = np.append(starts, self.swaps.annuity_terms[-1].pay.max())
        ends = later_starts[np.searchsorted(starts, starts + SAME)]
        self.start_bonds = BondSums.single(times, starts)
        self.end_bonds = BondSums.single(times, ends)
        self.lengths = (ends - starts)[:, None]

    def values(self, view: PathView) -> Floats:
        """The swap rate, the short rate and the next date's swap rate, as [3, date, path]."""
        short_rates = (view(self.start_bonds) / view(self.end_bonds) - 1) / self.lengths
        return np.stack([self.swaps.values(view), short_rates, self.next_swaps.values(view)])


@dataclass(frozen=True, eq=False)
class Compressed:
    """The regressor asinh(bonds / unit). Sums that share a unit keep their sign and order, with near normal tails."""

    bonds: BondSums
    unit: float

    @property
    def times(self) -> Floats:
        return self.bonds.times

    def values(self, view: PathView) -> Floats:
        bonds = _contiguous(view(self.bonds))
        if not isinstance(bonds, np.ndarray):  # on a GPU
            return np.arcsinh(bonds / self.unit)
        compressed = np.empty_like(bonds)
        _arcsinh(bonds.ravel(), 1 / self.unit, compressed.ravel())
        return compressed


def _contiguous(values: Floats) -> Floats:
    """With `like`, an array that is on a GPU stays there."""
    return np.ascontiguousarray(values, like=values)


@kernel
def _arcsinh(values: Floats, scale: float, out: Floats) -> None:
    """NumPy's own takes ten times as long."""
    for k in range(len(values)):
        x = scale * values[k]
        size = log(math.sqrt(x * x + 1) + abs(x))
        out[k] = size if x > 0 else -size


def _notional(bonds: BondSums) -> float:
    """The largest amount that a sum pays on one day. A floating coupon's two terms do not count apart."""
    _, days = np.unique(bonds.row + 1j * bonds.maturities.round(2), return_inverse=True)
    return float(np.abs(np.bincount(days, bonds.terms.amount)).max()) or 1.0


def _compressed(regressor: PathQuantity, gains: tuple[BondSums, ...]) -> PathQuantity:
    if not (isinstance(regressor, Observation) and isinstance(bonds := regressor.observable, BondSums)):
        return regressor
    return Compressed(bonds, LINEAR_UP_TO * _notional(gains[0] if bonds in gains else bonds))


class HeldGains:
    """The control that holds, over each stretch, the very bonds that an exercise at its end would gain.

    They are lognormal, so a few paths carry their value. With no control, those paths steer the rule and the price.
    """

    def __init__(self, now: BondSums, later: BondSums) -> None:
        self.now = now
        self.later = later
        self.today = BondSums.sums(np.zeros(1), [now.terms[now.row == 0]])
        self.unit = _notional(now) / 100  # which makes a usual move about as large as a shock

    def moves(self, view: PathView, deflators: Floats) -> Floats:
        """What each stretch up to a date earns in the money of its start, as [date, path]. Its mean is zero."""
        at_end = view(self.now) * deflators
        at_end[1:] /= deflators[:-1]
        moves: Floats = (at_end - np.vstack([view(self.today), view(self.later)[:-1]])) / self.unit
        return moves


@dataclass(frozen=True, eq=False)
class ExerciseObserver:
    """Makes a callable deal's `ExerciseData` on any paths of one simulator."""

    exercise_right: ExerciseRight
    deflator: Deflator  # at the decision times
    regressors: Sequence[PathQuantity]  # the product's, then the model's own
    motions: BrownianIncrement | None  # None where there is no control
    variance_shocks: VarianceShocks | None
    boundary_rates: BoundaryRates | None
    held_gains: HeldGains | None  # of a long deal whose gains are sums of bonds

    @staticmethod
    def of(
        product: Product, source: PathSimulator, *, method: ValuationSettings, horizon: float, flow_deflator: Deflator
    ) -> "ExerciseObserver":
        exercise_right = product.exercise_right
        assert exercise_right is not None
        times = exercise_right.times
        deflator = flow_deflator if np.array_equal(product.times, times) else Deflator.of(source.currencies[0], times)
        regressors = list(exercise_right.regressors)
        gains = exercise_right.gains
        is_long = horizon > LONG_DEAL
        if is_long and method.exercise_rule == "regression":  # the other rules need the gain itself
            regressors = [_compressed(regressor, gains or ()) for regressor in regressors]
        motions = None
        variance_shocks = None
        # With one date and a known gain there is nothing to learn, and the price is the European's to the digit.
        if len(times) > 1 or exercise_right.gains is None:
            regressors += [Observation(state) for state in source.state_regressors(times)]
            edges = np.concatenate([[0.0], times, [max(product.times.max(), times[-1])]])
            edges = np.minimum(edges, source.times[-1])
            motions = _motions(source, edges, horizon, _swap_tenors(product))
            variance_shocks = source.variance_shocks(edges)
        needs_rates = method.exercise_rule != "regression" or method.boundary
        return ExerciseObserver(
            exercise_right=exercise_right,
            deflator=deflator,
            regressors=regressors,
            motions=motions,
            variance_shocks=variance_shocks,
            boundary_rates=BoundaryRates(exercise_right) if needs_rates else None,
            held_gains=HeldGains(*gains) if gains and is_long else None,
        )

    @property
    def rows_a_date(self) -> int:
        """The rows that its `ExerciseData` has for each date: an outcome, a deflator, and the rest."""
        shocks = SHOCKS + VARIANCE_SHOCKS if self.variance_shocks else SHOCKS
        return (
            2
            + bool(self.exercise_right.is_open)
            + len(self.regressors)
            + shocks
            + (BOUNDARY_RATES if self.boundary_rates else 0)
        )

    def data(self, view: PathView, flows: Floats) -> ExerciseData:
        """The deal's exercise data on some paths, given its flows in today's money, [row, path]."""
        outcomes = self.exercise_right.outcomes(flows)
        dates = len(self.exercise_right.times)
        paths = outcomes.shape[1]
        deflators = _contiguous(self.deflator.values(view))
        shape = (dates + 1, SHOCKS, paths)
        shocks = _contiguous(view(self.motions)).reshape(shape) if self.motions else np.zeros(shape, like=deflators)
        if self.motions and self.held_gains:
            shocks = shocks.copy()
            shocks[:-1, -1] = self.held_gains.moves(view, deflators)
        exercise_data = ExerciseData(
            outcomes=outcomes,
            deflators=deflators,
            regressors=_stacked(view, self.regressors),
            shocks=shocks,
            variance=self.variance_shocks.values(view) if self.variance_shocks else np.empty((dates + 1, 0, paths)),
            rates=self.boundary_rates.values(view) if self.boundary_rates else np.empty((0, dates, paths)),
            is_open=np.empty((0, paths)),
        )
        is_open = self.exercise_right.is_open
        return exercise_data if is_open is None else _while_open(exercise_data, is_open.values(view) > np.zeros(paths))


def _while_open(exercise_data: ExerciseData, is_open: Bools) -> ExerciseData:
    """A path on which the deal has ended shows nothing, and holds no control."""
    has_control = np.vstack([np.ones_like(is_open[:1]), is_open])[:, None]
    return exercise_data._replace(
        regressors=np.where(is_open, exercise_data.regressors, 0.0),
        shocks=exercise_data.shocks * has_control,
        variance=exercise_data.variance * has_control,
        is_open=is_open.astype(float),
    )


def _stacked(view: PathView, regressors: Sequence[PathQuantity]) -> Floats:
    """The regressors as [regressor, date, path]. Observables whose rows follow each other need no copy."""
    if isinstance(view, SimulatedPaths):
        rows = [view.where[regressor.observable] for regressor in regressors if isinstance(regressor, Observation)]
        if len(rows) == len(regressors) and all(before.stop == after.start for before, after in pairwise(rows)):
            adjacent = _contiguous(view.values[rows[0].start : rows[-1].stop])
            return adjacent.reshape(len(rows), -1, view.values.shape[1])
    view = shared(view)
    return np.stack(np.broadcast_arrays(*(regressor.values(view) for regressor in regressors)))


def _swap_tenors(product: Product) -> list[float]:
    """Those of the swap rates that its coupons observe one by one, shortest first."""
    indexes = [index for leg in product.legs if isinstance(leg.coupon, Coupon) for index in leg.coupon.indexes]
    return sorted({index.tenors[0] for index in indexes if isinstance(index, SwapRates) and len(index.parts) == 1})


def _motions(source: PathSimulator, edges: Floats, horizon: float, tenors: Sequence[float]) -> BrownianIncrement:
    """The Brownian motions' changes over each stretch, weighted to be independent with a variance of one, or zero.

    The control has most terms in the first. For a deal on two swap rates, that is what moves their spread.
    """
    weights = []
    for start, end in pairwise(edges.tolist()):
        directions = source.directions(start, end, horizon)
        if len(tenors) > 1 and len(source.currencies) == 1:
            model = source.currencies[0]
            short, long = (model.curve_moves(start, end, min(end + n, horizon))[0] / n for n in (tenors[0], tenors[-1]))
            directions = orthonormal(np.vstack([long - short, directions[:-1]]))
        weights.append(directions / np.sqrt(max(end - start, SAME)))
    return BrownianIncrement(np.repeat(edges[1:], SHOCKS), np.repeat(edges[:-1], SHOCKS), np.vstack(weights))
