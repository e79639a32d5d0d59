"""Where jobs run: on this machine's threads, or on a cluster. Results come back in order, so sums do too."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Given a title and a number of steps, a context that yields what to call after each step."""


def no_progress(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


class Executor(Protocol):
    """Gives a job's results in the order of its items."""

    def map(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]: ...


def usable_cpus() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    root = Path("/sys/fs/cgroup")
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((root / name).read_text() for name in files).split())
        except (OSError, ValueError):  # no such file, or no quota
            continue
        if quota > 0:
            count = min(count, math.ceil(quota / period))
    return count


def _submit(pool: ThreadPoolExecutor, job: Callable[[Item], Result], item: Item) -> Future[Result]:
    """The job runs as it would on the calling thread. A new thread would lack its context, such as `np.errstate`."""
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
        """For jobs that cannot be sent to a cluster."""
        return self if isinstance(self.executor, Threads) else Runner(Threads(1), self.progress)

    def map(self, title: str, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[tuple[Item, Result]]:
        with self.progress(title, len(items)) as advance:
            for item, result in zip(items, self.executor.map(job, items), strict=True):
                advance()
                yield item, result


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel has to be compiled rather than loaded."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
