"""Fits each deal's future values on training paths. A deal's fits do not depend on the other deals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Floats, Ints
from lmmcli.counterparty.deals.future_value import FutureValue
from lmmcli.counterparty.deals.pending_flows import PendingFlows, TrainingData
from lmmcli.counterparty.fitting.kernels import FitTable
from lmmcli.counterparty.fitting.regression import Sample, fit_table, fit_value
from lmmcli.counterparty.shared_paths import compiled_on
from lmmcli.errors import Invalid
from lmmcli.market.observables import Observable
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_paths import SimulatedPaths
from lmmcli.pricing.training import MOST_TRAINING_BYTES
from lmmcli.products.payoff import ObservableCollector
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import Stream, blocks
from lmmcli.simulation.protocols import PathSimulator

GROUP_BYTES = 192 * 2**20
"""The memory for the training paths that one thread holds, unless one deal alone needs more."""

LEAST_PATHS = 4096

LEAST_DEFLATOR = 1e-30
"""A path on which rates have exploded counts for nothing today, and single precision cannot hold it: no fit uses it."""


def fitting_paths(method: ValuationSettings) -> int:
    """A value is fitted on a quarter of the paths that a rule is, since it has fewer terms."""
    return max(method.training_paths // 4, min(method.training_paths, LEAST_PATHS))


def trained(
    deals: Sequence[FutureValue], simulator: PathSimulator, times: Floats, *, method: ValuationSettings, runner: Runner
) -> list[FutureValue]:
    """Deals that were laid out on this simulator and have their exercise rules, now with their fits."""
    deals = list(deals)
    groups = list(_groups(deals, simulator, method))
    job = _FittingJob(simulator, times, fitting_paths(method))
    fitted = runner.map("Fitting values", job, [[deals[place] for place in group] for group in groups])
    for group, (_, fits_by_deal) in zip(groups, list(fitted), strict=True):
        for place, fits in zip(group, fits_by_deal, strict=True):
            deals[place] = replace(deals[place], fits=fits)
    return deals


def training_bytes(deal: FutureValue, method: ValuationSettings) -> int:
    """The memory that a deal's training paths take. Raises `Invalid` if that is too much."""
    if deal.pending is None:
        return 0
    collector = ObservableCollector()
    data = deal.pending.training_data(collector, np.zeros(1, dtype=np.int64))
    size = 4 * fitting_paths(method) * sum(array.size for array in data)
    if size > MOST_TRAINING_BYTES:
        raise Invalid(
            f"fitting this deal would take {size / 2**30:.0f} GB; use fewer dates, or lower training_paths",
            code="out-of-memory",
        )
    return size


def _groups(deals: Sequence[FutureValue], simulator: PathSimulator, method: ValuationSettings) -> Iterator[list[int]]:
    """Deals of like length go together, so that short ones do not evolve far rates."""
    group: list[int] = []
    taken = 0
    for place in sorted(range(len(deals)), key=lambda place: deals[place].simulated.horizon):
        size = training_bytes(deals[place], method)
        if not size:
            continue
        if group and (not simulator.deals_share_paths or taken + size > GROUP_BYTES):
            yield group
            group = []
            taken = 0
        group.append(place)
        taken += size
    if group:
        yield group


@dataclass(frozen=True, eq=False)
class _FittingJob:
    """Simulates a group's training paths and fits on them, so that only the fits leave a worker."""

    simulator: PathSimulator
    times: Floats
    paths: int

    def __call__(self, deals: Sequence[FutureValue]) -> list[FitTable]:
        plan = compiled_on(self.simulator, [_observables(deal) for deal in deals], self.times)
        data_by_deal: list[TrainingData] = []
        replicates = np.empty(self.paths, dtype=np.int64)
        first = 0
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            for block in blocks(Stream.OUTER, self.paths):  # not the paths that the exercise rules were fitted on
                values = plan.run([block]).values
                columns = slice(first, first + block.count)
                replicates[columns] = block.replicate
                for place, (deal, where) in enumerate(zip(deals, plan.where, strict=True)):
                    view = SimulatedPaths(values, where)
                    block_data = _pending(deal).training_data(view, deal.stops(view, block.count))
                    if first == 0:
                        data_by_deal.append(_room(block_data, self.paths))
                    for whole, piece in zip(data_by_deal[place], block_data, strict=True):
                        whole[..., columns] = piece
                first = columns.stop
            return [_fits(_pending(deal), data, replicates) for deal, data in zip(deals, data_by_deal, strict=True)]


def _pending(deal: FutureValue) -> PendingFlows:
    assert deal.pending is not None
    return deal.pending


def _observables(deal: FutureValue) -> list[Observable]:
    collector = ObservableCollector()
    _pending(deal).training_data(collector, replace(deal, rule=None).stops(collector, paths=1))
    return list(collector.observables)


def _room(like: TrainingData, paths: int) -> TrainingData:
    """Empty training data for so many paths, in one allocation, which can have huge pages.

    It is in single precision, which is far finer than a regression.
    """
    shapes = [(*array.shape[:-1], paths) for array in like]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    room = TrainingData(*map(np.reshape, np.split(np.empty(ends[-1], np.float32), ends[:-1]), shapes))
    return room._replace(fit_of_path=room.fit_of_path.view(np.int32))


def _fits(pending: PendingFlows, data: TrainingData, replicates: Ints) -> FitTable:
    """Fit a deal from its last date back, so that each date has the controls of those after it."""
    fits = []
    controlled = np.zeros(len(replicates))  # [path] the controls so far, in today's money
    unexplained = np.zeros(len(replicates))  # [path] the residuals of the date last fitted, in today's money
    for date in range(pending.date_of_fit[-1], -1, -1):
        unexplained_later = unexplained
        unexplained = np.zeros(len(replicates))
        for number in np.flatnonzero(pending.date_of_fit == date)[::-1]:
            is_its = (data.fit_of_path[date] == number) & (data.deflators[date] > LEAST_DEFLATOR)
            paths = slice(None) if is_its.all() else np.flatnonzero(is_its)
            realised = _on_paths(data.realised[date], paths)
            deflators = _on_paths(data.deflators[date], paths)
            targets = realised - controlled[paths] / deflators
            sample = Sample(
                time=pending.timeline.times[date],
                regressors=_on_paths(data.regressors[date], paths),
                importance=pending.regressors.importance(date, data.regressors.shape[1]),
                shocks=_on_paths(data.shocks[date], paths),
                realised=realised,
                targets=targets,
                smoothed=targets - unexplained_later[paths] / deflators,
                deflators=deflators,
                replicates=replicates[paths],
            )
            fit, controls, residuals = fit_value(sample, gain_leads=bool(pending.regressors.gains))
            controlled[paths] += controls * deflators
            unexplained[paths] = residuals * deflators
            fits.append(fit)
    return fit_table(fits[::-1], pending.date_of_fit)


def _on_paths(stored: Floats, paths: slice | Ints) -> Floats:
    """Some columns, in double precision and with the paths adjacent in memory."""
    return (stored[..., paths] if isinstance(paths, slice) else stored.take(paths, axis=-1)).astype(float)
