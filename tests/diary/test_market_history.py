"""The past rates and the credit curves that a market holds."""

import math
from datetime import date

import pytest

import lmmcli
from tests.diary.steady import CALL, CALLABLE, COUPONS, DISCOUNT, END, NOTE, START, market, two_currencies
from tests.diary.steady import TWO_CURRENCIES as FX_DEALS
from tests.products.markets import refusal

TODAY = date(2025, 3, 3)
SET_ON = date(2024, 12, 13)
SPREAD_NOTE = NOTE | {"coupon": COUPONS["spread"]}
WIDE = "Date,2Y,CMS 5Y\n2024-12-12,1,1\n2024-12-13,3.10,3.45\n"
LONG = "date,tenor,rate_pct\n2024-12-13,2Y,3.10\n2024-12-12,5Y,1\n2024-12-13,60M,3.45\n"


def first_coupon(desk, given, deal):
    book = {"market": str(desk.write("market.yaml", given)), "deals": [deal]}
    result = lmmcli.events(desk.write("deals.yaml", book), until=CALL, threads=1)
    assert not result["warnings"]
    return next(event for event in result["events"] if event["kind"] == "coupon")


@pytest.mark.parametrize(
    ("fixings", "table"),
    [
        ({"2Y": {SET_ON: "3.1%"}, "5Y": {SET_ON: "3.45%"}}, ""),
        ({"unit": "percent", "24M": {SET_ON: 3.1}, "5y": {"rates": {SET_ON: 3.45}}}, ""),
        *(({"file": "rates.csv"}, table) for table in (WIDE, LONG)),
        *(({"2Y": {"file": "rates.csv"}, "5Y": {"file": "rates.csv"}}, table) for table in (WIDE, LONG)),
    ],
)
def test_a_spread_is_set_from_the_markets_swap_rates(desk, fixings, table):
    desk.write("rates.csv", table)
    coupon = first_coupon(desk, market("EURIBOR-6M", TODAY, swap_rate_fixings=fixings), SPREAD_NOTE)
    assert coupon["known"] and coupon["amount"] == pytest.approx(1e6 * (2 * 0.0035 + 0.05) * 182 / 360)


def test_a_deals_own_fixing_comes_first_and_a_missing_one_names_its_tenor(desk):
    given = market("EURIBOR-6M", TODAY, swap_rate_fixings={"2Y": {SET_ON: "3.1%"}})
    own = SPREAD_NOTE | {"coupon": COUPONS["spread"] | {"fixings": {SET_ON: "0.5%"}}}
    for each in (given, market("EURIBOR-6M", TODAY)):
        assert first_coupon(desk, each, own)["amount"] == pytest.approx(1e6 * 0.06 * 182 / 360)
    assert "own `fixings`, or to the market's `swap_rate_fixings.5Y`" in refusal(desk, given, SPREAD_NOTE)


def test_a_notional_resets_on_a_table_of_exchange_rates(desk):
    desk.write("fx.csv", "DATE,DEXUSEU\n2024-12-12,.\n2024-12-13,1.3\n")
    given = two_currencies(TODAY)
    given["fx"]["fixings"] = {"file": "fx.csv"}
    deal = FX_DEALS["resetting"] | {"domestic_leg": {"rate": "4%", "day_count": "ACT/360"}}
    assert first_coupon(desk, given, deal)["amount"] == pytest.approx(-1.3e6 * 0.04 * 182 / 360)
    agreed = deal | {"fx_fixings": {SET_ON: 1.2}}
    assert first_coupon(desk, given, agreed)["amount"] == pytest.approx(-1.2e6 * 0.04 * 182 / 360)


ZERO = NOTE | {"coupon": {"type": "fixed", "rate": 0}}
YEARS = (END - TODAY).days / 365
EARLY = (CALL - TODAY).days / 365
CURVES = {"ACME": {CALL: "100bp", END: "200bp"}, "Flat Co": "150bp"}


@pytest.mark.parametrize(
    ("spread", "integral"),
    [
        ("acme", 0.02 * YEARS),
        ("Flat Co", 0.015 * YEARS),
        ("TABLED", 0.02 * YEARS),
        ({START: "9%", date(2025, 1, 2): "1%", CALL: "3%"}, 0.01 * EARLY + 0.03 * (YEARS - EARLY)),
    ],
)
def test_a_spread_by_name_or_by_date(desk, spread, integral):
    desk.write("spreads.csv", f"maturity,other_bp,tabled_bp\n{CALL},1,100\n{END},1,200\n")
    given = market("EURIBOR-6M", TODAY, credit_curves=CURVES | {"TABLED": {"file": "spreads.csv"}})
    (row,) = desk.price(given, ZERO | {"credit_spread": spread}, paths=64)
    assert row["price"] == pytest.approx(1e6 * math.exp(-DISCOUNT * YEARS - integral))


def test_a_credit_curve_has_its_own_deltas_and_scenarios(desk):
    scenarios = [
        {"name": "all", "credit_curves": "10bp"},
        {"name": "other", "credit_curves": {"Flat Co": "10bp"}},
        {"name": "rates", "curve": "10bp"},
    ]
    given = market("EURIBOR-6M", TODAY, credit_curves=CURVES)
    deal = ZERO | {"credit_spread": "ACME"}
    (row,) = desk.price(given, deal, only_greeks="delta,gamma,theta", scenarios=scenarios, paths=64)
    price, greeks = row["price"], row["greeks"]
    deltas = {each["label"]: each["value"] for each in (*greeks["delta"], *greeks["totals"])}
    for label in (f"credit_curves.ACME {END}", "credit total", "total"):
        assert deltas[label] == pytest.approx(-1e-4 * YEARS * price, rel=1e-5)
    assert deltas[f"credit_curves.ACME {CALL}"] == pytest.approx(0, abs=1e-4)
    assert greeks["gamma"]["value"] == pytest.approx((1e-4 * YEARS) ** 2 * price, rel=1e-3)
    assert greeks["theta"]["value"] == pytest.approx(price * math.expm1((DISCOUNT + 0.01) / 365))
    moved = price * math.expm1(-0.001 * YEARS)
    assert [each["pnl"] for each in row["scenarios"]] == pytest.approx([moved, 0, moved], abs=1e-4)


@pytest.mark.parametrize("coupon", [{"type": "fixed", "rate": "5%"}, COUPONS["capped"] | {"cap": "5.5%"}])
def test_a_callables_credit_scenario_is_the_note_at_that_spread(desk, coupon):
    """The issuer's decision moves with its spread."""
    given = market("EURIBOR-6M", TODAY, vol=0.2, credit_curves=CURVES)
    note = CALLABLE | {"coupon": coupon, "call": {"every": "3M"}}
    named, tighter = desk.price(
        given,
        note | {"credit_spread": "Flat Co"},
        note | {"credit_spread": "100bp"},
        scenarios=[{"name": "tighter", "credit_curves": "-50bp"}],
        paths=4096,
        training_paths=2048,
    )
    moved = named["scenarios"][0]
    assert moved["pnl"] > 1000
    assert abs(moved["price"] - tighter["price"]) <= 4 * math.hypot(moved["std_error"], tighter["std_error"])


def test_exposure_grows_along_a_credit_curve():
    given = market("EURIBOR-6M", TODAY, credit_curves=CURVES)
    result = lmmcli.exposure(
        ZERO | {"credit_spread": "ACME"}, market=given, credit={"dates": [CALL]}, paths=64, threads=1
    )
    (row,) = [row for row in result["netting_sets"][0]["profile"] if row["date"] == str(CALL)]
    assert row["ee"] == pytest.approx(1e6 * math.exp(-DISCOUNT * (YEARS - EARLY) - 0.02 * YEARS + 0.01 * EARLY))


@pytest.mark.parametrize(
    ("spread", "fault"),
    [("ACNE", "no credit curve `ACNE`; .* ACME, Flat Co"), ({"2Y": "1%", "5Y": "2%"}, "spreads by maturity")],
)
def test_a_spread_that_cannot_be(spread, fault):
    with pytest.raises(lmmcli.InputError, match=f"credit_spread: .*{fault}"):
        lmmcli.price(ZERO | {"credit_spread": spread}, market=market("EURIBOR-6M", TODAY, credit_curves=CURVES))
