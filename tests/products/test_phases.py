"""Coupons, frequencies and day counts by date; and options into any legs."""

from datetime import date

import pytest
import QuantLib as ql

from tests.products.markets import FEW, Peer, dated, day, prices, refusal
from tests.support import flat_market, within

TODAY = date(2025, 6, 16)
FIXED = {"type": "fixed", "rate": 0.05}
FLOATING = {"type": "floating", "spread": 0.012}


def fixed_to_float(start, switch, end):
    return {
        "notional": 1e6,
        "start": start,
        "end": end,
        "frequency": {start: "1Y", switch: "6M"},
        "day_count": {start: "30/360", switch: "ACT/360"},
        "coupon": {start: FIXED, switch: FLOATING},
    }


@pytest.mark.parametrize("switch", [date(2027, 3, 15), date(2025, 3, 15)])
def test_a_fixed_to_floating_note_is_quantlibs(desk, switch):
    market = dated("EURIBOR-6M", TODAY, basis=0.003, vol=0.2)
    start, end = date(2023, 3, 15), date(2030, 3, 15)
    (row,) = desk.price(market, {"type": "note", **fixed_to_float(start, switch, end)}, detail=True)
    with Peer(market) as peer:
        coupons = [
            *ql.FixedRateLeg(peer.schedule(start, switch, "1Y"), ql.Thirty360(ql.Thirty360.BondBasis), [1e6], [0.05]),
            *ql.IborLeg([1e6], peer.schedule(switch, end, "6M"), peer.index, spreads=[0.012]),
        ]
        expected = peer.npv([*coupons, ql.SimpleCashFlow(1e6, day(end))])
        unpaid = [each for each in coupons if each.date() > peer.today]
        assert [period["amount"] for period in row["periods"]] == pytest.approx([each.amount() for each in unpaid])
        assert row["accrued_interest"] == pytest.approx(ql.as_coupon(unpaid[0]).accruedAmount(peer.today))
    assert [row["price"], row["black_price"]] == pytest.approx([expected, expected], abs=1e-4)


def test_each_phase_of_a_swaps_leg_has_the_defaults_of_its_coupon(desk):
    """A coupon by date is the same as a leg for each."""
    market = dated("EURIBOR-6M", TODAY, vol=0.2)
    capped = FLOATING | {"cap": 0.05}
    swap = {"type": "swap", "notional": 1e6, "start": 0, "end": "5Y"}
    by_date = swap | {"legs": [{"side": "receive", "coupon": {0: FIXED, "2Y": capped, "4Y": FIXED}}]}
    spans = [(0, "2Y", FIXED), ("2Y", "4Y", capped), ("4Y", "5Y", FIXED)]
    legs = [{"side": "receive", "start": start, "end": end, "coupon": coupon} for start, end, coupon in spans]
    one, three = desk.price(market, by_date, swap | {"legs": legs}, paths=4096, detail=True)
    assert [period | {"leg": ""} for period in one["periods"]] == [period | {"leg": ""} for period in three["periods"]]
    within(one, three["price"], three["std_error"])


def test_a_call_inside_a_period_pays_that_phases_interest(desk):
    """With no vol and coupons far above the curve, the note is called on its one date."""
    market = dated("SOFR", TODAY, days=0, end="3Y") | {"curve": {"zero_rates": 0.0}}
    start, switch = date(2025, 7, 15), date(2026, 7, 15)
    note = {"type": "callable_note", "convention": "bond", **fixed_to_float(start, switch, date(2028, 1, 15))}
    calls = [{"dates": [when], "into": "broken_period"} for when in (date(2025, 10, 15), date(2026, 10, 15))]
    rows = desk.price(market, *(note | {"call": call} for call in calls), **FEW)
    assert prices(rows) == pytest.approx([1e6 + 12_500, 1e6 + 50_000 + 12_000 * 92 / 360])


def test_regular_calls_keep_their_step_across_a_change_of_frequency(desk):
    note = {"type": "callable_note", "notional": 1, "start": 0, "end": 4, "frequency": {0: "1Y", 2: "3M"}}
    (row,) = desk.price(flat_market(), note | {"coupon": FIXED, "call": {"first": 1, "every": "1Y"}}, **FEW)
    assert [each["date"] for each in row["exercise"]["dates"]] == ["1", "2", "3"]


NOTE = {"type": "note", "notional": 1, "start": 1, "end": 4, "frequency": "1Y", "coupon": FIXED}
SNOWBALL = {"type": "snowball", "initial": 0.05, "spread": 0.04}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"coupon": {2: FIXED, 3: FLOATING}}, "coupon: its first date is 2"),
        ({"coupon": {1: FIXED, 3: FLOATING, 2: FIXED}}, "out of order"),
        ({"coupon": {1: FIXED, 1.25: FLOATING, 1.5: FIXED}}, "no period starts"),
        ({"coupon": {1: FIXED, 2: {"type": "zero_coupon", "rate": 0.05}}}, "the whole of its leg"),
        ({"coupon": {1: FIXED, 2: FLOATING | {"cap": 0.01, "floor": 0.02}}}, "coupon.2.cap: the cap is below"),
        ({"coupon": {1: FIXED, 2: FIXED}, "fixing_lag": 1}, "a fixed rate has no index"),
        ({"coupon": {"rate": 0.05}}, "`type` is one of"),
        ({"coupon": SNOWBALL, "frequency": {1: "1Y", 2: "6M"}}, "a snowball keeps one frequency"),
    ],
)
def test_bad_phases_are_refused(desk, terms, message):
    assert message in refusal(desk, flat_market(), NOTE | terms)


MARKET = flat_market(tenor="1Y", factors=2, correlation={"type": "exponential", "beta": 0.1})
OPTION = {"notional": 1e6, "start": 1, "end": 5}
SIMULATION = {"paths": 2**14, "training_paths": 2**13}


def legs(**floating):
    paid = {"side": "pay", "coupon": {"type": "fixed", "rate": 0.04}}
    return [paid, {"side": "receive", "coupon": {"type": "floating", **floating}}]


@pytest.mark.parametrize("kind", ["swaption", "bermudan_swaption"])
def test_an_option_into_legs_is_the_vanilla_one_however_it_is_valued(desk, kind):
    """A third leg of nothing takes away the swap rate, and a floor that is never reached simulates each coupon."""
    deal = {"type": kind, **OPTION}
    nothing = {"side": "pay", "coupon": {"type": "fixed", "rate": 0}}
    others = [deal | {"legs": each} for each in (legs(), [*legs(), nothing], legs(floor=-0.5))]
    vanilla, same, as_bonds, by_coupon = desk.price(
        MARKET, deal | {"side": "payer", "strike": 0.04}, *others, **SIMULATION
    )
    assert (same["price"], same["black_price"]) == pytest.approx((vanilla["price"], vanilla["black_price"]))
    for row in (as_bonds, by_coupon):
        within(row, vanilla["price"], vanilla["std_error"])
        assert row["black_price"] is None


def test_the_right_to_enter_is_the_swap_and_the_right_to_cancel_its_opposite(desk):
    steepener = {"type": "cms_spread", "long_tenor": "2Y", "short_tenor": "1Y", "gearing": 4, "spread": 0.04}
    span = OPTION | {"end": 4, "exercise": {"first": 1, "fee": 500}}
    entered = [{"side": "receive", "coupon": steepener}, {"side": "pay", "coupon": {"type": "floating"}}]
    opposite = [entered[0] | {"side": "pay"}, entered[1] | {"side": "receive"}]
    option, swap, cancellable = desk.price(
        MARKET,
        {"type": "bermudan_swaption", **span, "legs": entered},
        {"type": "swap", **span, "exercise": None, "legs": entered},
        {"type": "cancellable_swap", **span, "legs": opposite},
        **SIMULATION,
        bounds=True,
        outer_paths=64,
        inner_paths=256,
    )
    within(option, swap["price"] + cancellable["price"], swap["std_error"] + cancellable["std_error"])
    assert option["bounds"]["gap"] < 100  # 1 bp of the notional


@pytest.mark.parametrize("floating", [{}, {"floor": 0}])
def test_a_seasoned_option_into_legs_needs_no_fixings(desk, floating):
    market = dated("EURIBOR-6M", TODAY, days=0)
    deal = {"type": "bermudan_swaption", "notional": 1e6, "start": date(2024, 3, 15), "end": date(2029, 3, 15)}
    vanilla, row = desk.price(
        market, deal | {"side": "payer", "strike": 0.04}, deal | {"legs": legs(**floating)}, **FEW
    )
    assert row["price"] == pytest.approx(vanilla["price"], abs=1e-4) and row["price"] > 0


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"settlement": "cash"}, "the par yield"),
        ({"settlement": "collateralized_cash"}, "only a model"),
        ({"exercise": {"into": "broken_period"}}, "only as a period of one swap starts"),
        ({"strike": 0.04}, "each leg has its own"),
    ],
)
def test_what_other_legs_cannot_have_is_refused(desk, terms, message):
    assert message in refusal(desk, MARKET, {"type": "bermudan_swaption", **OPTION, "legs": legs(cap=0.06), **terms})
