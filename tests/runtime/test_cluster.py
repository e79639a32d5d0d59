"""Real schedulers and worker processes, all on the loopback interface."""

import gc
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import lmmcli
from lmmcli import LmmError
from lmmcli.pipeline import sharing
from lmmcli.pipeline.monitor import Monitor, watched
from lmmcli.runtime import cluster
from lmmcli.runtime.runner import Runner
from lmmcli.runtime.versions import compare_versions
from tests.cli.running import BERMUDAN, CAP, FEW, environment, finish, lmm, small_book, start
from tests.simulation.test_smile import smile_market

distributed = pytest.importorskip("distributed")
OPTIONS = {"paths": 4096, "training_paths": 1024, "outer_paths": 16, "inner_paths": 256}


def loopback_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    )


@pytest.fixture(scope="module")
def running():
    with loopback_cluster(2) as client:
        yield client


@contextmanager
def on_each_step(act):
    @contextmanager
    def progress(title, total):
        yield lambda: act(title)

    with watched(Monitor(progress=progress)):
        yield


def test_every_stage_runs_there_with_the_digits_of_a_local_run(desk, running):
    book, stages = small_book(desk), {}
    moves = desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    options = OPTIONS | {"bounds": True, "greeks": True, "detail": True, "scenarios": moves}
    with on_each_step(lambda title: stages.update({title: stages.get(title, 0) + 1})):
        remote = lmmcli.price(book, scheduler=running.scheduler_address, **options)
    assert remote == lmmcli.price(book, threads=1, **options)
    assert len(stages) >= 5
    tasks = sum(prefix.state_counts["memory"] for prefix in running.scheduler.task_prefixes.values())
    assert tasks > stages["Fits for gamma"] + stages["Fits for scenarios"] + 2 * len(stages)


def test_workers_take_whole_groups_with_the_digits_of_a_local_run(desk, running, monkeypatch):
    monkeypatch.setattr(sharing, "LEAST_SECONDS", 0)
    monkeypatch.setattr(sharing, "SERIAL_SHARE", 1)
    deals = [BERMUDAN, BERMUDAN | {"id": "long", "end": 4}, BERMUDAN | {"id": "receiver", "side": "receiver"}]
    book = desk.write("deals.yaml", {"market": str(desk.write("market.yaml", smile_market(5, "1Y"))), "deals": deals})
    steps = []
    with on_each_step(steps.append):
        remote = lmmcli.price(book, scheduler=running.scheduler_address, **OPTIONS)
    assert remote == lmmcli.price(book, threads=2, **OPTIONS)
    assert (steps.count("Pricing deals"), steps.count("Training"), steps.count("Pricing")) == (len(deals), 0, 0)


def test_a_deal_that_kills_its_workers_fails_by_name():
    def work(deals):
        if any(deal.id == "killer" for deal in deals):
            os.kill(os.getpid(), signal.SIGKILL)
        return [deal.id for deal in deals]

    deals = [SimpleNamespace(id=name) for name in ("first", "killer", "third", "fourth")]
    with cluster.connect("local", 2) as workers:
        found = sharing.by_groups(Runner(workers=workers), "", work, deals, [sharing.Cost(1.0)] * len(deals))
    failure = found.pop(1)
    assert found == ["first", "third", "fourth"] and failure.code == "worker-died" and "killer" in str(failure)


def test_a_stochastic_variance_has_the_digits_of_a_local_run(desk, running):
    book = desk.write(
        "deals.yaml", {"market": str(desk.write("market.yaml", smile_market(5, "1Y"))), "deals": [BERMUDAN]}
    )
    options = OPTIONS | {"bounds": True, "greeks": True}
    assert lmmcli.price(book, scheduler=running.scheduler_address, **options) == lmmcli.price(
        book, threads=1, **options
    )


def test_an_archive_has_the_bytes_of_a_local_one(desk, running):
    market = desk.examples() / "market_data/fx.yaml"
    lmmcli.simulate(market, output=desk.folder / "far.npz", paths=100, scheduler=running.scheduler_address)
    lmmcli.simulate(market, output=desk.folder / "near.npz", paths=100)
    assert (desk.folder / "far.npz").read_bytes() == (desk.folder / "near.npz").read_bytes()


def test_a_worker_of_another_version_is_refused(desk, running):
    def pretend(version):
        from lmmcli.runtime import versions

        was, versions.__version__ = versions.__version__, version
        versions.build.cache_clear()
        return was

    with distributed.Client(running, set_as_default=False) as client:
        worker = min(client.nthreads())
        was = client.run(pretend, "0.0.1", workers=[worker])[worker]
        ran = lmm("price", small_book(desk), "--scheduler", running.scheduler_address)
        client.run(pretend, was, workers=[worker])
    assert ran.code == 1 and f"the worker {worker} has lmmcli 0.0.1" in ran.err and lmmcli.__version__ in ran.err


def test_a_worker_killed_mid_run_changes_no_digit(desk, running):
    book, options = small_book(desk), OPTIONS | {"paths": 2**17}
    with distributed.Client(running, set_as_default=False) as client:
        victims = [min(client.run(os.getpid).values())]

    def kill(title):
        if title == "Pricing" and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with on_each_step(kill):
        remote = lmmcli.price(book, scheduler=running.scheduler_address, **options)
    assert not victims and remote == lmmcli.price(book, **options)


def test_a_cluster_that_goes_mid_run_is_an_error(desk):
    with loopback_cluster(1) as doomed:
        address = doomed.scheduler_address
        with on_each_step(lambda title: doomed.close()), pytest.raises(LmmError, match="the cluster"):
            lmmcli.price(small_book(desk, CAP), scheduler=address, paths=2**17)


def test_local_starts_its_own_cluster(desk):
    command = ("price", small_book(desk), *FEW, "--format", "json", "--quiet")
    assert finish(start(*command, "--scheduler", "local")) == lmm(*command)


def test_local_workers_import_before_they_are_given_a_job():
    def is_ready():
        return "lmmcli.risk.book" in sys.modules and gc.isenabled() and gc.get_freeze_count() > 0

    with cluster.connect("local", 2, ["lmmcli.risk.book"]) as workers:
        deadline = time.monotonic() + 120
        while list(workers.client.run(is_ready).values()) != [True, True]:
            assert time.monotonic() < deadline
            time.sleep(0.1)


def test_a_scheduler_that_does_not_answer(desk, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ran = lmm("price", small_book(desk), "--scheduler", address)
    assert (ran.code, ran.out) == (1, "") and f"no scheduler answered at {address}" in ran.err


def test_a_client_that_fails_to_start_is_closed(monkeypatch):
    closed, close = [], distributed.Client.close
    monkeypatch.setattr(distributed.Client, "close", lambda client: closed.append(client) or close(client))
    with pytest.raises(lmmcli.InputError), cluster.connect("tcp://127.0.0.1:port", 1):
        pass
    assert closed[-1].status == "closed"


def test_a_scheduler_without_workers(desk, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with loopback_cluster(0) as empty:
        ran = lmm("price", small_book(desk), "--scheduler", empty.scheduler_address)
    assert ran.code == 1 and "has no workers" in ran.err


def test_an_address_that_is_none(desk):
    ran = lmm("price", small_book(desk), "--scheduler", "tcp://127.0.0.1:port")
    assert ran.code == 2 and "give tcp://HOST:PORT, or local" in ran.err


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({}, "needs TLS files"),
        ({"ca-file": "ca.pem", "client.cert": "none.pem"}, "none.pem does not exist"),
        ({"ca-file": "ca.pem", "client.cert": "ca.pem"}, "the TLS files cannot be used"),
    ],
)
def test_missing_tls_files_are_one_line(desk, files, said):
    import dask

    desk.write("ca.pem", "no certificate")
    settings = {f"distributed.comm.tls.{key}": str(desk.folder / name) for key, name in files.items()}
    with dask.config.set(settings), socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ran = lmm("price", small_book(desk), "--scheduler", f"tls://127.0.0.1:{closed.getsockname()[1]}")
    assert ran.code == 2 and said in ran.err and len(ran.err.splitlines()) == 1


def test_a_script_with_no_main_guard_is_told_so_once(desk):
    call = f"lmmcli.price({str(small_book(desk, CAP))!r}, scheduler='local', threads=1)"
    script = desk.write(
        "job.py", f"import lmmcli\ntry:\n    {call}\nexcept lmmcli.LmmError as error:\n    print(error)"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment(), timeout=120)
    (line,) = ran.stdout.splitlines()
    assert '__name__ == "__main__"' in line and ran.stderr == ""


SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

if sys.argv[1] == "without lmmcli":
    sys.modules["lmmcli"] = None
if sys.argv[1] == "on another Python":
    versions = Scheduler.versions

    def other_versions(self, packages=None):
        found = versions(self, packages)
        found["packages"]["python"] = "3.9.1.final.0"
        return found

    Scheduler.versions = other_versions
    Scheduler.run_function = lambda *_, **__: sys.exit("the bytecode of another Python")
asyncio.run(serve())
"""


@contextmanager
def own_processes(kind):
    """A scheduler's process and its address, with one worker."""
    quiet = {"stderr": subprocess.DEVNULL, "text": True, "env": environment()}
    processes = [subprocess.Popen([sys.executable, "-c", SCHEDULER, kind], stdout=subprocess.PIPE, **quiet)]
    try:
        address = processes[0].stdout.readline().strip()
        flags = ["--host=127.0.0.1", "--no-nanny", "--nthreads=1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        processes.append(subprocess.Popen([sys.executable, "-m", "dask", "worker", address, *flags], **quiet))
        yield processes[0], address
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def test_a_scheduler_without_lmmcli_is_one_line(desk):
    with own_processes("without lmmcli") as (_, address):
        ran = lmm("price", small_book(desk), "--scheduler", address)
    assert ran.code == 1 and ran.err.count("\n") == 1 and f"the scheduler at {address} lacks lmmcli" in ran.err


def test_a_scheduler_on_another_python_is_sent_no_code(desk):
    with own_processes("on another Python") as (scheduler, address):
        ran = lmm("price", small_book(desk), "--scheduler", address)
        assert scheduler.poll() is None
    assert ran.code == 1 and ran.err.count("\n") == 1 and f"the scheduler at {address} runs Python 3.9," in ran.err


def test_each_workers_python_and_libraries_are_compared():
    def versions(**workers):
        ours = {"python": "3.13.1.final.0", "numba": "0.61.0", "pandas": None}
        found = {name: {"packages": ours | unlike} for name, unlike in workers.items()}
        return {"client": {"packages": ours}, "scheduler": {"packages": ours | {"numba": "0.1"}}, "workers": found}

    assert compare_versions(versions(a={"python": "3.13.7.final.0", "pandas": "2.0"}), "here") == []
    (warning,) = compare_versions(versions(a={}, b={"numba": "0.62.0"}, c={"numba": "0.62.0"}), "here")
    assert warning.code == "worker-versions-differ"
    assert str(warning).startswith("the worker b has numba 0.62.0, but this is 0.61.0")
    with pytest.raises(LmmError, match=r"the worker b runs Python 3\.12, but this is 3\.13"):
        compare_versions(versions(a={}, b={"python": "3.12.1.final.0"}), "here")


def test_a_scheduler_killed_mid_run_is_one_line(desk):
    with own_processes("whole") as (scheduler, address):
        command = start("price", small_book(desk, CAP), "--scheduler", address, "--paths", 2**26, "--verbose")
        while "pricing 1 deals" not in (line := command.stderr.readline()):
            assert line
        scheduler.kill()
        ran = finish(command)
    assert (ran.code, ran.err) == (
        1,
        f"error: the cluster's scheduler at {address} has gone; start it, and run again\n",
    )


def test_exposure_has_the_digits_of_a_local_run(desk, running):
    book = small_book(desk, CAP | {"netting_set": "a"}, BERMUDAN | {"netting_set": "a"})
    credit = desk.write("credit.yaml", {"netting_sets": {"a": {"collateral": {"margin_period": "2W"}}}})
    options = {"credit": credit, "paths": 512, "training_paths": 512}
    remote = lmmcli.exposure(book, scheduler=running.scheduler_address, **options)
    assert remote == lmmcli.exposure(book, threads=1, **options)
