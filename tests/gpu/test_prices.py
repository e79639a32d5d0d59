"""Whole valuations on the card against the CPU's, on the same points."""

import pytest
import yaml

import lmmcli
from lmmcli.pricing.gpu import gap, rules
from tests.combinations.drawn_deals import MODELS, SCALE, draw
from tests.docs.pages import code_blocks
from tests.products.random_formulas import LET, YEARS, Formulas
from tests.support import NOT_DEALS, ROOT, flat_market

FEW = {"paths": 1000, "training_paths": 2048, "outer_paths": 32, "inner_paths": 256, "threads": 1}
BOOKS = sorted(
    path.name
    for path in (ROOT / "configs").iterdir()
    if path.suffix in (".yaml", ".csv") and path.stem not in NOT_DEALS
)
ON_CPU = {
    "fx.yaml": {"two currencies"},
    "mcinerney.yaml": {"the terminal measure"},
    "smile.yaml": {"a local volatility"},
}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "notional": 10_000, "strike": "4%", "start": 1, "end": 5}
BERMUDAN["exercise"] = {"every": "6M"}
CAP = {"type": "cap", "notional": 10_000, "strike": "4%", "start": 0.3, "end": 4.3}


def assert_same_figures(found, expected):
    """A price, each flow and the gap are within 0.1 standard errors; one that has none, within rounding."""
    assert found["status"] == expected["status"] == "ok", found
    assert [each["code"] for each in found["messages"]] == [each["code"] for each in expected["messages"]]
    error = expected["std_error"]
    close = {"abs": 0.1 * error + 1e-9 * abs(expected["price"])}
    assert (found["price"], found["std_error"]) == pytest.approx((expected["price"], error), **close), found["id"]
    if exercise := expected.get("exercise"):  # a path or two may be on the rule's edge
        for key in ("expected_life", "probability"):
            assert found["exercise"][key] == pytest.approx(exercise[key], rel=5e-3, abs=5e-3), found["id"]
    if bounds := expected.get("bounds"):
        assert found["bounds"]["gap"] == pytest.approx(bounds["gap"], abs=0.1 * bounds["gap_std_error"] + 1e-6 * error)
    for ours, theirs in zip(found.get("flows", []), expected.get("flows", []), strict=True):
        assert ours["price"] == pytest.approx(
            theirs["price"], abs=0.1 * (theirs["std_error"] or error) + 1e-9, rel=1e-9
        )


def compared(path, **options):
    """The card's result, once it has been held to the CPU's."""
    on_card, on_cpu = (lmmcli.price(path, device=device, **FEW | options) for device in ("gpu", "cpu"))
    for found, expected in zip(on_card["results"], on_cpu["results"], strict=True):
        assert_same_figures(found, expected)
    return on_card


def book(desk, market, *deals):
    return desk.write("deals.yaml", {"market": str(desk.write("market.yaml", market)), "deals": list(deals)})


@pytest.mark.parametrize("name", BOOKS)
def test_every_example(card, desk, name):
    result = compared(desk.examples() / "configs" / name, detail=True, paths=300, training_paths=512)
    assert {run["not_on_gpu"] for run in result["runs"]} - {None} == ON_CPU.get(name, set())


def test_the_documented_formulas(card, desk):
    deals = code_blocks(ROOT / "docs" / "formulas.md")[0].text
    result = compared(desk.examples() / desk.write("formulas.yaml", deals), detail=True, bounds=True, outer_paths=16)
    assert len(result["results"]) == len(yaml.safe_load(deals)["deals"]) >= 12
    assert {run["device"] for run in result["runs"]} == {"gpu"}


@pytest.mark.parametrize("seed", [seed for seed in range(24 * SCALE) if MODELS[seed % len(MODELS)] != "two currencies"])
def test_drawn_deals_in_drawn_markets(card, desk, seed):
    drawn = draw(seed)
    result = compared(book(desk, drawn.market(), drawn.deal), detail=True, bounds=True)
    assert result["runs"][0]["device"] == "gpu"


SMILE = {"vol": "80bp", "skew": 10, "stochastic_volatility": {"mean_reversion": 1, "vol_of_variance": 1.5}}
CASES = {
    "bins, and several batches of outer paths": ({}, {}, {"training_paths": 5000, "outer_paths": 600}),
    "a stochastic variance": (SMILE, {}, {"outer_paths": 100}),
    "eight factors, off the grid": ({"factors": 8}, {"start": 1.1, "end": 4.6}, {}),
    "a long deal": ({"end": 25, "tenor": "1Y"}, {"end": 25, "exercise": {"every": "4Y"}}, {}),
    "no controls, few paths": ({}, {}, {"controls": False, "paths": 7, "generator": "pseudo"}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_bermudans_price_and_bound(card, desk, monkeypatch, name):
    monkeypatch.setattr(gap, "MOST_INNER_PATHS", 512 * 256)  # so that 600 outer paths fork in two turns
    monkeypatch.setattr(rules, "PIECE", 3000)
    model, terms, options = CASES[name]
    market = flat_market(**{"factors": 3, "correlation": {"type": "exponential", "beta": 0.1}} | model)
    (row,) = compared(book(desk, market, BERMUDAN | terms), bounds=True, detail=True, **options)["results"]
    assert row["bounds"]["gap"] > 0


def test_a_target_error_adds_the_same_paths(card, desk):
    (row,) = compared(book(desk, flat_market(), BERMUDAN), paths=256, target_error=0.2)["results"]
    assert row["paths"] > 256


def test_exploded_paths_are_counted_as_on_the_cpu(card, desk):
    path = book(desk, flat_market(vol=1.5), CAP, CAP | {"end": 0.8})
    on_card, on_cpu = (lmmcli.price(path, device=device, **FEW)["results"] for device in ("gpu", "cpu"))
    texts = [[each["text"] for each in row["messages"] if each["code"] == "rates-at-bound"] for row in on_card + on_cpu]
    assert texts[:2] == texts[2:] and texts[0] and not texts[1]


def note(rate, **coupon):
    terms = {"type": "note", "notional": 100, "start": 0.5, "end": 3, "frequency": "6M"}
    return terms | {"coupon": {"type": "formula", "rate": rate, **coupon}}


def test_drawn_formulas(card, desk):
    deals = []
    for seed in range(12 * SCALE):
        drawn = Formulas(seed)
        deal = note(drawn.rate(depth=3).text, let=LET, initial=0.04, observe_every="3M") | {"start": 0, "end": YEARS}
        deal |= {"frequency": "1Y"} | ({"ends_when": drawn.condition(depth=2).text} if seed % 2 else {})
        deals.append(deal | ({"type": "callable_note", "call": {"first": 2}} if seed % 3 == 0 else {}))
    compared(book(desk, flat_market(end=YEARS + 4, tenor="1Y"), *deals), detail=True)


def test_a_division_by_zero_fails_only_where_it_is_taken(card, desk):
    guarded = "if(index > 4%, min(1bp / max(index - 4%, 0), 5%), 1%)"
    sound = [
        note(guarded),
        note(f"average({guarded})", observe_every="3M"),
        note(f"{guarded} * previous / 4%", initial="4%"),
    ]
    sound.append(note("if(previous > 0, min(1bp / previous, 5%), max(index - 4%, 0))", initial="1%"))
    compared(book(desk, flat_market(), *sound))
    unguarded = note("min(1bp / max(index - 4%, 0), 5%)")
    callable_too = unguarded | {"type": "callable_note", "call": {"every": "1Y"}}
    rows = lmmcli.price(book(desk, flat_market(), unguarded, callable_too, CAP), device="gpu", **FEW)["results"]
    assert [row["status"] for row in rows] == ["error", "error", "ok"]
    assert [row["messages"][0]["code"] for row in rows[:2]] == ["not-finite"] * 2
