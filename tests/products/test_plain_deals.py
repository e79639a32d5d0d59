"""FRAs, payments, collars and straddles."""

from datetime import date
from math import exp, sqrt

import pytest
import QuantLib as ql

import lmmcli
from tests.counterparty.books import column, exposure, in_set, near
from tests.products.markets import FEW, Peer, dated, day, factors, fixing, history, prices, refusal
from tests.support import flat_market, within

TODAY = date(2025, 6, 16)
THREE_MONTHS = {"discount_factors": factors(TODAY, 0.027, 0.002), "fixings": history("EURIBOR-3M", TODAY, 30)}
EURIBOR = dated("EURIBOR-6M", TODAY, basis=0.004, vol=0.2, end="3Y", index_curves={"EURIBOR-3M": THREE_MONTHS})
FRA = {"type": "fra", "side": "payer", "notional": 1e8, "strike": 0.025}


def quantlibs_fra(index, peer, start, end, position=ql.Position.Long):
    return ql.ForwardRateAgreement(index, day(start), day(end), position, 0.025, 1e8, peer.discount).NPV()


@pytest.mark.parametrize(
    ("start", "end"), [(date(2025, 12, 18), date(2026, 6, 18)), (date(2026, 2, 27), date(2026, 7, 15))]
)
def test_a_fra_is_quantlibs(desk, start, end):
    deal = FRA | {"start": start, "end": end}
    bought, sold = desk.price(EURIBOR, deal, deal | {"side": "receiver"})
    with Peer(EURIBOR) as peer:
        expected = quantlibs_fra(peer.index, peer, start, end)
    assert prices([bought, sold]) == pytest.approx([expected, -expected], abs=1e-4)
    assert bought["black_price"] == pytest.approx(expected, abs=1e-4) and bought["std_error"] == 0


def test_a_fras_amount_on_each_path_is_worth_its_price_on_the_curve(desk):
    """At 20% vol, an amount that was not discounted at its own rate would be dearer by thousands."""
    deal = FRA | {"start": date(2027, 6, 18), "tenor": "6M"}
    exact, simulated = (desk.price(EURIBOR, deal, paths=2**14, controls=on)[0] for on in (True, False))
    assert 0 < simulated["std_error"] < 200
    within(simulated, exact["price"])


def test_a_fra_on_another_index_takes_its_tenor_and_may_have_its_own_day_count(desk):
    start, end = date(2026, 1, 15), date(2026, 5, 15)
    (row,) = desk.price(EURIBOR, FRA | {"start": start, "end": end, "index": "EURIBOR-3M", "day_count": "ACT/365F"})
    with Peer(EURIBOR) as peer:
        rate = ql.Euribor3M(peer._curve(THREE_MONTHS)).fixing(ql.Date(13, 1, 2026))
        amount = 1e8 * (rate - 0.025) * 120 / 365 / (1 + rate * 120 / 365)
        assert row["price"] == pytest.approx(amount * peer.discount.discount(day(start)), abs=1e-4)


def test_a_fra_is_known_once_it_fixes_and_is_gone_once_it_starts(desk):
    fixed, started = desk.price(
        EURIBOR, *(FRA | {"start": start, "tenor": "6M"} for start in (date(2025, 6, 17), TODAY)), detail=True
    )
    rate = fixing(date(2025, 6, 13))
    (period,) = fixed["periods"]
    assert period["amount"] == pytest.approx(1e8 * (rate - 0.025) * 183 / 360 / (1 + rate * 183 / 360))
    assert period["known"] and period["payment_date"] == "2025-06-17"
    with Peer(EURIBOR) as peer:
        assert fixed["price"] == pytest.approx(period["amount"] * peer.discount.discount(ql.Date(17, 6, 2025)))
    assert started["price"] == 0


@pytest.mark.parametrize(
    ("market", "terms", "message"),
    [
        (dated("SOFR", TODAY, days=0), {}, "overnight rate is not known"),
        (EURIBOR, {"frequency": "3M"}, "a FRA has one rate"),
        (EURIBOR, {"tenor": None, "end": TODAY}, "not after its start"),
    ],
)
def test_a_bad_fra_is_refused(desk, market, terms, message):
    assert message in refusal(desk, market, FRA | {"start": "6M", "tenor": "6M"} | terms)


def test_a_payment_is_discounted_in_its_own_currency(desk):
    def flat(index, rate):
        return dated(index, TODAY, days=0, end="2Y") | {"curve": {"zero_rates": rate}}

    correlations = dict.fromkeys(("domestic_foreign", "fx_domestic", "fx_foreign"), 0)
    fx = {"spot": 1.1, "volatility": 0.1, "correlations": correlations}
    both = {"domestic": flat("SOFR", 0.04), "foreign": flat("ESTR", 0.02), "fx": fx}
    saturday = {"type": "payment", "amount": 1e6, "date": date(2026, 6, 13)}
    terms = [{}, {"business_day": "preceding"}, {"currency": "EUR"}, {"amount": "-EUR 1 mio"}, {"date": TODAY}]
    rows = desk.price(both, *(saturday | each for each in terms), **FEW)
    abroad = 1.1e6 * exp(-0.02 * 364 / 365)
    expected = [1e6 * exp(-0.04 * 364 / 365), 1e6 * exp(-0.04 * 361 / 365), abroad, -abroad, 0]
    assert prices(rows) == pytest.approx(expected)
    assert "correct one" in refusal(desk, both, saturday | {"amount": "EUR 1 mio", "currency": "USD"})


def test_a_table_mixes_them_with_other_deals(desk):
    """`amount` still stands for a notional, and `date` can still be a tag."""
    market = desk.write("market.yaml", flat_market(tenor="1Y", vol=0.0))
    table = desk.write(
        "book.csv",
        "id,type,side,amount,strike,start,end,cap,floor,date\n"
        "fee,payment,,-500,,,,,,2\n"
        "fra,FRA,buy,10000,3%,1,2,,,\n"
        "collar,collar,,10000,,1,2,6%,5%,\n"
        "both,swaption,straddle,10000,5%,1,2,,,booked in May\n",
    )
    rows = lmmcli.price(table, market=market, tags=["date"], threads=1, **FEW)["results"]
    assert prices(rows) == pytest.approx([amount / 1.04**2 for amount in (-500, 100, -100, 100)])


def black(forward, strike, deviation, sign):
    return ql.blackFormula(ql.Option.Call if sign > 0 else ql.Option.Put, strike, forward, deviation)


def test_a_collar_is_a_cap_less_a_floor(desk):
    deal = {"type": "collar", "notional": {1: 1e6, 3: 5e5}, "start": 1, "end": 4, "cap": 0.05, "floor": "atm-1%"}
    (row,) = desk.price(flat_market(tenor="1Y"), deal, paths=2**14)
    expected = sum(
        notional
        / 1.04 ** (year + 1)
        * (black(0.04, 0.05, 0.2 * sqrt(year), 1) - black(0.04, 0.03, 0.2 * sqrt(year), -1))
        for year, notional in ((1, 1e6), (2, 1e6), (3, 5e5))
    )
    assert row["black_price"] == pytest.approx(expected)
    within(row, expected)
    assert "below the floor" in refusal(desk, flat_market(), deal | {"cap": 0.02})


STRADDLE = {"type": "swaption", "side": "straddle", "notional": 1e6, "strike": 0.045, "start": 2, "end": 3}


def test_a_straddle_on_one_period_is_a_caplet_and_a_floorlet(desk):
    paid = STRADDLE | {"premium": {"amount": 1000, "date": 1}}
    row, with_premium = desk.price(flat_market(tenor="1Y"), STRADDLE, paid, paths=2**14, detail=True)
    expected = 1e6 / 1.04**3 * sum(black(0.04, 0.045, 0.2 * sqrt(2), sign) for sign in (1, -1))
    assert row["black_price"] == pytest.approx(expected) and row["implied_vol"] == pytest.approx(0.2, abs=1e-3)
    within(row, expected)
    assert with_premium["price"] == pytest.approx(row["price"] - 1000 / 1.04)


@pytest.mark.parametrize("terms", [{}, {"settlement": "cash"}, {"settlement": "collateralized_cash"}, {"fee": 5000}])
def test_a_straddle_is_the_sum_of_its_swaptions(desk, terms):
    deal = STRADDLE | {"end": 5, **terms}
    sides = [deal | {"side": side} for side in ("straddle", "payer", "receiver")]
    both, payer, receiver = desk.price(flat_market(tenor="1Y"), *sides, paths=1024, greeks=True)
    for figure in (lambda row: row["price"], lambda row: row["black_price"]):
        assert figure(both) == pytest.approx(figure(payer) + figure(receiver))
    for greek in range(2):  # delta and vega
        totals = [row["greeks"]["totals"][greek]["value"] for row in (both, payer, receiver)]
        assert totals[0] == pytest.approx(totals[1] + totals[2], rel=1e-4)
    assert not both["warnings"]


def test_a_straddle_cannot_be_paid_for_its_exercise(desk):
    assert "both sides exercised" in refusal(desk, flat_market(), STRADDLE | {"fee": -100})


def test_exposure_is_that_of_the_options_inside(desk):
    """A FRA's is a caplet that expires on the date. A straddle's stays at its price, until cash settles it."""
    fra = FRA | {"notional": 1e6, "strike": 0.04, "start": 2, "end": 3}
    deals = in_set("fra", fra=fra) | in_set("straddle", straddle=STRADDLE | {"settlement": "collateralized_cash"})
    sets = exposure(desk, deals, dates=[1, 2.5])
    near(sets["fra"]["profile"][1], "epe", 1e6 / 1.04**3 * black(0.04, 0.04, 0.2, 1))
    straddle = 1e6 / 1.04**3 * sum(black(0.04, 0.045, 0.2 * sqrt(2), sign) for sign in (1, -1))
    near(sets["straddle"]["profile"][1], "epe", straddle)
    assert [column(figures, "epe")[2] for figures in sets.values()] == [0, 0]
