"""ORE portfolios that we wrote, against ORE 1.8.17's own NPVs.

Both markets are of 2025-02-10, with every curve flat at 3%, continuously compounded, and next to no volatility.
"""

import math

import pytest

from tests.confirmations.markets import market, priced, two_currencies
from tests.confirmations.ore_samples import fixed, floating, leg, option, portfolio, rules, swap, trade

EUROS = market("2025-02-10", "EUR", "EURIBOR-6M", "EURIBOR-3M", "EURIBOR-1M", "ESTR", years=27)
EXERCISES = ("2027-03-12", "2028-03-14", "2029-03-14")
SPREAD = {"Index1": "EUR-CMS-10Y", "Index2": "EUR-CMS-2Y"}
PREMIUM = {"Premium": {"Amount": 5000, "Currency": "EUR", "PayDate": "2026-03-16"}}


def each(**lists):
    return {f"{name}s": {name: values} for name, values in lists.items()}


def yearly(kind, **data):
    return leg(kind, data, rules("1Y"))


def amortising(kind, value, **more):
    return fixed(schedule=rules("3M"), Amortizations={"AmortizationData": {"Type": kind, "Value": value} | more})


def cap(position, on, **terms):
    return trade("", "CapFloor", LongShort=position, LegData=on, **terms)


def right(kind, terms, *legs):
    return trade("", kind, OptionData=terms, LegData=list(legs or (fixed(), floating())))


EXCHANGES = {f"Notional{when}Exchange": True for when in ("Initial", "Final", "Amortizing")}
RESET = {"ForeignCurrency": "USD", "ForeignAmount": 1e6, "FXIndex": "FX-ECB-EUR-USD"}
LISTED = {"Dates": {"Dates": {"Date": ["2026-03-14", "20260915", "2027-05-01"]}}}
LEGS = {
    "backward": fixed(schedule=rules("6M", "2026-01-20", Rule="Backward", Calendar="US,UK"), DayCounter="ACT"),
    "month ends": fixed(schedule=rules("3M", "2026-02-27", "2029-02-28", EndOfMonth=True), DayCounter="30/360"),
    "two stubs": fixed(schedule=rules("1Y", FirstDate="2026-07-04", LastDate="2030-07-04", TermConvention="U")),
    "third wednesdays": fixed(schedule=rules("3M", Rule="ThirdWednesday"), PaymentLag="2D", PaymentCalendar="JP"),
    "28 days": fixed(schedule=rules("28D", Rule="Backward", Convention="F")),
    "listed dates": fixed(schedule=LISTED),
    "rates by period": fixed([0.01, 0.02, 0.04], DayCounter="Simple"),
    "dated notionals": fixed(Notionals={"Notional": [1e6, {"@startDate": "2028-01-01", "": 4e5}]}),
    "fixed amortisation": amortising("FixedAmount", 3e5, StartDate="2027-01-01", Frequency="1Y"),
    "relative amortisation": amortising("RelativeToPreviousNotional", 0.1, EndDate="2029-01-01"),
    "annuity": fixed(Amortizations={"AmortizationData": {"Type": "Annuity", "Value": 150_000}}),
    "icma": fixed(schedule=rules("6M", "2026-01-05", FirstDate="2026-09-16"), DayCounter="ActActISMA"),
    "principals": fixed(Notionals={"Notional": [1e6, 8e5, 5e5], "Exchanges": EXCHANGES}, PaymentLag=3),
    "zero coupon": leg("ZeroCouponFixed", each(Rate=0.03), rules("1Y", Rule="Zero")),
    "payments": {"LegType": "Cashflow", "Payer": True, "Currency": "EUR"}
    | {
        "CashflowData": {"Cashflow": {"Amount": [{"@date": "2027-01-02", "": 1000}, {"@date": "2028-01-01", "": 2000}]}}
    },
    "capped": floating(**each(Gearing=1.5, Spread=0.002, Cap=0.04)),
    "naked floor": floating(pays=True, NakedOption=True, **each(Gearing=0.5, Floor=0.02)),
    "naked collar": floating(NakedOption=True, **each(Floor=0.01, Cap=0.02)),
    "overnight": floating("EUR-ESTER", rules("3M", Calendar="US"), terms={"PaymentLag": 2}),
    "shifted": floating("EUR-ESTER", Lookback="5D", RateCutoff=2),
    "looked back": floating("EUR-ESTER", FixingDays=2, IncludeSpread=True, **each(Spread=0.01)),
    "cms": yearly("CMS", Index="EUR-CMS-10Y", IsInArrears=True, **each(Gearing=0.9, Spread=0.001)),
    "cms spread with no floor": yearly("CMSSpread", **SPREAD, **each(Spread=-0.01)),
    "duration": yearly("DurationAdjustedCMS", Index="EUR-CMS-20Y", Duration=10, NakedOption=True, **each(Cap=0.015)),
    "digital": yearly(
        "DigitalCMSSpread",
        CMSSpreadLegData=SPREAD | each(Spread=0.01),
        CallPosition="Short",
        IsCallATMIncluded=True,
        CallStrikes={"Strike": 0.005},
        CallPayoffs={"Payoff": 0.02},
    ),
    "formula": yearly(
        "FormulaBased", Index="max({EUR-CMS-10Y}-{EUR-CMS-2Y},0.005)+0.01*gtZero({EUR-CMS-10Y}-0.01)", FixingDays=2
    ),
}
TRADES = {name: swap("", terms) for name, terms in LEGS.items()} | {
    "sold cap": cap("Short", floating(**each(Spread=0.004, Gearing=1.2)), Premiums=PREMIUM, **each(Cap=0.02)),
    "collar": cap("Long", floating(pays=True, **each(Spread=0.004)), **each(Cap=0.06, Floor=0.04)),
    "cms cap": cap("Long", yearly("CMS", Index="EUR-CMS-10Y"), **each(Cap=0.02)),
    "sold swaption": right("Swaption", option("European", "2026-03-12", position="Short", Premiums=PREMIUM)),
    "late swaption": right("Swaption", option("European", "2028-03-14")),
}
NPVS = {
    "backward": -115_187.7,
    "month ends": -69_378.29,
    "two stubs": -112_393.01,
    "third wednesdays": -113_559.84,
    "28 days": -113_876.83,
    "listed dates": -27_060.68,
    "rates by period": -130_726.42,
    "dated notionals": -73_101.77,
    "fixed amortisation": -51_753.01,
    "relative amortisation": -56_011.79,
    "annuity": -84_473.74,
    "icma": -116_080.89,
    "principals": 15_137.52,
    "zero coupon": 134_786.51,
    "payments": -2_778.67,
    "capped": 181_045.72,
    "naked floor": -23_055.35,
    "naked collar": -44_412.15,
    "overnight": 134_907.24,
    "shifted": 134_934.91,
    "looked back": 180_986.11,
    "cms": 127_707.46,
    "cms spread with no floor": -44_937.62,
    "duration": 591_580.42,
    "digital": -44_937.62,
    "formula": 67_382.48,
    "sold cap": -84_665.04,
    "collar": -28_006.14,
    "cms cap": 47_062.35,
    "sold swaption": -17_792.19,
    "late swaption": 13_166.19,
}


def test_prices_agree_with_ores(desk):
    path = desk.write("portfolio.xml", portfolio(*(terms | {"@id": name} for name, terms in TRADES.items())))
    rows = priced(path, EUROS)
    assert {row["id"]: row.get("price") for row in rows} == pytest.approx(NPVS, abs=0.02)
    assert rows[0]["tags"] == {"counterparty": "BANK", "netting_set": "ISDA-1"}
    assert "term-" not in str([row["messages"] for row in rows])


@pytest.fixture
def read(desk):
    return lambda terms, on=EUROS: priced(desk.write("portfolio.xml", portfolio(terms | {"@id": "one"})), on)[0]


def test_an_index_fixes_once_on_a_longer_period_unless_it_has_parts(read):
    once, twice = (read(swap("", floating(schedule=rules("1Y"), HasSubPeriods=parts))) for parts in (False, True))
    assert (once["periods"][0]["first_fixing_date"], once["periods"][0]["fixing_date"]) == ("2026-03-12", "2026-03-12")
    assert (twice["periods"][0]["first_fixing_date"], twice["periods"][0]["fixing_date"]) == (
        "2026-03-12",
        "2026-09-14",
    )


def test_the_counterparty_cancels_a_swap_that_is_worth_something_to_us(read):
    fees = [{"@type": "Percentage", "": 0.001}, {"@startDate": "2028-01-01", "": 90_000}]
    terms = option("Bermudan", *EXERCISES, position="Short", NoticePeriod="2D", NoticeCalendar="TARGET")
    row = read(right("CallableSwap", terms | {"ExerciseFees": {"ExerciseFee": fees}}))
    first_year = read(
        swap("", fixed(schedule=rules("1Y", end="2027-03-16")), floating(schedule=rules("6M", end="2027-03-16")))
    )
    assert row["price"] == pytest.approx(first_year["price"] + 1000 * math.exp(-0.03 * 764 / 365))
    assert "2027-03-10" in str(row["exercise"])


def test_a_notional_that_resets_on_the_first_leg(read):
    exchanges = {"Exchanges": EXCHANGES}
    euros = floating(terms={"Notionals": {"FXReset": RESET} | exchanges})
    dollars = floating("USD-LIBOR-6M", pays=True, terms={"Currency": "USD", "Notionals": {"Notional": 1e6} | exchanges})
    row = read(swap("", euros, dollars), two_currencies(market("2025-02-10", "USD", "USD-LIBOR-6M"), EUROS, 1.25))
    assert [period["notional"] for period in row["periods"] if period["leg"] == "foreign"] == pytest.approx([8e5] * 10)


REFUSED = {
    "IsInArrears": swap("", floating("EUR-ESTER", IsInArrears=False)),
    "LocalCapFloor": swap("", floating("EUR-ESTER", LocalCapFloor=True, **each(Floor=0))),
    "Indexings": swap("", fixed(Indexings={"Indexing": {"Index": "FX-ECB-EUR-CLP"}})),
    "FlexiSwapData": trade("", "FlexiSwap", LegData=fixed()),
    "CPILegData": swap("", leg("CPI", {"Index": "EUHICPXT"}, rules("1Y"))),
    "TradeType": trade("", "CallableBond", CallData="", PutData=""),
    "Index": swap("", yearly("FormulaBased", Index="exp({EUR-CMS-10Y})")),
    "LegData": swap("", fixed(Notionals={"Notional": 1, "FXReset": RESET})),
    "Rule": swap("", fixed(schedule=rules("3M", Rule="CDS"))),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_has_its_name_and_line_and_the_other_trade_goes_on(desk, name):
    text = portfolio(REFUSED[name] | {"@id": "refused"}, swap("other", fixed()))
    refused, other = priced(desk.write("portfolio.xml", text), EUROS)
    line = text.count("\n", 0, text.index(f"<{name}>")) + 1
    assert f"portfolio.xml:{line}: {name}: " in refused["error"]
    assert (refused["id"], refused["tags"]["netting_set"], other["status"]) == ("refused", "ISDA-1", "ok")
