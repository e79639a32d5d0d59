"""What the tests of exposure share."""

import math
from statistics import NormalDist

import lmmcli
from tests.support import flat_market

RATE, VOL = 0.04, 0.2
ANNUAL = flat_market(end=5, tenor="1Y", rate=RATE, vol=VOL)
OFF_GRID = [0.3, 0.6, 1.4, 2.7, 3.2, 4.6]
SWAP = {"type": "swap", "side": "payer", "notional": 10_000, "strike": "4%", "start": 1, "end": 5}
BERMUDAN = SWAP | {"type": "bermudan_swaption", "exercise": {"every": "1Y"}}
FEW = {"paths": 4096, "training_paths": 4096, "threads": 1}


def book(desk, deals, market=ANNUAL, **credit):
    """The deal file and the credit file. `deals` is by id."""
    listed = [{"id": name, **deal} for name, deal in deals.items()]
    path = desk.write("deals.yaml", {"market": str(desk.write("market.yaml", market)), "deals": listed})
    terms = {"dates": OFF_GRID, **credit}
    return path, desk.write("credit.yaml", {key: value for key, value in terms.items() if value is not None})


def exposure(desk, deals, market=ANNUAL, options=None, **credit):
    """The netting sets by id. Any failure fails the test."""
    path, credit_path = book(desk, deals, market, **credit)
    sets = lmmcli.exposure(path, credit=credit_path, **FEW | (options or {}))["netting_sets"]
    assert [deal.get("error") for row in sets for deal in row["deals"] if deal["status"] != "ok"] == []
    return {row["id"]: row for row in sets}


def in_set(name, **deals):
    return {key: deal | {"netting_set": name} for key, deal in deals.items()}


def column(figures, key):
    return [row[key] for row in figures["profile"]]


def near(row, key, expected, reference_error=0.0):
    allowed = 4 * math.hypot(row[f"{key}_std_error"], reference_error) + 1e-9
    assert abs(row[key] - expected) <= allowed, f"{key} {row[key]} at {row.get('date')} is not {expected} ± {allowed}"


def net_near(row, expected, reference_error=0.0):
    net = {"net": row["epe"] - row["ene"], "net_std_error": row["epe_std_error"] + row["ene_std_error"]}
    near(row | net, "net", expected, reference_error)


def discount(time):
    return (1 + RATE) ** -time


def black(forward, strike, deviation):
    d1 = math.log(forward / strike) / deviation + deviation / 2
    return forward * NormalDist().cdf(d1) - strike * NormalDist().cdf(d1 - deviation)
