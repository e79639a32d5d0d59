"""A made-up book, walked through its life on a market that moves each day."""

import os
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import lmmcli
from tests.explain.history import CALENDAR, History, days_on

FEW = {"paths": 2048, "training_paths": 2048, "threads": 1}
NOTIONAL = 1e7
QUARTERS = [date(2025, 3, 12), date(2025, 6, 12), date(2025, 9, 12), date(2025, 12, 12)]
START, JUNE, SEPTEMBER, END = QUARTERS
TERMS = {"notional": NOTIONAL, "start": START, "end": END, "frequency": "3M"}
SWAP = TERMS | {"floating_leg": {"frequency": "3M"}}
NOTE = TERMS | {"convention": "swap"}
RECEIVER = {"side": "receiver", "strike": 0.065, "start": JUNE}
BOOK = {
    "swap": SWAP | {"type": "swap", "side": "payer", "strike": 0.04},
    "cap": TERMS | {"type": "cap", "strike": 0.03, "position": "short"},
    "bermudan": SWAP | RECEIVER | {"type": "bermudan_swaption", "exercise": {"every": "3M"}},
    "lapses": SWAP | RECEIVER | {"type": "swaption", "side": "payer", "premium": {"amount": 500, "date": START}},
    "settled": RECEIVER
    | {"type": "swaption", "notional": 1e6, "tenor": "2Y", "settlement": "cash", "cash_annuity": "day_count"},
    "cms": NOTE | {"type": "note", "coupon": {"type": "cms", "swap_tenor": "2Y"}},
    "called": NOTE
    | {
        "type": "callable_note",
        "coupon": {"type": "fixed", "rate": 0.08},
        "call": {"dates": [JUNE, SEPTEMBER], "notice": "2D"},
    },
}
DECISIONS = {"bermudan": "exercised", "lapses": "lapsed", "settled": "exercised", "called": "exercised"}


def book_on(day):
    """Each decision is booked on the day that it is made."""
    booked = DECISIONS if day >= days_on(JUNE, -2) else {}
    return [{"id": name, **deal, **({booked[name]: JUNE} if name in booked else {})} for name, deal in BOOK.items()]


def cash_by_hand(history):
    """What each deal pays over its life, from the fixings and the terms alone."""

    def interest(start, end):
        days = [day for day in history.days if start <= day <= end]
        return np.prod([1 + history.sofr[day] * (later - day).days / 360 for day, later in pairwise(days)]) - 1

    floating = np.array([interest(*period) for period in pairwise(QUARTERS)])
    accruals = np.array([(end - start).days / 360 for start, end in pairwise(QUARTERS)])
    swap_rates = np.array([history.two_year[days_on(start, -2)] for start in QUARTERS[:-1]])
    year = 365 / 360  # of the settled swap's fixed leg
    growth = 1 + year * swap_rates[1]
    return {
        "swap": NOTIONAL * (floating - 0.04 * accruals).sum(),
        "cap": -NOTIONAL * np.maximum(floating - 0.03 * accruals, 0).sum(),
        "bermudan": NOTIONAL * (0.065 * accruals - floating)[1:].sum(),
        "lapses": -500,
        "settled": 1e6 * (0.065 - swap_rates[1]) * year * (1 / growth + 1 / growth**2),
        "cms": NOTIONAL * (1 + swap_rates @ accruals),
        "called": NOTIONAL * (1 + 0.08 * accruals[0]),
    }


def parts(row, field="steps"):
    return {part["name"]: part["value"] for part in row[field]}


def test_a_book_through_its_life():
    """It is marked on each day from the eve of a fixing or a decision to the payment, and skips the weeks between."""
    assert all(CALENDAR.isBusinessDay(ql.Date.from_date(day)) for day in QUARTERS)
    history = History(205, seed=7, years=3)
    days = [history.days[0], *(days_on(quarter, lag) for quarter in QUARTERS for lag in range(-3, 3))]
    rows = {name: [] for name in BOOK}
    for first, second in pairwise(days):
        markets = {"from_market": history.market(first), "to_market": history.market(second)}
        for row in lmmcli.explain(book_on(second), before=book_on(first), **markets, **FEW)["results"]:
            assert row["status"] == "ok", row["error"]
            steps = parts(row)
            assert sum(steps.values()) == pytest.approx(row["pnl"], abs=1e-6)
            assert row["pnl"] == row["end"] + row["cash"] - row["start"]
            if days_on(first, 1) == second:
                # No mark jumps. A day's time is under its interest at 8%, and a fixing is a quarter of 25 bp at most.
                assert abs(steps["time"]) < NOTIONAL * 0.08 * (second - first).days / 360, (second, row)
                assert abs(steps["fixings"]) < NOTIONAL * 25e-4 / 4, (second, row)
                assert abs(steps["trades"]) < 1, (second, row)
            rows[row["id"]].append(row)

    paid = cash_by_hand(history)
    assert {name: sum(row["cash"] for row in life) for name, life in rows.items()} == pytest.approx(paid, abs=0.01)
    for name, life in rows.items():
        assert all(today["end"] == tomorrow["start"] for today, tomorrow in pairwise(life))
        assert life[-1]["end"] == 0
        assert sum(row["pnl"] for row in life) == pytest.approx(paid[name] - life[0]["start"], abs=0.01), name
    assert [row["change"] for row in rows["bermudan"] if row["change"]] == ["exercised"]


LONG = {"notional": NOTIONAL, "start": "2026-03-05", "end": "2029-03-05"}
OPTIONS = [
    {"type": "swaption", "side": "payer", "strike": "3.8%", **LONG},
    {"type": "swaption", "side": "receiver", "strike": "3%", **LONG},
    {"type": "swaption", "side": "payer", "strike": "4%", **LONG, "start": "2025-06-05", "end": "2027-06-05"},
    {"type": "cap", "strike": "4.5%", **LONG},
    {"type": "bermudan_swaption", "side": "receiver", "strike": "3.7%", "exercise": {"every": "1Y"}, **LONG},
    {"type": "callable_note", "coupon": {"type": "fixed", "rate": "4.2%"}, "call": {"every": "1Y"}, **LONG},
]


@pytest.mark.parametrize(("smile", "usual_days"), [(False, 8), (True, 3)])
def test_the_greeks_predict_the_options_pnl(smile, usual_days):
    """LMM_DAYS=20 with `pytest -s` prints the figures of docs/daily.md."""
    count = int(os.environ.get("LMM_DAYS", usual_days))
    history = History(21, seed=1, smile=smile)
    rows = []
    for first, second in pairwise(history.days[: count + 1]):
        markets = {"from_market": history.market(first), "to_market": history.market(second)}
        rows += lmmcli.explain(OPTIONS, **markets, **FEW | {"paths": 4096})["results"]
    unexplained = sum(abs(row["unexplained"]) for row in rows)
    actual = sum(abs(row["pnl"]) for row in rows)
    net_of_delta = sum(abs(row["pnl"] - parts(row, "predicted")["delta"]) for row in rows)
    print(f"\nsmile {smile}: {unexplained / actual:.2%} of the P&L, {unexplained / net_of_delta:.1%} net of delta")
    assert unexplained < 0.03 * actual
    assert any(parts(row, "predicted")["smile"] for row in rows) == smile
