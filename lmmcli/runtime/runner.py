"""Where jobs run: on this machine's threads, or on a cluster. Results come back in order, so sums do too."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""A progress display takes a title and a number of steps, and its context yields what to call after each step."""


def no_progress(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


class Executor(Protocol):
    """An executor runs a job on some items, and gives the results in the items' order."""

    def map(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]: ...


def _submit(pool: ThreadPoolExecutor, job: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Submit a job with the calling thread's context, such as `np.errstate`, which a new thread would lack."""
    return pool.submit(copy_context().run, job, item)


@dataclass(frozen=True)
class Threads:
    """The `Executor` on this machine."""

    count: int

    def map(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self.count == 1 or len(items) == 1:
            yield from map(job, items)
            return
        pool = ThreadPoolExecutor(self.count)
        pending = deque[Future[Result]]()
        try:
            for item in items:
                pending.append(_submit(pool, job, item))
                if len(pending) > 2 * self.count:  # so that finished results cannot pile up
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def shared_work(threads: int) -> Iterator[Callable[[Sequence[Callable[[], Any]]], list[Any]]]:
    """A function that runs a few short calls at once. The caller takes its share, as waking a thread is slow."""

    def run(calls: Sequence[Callable[[], Any]]) -> list[Any]:
        size = -(-len(calls) // threads)
        shares = [calls[first : first + size] for first in range(0, len(calls), size)]
        others = [_submit(pool, lambda share: [call() for call in share], share) for share in shares[1:]]
        return [call() for call in shares[0]] + [result for other in others for result in other.result()]

    with ThreadPoolExecutor(threads) as pool:
        yield run


@dataclass(frozen=True)
class Runner:
    """Runs a job on each of some items, and shows its progress."""

    executor: Executor = Threads(1)
    progress: Progress = no_progress

    def here(self) -> "Runner":
        """A runner on this machine, for jobs that cannot be sent to a cluster."""
        return self if isinstance(self.executor, Threads) else Runner(Threads(1), self.progress)

    def map(self, title: str, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[tuple[Item, Result]]:
        with self.progress(title, len(items)) as advance:
            for item, result in zip(items, self.executor.map(job, items), strict=True):
                advance()
                yield item, result


def usable_cpus() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    from loky import cpu_count

    return int(cpu_count())
