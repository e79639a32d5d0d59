"""Vega where the shift is fitted to the smile, and so answers strongly to the quotes beside the money."""

import pytest

from tests.market.markets import plain


def test_total_vega_is_that_of_a_parallel_move_near_normal_vols(desk):
    cube = {"type": "sabr", "shift": 0.03, "tenors": ["2Y"], "alpha": {"2Y": [0.011]}, "beta": 0.1, "rho": 0, "nu": 0.2}
    market = plain(end=4, volatilities={"swaptions": cube}, model={"factors": 1})
    deal = {"id": "a", "type": "swaption", "side": "payer", "notional": 1e8, "strike": 0.05, "start": 2, "end": 4}
    moves = [{"name": f"{move}", "black_vol": move} for move in (1e-3, -1e-3)]
    (row,) = desk.price(market, deal, paths=1024, only_greeks=["vega"], scenarios={"scenarios": moves})
    up, down = (scenario["pnl"] for scenario in row["scenarios"])
    (total,) = (total["value"] for total in row["greeks"]["totals"] if total["unit"] == "vol point")
    assert total == pytest.approx((up - down) / 0.2, rel=0.01)
