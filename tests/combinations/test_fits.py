"""Markets drawn at random, whose fits are held to their quotes by simulation. LMM_DRAWS multiplies their number."""

import os
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.special import ndtr

MATCHED = 0.0075  # of the price
KINDS = ("default", "long", "one factor", "smile", "two currencies", "default", "two currencies")
DRAWS = len(KINDS) * int(os.environ.get("LMM_DRAWS", "1"))
PATHS = 2**14


def one_of(random, *choices):
    return choices[random.integers(len(choices))]


def currency(random, end, tenor):
    """A grid and a curve; and the level of its rates, with a normal vol to suit."""
    level = one_of(random, 0.0, 0.01, 0.025, 0.04, 0.06, 0.10 if end <= 20 else 0.03)
    slope = random.uniform(-0.01, 0.015)
    rates = {"1Y": level - slope, "10Y": level, "60Y": level + slope / 4}
    market = {
        "conventions": {"rate": one_of(random, "term", "overnight")},
        "grid": {"tenor": tenor, "end": f"{end}Y"},
        "curve": {"zero_rates": {pillar: round(rate, 6) for pillar, rate in rates.items()}},
    }
    return market, level, random.uniform(0.004, 0.009) + 0.07 * level


def dated(random, market):
    """With a calendar, an expiry comes a few days before its grid date."""
    index = "SOFR" if market.pop("conventions")["rate"] == "overnight" else "EURIBOR-6M"
    monday = date(2026, 1, 12) + timedelta(weeks=int(one_of(random, 0, 3, 8, 21, 34, 42)))
    return market | {"index": index, "valuation_date": (monday + timedelta(int(random.integers(1, 3)))).isoformat()}


def swaption_market(random, kind):
    end, tenor = one_of(random, (40, "1Y"), (50, "1Y")) if kind == "long" else one_of(random, (10, "6M"), (25, "1Y"))
    market, level, vol = currency(random, end, tenor)
    if tenor == "6M" and random.random() < 0.5:
        market = dated(random, market)
    is_on_grid = random.random() < 0.5
    months = [12, 24, 60, 120, 240] if is_on_grid else [14, 29, 63, 116, 235]
    tenors = [years for years in (1, 5, 10, 20, 30) if years < end]
    decay = random.uniform(0.0, 0.012)
    normal_vols = {
        f"{month}M": [vol * (1 + 0.2 * np.exp(-month / 36)) / (1 + decay * (month / 12 + years)) for years in tenors]
        for month in months
        if month < 12 * end
    }
    shift = 0.0 if level > 0.02 else 0.03
    is_black = kind != "smile" and random.random() < 0.4
    scale = 1 / (level + shift) if is_black else 1.0
    quotes = {"type": "black", "shift": shift} if is_black else {"type": "normal"}
    quotes |= {
        "tenors": [f"{years}Y" for years in tenors],
        "vols": {row: [f"{100 * scale * vol:.4f}%" for vol in vols] for row, vols in normal_vols.items()},
    }
    model = {"one factor": {"factors": 1}, "smile": smile(random)}.get(kind)
    return market | {"volatilities": {"swaptions": quotes}} | ({"model": model} if model else {})


def smile(random):
    variance = {"mean_reversion": round(random.uniform(0.4, 2), 2), "vol_of_variance": round(random.uniform(0, 1.3), 2)}
    return {"skew": round(random.uniform(-8, 12), 1), "stochastic_volatility": variance, "factors": 3}


def fx_market(random):
    end = one_of(random, 3, 10, 15)
    market = {}
    for side in ("domestic", "foreign"):
        market[side], level, vol = currency(random, end, one_of(random, "6M", "1Y"))
        shift = one_of(random, 0.04, 0.7)
        volatility = {"type": "constant", "value": round(vol / (level + shift), 5)}
        market[side]["model"] = {"volatility": volatility, "shift": shift, "factors": 1}
    vol = random.uniform(0.06, 0.18)
    expiries = [expiry for expiry in (0.02, 0.3, 1, 2.7, 5, 9.8, 15) if expiry <= end]
    correlations = random.uniform(-0.4, 0.4, 3).round(2).tolist()
    fx = {
        "spot": 1,
        "shift": one_of(random, 0, -0.1, 0.5, 2),
        "quotes": {time: round(float(np.sqrt(vol**2 + 0.0015 * time + 1e-4 * time**2)), 4) for time in expiries},
        "correlations": dict(zip(("domestic_foreign", "fx_domestic", "fx_foreign"), correlations, strict=True)),
    }
    return market | {"fx": fx}


def price(row, vol):
    """At the money, up to a factor."""
    return vol if row["type"] == "normal" else 2 * ndtr(vol * np.sqrt(row["expiry"]) / 2) - 1


def assert_reprices(row, key):
    simulated = price(row, row["simulated_vol"])
    error = price(row, row["simulated_vol"] + row["simulated_std_error"]) - simulated
    wanted = price(row, row[key])
    assert abs(simulated - wanted) <= MATCHED * wanted + 3 * error, (row["label"], key, simulated / wanted - 1)


@pytest.mark.parametrize("draw", range(DRAWS))
def test_a_fit_reprices_its_quotes_or_names_those_that_it_misses(desk, draw):
    random = np.random.default_rng([21, draw])
    kind = KINDS[draw % len(KINDS)]
    market = fx_market(random) if kind == "two currencies" else swaption_market(random, kind)
    result = desk.calibrate(market, verify=True, paths=PATHS, threads=1)
    said = " ".join(result["notes"] + result["warnings"])
    rows = [row for row in result["fit"] if row["role"] in ("exact", "fitted")]
    assert len(rows) >= 4
    for row in rows:
        if "neither the formula nor a simulation" in said and row["expiry"] > 9:
            continue
        assert_reprices(row, "model_vol")
        if abs(row["error"]) <= MATCHED * row["market_vol"]:
            assert_reprices(row, "market_vol")
        else:
            assert "the best fit misses" in said, row["label"]
    if kind == "two currencies" and "the exchange rate is below zero" not in said:
        assert_keeps_its_forward(desk, market)


def assert_keeps_its_forward(desk, market):
    """`verify` prices straddles, which would not show a drift in the exchange rate."""
    expiry = max(market["fx"]["quotes"])
    terms = {"notional": 1, "strike": "atm", "expiry": expiry}
    option, forward = desk.price(
        desk.folder / "fitted.yaml",
        terms | {"type": "fx_option", "option": "call"},
        terms | {"type": "fx_forward", "side": "buy"},
        paths=PATHS,
        controls=False,
    )
    assert abs(forward["price"]) <= MATCHED * option["price"] + 3 * forward["std_error"]
