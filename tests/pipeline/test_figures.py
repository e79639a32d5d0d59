"""A batch and its figures are values, which can be sent between processes."""

import pickle

import cloudpickle

import lmmcli
from lmmcli.pipeline import batch_figures
from lmmcli.pipeline.exposure_batch import ExposureBatch
from tests.support import flat_market

DEAL = {"notional": 1e6, "strike": 0.04, "start": 1, "end": 4}
DEALS = [
    DEAL | {"type": "cap", "position": "short"},
    DEAL | {"type": "swaption", "side": "receiver"},
    DEAL | {"type": "bermudan_swaption", "side": "payer", "exercise": {"every": "1Y"}},
    {
        "type": "note",
        "notional": 100,
        "start": 0,
        "end": 4,
        "coupon": {"type": "fixed", "rate": 0.04},
        "market_price": 98,
    },
]
OPTIONS = {"paths": 256, "training_paths": 256, "threads": 1}


def sent(value):
    return pickle.loads(pickle.dumps(value))


def book_file(desk):
    return desk.write("deals.yaml", {"market": str(desk.write("market.yaml", flat_market(tenor="1Y"))), "deals": DEALS})


def test_a_batch_and_its_figures_can_be_sent(desk, monkeypatch):
    scenarios = desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    options = OPTIONS | {"greeks": True, "detail": True, "scenarios": scenarios}
    here = lmmcli.price(book_file(desk), **options)
    assert [row["status"] for row in here["results"]] == ["ok"] * 4 and here["results"][3]["oas"] > 0
    price_batch = batch_figures._price_batch

    def elsewhere(*arguments):
        """A market keeps functions that rebuild its curves, so a batch needs the pickler that workers use."""
        return sent(price_batch(*pickle.loads(cloudpickle.dumps(arguments))))

    monkeypatch.setattr(batch_figures, "_price_batch", elsewhere)
    assert lmmcli.price(book_file(desk), **options) == here


def test_a_netting_sets_figures_can_be_sent(desk, monkeypatch):
    credit = desk.write("credit.yaml", {"own": {"recovery": "40%", "hazard_rate": "2%"}})
    here = lmmcli.exposure(book_file(desk), credit=credit, **OPTIONS)
    assert [row["status"] for row in here["netting_sets"]] == ["ok"] * 4
    measure = ExposureBatch.measure
    monkeypatch.setattr(ExposureBatch, "measure", lambda *arguments: sent(measure(*arguments)))
    assert lmmcli.exposure(book_file(desk), credit=credit, **OPTIONS) == here
