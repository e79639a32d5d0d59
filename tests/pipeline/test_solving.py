"""`solve` on a deal, against closed forms on flat annual forwards."""

import math

import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import lmmcli
from lmmcli.errors import InputError
from lmmcli.pricing.valuer import Valuer
from tests.support import ROOT, flat_market

MARKET = flat_market(6, "1Y", 0.04, 0.2)
DISCOUNTS = [1.04**-year for year in range(1, 6)]
ANNUITY = sum(DISCOUNTS)
TERMS = {"notional": 1e6, "start": 0, "end": 5}
SWAP = {"type": "swap", "side": "payer", "strike": "2%", **TERMS}
NOTE = {"type": "note", "coupon": {"type": "fixed", "rate": "1%"}, **TERMS}
CAPLET = {"type": "cap", "notional": 1e6, "strike": "atm", "start": 2, "end": 3}
LEGS = [{"side": "pay", "coupon": {"type": "fixed", "rate": 0.05}}, {"side": "receive", "coupon": {"type": "floating"}}]
STEPS = 0.01 * sum(DISCOUNTS[2:]) / ANNUITY


def caplet(strike):
    d = math.log(0.04 / strike) / 0.08**0.5 + 0.08**0.5 / 2
    return 1e6 * DISCOUNTS[2] * (0.04 * norm.cdf(d) - strike * norm.cdf(d - 0.08**0.5))


@pytest.mark.parametrize(
    ("deal", "solve", "value", "price"),
    [
        (SWAP, {"for": "strike"}, 0.04, 0),
        (SWAP, {"for": "spread"}, -0.02, 0),
        (SWAP | {"strike": "atm+1%"}, {"for": "Strike", "price": "1%"}, 0.04 - 0.01 / ANNUITY, 1e4),
        (SWAP | {"position": "short"}, {"for": "strike", "price": "10k"}, 0.04 + 0.01 / ANNUITY, 1e4),
        (SWAP | {"strike": {0: "1%", 2: "2%"}}, {"for": "strike"}, 0.04 - STEPS, 0),
        (SWAP, {"for": "notional", "price": 5e7}, 5e7 / (0.02 * ANNUITY), 5e7),
        (SWAP | {"premium": {"amount": 0, "date": 1}}, {"for": "premium.amount"}, 2e4 * ANNUITY * 1.04, 0),
        ({"type": "swap", "legs": LEGS, **TERMS}, {"for": "legs[1].coupon.spread"}, 0.01, 0),
        (NOTE, {"for": "coupon.rate"}, 0.04, 1e6),
        (NOTE | {"position": "short"}, {"for": "coupon.rate", "price": "99%"}, 0.04 - 0.01 / ANNUITY, -99e4),
        (NOTE | {"coupon": {0: NOTE["coupon"], 2: {"type": "floating"}}}, {"for": "coupon.rate"}, 0.04, 1e6),
        (SWAP | {"type": "fra", "start": 2, "end": 3}, {"for": "strike"}, 0.04, 0),
        (NOTE, {"for": "redemption"}, 1 + 0.03 * ANNUITY / DISCOUNTS[-1], 1e6),
    ],
)
def test_a_linear_deal_is_solved_exactly(desk, deal, solve, value, price):
    (row,) = desk.price(MARKET, deal | {"solve": solve})
    assert row["solved"] == {"key": solve["for"], "value": pytest.approx(value, rel=1e-9), "std_error": 0}
    assert row["price"] == pytest.approx(price, abs=1e-4)
    assert not row["warnings"]


@pytest.mark.parametrize("guess", ["atm", "0.1%", "30%"])
def test_a_caplets_strike_is_blacks_from_any_first_guess(desk, guess):
    (row,) = desk.price(MARKET, CAPLET | {"strike": guess, "solve": {"for": "strike", "price": 1500}}, paths=8192)
    assert (
        abs(row["solved"]["value"] - brentq(lambda strike: caplet(strike) - 1500, 0.01, 0.2))
        < 4 * row["solved"]["std_error"]
    )
    assert row["strike"] == row["solved"]["value"]
    assert abs(row["price"] - 1500) < row["std_error"]


@pytest.mark.parametrize(("fee", "size"), [(0, 1.0), ("0%", 1e6)])
def test_a_fee_is_solved_in_its_own_unit_in_few_full_trials(desk, monkeypatch, fee, size):
    """A fee F on a one-period payer raises its strike by F (1 + rate) / notional, so Black's formula holds."""
    paths = []
    value = Valuer.value
    monkeypatch.setattr(Valuer, "value", lambda self, each: paths.append(self.settings.paths) or value(self, each))
    deal = CAPLET | {"type": "swaption", "side": "payer", "strike": "4%", "fee": fee}
    (row,) = desk.price(MARKET, deal | {"solve": {"for": "fee", "price": 2000}}, paths=32768)

    def with_fee(amount):
        share = amount / 1e6
        return (1 - share) * caplet((0.04 + share) / (1 - share)) - 2000

    assert abs(size * row["solved"]["value"] - brentq(with_fee, 0, 1e5)) < 4 * size * row["solved"]["std_error"]
    assert paths.count(32768) <= 3


def test_a_deal_with_no_solution_fails_alone_and_says_what_was_reached():
    impossible = CAPLET | {"solve": {"for": "strike", "price": -5}}
    failed, sound = lmmcli.price([impossible, SWAP], market=MARKET, paths=1024, threads=1)["results"]
    assert failed["messages"][0]["code"] == "no-solution"
    assert "prices from 0 to" in failed["error"]
    assert sound["status"] == "ok"


@pytest.mark.parametrize(
    ("deal", "fault"),
    [
        (SWAP | {"solve": {"for": "strik"}}, "no `strik`"),
        (SWAP | {"solve": {"for": "side"}}, "not a rate or an amount"),
        (SWAP | {"solve": {"fr": "strike"}}, "did you mean `for`"),
        (NOTE | {"solve": {"for": "call.fee"}}, "as the first guess"),
        (CAPLET | {"solve": {"for": "strike"}}, "give the price"),
        (CAPLET | {"solve": {"for": "strike", "price": 0}}, "not determined"),
        ({"type": "swap", "legs": LEGS, **TERMS, "solve": {"for": "legs.coupon.rate"}}, "which of the 2"),
    ],
)
def test_a_question_with_no_answer_is_refused(deal, fault):
    with pytest.raises(InputError, match=fault):
        lmmcli.price([deal], market=MARKET, paths=1024, threads=1)


def test_a_table_solves_too_and_exposure_is_of_the_solved_deal(desk):
    table = desk.write("book.csv", "id,type,side,notional,strike,start,end,solve.for\na,swap,payer,1e6,2%,0,5,strike")
    options = {"market": MARKET, "paths": 256, "threads": 1}
    assert lmmcli.price(table, **options)["results"][0]["solved"]["value"] == pytest.approx(0.04)
    assert lmmcli.exposure(table, **options)["netting_sets"][0]["value"] == pytest.approx(0, abs=1e-4)


def test_an_fx_forward_solves_for_the_forward_rate():
    deal = {"type": "fx_forward", "side": "buy", "notional": 1e4, "strike": 100, "expiry": "5Y"}
    market = ROOT / "market_data" / "fx.yaml"
    (row,) = lmmcli.price([deal | {"solve": {"for": "strike"}}], market=market, paths=2048, threads=1)["results"]
    assert abs(row["solved"]["value"] - 145 * math.exp(5 * (0.009 - 0.037))) < 4 * row["solved"]["std_error"] + 1e-8


def test_a_model_that_is_fitted_to_the_deal_follows_its_strike():
    deal = {"type": "bermudan_swaption", "side": "payer", "notional": 1e4, "strike": "2%", "start": "1Y", "end": "5Y"}
    book = {"calibration": {"instruments": "deal"}, "deals": [deal | {"solve": {"for": "strike", "price": 100}}]}
    market = ROOT / "market_data" / "tutorial.yaml"
    (row,) = lmmcli.price(book, market=market, set="calibration=null", paths=4096, training_paths=4096, threads=1)[
        "results"
    ]
    assert abs(row["price"] - 100) < row["std_error"]
