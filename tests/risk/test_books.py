"""Greeks of deals that share their paths: each deal's own, the totals alone, and some Greeks alone."""

import json

import pytest

import lmmcli
from lmmcli.errors import InputError
from lmmcli.report.commands import sheets
from lmmcli.report.formats.csv import csv_pieces
from lmmcli.report.formats.json import json_pieces
from lmmcli.report.sheet import View
from tests.risk.test_greeks import BERMUDAN, CAP, CAPLETS, OFF_GRID, SWAPTION, SWAPTIONS, market

MARKET = market(SWAPTIONS, volatility={"type": "piecewise"}) | {"conventions": {"rate": "overnight"}}
DEALS = [
    BERMUDAN | OFF_GRID | {"position": "short", "tags": {"book": "exotics"}},
    BERMUDAN | {"end": 4, "side": "receiver", "tags": {"book": "exotics"}},
    CAP | {"start": 0.3, "end": 2.3, "tags": {"book": "flow"}},
    SWAPTION | {"type": "swap", "position": "short", "tags": {"book": "flow"}},
    CAP | {"type": "digital_cap", "payout": 0.01, "tags": {"book": "exotics"}},
]
QUICK = {"paths": 1000, "training_paths": 2048, "threads": 1}


def run(desk, deals=DEALS, given=MARKET, **options):
    book = desk.write("book.yaml", {"market": str(desk.write("market.yaml", given)), "deals": deals})
    return lmmcli.price(book, **(QUICK | options))


def figures(greeks, kinds=("delta", "hedge_vega", "vega", "correlation")):
    rows = [row for kind in kinds for row in greeks[kind]] + [greeks["gamma"], greeks["theta"]]
    return [row[key] for row in rows if row for key in ("value", "std_error")]


def test_a_deals_greeks_depend_on_neither_the_book_nor_the_threads(desk):
    result = run(desk, greeks=True)
    assert result == run(desk, greeks=True, threads=3)
    for deal, row in zip(DEALS, result["results"], strict=True):
        (alone,) = run(desk, [deal], greeks=True)["results"]
        assert figures(row["greeks"]) == pytest.approx(figures(alone["greeks"]), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("given", [MARKET, market(CAPLETS, local_volatility={"type": "cev", "exponent": 0.5})])
def test_the_totals_alone_are_the_sums_of_the_deals(desk, given):
    options = {"given": given, "group_by": "book", "paths": 1024, "substeps": 1, "precision": "double"}
    by_deal = run(desk, greeks=True, **options)
    alone = run(desk, total_greeks=True, **options)
    assert not any("greeks" in row for row in alone["results"])
    for total, expected in zip(alone["totals"] + alone["groups"], by_deal["totals"] + by_deal["groups"], strict=True):
        assert figures(total["greeks"]) == pytest.approx(figures(expected["greeks"]), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("deals", [DEALS[2:4], DEALS[2:3]])
def test_the_totals_alone_reach_every_format(desk, deals):
    result = run(desk, deals, total_greeks=True, only_greeks="delta")
    delta = result["totals"][0]["greeks"]["delta"][1]["value"]
    assert json.loads("".join(json_pieces(result))) == result
    assert repr(delta) in "".join(csv_pieces(result))
    assert {"Risk of the book", "Delta of the book"} <= {sheet.title.split(",")[0] for sheet in sheets(result, View())}


def test_some_greeks_alone_are_those_of_a_full_run(desk):
    every = run(desk, DEALS[:3], greeks=True)["totals"][0]["greeks"]
    some = run(desk, DEALS[:3], only_greeks=["Hedge-vega", "theta"])["totals"][0]["greeks"]
    assert (some["hedge_vega"], some["theta"]) == (every["hedge_vega"], every["theta"])
    assert (some["delta"], some["vega"], some["gamma"]) == ([], [], None)
    assert some["absent"]["gamma"] == "it was not asked for"


SMALL_SKEW = {"skew": 0.12, "stochastic_volatility": {"mean_reversion": 1.0, "vol_of_variance": 1.0}}


@pytest.mark.parametrize(
    "given",
    [MARKET, market(SWAPTIONS, volatility={"type": "piecewise"}, shift=0.9), market(SWAPTIONS, **SMALL_SKEW)],
    ids=["overnight", "large shift", "smile"],
)
def test_single_precision_leaves_every_bucket_well_within_its_error(desk, given):
    """On deals that take no decision, so that the paths' flows differ by rounding alone."""
    deals = [CAP | {"start": 0.3, "end": 4.3}, SWAPTION]
    single, double = (run(desk, deals, given, greeks=True, precision=name) for name in ("single", "double"))
    assert single["results"] != double["results"]
    for row, expected in zip(single["results"], double["results"], strict=True):
        for kind in ("delta", "hedge_vega", "vega", "correlation", "smile"):
            for bucket, exact in zip(row["greeks"].get(kind, []), expected["greeks"].get(kind, []), strict=True):
                assert bucket["value"] == pytest.approx(exact["value"], abs=exact["std_error"] / 100 + 1e-9)


def test_single_precision_leaves_gamma_and_theta_well_within_their_errors(desk):
    caps = [CAP | {"start": start, "end": start + 3} for start in (0.01, 0.05, 0.5)]
    single, double = (run(desk, caps, only_greeks="gamma,theta", precision=name) for name in ("single", "double"))
    for row, expected in zip(single["results"], double["results"], strict=True):
        for greek in ("gamma", "theta"):
            figure = expected["greeks"][greek]
            assert row["greeks"][greek]["value"] == pytest.approx(figure["value"], abs=0.01 * figure["std_error"])


def test_an_unknown_greek_is_refused(desk):
    with pytest.raises(InputError, match="'rho' is not a Greek; use any of delta"):
        run(desk, only_greeks="delta,rho")
