"""Value at risk on a made-up history of zero rates and vols."""

import csv
import datetime
import io
import json

import numpy as np
import openpyxl
import pytest

import lmmcli
from lmmcli.errors import InputError
from lmmcli.risk.value_at_risk import Tail, days_to_reprice
from tests.cli.running import lmm

TODAY = datetime.date(2025, 6, 16)
PAID = datetime.date(2030, 6, 17)
YEARS = (PAID - TODAY).days / 365
FEW = {"paths": 1024, "training_paths": 1024, "threads": 1}
PAYMENT = {"id": "payment", "type": "payment", "amount": 1e6, "date": PAID, "book": "cash"}
OPTION = {"type": "swaption", "notional": 1e7, "strike": "4%", "expiry": "6M", "tenor": "4Y", "book": "options"}
STRADDLE = [OPTION | {"id": side, "side": side, "position": "short"} for side in ("payer", "receiver")]


def market(day=TODAY, rate=0.04, vol=0.2, **more):
    return {
        "valuation_date": day,
        "index": "SOFR",
        "grid": {"tenor": "6M", "end": "6Y"},
        "curve": {"zero_rates": {"1Y": rate, "6Y": rate}},
        "model": {"volatility": {"type": "constant", "value": vol}, "factors": 1},
        **more,
    }


def history(days, vol_moves=0.0):
    """The markets, and each day's move in rates."""
    random = np.random.default_rng(3)
    moves = 8e-4 * random.standard_normal(days)
    rates = 0.03 + np.cumsum([0.0, *moves])
    vols = 0.25 + np.cumsum([0.0, *(vol_moves * random.standard_normal(days))])
    dates = np.busday_offset("2025-01-02", np.arange(days + 1)).tolist()
    return [market(*each) for each in zip(dates, rates.tolist(), vols.tolist(), strict=True)], moves


def test_the_tail_of_250_days_at_99_percent_is_two_and_a_half_days():
    tail = Tail.of(-np.arange(250.0), 0.99)
    assert tail.days.tolist() == [249, 248, 247]
    assert tail.weights == pytest.approx([0.4, 0.4, 0.2])
    assert Tail.of(-np.arange(100.0), 0.98).weights == pytest.approx([0.5, 0.5, 0])


def test_poor_estimates_bring_more_days_in_until_the_true_tail_is_found():
    random = np.random.default_rng(1)
    truth = random.standard_normal(250)
    estimates = truth + 0.5 * random.standard_normal(250)
    known = np.zeros(250, dtype=bool)
    while (more := days_to_reprice(np.where(known, truth, estimates), estimates, np.ones(250), known, 0.99)).any():
        known |= more
    assert known[np.argsort(truth)[:3]].all()
    assert not known.all()


def test_a_payments_losses_are_those_of_its_discount_factor():
    markets, moves = history(50)
    result = lmmcli.price([PAYMENT], market=market(), scenarios={"history": markets[::-1], "quantile": "95%"}, **FEW)
    losses = np.sort(1e6 * (np.exp(-0.04 * YEARS) - np.exp(-(0.04 + moves) * YEARS)))[::-1]
    (total,) = result["totals"]
    assert total["value_at_risk"] == pytest.approx(losses[2])
    assert total["expected_shortfall"] == pytest.approx((losses[0] + losses[1] + losses[2] / 2) / 2.5)
    assert total["worst_days"][0]["date"] == str(markets[moves.argmax() + 1]["valuation_date"])
    assert len(total["worst_days"]) == 5
    assert total["estimate_error"] < 1e-3 * total["value_at_risk"]
    assert "greeks" not in total and not result["warnings"]


@pytest.mark.parametrize("greeks", [{}, {"greeks": True}, {"total_greeks": True}])
def test_the_tail_alone_gives_what_every_day_does_for_the_book_and_each_group(greeks):
    scenarios = {"history": history(40, vol_moves=0.004)[0], "quantile": "95%"}
    options = {"market": market(), "group_by": "book", **FEW}
    tail = lmmcli.price([PAYMENT, *STRADDLE], scenarios=scenarios, **options, **greeks)
    full = lmmcli.price([PAYMENT, *STRADDLE], scenarios=scenarios | {"reprice": "all"}, **options)
    for some, every in zip(tail["totals"] + tail["groups"], full["totals"] + full["groups"], strict=True):
        assert len(some["worst_days"]) < 20 and len(every["worst_days"]) == 40
        assert some["value_at_risk"] == pytest.approx(every["value_at_risk"])
        assert some["expected_shortfall"] == pytest.approx(every["expected_shortfall"])
    rows = tail["results"]
    assert sum(row["shortfall_share"] for row in rows) == pytest.approx(tail["totals"][0]["expected_shortfall"])
    assert sum(row["group_shortfall_share"] for row in rows[1:]) == pytest.approx(
        tail["groups"][1]["expected_shortfall"]
    )


def test_a_day_that_cannot_be_repriced_keeps_its_estimate_and_says_so():
    markets = [market(TODAY - datetime.timedelta(3 - day), vol=vol) for day, vol in enumerate([0.6, 0.3, 0.31])]
    long = [each | {"position": "long"} for each in STRADDLE]
    result = lmmcli.price(long, market=market(), scenarios={"history": markets}, **FEW)
    worst = result["totals"][0]["worst_days"][0]
    assert "negative" in worst["error"] and worst["pnl"] == pytest.approx(worst["estimate"])
    assert {each["code"] for each in result["messages"]} == {"short-history", "scenario-failed"}


def test_a_history_of_another_currency_gives_no_figure():
    markets = [each | {"index": "ESTR"} for each in history(4)[0]]
    result = lmmcli.price([PAYMENT], market=market(), scenarios={"history": markets, "quantile": 0.5}, **FEW)
    assert "value_at_risk" not in result["totals"][0]
    assert [each["code"] for each in result["messages"]] == ["history-not-matched"]


@pytest.mark.parametrize(
    ("scenarios", "fault"),
    [
        ({"history": [market()]}, "two or more"),
        ({"history": [market(), market()]}, "both of 2025-06-16"),
        ({"history": [market(), market(PAID, index="ESTR")]}, "the same market on each day"),
        ({"history": "nowhere"}, "there is no file"),
        ({"history": [market(), market(PAID)], "quantile": 99}, "write 99%"),
        ({"scenarios": [{"name": "a", "from": market()}]}, "both `from` and `to`"),
        ({"scenarios": [{"name": "a", "curve": "1bp"}], "reprice": "all"}, "there is none"),
    ],
)
def test_a_bad_history_is_refused(scenarios, fault):
    with pytest.raises(InputError, match=fault):
        lmmcli.price([PAYMENT], market=market(), scenarios=scenarios)


def test_a_folder_of_markets_reaches_every_output(desk):
    markets, _ = history(10)
    for each in [*markets, market(datetime.date(2025, 3, 3), 0.03, 0.25)]:
        desk.write(f"days/{each['valuation_date']}.yaml", each)
    lmmcli.calibrate(desk.folder / "days" / "2025-01-02.yaml")
    scenarios = desk.write("days/var.yaml", {"history": ".", "quantile": "80%"})
    deals = [{key: value for key, value in deal.items() if key != "book"} for deal in (PAYMENT, *STRADDLE)]
    book = desk.write("book.yaml", {"market": str(desk.write("today.yaml", market())), "deals": deals})
    command = ["price", book, "--scenarios", scenarios, "--group-by", "type", "--paths", 512, "--threads", 1]

    result = json.loads(lmm(*command, "--format", "json").out)
    loss = result["totals"][0]["value_at_risk"]
    assert result["history"]["days"] == 11 and [each["code"] for each in result["messages"]] == ["history-gap"]
    rows = list(csv.DictReader(io.StringIO(lmm(*command, "--format", "csv").out)))
    assert [float(row["value"]) for row in rows if (row["status"], row["kind"]) == ("book", "value_at_risk")] == [loss]
    lmm(*command, "-o", desk.folder / "out.xlsx")
    header, first, *_ = openpyxl.load_workbook(desk.folder / "out.xlsx")["Value at risk"].values
    assert first[header.index("value_at_risk")] == pytest.approx(loss)
    assert "Value at risk at 80%" in lmm(*command, "--report", desk.folder / "out.html").out
    assert "Worst days: Total USD" in (desk.folder / "out.html").read_text()
