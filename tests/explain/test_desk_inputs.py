"""Turns, dated quotes, basis swaps, SABR and outrights in explain, and in a change between two markets."""

from datetime import date, timedelta

import pytest

import lmmcli
from tests.explain.test_life import parts
from tests.explain.test_steps import FEW, explain, market, nonzero, price, two_currencies

FRIDAY, TUESDAY = date(2025, 10, 10), date(2025, 10, 14)
SWAP = {"type": "swap", "side": "payer", "notional": 1e8, "strike": 0.04}
ON_FED_FUNDS = SWAP | {"start": "2026-01-15", "end": "2028-01-18", "index": "FED-FUNDS"}
SWAPTION = SWAP | {"type": "swaption", "start": "2026-10-16", "end": "2028-10-16"}
SABR = {"type": "sabr", "shift": 0.03, "beta": 0.5, "tenors": ["2Y"], "alpha": {"1Y": [0.04]}, "rho": -0.2, "nu": 0.4}
FORWARD = {"type": "fx_forward", "side": "buy", "notional": 1e6, "strike": 1.1, "expiry": "2028-06-16"}


def ois(*tenors):
    return {"quotes": [{"tenor": tenor, "rate": 0.04} for tenor in tenors]}


def replayed(deal, on, first, second):
    scenarios = [{"name": "change", "from": first, "to": second}]
    (row,) = lmmcli.price([deal], market=on, scenarios=scenarios, **FEW)["results"]
    return row["scenarios"][0]["pnl"]


@pytest.mark.parametrize(
    "curves",
    [({"zero_rates": 0.04},) * 2, (ois("6M", "5Y"), ois("6M", "2Y", "5Y")), (ois("6M", "2Y", "5Y"), ois("6M", "5Y"))],
)
def test_a_turn_keeps_its_day(curves):
    """Its two nights are worth 5,556 to this swap."""
    turns = {"turns": {"2025-12-31": "100bp"}}
    first, second = (market(day, curve=curve | turns) for day, curve in zip((FRIDAY, TUESDAY), curves, strict=True))
    (row,) = explain([SWAP | {"start": "2025-12-29", "end": "2026-01-02"}], first, second)
    assert max(map(abs, parts(row).values())) < 20


def test_a_turn_moves_as_it_did_however_long_ago():
    def turned(day, spread):
        return market(day, curve=ois("6M", "5Y") | {"turns": {"2025-12-31": spread}})

    deal = SWAP | {"start": "2025-12-29", "end": "2026-01-02"}
    pnl = replayed(deal, turned(TUESDAY, 0.01), turned(date(2025, 8, 4), 0.002), turned(date(2025, 8, 5), 0.003))
    assert pnl == pytest.approx(price(deal, turned(TUESDAY, 0.011)) - price(deal, turned(TUESDAY, 0.01)))


@pytest.mark.parametrize("first_day", [date(2025, 9, 16), date(2025, 8, 18)])
def test_later_meetings_keep_their_dates_as_one_passes(first_day):
    days = ["2025-07-30", "2025-09-17", "2025-10-29", "2025-12-10"]
    spans = zip(days, days[1:], (0.0433, 0.041, 0.0385), strict=False)
    quotes = [{"instrument": "ois", "start": start, "end": end, "rate": rate} for start, end, rate in spans]
    past = (date(2025, 7, 30) + timedelta(count) for count in range(49))
    fixings = {day: 0.0433 for day in past if day.weekday() < 5 and day != date(2025, 9, 1)}

    def on(day, quotes):
        curve = {"quotes": quotes, "extrapolate": True}
        return market(day, curve=curve, fixings={fixed: rate for fixed, rate in fixings.items() if fixed < day})

    deal = SWAP | {"start": days[2], "end": days[3]}
    (row,) = explain([deal], on(first_day, quotes), on(date(2025, 9, 17), quotes[1:]))
    assert nonzero(row) == {"time"}
    assert abs(row["unexplained"]) < 5  # a day's slide of the meetings is worth 690


def with_basis(rate, *tenors):
    basis = {"quotes": [{"tenor": tenor, "spread": "2bp"} for tenor in tenors]}
    return market(TUESDAY, rate, index_curves={"FED-FUNDS": basis})


def test_an_index_over_basis_swaps_follows_the_curve_once():
    first, second = with_basis(0.04, "1Y", "4Y"), with_basis(0.041, "2Y", "5Y")
    (row,) = explain([ON_FED_FUNDS], first, second)
    assert abs(row["unexplained"]) < 0.001 * row["pnl"]
    assert replayed(ON_FED_FUNDS, first, first, second) == pytest.approx(row["pnl"], rel=0.001)


def test_gamma_takes_the_move_of_the_rate_and_not_of_its_spread():
    cap = ON_FED_FUNDS | {"type": "cap"}
    del cap["side"]
    (row,) = explain([cap], with_basis(0.04, "1Y", "4Y"), with_basis(0.042, "1Y", "4Y"))
    predicted = parts(row, "predicted")
    assert predicted["gamma"] == pytest.approx(row["pnl"] - predicted["delta"], rel=0.15)


def with_cube(day, rate, swaptions):
    curve = {"zero_rates": {"1Y": rate, "5Y": rate - 0.004}}
    return market(day, curve=curve, volatilities={"swaptions": swaptions}, model={"factors": 1, "shift": 0.03})


def test_unchanged_sabr_parameters_leave_no_step_and_no_vega():
    (row,) = explain([SWAPTION], with_cube(FRIDAY, 0.04, SABR), with_cube(TUESDAY, 0.041, SABR))
    assert parts(row)["vols"] == 0
    assert parts(row, "predicted")["vega"] == pytest.approx(0, abs=1e-6)


def test_sabrs_vols_do_not_follow_the_curve_where_a_history_gives_them():
    """Its vols stayed as rates rose, and so must today's."""
    quoted = {"type": "black", "shift": 0.03, "tenors": ["2Y"], "vols": {"1Y": [0.155]}}
    flat = SABR | {"beta": 1, "rho": 0, "nu": 0, "alpha": {"1Y": [0.155]}}
    normal = flat | {"beta": 0, "alpha": {"1Y": [0.0102]}}  # about the same vol, which falls by 7% of itself
    change = with_cube(TUESDAY, 0.04, quoted), with_cube(TUESDAY, 0.045, quoted)
    staying, following = (replayed(SWAPTION, with_cube(TUESDAY, 0.04, cube), *change) for cube in (flat, normal))
    assert following == pytest.approx(staying, rel=0.01)


def with_outrights(day, forwards, foreign_rate=0.02):
    pair = two_currencies(day, 1.10, foreign_rate, "8%")
    pair["fx"] |= {"spot_lag": 2, "forwards": forwards}
    return pair


@pytest.mark.parametrize(
    "second",
    [
        with_outrights(date(2025, 10, 15), None, foreign_rate=0.021),
        with_outrights(date(2025, 10, 15), {"6M": 1.1115}),
        with_outrights(date(2025, 10, 16), {"2026-10-20": 1.124, "2028-10-20": 1.172}),  # its spot is over a weekend
    ],
)
def test_outrights_that_the_second_day_lacks_move_as_its_forwards(second):
    first = with_outrights(date(2025, 10, 15), {"2026-10-19": 1.123, "2028-10-17": 1.17})
    (row,) = explain([FORWARD], first, second)
    assert abs(row["unexplained"]) < 0.01 * abs(parts(row)["fx"])
