import numpy as np
import pytest

from lmmcli.errors import InputError
from tests.market.markets import dated, plain, read, refusal


def table(desk, text, name="table.csv", **keys):
    desk.write(name, text)
    return {"file": name, **keys}


@pytest.mark.parametrize(
    ("text", "keys", "factor"),
    [
        ("time,discount_factor\n0,1\n2,0.9\n3,#N/A\n5,0.8\n", {}, 0.9),
        ("Tenor;Zero rate (%)\n2Y;4,5\n5Y;5\n", {}, np.exp(-0.09)),
        ("years,zero\n2,450\n5,500\n", {"unit": "bp"}, np.exp(-0.09)),
        ("forward\n" + "4%\n" * 5, {}, 1.04**-2),
        ("start,forward_pct\n0,3\n1,4\n2,4\n3,4\n4,4\n", {}, 1 / 1.03 / 1.04),
    ],
)
def test_curves(desk, text, keys, factor):
    assert read(desk, plain(curve=table(desk, text, **keys))).market.curves.index.discount(2.0) == pytest.approx(factor)


def test_curve_quotes_skip_gaps_and_give_convexity_the_tables_unit(desk):
    text = (
        "instrument,tenor,start,end,rate,price,convexity\ndeposit,1D,,,5.3,,\n"
        "future,,2024-06-19,2024-09-18,,95,0.01\nois,2Y,,,,,\nois,3Y,,,4,,\n"
    )
    inputs = read(desk, dated(curve=table(desk, text, unit="percent"))).market.inputs["curve"]
    assert inputs.rates == pytest.approx([0.053, 0.0499, 0.04])


def test_fixings(desk):
    fixings = table(desk, "Date,SOFR\n14/03/2024,5.31\n15/03/2024,\n", unit="percent")
    assert list(read(desk, dated(fixings=fixings)).market.fixings.rates.values()) == pytest.approx([0.0531])


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("0.5,3", {}),
        ("0.005,0.03", {}),
        ("0.5%,300bp", {}),
        ("50,300", {"strike_unit": "bp"}),
    ],
)
def test_a_cap_matrix_with_a_gap(desk, header, keys):
    caps = table(desk, f"maturity,{header}\n2Y,30,\n5Y,28,25\n", type="black", unit="percent", **keys)
    quotes = read(desk, plain(volatilities={"caps": caps})).market.quotes.caps
    assert quotes.labels == ("cap 2Y 0.5%", "cap 5Y 0.5%", "cap 5Y 3%")
    assert [*quotes.strikes, *quotes.vols] == pytest.approx([0.005, 0.005, 0.03, 0.3, 0.28, 0.25])


@pytest.mark.parametrize("block", ["caps", "caplets"])
def test_a_column_of_vols(desk, block):
    given = table(desk, "maturity,vol_pct\n2Y,30\n4Y,28\n", type="black")
    assert read(desk, plain(volatilities={block: given})).market.quotes.blocks()[block].vols == pytest.approx(
        [0.3, 0.28]
    )


def test_a_smile_takes_its_units_from_the_swaptions_around_it(desk):
    smile = table(desk, "expiry,tenor,-0.1,ATM,0.1\n1Y,1Y,95,100,\n", "smile.csv")
    swaptions = table(desk, ",1Y,2Y\n1Y,100,\n", type="normal", unit="bp", strike_unit="percent", smile=smile)
    quotes = read(desk, plain(volatilities={"swaptions": swaptions})).market.quotes.swaptions
    assert quotes.labels == ("swaption 1Yx1Y", "swaption 1Yx1Y -10bp")
    assert quotes.vols == pytest.approx([0.01, 0.0095])


@pytest.mark.parametrize(
    ("block", "text", "line", "words"),
    [
        ("curve", "time,zero_rate\n1,0.04\n5,4.5\n", 3, "percent or a decimal"),
        ("curve", "time,df\n1,0.9\n1,0.8\n", 3, "repeated"),
        ("curve", "time,df\n5,0.8\n1,0.9\n", 3, "earliest first"),
        ("curve", "time,df\n1,96\n5,80\n", 2, "no discount factor"),
        ("curve", "time,price\n1,0.9\n", 1, "discount_factor"),
        ("curve", "when,df\n1,0.9\n", 1, "no column gives the dates"),
        ("caps", "maturity,50,300\n5Y,20%,20%\n", 1, "strike_unit"),
        ("caps", "maturity,1%,100bp\n5Y,20%,20%\n", 2, "repeated"),
        ("caps", "maturity,ATM,1\n5Y,20%,20%\n", 1, "cannot be mixed"),
        ("caps", "maturity,vol\n2Y,20%\n30M,20%\n", 3, "no caplet ends"),
        ("swaptions", "expiry,1Y\n1Y,20%\n2Y,20\n", 3, "unit: percent"),
        ("swaptions", "expiry,1Y,soon\n1Y,20%,20%\n", 1, "soon"),
        ("swaptions", "expiry,tenor,-50,50\n1Y,1Y,20%,20%\n", 2, "no at-the-money"),
    ],
)
def test_a_fault_is_placed_in_its_table(desk, block, text, line, words):
    given = table(desk, text)
    market = plain(curve=given) if block == "curve" else plain(volatilities={block: given | {"type": "black"}})
    problem = refusal(desk, market)
    assert problem.file.endswith("table.csv")
    assert problem.line == line
    assert words in problem.message


def test_faults_in_tables_and_in_the_file_come_together(desk):
    with pytest.raises(InputError) as caught:
        read(desk, plain(curve={"file": "absent.csv"}, model={"factors": 0}))
    assert [problem.key for problem in caught.value.problems] == [("curve", "file"), ("model", "factors")]


def test_a_table_and_inline_values_are_not_both_taken(desk):
    curve = table(desk, "time,df\n5,0.8\n", discount_factors={5: 0.7})
    assert "keep one" in refusal(desk, plain(curve=curve)).message
