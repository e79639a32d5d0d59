"""What goes wrong with one deal stays with that deal."""

import pytest

import lmmcli
from lmmcli.pipeline import planning
from lmmcli.pricing.simulated_product import SimulatedProduct
from tests.support import flat_market

CAP = {"type": "cap", "notional": 1e6, "strike": 0.04, "start": 1}


@pytest.mark.parametrize("stage", ["laying out", "pricing", "risk"])
def test_a_deal_that_runs_out_of_memory_fails_alone(desk, monkeypatch, stage):
    deals = [CAP | {"id": f"to {end}", "end": end} for end in (2, 3, 5, 4)]
    options = {"paths": 256, "greeks": True, "threads": 2}
    others = desk.price(flat_market(), *deals[:2], deals[3], **options)
    flows, lay_out = SimulatedProduct.flows, planning.lay_out

    def greedy_flows(self, view):
        if self.horizon > 4.5 and (stage == "pricing" or "Taped" in type(view).__name__):
            raise MemoryError
        return flows(self, view)

    def greedy_lay_out(entry, source, resolved):
        if entry.id == "to 5" and stage == "laying out":
            raise MemoryError
        return lay_out(entry, source, resolved)

    monkeypatch.setattr(SimulatedProduct, "flows", greedy_flows)
    monkeypatch.setattr(planning, "lay_out", greedy_lay_out)
    result = lmmcli.price(desk.write("deals.yaml", {"market": "market.yaml", "deals": deals}), **options)
    rows = result["results"]
    greedy = rows.pop(2)
    assert "to 5 ran out of memory" in greedy["error"] and greedy["messages"][0]["code"] == "out-of-memory"
    assert [(row["price"], row["warnings"]) for row in rows] == [(row["price"], row["warnings"]) for row in others]
    total_delta = sum(row["greeks"]["totals"][0]["value"] for row in others)
    assert result["totals"][0]["greeks"]["totals"][0]["value"] == pytest.approx(total_delta)


@pytest.mark.parametrize("from_archive", [False, True])
def test_paths_at_a_bound_warn_only_the_deals_that_they_touch(desk, from_archive):
    market = flat_market(30, tenor="1Y", rate=0.06, vol=0.45)
    deals = [
        CAP | {"end": 3},
        {"type": "swaption", "side": "payer", "notional": 1e6, "strike": 0.06},
        CAP | {"end": 30},
    ]
    deals[1] |= {"expiry": 1, "end": 30}
    options = {"paths": 512}
    if from_archive:
        lmmcli.simulate(desk.write("market.yaml", market), output=desk.folder / "paths.npz", **options)
        options = {"archive": desk.folder / "paths.npz"}
    rows = desk.price(market, *deals, **options)
    assert [any("exploded" in warning for warning in row["warnings"]) for row in rows] == [False, False, True]
