"""Deals on the Black-Derman-Toy tree."""

from datetime import date

import pytest
import yaml

from tests.products.markets import FEW, dated, plain
from tests.support import ROOT, flat_market

CAP = {"type": "cap", "notional": 1e4, "strike": 0.04, "start": 1, "end": 3}


def test_the_note_reports_deals(desk):
    """Against an independent tree of half-day steps on the report's market. Its daily tree differs by up to 0.03%."""
    note = yaml.safe_load((ROOT / "configs" / "callable_note.yaml").read_text())["deals"][0]
    terms = {"side": "payer", "notional": 1}
    bermudan = {
        **terms,
        "type": "bermudan_swaption",
        "strike": 0.015,
        "tenor": "2Y",
        "exercise": {"dates": ["1Y", "2Y"]},
    }
    table = {("1Y", "1Y"): 0.002617066, ("1Y", "3Y"): 0.008174407, ("2Y", "2Y"): 0.007812933, ("6M", "2Y"): 0.003589182}
    deals = [{**terms, "type": "swaption", "strike": "atm", "start": start, "tenor": tenor} for start, tenor in table]
    cap = {"type": "cap", "notional": 1, "strike": "atm", "start": "3M", "end": "4Y", "position": "short"}
    rows = desk.price(ROOT / "market_data" / "market.yaml", note, cap, bermudan, *deals, bdt=True, **FEW)
    assert rows[0]["bdt_price"] == pytest.approx(998.0013, abs=0.002)
    assert rows[1]["bdt_price"] == pytest.approx(rows[1]["black_price"], rel=3e-4)
    assert [row["bdt_price"] for row in rows[2:]] == pytest.approx([0.007868042, *table.values()], rel=3e-4)


def test_parities_on_a_seasoned_deal_with_two_curves(desk):
    market = dated("EURIBOR-6M", date(2025, 6, 16), vol=0.2, basis=0.002, end="3Y")
    terms = {"notional": 1e4, "strike": 0.035, "start": date(2025, 2, 11), "end": date(2028, 2, 11)}
    terms |= {"frequency": "6M", "day_count": "ACT/360"}
    rows = desk.price(
        market,
        {**terms, "type": "cap"},
        {**terms, "type": "floor"},
        {**terms, "type": "swap", "side": "payer"},
        {**terms, "type": "bermudan_swaption", "side": "receiver", "exercise": {}},
        {**terms, "type": "cancellable_swap", "side": "payer", "exercise": {}},
        bdt=True,
        **FEW,
    )
    cap, floor, swap, bermudan, cancellable = (row["bdt_price"] for row in rows)
    assert (cap - floor, cancellable - bermudan, rows[2]["black_price"]) == pytest.approx((swap,) * 3)


def test_with_no_volatility_the_tree_gives_the_intrinsic_value(desk):
    (row,) = desk.price(plain(0.05, end=3), CAP, bdt=True, **FEW)
    assert row["bdt_price"] == pytest.approx(100 * (1.05**-2 + 1.05**-3))


@pytest.mark.parametrize(
    ("market", "deal", "words"),
    [
        (plain(0.04, vol=0.2, end=3, overnight=True), CAP, "term rates"),
        (flat_market(3, "1Y", rate=-0.005, shift=0.02), CAP, "positive"),
        (flat_market(3, "1Y"), {**CAP, "type": "digital_cap", "payout": 0.01}, "the tree prices"),
        (flat_market(3, "1Y"), {**CAP, "type": "swaption", "side": "payer", "settlement": "cash"}, "the tree prices"),
    ],
)
def test_where_the_tree_does_not_apply_it_says_so(desk, market, deal, words):
    (row,) = desk.price(market, deal, bdt=True, **FEW)
    assert row["bdt_price"] is None and words in row["bdt_note"]
