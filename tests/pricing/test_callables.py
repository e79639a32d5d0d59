"""Callable prices, their rules, controls and bounds.

Values called independent come from separate simulations made for this project, with their standard errors.
"""

import numpy as np
import pytest

import lmmcli
from lmmcli.formulas.black import black
from tests.support import ROOT, flat_market, within

QUICK_BOUNDS = {"bounds": True, "outer_paths": 256, "inner_paths": 256}


def bermudan(start, end, strike, every="6M", side="payer", notional=10_000):
    terms = {
        "type": "bermudan_swaption",
        "side": side,
        "notional": notional,
        "strike": strike,
        "start": start,
        "end": end,
    }
    return terms | {"exercise": {"every": every}}


def brackets(row, low, high, error):
    """The interval that we give must meet the reference's, to within the errors of both."""
    allowed = 4 * np.sqrt(row["std_error"] ** 2 + row["bounds"]["gap_std_error"] ** 2 + error**2)
    assert row["bounds"]["lower"] - allowed <= high
    assert row["bounds"]["upper"] + allowed >= low


# The cases of Andersen (2000), Table 1: Premia's re-run with its 95% interval, and an independent value.
@pytest.mark.parametrize(
    ("start", "end", "vol", "premia", "interval", "independent", "error"),
    [
        (1, 4, 0.2, 157.1, 1.7, 157.89, 0.03),
        (2, 5, 0.2, 188.4, 2.3, 188.47, 0.02),
        (5, 10, 0.15, 283.6, 3.3, 283.93, 0.03),
    ],
)
def test_andersens_bermudans(desk, start, end, vol, premia, interval, independent, error):
    (row,) = desk.price(flat_market(end, "6M", 0.06, vol), bermudan(start, end, 0.06), **QUICK_BOUNDS)
    assert abs(row["price"] - premia) < interval
    brackets(row, independent, independent, error)


@pytest.mark.parametrize(
    ("end", "vol", "cases"),
    [
        (4, 0.2, {1: (122.0, 0.05), 2: (111.52, 0.09), 3: (66.27, 0.09)}),
        (5, 0.2, {2: (162.39, 0.06), 3: (128.48, 0.09), 4: (71.88, 0.1)}),
        (10, 0.15, {5: (253.46, 0.09), 6: (215.34, 0.09), 7: (168.96, 0.12), 8: (116.83, 0.13), 9: (60.1, 0.09)}),
    ],
)
def test_andersens_europeans(desk, end, vol, cases):
    deals = [
        {"type": "swaption", "side": "payer", "notional": 10_000, "strike": 0.06, "start": start, "end": end}
        for start in cases
    ]
    for row, (independent, error) in zip(
        desk.price(flat_market(end, "6M", 0.06, vol), *deals), cases.values(), strict=True
    ):
        within(row, independent, error)


def test_hipplers_bermudans_and_what_the_cubic_basis_costs(desk):
    """Independent lower bounds and gaps for formulation 4, whose Table 7 prints 90.69, 47.81 and 24.57."""
    path = desk.examples() / "configs" / "hippler.yaml"
    rows, cubic = (
        lmmcli.price(path, substeps=2, **options)["results"] for options in (QUICK_BOUNDS, {"exercise_rule": "cubic"})
    )
    for row, (lower, gap, error) in zip(
        rows, [(96.645, 0.041, 0.019), (52.307, 0.017, 0.015), (27.305, 0.017, 0.014)], strict=True
    ):
        brackets(row, lower, lower + gap, error)
        assert row["bounds"]["gap"] < 0.002 * row["price"]
    for row, weak in zip(rows, cubic, strict=True):
        assert 0.04 < 1 - weak["price"] / row["price"] < 0.10


def test_the_note_reports_callables(desk):
    """Independent values; the report prints 1000.348 for the note, which its own parameters do not give."""
    configs = desk.examples() / "configs"
    note, _, fixed_tenor = lmmcli.price([configs / "callable_note.yaml", configs / "bermudan.yaml"], **QUICK_BOUNDS)[
        "results"
    ]
    brackets(note, 998.436 - 0.009, 998.436, 0.004)
    assert note["bounds"]["lower"] < note["bounds"]["upper"] == note["price"]
    assert note["bounds"]["gap"] < 0.002 * (note["underlying_price"] - note["price"])
    brackets(fixed_tenor, 83.371, 83.413, 0.03)


@pytest.mark.parametrize(
    ("side", "independent", "error"),
    [
        ("payer", {"hyperbola": 214.13, "two_asymptotes": 214.60, "regression": 214.72}, 0.33),
        ("receiver", {"hyperbola": 211.47, "two_asymptotes": 211.94, "regression": 212.01}, 0.20),
    ],
)
def test_jaeckels_exercise_boundaries(desk, side, independent, error):
    market = flat_market(6, "6M", 0.05, 0.2, correlation={"type": "exponential", "beta": 0.1}, factors="full")
    deal = bermudan(2, 6, 0.05, side=side)
    rows = {rule: desk.price(market, deal, exercise_rule=rule, paths=32768)[0] for rule in (*independent, "trigger")}
    for rule, expected in independent.items():
        within(rows[rule], expected, error)
    assert rows["trigger"]["price"] < rows["two_asymptotes"]["price"]


@pytest.mark.parametrize("rule", ["cubic", "trigger"])
def test_the_dual_bound_exposes_a_weak_rule(desk, rule):
    market = flat_market(6, "1Y", 0.05, 0.25, correlation={"type": "exponential", "beta": 0.5}, factors="full")
    good, weak = (
        desk.price(market, bermudan(1, 6, 0.05, "1Y"), exercise_rule=name, paths=16384, **QUICK_BOUNDS)[0]
        for name in ("regression", rule)
    )
    assert weak["price"] < good["price"] - 4 * np.hypot(weak["std_error"], good["std_error"])
    brackets(weak, good["price"], good["bounds"]["upper"], good["std_error"])


def lattice_price(forwards, vol, strike):
    """A Bermudan with two dates on two rates in one factor, by quadrature in the terminal measure.

    The last rate is then exactly lognormal, and the first, in steps this short, is so to well within the test's error.
    """
    z, weights = np.linspace(-7, 7, 4001), np.exp(-(np.linspace(-7, 7, 4001) ** 2) / 2)
    last = forwards[2] * np.exp(vol * z - vol**2 / 2)
    weight = np.mean([rate / (1 + rate) for rate in (forwards[2] + 0 * last, last)], axis=0)
    first = forwards[1] * np.exp(vol * z - vol**2 / 2 - vol**2 * weight)
    now, later = (first - strike) * (1 + last) + last - strike, black(last, strike, vol)
    return np.maximum(now, later) @ weights / weights.sum() / np.prod(1 + np.array(forwards))


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("controls", [True, False])
def test_a_two_date_bermudan_matches_quadrature(desk, measure, controls):
    market = flat_market(3, "1Y", [0.03, 0.04, 0.05], 0.2)
    (row,) = desk.price(market, bermudan(1, 3, 0.045, "1Y", notional=1), measure=measure, controls=controls)
    within(row, lattice_price([0.03, 0.04, 0.05], 0.2, 0.045))


def test_the_benchmark_meets_its_accuracy_targets():
    """Any rule's price is a lower bound, and any dual price an upper one (Andersen and Broadie, 2004).

    QuantLib's market model gives 409.82, with a Longstaff-Schwartz rule from 2^16 Sobol paths priced on 2^20. An
    independent dual bound, from a regressed martingale, is 413.44 +- 0.09. Between those, our own dual bound holds
    what the rule gives away to the error that the price may have.
    """
    path = ROOT / "configs" / "benchmark.yaml"
    (row,) = lmmcli.price(path, bounds=True)["results"]
    (plain,) = lmmcli.price(path, controls=False)["results"]
    assert 409.82 <= row["price"] <= 413.44 + 4 * np.hypot(0.09, row["std_error"])
    assert row["bounds"]["gap"] <= 0.15 + 4 * row["bounds"]["gap_std_error"] < 0.3
    assert row["std_error"] <= 0.15
    assert row["std_error"] < plain["std_error"] / 3
    assert row["exercise"] == plain["exercise"]
    within(plain, row["price"], row["std_error"])


@pytest.mark.parametrize("rate", ["term", "overnight"])
def test_the_control_has_no_bias_off_the_grid(desk, rate):
    """What the control adds to the flows' sum must average zero, on a poor rule and a coarse scheme too."""
    market = flat_market(4, "1Y", vol=0.4, correlation={"type": "exponential", "beta": 0.3}, factors=2) | {
        "conventions": {"rate": rate}
    }
    options = {"paths": 4096, "training_paths": 1024, "scheme": "log_euler", "detail": True}
    added = [
        desk.price(market, bermudan(0.6, 3.6, 0.04), seed=seed, **options)[0]["flows"][-1]["price"]
        for seed in range(24)
    ]
    assert abs(np.mean(added)) < 4 * np.std(added, ddof=1) / np.sqrt(len(added))


def test_the_error_of_a_controlled_price_is_the_spread_over_seeds(desk):
    seeds, market = 30, flat_market(4, "6M")
    rows = [
        desk.price(market, bermudan(1, 4, 0.04), paths=4096, training_paths=8192, seed=seed)[0] for seed in range(seeds)
    ]
    ratio = np.std([row["price"] for row in rows], ddof=1) / np.sqrt(np.mean([row["std_error"] ** 2 for row in rows]))
    assert abs(np.log(ratio)) < 3 / np.sqrt(2 * (seeds - 1))


def test_exercise_statistics_with_no_volatility(desk):
    """The best date is the first whose period pays more than the strike."""
    market = flat_market(5, "1Y", [0.01, 0.02, 0.03, 0.05, 0.06], 0.0)
    (row,) = desk.price(market, bermudan(1, 5, 0.04, "1Y"), paths=64, training_paths=64, bounds=True, outer_paths=16)
    assert [date["probability"] for date in row["exercise"]["dates"]] == [0, 0, 1, 0]
    assert row["exercise"]["expected_life"] == 3
    assert row["price"] == pytest.approx(1e4 * (0.01 + 0.02 / 1.06) / (1.01 * 1.02 * 1.03 * 1.05))
    assert row["bounds"]["gap"] == pytest.approx(0, abs=1e-9)


def test_target_error_adds_paths_for_each_deal_and_repeats(desk):
    market, deals = flat_market(4, "6M"), [bermudan(1, 4, 0.04), bermudan(1, 4, 0.04, notional=1)]
    large, small = desk.price(market, *deals, paths=4096, training_paths=4096, target_error=0.03)
    assert large["std_error"] < 0.03
    assert large["paths"] > small["paths"] == 4096
    assert desk.price(market, deals[0], paths=large["paths"], training_paths=4096)[0]["price"] == large["price"]


def test_target_error_stops_at_its_limit_and_says_so(desk):
    (row,) = desk.price(
        flat_market(4, "6M"), bermudan(1, 4, 0.04), paths=1024, training_paths=1024, target_error=1e-6, max_paths=5000
    )
    assert row["paths"] == 5000
    assert "max_paths" in row["warnings"][0]


def test_training_gives_the_same_digits_on_any_number_of_threads(desk):
    rows = [
        desk.price(flat_market(4, "6M"), bermudan(1, 4, 0.04), paths=4096, threads=threads)[0] for threads in (1, 3)
    ]
    assert rows[0] == rows[1]
