"""A deal's digits do not depend on the deals which share its paths."""

import pytest

from lmmcli.simulation.plans import way_back
from tests.support import flat_market

CORRELATED = {"factors": 3, "correlation": {"type": "exponential", "beta": 0.1}}
VARIANCE = {"stochastic_volatility": {"mean_reversion": 1.0, "vol_of_variance": 2.0}}


@pytest.mark.parametrize(("model", "precision"), [({}, "single"), ({}, "double"), (VARIANCE, "single")])
def test_a_long_deal_whose_rates_explode_changes_no_digit_of_a_short_one(desk, model, precision):
    given = flat_market(30, "1Y", vol=0.45, **CORRELATED, **model)
    short = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": 0.04, "start": 6.3, "end": 9.3}
    long = {"type": "cap", "notional": 1e6, "strike": 0.04, "start": 1, "end": 30}
    options = {"only_greeks": "delta,vega,gamma,theta", "paths": 4096, "precision": precision}
    (alone,), (beside, other) = (desk.price(given, *deals, **options) for deals in ([short], [short, long]))
    assert any("was held" in warning for warning in other["warnings"])
    assert (alone["price"], alone["greeks"]) == (beside["price"], beside["greeks"])


def test_a_deal_counts_only_the_paths_on_which_its_own_rates_were_held(desk):
    given = flat_market(30, "1Y", vol=0.6, **CORRELATED)
    short = {"type": "swaption", "side": "payer", "notional": 1e6, "strike": 0.04, "start": 8.3, "end": 12.3}
    long = {"type": "cap", "notional": 1e6, "strike": 0.04, "start": 1, "end": 30}
    (alone,), (beside, _) = (desk.price(given, *deals, paths=4096) for deals in ([short], [short, long]))
    assert any("was held" in warning for warning in alone["warnings"])
    assert alone["warnings"] == beside["warnings"]


SKEW = {"vol": "100bp", "skew": 0}
MODELS = {"shifted": {}, "two factors": {"factors": 2}, "skew": SKEW, "variance": SKEW | VARIANCE}


@pytest.mark.parametrize("rate", ["term", "overnight"])
@pytest.mark.parametrize("name", MODELS)
def test_the_adjoint_reads_nothing_that_another_side_chain_left(desk, monkeypatch, name, rate):
    """Side chains take turns in the same rows, unless there is room for them all."""
    given = flat_market(8, "1Y", **(CORRELATED | MODELS[name])) | {"conventions": {"rate": rate}}
    cap = {"type": "cms_cap", "notional": 1e4, "strike": 0.04, "frequency": "3M", "start": 1, "end": 5}
    deals = [cap | {"swap_tenor": tenor} for tenor in ("1Y", "2Y", "3Y")]

    def greeks(rows):
        monkeypatch.setattr(way_back, "STRETCH_ROWS", rows)
        return [row["greeks"] for row in desk.price(given, *deals, only_greeks="delta,vega", paths=256, threads=1)]

    assert greeks(1) == greeks(100) == greeks(10**6)
