"""FpML that we wrote, against arithmetic on a flat curve or the same deal typed by hand."""

import math
from datetime import date
from itertools import pairwise

import pytest

from lmmcli import InputError
from tests.confirmations import fpml_samples as f
from tests.confirmations.markets import legs_of, market, priced, two_currencies

TODAY = date(2025, 2, 10)
EUROS = market(TODAY, "EUR", "EURIBOR-6M", "EURIBOR-3M", "EURIBOR-1M", "EURIBOR-7D", "ESTR", "EUR-SIFMA-7D")
LIVELY = market(TODAY, "EUR", "EURIBOR-6M", vol="25%")
SWAP = {"side": "payer", "notional": 1e6, "strike": "2.5%", "start": "2026-03-16", "end": "2031-03-16"}
SWAP |= {"calendar": "TARGET", "day_count": "ACT/360", "frequency": "1Y"}


def discount(day):
    return math.exp(-0.03 * (date.fromisoformat(day) - TODAY).days / 365)


def years(start, end):
    return (date.fromisoformat(end) - date.fromisoformat(start)).days / 360


@pytest.fixture
def read(desk):
    def row_of(product, on=EUROS, party="us"):
        (row,) = priced(desk.write("trade.xml", f.confirmation(product)), on, party=party)
        return row

    return row_of


def typed(on=EUROS, **keys):
    (row,) = priced({"deals": [keys]}, on)
    return row["price"]


def codes(row):
    return [message["code"] for message in row["messages"]]


def test_a_swap_is_its_flows_from_either_side(read):
    days = ["2026-03-16", "2027-03-16", "2028-03-16", "2029-03-16", "2030-03-18", "2031-03-17"]
    annuity = sum(years(start, end) * discount(end) for start, end in pairwise(days))
    worth = 1e6 * (discount(days[0]) - discount(days[-1]) - 0.025 * annuity) + 700 * discount("2026-03-16")
    product = f.swap(additionalPayment=f.payment("them", 700, "2026-03-14"))
    for party, sign, other in (("us", 1, "LEI-2"), ("our bank", 1, "LEI-2"), ("LEI-2", -1, "Our Bank")):
        row = read(product, party=party)
        assert row["price"] == pytest.approx(sign * worth, abs=1e-6)
        assert (row["id"], row["tags"], row["warnings"]) == ("T1", {"counterparty": other}, [])


def test_the_parties_are_listed_if_none_is_ours(read):
    for party in (None, "nobody"):
        with pytest.raises(InputError, match=r"--party.*us = LEI-1 = Our Bank; them = LEI-2"):
            read(f.swap(), party=party)


def test_the_markets_month_end_rule_and_payment_lag_are_not_the_files(read):
    row = read(f.swap(f.fixed(every="6M", start="2026-04-30", end="2027-04-30", roll=30)), market(TODAY, "EUR", "ESTR"))
    assert [period[1:3] for period in legs_of(row)[0]] == [["2026-10-30"] * 2, ["2027-04-30"] * 2]
    row = read(f.swap(f.fixed(every="6M", start="2027-02-28", end="2028-02-28", roll=28)), market(TODAY, "EUR", "ESTR"))
    assert [period[1] for period in legs_of(row)[0]] == ["2027-08-30", "2028-02-28"]


def test_each_date_moves_by_its_own_rule(read):
    """The start is a Saturday that stays, and its reset moves back to the Friday, as the month ends."""
    ends = {
        "terminationDate": f.day("2027-10-31", "FOLLOWING", "GBLO"),
        "calculationPeriodDatesAdjustments": f.moved("NONE"),
    }
    row = read(f.swap(f.floating(start="2026-10-31", roll="EOM", periods=ends)))
    assert [period[:3] + period[4:5] for period in legs_of(row)[0]] == [
        ["2026-10-31", "2027-04-30", "2027-04-30", "2026-10-28"],
        ["2027-04-30", "2027-11-01", "2027-11-01", "2027-04-28"],
    ]


@pytest.mark.parametrize("dated", ["2030-03-16", "2030-03-18"])
def test_a_step_counts_from_its_period_adjusted_or_not(read, dated):
    row = read(f.swap(f.fixed(then={dated: 400_000})))
    assert [period[3] for period in legs_of(row)[0]] == [1e6] * 4 + [4e5] and not row["warnings"]


@pytest.mark.parametrize("method", [None, "Flat", "Straight", "SpreadExclusive"])
def test_compounding(read, method):
    days = ["2026-03-16", "2026-09-16", "2027-03-16"]
    (r1, r2), (s1, s2) = zip(
        *((discount(a) / discount(b) - 1, 0.01 * years(a, b)) for a, b in pairwise(days)),
        strict=True,
    )
    more = {None: 0, "Flat": (r1 + s1) * r2, "Straight": (r1 + s1) * (r2 + s2), "SpreadExclusive": r1 * r2}[method]
    leg = f.floating(
        end=days[-1], paid="1T", rate={"spreadSchedule": f.steps(0.01)}, terms={"compoundingMethod": method}
    )
    assert read(f.swap(leg))["periods"][0]["amount"] == pytest.approx(1e6 * (r1 + s1 + r2 + s2 + more))


def test_a_zero_coupon_with_a_front_stub_resets_on_its_roll_days(read):
    periods = {"firstRegularPeriodStartDate": "2026-06-15", "stubPeriodType": "ShortInitial"}
    stub = {"initialStub": {"floatingRate": {"floatingRateIndex": "EUR-EURIBOR", "indexTenor": f.length("1M")}}}
    leg = f.floating(tenor="3M", every="3M", paid="1T", start="2026-03-18", end="2028-06-15", roll=15, periods=periods)
    leg["calculationPeriodAmount"]["calculation"]["compoundingMethod"] = "Flat"
    known = f.fixed(every="1T", roll="NONE", end="2028-06-15")
    known["calculationPeriodAmount"] = {"knownAmountSchedule": f.steps(50_000, currency="EUR")}
    row = read(f.swap(leg | {"stubCalculationPeriodAmount": stub}, known))
    (period,) = row["periods"]
    assert (period["first_fixing_date"], period["fixing_date"], row["warnings"]) == ("2026-03-16", "2028-03-13", [])
    assert row["price"] == pytest.approx(1e6 * discount("2026-03-18") - 1_050_000 * discount("2028-06-15"), abs=30)


def test_a_fixed_rate_that_compounds(read):
    row = read(f.swap(f.fixed(paid="1T", terms={"compoundingMethod": "Straight", "dayCountFraction": "1/1"})))
    assert row["price"] == pytest.approx(-1e6 * (1.025**5 - 1) * discount("2031-03-17"))


def test_weeks_compound_within_each_quarter(read):
    leg = f.floating(tenor="1W", every="1W", paid="3M", end="2027-03-16", terms={"compoundingMethod": "Straight"})
    row = read(f.swap(leg))
    assert [period["fixing_date"] for period in row["periods"]][:2] == ["2026-06-11", "2026-09-11"]
    assert row["price"] == pytest.approx(1e6 * (discount("2026-03-16") - discount("2027-03-16")))


def test_stubs_and_agreed_rates(read):
    periods = {"firstRegularPeriodStartDate": "2026-10-16", "lastRegularPeriodEndDate": "2027-10-16"}
    three_months = {"floatingRateIndex": "EUR-EURIBOR-Telerate", "indexTenor": f.length("3M")}
    stubs = {"initialStub": {"stubRate": 0.05}, "finalStub": {"floatingRate": three_months}}
    leg = f.floating(end="2028-01-17", periods=periods, rate={"initialRate": 0.04}, stubCalculationPeriodAmount=stubs)
    on = EUROS | {"index_curves": {"EURIBOR-3M": {"zero_rates": "1%"}}}
    rates = [period["rate"] for period in read(f.swap(leg), on)["periods"]]
    assert rates == pytest.approx([0.05, 0.04, 0.0298, 0.00987], abs=2e-5)


def test_a_limit_is_on_the_index_before_its_spread(read):
    rate = {"spreadSchedule": f.steps(0.004), "capRateSchedule": f.steps(0.02, buyer="Payer", seller="Receiver")}
    assert {round(period["rate"], 9) for period in read(f.swap(f.floating(rate=rate)))["periods"]} == {0.024}
    rate = {"spreadSchedule": f.steps(-0.05), "negativeInterestRateTreatment": "ZeroInterestRateMethod"}
    assert read(f.swap(f.floating(rate=rate)))["price"] == 0


@pytest.mark.parametrize(
    ("parameters", "keys", "warned"),
    [
        ({"lookback": {"offsetDays": 2}}, {"lookback": 2}, []),
        ({"lookback": ""}, {"lookback": 5}, ["term-assumed"]),
        ({"observationShift": {"offsetDays": 3}}, {"lookback": 3, "observation_shift": True}, []),
        ({"calculationMethod": "Averaging", "lockout": {"offsetDays": 4}}, {"averaging": "simple", "lockout": 3}, []),
    ],
)
def test_overnight_terms(read, parameters, keys, warned):
    on = market(TODAY, "EUR", "ESTR", rate={"1Y": "1%", "13Y": "7%"})
    row = read(f.swap(f.fixed(), f.overnight(**parameters)), on)
    assert row["price"] == pytest.approx(typed(on, type="swap", **SWAP, payment_lag=0, floating_leg=keys), abs=1e-6)
    assert codes(row) == warned


def test_overnight_periods_of_one_payment_and_an_agreed_first_rate(read):
    rate = {"calculationParameters": {"calculationMethod": "Compounding"}, "initialRate": 0.07}
    dates = {"paid": "6M", "end": "2026-09-16", "resetDates": None}
    row = read(f.swap(f.floating("EUR-EuroSTR", None, "3M", rate=rate | {"spreadSchedule": f.steps(0.01)}, **dates)))
    interest = 0.07 * years("2026-03-16", "2026-06-16") + discount("2026-06-16") / discount("2026-09-16") - 1
    interest += 0.01 * years("2026-03-16", "2026-09-16")
    assert row["price"] == pytest.approx(1e6 * interest * discount("2026-09-16"))
    assert codes(row) == ["term-assumed"]


def test_daily_resets_that_are_averaged_and_then_compounded(read):
    resets = {"resetFrequency": f.length("1D"), "rateCutOffDaysOffset": f.length("-2D", dayType="Business")}
    terms = {"rate": {"averagingMethod": "Unweighted"}, "terms": {"compoundingMethod": "Flat"}, "end": "2026-09-16"}
    on = market(TODAY, "EUR", "EURIBOR-1M", rate={"1Y": "1%", "3Y": "7%"}, years=3)
    leg = {"side": "receive", "coupon": {"type": "floating"}, "start": "2026-03-16", "end": "2026-09-16"}
    leg |= {"calendar": "TARGET", "fixing_lag": 2, "frequency": "3M", "calculation_frequency": "1M"}
    leg |= {"compounding": "flat", "reset_frequency": "1D", "averaging": "unweighted", "lockout": 1}
    row = read(f.swap(f.floating(tenor="1M", every="1M", paid="3M", resets=resets, **terms)), on)
    assert row["price"] == pytest.approx(typed(on, type="swap", notional=1e6, legs=[leg]), abs=1e-6)


def test_an_ois_that_resets_at_its_end_is_compounded(read):
    resets = {"resetRelativeTo": "CalculationPeriodEndDate", "fixingDates": f.offset(0, "floating-dates")}
    row = read(f.swap(f.floating("EUR-EuroSTR-OIS Compound", "1Y", "1Y", resets=resets)))
    assert row["price"] == pytest.approx(1e6 * (discount("2026-03-16") - discount("2031-03-17"))) and not codes(row)


def test_an_index_that_the_market_lacks_is_an_error(read):
    with pytest.raises(InputError, match=r"trade\.xml:\d+: .*no curve for EUR-LIBOR-6M"):
        read(f.swap(f.floating("EUR-LIBOR-BBA")))


def test_a_cms_leg(read):
    leg = f.floating("EUR-ISDA-EURIBOR Swap Rate-11:00", "5Y")
    by_hand = {"side": "receive", "frequency": "6M", "coupon": {"type": "cms", "swap_tenor": "5Y"}}
    dates = {key: SWAP[key] for key in ("notional", "start", "end")}
    assert read(f.swap(leg))["price"] == pytest.approx(typed(type="swap", legs=[by_hand], **dates))


@pytest.mark.parametrize(("buyer", "seller", "sign"), [("Receiver", "Payer", 1), ("Payer", "Receiver", -1)])
def test_a_caps_buyer_is_named_by_its_stream(read, buyer, seller, sign):
    leg = f.floating(rate={"capRateSchedule": f.steps(0.03, buyer=buyer, seller=seller)})
    row = read({"capFloor": {"capFloorStream": leg, "premium": f.payment("us", 900, "2025-03-03")}}, LIVELY)
    cap = typed(LIVELY, type="cap", strike="3%", **{key: SWAP[key] for key in ("notional", "start", "end")})
    assert row["price"] == pytest.approx(sign * cap - 900 * discount("2025-03-03"))


def test_a_corridor(read):
    caps = [f.steps(0.01, buyer="Receiver"), f.steps(0.015, buyer="Payer")]
    row = read({"capFloor": {"capFloorStream": f.floating(rate={"capRateSchedule": caps})}})
    assert [period["rate"] for period in row["periods"]] == pytest.approx([0.005] * 10)


def test_a_sold_swaption_has_its_buyers_side(read):
    """We would pay fixed, so its buyer holds a receiver."""
    row = read(f.swaption(f.european("2026-03-12"), "them", premium=f.payment("them", 900, "2025-03-03")), LIVELY)
    receiver = typed(LIVELY, type="swaption", **SWAP | {"side": "receiver"})
    assert row["price"] == pytest.approx(900 * discount("2025-03-03") - receiver)


def test_a_cash_straddle(read):
    paid = {"relativeDate": f.offset(2, "exercise")}
    cash = {"cashSettlementPaymentDate": paid, "parYieldCurveUnadjustedMethod": {"quotationRateType": "Mid"}}
    events = {
        "exerciseEvent": {"adjustedExerciseDate": "2026-03-12", "adjustedRelevantSwapEffectiveDate": "2026-03-16"}
    }
    terms = {"cashSettlement": cash, "swaptionStraddle": True, "swaptionAdjustedDates": events}
    row = read(f.swaption(f.european("2026-03-12"), **terms), LIVELY)
    both = sum(
        typed(LIVELY, type="swaption", settlement="cash", cash_annuity="day_count", **SWAP | {"side": side})
        for side in ("payer", "receiver")
    )
    assert row["price"] == pytest.approx(both) and "term-" not in str(codes(row))


@pytest.mark.parametrize(
    ("decisions", "effects"),
    [
        (["2027-03-09", "2028-03-09"], {"relativeDates": f.offset(5, "exercise")}),
        (["2027-03-01", "2028-03-09"], f.listed("2027-03-16", "2028-03-16")),
        (["2027-03-01", "2028-03-09"], None),
    ],
)
def test_exercise_dates_are_decisions(read, decisions, effects):
    fee = f.parties("us") | {"feeRateSchedule": f.steps(0.001)}
    row = read(f.swaption(f.bermudan(*decisions, relevantUnderlyingDate=effects, exerciseFeeSchedule=fee)))
    assert all(day in str(row["exercise"]) for day in decisions)
    swap = typed(type="swap", **SWAP | {"start": "2027-03-16"})
    assert row["price"] == pytest.approx(swap - 1000 * discount("2027-03-16"))


def test_exercises_that_follow_the_payment_dates(read):
    bounds = {"scheduleBounds": {"unadjustedFirstDate": "2028-03-16", "unadjustedLastDate": "2029-03-16"}}
    exercise = {"bermudaExercise": {"bermudaExerciseDates": {"relativeDates": f.offset(-5, "fixed-dates") | bounds}}}
    row = read(f.swap(cancelableProvision=f.parties("them", "buyer", "seller") | exercise))
    assert "2029-03-09" in str(row["exercise"]) and "2030-03" not in str(row["exercise"])
    assert row["price"] == pytest.approx(typed(type="swap", **SWAP | {"end": "2028-03-16"}))


def test_an_american_window(read):
    window = {
        name: {"adjustableDate": f.day(day)}
        for name, day in (("commencementDate", "2026-06-01"), ("expirationDate", "2026-07-01"))
    }
    window |= {"@id": "exercise", "relevantUnderlyingDate": {"relativeDates": f.offset(2, "exercise")}}
    exercise = {
        "style": "american",
        "first": "2026-06-03",
        "last": "2026-07-03",
        "into": "broken_period",
        "notice": "2D",
    }
    by_hand = typed(type="bermudan_swaption", exercise=exercise, **SWAP)
    assert read(f.swaption({"americanExercise": window}))["price"] == pytest.approx(by_hand)


@pytest.mark.parametrize(("buyer", "end"), [("us", "2034-03-16"), ("them", "2031-03-16")])
def test_a_swap_is_extended_if_that_pays_its_buyer(read, buyer, end):
    option = f.european("2031-03-03", relevantUnderlyingDate=f.listed("2034-03-16"))
    row = read(f.swap(extendibleProvision=f.parties(buyer, "buyer", "seller") | option))
    assert row["price"] == pytest.approx(typed(type="swap", **SWAP | {"end": end}))


def test_a_fra_and_a_lone_payment(read):
    fra = f.parties("them", "buyer", "seller") | {"adjustedEffectiveDate": {"@id": "start", "": "2026-03-16"}}
    fra |= {"adjustedTerminationDate": "2026-09-16", "paymentDate": f.day("2026-03-16")}
    fra |= {"fixingDateOffset": f.offset(-2, "start"), "dayCountFraction": "ACT/360", "fixedRate": 0.02}
    fra |= {"notional": {"currency": "EUR", "amount": 1e6}, "floatingRateIndex": "EUR-EURIBOR"}
    fra |= {"indexTenor": f.length("6M"), "fraDiscounting": "ISDA"}
    repaid = (1 + 0.02 * years("2026-03-16", "2026-09-16")) * discount("2026-09-16")
    assert read({"fra": fra})["price"] == pytest.approx(1e6 * (repaid - discount("2026-03-16")))
    row = read({"bulletPayment": {"payment": f.payment("us", 5000, "2026-12-25")}})
    assert row["price"] == pytest.approx(-5000 * discount("2026-12-28"))


EXCHANGED = {"principalExchanges": {"initialExchange": True, "finalExchange": True, "intermediateExchange": True}}
DOLLARS = market(TODAY, "USD", "USD-LIBOR-6M", rate="4%")


@pytest.mark.parametrize("resets", [False, True])
def test_two_currencies_either_way_round(read, resets):
    """The euro leg is worth par, whatever its notionals, so the swap is a dollar bond and a payment."""
    euros = f.floating(**EXCHANGED)
    if resets:
        linked = {"constantNotionalScheduleReference": f.href("fixed-notional"), "varyingNotionalCurrency": "EUR"}
        linked |= {"varyingNotionalFixingDates": f.offset(-2, "resets")}
        linked |= {"varyingNotionalInterimExchangePaymentDates": f.offset(0, "floating-dates")}
        euros["calculationPeriodAmount"]["calculation"] |= {
            "notionalSchedule": None,
            "fxLinkedNotionalSchedule": linked,
        }
    dollars = f.fixed(0, currency="USD", **EXCHANGED)
    product = f.swap(dollars, euros, additionalPayment=f.payment("us", 3000, "2026-03-16", "USD"))
    in_dollars = 997_000 * discount("2026-03-16") ** (4 / 3) - 1e6 * discount("2031-03-17") ** (4 / 3)
    assert read(product, two_currencies(DOLLARS, EUROS, 1.25))["price"] == pytest.approx(in_dollars, abs=0.1)
    assert read(product, two_currencies(EUROS, DOLLARS, 0.8))["price"] == pytest.approx(0.8 * in_dollars, abs=0.1)


def test_a_geared_and_capped_leg_in_arrears_in_the_second_currency(read):
    rate = {"floatingRateMultiplierSchedule": f.steps(1.5), "capRateSchedule": f.steps(0.05)}
    euros = f.floating(rate=rate, resets={"resetRelativeTo": "CalculationPeriodEndDate"})
    alone = read(f.swap(euros), LIVELY)
    both = read(f.swap(f.fixed(0, currency="USD"), euros), two_currencies(DOLLARS, LIVELY, 1.25))
    error = math.hypot(both["std_error"], 1.25 * alone["std_error"])
    assert both["price"] == pytest.approx(1.25 * alone["price"], abs=4 * error)
    assert error < 0.01 * both["price"]


def test_the_foreign_currency_is_a_doubt_only_where_a_deal_observes_it():
    note = {"type": "note", "currency": "EUR", "notional": 1e6, "start": 0, "end": "2Y"}
    dual = {"type": "power_reverse_dual", "foreign_rate": "5%", "domestic_rate": "2%", "initial_fx": 1.25}
    deals = [note | {"coupon": dual}, note | {"coupon": {"type": "fixed", "rate": "3%"}}]
    observing, plain, unnamed = priced(
        {"deals": [*deals, note | {"coupon": dual, "currency": "USD"}]}, two_currencies(DOLLARS, EUROS, 1.25)
    )
    assert (observing["price"], codes(observing)) == (unnamed["price"], ["doubtful-currency"])
    assert "foreign currency" in plain["error"]


def test_a_swap_is_not_priced_in_the_other_currency_of_its_market(read):
    with pytest.raises(InputError, match="foreign currency"):
        read(f.swap(f.fixed()), two_currencies(DOLLARS, EUROS, 1.25))
