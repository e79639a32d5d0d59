"""The Python functions leave the calling program as it was, and do not depend on how it is set up."""

import copy
import logging
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import QuantLib as ql
from threadpoolctl import threadpool_info, threadpool_limits

import lmmcli
from lmmcli.pipeline.running import running
from tests.market.markets import dated

QUOTES = [
    {"instrument": "future", "start": "2024-03-18", "end": "2024-06-18", "price": 95},
    {"instrument": "swap", "tenor": "1Y", "rate": 0.04},
    {"instrument": "swap", "tenor": "3Y", "rate": 0.04},
]
MARKET = dated(curve={"quotes": QUOTES}, fixings={"2024-03-18": 0.05})
CAP = {"type": "cap", "notional": 10_000, "strike": "4%", "start": 1, "end": 2}
SETTINGS = ql.Settings.instance()


@pytest.fixture
def host():
    """A program with its own fixings, evaluation date and threads."""
    SETTINGS.evaluationDate = ql.Date(15, 1, 2020)
    SETTINGS.enforcesTodaysHistoricFixings = True
    ql.Sofr().addFixing(ql.Date(14, 1, 2020), 0.0155)
    with ThreadPoolExecutor(1) as passing:  # a live thread that had set the limit would keep control of it
        limits = passing.submit(threadpool_limits, 2).result()
    with np.errstate(all="raise"):
        yield
    with ThreadPoolExecutor(1) as passing:
        passing.submit(limits.restore_original_limits).result()
    ql.IndexManager.instance().clearHistories()
    ql.IborCoupon.createAtParCoupons()
    SETTINGS.enforcesTodaysHistoricFixings = False
    SETTINGS.resetEvaluationDate()


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def state():
    return {
        "date": SETTINGS.evaluationDate,
        "enforced": SETTINGS.enforcesTodaysHistoricFixings,
        "indexes": ql.IndexManager.instance().histories(),
        "fixings": ql.Sofr().timeSeries().values(),
        "blas": blas_threads(),
        "numba": numba.config.CACHE_DIR,
        "numpy": np.geterr(),
        "logging": [(log.level, list(log.handlers)) for log in map(logging.getLogger, (None, "distributed"))],
        "warnings": list(warnings.filters),
        "environment": dict(os.environ),
    }


def book(desk, market=MARKET):
    return desk.write("deals.yaml", {"market": str(desk.write("market.yaml", market)), "deals": [CAP]})


@pytest.mark.parametrize("market", [MARKET, dated(index="EURIBOR-6M", curve={"quotes": QUOTES[1:]})])
def test_each_function_leaves_the_host_as_it_was(desk, host, market):
    deals, before = book(desk, market), state()
    lmmcli.price(deals, paths=64, greeks=True)
    assert state() == before
    lmmcli.calibrate(desk.folder / "market.yaml")
    assert state() == before
    lmmcli.simulate(desk.folder / "market.yaml", paths=64)
    assert state() == before


def test_so_does_a_curve_that_cannot_be_built(desk, host):
    impossible = [*QUOTES, {"instrument": "swap", "tenor": "4Y", "rate": 0.9}]
    deals, before = book(desk, MARKET | {"curve": {"quotes": impossible}}), state()
    with pytest.raises(lmmcli.InputError, match="no curve reprices"):
        lmmcli.price(deals, paths=64)
    assert state() == before


def test_so_do_several_threads_at_once(desk, host):
    deals, before = book(desk), state()
    with ThreadPoolExecutor(4) as pool:
        books = list(pool.map(lambda _: lmmcli.price(deals, paths=64, threads=1), range(8)))
    assert state() == before
    assert books == [lmmcli.price(deals, paths=64, threads=1)] * 8


def test_so_does_a_local_cluster(desk, host):
    pytest.importorskip("distributed")
    import dask

    deals, before, config = book(desk), state(), copy.deepcopy(dask.config.config)
    lmmcli.price(deals, paths=64, threads=1, scheduler="local")
    assert state() == before and dask.config.config == config


def test_blas_stays_on_one_thread_until_the_last_of_two_runs_ends(host):
    before, started, first_ended = blas_threads(), threading.Event(), threading.Event()

    def second_run():
        with running(1):
            started.set()
            assert first_ended.wait(60)
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with running(1):
            second = pool.submit(second_run)
            assert started.wait(60)
        first_ended.set()
        assert second.result() <= {1}
    assert blas_threads() == before


@pytest.mark.parametrize("pinned", [False, True])
def test_an_unset_evaluation_date_is_told_from_one_set_to_today(desk, host, pinned):
    """Both read as today's date. Resetting notifies observers only if one was set."""
    SETTINGS.resetEvaluationDate()
    if pinned:
        SETTINGS.evaluationDate = ql.Date.todaysDate()
    lmmcli.price(book(desk), paths=64)
    changes, index = [], ql.Sofr()
    observer = ql.Observer(lambda: changes.append(True))
    observer.registerWith(index)
    SETTINGS.resetEvaluationDate()
    assert bool(changes) == pinned


@pytest.mark.parametrize("index", ["SONIA", "EURIBOR-6M"])
def test_the_hosts_settings_do_not_move_a_price(desk, host, index):
    deals = book(desk, dated("2024-03-26", index, curve={"quotes": QUOTES[1:]}))
    ql.IborCoupon.createIndexedCoupons()
    unusual = lmmcli.price(deals, paths=64)
    ql.IborCoupon.createAtParCoupons()
    SETTINGS.enforcesTodaysHistoricFixings = False
    assert lmmcli.price(deals, paths=64) == unusual
