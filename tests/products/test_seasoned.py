"""Deals as they age."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from tests.products.markets import CALENDARS, FEW, dated, day, history, plain, prices, refusal, sensitivities

TODAY = date(2025, 6, 16)
SPAN = {"notional": 100, "start": date(2022, 3, 10), "end": date(2024, 3, 10)}
FIXED = {"type": "fixed", "rate": 0.03}
SNOWBALL = {"type": "snowball", "initial": 0.04, "spread": 0.03}
SWAP = {**SPAN, "side": "payer", "strike": 0.03}
EXPIRED = [
    *({**SPAN, "type": kind, "strike": 0.03} for kind in ("cap", "floor")),
    {**SPAN, "type": "digital_cap", "strike": 0.03, "payout": 0.01},
    {**SPAN, "type": "cms_cap", "strike": 0.03, "swap_tenor": "2Y"},
    {**SPAN, "type": "cms_spread_option", "strike": 0, "long_tenor": "2Y", "short_tenor": "1Y"},
    *({**SPAN, "type": kind, "spread": 0.001} for kind in ("ratchet_cap", "sticky_cap")),
    {**SPAN, "type": "flexi_cap", "strike": 0.03, "max_exercises": 2},
    {**SPAN, "type": "ratchet_floater", "max_step": 0.001},
    {"type": "future", "start": date(2024, 3, 20), "tenor": "3M", "notional": 1e6, "traded_price": 96},
    *({**SWAP, "type": kind} for kind in ("swap", "swaption")),
    {**SWAP, "type": "swaption", "end": date(2027, 3, 10), "settlement": "cash"},
    *({**SWAP, "type": kind, "exercise": {}} for kind in ("bermudan_swaption", "cancellable_swap")),
    {**SWAP, "type": "bermudan_swaption", "end": date(2027, 3, 10), "exercise": {"last": date(2025, 3, 10)}},
    {
        **SWAP,
        "type": "bermudan_swaption",
        "start": None,
        "end": None,
        "tenor": "5Y",
        "exercise": {"dates": [SPAN["end"]]},
    },
    {**SPAN, "type": "cancellable_swap", "side": "payer", "coupon": SNOWBALL, "exercise": {}},
    {**SPAN, "type": "note", "coupon": SNOWBALL},
    {**SPAN, "type": "callable_note", "coupon": FIXED, "call": {}},
    {**SPAN, "type": "puttable_note", "coupon": SNOWBALL, "put": {}},
    {**SPAN, "type": "target_redemption_note", "coupon": SNOWBALL, "target": 0.1},
]


@pytest.mark.parametrize("index", ["EURIBOR-6M", "SOFR"])
def test_expired_deals_are_worth_nothing_and_need_no_fixings(desk, index):
    market = dated(index, TODAY, vol=0.2, fixings=None)
    rows = desk.price(market, *EXPIRED, bounds=True, greeks=True, bdt=True, detail=True, **FEW)
    assert [{row["price"], row["std_error"], *sensitivities(row)} for row in rows] == [{0}] * len(rows)


@pytest.mark.parametrize(("index", "missing"), [("EURIBOR-6M", date(2025, 3, 6)), ("SOFR", date(2025, 5, 23))])
def test_a_missing_fixing_is_named(desk, index, missing):
    market = dated(index, TODAY)
    del market["fixings"][missing]
    assert f"the fixing of {missing} is missing" in refusal(
        desk, market, {**SWAP, "type": "swap", "end": date(2027, 3, 10)}
    )


def test_a_missing_swap_rate_fixing_belongs_to_the_deal(desk):
    deal = {**SPAN, "type": "cms_cap", "strike": 0.03, "swap_tenor": "2Y", "end": date(2027, 3, 10)}
    assert "2025-03-06 is missing; add it to this deal's own" in refusal(desk, dated("EURIBOR-6M", TODAY), deal)


@pytest.mark.parametrize("index", ["EURIBOR-6M", "SOFR"])
def test_an_option_on_later_periods_needs_no_fixings(desk, index):
    """The period that starts tomorrow has fixed, but its exercise has passed."""
    deal = {**SWAP, "type": "bermudan_swaption", "start": date(2023, 6, 17), "end": date(2028, 6, 17), "exercise": {}}
    (row,) = desk.price(dated(index, TODAY, fixings=None), deal, **FEW)
    assert [each["date"] for each in row["exercise"]["dates"]] == ["2026-06-15", "2027-06-15"]


def test_a_part_elapsed_overnight_period_in_plain_years(desk):
    """Each fixing holds until the next."""
    market = plain(0.04, end=2, overnight=True, fixings={-0.5: 0.02, -0.2: 0.06})
    terms = {"notional": 1, "start": -0.5, "end": 0.5}
    note, cap = desk.price(
        market,
        {**terms, "type": "note", "coupon": {"type": "floating"}},
        {**terms, "type": "cap", "strike": 0.01},
        **FEW,
    )
    grown = (1 + 0.3 * 0.02) * (1 + 0.2 * 0.06)
    assert (note["price"], note["accrued_interest"]) == pytest.approx((grown, grown - 1))
    assert (cap["price"], cap["black_price"]) == pytest.approx((grown - 1.01 / 1.04**0.5,) * 2)


def test_a_flow_due_today_is_paid_and_an_exercise_today_is_open(desk):
    terms = {"notional": 100, "start": -1, "end": 1, "coupon": {"type": "fixed", "rate": 0.1}}
    rows = desk.price(
        plain(0.04, end=2),
        {**terms, "type": "note"},
        {**terms, "type": "callable_note", "call": {}},
        {**terms, "type": "callable_note", "call": {"notice": 1}},
        {**terms, "type": "note", "end": 0},
        **FEW,
    )
    assert prices(rows) == pytest.approx([110 / 1.04, 100, 110 / 1.04, 0])


@pytest.mark.parametrize("index", ["EURIBOR-3M", "SOFR"])
def test_day_by_day_the_value_jumps_only_by_what_is_paid_or_expires(desk, index):
    """Across a fixing, an exercise and a payment at the end of April, and the holidays of Easter or the first of May.

    The curve is flat and every fixing is its own forward, so values in money of one date stand still.
    """
    calendar, rate, reset = CALENDARS[index], 0.035, date(2025, 4, 22)
    ending, lag = date(2025, 4, 29), 2 * (index == "SOFR")

    def later(when, *step):
        return calendar.advance(day(when), *step).to_date()

    def forward(start, end):
        return float(np.expm1(rate * (end - start).days / 365) * 360 / (end - start).days)

    def published(when):
        if index == "SOFR":
            return forward(when, later(when, 1, ql.Days))
        start = later(when, 2, ql.Days)
        return forward(start, later(start, 3, ql.Months, ql.ModifiedFollowing))

    terms = {"notional": 1e6, "start": date(2025, 1, 29), "end": date(2026, 1, 29), "frequency": "3M"}
    swap = {**terms, "side": "receiver", "strike": 0.05, "day_count": "ACT/360", "floating_leg": {"frequency": "3M"}}
    deals = [
        {**swap, "type": "swap"},
        {**terms, "type": "cap", "strike": 0.02},
        {**terms, "type": "note", "coupon": {"type": "floating", "spread": 0.01}},
        {**swap, "type": "bermudan_swaption", "exercise": {}},
        {**swap, "type": "cancellable_swap", "exercise": {}},
    ]
    paid_on, following = later(ending, lag, ql.Days), date(2025, 7, 29)
    first, second = forward(terms["start"], ending), forward(ending, following)

    def money(amount, when):
        return amount * np.exp(-rate * (when - reset).days / 365)

    coupons = money(1e6 * 90 / 360 * np.array([0.05 - first, first - 0.02, first + 0.01, 0, 0.05 - first]), paid_on)
    lost = money(1e6 * 91 / 360 * (0.05 - second), later(following, lag, ql.Days)) * np.array([0, 0, 0, 1, 0])
    values = {}
    for today in (date(2025, 4, 17) + timedelta(k) for k in range(17)):
        market = dated(
            index, today, end="1Y", curve={"zero_rates": rate}, fixings=history(index, today, 100, published)
        )
        values[today] = money(np.array(prices(desk.price(market, *deals, **FEW))), today)
    for (_, before), (today, after) in pairwise(values.items()):
        assert before - after == pytest.approx(
            coupons * (today == paid_on) + lost * (today == date(2025, 4, 26)), abs=1e-5
        )
