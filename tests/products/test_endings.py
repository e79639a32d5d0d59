"""`ends_when`, against arithmetic and against deals that are the same."""

from datetime import date

import numpy as np
import pytest

import lmmcli
from tests.counterparty.books import column, exposure
from tests.products.markets import FEW, dated, discounts, plain, prices, refusal, sensitivities
from tests.products.test_formulas import CALLED, FORWARDS, NOTE, TODAY, formula, moving, named, two_currencies
from tests.support import within

BONDS = discounts(FORWARDS)
UNIT = NOTE | {"notional": 1, "end": 6}
FIXED = named("fixed", rate=0.05)
SWAP = {"type": "swap", "side": "receiver"}


def note_to(year, rate=0.05):
    return rate * BONDS[1 : year + 1].sum() + BONDS[year]


def test_with_no_volatility_a_deal_ends_where_its_forwards_say(desk):
    quarterly = {"side": "pay", "frequency": "6M"} | named("fixed", rate=0.02)
    cases = [
        (FIXED | {"ends_when": "index > 4%"}, note_to(4)),
        (FIXED | {"ends_when": "index > 9%", "redemption": 1.02}, note_to(6) + 0.02 * BONDS[6]),
        (FIXED | {"ends_when": "index > 4%", "redemption": 1.02}, note_to(4)),
        (FIXED | {"ends_when": {"condition": "index > 4%", "in_arrears": True}}, note_to(3)),
        (FIXED | {"ends_when": {"condition": "index < 3.5%", "first": 4}}, note_to(6)),
        (FIXED | {"ends_when": {"condition": "index > k", "let": {"k": {0: 0.07, 4: 0.05}}}}, note_to(5)),
        (FIXED | {"ends_when": {"condition": "paid + rate * accrual >= 15%", "first": 2}}, note_to(3)),
        (formula("top", let={"top": 0.05}) | {"ends_when": "index >= top"}, note_to(4)),
        (named("floating") | {"ends_when": {"condition": "rate > previous", "initial": 0.04}}, 1.0),
        (FIXED | SWAP | {"ends_when": "index > 4%"}, note_to(4) - 1),
        (SWAP | {"strike": 0.05, "ends_when": "index > 4%"}, note_to(4) - 1),
        (
            {"type": "swap", "ends_when": "index > 4%", "legs": [quarterly, {"side": "receive"} | formula("5%")]},
            note_to(4) - BONDS[4] - 0.01 * (BONDS[1:5] * (1 + np.sqrt(1 + FORWARDS[:4]))).sum(),
        ),
        (
            FIXED | {"notional": {0: 1, 2: 0.5}, "ends_when": "index > 4%", "credit_spread": 0.01},
            np.array([0.05, 0.55, 0.025, 0.525]) @ (BONDS[1:5] * np.exp(-0.01 * np.arange(1, 5))),
        ),
        (FIXED | {"type": "puttable_note", "put": {"first": 1, "price": 1.2}, "ends_when": "index < 2.2%"}, None),
        (named("fixed", rate=0.0) | CALLED | {"call": {"first": 4, "price": 0.5}, "ends_when": "index > 4%"}, BONDS[4]),
    ]
    cases[-2] = cases[-2][0], 1.25 * BONDS[1]
    rows = desk.price(plain(FORWARDS), *(UNIT | terms for terms, _ in cases), **FEW)
    assert prices(rows) == pytest.approx([expected for _, expected in cases], abs=2e-6)
    assert (rows[-1]["exercise"]["probability"], rows[-1]["exercise"]["expected_life"]) == (0, pytest.approx(4))


def test_a_condition_follows_each_phases_own_periods(desk):
    coupons = {0: FIXED["coupon"], 2: formula("previous + 1%")["coupon"]}
    deal = UNIT | {"coupon": coupons, "frequency": {0: "2Y", 2: "1Y"}, "ends_when": "paid + rate * accrual > 20%"}
    (row,) = desk.price(plain(FORWARDS), deal, **FEW)
    assert row["price"] == pytest.approx(np.array([0.1, 0.06, 1.07]) @ BONDS[2:5])


def test_a_seasoned_deal_has_ended_or_not_by_its_fixings(desk):
    market = plain(0.03, vol=0.2, end=4, fixings={-2.5: 0.05, -1.5: 0.01, -0.5: 0.04})
    terms = UNIT | FIXED | {"start": -2.5, "end": 2.5}
    calls = {"type": "callable_note", "call": {"first": 0.5}}
    over, ending, called, own, swap = desk.price(
        market,
        terms | {"ends_when": "index <= 1%"},
        terms | {"ends_when": "index > 3% and index < 4.5%"},
        terms | calls | {"ends_when": "paid >= 10%"},
        terms | {"ends_when": "index > 6%", "fixings": {-0.5: 0.061}},
        terms | SWAP | {"ends_when": "index > 3% and index < 4.5%"},
        paths=256,
        training_paths=256,
        greeks=True,
    )
    assert over["price"] == 0 and [each["code"] for each in over["messages"]] == ["expired-deal"]
    assert prices([ending, called, own, swap]) == pytest.approx(np.array([1.05, 1.05, 1.05, 0.01]) / 1.03**0.5)
    assert called["std_error"] == 0 and "exercise" not in called and ending["accrued_interest"] == pytest.approx(0.025)


def test_a_call_that_has_been_announced_is_paid_only_if_the_deal_lasts_until_then(desk):
    call = {"type": "callable_note", "call": {"first": -0.5, "notice": "9M", "price": 1.1}, "exercised": 0.5}
    terms = UNIT | FIXED | call | {"start": -1.5, "end": 3.5}
    deals = [
        terms | {"ends_when": {"condition": f"index > {barrier}", "in_arrears": True, "first": 0.5}}
        for barrier in (0.02, 0.04)
    ]
    assert prices(desk.price(plain(0.03, end=5), *deals, **FEW)) == pytest.approx(np.array([1.05, 1.15]) / 1.03**0.5)


def test_a_fixed_rate_has_accrued_though_an_exchange_rate_may_end_the_note(desk):
    deal = UNIT | FIXED | {"start": -0.5, "end": 2.5, "ends_when": "fx < 96"}
    (row,) = desk.price(two_currencies(volatility=0.0), deal, **FEW)  # whose forward is 98.5 and then 95.7
    assert (row["price"], row["accrued_interest"]) == pytest.approx((0.05 / 1.01**0.5 + 1.05 / 1.01**1.5, 0.025))


def test_a_formula_may_divide_by_zero_once_its_deal_has_ended(desk):
    target = "min(max(11% - 2 * index, 0), (10% - paid) / accrual)"
    ends = {"ends_when": "paid + rate * accrual >= 10%"}
    faulty = f"{target} + 0 / max(10% - 1e-13 - paid, 0)"
    deals = [NOTE | CALLED | ends | formula(rate) for rate in (target, faulty)]
    plainly, faultily = desk.price(moving(), *deals, paths=1024, training_paths=1024)
    assert faultily["price"] == pytest.approx(plainly["price"])


def test_coupons_at_their_cap_that_just_meet_the_target_have_the_greeks_of_a_separate_simulation(desk):
    """Two coupons of 8% meet 16%. That simulation, bumped, gives a delta of -3.30 and a vega of -1.65."""
    market = moving() | {"grid": {"tenor": "1Y", "end": 7}}
    market["model"] |= {"factors": 1, "correlation": None}
    deal = NOTE | {"end": 6, "ends_when": "paid + rate * accrual >= 16%"}
    deal |= formula("min(max(18% - 2 * index, 0), 8%, (16% - paid) / accrual)")
    (row,) = desk.price(market, deal, only_greeks="delta,vega")
    for greek, expected in zip(row["greeks"]["totals"], (-3.30, -1.65), strict=True):
        assert abs(greek["value"] - expected) < 4 * np.hypot(greek["std_error"], 0.01)


@pytest.mark.parametrize(
    "terms",
    [
        formula("min(max(11% - 2 * index, 0), (14% - paid) / accrual)") | {"ends_when": "paid + rate * accrual >= 14%"},
        named("fixed", rate=0.045) | {"ends_when": "index > 5%"},
        named("fixed", rate=0.045) | {"ends_when": {"condition": "cms(2Y) > 5%", "in_arrears": True}},
    ],
    ids=["target", "knock-out", "in arrears"],
)
def test_a_call_on_a_deal_that_may_end_is_held_to_its_bounds(desk, terms):
    options = {"paths": 8192, "training_paths": 8192, "outer_paths": 256, "inner_paths": 256}
    as_swap = {"type": "cancellable_swap", "side": "payer", "exercise": {"first": 2}}
    called, swap, never = desk.price(
        moving(), NOTE | terms | CALLED, NOTE | terms | as_swap, NOTE | terms, bounds=True, **options
    )
    for row in (called, swap):
        assert row["bounds"]["gap"] < 2 + 4 * row["bounds"]["gap_std_error"]
    within(swap, 10_000 - called["price"], reference_error=called["std_error"])  # a floater is worth par
    assert called["price"] < never["price"] - 4 * never["std_error"]


def test_a_target_as_a_formula_has_the_exposure_of_the_named_note(desk):
    target = formula("min(max(11% - 2 * index, 0), (10% - paid) / accrual)")
    deals = {
        "named": NOTE | named("inverse_floater", rate=0.11, gearing=2) | {"type": "target_redemption_note"},
        "written": NOTE | target | {"ends_when": "paid + rate * accrual >= 10%"},
    }
    deals["named"]["target"] = 0.1
    sets = exposure(desk, {name: deal | {"netting_set": name} for name, deal in deals.items()}, moving())
    for key in ("ee", "pfe"):
        assert column(sets["written"], key) == pytest.approx(column(sets["named"], key), rel=0.005)


@pytest.mark.parametrize("index", ["EURIBOR-6M", "SOFR"])
def test_an_ending_goes_on_every_wrapper_of_a_market_with_dates(desk, index):
    terms = {"notional": 100, "start": date(2024, 11, 6), "tenor": "3Y", "frequency": "6M"}
    terms |= formula("5% * share(index < 4%)", observe_every="1M") | {"ends_when": "index > 4.5%"}
    deals = [
        terms | {"type": "note"},
        terms | {"type": "callable_note", "call": {"every": "3M"}},
        terms | {"type": "puttable_note", "put": {"notice": 5}},
        terms | {"type": "cancellable_swap", "side": "payer", "exercise": {}, "floating_leg": {"frequency": "6M"}},
    ]
    options = {"paths": 256, "training_paths": 256, "outer_paths": 16, "inner_paths": 16}
    market = dated(index, TODAY, vol=0.25, end="4Y")
    note, called, put, _ = rows = desk.price(market, *deals, bounds=True, greeks=True, detail=True, **options)
    assert all(np.isfinite(sensitivities(row)).all() for row in rows)
    assert called["price"] < note["price"] + 4 * np.hypot(called["std_error"], note["std_error"])
    assert put["price"] > note["price"] - 4 * np.hypot(put["std_error"], note["std_error"])


def test_the_diary_stops_where_a_deal_has_ended(desk):
    market = plain(0.03, end=4, fixings={-0.5: 0.04})
    deal = UNIT | FIXED | {"start": -0.5, "end": 2.5, "ends_when": "index > 3.5%"}
    rows = lmmcli.events({"deals": [deal]}, market=market, until=3)["events"]
    assert [(row["kind"], row["amount"], row["known"]) for row in rows] == [
        ("coupon", 0.05, True),
        ("principal", 1, True),
    ]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (FIXED | {"ends_when": "index"}, "ends_when: at character 1, '>>>index': a condition is needed"),
        (FIXED | {"ends_when": "rate > previous"}, "give it as `initial`"),
        (FIXED | {"ends_when": {"condition": "index > 5%", "first": 7}}, "ends_when.first: no period ends"),
        (named("zero_coupon", rate=0.04) | {"ends_when": "index > 5%"}, "a zero coupon pays nothing"),
        (FIXED | SWAP | {"frequency": "6M", "ends_when": "index > 5%"}, "inside a period of another leg"),
        (FIXED | {"frequency": "1D", "ends_when": "index > 5%"}, "more than 2,000 periods"),
    ],
)
def test_a_bad_ending_is_refused(desk, terms, words):
    assert words in refusal(desk, plain(FORWARDS), UNIT | terms)
