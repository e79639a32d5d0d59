"""However a book is cut, its figures are the same. Workers are stood in for here, by calls through their pickles."""

import pickle
from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import cloudpickle
import pytest

import lmmcli
from lmmcli.errors import Invalid
from lmmcli.pipeline import running, sharing
from lmmcli.pipeline.monitor import Monitor, watched
from lmmcli.pipeline.sharing import Cost
from lmmcli.runtime import runner as runner_module
from lmmcli.runtime.runner import MOST_THREADS, Runner, Threads
from lmmcli.runtime.workers import WorkerDied, Workers, run_items
from tests.cli.running import BERMUDAN, CAP, small_book
from tests.cli.test_threads import FITTED
from tests.simulation.test_smile import smile_market

FEW = {"paths": 512, "training_paths": 512}
NOTE = {"type": "callable_note", "notional": 100, "start": 0, "end": 4, "call": {"first": 1}, "payment_lag": 0}
DEALS = [
    CAP,
    BERMUDAN | {"id": "long", "end": 5, "position": "short"},
    CAP | {"id": "swap", "type": "swap", "side": "payer"},
    CAP | {"id": "too long", "end": 99},
    CAP | {"id": "european", "type": "swaption", "side": "receiver", "end": 4},
    NOTE | {"id": "note", "coupon": {"type": "inverse_floater", "rate": "8%"}},
    BERMUDAN,
    CAP | {"id": "floor", "type": "floor", "end": 2},
]


class StandIns(Workers):
    def __init__(self, count):
        self.count = count
        self.tasks = []

    def expect(self, seconds, *, is_guess):
        pass

    def submitter(self, name, job):
        return lambda items: (name, job, cloudpickle.dumps(items))

    def reply(self, future):
        name, job, items = future
        self.tasks.append(items := pickle.loads(items))
        return pickle.loads(cloudpickle.dumps(run_items(name, lambda: job, items)))

    def cancel(self, future):
        pass

    def close(self):
        pass


@pytest.fixture
def same_on_workers(monkeypatch):
    """Checks that a call gives the result of one thread, with few groups and with many, and returns that."""

    def check(call):
        expected = call(threads=1)
        for count in (2, 16):
            with monkeypatch.context() as patch:
                workers = StandIns(count)
                patch.setattr(running, "Processes", lambda workers=workers, **_: workers)
                patch.setattr(sharing, "LEAST_SECONDS", 0)
                patch.setattr(sharing, "SERIAL_SHARE", 1 if count == 16 else sharing.SERIAL_SHARE)
                if count == 16:  # so that the workers are free for all of the market's work
                    patch.setattr(Runner, "both", lambda _, first, second: (first(), second()))
                assert call(threads=1) == expected
            assert len(workers.tasks) > 2
        return expected

    return check


def test_every_figure_of_a_book(desk, same_on_workers):
    book = small_book(desk, *DEALS, market=FITTED)
    moves = desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    options = {"greeks": True, "scenarios": moves, "detail": True, "group_by": ["type"]}
    result = same_on_workers(partial(lmmcli.price, book, bounds=True, outer_paths=16, inner_paths=64, **options, **FEW))
    assert [row["id"] for row in result["results"] if row["status"] != "ok"] == ["too long"]


def test_many_scenarios_of_one_deal(desk, same_on_workers):
    moves = [{"name": f"{size} bp", "curve": f"{size}bp"} for size in (-900, -10, 10)]
    book = small_book(desk, BERMUDAN)
    (row,) = same_on_workers(partial(lmmcli.price, book, scenarios={"scenarios": moves}, **FEW))["results"]
    assert "error" in row["scenarios"][0] and row["scenarios"][1]["pnl"] < 0 < row["scenarios"][2]["pnl"]


def test_a_stored_smile(desk, same_on_workers):
    book = small_book(desk, *DEALS[:3], market=smile_market(5, "1Y"))
    lmmcli.calibrate(desk.folder / "market.yaml")
    same_on_workers(partial(lmmcli.price, book, greeks=True, **FEW))


def test_two_currencies(desk, same_on_workers):
    book = desk.examples() / "configs/fx.yaml"
    same_on_workers(partial(lmmcli.price, book, only_greeks="theta", paths=64, training_paths=64))


def test_totals_that_are_found_in_one_sweep(desk, same_on_workers, monkeypatch):
    run = partial(lmmcli.price, small_book(desk, *DEALS), total_greeks=True, **FEW)
    (whole,) = run(threads=1)["totals"]
    monkeypatch.setattr(sharing, "FIXED_SECONDS", 0.02)
    monkeypatch.setattr(sharing, "WORTH_ITS_PATHS", 0)
    (in_parts,) = same_on_workers(run)["totals"]
    for kind in ("delta", "vega"):
        values = [[row["value"] for row in total["greeks"][kind]] for total in (whole, in_parts)]
        assert values[1] == pytest.approx(values[0], rel=1e-4, abs=1e-6) and any(values[0])
    for name in ("gamma", "theta"):
        assert in_parts["greeks"][name]["value"] == pytest.approx(
            whole["greeks"][name]["value"], abs=4 * whole["greeks"][name]["std_error"]
        )


def test_a_model_for_each_deal(desk, same_on_workers):
    deals = [BERMUDAN | {"id": f"to {end}", "end": end} for end in (3, 4, 5, 6, 7)]
    book = small_book(desk, *deals, market=FITTED, calibration={"instruments": "deal"})
    assert len(same_on_workers(partial(lmmcli.price, book, **FEW))["runs"]) == len(deals)


def test_exposure(desk, same_on_workers):
    deals = [deal | {"netting_set": "ab"[place % 2]} for place, deal in enumerate(DEALS)]
    credit = desk.write("credit.yaml", {"netting_sets": {"a": {"collateral": {"margin_period": "2W"}}}})
    result = same_on_workers(partial(lmmcli.exposure, small_book(desk, *deals, market=FITTED), credit=credit, **FEW))
    assert result["netting_sets"][0]["status"] == "ok"


def test_progress_counts_deals_and_the_market_is_moved_once(desk, monkeypatch):
    stages, steps = Counter(), Counter()

    @contextmanager
    def progress(title, total):
        stages[title, total] += 1
        yield lambda: steps.update([title])

    monkeypatch.setattr(running, "Processes", lambda **_: StandIns(3))
    monkeypatch.setattr(sharing, "LEAST_SECONDS", 0)
    monkeypatch.setattr(sharing, "SERIAL_SHARE", 1)
    moves = {"scenarios": [{"name": "up", "curve": "10bp"}]}
    with watched(Monitor(progress=progress)):
        lmmcli.price(small_book(desk, *DEALS, market=FITTED), greeks=True, scenarios=moves, **FEW)
    assert steps["Pricing deals"] == steps["Deals' risk"] == 7 and stages["Pricing deals", 7] == 1
    titles = [title for title, _ in stages.elements()]
    assert titles.count("Calibration's Jacobian") == titles.count("Fits for gamma") == 1
    assert titles.count("Fits for scenarios") == 1


def named(count):
    return [SimpleNamespace(id=f"d{number}") for number in range(count)]


def ids(deals):
    return [deal.id for deal in deals]


@pytest.mark.parametrize("count", [2, 16, 64])
def test_groups_keep_every_worker_busy(count):
    """Each group goes to the first worker that is free."""
    seconds = [(0.5, 0.1, 0.001)[number % 3] for number in range(900)]
    workers = StandIns(count)
    costs = [Cost(own, shared=number / 1e5) for number, own in enumerate(seconds)]
    found = sharing.by_groups(Runner(workers=workers), "", ids, named(900), costs)
    assert found == ids(named(900))
    ends = [0.0] * count
    for group in (group for task in workers.tasks for group in task):
        ends[ends.index(min(ends))] += sum(seconds[int(deal.id[1:])] for deal in group)
    assert max(ends) < 1.05 * sum(seconds) / count + max(seconds)


def test_a_deal_that_outweighs_the_rest_shares_out_its_blocks():
    runner = Runner(workers=StandIns(4))

    def work(deals):
        return [runner.worker_count] * len(deals)

    assert sharing.by_groups(runner, "", work, named(8), [Cost(1.0)] * 8) == [0] * 8
    assert sharing.by_groups(runner, "", work, named(8), [Cost(100.0)] + [Cost(1.0)] * 7) == [4] * 8


def test_a_fault_on_a_worker_keeps_its_code():
    def work(deals):
        raise Invalid("no good", code="not-supported")

    found = sharing.by_groups(Runner(workers=StandIns(2)), "", work, named(4), [Cost(1.0)] * 4)
    assert [(message.code, str(message)) for message in found] == [("not-supported", "no good")] * 4


def test_of_items_that_are_sent_together_only_the_killer_is_lost():
    def job(item):
        if item == 500:
            raise WorkerDied
        return item

    workers = StandIns(2)
    results = list(workers.map(job, range(1000)))
    assert isinstance(results.pop(500), WorkerDied) and results == [*range(500), *range(501, 1000)]
    assert len(workers.tasks) < 300


def test_a_job_that_proves_long_moves_from_threads_to_workers(monkeypatch):
    class Eager(StandIns):
        def expect(self, seconds, *, is_guess):
            self.count = 8

    monkeypatch.setattr(runner_module, "TRIAL_SECONDS", 0)
    workers = Eager(0)
    found = Runner(Threads(MOST_THREADS), workers=workers).map("", str, range(100))
    assert list(found) == [(item, str(item)) for item in range(100)]
    assert [item for task in workers.tasks for item in task] == list(range(4 * MOST_THREADS, 100))
