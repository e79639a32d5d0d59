"""Notice, premiums, cash settlement and broken periods; and each inside a callable, with bounds and Greeks."""

from datetime import date

import numpy as np
import pytest

from tests.confirmations.markets import market as flat
from tests.products.markets import FEW, dated, plain, refusal
from tests.support import flat_market, within

TODAY = date(2025, 6, 16)
SWAP = {"side": "payer", "notional": 10_000, "strike": 0.04, "start": 1, "end": 4}
BERMUDAN = SWAP | {"type": "bermudan_swaption"}
NOTE = {"type": "callable_note", "notional": 100, "start": 0, "end": 4, "coupon": {"type": "fixed", "rate": 0.08}}
SOME = {"paths": 2048, "training_paths": 2048}


@pytest.mark.parametrize(
    ("notice", "decided", "warns"),
    [
        ("30 calendar days", "2026-06-15", False),
        ("31 Calendar Days", "2026-06-12", False),  # from a Sunday
        ("10 business days", "2026-06-30", False),
        ("10D", "2026-06-30", False),
        (10, "2026-06-30", False),
        ("10 days", "2026-06-30", True),
    ],
)
def test_notice(desk, notice, decided, warns):
    deal = NOTE | {"convention": "swap", "call": {"dates": [date(2026, 7, 15)], "notice": notice}}
    market = dated("SOFR", TODAY)
    (row,) = desk.price(market, deal, **FEW)
    assert row["exercise"]["dates"][0]["date"] == decided
    assert ["10 calendar days" in warning for warning in row["warnings"]] == [True] * warns


def test_a_call_into_the_next_period_redeems_on_the_coupon_date(desk):
    (row,) = desk.price(plain([0.04] * 4), NOTE | {"call": {"dates": [1.5], "into": "next_period"}}, **FEW)
    assert row["price"] == pytest.approx(8 / 1.04 + 108 / 1.04**2)
    assert row["exercise"]["dates"][0]["time"] == 1.5


@pytest.mark.parametrize(
    "deal",
    [
        SWAP | {"type": "swap"},
        SWAP | {"type": "swaption"},
        SWAP | {"type": "swaption", "start": -1},
        BERMUDAN | {"position": "short"},
        {"type": "cap", "notional": 10_000, "strike": 0.04, "start": 1, "end": 4},
        NOTE | {"call": {}, "start": -0.5, "end": 3.5, "market_price": 101},
        {"type": "future", "start": 1, "end": 2, "point_value": 25, "traded_price": 96},
    ],
    ids=lambda deal: deal["type"],
)
def test_a_premium_moves_the_price_and_nothing_else(desk, deal):
    premiums = [{"amount": 30, "date": 0}, {"amount": 50, "date": 2}, {"amount": -20, "date": 3}]
    free, paid = desk.price(flat_market(4, "1Y"), deal, deal | {"premium": premiums}, bdt=True, detail=True, **SOME)
    worth = (-50 / 1.04**2 + 20 / 1.04**3) * (-1 if deal.get("position") else 1)
    assert paid["premium_value"] == pytest.approx(worth)
    for key in ("price", "black_price", "bdt_price"):
        assert paid[key] == (None if free[key] is None else pytest.approx(free[key] + worth, abs=1e-6))
    for key in ("implied_vol", "clean_price", "oas", "futures_rate"):
        assert paid.get(key) == pytest.approx(free.get(key), abs=1e-7)
    assert paid["warnings"] == [warning for warning in free["warnings"] if "it has expired" not in warning]
    assert sum(flow["price"] for flow in paid["flows"]) == pytest.approx(paid["price"])


def test_a_premium_has_a_delta(desk):
    expired = SWAP | {"type": "swaption", "start": -1, "premium": {"amount": 1e6, "date": 2}}
    (row,) = desk.price(flat_market(4, "1Y"), expired, greeks=True, **FEW)
    assert sum(delta["value"] for delta in row["greeks"]["delta"]) == pytest.approx(200 / 1.04**3, rel=1e-3)


def test_an_expired_deal_with_a_premium_to_pay_has_no_warning(desk):
    expired = SWAP | {"type": "swaption", "start": -1}
    deals = [expired | {"premium": {"amount": 1e4 * months, "date": f"{months}M"}} for months in range(1, 13)]
    assert [row["warnings"] for row in desk.price(flat_market(4, "1Y"), *deals, paths=64)] == [[]] * 12


def test_a_bermudan_in_cash_with_one_date_is_the_european(desk):
    market = plain([0.02, 0.03, 0.05, 0.07], vol=0.3)
    cash = {"settlement": "cash", "strike": 0.05}
    european, one_date, bermudan, physical, collateralized = desk.price(
        market,
        SWAP | cash | {"type": "swaption", "fee": 10},
        BERMUDAN | cash | {"exercise": {"dates": [1], "fee": 10}},
        BERMUDAN | cash,
        BERMUDAN | {"strike": 0.05},
        BERMUDAN | {"strike": 0.05, "settlement": "collateralized_cash"},
        **SOME,
    )
    assert (one_date["price"], one_date["black_price"]) == pytest.approx((european["price"], european["black_price"]))
    assert collateralized["price"] == physical["price"]
    assert bermudan["price"] > european["price"]


def test_on_a_flat_curve_that_moves_as_one_cash_is_worth_the_swap(desk):
    cash, physical = desk.price(flat_market(4, "1Y"), BERMUDAN | {"settlement": "cash"}, BERMUDAN, **SOME)
    within(cash, physical["price"], physical["std_error"])


@pytest.mark.parametrize("day_count", ["ACT/360", "ACT/365F", "30/360"])
def test_on_a_flat_curve_the_par_yield_annuity_is_the_swaps_own_in_any_day_count(desk, day_count):
    terms = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": "1%", "day_count": day_count}
    terms |= {"start": "2026-03-16", "end": "2029-03-16"}
    deals = [terms | {"settlement": "cash", "cash_annuity": "day_count"}, terms]
    cash, physical = desk.price(flat("2025-02-10", "EUR", "EURIBOR-6M", years=5), *deals, paths=64)
    assert cash["price"] == pytest.approx(physical["price"], rel=1e-4)


@pytest.mark.parametrize(
    ("day_count", "said", "warns"), [("ACT/360", None, True), ("ACT/360", "months", False), ("30/360", None, False)]
)
def test_the_par_yield_annuity_counts_months_unless_told_and_warns_where_that_matters(desk, day_count, said, warns):
    terms = {"type": "swaption", "side": "payer", "notional": 1e6, "day_count": day_count, "cash_annuity": said}
    terms |= {"start": "2026-03-16", "end": "2029-03-16", "settlement": "cash"}
    deals = [terms | {"strike": strike} for strike in (0.0, 0.01)]
    at_zero, at_one = desk.price(flat("2025-02-10", "EUR", "EURIBOR-6M", years=5), *deals, paths=64)
    paid = {"type": "payment", "amount": 1e6, "date": "2026-03-16"}
    (million,) = desk.price(flat("2025-02-10", "EUR", "EURIBOR-6M", years=5), paid, paths=64)
    a_percent = at_zero["price"] - at_one["price"]  # both are deep in the money, at no vol
    rate = 0.01 * at_zero["price"] / a_percent
    assert a_percent == pytest.approx(0.01 * million["price"] * (1 - (1 + rate) ** -3) / rate, rel=1e-6)
    assert ("cash-annuity-assumed" in [message["code"] for message in at_one["messages"]]) == warns


def test_a_zero_coupon_leg_is_not_cancelled_inside_a_period(desk):
    deal = {key: value for key, value in SWAP.items() if key != "strike"} | {"type": "cancellable_swap"}
    deal |= {"coupon": {"type": "zero_coupon", "rate": 0.04}, "exercise": {"dates": [1.5], "into": "broken_period"}}
    assert "exercise.into: a zero-coupon leg" in refusal(desk, plain([0.04] * 4), deal)


WINDOW = {"style": "american", "every": "2M", "into": "broken_period"}
DATED = {"notional": 10_000, "start": date(2025, 3, 15), "end": date(2027, 3, 15)}
VANILLA = DATED | {"side": "payer", "strike": 0.035}
CALLABLES = {
    "cash": VANILLA
    | {"type": "bermudan_swaption", "settlement": "cash", "cash_annuity": "day_count", "exercise": WINDOW},
    "cancellable": VANILLA | {"type": "cancellable_swap", "exercise": WINDOW, "premium": {"amount": 50, "date": "1Y"}},
    "floater": DATED
    | {"type": "callable_note", "convention": "bond", "settlement_lag": 1, "credit_spread": 0.005}
    | {
        "coupon": {"type": "floating", "gearing": 0.5, "spread": 0.022, "floor": 0.038},
        "call": WINDOW | {"notice": "15 calendar days"},
    },
}


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR-6M"])
@pytest.mark.parametrize("name", CALLABLES)
def test_the_bounds_are_close_and_delta_is_the_slope_of_the_price(desk, index, name):
    def market(level):
        return dated(index, TODAY, vol=0.25, end="3Y") | {"curve": {"zero_rates": level}}

    head = {"simulation": {"outer_paths": 32, "inner_paths": 64}}
    (row,) = desk.price(market(0.035), CALLABLES[name], head=head, bounds=True, greeks=True, **SOME)
    (up,), (down,) = (desk.price(market(0.035 + move), CALLABLES[name], **SOME) for move in (0.001, -0.001))
    (delta,) = row["greeks"]["delta"]
    slope_error = np.hypot(up["std_error"], down["std_error"]) / 20
    assert delta["value"] == pytest.approx(
        (up["price"] - down["price"]) / 20, abs=4 * np.hypot(slope_error, delta["std_error"])
    )
    assert 0 <= row["bounds"]["gap"] < 1 + 4 * row["bounds"]["gap_std_error"]  # a basis point of the notional
    assert row["warnings"] == []
