"""Prices by simulation. Deals share the same paths; they are compiled in groups only to bound memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.errors import Invalid
from lmmcli.market.bonds import Bonds
from lmmcli.pricing.claim import Claim, Method, Paths, Situation
from lmmcli.pricing.rules import Rule, Training, train
from lmmcli.products.base import Flows, Observation, Product
from lmmcli.simulation.blocks import BLOCK, REPLICATES, TILE, Block, Estimate, Stream, blocks
from lmmcli.simulation.fx import FxSimulator
from lmmcli.simulation.program import Runnable, Simulator
from lmmcli.simulation.recording import Replay, Simulation
from lmmcli.simulation.runner import Runner, Threads

BLOCK_BYTES = 48 * 2**20
"""Of one block's observables, on each thread."""

TRAINING_PART = 4096
"""Paths in each part of a training set."""

TRAINING_BYTES = 200 * 2**20
"""Of the training sets held at once, unless one deal alone needs more ..."""

MOST_TRAINING_BYTES = 8 * 2**30
"""... and the most that it may need."""


@dataclass(frozen=True, eq=False)
class Valuation:
    price: Estimate
    flows: Estimate | None  # by row, without the control
    stops: Estimate | None  # the share of paths with each outcome
    rule: Rule | None
    exploded: int


class _Sums(NamedTuple):
    price: Floats
    flows: Floats
    stops: Floats


def training_bytes(claim: Claim, method: Method) -> int:
    assert claim.rights is not None
    rows_a_date = len(claim.rights.drivers) + 5 + 3 * bool(claim.rates)  # the fields of a Situation
    size = 8 * method.training_paths * (len(claim.rights.times) + 1) * rows_a_date
    if size > MOST_TRAINING_BYTES:
        raise Invalid(f"training this deal would take {size / 2**30:.0f} GB; lower training_paths")
    return size


def _block_share(claim: Claim, paths: int) -> float:
    return 8 * claim.rows * min(max(paths // REPLICATES, TILE), BLOCK) / BLOCK_BYTES


def _groups(claims: Sequence[Claim], shares: dict[int, float], source: Simulation | Replay) -> Iterator[list[int]]:
    """Groups whose shares of the memory allowed sum to at most one, unless a deal alone takes more.

    Deals of like length go together, so that short ones do not evolve far rates.
    """
    alone = isinstance(source.source if isinstance(source, Replay) else source, FxSimulator)
    group, taken = list[int](), 0.0
    for index in sorted(shares, key=lambda index: claims[index].horizon):
        if group and (alone or taken + shares[index] > 1):
            yield group
            group, taken = [], 0.0
        group.append(index)
        taken += shares[index]
    if group:
        yield group


def _room(like: Situation, paths: int) -> Situation:
    """In one allocation, which is then large enough for NumPy to ask for huge pages."""
    shapes = [(*array.shape[:-1], paths) for array in like]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return Situation(*map(np.reshape, np.split(np.empty(ends[-1]), ends[:-1]), shapes))


@dataclass(frozen=True, eq=False)
class _Survey:
    program: Runnable
    claims: list[Claim]

    def __call__(self, part: list[Block]) -> list[Situation]:
        paths, column, wholes = sum(block.count for block in part), 0, list[Situation]()
        for block in part:
            values = self.program.run([block]).values
            for k, (claim, where) in enumerate(zip(self.claims, self.program.where, strict=True)):
                with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
                    piece = claim.situation(Paths(values, where))
                if not column:
                    wholes.append(_room(piece, paths))
                for whole, array in zip(wholes[k], piece, strict=True):
                    whole[..., column : column + block.count] = array
            column += block.count
        return wholes


def _training_parts(paths: int) -> list[list[Block]]:
    every = blocks(Stream.TRAINING, paths)
    size = max(TRAINING_PART // every[0].count, 1)
    return [every[first : first + size] for first in range(0, len(every), size)]


def train_rules(claims: Sequence[Claim], source: Simulation, method: Method, runner: Runner) -> list[Rule | None]:
    shares = {
        index: max(training_bytes(claim, method) / TRAINING_BYTES, _block_share(claim, method.training_paths))
        for index, claim in enumerate(claims)
        if claim.rights
    }
    rules: list[Rule | None] = [None] * len(claims)
    for group in _groups(claims, shares, source):
        own = [claims[index] for index in group]
        job = _Survey(source.compile([claim.observables for claim in own]), own)
        found = [part for _, part in runner.map("Training", job, _training_parts(method.training_paths))]
        threads = runner.executor.count if isinstance(runner.executor, Threads) and len(own) == 1 else 1
        items = [
            Training(
                [part[k] for part in found],
                claim.rights.owner,
                claim.rights.gains is not None,
                method.exercise_rule,
                method.controls,
                threads,
            )
            for k, claim in enumerate(own)
            if claim.rights
        ]
        del found
        for index, (_, rule) in zip(group, runner.map("Fitting rules", train, items), strict=True):
            rules[index] = rule
        del items
    return rules


@dataclass(frozen=True, eq=False)
class _Pricing:
    program: Runnable
    claims: list[Claim]
    rules: list[Rule | None]
    detail: bool

    def __call__(self, block: Block) -> tuple[list[_Sums], int]:
        values, exploded = self.program.run([block])
        deals = zip(self.claims, self.rules, self.program.where, strict=True)
        with np.errstate(all="ignore"):  # what is not finite fails its own deal, later
            return [self._sums(claim, rule, Paths(values, where)) for claim, rule, where in deals], exploded

    def _sums(self, claim: Claim, rule: Rule | None, seen: Paths) -> _Sums:
        flows, nothing = claim.flows(seen), np.empty(0)
        if rule is None or claim.rights is None:
            rows = flows.sum(axis=1)
            return _Sums(rows.sum(), rows if self.detail else nothing, nothing)
        stops, values = rule.apply(claim.situation(seen, flows))
        rows = np.einsum("rp,pr->r", flows, claim.rights.kept[stops]) if self.detail else nothing
        return _Sums(values.sum(), rows, np.bincount(stops, minlength=len(claim.rights.kept)).astype(float))


def value(
    claims: Sequence[Claim],
    rules: Sequence[Rule | None],
    source: Simulation | Replay,
    method: Method,
    runner: Runner,
    stream: Stream = Stream.PRICING,
) -> list[Valuation]:
    """Each deal that misses `target_error` goes on to more paths by itself, so its price is that of a plain run."""
    found: dict[int, Valuation] = {}
    waiting = {source.settings.paths: list(range(len(claims)))}
    while waiting:
        paths = min(waiting)
        shares = {index: _block_share(claims[index], paths) for index in waiting.pop(paths)}
        for group in _groups(claims, shares, source):
            own = [claims[index] for index in group]
            job = _Pricing(
                source.compile([claim.observables for claim in own]), own, [rules[k] for k in group], method.detail
            )
            for index, valuation in zip(group, _run(job, paths, runner, stream), strict=True):
                found[index], error = valuation, float(valuation.price.error)
                if method.target_error and error > method.target_error and paths < method.max_paths:
                    doublings = min(math.ceil(1.5 * math.log2(error / method.target_error)), 4)
                    waiting.setdefault(min(paths << doublings, method.max_paths), []).append(index)
    return [found[index] for index in range(len(claims))]


def value_each(flows: Flows, source: Simulation, runner: Runner, stream: Stream = Stream.PRICING) -> Estimate:
    """Row by row."""
    method = Method(detail=True)
    found = value([Claim(Product([flows]), source, method)], [None], source, method, runner, stream)[0].flows
    assert found is not None
    return found


def terminal_measure_holds(source: Simulator, runner: Runner) -> bool:
    """Whether cash is worth its discount factor on these paths.

    With high vols the terminal numeraire's weight falls on paths too rare to be drawn. Prices then come out far too
    low, and their standard errors do not show it.
    """
    times = source.times[-1] * np.arange(1, 5) / 5
    cash = Observation(Bonds.single(times, times, basis="today"))
    found = value_each(Flows([""] * len(times), cash), source, runner)
    return bool(np.all(np.abs(found.value - 1) <= np.maximum(5 * found.error, 0.02)))


def _run(job: _Pricing, paths: int, runner: Runner, stream: Stream) -> list[Valuation]:
    totals: list[_Sums] = []
    exploded = 0
    for block, (sums, count) in runner.map("Pricing", job, blocks(stream, paths)):
        totals = totals or [_Sums(*(np.zeros((REPLICATES, *np.shape(part))) for part in deal)) for deal in sums]
        for total, deal in zip(totals, sums, strict=True):
            for array, part in zip(total, deal, strict=True):
                array[block.replicate] += part
        exploded += count
    estimates = [[Estimate.of(array, paths) for array in total] for total in totals]
    return [
        Valuation(price, flows if job.detail else None, stops if rule else None, rule, exploded)
        for (price, flows, stops), rule in zip(estimates, job.rules, strict=True)
    ]
