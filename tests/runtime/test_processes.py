"""Real worker processes: when they start, how they die, and that none is left."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from threading import Event

import pytest
import QuantLib as ql

import lmmcli
from lmmcli.pipeline import batch_figures, sharing
from lmmcli.pipeline.monitor import Monitor, watched
from lmmcli.runtime import processes
from lmmcli.runtime.processes import Processes
from lmmcli.runtime.runner import Runner, usable_cpus
from lmmcli.runtime.workers import pickled
from tests.cli.running import BERMUDAN, CAP, environment, finish, small_book, start
from tests.runtime.test_kernel_cache import Package

pytestmark = pytest.mark.skipif(sys.platform != "linux" or usable_cpus() < 2, reason="needs Linux, and two cores")

FEW = {"paths": 512, "training_paths": 512}
DEALS = [CAP | {"id": f"cap {number}", "strike": 0.03 + number / 500} for number in range(6)] + [BERMUDAN]


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(processes, "START_SECONDS", 0)
    monkeypatch.setattr(sharing, "LEAST_SECONDS", 0)
    monkeypatch.setattr(sharing, "SERIAL_SHARE", 1)


def heard(call, *arguments, **options):
    said = []
    with watched(Monitor(say=lambda level, message: said.append(str(message)))):
        return call(*arguments, **options), "\n".join(said)


def test_a_small_job_starts_no_process(desk, monkeypatch):
    monkeypatch.setattr(processes, "usable_cpus", lambda: 16)
    monkeypatch.setattr(processes._Worker, "start", lambda _: pytest.fail("a worker was started"))
    rows = lmmcli.price(small_book(desk, *DEALS), greeks=True, threads=16)["results"]
    assert {row["status"] for row in rows} == {"ok"}


def test_a_death_is_made_good_and_a_deal_that_always_kills_fails_by_name(desk, at_any_size, monkeypatch):
    book = small_book(desk, *DEALS)
    expected = lmmcli.price(book, greeks=True, threads=1, **FEW)["results"]
    group_prices, marker, parent = batch_figures.group_prices, desk.folder / "has died", os.getpid()

    def deadly(batch, analytics, deals):
        assert os.getpid() != parent
        ids = [deal.id for deal in deals]
        if "bermudan" in ids and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if "cap 2" in ids:
            os.kill(os.getpid(), signal.SIGKILL)
        return group_prices(batch, analytics, deals)

    monkeypatch.setattr(batch_figures, "group_prices", deadly)
    rows = lmmcli.price(book, greeks=True, threads=2, **FEW)["results"]
    killer = rows.pop(2)
    assert killer["messages"][0]["code"] == "worker-died" and "given cap 2" in killer["error"]
    assert marker.exists() and rows == expected[:2] + expected[3:]
    assert not [child for child in multiprocessing.active_children() if child.name.startswith("Loky")]


@pytest.mark.parametrize("obstacle", ["Python is embedded", "it does not start", "little memory", "own holidays"])
def test_threads_serve_where_processes_cannot(desk, at_any_size, monkeypatch, obstacle):
    book = small_book(desk, *DEALS)
    expected = lmmcli.price(book, threads=1, **FEW)
    if obstacle == "Python is embedded":
        monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    elif obstacle == "it does not start":
        monkeypatch.setattr(processes, "_serve", lambda *_: None)
    elif obstacle == "little memory":
        monkeypatch.setattr(processes, "usable_memory", lambda: 1.5 * 2**30)
    else:
        ql.Iceland().addHoliday(ql.Date(3, 3, 2031))
    try:
        result, said = heard(lmmcli.price, book, threads=2, **FEW)
        if obstacle == "own holidays":
            with pytest.raises(lmmcli.InputError, match="changed the holidays of QuantLib's Iceland"):
                lmmcli.price(book, scheduler="local")
    finally:
        ql.Iceland().resetAddedAndRemovedHolidays()
    assert result == expected and "sharing the work" not in said


def test_workers_compile_a_kernel_once_between_them(desk, monkeypatch):
    package = Package(desk)
    monkeypatch.syspath_prepend(desk.folder)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(desk.folder / "cache"))
    folder, notes = desk.folder, []

    def job(name):
        from constants import Pair
        from kernels import run

        (folder / f"{name}.ready").touch()
        while len(list(folder.glob("*.ready"))) < 2:  # so that both find the cache empty
            time.sleep(0.001)
        return run(Pair(first=10.0, second=20.0)), len(run.stats.cache_misses)

    workers = Processes(cores=2, preload=["lmmcli"], say=notes.append, announce_compiling=lambda: notes.append("slow"))
    with closing(workers):
        workers.expect(100.0, is_guess=False)
        assert sorted(workers.map(job, "ab")) == [(21.0, 0), (21.0, 1)]
    assert "slow" in notes and len(package.files()) == 1


SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import lmmcli
from lmmcli.runtime import processes

print("begun")
processes.START_SECONDS = 0
start, started = processes._Worker.start, set()
processes._Worker.start = lambda worker: started.add(worker) or start(worker)
with ThreadPoolExecutor(3) as pool:
    one, *others = pool.map(lambda cores: lmmcli.price("deals.yaml", paths=512, threads=cores), (1, 2, 2))
print(len(started), others == [one, one])
"""


def test_a_script_needs_no_main_guard_and_may_have_threads(desk):
    small_book(desk, *DEALS)
    command = [sys.executable, desk.write("scripts/job.py", SCRIPT)]
    ran = subprocess.run(command, cwd=desk.folder, capture_output=True, text=True, env=environment(), timeout=300)
    assert (ran.stdout, ran.stderr) == ("begun\n4 True\n", "")


COMMAND = """
import os, signal, sys
from pathlib import Path
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from lmmcli.cli.main import run
from lmmcli.pipeline import batch_figures, sharing
from lmmcli.pipeline.monitor import monitor
from lmmcli.runtime import processes

processes.START_SECONDS, sharing.LEAST_SECONDS, sharing.SERIAL_SHARE = 0, 0, 1
sys.is_the_command = True
parent, group_prices = os.getpid(), batch_figures.group_prices

def deadly(batch, analytics, deals):
    if os.getpid() != parent:
        monitor().say("note", "a worker has spoken")
        if hasattr(sys, "is_the_command"):
            Path(f"{os.getpid()}.copy").touch()
            os.kill(os.getpid(), signal.SIGKILL)
    return group_prices(batch, analytics, deals)

batch_figures.group_prices = deadly
run()
"""


def test_the_command_forks_its_workers_and_replaces_those_that_die(desk):
    small_book(desk, *(deal | {"id": f"deal {number}"} for number, deal in enumerate(3 * DEALS)))
    command = [sys.executable, "-W", "error", desk.write("command.py", COMMAND), "price", "deals.yaml", "--greeks"]
    command += ["--paths", "512", "--training-paths", "1024", "--format", "json", "--threads"]
    one, two = (
        subprocess.run([*command, cores], cwd=desk.folder, capture_output=True, env=environment(), timeout=300)
        for cores in "12"
    )
    assert len(list(desk.folder.glob("*.copy"))) == 2
    assert (two.returncode, two.stdout) == (0, one.stdout) and b"has spoken" not in two.stderr


def test_a_caller_takes_a_workers_place_until_the_workers_are_free():
    def nap(_):
        start = time.monotonic()
        time.sleep(0.05)
        return start, time.monotonic()

    def shared_out():
        naps = sorted(workers.map(nap, "ab"))
        has_napped.set()
        has_worked.wait()
        return naps

    def own():
        has_napped.wait()
        meanwhile = list(runner.attempts(lambda _: os.getpid(), "ab"))
        has_worked.set()
        while list(runner.attempts(lambda _: os.getpid(), "a")) == [os.getpid()]:
            time.sleep(0.001)
        return meanwhile

    has_napped, has_worked = Event(), Event()
    workers = Processes(cores=2, preload=["lmmcli"], say=print, announce_compiling=print)
    runner = Runner(workers=workers)
    with closing(workers):
        runner.expect(100.0)
        ((_, first_end), (second_start, _)), meanwhile = runner.both(shared_out, own)
    assert first_end <= second_start and meanwhile == [os.getpid()] * 2


def test_a_cache_may_grow_while_it_is_pickled():
    class Meddler:
        def __reduce__(self):
            cache.setdefault("later", 2)
            return int, (1,)

    cache = {"first": Meddler(), "second": 0}
    assert pickle.loads(pickled(cache)) == {"first": 1, "second": 0, "later": 2}


def living_in(session):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                found.append(stat.parent.name)
    return found


@pytest.mark.parametrize(
    ("sent", "after"),
    [("SIGINT", "calibrating"), ("SIGINT", "pricing"), ("SIGTERM", "pricing"), ("SIGKILL", "pricing")],
)
def test_a_signal_leaves_no_process(desk, sent, after):
    """Ctrl-C reaches the workers too, which at first have only just started. The others reach the command alone."""

    def as_a_job():
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    number = getattr(signal, sent)
    slow = ("--paths", 2**28, "--threads", 2, "--verbose")
    process = start(
        "price", small_book(desk, *(CAP | {"id": f"cap {n}"} for n in range(20))), *slow, preexec_fn=as_a_job
    )
    next(line for line in process.stderr if after in line)
    assert len(living_in(process.pid)) >= 3
    (os.killpg if sent == "SIGINT" else os.kill)(process.pid, number)
    ran = finish(process)  # which waits for all that hold its pipes
    assert (ran.code, ran.out) == (-number, "") and all(line.startswith("note:") for line in ran.err.splitlines())
    deadline = time.monotonic() + 30
    while living_in(process.pid) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not living_in(process.pid)
