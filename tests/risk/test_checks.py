"""The warnings on a Greek."""

from dataclasses import replace

import pytest

import lmmcli
from lmmcli.risk import book as risk_stage
from lmmcli.risk.greeks import BucketGreeks
from lmmcli.simulation.estimates import scaled
from tests.support import flat_market

DEAL = {"notional": 1e6, "strike": 0.04, "start": 1, "end": 4}
OPTIONS = [
    DEAL | {"type": "cap"},
    DEAL | {"type": "floor", "position": "short"},
    DEAL | {"type": "swaption", "side": "receiver"},
    DEAL | {"type": "bermudan_swaption", "side": "payer", "exercise": {"every": "1Y"}},
]
DIGITAL = DEAL | {"type": "digital_cap", "payout": 0.01, "start": 0.02, "end": 0.27}
SWAP = DEAL | {"type": "swap", "side": "payer"}


def test_sound_greeks_have_no_warning(desk):
    rows = desk.price(flat_market(), *OPTIONS, SWAP, greeks=True, paths=4096, training_paths=4096)
    assert [row["warnings"] for row in rows] == [[]] * 5


@pytest.mark.parametrize("totals_only", [False, True])
def test_a_greek_that_is_mostly_noise_warns(desk, totals_only):
    """A digital at the money has almost no vega, and few paths fall on its ramp."""
    options = {"only_greeks": "vega", "total_greeks": totals_only, "paths": 512, "generator": "pseudo"}
    (row,) = desk.price(flat_market(vol=0.01, shift="96%"), DIGITAL, **options)
    (warning,) = row["warnings"]
    assert "total vega" in warning and "mostly noise" in warning


def test_a_deal_that_fails_for_its_greeks_stays_out_of_the_totals(desk):
    market = desk.write("market.yaml", flat_market(vol=0.01, shift="96%"))
    book = desk.write("deals.yaml", {"market": str(market), "deals": [DIGITAL, SWAP]})
    result = lmmcli.price(book, only_greeks="delta,vega", strict=True, paths=512, generator="pseudo")
    digital, swap = result["results"]
    assert "mostly noise" in digital["error"]
    book_totals, swap_totals = (
        [each["value"] for each in row["greeks"]["totals"]] for row in (*result["totals"], swap)
    )
    assert book_totals == pytest.approx(swap_totals)


def test_greeks_of_the_wrong_sign_cannot_be_right(desk, monkeypatch):
    thetas, of = risk_stage.thetas, BucketGreeks.of

    def wrong_thetas(*arguments):
        return [replace(theta, estimate=scaled(theta.estimate, -1)) for theta in thetas(*arguments)]

    monkeypatch.setattr(risk_stage, "thetas", wrong_thetas)
    monkeypatch.setattr(
        BucketGreeks, "of", lambda *arguments: ((book, risk.scaled(-3)) for book, risk in of(*arguments))
    )
    for row in desk.price(flat_market(), *OPTIONS, greeks=True, paths=4096, training_paths=4096):
        doubted = [warning.split(" of ")[0] for warning in row["warnings"] if "cannot be right" in warning]
        assert doubted == ["the theta", "the total delta", "the total vega"]
