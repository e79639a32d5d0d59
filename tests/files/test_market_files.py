import pytest

from lmmcli.files.model_blocks import fitted_blocks
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.runtime.runner import Runner
from tests.market.markets import GIVEN, dated, example, plain, read, refusal
from tests.support import ROOT

EXAMPLES = sorted(path.stem for path in (ROOT / "market_data").glob("*.yaml") if ".params" not in path.name)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_comes_back_from_its_parameter_file(desk, name):
    fitted = desk.calibrate(example(name))["model"]
    assert fitted_blocks(MarketModels(MarketSource.read(desk.folder / "fitted.yaml"), Runner()).calibrated()) == fitted


def test_inline_strikes_take_strike_unit_and_never_the_unit_of_the_vols(desk):
    caps = {"type": "black", "unit": "percent", "strikes": [0.5, 0.75], "vols": {5: [30, 28]}}
    assert "strike_unit" in refusal(desk, plain(volatilities={"caps": caps})).message
    quotes = read(desk, plain(volatilities={"caps": caps | {"strike_unit": "percent"}})).market.quotes.caps
    assert quotes.strikes == pytest.approx([0.005, 0.0075])


def swaptions(**keys):
    return {"swaptions": {"type": "normal", "tenors": ["1Y"], "vols": {"1Y": ["90bp"]}, **keys}}


@pytest.mark.parametrize(
    ("market", "key", "words"),
    [
        (plain(index="SOFR"), "index", "valuation_date"),
        (dated(index="LIBOR"), "index", "USD-LIBOR-3M"),
        (plain(conventions={"calendar": "US"}), "conventions.calendar", "valuation_date"),
        (dated(conventions={"time_day_count": "30/360"}), "conventions.time_day_count", "every day"),
        (dated(conventions={"calendar": "Mars"}), "conventions.calendar", "TARGET"),
        (plain(grid={"tenor": "1Y"}), "grid", "`tenor` and `end`"),
        (plain(grid={"tenor": "1D", "end": 30}), "grid.end", "600 rates"),
        (plain(grid={"times": [0, 2, 1]}), "grid.times", "not after"),
        (plain(grid={"tenor": "1Y", "end": "2030-01-01"}), "grid.end", "plain years"),
        (dated(grid={"tenor": "3M", "end": "2020-01-01"}), "grid.end", "after the spot date"),
        (plain(rate=4.5), "curve.forwards", "4.5%"),
        (plain(rate=[0.04] * 4), "curve.forwards", "4 forwards for 5"),
        (plain(curve={"forwards": 0.04, "zero_rates": 0.04}), "curve", "exactly one"),
        (plain(curve={"forwards": 0.04, "compounding": "annual"}), "curve.compounding", "zero_rates only"),
        (plain(curve={"discount_factors": {0: 0.99, 5: 0.8}}), "curve.discount_factors.0", "today's is 1"),
        (plain(volatilities=swaptions(vols={"1Y": [0.2]})), "volatilities.swaptions.vols.1Y.0", "bp"),
        (plain(volatilities=swaptions(vols={"1Y": [0.01, 0.01]})), "volatilities.swaptions.vols.1Y", "2 vols for 1"),
        (plain(volatilities=swaptions(vols={"1Y": [None]})), "volatilities.swaptions.vols", "all gaps"),
        (plain(volatilities=swaptions(shift="1%")), "volatilities.swaptions.shift", "no shift"),
        (plain(volatilities=swaptions(weights={"2Yx1Y": 2})), "volatilities.swaptions.weights", "not quoted"),
        (plain(volatilities={"caplets": {"type": "black", "vols": [0.2]}}), "volatilities.caplets.vols", "4 random"),
        (plain(model=None), "model.volatility", "no quotes"),
        (plain(model=GIVEN | {"shift": [0.01, 0.02]}), "model.shift", "2 shifts for 5"),
        (plain(model=GIVEN | {"shift": "150%"}), "model.shift", "below 100%"),
        (plain(model=GIVEN | {"volatility": {"type": "constant", "value": [0.1, 0.2]}}), "model.volatility.value", "4"),
        (plain(rate=-0.06), "model.shift", "give a shift above 6.0000%"),
    ],
)
def test_a_fault_names_its_key_and_remedy(desk, market, key, words):
    problem = refusal(desk, market)
    assert ".".join(map(str, problem.key)) == key
    assert words in problem.message
