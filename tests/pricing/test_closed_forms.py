"""`black_price`, `implied_vol` and `market_vol`."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
import yaml

from tests.products.markets import FEW, plain
from tests.support import ROOT, flat_market, within

MARKETS = ROOT / "market_data"
PAYER = {"type": "swaption", "side": "payer", "notional": 1}


def black(forward, strike, deviation, shift=0.0):
    return ql.blackFormula(ql.Option.Call, strike, forward, deviation, 1.0, shift)


def test_hipplers_table_6(desk):
    """Pricing Bermudan Swaptions in the LIBOR Market Model: in basis points, recomputed from its printed inputs."""
    table = {
        (1, 0.035): 807.8893,
        (1, 0.055): 11.0738,
        (4, 0.045): 390.9417,
        (6, 0.055): 175.3893,
        (10, 0.045): 88.2366,
    }
    terms = {**PAYER, "notional": 1e4, "end": 11}
    deals = [{**terms, "start": start, "strike": strike} for start, strike in table]
    bermudan = {**terms, "type": "bermudan_swaption", "start": 1, "strike": 0.045, "exercise": {}}
    *rows, dearest = desk.price(MARKETS / "hippler.yaml", *deals, bermudan, **FEW)
    assert [row["black_price"] for row in rows] == pytest.approx(list(table.values()), abs=1e-4)
    assert [row["market_vol"] for row in rows] == pytest.approx([0.124, 0.124, 0.12, 0.122, 0.139])
    assert (dearest["black_price"], dearest["implied_vol"]) == (pytest.approx(390.9417, abs=1e-4), None)


def test_the_essays_table_2(desk):
    deal = {"type": "cap", "notional": 1e7, "strike": 0.011, "start": 0.5, "end": 5}
    (row,) = desk.price(MARKETS / "essay.yaml", deal, detail=True, paths=8192)
    printed = [6058.88, 9415.56, 12124.8, 14807.67, 17123.77, 20420.86, 23975.4, 27876.56, 32492.46]
    assert [flow["black_price"] for flow in row["flows"]] == pytest.approx(printed, abs=0.005)
    assert row["black_price"] == pytest.approx(164295.96, abs=0.005)
    within(row, 164295.96)


def test_the_note_reports_table_3_4_and_cap_quotes(desk):
    table = {("1Y", "1Y"): 0.002612665, ("1Y", "3Y"): 0.008193645, ("2Y", "2Y"): 0.007422131, ("3Y", "1Y"): 0.00443166}
    table |= {("6M", "2Y"): 0.004056727, ("9M", "1Y"): 0.002394608}
    deals = [{**PAYER, "strike": "atm", "start": start, "tenor": tenor} for start, tenor in table]
    caps = [{"type": "cap", "notional": 1, "strike": "atm", "start": "3M", "end": end} for end in ("2Y", "4Y")]
    *rows, short, long = desk.price(MARKETS / "market.yaml", *deals, *caps, **FEW)
    assert [row["black_price"] for row in rows] == pytest.approx(list(table.values()), abs=1e-9)
    assert [short["market_vol"], long["market_vol"]] == pytest.approx([0.4125, 0.4592])
    assert long["strike"] == pytest.approx(0.0154076491, abs=1e-9)


def test_the_note_reports_schedule_and_redemption_values(desk):
    """A single call at a tenth of the face is certain, and pays that with the interest accrued by its date."""
    note = yaml.safe_load((ROOT / "configs" / "callable_note.yaml").read_text())["deals"][0] | {"id": None}
    dates = ["2020-01-29", "2020-04-29", "2020-07-29", "2020-10-29", "2021-01-29", "2021-04-29", "2021-07-29"]
    dates += ["2021-10-29", "2022-01-31", "2022-04-29", "2022-07-29", "2022-10-31", "2023-01-30"]
    accrued = [5.5, 0, 5.5, 0, 5.5, 0, 5.5, 0, 5.622222, 0, 6.25, 0, 6.25]
    coupons = [0, 11, 0, 11, 0, 11, 0, 11, 0, 11, 0, 12.638889, 0]
    bonds = [0.995096717, 0.990532881, 0.986431072, 0.982467879, 0.978587113, 0.97485501, 0.971226926, 0.967690877]
    bonds += [0.963842966, 0.960300259, 0.956696327, 0.953036058, 0.949370743]
    once = [{**note, "call": {"dates": [date.fromisoformat(each)], "price": 0.1}} for each in dates]
    whole, straight, *rows = desk.price(
        MARKETS / "market.yaml", note, {**note, "type": "note", "call": None}, *once, **FEW
    )
    assert [each["date"] for each in whole["exercise"]["dates"]] == dates
    assert (whole["underlying_price"], straight["black_price"]) == pytest.approx((1023.228733,) * 2, abs=2e-6)
    values = np.cumsum(np.multiply(coupons, bonds)) + np.multiply(np.add(accrued, 100), bonds)
    assert [row["black_price"] for row in rows] == pytest.approx(values, abs=1e-3)


def test_a_callable_note_is_the_bond_less_its_dearest_call(desk):
    market = plain(
        0.04, vol=0.2, end=4, volatilities={"swaptions": {"type": "black", "tenors": [1], "vols": {1: [0.3]}}}
    )
    deal = {"type": "callable_note", "notional": 1, "start": 0, "end": 4, "coupon": {"type": "fixed", "rate": 0.045}}
    (row,) = desk.price(market, {**deal, "call": {}}, **FEW)
    bonds = 1.04 ** -np.arange(5.0)
    calls = [bonds[k + 1 :].sum() * (black(0.04, 0.045, 0.3 * np.sqrt(k)) + 0.005) for k in (1, 2, 3)]
    assert row["black_price"] == pytest.approx(0.045 * bonds[1:].sum() + bonds[4] - max(calls))


@pytest.mark.parametrize(("rate", "strike", "shift"), [(0.04, 0.045, 0.0), (-0.005, -0.002, 0.02)])
def test_without_quotes_the_models_own_vols_are_used(desk, rate, strike, shift):
    terms = {"notional": 1, "strike": strike, "start": 2, "end": 3}
    market = flat_market(3, "1Y", rate, shift=shift)
    annuity = (1 + rate) ** -3
    for row in desk.price(market, {**terms, "type": "cap"}, {**PAYER, **terms}, paths=4096):
        assert row["black_price"] == pytest.approx(annuity * black(rate, strike, 0.2 * np.sqrt(2), shift))
        assert row["price"] == pytest.approx(annuity * black(rate, strike, row["implied_vol"] * np.sqrt(2), shift))
        assert (row["market_vol"], row["black_source"]) == (None, "model")
        within(row, row["black_price"])


@pytest.mark.parametrize("start", [1.0, 1.1, -0.1])
def test_an_overnight_caplet_has_a_fading_vol(desk, start):
    """Lyashenko and Mercurio: a period adds a third of its length to the variance. Off the grid, the model's own."""
    market = plain(0.04, vol=0.2, tenor="3M", end=2, overnight=True, fixings={-0.1: 0.04})
    (row,) = desk.price(
        market, {"type": "cap", "notional": 1, "strike": 0.04, "start": start, "tenor": "3M"}, paths=4096
    )
    within(row, row["black_price"])
    if start == 1:
        assert row["black_price"] == pytest.approx(black(0.04, 0.04, 0.2 * np.sqrt(1 + 0.25 / 3)) / 4 / 1.01**5)


def test_a_cap_takes_the_quote_at_its_strike(desk):
    quotes = {"type": "black", "strikes": [0.02, 0.04, 0.06], "vols": {2: [0.3, 0.22, 0.2], 4: [0.28, 0.24, 0.21]}}
    market = plain(0.04, vol=0.2, end=4, volatilities={"caps": quotes})
    cases = {(2, 0.02): 0.3, (4, 0.06): 0.21, (4, 0.03): 0.26}
    deals = [{"type": "cap", "notional": 1, "start": 1, "end": end, "strike": strike} for end, strike in cases]
    for row, ((end, strike), vol) in zip(desk.price(market, *deals, **FEW), cases.items(), strict=True):
        assert row["market_vol"] == pytest.approx(vol)
        value = sum(black(0.04, strike, vol * np.sqrt(k)) / 1.04 ** (k + 1) for k in range(1, end))
        assert row["black_price"] == pytest.approx(value)


def test_a_swaption_takes_the_normal_quote_at_its_strike(desk):
    smile = {"offsets": ["-100bp", "0bp", "100bp"], "vols": {"1Y": {"2Y": [70, 80, 96]}}}
    quotes = {"swaptions": {"type": "normal", "unit": "bp", "smile": smile}}
    deal = {**PAYER, "strike": "atm+50bp", "start": 1, "end": 3}
    (row,) = desk.price(plain(0.04, vol=0.2, end=3, volatilities=quotes), deal, paths=1024)

    def value(vol):
        return (1.04**-2 + 1.04**-3) * ql.bachelierBlackFormula(ql.Option.Call, 0.045, 0.04, vol)

    assert (row["market_vol"], row["vol_type"]) == (pytest.approx(0.0088), "normal")
    assert (row["black_price"], row["price"]) == pytest.approx((value(0.0088), value(row["implied_vol"])))
