"""Every command gives the same bytes on 16 threads as on one.

Python 3.11 locks each `cached_property`, which can hide a race, so `.ci/newest` runs these on the newest Python too.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lmmcli.runtime.runner import Threads, shared_work
from tests.cli.running import BERMUDAN, CAP, lmm, small_book
from tests.market.markets import dated, read
from tests.simulation.test_smile import smile_market

FEW = "--paths 512 --training-paths 512"
TENORS = ["1Y", "2Y", "5Y"]
QUOTES = [{"tenor": f"{years}Y", "rate": 0.03 + 0.001 * years} for years in (1, 2, 3, 5, 7, 10)]
FITTED = dated(end="10Y", curve={"quotes": QUOTES}, model={"factors": 3, "shift": 0.05}) | {
    "volatilities": {
        "swaptions": {
            "type": "normal",
            "unit": "bp",
            "tenors": TENORS,
            "vols": {f"{years}Y": [100 - years, 98 - years, 95 - years] for years in range(1, 6)},
        }
    }
}
"""Its Greeks bootstrap curves and solve the global fit's equations, on every thread at once."""


@pytest.fixture(autouse=True)
def threads_that_switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.fixture
def folder(desk, monkeypatch):
    monkeypatch.chdir(desk.examples())
    netted = {"netting_set": "a"}
    note = {"type": "callable_note", "notional": 100, "start": 0, "end": 4, "call": {"first": 1}}
    note |= {"payment_lag": 0, "coupon": {"type": "cms", "swap_tenor": "2Y"}}
    small_book(desk, CAP | netted, BERMUDAN | netted, note | netted, market=FITTED)
    desk.write("smile.yaml", smile_market(5, "1Y"))
    desk.write("credit.yaml", {"netting_sets": {"a": {"collateral": {"margin_period": "2W"}}}})
    desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}, {"name": "down", "curve": "-10bp"}]})
    return desk.folder


@pytest.mark.parametrize(
    "command",
    [
        "calibrate market.yaml --verify --paths 512 --output written",
        "simulate market.yaml --paths 512 --output written",
        "simulate market_data/fx.yaml --paths 64 --output written",
        f"price deals.yaml {FEW} --greeks --scenarios moves.yaml --detail",
        f"price deals.yaml {FEW} --bounds --outer-paths 16 --inner-paths 64",
        f"price deals.yaml {FEW} --market smile.yaml --greeks",
        f"price configs/fx.yaml {FEW} --only-greeks theta",
        f"exposure deals.yaml {FEW} --credit credit.yaml",
    ],
)
def test_16_threads_give_the_bytes_of_one(folder, command):
    def run(threads):
        ran = lmm(*command.split(), "--threads", threads, "--format", "json", "--quiet")
        return ran, [path.read_bytes() for path in folder.glob("written")]

    on_many = run(16)  # first, while the caches are empty
    assert on_many[0].code == 0, on_many[0].err
    assert on_many == run(1)


def test_a_job_has_its_callers_error_state():
    def state(_=None):
        return np.geterr()["divide"]

    with np.errstate(divide="ignore"), shared_work(2) as run_all:
        assert [*Threads(2).map(state, range(3)), *run_all([state, state])] == ["ignore"] * 5


def test_curves_of_different_days_can_be_built_at_once(desk):
    markets = [read(desk, dated(f"2024-03-{day}", curve={"quotes": QUOTES})).market for day in (18, 19, 20, 21)]

    def logs(market):
        return market.with_rates_moved({"curve": 0.001}).curves.index.logs.tolist()

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(logs, markets * 8)) == list(map(logs, markets)) * 8
