"""Arithmetic on estimates, which keeps their standard errors right."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmmcli.arrays import Real
from lmmcli.errors import Invalid
from lmmcli.simulation.blocks import Estimate, replicate_sizes


def constant(value: Real, paths: int) -> Estimate:
    """The estimate of what is the same on every path. Its replicates share their memory."""
    return Estimate(np.broadcast_to(value, (len(replicate_sizes(paths)), *np.shape(value))), paths)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(factor * estimate.means, estimate.paths)


def difference(after: Estimate, before: Estimate) -> Estimate:
    """The difference of two estimates on the same random numbers."""
    return Estimate(after.means - before.means, before.paths)


def combined(estimates: Sequence[Estimate]) -> Estimate:
    """The sum. Replicate k of one run depends on no other replicate of any run, so means add replicate by replicate."""
    if len({len(estimate.means) for estimate in estimates}) == 1:
        centred = [estimate.means + (estimate.value - estimate.means.mean(axis=0)) for estimate in estimates]
        return Estimate(np.sum(centred, axis=0), len(centred[0]))
    # A run of under 16 paths has fewer replicates. The sum of the errors is then the most that the error can be.
    total = np.sum([estimate.value for estimate in estimates], axis=0)
    error = np.sum([estimate.error for estimate in estimates], axis=0)
    return Estimate(total + np.multiply.outer([-1.0, 1.0], error), 2)


def convergence(estimate: Estimate) -> Iterator[tuple[int, Estimate]]:
    """The paths in the first two replicates and the estimate from them, then the first three, and so on."""
    paths_so_far = np.cumsum(replicate_sizes(estimate.paths)).tolist()
    for replicates, paths in enumerate(paths_so_far[1:], 2):
        yield paths, Estimate(estimate.means[:replicates], replicates)


def check_finite(estimate: Estimate) -> None:
    if not (np.isfinite(estimate.means).all() and np.isfinite(estimate.error).all()):
        raise Invalid(
            "the simulation gave no finite value; rates have exploded, so lower the vols, raise the shift or use the "
            "spot measure; or else a formula divides by zero",
            code="not-finite",
        )
