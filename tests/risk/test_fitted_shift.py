"""Vega where the shift is fitted to the smile, and so answers strongly to the quotes beside the money."""

import pytest

from tests.market.markets import plain
from tests.market.test_implied_vols import SABR


def test_total_vega_is_that_of_a_parallel_move_near_normal_vols(desk):
    cube = {"type": "sabr", "shift": 0.03, "tenors": ["2Y"], "alpha": {"2Y": [0.011]}, "beta": 0.1, "rho": 0, "nu": 0.2}
    market = plain(end=4, volatilities={"swaptions": cube}, model={"factors": 1})
    deal = {"id": "a", "type": "swaption", "side": "payer", "notional": 1e8, "strike": 0.05, "start": 2, "end": 4}
    moves = [{"name": f"{move}", "black_vol": move} for move in (1e-3, -1e-3)]
    (row,) = desk.price(market, deal, paths=1024, only_greeks=["vega"], scenarios={"scenarios": moves})
    up, down = (scenario["pnl"] for scenario in row["scenarios"])
    (total,) = (total["value"] for total in row["greeks"]["totals"] if total["unit"] == "vol point")
    assert total == pytest.approx((up - down) / 0.2, rel=0.01)


@pytest.mark.parametrize(
    ("calibration", "quotes"), [({}, ["1Yx3Y +25bp", "3Yx1Y -25bp"]), ({"instruments": "deal"}, ["3Yx3Y +100bp"])]
)
def test_each_quote_and_parameter_of_a_cube_has_its_own_vega(desk, calibration, quotes):
    market = plain(end=6, volatilities={"swaptions": SABR}, model={"factors": 1}, calibration=calibration)
    deal = {"id": "a", "type": "swaption", "side": "payer", "notional": 1e8, "strike": 0.055, "start": 3, "end": 6}
    labels = [f"swaption {terms}" for terms in (*quotes, "3Yx3Y rho", "3Yx3Y nu")]
    moves = [{"name": f"{label} {move}", "buckets": {label: move}} for label in labels for move in (1e-4, -1e-4)]
    (row,) = desk.price(market, deal, paths=1024, only_greeks=["vega"], scenarios={"scenarios": moves})
    pnl = [scenario["pnl"] for scenario in row["scenarios"]]
    vegas = {each["label"]: each["value"] for each in row["greeks"]["vega"]}
    repriced = [50 * (up - down) for up, down in zip(pnl[::2], pnl[1::2], strict=True)]
    assert [vegas[label] for label in labels] == pytest.approx(repriced, rel=0.02)
