"""A calibrated model: its dynamics, its solver, and the codes of its fit's warnings."""

from dataclasses import replace

import pytest

from lmmcli.calibration import fit
from lmmcli.calibration.calibrated import by_side, currency_of
from lmmcli.model.dynamics import Shifted, Skewed, WithLocalVol, WithVariance
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.runtime.runner import Runner
from tests.calibration.test_fx import market, side
from tests.market.markets import example, plain, read

GIVEN = {"volatility": {"type": "constant", "value": 0.01}, "factors": 1}


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({}, Shifted),
        ({"local_volatility": {"type": "cev"}}, WithLocalVol),
        ({"skew": {}}, Skewed),
        ({"shift": 0.02, "stochastic_volatility": {}}, WithVariance),
    ],
)
def test_a_spec_knows_its_dynamics_before_they_are_fitted(desk, keys, kind):
    assert isinstance(read(desk, plain(model=GIVEN | keys)).spec.dynamics, kind)


def test_a_model_with_no_solver_is_calibrated_only_when_asked_and_then_once(desk, monkeypatch):
    fitted = desk.calibrated(example("essay"))
    calls = []
    calibrate = fit.calibrate
    monkeypatch.setattr(fit, "calibrate", lambda *terms: calls.append(terms) or calibrate(*terms))
    stored = replace(fitted, solver=None)
    assert fit.solver_for(fitted) is fitted.solver and not calls
    assert fit.solver_for(stored) is fit.solver_for(stored) and len(calls) == 1


def test_only_two_currencies_have_a_foreign_one(desk):
    joint = desk.calibrated(market(quotes={1: 0.1}))
    assert by_side(joint) == {"domestic": currency_of(joint, False), "foreign": currency_of(joint, True)}
    assert joint.foreign.parameters.volatility.value == (0.5,)
    assert by_side(joint.domestic) == {"": joint.domestic}
    with pytest.raises(AssertionError):
        currency_of(joint.domestic, True)


def test_a_currencys_warning_keeps_its_code_in_a_market_of_two(desk):
    foreign = side(0.02, 0.2)
    foreign["model"]["volatility"] = {"type": "abcd", "a": -0.2, "b": 0, "c": 1, "d": 0.1}
    source = MarketSource.read(desk.write("market.yaml", market(foreign=foreign, quotes={1: 0.1})))
    (warning,) = source.calibrate(Runner()).warnings
    assert warning.code == "negative-volatility"
    assert str(warning).startswith("foreign: the abcd volatility falls to -10.00%")
