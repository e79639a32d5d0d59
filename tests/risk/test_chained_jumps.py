"""Payoffs in which one jump sets off another, or changes a decision."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.products.markets import plain
from tests.products.test_formulas import CALLED, NOTE, formula, moving, named

CHAINED = {
    "locks on paid": formula("if(paid > 0, 3%, max(index - 4.5%, 0))"),
    "locks at its own barrier": formula("if(paid > 0, 3%, if(index > 4.5%, index - 4.5%, 0))"),
    "locks on previous": formula("if(previous > 0, 3%, if(index > 4.5%, index - 4.5%, 0))", initial=0),
    "knocks in": formula("if(paid > 0 or index > 5%, max(index - 4%, 0), 0)"),
    "most of the time": formula("if(share(index < 4%) > 50%, 6%, 0)", observe_every="1M"),
    "never touched": formula("if(share(index < 4.5%) >= 1, 6%, 0)", observe_every="1M"),
    "callable autocall": CALLED | named("fixed", rate=0.06) | {"ends_when": "index > 4.5%"},
    "with a bonus": CALLED | formula("if(index > 4.5%, 8%, 5%)") | {"ends_when": "index > 4.5%", "position": "short"},
    "callable lock": CALLED | formula("if(previous >= 8% or index > 4.5%, 8%, 1%)", initial=0.01),
    "callable target": CALLED | formula("max(13% - 2 * index, 0)") | {"ends_when": "paid + rate * accrual >= 10%"},
    "digital target": formula("if(index < 4%, 8%, 0)") | {"type": "target_redemption_note", "target": 0.1},
}


def assert_as_bumped(rows, size):
    for row in rows:
        for greek, up, down in zip(row["greeks"]["totals"], row["scenarios"][::2], row["scenarios"][1::2], strict=True):
            bumped = (up["pnl"] - down["pnl"]) / (2 * size)
            noise = np.hypot(greek["std_error"], np.hypot(up["std_error"], down["std_error"]) / (2 * size))
            assert greek["value"] == pytest.approx(bumped, abs=4 * noise), row["id"]


def moves(size, *keys):
    return [{"name": f"{key} {sign}", key: f"{sign * size}bp"} for key in keys for sign in (1, -1)]


def test_the_adjoint_gives_the_delta_and_vega_of_plain_prices(desk):
    deals = [NOTE | {"id": name, "start": 1, "frequency": "6M"} | terms for name, terms in CHAINED.items()]
    scenarios = moves(8, "curve", "normal_vol")
    rows = desk.price(moving(), *deals, paths=32_768, only_greeks="delta,vega", scenarios=scenarios)
    assert_as_bumped(rows, 8)


def test_so_does_a_model_that_is_bumped(desk):
    market = plain(0.04, vol=0.05, end=5)
    market["model"]["local_volatility"] = {"type": "cev", "exponent": 0.5}
    del market["model"]["shift"]
    deals = [NOTE | CHAINED[name] for name in ("locks on paid", "callable autocall")]
    rows = desk.price(market, *deals, paths=16_384, only_greeks="delta", scenarios=moves(8, "curve"))
    assert {row["greeks"]["method"] for row in rows} == {"bump"}
    assert_as_bumped(rows, 8)


def test_a_coupon_that_follows_a_caplets_payment_has_the_delta_of_a_digital(desk):
    """The first forward is lognormal in the measure of its payment, and the second has no vol."""
    market = plain([0.04] * 3)
    market["model"]["volatility"] = {"type": "piecewise", "values": [[0.2, 0.0], [0.0]]}
    leg = {"side": "receive"} | formula("if(paid > 0, 3%, size * max(index - 4.5%, 0))", let={"size": {1: 1, 2: 0}})
    deal = {"type": "swap", "notional": 1e4, "start": 1, "end": 3, "legs": [leg]}
    (row,) = desk.price(market, deal, paths=262_144, only_greeks="delta")

    def value(forward):
        d2 = np.log(forward / 0.045) / 0.2 - 0.1
        caplet = forward * norm.cdf(d2 + 0.2) - 0.045 * norm.cdf(d2)
        return 1e4 * (caplet + 0.03 * norm.cdf(d2) / 1.04) / 1.04 / (1 + forward)

    delta = row["greeks"]["delta"][1]
    assert abs(delta["value"] - (value(0.04005) - value(0.03995))) < 4 * delta["std_error"] < 0.2 * delta["value"]


def test_a_lock_has_the_risk_to_the_variance_of_plain_prices(desk):
    market = moving()
    market["model"]["stochastic_volatility"] = {"vol_of_variance": 1.0, "mean_reversion": 0.2}
    scenarios = [{"name": move, "vol_of_variance": move} for move in ("+0.1", "-0.1")]
    (row,) = desk.price(market, NOTE | CHAINED["locks on paid"], paths=2**18, only_greeks="smile", scenarios=scenarios)
    (greek,) = (each for each in row["greeks"]["smile"] if each["label"] == "vol_of_variance")
    up, down = row["scenarios"]
    noise = np.hypot(greek["std_error"], np.hypot(up["std_error"], down["std_error"]) / 20)
    assert abs(greek["value"] - (up["pnl"] - down["pnl"]) / 20) < 4 * noise < 0.3 * abs(greek["value"])


def test_gamma_and_theta_of_a_rate_that_locks_in_are_a_digitals(desk):
    """Two coupons of 5% hang on one normal forward, which is at its barrier less one deviation."""
    market = plain([0.04] * 3)
    market["model"] = {"volatility": {"type": "piecewise", "values": [[0.01, 0.0], [0.0]]}, "factors": 1, "skew": 0}
    leg = {"side": "receive"} | formula("if(paid > 0 or index > 5%, 5%, 0)")
    deal = {"type": "swap", "notional": 1e4, "start": 1, "end": 3, "legs": [leg]}
    (row,) = desk.price(market, deal, paths=2**21, only_greeks="gamma,theta")

    def value(rate=0.04, years=1.0):
        return 500 * norm.cdf((rate - 0.05) / 0.01 / np.sqrt(years)) * (2 + rate) / (1 + rate) ** (2 + years)

    expected = {"gamma": value(0.0401) + value(0.0399) - 2 * value(), "theta": value(years=1 - 1 / 365) - value()}
    for name, figure in expected.items():
        assert abs(row["greeks"][name]["value"] - figure) < 4 * row["greeks"][name]["std_error"] < abs(figure)
