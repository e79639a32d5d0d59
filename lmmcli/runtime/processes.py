"""Worker processes on this machine. They start only for work that repays it, and end with the run.

The `lmm` command forks them where it can, so that they import nothing and share its memory. Otherwise loky starts them,
without importing the calling script, which so needs no `__main__` guard. Each has a pipe of its own, in place of loky's
pool: that cannot say which task killed a worker, and would send a large job again with every task.
"""

import gc
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import Context
from functools import partial
from importlib import import_module
from pathlib import Path
from queue import LifoQueue
from typing import Any

from lmmcli.runtime.host import ONE_BLAS_THREAD, can_fork, reuse_freed_memory, usable_memory
from lmmcli.runtime.kernel_cache import announcing_compilation
from lmmcli.runtime.runner import THREADS_SPEED, usable_cpus
from lmmcli.runtime.workers import Reply, WorkerDied, Workers, pickled, run_items

START_SECONDS = 1.2
"""What a worker takes to import the libraries and load the kernels. One that has the libraries takes half."""

LEAST_SECONDS = 0.2
"""No more workers are started than can each have this much work."""

WORKER_BYTES = 2**30
"""Nor more than can each have this much memory."""

_READY, _LACKS_JOB, _COMPILING = "ready", "lacks the job", "compiling"
"""What a worker may say before its reply."""


def seconds_saved(seconds: float, cores: int) -> float:
    """What workers save of one core's work, over threads. Two threads are about 1.45 times as fast as one."""
    return seconds / min(1 + 0.45 * (cores - 1), THREADS_SPEED) - seconds / cores


class Processes(Workers):
    """Each task has a thread here, which takes an idle worker and waits for its reply."""

    def __init__(
        self, *, cores: int, preload: Sequence[str], say: Callable[[str], None], announce_compiling: Callable[[], None]
    ) -> None:
        """`preload` names the modules that a worker is to have before its first job, the most needed first."""
        self._cores = cores
        self._preload = preload
        self._say = say
        self._new_worker = partial(_Worker, preload, announce_compiling)
        self._starting = threading.Lock()
        self._all: list[_Worker] = []
        self._idle = LifoQueue[_Worker]()  # so that a job that only a few may hold stays with those
        self._threads = ThreadPoolExecutor(cores, thread_name_prefix="lmmcli worker")

    def expect(self, seconds: float, *, is_guess: bool) -> None:
        with self._starting:
            self._start_for(seconds, is_guess)

    def _start_for(self, seconds: float, is_guess: bool) -> None:
        to_repay = START_SECONDS / 2 if self._all or can_fork() else START_SECONDS
        if not self.count and seconds_saved(seconds, self._cores) <= to_repay:
            return
        cores = min(self._cores, usable_cpus(), _room_for(WORKER_BYTES))
        if not (self.count or (seconds_saved(seconds, cores) > to_repay and _can_start_python())):
            return
        wanted = min(cores, max(math.ceil(seconds / LEAST_SECONDS), 2))
        if self._all and seconds / len(self._all) - seconds / wanted <= START_SECONDS:
            wanted = len(self._all)  # more would start too late to help
        if is_guess and can_fork():
            for module in self._preload:  # once, for every copy and for the run to come
                import_module(module)
        try:
            while len(self._all) < wanted:
                self._start_one()
            is_guess &= not self._all[0].is_forked  # a copy is ready at once
            if not (is_guess or self.count):
                self._all[0].wait_until_ready()
        except (OSError, EOFError) as error:
            self._say(f"a worker process could not start ({str(error) or 'it ended at once'}), so no more are tried")
            self._cores = 1
            if not self.count:
                self._stop_all()
            return
        if not is_guess and self.count < len(self._all):
            self.count = len(self._all)
            self._say(f"sharing the work among {self.count} processes")

    def _start_one(self) -> None:
        self._all.append(worker := self._new_worker())
        self._idle.put(worker)
        if can_fork():
            worker.fork()
        else:
            self._threads.submit(worker.start).result()  # where no Ctrl-C can cut in

    def submitter(self, name: str, job: bytes) -> Callable[[Sequence[Any]], Future[Reply]]:
        holders = threading.Semaphore(_room_for(WORKER_BYTES + 2 * len(job)))  # its bytes, and what they become
        return lambda items: self._threads.submit(self._run, name, job, holders, items)

    def reply(self, task: Future[Reply]) -> Reply:
        return task.result()

    def cancel(self, task: Future[Reply]) -> None:
        task.cancel()

    def leave_a_core(self, until: threading.Event) -> None:
        self._threads.submit(until.wait)  # a task that takes its turn, and no worker

    def close(self) -> None:
        self._stop_all()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._all:
            worker.bury()

    def _stop_all(self) -> None:
        for worker in self._all:
            worker.stop()

    def _run(self, name: str, job: bytes, holders: threading.Semaphore, items: Sequence[Any]) -> Reply:
        holders.acquire()
        worker = self._idle.get()
        try:
            for _ in range(2):
                try:
                    return worker.run(name, job, items)
                except _Gone:
                    worker.bury()
                    if worker.is_stopped:
                        raise CancelledError from None
                    self._say("a worker process died, and another takes its place")
            raise WorkerDied
        finally:
            self._idle.put(worker)
            holders.release()


def _room_for(each_bytes: int) -> int:
    """How many workers of this size fit beside our own process, which may be as large."""
    return max(int(min(usable_memory() / each_bytes - 1, 1024)), 1)


def _can_start_python() -> bool:
    """A program that embeds Python would start itself again, and a pool's own worker may have no children."""
    from multiprocessing import current_process

    return Path(sys.executable or "").name.lower().startswith("python") and not current_process().daemon


class _Gone(Exception):
    """A worker's pipe has closed."""


class _Worker:
    """One process, as its parent sees it. When it dies, the next task starts another."""

    def __init__(self, preload: Sequence[str], announce_compiling: Callable[[], None]) -> None:
        self.is_stopped = self.is_forked = False
        self._preload = preload
        self._announce_compiling = announce_compiling
        self._lock = threading.Lock()  # so that none starts after it is stopped
        self._process: Any = None
        self._pipe: Any = None

    def fork(self) -> None:
        from multiprocessing import get_context

        gc.freeze()  # a collection would write to every object, and so copy the shared pages
        with _signals_held():  # until the copy has handlers of its own
            self._launch(get_context("fork"))
        self.is_forked = True

    def start(self) -> None:
        from loky.backend import get_context

        # It finds modules where we do, and not in the working folder.
        environment = ONE_BLAS_THREAD | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with self._lock:
            if self.is_stopped or self._process:
                return
            _hold_back_interrupts()
            self._launch(get_context("loky"), env=environment)

    def _launch(self, context: Any, **options: Any) -> None:
        self._pipe, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(theirs, self._preload, os.getpid()), **options)
            process.start()
        self._process = process

    def wait_until_ready(self) -> None:
        self._pipe.recv()

    def run(self, name: str, job: bytes, items: Sequence[Any]) -> Reply:
        task = pickled((name, items))
        try:
            self.start()
            self._pipe.send_bytes(task)
            while isinstance(answer := self._pipe.recv(), str):
                if answer == _LACKS_JOB:
                    self._pipe.send_bytes(job)
                elif answer == _COMPILING:
                    self._announce_compiling()
        except (OSError, EOFError):
            raise _Gone from None
        if not isinstance(answer, Reply):
            raise answer
        return answer

    def stop(self) -> None:
        """End it for good. It holds nothing that needs saving, and leaves signals to their defaults."""
        with self._lock:
            self.is_stopped = True
            if self._process:
                self._process.terminate()

    def bury(self) -> None:
        with self._lock:
            if self._process:
                self._pipe.close()
                self._process.terminate()
                self._process.join()
                self._process = None


@contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _hold_back_interrupts() -> None:
    """Ctrl-C reaches every process on the terminal. One that this thread starts is deaf to it, even as it imports."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        from loky.backend import resource_tracker as lokys_tracker

        for tracker in (resource_tracker, lokys_tracker):  # to start one lets the signal through again
            tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _serve(pipe: Any, preload: Sequence[str], parent: int) -> None:
    """A worker's life: it answers each task, until its parent stops it or is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    gc.set_threshold(500_000)  # importing makes many objects and little garbage
    reuse_freed_memory()
    import_module(preload[0])
    with suppress(OSError, EOFError), announcing_compilation(partial(pipe.send, _COMPILING)):
        pipe.send(_READY)
        for module in preload[1:]:
            if not pipe.poll():
                import_module(module)
        gc.freeze()  # so that no collection walks the libraries
        while True:
            pipe.send_bytes(Context().run(_answer, pipe, pipe.recv_bytes()))  # without a forked one's monitor


def _answer(pipe: Any, task: bytes) -> bytes:
    def fetch_job() -> bytes:
        pipe.send(_LACKS_JOB)
        return bytes(pipe.recv_bytes())

    try:
        name, items = pickle.loads(task)
        return pickled(run_items(name, fetch_job, items))
    except Exception as error:
        error.add_note(f"On a worker process:\n{traceback.format_exc()}")
        return pickled(error)


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers. On Windows they end at their next reply."""
    while sys.platform == "win32" or os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
