"""A quoted option is its own hedge, in the amount of its Black or Bachelier vega."""

import numpy as np
import pytest

import lmmcli
from lmmcli.formulas.black import black, density
from lmmcli.report.commands import sheets
from lmmcli.report.formats.csv import csv_pieces
from lmmcli.report.sheet import View
from tests.risk.test_greeks import BERMUDAN, CAP, CAPLETS, FORWARDS, SMILE, SWAPTION, SWAPTIONS, market
from tests.support import flat_market, within

DISCOUNTS = 1 / np.cumprod(1 + np.array(FORWARDS))  # to years 1 to 5
NORMAL_ROWS = {1: [0.01] * 4, 2: [0.01] * 3 + [None], 3: [0.01] * 2 + [None] * 2, 4: [0.01] + [None] * 3}
NORMAL = {"swaptions": {"type": "normal", "tenors": ["1Y", "2Y", "3Y", "4Y"], "vols": NORMAL_ROWS}}
PATHS = {"greeks": True, "paths": 16384}


def hedge(row):
    return {bucket["label"]: bucket["value"] for bucket in row["greeks"]["hedge_vega"]}


def assert_hedged_by(row, expected):
    """The fits are by a formula that is good to 1% of a vol, and the ridge leaves a little on the neighbours."""
    amounts, size = hedge(row), sum(expected.values())
    assert amounts == pytest.approx(dict.fromkeys(amounts, 0.0) | expected, abs=0.015 * size)
    assert row["greeks"]["hedge_vega_totals"][0]["value"] == pytest.approx(size, rel=0.015)


@pytest.mark.parametrize("rate", ["term", "overnight"])
@pytest.mark.parametrize(
    ("method", "volatility"), [("global", "piecewise"), ("coterminal", "constant"), ("coterminal_matrix", "constant")]
)
@pytest.mark.parametrize("quotes", ["black", "normal"])
def test_a_quoted_swaption_is_its_own_hedge(desk, quotes, method, volatility, rate):
    given = market(
        SWAPTIONS if quotes == "black" else NORMAL, {"method": method}, volatility={"type": volatility}, shift=0.02
    )
    (row,) = desk.price(given | {"conventions": {"rate": rate}}, SWAPTION | {"start": 2, "strike": "atm"}, **PATHS)
    annuity = 1e4 * DISCOUNTS[2:].sum()
    if quotes == "black":
        vega = 0.01 * 1e4 * (DISCOUNTS[1] - DISCOUNTS[4]) * np.sqrt(2) * density(0.213 * np.sqrt(2) / 2)
    else:
        vega = 1e-4 * annuity * np.sqrt(2) * density(0.0)
    assert_hedged_by(row, {"swaption 2x3Y": vega})
    assert list(hedge(row)) == [bucket["label"] for bucket in row["greeks"]["vega"]]


def test_expiries_that_share_a_period_do_not_hedge_each_other(desk):
    rows = {0.1: [0.01] * 4, 0.25: [0.01] * 4} | NORMAL_ROWS
    quotes = {"swaptions": NORMAL["swaptions"] | {"vols": rows}}
    (row,) = desk.price(
        market(quotes, {"method": "global"}, volatility={"type": "piecewise"}, shift=0.02), CAP, **PATHS
    )
    amounts = hedge(row)
    assert [amount for label, amount in amounts.items() if label.startswith("swaption 0.")] == [0] * 8
    assert sum(map(abs, amounts.values())) == pytest.approx(sum(amounts.values()), rel=0.05)


def test_a_cap_is_hedged_by_each_of_its_caplets(desk):
    (row,) = desk.price(market(CAPLETS), CAP, **PATHS)
    expected = {}
    for year, vol in enumerate(CAPLETS["caplets"]["vols"], 1):
        up, down = (black(FORWARDS[year], 0.04, (vol + change) * np.sqrt(year)) for change in (1e-6, -1e-6))
        expected[f"caplet {year}"] = 1e4 * DISCOUNTS[year] * float(up - down) * 0.01 / 2e-6
    assert_hedged_by(row, expected)


@pytest.mark.parametrize("rate", ["term", "overnight"])
def test_a_quoted_cap_is_its_own_hedge(desk, rate):
    given = market({"caps": {"type": "normal", "vols": {2: 0.008, 3: 0.0086, 5: 0.0088}}}, shift=0.1)
    years = np.arange(1, 3) if rate == "term" else np.arange(3)
    deal = CAP | {"start": int(years[0]), "end": 3, "strike": "atm"}
    (row,) = desk.price(given | {"conventions": {"rate": rate}}, deal, **PATHS)
    roots = np.sqrt(years + (1 / 3 if rate == "overnight" else 0))
    moneyness = (np.array(FORWARDS)[years] - row["strike"]) / (0.0086 * roots)
    assert_hedged_by(row, {"cap 3": DISCOUNTS[years] @ (roots * density(moneyness))})


def test_of_a_cap_smile_the_strike_nearest_the_money_hedges(desk):
    (row,) = desk.price(market(SMILE), CAP | {"end": 3, "strike": 0.035}, **PATHS)
    roots = np.sqrt([1, 2])
    vega = DISCOUNTS[1:3] @ (roots * density((np.array(FORWARDS[1:3]) - 0.035) / (0.0086 * roots)))
    assert_hedged_by(row, {"cap 3 3.5%": vega})


def test_where_the_quotes_fix_every_vol_a_bermudans_hedge_is_its_vega(desk):
    """Ten quotes for ten vols, fitted exactly, so the calibration's Jacobian must give the same answer."""
    given = market(NORMAL, {"weights": {"quotes": 1e8}}, volatility={"type": "piecewise"}, shift=0.1)
    moves = desk.write("moves.yaml", {"scenarios": [{"name": "up", "normal_vol": 1e-4}]})
    (row,) = desk.price(given, BERMUDAN, scenarios=moves, **PATHS)
    assert_hedged_by(row, {bucket["label"]: bucket["value"] for bucket in row["greeks"]["vega"]})
    (total,), (scenario,) = row["greeks"]["hedge_vega_totals"], row["scenarios"]
    within(total, scenario["pnl"], scenario["std_error"], key="value")


def test_a_book_nets_its_hedges_and_shows_them_before_vega(desk):
    deals = [CAP, CAP | {"notional": 2500, "position": "short"}]
    book = {"market": str(desk.write("market.yaml", market(CAPLETS))), "deals": deals}
    result = lmmcli.price(desk.write("book.yaml", book), greeks=True, paths=1024, threads=1)
    long, (total,) = result["results"][0], result["totals"]
    assert hedge(total) == pytest.approx({label: 0.75 * amount for label, amount in hedge(long).items()})
    assert total["greeks"]["theta"]["value"] == pytest.approx(0.75 * long["greeks"]["theta"]["value"])
    titles = [sheet.title for sheet in sheets(result, View())]
    assert titles.index("Hedge vega of the book") + 1 == titles.index("Vega of the book")
    assert "".join(csv_pieces(result)).index(",hedge_vega,") < "".join(csv_pieces(result)).index(",vega,")


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (flat_market(5, "1Y"), "quotes no options"),
        (market(CAPLETS, local_volatility={"type": "cev", "exponent": 0.5}), "local volatility"),
    ],
)
def test_where_there_is_no_hedge_vega_the_result_says_why(desk, given, reason):
    (row,) = desk.price(given, CAP, greeks=True, paths=256, substeps=1)
    assert row["greeks"]["hedge_vega"] == [] and reason in row["greeks"]["absent"]["hedge_vega"]


def test_the_table_remarks_where_the_quotes_span_little_of_the_risk(desk):
    """The one quote expires in a year, and the deal's variance comes over four."""
    quote = {"swaptions": {"type": "black", "tenors": ["4Y"], "vols": {1: [0.2]}}}
    deals = [SWAPTION | {"id": "quoted"}, SWAPTION | {"id": "late", "start": 4}]
    book = {"market": str(desk.write("market.yaml", market(quote))), "deals": deals}
    result = lmmcli.price(desk.write("book.yaml", book), greeks=True, paths=4096, threads=1)
    captions = {sheet.title: sheet.caption for sheet in sheets(result, View())}
    assert "only part" in captions["Hedge vega of late (per vol point)"]
    assert "only part" not in captions["Hedge vega of quoted (per vol point)"]


@pytest.mark.parametrize("vols", [{1: 0.2, 3: 0.24, 4: 0.22}, [0.2, None, 0.24, 0.22], {1: 0.2, 3: 0.24, 9: 0.22}])
def test_a_quoted_caplet_is_hedged_by_its_own_notional_where_others_are_not_quoted(desk, vols):
    market = {
        "grid": {"tenor": "1Y", "end": 5},
        "curve": {"forwards": 0.04},
        "volatilities": {"caplets": {"type": "black", "vols": vols}},
    }
    caplet = {"id": "caplet", "type": "cap", "notional": 1e6, "strike": 0.04, "start": 3, "end": 4}
    (row,) = desk.price(market, caplet, paths=8192, only_greeks=["hedge_vega"])
    notionals = {each["label"]: each.get("notional") for each in row["greeks"]["hedge_vega"]}
    assert notionals["caplet 3"] == pytest.approx(-1e6, rel=0.02)
