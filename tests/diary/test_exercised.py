"""`exercised` and `lapsed`, the warning where neither is given, and a decision that falls today."""

import math
from datetime import date

import pytest
import QuantLib as ql

import lmmcli
from tests.diary.steady import BERMUDAN, CALL, CALLABLE, COUPONS, DISCOUNT, EUROPEAN, NOTE, market, two_currencies
from tests.diary.steady import TWO_CURRENCIES as FX_DEALS
from tests.products.markets import Peer, dated, day, refusal
from tests.support import within

DECISION = date(2025, 6, 13)
MONDAY = date(2025, 6, 16)
FEW = {"paths": 4096, "training_paths": 2048}
FIXED_NOTE = CALLABLE | {"coupon": COUPONS["fixed"]}
AMERICAN = FIXED_NOTE | {"call": {"style": "american", "notice": "5D"}}


def codes(row):
    return [message["code"] for message in row["messages"]]


def test_an_exercised_bermudan_is_quantlibs_swap(desk):
    today = date(2025, 11, 5)
    given = dated("EURIBOR-6M", today, basis=0.003, vol=0.2)
    terms = {"side": "payer", "notional": 1e6, "strike": "2.5%", "end": date(2029, 3, 18)}
    option = terms | {"type": "bermudan_swaption", "start": date(2024, 3, 18), "exercised": date(2025, 3, 18)}
    swap = terms | {"type": "swap", "start": date(2025, 3, 18)}
    exercised, entered = desk.price(given, option, swap, only_greeks="delta,vega,theta", **FEW)
    with Peer(given) as peer:
        fixed, floating = (peer.schedule(swap["start"], swap["end"], tenor) for tenor in ("1Y", "6M"))
        thirty = ql.Thirty360(ql.Thirty360.BondBasis)
        theirs = ql.VanillaSwap(ql.Swap.Payer, 1e6, fixed, 0.025, thirty, floating, peer.index, 0.0, ql.Actual360())
        expected = peer.npv(theirs.floatingLeg()) - peer.npv(theirs.fixedLeg())
    assert exercised["price"] == pytest.approx(expected, abs=0.01)
    assert exercised["greeks"] == entered["greeks"]
    assert "exercise" not in exercised and not exercised["warnings"]

    sets = lmmcli.exposure([option, swap], market=given, threads=1, paths=1024)["netting_sets"]
    assert sets[0]["profile"] == sets[1]["profile"] and sets[0]["peak_pfe"] > expected


def test_a_cash_settlement_needs_the_swap_rate_and_no_other_fixing(desk):
    given = market("EURIBOR-6M", MONDAY, fixings={}, swap_rate_fixings={"2Y": {DECISION: "4.5%"}})
    deal = EUROPEAN | {"settlement": "cash", "exercised": CALL}
    from_fixing, agreed = desk.price(given, deal, deal | {"settlement_amount": 28_000, "fee": 100}, **FEW)
    discount = math.exp(-DISCOUNT / 365)
    assert from_fixing["price"] == pytest.approx(1e6 * 0.015 * (1 / 1.045 + 1 / 1.045**2) * discount)
    assert agreed["price"] == pytest.approx(27_900 * discount)

    assert "2025-06-13 is missing; add it to the market's `swap_rate_fixings.3Y`" in refusal(
        desk, given, deal | {"tenor": "3Y"}
    )
    assert "give `settlement_amount`" in refusal(desk, given, deal | {"day_count": "ACT/360"})
    (paid,) = desk.price(market("EURIBOR-6M", CALL, swap_rate_fixings={}), deal, strict=True, **FEW)
    assert paid["price"] == 0


def test_a_called_note_yields_to_its_call(desk):
    deal = FIXED_NOTE | {"exercised": CALL, "market_price": 101}
    (row,) = desk.price(market("EURIBOR-6M", date(2025, 6, 10)), deal, **FEW)
    redeemed, dirty = 1.01 + 0.06 * 182 / 360, 1.01 + 0.06 * 175 / 360
    assert row["price"] == pytest.approx(1e6 * redeemed * math.exp(-DISCOUNT * 7 / 365))
    assert row["yield_to_worst"] == pytest.approx((redeemed / dirty - 1) * 360 / 7)
    assert row["worst_date"] == str(CALL)


def test_an_american_call_is_booked_on_any_business_day(desk):
    given = market("EURIBOR-6M", date(2025, 8, 14))
    (row,) = desk.price(given, AMERICAN | {"exercised": date(2025, 8, 19)}, **FEW)
    assert row["price"] == pytest.approx(1e6 * (1 + 0.06 * 63 / 360) * math.exp(-DISCOUNT * 5 / 365))
    (row,) = desk.price(given, AMERICAN | {"lapsed": date(2025, 8, 21)}, **FEW)
    assert row["exercise"]["dates"][0]["date"] == "2025-08-15" and not row["warnings"]


@pytest.mark.parametrize(
    ("deal", "fault"),
    [
        (EUROPEAN | {"exercised": DECISION}, r"exercised: no exercise takes effect on 2025-06-13; .* on 2025-06-17"),
        (BERMUDAN | {"lapsed": date(2025, 7, 1)}, r"\]\.lapsed: .* the nearest date is 2025-06-17"),
        (BERMUDAN | {"exercised": date(2025, 12, 17)}, r"\]\.exercised: its decision falls on 2025-12-15, which is"),
        (BERMUDAN | {"exercised": CALL, "lapsed": CALL}, "lapsed: this is not before `exercised`"),
        (AMERICAN | {"exercised": date(2024, 6, 3)}, "the nearest date is 2024-12-17"),
        (NOTE | {"coupon": COUPONS["fixed"], "exercised": CALL}, "exercised: this deal has no right"),
        (EUROPEAN | {"exercised": CALL, "settlement_amount": 5}, "settlement_amount: this is for a deal that was"),
        (EUROPEAN | {"exercised": CALL, "side": "straddle"}, "side: an exercised straddle is the swap"),
    ],
)
def test_a_booking_that_cannot_be(deal, fault):
    with pytest.raises(lmmcli.InputError, match=fault):
        lmmcli.price(deal, market=market("EURIBOR-6M", MONDAY), threads=1, **FEW)


@pytest.mark.parametrize(
    ("deal", "today", "warns"),
    [
        (EUROPEAN, MONDAY, True),
        (EUROPEAN | {"position": "short", "settlement": "cash"}, MONDAY, True),
        (EUROPEAN | {"side": "straddle", "strike": "5%"}, MONDAY, True),
        (EUROPEAN, date(2025, 6, 27), True),  # the tenth business day
        (EUROPEAN, date(2025, 6, 30), False),
        (EUROPEAN | {"side": "receiver"}, MONDAY, False),
        (EUROPEAN | {"lapsed": CALL}, MONDAY, False),
        (BERMUDAN, MONDAY, True),
        (FIXED_NOTE, CALL, True),  # the price would have been paid by now
        (FIXED_NOTE | {"coupon": {"type": "fixed", "rate": "2%"}}, CALL, False),
        (FIXED_NOTE | {"call": {"dates": [date(2025, 12, 17)], "notice": "9M"}}, MONDAY, True),
        (AMERICAN, MONDAY, True),
    ],
)
def test_a_decision_that_was_not_booked(desk, deal, today, warns):
    """The market has none of the fixings that only an exercise would need."""
    given = market("EURIBOR-6M", today, fixings={}, swap_rate_fixings={})
    (row,) = desk.price(given, deal, paths=256, training_paths=256)
    assert ("exercise-not-booked" in codes(row)) == warns
    assert all("`exercised: " in text and "`lapsed: " in text for text in row["warnings"] if "has passed" in text)


def test_an_fx_option_that_was_not_booked(desk):
    option = {key: value for key, value in FX_DEALS["fx option"].items() if key != "exercised"}
    call, put = desk.price(two_currencies(date(2025, 6, 18)), option, option | {"option": "put"}, **FEW)
    assert "exercise-not-booked" in codes(call) and "exercise-not-booked" not in codes(put)


def test_a_european_breaks_even_where_its_swap_is_at_par(desk):
    (row,) = desk.price(market("EURIBOR-6M", DECISION), EUROPEAN | {"position": "short"}, **FEW)
    today = row["exercise"]["today"]
    assert (today["advice"], today["decided_by"], today["effective_date"]) == ("exercise", "counterparty", str(CALL))
    assert (today["exercise_value"], today["hold_value"]) == (pytest.approx(row["price"]), 0)

    ql.Settings.instance().evaluationDate, before = day(DECISION), ql.Settings.instance().evaluationDate
    forward, discount = (
        ql.YieldTermStructureHandle(ql.FlatForward(day(DECISION), rate + today["break_even"], ql.Actual365Fixed()))
        for rate in (0.04, DISCOUNT)
    )
    index = ql.Euribor6M(forward)
    par = ql.MakeVanillaSwap(ql.Period("2Y"), index, 0.0, ql.Period("0D"), discountingTermStructure=discount).fairRate()
    ql.Settings.instance().evaluationDate = before
    assert par == pytest.approx(0.03, abs=1e-8)


@pytest.mark.parametrize(("strike", "advice"), [("3%", "exercise"), ("4.1%", "hold")])
def test_a_bermudan_beside_the_european_that_holding_leaves(desk, strike, advice):
    given = market("EURIBOR-6M", DECISION, vol=0.2)
    terms = {"strike": strike, "end": date(2028, 6, 17)}
    bermudan = BERMUDAN | terms | {"exercise": {"dates": [CALL, date(2025, 12, 17)]}}
    swap, european = (
        {key: value for key, value in bermudan.items() if key != "exercise"} | {"type": kind, "start": start}
        for kind, start in (("swap", CALL), ("swaption", date(2025, 12, 17)))
    )
    row, entered, later = desk.price(given, bermudan, swap, european, **FEW)
    today = row["exercise"]["today"]
    assert today["advice"] == advice
    assert today["exercise_value"] == pytest.approx(entered["price"])
    within(
        {"price": today["hold_value"], "std_error": today["hold_value_std_error"]}, later["price"], later["std_error"]
    )

    shift = [{"name": "even", "curve": today["break_even"]}]
    entered, later = (each["scenarios"][0] for each in desk.price(given, swap, european, scenarios=shift, **FEW))
    assert entered["price"] == pytest.approx(later["price"], abs=30)  # a tenth of a basis point of the swap


def test_a_call_with_no_notice_needs_no_fixing_of_the_coupon_paid_today(desk):
    deal = CALLABLE | {"coupon": COUPONS["floating"], "call": {"dates": [CALL]}}
    (row,) = desk.price(market("EURIBOR-6M", CALL, fixings={DECISION: 0.04}), deal, **FEW)
    today = row["exercise"]["today"]
    assert (today["advice"], today["exercise_value"]) == ("exercise", pytest.approx(1e6))
