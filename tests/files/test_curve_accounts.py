"""Each part of a table of a curve or of fixings is understood, or is named in a warning."""

import math
import re

import pytest

from lmmcli.errors import InputError
from tests.files.samples import inputs_of, rows, said, table
from tests.market.markets import dated
from tests.support import SNAPSHOTS, needs_snapshots

PAR = {"ois 1Y": 0.041, "ois 2Y": 0.039, "ois 3Y": 0.038}
ECB = "Yield curve spot rate, {0}-year maturity - Government bond, nominal (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_{0}Y)"
ECB_ROW = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{0},B,U2,EUR,{0},{1},{2},A,PCPA,0\n"


def curve_of(desk, text, index="SOFR", **keys):
    return inputs_of(desk, dated(index=index, end="2Y", curve=table(desk, text, **keys)))


def rates_of(inputs):
    curve = inputs.market.inputs["curve"]
    return dict(zip(curve.labels, curve.rates, strict=True))


TENORS = ("1Y", "2Y", "3Y")
RATES = (4.1, 3.9, 3.8)
FACTORS = [round(math.exp(-rate * years / 100), 6) for years, rate in enumerate(RATES, 1)]


def each(cell):
    return [cell] * 3


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("Term,Unit,Mid", (12, 24, 3), ("MO", "MO", "YR"), RATES), {}),
        (rows("Term,Unit,Mid", (12, 2, 3), "MYY", RATES), {}),
        (rows("Tenor (months),Par Rate (%)", (12, 24, 36), RATES), {}),
        (rows("Months,USD SOFR Mid", (12, 24, 36), RATES), {}),
        (rows("Tenor,Mid\nmonths,% p.a.", (12, 24, 36), RATES), {}),
        (rows("Tenor,Mid", (12, 24, 36), RATES), {"time_unit": "months"}),
        (rows("Tenor,Quote,Unit,Quote Type", TENORS, (410, 3.9, 0.038), ("bp", "%", "decimal"), each("Par")), {}),
        (rows("Tenor,Type,Value", TENORS, each("Par"), RATES), {}),
        (rows("# USD par rates in percent\n# version 10.1.20\nTenor,Mid", TENORS, RATES), {}),
        (rows("As of March 19, 2024 4:00 PM (previous 2024-03-18)\nTenor,Mid", TENORS, RATES), {}),
        (rows("Spot date 21-Mar-2024\nTenor,Mid,Spread", TENORS, RATES, each(0)), {}),
        (rows("# EUR, 2024-03-18\nTenor,Mid", TENORS, RATES), {"ignore": "title"}),
        (rows("Tenor,Mid,Haircut", TENORS, RATES, each(2)), {"ignore": ["Haircut"]}),
        (rows("Tenor,SOFR Mid,EFFR Mid", TENORS, RATES, each(5)), {}),
        (rows("Tenor,EUR Mid,USD Mid", TENORS, each(2), RATES), {}),
        (  # Bloomberg's curve screen
            "Curve,USD SOFR (vs. FIXED RATE)\nCurve Date,03/19/2024\n\n"
            "Term,Unit,Ticker,Bid,Ask,Spread,Bid Spr Val,Ask Spr Val,Final Bid Rate,Final Ask Rate,Rate Type,"
            "Daycount,Freq\n"
            "12,MO,USOSFR1,4.09,4.11,,0,0,4.09,4.11,Swap Rates,ACT/360,1\n"
            "2,YR,USOSFR2,3.89,3.91,,0,0,3.89,3.91,Swap Rates,ACT/360,1\n"
            "3,YR,USOSFR3,3.79,3.81,,0,0,3.79,3.81,Swap Rates,ACT/360,1\n",
            {},
        ),
        (  # a history from Bloomberg's spreadsheet add-in
            "Dates,USOSFR1 Curncy,USOSFR2 Curncy,USOSFR3 Curncy\n3/18/2024,5,5,5\n3/19/2024,4.1,3.9,3.8\n",
            {},
        ),
        (  # Refinitiv
            rows(
                "RIC,Name,Bid,Ask,Net Chng,Contributor,Date,Time",
                ("USDSROIS1Y=", "USDSROIS2Y=", "USDSROIS3Y="),
                each("USD SOFR OIS"),
                (4.09, 3.89, 3.79),
                (4.11, 3.91, 3.81),
                each(-0.01),
                each("BROKER"),
                each("19-Mar-2024"),
                each("17:00:01"),
            ),
            {},
        ),
        (
            rows(
                "Instrument,Tenor,Start Date,End Date,Mid",
                each("OIS"),
                TENORS,
                each("2024-03-21"),
                ("2025-03-21", "2026-03-23", "2027-03-22"),
                RATES,
            ),
            {},
        ),
        # The US Treasury, FRED, and two ways of keeping many days.
        ('Date,"1 Yr","2 Yr","3 Yr"\n03/20/2024,5,5,5\n03/19/2024,4.1,3.9,3.8\n', {"holds": "par_rates"}),
        ("observation_date,DGS1,DGS2,DGS3\n2024-03-18,.,.,.\n2024-03-19,4.1,3.9,3.8\n", {}),
        (rows("Date,Tenor,Mid", each("2024-03-18") + each("2024-03-19"), TENORS * 2, (5, 5, 5, *RATES)), {}),
        (rows("Tenor,2024-03-18,2024-03-19", TENORS, each(5), RATES), {"holds": "par_rates"}),
    ],
)
def test_par_quotes_are_understood(desk, text, keys):
    inputs = curve_of(desk, text, **keys)
    assert said(inputs.warnings) == ""
    assert {label.replace("swap", "ois"): rate for label, rate in rates_of(inputs).items()} == pytest.approx(PAR)


@pytest.mark.parametrize(
    ("text", "keys", "factor"),
    [
        (rows("Quote Type,Tenor,Value", each("Discount Factor"), (1, 2, 3), FACTORS), {}, FACTORS[1]),
        (rows("Years,Mid", (1, 2, 3), FACTORS), {"holds": "discount_factors"}, FACTORS[1]),
        (rows("Days,DF", (365, 730, 1095), FACTORS), {}, FACTORS[1]),
        (rows("Years,Zero Rate (%),Compounding", (1, 2, 3), RATES, each("Annual")), {}, 1.039**-2),
        (rows("Years,Zero Rate (% semi-annual)", (1, 2, 3), RATES), {}, 1.0195**-4),
        (
            rows("Years,Zero (%),Compounding,Frequency", (1, 2, 3), RATES, each("Compounded"), each("Quarterly")),
            {},
            1.00975**-8,
        ),
        (rows("Years,Type,Value,Day Count", (1, 2, 3), each("Zero"), RATES, each("ACT/365")), {}, math.exp(-0.078)),
        (rows("Start,End,Zero Rate (%)", each(0), (1, 2, 3), RATES), {}, math.exp(-0.078)),
        (
            rows("Years,Market Rate,Zero Rate,Discount,Freq", (1, 2, 3), (4.13, 3.93, 3.83), RATES, FACTORS, each("A")),
            {},
            FACTORS[1],
        ),
        (  # the Bank of England
            "UK OIS spot curve\nMaturity\nyears:,1,2,3\n18 Mar 24,5,5,5\n19 Mar 24,4.1,3.9,3.8\n",
            {"holds": "zero_rates"},
            math.exp(-0.078),
        ),
    ],
)
def test_pillars_are_understood(desk, text, keys, factor):
    inputs = curve_of(desk, text, **keys)
    assert said(inputs.warnings) == ""
    assert inputs.market.curves.index.discount(2.0) == pytest.approx(factor)


def test_a_bare_time_takes_the_unit_of_its_row_or_its_corner(desk):
    by_row = rows("Term,Unit,Zero (%)", (1, 2, 3), ("DY", "WK", "YR"), each(4))
    assert list(rates_of(curve_of(desk, by_row))) == ["1D", "2W", "3Y"]
    by_corner = "Spot curve\nmonths:,12,24,36\n19 Mar 24,4.1,3.9,3.8\n"
    assert list(rates_of(curve_of(desk, by_corner, holds="zero_rates"))) == ["12M", "24M", "36M"]


def test_the_ecbs_curve_in_both_of_its_layouts(desk):
    across = ",".join(f'"{ECB.format(years)}"' for years in (1, 2, 3))
    wide = f'"DATE","TIME PERIOD",{across}\n2024-03-18,18 Mar 2024,5,5,5\n2024-03-19,19 Mar 2024,0.1,0.12,0.13\n'
    long = "KEY,FREQ,REF_AREA,CURRENCY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT,UNIT_MULT\n"
    series = {"BETA0": 1.5, "PY_1Y": 0.2, "SR_1Y": 0.1, "SR_2Y": 0.12, "SR_3Y": 0.13}
    long += "".join(
        ECB_ROW.format(code, f"2024-03-{day}", rate + 19 - day) for code, rate in series.items() for day in (18, 19)
    )
    for text, keys in ((wide, {}), (long, {"holds": "zero_rates"})):
        inputs = curve_of(desk, text, index="ESTR", **keys)
        assert said(inputs.warnings) == ""
        assert rates_of(inputs) == pytest.approx({"1Y": 0.001, "2Y": 0.0012, "3Y": 0.0013})
    assert "only the zero_rates are read" in said(curve_of(desk, long, index="ESTR").warnings)


def test_futures_as_an_exchange_settles_them(desk):
    text = (
        "Instrument,Contract,Start Date,End Date,Open,High,Low,Settle,Change,Est. Volume,Prior Day Open Interest\n"
        "Future,SR3M4,2024-06-19,2024-09-18,95.4,95.6,95.3,95.5,0.01,1000,5000\n"
        "Future,SR3U4,2024-09-18,2024-12-18,95.5,95.7,95.4,95.6,0.01,1000,5000\n"
    )
    inputs = curve_of(desk, text, extrapolate=True)
    assert said(inputs.warnings) == ""
    assert list(rates_of(inputs).values()) == pytest.approx([0.045, 0.044])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("Tenor,Mid,Haircut", TENORS, RATES, each(2)), "`haircut` is not used.*`ignore: .haircut.`"),
        (rows("Tenor,Mid,Curve Shift (bp)", TENORS, RATES, each(25)), "`curve_shift_bp` is not used"),
        (rows("Tenor,Mid,Floor", TENORS, RATES, each("Zero")), "`floor` says holds: zero_rates"),
        (rows("Tenor,Effective Date,Mid", TENORS, each("2025-03-21"), RATES), "`effective_date` disagrees"),
        (rows("Tenor,Zero (%),Compounding", TENORS, RATES, each("Compounded")), "names no compounding"),
        (rows("Tenor,Zero (%),Comment", TENORS, RATES, each("Annual")), "`compounding: annual`"),
        (rows("Tenor,Mid,Use", TENORS, RATES, "YNY"), "`use` is not used"),
        (rows("Tenor,Mid,Status", TENORS, RATES, ("OK", "Stale", "OK")), ":3: .*'Stale'"),
        (rows("Tenor,Mid,Quote Type", TENORS, RATES, each("Spread")), "says holds: spreads"),
        (rows("Tenor,Mid,Compounding", TENORS, RATES, each("Annual")), "`holds: zero_rates`"),
        (rows("Tenor,Mid,Fixed Freq", TENORS, RATES, each(6)), "'6' under `fixed_freq` is not understood"),
        (rows("Tenor,Par Rate (semi-annual)", TENORS, RATES), "compounding: semiannual"),
        (rows("Tenor,Mid,Index", TENORS, RATES, each("Fed Funds")), "the federal funds rate"),
        (rows("Tenor,Mid", TENORS, FACTORS), "`holds: discount_factors`"),
        (rows("Tenor,Mid", (3, 6, 12, 24, 36), (4, 4, 4, 4, 4)), "`time_unit: months`"),
        (rows("Tenor,Mid", (1, 3, 6, 60), (4, 4, 4, 4)), "`time_unit: months`"),
        (rows("Tenor,Zero (%)", (7, 30, 91, 182), (4, 4, 4, 4)), "`days`"),
        (rows("Zero coupon curve\nTenor,Mid", TENORS, RATES), "a title or note says holds: zero_rates"),
        (rows("As of 18 Mar 2024\nTenor,Mid", TENORS, RATES), "dated 18 Mar 2024"),
        (rows("Tenor,Zero (%)", TENORS, RATES) + "Note: annually compounded\n", "`compounding: annual`"),
        (rows("Tenor,Zero (%),Day Count", TENORS, RATES, each("ACT/360")), "day count: ACT/360"),
        (rows("Tenor,Zero (%),Comp", TENORS, RATES, ("Simple", "Annual", "Annual")), ":3: .*compounding: annual"),
        (rows("Start,End,Zero (%)", (0, 1, 2), (1, 2, 3), RATES), "`start` differs by row"),
        (rows("# annual compounding\nTenor,Zero (%)", TENORS, RATES), ":1: .*`compounding: annual`"),
        (rows("As of 2024-03-18 (NY close)\nTenor,Mid", TENORS, RATES), "dated 2024-03-18"),
        (rows("USD SOFR curve 18-Mar-24\nTenor,Mid", TENORS, RATES), "dated 18-Mar-24"),
        (rows("Tenor,Mid,Spot Lag", TENORS, RATES, each(0)), "`spot_lag` is not used"),
        (rows("Tenor,Mid,Day Count Code", TENORS, RATES, each("30/360")), "day count: 30/360"),
        (rows("Tenor,Mid,Status", TENORS, RATES, ("OK", "Rejected", "OK")), ":3: .*out of use"),
        (rows("Tenor,Mid", ("1D", "1M", "3M", "1Y", "3Y"), (5.1, 4.1, 4.1, 4, 4)), ":2: .*spike at deposit 1D"),
        (rows("Start,Zero (%)", (1, 2, 3), RATES), "`start` is read as the maturity"),
        (rows("Date,Tenor,Mid", ("2024-03-19", "2024-03-18", "2024-03-19"), TENORS, RATES), ":3: .*dated 2024-03-18"),
        (rows("Tenor,Bid,Ask", TENORS, RATES, (4.11, 3.88, 3.81)), ":3: .*the bid is above the ask at 2Y"),
        (rows("Tenor,Bid,Ask", TENORS, RATES, (4.11, 4.01, 3.81)), ":3: .*far apart at 2Y"),
        (rows("Tenor,Bid,Ask,Mid", TENORS, RATES, RATES, (4.1, 3.95, 3.8)), ":3: .*`bid` disagrees with `mid`"),
        (rows("Tenor,Zero (%),DF", TENORS, (4.1, 3.7, 3.8), FACTORS), ":3: .*`zero_pct` disagrees with `df`"),
        (rows("Tenor,Par Rate,DF", TENORS, (4.1, 3.9, 4.8), FACTORS), ":4: .*`par_rate` disagrees with `df`"),
        (rows("Tenor,Maturity Date,Mid", TENORS, ("2025-03-21", "2027-03-22", "2027-03-22"), RATES), ":3: .*disagrees"),
        (rows("Tenor,Mid", [f"{k}Y" for k in range(1, 7)], (4, 4, 4, 4.2, 4, 4)), ":5: .*spike at ois 4Y"),
        (rows("Tenor,Mid", [f"{k}Y" for k in range(1, 7)], (4, 4, 4, 4, 4, 4.4)), ":7: .*spike at ois 6Y"),
        (rows("Tenor,Mid", [f"{k}Y" for k in range(1, 7)], (4, 4, 4, 4, 4.3, 4)), ":6: .*spike at ois 5Y"),
    ],
)
def test_what_a_curves_table_leaves_in_doubt_is_named(desk, text, words):
    warnings = said(curve_of(desk, text).warnings)
    assert re.search(words, warnings), warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,1 Yr,3 Yr\n2024-03-15,4,4\n2024-03-18,4,4\n", "no row for the valuation date, 2024-03-19"),
        ("Date,1Y Inst Fwd,3Y Inst Fwd,5Y Inst Fwd\n2024-03-19,4,4,4\n", "instantaneous"),
    ],
)
def test_a_curve_that_is_not_there_is_refused(desk, text, words):
    with pytest.raises(InputError, match=words):
        curve_of(desk, text)


def test_the_valuation_date_settles_a_historys_order_of_day_and_month(desk):
    def rate(*days):
        text = "Date,1Y,3Y\n" + "".join(f"{day},{4 + place},{4 + place}\n" for place, day in enumerate(days))
        inputs = inputs_of(desk, dated("2024-03-05", end="2Y", curve=table(desk, text, holds="par_rates")))
        return rates_of(inputs)["ois 1Y"]

    assert rate("03/04/2024", "03/05/2024") == rate("04/03/2024", "05/03/2024") == 0.05
    for days in (("03/05/2024", "05/03/2024"), ("05/02/2024", "05/03/2024", "05/06/2024")):
        with pytest.raises(InputError, match="date_order"):
            rate(*days)


def test_a_wrong_future_is_a_spike(desk):
    days = ("2024-06-19", "2024-09-18", "2024-12-18", "2025-03-19", "2025-06-18", "2025-09-17")
    text = rows("Instrument,Start,End,Price", ["Future"] * 5, days, days[1:], (95.5, 95.6, 94.7, 95.8, 95.9))
    assert ":4: curve.quotes[2]: the forwards have a spike" in said(curve_of(desk, text, extrapolate=True).warnings)


def test_a_spike_among_overlapping_futures_names_the_wrong_one(desk):
    starts = ("2024-03-20", "2024-04-17", "2024-05-15", "2024-06-19", "2024-07-17", "2024-08-21", "2024-09-18")
    ends = ("2024-06-19", "2024-07-17", "2024-08-21", "2024-09-18", "2024-10-16", "2024-11-20", "2024-12-18")
    for wrong in range(4):
        prices = [95.5 + 0.02 * place + (place == wrong) for place in range(7)]
        text = rows("Instrument,Start,End,Price", ["Future"] * 7, starts, ends, prices)
        assert f"curve.quotes[{wrong}]: " in said(curve_of(desk, text, extrapolate=True).warnings)


def test_the_instruments_beside_a_built_curve_only_describe(desk):
    assert said(curve_of(desk, rows("Tenor,Type,DF", TENORS, ("Depo", "FRA", "Swap"), FACTORS)).warnings) == ""


def test_a_policy_move_tomorrow_is_no_spike(desk):
    text = rows("Tenor,Mid", ("1D", "1W", "1M", "3M", "1Y", "3Y"), (1.55, 2.3, 2.31, 2.55, 3.1, 2.8))
    assert said(curve_of(desk, text).warnings) == ""


@needs_snapshots
def test_the_snapshots_curves_raise_no_doubt(desk):
    markets = list(SNAPSHOTS.glob("*/market.yaml"))
    sofr = SNAPSHOTS / "usd-sofr-2024-03-19"
    fixings = {"file": str(sofr / "fixings_sofr.csv")}
    markets += [dated(curve={"file": str(path)}, fixings=fixings) for path in sofr.glob("[dq]*.csv")]
    assert [said(inputs_of(desk, market).warnings) for market in markets] == [""] * len(markets)


def test_each_quote_reprices_on_its_own_frequency_and_day_count(desk):
    text = "Tenor,Par Rate,Fixed Freq,Day Count\n1Y,4,Quarterly,ACT/365\n2Y,4.2,S,30/360\n3Y,4.3,,\n"
    swap = {"type": "swap", "side": "payer", "notional": 1e8, "start": 0}
    deals = [
        swap | {"tenor": "1Y", "strike": "4%", "frequency": "3M", "day_count": "ACT/365F"},
        swap | {"tenor": "2Y", "strike": "4.2%", "frequency": "6M", "day_count": "30/360"},
        swap | {"tenor": "3Y", "strike": "4.3%"},
    ]
    market = dated(index="EURIBOR-6M", curve=table(desk, text))
    assert [row["price"] for row in desk.price(market, *deals, paths=64)] == pytest.approx([0, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Date,30-Day Average SOFR\n2024-03-18,3.1\n", "an average or an index of SOFR"),
        ("Date,Term SOFR\n2024-03-18,3.1\n", "index: Term SOFR"),
        ("Date,Term SOFR 3M\n2024-03-18,3.1\n", "is not understood"),
        ("Date,Effective Date,SOFR\n2024-03-18,2024-03-15,3.1\n", "not its `effective_date`"),
        ("Date,Tenor,SOFR\n2024-03-15,3M,3.1\n2024-03-18,3M,3.1\n", "`tenor` is not used"),
        ("Date,SOFR,Spread\n2024-03-18,3.1,0.26\n", "`spread` is not used"),
        ("Security,SONIO/N Index\n\nDate,PX_LAST\n2024-03-18,3.1\n", "says index: SONIA"),
    ],
)
def test_what_a_table_of_fixings_leaves_in_doubt_is_named(desk, text, words):
    assert words in said(inputs_of(desk, dated(fixings=table(desk, text))).warnings)
