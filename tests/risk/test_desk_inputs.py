"""Each input of a desk's curves, cubes and forwards has a Greek and a scenario. Both match an edited market file."""

from copy import deepcopy
from functools import reduce
from operator import getitem

import pytest

import lmmcli
from lmmcli.report.price import portfolios
from lmmcli.report.price.ladder_sheets import side_by_side
from tests.market import test_desk_curves as curves
from tests.market import test_fx_forwards as fx
from tests.market import test_implied_vols as vols

SWAP = {"id": "deal", "type": "swap", "side": "payer", "notional": 1e8, "strike": 0.03}
SWAPTION = SWAP | {"type": "swaption", "strike": 0.04, "start": 3, "end": 6}
ON_3M = SWAP | {"start": 0, "tenor": "2Y", "index": "EURIBOR-3M"}
OVER_THE_TURN = SWAP | {"start": "2025-12-29", "end": "2026-01-20"}
FORWARD = fx.forward("2026-03-16", 140)
BASIS = curves.basis_market("EURIBOR-6M", "EURIBOR-3M")
FX = fx.market(forwards=fx.OUTRIGHTS)
SABR, PREMIUMS = vols.market(vols.SABR), vols.market(vols.PREMIUMS)
CUBE = ("volatilities", "swaptions")

INPUTS = [
    (curves.MARKETS["meetings"], OVER_THE_TURN, "curve ois 2025-12-10 to 2026-01-28", ("curve", "quotes", 3, "rate")),
    (
        curves.MARKETS["dated swaps"],
        SWAP | {"start": 0, "tenor": "2Y"},
        "curve swap 2026-03-18 to 2027-09-15",
        ("curve", "quotes", 1, "rate"),
    ),
    (
        curves.MARKETS["28 days"] | {"model": curves.NO_VOL},
        SWAP | {"start": 0, "tenor": "104W"},
        "curve swap 364D",
        ("curve", "quotes", 1, "rate"),
    ),
    (curves.MARKETS["spline"], OVER_THE_TURN, "curve ois 6M", ("curve", "quotes", 2, "rate")),
    (curves.MARKETS["turns"], OVER_THE_TURN, "curve turn 2025-12-31", ("curve", "turns", "2025-12-31")),
    (BASIS, ON_3M, "index_curves.EURIBOR-3M basis_swap 2Y", ("index_curves", "EURIBOR-3M", "quotes", 1, "spread")),
    (BASIS, ON_3M, "curve 5Y", ("curve", "zero_rates", "5Y")),
    (FX, FORWARD, "fx forward 2026-09-16", ("fx", "forwards", "2026-09-16")),
    (FX, FORWARD, "domestic curve flat", ("domestic", "curve", "zero_rates")),
    (fx.market(), FORWARD, "fx spot", ("fx", "spot")),
    (fx.market(), FORWARD, "foreign curve 1Y", ("foreign", "curve", "zero_rates", "1Y")),
    (SABR, SWAPTION, "swaption 3Yx3Y alpha", (*CUBE, "alpha", "3Y", 1)),
    (SABR, SWAPTION, "swaption 3Yx3Y rho", (*CUBE, "rho", "3Y", 1)),
    (SABR, SWAPTION, "curve flat", ("curve", "forwards")),
    (PREMIUMS, SWAPTION, "curve flat", ("curve", "forwards")),
]


@pytest.mark.parametrize(("market", "deal", "bucket", "key"), INPUTS, ids=[bucket for _, _, bucket, _ in INPUTS])
def test_a_greek_and_a_scenario_match_an_edited_file(desk, market, deal, bucket, key):
    size = 1e-4  # a bp, or a hundredth of any other unit

    def edited(change):
        copy = deepcopy(market)
        block = reduce(getitem, key[:-1], copy)
        block[key[-1]] += change * (block[key[-1]] if key[0] == "fx" else 1)
        return desk.price(copy, deal, paths=1024)[0]["price"]

    up, down = edited(size), edited(-size)
    scenarios = {"scenarios": [{"name": f"{move}", "buckets": {bucket: move}} for move in (size, -size)]}
    (row,) = desk.price(market, deal, paths=1024, only_greeks=["delta", "vega"], scenarios=scenarios)
    (greek,) = (each for each in row["greeks"]["delta"] + row["greeks"]["vega"] if each["label"] == bucket)
    per_unit = (up - down) / 2 * (1 if greek["unit"].startswith("bp") else 100)
    assert abs(per_unit) > 1
    assert greek["value"] == pytest.approx(per_unit, rel=0.01, abs=3 * greek["std_error"])
    gain, loss = (scenario["pnl"] for scenario in row["scenarios"])
    assert gain - loss == pytest.approx(up - down, rel=0.01)


def test_the_total_delta_is_that_of_the_level_of_rates(desk):
    (row,) = desk.price(BASIS, ON_3M, paths=64, greeks=True, scenarios={"scenarios": [{"name": "up", "curve": "1bp"}]})
    totals = {total["unit"]: total["value"] for total in row["greeks"]["totals"] if total["greek"] == "delta"}
    assert totals["bp"] == pytest.approx(row["scenarios"][0]["pnl"], rel=1e-3)
    assert (totals["bp"], totals["bp of spread"]) == pytest.approx((1e4 * 1.96, -1e4 * 1.96), rel=0.03)


def test_a_move_of_the_spot_takes_the_outrights_along(desk):
    scenarios = {"scenarios": [{"name": "up", "fx_spot": "1%"}]}
    (row,) = desk.price(FX, fx.forward("2026-09-16", 141.9), paths=64, scenarios=scenarios)
    assert row["scenarios"][0]["pnl"] == pytest.approx(1e6 * 1.419 * 2.718281828 ** (-0.007 * 370 / 365))


def test_the_table_of_delta_has_both_totals():
    result = lmmcli.price([ON_3M, ON_3M | {"id": "other"}], market=BASIS, paths=64, only_greeks=["delta"])
    sheet = side_by_side("Delta", [*portfolios.of_deals(result["results"]), *portfolios.of_books(result)])
    assert [footer[:2] for footer in sheet.footers] == [["total", "bp"], ["total", "bp of spread"]]
