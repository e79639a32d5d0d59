"""Notes as a bond desk has them: conventions, settlement, the OAS and yields. test_random_trades.py has QuantLib's."""

import csv
from datetime import date

import numpy as np
import pytest
from scipy.optimize import brentq

from lmmcli.formulas.black import black
from tests.cli.running import lmm
from tests.pricing.lattice import option_value
from tests.products.markets import FEW, dated, model, plain, refusal
from tests.support import flat_market

TODAY = date(2025, 6, 16)
BOND = {"type": "note", "notional": 100, "start": date(2024, 3, 15), "end": date(2030, 3, 15), "frequency": "6M"}
BOND |= {"day_count": "30/360", "coupon": {"type": "fixed", "rate": 0.06}, "convention": "bond"}
IN_YEARS = {"type": "note", "notional": 100, "start": 0, "end": 5, "coupon": {"type": "fixed", "rate": 0.05}}


def without(deal, *keys):
    return {key: value for key, value in deal.items() if key not in keys}


def test_a_note_that_takes_the_swap_markets_lag_unasked_warns(desk):
    unsaid = without(BOND, "convention")
    deals = [unsaid, unsaid | {"convention": "swap"}, unsaid | {"payment_lag": 2}, BOND, without(BOND, "day_count")]
    silent, confirmed, lagged, bond, no_day_count = desk.price(dated("SOFR", TODAY), *deals, **FEW)
    assert "convention: bond" in silent["warnings"][0]
    assert silent["price"] == confirmed["price"] == lagged["price"]
    assert confirmed["warnings"] == lagged["warnings"] == bond["warnings"] == []
    assert bond["accrued_interest"] == pytest.approx(6 * 91 / 360)
    assert "ACT/360" in no_day_count["warnings"][0]
    assert desk.price(dated("EURIBOR-6M", TODAY), unsaid, **FEW)[0]["warnings"] == []


def test_a_price_in_32nds_and_a_lag_as_a_desk_writes_it(desk):
    written = [(99.515625, 1), ("99-16+", "T+1"), ("99-16+", "1BD"), ("99-16+", "1d")]
    deals = [BOND | {"market_price": price, "settlement_lag": lag} for price, lag in written]
    rows = desk.price(dated("SOFR", TODAY), *deals, **FEW)
    assert {(row["settlement_date"], row["market_price"]) for row in rows} == {("2025-06-17", 99.515625)}


def test_a_bond_at_par_on_its_coupon_date_yields_its_coupon(desk):
    """Its last payment is on a Monday, as 15 June 2030 is a Saturday; the street's yield takes no notice."""
    deal = BOND | {"start": date(2024, 12, 15), "end": date(2030, 6, 15), "market_price": "100%", "position": "short"}
    (row,) = desk.price(dated("SOFR", date(2025, 12, 12)), deal | {"settlement_lag": 1}, **FEW)
    assert (row["settlement_date"], row["worst_date"]) == ("2025-12-15", "2030-06-15")
    assert (row["yield_to_maturity"], row["yield_to_worst"], row["accrued_interest"]) == pytest.approx((0.06, 0.06, 0))
    assert row["clean_percent"] == pytest.approx(-row["clean_price"])


def test_yields_and_spreads_by_arithmetic(desk):
    zero = IN_YEARS | {"coupon": {"type": "zero_coupon", "rate": 0.05}, "market_price": 90}
    floater = IN_YEARS | {"coupon": {"type": "floating", "spread": 0.01}, "market_price": 100}
    called = IN_YEARS | {"type": "callable_note", "call": {"dates": [1, 3], "price": 1.01}, "market_price": 103}
    zero, floater, called = desk.price(plain([0.04] * 5), zero, floater, called, **FEW)
    assert zero["yield_to_maturity"] == pytest.approx(1.05 / 0.9**0.2 - 1)
    assert zero["oas"] == pytest.approx(np.log(1.05 / 0.9**0.2 / 1.04))
    assert (floater["yield_to_maturity"], floater["oas"]) == pytest.approx((0.05, np.log(1.05 / 1.04)))
    assert (called["yield_to_worst"], called["worst_date"]) == (pytest.approx(106 / 103 - 1), "1")
    assert called["oas"] == pytest.approx(np.log(106 / 103 / 1.04))


@pytest.mark.parametrize(("kind", "key", "owner"), [("callable_note", "call", -1), ("puttable_note", "put", 1)])
def test_the_oas_of_a_callable_is_the_lattices_spread(desk, kind, key, owner):
    """The spread moves the decision: the rule of the deal's own spread, which is zero, would miss by tens of bp."""
    spread, normal_vol = 0.015, 0.01
    years = np.arange(1.0, 9)

    def discount(times):
        return 1.035**-times * np.exp(-spread * times)

    exercises = [(k, years[k - 1 :], -owner * np.array([-100, *[5] * (7 - k), 105])) for k in range(2, 8)]
    price = 5 * discount(years).sum() + 100 * discount(8.0) + owner * option_value(discount, normal_vol, exercises)
    market = plain([0.035] * 8) | {"model": model(normal_vol, "99.99%")}
    deal = IN_YEARS | {"type": kind, "end": 8, key: {"first": 2}, "market_price": float(price)}
    (row,) = desk.price(market, deal, paths=8192, training_paths=8192)
    assert 0 < row["oas_std_error"] < 1e-5
    assert row["oas"] == pytest.approx(spread, abs=4 * row["oas_std_error"])


def test_the_oas_of_a_floored_floater_is_that_of_blacks_floorlets(desk):
    years = np.arange(1.0, 6)
    floorlets = np.append(0.0, black(0.04, 0.035, 0.3 * np.sqrt(years[:-1]), -1))
    amounts = 100 * (0.04 + floorlets + (years == 5))
    spread = brentq(lambda spread: amounts @ (1.04**-years * np.exp(-spread * years)) - 97, 0, 1)
    deal = IN_YEARS | {"coupon": {"type": "floating", "floor": 0.035}, "market_price": 97}
    (row,) = desk.price(flat_market(5, "1Y", vol=0.3), deal, paths=4096)
    assert row["oas"] == pytest.approx(spread, abs=4 * row["oas_std_error"])
    assert row["yield_to_maturity"] is row["yield_to_worst"] is None


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "callable_note", "call": {"first": date(2026, 3, 15)}},
        {"type": "target_redemption_note", "target": 0.12},
    ],
)
def test_a_structured_note_at_its_oas_has_its_market_price(desk, terms):
    market = dated("SOFR", date(2025, 9, 12), vol=0.2, days=600)
    deal = BOND | terms | {"coupon": {"type": "inverse_floater", "rate": 0.08}, "settlement_lag": 2}
    deal |= {"end": date(2028, 3, 15), "market_price": 97.5}
    few = {"paths": 2048, "training_paths": 2048}
    (row,) = desk.price(market, deal, **few)
    (again,) = desk.price(market, without(deal, "market_price") | {"credit_spread": row["oas"]}, seed=5, **few)
    assert again["clean_percent"] == pytest.approx(97.5, abs=6 * again["std_error"])
    assert again["accrued_interest"] < 0.02  # the coupon of the 15th stays with the seller


def test_a_note_keeps_its_price_where_no_spread_will_do(desk):
    deal = IN_YEARS | {"type": "callable_note", "call": {"dates": [0, 1]}, "market_price": 101}
    (row,) = desk.price(plain([0.04] * 5), deal, **FEW)
    assert (row["price"], row["oas"]) == (pytest.approx(100), None)
    assert "no OAS" in row["warnings"][0]


def test_a_note_that_is_repaid_before_it_settles(desk):
    deal = BOND | {"end": date(2025, 6, 17), "settlement_lag": 2, "market_price": 100}
    (row,) = desk.price(dated("SOFR", TODAY), deal, **FEW)
    assert row["price"] == pytest.approx(103, abs=0.01)
    assert "oas" not in row
    assert "repaid by its settlement date" in row["warnings"][0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"market_price": 0.985}, "write 98.5"),
        ({"market_price": "99-32"}, "99-32"),
        ({"market_price": -3}, "no price in percent"),
        ({"make_whole": "25bp"}, "make-whole call is not modelled"),
        ({"type": "callable_note", "call": {"soft_call": "130%"}}, "as `ends_when`"),
        ({"Ex-Coupon Days": 7}, "ex-coupon periods are not modelled"),
    ],
)
def test_refusals(desk, terms, message):
    assert message in refusal(desk, plain([0.04] * 5), IN_YEARS | terms)


def test_the_figures_are_in_the_table_and_in_csv(desk):
    book = {"market": str(desk.write("market.yaml", plain([0.04] * 5))), "deals": [IN_YEARS | {"market_price": 100}]}
    command = ["price", str(desk.write("deals.yaml", book)), "--paths", "32"]
    table = lmm(*command).out
    assert "5.0000%" in table and f"{1e4 * np.log(1.05 / 1.04):.2f}bp" in table
    (row,) = csv.DictReader(lmm(*command, "--format", "csv").out.splitlines()[:2])
    assert (float(row["yield_to_worst"]), float(row["oas"])) == pytest.approx((0.05, np.log(1.05 / 1.04)))
