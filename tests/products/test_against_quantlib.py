"""QuantLib prices the same contracts on the same curves. With no volatility the simulation must agree as well."""

from datetime import date

import pytest
import QuantLib as ql

from tests.products.markets import FEW, Peer, dated, day, history
from tests.support import within

TODAY = date(2025, 6, 16)
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
SPANS = [
    (date(2025, 6, 18), date(2029, 6, 18)),  # spot, fixing today
    (date(2026, 2, 11), date(2030, 2, 11)),
    (date(2024, 10, 31), date(2028, 10, 31)),  # seasoned, at month ends
    (date(2025, 3, 5), date(2028, 11, 20)),  # seasoned, with a stub
]


def agree(row, expected):
    assert (row["price"], row["black_price"]) == pytest.approx((expected, expected), abs=1e-4)


def euribor_swap(peer, start, end, strike, side=ql.Swap.Payer, spread=0.0):
    fixed, floating = peer.schedule(start, end, "1Y"), peer.schedule(start, end, "6M")
    swap = ql.VanillaSwap(side, 1e6, fixed, strike, BOND_BASIS, floating, peer.index, spread, ql.Actual360())
    swap.setPricingEngine(ql.DiscountingSwapEngine(peer.discount, False))
    return swap


@pytest.mark.parametrize(("level", "basis"), [(0.03, 0.0), (-0.008, 0.002)])
def test_swaps_on_a_term_rate(desk, level, basis):
    market = dated("EURIBOR-6M", TODAY, level, basis=basis, shift=0.03)
    terms = {"type": "swap", "side": "payer", "notional": 1e6, "strike": level, "spread": 0.001}
    rows = desk.price(market, *({**terms, "start": start, "end": end} for start, end in SPANS), **FEW)
    with Peer(market) as peer:
        for row, span in zip(rows, SPANS, strict=True):
            agree(row, euribor_swap(peer, *span, level, spread=0.001).NPV())


@pytest.mark.parametrize(
    "today",
    [TODAY, date(2025, 6, 19), date(2025, 5, 31), date(2025, 11, 3)],
    ids=["weekday", "holiday", "weekend at a month end", "between a period's end and its payment"],
)
def test_overnight_swaps_with_a_payment_lag(desk, today):
    market = dated("SOFR", today, basis=0.001)
    terms = {"type": "swap", "side": "receiver", "notional": 1e6, "strike": 0.035, "spread": 0.001}
    rows = desk.price(market, *({**terms, "start": start, "end": end} for start, end in SPANS), **FEW)
    with Peer(market) as peer:
        for row, span in zip(rows, SPANS, strict=True):
            dates = peer.schedule(*span, "1Y")
            swap = ql.OvernightIndexedSwap(ql.Swap.Receiver, 1e6, dates, 0.035, ql.Actual360(), peer.index, 0.001, 2)
            agree(row, peer.npv(swap.leg(0)) - peer.npv(swap.leg(1)))


def test_an_amortising_swap_with_its_own_legs(desk):
    market, start, end = dated("EURIBOR-3M", TODAY, basis=0.002), date(2025, 1, 10), date(2028, 1, 10)
    deal = {"type": "swap", "side": "payer", "strike": 0.03, "start": start, "end": end}
    deal |= {"notional": {start: 1e6, date(2026, 1, 10): 2e6, date(2027, 1, 10): 5e5}}
    deal |= {"fixed_leg": {"frequency": "6M", "day_count": "ACT/365F"}, "floating_leg": {"day_count": "30/360"}}
    (row,) = desk.price(market, deal, **FEW)
    with Peer(market) as peer:
        fixed = ql.FixedRateLeg(peer.schedule(start, end, "6M"), ql.Actual365Fixed(), [1e6, 1e6, 2e6, 2e6, 5e5], [0.03])
        floating = ql.IborLeg([1e6] * 4 + [2e6] * 4 + [5e5], peer.schedule(start, end, "3M"), peer.index, BOND_BASIS)
        agree(row, peer.npv(floating) - peer.npv(fixed))


def test_a_step_up_bond_with_accrued_interest_and_a_credit_spread(desk):
    market, start, end = dated("EURIBOR-6M", TODAY, basis=0.002), date(2024, 2, 20), date(2029, 2, 20)
    deal = {"type": "note", "notional": 1e6, "start": start, "end": end, "day_count": "30/360", "redemption": 1.01}
    deal |= {"coupon": {"type": "fixed", "rate": {start: 0.02, date(2025, 2, 20): 0.04}}, "credit_spread": 0.006}
    long, short = desk.price(market, deal, {**deal, "position": "short"}, **FEW)
    with Peer(market) as peer:
        dates = peer.schedule(start, end, "6M")
        bond = ql.FixedRateBond(0, 1e6, dates, [0.02, 0.02, 0.04], BOND_BASIS, ql.ModifiedFollowing, 101.0)
        risky = ql.ZeroSpreadedTermStructure(peer.discount, ql.QuoteHandle(ql.SimpleQuote(0.006)))
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(risky)))
        agree(long, bond.NPV())
        assert long["accrued_interest"] == pytest.approx(1e4 * bond.accruedAmount())
        assert long["clean_price"] == pytest.approx(1e4 * bond.cleanPrice())
    for key in ("price", "black_price", "accrued_interest", "clean_price"):
        assert short[key] == -long[key]


@pytest.mark.parametrize("today", [TODAY, date(2025, 6, 14), date(2025, 5, 31)])
@pytest.mark.parametrize("index", ["EURIBOR-3M", "SOFR"])
def test_a_floating_note_and_its_accrued_interest(desk, index, today):
    market, start, end = dated(index, today), date(2025, 2, 28), date(2027, 2, 28)
    coupon = {"type": "floating", "gearing": 1.5, "spread": 0.002}
    deal = {"type": "note", "notional": 1e6, "start": start, "end": end, "coupon": coupon, "payment_lag": 0}
    (row,) = desk.price(market, deal, **FEW)
    with Peer(market) as peer:
        dates, make = peer.schedule(start, end, "3M"), ql.OvernightLeg if index == "SOFR" else ql.IborLeg
        leg = make([1e6], dates, peer.index, gearings=[1.5], spreads=[0.002])
        agree(row, peer.npv(leg) + 1e6 * peer.discount.discount(dates.endDate()))
        assert row["accrued_interest"] == pytest.approx(ql.CashFlows.accruedAmount(leg, False, peer.today))


@pytest.mark.parametrize(("level", "kind", "vol"), [(0.03, "black", 0.25), (-0.008, "normal", 0.005)])
def test_caps_and_floors(desk, level, kind, vol):
    quotes = {"caps": {"type": kind, "vols": {"5Y": vol}}}
    market = dated("EURIBOR-6M", TODAY, level, basis=0.002, volatilities=quotes)
    market["model"] = {"volatility": {"type": "constant"}, "factors": 1, "shift": 0.0 if kind == "black" else 0.5}
    cases = [(name, span) for name in ("cap", "floor") for span in SPANS[1:3]]
    strike = level + 0.006
    deals = [
        {"type": name, "notional": 1e6, "strike": strike, "start": span[0], "end": span[1]} for name, span in cases
    ]
    rows = desk.price(market, *deals, paths=2048)
    with Peer(market) as peer:
        engine = ql.BlackCapFloorEngine if kind == "black" else ql.BachelierCapFloorEngine
        for row, (name, span) in zip(rows, cases, strict=True):
            leg = ql.IborLeg([1e6], peer.schedule(*span, "6M"), peer.index)
            option = (ql.Cap if name == "cap" else ql.Floor)(leg, [strike])
            option.setPricingEngine(engine(peer.discount, ql.QuoteHandle(ql.SimpleQuote(vol))))
            assert row["black_price"] == pytest.approx(option.NPV(), rel=1e-9)
            assert (row["market_vol"], row["vol_type"]) == (pytest.approx(vol), kind)
            within(row, option.NPV())


@pytest.mark.parametrize("settlement", ["physical", "cash"])
@pytest.mark.parametrize(("level", "kind", "vol"), [(0.03, "black", 0.25), (-0.008, "normal", 0.005)])
def test_swaptions(desk, level, kind, vol, settlement):
    quotes = {"swaptions": {"type": kind, "tenors": ["4Y"], "vols": {"1Y": [vol]}}}
    market = dated("EURIBOR-6M", TODAY, level, basis=0.002, end="5Y", volatilities=quotes)
    market["model"] = {"volatility": {"type": "constant"}, "factors": 1, "shift": 0.0 if kind == "black" else 0.5}
    start, end, strike = date(2026, 6, 18), date(2030, 6, 18), level + 0.005
    if settlement == "cash":  # QuantLib discounts over adjusted periods and we over whole years, so none is adjusted
        start, end = date(2026, 3, 2), date(2029, 3, 2)
    terms = {"type": "swaption", "notional": 1e6, "strike": strike, "start": start, "end": end}
    rows = desk.price(
        market, *({**terms, "side": side, "settlement": settlement} for side in ("payer", "receiver")), paths=2048
    )
    with Peer(market) as peer:
        engine = ql.BlackSwaptionEngine if kind == "black" else ql.BachelierSwaptionEngine
        how = (ql.Settlement.Cash, ql.Settlement.ParYieldCurve) if settlement == "cash" else ()
        for row, side in zip(rows, (ql.Swap.Payer, ql.Swap.Receiver), strict=True):
            expiry = ql.EuropeanExercise(peer.calendar.advance(day(start), -2, ql.Days))
            option = ql.Swaption(euribor_swap(peer, start, end, strike, side), expiry, *how)
            option.setPricingEngine(engine(peer.discount, ql.QuoteHandle(ql.SimpleQuote(vol))))
            assert row["black_price"] == pytest.approx(option.NPV(), rel=1e-9)
            assert row["market_vol"] == vol
            if settlement == "physical":
                within(row, option.NPV())


def test_a_constant_maturity_coupon_is_the_forward_swap_rate(desk):
    market, start, end = dated("EURIBOR-6M", TODAY, basis=0.002), date(2025, 3, 12), date(2026, 9, 12)
    coupon = {"type": "cms", "swap_tenor": "3Y", "fixings": {date(2025, 3, 10): 0.05}}
    (row,) = desk.price(market, {"type": "note", "notional": 1e6, "start": start, "end": end, "coupon": coupon}, **FEW)
    with Peer(market) as peer:
        starts = [date(2025, 9, 12), date(2026, 3, 12)]
        rates = [0.05, *(euribor_swap(peer, each, each.replace(year=each.year + 3), 0.0).fairRate() for each in starts)]
        dates = peer.schedule(start, end, "6M")
        value = peer.npv(ql.FixedRateLeg(dates, ql.Actual360(), [1e6], rates))
        assert row["price"] == pytest.approx(value + 1e6 * peer.discount.discount(dates.endDate()), abs=1e-4)
    assert row["accrued_interest"] == pytest.approx(1e6 * 0.05 * 96 / 360)


@pytest.mark.parametrize("index", ["EURIBOR-3M", "SOFR"])
def test_todays_fixing_sets_its_coupon_and_nothing_else(desk, index):
    market = dated(index, TODAY, fixings=history(index, TODAY, 200) | {TODAY: 0.09})
    start, end = date(2025, 3, 18), date(2026, 3, 18)
    terms = {"type": "note", "notional": 1e6, "start": start, "end": end, "payment_lag": 0}
    (row,) = desk.price(market, {**terms, "coupon": {"type": "floating"}}, **FEW)
    with Peer(market) as peer:
        dates, make = peer.schedule(start, end, "3M"), ql.OvernightLeg if index == "SOFR" else ql.IborLeg
        agree(row, peer.npv(make([1e6], dates, peer.index)) + 1e6 * peer.discount.discount(dates.endDate()))
