"""What this machine's worker processes and a cluster's have in common: a job is sent once, and then its items."""

import gc
import pickle
import time
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from threading import Event
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lmmcli.errors import LmmError
from lmmcli.runtime.host import one_blas_thread
from lmmcli.runtime.kernel_cache import compiling_in_turn

Item = TypeVar("Item")
Result = TypeVar("Result")

TASK_SECONDS = 0.05
"""Quicker items are sent several at a time, so that the sending costs little beside them."""

TASKS_AHEAD = 3
"""The tasks that are out for each worker. With no limit, finished results could pile up behind a slow one."""

KEPT_BYTES = 96 * 2**20


class WorkerDied(LmmError):
    """Some work has killed a worker, and did so again when it was run again."""

    def __str__(self) -> str:
        return "a worker died twice on the same work, most likely for lack of memory; give fewer --threads"


class Reply(NamedTuple):
    results: list[Any]  # one for each item
    seconds: float


_JOBS: dict[str, Any] = {}
"""On a worker, its latest job. The one before stays too if both are small, as two can be under way at once."""


def run_items(name: str, fetch_job: Callable[[], bytes], items: Sequence[Any]) -> Reply:
    """A worker's task. A job is fetched and unpickled once for all its items."""
    known = _JOBS.get(name)
    if known is None:
        job = fetch_job()
        kept = [(other, its) for other, its in list(_JOBS.items())[-1:] if its[0] + len(job) < KEPT_BYTES]
        _JOBS.clear()
        _JOBS.update(kept)
        if len(job) > KEPT_BYTES / 8:
            gc.collect()  # a fit's closures refer to each other, so an old job does not go by itself
        known = _JOBS[name] = (len(job), *pickle.loads(job))
        del job
    _, function, error_state = known
    started = time.perf_counter()
    with one_blas_thread(), np.errstate(**error_state), compiling_in_turn():
        return Reply([function(item) for item in items], time.perf_counter() - started)


def pickled(thing: Any) -> bytes:
    """Another thread may meanwhile add to a cache that the thing holds. That is harmless, but stops the pickler."""
    import cloudpickle  # curves and fits hold closures

    while True:
        try:
            return bytes(cloudpickle.dumps(thing))
        except RuntimeError as error:
            if "changed size" not in str(error):
                raise


class Workers(ABC):
    """Other processes, each of one core."""

    count: int = 0  # of those in use

    @abstractmethod
    def expect(self, seconds: float, *, is_guess: bool) -> None:
        """Take notice of work that would take one core this long."""

    @abstractmethod
    def submitter(self, name: str, job: bytes) -> Callable[[Sequence[Any]], Any]:
        """A function that has a worker call `run_items` on some items, and gives that task."""

    @abstractmethod
    def reply(self, task: Any) -> Reply:
        """Wait for a task. Raises what it raised, or `WorkerDied`."""

    @abstractmethod
    def cancel(self, task: Any) -> None: ...

    def leave_a_core(self, until: Event) -> None:  # noqa: B027
        """If the workers are this machine's, let one rest, so that the caller can work at full speed."""

    def map(self, job: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result | WorkerDied]:
        if not items:
            return
        submit = self.submitter(uuid.uuid4().hex, pickled((job, np.geterr())))
        out = deque[tuple[Sequence[Item], Any]]()
        sent = 0
        size = 1
        try:
            while out or sent < len(items):
                while sent < len(items) and len(out) < TASKS_AHEAD * self.count:
                    fair_share = (len(items) - sent) // (TASKS_AHEAD * self.count)  # so that all finish together
                    some = items[sent : sent + max(min(size, fair_share), 1)]
                    out.append((some, submit(some)))
                    sent += len(some)
                some, task = out.popleft()
                try:
                    results, seconds = self.reply(task)
                except WorkerDied as death:
                    if len(some) == 1:
                        yield death
                    else:  # to find which it was
                        out.extendleft(reversed([([item], submit([item])) for item in some]))
                    continue
                size = min(int(len(some) * TASK_SECONDS / max(seconds, 1e-6)), 2 * len(some))
                yield from results
        finally:
            for _, task in out:
                self.cancel(task)
