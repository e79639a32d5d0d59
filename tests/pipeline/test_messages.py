"""Messages have codes, by which a strict run can allow them."""

import pytest

from lmmcli.pipeline.commands.exposure import ExposureRequest, run_exposure
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from tests.support import flat_market

DEAL = {"notional": 1e6, "strike": 0.04, "start": 1, "end": 4}
SWAP = DEAL | {"id": "swap", "type": "swap", "side": "payer"}
DIGITAL = DEAL | {"id": "digital", "type": "digital_cap", "payout": 0.01, "start": 0.02, "end": 0.27}
"""It is at the money, so it has almost no vega, and that is mostly noise."""

CREDIT = {"recovery": "40%", "hazard_rate": "2%"}
FEW_PATHS = {"threads": 1, "simulation": {"paths": 512, "generator": "pseudo"}}


def book(desk, *deals, market=None):
    market = desk.write("market.yaml", market or flat_market(vol=0.01, shift="96%"))
    return [desk.write("deals.yaml", {"market": str(market), "deals": list(deals)})]


def codes(row):
    return [(message["level"], message["code"]) for message in row["messages"]]


@pytest.mark.parametrize("totals_only", [False, True])
def test_an_allowed_warning_is_shown_and_its_deal_counts(desk, totals_only):
    options = {"deals": book(desk, DIGITAL, SWAP), "only_greeks": "delta,vega", "total_greeks": totals_only}
    lax = run_price(PriceRequest(**options, **FEW_PATHS))
    digital = lax["results"][0]
    assert codes(digital) == [("warning", "noisy-greek")]
    assert [message["text"] for message in digital["messages"]] == digital["warnings"]
    assert run_price(PriceRequest(**options, **FEW_PATHS, strict=True, allow=frozenset({"noisy-greek"}))) == lax
    strict = run_price(PriceRequest(**options, **FEW_PATHS, strict=True, allow=frozenset({"no-oas"})))
    assert codes(strict["results"][0]) == [("error", "strict"), ("warning", "noisy-greek")]


def test_a_deal_with_an_allowed_warning_of_its_price_still_gets_its_greeks(desk):
    options = {"deals": book(desk, DEAL | {"type": "cap"}), "only_greeks": "delta", "threads": 1}
    options["simulation"] = {"paths": 256, "max_paths": 256, "target_error": 1e-6}
    allowed = run_price(PriceRequest(**options, strict=True, allow=frozenset({"target-error-missed"})))
    assert codes(allowed["results"][0]) == [("warning", "target-error-missed")]
    assert allowed["results"][0]["greeks"]["delta"] and allowed == run_price(PriceRequest(**options))


def test_a_markets_warning_can_be_allowed(desk):
    spiked = flat_market(5, "1Y", [0.04, 0.04, 0.4, 0.04, 0.04])
    options = {"deals": book(desk, SWAP, market=spiked), "strict_market": True, **FEW_PATHS}
    strict = run_price(PriceRequest(**options))
    assert codes(strict["results"][0]) == [("error", "strict")]
    allowed = run_price(PriceRequest(**options, allow=frozenset(code for _, code in codes(strict))))
    assert allowed["results"][0]["status"] == "ok" and allowed["warnings"] == strict["warnings"] != []


def test_a_deal_that_fails_has_the_code_of_its_fault(desk):
    _, late = run_price(PriceRequest(deals=book(desk, SWAP, SWAP | {"id": "late", "end": 9}), **FEW_PATHS))["results"]
    assert late["messages"] == [{"level": "error", "code": "beyond-market", "text": late["error"]}]


def test_a_set_fails_for_its_checks_unless_allowed_and_never_for_its_agreement(desk):
    credit = desk.write("credit.yaml", {"dates": ["1Y"], "counterparties": {"A": CREDIT}, "own": CREDIT})
    options = {"deals": book(desk, SWAP), "credit": credit, "strict": True, "threads": 1, "simulation": {"paths": 4096}}
    warnings = [("warning", "no-cva"), ("warning", "dates-miss-exposure")]
    (failed,) = run_exposure(ExposureRequest(**options))["netting_sets"]
    assert codes(failed) == [("error", "strict"), *warnings] and "no CVA" not in failed["error"]
    (passed,) = run_exposure(ExposureRequest(**options, allow=frozenset({"dates-miss-exposure"})))["netting_sets"]
    assert passed["status"] == "ok" and codes(passed) == warnings
