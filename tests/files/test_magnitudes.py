import pytest

from lmmcli.errors import InputError
from lmmcli.files.books import Book
from lmmcli.files.inputs import Input
from lmmcli.files.markets import resolve
from lmmcli.files.parameter_files import ParameterFile
from lmmcli.pipeline.scenarios.reading import ScenarioSet
from tests.files.samples import entries_of, inputs_of, said, swaptions_market, table
from tests.market.markets import GIVEN, dated, plain
from tests.support import ROOT

SWAP = {"type": "swap", "side": "payer", "notional": 1, "strike": "1%", "start": 0, "end": 4}


def warnings_of(desk, curve, content, name="deals.yaml"):
    (entry,) = entries_of(desk, content, name)
    return entry.warnings_on(inputs_of(desk, plain(rate=curve)).markets)


@pytest.mark.parametrize(
    ("curve", "terms", "key", "words"),
    [
        (
            0.006,
            {"strike": 0.5},
            "strike",
            "read as 50%, beside a curve at 0.6%; write 0.5% if that is meant, or else 50%",
        ),
        (0.0005, {"strike": 0.05}, "strike", "read as 5%"),
        (-0.003, {"strike": -0.25}, "strike", "read as -25%"),
        (0.04, {"strike": "atm+0.25"}, "strike", "read as 25%"),
        (0.04, {"strike": "450%"}, "strike", "check its unit"),
        (0.04, {"spread": {0: 0.1, 2: 0.2}}, "spread.0", "read as 10%"),
        (0.04, {"strike": None, "coupon": {"type": "floating", "floor": 0.5}}, "coupon.floor", "read as 50%"),
        (0.04, {"frequency": 4}, "frequency", "every 4 years; write 3M for 4 times a year, 4M for months, or 4Y"),
        (0.04, {"floating_leg": {"frequency": 2}}, "floating_leg.frequency", "6M for 2 times a year"),
    ],
)
def test_a_deals_number_that_is_out_of_place(desk, curve, terms, key, words):
    (warning,) = warnings_of(desk, curve, {"deals": [SWAP | terms]})
    assert ".".join(map(str, warning.key)) == f"deals.0.{key}"
    assert words in warning.message


@pytest.mark.parametrize(
    ("curve", "terms"),
    [
        (0.006, {"strike": "50%"}),
        (0.006, {"strike": 0.05, "spread": 0.0025}),
        (0.04, {"strike": 0.1, "spread": -0.02, "frequency": 0.5}),
        (0.04, {"strike": 0, "frequency": 1}),
        (0.04, {"strike": "0.04%", "end": None, "tenor": 4}),
        (0.35, {"strike": 0.4}),
    ],
)
def test_a_deals_number_that_is_in_order(desk, curve, terms):
    assert warnings_of(desk, curve, {"deals": [SWAP | terms]}) == []


@pytest.mark.parametrize(("strike", "spread", "count"), [(4, 0.25, 0), (0.04, 0, 1), (4, 25, 1), (4, 0.002, 1)])
def test_a_number_in_another_unit_than_its_columns(desk, strike, spread, count):
    text = f"id,type,side,notional,Strike (%),Spread (%),start,end\na,swap,payer,1,{strike},{spread},0,4\n"
    assert len(warnings_of(desk, 0.04, text, "book.csv")) == count


def matrix(*vols, **keys):
    return swaptions_market({"tenors": ["1Y", "2Y", "3Y", "4Y"], "vols": {"1Y": list(vols)}, **keys})


@pytest.mark.parametrize(
    ("market", "key", "words"),
    [
        (dated(curve={"zero_rates": "0.06%"}, fixings={"2024-03-18": 0.05}), "fixings", "`unit: percent`"),
        (dated(fixings={"unit": "percent", "rates": {"2024-03-18": 0.031}}), "fixings.rates", "`unit: decimal`"),
        (plain(rate=["4%", "4%", "0.041%", "4%", "4%"]), "curve.forwards.2", "among values near 4%"),
        (plain(curve={"forwards": 0.04, "unit": "percent"}), "curve.forwards", "read as 0.04%"),
        (plain(rate=0.5), "curve.forwards", "`unit: percent`"),
        (plain(discount_curve={"forwards": "0.038%"}), "discount_curve", "check their units"),
        (plain(grid={"tenor": 3, "end": 9}), "grid.tenor", "3M for months"),
        (plain(curve={"zero_rates": {1: "4%", 2: None, 5: "4%"}}), "curve.zero_rates.2", "built without it"),
        (matrix(0.9, 0.9, 0.9, 0.9), "volatilities.swaptions.vols", "a normal vol of 0.9 bp"),
        (matrix(90, 90, 0, 90), "volatilities.swaptions.vols.1Y.2", "among values near 90 bp"),
        (matrix(0.2, 0.2, 0.2, 0.2, type="black", unit="percent"), "volatilities.swaptions.vols", "Black vol of 0.2%"),
        (matrix(90, 90, 90, 90, type="black"), "volatilities.swaptions.vols", "`type: normal`"),
        (matrix(90, 90, 90, 90, type="black", unit="percent"), "volatilities.swaptions.vols", "360 bp a year"),
        (matrix(2, 2, 2, 2, type="black", unit="percent", shift=0.5), "volatilities.swaptions.shift", "read as 50%"),
        (
            plain(model=GIVEN | {"volatility": {"type": "constant", "value": 0.2, "unit": "percent"}}),
            "model.volatility.value",
            "a vol of 0.2%",
        ),
    ],
)
def test_a_markets_number_that_is_out_of_place(desk, market, key, words):
    (warning,) = inputs_of(desk, market).warnings
    assert ".".join(map(str, warning.key)).startswith(key)
    assert words in warning.message
    assert warning.line > 0


def test_a_scenarios_vol_move_that_is_out_of_place(desk):
    scenarios = [{"name": "a", "black_vol": 0.5}, {"name": "b", "black_vol": 0.05}]
    warnings = ScenarioSet.read(desk.write("scenarios.yaml", {"scenarios": scenarios})).warnings
    assert [warning.key for warning in warnings] == [("scenarios", 0, "black_vol")]


def test_decimal_vols_under_bp_are_refused(desk):
    with pytest.raises(InputError, match=r"table.csv:2: .*`unit: decimal`"):
        inputs_of(desk, swaptions_market(table(desk, "expiry,1Y,2Y\n1Y,0.009,0.0085\n")))


def test_low_fixings_in_a_table_keep_their_reading_and_name_their_line(desk):
    fixings = table(desk, "DATE,IUDSOIA\n18 Mar 2024,0.05\n15 Mar 2024,0.04\n")
    inputs = inputs_of(desk, dated(index="SONIA", curve={"zero_rates": "0.06%"}, fixings=fixings))
    assert max(inputs.market.fixings.rates.values()) == 0.05
    assert "table.csv:2: fixings.rates.2024-03-18: 0.05 is read as 5%" in said(inputs.warnings)


def test_the_examples_raise_no_doubt():
    markets = {
        path: resolve(Input.read(path)) for path in (ROOT / "market_data").rglob("*.yaml") if ".params" not in path.name
    }
    book = Book.read([ROOT / "configs"], {})
    warnings = [warning for inputs in markets.values() for warning in inputs.warnings] + book.warnings
    for entry in book.entries:
        warnings += entry.warnings_on(markets[entry.market].markets)
    assert len(book.entries) > 20
    assert said(warnings) == ""


def test_a_parameter_file_keeps_its_markets_warnings(desk):
    desk.calibrate(plain(curve=table(desk, "time,df\n1,0.96\n#2,0.93\n5,0.8\n")))
    (warning,) = ParameterFile.of(Input.read(desk.folder / "fitted.yaml")).inputs().warnings
    assert "table.csv:3: the row '#2' starts with #" in str(warning)


def test_a_stored_market_opens_with_a_warning_where_its_file_would_be_refused(desk):
    source = Input.read(desk.write("market.yaml", matrix(0.009, 0.009, 0.009, 0.009)))
    source.is_stored = True
    assert "`unit: decimal`" in said(resolve(source).warnings)
