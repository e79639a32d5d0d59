"""Swaptions given as SABR's parameters or as premiums, against QuantLib's formulas."""

import numpy as np
import pytest
import QuantLib as ql

from lmmcli.formulas.sabr import sabr_vol
from tests.market.markets import dated, plain, read, refusal

SABR = {
    "type": "sabr",
    "shift": 0.02,
    "tenors": ["1Y", "3Y"],
    "alpha": {"1Y": [0.042, 0.04], "3Y": [0.039, 0.037]},
    "beta": 0.5,
    "rho": {"1Y": [-0.1, -0.15], "3Y": [0.1, -0.2]},
    "nu": 0.35,
}
PREMIUMS = {
    "type": "premium",
    "paid": "expiry",
    "unit": "bp",
    "tenors": ["1Y", "3Y"],
    "vols": {"1Y": [70, 205], "3Y": [125, 350]},
}
ANNUITY = sum(1.04**-year for year in (4, 5, 6))


def market(swaptions, **keys):
    return plain(end=6, volatilities={"swaptions": swaptions}, model={"factors": 1, "shift": 0.03}) | keys


def black_price(desk, swaptions, strike):
    deal = {"id": "3x3", "type": "swaption", "side": "payer", "notional": 1, "strike": strike, "start": 3, "end": 6}
    return desk.price(market(swaptions), deal, paths=256)[0]["black_price"]


def test_hagans_formula_is_quantlibs():
    draw = np.random.default_rng(1).uniform
    for distance in (0.0, 1e-9, 1e-6, 1e-4, 0.1, -0.7, 1.2) * 10:
        forward, expiry, alpha, beta, rho, nu = draw([0.01, 0.1, 0.01, 0, -0.9, 0], [0.1, 20, 0.05, 1, 0.9, 0.8])
        strike = forward * np.exp(distance)
        ours = sabr_vol(forward, strike, expiry, alpha=alpha, beta=beta, rho=rho, nu=nu)
        assert ours == pytest.approx(ql.sabrVolatility(strike, forward, expiry, alpha, beta, nu, rho), rel=1e-8)


@pytest.mark.parametrize("shift", [0.02, {"1Y": [0.03, 0.01], "3Y": [0.025, 0.02]}])
@pytest.mark.parametrize("strike", [0.04, 0.0337, 0.0563, 0.09])
def test_the_black_price_is_sabrs_at_any_strike(desk, strike, shift):
    vol = ql.shiftedSabrVolatility(strike, 0.04, 3, 0.037, 0.5, 0.35, -0.2, 0.02)
    expected = ANNUITY * ql.blackFormula(ql.Option.Call, strike, 0.04, vol * 3**0.5, 1.0, 0.02)
    assert black_price(desk, SABR | {"shift": shift}, strike) == pytest.approx(expected, rel=1e-8)


def test_one_number_for_each_parameter_is_a_cube(desk):
    flat = {"type": "sabr", "alpha": 0.2, "beta": 1, "rho": 0, "nu": 0}
    expected = ANNUITY * ql.blackFormula(ql.Option.Call, 0.05, 0.04, 0.2 * 3**0.5)
    assert black_price(desk, flat, 0.05) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("paid", "discount"), [("expiry", 1.04**-3), ("today", 1.0)])
def test_a_swaption_at_the_money_is_half_its_straddles_premium(desk, paid, discount):
    assert black_price(desk, PREMIUMS | {"paid": paid}, 0.04) == pytest.approx(0.035 * discount / 2, rel=1e-10)


@pytest.mark.parametrize("swaptions", [SABR, PREMIUMS])
def test_the_vols_follow_a_move_of_the_curve(desk, swaptions):
    def built(rate):
        return read(desk, dated(end="7Y", curve={"zero_rates": rate}, volatilities={"swaptions": swaptions})).market

    moved = built(0.03).with_vols_moved("swaptions", 1e-3).with_rates_moved({"curve": 0.01})
    assert moved.quotes.swaptions.vols == pytest.approx(built(0.04).quotes.swaptions.vols + 1e-3, rel=1e-12)


@pytest.mark.parametrize(
    ("inline", "keys", "table"),
    [
        (
            SABR,
            {"type": "sabr", "shift": 0.02, "nu": 0.35},
            "Expiry,Tenor,Alpha (%),Beta,Rho\n3Y,3Y,3.7,0.5,-0.2\n"
            "1Y,1Y,4.2,0.5,-0.1\n1Y,3Y,4,.5,-0.15\n3Y,1Y,3.9,0.5,0.1\n",
        ),
        (PREMIUMS, {"type": "premium", "paid": "expiry", "unit": "bp"}, "Expiry,1Y,3Y\n1Y,70,205\n3Y,125,350\n"),
        (
            PREMIUMS,
            {"type": "premium", "paid": "expiry"},
            "expiry,tenor,Straddle Forward Premium (bp)\n1Y,1Y,70\n1Y,3Y,205\n3Y,1Y,125\n3Y,3Y,350\n",
        ),
        (
            SABR,
            {"type": "sabr", "beta": 0.5},
            "Expiry,Tenor,Alpha (%),Correlation,Vol of Vol (%),Displacement (bp)\n"
            "1Y,1Y,4.2,-0.1,35,200\n1Y,3Y,4,-0.15,35,200\n3Y,1Y,3.9,0.1,35,200\n3Y,3Y,3.7,-0.2,35,200\n",
        ),
    ],
)
def test_a_table_gives_what_the_keys_do(desk, inline, keys, table):
    (desk.folder / "cube.csv").write_text(table, "utf-8")
    expected = read(desk, market(inline)).market.quotes.swaptions.vols
    inputs = read(desk, market(keys | {"file": "cube.csv"}))
    assert inputs.market.quotes.swaptions.vols == pytest.approx(expected, rel=1e-12)
    assert not inputs.warnings


@pytest.mark.parametrize("swaptions", [SABR | {"beta": 0}, PREMIUMS | {"unit": "percent", "vols": {"1Y": [70, 205]}}])
def test_an_absurd_vol_is_doubted(desk, swaptions):
    assert [warning.code for warning in read(desk, market(swaptions)).warnings] == ["doubtful-unit"]


@pytest.mark.parametrize(
    ("swaptions", "words"),
    [
        (SABR | {"nu": None}, "SABR needs alpha, beta, rho and nu"),
        (SABR | {"rho": 1}, "between -1 and 1"),
        (SABR | {"rho": {"1Y": [0.1, None], "3Y": [0.1, 0.1]}}, "no value at 1Yx3Y"),
        (SABR | {"shift": -0.05}, "forward plus shift must be positive"),
        (SABR | {"rho": -0.99, "nu": 5}, "no positive vol"),
        (SABR | {"unit": "bp"}, "this goes with `type: black"),
        (PREMIUMS | {"paid": None}, "say when the premiums are paid"),
        (PREMIUMS | {"shift": 0.01}, "premiums have no shift"),
        (PREMIUMS | {"type": "normal", "paid": None, "beta": 0.5}, "this goes with `type: sabr`"),
    ],
)
def test_a_cube_that_cannot_be_meant_is_refused(desk, swaptions, words):
    assert words in refusal(desk, market(swaptions)).message


def test_a_table_that_is_paid_on_another_day_warns(desk):
    (desk.folder / "cube.csv").write_text("Expiry,Tenor,Spot Premium (bp)\n1Y,1Y,70\n", "utf-8")
    (warning,) = read(desk, market({"type": "premium", "paid": "expiry", "file": "cube.csv"})).warnings
    assert "says paid: today" in warning.message
