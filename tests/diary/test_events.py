"""`lmm events`."""

import csv
import io
import json
from datetime import date

import pytest
import QuantLib as ql

import lmmcli
from tests.cli.running import lmm, small_book
from tests.diary.steady import (
    CALL,
    CALLABLE,
    COUPONS,
    END,
    EUROPEAN,
    ONE_CURRENCY,
    START,
    SWAP,
    TWO_CURRENCIES,
    index_fixing,
    market,
    two_currencies,
)
from tests.products.markets import Peer, dated
from tests.support import flat_market

TODAY = date(2025, 6, 2)
NOTE = CALLABLE | {"id": "note", "coupon": COUPONS["fixed"], "book": "=1+1"}


def diary(deals, given=None, **options):
    return lmmcli.events(deals, market=given or market("EURIBOR-6M", TODAY), threads=1, **options)


def rows(result, *fields):
    return [tuple(event[field] for field in fields) for event in result["events"]]


def test_a_swaps_whole_life_is_quantlibs():
    given = dated("EURIBOR-6M", date(2025, 11, 5), basis=0.003, days=700)
    start, end = date(2024, 3, 18), date(2028, 3, 18)
    swap = {"type": "swap", "side": "payer", "notional": 1e6, "strike": "3%", "start": start, "end": end}
    result = diary(swap | {"position": "short"}, given, since=date(2024, 1, 1), until="5Y")
    with Peer(given) as peer:
        leg = [
            ql.as_floating_rate_coupon(each) for each in ql.IborLeg([1e6], peer.schedule(start, end, "6M"), peer.index)
        ]
        coupons = [(each.date().ISO(), pytest.approx(-each.amount()), each.fixingDate() < peer.today) for each in leg]
        fixings = [each.fixingDate().ISO() for each in leg]
    ours = [event for event in result["events"] if event["name"] == "floating"]
    assert [(event["date"], event["amount"], event["known"]) for event in ours] == coupons
    assert [event["date"] for event in result["events"] if event["kind"] == "fixing"] == fixings
    assert result["cash"][1]["amount"] == pytest.approx(30_000 + ours[1]["amount"])


def test_what_a_call_would_bring_and_take_away():
    coupon = pytest.approx(1e6 * 0.06 * 182 / 360)
    result = diary(NOTE, until="7M")
    assert rows(result, "date", "kind", "amount", "contingent_on") == [
        ("2025-06-03", "decision", None, None),
        ("2025-06-17", "exercise", 1_010_000, "exercise"),
        ("2025-06-17", "coupon", coupon, None),
        ("2025-12-17", "coupon", pytest.approx(30_500), "no_exercise"),
    ]
    assert [(row["amount"], row["unless_exercised"]) for row in result["cash"]] == [
        (coupon, 0),
        (0, pytest.approx(30_500)),
    ]

    later = market("EURIBOR-6M", date(2025, 6, 4))
    called = diary(NOTE | {"exercised": CALL}, later, since=TODAY, until=END)
    assert rows(called, "name", "known", "contingent") == [
        (name, True, False) for name in ("exercised", "exercise", "coupon")
    ]
    assert not any(event["contingent"] for event in diary(NOTE | {"lapsed": CALL}, later, until=END)["events"])


def test_a_coupon_paid_after_the_cancellation_that_follows_it_is_certain():
    deal = SWAP | {"type": "cancellable_swap", "exercise": {"dates": [CALL]}}
    result = diary(deal, market("SOFR", TODAY), until="7M")
    coupons = [(event["date"], event["contingent"]) for event in result["events"] if event["name"] == "floating"]
    assert coupons == [("2025-06-20", False), ("2025-12-19", True)]
    fixings = [(event["date"], event["name"]) for event in result["events"] if event["kind"] == "fixing"]
    assert fixings == [("2025-06-16", f"SOFR from {START}"), ("2025-12-16", f"SOFR from {CALL}")]


def test_each_rate_that_must_be_entered_is_listed():
    deals = [NOTE | {"coupon": COUPONS["spread"]}, EUROPEAN | {"settlement": "cash", "tenor": "1Y"}]
    fixings = [row[1:] for row in rows(diary(deals), "kind", "date", "name") if row[0] == "fixing"]
    assert fixings == [("2025-06-13", f"{tenor} swap rate") for tenor in ("5Y", "2Y", "1Y")]


def test_an_american_window_has_a_decision_on_each_business_day():
    result = diary(NOTE | {"call": {"style": "american", "notice": "2D"}}, until="1W")
    decisions = [
        (event["date"][-2:], event["effective_date"][-2:]) for event in result["events"] if event["effective_date"]
    ]
    assert decisions == [("02", "04"), ("03", "05"), ("04", "06"), ("05", "09"), ("06", "10"), ("09", "11")]


def test_each_currency_has_its_own_cash():
    result = diary(TWO_CURRENCIES["forward"], two_currencies(TODAY))
    assert [(row["currency"], row["amount"]) for row in result["cash"]] == [
        ("USD", pytest.approx(1e6)),
        ("EUR", pytest.approx(-1.1e6)),
    ]


def test_a_futures_margin_is_paid_once_it_has_left_the_mark():
    future = {"type": "future", "start": CALL, "tenor": "6M", "traded_price": 95, "point_value": 2500}
    quote = {"type": "future", "start": CALL, "tenor": "6M"}
    result = diary([future, quote], market("EURIBOR-6M", date(2025, 6, 20)), since=TODAY)
    margin = 2500 * (100 - 100 * index_fixing("EURIBOR-6M", date(2025, 6, 13)) - 95)
    assert [(row["date"], row["amount"], row["known"]) for row in result["cash"]] == [
        ("2025-06-14", pytest.approx(margin), True)
    ]


def test_a_target_that_is_known_to_be_met_ends_the_diary():
    deal = ONE_CURRENCY["target"] | {"target": "2%"}
    assert rows(diary(deal, until=END), "date", "kind", "amount") == [
        ("2025-06-13", "fixing", None),  # its price reads this until it is repaid
        (str(CALL), "coupon", pytest.approx(20_000)),
        (str(CALL), "principal", 1_000_000),
    ]


def test_a_market_in_plain_years():
    given = flat_market(end=3, tenor="6M")
    result = diary({"type": "cap", "notional": 100, "strike": "3%", "start": 1, "end": 2}, given, until=1.5)
    assert rows(result, "date", "kind", "amount") == [
        ("1", "fixing", None),
        ("1.5", "fixing", None),
        ("1.5", "coupon", pytest.approx(0.5)),
    ]


def test_every_format_and_exit_code(desk):
    bad = EUROPEAN | {"id": "bad", "exercised": CALL, "book": "B"}
    book = small_book(desk, NOTE, bad, market=market("EURIBOR-6M", TODAY))
    ran = lmm("events", book, "--group-by", "book", "--format", "json", "--threads", 1)
    assert ran.code == 4 and "after today" in ran.err
    assert ran.json == json.loads(json.dumps(lmmcli.events(book, group_by="book", threads=1)))
    assert [(group["deals"], group["failed"], len(group["cash"])) for group in ran.json["groups"]] == [
        (1, 0, 1),
        (0, 1, 0),
    ]

    records = list(csv.DictReader(io.StringIO(lmm("events", book, "--group-by", "book", "--format", "csv").out)))
    assert [row["status"] for row in records] == ["ok"] * 3 + ["error", "total"]
    assert records[0]["book"] == "'=1+1"
    assert "1,010,000.00" in lmm("events", book).out
    lmm("events", book, "-o", desk.folder / "diary.xlsx", "--report", desk.folder / "diary.html")
    assert "Cash in EUR" in (desk.folder / "diary.html").read_text("utf-8") and (desk.folder / "diary.xlsx").exists()
    assert lmmcli.tables(ran.json)["Cash"][0]["date"] == str(CALL)
    for flags in (("--until", "2020-01-01"), ("--since", "soon"), ("--until", "5"), ("--group-by", "desk")):
        refused = lmm("events", book, *flags)
        assert refused.code == 2 and flags[0] in refused.err


def test_strict_fails_a_swaption_that_expired_in_the_money_unbooked():
    given = market("EURIBOR-6M", date(2025, 6, 16))
    result = diary([EUROPEAN, EUROPEAN | {"exercised": CALL}], given, strict=True, allow="expired-deal")
    assert [row["status"] for row in result["results"]] == ["error", "ok"]
    assert {event["place"] for event in result["events"]} == {1}


def test_a_deal_to_be_solved_is_listed_as_it_is_solved():
    note = {"type": "note", "notional": 100, "start": 0, "end": 2, "coupon": {"type": "fixed", "rate": "1%"}}
    deals = [note | {"solve": {"for": key}} for key in ("coupon.rate", "coupon.cap")]
    result = lmmcli.events(deals, market=flat_market(3, "1Y", 0.04), until=1)
    assert [event["amount"] for event in result["events"]] == pytest.approx([4])
    assert result["results"][0]["solved"]["value"] == pytest.approx(0.04)
    assert result["results"][1]["status"] == "error"
