"""Work on a book, cut into groups of deals for the workers.

How the book is cut depends on the cores, so a deal's figures must not depend on the others in its group.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

from lmmcli.errors import Message
from lmmcli.pipeline.deals import Found, Member, killed_worker, together
from lmmcli.runtime.runner import Runner
from lmmcli.runtime.workers import WorkerDied

MANY_DEALS = 100
"""A group ends at this many deals, if they are worth their paths. So few results wait in memory, and progress shows."""

WORTH_ITS_PATHS = 10
"""A group's deals should cost this many times as much as evolving the rates, which every group does again."""

WORTH_A_CUT = 4
"""A smaller group than this would lose more in that way than it gains in balance, unless a worker has nothing else."""

SHARE_OF_A_ROUND = 0.85
"""Each worker's group takes this share of what is left for it. The rest makes up for wrong estimates."""

LEAST_SECONDS = 0.1

FIXED_SECONDS = 1.0
"""The cost of a group where the book alone is to decide the cuts."""

SERIAL_SHARE = 0.3
"""The share of a group's work that stays with its caller, when only its blocks of paths are shared out."""

Work = Callable[[Sequence[Member]], Sequence[Found | Message]]
"""Takes some deals, and gives what is found of each, or why it fails."""


class Cost(NamedTuple):
    """Rough seconds of one core."""

    own: float  # what a deal adds to its group
    shared: float = 0.0  # what the group costs before any deal is added, if this is its longest

    def times(self, count: float) -> "Cost":
        return Cost(count * self.own, count * self.shared)

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.own + other.own, self.shared + other.shared)


def in_one_group(costs: Sequence[Cost]) -> float:
    return sum(cost.own for cost in costs) + max((cost.shared for cost in costs), default=0.0)


def by_groups(
    runner: Runner,
    title: str,
    work: Work[Member, Found],
    deals: Sequence[Member],
    costs: Sequence[Cost],
) -> list[Found | Message]:
    """What `work` finds of each deal, in the deals' order.

    `work` is sent once to each worker, with all that it holds. A `Runner` in it has one thread there.
    """
    found = dict(as_found(runner, title, work, deals, costs))
    return [found[index] for index in range(len(deals))]


def as_found(
    runner: Runner,
    title: str,
    work: Work[Member, Found],
    deals: Sequence[Member],
    costs: Sequence[Cost],
    *,
    fixed_cuts: bool = False,
) -> Iterator[tuple[int, Found | Message]]:
    """The same as they come, each with its index. The order depends on the book alone, so sums can be taken in it.

    With `fixed_cuts` the groups do too, for work that adds up a group's deals.
    """
    runner.expect(in_one_group(costs))
    groups = list(_cut(costs, None if fixed_cuts else runner.worker_count))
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
    seconds: float


def _cut(costs: Sequence[Cost], workers: int | None) -> Iterator[_Group]:
    """Deals of like length go together, the longest first.

    The workers get a group each in every round. Groups shrink from round to round, so that all end together.
    """
    waiting = deque(sorted(range(len(costs)), key=lambda index: -costs[index].shared))
    total = left = sum(cost.own for cost in costs)
    for number in count():
        if not waiting:
            return
        shared = costs[waiting[0]].shared
        if workers is None:
            enough = max(FIXED_SECONDS, WORTH_ITS_PATHS * shared)
        elif workers:
            if number % workers == 0:
                each_this_round = SHARE_OF_A_ROUND * left / workers
            enough = max(each_this_round, min(WORTH_A_CUT * shared, total / workers))
        else:
            enough = math.inf
        indexes, own = _taken(waiting, costs, max(enough, LEAST_SECONDS))
        left -= own
        yield _Group(indexes, own + shared)


def _taken(waiting: deque[int], costs: Sequence[Cost], enough: float) -> tuple[list[int], float]:
    """The next deals, up to about `enough` seconds of their own; and those seconds."""
    indexes = [waiting.popleft()]
    own, shared = costs[indexes[0]]
    while waiting and own + costs[waiting[0]].own / 2 < enough:
        if len(indexes) >= MANY_DEALS and own >= WORTH_ITS_PATHS * shared:
            break
        indexes.append(waiting.popleft())
        own += costs[indexes[-1]].own
    return indexes, own


def _keep_busy(groups: Sequence[_Group], workers: int) -> bool:
    """Whether the workers would finish sooner with a group each than with each group's blocks."""
    if not workers or len(groups) < 2:
        return False
    costs = [group.seconds for group in groups]
    return max(*costs, sum(costs) / workers) <= sum(costs) * (SERIAL_SHARE + (1 - SERIAL_SHARE) / workers)
