"""Work on a book, cut into groups of deals for the workers.

How the book is cut depends on the cores, so a deal's figures must not depend on the others in its group. Costs are
rough seconds of one core. They steer only where work runs.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from lmmcli.errors import Message
from lmmcli.pipeline.deals import Found, Member, killed_worker, together
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.valuer import Valuer
from lmmcli.runtime.runner import Runner
from lmmcli.runtime.workers import WorkerDied

MANY_DEALS = 100
"""A group ends at this many deals, if they are worth their paths. So few results wait in memory, and progress shows."""

WORTH_ITS_PATHS = 10
"""A group's deals should cost this many times as much as evolving the rates, which every group does again."""

SHARE_OF_A_ROUND = 0.75
"""Each worker's group takes up to this share of what is left for it. The rest makes up for wrong estimates."""

LEAST_SECONDS = 0.1

FIXED_SECONDS = 1.0
"""The cost of a group where the book alone is to decide the cuts."""

SERIAL_SHARE = 0.3
"""The share of a group's work that stays with its caller, when only its blocks of paths are shared out."""

Work = Callable[[Sequence[Member]], Sequence[Found | Message]]
"""Takes some deals, and gives what is found of each, or why it fails."""


def pricing_seconds(simulated: SimulatedProduct, valuer: Valuer) -> float:
    """What a deal adds to the cost of pricing a group."""
    if simulated.is_known:
        return 5e-4
    paths = valuer.settings.paths
    if simulated.exercise_right:
        paths = 3 * (paths + valuer.method.training_paths)
    alone = 0.0 if valuer.simulator.deals_share_paths else _evolving_seconds(simulated, valuer)
    return 1e-3 + 4.5e-9 * paths * simulated.rows + alone


def shared_seconds(simulated: SimulatedProduct, valuer: Valuer) -> float:
    """What pricing a group costs before any deal is added, if this is its longest."""
    return _evolving_seconds(simulated, valuer) if valuer.simulator.deals_share_paths else 0.0


def _evolving_seconds(simulated: SimulatedProduct, valuer: Valuer) -> float:
    if simulated.is_known:
        return 0.0
    simulator = valuer.simulator
    steps = int((simulator.times < simulated.last_time).sum())
    rates = sum(currency.stop_for(simulated.horizon) for currency in simulator.currencies)
    paths = valuer.settings.paths + (valuer.method.training_paths if simulated.exercise_right else 0)
    return 7e-11 * paths * steps * rates * (simulator.factors + 1)


def by_groups(
    runner: Runner,
    title: str,
    work: Work[Member, Found],
    deals: Sequence[Member],
    seconds: Sequence[float],
    shared: Sequence[float] | None = None,
) -> list[Found | Message]:
    """What `work` finds of each deal, in the deals' order. `seconds` and `shared` are as the functions above give.

    `work` is sent once to each worker, with all that it holds. A `Runner` in it has one thread there.
    """
    found = dict(as_found(runner, title, work, deals, seconds, shared))
    return [found[index] for index in range(len(deals))]


def as_found(
    runner: Runner,
    title: str,
    work: Work[Member, Found],
    deals: Sequence[Member],
    seconds: Sequence[float],
    shared: Sequence[float] | None = None,
    *,
    fixed_cuts: bool = False,
) -> Iterator[tuple[int, Found | Message]]:
    """The same as they come, each with its index. The order depends on the book alone, so sums can be taken in it.

    With `fixed_cuts` the groups do too, for work that adds up a group's deals.
    """
    shared = shared or [0.0] * len(deals)
    runner.expect(sum(seconds) + max(shared, default=0.0))
    groups = list(_cut(seconds, shared, None if fixed_cuts else runner.worker_count))
    # Too few groups for the workers are taken one by one here, and share out their blocks of paths.
    attempts = runner.attempts if _keep_busy(groups, runner.worker_count) else map
    job = partial(_each_or_why_not, work)
    with runner.progress(title, len(deals)) as advance:
        members = [[deals[index] for index in group.indexes] for group in groups]
        for group, some, answers in zip(groups, members, attempts(job, members), strict=True):
            if isinstance(answers, WorkerDied):
                answers = _one_by_one(runner, job, some)
            for index, answer in zip(group.indexes, answers, strict=True):
                advance()
                yield index, answer


def _each_or_why_not(work: Work[Member, Found], deals: Sequence[Member]) -> list[Found | Message]:
    answers: list[Found | Message] = []
    for some, found in together(deals, work):
        answers += [found] * len(some) if isinstance(found, Message) else found
    return answers


def _one_by_one(
    runner: Runner, job: Callable[[Sequence[Member]], list[Found | Message]], deals: Sequence[Member]
) -> list[Found | Message]:
    """The deals of a group that has killed its workers, so that only the one to blame fails."""
    if len(deals) == 1:
        return [killed_worker(deals[0])]
    answers = zip(deals, runner.attempts(job, [[deal] for deal in deals]), strict=True)
    return [killed_worker(deal) if isinstance(found, WorkerDied) else found[0] for deal, found in answers]


class _Group(NamedTuple):
    indexes: list[int]
    seconds: float  # its deals' own
    shared: float


def _cut(seconds: Sequence[float], shared: Sequence[float], workers: int | None) -> Iterator[_Group]:
    """Deals of like length go together, the longest first. Groups shrink as the work runs out, so all end together."""
    left = each_workers = sum(seconds)
    indexes: list[int] = []
    taken = 0.0
    groups = 0
    order = sorted(range(len(seconds)), key=lambda index: -shared[index])
    for index, following in zip_longest(order, order[1:]):
        indexes.append(index)
        taken += seconds[index]
        worthwhile = WORTH_ITS_PATHS * shared[indexes[0]]
        if workers is None:
            enough = max(FIXED_SECONDS, worthwhile)
        elif workers:
            if groups % workers == 0:
                each_workers = left / workers
            enough = max(each_workers / 2, min(worthwhile, SHARE_OF_A_ROUND * each_workers), LEAST_SECONDS)
        else:
            enough = math.inf
        is_full = len(indexes) >= MANY_DEALS and taken >= worthwhile
        if following is None or is_full or taken + seconds[following] / 2 >= enough:
            yield _Group(indexes, taken, shared[indexes[0]])
            groups += 1
            left -= taken
            indexes = []
            taken = 0.0


def _keep_busy(groups: Sequence[_Group], workers: int) -> bool:
    """Whether the workers would finish sooner with a group each than with each group's blocks."""
    if not workers or len(groups) < 2:
        return False
    costs = [group.seconds + group.shared for group in groups]
    return max(*costs, sum(costs) / workers) <= sum(costs) * (SERIAL_SHARE + (1 - SERIAL_SHARE) / workers)
