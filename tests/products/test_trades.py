"""A trade made from Python values is the one that its YAML gives."""

import pickle
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError

from lmmcli.errors import Invalid
from lmmcli.files.books import Book
from lmmcli.market.dates.tenor import Tenor
from lmmcli.parsing.faults import Faults, validated
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.products.signs import CallPut, Direction, Owner, Side
from lmmcli.trades import caps, coupons, fx
from lmmcli.trades.catalogue import AnyDeal
from lmmcli.trades.cross_currency import CrossCurrencySwap, CurrencyLeg
from lmmcli.trades.exercise import CallBlock, ExerciseBlock, OfNotional
from lmmcli.trades.futures import Future
from lmmcli.trades.legs import LegBlock
from lmmcli.trades.notes import Note, TargetRedemptionNote
from lmmcli.trades.single_flows import Fra, Payment
from lmmcli.trades.swaps import Swap, SwapLegBlock
from lmmcli.trades.swaptions import BermudanSwaption, Swaption
from lmmcli.trades.terms import AtTheMoney, Premium
from tests.products.markets import dated
from tests.support import Desk

TODAY = date(2024, 3, 19)
START = date(2025, 3, 21)
SPAN = {"notional": 1e7, "start": START, "tenor": Tenor(months=36)}
SPAN_TEXT = "notional: 10000000, start: 21 Mar 2025, tenor: 3Y"
SWAPTION = {"side": Side.PAYER, "notional": 1e7, "strike": 0.04, "start": START, "tenor": "3Y"}

TRADES = [
    (Swaption(**SWAPTION), f"type: swaption, side: payer, strike: 4%, {SPAN_TEXT}"),
    (
        Swaption(
            **SWAPTION | {"strike": AtTheMoney(-0.005)},
            notice=Tenor(days=30),
            fee=OfNotional(0.001),
            premium=Premium(amount=Decimal("2.5E+4"), date=datetime(2024, 4, 2)),
        ),
        f"type: swaption, side: payer, strike: atm-50bp, {SPAN_TEXT}, notice: 30 calendar days, fee: 10bp, "
        "premium: {amount: 25000, date: 2024-04-02}",
    ),
    (
        BermudanSwaption(
            **SWAPTION, exercise=ExerciseBlock(dates=(START, np.datetime64("2026-03-21", "ns")), notice=5)
        ),
        f"type: bermudan_swaption, side: payer, strike: 4%, {SPAN_TEXT}, "
        "exercise: {dates: [2025-03-21, 2026-03-21], notice: 5 business days}",
    ),
    (
        Swap(**SWAPTION, fixed_leg=LegBlock(frequency=0.5), exercise=ExerciseBlock(), cancelled_by=Owner.COUNTERPARTY),
        f"type: cancellable_swap, side: payer, strike: 4%, {SPAN_TEXT}, fixed_leg: {{frequency: 6M}}, "
        "exercise: {}, cancelled_by: counterparty",
    ),
    (
        Swap(
            **SPAN,
            legs=[
                SwapLegBlock(side=Direction.PAY, coupon=coupons.ZeroCoupon(rate=np.float32(0.045))),
                SwapLegBlock(side=Direction.RECEIVE, coupon=coupons.FloatingCoupon(in_arrears=np.True_)),
            ],
        ),
        f"type: swap, {SPAN_TEXT}, legs: [{{side: pay, coupon: {{type: zero_coupon, rate: 4.5%}}}}, "
        "{side: receive, coupon: {type: floating, in_arrears: yes}}]",
    ),
    (
        Note(**SPAN, coupon=coupons.FixedCoupon(rate=0.05), call=CallBlock(price=1.01), market_price=98.5),
        f"type: callable_note, {SPAN_TEXT}, coupon: {{type: fixed, rate: 5%}}, call: {{price: 101%}}, "
        "market_price: 98-16",
    ),
    (
        TargetRedemptionNote(**SPAN, coupon=coupons.InverseFloaterCoupon(rate=0.08, floor=None), target=0.1),
        f"type: target_redemption_note, {SPAN_TEXT}, target: 10%, "
        "coupon: {type: inverse_floater, rate: 8%, floor: null}",
    ),
    (
        caps.Cap(type="floor", **SPAN, strike={START: np.float64(0.03), Tenor(months=24): 0.04}),
        f"type: floor, {SPAN_TEXT}, strike: {{2025-03-21: 3%, 2Y: 4%}}",
    ),
    (caps.DigitalCap(**SPAN, strike=0.04, payout=0.01), f"type: digital_cap, {SPAN_TEXT}, strike: 4%, payout: 1%"),
    (caps.CmsCap(**SPAN, strike=0.04, swap_tenor=2), f"type: cms_cap, {SPAN_TEXT}, strike: 4%, swap_tenor: 2Y"),
    (
        caps.CmsSpreadOption(**SPAN, strike=0, option=CallPut.PUT, long_tenor="2Y", short_tenor="1Y"),
        f"type: cms_spread_option, {SPAN_TEXT}, strike: 0, option: put, long_tenor: 2Y, short_tenor: 1Y",
    ),
    (caps.RatchetCap(**SPAN, spread=0.0025), f"type: ratchet_cap, {SPAN_TEXT}, spread: 25bp"),
    (
        caps.FlexiCap(**SPAN, strike=0.04, max_exercises=np.int64(3)),
        f"type: flexi_cap, {SPAN_TEXT}, strike: 4%, max_exercises: 3",
    ),
    (caps.RatchetFloater(**SPAN, max_step=1e-05), f"type: ratchet_floater, {SPAN_TEXT}, max_step: 0.00001"),
    (caps.Collar(**SPAN, cap=0.05, floor=AtTheMoney(-0.01)), f"type: collar, {SPAN_TEXT}, cap: 5%, floor: atm-1%"),
    (
        Fra(**SWAPTION | {"tenor": "6M"}),
        "type: fra, side: payer, notional: 1e7, strike: 4%, start: 2025-03-21, tenor: 6M",
    ),
    (Payment(amount=-1e6, date=START, currency="USD"), "type: payment, amount: USD -1 mio, date: 2025-03-21"),
    (Future(start=START, tenor="6M"), "type: future, start: 2025-03-21, tenor: 6M"),
    (
        fx.FxForward(side="buy", notional=1e6, strike=1.125, expiry=START),
        "type: fx_forward, side: buy, notional: 1e6, strike: 1.125, expiry: 2025-03-21",
    ),
    (
        fx.FxOption(option=CallPut.CALL, notional=1e6, strike="atm", expiry=1.5),
        "type: fx_option, option: call, notional: 1e6, strike: atm, expiry: 1.5",
    ),
    (fx.QuantoCap(**SPAN, strike=0.04), f"type: quanto_cap, {SPAN_TEXT}, strike: 4%"),
    (
        CrossCurrencySwap(
            side=Side.RECEIVER, start=START, tenor="3Y", foreign_leg=CurrencyLeg(notional=1e6), resetting="domestic"
        ),
        "type: cross_currency_swap, side: receiver, start: 2025-03-21, tenor: 3Y, foreign_leg: {notional: 1e6}, "
        "resetting: domestic",
    ),
]


@pytest.fixture(scope="module")
def markets(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("trades"))
    desk.write("eur.yaml", dated("EURIBOR-6M", TODAY, end="8Y"))
    desk.write("usd.yaml", dated("SOFR", TODAY, end="8Y"))
    correlations = {"domestic_foreign": 0, "fx_domestic": 0, "fx_foreign": 0}
    both = {
        "domestic": "eur.yaml",
        "foreign": "usd.yaml",
        "fx": {"spot": 1.1, "volatility": 0.1, "correlations": correlations},
    }
    return MarketSource.read(desk.write("both.yaml", both)).markets


class Probe:
    """A view whose paths tell observables apart, by their times and by their bonds on today's curves."""

    def __init__(self, curves):
        self.curves = curves

    def __call__(self, observable):
        today = observable.today(self.curves) if hasattr(observable, "today") else 1.0
        return (today * (1 + observable.times / 100))[:, None]

    def indicator(self, rate):
        return 1.0 * (rate > 0)


def described(product, markets):
    right = product.exercise_right
    return (
        product.labels,
        product.times.tolist(),
        product.payment_times.tolist(),
        product.values(Probe(markets.domestic.curves)).tolist(),
        right and (right.times.tolist(), right.owner, right.flows_received.tolist()),
        [leg.rows() for leg in product.legs if not leg.name.startswith(("foreign", "domestic"))],
        (product.facts, product.bond_quote, list(map(str, product.warnings))),
    )


def test_every_kind_of_deal_is_tried():
    assert {type(trade) for trade, _ in TRADES} == {get_args(member)[0] for member in get_args(get_args(AnyDeal)[0])}


@pytest.mark.parametrize(("trade", "text"), TRADES, ids=[trade.type for trade, _ in TRADES])
def test_values_make_the_trade_and_the_product_of_the_yaml(desk, markets, trade, text):
    (entry,) = Book.read([desk.write("deals.yaml", f"deals:\n- {{{text}}}\n")], {}).entries
    assert trade == entry.deal == pickle.loads(pickle.dumps(trade))
    product = trade.resolve(markets)
    assert product.labels and described(product, markets) == described(entry.deal.resolve(markets), markets)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"strike": float("nan")}, "NaN"),
        ({"strike": AtTheMoney(np.nan)}, "NaN"),
        ({"fee": OfNotional(np.inf)}, "infinity"),
        ({"notional": np.float32("inf")}, "infinity"),
        ({"notional": True}, "not a number"),
        ({"notional": np.True_}, "not a number"),
        ({"notional": Side.PAYER}, "not a number"),
        ({"notional": -1e7}, "out of range"),
        ({"strike": 4}, "would be 400%"),
        ({"payment_lag": 2.5}, "not a whole number"),
        ({"side": Direction.PAY}, "'payer', 'receiver' or"),
        ({"start": datetime(2025, 3, 21, 9, 30)}, "no time of day"),
        ({"start": np.datetime64("NaT", "D")}, "not a time"),
        ({"tenor": np.timedelta64(7, "D")}, "not a timedelta64"),
        ({"tenor": timedelta(7)}, "not a timedelta"),
        ({"notice": Tenor(days=-3)}, "not a tenor"),
        ({"fixed_leg": CurrencyLeg(rate=0.05)}, "give a LegBlock here"),
        ({"daily_cap": 0.05}, "not modelled"),
    ],
)
def test_bad_values_are_refused(terms, message):
    with pytest.raises(ValidationError, match=message):
        Swaption(**SWAPTION | terms)


def test_a_trade_is_frozen_and_is_varied_by_a_checked_copy():
    note = Note(**SPAN, coupon=coupons.FixedCoupon(rate=0.05))
    with pytest.raises(ValidationError, match="frozen"):
        note.credit_spread = 0.01
    assert note.replace(credit_spread=0.01, tenor="2Y") == Note(
        **SPAN | {"tenor": Tenor(months=24)}, coupon=note.coupon, credit_spread="100bp"
    )
    assert note.credit_spread == 0 and note.replace(credit_spread=1.5).credit_spread == 1.5
    for change in ({"credit_spread": np.nan}, {"notional": 0}, {"credit_sprad": 0.01}):
        with pytest.raises(ValidationError, match=next(iter(change))):
            note.replace(**change)


def test_warnings_are_on_the_product_alone(markets):
    doubtful = Swaption(**SWAPTION, notice="30 days")
    for _ in range(2):
        assert [warning.code for warning in doubtful.resolve(markets).warnings] == ["notice-days-assumed"]
    assert not Swaption(**SWAPTION).resolve(markets).warnings


def test_faults_have_their_codes_and_keys(markets):
    terms = {"side": "payer", "notional": "1,234", "strik": 0.04, "tenor": "300Y", "payment_lag": -1}
    with pytest.raises(Faults) as faults:
        validated(Swaption.model_validate, terms)
    assert {problem.key: problem.code for problem in faults.value.problems} == {
        ("notional",): "ambiguous-value",
        ("strik",): "unknown-key",
        ("strike",): "missing-key",
        ("tenor",): "past-limit",
        ("payment_lag",): "bad-value",
    }
    with pytest.raises(Invalid) as error:
        Swaption(**SWAPTION).replace(start=None).resolve(markets)
    assert (error.value.code, error.value.key) == ("missing-key", ("start",))
