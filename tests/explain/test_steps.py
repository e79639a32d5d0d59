"""Each step against a closed form, or against `price` on a market that is spliced by hand."""

import math
from datetime import date

import pytest
import QuantLib as ql

import lmmcli
from tests.explain.history import CALENDAR, History
from tests.explain.test_life import parts

FEW = {"paths": 1024, "training_paths": 1024, "threads": 1}
MONDAY, TUESDAY = date(2025, 6, 16), date(2025, 6, 17)
MODEL = {"volatility": {"type": "constant", "value": "1%"}, "shift": "90%", "factors": 1}
DATES = {"notional": 1e7, "start": "2026-06-25", "end": "2028-06-26"}
SWAP = {"id": "swap", "type": "swap", "side": "receiver", "strike": "4%", **DATES}
SWAPTION = SWAP | {"id": "swaption", "type": "swaption"}
ZERO = {"id": "zero", "type": "payment", "amount": 1e6, "date": date(2027, 6, 16)}


def market(day, rate=0.04, **keys):
    grid = {"tenor": "6M", "end": "4Y"}
    return {"valuation_date": day, "index": "SOFR", "grid": grid, "curve": {"zero_rates": rate}, "model": MODEL} | keys


def explain(deals, first, second, **options):
    rows = lmmcli.explain(deals, from_market=first, to_market=second, **FEW | options)["results"]
    assert [row.get("error") for row in rows] == [None] * len(rows)
    for row in rows:
        assert sum(parts(row).values()) == pytest.approx(row["pnl"], abs=1e-6)
    return rows


def price(deal, on):
    return lmmcli.price([deal], market=on, **FEW)["results"][0]["price"]


def codes(row):
    return {message["code"] for message in row["messages"]}


def nonzero(row):
    return {name for name, value in parts(row).items() if abs(value) > 1e-6}


def zero(rate, days):
    return 1e6 * math.exp(-rate * days / 365)


@pytest.mark.parametrize("position", ["long", "short"])
def test_a_payment_by_its_closed_form(position):
    sign = 1 if position == "long" else -1
    (row,) = explain([ZERO | {"position": position}], market(MONDAY), market(TUESDAY, 0.041))
    assert parts(row)["time"] == pytest.approx(sign * (zero(0.04, 729) - zero(0.04, 730)))
    assert parts(row)["curves"] == pytest.approx(sign * (zero(0.041, 729) - zero(0.04, 729)))
    assert parts(row, "predicted")["delta"] == pytest.approx(sign * -2 * 0.001 * zero(0.04, 730), rel=1e-5)
    assert parts(row, "predicted")["gamma"] == pytest.approx(sign * 4 * 0.001**2 / 2 * zero(0.04, 730), rel=1e-3)
    assert nonzero(row) == {"time", "curves"}


def test_cash_is_paid_after_the_first_date_and_up_to_the_second():
    days = [MONDAY, TUESDAY, date(2025, 6, 18)]
    rows = explain([ZERO | {"id": str(day), "date": day} for day in days], market(MONDAY), market(TUESDAY))
    assert [row["cash"] for row in rows] == pytest.approx([0, 1e6, 0])
    assert rows[1]["pnl"] == pytest.approx(1e6 - zero(0.04, 1))
    assert not codes(rows[1])  # to end between the two days is no fault


def test_a_term_rates_fixing_is_its_own_step():
    terms = {"index": "EURIBOR-6M", "curve": {"zero_rates": 0.0}}
    swap = SWAP | {"side": "payer", "start": "2025-06-19", "end": "2026-06-19"}
    (row,) = explain([swap], market(MONDAY, **terms), market(TUESDAY, **terms, fixings={TUESDAY: "0.1%"}))
    assert parts(row)["fixings"] == pytest.approx(1e7 * 0.001 * 183 / 360)
    assert nonzero(row) == {"fixings"}


def test_each_step_is_the_price_on_a_spliced_market():
    history = History(2, seed=3, years=4)
    first, second = (history.market(day) for day in history.days)
    second["model"] = second["model"] | {"correlation": {"beta": 0.3}}
    held = [("curve", "volatilities", "model"), ("volatilities", "model"), ("model",), ()]
    prices = [price(SWAPTION, on) for on in (first, *(second | {key: first[key] for key in keys} for keys in held))]
    (row,) = explain([SWAPTION], first, second)
    assert (row["start"], row["end"]) == (prices[0], prices[-1])
    errors = {step["name"]: step["std_error"] for step in row["steps"]}
    for name, before, after in zip(("time", "curves", "vols", "model"), prices, prices[1:], strict=False):
        assert abs(parts(row)[name] - (after - before)) < 4 * (errors[name] + errors["model"]), name
    assert nonzero(row) == {"time", "curves", "vols", "model"}
    assert "the change in correlation" in row["warnings"][0]


def test_the_same_market_twice_gives_nothing():
    rows = explain([SWAP, SWAPTION], market(MONDAY), market(MONDAY))
    assert [(row["pnl"], row["unexplained"], nonzero(row)) for row in rows] == [(0, 0, set())] * 2


def test_a_given_vol_is_of_the_model_and_vega_predicts_it():
    higher = MODEL | {"volatility": {"type": "constant", "value": "1.01%"}}
    (row,) = explain([SWAPTION], market(MONDAY), market(MONDAY, model=higher))
    assert nonzero(row) == {"model"}
    assert parts(row, "predicted")["vega"] == pytest.approx(row["pnl"], rel=0.01)


def test_another_grid_is_of_the_model():
    (row,) = explain([SWAPTION], market(MONDAY), market(TUESDAY, grid={"tenor": "3M", "end": "5Y"}))
    assert parts(row)["model"] == pytest.approx(row["end"] - price(SWAPTION, market(TUESDAY)))


@pytest.mark.parametrize(
    "curve",
    [
        {"zero_rates": {"1Y": 0.041, "3Y": 0.041, "5Y": 0.041}},
        {"zero_rates": {"2Y": math.expm1(0.041), "5Y": math.expm1(0.041)}, "compounding": "annual"},
        {"discount_factors": {date(2030, 6, 16): math.exp(-0.041 * 5)}},
    ],
)
def test_other_pillars_and_layouts(curve):
    first = market(MONDAY, {"2Y": 0.04, "5Y": 0.04})
    (row,) = explain([ZERO], first, market(TUESDAY, curve=curve))
    assert parts(row)["time"] == pytest.approx(zero(0.04, 729) - zero(0.04, 730))
    assert parts(row)["curves"] == pytest.approx(zero(0.041, 729) - zero(0.04, 729))
    assert abs(row["unexplained"]) < 0.002 * abs(parts(row)["curves"])  # the delta is of a day longer


def test_vols_of_another_kind_are_not_predicted():
    def quoted(day, kind, vol):
        swaptions = {"type": kind, "tenors": ["2Y"], "vols": {"1Y": [vol], "2Y": [vol]}}
        return market(day, volatilities={"swaptions": swaptions}, model={"factors": 1, "shift": "90%"})

    row, swap = explain([SWAPTION, SWAP], quoted(MONDAY, "normal", "100bp"), quoted(TUESDAY, "black", "30%"))
    assert "not-predicted" in codes(row) and not codes(swap)
    assert row["unexplained"] == pytest.approx(parts(row)["vols"]) and row["unexplained"] > 0


def test_new_amended_and_removed_deals():
    first, second = market(MONDAY), market(TUESDAY, 0.041)
    matures = ZERO | {"id": "matures", "date": TUESDAY}
    before = [ZERO, ZERO | {"id": "sold"}, matures, SWAP]
    after = [ZERO | {"id": "bought", "premium": {"amount": 9e5, "date": TUESDAY}}, SWAP, ZERO | {"position": "short"}]
    rows = {row["id"]: row for row in explain(after, first, second, before=before)}
    changes = {"bought": "new", "swap": None, "zero": "amended", "sold": "removed", "matures": "removed"}
    assert [(name, row["change"]) for name, row in rows.items()] == list(changes.items())
    worth = zero(0.041, 729)
    trades = {"bought": worth - 9e5, "swap": 0, "zero": -2 * worth, "sold": -worth, "matures": 0}
    assert {name: parts(row)["trades"] for name, row in rows.items()} == pytest.approx(trades)
    assert (rows["bought"]["start"], rows["sold"]["end"], rows["matures"]["cash"]) == (0, 0, pytest.approx(1e6))


def test_an_exercise_needs_no_earlier_book():
    """The decision falls on the second day, so the first day's deal did not have it."""
    swaption = SWAPTION | {"strike": "6%", "start": "2025-06-20", "end": "2027-06-21"}
    (row,) = explain([swaption | {"exercised": "2025-06-20"}], market(MONDAY), market(TUESDAY))
    assert (row["change"], row["start"]) == ("exercised", price(swaption, market(MONDAY)))
    assert row["end"] == pytest.approx(price(swaption | {"type": "swap"}, market(TUESDAY)))
    assert nonzero(row) == {"time"}


def test_a_fixing_that_is_added_to_the_deal_is_an_amendment():
    terms = {"index": "EURIBOR-6M", "curve": {"zero_rates": 0.0}}
    swap = SWAP | {"side": "payer", "start": "2025-06-18", "end": "2026-06-18"}
    fixed = swap | {"fixings": {MONDAY: "0.1%"}}
    (row,) = explain([fixed], market(MONDAY, **terms), market(TUESDAY, **terms), before=[swap])
    assert parts(row)["trades"] == pytest.approx(1e7 * 0.001 * 183 / 360)
    assert nonzero(row) == {"trades"} and not codes(row)


def test_terms_that_roll_with_the_day_warn():
    deals = [SWAP | {"start": "1Y"}, SWAP | {"id": "atm", "strike": "atm"}, SWAPTION]
    rows = explain(deals, market(MONDAY), market(TUESDAY))
    assert ["rolling-terms" in codes(row) for row in rows] == [True, True, False]


def two_currencies(day, spot, foreign_rate, vol):
    return {
        "domestic": market(day),
        "foreign": market(day, foreign_rate, index="ESTR"),
        "fx": {
            "spot": spot,
            "quotes": {"1Y": vol, "3Y": vol},
            "correlations": {"domestic_foreign": 0.2, "fx_domestic": 0, "fx_foreign": 0},
        },
    }


def test_two_currencies():
    terms = {"notional": 1e6, "strike": 1.1, "expiry": ZERO["date"]}
    forward = terms | {"id": "forward", "type": "fx_forward", "side": "buy", "delivery": ZERO["date"]}
    option = terms | {"id": "option", "type": "fx_option", "option": "call"}
    markets = two_currencies(MONDAY, 1.10, 0.02, "8%"), two_currencies(TUESDAY, 1.11, 0.021, "8.1%")
    bought, call, domestic = explain([forward, option, SWAPTION], *markets)
    assert parts(bought)["curves"] == pytest.approx(1.10 * (zero(0.021, 729) - zero(0.02, 729)))
    assert parts(bought)["fx"] == pytest.approx(0.01 * zero(0.021, 729))
    assert nonzero(call) == {"time", "curves", "fx", "vols"}
    assert parts(call, "predicted")["vega"] == pytest.approx(parts(call)["vols"], rel=0.1)
    assert nonzero(domestic) == {"time"}


def test_unchanged_outrights_are_held_at_their_tenors_over_a_weekend():
    forward = {"type": "fx_forward", "side": "buy", "notional": 1e6, "strike": 1.1, "expiry": ZERO["date"]}
    markets = [two_currencies(date(2025, 6, day), 1.10, 0.02, "8%") for day in (11, 12)]
    for each in markets:
        each["fx"] |= {"spot_lag": 2, "forwards": {"1Y": 1.125, "3Y": 1.17}}
    assert nonzero(*explain([forward], *markets)) == {"time"}
    markets[1]["fx"]["forwards"] = {"1Y": 1.126, "3Y": 1.171}
    (row,) = explain([forward], *markets)
    assert parts(row)["fx"] == pytest.approx(zero(0.04, 734) * 0.001, rel=0.01)
    assert abs(row["unexplained"]) < 0.01 * parts(row)["fx"]


def test_a_credit_curve_is_one_of_the_curves():
    note = {"type": "note", "coupon": {"type": "fixed", "rate": 0.0}, "credit_spread": "acme"}
    note |= {"notional": 1e6, "start": "2024-06-16", "end": ZERO["date"], "payment_lag": 0}
    (row,) = explain(
        [note], market(MONDAY, credit_curves={"acme": "1%"}), market(TUESDAY, credit_curves={"acme": "1.1%"})
    )
    assert parts(row)["time"] == pytest.approx(zero(0.05, 729) - zero(0.05, 730))
    assert parts(row)["curves"] == pytest.approx(zero(0.051, 729) - zero(0.05, 729))
    assert abs(row["unexplained"]) < 0.003 * abs(parts(row)["curves"])


def test_quotes_keyed_by_dates_that_roll_each_day():
    def dated(day, rate, vol):
        starts = [date(2026 + half // 2, 1 + 6 * (half % 2), day.day + 4) for half in range(7)]
        starts = [CALENDAR.adjust(ql.Date.from_date(start)).to_date() for start in starts]
        return market(
            day,
            grid={"dates": starts},
            curve={"discount_factors": {end: math.exp(-rate * (end - day).days / 365) for end in starts}},
            volatilities={"caplets": {"type": "normal", "vols": dict.fromkeys(starts[:-1], vol)}},
            model={"factors": 1, "volatility": {"type": "piecewise"}},
        )

    cap = {"type": "cap", "strike": "4%", **DATES}
    payment, row = explain([ZERO, cap], dated(MONDAY, 0.04, "100bp"), dated(TUESDAY, 0.0405, "101bp"))
    assert parts(payment)["time"] == pytest.approx(zero(0.04, 729) - zero(0.04, 730))
    assert parts(row, "predicted")["vega"] == pytest.approx(parts(row)["vols"], rel=0.1)
    assert not codes(row)


def test_a_step_that_no_model_fits_is_left_to_the_next():
    """The first day's shift cannot carry the second day's rates."""

    def quoted(day, rate, shift):
        swaptions = {"type": "normal", "tenors": ["2Y"], "vols": {"1Y": ["20bp"]}}
        return market(day, rate, volatilities={"swaptions": swaptions}, model={"factors": 1, "shift": shift})

    (row,) = explain([SWAPTION], quoted(MONDAY, 0.001, "1%"), quoted(TUESDAY, -0.015, "5%"))
    assert "step-not-valued" in codes(row) and nonzero(row) == {"time", "model"}


def test_the_first_days_solution_takes_the_steps_and_the_seconds_is_an_amendment():
    first, second = market(MONDAY), market(TUESDAY, 0.041)
    (row,) = explain([ZERO | {"solve": {"for": "amount", "price": 500}}], first, second)
    gain = 500 * zero(0.041, 729) / zero(0.04, 730) - 500
    assert (row["start"], row["end"], row["change"]) == (pytest.approx(500), pytest.approx(500), "amended")
    assert parts(row)["trades"] == pytest.approx(-gain)
    assert codes(row) == {"rolling-terms"}


@pytest.mark.parametrize("moved", ["curve", "discount_curve"])
def test_a_straddles_gamma_takes_the_move_of_its_index_and_not_of_its_discounting(moved):
    first = market(MONDAY, discount_curve={"zero_rates": 0.04})
    straddle = SWAPTION | {"side": "straddle", "strike": "4.1%"}
    (row,) = explain([straddle], first, first | {moved: {"zero_rates": 0.041}}, paths=8192)
    # Bachelier's gamma at the money, 2 annuity / (vol sqrt(2 pi T)), times half the move squared
    gamma = 1e7 * 1.84 / (0.0094 * math.sqrt(2 * math.pi * 1.02)) * 0.00103**2
    assert abs(row["unexplained"]) < 0.1 * gamma
    assert parts(row, "predicted")["gamma"] == pytest.approx(gamma * (moved == "curve"), abs=0.1 * gamma)


def test_a_target_error_leaves_the_steps_on_shared_paths():
    first, second = market(MONDAY), market(TUESDAY, 0.0401)
    paths = lmmcli.price([SWAPTION], market=first, target_error=100, **FEW)["results"][0]["paths"]
    (row,), (plain,) = (
        explain([SWAPTION], first, second, target_error=100),
        explain([SWAPTION], first, second, paths=paths),
    )
    assert paths > FEW["paths"]
    assert [parts(row)[name] for name in ("time", "curves")] == pytest.approx(
        [parts(plain)[name] for name in ("time", "curves")]
    )
