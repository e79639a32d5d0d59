"""Runs netting sets over all the paths, and adds the blocks' sums and counts up into profiles."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.counterparty.dates import ExposureDates, MarginPeriod
from lmmcli.counterparty.sets.figures import Profile
from lmmcli.counterparty.sets.netting import (
    BAND_PATHS,
    GREATEST,
    IN_BAND,
    NEGATIVE,
    POSITIVE,
    NettingJob,
    NettingSet,
    Tally,
)
from lmmcli.counterparty.sets.quantiles import EDGES, PILOT_PATHS, edges_around, quantiles_of
from lmmcli.runtime.runner import Runner
from lmmcli.simulation.blocks import BLOCK, TILE, Block, Estimate, Stream, blocks, replicate_sizes
from lmmcli.simulation.protocols import PathSimulator

BLOCK_BYTES = 256 * 2**20
"""The memory for one block's paths, on each thread, unless one tile of one set needs more."""


class SetProfiles(NamedTuple):
    netted: Profile
    deals: list[Profile]  # each alone, and with no collateral
    held: int  # the paths on which a rate that it reads was held at a bound


@dataclass(frozen=True, eq=False)
class _PilotedJob:
    """Tallies a block between the edges that some pilot paths place around each profile's quantile.

    Each worker runs those paths for itself. That is quicker than for all to wait while one does.
    """

    job: NettingJob
    quantile: float
    pilot: Block

    @cached_property
    def edges(self) -> Floats:
        with np.errstate(all="ignore"):
            profiles = self.job.exposures(self.job.paths.run(self.pilot), self.pilot)
            return np.vstack([edges_around(exposures.amounts, self.quantile) for exposures in profiles])

    def __call__(self, block: Block) -> tuple[Tally, Floats | None]:
        """The first block brings the edges too."""
        return self.job(block, self.edges), self.edges if block.replicate == block.start == 0 else None


class _Totals:
    """The tallies of a run, added in block order."""

    def __init__(self, lines: int, sets: int, paths: int) -> None:
        self.paths = paths
        self.sizes = replicate_sizes(paths)
        self.sums = np.zeros((len(self.sizes), lines, 2))
        self.noise = np.zeros((len(self.sizes), lines, 4))
        self.greatest = np.zeros(lines)
        self.held = np.zeros(sets, dtype=np.int64)
        self.above = np.zeros((lines, EDGES), dtype=np.int64)
        self._in_replicate = np.zeros((lines, EDGES), dtype=np.int32)
        self._squares = np.zeros((lines, EDGES))  # of each replicate's share above, times its paths

    def add(self, block: Block, tally: Tally) -> None:
        self.sums[block.replicate] += tally.sums[:, :GREATEST]
        self.noise[block.replicate] += tally.noise
        self.greatest = np.maximum(self.greatest, tally.sums[:, GREATEST])
        self.held += tally.held
        self._in_replicate += tally.above
        size = self.sizes[block.replicate]
        if block.start + block.count == size:
            self.above += self._in_replicate
            self._squares += self._in_replicate.astype(float) ** 2 / size
            self._in_replicate[:] = 0

    def quantiles(self, edges: Floats, quantile: float) -> Floats:
        """Each line's quantile and its standard error, as [2, line]."""
        above = self.above / self.paths
        variances = np.maximum(self._squares / self.paths - above**2, 0.0) / (len(self.sizes) - 1)
        levels, errors = quantiles_of(edges, above, np.sqrt(variances), greatest=self.greatest, quantile=quantile)
        band_paths = np.maximum(self.noise[:, :, BAND_PATHS].mean(axis=0), 1 / len(self.sizes))
        of_fits = Estimate(self.noise[:, :, IN_BAND] / band_paths, self.paths).error
        return np.array([levels, np.hypot(errors, of_fits * (levels > 0))])

    def mean(self, part: int, lines: slice) -> Estimate:
        """Each line's mean positive or negative part. The fits' noise spreads the replicates, and moves no mean."""
        paths_alone = Estimate.of(self.sums[:, lines, part], self.paths)
        noise = Estimate.of(self.noise[:, lines, part], self.paths)
        return Estimate(paths_alone.means + (noise.means - noise.value), self.paths)


def profiles(
    netting_sets: Sequence[NettingSet],
    simulator: PathSimulator,
    dates: ExposureDates,
    *,
    quantile: float,
    runner: Runner,
) -> list[SetProfiles]:
    """The profiles of each netting set, in the sets' order."""
    found: dict[NettingSet, SetProfiles] = {}
    for alike in _by_margin_period(netting_sets):
        for job in _jobs(alike, simulator, dates):
            found.update(zip(job.netting_sets, _run(job, simulator, dates, quantile, runner), strict=True))
    return [found[netting_set] for netting_set in netting_sets]


def _by_margin_period(netting_sets: Sequence[NettingSet]) -> Iterable[list[NettingSet]]:
    """Each period has its own simulation, so that no block holds more than one. Sets with none join the first."""
    first = next((netting_set.margin_period for netting_set in netting_sets if netting_set.margin_period), 0)
    groups: dict[MarginPeriod, list[NettingSet]] = {}
    for netting_set in netting_sets:
        groups.setdefault(netting_set.margin_period or first, []).append(netting_set)
    return groups.values()


def _jobs(netting_sets: Sequence[NettingSet], simulator: PathSimulator, dates: ExposureDates) -> Iterator[NettingJob]:
    """One job for all the sets, if a tile of its paths is within the budget; else those of each half, by length."""
    job = NettingJob.of(netting_sets, simulator, dates)
    if len(netting_sets) == 1 or job.paths.bytes_a_path * TILE <= BLOCK_BYTES:
        yield job
        return
    del job
    ordered = sorted(netting_sets, key=lambda netting_set: netting_set.maturity)
    half = len(ordered) // 2
    yield from _jobs(ordered[:half], simulator, dates)
    yield from _jobs(ordered[half:], simulator, dates)


def _run(
    job: NettingJob, simulator: PathSimulator, dates: ExposureDates, quantile: float, runner: Runner
) -> list[SetProfiles]:
    paths = simulator.settings.paths
    size = BLOCK // 2
    while size > TILE and job.paths.bytes_a_path * size > BLOCK_BYTES:
        size //= 2
    pilot = Block((int(Stream.PRICING),), replicate=0, start=0, count=min(PILOT_PATHS, size))
    piloted = _PilotedJob(job, quantile, pilot)
    if not runner.worker_count:
        _ = piloted.edges  # once for all the threads
    for block, (tally, its_edges) in runner.map("Exposure", piloted, blocks(Stream.PRICING, paths, size)):
        if its_edges is not None:
            edges = its_edges
            totals = _Totals(len(edges), len(job.netting_sets), paths)
        totals.add(block, tally)
    with np.errstate(all="ignore"):
        discounts = simulator.currencies[0].curves.discount.discount(dates.times)
        return list(_cut_into_profiles(job, totals, totals.quantiles(edges, quantile), dates.times, discounts))


def _cut_into_profiles(
    job: NettingJob, totals: _Totals, quantiles: Floats, times: Floats, discounts: Floats
) -> Iterator[SetProfiles]:
    """Lines come in the order of `NettingJob.exposures`. A deal's profile ends with its first date of zeros."""
    line = 0

    def next_profile(live_dates: int, payments: Floats, dates: int) -> Profile:
        nonlocal line
        lines = slice(line, line + live_dates)
        line = lines.stop
        zeros = ((0, 0), (0, len(times[:dates]) - live_dates))
        epe = Estimate(np.pad(totals.mean(POSITIVE, lines).means, zeros), totals.paths)
        ene = Estimate(np.pad(totals.mean(NEGATIVE, lines).means, zeros), totals.paths)
        pfe, pfe_errors = np.pad(quantiles[:, lines], zeros)
        pfe[0] = epe.value[0]  # today's value has no spread, only an error
        pfe_errors[0] = epe.error[0]
        return Profile(times[:dates], discounts[:dates], payments, epe=epe, ene=ene, pfe=pfe, pfe_errors=pfe_errors)

    for netting_set, held in zip(job.netting_sets, totals.held.tolist(), strict=True):
        deals = [next_profile(deal.dates, deal.product.payment_times, deal.dates + 1) for deal in netting_set.deals]
        payments = np.concatenate([deal.payments for deal in deals])
        yield SetProfiles(next_profile(netting_set.dates, payments, len(times)), deals, held)
