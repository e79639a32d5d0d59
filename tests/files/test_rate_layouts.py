"""Fixings and curves as they are published. The columns are the publishers'; the numbers are made up."""

import pytest

from lmmcli.errors import InputError
from lmmcli.files.readers.words import terms_of_code
from tests.files.samples import inputs_of, said, table
from tests.market.markets import dated, plain

FIXINGS = {"2024-03-04": 0.0311, "2024-03-05": 0.0312}
NEW_YORK_FED = """Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions),SOFR Index,Footnote ID
03/05/2024,EFFR,3.33,3.3,90,,
03/05/2024,SOFR,3.12,3.1,"1,800",,
03/05/2024,SOFRAI,,,,1.12,
03/04/2024,EFFR,3.34,3.3,91,,
03/04/2024,SOFR,3.11,3.1,1790,,1
"""
ECB_RATE = "Euro short-term rate - Volume-weighted trimmed mean rate (EST.B.EU000A2X2A25.WT)"


def fixings_of(inputs):
    fixings = inputs.market.fixings
    return {fixings.clock.label(day): rate for day, rate in fixings.rates.items()}


@pytest.mark.parametrize(
    ("index", "text", "keys"),
    [
        ("SOFR", NEW_YORK_FED, {}),
        ("SOFR", "observation_date,SOFR\n2024-03-01,\n2024-03-04,3.11\n2024-03-05,3.12\n", {}),
        ("SOFR", "DATE,SOFR\n2024-03-01,.\n2024-03-04,3.11\n2024-03-05,3.12\n", {}),
        ("SOFR", "observation_date,DFF,SOFR\n2024-03-04,3.3,3.11\n2024-03-05,3.3,3.12\n", {}),
        ("SOFR", "DATE,SOFR\n2024-03-04,0.0311\n2024-03-05,0.0312\n", {}),
        (
            "ESTR",
            f'"DATE","TIME PERIOD","Total volume (EST.B.EU000A2X2A25.TT)","{ECB_RATE}"\n'
            '"2024-03-04","04 Mar 2024","51000","3.11"\n"2024-03-05","05 Mar 2024","52000","3.12"\n',
            {},
        ),
        (
            "ESTR",
            "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS\nEST.B.EU000A2X2A25.TT,B,2024-03-04,51000,A,0\n"
            "EST.B.EU000A2X2A25.WT,B,2024-03-04,3.11,A,3\nEST.B.EU000A2X2A25.WT,B,2024-03-05,3.12,A,3\n",
            {},
        ),
        ("SONIA", "SERIES,DESCRIPTION\nIUDSOIA,SONIA rate\n\nDATE,IUDSOIA\n04 Mar 2024,3.11\n05 Mar 2024,3.12\n", {}),
        ("SONIA", '"Date","Daily SONIA rate   [a] [b]   IUDSOIA"\n"05 Mar 24","3.12"\n"04 Mar 24","3.11"\n', {}),
        (
            "SOFR",
            "Security,SOFRRATE Index\nStart Date,3/1/2024\nPeriod,D\n\nDate,PX_LAST,Change,PX_BID,Change\n"
            "3/15/2024,#N/A N/A,,,\n3/5/2024,3.12,0.01,3.1,0\n3/4/2024,3.11,0,3.1,0\nSource: a terminal\n",
            {},
        ),
        ("SOFR", "Day;A;B\n04.03.2024;9;3,11\n05.03.2024;9;3,12\n", {"column": "B"}),
        ("SOFR", "Tag;Satz (%)\n04.03.2024;3,11\n05.03.2024;3,12\n", {"columns": {"date": "Tag", "rate": "Satz (%)"}}),
        ("SOFR", "x,y,z\n2024-03-04,1,311\n2024-03-05,1,312\n", {"columns": {"z": "rate_bp"}, "ignore": "y"}),
        ("SOFR", "2024-03-04,3.11\n2024-03-05,3.12\n", {"columns": ["date", "rate_pct"]}),
        ("SOFR", "date,rate\nyyyy-mm-dd,bp\n2024-03-04,311\n2024-03-05,312\n", {}),
        ("SOFR", "# date,rate\n2024-03-04,0.0311\n2024-03-05,0.0312\n", {}),
    ],
)
def test_fixings_as_published(desk, index, text, keys):
    inputs = inputs_of(desk, dated(index=index, fixings=table(desk, text, **keys)))
    assert fixings_of(inputs) == pytest.approx(FIXINGS)
    assert inputs.warnings == ()


def test_a_series_is_picked_by_name_and_another_indexs_is_named(desk):
    inputs = inputs_of(desk, dated(fixings=table(desk, NEW_YORK_FED, column="EFFR")))
    assert fixings_of(inputs) == pytest.approx({"2024-03-04": 0.0334, "2024-03-05": 0.0333})
    with pytest.raises(InputError, match="several series; set `column` to one of EFFR, SOFR"):
        inputs_of(desk, dated(index="ESTR", fixings=table(desk, NEW_YORK_FED)))
    inputs = inputs_of(desk, dated(fixings=table(desk, "observation_date,DFF\n2024-03-04,3.3\n")))
    assert "`dff` says index: the federal funds rate, but the table is read with index: SOFR" in said(inputs.warnings)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Term,Market Rate\n6 MO,4.1\n18 MO,3.9\n3 YR,3.7\n", {}),
        ("Curve,USD SOFR\nDate,2024-03-19\n\nTerm,Market Rate (%),Shift\n6M,4.1,0\n18M,3.9,0\n3Y,3.7,0\n", {}),
        ("Tenor,Bid,Ask\n6M,4.09,4.11\n18M,3.88,3.92\n3Y,3.7,3.7\n", {}),
        (
            "Term,Unit,Ticker,Bid,Ask,Final Bid Rate,Final Ask Rate,Daycount\n6,MO,USOSFRF,1,1,4.0,4.2,ACT/360\n"
            "18,MO,USOSFR1F,1,1,3.8,4.0,ACT/360\n3,YR,USOSFR3,1,1,3.6,3.8,ACT/360\n",
            {},
        ),
        ("Ticker,PX_LAST\nUSOSFRF Curncy,4.1\nUSOSFR1F BGN Curncy,3.9\nUSOSFR3 Curncy,3.7\n", {}),
        ("Type,Maturity,Source,Mid\nOIS,6M,A,4.1\nOIS,18M,A,3.9\nOIS,3Y,B,3.7\n", {}),
        ("Tenor,Bid,Ask\n6M,4,4.1\n18M,3,3.9\n3Y,3,3.7\n", {"column": "Ask"}),
        ("Laufzeit;Satz\n6M;4,1\n18M;3,9\n3Y;3,7\n", {"columns": {"tenor": "Laufzeit", "par_rate": "Satz"}}),
    ],
)
def test_par_quotes_as_screens_show_them(desk, text, keys):
    inputs = inputs_of(desk, dated(curve=table(desk, text, **keys)))
    curve = inputs.market.inputs["curve"]
    assert curve.labels == ("ois 6M", "ois 18M", "ois 3Y")
    assert curve.rates == pytest.approx([0.041, 0.039, 0.037])
    assert inputs.warnings == ()


def test_the_instrument_follows_from_the_index(desk):
    index = table(desk, "Term,Mid\n6M,3.9\n6x12,3.6\n2Y,3.3\n3Y,3.1\n")
    discount = table(desk, "Term,Mid\nON,3.8\n3Y,2.9\n", "discount.csv")
    curves = inputs_of(desk, dated(index="EURIBOR-6M", curve=index, discount_curve=discount)).market.inputs
    assert curves["curve"].labels == ("deposit 6M", "fra 2024-09-23", "swap 2Y", "swap 3Y")
    assert curves["discount_curve"].labels == ("deposit 1D", "ois 3Y")
    with pytest.raises(InputError, match=r"table.csv:2: .* a deposit, a FRA or a swap"):
        inputs_of(desk, dated(index="EURIBOR-6M", curve=table(desk, "Term,Mid\n9M,3.9\n3Y,3.1\n")))


def test_a_futures_price_among_the_rates(desk):
    text = "Instrument,Tenor,Start Date,End Date,Mid\nFutures,,2024-06-19,2024-09-18,95.5\nSwap,3Y,,,4\n"
    curve = inputs_of(desk, dated(curve=table(desk, text))).market.inputs["curve"]
    assert curve.rates == pytest.approx([0.045, 0.04])


@pytest.mark.parametrize(
    ("keys", "factor"), [({}, 0.8), ({"column": "Zero Rate"}, 0.818731), ({"compounding": "annual"}, 1.04**-5)]
)
def test_several_value_columns(desk, keys, factor):
    curve = table(desk, "Term,Market Rate,Zero Rate,Discount\n5 YR,4.1,4,0.8\n", **keys)
    assert inputs_of(desk, plain(curve=curve)).market.curves.index.discount(5.0) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tenor,mid\n1Y,4\n2Y,#N/A Requesting Data...\n3Y,4\n", "table.csv:3: curve: 2Y has no quote"),
        ("tenor,bid,ask\n1Y,4,4\n2Y,4,\n3Y,4,4\n", "table.csv:3: curve: 2Y has no quote"),
        ("tenor,df\n1Y,0.96\n2Y,\n3Y,0.9\n", "table.csv:3: curve.discount_factors.2Y: 2Y has no value"),
        ("tenor,df\n1Y,0.96\n#2Y,0.93\n3Y,0.9\n", "table.csv:3: the row '#2Y' starts with #"),
        ("tenor,df\n1Y,0.96\n# 2Y,0.93\n3Y,0.9\n", "table.csv:3: the row '# 2Y' starts with #"),
        ("tenor,rate_pct\n1Y,4\n3Y,4\n", "`rate_pct` is read as par quotes"),
        ("tenor,mid,spread\n1Y,4,0.1\n3Y,4,0\n", "the column `spread` is not used"),
        ("tenor,mid,convexity\n1Y,4,#N/A\n3Y,4,\n", "table.csv:2: curve: '#N/A' under convexity is a failed lookup"),
    ],
)
def test_what_a_curve_leaves_out_is_named(desk, text, words):
    (warning,) = inputs_of(desk, dated(curve=table(desk, text))).warnings
    assert words in str(warning)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"column": "offer"}, "there is no column 'offer'; set `column` to one of tenor, a, b"),
        ({"columns": {"rate": "c"}}, "no column here"),
        ({"columns": {"a": "b"}}, "both columns here"),
        ({"columns": ["tenor", "mid"]}, "2 names for 3 columns"),
        ({}, "`column` picks among several"),
    ],
)
def test_columns_that_cannot_be_picked(desk, keys, words):
    with pytest.raises(InputError, match=words):
        inputs_of(desk, dated(curve=table(desk, "tenor,a,b\n3Y,4,4\n", **keys)))


def test_a_tables_key_without_a_table_is_refused(desk):
    with pytest.raises(InputError, match="goes with `file`"):
        inputs_of(desk, plain(curve={"forwards": 0.04, "column": "mid"}))


@pytest.mark.parametrize(
    ("ticker", "tenor"),
    [("USOSFR2Z", "2W"), ("EESWEK", "11M"), ("BPSWS10 Curncy", "10Y"), ("EURAB6E15Y=", "15Y"), ("SFRU5", None)],
)
def test_tickers(ticker, tenor):
    assert (terms_of_code(ticker) or [None])[0] == tenor
