"""A leg's own resets, stubs, first and last dates, business-day count and periods in weeks, against QuantLib."""

from datetime import date, timedelta
from math import exp

import numpy as np
import pytest
import QuantLib as ql

from lmmcli.errors import InputError
from tests.confirmations.markets import market as flat
from tests.products.markets import FEW, Peer, dated, day, factors, fixing, history, model, refusal

TODAY = date(2025, 6, 16)
THREE_MONTHS = {
    "discount_factors": factors(TODAY, 0.025, 0.002),
    "fixings": history("EURIBOR-3M", TODAY, 200, rate=lambda when: fixing(when) - 0.005),
}
EURIBOR = dated("EURIBOR-6M", TODAY, basis=0.004, end="4Y", index_curves={"EURIBOR-3M": THREE_MONTHS})
TARGET = ql.TARGET()


def one_leg(desk, market, coupon=None, **terms):
    """A leg that is received on a notional of a million, with its periods."""
    leg = {"side": "receive", "coupon": coupon or {"type": "floating"}, **terms}
    (row,) = desk.price(market, {"type": "swap", "notional": 1e6, "legs": [leg]}, detail=True, **FEW)
    return row


def column(row, name):
    return [period[name] for period in row["periods"]]


def codes(row):
    return {message["code"] for message in row["messages"]}


@pytest.fixture
def peer():
    with Peer(EURIBOR) as peer:
        peer.three_months = ql.Euribor3M(peer._curve(THREE_MONTHS))
        for when, rate in THREE_MONTHS["fixings"].items():
            peer.three_months.addFixing(day(when), rate)
        yield peer
        peer.three_months.clearFixings()


@pytest.mark.parametrize(
    ("terms", "first", "inner", "last"),
    [
        ({"first_business_day": "unadjusted"}, "2026-03-14", "2026-03-14", "2027-03-15"),
        ({"last_business_day": "preceding"}, "2026-03-16", "2026-03-14", "2027-03-12"),
        ({"accrual_dates": "unadjusted", "last_business_day": "following"}, "2026-03-14", None, "2027-03-15"),
    ],
)
def test_the_first_and_last_dates_take_their_own_rules(desk, terms, first, inner, last):
    """Both are weekend days."""
    span = {"start": date(2026, 3, 14), "end": date(2027, 3, 14), "frequency": "3M", "day_count": "ACT/360"}
    row = one_leg(desk, EURIBOR, {"type": "fixed", "rate": 0.036}, **span, **terms)
    assert [column(row, "accrual_start")[0], column(row, "accrual_end")[-1]] == [first, last]
    assert column(row, "accrual_end")[0] == ("2026-06-15" if inner else "2026-06-14")
    assert sum(column(row, "amount")) == pytest.approx(
        100 * (date.fromisoformat(last) - date.fromisoformat(first)).days
    )


def test_a_reset_has_its_own_rule(desk):
    """The period starts on a Saturday, and its reset moves back to Friday."""
    terms = {"start": date(2026, 2, 28), "tenor": "6M", "business_day": "following", "first_business_day": "unadjusted"}
    moved, unmoved = (one_leg(desk, EURIBOR, **terms, **more) for more in ({"reset_business_day": "preceding"}, {}))
    assert column(moved, "accrual_start") == ["2026-02-28"]
    assert column(moved, "fixing_date") + column(unmoved, "fixing_date") == ["2026-02-25", "2026-02-26"]


def test_one_reset_a_year_pays_the_index_for_its_own_tenor(desk, peer):
    row = one_leg(desk, EURIBOR, start=date(2025, 1, 15), tenor="3Y", frequency="1Y", reset_frequency="1Y")
    expected = [peer.index.fixing(day(date.fromisoformat(each))) for each in column(row, "fixing_date")]
    assert column(row, "fixing_date") == ["2025-01-13", "2026-01-13", "2027-01-13"]
    assert column(row, "rate") == pytest.approx(expected, abs=1e-12) and not codes(row)


@pytest.mark.parametrize("every", ["1M", "1W"])
def test_averaged_resets_count_for_their_days(desk, peer, every):
    start, end = date(2025, 4, 15), date(2025, 10, 15)
    terms = {"index": "EURIBOR-3M", "frequency": "6M", "reset_frequency": every, "averaging": "simple"}
    row = one_leg(desk, EURIBOR, {"type": "floating", "spread": 0.01}, start=start, end=end, **terms)
    rule = ql.ModifiedFollowing
    days = list(
        ql.Schedule(day(start), day(end), ql.Period(every), TARGET, rule, rule, ql.DateGeneration.Forward, False)
    )
    rates = [peer.three_months.fixing(peer.three_months.fixingDate(each)) for each in days[:-1]]
    amount = 1e6 * np.diff([each.serialNumber() for each in days]) @ (np.array(rates) + 0.01) / 360
    assert row["price"] == pytest.approx(amount * peer.discount.discount(day(end)), abs=1e-5) and not codes(row)


def test_resets_that_are_not_told_how_to_join_warn(desk):
    assert codes(one_leg(desk, EURIBOR, start=0, tenor="1Y", reset_frequency="1M")) == {"compounding-assumed"}


def between_tenors(peer, start, end):
    """The straight line between the two indexes' fixings, by days."""
    indexes = (peer.three_months, peer.index)
    lengths = [index.maturityDate(day(start)) - day(start) for index in indexes]
    return np.interp((end - start).days, lengths, [index.fixing(index.fixingDate(day(start))) for index in indexes])


@pytest.mark.parametrize("start", [date(2025, 5, 6), date(2026, 5, 6)])
def test_a_stub_lies_between_two_tenors(desk, peer, start):
    first_end = start.replace(month=9, day=15)
    terms = {"start": start, "end": date(2027, 9, 15)}
    row = one_leg(desk, EURIBOR, **terms, stub_index=["EURIBOR-3M", "EURIBOR-6M"])
    plain = one_leg(desk, EURIBOR, **terms)
    assert column(row, "rate")[0] == pytest.approx(between_tenors(peer, start, first_end), abs=1e-12)
    assert column(row, "rate")[1:] == pytest.approx(column(plain, "rate")[1:], abs=1e-12) and not codes(row)
    paid = [peer.discount.discount(day(date.fromisoformat(each))) for each in column(row, "payment_date")]
    assert [row["price"], row["black_price"]] == pytest.approx([np.dot(column(row, "amount"), paid)] * 2)


def test_each_stub_has_its_own_index_and_an_agreed_rate_comes_first(desk, peer):
    terms = {"start": date(2026, 5, 6), "first_regular": date(2026, 9, 15), "end": date(2027, 12, 1)}
    terms["stub_index"] = {"front": ["EURIBOR-6M", "EURIBOR-3M"], "back": "EURIBOR-3M"}
    rates = column(one_leg(desk, EURIBOR, **terms), "rate")
    assert rates[0] == pytest.approx(between_tenors(peer, terms["start"], terms["first_regular"]), abs=1e-12)
    assert rates[-1] == pytest.approx(peer.three_months.fixing(ql.Date(13, 9, 2027)), abs=1e-12)
    assert column(one_leg(desk, EURIBOR, **terms, fixings={date(2026, 5, 4): 0.05}), "rate")[0] == 0.05


def test_a_stub_on_a_tenor_that_the_market_lacks_warns(desk):
    terms = {"start": date(2026, 5, 6), "end": date(2027, 9, 15)}
    row = one_leg(desk, EURIBOR, **terms, stub_index=["EURIBOR-4M", "EURIBOR-5M"])
    assert codes(row) == {"stub-fixing-assumed"} and row["price"] == one_leg(desk, EURIBOR, **terms)["price"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"stub_index": "EURIBOR-3M"}, "has no stub"),
        ({"stub_index": ["EURIBOR-3M", "EURIBOR-6M"], "tenor": "13M"}, "is not between these"),
        ({"stub_index": "EURIBOR-3M", "tenor": "15M", "in_arrears": True}, "set in advance"),
        ({"stub_index": {"middle": "EURIBOR-3M"}}, "front"),
        ({"averaging": "simple"}, "give `reset_frequency`"),
        ({"averaging": "simple", "reset_frequency": "1M", "compounding": "flat"}, "compounds nothing"),
        ({"averaging": "simple", "reset_frequency": "1M", "in_arrears": True}, "set in advance"),
    ],
)
def test_resets_that_make_no_sense_are_refused(desk, terms, message):
    swap = {"type": "swap", "side": "payer", "notional": 1, "strike": 0.03, "start": 0, "tenor": "1Y"}
    assert message in refusal(desk, EURIBOR, swap | terms)


def own_market(name, **conventions):
    market = {"valuation_date": TODAY, "index": name, "conventions": conventions, "model": model(0.0)}
    return market | {"grid": {"tenor": "6M", "end": "3Y"}, "curve": {"zero_rates": 0.09}}


TIIE = own_market("TIIE-28D", calendar="Mexico", spot_lag=1, business_day="following", tenor="28D") | {
    "currency": "MXN"
}
CDI = own_market("CDI", rate="overnight", calendar="Brazil", day_count="BUS/252", business_day="following")


@pytest.mark.parametrize("name", ["TIIE-28D", "MXN-TIIE-4W"])
def test_periods_of_28_days_on_an_index_that_the_market_defines(desk, name):
    start = date(2025, 6, 19)
    row = one_leg(desk, TIIE, index=name, start=start, tenor="52W")
    ends = [ql.Mexico().adjust(day(start + timedelta(28 * count))) for count in range(1, 14)]
    assert column(row, "accrual_end") == [each.ISO() for each in ends] and not codes(row)
    assert row["price"] == pytest.approx(1e6 * (exp(-0.09 * 3 / 365) - exp(-0.09 * 367 / 365)))


def test_an_index_that_nothing_defines_is_refused(desk):
    with pytest.raises(InputError, match="index: SOFFR is no preset"):
        one_leg(desk, own_market("SOFFR", spot_lag=2), start=0, tenor="1Y")


def test_a_zero_coupon_compounds_each_year_over_business_days(desk):
    """A market's own holiday takes a day from the count."""
    start, end = date(2025, 7, 1), date(2027, 1, 4)
    coupon = {"type": "zero_coupon", "rate": 0.146, "compounding": "annual"}
    years = ql.Business252(ql.Brazil()).yearFraction(day(start), day(end))
    for holidays, expected in (({}, years), ({"holidays": {"Brazil": {"add": date(2026, 3, 4)}}}, years - 1 / 252)):
        row = one_leg(desk, CDI | holidays, coupon, start=start, end=end, frequency="6M")
        assert row["price"] == pytest.approx(1e6 * (1.146**expected - 1) * exp(-0.09 * (end - TODAY).days / 365))


def test_an_overnight_rate_on_business_days_is_published_as_compounded_over_a_year(desk):
    """Ten days at 14.9% grow by 1.149 ^ (10 / 252), whether the market or the deal gives the fixings."""
    fixings = {date(2025, 6, number): 0.149 for number in (2, 3, 4, 5, 6, 9, 10, 11, 12, 13)}
    terms = {"dates": [date(2025, 6, 2), date(2025, 12, 1)]}
    expected = 1e6 * (1.149 ** (10 / 252) - exp(-0.09 * 168 / 365))
    assert one_leg(desk, CDI | {"fixings": fixings}, **terms)["price"] == pytest.approx(expected)
    assert one_leg(desk, CDI, **terms, fixings=fixings)["price"] == pytest.approx(expected)


def test_a_plain_leg_in_weeks_has_one_rate_unless_it_says_otherwise(desk):
    market = flat("2025-02-10", "MXN", "TIIE-28D", years=2)
    row = one_leg(desk, market, start="2025-03-17", end="2025-06-09", frequency="12W")
    assert column(row, "first_fixing_date") == column(row, "fixing_date")
    assert [message["code"] for message in row["messages"]] == ["no-tenor-basis"]
