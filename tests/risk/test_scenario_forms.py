"""Scenarios by bucket, by key and from one market to another; `--set`; and hedges as notionals."""

import copy
import math

import pytest
import yaml
from scipy.stats import norm

import lmmcli
from lmmcli.errors import InputError
from tests.support import ROOT, flat_market, within

FEW = {"paths": 2048, "training_paths": 2048, "threads": 1}
MODEL = {"volatility": {"type": "constant", "value": 0.2}, "correlation": {"beta": 0.1}, "factors": 2}
PAYMENT = {"id": "payment", "type": "payment", "amount": 1e6, "date": 5}
CAPLET = {"id": "caplet", "type": "cap", "notional": 1e6, "strike": "atm", "start": 2, "end": 3}
TUTORIAL = ROOT / "market_data" / "tutorial.yaml"


def zeros(rates, **curve):
    return {"grid": {"tenor": "1Y", "end": 6}, "curve": {"zero_rates": rates, **curve}, "model": copy.deepcopy(MODEL)}


def changes(market, deal, *moves, **options):
    scenarios = [{"name": str(place), **move} for place, move in enumerate(moves)]
    result = lmmcli.price([deal], market=market, scenarios=scenarios, **FEW | options)
    return result["results"][0]["scenarios"], result


def black_caplet(forward, strike, vol):
    """The caplet from 2 to 3 years, on flat annual forwards."""
    d = math.log(forward / strike) / (vol * 2**0.5) + vol * 2**0.5 / 2
    return 1e6 * (1 + forward) ** -3 * (forward * norm.cdf(d) - strike * norm.cdf(d - vol * 2**0.5))


def test_a_bucket_moves_its_own_input_alone():
    market = zeros({"1Y": 0.03, "5Y": 0.04, "6Y": 0.04})
    (own, other), _ = changes(market, PAYMENT, {"buckets": {"Curve 5Y": "+10bp"}}, {"buckets": {"curve 1Y": "10bp"}})
    assert own["pnl"] == pytest.approx(1e6 * (math.exp(-5 * 0.041) - math.exp(-5 * 0.04)))
    assert other["pnl"] == pytest.approx(0, abs=1e-6)


def test_a_bucket_that_no_market_has_is_warned_of_and_a_bare_move_refused():
    _, result = changes(zeros({"5Y": 0.04, "6Y": 0.04}), PAYMENT, {"curve": "1bp", "buckets": {"curve 5YY": "1bp"}})
    assert any("did you mean `curve 5Y`" in warning for warning in result["warnings"])
    with pytest.raises(InputError, match="write 10bp"):
        changes(zeros({"5Y": 0.04, "6Y": 0.04}), PAYMENT, {"buckets": {"curve 5Y": 10}})


def test_a_label_that_names_its_market_moves_no_other(desk):
    deals = [
        PAYMENT | {"id": name, "market": str(desk.write(f"{name}.yaml", zeros({"5Y": 0.04, "6Y": 0.04})))}
        for name in "ab"
    ]
    result = lmmcli.price(deals, scenarios=[{"name": "s", "buckets": {"a: curve 5Y": "10bp"}}], **FEW)
    moved = [row["scenarios"][0]["pnl"] for row in result["results"]]
    assert moved == pytest.approx([1e6 * (math.exp(-0.205) - math.exp(-0.2)), 0])
    assert not result["warnings"]


@pytest.mark.parametrize(
    "move",
    [
        {"set": {"curve.forwards": "5%", "model.volatility.value": "25%"}},
        {"set": {"curve.forwards": "5%"}, "black_vol": "5%"},
        {"buckets": {"curve flat": "1%", "model value": "5%"}},
        {"from": flat_market(4, "1Y", 0.02, 0.10), "to": flat_market(4, "1Y", 0.03, 0.15)},
    ],
)
def test_each_form_gives_blacks_change_and_keeps_a_strike_at_the_money(move):
    (row,), _ = changes(flat_market(4, "1Y", 0.04, 0.2), CAPLET, move, paths=16384)
    expected = black_caplet(0.05, 0.04, 0.25) - black_caplet(0.04, 0.04, 0.2)
    assert abs(row["pnl"] - expected) < 4 * row["std_error"]


def test_a_change_between_other_layouts_is_carried_over_by_zero_rates():
    before = zeros({"2Y": math.exp(0.02) - 1, "6Y": math.exp(0.02) - 1}, compounding="annual")
    after = zeros({"3Y": 0.025, "6Y": 0.025})
    (row,), result = changes(zeros({"1Y": 0.03, "5Y": 0.04, "6Y": 0.04}), PAYMENT, {"from": before, "to": after})
    assert row["pnl"] == pytest.approx(1e6 * (math.exp(-5 * 0.045) - math.exp(-5 * 0.04)))
    assert not result["warnings"]


def test_what_a_change_cannot_move_is_named():
    swap = {"type": "swap", "side": "payer", "notional": 1e6, "strike": "3%", "start": 0, "end": "5Y"}
    _, result = changes(TUTORIAL, swap, {"from": zeros({"6Y": 0.02}), "to": zeros({"6Y": 0.021})})
    assert [each["code"] for each in result["messages"]] == ["history-not-matched"]
    assert "swaptions" in result["warnings"][0]


def test_a_fitted_smile_follows_the_quotes_away_from_the_money():
    market = ROOT / "market_data" / "cube.yaml"
    payer = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": "atm+100bp", "expiry": "2Y", "tenor": "5Y"}
    _, result = changes(market, payer, {"curve": "1bp"}, only_greeks="vega")
    wings = {each["name"]: "3bp" for each in result["buckets"] if abs(each["quote"]["strike_rate"]) >= 0.01}
    (row,), _ = changes(market, payer, {"buckets": wings}, paths=16384)
    assert row["pnl"] > 10 * row["std_error"] > 0


def test_two_currencies_buckets_move_a_forward_as_its_formula_says():
    forward = {"type": "fx_forward", "side": "buy", "notional": 1e4, "strike": "atm", "expiry": "5Y"}
    market = yaml.safe_load((ROOT / "market_data" / "fx.yaml").read_text())
    del market["fx"]["smile"]
    later = copy.deepcopy(market)
    later["fx"]["spot"] *= 1.02
    later["foreign"]["curve"]["zero_rates"]["5Y"] = "3.8%"
    moves = {"buckets": {"fx spot": "2%", "foreign curve 5Y": "10bp"}}, {"from": market, "to": later}
    rows, _ = changes(market, forward, *moves, {"set": {"fx.spot": 147.9, "foreign.curve.zero_rates.5Y": "3.8%"}})
    for row in rows:
        expected = 1e4 * 145 * (1.02 * math.exp(-5 * 0.038) - math.exp(-5 * 0.037))
        assert abs(row["pnl"] - expected) < 4 * row["std_error"] + 1e-6


def test_a_key_that_cannot_be_set_fails_its_scenario_alone():
    (bad, good), _ = changes(zeros({"5Y": 0.04, "6Y": 0.04}), PAYMENT, {"set": {"model.fators": 1}}, {"curve": "1bp"})
    assert "did you mean `factors`" in bad["error"]
    assert good["pnl"] < 0


def test_set_replaces_a_key_in_a_file_a_table_or_a_parameter_file(desk):
    swap = {"type": "swap", "side": "payer", "notional": 1e6, "strike": "atm", "start": 0, "end": "5Y"}
    lmmcli.calibrate(TUTORIAL, output=desk.folder / "fitted.yaml")
    for market in (TUTORIAL, desk.folder / "fitted.yaml"):
        result = lmmcli.price([swap], market=market, set=["curve.quotes[4].rate=3.75%", "calibration=null"], **FEW)
        assert result["results"][0]["strike"] == pytest.approx(0.0375, abs=1e-11)
        assert result["runs"][0]["set"] == {"curve.quotes[4].rate": "3.75%", "calibration": "null"}
    fitted = lmmcli.calibrate(TUTORIAL, set={"model.correlation.beta": 0.2}, output=desk.folder / "other.yaml")
    assert fitted["model"]["correlation"]["beta"] == 0.2


def test_set_finds_a_key_with_a_dot_and_leaves_the_callers_market_alone():
    market = zeros({2.5: 0.03, 6: 0.04})
    deal = PAYMENT | {"date": 2.5}
    (row,) = lmmcli.price([deal], market=market, set={"curve.zero_rates.2.5": 0.02}, **FEW)["results"]
    assert row["price"] == pytest.approx(1e6 * math.exp(-0.05))
    assert market == zeros({2.5: 0.03, 6: 0.04})


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ("model.factors", "not KEY=VALUE"),
        ("model.factors=[", "not a value"),
        (["model.factors=1", "model.factors=2"], "twice"),
        ("model.shift=null", "no model.shift to remove"),
        ("model.factors.more=1", "has one value"),
        ("model.factors=many", r"with model\.factors set"),
    ],
)
def test_a_bad_replacement_is_refused(given, fault):
    with pytest.raises(InputError, match=fault):
        lmmcli.price([PAYMENT], market=zeros({"5Y": 0.04, "6Y": 0.04}), set=given)


@pytest.mark.parametrize(
    ("given", "vol"),
    [
        ({"model.volatility.value": 0.25}, 0.25),
        ({"Model.volatility": {"type": "constant", "value": 0.25}}, 0.25),
        ({"model": MODEL}, 0.2),
        ({"model.factors": 1}, 0.3),
    ],
)
def test_a_key_that_is_set_beats_a_deal_files_model(given, vol):
    book = {"model": {"volatility": {"type": "constant", "value": 0.3}}, "deals": [CAPLET]}
    market = flat_market(6, "1Y") | {"model": MODEL}
    (row,) = lmmcli.price(book, market=market, set=given, **FEW)["results"]
    within(row, black_caplet(0.04, 0.04, vol))
    (base,) = lmmcli.price(book, market=market, scenarios=[{"name": "set", "set": given}], **FEW)["results"]
    assert base["price"] + base["scenarios"][0]["pnl"] == pytest.approx(row["price"], abs=4 * row["std_error"])


def test_the_notionals_of_par_delta_are_swaps_that_leave_none():
    deal = {"type": "swap", "side": "payer", "notional": 1e6, "strike": "5%", "start": "18M", "end": "6Y"}
    (row,) = lmmcli.price([deal], market=TUTORIAL, only_greeks="delta", **FEW)["results"]
    hedges = [
        {"type": "swap", "side": "payer" if each["notional"] > 0 else "receiver", "notional": abs(each["notional"])}
        | {"strike": "atm", "start": 0, "tenor": each["label"].split()[-1]}
        for each in row["greeks"]["delta"]
        if each["notional"]
    ]
    (total,) = lmmcli.price([deal, *hedges], market=TUTORIAL, only_greeks="delta", **FEW)["totals"]
    assert [each["notional"] for each in total["greeks"]["delta"]] == pytest.approx([0] * 6, abs=1)


@pytest.mark.parametrize(
    ("volatilities", "deal", "label"),
    [
        (
            {"swaptions": {"tenors": ["2Y"], "vols": {"1Y": [0.2], "2Y": [0.2]}}},
            {"type": "swaption", "side": "payer", "start": 2, "end": 4},
            "swaption 2Yx2Y",
        ),
        ({"caplets": {"vols": {1: 0.2, 2: 0.2, 3: 0.2}}}, {"type": "cap", "start": 2, "end": 3}, "caplet 2"),
        ({"caps": {"vols": {2: 0.2, 3: 0.2, 4: 0.2}}}, {"type": "cap", "start": 1, "end": 3}, "cap 3"),
    ],
)
def test_a_quoted_option_is_hedged_by_selling_itself(volatilities, deal, label):
    quotes = {name: {"type": "black", **block} for name, block in volatilities.items()}
    market = {"grid": {"tenor": "1Y", "end": 4}, "curve": {"forwards": 0.04}, "volatilities": quotes}
    deal = deal | {"notional": 1e6, "strike": "atm"}
    (row,) = lmmcli.price([deal], market=market, only_greeks="hedge_vega", paths=16384, threads=1)["results"]
    (own,) = [each for each in row["greeks"]["hedge_vega"] if each["label"] == label]
    assert own["notional"] == pytest.approx(-1e6, rel=0.02)  # the hedge's ridge takes a little off
