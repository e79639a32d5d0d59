"""Each check of a price speaks when it should, names its remedy, and is silent on a sound run."""

import json

import numpy as np
import pytest

from lmmcli.cli.main import execute
from lmmcli.pricing.exercise import rules
from tests.support import flat_market

QUICK = {"paths": 8192, "training_paths": 4096}
THREE_FACTORS = {"factors": 3, "correlation": {"type": "exponential", "beta": 0.05}}
SWAP = {"side": "payer", "notional": 1e6, "strike": 0.04, "start": 1, "end": 6}
BERMUDAN = {"type": "bermudan_swaption", **SWAP, "exercise": {"every": "1Y"}}
CAP = {"type": "cap", "notional": 1e6, "strike": 0.04, "start": 1, "end": 6}
NOTE = {"type": "callable_note", "notional": 100, "start": 0, "end": 6, "call": {"every": "1Y"}}


def only_warning(row):
    (warning,) = row["warnings"]
    return warning


def quoted_market(model, smile=None, **blocks):
    vols = {f"{expiry}Y": [100 if expiry + tenor <= 6 else None for tenor in (1, 2, 3, 4, 5)] for expiry in range(1, 6)}
    swaptions = {"type": "normal", "unit": "bp", "tenors": ["1Y", "2Y", "3Y", "4Y", "5Y"], "vols": vols}
    if smile:
        swaptions["smile"] = {"offsets": ["-100bp", "0bp", "100bp"], "vols": {"1Y": {"5Y": smile}}}
    return flat_market(6, "1Y") | {"volatilities": blocks or {"swaptions": swaptions}, "model": model}


@pytest.fixture
def rule_gives(monkeypatch):
    """Plant a fault in what every exercise rule returns."""

    def plant(change):
        sound = rules.ExerciseRule.apply
        monkeypatch.setattr(rules.ExerciseRule, "apply", lambda rule, data: change(sound(rule, data), data))

    return plant


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("vol", [0.0, 0.2])
@pytest.mark.parametrize("controls", [True, False])
def test_sound_runs_are_silent(desk, measure, vol, controls):
    deals = [
        *(BERMUDAN | {"strike": strike} for strike in (0.005, 0.04, 0.07)),
        {"type": "swap", **SWAP, "strike": "atm"},
        {"type": "cancellable_swap", **SWAP, "exercise": {"every": "1Y"}},
        {"type": "future", "start": 2, "end": 3, "notional": 1e6, "traded_price": 96},
        NOTE | {"coupon": {"type": "fixed", "rate": 0.001}},
        NOTE | {"coupon": {"type": "inverse_floater", "rate": 0.08}},
        CAP,
    ]
    rows = desk.price(
        flat_market(6, "1Y", vol=vol, **THREE_FACTORS), *deals, measure=measure, controls=controls, **QUICK
    )
    assert [row["warnings"] for row in rows] == [[]] * len(deals)


@pytest.mark.parametrize("shift", ["5%", "90%"])
def test_a_model_that_fits_its_quotes_is_silent_at_any_usual_strike(desk, shift):
    strikes = (0.03, 0.04, 0.05)
    deals = [deal | {"strike": strike} for deal in (BERMUDAN, {"type": "swaption", **SWAP}) for strike in strikes]
    rows = desk.price(quoted_market({"shift": shift, **THREE_FACTORS}), *deals, **QUICK)
    assert [row["warnings"] for row in rows] == [[]] * len(deals)


def test_a_credit_spread_scales_a_calls_black_price_as_it_does_the_simulated_one(desk):
    note = NOTE | {"coupon": {"type": "fixed", "rate": 0.07}, "credit_spread": 0.03, "call": {"dates": [3]}}
    (row,) = desk.price(quoted_market({"shift": "90%", **THREE_FACTORS}), note, **QUICK)
    call, by_black = (row["underlying_price"] - row[key] for key in ("price", "black_price"))
    assert by_black == pytest.approx(call, rel=0.02)
    assert row["warnings"] == []


def test_a_rule_that_is_beaten_by_one_date(desk, rule_gives):
    rule_gives(lambda sound, data: sound._replace(values=np.maximum(data.outcomes[-2], 0), controls=0 * sound.controls))
    (row,) = desk.price(flat_market(6, "1Y"), BERMUDAN, **QUICK)
    assert row["price"] < row["black_price"]
    assert "less than its own European of 2" in only_warning(row)
    assert "training_paths" in only_warning(row)


@pytest.mark.parametrize("position", ["long", "short"])
@pytest.mark.parametrize("coupon", [{"type": "fixed", "rate": 0.02}, {"type": "inverse_floater", "rate": 0.06}])
def test_a_call_that_costs_its_issuer_has_the_wrong_sign(desk, rule_gives, coupon, position):
    rule_gives(lambda sound, data: sound._replace(values=data.outcomes[0], controls=0 * sound.controls))
    (row,) = desk.price(flat_market(6, "1Y"), NOTE | {"coupon": coupon, "position": position}, **QUICK)
    assert "wrong sign" in only_warning(row)


def test_a_biased_control(desk, rule_gives):
    rule_gives(lambda sound, data: sound._replace(controls=sound.controls - 1000))
    (row,) = desk.price(flat_market(6, "1Y"), BERMUDAN, **QUICK)
    assert "with and without the control variates differ" in only_warning(row)


@pytest.mark.parametrize("deal", [BERMUDAN, {"type": "swaption", **SWAP}])
def test_given_vols_that_are_not_the_markets(desk, deal):
    given = {"volatility": {"type": "constant", "value": 0.22}, "factors": 1}  # 88 bp, against quotes of 100
    (row,) = desk.price(quoted_market(given), deal, **QUICK)
    assert "the market's vols at its strike" in only_warning(row)
    assert "given and not fitted" in only_warning(row)


def test_a_smile_that_the_model_lacks_and_the_remedy_that_is_named(desk):
    market = quoted_market({"shift": "90%", **THREE_FACTORS}, smile=[115, 100, 115])
    at_the_money, away = desk.price(market, BERMUDAN, BERMUDAN | {"strike": 0.055}, **QUICK)
    assert at_the_money["warnings"] == []
    assert "instruments: deal" in only_warning(away)
    head = {"calibration": {"instruments": "deal"}}
    assert desk.price(market, BERMUDAN | {"strike": 0.055}, head=head, **QUICK)[0]["warnings"] == []


def test_a_lognormal_model_of_normal_caplets_misprices_a_floor_at_zero(desk):
    caplets = {"type": "normal", "unit": "bp", "vols": {"1Y": 120, "5Y": 120}}
    market = quoted_market({"shift": 0, "factors": 1}, caplets=caplets) | {"curve": {"forwards": 0.03}}
    cap, floor = desk.price(market, CAP | {"strike": 0.03}, CAP | {"type": "floor", "strike": 0}, **QUICK)
    assert cap["warnings"] == []
    assert "model.shift" in only_warning(floor)


def test_an_error_that_is_large_against_the_value(desk):
    (row,) = desk.price(flat_market(6, "1Y"), CAP | {"strike": 0.12}, paths=1024, generator="pseudo")
    assert "standard error is" in only_warning(row)


def test_steps_too_long_to_return_the_curve(desk):
    swap = {"type": "swap", **SWAP, "start": 10, "end": 20}
    (row,) = desk.price(flat_market(20, "1Y", 0.08, 0.4), swap, scheme="log_euler", controls=False)
    assert any("substeps" in warning for warning in row["warnings"])


def test_a_cap_that_the_terminal_measure_misprices_while_bonds_pass(desk):
    market, cap = flat_market(30, "6M", vol=0.25, **THREE_FACTORS), CAP | {"start": 0, "end": 30}
    (row,) = desk.price(market, cap, measure="terminal")
    assert row["price"] < 0.95 * row["black_price"]
    assert any("terminal measure misprices" in warning for warning in row["warnings"])


@pytest.mark.parametrize("sound_deals", [[], [CAP]])
def test_strict_fails_a_deal_with_a_warning_and_no_other(desk, capsys, sound_deals):
    book = {
        "market": str(desk.write("market.yaml", flat_market(6, "1Y"))),
        "deals": [CAP | {"strike": 0.12}, *sound_deals],
    }
    command = ["price", str(desk.write("deals.yaml", book)), "--paths", "1024", "--format", "json"]
    assert execute(command) == 0
    capsys.readouterr()
    assert execute([*command, "--strict"]) == 4
    failed, *others = json.loads(capsys.readouterr().out)["results"]
    assert failed["status"] == "error"
    assert "standard error is" in failed["error"]
    assert "price" not in failed
    assert [row["status"] for row in others] == ["ok"] * len(sound_deals)
