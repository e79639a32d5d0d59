"""Where jobs run: on threads, or on workers here or elsewhere. Results come back in order, so sums do too."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from threading import Event
from typing import Any, Literal

from lmmcli.runtime.workers import Item, Result, WorkerDied, Workers

MOST_THREADS = 4
"""More threads than this only queue for Python's lock. Further cores are used through workers."""

THREADS_SPEED = 2.0
"""That many threads are about this many times as fast as one."""

TRIAL_SECONDS = 0.5
"""A job that nobody gave notice of is timed for this long."""

_WORKERS_ARE_FREE: ContextVar[Event] = ContextVar("workers are free")
"""For the second call of `Runner.both`."""

Device = Literal["cpu", "gpu"]

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""A progress display takes a title and a number of steps, and its context yields what to call after each step."""


def no_progress(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def _submit(pool: ThreadPoolExecutor, job: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Submit a job with the calling thread's context, such as `np.errstate`, which a new thread would lack."""
    return pool.submit(copy_context().run, job, item)


@dataclass(frozen=True)
class Threads:
    """Runs a job in this process."""

    count: int

    def map(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, None]:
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
    """Runs a job on each of some items, and shows its progress. It uses its workers once they are worth their start."""

    executor: Threads = Threads(1)
    progress: Progress = no_progress
    workers: Workers | None = None
    device: Device = "cpu"  # that a valuer is asked to use. One process drives a GPU, so there are then no workers

    def __reduce__(self) -> tuple[type["Runner"], tuple[()]]:
        """Whatever is sent to a worker has one core there."""
        return Runner, ()

    @property
    def worker_count(self) -> int:
        """The workers in use. With none, jobs run on threads."""
        return self.workers.count if self.workers else 0

    def expect(self, seconds: float, *, is_guess: bool = False) -> None:
        """Give notice of work that would take one core about this long. On a guess, workers only get ready."""
        if self.workers:
            self.workers.expect(seconds, is_guess=is_guess)

    def here(self) -> "Runner":
        """A runner on threads, for results that are slower to send than to make."""
        return Runner(self.executor, self.progress, device=self.device)

    def both(self, shared_out: Callable[[], Result], own: Callable[[], Item]) -> tuple[Result, Item]:
        """The results of two calls. While the workers are busy with the first, this thread gets on with the second.

        It does the second's jobs itself until they are free, since each worker that joins one must first get ready.
        """
        if not (self.workers and self.worker_count):
            return shared_out(), own()
        either_is_over = Event()
        waiter = ThreadPoolExecutor(1)
        try:
            self.workers.leave_a_core(until=either_is_over)
            first = waiter.submit(copy_context().run, shared_out)
            first.add_done_callback(lambda _: either_is_over.set())
            context = copy_context()
            context.run(_WORKERS_ARE_FREE.set, either_is_over)
            second = context.run(own)
        finally:
            either_is_over.set()
            waiter.shutdown(wait=False)  # if the second raises, the first ends with the workers
        return first.result(), second

    def attempts(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result | WorkerDied]:
        """Each item's result, or the news that it kills every worker that is given it."""
        done = 0
        if not self.worker_count:
            done = yield from self._on_threads(job, items)
        elif are_free := _WORKERS_ARE_FREE.get(None):
            while done < len(items) and not are_free.is_set():
                yield job(items[done])
                done += 1
        if self.workers and done < len(items):
            yield from self.workers.map(job, items[done:])

    def _on_threads(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, int]:
        """Returns how many items it did. With cores to spare, it leaves to workers a job that proves to be long."""
        unsteady = 2 * self.executor.count  # the first items load kernels, and perhaps compile them
        waited = 0.0
        asked = time.perf_counter()
        with closing(self.executor.map(job, items)) as results:
            for done, result in enumerate(results, 1):
                waited += time.perf_counter() - asked if done > unsteady else 0.0
                yield result
                if self.executor.count == MOST_THREADS and waited > TRIAL_SECONDS and done >= 2 * unsteady:
                    self.expect(THREADS_SPEED * waited * (len(items) - done) / (done - unsteady))
                    if self.worker_count:
                        return done
                asked = time.perf_counter()
        return len(items)

    def map(self, title: str, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[tuple[Item, Result]]:
        with self.progress(title, len(items)) as advance:
            for item, result in zip(items, self.attempts(job, items), strict=True):
                if isinstance(result, WorkerDied):
                    raise result
                advance()
                yield item, result


def usable_cpus() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    from loky import cpu_count

    return int(cpu_count())
