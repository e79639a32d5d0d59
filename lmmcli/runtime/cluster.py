"""The same jobs on Dask distributed. Each job travels with its data, so workers need no shared disk."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import ssl
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple, cast

from lmmcli.codes import Code
from lmmcli.errors import InputError, Invalid, LmmError, Message
from lmmcli.runtime.host import REUSE_FREED_MEMORY, SharedSetting
from lmmcli.runtime.versions import NUMERICAL, build, compare_versions
from lmmcli.runtime.workers import Reply, WorkerDied, Workers, pickled, run_items

CONNECT_SECONDS = 5

PATIENCE_SECONDS = 30
"""How long a cluster may be without workers before the run gives up."""


def _first_line(error: BaseException) -> str:
    """An error in one line, as Dask's messages can run to many."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0][:200]}" if lines else type(error).__name__


def _start_local_cluster(workers: int) -> Any:
    """Start worker processes on the loopback interface. Each first imports the main script of this one."""
    import distributed

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(1)  # we are such a worker, running an unguarded script; the process that started us explains
    try:
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
    except RuntimeError:
        raise LmmError(
            "the local workers did not start; each imports the calling script, so in a script put the call under "
            '`if __name__ == "__main__":`'
        ) from None


def _check_tls(address: str) -> None:
    """Refuse TLS files that are missing or unusable, which Dask takes for a scheduler that does not answer."""
    import dask
    from distributed.security import Security

    if not address.lower().startswith(("tls://", "wss://")):
        return
    keys = [f"distributed.comm.tls.{key}" for key in ("ca-file", "client.cert", "client.key")]
    files = {key: dask.config.get(key, None) for key in keys}
    for key, file in files.items():
        if file and "\n" not in file and not os.path.isfile(file):  # the text of a certificate may stand for its file
            raise _refusal(f"the TLS file {file} does not exist; correct {key} in Dask's configuration", "missing-file")
    if not (files[keys[0]] and files[keys[1]]):
        raise _refusal(f"{address} needs TLS files; set {', '.join(keys)} in Dask's configuration")
    try:
        Security().get_connection_args("client")
    except (OSError, ssl.SSLError, ValueError) as error:
        message = (
            f"the TLS files cannot be used ({_first_line(error)}); check distributed.comm.tls in Dask's configuration"
        )
        raise _refusal(message, "unreadable-file") from None


def _refusal(message: str, code: Code = "bad-usage") -> InputError:
    return InputError([Message(code, message, "--scheduler")])


def _wrong_build(theirs: str, ours: str, worker: str = "a worker") -> LmmError:
    return LmmError(f"{worker} has lmmcli {theirs}, but this is {ours}; install the same one on every worker")


def _run(expected: str, name: str, job: bytes, items: bytes) -> Reply:
    """Run some items on a worker, which may have joined after the run began."""
    if build() != expected:
        raise _wrong_build(build(), expected)
    return run_items(name, lambda: job, pickle.loads(items))  # our own client's bytes, as are all Dask's tasks


def _same(job: bytes) -> bytes:
    return job


def _leave_interrupts_to_the_client() -> None:
    """Ctrl-C reaches every process on the terminal, and each worker would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _get_ready(preload: Sequence[str]) -> None:
    """A local worker's first task. It imports while the client calibrates, or else the client would wait for that."""
    gc.disable()  # importing makes many objects and little garbage
    try:
        for module in preload:
            import_module(module)
        gc.freeze()  # or the last collection would walk them all, while the client waits to close
    finally:
        gc.enable()


class _Task(NamedTuple):
    future: Any
    again: Callable[[], "_Task"]


@dataclass
class Cluster(Workers):
    """The workers of a Dask client. Its scheduler runs again what a dead worker had."""

    client: Any
    address: str
    warnings: Sequence[Message] = ()
    _out: set[Any] = field(default_factory=set)  # the futures whose results have not been taken

    def __post_init__(self) -> None:
        self.expect(0.0, is_guess=False)

    def expect(self, seconds: float, *, is_guess: bool) -> None:
        """All work goes to the cluster, which may have grown."""
        with self.guarded():
            self.count = max(sum(self.client.nthreads().values()), 1)

    def submitter(self, name: str, job: bytes) -> Callable[[Sequence[Any]], _Task]:
        with self.guarded():
            # A task's result, unlike scattered data, is made again if the worker that holds it dies.
            shared = self.client.submit(_same, job, pure=False)

        def submit(items: Sequence[Any]) -> _Task:
            with self.guarded():  # as bytes, or Dask would search the deals for its own objects
                future = self.client.submit(_run, build(), name, shared, pickled(items), pure=False)
            self._out.add(future)
            return _Task(future, again=lambda: self.submitter(name, job)(items))

        return submit

    def reply(self, task: _Task) -> Reply:
        """Dask blames a death on the tasks that were waiting at that worker too. So a suspect is run again, alone."""
        from distributed import KilledWorker

        with self.guarded():
            with suppress(KilledWorker):
                return self._result(task.future)
            for other in list(self._out):
                self._wait_for(other)
            try:
                return self._result(task.again().future)
            except KilledWorker:
                raise WorkerDied from None

    def cancel(self, task: _Task) -> None:
        self._out.discard(task.future)
        task.future.release()

    def _result(self, future: Any) -> Reply:
        self._wait_for(future)
        self._out.discard(future)
        return cast(Reply, future.result())

    def _wait_for(self, future: Any) -> None:
        last_had_workers = time.monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=2)
            if future.done() or self.client.nthreads():
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > PATIENCE_SECONDS:
                raise LmmError(f"the cluster has had no workers for {PATIENCE_SECONDS} s; start some, and run again")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn any failure of Dask's into one line with its remedy."""
        try:
            yield
        except (LmmError, Invalid, MemoryError):
            raise
        except Exception as error:
            if self.client.status != "running" or isinstance(error, OSError):
                raise LmmError(
                    f"the cluster's scheduler at {self.address} has gone; start it, and run again"
                ) from error
            raise LmmError(f"the cluster failed ({_first_line(error)}); check it, and run again") from error


@contextmanager
def _dask_settings() -> Iterator[None]:
    """Make Dask quiet and quick to give up, and afterwards undo what a local cluster sets in our environment."""
    import dask
    from distributed.versions import VersionMismatchWarning  # `compare_versions` says that in a line

    environment = dask.config.get("distributed.nanny.pre-spawn-environ", {}) | REUSE_FREED_MEMORY
    settings = {
        "distributed.nanny.pre-spawn-environ": environment,  # of local workers
        "distributed.comm.timeouts.connect": CONNECT_SECONDS,
        "distributed.admin.large-graph-warning-threshold": "4GB",
        "distributed.scheduler.allowed-failures": 1,  # of a scheduler that is started here
        "distributed.worker.profile.enabled": False,  # for a dashboard, which it lacks
    }
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]  # each has its own level
    host_levels = {logger: logger.level for logger in loggers}
    worker_variables = {
        "PYTHONHASHSEED",
        "DASK_PARENT",  # the older name of the next
        "__DASK_PARENT_PID",
        *environment,
    }
    host_variables = {name: os.environ.get(name) for name in worker_variables}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with dask.config.set(settings), warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            yield
    finally:
        for logger, level in host_levels.items():
            logger.setLevel(level)
        for name, value in host_variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


_DASK_SETTINGS = SharedSetting(_dask_settings)


@contextmanager
def connect(address: str, workers: int, preload: Sequence[str] = ()) -> Iterator[Cluster]:
    """Connect to a scheduler; or, for "local", to worker processes started here on the loopback interface.

    Those import the modules of `preload` while they wait for their first job.
    """
    if not address.strip():  # Dask would take it as leave to choose
        raise _refusal("the address is empty; give tcp://HOST:PORT, or local")
    try:
        import distributed
    except ImportError:
        raise InputError(
            [Message("bad-usage", "--scheduler needs Dask; install lmmcli with its `cluster` extra")]
        ) from None

    untyped_client: Any = distributed.Client

    class Client(untyped_client):  # type: ignore[misc]
        def start(self, **options: Any) -> None:
            """Close a client that fails to start. Left to the garbage collector, it can deadlock a later one."""
            try:
                super().start(**options)
            except Exception:
                self.close()
                raise

    with ExitStack() as stack:
        stack.enter_context(_DASK_SETTINGS)
        target: Any = address
        if address == "local":
            target = stack.enter_context(_start_local_cluster(workers))
        else:
            _check_tls(address)
        try:
            client = stack.enter_context(Client(target, timeout=CONNECT_SECONDS, set_as_default=False))
        except ValueError as error:
            raise InputError(
                [Message("bad-usage", f"'{address}' is no scheduler address ({error}); give tcp://HOST:PORT, or local")]
            ) from None
        except OSError:
            raise LmmError(
                f"no scheduler answered at {address} within {CONNECT_SECONDS} s; check the address"
            ) from None
        try:
            client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise LmmError(
                f"the scheduler at {address} has no workers; start some with `dask worker {address}`"
            ) from None
        with Cluster(client, address).guarded():
            unlike = compare_versions(client.get_versions(packages=list(NUMERICAL)), address)  # which sends no code
            _check_builds(client, address)
            if address == "local":
                for worker in client.run(_leave_interrupts_to_the_client):
                    distributed.fire_and_forget(client.submit(_get_ready, preload, workers=[worker], pure=False))
        yield Cluster(client, address, unlike)


def _check_builds(client: Any, address: str) -> None:
    """Refuse a scheduler without lmmcli, or a worker with another build of it."""
    missing = "not installed, or too old"

    def their_build() -> str:  # sent as bytecode, so that it runs on our Python whatever is installed there
        try:
            from lmmcli.runtime.versions import build
        except ImportError:
            return missing
        return build()

    if client.run_on_scheduler(their_build) == missing:
        raise LmmError(f"the scheduler at {address} lacks lmmcli, which it needs as the workers do; install it there")
    for worker, theirs in client.run(their_build).items():
        if theirs != build():
            raise _wrong_build(theirs, build(), f"the worker {worker}")
